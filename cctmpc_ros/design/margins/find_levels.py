"""The levels of a plant: for jitter, stamps, and a plate's terms or the models' spread."""

from dataclasses import replace

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.design.equilibrium import central_equilibrium
from cctmpc_ros.design.margins.level_rules import NO_LEVEL, LevelRules
from cctmpc_ros.design.margins.levels import Level, Uncertainty
from cctmpc_ros.design.margins.unknowns import (
    Unknowns,
    _model_spread,
    _over_bounds,
    measurement_scale,
    model_scale,
)
from cctmpc_ros.model._plate_terms import PlateTerms
from cctmpc_ros.model.frame_errors import FrameErrors
from cctmpc_ros.model.sensors import Sensors
from cctmpc_ros.model.steady_push import SteadyPush
from cctmpc_ros.model.system import UncertainSystem
from cctmpc_ros.model.tick_parts import TickParts

# Directions in which the models differ get a level each while they matter. The rest stays fixed.
_MOST_DIRECTIONS, _LEAST_SHARE = 3, 0.02


def find_levels(
    plant: UncertainSystem, model: UncertainSystem, sensors: Sensors, push: SteadyPush
) -> Uncertainty:
    """Return what is unknown of a plant, where ``model`` is the plant with its pending inputs."""
    terms, parts = plant._own_plate_terms, TickParts(plant, sensors, model.state_count)
    scale = plant.state_scale[:, None]
    # The node draws its path between two frames for the plant as it is written.
    covered = replace(plant, disturbance=push.whole)._scaled_as(plant)
    frames = FrameErrors.of(covered, sensors, FrameErrors.of(plant, sensors).run_up)
    whole = Unknowns.of(covered, model, sensors, frames)
    constant = Unknowns.of(
        replace(plant, disturbance=push.rest)._scaled_as(plant), model, sensors, frames
    )
    levels = _Levels(np.concatenate([model_scale(plant, model), plant.input_scale, push.radius]))
    levels.blank = Level(np.zeros((plant.state_count, 0)), 0 * whole.noise)
    jitter = _add_jitter(levels, whole, parts) if sensors.jitter else []
    if terms:
        _add_ball(levels, terms, parts, _add_plate(levels, terms, parts, jitter, push.radius))
        left = np.zeros((0, plant.state_count, 1))
    else:
        left = _add_models(levels, plant, model)
    if sensors.stamp_error:
        constant = replace(constant, noise=_add_stamps(levels, covered, whole, sensors, frames))
    late = _add_changes(levels, whole, parts) if sensors.late else []
    return Uncertainty(
        replace(constant, model_errors=left, steps=0 * constant.steps),
        tuple(levels.all),
        levels.rules(),
        np.reshape(levels.signals, (-1, len(levels.scale))),
        np.array(levels.offsets, dtype=float),
        np.array(jitter, dtype=int),
        np.array(late, dtype=int),
        push.matrix * push.radius / scale,
        push.drift / push.radius,
    )


