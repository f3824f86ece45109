"""Rows with dates, put in order, checked, and laid over the ticks of one period."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, time, timedelta, timezone

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.control._obstacle import duration
from cctmpc_ros.errors import InputError
from cctmpc_ros.limits import MAX_PERIOD, check_limit
from cctmpc_ros.model.reference import hold_over
from cctmpc_ros.scenario.dates import NO_DATE, Moments, parse_moment

_DAY = 86400


@dataclass(frozen=True, eq=False)
class Timeline:
    """Rows in order of time. Each lasts from ``starts`` for ``lengths`` seconds."""

    values: Array
    starts: Array
    lengths: Array
    local: list[datetime]
    lines: Array
    _day_first: bool | None = None
    _is_zoned: bool = False

    @classmethod
    def of(cls, values: Array, moments: Moments, lines: list[int]) -> "Timeline":
        """Sort the rows, and work out how long each lasts."""
        order = np.argsort(moments.seconds, kind="stable")
        starts, local = moments.seconds[order], [moments.local[k] for k in order]
        steps = np.diff(starts)
        usual = np.sort(steps[steps > 0])[(np.sum(steps > 0) - 1) // 2] if steps.any() else np.nan
        lengths = np.full(len(starts), usual)
        if moments.lengths is not None and np.ptp(moments.lengths) + np.isnan(usual) > 0:
            lengths = moments.lengths[order]
        elif local[0].date() == NO_DATE.date() and 2 * moments.irregularity >= len(steps) > 1:
            # Times of day with no usual step are those at which a tariff changes.
            rest = _DAY - np.ptp(starts) if usual >= 600 and np.ptp(starts) < _DAY else usual
            lengths = np.append(steps, rest)
        return cls(
            values[order],
            starts,
            lengths,
            local,
            np.array(lines)[order],
            moments._day_first,
            moments._is_zoned,
        )

    def sampled(
        self, tick: float | None, period: int | None, start: str | None, *, held: bool
    ) -> Array:
        """Return one row for each tick of the period that begins at ``start``, or the first row."""
        if len(self.values) == 1:
            return self.values
        first = self.starts[0] if start is None else self._instant(start)
        end = self.starts[-1] + self.lengths[-1]
        closing = np.array_equal(self.values[-1], self.values[0]) and start is None
        if tick is None:
            self._check_whole(first, end)
            return self.values[self.starts >= first]
        wanted = None if period is None else period * tick
        if wanted is None and closing and not held and self.starts[-1] > first:
            end = self.starts[-1]  # a path that closes its loop
        if wanted and closing and abs(self.starts[-1] - first - wanted) < 0.01 * tick:
            end = self.starts[-1]
        if wanted and start is not None and end > first + wanted:
            end = self._end_of_window(first, wanted)
        self._check_whole(first, end)
        count = round((end - first) / tick)
        if abs(end - first - (wanted or count * tick)) > 0.1 * min(tick, self.lengths.min()):
            raise InputError(self._mismatch(first, end, wanted, tick, picked=start is not None))
        check_limit("ticks in the file; give a period, and start", count, MAX_PERIOD)
        times = tick * np.arange(count + 1)
        inside = (self.starts + 0.9 * self.lengths > first) & (self.starts < end - 1e-6)
        starts, values = self.starts[inside] - first, self.values[inside]
        if held:
            return hold_over(values, np.append(np.append(0, starts[1:]), times[-1]), times)
        columns = [np.interp(times[:-1], starts, c, period=times[-1]) for c in values.T]
        return np.column_stack(columns)

    def _onward(self, tick: float, start: str | None, most: int) -> Array:
        """Return a row for each tick from ``start`` on, ``most`` at most."""
        first = self.starts[0] if start is None else self._instant(start)
        if len(self.values) == 1:
            return self.values
        count = min(max(round((self.starts[-1] + self.lengths[-1] - first) / tick), 1), most)
        self._check_whole(first, first + count * tick)
        edges = np.append(self.starts, self.starts[-1] + self.lengths[-1] + tick) - first
        return hold_over(self.values, edges, tick * np.arange(count + 1))

    def _beginning(self, start: str | None) -> datetime:
        """Return when ``start`` or the first row is, with no zone unless the file names one."""
        first = self.starts[0] if start is None else self._instant(start)
        return (
            datetime.fromtimestamp(first, timezone.utc) if self._is_zoned else self._local_at(first)
        )

    def _instant(self, start: str) -> float:
        """Return when ``start`` is. Its day and month are in the order of the file's own."""
        day, readings = datetime.combine(self.local[0].date(), time()), set()
        is_open = self._day_first is None and not re.match(r"\d+\.\d+\.", start)
        for day_first in (True, False) if is_open else (self._day_first is not False,):
            with suppress(ValueError):
                readings.add(parse_moment(start, day_first, day))
        if not readings:
            own = {None: "", True: ", or day first", False: ", or month first"}[self._day_first]
            raise InputError(f"start: expected a date such as 2025-01-31{own}, got {start!r}")
        found = []
        for moment in readings:
            if moment.tzinfo:
                gaps = moment.timestamp() - self.starts
            else:
                gaps = np.array([(moment - local).total_seconds() for local in self.local])
            rows = np.flatnonzero((gaps >= 0) & (gaps < self.lengths))
            found += [float(self.starts[row] + gaps[row]) for row in rows[:1]]
        if len(found) > 1:
            raise InputError(f"start: {start} may be day first or month first; put the year first")
        if not found:
            raise InputError(
                f"start: the file has no row for {start}; it runs from {_said(self.local[0])} "
                f"to {_said(self.local[-1])}"
            )
        return found[0]

    def _local_at(self, instant: float) -> datetime:
        row = max(int(np.searchsorted(self.starts, instant + 1e-6)) - 1, 0)
        return self.local[row] + timedelta(seconds=instant - self.starts[row])

    def _clock_change(self, first: float, end: float) -> float:
        """Return by how many seconds the local clock was put forward between two instants."""
        return round((self._local_at(end) - self._local_at(first)).total_seconds() - (end - first))

    def _end_of_window(self, first: float, wanted: float) -> float:
        """A period of whole days ends by the local clock, so that a change of it is noticed."""
        end = first + wanted
        return end if wanted % _DAY else end - self._clock_change(first, end)

    def _check_whole(self, first: float, end: float) -> None:
        gaps = np.diff(self.starts) - self.lengths[:-1]
        inside = (self.starts[1:] >= first) & (self.starts[:-1] + self.lengths[:-1] * 1.1 < end)
        inside |= (self.starts[1:] >= first) & (self.starts[1:] < end)
        wrong = (np.abs(gaps) > 0.1 * self.lengths[:-1]) | (np.diff(self.starts) == 0)
        for row in np.flatnonzero(wrong & inside & ~((gaps > 0) & (self.starts[1:] == first))):
            lines = f"lines {self.lines[row]} and {self.lines[row + 1]}"
            if gaps[row] > 0:
                missing = self.local[row] + timedelta(seconds=float(self.lengths[row]))
                raise InputError(
                    f"the row for {_said(missing)} is missing: there is a gap of "
                    f"{duration(gaps[row])} between {lines}"
                )
            verb = "repeat" if self.starts[row] == self.starts[row + 1] else "overlap at"
            raise InputError(f"{lines} {verb} the time {_said(self.local[row + 1])}")

    def _mismatch(
        self, first: float, end: float, wanted: float | None, tick: float, *, picked: bool
    ) -> str:
        text = f"the rows from {_said(self._local_at(first))} last {duration(end - first)}"
        if wanted is None:
            return f"{text}, which is no whole number of ticks of {duration(tick)}"
        text += f", but the period is {duration(wanted)}"
        change = self._clock_change(first, end)
        if change and abs(end - first + change - wanted) < 1:
            way = "forward" if change > 0 else "back"
            return (
                f"{text}: a change of clock (daylight saving) put it {way} by "
                f"{duration(abs(change))}; set the period to {(end - first) / tick:g} ticks"
            )
        longer = end - first > wanted and not picked
        return f"{text}; {'pick a period with start, or ' * longer}change the period"


def _said(moment: datetime) -> str:
    clock = moment.time().isoformat("auto" if moment.second or moment.microsecond else "minutes")
    return clock if moment.date() == NO_DATE.date() else f"{moment.date()} {clock}"
