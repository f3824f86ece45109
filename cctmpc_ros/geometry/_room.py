"""Whether each of many sets with the same normals is empty, flat or solid.

Bounds that come at run time are checked between two commands, and may have a row for each of
hundreds of ticks. So two obvious points are tried first, and one linear program settles the rest.
"""

from enum import IntEnum

import numpy as np
from scipy import sparse

from cctmpc_ros.arrays import Array
from cctmpc_ros.geometry._linear_program import linear_program

_ROUNDING = 1e-7  # of a set's size: the linear program's own tolerance


class Room(IntEnum):
    """A flat set has points, but no interior."""

    EMPTY = -1
    FLAT = 0
    SOLID = 1


def room_in(normals: Array, bounds: Array) -> Array:
    """Return the `Room` of ``{x : normals @ x <= b}`` for each row ``b`` of ``bounds``."""
    on_axis = np.count_nonzero(normals, axis=1) == 1
    lower, upper = box_ends(normals[on_axis], bounds[:, on_axis])
    room = np.sign(upper - lower).min(axis=1)

    lengths = np.linalg.norm(normals[~on_axis], axis=1)
    slanted, limits = normals[~on_axis] / lengths[:, None], bounds[:, ~on_axis] / lengths
    nearest, has_ends = np.clip(0, lower, upper), np.isfinite(upper - lower)
    middle = (np.where(has_ends, lower, nearest) + np.where(has_ends, upper, nearest)) / 2
    size = min(np.abs(limits).max(initial=0), 1) or 1
    undecided = room != Room.EMPTY
    for point in (nearest, middle):
        undecided &= (limits - point @ slanted.T <= _ROUNDING * size).any(axis=1)
    if undecided.any():
        slack = _best_slack(slanted, *(each[undecided] / size for each in (limits, lower, upper)))
        room[undecided] = np.minimum(room[undecided], np.sign(slack) * (np.abs(slack) > _ROUNDING))
    return room


def box_ends(normals: Array, bounds: Array) -> tuple[Array, Array]:
    """Return the lower and the upper ends of a box, or of one for each row of ``bounds``."""
    ends = bounds[..., None] / np.where(normals == 0, 1, normals)
    lower = np.max(ends, axis=-2, where=normals < 0, initial=-np.inf)
    return lower, np.min(ends, axis=-2, where=normals > 0, initial=np.inf)


def _best_slack(normals: Array, limits: Array, lower: Array, upper: Array) -> Array:
    """Return for each box the largest ``t <= 1`` with ``normals @ x + t <= limits`` inside it."""
    count, size = lower.shape
    rows = sparse.kron(sparse.eye(count), np.column_stack([normals, np.ones(len(normals))]))
    ends = [
        np.column_stack([end, np.full(count, slack)]).ravel()
        for end, slack in ((lower, -np.inf), (upper, 1))
    ]
    result = linear_program(
        "looking for a point in a set",
        np.tile(-np.eye(size + 1)[-1], count),
        rows,
        limits.ravel(),
        bounds=np.transpose(ends),
    )
    return result.x[size :: size + 1]