class _Levels:
    """Collects levels whose signals are given in the plant's own units, on ``(x, u, d)``."""

    blank: Level

    def __init__(self, scale: Array) -> None:
        self.scale = scale
        self.all: list[Level] = []
        self.signals: list[Array] = []
        self.offsets: list[float] = []
        self._rows: list[tuple[int, float, int, float]] = []  # as the first four of `LevelRules`
        self._products: list[tuple[float, ...]] = []
        self._largest: list[int] = []
        self.ceilings: list[float] = []

    def add_size(
        self,
        signals: Array,
        ceiling: float,
        *,
        offset: float = 0.0,
        slack: float = 0.0,
        slip: tuple[int, float] = (NO_LEVEL, 0.0),
        **acts: object,
    ) -> int:
        """Add a level above each ``|signal + offset| + slack``, and return its index.

        ``slip`` adds a multiple of an earlier level. ``acts`` are fields of `Level`.
        """
        for signal in signals:
            self.signals.append(np.pad(signal, (0, len(self.scale) - len(signal))) * self.scale)
            self.offsets.append(offset)
            self._rows.append((len(self.all), slack, *slip))
        return self._add(ceiling + slack + (slip[1] and slip[1] * self.ceilings[slip[0]]), acts)

    def add_sum(self, products: list[tuple[float, ...]], ceiling: float, **acts: object) -> int:
        """Add a level that is a sum of ``(coefficient, level, ..)``, with up to three levels."""
        for coefficient, *factors in products:
            padded = [*factors, NO_LEVEL, NO_LEVEL][:3]
            self._products.append((coefficient, len(self.all), *padded))
        return self._add(ceiling, acts)

    def add_largest(self, pairs: list[tuple[int, int]]) -> int:
        """Add a level that is the largest product of a pair of levels."""
        self._largest.append(len(self.all))
        ceiling = max(self.ceilings[one] * self.ceilings[other] for one, other in pairs)
        return self.add_sum([(1, *pair) for pair in pairs], ceiling)

    def _add(self, ceiling: float, acts: dict) -> int:
        self.all.append(replace(self.blank, **acts))
        self.ceilings.append(float(ceiling))
        return len(self.all) - 1

    def rules(self) -> LevelRules:
        owners, slacks, slips, weights = np.reshape(self._rows, (-1, 4)).T.astype(float, order="C")
        products = np.reshape(self._products, (-1, 5)).astype(float)
        return LevelRules(
            owners.astype(int),
            slacks,
            slips.astype(int),
            weights,
            products[:, 1:].astype(int, order="C"),
            products[:, 0].copy(),
            np.isin(np.arange(len(self.all)), self._largest),
            np.zeros(len(self.all)),
            np.array(self.ceilings, dtype=float),
        )


def _add_jitter(levels: _Levels, whole: Unknowns, parts: TickParts) -> list[int]:
    """Add a level for each input, above its change at each switch that may fall in the tick."""
    ages, found = sorted(parts.timings[0])[:-1], []
    changes = np.array([parts.commands[age] - parts.commands[age + 1] for age in ages])
    for index, scale in enumerate(parts.plant.input_scale):
        effect = whole.jitter[:, :, index]
        acts = {"effect": effect[:, effect.any(axis=0)], "source": "jitter"}
        found.append(levels.add_size(changes[:, index] / scale, whole.steps[index], **acts))  # type: ignore[arg-type]
    return found


def _add_changes(levels: _Levels, whole: Unknowns, parts: TickParts) -> list[int]:
    """Add a level for each input, above its newest change. A late command's effect follows that."""
    changes = (parts.commands[0] - parts.commands[1]) / parts.plant.input_scale[:, None]
    return [
        levels.add_size(row[None], most) for row, most in zip(changes, whole.steps, strict=True)
    ]


def _add_stamps(
    levels: _Levels, plant: UncertainSystem, whole: Unknowns, sensors: Sensors, frames: FrameErrors
) -> Array:
    """Add a level above each measurement's speed at the next tick, and return the other noise."""
    units, n = measurement_scale(plant, sensors), plant.state_count
    speeds = frames.speeds * plant.state_scale
    unknown = np.max([np.sum(whole.supports(way * speeds), axis=0) for way in (1, -1)], axis=0)
    unknown += sum(np.abs(speeds @ columns).sum(axis=1) for _, columns, _ in whole._rare_sizes())
    slack = np.minimum(frames.slack + unknown + plant._largest_known(frames.speeds), frames.fastest)
    ahead = speeds @ np.hstack([whole.a, whole.b])[:n] / levels.scale[: sum(whole.b.shape)]
    for index in np.flatnonzero(frames.fastest > slack):
        noise = sensors.stamp_error * np.eye(len(units))[index] / units
        levels.add_size(
            ahead[[index]], (frames.fastest - slack)[index], noise=noise, source="noise"
        )
    return (sensors.noise + frames.usual + sensors.stamp_error * slack) / units


