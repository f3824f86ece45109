"""The inbox: frames in, and one measurement a tick out. Times are in nanoseconds."""

import math
from collections import deque
from typing import NamedTuple

from numpy.typing import ArrayLike

from cctmpc_ros.arrays import Array
from cctmpc_ros.errors import InputError
from cctmpc_ros.estimation.estimator import _OFF_BEAT, STARTING, clamp
from cctmpc_ros.estimation.window_budget import WindowBudget
from cctmpc_ros.model.sensors import _GAP_ROUNDING, Sensors
from cctmpc_ros.model.system import UncertainSystem
from cctmpc_ros.sensing._motion import MeanMotion
from cctmpc_ros.sensing._resampling import Extrapolator, Frame, Interpolator
from cctmpc_ros.timing._camera_watch import BeatCheck

_KEPT = 100  # frames


class StampError(InputError):
    """A state cannot be used because of when it was taken."""

    def __init__(self, cause: str, detail: str) -> None:
        super().__init__(f"{cause}: {detail}")
        self.cause = cause


def check_stamp(stamp: int, now: int, limits: tuple[int, int]) -> None:
    """Raise `StampError` for a stamp past the ``limits`` behind the clock and ahead of it."""
    oldest, latest = limits
    if stamp > now + latest:
        hint = "" if now else "; no /clock has come yet"
        raise StampError("future", f"stamped {(stamp - now) / 1e9:.3f} s ahead of the clock{hint}")
    if stamp < now - oldest:
        raise StampError(
            "stale", f"{(now - stamp) / 1e9:.3f} s old, past the limit of {oldest / 1e9:g} s"
        )


class Sample(NamedTuple):
    """What a tick is given.

    Attributes:
        values: Its measurement, or None if it has none.
        frame: The newest frame behind that.
        fault: Why the proof does not cover it, or "".
    """

    values: Array | None = None
    frame: Frame | None = None
    fault: str = ""

    def offset(self, stamp: int) -> float:
        """Return the seconds by which the frame's stamp is after the tick's, or 0 with no frame."""
        return (self.frame.stamp - stamp) / 1e9 if self.frame else 0.0


class Inbox:
    """Checks frames, keeps the last ones, and knows since when none has been of use.

    Args:
        limits: The most by which a stamp may be behind the clock, and ahead of it.

    Attributes:
        frames: Oldest first.
        heard: When a tick last had a measurement.
    """

    def __init__(
        self,
        plant: UncertainSystem,
        sensors: Sensors | None,
        motion: MeanMotion,
        limits: tuple[int, int],
    ) -> None:
        self._plant, self._sensors, self._limits = plant, sensors, limits
        measuring = sensors or Sensors.of(plant)
        self._between = Interpolator(plant, measuring, motion) if measuring.frame_rate else None
        self._ahead = Extrapolator(plant, measuring, motion)
        self.frames: deque[Frame] = deque(maxlen=_KEPT)
        self.heard = 0
        self.clear()

    def clear(self) -> None:
        """Forget all frames."""
        sensors, tick = self._sensors or Sensors.of(self._plant), self._plant.sample_time
        self.frames.clear()
        self._ahead.forget()
        self._on_beat = BeatCheck(self._sensors, tick)
        self._lost_ticks, self._lost_frames = (
            WindowBudget(*sensors._lost_ticks(tick)),
            WindowBudget(*sensors._lost_frames),
        )
        self._gaps: dict[int, bool] = {}  # by the stamp that ends each, whether it is allowed
        self._used = self._missed = 0  # the newest frame that was used, and that missed its tick
        self._served = -math.inf  # the last tick that had frames of its own

    def check(self, values: ArrayLike, stamp: int, now: int) -> Frame:
        """Return a frame, or raise `StateError` or `StampError`. A stamp of 0 means now."""
        check = self._sensors.check if self._sensors else self._plant.check_state
        values, newest = clamp(check(values)), self.frames[-1].stamp if self.frames else 0
        if not stamp:
            return Frame(values, max(now, newest), now)
        check_stamp(stamp, now, self._limits)
        if self.frames and stamp < newest:
            raise StampError(
                "out of order", f"stamped {(newest - stamp) / 1e9:.3f} s before the last"
            )
        return Frame(values, stamp, now)

    def add(self, frame: Frame) -> bool:
        """Keep a frame, unless it repeats the last one's stamp."""
        if self.frames and frame.stamp == self.frames[-1].stamp:
            return False
        if self._between and self.frames:
            self._gaps[frame.stamp] = self._is_allowed(frame.stamp - self.frames[-1].stamp)
            self._gaps.pop(self.frames[0].stamp, None)
        self.frames.append(frame)
        return True

    @property
    def may_lose_one(self) -> bool:
        """Whether the model allows the next tick to have no measurement."""
        return self._lost_ticks.is_left

    def note_unused(self, tick: int) -> None:
        """Take it that the newest frame could serve no later tick than this one, which has run."""
        if tick > self._served:
            self._missed = self.frames[-1].stamp

    def _is_allowed(self, gap: int) -> bool:
        """Count the frames that are missing in a gap, and tell whether so many may be."""
        sensors = self._sensors
        assert sensors and sensors.frame_rate  # noqa: PT018
        beyond = gap / 1e9 / _GAP_ROUNDING - sensors._lead
        missing = max(math.ceil(beyond * sensors.frame_rate), 0)
        taken = [self._lost_frames.take() for _ in range(min(missing, _KEPT))]
        self._lost_frames.skip()
        return all(taken)

    def sample(self, tick: int, stamp: int, now: int) -> Sample:
        """Return the measurement of the tick at ``stamp``."""
        found = self._between_frames(stamp) if self._between else self._at_frame(tick, stamp)
        if found.frame:
            self._served = tick
            self._lost_ticks.skip()
        elif not self._lost_ticks.take():
            found = self._from_older_frames(stamp)
        if found.frame:
            self._used, self.heard = found.frame.stamp, max(now, stamp)
        return found

    def expect_a_jump(self) -> None:
        """Take the next frame as on the beat, wherever it is."""
        self._on_beat.forget()

    def _at_frame(self, tick: int, stamp: int) -> Sample:
        frame = self.frames[-1]
        if frame.stamp != stamp or self._used == stamp:
            return Sample()
        return Sample(frame.values, frame, "" if self._on_beat.holds(tick, stamp) else _OFF_BEAT)

    def _between_frames(self, stamp: int) -> Sample:
        assert self._between and self._sensors  # noqa: PT018
        before = after = None
        for before in reversed(self.frames):
            if before.stamp == stamp:
                is_known = self._between.knows(before)  # or the next tick would lose the guarantee
                return Sample(before.values, before, "" if is_known else STARTING)
            if before.stamp < stamp:
                break
            after = before
        if not (before and after) or before is after:
            return Sample()
        if after.stamp - stamp > 1e9 * _GAP_ROUNDING * self._sensors._lead:
            return Sample()
        if after.stamp - before.stamp > self._limits[0] + 1e9 * self._sensors._widest_gap:
            return Sample(after.values, after, _OFF_BEAT)
        values, is_known = self._between.at(stamp, before, after)
        fault = "" if is_known else STARTING
        return Sample(clamp(values), after, fault if self._gaps.get(after.stamp) else _OFF_BEAT)

    def _from_older_frames(self, stamp: int) -> Sample:
        frames = [frame for frame in self.frames if frame.stamp <= stamp]
        if not frames or (frames[-1].stamp if self._between else self._missed) <= self._used:
            return Sample()
        return Sample(clamp(self._ahead.at(stamp, frames)), frames[-1], _OFF_BEAT)
