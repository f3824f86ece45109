"""A controller against a clock: stamped states in, timely commands out. It needs no ROS.

Times are whole nanoseconds on the clock that stamps the states.
"""

import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from statistics import median

import numpy as np
from numpy.typing import ArrayLike

from cctmpc_ros.arrays import Array
from cctmpc_ros.control.controller import Controller
from cctmpc_ros.control.lookahead import LookaheadTuner
from cctmpc_ros.control.planner import Answer
from cctmpc_ros.control.step import Status, Step
from cctmpc_ros.control.tick_clock import TickClock
from cctmpc_ros.errors import InputError
from cctmpc_ros.model.schedule import Schedule, Signals

_LEAST_HEAD_START = 2_000_000  # for working out the command of a lost measurement


class StampError(InputError):
    """A state cannot be used because of when it was taken."""

    def __init__(self, cause: str, detail: str) -> None:
        super().__init__(f"{cause}: {detail}")
        self.cause = cause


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


@dataclass(frozen=True, eq=False)
class Tick:
    """A step, with its timing and with all that a replay needs to repeat it.

    Attributes:
        stamp: The state's stamp or, with no state, the tick's boundary.
        latency: Seconds from the state's arrival until the command was known.
        on_time: Whether the command was out within one tick of ``stamp`` or, with sensors, as
            near its time as the model allows.
        schedule_is_new: Whether the schedule has changed since the last tick.
        lateness: Seconds after its time at which the command left.
        ticks_held: How many later ticks had run by then.
    """

    step: Step
    stamp: int
    sequence: int
    measured: bool
    restarted: bool
    lookahead: int
    latency: float
    on_time: bool
    schedule: Schedule
    revision: int
    schedule_is_new: bool
    lateness: float = 0.0
    ticks_held: int = 0

    @property
    def guaranteed(self) -> bool:
        return self.step.guaranteed and self.on_time

    @property
    def why_not(self) -> str:
        """Why the tick is not guaranteed, if it is not."""
        status = self.step.status
        if status is Status.SETTLING or self.step.guaranteed or self.step.frozen:
            return self.step.doubt or "the command was late" * (not self.on_time)
        return str(status)


