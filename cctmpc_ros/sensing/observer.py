"""The estimator of linear feedback: an observer, and the shadow that the planner plans."""

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.model.system import UncertainSystem
from cctmpc_ros.sensing._held_levels import HeldLevels
from cctmpc_ros.sensing._planned import PlannedMargins
from cctmpc_ros.sensing.delay import input_effect
from cctmpc_ros.sensing.estimator import (
    _UNCOVERED,
    FROZEN,
    LATE,
    LOST,
    OUTSIDE,
    STARTING,
    Estimator,
    Reading,
    clamp,
)
from cctmpc_ros.sensing.freeze import FreezeCheck
from cctmpc_ros.sensing.sensors import Sensors
from cctmpc_ros.sensing.tuning import Gains
from cctmpc_ros.sensing.unknowns import measurement_scale, model_scale
from cctmpc_ros.sensing.watch import ErrorBounds, Watch


class Observer(Estimator):
    """``x̂ = x̂⁻ + L (y - C x̂⁻)`` and ``u = ū + K (x̂ - ξ)``, where ``ξ`` is the shadow.

    The shadow follows the mean model alone, and the margins hold the plant near it. After
    anything that the margins do not allow for, it is put on the estimate unless it is still near.

    Args:
        model: The mean model with its pending inputs, in the plant's own bounds.
        planned: With planned margins, the shadow has their filters and levels after its own
            states and inputs.
    """

    def __init__(
        self,
        plant: UncertainSystem,
        sensors: Sensors | None,
        model: UncertainSystem,
        gains: Gains,
        bounds: ErrorBounds,
        planned: PlannedMargins | None = None,
    ) -> None:
        super().__init__(plant, sensors, model, planned.steps if planned else gains.steps)
        self._margins, self._held = planned, planned and HeldLevels(planned)
        self._filters = np.zeros(len(planned.filters.flow) if planned else 0)
        self._doubt, self._is_proven = STARTING, False
        measuring = sensors or Sensors.of(plant)
        self._gains, self._matrix, self._watch = gains, measuring.matrix, Watch(bounds)
        self._units, self._scale = measurement_scale(plant, measuring), model_scale(plant, model)
        self._restarts, self._first_error = bounds.restarts, None
        if measuring.sees_every_state:
            self._first_error = self._inverse * measuring.noise / plant.state_scale[:, None]
        self._estimate = self._shadow = self._prior = np.zeros(model.state_count)
        # With no sensors block, a state that stands still is taken at its word.
        self._freeze = FreezeCheck(
            self._matrix, bounds.coasting * (self._units if sensors else np.inf)
        )
        self._tick = 0
        self._adrift = True  # whether the gap to the shadow has yet to be checked
        self._blind: tuple[str, int] = "", -1  # a cause, and the last tick with an unknown input
        self._late: tuple[int, float, Array] | None = None  # its tick, seconds and change

    def extend(self, state: Array) -> Array:
        return np.append(super().extend(state), 0 * self._filters)

    def read(self, measurement: Array | None, tick: int) -> Reading:
        n, explained, frozen, self._tick = self._plant.state_count, True, False, tick
        if self.expected is None:
            self._start(measurement, tick)
        else:
            # What a late command did is known, as far as the models agree on it.
            self._adrift |= self._late is not None
            wider = self._held.advance(self._slips(tick)) if self._held else 0.0
            self._estimate = self._prior + self._effect_of_late_command(tick)
            self._shadow, self._filters = np.split(self.expected, [len(self._prior)])
            frozen = self._freeze.is_frozen(measurement, self._estimate)
            if frozen and self._freeze.coasting is not None:
                explained = self._watch.doubt == FROZEN
                self._estimate = self._freeze.coasting
                self._watch.reset(FROZEN)
            elif measurement is None:
                self._watch.lost(wider)
            else:
                innovation = measurement - self._matrix @ self._estimate[:n]
                self._estimate[:n] = clamp(self._estimate[:n] + self._gains.observer @ innovation)
                explained = self._watch.measured(innovation / self._units, wider)
        if tick <= self._blind[1]:
            self._watch.reset(self._blind[0])
        self._doubt = self._watch.doubt or self._uncovered()
        gap = (self._estimate - self._shadow) / self._scale
        if (self._adrift or self._doubt) and not self._restarts.contains(gap):
            self._shadow = self._estimate
        self._adrift = bool(self._doubt)
        doubt = self._doubt or (LATE if self._late else "")
        state = np.append(self._shadow, self._filters)
        return Reading(self._estimate[:n], state, doubt, not explained, frozen)

    def _uncovered(self) -> str:
        """Return why the planned filters may lag the levels that held, or "" if they do not."""
        if not self._held or self._is_proven or self._held.is_covered_by(self._filters):
            return ""
        return self._doubt or _UNCOVERED

    def _slips(self, tick: int) -> Array | None:
        """Return the jitter levels that would cover a late command in the last tick, if any."""
        if not (self._late and self._sensors):
            return None
        (sent, seconds, change), length = self._late, self._plant.sample_time
        due, jitter = self._sensors.delay - (tick - 1 - sent) * length, self._sensors.jitter
        self._is_proven, self._doubt = False, self._doubt or LATE
        if min(due, due + seconds) - jitter >= length:
            return None
        if not jitter or seconds < 0 or due < 0 or due + seconds + jitter > length:
            return np.full(len(change), np.inf)
        return (seconds / jitter + 1) * np.abs(change) / self._plant.input_scale

    def _start(self, measurement: Array | None, tick: int) -> None:
        self._estimate, self._filters = np.split(self.first_guess(measurement), [len(self._prior)])
        self._shadow, self._doubt, self._is_proven = self._estimate, STARTING, False
        if self._held:
            self._held.forget()
        self._watch.start(None if measurement is None else self._first_error)
        self._late = None
        self._freeze.reset()
        self._blind = STARTING, tick + self._wait if self._wait else -1

    def _effect_of_late_command(self, tick: int) -> Array:
        shift, length = np.zeros(len(self._prior)), self._plant.sample_time
        if self._late and self._sensors:
            sent, seconds, change = self._late
            due = self._sensors.delay - (tick - 1 - sent) * length
            effect = input_effect(self._plant, due + seconds) - input_effect(self._plant, due)
            shift[: self._plant.state_count] += effect.mean(axis=0) @ change
            spread = np.abs((effect - effect.mean(axis=0)) @ change).max(axis=0)
            self._watch._disturb(spread / self._plant.state_scale, LATE)
            if max(due, due + seconds) <= length:
                self._late = None
        return shift

    def _off_time(self, tick: int, seconds: float, change: Array | None) -> None:
        assert self._sensors is not None
        length = self._plant.sample_time
        first_felt = tick + (self._sensors.delay + min(seconds, 0)) // length
        known = self._plant.continuous is not None and first_felt >= max(self._changes, default=0)
        if change is not None and known and abs(seconds) <= length and not self._late:
            self._late = tick, seconds, change
        else:
            self._blind = LATE, max(self._last_tick_reached(tick, seconds), *self._changes, 0) + 1

    def command(self, planned: Array, *, holds: bool) -> Array:
        wanted = planned[: len(self._command)]
        wanted = wanted + self._gains.feedback @ (self._estimate - self._shadow)
        if holds and not self._doubt:
            command = self._model.admissible(wanted, self._tick)
        else:
            command = self._model.limit(self._estimate, wanted, self._tick)
        cut = np.abs((command - wanted) / self._plant.input_scale)
        if self._plant.fixed_inputs is not None:
            cut *= np.isnan(self._plant.fixed_inputs)
        self._adrift |= bool(cut.max() > 1e-10)
        return command

    def advance(self, tick: int, planned: Array, command: Array, offsets: Array | None) -> None:
        self._prior = clamp(self._model.predict(self._estimate, command, tick))
        if self._freeze.coasting is not None:
            self._freeze.coasting = clamp(self._model.predict(self._freeze.coasting, command, tick))
        own, levels = np.split(planned, [len(command)])
        if offsets is None:
            shadow = clamp(self._model.predict(self._shadow, own, tick))
            filters = self._filters
            if self._margins:
                filters = self._margins.filters_after(filters, levels)
            self.expected = np.append(shadow, filters)
        else:
            self.expected = np.append(self._scale, np.ones(len(self._filters))) * offsets
        # The models' error is bounded over X only, and with no guarantee the plant may be outside.
        unproven = offsets is None or self._doubt
        differ = len(self._plant.state_matrices) > 1
        if unproven and differ and not self._model.state_set.contains(self._estimate):
            self._watch.reset(self._watch.doubt or OUTSIDE)
            self._adrift = True
        self._is_proven = not (unproven or self._adrift or self._late)
        if self._watch._is_new:
            ends = np.abs(self._plant.state_set.extent - self._estimate[: self._plant.state_count])
            self._watch._widen_prior(ends.max(axis=0) / self._plant.state_scale)
        if self._held:
            if self._watch._is_new:
                self._held.forget()
            point = np.append(self._estimate, command)
            self._held.record(point, self._watch._excess, levels if self._is_proven else None)
        self._remember(tick, command)

    def skip(self, tick: int) -> None:
        if self.expected is not None:
            self.read(None, tick)
            self._watch.reset(LOST)
            self._shadow, self._adrift = self._estimate, True
            self.advance(tick, self._command, self._command, None)
