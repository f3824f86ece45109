"""Delay and jitter in the model: the commands that are still on their way become states."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from cctmpc_ros.arrays import _DUST, Array
from cctmpc_ros.errors import NoTubeError
from cctmpc_ros.geometry._room import Room
from cctmpc_ros.geometry.polytope import Polytope
from cctmpc_ros.limits import MAX_PLANNED_STATES, check_limit
from cctmpc_ros.model._response import Response
from cctmpc_ros.model.discretize import hold
from cctmpc_ros.model.sensors import _WHOLE, Sensors
from cctmpc_ros.model.system import RowOrigin, UncertainSystem
from cctmpc_ros.model.tick_parts import TickParts, ages_at_a_tick

_SLIP_PANELS = 8  # a slip is short, so few are needed for a tight bound


def input_effect(system: UncertainSystem, start: float) -> Array:
    """Return each model's response at the end of a tick to an input that is on from ``start``."""
    if start <= 0 or start >= system.sample_time:
        return system.input_matrices * (start <= 0)
    assert system.continuous is not None, "`Sensors` allows no other part of a tick"
    pairs = zip(*system.continuous, strict=True)
    return np.array([hold(a, b, system.sample_time - start)[1] for a, b in pairs])


def with_pending_inputs(
    system: UncertainSystem, sensors: Sensors, memory: int = 0
) -> UncertainSystem:
    """Return the model whose state is ``(x, u_(k-1), .., u_(k-m))``, with no delay of its own.

    ``m`` is at least ``memory``. A command keeps the bounds of every tick in which it may act, and
    an output has the feedthrough of the command that acts at its tick. A rate limit becomes mixed
    rows, after those of `_mixed_rows`.
    """
    whole, part = sensors.split_delay(tick := system.sample_time)
    age = sensors.ticks_to_act(tick)
    oldest = ages_at_a_tick(sensors, tick, late=True)[-1] if sensors.late else age
    memory = max(memory, oldest, int(system.input_rate is not None))
    if not memory:
        return system
    n, p = system.state_count, system.input_count
    size = n + memory * p
    check_limit("states and commands on their way", size, MAX_PLANNED_STATES)
    parts = TickParts(system, sensors, size)
    picks, late = parts.commands, input_effect(system, part)
    moves = system.state_matrices @ np.eye(n, size + p) + late @ picks[whole]
    moves += (system.input_matrices - late) @ picks[age]
    shifts = np.tile(np.vstack(picks[:memory]), (len(moves), 1, 1))
    both = np.concatenate([moves, shifts], axis=1)

    rows = _mixed_rows(parts, moves)
    plain = len(system.state_set.bounds) + len(system.input_set.bounds)
    origins = [np.arange(plain), *(plain + np.arange(len(normals)) for normals, _ in rows)]
    acting = range(parts.acting.start, ages_at_a_tick(sensors, tick, late=True).stop)
    if (rate := system.input_rate) is not None:
        last = math.floor((sensors._tick_delay + _late_window(sensors)) / tick + _WHOLE)
        starts = range(acting.start, last + 1)
        stated = system._terms and system._terms.rate
        is_stated = stated and stated.free is rate  # and not a limit of the feedback's own
        sent = (
            stated.when_sent(starts, age) if stated and is_stated else rate._tightest_over(starts)
        )
        rows.append((rate.normals @ (picks[0] - picks[1]), sent))
        origins.append(len(system.constraints.bounds) + np.arange(len(rate.bounds)))
    joined = None
    if rows:
        joined = Polytope.stacked(np.vstack([row[0] for row in rows]), [row[1] for row in rows])
    padding = ((0, 0), (0, size - n))
    outputs, direct = np.pad(system.output_matrix, padding), system.feedthrough
    if age and direct is not None:
        outputs, direct = outputs + direct @ picks[age][:, :size], None
    ages = [(age, index) for age in range(1, memory + 1) for index in range(p)]
    return replace(
        system,
        state_matrices=both[:, :, :size],
        input_matrices=both[:, :, size:],
        state_set=replace(system.state_set, normals=np.pad(system.state_set.normals, padding)),
        input_set=_when_sent(system.input_set, acting),
        disturbance=replace(
            system.disturbance, matrix=np.pad(system.disturbance.matrix, padding[::-1])
        ),
        periodic_offset=np.pad(system.periodic_offset, padding),
        output_matrix=outputs,
        state_names=(*system.state_names, *(f"{system.input_names[i]}[-{j}]" for j, i in ages)),
        state_units=(*system.state_units, *(system.input_units[i] for _, i in ages)),
        mixed_set=joined,
        input_rate=None,
        continuous=None,
        feedthrough=direct,
        _plate_terms=None,
        _origin=RowOrigin(system, np.concatenate(origins)),
    )


