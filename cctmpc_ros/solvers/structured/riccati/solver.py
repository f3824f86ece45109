"""The Riccati solver's face to Python: data in, a plan out."""

import math
from functools import cached_property

from cctmpc_ros.problem.plan import Plan
from cctmpc_ros.problem.tube_problem import Instance, TubeProblem
from cctmpc_ros.solvers.base import Outcome, Solution
from cctmpc_ros.solvers.structured.compiling import bound
from cctmpc_ros.solvers.structured.interior_point import Controls
from cctmpc_ros.solvers.structured.riccati.method import minimise
from cctmpc_ros.solvers.structured.riccati.packing import Packing
from cctmpc_ros.solvers.structured.solver import StructuredSolver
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

_WARM = WarmStart(3.0, 0.35, 0.77, 0.07, 6.0, 0.02)
# Centrality correctors in a warm run. A cold one is the last resort, and centres more carefully.
_CORRECTORS = 2
_FAR_SLACK, _FAR_GAP = 0.036, 40.0  # for a guess that starts elsewhere


def suits(problem: TubeProblem) -> bool:
    """Tell whether a problem is one of points with one model, whose tube ends within a lap."""
    stage = problem.stage
    is_chain = stage.template.is_point and stage.equalities.sum() == stage.template.facet_count
    return bool(is_chain and problem.horizon < problem.period and problem.orbit_shape is None)


class RiccatiSolver:
    """Solves a `TubeProblem` that it `suits`, in time and memory in proportion to the period."""

    def __init__(self, problem: TubeProblem, tolerance: float) -> None:
        self._problem, self._tolerance, self._packing = problem, tolerance, Packing(problem)
        self._last: Last | None = None
        self._kernel = bound(minimise, *self._arguments(COLD_START, 0, 0, is_free=False))

    @cached_property
    def _for_smooth_costs(self) -> StructuredSolver:
        return StructuredSolver(self._problem, self._tolerance)

    def solve(self, instance: Instance) -> Solution:
        """Solve from the guess and the last duals and, if that fails, from nothing."""
        if instance.cost.logcosh:
            return self._for_smooth_costs.solve(instance)
        packing = self._packing
        size, outcome, iterations = packing.load_cost(instance.cost), Outcome.FAILED, 0
        if instance.guess and self._last:
            start = self._warm_start(instance, instance.guess, self._last, size)
            outcome, iterations, cost = self._run(instance, start, WARM_ITERATIONS, _CORRECTORS)
        if outcome not in VERDICTS:
            packing.vectors.point.flat[:] = packing.rows.dual[:] = packing.ring.multipliers[:] = 0
            outcome, more, cost = self._run(instance, COLD_START, COLD_ITERATIONS, 0)
            iterations += more
        self._last = Last(instance.tick, size, cost * size) if outcome is Outcome.SOLVED else None
        if outcome is Outcome.FAILED:
            self._packing = Packing(self._problem)  # its padding may no longer be finite
        if outcome not in (Outcome.SOLVED, Outcome.INACCURATE):
            return Solution(outcome, None, iterations)
        return Solution(outcome, self._problem.unpack(instance.tick, *packing.read()), iterations)

    def _run(
        self, instance: Instance, start: Start, limit: int, correctors: int
    ) -> tuple[Outcome, int, float]:
        self._packing.load_rows(instance)
        arguments = self._arguments(
            start, limit, correctors, is_free=instance.initial_bound is None
        )
        code, iterations, cost = self._kernel(*arguments)
        return OUTCOMES[code], iterations, cost

    def _arguments(self, start: Start, limit: int, correctors: int, *, is_free: bool) -> tuple:
        packing = self._packing
        controls = Controls(float(self._tolerance), *start, limit, packing.count)
        data = packing.layout, packing.program, packing.ring, packing.rows, packing.vectors
        return *data, controls, packing.states * (1 + is_free), correctors

    def _warm_start(self, instance: Instance, guess: Plan, last: Last, size: float) -> Start:
        """Load the guess, turn the duals to its tick, and return how far to move inside."""
        packing, problem = self._packing, self._problem
        packing.write(*problem.pack(guess))
        packing.turn_duals(guess.tick - last.tick, _WARM.of_duals * last.size / size)
        value = instance.guess_cost or problem.cost(guess, instance.cost)
        gap = _WARM.gap(value, last, size)
        if not starts_near(instance, guess):
            return _FAR_SLACK, (gap + _FAR_GAP) / packing.count, -math.inf
        slack = _WARM.slack(gap, float(packing.rows.dual.sum()), problem.period)
        return slack, gap / packing.count, value / size
