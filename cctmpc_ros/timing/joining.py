"""One measurement from parts that come from several publishers, joined by their stamps."""

from collections import deque
from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np

from cctmpc_ros.arrays import Array

_SAME_RATE = 1.25
_NEAR = 0.1  # of a tick: how far a slow part is carried past its last sample
_LONGEST_GAP = 2.5  # in a part's own spacings, or ticks if those are longer
_MEMORY = 2000


class _Part:
    """The recent samples of one entry of the measurement."""

    def __init__(self) -> None:
        self.samples: deque[tuple[int, float]] = deque(maxlen=_MEMORY)

    @property
    def spacing(self) -> float:
        """The median of its last few spacings, or infinity before the second sample."""
        stamps = [self.samples[-k][0] for k in range(min(len(self.samples), 6), 0, -1)]
        gaps = sorted(later - earlier for earlier, later in pairwise(stamps))
        return gaps[(len(gaps) - 1) // 2] if gaps else np.inf

    def has_reached(self, stamp: int, tick: float) -> bool:
        """Tell whether there is no sample left to wait for."""
        patience = _NEAR * tick if self.spacing > tick / 2 else 0
        return bool(self.samples) and self.samples[-1][0] >= stamp - patience

    def at(self, stamp: int, tick: float) -> float | None:
        """Return its value on the line through the two samples around ``stamp``, or None."""
        index = len(self.samples) - 1
        while index > 1 and self.samples[index - 1][0] > stamp:
            index -= 1
        (start, first), (end, last) = self.samples[max(index - 1, 0)], self.samples[index]
        longest = _LONGEST_GAP * max(self.spacing, tick)
        if start <= stamp and 0 < end - start <= longest:
            return last + (first - last) * (end - stamp) / (end - start)
        distance, value = min((abs(stamp - start), first), (abs(stamp - end), last))
        return value if distance <= _NEAR * tick else None


class Joiner:
    """Makes a measurement at each stamp of the slowest part, and interpolates the others to it.

    Args:
        order: Every entry of the measurement. Among those of one rate, the first sets the stamps.
    """

    def __init__(self, order: Sequence[int], sample_time: float) -> None:
        self._order, self._tick = order, 1e9 * sample_time
        self._parts = [_Part() for _ in order]
        self._done = -1

    def add(self, values: Mapping[int, float], stamp: int) -> list[tuple[Array, int]]:
        """Take some entries, and return each measurement that is now whole, with its stamp."""
        for index, value in values.items():
            samples = self._parts[index].samples
            if samples and stamp < samples[-1][0] - _LONGEST_GAP * self._tick:
                samples.clear()  # the clock jumped back, or that stamp was wrong
                self._done = min(self._done, stamp - 1)
            if not samples or stamp > samples[-1][0]:
                samples.append((stamp, value))
        spacings = [self._parts[index].spacing for index in self._order]
        lead = self._order[[gap * _SAME_RATE >= max(spacings) for gap in spacings].index(True)]
        waiting: list[int] = []
        for candidate, _ in reversed(self._parts[lead].samples):
            if candidate <= self._done or len(waiting) == 8:
                break
            waiting.append(candidate)
        found = []
        for candidate in reversed(waiting):
            if all(part.has_reached(candidate, self._tick) for part in self._parts):
                self._done = candidate
                entries = [part.at(candidate, self._tick) for part in self._parts]
                if None not in entries:
                    found.append((np.array(entries), candidate))
        return found
