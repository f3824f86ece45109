"""Whether frames and commands keep the times that a scenario gives, and what to set if not."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.model.sensors import Sensors
from cctmpc_ros.sensing._resampling import Frame

DRIFT = 0.002  # the share by which two clocks may differ and still keep step
_REMEMBERED, _HABIT = 25, 3  # so many of the last frames off the beat put all in doubt
_FEWEST_FRAMES = 8
WINDOW = 50  # of the counts that are advised
_SPARE = 1.1  # on an advised time


def beat_tolerance(sensors: Sensors, tick: float) -> float:
    """Return the seconds by which a frame that starts a tick may be off the beat."""
    return min(sensors.allowance(tick), 0.2 * tick) / 2


class BeatCheck:
    """Tests that the frames which start ticks are a tick apart. With no sensors, all are."""

    def __init__(self, sensors: Sensors | None, tick: float) -> None:
        self._tick, self._tolerance = tick, beat_tolerance(sensors, tick) if sensors else math.inf
        self._slips: deque[float] = deque(maxlen=_REMEMBERED)
        self._last: tuple[int, int] | None = None

    def forget(self) -> None:
        self._last = None

    def holds(self, tick: int, stamp: int) -> bool:
        """Take the next tick that a frame starts."""
        last, self._last = self._last, (tick, stamp)
        if last is None or self._tolerance == math.inf:
            return True
        self._slips.append((stamp - last[1]) / 1e9 - (tick - last[0]) * self._tick)
        small = [slip for slip in self._slips if abs(slip) <= self._tolerance]
        return (
            abs(self._slips[-1]) <= self._tolerance
            and len(self._slips) - len(small) < _HABIT
            and abs(sum(small)) <= self._tolerance + DRIFT * self._tick * len(small)
        )


@dataclass(frozen=True, eq=False)
class Cadence:
    """The steady camera that best explains some stamps. Times are in seconds.

    Attributes:
        scatter: Half the range of the stamps about that camera's own times.
        numbers: Which of its frames each stamp is. Those between were lost.
    """

    spacing: float
    scatter: float
    numbers: Array

    @classmethod
    def of(cls, stamps: Array) -> "Cadence":
        gaps = np.diff(stamps)
        usual = np.median(gaps)
        usual = gaps[gaps < 1.5 * usual].mean()
        numbers = np.append(0, np.cumsum(np.maximum(np.round(gaps / usual - 0.15), 1)))
        spacing, start = np.polyfit(numbers, stamps - stamps[0], 1)
        misses = stamps - stamps[0] - start - spacing * numbers
        if np.ptp(misses) > usual:  # it keeps no long beat, so its gaps alone count
            misses = gaps - spacing * np.diff(numbers)
            return cls(spacing, float(np.abs(misses).max()) / 2, numbers)
        return cls(spacing, float(np.ptp(misses)) / 2, numbers)

    def most_lost(self, window: int) -> int:
        """Return the most frames that were lost in any so many."""
        lost = np.setdiff1d(np.arange(min(self.numbers[-1], 1e6)), self.numbers)
        return int((np.searchsorted(lost, lost + window) - np.arange(len(lost))).max(initial=0))


def rounded(value: float, way: int, digits: int = 2) -> float:
    """Return a positive number with so many digits, rounded up for a ``way`` of 1, or else down."""
    unit = 10.0 ** (math.floor(math.log10(value)) + 1 - digits)
    return float(f"{way * math.ceil(way * value / unit - 1e-9) * unit:.{digits}g}")


def _time(seconds: float) -> str:
    return f"{1e3 * seconds:.3g} ms" if seconds < 1 else f"{seconds:.4g} s"


def camera_advice(frames: Sequence[Frame], sensors: Sensors, tick: float, patience: float) -> str:
    """Return what was measured that the scenario does not allow, and the keys to set; or "".

    ``patience`` is how many seconds after its stamp a frame may come.
    """
    stamps = np.array([frame.stamp - frames[0].stamp for frame in frames]) / 1e9
    lags, found = np.array([frame.arrival - frame.stamp for frame in frames]) / 1e9, []
    allowed, window = sensors._lost_frames
    if sensors.delay and np.count_nonzero(lags[-WINDOW:] > patience) > max(allowed, 1):
        longest = np.sort(lags[-WINDOW:])[-1 - allowed]
        delay = rounded(1.25 * longest + sensors.drive_delay, 1)
        found.append(
            f"frames arrive {_time(longest)} after their stamps; set sensors.delay: {delay:g}"
        )
    if len(frames) < _FEWEST_FRAMES:
        return "; ".join(found)
    cadence = Cadence.of(stamps)
    blur = 4 * cadence.scatter / stamps[-1]  # the share by which the spacing may be wrong
    per_tick = tick / cadence.spacing
    if sensors.frame_rate:
        is_off = cadence.spacing * sensors.frame_rate > 1.001 + blur
        is_loose = cadence.scatter > sensors.stamp_error and (
            (np.diff(stamps)[np.diff(cadence.numbers) == 1] > 1.001 * sensors._lead).any()
        )
    else:
        is_off = abs(per_tick - max(round(per_tick), 1)) > (DRIFT + blur) * per_tick
        is_loose = cadence.scatter > beat_tolerance(sensors, tick) / 2
    if is_off:
        rate = rounded((1 - max(blur / 2, DRIFT / 2)) / cadence.spacing, -1, 3) if blur < 1 else 0
        found.append(
            f"frames come every {_time(cadence.spacing)}; set sensors.frame_rate: {rate:g}"
        )
    if is_loose:
        error = rounded(_SPARE * cadence.scatter, 1)
        found.append(
            f"stamps are off by {_time(cadence.scatter)}; set sensors.stamp_error: {error:g}"
        )
    if (lost := cadence.most_lost(window := min(window or WINDOW, 2 * WINDOW))) > allowed:
        keys = f"{{at_most: {lost}, in: {window}}}"
        advice = f"set sensors.lost: {keys}" if lost < window // 2 else "check the camera"
        found.append(f"{lost} of {window} frames were lost; {advice}")
    return "; ".join(found)


def command_advice(lateness: Sequence[float], sensors: Sensors, tick: float) -> str:
    """Return the same for the seconds by which the last commands left late."""
    late = [seconds for seconds in lateness if seconds > sensors.allowance(tick)]
    if not late:
        return ""
    found = f"{len(late)} of {WINDOW} commands left up to {_time(max(late))} late"
    if (by := rounded(_SPARE * max(late), 1)) + 2 * sensors.jitter > tick:
        return f"{found}; give the node a real-time priority, or a less busy computer"
    return f"{found}; set sensors.late: {{at_most: {len(late)}, in: {WINDOW}, by: {by:g}}}"
