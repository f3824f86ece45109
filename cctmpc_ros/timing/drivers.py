"""The commands of other drivers: whose is fresh, and whether to wait for one. Times are in ns."""

from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

from cctmpc_ros.arrays import Array
from cctmpc_ros.timing._inbox import check_stamp

PLANNER = "planner"
SOURCES = ("joy", "wanted_array", "wanted_command")  # the first that is fresh drives
# A driver that misses so many frames in a row is not waited for at the next so many.
_MOST_MISSES, _PAUSE = 3, 50
_TIMED_TICKS, _WAKING = 100, 2_000_000  # a process may wake this late


class Proposal(NamedTuple):
    """A driver's command, with its stamp or 0, and the time at which it came."""

    source: str
    command: Array
    stamp: int
    arrival: int


class Drivers:
    """Keeps the newest command from each of `SOURCES`.

    Args:
        timeout: For how long a command is fresh.
        limits: The most by which a stamp may be behind the clock, and ahead of it.
    """

    def __init__(self, timeout: int, limits: tuple[int, int]) -> None:
        self._timeout, self._limits = timeout, limits
        self._newest: dict[str, Proposal] = {}
        self._misses = self._pause = 0
        self._missed = 0  # the stamp of the last frame that was waited for in vain
        self._work: deque[int] = deque([0], _TIMED_TICKS)

    def take(self, proposal: Proposal, now: int) -> None:
        """Keep a command, or raise `StampError`. One that a later one has overtaken is left out."""
        if stamp := proposal.stamp:
            check_stamp(stamp, now, self._limits)
        last = self._newest.get(proposal.source)
        if not (last and 0 < stamp < last.stamp):
            self._newest[proposal.source] = proposal

    def let_go(self, source: str) -> None:
        """Forget a driver's command at once."""
        self._newest.pop(source, None)

    def postpone(self, nanoseconds: int) -> None:
        """Move the commands with a clock that has stepped. Their stamps no longer mean anything."""
        self._missed = 0
        for source, each in self._newest.items():
            self._newest[source] = each._replace(stamp=0, arrival=each.arrival + nanoseconds)

    def fresh(self, now: int) -> Proposal | None:
        """Return the command that drives now, if any does."""
        found = (self._newest[source] for source in SOURCES if source in self._newest)
        return next((each for each in found if now - each.arrival <= self._timeout), None)

    def will_answer(self, stamp: int, earlier: Iterable[int], now: int) -> bool:
        """Tell whether to wait for an answer to a new frame, given the stamps of earlier frames."""
        self._pause, last = max(self._pause - 1, 0), self.fresh(now)
        if last is None or self._pause or not self._missed <= last.stamp < stamp:
            return False
        return last.stamp in earlier

    def has_answered(self, stamp: int, now: int) -> bool:
        """Tell whether waiting for the answer to a frame can end."""
        last = self.fresh(now)
        return last is None or not 0 < last.stamp < stamp

    def note_wait(self, stamp: int, now: int) -> None:
        """Take it that the wait for the answer to a frame is over."""
        if self.has_answered(stamp, now):
            self._misses = 0
            return
        self._missed, self._misses = stamp, self._misses + 1
        self._pause = _PAUSE * (self._misses >= _MOST_MISSES)

    def note_work(self, nanoseconds: int) -> None:
        """Take how long the step of a tick took."""
        self._work.append(nanoseconds)

    @property
    def head_start(self) -> int:
        """How long before its command's time a tick must stop waiting."""
        usual = sorted(self._work)[len(self._work) * 9 // 10]  # the worst may be a stall
        return _WAKING + 2 * usual
