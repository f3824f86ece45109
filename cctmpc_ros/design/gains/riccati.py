"""The discrete-time Riccati and Lyapunov equations, also where they are ill-conditioned."""

from contextlib import suppress

import numpy as np
from scipy.linalg import LinAlgError, solve_discrete_are

from cctmpc_ros.arrays import Array

_MOST_DOUBLINGS = 40
_SETTLED = 1e-11  # the relative change at which doubling ends


def solve_riccati(a: Array, b: Array, q: Array, r: Array, cross: Array | None = None) -> Array:
    """Return the cost to go of ``x+ = a x + b u`` under ``x'q x + 2 x'cross u + u'r u``.

    SciPy gives up on some plants with delays or very quick modes. Then the horizon is doubled
    until the cost settles, as in Anderson, "Second-order convergent algorithms for the steady-state
    Riccati equation", 1978.

    Raises:
        LinAlgError: There is no finite cost.
    """
    with suppress(LinAlgError, ValueError):
        return solve_discrete_are(a, b, q, r, s=cross)
    if cross is not None:
        undoing = np.linalg.solve(r, cross.T)
        a, q = a - b @ undoing, q - cross @ undoing
    reach, value = b @ np.linalg.solve(r, b.T), q
    with np.errstate(all="ignore"):
        for _ in range(_MOST_DOUBLINGS):
            inverse = np.linalg.inv(np.eye(len(a)) + reach @ value)
            change = a.T @ value @ inverse @ a
            a, reach, value = a @ inverse @ a, reach + a @ inverse @ reach @ a.T, value + change
            if np.abs(change).max() <= _SETTLED * np.abs(value).max() < np.inf:
                return (value + value.T) / 2
    raise LinAlgError("the cost to go does not settle")


def solve_lyapunov(a: Array, covariance: Array) -> Array:
    """Return the lasting covariance of ``x+ = a x + w``, even if a mode hardly decays."""
    for _ in range(_MOST_DOUBLINGS):
        covariance, a = covariance + a @ covariance @ a.T, a @ a
        if np.abs(a).max() < _SETTLED:
            break
    return covariance
