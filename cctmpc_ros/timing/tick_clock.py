"""From the stamps of state estimates to tick numbers. Times are in nanoseconds."""

import math
from collections import deque
from statistics import median

_LOCK_GAIN = 0.2
_LOCK_RANGE = 0.05


class TickClock:
    """A tick belongs to the first estimate at or after its boundary, allowing for jitter.

    The allowance is half the estimates' spacing. When they come at the control rate, the
    boundaries follow their drift, so that two clocks that differ a little never slip a tick.
    """

    def __init__(self, sample_time: float, tick: int, stamp: int, *, follow_drift: bool) -> None:
        self._length, self._follow_drift = sample_time * 1e9, follow_drift
        self._tick, self._boundary = tick, stamp
        self._spacings: deque[int] = deque(maxlen=9)
        self.newest = stamp

    def position(self, stamp: int) -> float:
        """Return the tick, with its fraction, at ``stamp``."""
        return self._tick + (stamp - self._boundary) / self._length

    def boundary(self, tick: int) -> int:
        """Return the time at which ``tick`` starts."""
        return self._boundary + round((tick - self._tick) * self._length)

    def postpone(self, nanoseconds: int) -> None:
        """Move every boundary later."""
        self._boundary += nanoseconds

    def observe(self, stamp: int) -> int:
        """Take the stamp of a new estimate, and return the latest tick that it may serve."""
        self._spacings.append(stamp - self.newest)
        self.newest = stamp
        spacing, position = median(self._spacings) / self._length, self.position(stamp)
        tick = math.floor(position + min(spacing, 1) / 2)
        if self._follow_drift and abs(spacing - 1) < _LOCK_RANGE:
            self.postpone(round(_LOCK_GAIN * (position - tick) * self._length))
        return tick
