"""The clock: when each tick is, and how long it waits for a frame. Times are in nanoseconds."""

import math

from cctmpc_ros.sensing.sensors import Sensors
from cctmpc_ros.timing.tick_clock import TickClock

# The command of a tick with no frame must leave on time too, so it is begun this much earlier. The
# least is for frames that are seen to need nearly all of the delay.
_HEAD_START, _LEAST_HEAD_START = 2_000_000, 1_200_000
_LATENCY_SPARE = 1_000_000

Due = list[tuple[int, int]]  # ticks, each with its stamp


class Beat:
    """Ticks lie on a grid. With no ``frame_rate``, each frame that starts a tick moves it there.

    Attributes:
        deadline: When the next tick runs even with no frame, or None while idle.
        latency: How long after their stamps frames usually come.
    """

    def __init__(self, seconds: float, sensors: Sensors | None) -> None:
        self._seconds, self.length = seconds, round(1e9 * seconds)
        self.hold = round(1e9 * sensors.hold) if sensors else 0
        self._lead = round(1e9 * sensors._lead) if sensors else 0
        self._grace = round(1e9 * max(seconds / 2, 0.025))
        self._clock: TickClock | None = None
        self._anchor = 0, 0  # the last tick that a frame has placed, and its stamp
        self.deadline: int | None = None
        self.latency = 0

    @property
    def is_running(self) -> bool:
        return self._clock is not None

    def start(self, tick: int, stamp: int, *, follow_drift: bool) -> Due:
        """Put ``tick`` at the stamp of the first frame."""
        self._clock = TickClock(self._seconds, tick, stamp, follow_drift=follow_drift)
        self._anchor = tick, stamp
        return [self._anchor]

    def stop(self) -> None:
        self._clock = self.deadline = None

    def position(self, stamp: int) -> float:
        """Return the tick, with its fraction, at ``stamp``."""
        assert self._clock is not None
        return self._clock.position(stamp)

    def stamp_of(self, tick: int) -> int:
        """Return the time of a tick that no frame places."""
        assert self._clock is not None
        if self._lead or not self.hold:
            return self._clock.boundary(tick)
        return self._anchor[1] + (tick - self._anchor[0]) * self.length

    def due_at_frame(self, stamp: int, tick: int, now: int) -> tuple[Due, int]:
        """Return the ticks from ``tick`` on that a frame lets run, and the last that it serves."""
        assert self._clock is not None
        if self._lead:
            served = math.floor(self.position(stamp + 1))
            return self._unexpired(tick, served, now), served
        served = self._clock.observe(stamp)
        return [(served, stamp)] * (served >= tick), served

    def overdue(self, tick: int, now: int) -> Due:
        """Return the ticks from ``tick`` on that can wait no longer."""
        if self._clock is None or self.deadline is None or now < self.deadline:
            return []
        last = tick + (now - self.deadline) // self.length
        self.deadline += (last + 1 - tick) * self.length
        return self._unexpired(tick, last, now) if self._lead else [(last, self.stamp_of(last))]

    def _unexpired(self, first: int, last: int, now: int) -> Due:
        first = max(first, min(math.ceil(self.position(now - self.hold)) - 1, last))
        return [(tick, self.stamp_of(tick)) for tick in range(first, last + 1)]

    def ran_on_frame(self, tick: int, stamp: int, since: int) -> None:
        """Set the next deadline after a tick that a frame let run, at about ``since``."""
        if self._clock is None:
            return
        self._anchor = tick, stamp
        if self.hold:
            self.deadline = self.stamp_of(tick + 1) + self.hold - self._head_start
        else:
            self.deadline = since + self.length + self._grace

    def postpone(self, nanoseconds: int) -> None:
        """Move every tick later."""
        if self._clock:
            self._clock.postpone(nanoseconds)

    @property
    def slack(self) -> float:
        """The share of a tick that one may usually take before its command is late."""
        return (
            min(max(self.hold - self._lead - self.latency, 0) / self.length, 1) if self.hold else 1
        )

    @property
    def patience(self) -> int:
        """How long after its stamp a frame is sure to be waited for, with a delay."""
        return self.hold - self._lead - min(self._head_start, _LEAST_HEAD_START)

    @property
    def _head_start(self) -> int:
        delay = self.hold - self._lead
        usual = min(delay // 2, max(delay // 5, _HEAD_START))
        if self.latency >= delay:
            return usual
        return min(usual, max(delay - self.latency - _LATENCY_SPARE, _LEAST_HEAD_START))
