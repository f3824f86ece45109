"""The choice of lookahead from measured solve times."""

import math
from collections import deque
from itertools import pairwise
from statistics import median

from cctmpc_ros.control.planner import Answer
from cctmpc_ros.limits import MAX_LOOKAHEAD

_HEADROOM = 1.3
_MEMORY = 10
_WAITING = 3  # solves: one that is under way, a new one, and one to spare


class LookaheadTuner:
    """Picks the fewest ticks in which the slowest recent solve would have been on time.

    The first solve for a new reference is the hardest, so it is remembered until the next.
    """

    def __init__(self) -> None:
        self._recent: deque[float] = deque([0.0], maxlen=_MEMORY)
        self._hardest, self._revision = 0.0, -1

    def record(self, answer: Answer) -> None:
        """Note how long one solve took."""
        self._recent.append(answer.seconds)
        if answer.revision != self._revision:
            self._hardest, self._revision = answer.seconds, answer.revision

    def choose(self, tick_seconds: float, revision: int) -> int:
        """Return the lookahead for ticks that take this long on the wall clock."""
        seconds = max(*self._recent, 0 if revision == self._revision else self._hardest)
        return min(max(math.ceil(_HEADROOM * seconds / tick_seconds), 1), MAX_LOOKAHEAD)


class _PacedTuner(LookaheadTuner):
    """Under a simulated clock, a tick lasts as long as it is seen to."""

    def __init__(self, seconds: float, *, simulated: bool) -> None:
        super().__init__()
        self._length, self._simulated = seconds, simulated
        self._walls: deque[float] = deque(maxlen=6)

    def at(self, wall: float, revision: int, fixed: int | None) -> int:
        """Return the lookahead of a tick that begins at this wall time, unless it is fixed."""
        self._walls.append(wall)
        return self.choose(self._seconds, revision) if fixed is None else fixed

    def is_quick(self, share: float) -> bool:
        """Tell whether a tick that has this share of its length to spare can wait for a solve."""
        return _WAITING * max(*self._recent, self._hardest) <= share * self._seconds

    @property
    def _seconds(self) -> float:
        if self._simulated and len(self._walls) > 1:
            return max(median(b - a for a, b in pairwise(self._walls)), 1e-4)
        return self._length
