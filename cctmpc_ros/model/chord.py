"""How far a measurement can be from the chord between two frames, wherever the tick lies.

The first frame is at time 0, the tick at ``l`` and the second frame at ``g``. With ``s = l / g``, a
path ``y`` is off its chord by ``(1 - s) y(0) + s y(g) - y(l)``. If ``y`` is a straight line between
evenly spaced nodes, that is linear in ``l`` and monotone in ``g`` from node to node. So its largest
value has both on nodes. Any other path adds at most twice its distance from those lines.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.model._response import Response

_PANELS = 32  # in a gap. What lies between their nodes adds about 2 / _PANELS to a bound.
_BINS = 16  # in a tick, for the age of a switch


class Chord:
    """The bounds for ``y = c e`` with ``de/dt = a e + unknowns``. Times are in seconds.

    Args:
        gap: The most time between the two frames.
        lead: The most time from the tick to the second frame.
    """

    def __init__(self, a: Array, c: Array, gap: float, lead: float) -> None:
        self._a, self._c, self._gap, self._step = a, c, gap, gap / _PANELS
        self._nodes = np.arange(_PANELS + 1)
        self._seen = Response.at(a, self._step * self._nodes, c)
        self._derivatives = [
            Response.over(a, 0, gap, _PANELS, c @ np.linalg.matrix_power(a, k)) for k in range(3)
        ]
        self._most_after = int(lead / self._step) + 1

    def _places(self) -> Iterator[tuple[Array, int, Array]]:
        """Yield the tick's nodes for each node of the second frame, that node, and ``s``."""
        for second in range(1, _PANELS + 1):
            ticks = np.arange(max(second - self._most_after, 0), second + 1)
            yield ticks, second, ticks / second

    def _bends(self) -> Iterator[tuple[Array, Array]]:
        """Yield the tick's nodes, and at each the error's gain on ``e(0)``."""
        values = self._seen.values
        for ticks, second, shares in self._places():
            line = values[0] + shares[:, None, None] * (values[second] - values[0])
            yield ticks, line - values[ticks]

    def at_the_start(self, columns: Array) -> Array:
        """Return the gain on ``t`` for ``e(0) = columns @ t``, shape (measurements, columns)."""
        on_nodes = np.max([np.abs(bends @ columns).max(axis=0) for _, bends in self._bends()], 0)
        return on_nodes + 2 * self._seen.slack.max(axis=0) @ np.abs(columns)

    def carried(self, past: Response) -> Iterator[tuple[Array, Array, Array]]:
        """Yield the tick's nodes, and for each the gain on what ``past`` carries into ``e(0)``.

        The gain is bounded twice on each of its panels: by its mean, and by its largest value.
        """
        between = 2 * self._seen.slack.max(axis=0) @ past.sizes
        for ticks, bends in self._bends():
            gains = np.abs(bends[:, None] @ past.values)
            slack = np.abs(bends[:, None]) @ past.slack + between
            first, last = gains[:, :-1], gains[:, 1:]
            yield ticks, (first + last) / 2 + slack, np.maximum(first, last) + slack

    def pushed(self, columns: Array) -> Array:
        """Return the gain on rates ``columns @ t`` that vary freely within the gap."""
        response, found = self._seen.between(None, columns), 0.0
        for ticks, second, shares in self._places():
            # Each panel of the push's time, at its two ends. The tick feels only earlier pushes.
            panels, total = np.arange(second), 0.0
            is_felt = (panels < ticks[:, None])[..., None, None]
            for ends in (panels, panels + 1):
                late = shares[:, None, None, None] * response.values[second - ends]
                early = response.values[(ticks[:, None] - ends).clip(0)] * is_felt
                total += np.abs(late - early).sum(axis=1)
            found = np.maximum(found, np.max(total, axis=0) * self._step / 2)
        found += 2 * self._step * response.slack.sum(axis=0) + 2 * self._stray(columns, self._step)
        return np.minimum(found, self._stray(columns, self._gap))

    def _stray(self, columns: Array, width: float) -> Array:
        """Return how far such pushes take ``y`` from any chord of this width.

        That is bounded through ``y`` itself, its first derivative and its second.
        """
        size, slope, curve = (d.between(None, columns).areas().sum(0) for d in self._derivatives)
        direct, next_to_direct = (np.abs(d.values[0] @ columns) for d in self._derivatives[:2])
        bent = width / 2 * direct + width**2 / 8 * (next_to_direct + curve)
        return np.minimum.reduce([2 * size, width / 2 * (direct + slope), bent])

    def switched(self, inputs: Array, past: Response, tick: float, spread: float) -> "Ages":
        """Return the gain on an impulse along each column of ``inputs``, by its age at the tick.

        ``past`` carries those before the first frame. Each age is widened by ``spread``.
        """
        ages, step = Ages(tick, spread + 2 * self._step), self._step
        peaks = self._peaks_in_the_gap(inputs)
        for node, own in enumerate(peaks):
            ages.add(step * (node - self._nodes), step * (node - self._nodes), own)
        before = np.zeros((_PANELS + 1, len(past.slack), *peaks.shape[2:]))
        for ticks, _, largest in self.carried(past):
            before[ticks] = np.maximum(before[ticks], largest)
        for node, own in enumerate(before):
            ages.add(step * node + past.times[:-1], step * node + past.times[1:], own)
        return ages

    def _peaks_in_the_gap(self, inputs: Array) -> Array:
        """Return the gain for the tick at each node, and an impulse near each node.

        Its response is a jump and a continuous part. Near the tick or the second frame, the jump
        may come before it or after.
        """
        response, nodes = self._seen.between(None, inputs), self._nodes
        jump, rise = response.values[0], response.values - response.values[0]
        slope = self._derivatives[1].between(None, inputs).sizes.max(axis=0)
        between = self._step * slope + 2 * response.slack.max(axis=0)
        found = np.zeros((len(nodes), len(nodes), *jump.shape))
        for ticks, second, shares in self._places():
            hits, share = nodes[: second + 2], shares[:, None, None, None]
            smooth = share * rise[(second - hits).clip(0)] - rise[(ticks[:, None] - hits).clip(0)]
            for by_tick, by_frame in product((-2, 1), repeat=2):
                jumps = shares[:, None] * (hits <= second + by_frame)
                jumps = jumps - (hits <= ticks[:, None] + by_tick)
                gains = np.abs(smooth + jumps[..., None, None] * jump) + between
                found[ticks, : len(hits)] = np.maximum(found[ticks, : len(hits)], gains)
        lower, upper = self._derivatives[0].between(None, inputs).ends
        return np.minimum(found, upper.max(axis=0).clip(0) - lower.min(axis=0).clip(max=0))


