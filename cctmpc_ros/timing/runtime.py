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

from cctmpc_ros.arrays import Array
from cctmpc_ros.control._regime import NO_PLAN, NOT_YET
from cctmpc_ros.control.controller import Controller
from cctmpc_ros.control.planner import Answer
from cctmpc_ros.control.step import Status, Step
from cctmpc_ros.model._conditions import Change
from cctmpc_ros.model.schedule import Signals
from cctmpc_ros.sensing._motion import MeanMotion
from cctmpc_ros.sensing.estimator import LATE
from cctmpc_ros.sensing.sensors import Sensors
from cctmpc_ros.timing._beat import Beat, Due
from cctmpc_ros.timing._camera_watch import camera_advice, command_advice
from cctmpc_ros.timing._inbox import Inbox
from cctmpc_ros.timing._inbox import StampError as StampError
from cctmpc_ros.timing._outbox import Outbox
from cctmpc_ros.timing._outbox import Tick as Tick
from cctmpc_ros.timing._signal_desk import SignalDesk
from cctmpc_ros.timing.lookahead import _PacedTuner


@dataclass(frozen=True)
class Timing:
    """Limits in seconds, where 0 stands for a default that suits the sample time.

    Attributes:
        state_timeout: After this long with no state, the plant is brought to rest.
        max_state_age: An older state is dropped.
        phase_origin: The time of row 0 of the scenario's signals; by default, the first state's.
        simulated: Whether the clock is simulated. It may then trail the states by a tick.
    """

    state_timeout: float = 0.0
    max_state_age: float = 0.0
    phase_origin: float = 0.0
    simulated: bool = False


