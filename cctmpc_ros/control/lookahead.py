"""The choice of lookahead from measured solve times."""

import math
from collections import deque

from cctmpc_ros.control.planner import Answer
from cctmpc_ros.limits import MAX_LOOKAHEAD

_HEADROOM = 1.3
_MEMORY = 10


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
