"""The channels of a plant: jitter, stamps, and a plate's terms or the models' spread."""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.model._plate_terms import PlateTerms
from cctmpc_ros.model.system import UncertainSystem
from cctmpc_ros.sensing._channels import Channels, Level
from cctmpc_ros.sensing._frame_errors import FrameErrors
from cctmpc_ros.sensing._tick_parts import TickParts
from cctmpc_ros.sensing.sensors import Sensors
from cctmpc_ros.sensing.unknowns import (
    Unknowns,
    _model_spread,
    _over_bounds,
    measurement_scale,
    model_scale,
)

# A gentle motion: shares of a signal's ceiling, of a tilt rate's, and of an input's range.
_GENTLE, _GENTLE_RATE, _GENTLE_CHANGE = 0.08, 0.04, 0.002
_TILT_KNOTS = np.array([0, 0.5, 1])  # of the ceiling, for the secants of a convex term
_RATE_KNOTS = np.append(0, 0.66 ** np.arange(4, -1, -1))
# Directions in which the models differ get a level each while they matter. The rest stays fixed.
_MOST_DIRECTIONS, _LEAST_SHARE = 3, 0.02


def plate_terms(plant: UncertainSystem) -> PlateTerms | None:
    """Return a ball and plate's terms, unless its disturbance has been replaced since."""
    terms = plant._plate_terms
    return terms if terms and terms.whole is plant.disturbance else None


def find_channels(plant: UncertainSystem, model: UncertainSystem, sensors: Sensors) -> Channels:
    """Return the channels of a plant, where ``model`` is the plant with its pending inputs."""
    terms, parts = plate_terms(plant), TickParts(plant, sensors, model.state_count)
    steady = whole = Unknowns.of(plant, model, sensors)
    if terms:
        disturbances = terms.steady.generators / plant.state_scale[:, None]
        steady = replace(steady, pushes=disturbances, push_corners=None)
    levels = _Levels(np.append(model_scale(plant, model), plant.input_scale), plant.state_count)
    blocks = [((), (0,)), ((), (1,))] if terms else plant.independent_blocks()
    if sensors.jitter:
        _add_jitter(levels, steady, parts, [inputs for _, inputs in blocks])
    if terms:
        _add_plate(levels, terms, parts, sensors.jitter)
        left = np.zeros((0, plant.state_count, 1))
    else:
        left = _add_models(levels, plant, model, [states for states, _ in blocks])
    if sensors.stamp_error:
        steady = replace(steady, noise=_add_stamps(levels, plant, whole, sensors))
    if sensors.late:
        _add_lateness(levels, steady, parts)
    return Channels(replace(steady, model_errors=left), tuple(levels.all))


class _Levels:
    """Collects levels that are given in the plant's own units."""

    def __init__(self, scale: Array, plant_states: int) -> None:
        self.scale, self.plant_states = scale, plant_states
        self.all: list[Level] = []

    def add_size(
        self,
        name: str,
        signals: Array,
        ceiling: float,
        *,
        offset: float = 0.0,
        slack: float = 0.0,
        on_levels: Array | float = 0.0,
        **others: object,
    ) -> int:
        """Add a level above each ``|signal + offset| + slack + on_levels @ t``, with its index."""
        signs = np.repeat([1, -1], len(signals))
        weights = np.broadcast_to(on_levels, (len(signals), len(self.all)))
        level = Level(
            name=name,
            signals=np.vstack([signals, -signals]) * self.scale,
            on_levels=np.vstack([weights, weights]),
            constants=signs * offset + slack,
            ceiling=ceiling + slack + (weights @ [e.ceiling for e in self.all]).max(),
            resting=-signs * offset,
            gentle=_GENTLE * ceiling,
            effect=np.zeros((self.plant_states, 0)),
        )
        self.all.append(replace(level, **others))  # type: ignore[arg-type]
        return len(self.all) - 1

    def add_convex(
        self,
        name: str,
        of: int,
        term: Callable[[Array], Array],
        knots: Array,
        plus: int | None = None,
        **others: object,
    ) -> int:
        """Add a level above a convex ``term`` of one level, plus another, and return its index."""
        places = knots * self.all[of].ceiling
        slopes = np.diff(term(places)) / np.diff(places)
        weights = np.outer(slopes, self.unit(of)) + self.unit(plus)
        constants = term(places[1:]) - slopes * places[1:]
        level = Level(
            name=name,
            signals=np.zeros((len(slopes), len(self.scale))),
            on_levels=weights,
            constants=constants,
            ceiling=(weights @ [e.ceiling for e in self.all] + constants).max(),
            resting=0 * slopes,
            gentle=0.0,
            effect=np.zeros((self.plant_states, 0)),
        )
        self.all.append(replace(level, **others))  # type: ignore[arg-type]
        return len(self.all) - 1

    def unit(self, index: int | None) -> Array:
        """Return the weights that pick one level, or none."""
        return (np.arange(len(self.all)) == index).astype(float)


