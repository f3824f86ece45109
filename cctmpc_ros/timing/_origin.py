"""The one map between the clock, the rows of all signals, and the ticks.

A row lasts from one *position* to the next, and position 0 is a fixed time on the clock. Tick ``k``
begins near position ``k``. So a pause or a step of the clock changes which tick comes next, and
moves no row. Times are in nanoseconds.
"""

import math
from collections import deque

from cctmpc_ros.model._timeline import ON_A_TICK, Offsets, snapped

_REMEMBERED = 24  # ticks, whose stamps tell how early and how late the next may be
_RESOLUTION = ON_A_TICK / 4  # of that range, so that rows are not laid out anew at every tick
_SLIP = 0.1  # ticks by which prices, references and forecasts may be off before they are moved
_IN_STEP = 0.01  # ticks; a start so near the old beat goes on with it, if no row has a time
_JUST_AFTER = 0.05  # ticks after a row's start, within which a frame suits that row


class Origin:
    """Knows the time of position 0, and where the ticks lie.

    Until some row has been given a time, by ``phase_origin`` or by a stamp, the rows keep step with
    the ticks while those run. A camera that drifts then takes the rows with it.

    Attributes:
        time: That of position 0, or None until the first tick has set it.
        is_pinned: Whether some row has been given a time.
    """

    def __init__(self, sample_time: float, phase_origin: float) -> None:
        self._length = 1e9 * sample_time
        self.time, self.is_pinned = round(1e9 * phase_origin) or None, bool(phase_origin)
        self.offsets, self._recent = Offsets(), deque[float](maxlen=_REMEMBERED)

    def position(self, stamp: int) -> float:
        """Return the position of a time."""
        assert self.time is not None
        return (stamp - self.time) / self._length

    def time_of(self, position: float) -> int:
        """Return the time of a position."""
        assert self.time is not None
        return self.time + round(position * self._length)

    def is_in_step(self, stamp: int) -> bool:
        """Tell whether a tick at this time would lie on one row, or very nearly."""
        return (self.position(stamp) + ON_A_TICK) % 1 <= _JUST_AFTER

    def place(self, tick: int, stamp: int) -> None:
        """Take the time of a tick that does not follow on from the one before."""
        if self.time is None:
            self.time = stamp - round(tick * self._length)
        offset = snapped(self.position(stamp) - tick)
        apart = offset - self.offsets.usual
        if not self.is_pinned and abs(apart - round(apart)) <= _IN_STEP:
            offset = self.offsets.usual + round(apart)
        self.offsets = Offsets(offset, offset, offset)
        self._recent.clear()
        self.follow(tick, stamp)

    def follow(self, tick: int, stamp: int) -> None:
        """Take the time of the next tick."""
        usual = self.offsets.usual
        if not self.is_pinned:
            self.time = stamp - round((tick + usual) * self._length)
            return
        self._recent.append(offset := self.position(stamp) - tick)
        self.offsets = Offsets(
            _RESOLUTION * math.floor(min(self._recent) / _RESOLUTION),
            _RESOLUTION * math.ceil(max(self._recent) / _RESOLUTION),
            snapped(offset) if abs(offset - usual) > _SLIP else usual,
        )
