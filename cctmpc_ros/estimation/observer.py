"""The estimator under fixed margins: an observer, and the nominal state that the planner plans."""

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.design.gains.tuning import Gains
from cctmpc_ros.design.margins.unknowns import measurement_scale, model_scale
from cctmpc_ros.estimation.estimator import (
    FROZEN,
    LATE,
    LOST,
    OUTSIDE,
    STARTING,
    Estimator,
    Reading,
    clamp,
)
from cctmpc_ros.estimation.freeze import FreezeCheck
from cctmpc_ros.estimation.late_command import LateCommand
from cctmpc_ros.estimation.watch import ErrorBounds, Watch
from cctmpc_ros.model.frame_errors import FrameErrors
from cctmpc_ros.model.sensors import Sensors
from cctmpc_ros.model.system import UncertainSystem


class Observer(Estimator):
    """``x̂ = x̂⁻ + L (y - C x̂⁻)`` and ``u = ū + K (x̂ - ξ)``, where ``ξ`` is the nominal state.

    A `Watch` tells whether the estimate's error is within what the margins allow for. After
    anything that they do not allow for, ``ξ`` is put on the estimate unless it is still near.

    Args:
        model: The mean model with its pending inputs, in the plant's own bounds.
    """

    def __init__(
        self,
        plant: UncertainSystem,
        sensors: Sensors | None,
        model: UncertainSystem,
        gains: Gains,
        bounds: ErrorBounds,
    ) -> None:
        super().__init__(plant, sensors, model, gains.steps)
        measuring = sensors or Sensors.of(plant)
        self._gains, self._matrix, self._watch = gains, measuring.matrix, Watch(bounds)
        self._units, self._first_error = measurement_scale(plant, measuring), None
        if measuring.sees_every_state:
            noise = FrameErrors.of(plant, measuring).noise(measuring)
            self._first_error = self._inverse * noise / plant.state_scale[:, None]
        self._scale, self._restarts = model_scale(plant, model), bounds.restarts
        self._estimate = self._prior = self._nominal = np.zeros(model.state_count)
        self._is_near = False  # whether the margins are known to cover the gap between the two
        # With no sensors block, a state that stands still is taken at its word.
        self._freeze = FreezeCheck(
            self._matrix, bounds.coasting * (self._units if sensors else np.inf)
        )
        self._tick, self._doubt = 0, STARTING
        self._late: LateCommand | None = None

    def read(self, measurement: Array | None, tick: int) -> Reading:
        explained, frozen, self._tick = True, False, tick
        if self.expected is None:
            self._start(measurement, tick)
        else:
            self._nominal = self.expected
            self._predict(tick)
            explained, frozen = self._correct(measurement, tick)
        if tick <= self._blind[1]:
            self._watch.reset(self._blind[0])
        self._doubt, self._frame = self._watch.doubt, None
        gap = (self._estimate - self._nominal) / self._scale
        if (self._doubt or not self._is_near) and not self._restarts.contains(gap):
            self._nominal = self._estimate
        self._is_near = not self._doubt
        doubt = self._doubt or (LATE if self._late else "")
        estimate = self._estimate[: self._plant.state_count]
        return Reading(estimate, self._nominal.copy(), doubt, not explained, frozen)

    def _start(self, measurement: Array | None, tick: int) -> None:
        self._estimate = self._nominal = self.first_guess(measurement)
        self._is_near, self._doubt, self._late = False, STARTING, None
        self._watch.start(None if measurement is None else self._first_error)
        self._freeze.reset()
        self._blind = (STARTING, tick + self._wait) if self._wait else self._blind

    def _predict(self, tick: int) -> None:
        self._estimate, late = self._prior.copy(), self._late
        if late:  # what it did is known, as far as the models agree on it
            shift, spread = late.effect(tick)
            self._estimate[: len(shift)] += shift
            self._watch._disturb(spread / self._plant.state_scale, LATE)
            self._is_near, self._late = False, None if late.is_over(tick) else late

    def _correct(self, measurement: Array | None, tick: int) -> tuple[bool, bool]:
        """Return whether the model explains the measurement, and whether it is frozen."""
        n, watch = self._plant.state_count, self._watch
        frozen = self._freeze.is_frozen(measurement, self._estimate, self._frame)
        if frozen and self._freeze.coasting is not None:
            explained, self._estimate = watch.doubt == FROZEN, self._freeze.coasting
            watch.reset(FROZEN)
            return explained, True
        if measurement is None:
            watch.lost()
            return True, frozen
        innovation = measurement - self._matrix @ self._estimate[:n]
        self._estimate[:n] = clamp(self._estimate[:n] + self._gains.observer @ innovation)
        return self._is_unfit(tick) or watch.measured(innovation / self._units), frozen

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
        wanted = planned + self._gains.feedback @ (self._estimate - self._nominal)
        if holds and not self._doubt:
            command = self._model.admissible(wanted, self._tick)
        else:
            command = self._model.limit(self._estimate, wanted, self._tick)
        cut = np.abs((command - wanted) / self._plant.input_scale)
        cut *= self._plant._free_inputs
        if cut.max() > 1e-10:
            self._is_near = False
        return command

    def planned_input(self, command: Array) -> Array:
        return command - self._gains.feedback @ (self._estimate - self._nominal)

    @property
    def anchor_point(self) -> Array:
        """The estimate. The margins cover a start from there at any tick."""
        return self._estimate.copy()

    def anchor(self) -> None:
        self._nominal = self._estimate

    def advance(self, tick: int, planned: Array, command: Array, offsets: Array | None) -> None:
        plant, watch = self._plant, self._watch
        self._prior = clamp(self._model.predict(self._estimate, command, tick))
        if self._freeze.coasting is not None:
            self._freeze.coasting = clamp(self._model.predict(self._freeze.coasting, command, tick))
        if offsets is None:
            self.expected = clamp(self._model.predict(self._nominal, planned, tick))
        else:
            self.expected = self._scale * offsets
        # The errors of models and frames are bounded over X only, and with no guarantee the plant
        # may be outside.
        unproven = offsets is None or self._doubt
        needs_x = len(plant.state_matrices) > 1 or (self._sensors and self._sensors.frame_rate)
        if unproven and needs_x and not self._model.state_set.contains(self._estimate):
            watch.reset(watch.doubt or OUTSIDE)
            self._is_near = False
        if watch._is_new:
            ends = np.abs(plant.state_set.extent - self._estimate[: plant.state_count])
            watch._widen_prior(ends.max(axis=0) / plant.state_scale)
        self._remember(tick, command)

    def skip(self, tick: int) -> None:
        if self.expected is not None:
            self.read(None, tick)
            self._watch.reset(LOST)
            self._nominal = self._estimate
            self._is_near = False
            self.advance(tick, self._command, self._command, None)
