"""The Riccati recursion over one `Chain`, from its last tick to its first."""

from cctmpc_ros.arrays import Array
from cctmpc_ros.solvers.structured.dense import four_apart, four_numbers, less
from cctmpc_ros.solvers.structured.lanes import (
    WIDTH,
    get,
    inline,
    kernel,
    load,
    prefetch,
    put,
    splat,
    store,
)
from cctmpc_ros.solvers.structured.riccati.chain import Chain
from cctmpc_ros.solvers.structured.riccati.tiles import (
    load_four,
    mean,
    store_four,
    transposed,
)

# The border's pull fades along a long orbit. It is rounded to a multiple of 1e-16 times this,
# since numbers that underflow are slow.
_FADED = 1e-100


@inline
def first_place(stage: int, count: int) -> int:
    """Return where a stage starts in a packed array that has ``count`` entries for each."""
    return (stage >> 3) * count * WIDTH + (stage & 7)


@inline
def prefetch_share(packed: Array, stage: int, onward: int) -> None:
    """Fetch an eighth of the pack before or after that of ``stage``; its others fetch the rest."""
    count = packed.shape[1]
    for column in range(stage & 7, count, WIDTH):
        prefetch(packed, ((stage >> 3) + onward) * count + column)


@inline
def inverse_pivot(pivot: float, whole: float) -> float:
    """A pivot that rounding has wiped out freezes its variable for this step."""
    return 1 / pivot if pivot > 1e-15 * abs(whole) else 0.0


@kernel
def factor(chain: Chain, hessians: Array, ties: Array) -> None:
    """Turn ``chain.value`` after its last tick into that before its first."""
    members, count = chain.stages.shape[1], hessians.shape[1]
    for tick in range(len(chain.stages) - 1, -1, -1):
        _weigh_defect(chain, tick)
        _through_dynamics(chain)
        for member in range(members):
            stage = get(chain.stages, tick * members + member)
            prefetch_share(hessians, stage, -1)
            _add(chain, member, hessians, first_place(stage, count))
        _add(chain, members, ties, 0)
        _factor_inputs(chain, tick)
        _solve_for_gains(chain, tick)
        _next_value(chain, tick)


@inline
def _add(chain: Chain, run: int, source: Array, first: int) -> None:
    moves, joint = chain.moves, chain.joint
    for at in range(get(moves.runs, run), get(moves.runs, run + 1)):
        target = get(moves.targets, at)
        put(joint, target, get(joint, target) + get(source, first + get(moves.sources, at)))


@inline
def _weigh_defect(chain: Chain, tick: int) -> None:
    gx, narrow = get(chain.groups, 1), chain.value.shape[1] >> 3
    for group in range(0, narrow, 2):
        a = b = splat(0.0)
        for k in range(gx * WIDTH):
            defect, at = get(chain.defects, tick * gx * WIDTH + k), k * narrow + group
            a, b = a + defect * load(chain.value, at), b + defect * load(chain.value, at + 1)
        store(chain.defect_slopes, tick * narrow + group, a)
        store(chain.defect_slopes, tick * narrow + group + 1, b)


@inline
def _through_dynamics(chain: Chain) -> None:
    """Write ``F' P_xb`` and the upper tiles of ``F' P_xx F`` to ``chain.joint``."""
    joint, value, dynamics = chain.joint, chain.value, chain.dynamics
    gx, narrow, step = get(chain.groups, 1), value.shape[1] >> 3, joint.shape[1] >> 3
    own = get(chain.groups, 0) + gx
    for group in range(0, narrow, 2):
        left = own - gx + group + narrow * (group < gx)
        right = own - gx + group + 1 + narrow * (group + 1 < gx)
        a = b = splat(0.0)
        for at in range(0, chain.entries.size, 2):
            row = get(chain.entries, at) * step
            source = get(chain.entries, at + 1) * narrow + group
            entry, goes_on = get(chain.entry_values, at), get(chain.entry_values, at + 1)
            a = goes_on * a + entry * load(value, source)
            b = goes_on * b + entry * load(value, source + 1)
            store(joint, row + left, a)
            store(joint, row + right, b)
    zero, apart = splat(0.0), step * WIDTH
    for block in range(own):
        first = (block * apart + own - gx + narrow) * WIDTH
        for group in range(block, own):
            top = bottom = zero, zero, zero, zero
            for at in range(get(dynamics.starts, group), get(dynamics.starts, group + 1)):
                k = get(dynamics.rows, at)
                row = load(dynamics.values, k * own + group)
                top = less(top, row, four_apart(joint, first + k, apart))
                bottom = less(bottom, row, four_apart(joint, first + k + 4 * apart, apart))
            store_four(joint, block * apart + group, step, top)
            store_four(joint, block * apart + 4 * step + group, step, bottom)


