"""Whether the steady push is within what the scenario allows."""

import math

import numpy as np

from cctmpc_ros.estimation.error_set import ErrorSet
from cctmpc_ros.estimation.kalman import KalmanFilter
from cctmpc_ros.model.steady_push import SteadyPush
from cctmpc_ros.model.system import UncertainSystem

OUT_OF_LEVEL = "the plate is further out of level than the scenario allows"
PUSHED = "the steady disturbance is past its bounds"
_ADVISED = 1.2  # times the push that is seen, as the bound to set


class SteadyWatch:
    """A push is past its range once all of the error set is. It is back once the estimate is."""

    def __init__(self, plant: UncertainSystem, push: SteadyPush) -> None:
        self._push, self._is_plate = push, plant._plate_terms is not None
        self._entries = slice(plant.state_count, plant.state_count + len(push.radius))
        self.is_past = False

    def excess(self, errors: ErrorSet, likely: KalmanFilter) -> str:
        """Return which key to set, and to what, if the push is past its range; or else ""."""
        seen = likely.mean[self._entries]
        proven = np.abs(errors.center[self._entries]) - errors.radius[self._entries] > 1
        self.is_past = bool(proven.any() or (self.is_past and (np.abs(seen) > 1).any()))
        if not self.is_past:
            return ""
        entry = int(np.argmax(np.abs(seen)))
        middle, distance = self._push.middle[entry], seen[entry] * self._push.radius[entry]
        if self._is_plate:
            return (
                f"{OUT_OF_LEVEL}: it leans by about {math.degrees(abs(distance)):.1f}°; level it, "
                f"or set model.ball_plate.level_error to {_ADVISED * abs(distance):.2g}"
            )
        key = "upper" if distance > 0 else "lower"
        which = f"[{entry}]" if len(seen) > 1 else ""
        return (
            f"{PUSHED}: it is about {middle + distance:.3g}; set "
            f"model.steady_disturbance.{key}{which} to {middle + _ADVISED * distance:.3g}"
        )