class Ages:
    """The largest gain on an impulse of each age, in bins. An age may be negative."""

    def __init__(self, tick: float, spread: float) -> None:
        self._width, self._spread = tick / _BINS, spread
        self._bins: dict[int, Array] = {}

    def add(self, youngest: Array, oldest: Array, gains: Array) -> None:
        """Take gains, each of which holds over a range of ages."""
        firsts = np.floor((youngest - self._spread) / self._width).astype(int)
        lasts = np.floor((oldest + self._spread) / self._width).astype(int)
        bins = np.arange(firsts.min(), lasts.max() + 1)
        is_inside = (firsts <= bins[:, None]) & (bins[:, None] <= lasts)
        self._raise(
            dict(zip(bins.tolist(), (gains * is_inside[..., None, None]).max(axis=1), strict=True))
        )

    def join(self, other: "Ages") -> None:
        """Take the larger of two gains at each age."""
        self._raise(other._bins)

    def _raise(self, gains: dict[int, Array]) -> None:
        for index, gain in gains.items():
            self._bins[index] = np.maximum(self._bins.get(index, 0), gain)

    def summed(self) -> Array:
        """Return the largest sum over ages that are whole ticks apart."""
        sums = np.zeros((_BINS, *next(iter(self._bins.values())).shape))
        for index, gain in self._bins.items():
            sums[index % _BINS] += gain
        return sums.max(axis=0)
