"""A world, wired to a `Runtime` as a node wires it: by messages, on a clock of the referee's own.

Times are in nanoseconds since the start, unless they are stamps.
"""

import math
from bisect import insort
from collections import deque
from contextlib import suppress
from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np

from cctmpc_ros._referee.driver import RecklessDriver
from cctmpc_ros._referee.rules import CELLS, Notice
from cctmpc_ros._referee.world import World
from cctmpc_ros.arrays import Array
from cctmpc_ros.bags import messages
from cctmpc_ros.bags.measurements import MeasurementReader
from cctmpc_ros.bags.typestore import typestore
from cctmpc_ros.errors import StateError
from cctmpc_ros.scenario import Scenario
from cctmpc_ros.timing.runtime import Runtime, StampError, Tick, Timing

_ORIGIN = 1_800_000_000  # seconds: the clock's time of row 0
_FASTER = (1, 1.003, 1.02)  # how much faster than its frame_rate a camera may be
_LATENCIES = (0, 1 / 3, 1 / 3, 0.45)  # the share of the delay that a frame takes to arrive
_PUNCTUAL = 2000  # a command that leaves so near its time acts as if it had left at it
_LONGEST_WAIT = 20  # ticks, for the next tick


class Report(NamedTuple):
    """A tick whose command has left, and its time in the world."""

    tick: Tick
    time: int


