"""The levels of a ball and plate: above its motion in a tick, and above its non-linear terms."""

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.design.margins.level_list import LevelList
from cctmpc_ros.design.margins.level_rules import NO_LEVEL
from cctmpc_ros.model._plate_terms import PlateTerms
from cctmpc_ros.model.tick_parts import TickParts


def add_plate_levels(
    levels: LevelList, terms: PlateTerms, parts: TickParts, jitters: list[int], level_error: Array
) -> None:
    """Add them all. ``jitters`` are the levels above each input's change, if there is jitter."""
    share = rms_share(terms, parts)
    of_plate = _add_plate(levels, terms, parts, jitters, level_error, share)
    _add_ball(levels, terms, parts, of_plate, share)


def rms_share(terms: PlateTerms, parts: TickParts) -> float:
    """Return the most that a tilt rate's RMS over a tick is of its peak.

    A servo's rate decays after each switch, and least if the switches are spaced as evenly as
    their timing allows.
    """
    tick, jitter = parts.plant.sample_time, parts.sensors.jitter
    longest = np.max([np.diff([*timing.values(), tick]) for timing in parts.timings], axis=0)
    longest[1:] += jitter
    longest[:-1] += jitter
    left, squares = tick, 0.0
    for taken, most in enumerate(np.sort(longest)):
        seconds = min(most, left / (len(longest) - taken))
        left, squares = left - seconds, squares + seconds * terms.rms_share(seconds) ** 2
    return float(np.sqrt(squares / tick))


def _add_plate(
    levels: LevelList,
    terms: PlateTerms,
    parts: TickParts,
    jitters: list[int],
    level_error: Array,
    share: float,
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
        to_rms = early * share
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


def _add_ball(
    levels: LevelList, terms: PlateTerms, parts: TickParts, of_plate: Array, share: float
) -> None:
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
        gravity = (tilt, terms.largest_gain * tick)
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
    uneven = np.array([1, 2 - share**2])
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
