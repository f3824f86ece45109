"""The outbox: each command is held until its time. Times are in nanoseconds."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from cctmpc_ros.arrays import Array
from cctmpc_ros.control._regime import UNPLANNED
from cctmpc_ros.control.step import Status, Step
from cctmpc_ros.estimation.estimator import _STEPPED
from cctmpc_ros.model.schedule import Schedule
from cctmpc_ros.sensing._motion import MeanMotion
from cctmpc_ros.timing._camera_watch import WINDOW
from cctmpc_ros.timing._inbox import Sample
from cctmpc_ros.timing.drivers import PLANNER


@dataclass(frozen=True, eq=False)
class Tick:
    """A step, with its timing and with all that a replay needs to repeat it.

    Attributes:
        stamp: The time of the tick: that of the frame which started it, if one did.
        latency: Seconds from the state's arrival until the command was known.
        on_time: Whether the command was out within one tick of ``stamp`` or, with sensors, as
            near its time as the model allows.
        schedule_is_new: Whether the schedule has changed since the last tick.
        lateness: Seconds after its time at which the command left.
        ticks_held: How many later ticks had run by then.
        driver: `PLANNER`, or the source of the wanted command that was heeded.
    """

    step: Step
    stamp: int
    sequence: int
    measured: bool
    restarted: bool
    lookahead: int
    latency: float
    on_time: bool
    schedule: Schedule
    revision: int
    schedule_is_new: bool
    lateness: float = 0.0
    ticks_held: int = 0
    _sample: Sample = Sample()  # noqa: RUF009
    driver: str = PLANNER

    @property
    def guaranteed(self) -> bool:
        return self.step.guaranteed and self.on_time

    @property
    def why_not(self) -> str:
        """Why the tick is not guaranteed, if it is not."""
        status = self.step.status
        advised = status is Status.PREDICTED and ": " in self.step.doubt
        advised |= self.step.doubt.startswith(UNPLANNED)
        advised |= self.step.unexplained or self.step.doubt == _STEPPED
        if status is Status.SETTLING or self.step.guaranteed or self.step.frozen or advised:
            return self.step.doubt or "the command was late" * (not self.on_time)
        return str(status)


class Outbox:
    """Publishes commands ``hold`` after their ticks' stamps, and tells ``motion`` of them.

    Args:
        allowance: A command that leaves within this of its time is taken to act on time.

    Attributes:
        lateness: The seconds after their time at which the last commands left.
    """

    def __init__(
        self,
        hold: int,
        allowance: int,
        motion: MeanMotion,
        now: Callable[[], int],
        publish: Callable[[Array, int], None],
    ) -> None:
        self._hold, self.allowance, self._motion = hold, allowance, motion
        self._now, self.publish = now, publish
        self._held: deque[Tick] = deque()
        self.lateness: deque[float] = deque(maxlen=WINDOW)

    @property
    def next_release(self) -> int | None:
        return self._held[0].stamp + self._hold if self._held else None

    def offer(self, command: Array, stamp: int) -> float | None:
        """Publish a new command if its time has come, and return how many seconds late it is."""
        self._motion.send(stamp, command)
        if self._hold and (self._held or stamp + self._hold > self._now()):
            return None
        self.publish(command, stamp)
        return self._left(stamp)

    def keep(self, tick: Tick) -> None:
        """Hold a tick whose command `offer` did not publish."""
        self._held.append(tick)

    def postpone(self, nanoseconds: int) -> None:
        """Move the held commands with a clock that has stepped. They were made for other times."""
        self._held = deque(
            replace(
                each,
                stamp=each.stamp + nanoseconds,
                step=replace(each.step, guaranteed=False, doubt=_STEPPED),
            )
            for each in self._held
        )

    def release(self, *, everything: bool = False) -> Iterator[tuple[Tick, float]]:
        """Publish the held commands whose time has come. Yield each tick, and how late it is."""
        while self._held and (everything or self._held[0].stamp + self._hold <= self._now()):
            tick = self._held.popleft()
            if self._now() - tick.stamp - self._hold <= self._motion.length:
                self.publish(tick.step.command, tick.stamp)
            else:  # it has expired
                self._motion.amend(tick.stamp, None)
            yield tick, self._left(tick.stamp)

    def _left(self, stamp: int) -> float:
        lateness = self._now() - stamp - self._hold
        if abs(lateness) > self.allowance:
            self._motion.amend(stamp, lateness)
        self.lateness.append(lateness / 1e9)
        return lateness / 1e9
