"""Sparse Cholesky factorisation of a matrix of equal square blocks, one block row a node."""

import heapq
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.solvers.structured.dense import Four, four_numbers, less, put_four, subtract_product
from cctmpc_ros.solvers.structured.lanes import (
    WIDTH,
    get,
    inline,
    kernel,
    load,
    prefetch,
    splat,
    store,
    total,
)
from cctmpc_ros.solvers.structured.layout import aligned

_CACHED_ENTRIES = 2**19  # an array with fewer than these needs no prefetch


class BlockMatrix(NamedTuple):
    """The upper triangle in elimination order, fill included; ``U`` once it is factored.

    Node ``a`` owns the slots from ``start[a]`` to ``start[a + 1]``, the diagonal block first.
    ``column[slot]`` is the other node of a slot.
    """

    order: Array
    start: Array
    column: Array
    blocks: Array
    inverse_pivots: Array
    corner: Array


def block_matrix(
    count: int, cliques: Iterable[Iterable[int]], size: int, padded: int
) -> BlockMatrix:
    """Order the nodes by minimum degree, and allocate the blocks that the factor needs."""
    neighbours: list[set[int]] = [set() for _ in range(count)]
    for clique in map(set, cliques):
        for stage in clique:
            neighbours[stage] |= clique - {stage}
    heap = sorted((len(others), stage) for stage, others in enumerate(neighbours))
    position: dict[int, int] = {}
    while heap:
        degree, stage = heapq.heappop(heap)
        if stage in position or degree != len(neighbours[stage]):
            continue
        position[stage] = len(position)
        for other in neighbours[stage]:
            neighbours[other] = (neighbours[other] | neighbours[stage]) - {stage, other}
            heapq.heappush(heap, (len(neighbours[other]), other))
    rows = [[a, *sorted(neighbours[a], key=position.__getitem__)] for a in range(count)]
    column = np.concatenate(rows)
    return BlockMatrix(
        np.array(list(position)),
        np.cumsum([0, *map(len, rows)]),
        column,
        aligned(len(column), size, padded),
        np.zeros((count, size)),
        aligned(4, WIDTH),
    )


class Slots:
    """Where the blocks of a matrix are. It is worked out once, for all calls of `matrix_places`."""

    def __init__(self, matrix: BlockMatrix) -> None:
        self.count, (_, self.size, self.padded) = len(matrix.order), matrix.blocks.shape
        self.position = np.argsort(matrix.order)
        keys = np.repeat(np.arange(self.count), np.diff(matrix.start)) * self.count + matrix.column
        self._order = np.argsort(keys)
        self._keys = keys[self._order]

    def of(self, rows: Array, columns: Array) -> Array:
        """Return the slot of each pair of nodes."""
        return self._order[np.searchsorted(self._keys, rows * self.count + columns)]


def matrix_places(
    slots: Slots,
    sources: Array,
    left: tuple[Array, Array],
    right: tuple[Array, Array],
    off_diagonal: Array,
) -> tuple[Array, Array]:
    """Return the moves that add one triangle of a symmetric matrix to the blocks.

    ``left`` and ``right`` hold the node, or -1, and the entry of each source's row and column.
    A source that is ``off_diagonal`` but lands on the diagonal stands for its mirror image too.
    """
    used = (left[0] >= 0) & (right[0] >= 0)
    sources, p, a, q, b = (each[used] for each in (sources, *left, *right))
    swap = (slots.position[p] > slots.position[q]) | ((p == q) & (a > b))
    p, q, a, b = (np.where(swap, y, x) for x, y in ((p, q), (q, p), (a, b), (b, a)))
    targets = (slots.of(p, q) * slots.size + a) * slots.padded + b
    twice = np.broadcast_to(off_diagonal, used.shape)[used] & (p == q) & (a == b)
    return np.append(sources, sources[twice]), np.append(targets, targets[twice])


@inline
def _find_slot(matrix: BlockMatrix, row: int, column: int) -> int:
    slot = get(matrix.start, row)
    while get(matrix.column, slot) != column:
        slot += 1
    return slot


