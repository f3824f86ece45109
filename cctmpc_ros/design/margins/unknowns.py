"""All that linear feedback treats as a disturbance, source by source."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from cctmpc_ros.arrays import _DUST, Array
from cctmpc_ros.errors import NoTubeError
from cctmpc_ros.geometry.polytope import Polytope, enumerate_vertices
from cctmpc_ros.model.delay import _late_effects, jitter_effect, largest_steps
from cctmpc_ros.model.disturbance import Disturbance
from cctmpc_ros.model.frame_errors import FrameErrors
from cctmpc_ros.model.sensors import Sensors
from cctmpc_ros.model.system import UncertainSystem

_MOST_DIMENSIONS_FOR_CORNERS = 6
_FLAT = 1e-7  # of a set's size: the linear programs' own tolerance


@dataclass(frozen=True, eq=False)
class _Rare:
    """An unknown that acts in at most ``count`` of any ``window`` ticks.

    It moves the plant as `Unknowns.jitter` does, and adds ``noise + by_step @ steps`` to the noise.
    The plant is moved in the tick ``wait`` after that of the step. The noise may come up to
    ``lasts`` ticks later still.
    """

    source: str
    count: int
    window: int
    effect: Array
    noise: Array
    by_step: Array
    lasts: int = 0
    wait: int = 0


@dataclass(frozen=True, eq=False)
class Unknowns:
    """``x+ = a x + b u + (w, 0)`` and ``y = c x[:n] + v``, with ``w`` in W' and ``|v| <= noise``.

    The first ``n`` states are the plant's, and the rest are commands on their way. States and
    inputs are in units of their scales. W' is the sum of pushes, model error and jitter.

    Attributes:
        pushes: W about its centre is within ``pushes @ t``, ``|t| <= 1``.
        push_corners: Its corners, one a column, if it is not that whole set. They leave out
            ``_ripples``, which are those of the ``pushes`` that form a box around each corner.
        model_errors: For each model, what it adds to the mean model over X and U: the first
            column, plus the others times some ``|t| <= 1``.
        jitter: As from `jitter_effect`.
        steps: The most that each input changes in a tick.
        spacing: At most ``burst`` of any so many ticks have no measurement. With 0, none is lost.
    """

    a: Array
    b: Array
    c: Array
    noise: Array
    pushes: Array
    push_corners: Array | None
    model_errors: Array
    jitter: Array
    steps: Array
    spacing: int
    burst: int = 1
    _rare: tuple[_Rare, ...] = ()
    _late_steps: Array | None = None  # those of a late command, if they are not `steps`
    _ripples: Array | None = None

    @classmethod
    def of(
        cls,
        plant: UncertainSystem,
        model: UncertainSystem,
        sensors: Sensors,
        frames: FrameErrors | None = None,
    ) -> "Unknowns":
        """Collect them for a plant, where ``model`` is the plant with its pending inputs."""
        n, (a, b) = plant.state_count, model.nominal
        x, u = model_scale(plant, model), plant.input_scale
        pushes, held, corners = plant.disturbance.generators, plant.disturbance._held, None
        if not held.bounds.is_box and held.bounds.dimension <= _MOST_DIMENSIONS_FOR_CORNERS:
            corners = _corners(held, plant.disturbance.center)
        errors = _over_bounds(*_model_spread(plant, model))
        frames, y = frames or FrameErrors.of(plant, sensors), measurement_scale(plant, sensors)
        burst, spacing = sensors._lost_ticks(plant.sample_time)
        return cls(
            a * x / x[:, None],
            b * u / x[:, None],
            sensors.matrix * x[:n] / y[:, None],
            frames.noise(sensors) / y,
            pushes / x[:n, None],
            None if corners is None else corners / x[:n, None],
            errors / x[:n, None],
            jitter_effect(plant, sensors) * u / x[:n, None, None],
            largest_steps(plant) / u,
            spacing,
            max(burst, 1),
            _rare_unknowns(plant, sensors, frames),
            _ripples=pushes[:, list(plant.disturbance._ripples)] / x[:n, None],
        )

    @property
    def plant_states(self) -> int:
        return self.c.shape[1]

    @property
    def jitter_generators(self) -> Array:
        columns = (self.jitter * self.steps).reshape(self.plant_states, -1)
        return columns[:, columns.any(axis=0)]

    def supports(self, directions: Array) -> tuple[Array, Array, Array]:
        """Return how far pushes, model error and jitter reach along each of ``directions``."""
        if self.push_corners is None:
            pushes = _reach(directions, self.pushes)
        else:
            pushes = (directions @ self.push_corners).max(axis=-1)
            pushes += 0 if self._ripples is None else _reach(directions, self._ripples)
        model = np.zeros_like(pushes)
        for errors in self.model_errors:
            np.maximum(
                model, directions @ errors[:, 0] + _reach(directions, errors[:, 1:]), out=model
            )
        return pushes, model, _reach(directions, self.jitter_generators)

    def _rare_sizes(self) -> list[tuple[_Rare, Array, Array]]:
        """Return each rare unknown, with its columns on the plant and its noise."""
        steps, found = self.steps if self._late_steps is None else self._late_steps, []
        for rare in self._rare:
            columns = (rare.effect * steps).reshape(self.plant_states, -1)
            found.append((rare, columns[:, columns.any(axis=0)], rare.noise + rare.by_step @ steps))
        return found

    def block(self, states: Sequence[int], inputs: Sequence[int], sensors: Array) -> "Unknowns":
        """Return those of one independent part, with these states, inputs and measurements."""
        own = [state for state in states if state < self.plant_states]
        errors = self.model_errors[:, own]
        used = np.append(True, errors[:, :, 1:].any(axis=(0, 1)))
        return replace(
            self,
            a=self.a[np.ix_(states, states)],
            b=self.b[np.ix_(states, inputs)],
            c=self.c[np.ix_(sensors, np.array(own))],
            noise=self.noise[sensors],
            pushes=self.pushes[own][:, self.pushes[own].any(axis=0)],
            push_corners=None if self.push_corners is None else self.push_corners[own],
            model_errors=np.unique(errors[:, :, used].round(14) + 0.0, axis=0),
            jitter=self.jitter[own][:, :, list(inputs)],
            steps=self.steps[list(inputs)],
            _rare=tuple(
                replace(
                    rare,
                    effect=rare.effect[own][:, :, list(inputs)],
                    noise=rare.noise[sensors],
                    by_step=rare.by_step[sensors][:, list(inputs)],
                )
                for rare in self._rare
            ),
            _late_steps=None if (most := self._late_steps) is None else most[list(inputs)],
            _ripples=None if self._ripples is None else self._ripples[own],
        )


def model_scale(plant: UncertainSystem, model: UncertainSystem) -> Array:
    """Return a typical size for each state of the plant with its pending inputs."""
    memory = (model.state_count - plant.state_count) // plant.input_count
    return np.append(plant.state_scale, np.tile(plant.input_scale, memory))


def measurement_scale(plant: UncertainSystem, sensors: Sensors) -> Array:
    """Return a typical size for each measurement."""
    return np.abs(sensors.matrix) @ plant.state_scale


def _rare_unknowns(
    plant: UncertainSystem, sensors: Sensors, frames: FrameErrors
) -> tuple[_Rare, ...]:
    """Return a late command in each tick that it reaches, and a gap across lost frames."""
    x, u, y = plant.state_scale, plant.input_scale, measurement_scale(plant, sensors)
    by_step, found = frames.late * u / y[:, None], []
    lasts = frames.run_up + math.ceil(sensors._widest_gap / plant.sample_time) + 2
    effects, whole = _late_effects(plant, sensors), sensors.split_delay(plant.sample_time)[0]
    for wait, effect in zip(reversed(range(whole, whole + len(effects))), effects, strict=True):
        assert sensors.late is not None
        scaled = effect * u / x[:, None, None]
        found.append(_Rare("jitter", *sensors.late[:2], scaled, 0 * y, by_step, lasts, wait))
        by_step = 0 * by_step
    if frames.wide.any():
        still, ticks = np.zeros((len(x), 0, len(u))), sensors._wide_ticks(plant.sample_time)
        found.append(_Rare("losses", *ticks, still, frames.wide / y, 0 * by_step))
    return tuple(found)


def _reach(directions: Array, generators: Array) -> Array:
    return np.abs(directions @ generators) @ np.ones(generators.shape[1])


def _corners(disturbance: Disturbance, center: Array) -> Array | None:
    """Return a set's corners about ``center``, unless the enumeration may have missed one."""
    box = disturbance.bounds
    size = np.abs(box.extent).max() or 1
    points = enumerate_vertices(box.normals, box.bounds / size)
    if points is None or not len(points) or not _spans(size * points, box):
        return None
    return disturbance.matrix @ points.T * size - center[:, None]


