"""Bounds on the response ``C exp(A t)`` at every time of a span, and not only at its nodes.

On a panel of length ``h`` that begins at ``t``, a function is within ``h² / 8`` times its largest
second derivative of the line between its ends. Here that is at most ``|C A² exp(A t)| S``, entry by
entry, where ``S`` bounds ``|exp(A τ)|`` for all ``τ`` up to ``h``. So any nodes give a true bound,
and good nodes a tight one.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm

from cctmpc_ros.arrays import Array

_PANELS, _MOST_PANELS = 64, 1024
_STEP = 0.1  # the most that a mode should turn or change over one panel, in radians or e-folds


@dataclass(frozen=True, eq=False)
class Response:
    """A matrix function of time, known to within ``slack`` of the lines between its nodes.

    Attributes:
        times: The nodes in seconds, shape (panels + 1,).
        values: The function at them, shape (panels + 1, rows, columns).
        slack: For each panel, shape (panels, rows, columns).
    """

    times: Array
    values: Array
    slack: Array

    @classmethod
    def at(cls, a: Array, times: Array, rows: Array | None = None) -> "Response":
        """Return ``rows @ exp(a t)`` on these nodes. By default ``rows`` is the identity."""
        rows, lengths = np.eye(len(a)) if rows is None else rows, np.diff(times)
        with np.errstate(over="ignore", invalid="ignore"):
            flows = np.where(reachable(a), expm(a * times[:, None, None]), 0)
            values, growth = rows @ flows, _largest_flow(a, lengths.max())
            curved = lengths[:, None, None] ** 2 / 8 * np.abs(rows @ a @ a @ flows[:-1]) @ growth
            # A mode that is far quicker than a panel is better bounded by its size alone.
            sized = np.abs(values[:-1]) @ growth + np.maximum(abs(values[:-1]), abs(values[1:]))
        return cls(times, values, np.minimum(curved, sized))

    @classmethod
    def over(
        cls, a: Array, start: float, end: float, panels: int = _PANELS, rows: Array | None = None
    ) -> "Response":
        """Return the same over a span: on at least ``panels``, and more for the quick modes."""
        modes, span = np.linalg.eigvals(a), end - start
        lasting = max(np.abs(modes.imag).max(), modes.real.max())
        count = int(np.clip(math.ceil(lasting * span / _STEP), panels, _MOST_PANELS))
        offsets, quickest = np.linspace(0, span, count + 1), np.abs(modes).max()
        if (coarse := quickest * span / count / _STEP) > 1:
            # A quick mode soon dies out, so each panel may be a little longer than the last.
            growth = (1 + _STEP) ** np.arange(math.log(coarse) / math.log(1 + _STEP) + 1)
            offsets = np.union1d(offsets, np.minimum((growth - 1) / quickest, span))
        return cls.at(a, start + offsets, rows)

    def between(self, rows: Array | None, columns: Array | None = None) -> "Response":
        """Return ``rows @ self @ columns``, where None is the identity."""
        values, slack = self.values, self.slack
        if rows is not None:
            values, slack = rows @ values, np.abs(rows) @ slack
        if columns is not None:
            values, slack = values @ columns, slack @ np.abs(columns)
        return Response(self.times, values, slack)

    def until(self, time: float) -> "Response":
        """Return the panels that begin before ``time``."""
        count = max(int(np.searchsorted(self.times[:-1], time * (1 - 1e-12))), 1)
        return Response(self.times[: count + 1], self.values[: count + 1], self.slack[:count])

    @property
    def ends(self) -> tuple[Array, Array]:
        """A lower and an upper bound on each panel."""
        first, last = self.values[:-1], self.values[1:]
        return np.minimum(first, last) - self.slack, np.maximum(first, last) + self.slack

    @property
    def sizes(self) -> Array:
        """A bound on the absolute value on each panel."""
        return np.maximum(np.abs(self.values[:-1]), np.abs(self.values[1:])) + self.slack

    def areas(self, level: Array | float = 0.0) -> Array:
        """Return a bound on the integral of the distance from ``level`` over each panel.

        ``level`` is constant, or is given at the nodes and a line between them.
        """
        distances = np.abs(self.values - level)
        heights = (distances[:-1] + distances[1:]) / 2 + self.slack
        return np.diff(self.times)[:, None, None] * heights


def reachable(a: Array) -> Array:
    """Tell which entries of ``exp(a t)`` can differ from zero."""
    return np.linalg.matrix_power((a != 0) + np.eye(len(a)), len(a)) > 0


def majorant(matrices: Array) -> Array:
    """Return ``P`` with ``|exp(A t)| <= exp(P t)`` for each ``A`` in the hull of a stack."""
    found = np.abs(matrices).max(axis=0)
    np.fill_diagonal(found, matrices.max(axis=0).diagonal())
    return found


def _largest_flow(a: Array, span: float) -> Array:
    """Return a bound on ``|exp(a t)|`` for all ``t`` up to ``span``, by doubling a short span."""
    rate = np.abs(np.linalg.eigvals(np.abs(a))).max()
    doublings = max(math.ceil(math.log2(rate * span / _STEP + 1e-300)), 0)
    short, used = span / 2**doublings, reachable(a)
    flow, found = expm(a * short) * used, expm(majorant(a[None]).clip(0) * short) * used
    for _ in range(doublings):
        found, flow = np.maximum(found, np.abs(flow) @ found), flow @ flow
    return found
