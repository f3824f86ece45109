"""Commands that need no feedback, for the first log of a plant that cannot be controlled yet."""

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.model.system import UncertainSystem

OPEN_LOOP = "controller.open_loop is on"
_TICKS, _SWINGS = 75, 3  # the first input swings so often in so many ticks, and each next once more
_ROOM = 0.8  # of each bound's distance from the rest point, which the mean model may use


def rocking(plant: UncertainSystem, rest: tuple[Array, Array], share: float) -> Array:
    """Return one round of commands, after which the mean model is back at ``rest = (x, u)``.

    They swell to ``share`` of each input's range at most, and fade again.
    """
    (a, b), p, turn = plant.nominal, plant.input_count, np.pi * np.arange(_TICKS)[:, None] / _TICKS
    integrators = round(np.sum(np.abs(np.linalg.eigvals(a) - 1) < 1e-3) / p)
    waves = np.sin(turn) ** (2 + integrators) * np.sin(2 * (_SWINGS + np.arange(p)) * turn)
    for _ in range(integrators):
        waves = np.roll(waves, -1, axis=0) - waves
    waves *= share * plant.input_scale / np.abs(waves).max(axis=0)
    states = [0 * rest[0]]
    for wave in waves[:-1]:
        states.append(a @ states[-1] + b @ wave)
    bounds = plant.constraints
    room = np.maximum(bounds.bounds - bounds.normals @ np.concatenate(rest), 1e-300)
    used = (np.hstack([states, waves]) @ bounds.normals.T / (_ROOM * room)).max()
    if rate := plant.input_rate:
        used = max(used, (np.diff(waves, axis=0) @ rate.normals.T / (_ROOM * rate.bounds)).max())
    return rest[1] + waves / max(used, 1)
