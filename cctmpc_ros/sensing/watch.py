"""Whether the observer's error is provably within what the margins allow for.

The error is a nominal part, which the margins cover, plus an excess ``G t`` with ``|t| <= 1``
that is left from the start or from a breach. docs/guarantee.md has the argument.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space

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
        prior: The range of each state in X, which bounds the error in modes that the sensors cannot
            see. It may be infinite where no bound depends on such a mode.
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
        self._window, self._rank = int(np.argmax(ranks)) + 2, max(ranks)
        self._prior = bounds.prior
        self.reset(STARTING)

    def reset(self, cause: str) -> None:
        """Take the error as unknown. The next few innovations will bound it."""
        self.doubt = cause
        self._excess: Array | None = None
        self._flow = np.eye(len(self._corrected))  # from the unknown error to the excess now
        self._rows: list[Array] = []
        self._innovations: list[Array] = []
        self._limits: list[Array] = []
        self._pushed = np.zeros((len(self._flow), 0))  # a known excess, since the last tick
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
        pushed, self._pushed = self._pushed, self._pushed[:, :0]
        if self._excess is None and pushed.size:
            self.reset(self.doubt)
        elif self._excess is None:
            self._rows.append(self._seen @ self._flow)
            self._innovations.append(innovation)
            self._limits.append(limit)
            self._flow = self._corrected @ self._flow
            if len(self._rows) >= self._window or not self._flow.any():
                self._excess = self._bound_excess()
        else:
            seen = np.hstack([self._seen @ self._excess, self._bounds.c @ pushed])
            if (np.abs(innovation) > limit + np.abs(seen).sum(axis=1)).any():
                self.reset(UNEXPLAINED)
                return False
            pushed = pushed - self._bounds.observer @ self._bounds.c @ pushed
            self._keep(np.hstack([self._corrected @ self._excess, pushed]))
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
            if not allowed or self._pushed.size:
                self.reset(self.doubt if self.doubt == STARTING else LOST)
            return
        self._keep(np.hstack([bounds.a @ self._excess, self._pushed]))
        self._pushed = self._pushed[:, :0]
        if allowed:
            self._settle()
            return
        # The correction that was not made joins the excess.
        self._keep(np.hstack([self._excess, bounds.observer * (bounds.prediction + wider)]))
        self.doubt = LOST
        if np.abs(self._excess).max() > _HUGE:
            self.reset(LOST)

    def _disturb(self, sizes: Array, cause: str) -> None:
        """Take it that the last tick moved each state by up to this much more than is allowed."""
        if sizes.any():
            self._pushed, self.doubt = np.diag(sizes)[:, sizes > 0], self.doubt or cause

    def _widen_prior(self, distances: Array) -> None:
        """Say how far the estimate is from the far end of X, now that its error is unknown."""
        self._prior = np.maximum(self._bounds.prior, distances)

    def _keep(self, excess: Array) -> None:
        too_many = excess.shape[1] > _MOST_COLUMNS
        self._excess = np.diag(np.abs(excess).sum(axis=1)) if too_many else excess

    def _bound_excess(self) -> Array | None:
        """Each innovation is ``row @ error`` to within its limit, so solve for the error.

        What they leave open is told by the states that have a prior. Return None if losses have
        so far hidden a mode that the sensors do see.
        """
        limits = np.concatenate(self._limits)
        rows = np.vstack(self._rows) / limits[:, None]
        inverse, blind = np.linalg.pinv(rows, 1e-10), null_space(rows, 1e-10)
        hidden = len(inverse) - blind.shape[1] < self._rank and (self._flow @ blind).any()
        if hidden and len(self._rows) < _MOST_COLUMNS:
            return None
        known = inverse @ (np.concatenate(self._innovations) / limits)
        seen, weighted = (
            np.hstack([known[:, None], inverse]),
            blind.round(10) / self._prior[:, None],
        )
        told = blind @ np.linalg.pinv(weighted)
        return self._flow @ np.hstack([seen - told / self._prior @ seen, told])

    def _settle(self) -> None:
        if self.doubt and self._excess is not None:
            reach = self._bounds.excess_gains @ np.abs(self._excess).sum(axis=1)
            if (reach <= self._bounds.reserve).all():
                self.doubt = ""
