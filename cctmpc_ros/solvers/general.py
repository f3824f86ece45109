"""What the general QP back ends share: the sparse form, and Newton steps for a smooth cost."""

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from cctmpc_ros.arrays import Array
from cctmpc_ros.problem.orbit_cost import OrbitCost
from cctmpc_ros.problem.sparse_form import SparseForm
from cctmpc_ros.problem.tube_problem import Instance, TubeProblem
from cctmpc_ros.solvers.base import Outcome, Solution

_NEWTON_STEPS = 40


class GeneralSolver(ABC):
    """Solves the tube problem through a library that solves one QP at a time.

    Attributes:
        back_off: How far every scaled row is tightened; more than the library's own error.
    """

    back_off: float

    def __init__(self, problem: TubeProblem, tolerance: float) -> None:
        self.problem, self.tolerance = problem, tolerance
        self.form = SparseForm(problem, self.back_off)

    @abstractmethod
    def solve_qp(self, cost: OrbitCost, bounds: Array) -> tuple[Outcome, Array, int]:
        """Minimise a cost that has no log-cosh term. Return outcome, variables and iterations."""

    def solve(self, instance: Instance) -> Solution:
        """Solve the problem for one tick."""
        bounds, cost = self.form.bounds(instance), instance.cost
        orbit = np.zeros_like(cost.offset_gradients), np.zeros_like(cost.input_gradients)
        if instance.guess is not None:
            orbit = instance.guess.orbit_offsets, instance.guess.orbit_inputs
        outcome, point, iterations = self.solve_qp(cost.expand_logcosh(*orbit, bound=True), bounds)
        if outcome not in (Outcome.SOLVED, Outcome.INACCURATE):
            return Solution(outcome, None, iterations)
        first = Solution(outcome, self.form.plan(instance.tick, point), iterations)
        return self._newton(instance, bounds, point, first) if cost.logcosh else first

    def _newton(self, instance: Instance, bounds: Array, point: Array, best: Solution) -> Solution:
        """Take damped Newton steps from a feasible point. Every iterate stays feasible."""
        for _ in range(_NEWTON_STEPS):
            plan = best.plan
            assert plan is not None
            value = self.problem.cost(plan, instance.cost)
            model = instance.cost.expand_logcosh(plan.orbit_offsets, plan.orbit_inputs, bound=False)
            outcome, target, iterations = self.solve_qp(model, bounds)
            if outcome is not Outcome.SOLVED:
                break
            promised = value - self.problem.cost(self.form.plan(instance.tick, target), model)
            for length in 0.5 ** np.arange(20):
                trial = point + length * (target - point)
                plan = self.form.plan(instance.tick, trial)
                if self.problem.cost(plan, instance.cost) <= value - 0.1 * length * promised:
                    point, best = trial, Solution(outcome, plan, best.iterations + iterations)
                    break
            if promised <= self.tolerance * max(abs(value), 1e-3):
                return best
        return replace(best, outcome=Outcome.INACCURATE)


def same_pattern(old: sp.csc_matrix | None, new: sp.csc_matrix) -> bool:
    """Tell whether a library that was set up with ``old`` can be updated with ``new``."""
    return (
        old is not None
        and np.array_equal(old.indptr, new.indptr)
        and np.array_equal(old.indices, new.indices)
    )


def unit_objective(hessian: sp.csc_matrix, gradient: Array) -> tuple[sp.csc_matrix, Array, float]:
    """Return the upper triangle and the gradient at unit size, and the factor taken out."""
    size = float(max(hessian.diagonal().max(), np.abs(gradient).max()))
    return sp.triu(hessian / size, format="csc"), gradient / size, size
