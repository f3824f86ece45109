"""Elimination of the vertex inputs from the Newton system.

A vertex input has its own small block ``K = L L'``. The tube weight also ties a tube stage's
input to its orbit partner's, by ``-q``. The inverse of the whole input part is then
``L^-T mix L^-1``, where the partner's ``K`` is first reduced by ``q K_tube^-1 q``, and `mix`
applies ``R = L_orbit^-1 q L_tube^-T`` one way and its transpose back.
"""

from typing import NamedTuple

from cctmpc_ros.arrays import Array
from cctmpc_ros.solvers.structured.lanes import WIDTH, kernel, load, maximum, splat, sqrt, store

REGULARIZATION = 1e-12


class InputBlocks(NamedTuple):
    """``K`` and ``L^-1`` (packs, vertices, p, p, 8), and ``R`` (tube stages, vertices, p, p)."""

    period: int
    hessians: Array
    inverse_factors: Array
    ties: Array


@kernel
def factor_inputs(blocks: InputBlocks, tube_weight: Array) -> None:
    """Compute ``L^-1`` and ``R`` from ``K``."""
    period, inverse = blocks.period, blocks.inverse_factors
    tube, vertices, size = blocks.ties.shape[0], blocks.ties.shape[1], blocks.ties.shape[2]
    _invert(blocks, period // WIDTH)
    for step in range(tube):
        pack, lane = divmod(period + step, WIDTH)
        their_pack, their_lane = divmod(step % period, WIDTH)
        for vertex in range(vertices):
            for a in range(size):
                for b in range(a + 1):
                    entry = 0.0
                    for k in range(a, size):
                        entry += (
                            inverse[pack, vertex, k, a, lane] * inverse[pack, vertex, k, b, lane]
                        )
                    entry *= tube_weight[vertex * size + a] * tube_weight[vertex * size + b]
                    blocks.hessians[their_pack, vertex, a, b, their_lane] -= entry
    _invert(blocks, 0)
    for step in range(tube):
        pack, lane = divmod(period + step, WIDTH)
        their_pack, their_lane = divmod(step % period, WIDTH)
        for vertex in range(vertices):
            for a in range(size):
                for b in range(size):
                    entry = 0.0
                    for k in range(min(a, b) + 1):
                        weighted = (
                            tube_weight[vertex * size + k] * inverse[pack, vertex, b, k, lane]
                        )
                        entry += inverse[their_pack, vertex, a, k, their_lane] * weighted
                    blocks.ties[step, vertex, a, b] = entry


@kernel
def _invert(blocks: InputBlocks, first_pack: int) -> None:
    """Build ``L^-1`` row by row, from the lower triangle of ``K``."""
    hessians, inverse = blocks.hessians, blocks.inverse_factors
    vertices, size = hessians.shape[1], hessians.shape[2]
    for index in range(first_pack * vertices, len(hessians) * vertices):
        base = index * size * size
        for a in range(size):
            row = base + a * size
            pivot = load(hessians, row + a) + REGULARIZATION
            for b in range(a):
                store(inverse, row + b, 0.0)
            for k in range(a):
                entry = splat(0.0)  # L[a, k]
                for b in range(k + 1):
                    entry += load(inverse, base + k * size + b) * load(hessians, row + b)
                pivot -= entry * entry
                for b in range(k + 1):
                    update = entry * load(inverse, base + k * size + b)
                    store(inverse, row + b, load(inverse, row + b) - update)
            scale = 1.0 / sqrt(maximum(pivot, 1e-15 * load(hessians, row + a)))
            for b in range(a):
                store(inverse, row + b, load(inverse, row + b) * scale)
            store(inverse, row + a, scale)


@kernel
def whiten(blocks: InputBlocks, values: Array, first: int, last: int, width: int) -> None:
    """Multiply by ``L^-1`` in place.

    ``values`` holds ``width`` groups an input. ``first`` and ``last`` number the vertices.
    """
    size = blocks.ties.shape[2]
    for index in range(first, last):
        for a in range(size - 1, -1, -1):
            row = (index * size + a) * width
            for b in range(a, -1, -1):
                entry = load(blocks.inverse_factors, (index * size + a) * size + b)
                source = (index * size + b) * width
                for k in range(width):
                    product = entry * load(values, source + k)
                    store(values, row + k, product if b == a else load(values, row + k) + product)


@kernel
def unwhiten(blocks: InputBlocks, values: Array) -> None:
    """Multiply packed vertex inputs by ``L^-T`` in place."""
    size = blocks.ties.shape[2]
    for base in range(0, values.size // WIDTH, size):
        for a in range(size):
            entry = splat(0.0)
            for b in range(a, size):
                entry += load(blocks.inverse_factors, (base + b) * size + a) * load(
                    values, base + b
                )
            store(values, base + a, entry)


@kernel
def mix(blocks: InputBlocks, values: Array) -> None:
    """``orbit += R tube``, then ``tube += R' orbit``, on packed vertex inputs."""
    tube, vertices, size = blocks.ties.shape[0], blocks.ties.shape[1], blocks.ties.shape[2]
    for backward in (False, True):
        for step in range(tube):
            pack, lane = divmod(blocks.period + step, WIDTH)
            their_pack, their_lane = divmod(step % blocks.period, WIDTH)
            for vertex in range(vertices):
                for a in range(size):
                    for b in range(size):
                        theirs = their_pack, vertex * size + a, their_lane
                        mine = pack, vertex * size + b, lane
                        if backward:
                            values[mine] += blocks.ties[step, vertex, a, b] * values[theirs]
                        else:
                            values[theirs] += blocks.ties[step, vertex, a, b] * values[mine]