@inline
def _factor_inputs(chain: Chain, tick: int) -> None:
    """Factor the inputs' own corner as ``V' D V``, with ``V`` in the gains."""
    joint, gains, gu = chain.joint, chain.gains, get(chain.groups, 0)
    inputs, wide, step = gains.shape[1], gains.shape[2] >> 3, joint.shape[1] >> 3
    for i in range(inputs):
        put(chain.local, i, get(joint, i * step * WIDTH + i))
    for i in range(inputs):
        inverse = inverse_pivot(get(joint, i * step * WIDTH + i), get(chain.local, i))
        put(chain.inverse_pivots, tick * inputs + i, inverse)
        for group in range(i >> 3, gu):
            row = inverse * load(joint, i * step + group)
            prefetch(gains, ((tick - 1) * inputs + i) * wide + group)
            store(gains, (tick * inputs + i) * wide + group, row)
            for k in range(i + 1, min(inputs, (group + 1) * WIDTH)):
                at = k * step + group
                store(joint, at, load(joint, at) - get(joint, i * step * WIDTH + k) * row)


@inline
def _solve_for_gains(chain: Chain, tick: int) -> None:
    joint, gains, scaled = chain.joint, chain.gains, chain.scaled
    inputs, wide, step = gains.shape[1], gains.shape[2] >> 3, joint.shape[1] >> 3
    first = tick * inputs * wide
    for group in range(get(chain.groups, 0), wide, 2):
        for i in range(inputs):
            a, b = load(joint, i * step + group), load(joint, i * step + group + 1)
            for k in range(i):
                gain, at = get(gains, (first + k * wide) * WIDTH + i), k * wide + group
                a, b = a - gain * load(scaled, at), b - gain * load(scaled, at + 1)
            inverse, at = get(chain.inverse_pivots, tick * inputs + i), i * wide + group
            a, b = (a + _FADED) - _FADED, (b + _FADED) - _FADED
            prefetch(gains, first + at - inputs * wide)
            prefetch(gains, first + at - inputs * wide + 1)
            store(scaled, at, a)
            store(scaled, at + 1, b)
            store(gains, first + at, inverse * a)
            store(gains, first + at + 1, inverse * b)


@inline
def _next_value(chain: Chain, tick: int) -> None:
    """Take the inputs out. ``P_xx`` is made symmetric, or an unstable plant would blow it up."""
    joint, gains, value = chain.joint, chain.gains, chain.value
    gu, gx, narrow = get(chain.groups, 0), get(chain.groups, 1), value.shape[1] >> 3
    inputs, wide, step = gains.shape[1], gains.shape[2] >> 3, joint.shape[1] >> 3
    used = gx + ((chain.places.shape[1] - inputs // len(chain.places) + 7) >> 3)
    for block in range(used):
        for group in range(block, used):
            out = block * WIDTH * narrow + group
            if block < gx:
                at = (gu + block) * WIDTH * step + gu + group
                top, bottom = load_four(joint, at, step), load_four(joint, at + 4 * step, step)
            else:
                top = load_four(value, out, narrow)
                bottom = load_four(value, out + 4 * narrow, narrow)
            for k in range(inputs):
                row = load(chain.scaled, k * wide + gu + group)
                at = ((tick * inputs + k) * wide + gu + block) * WIDTH
                top = less(top, row, four_numbers(gains, at))
                bottom = less(bottom, row, four_numbers(gains, at + 4))
            if group < gx:
                upper, lower = transposed(top, bottom)
                if group == block:
                    top, bottom = mean(top, upper), mean(bottom, lower)
                else:
                    store_four(value, group * WIDTH * narrow + block, narrow, upper)
                    store_four(value, (group * WIDTH + 4) * narrow + block, narrow, lower)
            store_four(value, out, narrow, top)
            store_four(value, out + 4 * narrow, narrow, bottom)
