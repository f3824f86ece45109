"""Sums over ticks of which at most ``count`` in any ``window`` take part, and lost measurements."""

from dataclasses import dataclass

import numpy as np

from cctmpc_ros.arrays import Array

_FAR_ECHO = 0.02  # a cluster of losses ends where they feed each other by less than this
_MOST_ECHO = 0.99


def _windows(values: Array, window: int) -> Array:
    window = min(window, len(values))
    padding = [(0, -len(values) % window)] + [(0, 0)] * (values.ndim - 1)
    return np.pad(values, padding).reshape(-1, window, *values.shape[1:])


def sparse_sum(values: Array, count: int, window: int) -> Array:
    """Bound such a sum over the first axis, of values that are not negative."""
    if not (count and window and len(values)):
        return np.zeros(values.shape[1:])
    if count == 1:
        return np.maximum.reduceat(values, np.arange(0, len(values), window)).sum(axis=0)
    return np.sort(_windows(values, window), axis=1)[:, -count:].sum(axis=(0, 1))


def sparse_sums(values: Array, count: int, window: int) -> Array:
    """Bound such a sum over the first axis, up to each of its entries."""
    parts = _windows(values, window)
    whole = np.sort(parts, axis=1)[:, -count:].sum(axis=1, keepdims=True)
    within = np.minimum(count * np.maximum.accumulate(parts, axis=1), np.cumsum(parts, axis=1))
    sums = np.minimum(within, whole) + np.cumsum(whole, axis=0) - whole
    return sums.reshape(-1, *values.shape[1:])[: len(values)]


def split_peaks(values: Array, count: int, window: int) -> tuple[Array, Array]:
    """Return by how much the ``count`` largest values of each window pass the next, and the rest.

    The plain sum of the first and the `sparse_sum` of the second make up that of ``values``.
    """
    parts = _windows(values, window)
    next_largest = np.sort(parts, axis=1)[:, [-count - 1]] if count < parts.shape[1] else 0.0
    rest = np.minimum(parts, next_largest).reshape(-1, *values.shape[1:])[: len(values)]
    return values - rest, rest


@dataclass(frozen=True, eq=False)
class Losses:
    """How lost measurements feed each other.

    A loss is a noise as large as the prediction's error, to which earlier losses have added. Those
    that are at most ``near`` ticks apart form a cluster, in which each has its *rank*. Few have a
    high one: a loss of rank ``i`` shares its window with the ``i - 1`` before it.

    Attributes:
        echoes: What a unit of loss adds to the prediction's error 1, 2, .. ticks later.
        windows: For each rank, ``(count, window)`` of the losses that have it or a higher one.
        steps: A loss of rank ``i`` is ``sum(steps[:i]) @ b``, if it would be ``b`` on its own.
        far: What all earlier clusters add to that ``b``, for a unit of the highest rank.
    """

    echoes: Array
    near: int
    windows: list[tuple[int, int]]
    steps: Array
    far: Array

    @classmethod
    def of(cls, echoes: Array, count: int, window: int) -> "Losses":
        """Return them for at most ``count`` losses in any ``window`` ticks, or with 0 for none."""
        size = echoes.shape[1]
        if not window:
            return cls(echoes, 0, [], np.zeros((0, size, size)), np.zeros((size, size)))
        near = (window - 1) // count
        if count > 1:
            felt = count * echoes.sum(axis=2).max(axis=1, initial=0) > _FAR_ECHO
            near = min(near, int(np.flatnonzero(felt).max(initial=0)) + 1)
        passed = [echoes[age:].max(axis=0, initial=0) for age in range(count)]
        ranks = [np.zeros((size, size))]
        for _ in range(count):
            ranks.append(np.eye(size) + sum(map(np.matmul, passed, ranks[::-1])))
        windows = [(count - rank, window - rank * near) for rank in range(count)]
        far = sparse_sum(echoes[near:], count, window)
        return cls(echoes, near, windows, np.diff(ranks, axis=0), far)

    @property
    def feedback(self) -> Array | None:
        """From ``b`` with no losses to ``b`` with those of earlier clusters; None if unbounded."""
        loop = self.far @ self.steps.sum(axis=0)
        if not np.isfinite(loop).all():
            return None
        if loop.any() and np.abs(np.linalg.eigvals(loop)).max() > _MOST_ECHO:
            return None
        return np.linalg.inv(np.eye(len(loop)) - loop)

    def reach(self, gains: Array, sizes: Array) -> Array:
        """Return what all losses add to rows whose gains on the noise are ``gains[age]``.

        ``sizes`` is ``b``, or a matrix that gives it.
        """
        total = np.zeros((gains[:1] @ sizes).shape[1:])
        for step, window in zip(self.steps, self.windows, strict=True):
            total += sparse_sum(gains @ (step @ sizes), *window)
        return total

    def reach_so_far(self, gains: Array, sizes: Array) -> Array:
        """Return `reach` up to each age."""
        ranks = zip(self.steps, self.windows, strict=True)
        found = (sparse_sums(gains @ (step @ sizes), *window) for step, window in ranks)
        return sum(found, 0 * (gains @ sizes))
