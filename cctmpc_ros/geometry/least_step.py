"""The shortest step into a polyhedron."""

import numpy as np
from scipy.optimize import nnls

from cctmpc_ros.arrays import Array

_LONGEST = 1e4  # times the worst row's own distance; a longer step means that the rows disagree


def least_step(metric: Array, normals: Array, bounds: Array) -> Array | None:
    """Return the ``e`` with ``normals @ e <= bounds`` that has the least ``e' metric e``, or None.

    This is least-distance programming by non-negative least squares: the dual's residual is
    parallel to the step.

    Args:
        metric: Positive definite.
        normals: None of its rows is zero.
        bounds: A row whose bound is not finite is left out.
    """
    unwhiten = np.linalg.inv(np.linalg.cholesky(metric)).T
    rows = np.column_stack([normals @ unwhiten, bounds])[np.isfinite(bounds)]
    rows /= np.linalg.norm(rows[:, :-1], axis=1, keepdims=True)
    if (distance := -rows[:, -1].min(initial=0)) <= 0:
        return np.zeros(len(metric))
    rows[:, -1] /= distance
    rows, target = rows[rows[:, -1] < _LONGEST], np.append(np.zeros(len(metric)), 1.0)
    try:
        residual = -rows.T @ nnls(-rows.T, target)[0] - target
    except (RuntimeError, ValueError, np.linalg.LinAlgError):  # it has not converged
        return None
    if -residual[-1] < _LONGEST**-2:
        return None
    return -distance * unwhiten @ residual[:-1] / residual[-1]