class Runtime:
    """Joins a clock, an inbox of frames and an outbox of commands to a controller.

    With sensors, each command is held until its time, which keeps the delay constant. A tick is
    returned by the call that ran it only if its command has left; ``on_tick`` gets every one.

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
    ) -> None:
        self.controller, self._timing, self._now, self._on_tick = controller, timing, now, on_tick
        plant, sensors = controller.system, controller.specification.front.sensors
        length, measuring = plant.sample_time, sensors or Sensors.of(plant)
        oldest = timing.max_state_age or max(2 * length, 0.1) + measuring.hold
        latest = 0.05 + length * (1.5 if timing.simulated else 0.5) + measuring.stamp_error
        silence = max(2.5 * length, 0.2) + measuring.hold + measuring._widest_gap
        allowance = round(1e9 * measuring.allowance(length))

        self._motion = MeanMotion(plant, measuring)
        self._beat = Beat(length, sensors)
        self._inbox = Inbox(
            plant, sensors, self._motion, (round(1e9 * oldest), round(1e9 * latest))
        )
        self._outbox = Outbox(self._beat.hold, allowance, self._motion, now, publish)
        self._signals = SignalDesk(controller, self._beat)
        self._tuner = _PacedTuner(length, simulated=timing.simulated)
        self.lookahead = controller.specification.settings.lookahead
        self._timeout = round(1e9 * (timing.state_timeout or silence))
        self._active, self._latest, self._frozen = True, 0, 0  # ticks for which a sensor has stuck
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
            self._outbox.publish(self.controller.rest_input(), self._now())
            self._restart(self.controller.tick)

    def set_signals(self, signals: Signals, stamp: int, tolerance: float = 0.0) -> None:
        """Use new signals, whose row 0 is at ``stamp`` or, if that is 0, at the next tick.

        Those that are in use, to within ``tolerance`` of their range, change nothing.
        """
        self._signals.set(signals, stamp, tolerance)

    def _change(self, change: Change, stamp: int) -> None:
        """Use a new forecast or new bounds, which are placed as `set_signals` places its rows."""
        self._signals.change(change, stamp)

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
        frame, starting = inbox.check(values, stamp, now), not beat.is_running
        due = self._start(frame.stamp) if starting else []
        if not inbox.add(frame):
            return None
        beat.latency = median_low(f.arrival - f.stamp for f in islice(reversed(inbox.frames), 9))
        if not starting:
            due, served = beat.due_at_frame(frame.stamp, self.controller.tick, now)
            if not due:
                inbox.note_unused(served)
                return None
        done = self._run(due, arrival)
        if starting and not beat.hold and (waited := self._now() - now) > beat.length:
            beat.postpone(waited)  # the plant has only now been given its first command
            inbox.expect_a_jump()
        beat.ran_on_frame(*due[-1], max(now, frame.stamp, self._now() if starting else 0))
        return done

    def check_silence(self) -> Tick | None:
        """Tick on the model's prediction if the deadline has passed with no state."""
        now = self._read_clock()
        self.release()
        return self._run(self._beat.overdue(self.controller.tick, now), time.perf_counter())

    def release(self, *, everything: bool = False) -> None:
        """Publish the held commands whose time has come."""
        for tick, lateness in self._outbox.release(everything=everything):
            self._finish(tick, lateness)

    def _read_clock(self) -> int:
        now = self._now()
        if now < self._latest - self._beat.length / 2 and self._beat.is_running:
            self._restart(0)  # the clock jumped back, as when a bag loops
            self._signals.forget()
        self._latest = now
        return now

    def _start(self, stamp: int) -> Due:
        if origin := self._timing.phase_origin:
            self._restart(round((stamp / 1e9 - origin) / self.controller.system.sample_time))
        due = self._beat.start(self.controller.tick, stamp, follow_drift=not origin)
        self._signals.place_early()
        return due

    def _restart(self, tick: int) -> None:
        self.release(everything=True)
        self.controller.restart(tick)
        self._beat.stop()
        self._inbox.clear()
        self._motion.forget()
        self._numbering.restarted = True

    def _run(self, due: Due, arrival: float) -> Tick | None:
        done = None
        for tick, stamp in due:
            if self._beat.is_running:  # the tick before may have ended a stop
                done = self._tick(tick, stamp, arrival)
        return done

    def _tick(self, tick: int, stamp: int, arrival: float) -> Tick | None:
        controller, length = self.controller, self._beat.length
        latency, lateness = 0.0, None

        def offer(command: Array) -> None:
            nonlocal latency, lateness
            lateness = self._outbox.offer(command, stamp)
            latency = time.perf_counter() - arrival

        self._motion.origin = stamp - tick * length
        self._motion.use(controller._regimes.in_force.plant, controller.tick)
        sample = self._inbox.sample(tick, stamp, self._latest)
        silence = max(self._latest - self._inbox.heard, self._frozen * length)
        controller.skip(tick - controller.tick)
        controller.lookahead = self._tuner.at(arrival, controller.revision, self.lookahead)
        if controller._regimes.has_news and self._tuner.is_quick(self._beat.slack):
            controller.lookahead = 0  # or else this tick would have no guarantee
        controller._note_frame(sample.frame.values if sample.frame else None, sample.fault)
        stop = not self._active or silence >= self._timeout
        step = controller.step(sample.values, stop=stop, on_command=offer)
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
        )
        if lateness is not None:
            return self._finish(done, lateness)
        self._outbox.keep(done)
        self.release()
        return None

    def _advised(self, step: Step) -> Step:
        """Return a step whose doubt also says which times were not as the scenario gives them."""
        sensors, plant = self.controller.specification.front.sensors, self.controller.system
        if not (sensors and step.doubt) or step.doubt.startswith((NO_PLAN, NOT_YET)):
            return step
        if step.doubt == LATE:
            advice = command_advice(self._outbox.lateness, sensors, plant.sample_time)
        else:
            patience = self._beat.patience / 1e9
            advice = camera_advice(self._inbox.frames, sensors, plant.sample_time, patience)
        return replace(step, doubt=f"{step.doubt}: {advice}") if advice else step

    def _finish(self, tick: Tick, lateness: float) -> Tick:
        """Return and report a tick whose command left so many seconds after its time."""
        on_time = self.controller.note_timing(tick.step.tick, lateness)
        held = self._numbering.count - 1 - tick.sequence
        tick = replace(tick, on_time=on_time, lateness=lateness, ticks_held=held)
        if self._on_tick:
            self._on_tick(tick)
        if not self._active and tick.step.status is Status.STOPPED:
            self.halt()
        return tick


@dataclass
class _Numbering:
    """What a replay needs to know of the ticks so far."""

    revision: int
    count: int = 0
    restarted: bool = False

    def next(self, revision: int) -> tuple[int, bool, bool]:
        """Return a new tick's sequence, whether it follows a restart, and a new schedule."""
        found = self.count, self.restarted, revision != self.revision
        self.revision, self.count, self.restarted = revision, self.count + 1, False
        return found
