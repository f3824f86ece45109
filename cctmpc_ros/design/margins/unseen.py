"""What no sensor sees, and what must be known of it beforehand."""

import numpy as np
from scipy.linalg import null_space

from cctmpc_ros.arrays import Array
from cctmpc_ros.design.margins.unknowns import measurement_scale
from cctmpc_ros.errors import NoTubeError
from cctmpc_ros.model.sensors import Sensors
from cctmpc_ros.model.system import UncertainSystem

_NOTHING = 1e-10  # in units of the states' scales


def unseen_modes(plant: UncertainSystem, sensors: Sensors) -> tuple[Array, Array]:
    """Return the scaled mean ``A``, and a basis of the largest subspace that stays unseen."""
    x, n = plant.state_scale, plant.state_count
    a = plant.nominal[0] * x / x[:, None]
    c = sensors.matrix * x / measurement_scale(plant, sensors)[:, None]
    blind = np.eye(n)
    for _ in range(n + 1):
        _, values, right = np.linalg.svd(
            np.vstack([c @ blind, a @ blind - blind @ (blind.T @ a @ blind)])
        )
        blind = blind @ right[np.count_nonzero(values > _NOTHING) :].T
        if not blind.size:
            break
    return a, blind


def unseen_assumptions(
    plant: UncertainSystem, sensors: Sensors | None, normals: Array | None = None
) -> list[str]:
    """Return what the guarantee takes on trust about unseen states that some bound depends on.

    Only the bounds of X tell how far off the first estimate of such a state can be. ``normals``
    are the rows on ``(x, u)`` of bounds that come later, in place of the plant's own.

    Raises:
        NoTubeError: It has no such bounds.
    """
    if sensors is None:
        return []
    (a, blind), n = unseen_modes(plant, sensors), plant.state_count
    if not blind.size:
        return []
    rows = plant.constraints.normals if normals is None else normals
    rows = rows * np.append(plant.state_scale, plant.input_scale)
    rows = rows[:, :n] / np.linalg.norm(rows, axis=1, keepdims=True)
    felt = np.vstack([rows @ np.linalg.matrix_power(a, k) for k in range(n)])
    lower, upper = plant.state_set.extent
    bounded = np.isfinite(upper - lower)
    free = blind @ null_space(np.vstack([blind[bounded].round(10), np.zeros(blind.shape[1])]))
    if np.abs(felt @ free).max(initial=0) > 1e3 * _NOTHING:
        name = plant.state_names[np.abs(free @ (felt @ free).T).max(axis=1).argmax()]
        raise NoTubeError(
            f"the sensors ({', '.join(sensors.names)}) cannot see {name}, and a bound depends on "
            f"it, so nothing tells how far off it starts; give {name} a lower and an upper bound "
            "in constraints.state, or measure it"
        )
    if np.abs(felt @ blind).max() <= 1e3 * _NOTHING:
        return []
    return [
        f"no sensor sees {plant.state_names[k]}, so it is taken to be between {lower[k]:g} and "
        f"{upper[k]:g} at each start"
        for k in np.flatnonzero(bounded & (np.abs(blind).max(axis=1) > 1e-6))
    ]
