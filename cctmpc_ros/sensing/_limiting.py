"""Keeps an unproven command within the mixed rows that it reaches only after its delay."""

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.model.system import UncertainSystem


def limit_ahead(
    model: UncertainSystem, state: Array, command: Array, tick: int, ticks: int, spare: Array
) -> Array:
    """As `UncertainSystem.limit`, with each row taken at the first tick that the command moves it.

    A delay turns commands into states, so a servo's rate is a row on the state ``ticks`` later at
    most. ``spare`` is kept free in each row, for the error of ``state``.
    """
    command, mixed = model.admissible(command, tick), model.mixed_set
    if mixed is None:
        return command
    on_state, on_input = np.split(mixed.normals, [model.state_count], axis=1)
    a, response = model.nominal
    normals, room = np.zeros_like(on_input), np.zeros(len(on_input))
    for later in range(tick, tick + ticks + 1):
        waiting = ~normals.any(axis=1)
        normals[waiting] = on_input[waiting]
        room[waiting] = (mixed.bounds_at(later) - on_state @ state - spare)[waiting]
        state = model.predict(state, 0 * command, later)
        on_input, response = on_state @ response, a @ response
    return model._kept_under(normals, room, command, tick)
