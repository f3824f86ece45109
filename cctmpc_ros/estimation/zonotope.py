"""Keeping a zonotope, ``{Σ τ_g generators[g] : |τ| <= 1}``, to a fixed number of generators."""

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.solvers.structured.lanes import entry_point


def reduced(generators: Array, most: int, metric: Array, axes: Array) -> Array:
    """Return at most ``most`` generators, one a row, of a zonotope that holds the given one.

    A generator ``g`` is ``α h + rest`` for any other ``h``. So it can go, if ``h`` grows by the
    share ``|α|`` and a box takes the rest. Those go whose ``|metric @ rest|`` is least. The box
    lies along the columns of ``axes``, the metric's inverse.
    """
    count, size = generators.shape
    if count <= most:
        return generators
    rounded = generators @ metric.T
    factors, box = np.ones(count), np.zeros(size)
    work = np.empty(count), np.empty(count, dtype=int)
    _merge(rounded, rounded @ rounded.T, count - most + size, factors, box, *work)
    kept = factors > 0
    return np.vstack([generators[kept] * factors[kept, None], (axes * box).T[box > 0]])


@entry_point
def _merge(
    generators: Array,
    products: Array,
    merges: int,
    factors: Array,
    box: Array,
    rests: Array,
    partners: Array,
) -> None:
    """Write by what factor each generator has grown, with 0 for those that went; and the box."""
    for index in range(len(generators)):
        partners[index] = -1
    for _ in range(merges):
        gone, least = -1, np.inf
        for index in range(len(generators)):
            if factors[index] == 0:
                continue
            if partners[index] < 0 or factors[partners[index]] == 0:
                rests[index], partners[index] = np.inf, index
                for other in range(len(generators)):
                    if other != index and factors[other] > 0:
                        along = products[index, other] ** 2 / (products[other, other] + 1e-300)
                        if products[index, index] - along < rests[index]:
                            rests[index], partners[index] = products[index, index] - along, other
            if gone < 0 or factors[index] ** 2 * rests[index] < least:
                gone, least = index, factors[index] ** 2 * rests[index]
        partner = partners[gone]
        share = products[gone, partner] / (products[partner, partner] + 1e-300)
        for entry in range(len(box)):
            rest = generators[gone, entry] - share * generators[partner, entry]
            box[entry] += factors[gone] * abs(rest)
        factors[partner] += factors[gone] * abs(share)
        factors[gone] = 0.0
