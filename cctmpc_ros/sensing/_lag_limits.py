"""Limits that keep planned margins from feeding on themselves.

A wider margin needs higher levels, which widen it again. Near where that loop sustains itself,
almost no motion is left, and the lags are very slow to fall. One hard manoeuvre can get there.
"""

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.geometry._linear_program import linear_program
from cctmpc_ros.geometry.polytope import Polytope

_KEPT = 0.5  # of the most motion that can be kept up
_NEGLIGIBLE = 0.9  # of a lag's range; a higher limit is left out


def lag_limits(flow: Array, feed: Array, covering: Polytope, sizes: Array) -> Polytope | None:
    """Return rows on the filters that leave room for lasting motion, if any are needed.

    Args:
        flow: With ``feed``, the filters, for levels that go from 0 to 1.
        feed: See ``flow``.
        covering: The rows under the levels, on the filters and then the levels.
        sizes: What a motion of the plant's full scale adds to each of those rows.
    """
    count, steady = len(flow), np.linalg.solve(np.eye(len(flow)) - flow, feed)
    on_filters, on_levels = np.split(covering.normals, [count], axis=1)
    rows = np.column_stack([on_filters @ steady + on_levels, sizes])

    def largest(goal: Array, least_motion: float) -> float:
        ranges = [(0, 1)] * feed.shape[1] + [(least_motion, 1)]
        result = linear_program("limiting the margins", -goal, rows, covering.bounds, bounds=ranges)
        return -result.fun if result.success else np.inf

    motion = largest(np.eye(rows.shape[1])[-1], 0)
    limits = np.full(count, np.inf)
    # Only the second lag of each pair is limited. The others may overshoot for a moment.
    for lag in np.flatnonzero(np.tril(flow, -1).any(axis=1) & (0 < motion < np.inf)):
        limits[lag] = largest(np.append(steady[lag], 0), _KEPT * motion)
    kept = limits < _NEGLIGIBLE
    return Polytope(np.eye(count)[kept], limits[kept]) if kept.any() else None
