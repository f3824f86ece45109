"""Sparse Cholesky factorisation of a matrix of equal square blocks, one block row a stage."""

import heapq
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.solvers.structured.dense import add_product
from cctmpc_ros.solvers.structured.lanes import WIDTH, kernel, load, splat, store, total


class BlockMatrix(NamedTuple):
    """The upper triangle in elimination order, fill included; ``U`` once it is factored.

    Stage ``a`` owns the slots from ``start[a]`` to ``start[a + 1]``, the diagonal block first.
    ``column[slot]`` is the other stage of a slot.
    """

    order: Array
    start: Array
    column: Array
    blocks: Array
    inverse_pivots: Array


def block_matrix(
    count: int, cliques: Iterable[Iterable[int]], size: int, padded: int
) -> BlockMatrix:
    """Order the stages by minimum degree, and allocate the blocks that the factor needs."""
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
        np.zeros((len(column), size, padded)),
        np.zeros((count, size)),
    )


@kernel
def find_slot(matrix: BlockMatrix, row: int, column: int) -> int:
    """Return the slot of a block, or -1 if it is its transpose that is stored."""
    for slot in range(matrix.start[row], matrix.start[row + 1]):
        if matrix.column[slot] == column:
            return slot
    return -1


@kernel
def factor(matrix: BlockMatrix) -> None:
    """Overwrite the matrix with ``U``, where ``U' U`` is the matrix."""
    blocks = matrix.blocks
    size, groups = blocks.shape[1], blocks.shape[2] // WIDTH
    for stage in matrix.order:
        first, last = matrix.start[stage], matrix.start[stage + 1]
        diagonal = blocks[first]
        for row in range(size):
            pivot = diagonal[row, row]
            for k in range(row):
                pivot -= diagonal[k, row] ** 2
            # A pivot that rounding has wiped out freezes its variable for this step.
            inverse = 1 / math.sqrt(pivot) if pivot > 1e-15 * abs(diagonal[row, row]) else 0.0
            matrix.inverse_pivots[stage, row] = inverse
            for slot in range(first, last):
                for group in range(slot * size * groups, (slot * size + 1) * groups):
                    value = load(blocks, group + row * groups)
                    for k in range(row):
                        value -= diagonal[k, row] * load(blocks, group + k * groups)
                    store(blocks, group + row * groups, value * inverse)
            for k in range(row + 1):
                diagonal[row, k] = 0.0
        for a in range(first + 1, last):
            for b in range(a, last):
                target = find_slot(matrix, matrix.column[a], matrix.column[b])
                add_product(blocks[target], -1.0, blocks[a], blocks[b], False)


@kernel
def solve(matrix: BlockMatrix, vector: Array) -> None:
    """Solve ``U' U x = vector`` in place. ``vector`` has one padded row a stage."""
    blocks = matrix.blocks
    size, groups = blocks.shape[1], blocks.shape[2] // WIDTH
    for stage in matrix.order:
        first = matrix.start[stage]
        for row in range(size):
            value = vector[stage, row] * matrix.inverse_pivots[stage, row]
            vector[stage, row] = value
            for k in range(row + 1, size):
                vector[stage, k] -= value * blocks[first, row, k]
        for slot in range(first + 1, matrix.start[stage + 1]):
            for group in range(groups):
                at = matrix.column[slot] * groups + group
                rest = load(vector, at)
                for row in range(size):
                    rest -= vector[stage, row] * load(blocks, (slot * size + row) * groups + group)
                store(vector, at, rest)
    for index in range(len(matrix.order) - 1, -1, -1):
        stage = matrix.order[index]
        first = matrix.start[stage]
        for row in range(size - 1, -1, -1):
            known = splat(0.0)
            for slot in range(first + 1, matrix.start[stage + 1]):
                for group in range(groups):
                    entries = load(blocks, (slot * size + row) * groups + group)
                    known += entries * load(vector, matrix.column[slot] * groups + group)
            value = vector[stage, row] - total(known)
            for k in range(size - 1, row, -1):
                value -= blocks[first, row, k] * vector[stage, k]
            vector[stage, row] = value * matrix.inverse_pivots[stage, row]
