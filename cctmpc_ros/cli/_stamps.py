"""The time of row 0 of what ``cctmpc reference`` sends, in nanoseconds."""

import logging
import time
from datetime import datetime, timedelta
from pathlib import Path

from cctmpc_ros.scenario.dates import NO_DATE
from cctmpc_ros.timing._in_force import has_a_date, said

_LOG = logging.getLogger(__name__)
_DAY = timedelta(days=1)
_SLOW_TICK = 1.0  # seconds; a shorter tick may be over before a message has come


class Stamps:
    """Places rows on the clock of a controller whose last tick was at ``last``, if it ticks."""

    def __init__(self, tick: float, last: int | None) -> None:
        self._length = round(1e9 * tick)
        self.now = time.time_ns() if last is None else last
        self.next_tick = last + self._length if last is not None and tick >= _SLOW_TICK else 0

    def of(self, path: Path, begins: datetime | None, ticks: int, *, repeats: bool) -> int:
        """Return the stamp of a file's rows, which last so many ``ticks``.

        Args:
            begins: When the file says that they do. With no zone, that is local time.
            repeats: Whether they repeat, so that they keep their hours once their dates are over.
        """
        span = ticks * self._length
        is_dated = begins is not None and abs(begins.replace(tzinfo=None) - NO_DATE) > 2 * _DAY
        # Times from 0:00 that end within the day are those of a stopwatch.
        if begins is None or (begins == NO_DATE and span < 1e9 * _DAY.total_seconds()):
            return self.next_tick
        if not has_a_date(self.now):
            _LOG.warning(
                "%s: the controller's clock has no date, so the first row is the next tick's", path
            )
            return self.next_tick
        if not is_dated:
            today = datetime.fromtimestamp(self.now / 1e9, begins.tzinfo).date()
            days = (datetime.combine(today + k * _DAY, begins.timetz()) for k in (1, 0, -1))
            stamps = [_nanoseconds(each) for each in days]
            begun = next(each for each in stamps if each <= self.now)
            is_on = repeats or self.now < begun + span
            return begun if is_on else stamps[stamps.index(begun) - 1]
        if self.now < (stamp := _nanoseconds(begins)) + span:
            return stamp
        if repeats:
            _LOG.warning("%s: its dates are over, so its rows repeat from %s on", path, said(stamp))
            return stamp
        _LOG.warning("%s: its dates are over, so its first row is taken for the next tick", path)
        return self.next_tick


def _nanoseconds(moment: datetime) -> int:
    return 1000 * round(1e6 * moment.timestamp())
