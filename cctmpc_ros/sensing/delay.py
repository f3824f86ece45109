"""Delay and jitter in the model: the commands that are still on their way become states."""

from dataclasses import replace

import numpy as np
from scipy.linalg import expm

from cctmpc_ros.arrays import Array
from cctmpc_ros.geometry.polytope import Polytope
from cctmpc_ros.limits import MAX_PLANNED_STATES, check_limit
from cctmpc_ros.model.discretize import hold
from cctmpc_ros.model.disturbance import Disturbance
from cctmpc_ros.model.system import UncertainSystem
from cctmpc_ros.sensing.sensors import Sensors

_JITTER_SAMPLES = 9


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

    The mixed rows bind the state at a tick with the command that acts then. If the next command
    starts to act within the tick, they also bind that with the mean model's state at that moment,
    which is when a servo turns fastest. A rate limit becomes mixed rows too, after those.
    ``m`` is at least ``memory``.
    """
    whole, part = sensors.split_delay(system.sample_time)
    memory = max(
        memory, sensors.ticks_to_act(system.sample_time), int(system.input_rate is not None)
    )
    if not memory:
        return system
    n, p = system.state_count, system.input_count
    size = n + memory * p
    check_limit("states and commands on their way", size, MAX_PLANNED_STATES)
    # picks[j] takes u_(k-j) out of the new (x, u).
    identity = np.eye(size + p)
    states, picks = identity[:n], [identity[size:], *identity[n:size].reshape(memory, p, -1)]
    acting = picks[whole : whole + 1 + bool(part)]

    late = input_effect(system, part)
    moves = system.state_matrices @ states + late @ acting[0]
    moves += (system.input_matrices - late) @ acting[-1]
    shifts = np.tile(np.vstack(picks[:memory]), (len(moves), 1, 1))
    both = np.concatenate([moves, shifts], axis=1)

    rows = []
    if (mixed := system.mixed_set) is not None:
        rows.append((mixed.normals @ np.vstack([states, acting[-1]]), mixed))
        if part and system.continuous is not None:
            a, b = system.continuous
            flow, push = hold(a.mean(axis=0), b.mean(axis=0), part)
            then = flow @ states + push @ acting[-1]
            rows.append((mixed.normals @ np.vstack([then, acting[0]]), mixed))
    if (rate := system.input_rate) is not None:
        rows.append((rate.normals @ (picks[0] - picks[1]), rate))
    ages = [(age, index) for age in range(1, memory + 1) for index in range(p)]
    joined = None
    if rows:
        joined = Polytope.stacked(np.vstack([row[0] for row in rows]), [row[1] for row in rows])
    padding = ((0, 0), (0, size - n))
    return replace(
        system,
        state_matrices=both[:, :, :size],
        input_matrices=both[:, :, size:],
        state_set=replace(system.state_set, normals=np.pad(system.state_set.normals, padding)),
        disturbance=Disturbance(
            np.pad(system.disturbance.matrix, padding[::-1]), system.disturbance.bounds
        ),
        periodic_offset=np.pad(system.periodic_offset, padding),
        output_matrix=np.pad(system.output_matrix, padding),
        state_names=(*system.state_names, *(f"{system.input_names[i]}[-{j}]" for j, i in ages)),
        state_units=(*system.state_units, *(system.input_units[i] for _, i in ages)),
        mixed_set=joined,
        input_rate=None,
        continuous=None,
        _plate_terms=None,
    )


def largest_steps(system: UncertainSystem) -> Array:
    """Return the most that each input can change from one tick to the next."""
    if system.input_rate is None:
        return 2 * system.input_scale
    return np.minimum(np.abs(system.input_rate.extent).max(axis=0), 2 * system.input_scale)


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
    n, p, tick = system.state_count, system.input_count, system.sample_time
    columns = [np.zeros((n, 0, p))]
    part, window = sensors.split_delay(tick)[1], jitter_window(system, sensors)
    for nominal in (part - tick, part, part + tick):
        first, last = max(nominal - sensors.jitter, 0), min(nominal + window, tick)
        if last - first <= 1e-12 * tick or not sensors.jitter or system.continuous is None:
            continue
        times = tick - np.linspace(first, last, _JITTER_SAMPLES)
        rates = np.array(
            [expm(a * t) @ b for a, b in zip(*system.continuous, strict=True) for t in times]
        )
        middle, rest = (rates.max(axis=0) + rates.min(axis=0)) / 2, np.ptp(rates, axis=0) / 2
        rest[rest < 1e-13 * np.abs(rates).max()] = 0
        longest = min(sensors.jitter, last - first)
        # 1 % more, for what lies between the samples.
        columns += [longest * middle[:, None], 1.01 * longest * np.eye(n)[:, :, None] * rest]
    return np.concatenate(columns, axis=1)
