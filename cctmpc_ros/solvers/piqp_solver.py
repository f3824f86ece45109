"""PIQP, a proximal interior-point solver for general sparse QPs."""

from typing import Any

import numpy as np
import piqp
import scipy.sparse as sp

from cctmpc_ros.arrays import Array
from cctmpc_ros.problem.orbit_cost import OrbitCost
from cctmpc_ros.solvers.base import Outcome
from cctmpc_ros.solvers.general import GeneralSolver, same_pattern, unit_objective

_OUTCOMES = {
    piqp.PIQP_SOLVED: Outcome.SOLVED,
    piqp.PIQP_PRIMAL_INFEASIBLE: Outcome.INFEASIBLE,
    piqp.PIQP_MAX_ITER_REACHED: Outcome.ITERATION_LIMIT,
}


def new_piqp(feasibility: float = 1e-9, gap: float = 1e-9) -> Any:
    """Return a sparse PIQP solver with these absolute tolerances, not yet set up."""
    solver = piqp.SparseSolver()
    settings = solver.settings
    settings.kkt_solver = piqp.KKTSolver.sparse_ldlt_cond
    settings.eps_abs, settings.eps_rel = feasibility, feasibility / 100
    settings.eps_duality_gap_abs = settings.eps_duality_gap_rel = gap
    settings.max_iter = 150
    return solver


class PiqpSolver(GeneralSolver):
    """The back end for what the structured solver does not handle."""

    back_off = 1e-8
    _solver: Any = None
    _hessian: sp.csc_matrix | None = None
    _free: bool = False

    def solve_qp(self, cost: OrbitCost, bounds: Array) -> tuple[Outcome, Array, int]:
        hessian, gradient, size = unit_objective(*self.form.objective(cost))
        finite = np.isfinite(bounds)
        free = not finite.all()
        equal, unequal = finite & self.form.equalities, finite & ~self.form.equalities
        targets = bounds[equal] if equal.any() else None
        if same_pattern(self._hessian, hessian) and free == self._free:
            self._solver.update(P=hessian, c=gradient, b=targets, h_u=bounds[unequal])
        else:
            self._solver = new_piqp(self.back_off / 5)
            rows = self.form.rows if unequal.all() else self.form.rows[unequal]
            steps = self.form.rows[equal] if equal.any() else None
            if equal.any():
                self._solver.settings.kkt_solver = piqp.KKTSolver.sparse_ldlt_ineq_cond
            self._solver.setup(hessian, gradient, steps, targets, rows, None, bounds[unequal])
        self._hessian, self._free = hessian, free
        # PIQP's objective lacks the constant, so its relative gap says little about ours.
        self._solver.settings.eps_duality_gap_rel = self.tolerance / 100
        self._solver.settings.eps_duality_gap_abs = self.tolerance * min(1 / size, 0.1)
        outcome = _OUTCOMES.get(self._solver.solve(), Outcome.FAILED)
        result = self._solver.result
        point = np.array(result.x)
        if (
            outcome is Outcome.ITERATION_LIMIT
            and (self.form.rows @ point < bounds + self.back_off).all()
        ):
            outcome = Outcome.INACCURATE
        return outcome, point, result.info.iter