def _rms_share(terms: PlateTerms, parts: TickParts) -> float:
    """Return the most that a tilt rate's RMS over a tick is of its peak.

    A servo's rate decays after each switch, and least if the switches are evenly spaced.
    """
    return terms.rms_share(parts.plant.sample_time / len(parts.timings[0]))


def _add_plate(
    levels: _Levels, terms: PlateTerms, parts: TickParts, jitters: list[int], level_error: Array
) -> Array:
    """Add levels above the tilts in a tick, and above their rates' RMS. Return a row of each.

    Between two switches, a servo's tilt moves one way and its rate falls. Under an acceleration
    the rate is a straight line, and the tilt stays near one.
    """
    plant, lag, push = parts.plant, terms.servo_lag, terms.plate_push
    tick, size, jitter = plant.sample_time, plant.state_count // 2, parts.sensors.jitter
    moments = [(at, each) for each in parts.timings for at in sorted({*each.values(), tick})]
    knots, most_rate = (
        _distinct([parts.state_at(*moment) for moment in moments]),
        terms.max_tilt_rate,
    )
    if lag:
        early = np.exp(jitter / lag)
        leads = [
            parts.commands[age] - parts.state_at(start, timing)[2::size]
            for timing in parts.timings
            for age, start in reversed(timing.items())
            if age in parts.acting or timing[age - 1] > 0
        ]
        to_rms = early * _rms_share(terms, parts)
        rates, most_rate = _distinct(leads) * to_rms / lag, to_rms * most_rate
        tilt_slack, rate_slack = push * lag * tick, push * (lag + tick)
        tilt_by_slip, rate_by_slip = 1 / lag, to_rms / lag**2
    else:
        hardest = np.abs(plant.input_set.extent).max() + push
        rates, most_rate = knots[:, 3::size], most_rate + hardest * tick / 2
        bend = hardest / 8 * (3 if parts.sensors.late else 1)  # also over the time of a switch
        tilt_slack, rate_slack = tick**2 * (push / 2 + bend), push * tick
        tilt_by_slip, rate_by_slip = tick, 1.0
    # A switch that is off its time slips by at most the jitter times its level.
    slips = (len(parts.timings[0]) - 1) * jitter * plant.input_scale
    on_level, sizes = np.eye(2, len(level_error)), []
    for axis in range(2):
        changes = jitters[axis] if jitters else NO_LEVEL
        tilts = np.hstack([knots[:, 2 + axis * size], np.tile(on_level[axis], (len(knots), 1))])
        rate = levels.add_size(
            rates[:, axis], most_rate, slack=rate_slack, slip=(changes, rate_by_slip * slips[axis])
        )
        tilt = levels.add_size(
            tilts,
            terms.max_tilt + abs(terms.level[axis]) + on_level[axis] @ level_error,
            offset=terms.level[axis],
            slack=tilt_slack,
            slip=(changes, tilt_by_slip * slips[axis]),
        )
        sizes.append((tilt, rate))
    return np.transpose(sizes)


