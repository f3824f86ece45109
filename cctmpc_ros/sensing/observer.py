"""The estimator of linear feedback: an observer, and the nominal state that the planner plans."""

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.model.system import UncertainSystem
from cctmpc_ros.sensing._frame_errors import FrameErrors
from cctmpc_ros.sensing._held_levels import Motion
from cctmpc_ros.sensing._late_command import LateCommand
from cctmpc_ros.sensing._limiting import limit_ahead
from cctmpc_ros.sensing._nominal import NominalState
from cctmpc_ros.sensing._planned import PlannedMargins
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
    """``x̂ = x̂⁻ + L (y - C x̂⁻)`` and ``u = ū + K (x̂ - ξ)``, where ``ξ`` is the nominal state.

    A `Watch` tells whether the estimate's error is within what the margins allow for, and the
    `NominalState` whether its own gap to the estimate is.

    Args:
        model: The mean model with its pending inputs, in the plant's own bounds.
        planned: With planned margins, the nominal state has their filters and levels after its own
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
        measuring = sensors or Sensors.of(plant)
        self._gains, self._matrix, self._watch = gains, measuring.matrix, Watch(bounds)
        self._units, self._first_error = measurement_scale(plant, measuring), None
        if measuring.sees_every_state:
            noise = FrameErrors.of(plant, measuring).noise(measuring)
            self._first_error = self._inverse * noise / plant.state_scale[:, None]
        self._nominal = NominalState(model, model_scale(plant, model), bounds.restarts, planned)
        self._estimate = self._prior = np.zeros(model.state_count)
        # With no sensors block, a state that stands still is taken at its word.
        self._freeze = FreezeCheck(
            self._matrix, bounds.coasting * (self._units if sensors else np.inf)
        )
        self._tick, self._doubt = 0, STARTING
        self._late: LateCommand | None = None
        # Planned margins let feedback take much of a rate, so a rough estimate can ask for more.
        self._spare: Array | None = None
        if planned and model.mixed_set:
            self._spare = planned.bounds.resting[-len(model.mixed_set.bounds) :] / 2

    def _use(self, plant: UncertainSystem, model: UncertainSystem) -> None:
        super()._use(plant, model)
        self._nominal.model = model
        if self._spare is not None and model.mixed_set:
            rows = len(model.mixed_set.bounds)
            self._spare = self._spare if rows == len(self._spare) else np.zeros(rows)

    def extend(self, state: Array) -> Array:
        return np.append(super().extend(state), 0 * self._nominal.filters)

    def read(self, measurement: Array | None, tick: int) -> Reading:
        explained, frozen, self._tick = True, False, tick
        if self.expected is None:
            self._start(measurement, tick)
        else:
            self._nominal.put(self.expected)
            explained, frozen = self._correct(measurement, tick, self._predict(tick))
        if tick <= self._blind[1]:
            self._watch.reset(self._blind[0])
        covered = self._nominal.is_proven or (self._nominal.is_covered and self._watch._has_shed)
        uncovered = "" if covered else self._doubt or _UNCOVERED
        self._doubt, self._frame = self._watch.doubt or uncovered, None
        self._nominal.keep_near(self._estimate, is_unproven=bool(self._doubt))
        doubt = self._doubt or (LATE if self._late else "")
        estimate = self._estimate[: self._plant.state_count]
        return Reading(estimate, self._nominal.state, doubt, not explained, frozen)

    def _start(self, measurement: Array | None, tick: int) -> None:
        self._nominal.put(self.first_guess(measurement))
        self._nominal.loosen()
        self._estimate, self._doubt, self._late = self._nominal.point, STARTING, None
        if self._nominal.held:
            self._nominal.held.forget()
        self._watch.start(None if measurement is None else self._first_error)
        self._freeze.reset()
        self._blind = (STARTING, tick + self._wait) if self._wait else self._blind

    def _predict(self, tick: int) -> Motion:
        """Put the estimate on its prediction. Return what the motion adds to its error."""
        self._estimate, late, held = self._prior.copy(), self._late, self._nominal.held
        if late:  # what it did is known, as far as the models agree on it
            shift, spread = late.effect(tick)
            self._estimate[: len(shift)] += shift
            self._watch._disturb(spread / self._plant.state_scale, LATE)
            self._nominal.loosen()
            self._doubt, self._late = self._doubt or LATE, None if late.is_over(tick) else late
        slips = late.slips(tick) if late else None
        return held.advance(self._nominal.filters, slips) if held else Motion()

    def _correct(self, measurement: Array | None, tick: int, motion: Motion) -> tuple[bool, bool]:
        """Return whether the model explains the measurement, and whether it is frozen."""
        n, watch = self._plant.state_count, self._watch
        frozen = self._freeze.is_frozen(measurement, self._estimate, self._frame)
        if frozen and self._freeze.coasting is not None:
            explained, self._estimate = watch.doubt == FROZEN, self._freeze.coasting
            watch.reset(FROZEN)
            return explained, True
        watch._add(motion.louder, motion.pushes)
        if measurement is None:
            watch.lost(motion.wider)
            return True, frozen
        innovation = measurement - self._matrix @ self._estimate[:n]
        self._estimate[:n] = clamp(self._estimate[:n] + self._gains.observer @ innovation)
        return self._is_unfit(tick) or watch.measured(
            innovation / self._units, motion.wider
        ), frozen

    def _off_time(self, tick: int, seconds: float, change: Array | None) -> None:
        assert self._sensors is not None
        length = self._plant.sample_time
        first_felt = tick + (self._sensors._tick_delay + min(seconds, 0)) // length
        known = self._plant.continuous is not None and first_felt >= max(
            self._changes, default=tick
        )
        if change is not None and known and abs(seconds) <= length and not self._late:
            self._late = LateCommand(self._plant, self._sensors, tick, seconds, change)
        else:
            self._go_blind(LATE, max([self._last_tick_reached(tick, seconds), *self._changes]) + 1)

    def command(self, planned: Array, *, holds: bool) -> Array:
        wanted = planned[: len(self._command)]
        wanted = wanted + self._gains.feedback @ (self._estimate - self._nominal.point)
        if holds and not self._doubt:
            command = self._model.admissible(wanted, self._tick)
        elif self._spare is None:
            command = self._model.limit(self._estimate, wanted, self._tick)
        else:
            model, tick = self._model, self._tick
            command = limit_ahead(model, self._estimate, wanted, tick, self._memory, self._spare)
        cut = np.abs((command - wanted) / self._plant.input_scale)
        if self._plant.fixed_inputs is not None:
            cut *= np.isnan(self._plant.fixed_inputs)
        if cut.max() > 1e-10:
            self._nominal.loosen()
        return command

    def advance(self, tick: int, planned: Array, command: Array, offsets: Array | None) -> None:
        plant, watch, nominal = self._plant, self._watch, self._nominal
        self._prior = clamp(self._model.predict(self._estimate, command, tick))
        if self._freeze.coasting is not None:
            self._freeze.coasting = clamp(self._model.predict(self._freeze.coasting, command, tick))
        self.expected = nominal.following(planned, tick, offsets)
        # The errors of models and frames are bounded over X only, and with no guarantee the plant
        # may be outside.
        unproven = offsets is None or self._doubt
        needs_x = len(plant.state_matrices) > 1 or (self._sensors and self._sensors.frame_rate)
        if unproven and needs_x and not self._model.state_set.contains(self._estimate):
            watch.reset(watch.doubt or OUTSIDE)
            nominal.loosen()
        if watch._is_new:
            ends = np.abs(plant.state_set.extent - self._estimate[: plant.state_count])
            watch._widen_prior(ends.max(axis=0) / plant.state_scale)
            if nominal.held:
                nominal.held.forget()
        levels = None if unproven or self._late else planned[len(command) :]
        nominal.end_tick(np.append(self._estimate, command), watch._excess, levels)
        self._remember(tick, command)

    def skip(self, tick: int) -> None:
        if self.expected is not None:
            self.read(None, tick)
            self._watch.reset(LOST)
            self._nominal.point = self._estimate
            self._nominal.loosen()
            self.advance(tick, self._command, self._command, None)
