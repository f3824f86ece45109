"""The structured solver's face to Python: data in, a plan out."""

import math
from typing import NamedTuple

import numpy as np

from cctmpc_ros.problem.plan import Plan
from cctmpc_ros.problem.tube_problem import Instance, TubeProblem
from cctmpc_ros.solvers.base import Outcome, Solution
from cctmpc_ros.solvers.structured.compiling import bound
from cctmpc_ros.solvers.structured.interior_point import Controls, Vectors, minimise
from cctmpc_ros.solvers.structured.layout import Arrangement
from cctmpc_ros.solvers.structured.loading import CostLoader, PlanLoader
from cctmpc_ros.solvers.structured.newton import newton_system
from cctmpc_ros.solvers.structured.rows import RowLoader
from cctmpc_ros.solvers.structured.stages import Stages

_Start = tuple[float, float, float]  # slack, product and to_beat of `Controls`

_NEAR = 1e-4
_OUTCOMES = tuple(Outcome)
# A state at the edge of the feasible region has large duals, which are slow to grow from small.
_COLD_START = 0.05, 1.0, -math.inf
_COLD_ITERATIONS, _WARM_ITERATIONS = 300, 70
# A warm start opens a gap of these shares of the cost and of its jump, and keeps this share of
# the old duals. These and the slack's limits come from a search over closed-loop runs.
_WARM_GAP, _WARM_JUMP, _WARM_DUALS = 0.35, 0.6, 0.5
_SLACK_BY_GAP, _SLACK_BY_DUALS, _MOST_SLACK = 0.13, 11.0, 0.025
_GAP_FOR_NEW_ROWS = 3e-3


class _Last(NamedTuple):
    """The last solve: its tick, the factor taken out of its cost, and its optimal value."""

    tick: int
    size: float
    cost: float


class StructuredSolver:
    """Solves a `TubeProblem` with ``gamma = 0``. All buffers are allocated here, once."""

    def __init__(self, problem: TubeProblem, tolerance: float) -> None:
        self._problem, self._tolerance = problem, tolerance
        arrangement = Arrangement(Stages(problem))
        self._layout, self._plans = arrangement.layout, PlanLoader(problem, arrangement)
        self._cost, self._rows = CostLoader(problem, arrangement), RowLoader(problem, arrangement)
        self._system = newton_system(arrangement, problem.period, self._cost.packed.tie_places)
        self._vectors = Vectors(*(arrangement.variables() for _ in Vectors._fields))
        self._point = self._vectors.point
        self._last: _Last | None = None
        self._kernel = bound(minimise, *self._arguments(_COLD_START, 0))

    def solve(self, instance: Instance) -> Solution:
        """Solve from the guess and the last duals and, if that fails, from nothing."""
        size, outcome, iterations = self._cost.load(instance.cost), Outcome.FAILED, 0
        if instance.guess is not None and self._last is not None and self._is_near(instance):
            start = self._warm_start(instance, instance.guess, self._last, size)
            outcome, iterations, cost = self._run(instance, start, _WARM_ITERATIONS)
        for _ in range(2):
            if outcome in (Outcome.SOLVED, Outcome.INFEASIBLE):
                break
            self._point.flat[:] = self._rows.rows.dual[:] = 0
            outcome, more, cost = self._run(instance, _COLD_START, _COLD_ITERATIONS)
            iterations += more
            if outcome in (Outcome.SOLVED, Outcome.INFEASIBLE) or self._rows.kept.all():
                break
            self._rows.take_all()
        self._last = _Last(instance.tick, size, cost * size) if outcome is Outcome.SOLVED else None
        if outcome not in (Outcome.SOLVED, Outcome.INACCURATE):
            return Solution(outcome, None, iterations)
        plan = self._problem.unpack(instance.tick, *self._plans.read(self._point))
        return Solution(outcome, plan, iterations)

    def _run(self, instance: Instance, start: _Start, limit: int) -> tuple[Outcome, int, float]:
        """Minimise, and go on from there for as long as a row that was left out is broken."""
        iterations = 0
        while True:
            self._rows.load(instance)
            code, more, cost = self._kernel(*self._arguments(start, limit))
            outcome, iterations = _OUTCOMES[code], iterations + more
            if outcome is not Outcome.SOLVED or self._rows.accept(self._point):
                return outcome, iterations, cost
            start = *self._opening(_GAP_FOR_NEW_ROWS * abs(cost) + 1e-9), start[2]

    def _opening(self, gap: float) -> tuple[float, float]:
        """Return the slack and the product that move a solution inside by about this gap."""
        priced = float(np.abs(self._rows.rows.dual).sum()) + gap
        slack = min(
            _SLACK_BY_GAP * math.sqrt(gap / self._problem.period),
            _SLACK_BY_DUALS * gap / priced,
            _MOST_SLACK,
        )
        return slack, gap / self._rows.count

    def _is_near(self, instance: Instance) -> bool:
        """Tell whether the guess is worth starting from. Points cannot widen to meet a start."""
        guess, start = instance.guess, instance.initial_bound
        if guess is None or start is None or not self._problem.stage.template.is_point:
            return True
        return bool(np.abs(start - guess.tube_offsets[0]).max() < _NEAR)

    def _arguments(self, start: _Start, limit: int) -> tuple:
        controls = Controls(float(self._tolerance), *start, limit, self._rows.count)
        return (
            self._layout,
            self._cost.packed,
            self._system,
            self._rows.rows,
            self._vectors,
            controls,
        )

    def _warm_start(self, instance: Instance, guess: Plan, last: _Last, size: float) -> _Start:
        """Load the guess, turn the orbit's duals to its tick, and return how far to move inside."""
        self._plans.write(guess, self._point)
        self._rows.turn_duals(guess.tick - last.tick, _WARM_DUALS * last.size / size)
        value = instance.guess_cost or self._problem.cost(guess, instance.cost)
        gap = (_WARM_JUMP * abs(value - last.cost) + _WARM_GAP * abs(value)) / size + 1e-9
        return *self._opening(gap), value / size
