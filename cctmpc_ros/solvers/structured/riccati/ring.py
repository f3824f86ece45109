"""The Newton system of tube and orbit: two chains, and the two equalities that close them.

The ticks of the tube come first, and then those of the orbit alone. Every step holds exactly,
except the orbit's last and the tube's last. Those follow the proximal method of multipliers, which
also takes a plant with states that no input reaches.
"""

from typing import NamedTuple

from cctmpc_ros.arrays import Array
from cctmpc_ros.solvers.structured.dense import clear
from cctmpc_ros.solvers.structured.lanes import WIDTH, get, inline, kernel, put
from cctmpc_ros.solvers.structured.riccati import passes, recursion
from cctmpc_ros.solvers.structured.riccati.chain import Chain
from cctmpc_ros.solvers.structured.riccati.recursion import first_place, inverse_pivot

_STIFFNESS = 1e9


class Ring(NamedTuple):
    """Both chains, and what joins them.

    Attributes:
        following: The stage that each stage steps into.
        multipliers: Those of the orbit's last step, and of the tube's.
        changes: Their step.
        first: The Hessian on the first states of orbit and tube, and then its factor. The
            diagonal of that has the inverse pivots.
    """

    paired: Chain
    alone: Chain
    following: Array
    multipliers: Array
    changes: Array
    first: Array
    first_step: Array


@kernel
def find_defects(ring: Ring, chain: Chain, point: Array, reached: Array) -> float:
    """Note by how much the states ``reached`` miss the next ones, and return the worst."""
    (members, count), n, worst = chain.places.shape, ring.multipliers.shape[1], 0.0
    for tick in range(len(chain.stages)):
        for member in range(members):
            stage = get(chain.stages, tick * members + member)
            mine, theirs = first_place(stage, n), first_place(get(ring.following, stage), count)
            out = tick * chain.defects.shape[1] + member * n
            for k in range(n):
                defect = get(reached, mine + k * WIDTH) - get(point, theirs + k * WIDTH)
                put(chain.defects, out + k, defect)
                worst = max(worst, abs(defect))
    return worst


@inline
def _border(chain: Chain) -> int:
    return get(chain.groups, 1) * WIDTH


@inline
def _entry(chain: Chain, row: int, column: int) -> float:
    return chain.value[min(row, column), max(row, column)]


@kernel
def factor(ring: Ring, hessians: Array, ties: Array, unknowns: int) -> None:
    """Factor the system. ``unknowns`` counts the first states that are free: orbit, then tube."""
    paired, alone, n = ring.paired, ring.alone, ring.multipliers.shape[1]
    near, far = _border(alone), _border(paired)
    clear(alone.value)
    for i in range(n):
        alone.value[i, i] = alone.value[near + i, near + i] = _STIFFNESS
        alone.value[i, near + i] = -_STIFFNESS
    recursion.factor(alone, hessians, ties)
    clear(paired.value)
    for i in range(n):
        for k in range(n):
            paired.value[i, k] = alone.value[i, k]
            paired.value[i, far + k] = alone.value[i, near + k]
            paired.value[far + i, far + k] = alone.value[near + i, near + k]
        paired.value[i, i] += _STIFFNESS
        paired.value[n + i, n + i] = _STIFFNESS
        paired.value[i, n + i] = paired.value[n + i, i] = -_STIFFNESS
    recursion.factor(paired, hessians, ties)

    first = ring.first
    for i in range(unknowns):
        for k in range(i + 1):
            entry = _entry(paired, i, k)
            if k < n:  # the border is the orbit's first state
                entry += _entry(paired, i, far + k)
            if i < n:
                entry += _entry(paired, far + i, k) + _entry(paired, far + i, far + k)
            whole = entry
            for j in range(k):
                entry -= first[j, i] * first[k, j]
            if k < i:
                first[k, i], first[i, k] = entry, entry * first[k, k]
            else:
                first[i, i] = inverse_pivot(entry, whole)


@kernel
def backward(
    ring: Ring, gradient: Array, multipliers: Array, unknowns: int, checks: bool
) -> tuple[float, float, float]:
    """Run the backward pass, and return what `passes.backward` does."""
    paired, alone, n = ring.paired, ring.alone, ring.multipliers.shape[1]
    near, far, start = _border(alone), _border(paired), ring.first_step
    clear(alone.slope)
    for i in range(n):
        alone.slope[i], alone.slope[near + i] = multipliers[0, i], -multipliers[0, i]
    late = passes.backward(alone, gradient, checks)
    clear(paired.slope)
    for i in range(n):
        paired.slope[i] = alone.slope[i] - multipliers[1, i]
        paired.slope[n + i], paired.slope[far + i] = multipliers[1, i], alone.slope[near + i]
    early = passes.backward(paired, gradient, checks)
    decrement, residual = early[0] + late[0], early[1] + late[1]
    for i in range(unknowns):
        entry = paired.slope[i] + (paired.slope[far + i] if i < n else 0.0)
        residual += abs(paired.slope[i] - (multipliers[0, i] if i < n else 0.0))
        for k in range(i):
            entry -= ring.first[i, k] * start[k]
        start[i] = entry
        decrement += entry * entry * ring.first[i, i]
    return decrement, residual, early[2] + late[2]


@kernel
def solve(ring: Ring, gradient: Array, unknowns: int, step: Array) -> None:
    """Write the Newton step for this gradient, and that of the multipliers."""
    backward(ring, gradient, ring.multipliers, unknowns, False)
    paired, alone, n = ring.paired, ring.alone, ring.multipliers.shape[1]
    near, far, start = _border(alone), _border(paired), ring.first_step
    clear(paired.slope)
    for i in range(unknowns - 1, -1, -1):
        entry = -start[i] * ring.first[i, i]
        for k in range(i + 1, unknowns):
            entry -= ring.first[k, i] * start[k]
        start[i] = paired.slope[i] = entry
    for i in range(n):
        paired.slope[far + i] = start[i]
    passes.forward(paired, step)
    clear(alone.slope)
    for i in range(n):
        alone.slope[i], alone.slope[near + i] = paired.slope[i], start[i]
        ring.changes[1, i] = _STIFFNESS * (paired.slope[n + i] - paired.slope[i])
    passes.forward(alone, step)
    for i in range(n):
        ring.changes[0, i] = _STIFFNESS * (alone.slope[i] - start[i])
