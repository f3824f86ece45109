"""The backward and the forward pass over a factored `Chain`."""

from typing import Any

from cctmpc_ros.arrays import Array
from cctmpc_ros.solvers.structured.lanes import (
    WIDTH,
    get,
    inline,
    kernel,
    load,
    maximum,
    prefetch,
    put,
    splat,
    store,
    total,
)
from cctmpc_ros.solvers.structured.riccati.chain import Banded, Chain
from cctmpc_ros.solvers.structured.riccati.recursion import first_place, prefetch_share

_AHEAD = 3  # ticks by which gains are fetched, since those of a long orbit do not fit in the cache


@inline
def _times(vector: Array, matrix: Banded, group: int) -> Any:
    """Return one group of ``vector @ matrix``."""
    result, groups = splat(0.0), matrix.values.shape[1] >> 3
    for at in range(get(matrix.starts, group), get(matrix.starts, group + 1)):
        k = get(matrix.rows, at)
        result += get(vector, k) * load(matrix.values, k * groups + group)
    return result


@kernel
def backward(chain: Chain, gradient: Array, checks: bool) -> tuple[float, float, float]:
    """Turn ``chain.slope`` after its last tick into that before its first.

    With ``checks``, the defects are left out, and each slope is taken as its step's multiplier.
    Return the squared Newton decrement, the size of what those multipliers leave of the
    gradient, and their product with the defects.
    """
    slope, local, gains, places = chain.slope, chain.local, chain.gains, chain.places
    (members, count), gu, gx = places.shape, get(chain.groups, 0), get(chain.groups, 1)
    inputs, wide, narrow = gains.shape[1], gains.shape[2] >> 3, slope.size >> 3
    decrement = residual = 0.0
    left = priced = splat(0.0)
    for tick in range(len(chain.stages) - 1, -1, -1):
        if checks:
            for group in range(gx):
                priced += load(slope, group) * load(chain.defects, tick * gx + group)
        else:
            for group in range(narrow):
                store(
                    slope,
                    group,
                    load(slope, group) + load(chain.defect_slopes, tick * narrow + group),
                )
        for group in range(gu + gx):
            store(local, group, 0.0 - _times(slope, chain.dynamics, group))
        for group in range(gx, narrow):
            store(local, gu + group, load(slope, group))
        for member in range(members):
            stage = get(chain.stages, tick * members + member)
            first = first_place(stage, count)
            prefetch_share(gradient, stage, -1)
            for k in range(count):
                at = get(places, member * count + k)
                put(local, at, get(local, at) + get(gradient, first + k * WIDTH))
        first = tick * inputs * wide
        for i in range(inputs):
            entry = get(local, i)
            residual += abs(entry)
            for group in range(i >> 3, wide):
                prefetch(gains, first + (i - _AHEAD * inputs) * wide + group)
            for k in range(i):
                entry -= get(local, k) * get(gains, (first + k * wide) * WIDTH + i)
            put(local, i, entry)
            scaled = entry * get(chain.inverse_pivots, tick * inputs + i)
            put(chain.feedforward, tick * inputs + i, scaled)
            decrement += scaled * entry
        for group in range(0, narrow, 2):
            a, b = load(local, gu + group), load(local, gu + group + 1)
            for i in range(inputs):
                entry, at = get(local, i), first + i * wide + gu + group
                a, b = a - entry * load(gains, at), b - entry * load(gains, at + 1)
            store(slope, group, a)
            store(slope, group + 1, b)
        for group in range(gx if checks else 0):
            gap = load(local, gu + group) - load(slope, group)
            left += maximum(gap, 0.0 - gap)
    return decrement, residual + total(left), total(priced)


@kernel
def forward(chain: Chain, step: Array) -> None:
    """Write the step, from ``(x, b)`` in ``chain.slope``. It is left after the last tick."""
    state, local, gains, places = chain.slope, chain.local, chain.gains, chain.places
    (members, count), gu, gx = places.shape, get(chain.groups, 0), get(chain.groups, 1)
    inputs, wide, narrow = gains.shape[1], gains.shape[2] >> 3, state.size >> 3
    for tick in range(len(chain.stages)):
        for group in range(gx):
            store(local, gu + group, load(state, group))
        for i in range(inputs - 1, -1, -1):
            row, a, b = (tick * inputs + i) * wide, splat(0.0), splat(0.0)
            for group in range(i >> 3, wide):
                prefetch(gains, row + _AHEAD * inputs * wide + group)
            for group in range(0, narrow, 2):
                a += load(gains, row + gu + group) * load(state, group)
                b += load(gains, row + gu + group + 1) * load(state, group + 1)
            entry = -get(chain.feedforward, tick * inputs + i) - total(a + b)
            for k in range(inputs - 1, i, -1):
                entry -= get(gains, row * WIDTH + k) * get(local, k)
            put(local, i, entry)
        for group in range(gx):
            defect = load(chain.defects, tick * gx + group)
            store(state, group, defect + _times(local, chain.onward, group))
        for member in range(members):
            stage = get(chain.stages, tick * members + member)
            first = first_place(stage, count)
            prefetch_share(step, stage, 1)
            for k in range(count):
                put(step, first + k * WIDTH, get(local, get(places, member * count + k)))
