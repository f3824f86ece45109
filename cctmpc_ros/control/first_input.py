"""The input to start from, where a rate limit is given no last input."""

from collections.abc import Callable
from functools import cache

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.model.system import UncertainSystem

_HALVINGS = 5


def best_input(system: UncertainSystem, start: Array, cost: Callable[[Array], float]) -> Array:
    """Return an input in U with a low ``cost``, which is convex, and infinite with no plan."""
    value = cache(lambda entries: cost(np.array(entries)))
    best = tuple(system.admissible(start))
    ways = np.vstack([np.diag(system.input_scale), system.input_scale])
    for length in 2 * 0.5 ** np.arange(_HALVINGS):
        tried = [tuple(system.admissible(best + length * way)) for way in (*ways, *-ways)]
        best = min([best, *tried], key=value)
    return np.array(best)
