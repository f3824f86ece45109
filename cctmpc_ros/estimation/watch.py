"""Whether the observer's error is provably within what the margins allow for.

The error is a nominal part, which the margins cover, plus an excess ``G t`` with ``|t| <= 1``
that is left from the start or from a breach. docs/guarantee.md has the argument.
"""

import numpy as np
from scipy.linalg import null_space

from cctmpc_ros.arrays import _DUST, Array
from cctmpc_ros.design.margins.fixed import ErrorBounds as ErrorBounds
from cctmpc_ros.estimation.estimator import LOST, STARTING, UNEXPLAINED
from cctmpc_ros.estimation.window_budget import WindowBudget

_MOST_COLUMNS = 400
_SLOW_START, _LOOK_EVERY = 64, 8  # ticks
_HUGE = 1e6
_DIED_OUT = 1e-12  # of a mode's first size


class Watch:
    """Follows the excess from tick to tick.

    Attributes:
        doubt: Why the error is not known to be settled; empty once it is.
    """

    def __init__(self, bounds: ErrorBounds) -> None:
        self._bounds = bounds
        n = len(bounds.a)
        self._corrected = (np.eye(n) - bounds.observer @ bounds.c) @ bounds.a
        self._corrected[np.abs(self._corrected) < _DUST] = 0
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
        self._is_collecting = True  # whether every tick since is among the rows
        self._rows: list[Array] = []
        self._innovations: list[Array] = []
        self._limits: list[Array] = []
        self._pushed = np.zeros((len(self._flow), 0))  # a known excess, since the last tick
        self._heard = self._pushed  # a known excess, beside one that is unknown
        self._is_new = True  # whether no tick has passed since
        self._losses = WindowBudget(self._bounds.burst, self._bounds.spacing)

    def start(self, excess: Array | None) -> None:
        """Begin with a first error that is within ``excess @ t``, or with None is unknown."""
        self.reset(STARTING)
        self._excess, self._is_collecting = excess, excess is None
        self._settle()

    def measured(self, innovation: Array) -> bool:
        """Take a tick with a measurement. Return whether the model explains it."""
        bounds, pushed = self._bounds, self._take_pushes()
        if pushed is None:
            return True
        self._losses.skip()
        limit = self._limit + np.abs(bounds.c @ pushed).sum(axis=1)
        fresh = pushed - bounds.observer @ bounds.c @ pushed
        fresh = fresh[:, fresh.any(axis=0)]
        if self._is_collecting:
            self._rows.append(self._seen @ self._flow)
            self._innovations.append(innovation)
            self._limits.append(limit + np.abs(self._seen @ self._heard).sum(axis=1))
            self._flow = self._corrected @ self._flow
            self._heard = _boxed(np.hstack([self._corrected @ self._heard, fresh]))
        if self._excess is None:
            if len(self._rows) >= self._window or not self._flow.any():
                self._excess = self._bound_excess()
        elif (np.abs(innovation) > limit + np.abs(self._seen @ self._excess).sum(axis=1)).any():
            self.reset(UNEXPLAINED)
            return False
        else:
            self._excess = _boxed(np.hstack([self._corrected @ self._excess, fresh]))
            self._look_again()
        self._settle()
        return True

    def lost(self) -> None:
        """Take a tick with no measurement."""
        bounds, cause = self._bounds, self.doubt if self.doubt == STARTING else LOST
        pushed, allowed = self._take_pushes(), self._losses.take()
        if pushed is None or (self._excess is None and not allowed):
            self.reset(cause)
            return
        self._is_collecting &= allowed
        if self._is_collecting:
            self._flow = bounds.a @ self._flow
            self._heard = np.hstack([bounds.a @ self._heard, pushed])
        if self._excess is None:
            return
        self._excess = _boxed(np.hstack([bounds.a @ self._excess, pushed]))
        if allowed:
            self._settle()
            return
        # The correction that was not made joins the excess.
        missed = bounds.observer * bounds.prediction
        self._excess, self.doubt = _boxed(np.hstack([self._excess, missed])), LOST
        if np.abs(self._excess).max() > _HUGE:
            self.reset(LOST)

    def _take_pushes(self) -> Array | None:
        """Return what a late command added at this tick, or None if that forces a reset."""
        if self._excess is None and self._pushed.size:
            self.reset(self.doubt)
            return None
        found, self._pushed, self._is_new = self._pushed, self._pushed[:, :0], False
        return found

    def _disturb(self, sizes: Array, cause: str) -> None:
        """Take it that the last tick moved each state by up to this much more than is allowed."""
        if sizes.any():
            self._pushed, self.doubt = np.diag(sizes)[:, sizes > 0], self.doubt or cause

    def _widen_prior(self, distances: Array) -> None:
        """Say how far the estimate is from the far end of X, now that its error is unknown."""
        self._prior = np.maximum(self._bounds.prior, distances)

    def _bound_excess(self) -> Array | None:
        """Each innovation is ``row @ error`` to within its limit, so solve for the error.

        What they leave open is told by the states that have a prior. Return None if losses have
        so far hidden a mode that the sensors do see, and that has not died out.
        """
        limits = np.concatenate(self._limits)
        rows = np.vstack(self._rows) / limits[:, None]
        inverse, blind = np.linalg.pinv(rows, 1e-10), null_space(rows, 1e-10)
        is_alive = np.abs(self._flow @ blind).max(initial=0) > _DIED_OUT
        hidden = is_alive and len(inverse) - blind.shape[1] < self._rank
        if hidden and len(self._rows) < _MOST_COLUMNS:
            return None
        known = inverse @ (np.concatenate(self._innovations) / limits)
        seen, weighted = (
            np.hstack([known[:, None], inverse]),
            blind.round(10) / self._prior[:, None],
        )
        told = blind @ np.linalg.pinv(weighted)
        found = self._flow @ np.hstack([seen - told / self._prior @ seen, told])
        return np.hstack([found, self._heard])

    def _look_again(self) -> None:
        """The first few innovations hardly see a slow mode. Many bound it far better."""
        assert self._excess is not None
        count = len(self._rows)
        self._is_collecting &= bool(self.doubt) and count * len(self._seen) < _MOST_COLUMNS
        if self._is_collecting and count >= _SLOW_START and count % _LOOK_EVERY == 0:
            found = [each for each in (self._excess, self._bound_excess()) if each is not None]
            gains = self._bounds.excess_gains.sum(axis=0)
            self._excess = min(found, key=lambda each: gains @ np.abs(each).sum(axis=1))

    @property
    def _is_harmless(self) -> bool:
        """Whether the reserve covers the excess for good."""
        if self._excess is None:
            return False
        sizes = np.abs(self._excess).sum(axis=1)
        return bool((self._bounds.excess_gains @ sizes <= self._bounds.reserve).all())

    def _settle(self) -> None:
        if self.doubt and self._is_harmless:
            self.doubt, self._is_collecting = "", False


def _boxed(columns: Array) -> Array:
    """Return the columns or, if they are too many, a box around them."""
    return np.diag(np.abs(columns).sum(axis=1)) if columns.shape[1] > _MOST_COLUMNS else columns
