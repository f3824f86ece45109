"""The cost terms that follow a cross-section's centre through the model."""

from collections.abc import Callable

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.geometry.polytope import Polytope
from cctmpc_ros.geometry.template import Template
from cctmpc_ros.model.system import UncertainSystem
from cctmpc_ros.problem.orbit_cost import Residuals

# A miss of a whole state scale costs this many times what a stage can. What a plan can still gain
# by missing is then about a thousandth of its cost.
STIFFNESS = 1e4
# A mode whose eigenvalue is at least this large is taken for an integrator.
INTEGRATING = 1 - 1e-6
_ROUNDING = 1e-9  # of a row's typical size; a bound on a rate has less at rest


def center_tie(system: UncertainSystem, template: Template, ticks: Array, size: float) -> Residuals:
    """Return a penalty on centres that do not follow the mean model.

    A cross-section may grow for nothing, which moves its centre. A cost on the centre would pay for
    such moves, which the plant never makes. An equality could cut into the feasible region.
    """
    (a, b), scale = system.nominal, system.state_scale[:, None]
    return Residuals(
        np.hstack([a @ template.mean_vertex, b @ template.mean_input]) / scale,
        -template.mean_vertex / scale,
        -(system.offset(ticks) + system.disturbance.center) / scale.T,
        np.full(len(ticks), STIFFNESS * size),
    )


def start_tie(system: UncertainSystem, template: Template, bound: Array, size: float) -> Residuals:
    """Return the same penalty on a tube whose first centre is not that of ``bound``."""
    center = template.mean_vertex / system.state_scale[:, None]
    on_stage = np.pad(center, ((0, 0), (0, template.vertex_input_count)))
    return Residuals(on_stage, 0 * center, (center @ bound)[None], np.array([STIFFNESS * size]))


def steady_reach(system: UncertainSystem) -> tuple[Array, Array]:
    """Return the lowest and highest values at which the inputs can hold each output.

    They are the ends of ``(C (I - A)^-1 B + D) u`` over the input bounds and the mixed rows, for
    the mean model, plus what the mean known term adds. An end is infinite if the model is not
    stable, or if a bound on the states stops the output first.
    """
    (a, b), outputs = system.nominal, system.output_matrix
    ends = np.full((2, len(outputs)), np.inf)
    if np.abs(np.linalg.eigvals(a)).max() < INTEGRATING:
        settled = np.linalg.inv(np.eye(len(a)) - a)
        drift = settled @ (system.periodic_offset.mean(axis=0) + system.disturbance.center)
        direct = np.zeros_like(outputs @ b) if system.feedthrough is None else system.feedthrough
        inputs = _resting_inputs(system, settled @ b, drift)
        for end, sign in zip(ends, (-1, 1), strict=True):
            held = inputs.support(sign * (outputs @ settled @ b + direct)) + sign * outputs @ drift
            bound = system.state_set.support(sign * outputs)
            bound += system.input_set.support(sign * direct)
            end[held < bound] = held[held < bound]
    return -ends[0], ends[1]


def _resting_inputs(system: UncertainSystem, gain: Array, drift: Array) -> Polytope:
    """Return the inputs whose rest ``gain @ u + drift`` keeps the mixed rows; all, if none does."""
    if (mixed := system.mixed_set) is None:
        return system.input_set
    on_state, on_input = np.split(mixed.normals, [len(drift)], axis=1)
    rows, room = on_state @ gain + on_input, mixed.bounds - on_state @ drift
    is_moved = np.abs(rows) @ system.input_scale > _ROUNDING * system.constraint_scale[-len(room) :]
    resting = Polytope(
        np.vstack([system.input_set.normals, rows[is_moved]]),
        np.append(system.input_set.bounds, room[is_moved]),
    )
    return resting if resting._is_solid else system.input_set


def feedthrough_rows(
    system: UncertainSystem, template: Template, weights: Array
) -> tuple[Array, Array]:
    """Return ``(R, S)``: ``sum_k w_k sum_i (C_k V_i z + D_k v_i - r_k)^2 = |R (z, v) - S r|^2``.

    As in `Template.vertex_sum`, that is a term on the mean, and each block's spread about it.
    """
    assert system.feedthrough is not None
    f, means, spreads = template.facet_count, [], []
    roots = np.sqrt(weights)
    for output, (on_state, on_input) in enumerate(
        zip(system.output_matrix, system.feedthrough, strict=True)
    ):
        blocks = []
        for block, facets, entries in template.parts:
            count = block.triple.vertex_count
            rows = np.zeros((count, f + template.vertex_input_count))
            rows[:, facets] = on_state[list(block.states)] @ block.triple.vertex_maps
            rows[:, f:][:, entries] = np.kron(np.eye(count), on_input[list(block.inputs)])
            blocks += [rows] * bool(rows.any())
        roots[output] *= np.sqrt(np.prod([len(rows) for rows in blocks]))
        mean = np.append(on_state @ template.mean_vertex, on_input @ template.mean_input)
        means.append(roots[output] * mean)
        spreads += [roots[output] * (r - r.mean(axis=0)) / np.sqrt(len(r)) for r in blocks]
    rows = np.vstack([*means, *spreads])
    return rows, np.eye(len(rows), len(roots)) * roots


def swing(
    cost: Callable[[Array, Array, int], float], center: Array, scale: Array, n: int, period: int
) -> float:
    """Return by how much a user's cost of ``n`` states changes around ``center = (x, u)``."""
    changes, points = [0.0], center + np.vstack([0 * scale, np.diag(scale), -np.diag(scale)]) / 2
    for phase in range(0, period, -(-period // 24)):
        with np.errstate(all="ignore"):
            values = np.array([cost(point[:n], point[n:], phase) for point in points], dtype=float)
        if np.isfinite(values).any():
            changes.append(float(np.ptp(values[np.isfinite(values)])))
    return max(changes)
