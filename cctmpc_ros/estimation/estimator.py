"""Between the plant and the controller: measurements in, the planned model's state out."""

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cctmpc_ros.arrays import Array
from cctmpc_ros.design.equilibrium import central_equilibrium
from cctmpc_ros.estimation.window_budget import WindowBudget
from cctmpc_ros.limits import MAX_MAGNITUDE
from cctmpc_ros.model.delay import jitter_window
from cctmpc_ros.model.frame_errors import seen_inverse
from cctmpc_ros.model.sensors import Sensors
from cctmpc_ros.model.system import UncertainSystem
from cctmpc_ros.model.tick_parts import ages_at_a_tick

# Why the assumptions do not hold, or are not yet known to hold again.
STARTING = "the first estimate is not yet settled"
UNEXPLAINED = "a measurement did not fit the model"
LOST = "too many measurements were lost"
FROZEN = "a sensor is frozen"
LATE = "a command was off its time"
_OFF_BEAT = "a frame was off its time"
_STEPPED = "the clock has been set"
_RUN_UP = "the last tick had no guarantee, and its command may still be acting"
OVER_RATE = "a command that is on its way breaks a rate limit"
OUTSIDE = "the estimate left the state constraints"
_ROUNDING = 1e-9  # of an input's size
_SEEING: tuple[str, float] = ("", -math.inf)  # no tick is unknown; a tick may be negative


class Reading(NamedTuple):
    """What is known at one tick.

    Attributes:
        estimate: The plant's state.
        state: The planned model's state.
        doubt: Why there can be no guarantee, whatever the plan; empty if there can.
        unexplained: Whether the measurement shows a step that the model forbids.
        frozen: Whether the measurement was ignored, as the repeat of a sensor that has stuck.
    """

    estimate: Array
    state: Array
    doubt: str = ""
    unexplained: bool = False
    frozen: bool = False


