"""Whether the observer's error is provably within what the margins allow for.

The error is a nominal part, which the margins cover, plus an excess ``G t`` with ``|t| <= 1``
that is left from the start or from a breach. docs/guarantee.md has the argument.
"""

import math
from dataclasses import dataclass

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.geometry.polytope import Polytope
from cctmpc_ros.sensing.estimator import LOST, STARTING, UNEXPLAINED

_MOST_COLUMNS = 400
_HUGE = 1e6


@dataclass(frozen=True, eq=False)
class ErrorBounds:
    """What the observer needs to know of its error, in the units of `Unknowns`.

    Attributes:
        prediction: The most by which the nominal part makes a predicted measurement miss.
        excess_gains: With ``reserve``: an excess ``ε`` is harmless if ``gains @ |ε| <= reserve``.
        prior: A bound on the error in modes that the sensors cannot see.
        restarts: The ``z`` from which the margins hold, once ``e`` has settled.
        coasting: The most by which a measurement differs from a prediction 1, 2, .. ticks ahead.
    """

    a: Array
    c: Array
    observer: Array
    noise: Array
    prediction: Array
    spacing: int
    excess_gains: Array
    reserve: Array
    prior: Array
    restarts: Polytope
    coasting: Array


class Watch:
    """Follows the excess from tick to tick.

    Attributes:
        doubt: Why the error is not known to be settled; empty once it is.
    """

    def __init__(self, bounds: ErrorBounds) -> None:
        self._bounds = bounds
        n = len(bounds.a)
        self._corrected = (np.eye(n) - bounds.observer @ bounds.c) @ bounds.a
        self._corrected[np.abs(self._corrected) < 1e-13] = 0
        self._seen, self._limit = bounds.c @ bounds.a, bounds.prediction + bounds.noise
        seen = [self._seen @ np.linalg.matrix_power(self._corrected, k) for k in range(n)]
        ranks = [np.linalg.matrix_rank(np.vstack(seen[: k + 1]), 1e-9) for k in range(n)]
        self._window = int(np.argmax(ranks)) + 2
        self.reset(STARTING)

    def reset(self, cause: str) -> None:
        """Take the error as unknown. The next few innovations will bound it."""
        self.doubt = cause
        self._excess: Array | None = None
        self._flow = np.eye(len(self._corrected))  # from the unknown error to the excess now
        self._rows: list[Array] = []
        self._innovations: list[Array] = []
        self._limits: list[Array] = []
        self._is_new = True  # whether no tick has passed since
        self._since_loss = math.inf

    def start(self, excess: Array | None) -> None:
        """Begin with a first error that is within ``excess @ t``, or with None is unknown."""
        self.reset(STARTING)
        self._excess = excess
        self._settle()

    def measured(self, innovation: Array, wider: Array | float = 0.0) -> bool:
        """Take a tick with a measurement. Return whether the model explains it.

        ``wider`` is what the motion has added to the bound on the prediction's error.
        """
        self._since_loss, self._is_new, limit = self._since_loss + 1, False, self._limit + wider
        if self._excess is None:
            self._rows.append(self._seen @ self._flow)
            self._innovations.append(innovation)
            self._limits.append(limit)
            self._flow = self._corrected @ self._flow
            if len(self._rows) >= self._window or not self._flow.any():
                self._excess = self._bound_excess()
        elif (np.abs(innovation) > limit + np.abs(self._seen @ self._excess).sum(1)).any():
            self.reset(UNEXPLAINED)
            return False
        else:
            self._excess = self._corrected @ self._excess
        self._settle()
        return True

    def lost(self, wider: Array | float = 0.0) -> None:
        """Take a tick with no measurement. ``wider`` is as for `measured`."""
        bounds, self._is_new = self._bounds, False
        self._since_loss += 1
        allowed = bounds.spacing and self._since_loss >= bounds.spacing
        if allowed:
            self._since_loss = 0
        if self._excess is None:
            self._flow = bounds.a @ self._flow
            if not allowed:
                self.reset(self.doubt if self.doubt == STARTING else LOST)
            return
        self._excess = bounds.a @ self._excess
        if allowed:
            self._settle()
            return
        # The correction that was not made joins the excess.
        self._excess, self.doubt = (
            np.hstack([self._excess, bounds.observer * (bounds.prediction + wider)]),
            LOST,
        )
        if self._excess.shape[1] > _MOST_COLUMNS:
            self._excess = np.diag(np.abs(self._excess).sum(axis=1))
        if np.abs(self._excess).max() > _HUGE:
            self.reset(LOST)

    def _bound_excess(self) -> Array:
        """Each innovation is ``row @ error`` to within its limit, so solve for the error."""
        limits = np.concatenate(self._limits)
        rows = np.vstack(self._rows) / limits[:, None]
        inverse = np.linalg.pinv(rows, 1e-10)
        unseen = (np.eye(len(inverse)) - inverse @ rows) * self._bounds.prior
        known = inverse @ (np.concatenate(self._innovations) / limits)
        return self._flow @ np.hstack([known[:, None], inverse, unseen])

    def _settle(self) -> None:
        if self.doubt and self._excess is not None:
            reach = self._bounds.excess_gains @ np.abs(self._excess).sum(axis=1)
            if (reach <= self._bounds.reserve).all():
                self.doubt = ""
