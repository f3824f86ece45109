"""The least by which bounds must give, tick by tick, for a tube to exist."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import piqp
import scipy.sparse as sp

from cctmpc_ros.arrays import Array
from cctmpc_ros.problem.sparse_form import SparseForm
from cctmpc_ros.problem.tube_problem import Instance, TubeProblem
from cctmpc_ros.solvers.piqp_solver import new_piqp

_BACK_OFF = 1e-8
_NONE = 1e-5  # of a bound's scale: less than this is the solver's error
_SPARE = 2e-3  # of that scale, which a bridge leaves its solver
_INPUT_PRICE = 1e3  # a drive's own bound is named only if no other will do
_MOST_ROWS = 60_000  # for looking ahead


class Shortage(NamedTuple):
    """A row of the model's constraints that must give by up to ``amount``, from ``tick`` on."""

    row: int
    tick: int
    amount: float


def first_shortage(problem: TubeProblem, tick: int, start: Array) -> Shortage | None:
    """Return the first bound that no tube from ``start`` keeps, over the horizon and one period."""
    steps = max(min(problem.horizon + problem.period, _MOST_ROWS // problem.stage.row_count), 2)
    ahead = replace(problem, horizon=steps, gamma=0.0, orbit_shape=None, clearance=0.0)
    whole = _loosening(ahead, tick, start, steps=steps)
    if whole is None or not whole.any():
        return None
    # The least sum may break one bound early to spare another later, so look at fewer steps.
    kept, last, reach = int(whole.any(axis=1).argmax()), whole, 1
    while kept + 1 < steps:
        count = min(kept + reach, (kept + steps) // 2)
        found = _loosening(ahead, tick, start, steps=count)
        if found is not None and found.any():
            steps, last = count, found
        else:
            kept, reach = count, 2 * reach
    most = np.where(np.arange(ahead.period + ahead.horizon + 1) == ahead.period + kept, np.inf, 0)
    found = _loosening(ahead, tick, start, steps=steps, most=most[:, None] + 0 * whole[0])
    sizes = found[kept] if found is not None and found.any() else last.max(axis=0)
    row = int((sizes / problem.stage.system.constraint_scale).argmax())
    return Shortage(row, tick + kept, float(max(whole[:, row].max(), sizes[row])))


def lasting_shortage(
    problem: TubeProblem, tick: int, *, with_room: bool = False
) -> Shortage | None:
    """Return the bound that no orbit keeps or, ``with_room``, that none stays clear of."""
    short = replace(problem, horizon=1, gamma=0.0, orbit_shape=None)
    steps = len(short._ticks(tick))
    spare = np.tile(_SPARE * short.stage.system.constraint_scale, (steps, 1))
    found = _loosening(short, tick, None, spare=spare if with_room else None)
    return _worst(short, tick, None if found is None else found[: problem.period])


def bridge(
    loose: TubeProblem, tight: TubeProblem, tick: int, start: Array
) -> tuple[Array, Shortage | None] | None:
    """Return bounds of S that lead from those of ``loose`` to ``tight`` as soon as can be.

    The second result is the last place at which they fall short of ``tight``.
    """
    problem, ticks, system = (
        replace(tight, orbit_shape=None),
        tight._ticks(tick),
        tight.stage.system,
    )
    gaps = loose.stage.system.planned_bounds(ticks) - system.planned_bounds(ticks)
    gaps = np.broadcast_to(gaps, (len(ticks), len(system.constraint_scale))).clip(0)
    spare = np.minimum(_SPARE * system.constraint_scale, gaps)
    if (found := _loosening(problem, tick, start, spare=spare, most=gaps + spare)) is None:
        return None
    found = np.minimum(found, gaps)
    bounds = tight.stage.bounds(ticks) + (tight.stage.bound_columns @ found.T).T
    for step, row in np.argwhere(found[tight.period :] > spare[tight.period :])[::-1]:
        return bounds, Shortage(int(row), tick + int(step), float(found[tight.period + step, row]))
    return bounds, None


def _worst(problem: TubeProblem, tick: int, found: Array | None) -> Shortage | None:
    if found is None or not found.any():
        return None
    row = int((found / problem.stage.system.constraint_scale).max(axis=0).argmax())
    first = int(np.argmax(found[:, row] > 0.01 * found[:, row].max()))
    return Shortage(row, tick + first, float(found[:, row].max()))


def _loosening(
    problem: TubeProblem,
    tick: int,
    start: Array | None,
    *,
    steps: int | None = None,
    spare: Array | None = None,
    most: Array | None = None,
) -> Array | None:
    """Return the least sum of what each bound gives at each step of any orbit, then of the tube.

    Each bound is first moved in by ``spare``, and gives ``most`` at most. With ``steps``, there are
    so many of the tube, and no orbit. None is no answer.
    """
    form, stage, system = SparseForm(problem, _BACK_OFF), problem.stage, problem.stage.system
    tube, period, scale = (
        problem.horizon + problem.tail_length,
        problem.period,
        system.constraint_scale,
    )
    bounds = form.bounds(Instance(tick, start, None))  # type: ignore[arg-type]
    order = sp.eye(tube + period, format="csr")[np.roll(np.arange(tube + period), -period)]
    gives = sp.kron(order, stage.bound_columns @ sp.diags(scale), "csr")
    gives = sp.vstack([sp.csr_matrix((stage.template.facet_count, gives.shape[1])), gives], "csc")
    limits = np.full((tube + period, len(scale)), np.inf) if most is None else most / scale
    if spare is not None:
        bounds = bounds - gives @ (spare / scale).ravel()
    used = np.isfinite(bounds)
    if steps:
        used[stage.template.facet_count + steps * stage.row_count :] = False
        limits[:period] = limits[period + steps :] = 0
    prices = np.where(
        system.constraints.normals[:, : system.state_count].any(axis=1), 1, _INPUT_PRICE
    )
    free = limits.ravel() > 0
    rows = sp.hstack([form.rows, -gives[:, free]], "csr")
    count = form.rows.shape[1]
    point = _minimise(
        np.append(np.zeros(count), np.tile(prices, tube + period)[free]),
        rows[used],
        bounds[used],
        form.equalities[used],
        np.append(np.full(count, -np.inf), np.zeros(free.sum())),
        np.append(np.full(count, np.inf), limits.ravel()[free]),
    )
    if point is None:
        return None
    found = np.zeros(limits.size)
    found[free] = np.where(point[count:] > _NONE, point[count:], 0)
    return found.reshape(limits.shape)[period if steps else 0 :] * scale


def _minimise(
    cost: Array, rows: Any, bounds: Array, equal: Array, lower: Array, upper: Array
) -> Array | None:
    solver = new_piqp(1e-7, 1e-7)
    solver.settings.kkt_solver = piqp.KKTSolver.sparse_ldlt_ineq_cond
    steps = (sp.csc_matrix(rows[equal]), bounds[equal]) if equal.any() else (None, None)
    hessian = sp.identity(len(cost), format="csc") * 1e-8
    solver.setup(
        hessian, cost, *steps, sp.csc_matrix(rows[~equal]), None, bounds[~equal], lower, upper
    )
    return np.array(solver.result.x) if solver.solve() == piqp.PIQP_SOLVED else None
