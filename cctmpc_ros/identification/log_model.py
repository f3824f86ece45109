"""A scenario's linear model between the nodes of a log, in the time in which it was written."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import expm

from cctmpc_ros.arrays import Array
from cctmpc_ros.identification.log import Series
from cctmpc_ros.identification.samples import LONGEST_STEP, PARTS, Samples
from cctmpc_ros.model._known import KnownInputs
from cctmpc_ros.model.disturbance import Disturbance
from cctmpc_ros.model.system import stack_vertices
from cctmpc_ros.scenario import Scenario
from cctmpc_ros.scenario.document import Section
from cctmpc_ros.scenario.model_section import read_disturbance


@dataclass(frozen=True, eq=False)
class LogModel:
    """``dx/dt`` or ``x+`` is ``a x + b u + offset + pushes w``, and ``y = c x``.

    Attributes:
        offset: One row a tick.
        _known: The matrix of the known inputs, which have no delay.
        _servos: For each input, the state that follows it and that no sensor sees; or empty.
    """

    a: Array
    b: Array
    offset: Array
    pushes: Array
    c: Array
    delay: float
    tick: float
    continuous: bool
    _known: Array | None = None
    _servos: tuple[int, ...] = ()

    @property
    def part(self) -> float:
        """The seconds between the entries of `flows`."""
        return self.tick / (PARTS if self.continuous else 1)

    @cached_property
    def flows(self) -> tuple[Array, Array]:
        """For each whole number of parts, the flow of the state and that of a held term."""
        n = len(self.a)
        if not self.continuous:
            return np.array([np.eye(n), self.a]), np.array([0 * self.a, np.eye(n)])
        step = expm(np.block([[self.a, np.eye(n)], [np.zeros((n, 2 * n))]]) * self.part)
        table = np.eye(n, 2 * n)[None]
        while len(table) < LONGEST_STEP * PARTS + 3:
            table, step = np.concatenate([table, table @ step]), step @ step
        return table[:, :, :n].copy(), table[:, :, n:].copy()

    def lengths(self, samples: Samples) -> Array:
        """Return the entry of `flows` that leads to each node."""
        steps = np.diff(samples.times, prepend=samples.times[0]) * ~samples.restarts
        return np.round(steps / self.part).astype(np.int64)

    def forced(self, samples: Samples) -> Array:
        """Return what the inputs and the known term add on the way to each node."""
        total = sum(self.forced_by(samples, index) for index in range(self.b.shape[1]))
        for index, column in enumerate(() if self._known is None else self._known.T):
            total = total + self._response(samples, samples.inputs[self.b.shape[1] + index], column)
        if len(self.offset) == 1:
            return total + (self.flows[1] @ self.offset[0])[self.lengths(samples)]
        ticks = np.unique(np.floor(samples.times / self.tick)[:, None] + [-2, -1, 0]).astype(int)
        for column, rows in zip(np.eye(len(self.a)), self.offset.T, strict=True):
            series = Series(self.tick * ticks, rows[ticks % len(rows)])
            total = total + self._response(samples, series, column)
        return np.asarray(total)

    def forced_by(self, samples: Samples, index: int) -> Array:
        """Return the part of `forced` that is due to one input."""
        series = samples.inputs[index]
        delayed = Series(series.times + self.delay, series.values)
        return self._response(samples, delayed, self.b[:, index])

    def _response(self, samples: Samples, series: Series, column: Array) -> Array:
        effects, lengths, times = self.flows[1] @ column, self.lengths(samples), samples.times
        total = effects[lengths] * series.held_at(np.roll(times, 1))[:, None]
        nodes = np.searchsorted(times, series.times[1:]).clip(max=len(times) - 1)
        inside = (series.times[1:] <= times[nodes]) & (nodes > 0) & (lengths[nodes] > 0)
        nodes, changes = nodes[inside], np.diff(series.values)[inside]
        left = (times[nodes] - series.times[1:][inside]) / self.part
        for state, effect in enumerate(effects.T):
            added = changes * np.interp(left, np.arange(len(effect)), effect)
            total[:, state] += np.bincount(nodes, added, len(times))
        return total


def written_model(scenario: Scenario) -> tuple[LogModel, list[LogModel], Disturbance]:
    """Return a scenario's mean model, each of its models, and W as its file states it."""
    system, sensors = scenario.system, scenario.sensors
    n, data = system.state_count, scenario.document["model"]
    if scenario.rig:
        pairs, disturbance, offset = scenario.rig.continuous()
        a, b = stack_vertices(pairs)
    else:
        stated = read_disturbance(Section(data, data, scenario.name), n)
        disturbance = stated or Disturbance.box(np.zeros(n), np.zeros(n))
        a, b = stack_vertices([(pair["A"], pair["B"]) for pair in listed(data["vertices"])])
        offset = np.array(data.get("periodic_offset") or np.zeros(n), dtype=float)
    c, tilts = sensors.matrix if sensors else np.eye(n), (n // 2 - 1, n - 1)
    has_servos = scenario.rig and scenario.rig.servo_lag and not c[:, tilts].any()
    mean = LogModel(
        a=a.mean(axis=0),
        b=b.mean(axis=0),
        offset=offset.reshape(-1, n),
        pushes=disturbance.matrix,
        c=c,
        delay=sensors.delay if sensors else 0.0,
        tick=system.sample_time,
        continuous=bool(scenario.rig or Section(data, data, "").flag("continuous")),
        _known=KnownInputs.of(data.get("known_inputs"), n).matrix if system.known_names else None,
        _servos=tilts if has_servos else (),
    )
    return mean, [replace(mean, a=a_i, b=b_i) for a_i, b_i in zip(a, b, strict=True)], disturbance


def listed(value: object) -> list:
    """Return a list of mappings, of which a file may give a lone one."""
    return value if isinstance(value, list) else [value]
