"""The mean model between ticks, under the commands that were sent. Times are in nanoseconds."""

import math
from collections import deque
from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np
from scipy.linalg import expm

from cctmpc_ros.arrays import Array
from cctmpc_ros.estimation.estimator import clamp
from cctmpc_ros.model.sensors import Sensors
from cctmpc_ros.model.system import UncertainSystem

_KEPT = 200  # commands


class MeanMotion:
    """Keeps each command with the time at which it acts.

    Attributes:
        origin: The time of tick 0, for the model's periodic term.
    """

    def __init__(self, plant: UncertainSystem, sensors: Sensors) -> None:
        self._plant, self._delay = plant, round(1e9 * sensors._tick_delay)
        self.length, self.origin = round(1e9 * plant.sample_time), 0
        self._center = plant.disturbance.center
        self._sent: dict[int, tuple[int, Array]] = {}  # by the stamp of its tick
        self._before = plant.admissible(np.zeros(plant.input_count))
        self._step = lru_cache(maxsize=16)(self._hold)
        self._forecasts = deque([(-math.inf, plant)], _KEPT)  # each from some tick on

    def use(self, plant: UncertainSystem, tick: int) -> None:
        """Take the known term of this plant from ``tick`` on."""
        if plant is not self._forecasts[-1][1]:
            self._forecasts.append((tick, plant))

    def _plant_at(self, tick: int) -> UncertainSystem:
        found = (plant for first, plant in reversed(self._forecasts) if first <= tick)
        return next(found, self._forecasts[0][1])

    @property
    def known_since(self) -> float:
        """From when on it is known which command acts."""
        return next((start for start, _ in self._sent.values()), np.inf)

    def send(self, stamp: int, command: Array) -> None:
        """Take the command of the tick at ``stamp``."""
        self._sent[stamp] = stamp + self._delay, command
        if len(self._sent) > _KEPT:
            self._before = self._sent.pop(next(iter(self._sent)))[1]

    def amend(self, stamp: int, lateness: int | None) -> None:
        """Take it that this command left so late or, with None, never."""
        if lateness is None:
            self._sent.pop(stamp, None)
        elif stamp in self._sent and self._plant.continuous is not None:
            self._sent[stamp] = stamp + self._delay + lateness, self._sent[stamp][1]

    def forget(self) -> None:
        """Keep only the last command."""
        self._forecasts = deque([(-math.inf, self._forecasts[-1][1])], _KEPT)
        while self._sent:
            self._before = self._sent.pop(next(iter(self._sent)))[1]

    def flow(self, state: Array, start: int, end: int) -> Array:
        """Return the state at ``end``. A discrete-time model goes from tick to nearest tick."""
        plant, length, switches, command = self._plant, self.length, {}, self._before
        if plant.continuous is None:
            start, end = (self.nearest_tick(time) + length // 2 for time in (start, end))
        for time, each in reversed(self._sent.values()):
            if time <= start:
                command = each
                break
            if time < end:
                switches[time] = each
        if plant.continuous is None:
            for time in range(start, end, length):
                command = next((switches[at] for at in switches if at <= time), command)
                tick = (time - self.origin) // length
                state = clamp(self._plant_at(tick).predict(state, command, tick))
            return state
        edges = {start, end, *switches}
        if len(plant.periodic_offset) > 1 or plant.known_names:
            edges.update(range(start + (self.origin - start) % length, end, length))
        for first, last in pairwise(sorted(edges)):
            command = switches.get(first, command)
            tick = ((first + last) // 2 - self.origin) // length
            known = self._as_rate @ (self._plant_at(tick).offset(tick) + self._center)
            state = clamp(self._step(last - first) @ np.concatenate([state, command, known]))
        return state

    def transition(self, start: int, end: int) -> Array:
        """Return the matrix by which `flow` moves the state."""
        if self._plant.continuous is None:
            ticks = (self.nearest_tick(end) - self.nearest_tick(start)) // self.length
            return np.linalg.matrix_power(self._plant.nominal[0], ticks)
        return self._step(end - start)[:, : self._plant.state_count]

    def nearest_tick(self, time: int) -> int:
        return self.origin + self.length * round((time - self.origin) / self.length)

    @cached_property
    def _rates(self) -> Array:
        """The derivative of state, command and known term together."""
        assert self._plant.continuous is not None
        a, b = (matrices.mean(axis=0) for matrices in self._plant.continuous)
        return np.pad(np.hstack([a, b, np.eye(len(a))]), ((0, sum(b.shape)), (0, 0)))

    @cached_property
    def _as_rate(self) -> Array:
        """The map from a known term of the next state to that of ``dx/dt``."""
        return np.linalg.pinv(self._hold(self.length)[:, -self._plant.state_count :])

    def _hold(self, nanoseconds: int) -> Array:
        return expm(self._rates * (nanoseconds / 1e9))[: self._plant.state_count]