def _add_jitter(
    levels: _Levels, steady: Unknowns, parts: TickParts, blocks: list[tuple[int, ...]]
) -> None:
    """Add a level for each input, above its change at each switch that may fall in the tick."""
    ages = sorted(parts.timings[0])[:-1]
    for index, scale in enumerate(levels.scale[len(steady.a) :]):
        changes = [parts.commands[age] - parts.commands[age + 1] for age in ages]
        effect = steady.jitter[:, :, index]
        levels.add_size(
            f"the change of {parts.plant.input_names[index]}",
            np.array(changes)[:, index] / scale,
            steady.steps[index],
            gentle=2 * _GENTLE_CHANGE,
            effect=effect[:, effect.any(axis=0)],
            group=next(group for group, inputs in enumerate(blocks) if index in inputs),
            jitter_of=index,
        )


def _add_lateness(levels: _Levels, steady: Unknowns, parts: TickParts) -> None:
    """Add a level above the change of every command that is on its way, as a share of its most."""
    steps = steady.steps * levels.scale[len(steady.a) :]
    changes = [(new - old) / steps[:, None] for new, old in pairwise(parts.commands)]
    gentle = 2 * _GENTLE_CHANGE / steady.steps.min()
    name = "the changes of late commands"
    levels.add_size(name, np.vstack(changes), 1.0, gentle=gentle, late=steady.steps)


def _add_stamps(
    levels: _Levels, plant: UncertainSystem, whole: Unknowns, sensors: Sensors
) -> Array:
    """Add a level above the measurements' speeds at the next tick, and return the other noise.

    It is a share of their top speeds.
    """
    frames, units = FrameErrors.of(plant, sensors), measurement_scale(plant, sensors)
    n, speeds = plant.state_count, frames.speeds * plant.state_scale
    unknown = np.max([np.sum(whole.supports(way * speeds), axis=0) for way in (1, -1)], axis=0)
    unknown += sum(np.abs(speeds @ columns).sum(axis=1) for _, columns, _ in whole._rare_sizes())
    known = plant._largest_known(frames.speeds)
    slack = np.minimum(frames.slack + unknown + known, frames.fastest)
    tops = frames.fastest - slack
    if (moving := tops > 0).any():
        ahead = speeds @ np.hstack([whole.a, whole.b])[:n] / levels.scale
        levels.add_size(
            "the speeds, for the stamps' error",
            ahead[moving] / tops[moving, None],
            float(((frames.fastest + slack - 2 * frames.slack)[moving] / tops[moving]).max()),
            noise=sensors.stamp_error * tops / units,
        )
    return (sensors.noise + frames.usual + sensors.stamp_error * slack) / units


