"""From frames at any times to a measurement at a tick. Times are in nanoseconds."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.design.margins.unknowns import measurement_scale
from cctmpc_ros.model.frame_errors import FrameErrors, seen_inverse, state_middle
from cctmpc_ros.model.sensors import Sensors
from cctmpc_ros.model.system import UncertainSystem
from cctmpc_ros.sensing._motion import MeanMotion

_LEAST_DISTURBANCE, _LEAST_NOISE = (
    1e-4,
    1e-6,
)  # as shares of the scales, so that the filter keeps listening
_LONGEST_GAP = 30  # ticks; after a longer one, the filter begins again


class Frame(NamedTuple):
    """A measurement, when it says that it was taken, and when it came."""

    values: Array
    stamp: int
    arrival: int


class Interpolator:
    """Draws a straight line between two frames, and bends it as the model's path bends.

    That path depends on the commands and the first frame alone, and not on the observer, so
    `FrameErrors` bounds the result whatever the observer believes.
    """

    def __init__(self, plant: UncertainSystem, sensors: Sensors, motion: MeanMotion) -> None:
        self._motion, self._matrix = motion, sensors.matrix
        self._middle, self._inverse = state_middle(plant), seen_inverse(plant, sensors)
        self._run_up = FrameErrors.of(plant, sensors).run_up

    def knows(self, frame: Frame) -> bool:
        """Tell whether `at` will know the commands behind a frame that is right on a tick."""
        return frame.stamp - self._run_up * self._motion.length >= self._motion.known_since

    def at(self, stamp: int, before: Frame, after: Frame) -> tuple[Array, bool]:
        """Return the measurement at ``stamp``, and whether all commands behind it are known."""
        motion, c = self._motion, self._matrix
        start = stamp + ((before.stamp - stamp) // motion.length - self._run_up) * motion.length
        first = motion.flow(self._middle, start, before.stamp)
        first = first + self._inverse @ (before.values - c @ first)
        now = motion.flow(first, before.stamp, stamp)
        last = motion.flow(now, stamp, after.stamp)
        share = (stamp - before.stamp) / (after.stamp - before.stamp)
        misses = (1 - share) * (before.values - c @ first) + share * (after.values - c @ last)
        return c @ now + misses, start >= motion.known_since


class Extrapolator:
    """A Kalman filter at the frames' own stamps, for ticks that have only older frames.

    No bound covers it. It keeps a plant under control while its frames come too late.
    """

    def __init__(self, plant: UncertainSystem, sensors: Sensors, motion: MeanMotion) -> None:
        self._plant, self._sensors, self._motion = plant, sensors, motion
        self._stamp: int | None = None
        self._state, self._covariance = np.zeros(0), np.zeros((0, 0))

    def forget(self) -> None:
        self._stamp = None

    @cached_property
    def _noises(self) -> tuple[Array, Array]:
        """The covariances of a tick's push and of a frame's error, in their scales."""
        plant, sensors = self._plant, self._sensors
        disturbances = plant.disturbance.generators / plant.state_scale[:, None]
        noise = sensors.noise / measurement_scale(plant, sensors) + _LEAST_NOISE
        return disturbances @ disturbances.T + _LEAST_DISTURBANCE**2 * np.eye(
            len(disturbances)
        ), np.diag(noise**2)

    def at(self, stamp: int, frames: Sequence[Frame]) -> Array:
        """Return the measurement that these frames predict for ``stamp``. None is newer."""
        oldest = frames[-1].stamp - _LONGEST_GAP * self._motion.length
        if self._stamp is not None and not oldest <= self._stamp <= stamp:
            self._stamp = None
        with np.errstate(all="ignore"):
            for frame in frames:
                if frame.stamp > (oldest if self._stamp is None else self._stamp):
                    self._take(frame)
            assert self._stamp is not None
            found = self._sensors.matrix @ self._motion.flow(self._state, self._stamp, stamp)
        if np.isfinite(found).all():
            return found
        self.forget()
        return frames[-1].values

    def _take(self, frame: Frame) -> None:
        plant, motion, (disturbances, noise) = self._plant, self._motion, self._noises
        scale, units = plant.state_scale, measurement_scale(plant, self._sensors)
        state, covariance = state_middle(plant), np.eye(len(scale))
        if self._stamp is not None:
            state = motion.flow(self._state, self._stamp, frame.stamp)
            flow = motion.transition(self._stamp, frame.stamp) * scale / scale[:, None]
            ticks = (frame.stamp - self._stamp) / motion.length
            covariance = flow @ self._covariance @ flow.T + ticks * disturbances
        c = self._sensors.matrix * scale / units[:, None]
        gain = np.nan_to_num(covariance) @ c.T
        gain = gain @ np.linalg.pinv(np.nan_to_num(c @ gain + noise), hermitian=True)
        kept = np.eye(len(scale)) - gain @ c
        self._state = state + scale * (
            gain @ ((frame.values - self._sensors.matrix @ state) / units)
        )
        self._covariance = kept @ covariance @ kept.T + gain @ noise @ gain.T
        self._stamp = frame.stamp
