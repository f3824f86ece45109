"""A plant under a camera that keeps its own time. Times are in nanoseconds."""

from collections import deque
from collections.abc import Iterator

from cctmpc_ros.arrays import Array
from cctmpc_ros.estimation.estimator import clamp
from cctmpc_ros.sensing import Sensors
from cctmpc_ros.simulation.plants import SensedPlant

_KEPT = 400  # states, from the last ticks and frames


class Film:
    """Runs the physics from one event to the next: a frame, a command that starts, or a tick.

    Attributes:
        time: How far the physics has run.
        next_frame: When the next frame is taken.
        is_moving: Whether the plant moves, or is held still.
    """

    def __init__(self, plant: SensedPlant, state: Array, start: int) -> None:
        self._plant, self.state, self.is_moving = plant, state, True
        self._length = round(1e9 * plant._system.sample_time)
        self._spacing = 1e9 / plant.sensors.frame_rate if plant.sensors.frame_rate else self._length
        self.time = self.next_frame = self._first = self.origin = start
        self._frames, self._command = 0, plant._inputs[0][1]
        self._commands: deque[tuple[int, Array]] = deque()
        self._past: deque[tuple[int, Array]] = deque([(start, state)], maxlen=_KEPT)

    def send(self, command: Array, start: int) -> None:
        """Let a command act from this time on, but not before the one before it."""
        self._commands.append((max(start, self._commands[-1][0] if self._commands else 0), command))

    def state_at(self, time: int) -> Array:
        """Return the state at the recent tick or frame that is nearest to ``time``."""
        nearest = self._past[-1]
        for each in reversed(self._past):
            if abs(each[0] - time) > abs(nearest[0] - time):
                break
            nearest = each
        return nearest[1]

    def run_to(self, end: int) -> Iterator[tuple[int, int, Array]]:
        """Run up to ``end``. Yield the true time, the stamp and the values of each frame."""
        while True:
            while self._commands and self._commands[0][0] <= self.time:
                self._command = self._commands.popleft()[1]
            if self.next_frame <= self.time:
                # The first stamp is exact, so that the controller's ticks are the plant's.
                error = (
                    self._plant.sensors.stamp_error * self._plant._draw(1)[0] * bool(self._frames)
                )
                seen, self._frames = self._plant.measure(self.state), self._frames + 1
                self.next_frame = self._first + round(self._frames * self._spacing)
                if seen is not None:
                    yield self.time, self.time + round(1e9 * error), seen
            if self.time >= end:
                return
            tick, into = divmod(self.time - self.origin, self._length)
            switch = self._commands[0][0] if self._commands else end
            step = min(end, self.next_frame, switch, self.time - into + self._length) - self.time
            if self.is_moving:
                self.state = clamp(
                    self._plant._plant._flow(self.state, self._command, tick, step / 1e9)
                )
            self.time += step
            if into + step == self._length or self.time == self.next_frame:
                self._past.append((self.time, self.state))


def needs_a_film(plant: object, told: Sensors | None) -> bool:
    """Tell whether a plant's frames, or the controller's ticks, keep a time of their own."""
    if not (isinstance(plant, SensedPlant) and told):
        return False
    untold = plant.sensors.lost not in (None, told.lost) and plant._system.continuous is not None
    return bool(plant.sensors.frame_rate or told.frame_rate or plant._latency or untold)
