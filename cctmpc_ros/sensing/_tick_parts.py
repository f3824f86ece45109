"""Which command acts in which part of a tick, under delay and jitter."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.model.discretize import hold
from cctmpc_ros.model.system import UncertainSystem
from cctmpc_ros.sensing.sensors import _WHOLE, Sensors


def ages_at_a_tick(sensors: Sensors, tick: float) -> range:
    """Return the ages, in ticks, of the commands of which one is acting when a tick begins."""
    first, last = (
        math.ceil((sensors.delay + way * sensors.jitter) / tick - _WHOLE) for way in (-1, 1)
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
        newest = math.floor((sensors.delay - sensors.jitter) / tick + _WHOLE)
        return range(newest, ages_at_a_tick(sensors, tick).stop)

    @property
    def switching(self) -> range:
        """The ages of those that may begin to act within it."""
        return self.acting[:-1]

    @property
    def knots(self) -> list[float]:
        """The tick's two ends, and the time between at which a command is due, if one is."""
        tick = self.plant.sample_time
        return sorted({0.0, self.sensors.split_delay(tick)[1], tick})

    def start_of(self, age: int) -> float:
        """Return the moment of the tick that is nearest to when this command is due."""
        whole, part = self.sensors.split_delay(tick := self.plant.sample_time)
        return float(np.clip(part + (whole - age) * tick, 0, tick))

    def state_at(self, time: float) -> Array:
        """Return the rows of the mean model's state at a time into the tick, with no jitter."""
        assert self.plant.continuous is not None
        a, b = (matrices.mean(axis=0) for matrices in self.plant.continuous)
        whole, part = self.sensors.split_delay(self.plant.sample_time)
        state = np.eye(len(a), self.size + b.shape[1])
        for age, seconds in ((whole + 1, min(time, part)), (whole, time - part)):
            if seconds > 0:
                flow, push = hold(a, b, seconds)
                state = flow @ state + push @ self.commands[age]
        return state
