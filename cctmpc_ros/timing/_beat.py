"""When each tick is, and how long it waits for a frame. Times are in nanoseconds."""

import math
from collections import deque

from cctmpc_ros.model._timeline import ON_A_TICK
from cctmpc_ros.model.sensors import Sensors
from cctmpc_ros.timing._camera_watch import beat_tolerance
from cctmpc_ros.timing.tick_clock import TickClock

# The command of a tick with no frame must leave on time too, so it is begun this much earlier. The
# least is for frames that are seen to need nearly all of the delay.
_HEAD_START, _LEAST_HEAD_START = 2_000_000, 1_200_000
_LATENCY_SPARE = 1_000_000
# With no delay, a tick waits for as long as its last frames have taken, and a little longer. One
# that loses the guarantee without its frame also waits out a busy computer.
_LAGS, _FEWEST_LAGS = 9, 3
_LAG_SPARE, _LEAST_WAIT = 0.25, 1000
_BUSY_COMPUTER, _LEAST_GRACE = 250_000_000, 25_000_000
# With no delay, another driver is waited for a tenth of a tick. On short ticks it gets this long,
# up to a quarter of one.
_DRIVER_TAKES = 5_000_000

Due = list[tuple[int, int]]  # ticks, each with its stamp


class Beat:
    """Ticks lie on a grid. With no ``frame_rate``, each tick's own frame moves it there.

    Every tick runs, in order: when a frame lets it, or else at its deadline. Only one whose command
    would come after the next one's time is left out.

    Attributes:
        deadline: When the next tick runs even with no frame, or None while idle.
        latency: How long after their stamps frames usually come.
        driver_needs: How long before its command's time a tick must begin under another driver; 0
            while there is none.
    """

    def __init__(self, seconds: float, sensors: Sensors | None, *, simulated: bool) -> None:
        self._seconds, self.length, self._simulated = seconds, round(1e9 * seconds), simulated
        self.hold = round(1e9 * sensors.hold) if sensors else 0
        self.lead = round(1e9 * sensors._lead) if sensors else 0
        self._on_the_beat = 1e9 * beat_tolerance(sensors, seconds) if sensors else math.inf
        self._clock: TickClock | None = None
        self._anchor = 0, 0  # the last tick that a frame has placed, and its stamp
        self._lags: deque[int] = deque(maxlen=_LAGS)  # from ticks' times until their frames came
        self.deadline: int | None = None
        self.latency = self.driver_needs = 0

    @property
    def is_running(self) -> bool:
        return self._clock is not None

    def start(self, tick: int, stamp: int, latency: int) -> None:
        """Put ``tick`` at ``stamp``, for a first frame that took so long to come."""
        self._clock = TickClock(self._seconds, tick, stamp, follow_drift=True)
        self._anchor, self._lags = (tick, stamp), deque([latency], _LAGS)

    def stop(self) -> None:
        self._clock = self.deadline = None

    def stamp_of(self, tick: int) -> int:
        """Return the time of a tick that no frame places."""
        return self._anchor[1] + round((tick - self._anchor[0]) * 1e9 * self._seconds)

    def _tick_at(self, time: int) -> int:
        """Return the last tick that is not after a time."""
        return self._anchor[0] + math.floor((time + 1 - self._anchor[1]) / (1e9 * self._seconds))

    def due_at_frame(self, stamp: int, tick: int, now: int) -> tuple[Due, int]:
        """Return the ticks from ``tick`` on that a frame lets run, and the last that it serves."""
        assert self._clock is not None
        served = self._tick_at(stamp) if self.lead else self._clock.observe(stamp)
        due = self._due(max(tick, min(self._tick_at(now - self.hold), served)), served)
        if not self.lead and served > self._anchor[0]:
            slip = stamp - self.stamp_of(served)
            self._lags.append(now - stamp + (slip if abs(slip) <= self._on_the_beat else 0))
            self._anchor = served, stamp
            due[-1:] = [self._anchor] if due else []
        return due, served

    def overdue(self, tick: int, now: int) -> tuple[Due, int]:
        """Return the ticks from ``tick`` on that can wait no longer, and the one after those."""
        if self._clock is None or self.deadline is None or now < self.deadline:
            return [], tick
        last = tick + (now - self.deadline) // self.length
        first = max(tick, self._tick_at(now - self.hold - self._usual_lag))
        return self._due(first, last), max(first, last + 1)

    def _due(self, first: int, last: int) -> Due:
        return [(tick, self.stamp_of(tick)) for tick in range(first, last + 1)]

    def wait_for(self, tick: int, *, may_be_lost: bool) -> None:
        """Set the deadline of the next tick, and say whether the model allows it no frame."""
        if self._clock is not None:
            wait = self.hold - self._head_start if self.hold else self._wait(may_be_lost)
            self.deadline = self.stamp_of(tick) + wait

    def last_start(self, stamp: int, now: int, head_start: int) -> int:
        """Return until when the tick at ``stamp``, whose frame has come, may wait for a driver."""
        if self.hold:
            return stamp + self.hold - max(head_start, self._head_start)
        wait = min(max(self.length // 10, _DRIVER_TAKES), self.length // 4)
        wait = self.length // 2 if self._simulated else wait  # that clock moves in large steps
        return min(now + wait, stamp + self.length * 3 // 4 - head_start)

    @property
    def _usual_lag(self) -> int:
        """How long after its time a command leaves when none is held."""
        return 0 if self.hold else max(min(self._lags), 0)

    def _wait(self, may_be_lost: bool) -> int:
        """Return how long after its time a tick waits for its frame, when no command is held."""
        longest = self._usual_lag + max(self.length // 2, _LEAST_GRACE)
        worst = max(*self._lags, 0)
        wait = worst + (worst - min(self._lags)) + round(_LAG_SPARE * worst)
        if may_be_lost:
            return min(wait + _LEAST_WAIT, longest)
        if self._simulated or len(self._lags) < _FEWEST_LAGS:
            return longest
        return min(wait + max(_BUSY_COMPUTER, round(ON_A_TICK * self.length)), longest)

    def postpone(self, nanoseconds: int) -> None:
        """Move every tick later."""
        if self._clock:
            self._clock.postpone(nanoseconds)
            self._anchor = self._anchor[0], self._anchor[1] + nanoseconds
            self.deadline = self.deadline and self.deadline + nanoseconds

    @property
    def slack(self) -> float:
        """The share of a tick that one may usually take before its command is late."""
        return (
            min(max(self.hold - self.lead - self.latency, 0) / self.length, 1) if self.hold else 1
        )

    @property
    def patience(self) -> int:
        """How long after its stamp a frame is sure to be waited for, with a delay."""
        return self.hold - self.lead - min(self._head_start, _LEAST_HEAD_START)

    @property
    def _head_start(self) -> int:
        delay = self.hold - self.lead
        usual = min(delay // 2, max(delay // 5, _HEAD_START, self.driver_needs))
        if self.latency >= delay:
            return usual
        return min(usual, max(delay - self.latency - _LATENCY_SPARE, _LEAST_HEAD_START))