def _when_sent(inputs: Polytope, ages: range) -> Polytope:
    """Return U by the tick at which a command is sent, or raise `NoTubeError` if none can be."""
    sent = inputs._tightest_over(ages)
    for tick in sent._ticks_when(Room.EMPTY) if len(ages) > 1 else ():
        first, last = ((tick + age) % sent.period for age in (ages[0], ages[-1]))
        raise NoTubeError(
            f"no tube exists: with this delay and jitter one command acts in ticks {first} to "
            f"{last}, and no input keeps the bounds of them all; let those bounds overlap, or "
            "make the delay whole ticks with no jitter"
        )
    return sent


def _mixed_rows(parts: TickParts, moves: Array) -> list[tuple[Array, Polytope]]:
    """Return normals, and the sets that have their bounds, for a plant's mixed set.

    The first bind the state at a tick with the command that is due then. If the next one starts
    within the tick, the second bind that with the mean model's state at that moment, which is when
    a servo turns fastest. The rest are for the commands that jitter may put in the first one's
    place. One that is no longer a state is bound a tick earlier, with each next state in ``moves``.
    """
    system, sensors, picks = parts.plant, parts.sensors, parts.commands
    if (mixed := system.mixed_set) is None:
        return []
    n, tick = system.state_count, system.sample_time
    (whole, part), due = sensors.split_delay(tick), sensors.ticks_to_act(tick)
    states = np.eye(n, moves.shape[2])
    rows = [(mixed.normals @ np.vstack([states, picks[due]]), mixed)]
    if part:
        rows.append((mixed.normals @ np.vstack([parts.state_at(part), picks[whole]]), mixed))
    on_state = mixed.normals[:, :n]
    for age in (age for age in ages_at_a_tick(sensors, tick, late=True) if age != due):
        if age < len(picks):
            rows.append((mixed.normals @ np.vstack([states, picks[age]]), mixed))
            continue
        ticks = np.arange(math.lcm(mixed.period, len(system.periodic_offset)))
        slips = np.abs(
            on_state @ (jitter_effect(system, sensors) * largest_steps(system)).reshape(n, -1)
        )
        bounds = mixed.bounds_at(ticks + 1) - system.offset(ticks) @ on_state.T
        bounds = bounds - system.disturbance.support(on_state) - slips.sum(axis=1)
        ahead = [mixed.normals @ np.vstack([move, picks[age - 1]]) for move in moves]
        rows += [
            (each, Polytope.periodic(mixed.normals, bounds)) for each in np.unique(ahead, axis=0)
        ]
    return rows


def largest_steps(system: UncertainSystem) -> Array:
    """Return the most that each input can change from one tick to the next."""
    if system.input_rate is None:
        return 2 * system.input_scale
    return np.minimum(np.abs(system.input_rate.extent).max(axis=0), 2 * system.input_scale)


def _late_window(sensors: Sensors) -> float:
    """Return the most seconds by which any command acts after its time."""
    return sensors.jitter + (sensors.late[2] if sensors.late else 0.0)


