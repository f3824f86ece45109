"""Keeping count of what may happen at most so many times in any window."""

from collections import deque


class WindowBudget:
    """At most ``count`` of any ``window`` turns. With a window of 0, none."""

    def __init__(self, count: int, window: int) -> None:
        self._count, self._window, self._turn = count, window, 0
        self._taken: deque[int] = deque(maxlen=count)

    @property
    def is_left(self) -> bool:
        """Whether the next turn may be taken."""
        if not (self._count and self._window):
            return False
        return len(self._taken) < self._count or self._turn - self._taken[0] >= self._window

    def skip(self) -> None:
        """Let a turn pass."""
        self._turn += 1

    def take(self) -> bool:
        """Take a turn, and return whether that is allowed. One that is not does not count."""
        if allowed := self.is_left:
            self._taken.append(self._turn)
        self._turn += 1
        return allowed
