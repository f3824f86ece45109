"""The estimator under the guard: the driver's filter, and the error set that the proof needs."""

import math
from collections.abc import Callable

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.design.margins.fixed import COASTING
from cctmpc_ros.design.margins.unknowns import measurement_scale
from cctmpc_ros.design.margins.unseen import unseen_modes
from cctmpc_ros.estimation.error_set import ErrorSet
from cctmpc_ros.estimation.estimator import (
    FROZEN,
    LATE,
    LOST,
    OUTSIDE,
    STARTING,
    UNEXPLAINED,
    Estimator,
    Reading,
    clamp,
)
from cctmpc_ros.estimation.freeze import FreezeCheck
from cctmpc_ros.estimation.gap_check import GapCheck
from cctmpc_ros.estimation.kalman import KalmanFilter
from cctmpc_ros.estimation.late_command import LateCommand
from cctmpc_ros.estimation.servos import Servos
from cctmpc_ros.estimation.steady_watch import SteadyWatch
from cctmpc_ros.estimation.window_budget import WindowBudget
from cctmpc_ros.guard.escapes import Belief, Escapes
from cctmpc_ros.guard.guard import Situation
from cctmpc_ros.guard.setup import GuardSetup
from cctmpc_ros.model.delay import _late_window, jitter_window, steepest_response
from cctmpc_ros.model.sensors import Sensors
from cctmpc_ros.model.system import UncertainSystem

_UNBOUNDED = 1e3  # typical sizes from its first guess, within which any other state must start
_PAST_X = 1 + 1e-6  # a start's set is a little wider than X, so X alone never proves a bound
_FIRST_DOUBT = 0.3  # of its typical size, by which the driver's first guess of a state may be off
_GENTLY = 0.15  # the share of the driver's own gain
_LIKELY = 0.3  # of the bound on the estimate's error, which the error seldom passes
_FAR = 0.1  # of a state's typical size: a plan that is further from the estimate is made anew
_ADRIFT, _MOST_CUTS = 0.3, 8  # so is one that stays this far off, while so many commands are cut
_NO_ESCAPE = "no escape keeps every bound from here"