def _servo_overrun(sensors: Sensors, tick: float, lag: float) -> float:
    """Return a bound on a servo's rate at any moment, as a multiple of its bound in `_mixed_rows`.

    The rate is ``(command - tilt) / lag``, and is largest as a command starts to act. In ``s``
    seconds the tilt covers the share ``f(s) = 1 - exp(-s / lag)`` of the way to its command.

    - A command that starts ``s`` off its time finds the tilt at most ``f(s)`` further away.
    - If the one before it started only ``s`` into the tick, that adds at most ``2 f(s)``.
    - One that starts ``s`` before the tick that binds it was ``exp(s / lag)`` times as far away.
      It is also within twice the bound of the one before it, since that tick binds both.
    """
    late, part = _late_window(sensors), sensors.split_delay(tick)[1]
    own, before = 1 - np.exp(-np.array([late, max(part + late - tick, 0)]) / lag)
    in_its_tick = float(1 + own + 2 * before)
    early = math.exp(min((sensors.jitter - part) / lag, math.log(2 + in_its_tick)))
    return max(in_its_tick, early)


def jitter_window(system: UncertainSystem, sensors: Sensors) -> float:
    """Return how late a command may act and still fit `jitter_effect`, if its change is small.

    That is up to a quarter of a tick, but not into the next tick.
    """
    tick = system.sample_time
    return max(sensors.jitter, min(tick / 4, tick - sensors.split_delay(tick)[1]))


def jitter_effect(system: UncertainSystem, sensors: Sensors) -> Array:
    """Return ``E``, shape (states, columns, inputs), such that jitter adds ``Σ E[:, c, i] t``.

    Each ``|t|`` is at most the change of input ``i``. A command that is ``δ`` off its time adds
    the integral of ``exp(A s) B`` over ``δ``, times that change. That is ``δ`` times the
    integrand's middle value, plus a box for the rest. Where the window of ``δ`` spans the end of
    a tick, each of its parts has its own columns.
    """
    parts = _slip_effects(
        system, sensors, -sensors.jitter, jitter_window(system, sensors), sensors.jitter
    )
    nothing = np.zeros((system.state_count, 0, system.input_count))
    return np.concatenate([nothing, *parts], axis=1)


def _slip_effects(
    system: UncertainSystem, sensors: Sensors, earliest: float, latest: float, most: float
) -> list[Array]:
    """Return `jitter_effect` for each tick in which a switch may slip, by at most ``most``."""
    n, tick, found = system.state_count, system.sample_time, []
    part = sensors.split_delay(tick)[1]
    for nominal in (part - tick, part, part + tick):
        first, last = max(nominal + earliest, 0), min(nominal + latest, tick)
        if last - first <= 1e-12 * tick or not most or system.continuous is None:
            continue
        responses = [
            Response.over(a, tick - last, tick - first, _SLIP_PANELS).between(None, b)
            for a, b in zip(*system.continuous, strict=True)
        ]
        lowest, highest = (
            np.concatenate(each) for each in zip(*(r.ends for r in responses), strict=True)
        )
        lower, upper, slip = lowest.min(axis=0), highest.max(axis=0), min(most, last - first)
        middle, rest = (upper + lower) / 2, slip * (upper - lower) / 2
        rest[rest < _DUST * slip * np.abs([lower, upper]).max()] = 0
        # A quick mode has a high peak but a small area, which bounds what any slip does to it.
        areas = np.max([each.areas().sum(axis=0) for each in responses], axis=0)
        middle, rest = np.where(areas < rest, 0, slip * middle), np.minimum(areas, rest)
        found.append(np.concatenate([middle[:, None], np.eye(n)[:, :, None] * rest], axis=1))
    return found


def _late_effects(system: UncertainSystem, sensors: Sensors) -> list[Array]:
    """Return the same for a command that ``sensors.late`` allows; its last tick comes first."""
    slip = _late_window(sensors)
    return _slip_effects(system, sensors, 0, slip, slip) if sensors.late else []


@lru_cache(maxsize=4)
def steepest_response(system: UncertainSystem) -> Array:
    """Return the most that a second of each input, at any moment of a tick, adds to each state."""
    assert system.continuous is not None
    responses = (
        Response.over(a, 0, system.sample_time).between(None, b)
        for a, b in zip(*system.continuous, strict=True)
    )
    return np.max([np.abs(np.concatenate(each.ends)).max(axis=0) for each in responses], axis=0)
