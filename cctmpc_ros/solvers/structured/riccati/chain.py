"""A run of ticks over which one Riccati recursion goes, and the tables that it needs.

A tick's variables are ``(u, x, b)``, each padded to whole groups. The *border* ``b`` is the orbit's
first state, which its last must meet. A tick has one *member*, a stage of the orbit, or two: that,
and the stage of the tube which the cost ties to it.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from cctmpc_ros.arrays import Array
from cctmpc_ros.solvers.structured.lanes import WIDTH
from cctmpc_ros.solvers.structured.layout import aligned, round_up
from cctmpc_ros.solvers.structured.tables import Moves


class Banded(NamedTuple):
    """A matrix with padded rows and, for each group of columns, the rows that are not zero."""

    values: Array
    starts: Array
    rows: Array

    @classmethod
    def of(cls, matrix: Array) -> "Banded":
        values = aligned(*matrix.shape)
        values[:] = matrix
        used = matrix.reshape(len(matrix), -1, WIDTH).any(axis=2).T
        return cls(values, np.append(0, np.cumsum(used.sum(axis=1))), np.nonzero(used)[1].copy())


class Chain(NamedTuple):
    """The dynamics ``x+ = F (u, x) + defect`` of some ticks, their factors, and scratch space.

    Attributes:
        stages: Those of each tick's members.
        places: For each member, where a stage's variables are among the tick's.
        groups: The numbers of groups in ``u``, ``x`` and ``b``. The last two add up to an even one.
        dynamics: ``-F``, and ``onward`` is ``F'``.
        entries: The row and the column of each entry of ``F'`` that is not zero, row by row.
        entry_values: For each of those: its value, and 0 if it starts a row, or else 1.
        moves: For each member, where the entries of its stage's Hessian go in ``joint``. The last
            run is for the ties.
        value: The Hessian of the cost to go, on ``(x, b)``. Its ``b`` rows have an upper part only.
        joint: The rows ``(u, x)`` of a tick's whole Hessian. After each comes its part of ``F' P``.
        gains: For each tick, the rows ``u`` of the unit upper factor.
        scaled: One tick's gains times their pivots.
        defect_slopes: For each tick, ``value`` after it times its defect.
        feedforward: For each tick, what the last backward pass has left for the forward pass.
        slope: The gradient of the cost to go or, in the forward pass, ``(x, b)`` itself.
    """

    stages: Array
    places: Array
    groups: Array
    dynamics: Banded
    onward: Banded
    entries: Array
    entry_values: Array
    moves: Moves
    value: Array
    joint: Array
    gains: Array
    scaled: Array
    inverse_pivots: Array
    defects: Array
    defect_slopes: Array
    feedforward: Array
    slope: Array
    local: Array


def make_chain(stages: Array, step: Array, pairs: Array, ties: Array) -> Chain:
    """Allocate a chain.

    Args:
        step: ``(A, B)``, side by side.
        pairs: The two variables of each entry in a stage's Hessian, on or above its diagonal.
        ties: The variable of the orbit and that of the tube in each of the cost's ties.
    """
    (ticks, members), n = stages.shape, len(step)
    states, inputs = members * n, members * (step.shape[1] - n)
    gu, gx = round_up(inputs) // WIDTH, round_up(states) // WIDTH
    gb = round_up(gx + round_up(n) // WIDTH, 2) - gx
    own, whole, row = (gu + gx) * WIDTH, (gu + gx + gb) * WIDTH, (gu + 2 * gx + gb) * WIDTH
    places = np.hstack(
        [
            gu * WIDTH + np.arange(states).reshape(members, -1),
            np.arange(inputs).reshape(members, -1),
        ]
    )
    dynamics = np.zeros((gx * WIDTH, own))
    dynamics[:states, places.ravel()] = block_diag(*[step] * members)
    rows, columns = np.nonzero(dynamics.T)

    def moves(left: Array, right: Array, spacing: int) -> tuple[Array, Array]:
        upper, lower = np.minimum(left, right), np.maximum(left, right)
        twice = np.flatnonzero((upper // WIDTH == lower // WIDTH) & (upper != lower))
        sources = np.append(np.arange(len(left)), twice) * spacing
        return sources, np.append(upper * row + lower, (lower * row + upper)[twice])

    tied = ties[: len(ties) * (members > 1)]
    return Chain(
        stages=np.ascontiguousarray(stages),
        places=places,
        groups=np.array([gu, gx, gb]),
        dynamics=Banded.of(-dynamics),
        onward=Banded.of(dynamics.T),
        entries=np.column_stack([rows, columns]),
        entry_values=np.column_stack([dynamics[columns, rows], np.diff(rows, prepend=-1) == 0]),
        moves=Moves.of(
            [
                *(moves(mine[pairs[:, 0]], mine[pairs[:, 1]], WIDTH) for mine in places),
                moves(places[0, tied[:, 0]], places[-1, tied[:, 1]], 1),
            ]
        ),
        value=aligned((gx + gb) * WIDTH, (gx + gb) * WIDTH),
        joint=aligned(own, row),
        gains=aligned(ticks, inputs, whole),
        scaled=aligned(inputs, whole),
        inverse_pivots=np.zeros((ticks, inputs)),
        defects=aligned(ticks, gx * WIDTH),
        defect_slopes=aligned(ticks, (gx + gb) * WIDTH),
        feedforward=np.zeros((ticks, inputs)),
        slope=aligned((gx + gb) * WIDTH),
        local=aligned(whole),
    )
