"""Telling a sensor that has stuck from a plant that stands still."""

from collections.abc import Callable

import numpy as np

from cctmpc_ros.arrays import Array


class FreezeCheck:
    """Compares a value that repeats exactly with what the model predicts from the last fresh one.

    An observer would come to believe the repeats, and push ever harder on a plant that seems not
    to move. A sensor counts as frozen only once no noise and no push can explain them, and until
    its value changes.

    Args:
        matrix: What is measured, as rows on the model's state.
        bounds: The most by which a sound measurement misses a prediction 1, 2, .. ticks ahead.

    Attributes:
        coasting: While a value repeats, the estimate that has taken in none of the repeats.
    """

    def __init__(self, matrix: Array, bounds: Array) -> None:
        self._matrix, self._usual, self._bounds = matrix, bounds, bounds
        self.reset()

    def reset(self) -> None:
        """Forget all measurements."""
        self.coasting: Array | None = None
        self._last = np.full(len(self._matrix), np.nan)
        self._repeating = self._stuck = np.zeros(len(self._matrix), dtype=bool)
        self._age = 0

    def is_frozen(
        self,
        measurement: Array | None,
        prior: Array,
        frame: Array | None = None,
        bounds: Callable[[int], Array] | None = None,
        misfits: Array | bool = False,
    ) -> bool:
        """Take a tick's measurement, the estimate from before it, and the frame that it is from.

        ``bounds`` gives so many rows of bounds for this very ``prior``, in place of the usual ones.
        ``misfits`` says which values are known not to fit the model, if they are sound.
        """
        self._age += 1
        if measurement is None:
            return False
        frame = measurement if frame is None else frame
        same, self._last = frame == self._last, frame
        self._stuck = self._stuck & same
        if self._stuck.any():
            return True
        self._repeating = self._repeating & same
        if not self._repeating.any() or self._age > len(self._bounds):
            self._repeating, self._age = same, 1
            self.coasting = prior.copy() if same.any() else None
            self._bounds = bounds(len(self._usual)) if bounds and same.any() else self._usual
        if self.coasting is not None:
            miss = np.abs(measurement - self._matrix @ self.coasting[: self._matrix.shape[1]])
            self._stuck = self._repeating & ((miss > self._bounds[self._age - 1]) | misfits)
        return bool(self._stuck.any())
