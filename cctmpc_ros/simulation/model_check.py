"""Where a recorded plant did what its model forbids, and the disturbance that would cover it."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.geometry._linear_program import SOLVED, linear_program
from cctmpc_ros.model.system import UncertainSystem

_TOLERANCE = 1e-5  # of W's own size


def check_model(
    system: UncertainSystem, transitions: Iterable[tuple[int, Array, Array, Array]]
) -> dict[str, Any]:
    """Test each ``(tick, state, input, next state)`` against the hull of the models plus W.

    Return the steps that do not fit, each with the disturbance that it took and by how much that
    is outside W, and a box on the states that holds W and all of those.
    """
    disturbance, n, models = system.disturbance, system.state_count, len(system.state_matrices)
    lower, upper = -disturbance.support(-np.eye(n)), disturbance.support(np.eye(n))
    unit = np.maximum(upper - lower, 1e-4 * system.state_scale)
    sizes = np.abs(disturbance.bounds.extent).max(axis=0)
    sizes = np.where(sizes > 0, sizes, 1)
    normals = disturbance.bounds.normals * sizes
    lengths = np.linalg.norm(normals, axis=1)
    # Variables: the models' weights, the scaled w, and the excess above and below.
    inside = np.pad(normals / lengths[:, None], ((0, 0), (models, 2 * n)))
    pushes = np.hstack([disturbance.matrix * sizes / unit[:, None], np.eye(n), -np.eye(n)])
    whole = np.append(np.ones(models), np.zeros(pushes.shape[1]))
    found = []
    for tick, state, command, following in transitions:
        successors = system.successors(state, command, tick)
        middle = successors.mean(axis=0)
        result = linear_program(
            f"checking the step from tick {tick}",
            np.append(np.zeros(models + len(sizes)), np.ones(2 * n)),
            inside,
            disturbance.bounds.bounds / lengths,
            np.vstack([np.hstack([((successors - middle) / unit).T, pushes]), whole]),
            np.append((following - middle) / unit, 1),
            bounds=[(0, None)] * models + [(None, None)] * len(sizes) + [(0, None)] * (2 * n),
        )
        if result.status == SOLVED and result.fun <= _TOLERANCE:
            continue
        took = excess = following - middle
        if result.status == SOLVED:
            took = following - result.x[:models] @ successors
            excess = (result.x[-2 * n : -n] - result.x[-n:]) * unit
        lower, upper = np.minimum(lower, took), np.maximum(upper, took)
        found.append({"tick": tick, "disturbance": took.tolist(), "outside_w_by": excess.tolist()})
    cover = {"lower": lower.tolist(), "upper": upper.tolist()} if found else None
    return {
        "model_violations": len(found),
        "covering_disturbance": cover,
        "model_violation_steps": found,
    }
