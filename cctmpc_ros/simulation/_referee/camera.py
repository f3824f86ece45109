"""A controller behind a `Runtime`, under a camera that keeps its own time."""

from collections import deque
from dataclasses import replace
from typing import Any

from cctmpc_ros.arrays import Array
from cctmpc_ros.control.controller import Controller
from cctmpc_ros.control.step import Step
from cctmpc_ros.simulation._referee.world import World
from cctmpc_ros.timing.runtime import Runtime, Tick, Timing

_START = 10**9  # nanoseconds
_FASTER = (1, 1.003, 1.02)  # how much faster than its frame_rate a camera may be


class Camera:
    """Frames take a third of the delay to arrive. The first is exact in time, and is tick 0."""

    def __init__(self, document: dict[str, Any], controller: Controller, world: World) -> None:
        sensors, tick = document["sensors"], document["sample_time"]
        self._world, self._length, self._now = world, round(1e9 * tick), _START
        seed = (document.get("simulation") or {}).get("seed") or 0
        self._spacing = 1e9 / (sensors.get("frame_rate") or 1 / tick) / _FASTER[seed // 3 % 3]
        self._drive = round(1e9 * (sensors.get("drive_delay") or 0))
        self._latency = (round(1e9 * (sensors.get("delay") or 0)) - self._drive) // 3
        self._early = round(1e9 * (sensors.get("jitter") or 0))
        self._frames, self._taken, self._ticks = deque[tuple[int, int, Array]](), 0, deque[Tick]()
        self._runtime = Runtime(
            controller, Timing(), lambda: self._now, self._publish, self._ticks.append
        )
        self._runtime.lookahead = controller.lookahead
        self._breaches: list[tuple[int, str]] = []

    def _position(self, time: int) -> float:
        return (time - _START) / self._length

    def _publish(self, command: Array, _: int) -> None:
        self._world.send(command, self._position(self._now + self._drive))

    def next_tick(self) -> tuple[Step, list[tuple[int, str]]]:
        """Return the next step whose command has left, and the bounds that have broken since."""
        world, runtime = self._world, self._runtime
        while not self._ticks:
            shot = _START + round(self._taken * self._spacing)
            wakes = [runtime.next_release, runtime.deadline, self._frames and self._frames[0][0]]
            wake = min(
                (time for time in wakes if isinstance(time, int)), default=shot + self._length
            )
            # A command may act early by its jitter, so the world trails the clock.
            if shot + min(self._early, self._latency) <= wake:
                self._breaches += world.run_to(self._position(shot))
                seen = world.measure(int(world.time)) if self._taken else world.seen()
                error = round(1e9 * world.stamp_error()) * bool(self._taken)
                if seen is not None:
                    self._frames.append((shot + self._latency, shot + error, seen))
                self._taken += 1
                continue
            self._now = max(self._now, wake)
            if self._frames and self._frames[0][0] <= self._now:
                _, stamp, seen = self._frames.popleft()
                runtime.take_state(seen, stamp)
            else:
                runtime.check_silence()
        tick, breaches, self._breaches = self._ticks.popleft(), self._breaches, []
        return replace(tick.step, guaranteed=tick.guaranteed), breaches