class Estimator(ABC):
    """At each tick: `read`, then `command`, then `advance`.

    Attributes:
        expected: The planned model's state at the next tick, or None before the first.
    """

    def __init__(
        self, plant: UncertainSystem, sensors: Sensors | None, model: UncertainSystem, steps: Array
    ) -> None:
        self._plant, self._sensors, self._model, self._steps = plant, sensors, model, steps
        self._designed = plant
        self._memory = (model.state_count - plant.state_count) // plant.input_count
        # What the plant was last told is not known, so a start waits until that cannot be acting.
        self._wait = 0
        if sensors is not None and sensors._tick_delay:
            self._wait = max(
                self._memory, ages_at_a_tick(sensors, plant.sample_time, late=True)[-1]
            )
        self._command = plant.admissible(np.zeros(plant.input_count))
        self._changes: dict[int, Array] = {}
        self._inverse = seen_inverse(plant, sensors)
        self._late_ones = WindowBudget(*(sensors.late[:2] if sensors and sensors.late else (0, 0)))
        self._blind = _SEEING  # a cause, and the last tick that it leaves unknown
        self._frame: Array | None = None
        self._unfit = -math.inf  # the last tick whose measurement no bound covers
        self.expected: Array | None = None

    def check(self, value: ArrayLike | None) -> Array | None:
        """Return a measurement as an array, or raise `StateError`. None is a lost one."""
        if value is None and (self._sensors or self.expected is not None):
            return None
        check = self._sensors.check if self._sensors else self._plant.check_state
        return clamp(check(value))  # type: ignore[arg-type]

    def _use(self, plant: UncertainSystem, model: UncertainSystem) -> None:
        """Go on with the same plant and model under another forecast, or other bounds."""
        self._plant, self._model = plant, model

    def assume_command(self, command: Array) -> None:
        """Take it that the plant has been holding ``command`` before the next start."""
        self._command = command

    def extend(self, state: Array) -> Array:
        """Return the planned model's state for a plant that has been holding the last command."""
        return np.append(state, np.tile(self._command, self._memory))

    def first_guess(self, measurement: Array | None) -> Array:
        """Return the state that fits a first measurement. What that leaves open is at rest."""
        if measurement is not None and (not self._sensors or self._sensors.sees_every_state):
            return self.extend(self._inverse @ measurement)
        rest = self._rest
        if measurement is not None and self._sensors:
            rest = rest + self._inverse @ (measurement - self._sensors.matrix @ rest)
        return self.extend(rest)

    @cached_property
    def _rest(self) -> Array:
        return central_equilibrium(self._designed)[0]

    @property
    def level(self) -> Array | float:
        """What cancels the steady push, on top of a planned input; as far as that is known."""
        return 0.0

    def note_unproven(self, tick: int, command: Array) -> None:
        """Take a command that has no guarantee, before `advance`.

        Its bounds may have forced it past a rate limit. No later plan sees that change, so the
        guarantee waits until it has acted.
        """
        rate, rows = self._plant.input_rate, self._model.mixed_set
        if rate is None or rows is None or not self._wait:
            return
        n, count = self._plant.state_count, len(command)
        on_new, on_last = rows.normals[:, -count:], rows.normals[:, n : n + count]
        is_rate = ~rows.normals[:, :n].any(axis=1) & (on_new == -on_last).all(axis=1)
        excess = on_new @ (command - self._command) - rows.bounds_at(tick)
        broken = excess > _ROUNDING * np.abs(on_new) @ self._plant.input_scale
        if (broken & is_rate & on_new.any(axis=1)).any():
            self._go_blind(OVER_RATE, tick + self._wait)

    def _remember(self, tick: int, command: Array) -> None:
        self._changes[tick], self._command = command - self._command, command
        self._changes.pop(tick - self._memory - 8, None)

    def _note_frame(self, tick: int, frame: Array | None, fault: str, offset: float) -> None:
        """Take what `Controller._note_frame` is told of the measurement of ``tick``."""
        self._frame = frame
        if fault:  # a tick that is off the beat also moves the commands that are on their way
            self._unfit = tick + self._wait * (fault != STARTING)
            self._go_blind(fault, int(self._unfit))

    def _is_unfit(self, tick: int) -> bool:
        return tick <= self._unfit

    def _go_blind(self, cause: str, until: int) -> None:
        self._blind = cause, max(until, self._blind[1])

    def _lose_track(self, tick: int) -> None:
        """Take it that no command that was sent before ``tick`` is known to act on time."""
        if self.expected is not None and self._wait:
            self._go_blind(LOST, tick - 1 + self._wait)

    def note_timing(self, tick: int, seconds: float) -> bool:
        """Take note that the command of ``tick`` left this long after its time.

        Return whether the model allows that. What counts is the time times the change of input,
        so a small change may be later than the jitter.
        """
        sensors, length = self._sensors, self._plant.sample_time
        if sensors is None:
            return seconds <= length
        change, allowance = self._changes.get(tick), sensors.allowance(length)
        if abs(seconds) <= allowance or self._is_within_jitter(seconds, change):
            self._late_ones.skip()
            return True
        # The drive may still add all of the jitter.
        if sensors.late and 0 < seconds <= sensors.late[2] and self._late_ones.take():
            return True
        self._off_time(tick, seconds, change)
        return False

    def _is_within_jitter(self, seconds: float, change: Array | None) -> bool:
        assert self._sensors is not None
        if change is None:
            return False
        jitter = self._sensors.jitter
        shift = seconds + jitter  # the drive may still add all of the jitter
        covered = 0 < jitter < seconds and shift <= jitter_window(self._plant, self._sensors)
        return covered and bool((shift * np.abs(change) <= jitter * self._steps).all())

    def _last_tick_reached(self, tick: int, seconds: float) -> int:
        """Return the last tick before a command that left ``seconds`` late has acted."""
        return (
            tick
            + max(self._memory, self._wait)
            + math.ceil(max(seconds, 0) / self._plant.sample_time)
        )

    @abstractmethod
    def _off_time(self, tick: int, seconds: float, change: Array | None) -> None:
        """Deal with a command that was further off its time than the model allows."""

    @abstractmethod
    def read(self, measurement: Array | None, tick: int) -> Reading:
        """Take in a checked measurement."""

    @abstractmethod
    def command(self, planned: Array, *, holds: bool) -> Array:
        """Return the command that goes with the planned model's input."""

    def planned_input(self, command: Array) -> Array:
        """Return the planned model's input that goes with a command; the inverse of `command`."""
        return command

    @property
    def anchor_point(self) -> Array | None:
        """A state at which the nominal state may restart, so that feedback is zero; or None."""
        return None

    def anchor(self) -> None:  # noqa: B027
        """Restart the nominal state at `anchor_point`."""

    @abstractmethod
    def advance(self, tick: int, planned: Array, command: Array, offsets: Array | None) -> None:
        """Move on a tick. ``offsets`` is the cross-section that holds the next state, if any."""

    @abstractmethod
    def skip(self, tick: int) -> None:
        """Let a tick pass with no measurement, while the plant holds the last command."""

    def restart(self) -> None:
        """Forget the plant's past."""
        self.expected, self._blind, self._unfit = None, _SEEING, -math.inf
        self._changes.clear()


def clamp(values: Array) -> Array:
    """Return ``values`` within the largest size that the package computes with."""
    return np.minimum(np.maximum(values, -MAX_MAGNITUDE), MAX_MAGNITUDE)
