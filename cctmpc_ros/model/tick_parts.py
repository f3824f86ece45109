"""Which command acts in which part of a tick, under delay and jitter."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.model.discretize import hold
from cctmpc_ros.model.sensors import _WHOLE, Sensors
from cctmpc_ros.model.system import UncertainSystem


def ages_at_a_tick(sensors: Sensors, tick: float, *, late: bool = False) -> range:
    """Return the ages, in ticks, of the commands of which one is acting when a tick begins.

    With ``late``, that is also so when a command is as late as ``sensors.late`` allows.
    """
    after = sensors.jitter + (sensors.late[2] if late and sensors.late else 0)
    first, last = (
        math.ceil((sensors._tick_delay + off) / tick - _WHOLE) for off in (-sensors.jitter, after)
    )
    return range(first, last + 1)


@dataclass(frozen=True, eq=False)
class TickParts:
    """Rows on ``(x, u_(k-1), .., u_(k-m), u_k)``, whose first ``size`` entries are the state."""

    plant: UncertainSystem
    sensors: Sensors
    size: int

    @cached_property
    def commands(self) -> list[Array]:
        """The rows that take out the command of each age."""
        n, p = self.plant.input_matrices.shape[1:]
        identity = np.eye(self.size + p)
        return [identity[self.size :], *identity[n : self.size].reshape(-1, p, self.size + p)]

    @cached_property
    def acting(self) -> range:
        """The ages of the commands that may act at some moment of the tick."""
        sensors, tick = self.sensors, self.plant.sample_time
        newest = math.floor((sensors._tick_delay - sensors.jitter) / tick + _WHOLE)
        return range(newest, ages_at_a_tick(sensors, tick).stop)

    @cached_property
    def timings(self) -> list[dict[int, float]]:
        """When each command that may act in the tick begins to, oldest first, with no jitter.

        In the first all are due. In the others, some are as late as ``sensors.late`` allows.
        """
        sensors, tick = self.sensors, self.plant.sample_time
        ages = range(ages_at_a_tick(sensors, tick, late=True)[-1], self.acting.start - 1, -1)
        slips = (0, sensors.late[2]) if sensors.late else (0,)
        starts = [sorted({self.start_of(age, slip) for slip in slips}) for age in ages[1:]]
        return [dict(zip(ages, (0.0, *times), strict=True)) for times in product(*starts)]

    def start_of(self, age: int, slip: float = 0.0) -> float:
        """Return the moment of the tick that is nearest to ``slip`` after this command is due."""
        whole, part = self.sensors.split_delay(tick := self.plant.sample_time)
        return float(np.clip(part + (whole - age) * tick + slip, 0, tick))

    def state_at(self, time: float, timing: dict[int, float] | None = None) -> Array:
        """Return the rows of the mean model's state at a time into the tick, for a timing."""
        assert self.plant.continuous is not None
        a, b = (matrices.mean(axis=0) for matrices in self.plant.continuous)
        state, starts = np.eye(len(a), self.size + b.shape[1]), timing or self.timings[0]
        for (age, start), end in zip(starts.items(), [*starts.values(), time][1:], strict=True):
            if (seconds := min(end, time) - start) > 0:
                flow, disturbance = hold(a, b, seconds)
                state = flow @ state + disturbance @ self.commands[age]
        return state