class GuardedObserver(Estimator):
    """The planner plans a nominal state ``ξ``, and the driver holds the plant near that.

    ``ξ`` is put on the estimate at a start, under another driver, and when the guarantee returns
    after a bump. So it is when the driver's commands keep being cut far from the plan, since
    feedback that runs into a rate limit can swing for ever. The guarantee rests not on ``ξ``, but
    on an `ErrorSet` and on the guard.

    Args:
        model: The mean model with its pending inputs, in the plant's own bounds.

    Attributes:
        first_state: The first guess at the last start, in the model's scales.
        widen: `Guard.widen`, once there is a guard.
    """

    def __init__(
        self,
        plant: UncertainSystem,
        sensors: Sensors | None,
        model: UncertainSystem,
        setup: GuardSetup,
    ) -> None:
        unknown, measuring = setup.escapes.unknown, sensors or Sensors.of(plant)
        covered = unknown.rules.floors[unknown.jitter_levels] if measuring.jitter else 0.0
        super().__init__(plant, sensors, model, covered * plant.input_scale)
        self._unknown, self._driver, n = unknown, setup.driver, plant.state_count
        self._setup = setup
        self._scale, self._units = setup.escapes.scale, measurement_scale(plant, measuring)
        self._errors, self._steady = ErrorSet(unknown), SteadyWatch(plant, setup.push)
        self._filter = KalmanFilter(
            unknown.constant.a[:n, :n], setup.driver.steady, unknown.constant.c
        )
        self._servos = Servos(plant, self._filter, setup.escapes.horizon)
        self._on_sent = np.hstack([unknown.constant.a[:n, n:], unknown.constant.b[:n]])
        self._needs_x = len(plant.state_matrices) > 1 or bool(measuring.frame_rate)
        self._prior = _prior(plant, measuring, needs_x=self._needs_x)
        self._freeze = FreezeCheck(
            unknown.constant.c, np.full((COASTING, len(self._units)), np.inf)
        )
        self._losses = WindowBudget(unknown.constant.burst, unknown.constant.spacing)
        self._gaps = GapCheck(measuring, plant.sample_time)
        self._changes_sent = np.zeros((unknown.remembered, len(unknown.late_levels)))
        self._off_their_time: list[LateCommand] = []
        self._pending = self._nominal = self.first_state = np.zeros(0)
        self._step: tuple[Array, Array] | None = None  # what was sent, and what that adds
        self._next_errors: ErrorSet | None = None  # if the last command proves to be on time
        self._tick, self._cause, self._is_bounded, self._is_unbroken = 0, STARTING, False, False
        self.widen: Callable[[Array], bool] = lambda _: False
        self._raised_until = -math.inf  # the last tick whose levels a late command has raised
        self._measurement: Array | None = None
        self._has_returned = False  # whether the last tick was the first with an escape again
        self._asked_from_afar: Array | None = None  # by a driver that is far off its plan
        self._cuts = 0

    def _note_frame(self, tick: int, frame: Array | None, fault: str, offset: float) -> None:
        super()._note_frame(tick, frame, fault, offset)
        if fault or self.expected is None:  # the ticks may have been laid on the clock anew
            self._gaps.forget()
        if frame is not None:
            self._gaps.note(tick, offset)

    def read(self, measurement: Array | None, tick: int) -> Reading:
        self._tick, self._is_unbroken = tick, self.expected is not None
        self._measurement = None if measurement is None else measurement / self._units
        if self.expected is None:
            self._start(measurement, tick)
        else:
            self._nominal = self.expected
        doubt, frozen = self._take_late_commands(tick), self._is_frozen()
        unexplained = frozen and self._cause != FROZEN
        if frozen:
            self._lose_bound(FROZEN)
        elif tick <= self._blind[1]:
            self._lose_bound(self._blind[0])
        if self._measurement is None or frozen:
            doubt = doubt if frozen or self._losses.take() else LOST
        else:
            self._losses.skip()
            unexplained = not self._correct(self._measurement, tick)
        self._frame, estimate = None, self.estimate
        doubt = doubt if self._is_bounded else self._cause
        if self._is_bounded:
            doubt = self._steady.excess(self._errors, self._filter) or doubt
        self._is_unbroken &= not doubt
        gap = np.abs(estimate - self._nominal) / self._scale[: len(estimate)]
        if (self._has_returned and gap.max() > _FAR) or self._cuts >= _MOST_CUTS:
            self.follow_the_plant()
        state = estimate[: self._plant.state_count]
        return Reading(state, self._nominal.copy(), doubt, unexplained, frozen)

    def _start(self, measurement: Array | None, tick: int) -> None:
        n, entries = self._driver.steady.shape
        self._nominal = self.first_guess(measurement)
        self._pending, self.first_state = (
            self._nominal[n:],
            self._nominal / self._scale[: len(self._nominal)],
        )
        self._filter.mean = np.append(self._nominal[:n] / self._scale[:n], np.zeros(entries))
        self._filter.covariance = np.diag(np.append(np.full(n, _FIRST_DOUBT**2), np.ones(entries)))
        self._servos.state = self._filter.mean[:n].copy()
        self._off_their_time, self._has_returned, self._step = [], False, None
        self._raised_until, self._cuts = -math.inf, 0
        self._changes_sent = 0 * self._changes_sent
        self._freeze.reset()
        self._lose_bound(STARTING)
        self._blind = (STARTING, tick + self._wait - 1) if self._wait else self._blind

    def _lose_bound(self, cause: str) -> None:
        self._cause, self._is_bounded, self._is_unbroken = cause, False, False
        self._losses = WindowBudget(self._unknown.constant.burst, self._unknown.constant.spacing)

    def _take_late_commands(self, tick: int) -> str:
        """Move the error set on to this tick. Return `LATE` if a command has broken the proof."""
        late, breach = self._off_their_time, None
        for each in late:
            assert self._sensors is not None
            slip = min(abs(each.seconds) + _late_window(self._sensors), self._plant.sample_time)
            effect = slip * self._steepest @ np.abs(each.change) / self._plant.state_scale
            breach = effect + (0 if breach is None else breach)
            moved = each.effect(tick)[0] / self._plant.state_scale
            self._filter.mean[: len(moved)] += moved
            self._servos.state += moved
        self._off_their_time = [each for each in late if not each.is_over(tick)]
        ready, self._next_errors = self._next_errors, None
        if self._is_bounded and self._step:
            is_ready = ready and not late and ready.floors is self._errors.floors
            self._errors = ready if ready and is_ready else self._predicted(*self._step, breach)
        if tick > self._raised_until:
            self._errors.floors = self._unknown.rules.floors
        return LATE if late else ""

    def _predicted(self, sent: Array, known: Array, breach: Array | None = None) -> ErrorSet:
        errors = self._errors.copy()
        errors.predict(errors.signals(sent), known, self._changes_sent, breach)
        return errors

    def _is_frozen(self) -> bool:
        bounds = self._errors.coasting_bounds if self._is_bounded and self._sensors else None
        prior = np.append(
            self._errors.center if bounds else self._filter.mean[: self._errors.size],
            self._filter.mean,
        )
        measured = self._measurement
        misfits = bounds is not None and measured is not None and self._errors.misfits(measured)
        frozen = self._freeze.is_frozen(measured, prior, self._frame, bounds, misfits)
        if frozen and self._freeze.coasting is not None:
            self._filter.mean = self._freeze.coasting[self._errors.size :].copy()
        return frozen

    def _correct(self, measurement: Array, tick: int) -> bool:
        """Take in a measurement. Return whether the model explains it."""
        innovation = measurement - self._filter.c @ self._filter.mean
        narrow = self._frame is not None and self._gaps.is_narrow
        explained = not self._is_bounded or self._errors.correct(measurement, narrow_gap=narrow)
        if not explained:
            self._lose_bound(UNEXPLAINED)
            self._expect_a_bump(innovation)
        self._filter.correct(innovation, self._driver.noise)
        if not self._is_bounded and tick > self._blind[1]:
            self._bound_anew(measurement)
        return explained

    def _expect_a_bump(self, innovation: Array) -> None:
        """Let the driver's filter believe a jump, or a knock, as large as this innovation.

        A knock acts where a steady push does, late in the last tick or early.
        """
        n, steady = self._plant.state_count, self._driver.steady
        a, c = self._filter.a[:n, :n], self._filter.c[:, :n]
        for ways in (steady, a @ steady, np.linalg.pinv(c)):
            bumps = ways * (np.linalg.pinv(c @ ways, 1e-6) @ innovation)
            self._filter.covariance[:n, :n] += bumps @ bumps.T

    def _bound_anew(self, measurement: Array) -> None:
        """Begin the error set from what is assumed at a start."""
        n, (middle, radius) = self._plant.state_count, self._prior
        center, entries = (
            np.where(np.isnan(middle), self._filter.mean[:n], middle),
            self._errors.size - n,
        )
        self._errors.reset(
            np.append(center, np.zeros(entries)), np.append(radius, np.ones(entries))
        )
        self._is_bounded = self._errors.correct(measurement)
        self._cause = self._cause if self._is_bounded else OUTSIDE

    @property
    def may_begin(self) -> bool:
        """Whether all that the guarantee still needs is an escape."""
        return self._is_bounded and not self._steady.is_past

    @property
    def _steepest(self) -> Array:
        return steepest_response(self._designed)

    @property
    def estimate(self) -> Array:
        """The driver's, with the commands that are on their way, in the plant's own units."""
        n = self._plant.state_count
        return np.append(self._filter.mean[:n] * self._scale[:n], self._pending)

    @property
    def _cancelling(self) -> Array:
        """By how much the driver moves its plan against the steady push."""
        return self._driver.cancelling @ self._filter.mean[self._plant.state_count :]

    @property
    def level(self) -> Array:
        return (self._cancelling * self._scale)[len(self._nominal) :]

    def _is_within_jitter(self, seconds: float, change: Array | None) -> bool:
        """A late command is a jitter of a larger change, so the guard may prove it as one."""
        if super()._is_within_jitter(seconds, change):
            return True
        sensors, levels, floors = (
            self._sensors,
            self._unknown.jitter_levels,
            self._errors.floors.copy(),
        )
        if change is None or sensors is None or change is not self._changes.get(self._tick):
            return False  # a later tick has run
        shift = seconds + sensors.jitter
        if not (0 < sensors.jitter < seconds and shift <= jitter_window(self._plant, sensors)):
            return False
        needed = shift / sensors.jitter * np.abs(change) / self._plant.input_scale
        floors[levels] = np.maximum(floors[levels], needed)
        if (needed > self._unknown.rules.ceilings[levels]).any() or not self.widen(floors):
            return False
        self._errors.floors, self._raised_until = floors, self._tick + self._memory
        return True

    def _off_time(self, tick: int, seconds: float, change: Array | None) -> None:
        assert self._sensors is not None
        length = self._plant.sample_time
        first_felt = tick + (self._sensors._tick_delay + min(seconds, 0)) // length
        is_ahead = first_felt >= max(self._changes, default=tick)
        if (
            change is not None
            and self._plant.continuous
            and is_ahead
            and abs(seconds) <= length / 2
        ):
            self._off_their_time.append(
                LateCommand(self._plant, self._sensors, tick, seconds, change)
            )
        else:
            self._go_blind(LATE, max([self._last_tick_reached(tick, seconds), *self._changes]) + 1)

    def command(self, planned: Array, *, holds: bool) -> Array:
        return self.command_toward(planned, 0.0, 1.0)

    def command_toward(
        self, planned: Array, home: Array | float, share: float, *, gently: bool = False
    ) -> Array:
        """Return the driver's command, for its plan shrunk to a share about the point ``home``.

        An escape's gain does most of it ``gently``, since a busy drive blurs the steady push.
        """
        size, gain = len(self._nominal), self._driver.feedback
        if gently:
            gain = _GENTLY * gain + (1 - _GENTLY) * self._setup.escapes.feedback
        point = home + share * (np.append(self._nominal, planned) / self._scale - home)
        point += self._cancelling
        gap = self.estimate / self._scale[:size] - point[:size]
        wanted = (point[size:] + gain @ gap) * self._scale[size:]
        self._asked_from_afar = wanted if share == 1 and np.abs(gap).max() > _ADRIFT else None
        return self._model.admissible(wanted, self._tick)

    def planned_input(self, command: Array) -> Array:
        return command - self.level

    def follow_the_plant(self) -> Array:
        """Put ``ξ`` on the estimate, less what cancels the steady push, and return it."""
        estimate = self.estimate
        self._nominal = estimate - (self._cancelling * self._scale)[: len(estimate)]
        self._cuts, self._asked_from_afar = 0, None
        return self._nominal.copy()

    def situation(self, command: Array, plan: Callable[[], Array | None]) -> Situation:
        """Return what the guard needs to know of this tick, after `read`."""
        n, errors = self._plant.state_count, self._errors
        pending = self._pending / self._scale[n : len(self._nominal)]
        mean, declared = self._filter.mean, slice(n, errors.size)
        likely = self._setup.resting._replace(
            state=np.append(self._servos.put_into(mean[:n]), pending),
            push=mean[declared],
            changes=self._changes_sent,
        )
        proven = None
        if self._is_bounded:
            center, generators = errors.narrowed()
            state = np.append(center[:n], pending)
            proven = Belief(
                state, center[n:], generators, errors.levels, likely.changes, errors.floors
            )
        return Situation(
            self._tick,
            command,
            proven,
            likely,
            self._measurement,
            self._is_unbroken,
            plan,
            self._driver.coupling,
        )

    def spares(self, escapes: Escapes) -> list[Array | float]:
        """Return each direction's margin for a command that has no escape.

        The second is for a plant that is about to break a bound. Only a mixed row, such as a
        servo's rate, then keeps some.
        """
        setup = self._setup
        if escapes.tables is not setup.escapes.tables:
            return [0.0]
        on_state, on_commands = np.split(escapes.plant.directions, [self._plant.state_count])
        shares = _LIKELY * (on_state.any(axis=0) & on_commands.any(axis=0))
        return [setup.spare - setup.unspared, shares * setup.spare - setup.unspared]

    def note_escape(self, *, holds: bool) -> str:
        """Take whether this tick's command has an escape. If not, return why not."""
        self._has_returned = holds and bool(self._cause)
        if holds:
            self._cause = ""
        return "" if holds else self._cause or _NO_ESCAPE

    def advance(self, tick: int, planned: Array, command: Array, offsets: Array | None) -> None:
        n, size, model = self._plant.state_count, len(self._nominal), self._model
        sent = np.append(self._pending, command) / self._scale[n:]
        known = self._on_sent @ sent + model.offset(tick)[:n] / self._scale[:n]
        if self._asked_from_afar is None or self._cause:
            self._cuts = 0
        else:
            self._cuts += not np.allclose(command, self._asked_from_afar)
        if len(self._changes_sent):
            change = np.abs(command - self._command) / self._scale[size:]
            self._changes_sent = np.vstack([change, self._changes_sent[:-1]])
        # The errors of models and frames are bounded over X only.
        if self._cause and self._needs_x and not model.state_set.contains(self.estimate):
            self._lose_bound(self._cause)
        self._step = sent, known
        # This is done now, so that the next command need not wait for it.
        self._next_errors = self._predicted(sent, known) if self._is_bounded else None
        self._filter.predict(known, self._driver.pushes)
        self._servos.advance(known)
        if self._blind[0] == STARTING and tick <= self._blind[1]:
            # The commands from before a start are a guess. What they do is no steady push.
            guessed = _FIRST_DOUBT * self._on_sent[:, : size - n]
            self._filter.covariance[:n, :n] += guessed @ guessed.T
        if (coasting := self._freeze.coasting) is not None:
            proven, likely = np.split(coasting, [self._errors.size])
            self._freeze.coasting = np.append(
                self._errors.following(proven, known), self._filter.following(likely, known)
            )
        self._pending = np.append(command, self._pending)[: size - n]
        if offsets is None:
            self.expected = clamp(model.predict(self._nominal, planned, tick))
        else:
            self.expected = self._scale[:size] * offsets
        self._remember(tick, command)

    def skip(self, tick: int) -> None:
        if self.expected is not None:
            self.read(None, tick)
            self._lose_bound(LOST)
            self._nominal = self.estimate
            self.advance(tick, self._command, self._command, None)


def _prior(plant: UncertainSystem, sensors: Sensors, *, needs_x: bool) -> tuple[Array, Array]:
    """Return the middle and the radius of each state at a start. NaN stands for the first guess.

    Only the states that the guarantee assumes to be within their bounds get those.
    """
    lower, upper = plant.state_set.extent / plant.state_scale
    unseen = np.abs(unseen_modes(plant, sensors)[1]).max(axis=1, initial=0) > 1e-6
    assumed = np.isfinite(upper - lower) & (unseen | needs_x)
    lower, upper = np.where(assumed, [lower, upper], math.nan)
    return (upper + lower) / 2, np.where(assumed, _PAST_X * (upper - lower) / 2, _UNBOUNDED)
