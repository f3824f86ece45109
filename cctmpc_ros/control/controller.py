"""The controller: one measurement in, one checked command out."""

import logging
import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cctmpc_ros.arrays import Array, as_matrix, as_number, as_vector
from cctmpc_ros.control._agenda import Agenda
from cctmpc_ros.control._probation import Probation
from cctmpc_ros.control._regime import Regimes
from cctmpc_ros.control._rocking import OPEN_LOOP, rocking
from cctmpc_ros.control._sent import SentBalance
from cctmpc_ros.control.first_input import best_input
from cctmpc_ros.control.guarding import Guarding, guarded_step
from cctmpc_ros.control.guidance import Guidance
from cctmpc_ros.control.learning import Learner
from cctmpc_ros.control.modes import Idle, Mode, Move, Recovering, Stopping, Tracking
from cctmpc_ros.control.plan_queue import Delivery, PlanQueue
from cctmpc_ros.control.planner import Answer, Request
from cctmpc_ros.control.recovery import Course
from cctmpc_ros.control.right_of_way import RightOfWay
from cctmpc_ros.control.specification import Specification
from cctmpc_ros.control.step import Status, Step
from cctmpc_ros.control.tube_guarding import TubeGuarding
from cctmpc_ros.control.wanted import answering, unrounded
from cctmpc_ros.control.worker import InlineWorker, Worker
from cctmpc_ros.design.region import explain_start
from cctmpc_ros.estimation.estimator import _RUN_UP, UNEXPLAINED, Reading, clamp
from cctmpc_ros.guard.observer import GuardedObserver
from cctmpc_ros.model._conditions import FORECAST, Change, Conditions, bound_rows
from cctmpc_ros.model.checks import check_vector
from cctmpc_ros.model.schedule import Schedule, Signals

_LOG = logging.getLogger(__name__)
_SHARES = (1.0, 1.0, 0.3, 0.0)
PAPER_WARNING = (
    "terminal: paper is not recursively feasible; with gamma > 0 no step is reported as guaranteed"
)


