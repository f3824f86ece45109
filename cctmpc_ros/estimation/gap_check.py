"""Telling that a tick was measured between two frames in a row, with none lost between them."""

import math

from cctmpc_ros.model.sensors import Sensors

_ROUNDING = 1e-4  # of the time between two frames


class GapCheck:
    """It goes by the newest frame of each tick alone, since that is all that a bag holds.

    The older of a tick's two frames is no older than any earlier tick's newest. So the gap is
    narrow if that one is near enough. Frames that no tick has used can make it seem wider.

    Attributes:
        is_narrow: Whether that is known of the last tick that was noted.
    """

    def __init__(self, sensors: Sensors, sample_time: float) -> None:
        self._widest, self._sample_time = sensors._lead, sample_time
        self.forget()

    def forget(self) -> None:
        """Take it that nothing is known of earlier frames."""
        self._tick, self._offset, self.is_narrow = -math.inf, 0.0, False

    def note(self, tick: int, offset: float) -> None:
        """Take the seconds by which the newest frame of ``tick`` is after that tick."""
        since = (tick - self._tick) * self._sample_time + offset - self._offset
        if abs(since) > _ROUNDING * self._widest:  # or else it is the same frame, and the same gap
            self.is_narrow = 0 < since <= (1 + _ROUNDING) * self._widest
        self._tick, self._offset = tick, offset