class Rig:
    """Runs a camera and a node beside a world, and lets things happen to them.

    Attributes:
        lateness: By the world's tick, the ticks by which each of its commands was off its time.
        driver: Another one, which hears each frame; or None.
    """

    def __init__(self, scenario: Scenario, world: World, rng: np.random.Generator) -> None:
        sensors, tick = scenario.document.get("sensors") or {}, scenario.system.sample_time
        self._scenario, self._world, self._length = scenario, world, 1e9 * tick
        rate, error = sensors.get("frame_rate"), 1e9 * (sensors.get("stamp_error") or 0)
        self.has_frame_rate = bool(rate)
        self._spacing = 1e9 / rate / rng.choice(_FASTER) if rate else self._length
        self._drive = 1e9 * (sensors.get("drive_delay") or 0)
        delay = 1e9 * (sensors.get("delay") or 0) - self._drive
        self._hold = delay + (1e9 / rate + 2 * error if rate else 0)
        self._slack = _PUNCTUAL + (0 if rate else error)
        # A command may act early by its jitter, so the world trails the clock.
        self._trail = min(1e9 * (sensors.get("jitter") or 0), delay / 3)
        self._latency = round(max(rng.choice(_LATENCIES) * delay, self._trail))
        self._lookahead = scenario.settings.lookahead
        if self._lookahead is None:
            self._lookahead = int(rng.choice([0, 1, 3]))

        has_origin = rng.random() < 0.5
        whole, part = rng.integers(100) * has_origin, rng.integers(CELLS) / CELLS * has_origin
        self._first_shot = part * self._length if rate else 0  # with a rate, ticks lie on the rows
        world.shift = whole + (0 if rate else part)
        self._now, self._shots, self._wake = 0, 0, math.inf
        self._frames, self._reports = deque[tuple[int, Any]](), deque[Report]()
        self.lateness: dict[int, list[float]] = {}
        self.driver: RecklessDriver | None = None
        self._answers: list[tuple[int, int, Array]] = []  # the driver's, by arrival and stamp
        self._notices: list[Any] = []  # the messages, which a new node hears again
        self._references: list[Any] = []
        self._start_node(_ORIGIN * has_origin)

    @property
    def position(self) -> float:
        """The clock's."""
        return self._now / self._length + self._world.shift

    def _stamp(self, time: float) -> int:
        return _ORIGIN * 10**9 + round(time) + round(self._world.shift * self._length)

    def _tick_of(self, stamp: int) -> int:
        return round((stamp - self._stamp(0)) / self._length)

    def _start_node(self, phase_origin: float) -> None:
        self.controller = self._scenario.build_controller()
        self._reader, self._has_sent = MeasurementReader(self._scenario, (), ()), False
        self._runtime = Runtime(
            self.controller,
            Timing(phase_origin=phase_origin),
            lambda: self._stamp(self._now),
            self._publish,
            self._report,
            lambda: self._now,
        )
        self._runtime.lookahead = self._lookahead

    def _publish(self, command: Array, stamp: int) -> None:
        tick = self._tick_of(stamp)
        late = self._now - self._hold - tick * self._length
        self.lateness.setdefault(tick, []).append(late / self._length * (abs(late) > self._slack))
        due = self._now - late * (abs(late) <= _PUNCTUAL) + self._drive
        self._world.send(command, tick, due / self._length, is_first=not self._has_sent)
        self._has_sent = True

    def _report(self, tick: Tick) -> None:
        self._reports.append(Report(tick, self._tick_of(tick.stamp)))

    def next_report(self) -> Report | None:
        """Run until a tick's command has left. Return None if none does."""
        end = self._now + self._hold + _LONGEST_WAIT * self._length
        while not self._reports and self._now < end:
            self._advance()
        return self._reports.popleft() if self._reports else None

    def _advance(self, *, is_awake: bool = True) -> None:
        """Take a frame, deliver one or an answer to one, or wake the node: whichever is first."""
        shot = self._first_shot + self._shots * self._spacing
        arrival = self._frames[0][0] if self._frames else math.inf
        answered = self._answers[0][0] if self._answers else math.inf
        wake = min(arrival, answered, self._wake if is_awake else math.inf)
        if round(shot + self._trail) <= wake:
            return self._shoot(shot)
        self._now, runtime = max(self._now, round(wake)), self._runtime
        answer = self._answers.pop(0) if answered <= min(self._now, arrival) else None
        message = self._frames.popleft()[1] if arrival <= self._now and not answer else None
        if not is_awake:
            return None
        if answer:
            with suppress(StateError, StampError):
                runtime.take_wanted(answer[2], answer[1])
        elif message is None:
            runtime.check_silence()
        for values, stamp in self._reader.read(message, self._stamp(self._now)) if message else ():
            with suppress(StampError):  # it was stamped before the clock was set
                runtime.take_state(values, stamp)
        wakes = [stamp for stamp in (runtime.next_release, runtime.deadline) if stamp]
        self._wake = min(wakes, default=math.inf) - self._stamp(0)
        return None

    def _shoot(self, shot: float) -> None:
        """The first frame is never lost, and its stamp is exact, since it may set row 0."""
        world, is_later = self._world, self._shots > 0
        world.run_to(shot / self._length if self.has_frame_rate else self._shots)
        seen, error = world.measure(may_be_lost=is_later), 1e9 * world.stamp_error() * is_later
        if seen is not None:
            message = _message("StateEstimate", self._stamp(shot + error), state=seen)
            self._frames.append((round(shot) + self._latency, message))
            self._answer(self._frames[-1][0], messages.stamp_of(message))
        self._shots += 1

    def _answer(self, heard: int, stamp: int) -> None:
        if self.driver and (command := self.driver.command()) is not None:
            answer = heard + self.driver.latency(self._hold), stamp * self.driver.answers, command
            insort(self._answers, answer, key=lambda each: each[0])

    def _let_pass(self, ticks: int, *, is_awake: bool = True) -> None:
        end = self._now + ticks * self._length
        while self._now < end:
            self._advance(is_awake=is_awake)
        self._reports.clear()

    def send_reference(self, row: Array) -> None:
        """Publish a set point."""
        self._references = [_message("PeriodicReference", 0, samples=row)]
        self._runtime.set_signals(
            *messages.read_signals(self._references[0], self._scenario.system)
        )

    def send_notice(self, notice: Notice) -> None:
        """Publish a Forecast. Raise `InputError` if it is refused."""
        stamp, step, cell = 0, 0.0, self._length / CELLS
        if notice.start is not None:
            stamp, step = _ORIGIN * 10**9 + round(notice.start * cell), notice.step * cell / 1e9
        message = _message("Forecast", stamp, step=step, **{notice.name: notice.rows.ravel()})
        self._runtime._change(*messages._read_change(message, self._scenario.system))
        self._notices.append(message)

    def pause(self, ticks: int) -> None:
        """Deactivate the node for a while. A plant that has come to rest is put at its start."""
        self._runtime.deactivate()
        self._let_pass(ticks)
        if self._runtime.deadline is None:
            self._put_back()
        self._runtime.activate()

    def sleep(self, ticks: int) -> None:
        """Suspend the computer, while the plant holds its last command."""
        self._let_pass(ticks, is_awake=False)
        self._world.use_up_losses()

    def restart(self, ticks: int) -> None:
        """End the node, and later start another, which hears the latched messages again."""
        self._runtime.halt()
        self._let_pass(ticks, is_awake=False)
        self._put_back()
        self._start_node(_ORIGIN)
        for message in self._references:
            self._runtime.set_signals(*messages.read_signals(message, self._scenario.system))
        for message in self._notices:
            self._runtime._change(*messages._read_change(message, self._scenario.system))

    def _put_back(self) -> None:
        self._world.put_back()
        self._frames.clear()

    def set_clock(self, ticks: float) -> None:
        """Step the clock. Frames that are on their way keep their stamps."""
        self._world.shift += ticks
        self._reports.clear()


def _message(name: str, stamp: int, **values: Any) -> Any:
    """Return one of the package's messages, as a bag gives it. What is not given is 0 or empty."""
    types: dict[str, Any] = typestore().types
    time = types["builtin_interfaces/msg/Time"](*divmod(stamp, 10**9))
    kind = types[f"cctmpc_ros/msg/{name}"]
    blank = {
        each.name: np.zeros(0) if "ndarray" in str(each.type) else 0.0
        for each in fields(kind)
        if not each.name.startswith("_")
    }
    return kind(**blank | values | {"header": types["std_msgs/msg/Header"](time, "")})