class Controller:
    """Tube MPC in periodic operation. Call `step` once a tick.

    Attributes:
        system: The plant, as the user wrote it.
        tick: The number of the next step.
        lookahead: How many ticks ahead plans start. It may be changed between steps.
        overlap: Whether the next plan is asked for as soon as the last has come, and not only once
            that is due. It keeps a worker in another process busy.
        revision: Counts the schedules that have been set, from 1.
    """

    def __init__(
        self, specification: Specification, schedule: Schedule, worker: Worker | None = None
    ) -> None:
        self.specification, self.system = specification, specification.front.plant
        self.tick, self.lookahead = 0, specification.settings.lookahead or 0
        self.revision, self._learner = 0, Learner(specification)
        self._schedule, self._regimes = Schedule.blank(0, 0), Regimes(specification)
        self._agenda, self._sent = Agenda(specification, self._regimes), SentBalance()
        self._probation = Probation()
        self.set_schedule(schedule)
        self._sound = specification.problem(schedule.period).is_recursively_feasible
        if specification.settings.terminal == "paper":
            warnings.warn(PAPER_WARNING, stacklevel=2)
        self._queue = PlanQueue(worker or InlineWorker(specification, schedule.period, schedule))
        self._estimator = specification.front.estimator()
        self._guarding = None
        if isinstance(self._estimator, GuardedObserver):
            self._guarding = Guarding(self._estimator, self._regimes, self._sent)
        self._tube_guarding = TubeGuarding(
            self._estimator, self._regimes, self._sent, inline=worker is None
        )
        self._right_of_way = RightOfWay(self._regimes)
        self._mode: Mode = Idle()
        self._last_planned: Answer | None = None
        self._input, self._age = specification.home[1], math.ceil(specification._delay)
        self._was_held = False  # whether a plan held at the last tick, with nothing in doubt
        self._recovered = 0  # ticks in a row of recovery
        self._foretold = 0  # the tick for which a plan was asked, while all goes as predicted
        self._refusals = 0  # answers in a row that found no plan
        self._inline, self.overlap = worker is None, False
        self._input_is_free = self.system.input_rate is not None  # until a command is known

    @property
    def schedule(self) -> Schedule:
        """The reference, prices and weights that were last set."""
        return self._schedule

    def set_reference(self, samples: ArrayLike, period: int | None = None) -> None:
        """Follow a new reference: one row a tick, and row 0 applies at the next step.

        The period becomes the number of rows, unless there is only one or ``period`` (in ticks)
        asks for resampling. Signals that are not replaced are stretched to a new period.
        """
        self._set(
            "reference", as_matrix(samples, "reference", None, self.system.output_count), period
        )

    def set_prices(self, prices: ArrayLike, period: int | None = None) -> None:
        """Use new input prices, given as for `set_reference`."""
        self._set("prices", as_matrix(prices, "prices", None, self.system.input_count), period)

    def set_weights(self, weights: ArrayLike, period: int | None = None) -> None:
        """Use new periodic factors on the tracking terms, given as for `set_reference`."""
        self._set("weights", as_vector(weights, "weights"), period)

    def set_forecast(self, rows: ArrayLike) -> None:
        """Use a new forecast of the known inputs: one row a tick, and row 0 at the next step.

        A single row holds from then on. No step is guaranteed until a plan for it is certified.
        """
        self._change(Change.of({FORECAST: rows}, self.system._stated.widths))

    def set_bounds(
        self,
        state: Mapping[str, Any] | None = None,
        input: Mapping[str, Any] | None = None,
        output: Mapping[str, Any] | None = None,
    ) -> None:
        """Ask for a new ``lower`` or ``upper``, each given as for `set_forecast`.

        None among the values is the scenario's own bound. The old bounds hold until a plan for the
        new ones is certified, and `Step.pending_bounds` says what is in the way.
        """
        given = bound_rows({"state": state, "input": input, "output": output})
        self._change(Change.of(given, self.system._stated.widths))

    def _change(self, change: Change, start: float | None = None) -> None:
        """Take a forecast, bounds or both, whose row 0 is at a position or at the next step."""
        self._agenda.change(change, start, self.tick, self._schedule.period)

    def _foreseen(self) -> str:
        """Return which bound the forecast or the wanted bounds will be found to break, or ""."""
        state = self._estimator.expected
        start = None if state is None else self.specification.template.facets @ state
        return self._regimes.foreseen(self.tick, self._schedule.period, start)

    def _set(self, signal: str, rows: Array, period: int | None) -> None:
        if period is None and len(rows) > 1:
            period = len(rows)
        self.set_schedule(Signals(**{signal: rows}, period=period).apply(self._schedule, self.tick))

    def set_schedule(self, schedule: Schedule) -> None:
        """Replace all periodic signals at once. If this raises, the old ones stay."""
        self._regimes.check_period(schedule.period, own_only=True)
        self.specification.objective.check(schedule)
        self._agenda.fit(self.tick, schedule.period)
        old = self._schedule.reference
        if old.shape != schedule.reference.shape or not np.allclose(
            old, schedule.reference, 1e-9, 0
        ):
            self._learner.forget(schedule.period, self.tick)
        self._schedule = schedule
        self.revision += 1

    def restart(self, tick: int | None = None) -> None:
        """Forget the plan and the plant's past, as after a jump in time, and go on at ``tick``."""
        if isinstance(self._mode, Stopping) and self.tick > self._mode.course.end:
            self.set_last_input(self.rest_input())  # which a plant gets once it has stopped
        self.tick = self.tick if tick is None else tick
        self._mode, self._was_held, self._probation = Idle(), False, Probation()
        self._last_planned = None
        self._estimator.restart()
        if self._guarding:
            self._guarding.restart()
        self._learner.restart(self.tick)
        self._queue.abandon()

    def set_last_input(self, command: ArrayLike) -> None:
        """Say what the plant is holding before the first step, so that `input_rate` binds that."""
        self._input = as_vector(command, "the last input", self.system.input_count)
        self._estimator.assume_command(self._input)
        self._sent.take(self._regimes.in_force, self._input)
        self._input_is_free = False

    def prepare(self, state: ArrayLike) -> Answer:
        """Plan for the first step now, so that it need not wait if the plant is at ``state``."""
        start = clamp(self.system.check_state(state))
        self._free_first_command(start)
        answer = self._plan_now(self.planned_state(start))
        self._mode = Tracking(answer.plan, answer) if answer.plan else Idle()
        return answer

    def planned_state(self, state: Array) -> Array:
        """Return the planned model's state for a plant that has been holding the last command."""
        return self._estimator.extend(state)

    def skip(self, ticks: int) -> None:
        """Let ticks pass that got no step, while the plant held the last command."""
        count = int(as_number(ticks, "ticks", 0))
        self._use_regime()
        for tick in range(self.tick, self.tick + min(count, 100)):
            self._estimator.skip(tick)
        if count:  # if the clock has only jumped, earlier commands are still on their way
            self._estimator._lose_track(self.tick + count)
        self.tick, self._was_held = self.tick + count, self._was_held and not count

    def note_timing(self, tick: int, seconds: float) -> bool:
        """Say that the command of ``tick`` left ``seconds`` after its time, before the next step.

        Return whether the model allows that. If not, later steps lose the guarantee until it
        holds again.
        """
        return self._estimator.note_timing(tick, as_number(seconds, "seconds"))

    def _note_frame(self, frame: Array | None, fault: str, offset: float) -> None:
        """Say which frame is behind the next step's measurement, and why no proof covers that.

        That frame's stamp is ``offset`` seconds after the tick's.
        """
        self._estimator._note_frame(self.tick, frame, fault, offset)

    def step(
        self,
        state: ArrayLike | None,
        *,
        stop: bool = False,
        on_command: Callable[[Array], None] | None = None,
        wanted: ArrayLike | None = None,
    ) -> Step:
        """Run one tick.

        Args:
            state: The state now or, with sensors, the measurement. None says that it is lost.
            stop: Bring the plant to rest instead of following the reference.
            on_command: Called with the command as soon as it is known, before any planning for
                later ticks.
            wanted: Another driver's command, in place of the planner's. It is sent as it is if it
                has an escape, and else the nearest command that has one is.

        Raises:
            StateError: The state or ``wanted`` has the wrong size, or is not finite. Nothing has
                changed.
        """
        # Read.
        measurement, first = self._estimator.check(state), self._estimator.expected is None
        wanted = None if wanted is None else self.check_wanted(wanted)
        self._agenda.keep_up(self.tick, self._schedule.period)
        regimes, conditions = self._regimes, self._regimes.conditions
        regimes.begin_tick()
        self._sent.begin_tick(regimes.in_force, self.tick + self._age)
        self._use_regime()
        if uncovered := regimes.in_force.uncovered:
            self._estimator._go_blind(uncovered, self.tick)
        if self._input_is_free:
            self._free_first_command(self._estimator.first_guess(measurement))
            self._input_is_free = False
        expected = self._estimator.expected
        reading = self._estimator.read(measurement, self.tick)
        self._foretold *= expected is not None and np.array_equal(expected, reading.state)
        doubt = self._probation.after(reading, is_recovering=isinstance(self._mode, Recovering))
        reading = reading._replace(doubt=uncovered or reading.doubt or doubt)

        if self.specification.settings.open_loop:
            return answering(self._rock(measurement, reading, on_command, stop=stop), wanted)

        # Decide.
        self._tube_guarding.is_needed |= wanted is not None and not self._guarding
        proposed = None if stop or self._right_of_way.is_the_planners else wanted
        delivery = self._receive(reading.state, first=first and not reading.doubt, stop=stop)
        move = self._move(reading.state, delivery, stop=stop, driven=proposed is not None)
        if isinstance(move.mode, Tracking) and not move.mode.is_escape:
            self._last_planned = move.mode.answer
        if self._guarding:
            verdict, move, reading = self._guarding.decide(
                self.tick, move, reading, self._use_regime, proposed
            )
            command, holds = verdict.command, verdict.escape is not None
        else:
            if proposed is not None:
                move, start = self._tube_guarding.decide(
                    self.tick, move, reading.state, proposed, self._schedule.period
                )
                reading = reading._replace(state=start)
            if move.holds and isinstance(move.mode, Tracking):
                regimes.hold(move.mode.answer._key)
                self._use_regime()
            verdict, holds = None, move.holds and self._sound
            command = self._estimator.command(move.input, holds=move.holds)
        whole = regimes.in_force.plant._completed(reading.estimate, command, self.tick + self._age)
        if proposed is not None:
            whole = unrounded(whole, proposed, self._sent.steered(regimes.in_force), self.tick)
        self._sent.note(regimes.in_force, self.tick + self._age)

        was_held, self._was_held = self._was_held, move.holds and not (reading.doubt or stop)
        if self._was_held and not was_held and self.specification.front._binds_a_tick_ahead:
            reading = reading._replace(doubt=_RUN_UP)

        # Write.
        if on_command:
            on_command(whole)
        step = self._report(measurement, reading, delivery, move, whole, conditions, stop=stop)
        if verdict:
            step = guarded_step(step, verdict, reading.doubt, holds=holds and not stop)
        step = answering(step, wanted, driven=proposed is not None)
        if first and self._inline and step.answer and step.reason:
            _LOG.warning("the start is outside the feasible region: %s", step.reason)

        # Get ready for later ticks.
        self._mode, self._input = move.mode, move.input
        self._recovered = (self._recovered + 1) * (isinstance(move.mode, Recovering) and not stop)
        landing = step.plan.offsets_at(self.tick + 1) if step.plan and move.holds else None
        if not step.guaranteed:
            self._estimator.note_unproven(self.tick, command)
        self._estimator.advance(self.tick, move.input, command, landing)
        self._learner.observe(step)
        self._right_of_way.note_tick(
            None if proposed is None else whole - proposed,
            is_proven=step.guaranteed or not (self._sound or reading.doubt),
            is_strained=bool(self._guarding and self._guarding.is_strained),
        )
        if stop:
            self._mode = self._stopping(self.tick + 1)
        elif self.lookahead:
            self._look_ahead(reading.state, holds=move.holds and not self._is_escaping)
        self.tick += 1
        return step

    def check_wanted(self, wanted: ArrayLike) -> Array:
        """Return another driver's command as an array, or raise `StateError`."""
        return check_vector(wanted, "wanted", self.system.input_names)

    def _rock(
        self,
        measurement: Array | None,
        reading: Reading,
        on_command: Callable[[Array], None] | None,
        *,
        stop: bool,
    ) -> Step:
        """Run a tick in open loop. No estimate is trusted, so a stop is the rest input."""
        rounds, regime = self._rocking, self._regimes.in_force
        command = self._admissible(
            reading.estimate, rounds[0 if stop else self.tick % len(rounds)], self.tick
        )
        if on_command:
            on_command(command)
        mode: Mode = (
            Stopping(Course(self.tick, reading.state[None], rounds[:1])) if stop else Idle()
        )
        move, reading = Move(mode, command, Status.SETTLING), reading._replace(doubt=OPEN_LOOP)
        step = self._report(
            measurement, reading, Delivery(), move, command, self._regimes.conditions, stop=stop
        )
        self._estimator.advance(self.tick, command, command, None)
        self._sent.note(regime, self.tick + self._age)
        self.tick += 1
        return step

    @cached_property
    def _rocking(self) -> Array:
        state, command = self.specification.home
        rest = state[: self.system.state_count], command
        return rocking(self.system, rest, self.specification.settings.open_loop)

    def stop_inputs(self) -> Array:
        """Return the inputs that bring the plant to rest with no further state, one row a tick."""
        if self._estimator.expected is None or self.specification.settings.open_loop:
            return self.rest_input()[None]
        course = self._stopping(self.tick).course
        ticks = range(self.tick, max(self.tick, course.end) + 1)
        return np.array([self._admissible(*course.at(tick), tick) for tick in ticks])

    def rest_input(self) -> Array:
        """Return the input that holds the plant still once it has stopped."""
        if self._estimator.expected is None or self.specification.settings.open_loop:
            return self._admissible(*self.specification.home, self.tick)
        course = self._stopping(self.tick).course
        return self._admissible(*course.at(course.end), self.tick)

    def _admissible(self, state: Array, command: Array, tick: int) -> Array:
        feedback = self._regimes.in_force.specification.front
        command = feedback.steered.admissible(command + self._level, tick)
        return feedback.plant._completed(
            state[: self.system.state_count], command, tick + self._age
        )

    @property
    def _level(self) -> Array | float:
        """What cancels the steady push. In open loop, no estimate is trusted."""
        is_known = (
            self._estimator.expected is not None and not self.specification.settings.open_loop
        )
        return self._estimator.level if is_known else 0.0

    @property
    def _guidance(self) -> Guidance:
        return self._sent.guidance(self._regimes.in_force)

    def _use_regime(self) -> None:
        regime = self._regimes.in_force
        self._estimator._use(regime.plant, self._sent.steered(regime))

    def _follow(self, answer: Answer | None, state: Array) -> tuple[Array, bool]:
        """Return a plan's input, and whether it holds under conditions that are still current."""
        plan, regime = answer.plan if answer else None, answer and self._regimes.of(answer._key)
        guidance = self._sent.guidance(regime or self._regimes.in_force)
        command, holds = guidance.follow(plan, self.tick, state)
        if regime and not holds and regime is self._regimes.wanted:
            command = self._guidance.follow(plan, self.tick, state)[0]
        return command, holds and bool(regime)

    def _free_first_command(self, state: Array) -> None:
        """Where a rate limit has no last input to bind, assume the one that suits best."""
        if not self._input_is_free:
            return
        state = state[: self.system.state_count]
        if self._follow(self._running, self._estimator.extend(state))[1]:
            return

        def cost(command: Array) -> float:
            self._estimator.assume_command(command)
            return self._plan_now(self._estimator.extend(state)).cost

        self._mode = Idle()
        self._estimator.assume_command(best_input(self.system, self.specification.home[1], cost))

    def _receive(self, state: Array, *, first: bool, stop: bool) -> Delivery:
        """Return the planner's answer for this tick. Wait for one only if none was asked ahead."""
        delivery = self._queue.poll(self.tick, early=self.overlap)
        regimes, queue = self._regimes, self._queue
        if delivery.answer:
            self._note(delivery.answer)
            self._refusals = (self._refusals + 1) * (delivery.answer.outcome == "infeasible")
        if self._running and regimes.of(self._running._key):  # so plans for old bounds are no help
            queue.waiting = {k: each for k, each in queue.waiting.items() if regimes.of(each._key)}
            if delivery.due and not regimes.of(delivery.due._key):
                delivery = delivery._replace(due=None)
        if stop:
            return delivery._replace(due=None)
        waits = (regimes.is_new and self._inline) or (
            first and not self._follow(self._running, state)[1]
        )
        if self.lookahead and not waits:
            return delivery
        self._note(answer := self._plan_now(state))
        return Delivery(answer, answer, delivery.late)

    def _note(self, answer: Answer) -> None:
        self._regimes.note(answer)
        self._tube_guarding.note(answer)
        self._right_of_way.note_answer(answer)

    def _move(self, state: Array, delivery: Delivery, *, stop: bool, driven: bool) -> Move:
        """Return this tick's mode and input: the first of the moves below that applies."""
        guidance, tick, mode = self._guidance, self.tick, self._mode
        answer, is_blocked = delivery.due, self._regimes.is_blocked

        # Any mode to Tracking: a new plan holds the state, or none does and feedback reaches it.
        if answer and answer.plan:
            command, holds = self._follow(answer, state)
            if holds or (
                not (is_blocked or (self._sound and self._follow(self._running, state)[1]))
                and guidance.can_rejoin(answer.plan, tick, state)
            ):
                status = Status.OPTIMAL if holds else Status.OUTSIDE_TUBE
                return Move(Tracking(answer.plan, answer), command, status, holds)

        # Under planned margins, another driver needs no course of recovery.
        if driven and self._guarding and isinstance(mode, Tracking):
            return Move(mode, self._input, Status.FOLLOWING)

        # Tracking goes on: the running plan holds the state, or feedback reaches it.
        if isinstance(mode, Tracking):
            if delivery.late or answer:
                mode = replace(mode, overdue=True)
            if (self._sound or not mode.overdue) and not is_blocked:
                command, holds = self._follow(mode.answer, state)
                if holds:
                    status = Status.FOLLOWING if mode.plan.tick < tick else Status.OPTIMAL
                    return Move(mode, command, Status.FALLBACK if mode.overdue else status, True)
                # With a lookahead, a failed solve was for a predicted state, not for this one.
                if (self.lookahead or not answer) and guidance.can_rejoin(mode.plan, tick, state):
                    return Move(mode, command, Status.OUTSIDE_TUBE)

        # Recovering or Stopping goes on, or else Recovering begins.
        if not isinstance(mode, Recovering | Stopping) or not (self.lookahead or stop):
            mode = Recovering(guidance.recover(tick, state, self._recovered))
        elif not stop:
            mode = Recovering(mode.course)
        return Move(mode, guidance.track(mode.course, tick, state), Status.RECOVERY)

    def _stopping(self, tick: int) -> Stopping:
        """Return the stop that is under way, or one that begins at ``tick``."""
        if isinstance(self._mode, Stopping):
            return self._mode
        assert self._estimator.expected is not None
        return Stopping(self._guidance.stop(tick, self._estimator.expected, self._input))

    def _report(
        self,
        measurement: Array | None,
        reading: Reading,
        delivery: Delivery,
        move: Move,
        command: Array,
        conditions: tuple[Conditions, Conditions],
        *,
        stop: bool,
    ) -> Step:
        mode, status = move.mode, move.status
        if stop:
            at_rest = isinstance(mode, Stopping) and self.tick >= mode.course.end
            status = Status.STOPPED if at_rest else Status.STOPPING
        elif reading.doubt and (measurement is None or reading.frozen):
            status = Status.PREDICTED
        elif reading.doubt and status is not Status.RECOVERY:
            is_exact = self.specification.front.sensors is None and reading.doubt == UNEXPLAINED
            status = status if is_exact and not move.holds else Status.SETTLING
        adopted, regimes = mode.answer if isinstance(mode, Tracking) else Answer(""), self._regimes
        return Step(
            tick=self.tick,
            state=reading.estimate,
            command=command,
            status=status,
            guaranteed=move.holds and self._sound and not (reading.doubt or stop),
            cost=adopted.cost,
            plan=adopted.plan,
            revision=adopted.revision,
            answer=delivery.answer,
            late=delivery.late,
            reference=self._schedule.reference[self.tick % self._schedule.period],
            unexplained=reading.unexplained,
            doubt=regimes.forecast_problem(self.tick) * (not stop) or reading.doubt,
            measurement=measurement,
            frozen=reading.frozen,
            explain=partial(self._explain, regimes.in_force.specification, reading.state, self.tick)
            if status is Status.RECOVERY
            else None,
            correction=adopted.correction,
            lessons=adopted.lessons,
            pending_bounds=regimes.bounds_problem(self.tick),
            _plant=regimes.in_force.plant,
            _conditions=conditions,
        )

    def _explain(self, specification: Specification, state: Array, tick: int) -> str:
        problem = specification.problem(self._schedule.period)
        return explain_start(problem, state, tick)

    def _look_ahead(self, state: Array, *, holds: bool) -> None:
        """Start the work for later ticks. The command is already out."""
        guidance, mode, expected = self._guidance, self._mode, self._estimator.expected
        assert expected is not None
        following, due = self.tick + 1, self.tick + self.lookahead
        # A new course would miss the point that a plan is being made for.
        may_turn = following >= self._foretold
        if isinstance(mode, Recovering) and may_turn and guidance.is_stale(mode.course, following):
            self._mode = mode = Recovering(guidance.recover(following, expected, self._recovered))
        if self._queue.busy or isinstance(mode, Idle):
            return
        if self._queue.waiting:
            newest = self._queue._newest or self._running
            if holds and newest and newest.plan and due > max(self._queue.waiting):
                self._queue.submit(self._request(due, newest.plan.offsets_at(due), newest))
            return
        if self._guarding and self._refusals % 2 and isinstance(mode, Tracking):
            # The planner found no plan from the driver's state. So every other request starts on
            # the running plan, or a driver that is stuck off it would never get a new reference.
            bound = mode.plan.offsets_at(due)
        elif self.lookahead == 1:
            bound = guidance.successor_bound(state, self._input, self.tick)
        elif holds and isinstance(mode, Tracking):
            bound = mode.plan.offsets_at(due)
        else:
            # A resting tube that nearly fills X fits nowhere else, so smaller ones are tried too.
            share = _SHARES[self._refusals % len(_SHARES)]
            path = mode.plan if isinstance(mode, Tracking) else mode.course
            bound = guidance.likely_bound(path, range(following, due), expected, share)
            self._foretold = due * isinstance(mode, Recovering)
        self._queue.submit(self._request(due, bound, self._current))

    @property
    def _running(self) -> Answer | None:
        return self._mode.answer if isinstance(self._mode, Tracking) else None

    @property
    def _current(self) -> Answer | None:
        """The planner's own answer that is running, or that ran until an escape took its place."""
        return self._last_planned if self._is_escaping else self._running

    @property
    def _is_escaping(self) -> bool:
        return isinstance(self._mode, Tracking) and self._mode.is_escape

    def _request(self, tick: int, bound: Array, current: Answer | None) -> Request:
        regimes, learns = self._regimes, self.specification.settings.learning
        correction = self._learner.correction if learns else None
        is_urgent = tick == self.tick and regimes.is_new  # a command waits for this plan
        return Request(
            tick,
            bound,
            self._schedule.corrected(correction),
            self.revision,
            current.plan if current else None,
            correction,
            self._learner.lessons,
            _conditions=regimes.in_force.conditions,
            _wanted=regimes.goal,
            _current_key=current._key if current else "",
            _explains=regimes.is_unplanned,
            _first_cut=self._sent.cuts(regimes.in_force, regimes.wanted),
            _wants_orbits=self._tube_guarding.lacks_orbits and not is_urgent,
        )

    def _plan_now(self, state: Array) -> Answer:
        bound = self.specification.template.facets @ state
        return self._queue.solve(self._request(self.tick, bound, self._current))
