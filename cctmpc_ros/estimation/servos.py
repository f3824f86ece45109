"""Where the commands alone put a plant's servos, for the times with no guarantee."""

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.estimation.kalman import KalmanFilter
from cctmpc_ros.model.system import UncertainSystem

_FORGOTTEN = 0.05  # the share of its start that a servo may still show after it has settled
_ZERO = 1e-12


class Servos:
    """A servo is an unmeasured state in a mixed row, which follows the commands with a short lag.

    A filter blames a wild measurement partly on the servos. A command that kept their rate limits
    by that estimate could break the real ones.

    Args:
        likely: The driver's filter, which gives the model.
        settling: The ticks within which a lag must settle to count as short.

    Attributes:
        state: Only its servos' entries mean anything.
    """

    def __init__(self, plant: UncertainSystem, likely: KalmanFilter, settling: int) -> None:
        n = plant.state_count
        poles = likely.a.diagonal()[:n]
        others = likely.a[:n] - poles[:, None] * np.eye(n, len(likely.a))
        rows = plant.mixed_set.normals[:, :n] if plant.mixed_set else np.zeros((0, n))
        self._is_servo = (
            rows.any(axis=0)
            & ~likely.c[:, :n].any(axis=0)
            & (np.abs(others).max(axis=1) < _ZERO)
            & (np.abs(poles) < _FORGOTTEN ** (1 / settling))
        )
        self._poles, self.state = poles * self._is_servo, np.zeros(n)

    def advance(self, known: Array) -> None:
        """Go on a tick, with what the commands and the known terms add to the state."""
        self.state = self._poles * self.state + known

    def put_into(self, estimate: Array) -> Array:
        """Return an estimate of the state with the servos where the commands have put them."""
        return np.where(self._is_servo, self.state, estimate)
