"""The shortest step into a polyhedron."""

import numpy as np
from scipy.optimize import nnls

from cctmpc_ros.arrays import Array

_LONGEST = 1e4  # times the worst row's own distance; a longer step means that the rows disagree
_ZERO = 1e-12  # of the longest normal


def least_step(metric: Array, normals: Array, bounds: Array) -> Array | None:
    """Return the ``e`` with ``normals @ e <= bounds`` that has the least ``e' metric e``, or None.

    Args:
        metric: Positive definite.
        normals: With ``bounds``, as for `shortest_step`.
    """
    unwhiten = np.linalg.inv(np.linalg.cholesky(metric)).T
    step = shortest_step(normals @ unwhiten, bounds)
    return None if step is None else unwhiten @ step


def shortest_step(normals: Array, bounds: Array) -> Array | None:
    """Return the shortest ``e`` with ``normals @ e <= bounds``, or None if there is none.

    This is least-distance programming by non-negative least squares: the dual's residual is
    parallel to the step. A row is left out if its bound is not finite, or if its normal is zero.
    """
    lengths, size = np.linalg.norm(normals, axis=1), normals.shape[1]
    used = np.isfinite(bounds) & (lengths > _ZERO * lengths.max(initial=0))
    rows = np.column_stack([normals[used], bounds[used]]) / lengths[used, None]
    if (distance := -rows[:, -1].min(initial=0)) <= 0:
        return np.zeros(size)
    rows[:, -1] /= distance
    rows, target = rows[rows[:, -1] < _LONGEST], np.append(np.zeros(size), 1.0)
    try:
        residual = -rows.T @ nnls(-rows.T, target)[0] - target
    except (RuntimeError, ValueError, np.linalg.LinAlgError):  # it has not converged
        return None
    if -residual[-1] < _LONGEST**-2:
        return None
    return -distance * residual[:-1] / residual[-1]
