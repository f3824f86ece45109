"""General solvers on the reduced problem. Only a library's own solve is timed."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import casadi
import clarabel
import numpy as np
import osqp
import piqp
import scipy.sparse as sp

from cctmpc_ros.arrays import Array
from cctmpc_ros.problem.sparse_form import SparseForm
from cctmpc_ros.problem.tube_problem import Instance
from cctmpc_ros.solvers.general import unit_objective


@dataclass(frozen=True)
class Result:
    point: Array
    seconds: float
    iterations: int


Peer = Callable[[Instance], Result]


def _timed(solve: Callable[[], Any]) -> tuple[Any, float]:
    start = time.perf_counter()
    return solve(), time.perf_counter() - start


def _data(form: SparseForm, instance: Instance) -> tuple[sp.csc_matrix, Array, Array]:
    return *unit_objective(*form.objective(instance.cost))[:2], form.bounds(instance)


def piqp_peer(
    form: SparseForm, first: Instance, mode: str = "sparse_ldlt_cond", order: Array | None = None
) -> Peer:
    """With its default tolerances, this way to factor, and the variables in this ``order``."""
    order = np.arange(form.rows.shape[1]) if order is None else order
    rows, equal = form.rows[:, order].tocsr(), form.equalities

    def data(instance: Instance) -> dict[str, Any]:
        hessian, gradient = form.objective(instance.cost)
        hessian, bounds = sp.csc_matrix(hessian[order][:, order]), form.bounds(instance)
        hessian, gradient, _ = unit_objective(hessian, gradient[order])
        targets = bounds[equal] if equal.any() else None
        return {"P": hessian, "c": gradient, "b": targets, "h_u": bounds[~equal]}

    solver = piqp.SparseSolver()
    solver.settings.kkt_solver = getattr(piqp.KKTSolver, mode)
    steps = rows[equal].tocsc() if equal.any() else None
    solver.setup(A=steps, G=rows[~equal].tocsc(), **data(first))

    def solve(instance: Instance) -> Result:
        solver.update(**data(instance))
        seconds = _timed(solver.solve)[1]
        point = np.array(solver.result.x)[np.argsort(order)]
        return Result(point, seconds, solver.result.info.iter)

    return solve


def clarabel_peer(form: SparseForm, first: Instance) -> Peer:
    """With its default tolerances."""
    settings = clarabel.DefaultSettings()
    settings.verbose = settings.presolve_enable = False  # presolve forbids updates
    settings.max_threads = 1
    hessian, gradient, bounds = _data(form, first)
    order, equal = np.argsort(~form.equalities, kind="stable"), int(form.equalities.sum())
    cones = [clarabel.ZeroConeT(equal), clarabel.NonnegativeConeT(len(bounds) - equal)]
    rows = form.rows.tocsr()[order].tocsc()
    solver = clarabel.DefaultSolver(hessian, gradient, rows, bounds[order], cones, settings)

    def solve(instance: Instance) -> Result:
        hessian, gradient, bounds = _data(form, instance)
        solver.update(P=hessian.data, q=gradient, b=bounds[order])
        result, seconds = _timed(solver.solve)
        return Result(np.array(result.x), seconds, result.iterations)

    return solve


def osqp_peer(form: SparseForm, first: Instance) -> Peer:
    """At 1e-6, warm-started from the shifted plan and its own last duals, for at most 20 s."""
    solver = osqp.OSQP()
    hessian, gradient, bounds = _data(form, first)
    settings = {"eps_abs": 1e-6, "eps_rel": 1e-6, "max_iter": 10**6, "time_limit": 20}
    solver.setup(hessian, gradient, form.rows, bounds - np.inf, bounds, verbose=False, **settings)

    def solve(instance: Instance) -> Result:
        hessian, gradient, bounds = _data(form, instance)
        solver.update(Px=hessian.data, q=gradient, u=bounds)
        solver.warm_start(x=variables(form, instance))
        result, seconds = _timed(lambda: solver.solve(raise_error=False))
        return Result(np.array(result.x), seconds, result.info.iter)

    return solve


def ipopt_peer(form: SparseForm, first: Instance) -> Peer:
    """Through CasADi, with the exact log-cosh cost, from the shifted plan."""
    hessian, gradient = form.objective(first.cost)
    point, slope = casadi.MX.sym("x", len(gradient)), casadi.MX.sym("q", len(gradient))
    term, (period, count) = first.cost.logcosh, first.cost.input_gradients.shape
    assert term is not None
    entries = np.arange(period * len(form.scale)).reshape(period, -1)[:, -count:].ravel()
    inputs = point[entries.tolist()] * np.tile(form.scale[-count:], period)
    cost = casadi.bilin(casadi.DM(hessian), point, point) / 2 + casadi.dot(slope, point)
    cost += term.weight * casadi.sum1(casadi.log(casadi.cosh(term.scale * inputs)))
    program = {"x": point, "p": slope, "f": cost, "g": casadi.DM(form.rows) @ point}
    options = {"print_level": 0, "sb": "yes", "jac_d_constant": "yes"}
    solver = casadi.nlpsol("tube", "ipopt", program, {"ipopt": options, "print_time": False})

    def solve(instance: Instance) -> Result:
        data = {"p": form.objective(instance.cost)[1], "ubg": form.bounds(instance)}
        start = variables(form, instance)
        result, seconds = _timed(lambda: solver(x0=start, **data))
        return Result(result["x"].full().ravel(), seconds, solver.stats()["iter_count"])

    return solve


def variables(form: SparseForm, instance: Instance) -> Array:
    """Return the instance's guess as a point of ``form``."""
    plan = instance.guess
    assert plan is not None
    orbit = np.hstack([plan.orbit_offsets, plan.orbit_inputs])
    tube = np.hstack([plan.tube_offsets, plan.tube_inputs])
    return (np.vstack([orbit, tube]) / form.scale).ravel()
