"""A controller against a clock: stamped states in, timely commands out. It needs no ROS.

Times are whole nanoseconds on the clock that stamps the states.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import islice
from statistics import median_low

import numpy as np
from numpy.typing import ArrayLike

from cctmpc_ros.arrays import Array, as_choice
from cctmpc_ros.control._regime import UNPLANNED
from cctmpc_ros.control.controller import Controller
from cctmpc_ros.control.planner import Answer
from cctmpc_ros.control.step import Status, Step
from cctmpc_ros.estimation.estimator import _STEPPED, LATE
from cctmpc_ros.model._conditions import Change
from cctmpc_ros.model.schedule import Signals
from cctmpc_ros.model.sensors import Sensors
from cctmpc_ros.sensing._motion import MeanMotion
from cctmpc_ros.timing._beat import Beat, Due
from cctmpc_ros.timing._camera_watch import camera_advice, command_advice
from cctmpc_ros.timing._clock_watch import ClockWatch
from cctmpc_ros.timing._inbox import Inbox, Sample
from cctmpc_ros.timing._inbox import StampError as StampError
from cctmpc_ros.timing._origin import Origin
from cctmpc_ros.timing._outbox import Outbox
from cctmpc_ros.timing._outbox import Tick as Tick
from cctmpc_ros.timing._signal_desk import SignalDesk
from cctmpc_ros.timing.drivers import PLANNER, SOURCES, Drivers, Proposal
from cctmpc_ros.timing.lookahead import _PacedTuner


@dataclass(frozen=True)
class Timing:
    """Limits in seconds, where 0 stands for a default that suits the sample time.

    Attributes:
        state_timeout: After this long with no state, the plant is brought to rest.
        max_state_age: An older state is dropped.
        phase_origin: The time of row 0 of the scenario's signals; by default, the first state's.
        simulated: Whether the clock is simulated. It may then trail the states by a tick.
        wanted_timeout: Another driver's command drives for this long.
    """

    state_timeout: float = 0.0
    max_state_age: float = 0.0
    phase_origin: float = 0.0
    simulated: bool = False
    wanted_timeout: float = 0.0


class Runtime:
    """Joins a clock, an inbox of frames and an outbox of commands to a controller.

    With sensors, each command is held until its time, which keeps the delay constant. A tick is
    returned by the call that ran it only if its command has left; ``on_tick`` gets every one.

    Args:
        steady: A clock that is never set, such as `time.monotonic_ns`. It shows each step of
            ``now``, which else shows only if it goes back.

    Attributes:
        lookahead: A fixed lookahead, or None to choose it from the solve times.
    """

    def __init__(
        self,
        controller: Controller,
        timing: Timing,
        now: Callable[[], int],
        publish: Callable[[Array, int], None],
        on_tick: Callable[[Tick], None] | None = None,
        steady: Callable[[], int] | None = None,
    ) -> None:
        self.controller, self._now, self._on_tick = controller, now, on_tick
        plant, sensors = controller.system, controller.specification.front.sensors
        length, measuring = plant.sample_time, sensors or Sensors.of(plant)
        oldest = timing.max_state_age or max(2 * length, 0.1) + measuring.hold
        latest = 0.05 + length * (1.5 if timing.simulated else 0.5) + measuring.stamp_error
        burst = measuring._widest_gap or measuring._lost_frames[0] * length
        silence = max(2.5 * length, 0.2) + measuring.hold + burst
        allowance = round(1e9 * measuring.allowance(length))

        self._motion = MeanMotion(plant, measuring)
        self._beat = Beat(length, sensors, simulated=timing.simulated)
        self._clock = ClockWatch(now, steady, self._beat.length, simulated=timing.simulated)
        self._origin = Origin(length, timing.phase_origin)
        self._inbox = Inbox(
            plant, sensors, self._motion, (round(1e9 * oldest), round(1e9 * latest))
        )
        self._outbox = Outbox(self._beat.hold, allowance, self._motion, now, publish)
        fresh = timing.wanted_timeout or silence - measuring.hold
        limits = round(1e9 * (fresh + measuring.hold)), round(1e9 * latest)
        self._drivers = Drivers(round(1e9 * fresh), limits)
        self._deferred: tuple[Due, float] | None = None  # waiting ticks, and their arrival
        self._signals = SignalDesk(controller, self._origin)
        self._tuner = _PacedTuner(length, simulated=timing.simulated)
        self.lookahead = controller.specification.settings.lookahead
        self._timeout = round(1e9 * (timing.state_timeout or silence))
        self._active, self._frozen = True, 0  # ticks for which a sensor has stuck
        self._has_stepped = False  # whether the clock has, since the last frame
        self._has_lost_the_beat = True  # whether the next frame may be anywhere between two ticks
        self._numbering = _Numbering(controller.revision)

    @property
    def deadline(self) -> int | None:
        """When a tick is run with no state, or None while idle."""
        return self._beat.deadline

    @deadline.setter
    def deadline(self, value: int | None) -> None:
        self._beat.deadline = value

    @property
    def state_age(self) -> float:
        """Seconds since the stamp of the newest state, or NaN before the first."""
        frames = self._inbox.frames
        return (self._now() - frames[-1].stamp) / 1e9 if frames else np.nan

    @property
    def next_release(self) -> int | None:
        """When `release` must next be called, or None if no command is held."""
        return self._outbox.next_release

    @property
    def is_waiting(self) -> bool:
        """Whether a tick has its frame, and waits until `deadline` for another driver's answer."""
        return self._deferred is not None

    def prepare(self, state: ArrayLike) -> Answer:
        """Plan from where the plant is expected to start, so that the first tick need not wait."""
        answer = self.controller.prepare(state)
        self._tuner.record(answer)
        return answer

    def activate(self) -> None:
        """Follow the reference from the next state on."""
        self._active = True

    def deactivate(self) -> None:
        """Bring the plant to rest, and then fall idle."""
        self._active = False

    def halt(self) -> None:
        """Fall idle at once. A plant that is under control gets its rest input."""
        self._active = False
        if self.deadline is not None:
            self.deadline = None
            self.release(everything=True)
            self._outbox.publish(rest := self.controller.rest_input(), self._now())
            self._restart(self.controller.tick)
            self.controller.set_last_input(rest)

    def set_signals(self, signals: Signals, stamp: int, tolerance: float = 0.0) -> None:
        """Use new signals, whose row 0 is at ``stamp`` or, if that is 0, at the next tick.

        Those that are in use, to within ``tolerance`` of their range, change nothing.
        """
        self._signals.set(signals, stamp, tolerance, self._now())

    def _change(self, change: Change, stamp: int) -> None:
        """Use a new forecast or new bounds, which are placed as `set_signals` places its rows."""
        self._signals.take(change, stamp, self._now())

    def take_state(
        self, values: ArrayLike, stamp: int, arrival: float | None = None
    ) -> Tick | None:
        """Take an estimate, and tick if one is due. A stamp of 0 means now.

        ``arrival`` is when it came, by `time.perf_counter`. A state that cannot be used raises
        `StateError` or `StampError`, and changes nothing.
        """
        arrival, now = arrival or time.perf_counter(), self._read_clock()
        beat, inbox = self._beat, self._inbox
        self.release()
        if not self._active and self.deadline is None:
            return None
        if stamp and self._clock.predates_the_step(stamp, beat.latency):
            raise StampError("stale", "stamped before the clock was set")
        frame = inbox.check(values, stamp, now)
        if self._deferred and frame.stamp > inbox.frames[-1].stamp:
            self._stop_waiting(now)
            if not self._active and self.deadline is None:
                return None
        if starting := self._is_a_start(frame.stamp):
            due = self._start(frame.stamp, now)
        if not inbox.add(frame):
            return None
        beat.latency = median_low(f.arrival - f.stamp for f in islice(reversed(inbox.frames), 9))
        if not starting:
            due, served = beat.due_at_frame(frame.stamp, self.controller.tick, now)
            if not due:
                inbox.note_unused(served)
            elif self._waits_for_a_driver(due, now):
                self._deferred = due, arrival
                return None
        done = self._run(due, arrival)
        if starting and not beat.hold and (waited := self._now() - now) > beat.length:
            beat.postpone(waited)  # the plant has only now been given its first command
            inbox.expect_a_jump()
        beat.wait_for(self.controller.tick, may_be_lost=inbox.may_lose_one)
        return done

    def take_wanted(
        self, values: ArrayLike, stamp: int = 0, source: str = "wanted_command", age: int = 0
    ) -> Tick | None:
        """Take another driver's command, and run a tick that has waited for it.

        A driver whose stamps are those of the states that it answers is waited for. ``source`` is
        "joy", "wanted_array" or "wanted_command", of which the first that is fresh drives. ``age``
        is how long ago the command came. One that cannot be used raises `StateError` or
        `StampError`, and changes nothing.
        """
        command, now = self.controller.check_wanted(values), self._read_clock()
        source = as_choice(source, "source", SOURCES)
        self._drivers.take(Proposal(source, command, stamp, now - age), now)
        if self._deferred and self._drivers.has_answered(self._inbox.frames[-1].stamp, now):
            return self._stop_waiting(now)
        return None

    def let_go(self, source: str = "wanted_command") -> None:
        """End a driver's turn now, before its last command has gone stale."""
        self._drivers.let_go(source)

    def _waits_for_a_driver(self, due: Due, now: int) -> bool:
        """Tell whether these ticks wait for the answer to the newest frame. Then set how long."""
        newest, *earlier = (frame.stamp for frame in islice(reversed(self._inbox.frames), 9))
        if not (self._active and self._drivers.will_answer(newest, earlier, now)):
            return False
        if (last_start := self._beat.last_start(due[0][1], now, self._drivers.head_start)) > now:
            self.deadline = last_start
        return last_start > now

    def _stop_waiting(self, now: int) -> Tick | None:
        """Run the ticks that have waited, unless the computer has slept past their commands."""
        assert self._deferred is not None
        (due, arrival), self._deferred, beat = self._deferred, None, self._beat
        self._drivers.note_wait(self._inbox.frames[-1].stamp, now)
        if now >= max(due[0][1] + beat.hold, self.deadline or 0) + beat.length:
            return None
        self.release()
        done = self._run(due, arrival)
        beat.wait_for(self.controller.tick, may_be_lost=self._inbox.may_lose_one)
        return done

    def check_silence(self) -> Tick | None:
        """Tick if the deadline has passed: on the model's prediction, if no state has come."""
        now = self._read_clock()
        self.release()
        waited = None
        if self._deferred and now >= (self.deadline or 0):
            waited = self._stop_waiting(now)
        if self.deadline is None or now < self.deadline:
            return waited
        due, following = self._beat.overdue(self.controller.tick, now)
        done = self._run(due, time.perf_counter())
        if self._beat.is_running:
            self._skip_to(following)
            self._beat.wait_for(following, may_be_lost=self._inbox.may_lose_one)
        return done

    def release(self, *, everything: bool = False) -> None:
        """Publish the held commands whose time has come."""
        self._read_clock()
        for tick, lateness in self._outbox.release(everything=everything):
            self._finish(tick, lateness)

    def _read_clock(self) -> int:
        """Return the time. If the clock has stepped, the ticks keep their beat until a frame."""
        if step := self._clock.read():
            self._drivers.postpone(step)
        if step and self._beat.is_running:
            self._beat.postpone(step)
            self._outbox.postpone(step)
            self._inbox.clear()
            self._deferred = None
            self._inbox.heard += step
            self._signals.forget()  # a bag that loops sends the same signals again
            self._has_stepped = self._has_lost_the_beat = True
        return self._clock.latest

    def _is_a_start(self, stamp: int) -> bool:
        """Tell whether the ticks begin anew with a frame.

        They also do if the first lay between two rows, and this frame lies on one.
        """
        if not self._beat.is_running or self._has_stepped:
            return True
        origin, is_first = self._origin, self._numbering.count == self._numbering.first + 1
        if not (is_first and origin.is_pinned and origin.is_in_step(stamp)) or self._beat.lead:
            return False
        return not origin.is_in_step(self._beat.stamp_of(self.controller.tick))

    def _start(self, stamp: int, now: int) -> Due:
        """Begin at the tick that the clock has reached. Return it, if this frame lets it run."""
        origin, tick, first = self._origin, self.controller.tick, stamp
        if origin.time is not None:
            tick = round(origin.position(stamp))
            if self._beat.lead:  # ticks are between the frames anyway, so they can lie on the rows
                tick += origin.time_of(tick) < stamp
                first = origin.time_of(tick)
            self._restart(tick)
        self._beat.start(tick, first, max(now - stamp, 0))
        self._inbox.heard, self._has_stepped, self._has_lost_the_beat = now, False, True
        return [(tick, stamp)] if first == stamp else []

    def _restart(self, tick: int) -> None:
        self.controller.restart(tick)
        self._beat.stop()
        self._inbox.clear()
        self._deferred = None
        self._motion.forget()
        self._signals.stop()
        self._numbering.restart()

    def _skip_to(self, tick: int) -> None:
        """Let the ticks pass whose commands could no longer be sent."""
        if tick > self.controller.tick:
            self.controller.skip(tick - self.controller.tick)
            self._has_lost_the_beat = True

    def _run(self, due: Due, arrival: float) -> Tick | None:
        done = None
        for tick, stamp in due:
            if self._beat.is_running:  # the tick before may have ended a stop
                done = self._tick(tick, stamp, arrival)
        return done

    def _tick(self, tick: int, stamp: int, arrival: float) -> Tick | None:
        controller, length = self.controller, self._beat.length
        latency, lateness, began = 0.0, None, self._now()

        def offer(command: Array) -> None:
            nonlocal latency, lateness
            lateness = self._outbox.offer(command, stamp)
            latency = time.perf_counter() - arrival

        self._skip_to(tick)
        (self._origin.place if self._has_lost_the_beat else self._origin.follow)(tick, stamp)
        self._signals.prepare()
        self._motion.origin = stamp - tick * length
        self._motion.use(controller._regimes.in_force.plant, tick)
        now = self._clock.latest
        sample = (
            Sample(fault=_STEPPED) if self._has_stepped else self._inbox.sample(tick, stamp, now)
        )
        silence = max(now - self._inbox.heard, self._frozen * length)
        is_placed = sample.frame is not None and not sample.fault
        self._has_lost_the_beat = silence >= self._timeout or (
            self._has_lost_the_beat and not is_placed
        )
        controller.lookahead = self._tuner.at(arrival, controller.revision, self.lookahead)
        if controller._regimes.has_news and self._tuner.is_quick(self._beat.slack):
            controller.lookahead = 0  # or else this tick would have no guarantee
        values = sample.frame.values if sample.frame else None
        controller._note_frame(values, sample.fault, sample.offset(stamp))
        stop = not self._active or silence >= self._timeout
        proposal = self._drivers.fresh(now)
        wanted = proposal.command if proposal else None
        step = controller.step(sample.values, stop=stop, on_command=offer, wanted=wanted)
        if proposal:  # a command that is held cannot leave until the whole step is over
            self._drivers.note_work(min(max(self._now() - began, 0), length))
        self._beat.driver_needs = self._drivers.head_start if proposal else 0
        self._frozen = self._frozen + 1 if step.frozen else self._frozen * (sample.values is None)
        if step.answer:
            self._tuner.record(step.answer)
        sequence, restarted, is_new = self._numbering.next(controller.revision)
        done = Tick(
            step=self._advised(step),
            stamp=stamp,
            sequence=sequence,
            measured=sample.values is not None,
            restarted=restarted,
            lookahead=controller.lookahead,
            latency=latency,
            on_time=False,
            schedule=controller.schedule,
            revision=controller.revision,
            schedule_is_new=is_new,
            _sample=sample,
            driver=proposal.source if proposal and step.driven else PLANNER,
        )
        if lateness is not None:
            return self._finish(done, lateness)
        self._outbox.keep(done)
        self.release()
        return None

    def _advised(self, step: Step) -> Step:
        """Return a step whose doubt also says which times were not as the scenario gives them."""
        sensors, plant = self.controller.specification.front.sensors, self.controller.system
        if not (sensors and step.doubt) or step.doubt.startswith((*UNPLANNED, _STEPPED)):
            return step
        if step.doubt == LATE:
            advice = command_advice(self._outbox.lateness, sensors, plant.sample_time)
        else:
            patience = self._beat.patience / 1e9
            advice = camera_advice(self._inbox.frames, sensors, plant.sample_time, patience)
        return replace(step, doubt=f"{step.doubt}: {advice}") if advice else step

    def _finish(self, tick: Tick, lateness: float) -> Tick:
        """Return and report a tick whose command left so many seconds after its time."""
        if tick.sequence >= self._numbering.first:
            on_time = self.controller.note_timing(tick.step.tick, lateness)
        else:  # the controller has started again since, and knows nothing of that tick
            on_time = 1e9 * abs(lateness) <= self._outbox.allowance
        held = self._numbering.count - 1 - tick.sequence
        tick = replace(tick, on_time=on_time, lateness=lateness, ticks_held=held)
        if self._on_tick:
            self._on_tick(tick)
        if not self._active and tick.step.status is Status.STOPPED:
            self.halt()
        return tick


@dataclass
class _Numbering:
    """What a replay needs to know of the ticks so far. ``first`` is the last start's sequence."""

    revision: int
    count: int = 0
    first: int = 0
    restarted: bool = False

    def restart(self) -> None:
        self.first, self.restarted = self.count, True

    def next(self, revision: int) -> tuple[int, bool, bool]:
        """Return a new tick's sequence, whether it follows a restart, and a new schedule."""
        found = self.count, self.restarted, revision != self.revision
        self.revision, self.count, self.restarted = revision, self.count + 1, False
        return found
