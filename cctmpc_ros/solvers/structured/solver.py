"""The structured solver's face to Python: data in, a plan out."""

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
from cctmpc_ros.solvers.structured.starts import (
    COLD_ITERATIONS,
    COLD_START,
    OUTCOMES,
    VERDICTS,
    WARM_ITERATIONS,
    Last,
    Start,
    WarmStart,
    starts_near,
)

_WARM = WarmStart(0.35, 0.6, 0.5, 0.13, 11.0, 0.025)
_GAP_FOR_NEW_ROWS = 3e-3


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
        self._last: Last | None = None
        self._kernel = bound(minimise, *self._arguments(COLD_START, 0))

    def solve(self, instance: Instance) -> Solution:
        """Solve from the guess and the last duals and, if that fails, from nothing."""
        size, outcome, iterations = self._cost.load(instance.cost), Outcome.FAILED, 0
        if (guess := instance.guess) and self._last and self._is_near(instance, guess):
            start = self._warm_start(instance, guess, self._last, size)
            outcome, iterations, cost = self._run(instance, start, WARM_ITERATIONS)
        for _ in range(2):
            if outcome in VERDICTS:
                break
            self._point.flat[:] = self._rows.rows.dual[:] = 0
            outcome, more, cost = self._run(instance, COLD_START, COLD_ITERATIONS)
            iterations += more
            if outcome in VERDICTS or self._rows.kept.all():
                break
            self._rows.take_all()
        self._last = Last(instance.tick, size, cost * size) if outcome is Outcome.SOLVED else None
        if outcome not in (Outcome.SOLVED, Outcome.INACCURATE):
            return Solution(outcome, None, iterations)
        plan = self._problem.unpack(instance.tick, *self._plans.read(self._point))
        return Solution(outcome, plan, iterations)

    def _run(self, instance: Instance, start: Start, limit: int) -> tuple[Outcome, int, float]:
        """Minimise, and go on from there for as long as a row that was left out is broken."""
        iterations = 0
        while True:
            self._rows.load(instance)
            code, more, cost = self._kernel(*self._arguments(start, limit))
            outcome, iterations = OUTCOMES[code], iterations + more
            if outcome is not Outcome.SOLVED or self._rows.accept(self._point):
                return outcome, iterations, cost
            start = *self._opening(_GAP_FOR_NEW_ROWS * abs(cost) + 1e-9), start[2]

    def _opening(self, gap: float) -> tuple[float, float]:
        """Return the slack and the product that move a solution inside by about this gap."""
        duals = float(np.abs(self._rows.rows.dual).sum())
        return _WARM.slack(gap, duals, self._problem.period), gap / self._rows.count

    def _is_near(self, instance: Instance, guess: Plan) -> bool:
        return not self._problem.stage.template.is_point or starts_near(instance, guess)

    def _arguments(self, start: Start, limit: int) -> tuple:
        controls = Controls(float(self._tolerance), *start, limit, self._rows.count)
        return (
            self._layout,
            self._cost.packed,
            self._system,
            self._rows.rows,
            self._vectors,
            controls,
        )

    def _warm_start(self, instance: Instance, guess: Plan, last: Last, size: float) -> Start:
        """Load the guess, turn the orbit's duals to its tick, and return how far to move inside."""
        self._plans.write(guess, self._point)
        self._rows.turn_duals(guess.tick - last.tick, _WARM.of_duals * last.size / size)
        value = instance.guess_cost or self._problem.cost(guess, instance.cost)
        return *self._opening(_WARM.gap(value, last, size)), value / size
