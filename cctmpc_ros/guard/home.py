"""Where every escape ends: a periodic motion of the mean model, deep inside the bounds."""

import numpy as np
import piqp
import scipy.sparse as sp

from cctmpc_ros.arrays import Array
from cctmpc_ros.design.margins.responses import ROUNDING_PUSH
from cctmpc_ros.model.system import UncertainSystem
from cctmpc_ros.solvers.piqp_solver import new_piqp

# What a margin's depth is worth, and then the spare depth, against the mean square of the distances
# from the middle of the bounds.
_DEPTH_WORTHS = (100.0, 10.0)
_LEAST_MARGIN = 1e-3  # of a row's typical size, so that a row with no margin has some depth too
_SPARE = 0.05  # of that size; an escape that has come this near to home can end


def find_home(
    model: UncertainSystem, plant_states: int, margins: Array, quiet: Array, depth: float
) -> Array | None:
    """Return ``(x, u)`` in the model's scales for each tick of its period, or None if none exists.

    The orbit keeps up to ``depth`` times ``margins`` from every bound, and a little more if it
    can. Else it stays near their middle.

    Args:
        model: The mean model with its pending inputs, in the plant's own bounds.
        quiet: Rows on ``(x, u)`` whose squares are charged too.
    """
    (a, b), n, ticks = model.nominal, model.state_count, np.arange(model.period)
    scale, lengths = np.append(model.state_scale, model.input_scale), model.constraint_scale
    rows = model.constraints.normals * scale / lengths[:, None]
    limits = model.constraints.bounds_at(ticks) / np.tile(lengths, (len(ticks), 1))
    depths = np.tile(margins / lengths + _LEAST_MARGIN, len(ticks))
    step = np.hstack([a, b]) * scale / scale[:n, None]
    known = model.offset(ticks) / scale[:n]
    each = sp.identity(len(ticks), format="csr")
    motion = sp.kron(each[np.roll(ticks, -1)], np.eye(n, len(scale))) - sp.kron(each, step)
    hessian = (rows.T @ rows + quiet.T @ quiet + 1e-6 * np.eye(len(scale))) / len(ticks)
    # Beside wide margins, the spare depth would else be bought at the cost of the margins' own.
    worths = np.minimum(_DEPTH_WORTHS, [np.inf, _DEPTH_WORTHS[0] / 2 * _SPARE / depths.max()])
    # Variables: each tick's point, and the two depths.
    solver, free = new_piqp(0.01 * ROUNDING_PUSH, 1e-6), np.full(motion.shape[1], np.inf)
    solver.settings.kkt_solver = piqp.KKTSolver.sparse_ldlt
    solver.setup(
        sp.triu(sp.block_diag([sp.kron(each, hessian), np.zeros((2, 2))]), format="csc"),
        np.append((1 - limits.clip(max=1e3)) @ rows / len(ticks), -worths),
        sp.hstack([motion, np.zeros((motion.shape[0], 2))], format="csc"),
        known.ravel(),
        sp.hstack(
            [sp.kron(each, rows), np.column_stack([depths, 0 * depths + _SPARE])], format="csc"
        ),
        None,
        limits.ravel(),
        np.append(-free, [0.0, 0.0]),
        np.append(free, [depth, 1.0]),
    )
    solver.solve()
    points, inputs = np.array(solver.result.x[:-2]).reshape(len(ticks), -1), model.input_count
    for age, first in enumerate(range(plant_states, n, inputs), 1):
        points[:, first : first + inputs] = np.roll(points[:, n:], age, axis=0)
    misses = np.roll(points[:, :n], -1, axis=0) - points @ step.T - known
    is_orbit = np.abs(misses).max() <= ROUNDING_PUSH / 2
    return points if is_orbit and (points @ rows.T < limits).all() else None
