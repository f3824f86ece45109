"""The tilts and tilt rates that commands lead to, for drives that take those."""

from collections import deque

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.design.equilibrium import central_equilibrium
from cctmpc_ros.model.discretize import hold
from cctmpc_ros.model.system import UncertainSystem
from cctmpc_ros.sensing import Sensors

TILTS = ("x_tilt", "y_tilt")
_RATES = ("x_rate", "y_rate")


def is_plate(system: UncertainSystem) -> bool:
    """Tell whether a plant has the states of a ball and plate."""
    return set(TILTS) <= set(system.state_names)


class PlateMotion:
    """Follows the mean model from each estimate, through the commands that are on their way.

    Args:
        servo_lag: If it is not 0, the command is the tilt that the servos make for.
    """

    def __init__(self, system: UncertainSystem, sensors: Sensors | None, servo_lag: float) -> None:
        self._system, self._lag, names = system, servo_lag, system.state_names
        self._tilts = [names.index(name) for name in TILTS]
        self._rates = [names.index(name) for name in _RATES if name in names]
        whole, part = sensors.split_delay(system.sample_time) if sensors else (0, 0.0)
        self._steps = [system.nominal] * whole
        if part and system.continuous:
            a, b = (matrices.mean(axis=0) for matrices in system.continuous)
            self._steps.insert(0, hold(a, b, part))
        self._pending = deque([np.zeros(system.input_count)] * len(self._steps), len(self._steps))
        self._rest = self._next = central_equilibrium(system)[0]

    def _onward(self, command: Array) -> tuple[Array, Array]:
        """Return `after` for the tick that follows the last one, with no estimate."""
        return self.after(self._next, command)

    def _resting(self, command: Array) -> Array:
        """Return the tilts that go with the input that holds the plant at rest."""
        return command if self._lag else self._rest[self._tilts]

    def after(self, state: Array, command: Array) -> tuple[Array, Array]:
        """Return the tilts and their rates once this tick's command has acted for a tick.

        For servos, that is the command itself, and the mean rate over that tick.
        """
        a, b = self._system.nominal
        self._next = a @ state + b @ [*self._pending, command][0]
        for (a, b), pending in zip(self._steps, self._pending, strict=True):
            state = a @ state + b @ pending
        self._pending.append(command)
        a, b = self._system.nominal
        then = a @ state + b @ command
        tilts, mean_rates = (
            then[self._tilts],
            (then - state)[self._tilts] / self._system.sample_time,
        )
        return command if self._lag else tilts, then[self._rates] if self._rates else mean_rates