class Runtime:
    """Decides when to tick, and what to do when states stop.

    With sensors, each command is held until its time, which keeps the delay constant. A tick is
    returned by the call that ran it only if its command has left; ``on_tick`` gets every one.

    Attributes:
        deadline: When a tick is run with no state, or None while idle.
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
        self.controller, self._timing, self._now, self._publish = controller, timing, now, publish
        self._seconds = length = controller.system.sample_time
        self._length = round(1e9 * length)
        self._sensors, self._on_tick = controller.specification.front.sensors, on_tick
        hold = self._sensors.hold if self._sensors else 0.0
        self._hold = round(1e9 * hold)
        self._held: deque[Tick] = deque()
        self._grace = round(1e9 * max(length / 2, 0.025))
        self._timeout = round(1e9 * (timing.state_timeout or max(2.5 * length, 0.2) + hold))
        self._max_age = round(1e9 * (timing.max_state_age or max(2 * length, 0.1) + hold))
        self._max_lead = round(1e9 * (0.05 + length * (1.5 if timing.simulated else 0.5)))
        self.lookahead = controller.specification.settings.lookahead
        self.deadline: int | None = None
        self._tuner = LookaheadTuner()
        self._clock: TickClock | None = None
        self._early: tuple[Signals, int] | None = None
        self._in_use: dict[str, tuple[Array, int]] = {}  # each signal as it came, and its stamp
        self._walls: deque[float] = deque(maxlen=6)
        self._active, self._restarted = True, False
        self._sequence, self._revision = 0, controller.revision
        self._latest = self._heard = 0
        self._frozen = 0  # ticks for which a sensor has been stuck
        self._beat = 0, 0  # the last tick that was measured, and its stamp

    @property
    def state_age(self) -> float:
        """Seconds since the stamp of the newest state, or NaN before the first."""
        return (self._now() - self._clock.newest) / 1e9 if self._clock else np.nan

    @property
    def next_release(self) -> int | None:
        """When `release` must next be called, or None if no command is held."""
        return self._held[0].stamp + self._hold if self._held else None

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
            self._publish(self.controller.rest_input(), self._now())
            self._restart(self.controller.tick)

    def set_signals(self, signals: Signals, stamp: int, tolerance: float = 0.0) -> None:
        """Use new signals, whose row 0 is at ``stamp`` or, if that is 0, at the next tick.

        Those that are in use, to within ``tolerance`` of their range, change nothing.
        """
        if not self._is_in_use(signals, stamp, tolerance):
            self._apply(signals, stamp)
            self._in_use |= {name: (rows, stamp) for name, rows in signals.given.items()}

    def _is_in_use(self, signals: Signals, stamp: int, tolerance: float) -> bool:
        for name, rows in signals.given.items():
            old, since = self._in_use.get(name, (rows, -1))
            if (since, old.shape) != (stamp, rows.shape):
                return False
            if np.abs(rows - old).max() > tolerance * np.ptp(old, axis=0).max():
                return False
        return signals.period in (None, self.controller.schedule.period)

    def _apply(self, signals: Signals, stamp: int) -> None:
        controller = self.controller
        if signals.reference is not None and not controller.specification.cost.tracks:
            raise InputError("samples: the scenario's cost has no tracking term to follow them")
        start = self._clock.position(stamp) if stamp and self._clock else controller.tick
        controller.set_schedule(signals.apply(controller.schedule, controller.tick, start))
        self._early = None if self._clock else (signals, stamp)

    def take_state(
        self, values: ArrayLike, stamp: int, arrival: float | None = None
    ) -> Tick | None:
        """Take an estimate, and tick if one is due. A stamp of 0 means now.

        ``arrival`` is when it came, by `time.perf_counter`. A state that cannot be used raises
        `StateError` or `StampError`, and changes nothing.
        """
        arrival, now = arrival or time.perf_counter(), self._read_clock()
        self.release()
        if not self._active and self.deadline is None:
            return None
        check = self._sensors.check if self._sensors else self.controller.system.check_state
        state, stamp = check(values), self._check_stamp(stamp, now)
        self._heard = max(now, stamp)
        starting = self._clock is None
        if self._clock is None:
            self._clock, tick = self._start(stamp), self.controller.tick
            if self._early:
                with suppress(InputError):
                    self._apply(*self._early)
        elif (
            stamp == self._clock.newest
            or (tick := self._clock.observe(stamp)) < self.controller.tick
        ):
            return None
        done = self._tick(tick, state, stamp, arrival)
        if self._clock and self._hold:
            # The command for a lost measurement must leave on time too.
            head_start = min(self._hold // 2, max(self._hold // 5, _LEAST_HEAD_START))
            self._beat = tick, stamp
            self.deadline = stamp + self._length + self._hold - head_start
        elif self._clock:
            if starting and (waited := self._now() - now) > self._length:
                self._clock.postpone(waited)  # the plant has only now been given its first command
            since = max(self._heard, self._now() if starting else 0)
            self.deadline = since + self._length + self._grace
        return done

    def check_silence(self) -> Tick | None:
        """Tick on the model's prediction if the deadline has passed with no state."""
        now = self._read_clock()
        self.release()
        if self._clock is None or self.deadline is None or now < self.deadline:
            return None
        missed = (now - self.deadline) // self._length
        self.deadline += (missed + 1) * self._length
        tick = self.controller.tick + missed
        stamp = self._clock.boundary(tick)
        if self._hold:
            stamp = self._beat[1] + (tick - self._beat[0]) * self._length
        return self._tick(tick, None, stamp, time.perf_counter())

    def release(self, *, everything: bool = False) -> None:
        """Publish the held commands whose time has come."""
        while self._held and (everything or self._held[0].stamp + self._hold <= self._now()):
            tick = self._held.popleft()
            if self._now() - tick.stamp - self._hold <= self._length:  # or else it has expired
                self._publish(tick.step.command, tick.stamp)
            self._finish(tick, self._now())

    def _finish(self, tick: Tick, sent: int) -> Tick:
        """Return and report a tick whose command left at ``sent``."""
        lateness = (sent - tick.stamp - self._hold) / 1e9
        on_time = self.controller.note_timing(tick.step.tick, lateness)
        held = self._sequence - 1 - tick.sequence
        tick = replace(tick, on_time=on_time, lateness=lateness, ticks_held=held)
        if self._on_tick:
            self._on_tick(tick)
        if not self._active and tick.step.status is Status.STOPPED:
            self.halt()
        return tick

    def _read_clock(self) -> int:
        now = self._now()
        if now < self._latest - self._length / 2 and self._clock:
            self._restart(0)  # the clock jumped back, as when a bag loops
            self._in_use.clear()
        self._latest = now
        return now

    def _restart(self, tick: int) -> None:
        self.release(everything=True)
        self.controller.restart(tick)
        self._clock, self.deadline, self._restarted = None, None, True

    def _start(self, stamp: int) -> TickClock:
        if origin := self._timing.phase_origin:
            self._restart(round((stamp / 1e9 - origin) / self._seconds))
        return TickClock(self._seconds, self.controller.tick, stamp, follow_drift=not origin)

    def _check_stamp(self, stamp: int, now: int) -> int:
        if not stamp:
            return max(now, self._clock.newest) if self._clock else now
        if stamp > now + self._max_lead:
            hint = "; no /clock has come yet" if self._timing.simulated and not now else ""
            raise StampError(
                "future", f"stamped {(stamp - now) / 1e9:.3f} s ahead of the clock{hint}"
            )
        if stamp < now - self._max_age:
            raise StampError(
                "stale",
                f"{(now - stamp) / 1e9:.3f} s old, past the limit of {self._max_age / 1e9:g} s",
            )
        if self._clock and stamp < self._clock.newest:
            raise StampError(
                "out of order",
                f"stamped {(self._clock.newest - stamp) / 1e9:.3f} s before the last",
            )
        return stamp

    def _tick(self, tick: int, state: Array | None, stamp: int, arrival: float) -> Tick | None:
        controller = self.controller
        latency, sent = 0.0, None

        def publish_if_due(command: Array) -> None:
            nonlocal latency, sent
            if not self._hold or (not self._held and stamp + self._hold <= self._now()):
                self._publish(command, stamp)
                sent = self._now()
            latency = time.perf_counter() - arrival

        controller.skip(tick - controller.tick)
        controller.lookahead = self._choose_lookahead(arrival)
        stop = not self._active or self._latest - self._heard >= self._timeout
        stop |= self._frozen * self._length >= self._timeout
        step = controller.step(state, stop=stop, on_command=publish_if_due)
        self._frozen = self._frozen + 1 if step.frozen else self._frozen * (state is None)
        if step.answer:
            self._tuner.record(step.answer)
        done = Tick(
            step=step,
            stamp=stamp,
            sequence=self._sequence,
            measured=state is not None,
            restarted=self._restarted,
            lookahead=controller.lookahead,
            latency=latency,
            on_time=False,
            schedule=controller.schedule,
            revision=controller.revision,
            schedule_is_new=controller.revision != self._revision,
        )
        self._sequence += 1
        self._revision, self._restarted = controller.revision, False
        if sent is not None:
            return self._finish(done, sent)
        self._held.append(done)
        self.release()
        return None

    def _choose_lookahead(self, wall: float) -> int:
        if self.lookahead is not None:
            return self.lookahead
        seconds = self._seconds
        self._walls.append(wall)
        if self._timing.simulated and len(self._walls) > 1:
            seconds = max(median(np.diff(self._walls).tolist()), 1e-4)
        return self._tuner.choose(seconds, self.controller.revision)