def _add_plate(levels: _Levels, terms: PlateTerms, parts: TickParts, jitter: float) -> None:
    """Add levels above the tilts and rates at every moment of a tick, and above the terms.

    Between two switches, a servo's tilt moves one way and its rate falls. Under an acceleration
    the rate is a straight line, and the tilt stays near one.
    """
    plant, lag, disturbance = parts.plant, terms.servo_lag, terms.plate_push
    tick, size = plant.sample_time, plant.state_count // 2
    knots = _distinct(
        [
            parts.state_at(at, each)
            for each in parts.timings
            for at in sorted({*each.values(), tick})
        ]
    )
    tilts, most_rate = knots[:, 2::size], terms.max_tilt_rate
    if lag:
        early = np.exp(jitter / lag)
        leads = [
            parts.commands[age] - parts.state_at(start, timing)[2::size]
            for timing in parts.timings
            for age, start in reversed(timing.items())
            if age in parts.acting or timing[age - 1] > 0
        ]
        rates, most_rate = _distinct(leads) * early / lag, early * most_rate
        slacks, by_slip = (
            (disturbance * lag * tick, disturbance * (lag + tick)),
            (1 / lag, early / lag**2),
        )
    else:
        hardest = np.abs(plant.input_set.extent).max() + disturbance
        rates, most_rate = knots[:, 3::size], most_rate + hardest * tick / 2
        bend = hardest / 8 * (3 if parts.sensors.late else 1)  # also over the time of a switch
        slacks, by_slip = (tick**2 * (disturbance / 2 + bend), disturbance * tick), (tick, 1.0)
    # A switch that is off its time slips by at most the jitter times its level.
    slips = (len(parts.timings[0]) - 1) * jitter * plant.input_scale

    def slip(axis: int) -> Array:
        return slips[axis] * levels.unit(axis if jitter else None)

    rate = levels.add_size(
        "the tilt rates",
        rates.reshape(2 * len(rates), -1),
        most_rate,
        slack=slacks[1],
        gentle=_GENTLE_RATE * most_rate,
        on_levels=by_slip[1] * np.tile([slip(0), slip(1)], (len(rates), 1)),
    )
    spin = levels.add_convex(
        "the centrifugal term", rate, lambda r: terms.centrifugal * r**2, _RATE_KNOTS
    )
    for axis, name in enumerate("xy"):
        tilt = levels.add_size(
            f"{name}_tilt",
            tilts[:, axis],
            terms.max_tilt + abs(terms.level[axis]),
            offset=terms.level[axis],
            slack=slacks[0],
            on_levels=by_slip[0] * slip(axis),
        )
        levels.add_convex(
            f"the model's error on {name}",
            tilt,
            lambda angle: terms.gain_error * angle + terms.cubic * angle**3,
            _TILT_KNOTS,
            spin,
            effect=terms.effects[axis] / levels.scale[: 2 * size, None],
            group=axis,
        )


def _distinct(parts: list[Array]) -> Array:
    first = np.unique(np.round(parts, 12) + 0.0, axis=0, return_index=True)[1]
    return np.array(parts)[np.sort(first)]


def _add_models(
    levels: _Levels, plant: UncertainSystem, model: UncertainSystem, blocks: list[tuple[int, ...]]
) -> Array:
    """Add a level for each main direction of the models' errors, and return what they leave."""
    x = plant.state_scale[:, None]
    errors, lower, upper = _model_spread(plant, model)
    errors, sizes = errors / x, np.maximum(-lower, upper)
    for group, states in enumerate(map(list, blocks)):
        left, values, _ = np.linalg.svd(
            np.hstack(list(errors[:, states] * sizes)), full_matrices=False
        )
        for main in left.T[values > _LEAST_SHARE * values[0]][:_MOST_DIRECTIONS]:
            direction = np.zeros(len(x))
            direction[states] = main
            signals = direction @ errors
            errors = errors - direction[:, None] * signals[:, None]
            signals = distinct_up_to_sign(signals * sizes)[0] / np.where(sizes > 0, sizes, 1)
            both = np.vstack([signals, -signals])
            levels.add_size(
                f"the models' error on {plant.state_names[np.abs(direction).argmax()]}",
                signals,
                np.maximum(both * lower, both * upper).sum(axis=1).max(),
                resting=np.minimum(both * lower, both * upper).sum(axis=1).clip(0),
                effect=direction[:, None],
                group=group,
            )
    return _over_bounds(errors, lower, upper)


def distinct_up_to_sign(rows: Array) -> tuple[Array, Array]:
    """Return rows that differ by more than their sign and rounding, and which each row is."""
    lengths = np.abs(rows).max(axis=1, keepdims=True, initial=1e-300)
    shapes = (rows / lengths).round(12)
    signs = np.sign(np.take_along_axis(shapes, (shapes != 0).argmax(axis=1)[:, None], 1))
    keys = np.hstack([shapes * signs + 0.0, np.log(lengths).round(12)])
    _, first, which = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    return rows[first], which.ravel()