@inline
def _ahead(matrix: BlockMatrix, index: int, onward: int) -> int:
    """Return the groups from the blocks of the node that is at ``index`` to those of the next.

    That is 0 for a matrix that stays in the cache.
    """
    if matrix.blocks.size < _CACHED_ENTRIES:
        return 0
    following = get(matrix.order, min(max(index + onward, 0), len(matrix.order) - 1))
    slots = get(matrix.start, following) - get(matrix.start, get(matrix.order, index))
    return slots * matrix.blocks.shape[1] * (matrix.blocks.shape[2] >> 3)


@inline
def _prefetch_four(blocks: Array, at: int, ahead: int, groups: int) -> None:
    """A long orbit does not fit in the cache, and the processor cannot foresee these strides."""
    if ahead:
        for row in range(4):
            prefetch(blocks, at + ahead + row * groups)


@inline
def _inverse_root(pivot: float, whole: float) -> float:
    """A pivot that rounding has wiped out freezes its variable for this step."""
    return 1 / math.sqrt(pivot) if pivot > 1e-15 * abs(whole) else 0.0


@inline
def _reduced(blocks: Array, at: int, groups: int, column: int, row: int) -> Four:
    """Return one group of rows ``row`` to ``row + 3``, less what the rows above them give.

    ``at`` is that group in the block's row 0, and ``column`` the diagonal block's entry (0, row).
    """
    i = at + row * groups
    rows = (
        load(blocks, i),
        load(blocks, i + groups),
        load(blocks, i + 2 * groups),
        load(blocks, i + 3 * groups),
    )
    for k in range(row):
        rows = less(
            rows, load(blocks, at + k * groups), four_numbers(blocks, column + k * groups * WIDTH)
        )
    return rows


