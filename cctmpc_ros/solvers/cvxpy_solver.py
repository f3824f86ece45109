"""CVXPY with Clarabel: the only back end that takes a user's convex expression."""

import warnings

import cvxpy as cp
import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.errors import InputError
from cctmpc_ros.problem.orbit_cost import OrbitCost
from cctmpc_ros.solvers.base import Outcome
from cctmpc_ros.solvers.general import GeneralSolver, unit_objective

_OUTCOMES = {
    cp.OPTIMAL: Outcome.SOLVED,
    cp.OPTIMAL_INACCURATE: Outcome.INACCURATE,
    cp.INFEASIBLE: Outcome.INFEASIBLE,
    cp.INFEASIBLE_INACCURATE: Outcome.INFEASIBLE,
    cp.USER_LIMIT: Outcome.ITERATION_LIMIT,
}


class CvxpySolver(GeneralSolver):
    """Builds the CVXPY problem anew for each solve."""

    back_off = 1e-8

    def solve_qp(self, cost: OrbitCost, bounds: Array) -> tuple[Outcome, Array, int]:
        hessian, gradient = self.form.objective(cost)
        point = cp.Variable(len(gradient))
        objective = cp.quad_form(point, hessian, assume_PSD=True) / 2 + gradient @ point
        period = self.problem.period
        for part, rows_of in ((cost, slice(period)), (cost.tube, slice(period, None))):
            if not (part and part.expression):
                continue
            stages = cp.reshape(self.form.lift @ point, (-1, len(self.form.scale)), order="C")
            orbit = cp.multiply(stages[rows_of], self.form.scale[None])
            facets = self.problem.stage.template.facet_count
            custom = part.expression(orbit[:, :facets], orbit[:, facets:])
            if not (
                isinstance(custom, cp.Expression) and custom.is_scalar() and custom.is_convex()
            ):
                raise InputError("custom cost: expected a scalar that CVXPY knows to be convex")
            objective += custom
        finite = np.isfinite(bounds)
        equal, unequal = finite & self.form.equalities, finite & ~self.form.equalities
        rows = [self.form.rows[unequal] @ point <= bounds[unequal]]
        if equal.any():
            rows.append(self.form.rows[equal] @ point == bounds[equal])
        size = max(unit_objective(hessian, gradient)[2], 1)  # or a large cost passes for infeasible
        program = cp.Problem(cp.Minimize(objective / size), rows)
        gap = self.tolerance / 100
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Solution may be inaccurate")
                program.solve(cp.CLARABEL, tol_feas=1e-10, tol_gap_abs=gap / size, tol_gap_rel=gap)
        except cp.SolverError:
            return Outcome.FAILED, np.empty(0), 0
        outcome = _OUTCOMES.get(program.status, Outcome.FAILED)
        return outcome, np.array(point.value, dtype=float), program.solver_stats.num_iters or 0
