"""A Kalman filter for the plant's state together with a steady push."""

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.estimation.estimator import clamp

_LEAST_VARIANCE = 1e-12  # of the largest innovation's, so that twin sensors can be inverted


class KalmanFilter:
    """``s+ = a s + known + w`` and ``y = c s + v``, for ``s = (x, d)`` with ``d+ = d``.

    Args:
        a: The model's matrix on ``x``, shape (states, states).
        steady: What a unit of ``d`` does in a tick, shape (states, entries).
        c: What is measured of ``x``, shape (measurements, states).

    Attributes:
        mean: The estimate of ``s``.
        covariance: That of its error.
    """

    def __init__(self, a: Array, steady: Array, c: Array) -> None:
        n, entries = steady.shape
        self.a = np.block([[a, steady], [np.eye(entries, n + entries, n)]])
        self.c = np.pad(c, ((0, 0), (0, entries)))
        self.mean, self.covariance = np.zeros(n + entries), np.eye(n + entries)
        self._identity = np.eye(n + entries)

    def following(self, mean: Array, known: Array) -> Array:
        """Return the estimate that follows ``mean`` a tick later."""
        mean = self.a @ mean
        mean[: len(known)] += known
        return clamp(mean)

    def predict(self, known: Array, covariance: Array) -> None:
        """Go on a tick, with a ``known`` term on ``x`` and this covariance of ``w``."""
        self.mean = self.following(self.mean, known)
        self.covariance = self.a @ self.covariance @ self.a.T + covariance

    def correct(self, innovation: Array, variances: Array) -> tuple[Array, Array]:
        """Take in ``y - c @ mean``. Return the gain ``L``, and ``I - L c``."""
        seen = self.c @ self.covariance
        spread = seen @ self.c.T
        noise = np.diag(variances + _LEAST_VARIANCE * np.abs(spread.diagonal()) + 1e-30)
        gain = np.linalg.solve(spread + noise, seen).T
        kept = self._identity - gain @ self.c
        self.mean = clamp(self.mean + gain @ innovation)
        self.covariance = kept @ self.covariance @ kept.T + gain @ noise @ gain.T
        return gain, kept