def _spans(points: Array, bounded: Polytope) -> bool:
    """Tell whether a set lies inside every facet of the hull of some points."""
    middle, size = points.mean(axis=0), np.abs(points).max() or 1
    _, spreads, axes = np.linalg.svd(points - middle)
    along, across = np.split(axes, [np.count_nonzero(spreads > _FLAT * size)])
    normals = np.vstack([axes, -axes])
    if len(along) > 1:
        try:
            facets = ConvexHull((points - middle) @ along.T).equations[:, :-1]
        except QhullError:
            return False
        normals = np.vstack([np.unique(facets.round(10), axis=0) @ along, across, -across])
    return bool((bounded.support(normals) <= (normals @ points.T).max(axis=1) + _FLAT * size).all())


def _model_spread(plant: UncertainSystem, model: UncertainSystem) -> tuple[Array, Array, Array]:
    """Return each ``(A_i - Ā, B_i - B̄)``, and the ends of ``(x, u)`` where those are not zero."""
    n = plant.state_count
    both = np.concatenate([model.state_matrices, model.input_matrices], axis=2)[:, :n]
    errors = both - both.mean(axis=0)
    errors[np.abs(errors) <= _DUST * np.abs(both).max(axis=0)] = 0
    used = errors.any(axis=(0, 1))
    repeats = (both.shape[2] - n) // plant.input_count
    lower, upper = (
        np.where(used, np.append(states, np.tile(inputs, repeats)), 0)
        for states, inputs in zip(plant.state_set.extent, plant.input_set.extent, strict=True)
    )
    for state in np.flatnonzero(~np.isfinite(upper - lower)):
        raise NoTubeError(
            f"linear feedback needs a lower and an upper bound on {plant.state_names[state]}, "
            "since the models differ in how it acts"
        )
    return errors, lower, upper


def _over_bounds(errors: Array, lower: Array, upper: Array) -> Array:
    """Return `Unknowns.model_errors` for these errors, with ``(x, u)`` between two ends."""
    used = errors.any(axis=(0, 1))
    errors, lower, upper = errors[:, :, used], lower[used], upper[used]
    if not used.any():
        return np.zeros((0, errors.shape[1], 1))
    return np.concatenate([errors @ (lower + upper)[:, None] / 2, errors * (upper - lower) / 2], 2)
