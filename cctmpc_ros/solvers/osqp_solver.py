"""OSQP, a first-order solver. It suits small problems only: see docs/performance.md."""

from typing import Any

import numpy as np
import osqp
import scipy.sparse as sp

from cctmpc_ros.arrays import Array
from cctmpc_ros.problem.orbit_cost import OrbitCost
from cctmpc_ros.solvers.base import Outcome
from cctmpc_ros.solvers.general import GeneralSolver, same_pattern, unit_objective

_OUTCOMES = {
    "solved": Outcome.SOLVED,
    "solved inaccurate": Outcome.INACCURATE,
    "primal infeasible": Outcome.INFEASIBLE,
    "primal infeasible inaccurate": Outcome.INFEASIBLE,
    "maximum iterations reached": Outcome.ITERATION_LIMIT,
}
# About 20 s of work, whatever the size of the problem.
_ROW_ITERATIONS = 500_000_000


class OsqpSolver(GeneralSolver):
    """Set up once, and warm-started from its last answer."""

    back_off = 5e-8
    _solver: Any = None
    _hessian: sp.csc_matrix | None = None

    def solve_qp(self, cost: OrbitCost, bounds: Array) -> tuple[Outcome, Array, int]:
        hessian, gradient, _ = unit_objective(*self.form.objective(cost))
        floors = np.where(self.form.equalities & np.isfinite(bounds), bounds, -np.inf)
        if same_pattern(self._hessian, hessian):
            self._solver.update(Px=hessian.data, q=gradient, l=floors, u=bounds)
        else:
            self._solver = osqp.OSQP()
            self._solver.setup(
                hessian,
                gradient,
                self.form.rows,
                floors,
                bounds,
                eps_abs=self.back_off / 2,
                eps_rel=0,
                max_iter=min(400_000, max(1000, _ROW_ITERATIONS // len(bounds))),
                adaptive_rho_interval=100,  # the default depends on the clock
                verbose=False,
            )
        self._hessian = hessian
        result = self._solver.solve(raise_error=False)
        outcome = _OUTCOMES.get(result.info.status, Outcome.FAILED)
        if outcome in (Outcome.INFEASIBLE, Outcome.FAILED):
            self._hessian = None  # do not start the next solve from a diverged point
        return outcome, np.array(result.x, dtype=float), result.info.iter