def _add_ball(levels: _Levels, terms: PlateTerms, parts: TickParts, of_plate: Array) -> None:
    """Add levels above the ball's motion in a tick, and the means of the twist and `PlateTerms`."""
    plant, (tilts, rates) = parts.plant, of_plate
    tick, size, scale = plant.sample_time, plant.state_count // 2, plant.state_scale[:, None]
    twist = levels.add_largest([(rates[0], tilts[1]), (rates[1], tilts[0])])
    back = np.linalg.inv(np.eye(2 * size) if terms.frame is None else terms.frame)
    ends, places, speeds = np.array([back @ parts.state_at(0), back @ parts.state_at(tick)]), [], []
    for tilt, first in zip(tilts, (0, size), strict=True):
        offset, slip = -back[first, ::size] @ terms.center, terms.rolling * terms.reach * tick
        places.append(
            levels.add_size(
                ends[:, first], terms.reach, offset=offset, slack=terms.stray, slip=(twist, slip)
            )
        )
        gravity = (tilt, 6 * terms.cubic * tick)
        speeds.append(
            levels.add_size(
                ends[:1, first + 1], terms.max_speed, slack=terms.speed_stray, slip=gravity
            )
        )
    most = np.array(levels.ceilings)[[tilts, rates, places, speeds]]
    pushes, shifts = terms.gimbal(*most)
    pushes += terms.gain_error * most[0] + terms.cubic * most[0] ** 3
    pushes += terms.centrifugal * most[1].max() ** 2
    # A level bounds the mean. With a higher peak, more of the push may come at one end of the tick.
    uneven = np.array([1, 2 - _rms_share(terms, parts) ** 2])
    for axis, other in ((0, 1), (1, 0)):
        tilt, rate, across = tilts[axis], rates[axis], tilts[other]
        products = [(terms.gain_error, tilt), (terms.cubic, tilt, tilt, tilt)]
        products += [(terms.rolling, rate, *each) for each in zip(rates, places, strict=True)]
        products += [(3 * terms.cubic, tilt, across, across), (1, twist, speeds[other])]
        levels.add_sum(products, pushes[axis], effect=terms.effects[axis] * uneven / scale)
        levels.add_sum(
            [(terms.rolling, twist, places[other]), (terms.ball_radius / 2, rate, across, across)],
            shifts[axis],
            effect=terms.shifts[:, [axis]] / scale,
        )


def _distinct(parts: list[Array]) -> Array:
    first = np.unique(np.round(parts, 12) + 0.0, axis=0, return_index=True)[1]
    return np.array(parts)[np.sort(first)]


def _add_models(levels: _Levels, plant: UncertainSystem, model: UncertainSystem) -> Array:
    """Add a level for each main direction of the models' errors, and return what they leave."""
    x = plant.state_scale[:, None]
    errors, lower, upper = _model_spread(plant, model)
    errors, sizes = errors / x, np.maximum(-lower, upper)
    for states in (list(states) for states, _ in plant.independent_blocks()):
        left, values, _ = np.linalg.svd(
            np.hstack(list(errors[:, states] * sizes)), full_matrices=False
        )
        for main in left.T[values > _LEAST_SHARE * values[0]][:_MOST_DIRECTIONS]:
            direction = np.zeros(len(x))
            direction[states] = main
            signals = direction @ errors
            errors = errors - direction[:, None] * signals[:, None]
            both = np.vstack([signals, -signals])
            levels.add_size(
                signals[signals.any(axis=1)],
                np.maximum(both * lower, both * upper).sum(axis=1).max(),
                effect=direction[:, None],
            )
    return _over_bounds(errors, lower, upper)


def gentle_sizes(
    unknown: Uncertainty, mean: UncertainSystem, share: float, margins: Array | float = 0.0
) -> Array:
    """Return the levels in a motion that takes this share of what ``margins`` leave each signal."""
    rules, scale = unknown.rules, np.append(mean.state_scale, mean.input_scale)
    rest = np.concatenate(central_equilibrium(mean)) / scale
    resting = np.abs(unknown.signals[:, : len(rest)] @ rest + unknown.offsets)
    # A bound on the very same row, as on a servo's rate, may be lower than the plant's own.
    rows = mean.constraints.normals * scale
    lengths = np.linalg.norm(unknown.signals, axis=1)[:, None] / np.linalg.norm(rows, axis=1)
    along = unknown.signals[:, : len(rest)] @ rows.T / (rows**2).sum(axis=1)
    limits = np.where(along > (1 - 1e-6) * lengths, along * mean.constraints.bounds, np.inf)
    ceilings = rules.ceilings.copy()
    np.minimum.at(ceilings, rules.owners, np.maximum(limits.min(axis=1, initial=np.inf), resting))
    room = np.maximum(ceilings[rules.owners] - resting, 0)
    return unknown.sizes(resting + share * room + (1 - share) * np.minimum(margins, room))
