"""From a Joy message to a wanted command."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cctmpc_ros.arrays import Array, as_array
from cctmpc_ros.errors import InputError
from cctmpc_ros.model.system import UncertainSystem


class Joystick:
    """Each input is ``scale`` times an axis, while the dead man's ``button`` is held.

    Args:
        axes: The axis of each input, or -1 for none. A single -1 takes them in order.
        scale: One for all inputs, or one each, in their units. 0 is the input's largest size.
        button: -1 needs none.
    """

    def __init__(
        self, system: UncertainSystem, axes: Sequence[int], scale: Sequence[float], button: int
    ) -> None:
        count, free = system.input_count, system._free_inputs
        given = np.atleast_1d(axes).tolist()
        self._axes = np.where(free, np.cumsum(free) - 1, -1) if given == [-1] else np.array(given)
        if len(self._axes) != count or self._axes.dtype.kind != "i" or self._axes.min() < -1:
            names = ", ".join(system.input_names)
            raise InputError(f"joy.axes: expected an axis, or -1, for each of {names}; got {given}")
        sizes = np.atleast_1d(as_array(scale, "joy.scale"))
        if len(sizes) not in (1, count):
            raise InputError(f"joy.scale: expected 1 or {count} number(s), got {len(sizes)}")
        self._scale = np.where(sizes == 0, np.abs(system.input_set.extent).max(axis=0), sizes)
        self._button = button

    def command(self, message: Any) -> Array | None:
        """Return the command of a Joy, or None if its button is not held."""
        axes, buttons = np.append(message.axes, 0.0), message.buttons
        if self._button >= len(buttons):
            raise InputError(f"joy.button is {self._button}, but there are {len(buttons)} buttons")
        if self._button >= 0 and not buttons[self._button]:
            return None
        if self._axes.max() >= len(message.axes):
            raise InputError(f"joy.axes has {self._axes.max()}, but there are {len(axes) - 1} axes")
        return self._scale * axes[self._axes]