@kernel
def factor(matrix: BlockMatrix) -> None:
    """Overwrite the matrix with ``U``, where ``U' U`` is the matrix. Only its upper part counts."""
    blocks, corner = matrix.blocks, matrix.corner
    size, padded = blocks.shape[1], blocks.shape[2]
    groups, step = padded // WIDTH, size * padded // WIDTH
    for index in range(len(matrix.order)):
        node, ahead = get(matrix.order, index), _ahead(matrix, index, 2)
        first, last = get(matrix.start, node), get(matrix.start, node + 1)
        for row in range(0, size, 4):
            # Factor the four rows' own corner, and then apply that to all of their groups.
            column, own = first * size * padded + row, row % WIDTH
            a, b, c, d = _reduced(blocks, first * step + row // WIDTH, groups, column, row)
            store(corner, 0, a)
            store(corner, 1, b)
            store(corner, 2, c)
            store(corner, 3, d)
            whole = column + row * padded
            p = _inverse_root(get(corner, own), get(blocks, whole))
            ab, ac, ad = (
                p * get(corner, own + 1),
                p * get(corner, own + 2),
                p * get(corner, own + 3),
            )
            q = _inverse_root(get(corner, own + 9) - ab * ab, get(blocks, whole + padded + 1))
            bc, bd = q * (get(corner, own + 10) - ab * ac), q * (get(corner, own + 11) - ab * ad)
            r = _inverse_root(
                get(corner, own + 18) - ac * ac - bc * bc, get(blocks, whole + 2 * padded + 2)
            )
            cd = r * (get(corner, own + 19) - ac * ad - bc * bd)
            s = _inverse_root(
                get(corner, own + 27) - ad * ad - bd * bd - cd * cd,
                get(blocks, whole + 3 * padded + 3),
            )
            put_four(matrix.inverse_pivots, node * size + row, (p, q, r, s))
            for slot in range(first, last):
                for group in range(row // WIDTH if slot == first else 0, groups):
                    at = slot * step + group
                    _prefetch_four(blocks, at + row * groups, ahead, groups)
                    a, b, c, d = _reduced(blocks, at, groups, column, row)
                    a = a * p
                    b = (b - ab * a) * q
                    c = (c - ac * a - bc * b) * r
                    store(blocks, at + row * groups, a)
                    store(blocks, at + (row + 1) * groups, b)
                    store(blocks, at + (row + 2) * groups, c)
                    store(blocks, at + (row + 3) * groups, (d - ad * a - bd * b - cd * c) * s)
        for left in range(first + 1, last):
            for right in range(left, last):
                target = _find_slot(matrix, get(matrix.column, left), get(matrix.column, right))
                subtract_product(
                    blocks, target * step, blocks, left * step, right * step, size, size, groups, 0
                )


@kernel
def solve(matrix: BlockMatrix, vector: Array) -> None:
    """Solve ``U' U x = vector`` in place. ``vector`` has one padded row a node."""
    for index in range(len(matrix.order)):
        _forward(matrix, vector, get(matrix.order, index), _ahead(matrix, index, 2))
    for index in range(len(matrix.order) - 1, -1, -1):
        _backward(matrix, vector, get(matrix.order, index), _ahead(matrix, index, -2))


@inline
def _corner(blocks: Array, at: int, padded: int) -> tuple[float, float, float, float, float, float]:
    """Return the entries above the diagonal of a 4 by 4 corner, row by row."""
    _, ab, ac, ad = four_numbers(blocks, at)
    return (
        ab,
        ac,
        ad,
        get(blocks, at + padded + 2),
        get(blocks, at + padded + 3),
        get(blocks, at + 2 * padded + 3),
    )


@inline
def _forward(matrix: BlockMatrix, vector: Array, node: int, ahead: int) -> None:
    blocks, first, size, padded = (
        matrix.blocks,
        get(matrix.start, node),
        matrix.blocks.shape[1],
        matrix.blocks.shape[2],
    )
    groups = padded // WIDTH
    for row in range(0, size, 4):
        a, b, c, d = four_numbers(vector, node * padded + row)
        p, q, r, s = four_numbers(matrix.inverse_pivots, node * size + row)
        ab, ac, ad, bc, bd, cd = _corner(blocks, (first * size + row) * padded + row, padded)
        a = a * p
        b = (b - ab * a) * q
        c = (c - ac * a - bc * b) * r
        d = (d - ad * a - bd * b - cd * c) * s
        for slot in range(first, get(matrix.start, node + 1)):
            for group in range((row + 4) // WIDTH if slot == first else 0, groups):
                at, i = (
                    get(matrix.column, slot) * groups + group,
                    (slot * size + row) * groups + group,
                )
                _prefetch_four(blocks, i, ahead, groups)
                early = (
                    a * load(blocks, i)
                    + b * load(blocks, i + groups)
                    + c * load(blocks, i + 2 * groups)
                )
                store(vector, at, load(vector, at) - early - d * load(blocks, i + 3 * groups))
        put_four(vector, node * padded + row, (a, b, c, d))


@inline
def _backward(matrix: BlockMatrix, vector: Array, node: int, ahead: int) -> None:
    blocks, first, size, padded = (
        matrix.blocks,
        get(matrix.start, node),
        matrix.blocks.shape[1],
        matrix.blocks.shape[2],
    )
    groups, zero = padded // WIDTH, splat(0.0)
    for row in range(size - 4, -1, -4):
        sums = zero, zero, zero, zero
        for slot in range(get(matrix.start, node + 1) - 1, first - 1, -1):
            for group in range(row // WIDTH + 1 if slot == first else 0, groups):
                i = (slot * size + row) * groups + group
                _prefetch_four(blocks, i, ahead, groups)
                rows = (
                    load(blocks, i),
                    load(blocks, i + groups),
                    load(blocks, i + 2 * groups),
                    load(blocks, i + 3 * groups),
                )
                sums = less(sums, load(vector, get(matrix.column, slot) * groups + group), rows)
        a, b, c, d = four_numbers(vector, node * padded + row)
        a, b, c, d = a + total(sums[0]), b + total(sums[1]), c + total(sums[2]), d + total(sums[3])
        at = (first * size + row) * padded + row
        if row % WIDTH == 0 and row + 4 < size:  # the other half of these rows' own group
            for k in range(7, 3, -1):
                known = get(vector, node * padded + row + k)
                a, b = a - known * get(blocks, at + k), b - known * get(blocks, at + padded + k)
                c, d = (
                    c - known * get(blocks, at + 2 * padded + k),
                    d - known * get(blocks, at + 3 * padded + k),
                )
        p, q, r, s = four_numbers(matrix.inverse_pivots, node * size + row)
        ab, ac, ad, bc, bd, cd = _corner(blocks, at, padded)
        d = d * s
        c = (c - cd * d) * r
        b = (b - bd * d - bc * c) * q
        put_four(vector, node * padded + row, ((a - ad * d - ac * c - ab * b) * p, b, c, d))
