"""Signals that hold over spans of time. Time is a position: ticks, with their fraction."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.limits import MAX_PERIOD, MAX_SAMPLES, check_limit
from cctmpc_ros.model.reference import hold_over

# No clock is exact, so an edge within this share of a tick of a tick's start is taken to be at it.
ON_A_TICK = 1e-3
_SAME_EDGE = 1e-9  # ticks


class Offsets(NamedTuple):
    """Tick ``k`` begins at a position from ``k + earliest`` to ``k + latest``.

    Bounds are kept over all of that range. Other signals are placed by ``usual``.
    """

    earliest: float = 0.0
    latest: float = 0.0
    usual: float = 0.0


def snapped(position: float) -> float:
    """Return the nearest whole position if it is within `ON_A_TICK`, or else this one."""
    return float(round(position)) if abs(position - round(position)) <= ON_A_TICK else position


@dataclass(frozen=True, eq=False)
class Pattern:
    """Row ``k`` lasts from ``edges[k]`` to ``edges[k + 1]``. All repeat, after whole ticks."""

    edges: Array
    rows: Array

    @classmethod
    def by_tick(cls, rows: Array) -> "Pattern":
        """Return rows that last a tick each, from position 0 on."""
        return cls(np.arange(len(rows) + 1.0), rows)

    @property
    def cycle(self) -> int:
        return round(self.edges[-1] - self.edges[0])

    def _places(self, positions: Array) -> Array:
        """Return the row at each position, counted on through the repeats."""
        laps, within = np.divmod(positions - self.edges[0], self.cycle)
        rows = np.searchsorted(self.edges[1:-1] - self.edges[0], within, "right")
        return laps.astype(int) * len(self.rows) + rows

    def at(self, positions: Array) -> Array:
        """Return the row at each position."""
        return self.rows[self._places(positions) % len(self.rows)]

    def edges_in(self, start: float, length: int) -> Array:
        """Return the positions at which a row begins, over ``length`` ticks from ``start``."""
        first, last = self._places(np.array([start, start + length]))
        check_limit("rows before they repeat", last - first, 10 * MAX_SAMPLES)
        laps, rows = np.divmod(np.arange(first + 1, last + 1), len(self.rows))
        return self.edges[rows] + laps * self.cycle

    def lowest(self, starts: Array, ends: Array) -> Array:
        """Return the least value of each column over each span."""
        firsts, count = self._places(starts), len(self.rows)
        lengths = np.minimum(self._places(ends) - firsts + 1, count)
        spans = np.column_stack([firsts % count, firsts % count + lengths])
        return np.minimum.reduceat(np.vstack([self.rows, self.rows]), spans.ravel())[::2]


@dataclass(frozen=True, eq=False)
class Timeline:
    """Each pattern holds from its start until the next one's. The first has no start."""

    starts: tuple[float, ...]
    patterns: tuple[Pattern, ...]

    @classmethod
    def of(cls, rows: Array) -> "Timeline":
        """Return a scenario's own rows, which last a tick each and repeat."""
        return cls((-math.inf,), (Pattern.by_tick(rows),))

    def since(self, position: float) -> "Timeline":
        """Return it without the patterns that are over. One that has begun then stays begun."""
        over = sum(start <= position + ON_A_TICK for start in self.starts[1:])
        return Timeline((-math.inf, *self.starts[over + 1 :]), self.patterns[over:])

    def with_rows(
        self, rows: Array, step: float | None, start: float, period: int, own: Pattern
    ) -> "Timeline":
        """Return it with new rows of ``step`` ticks each, of which an infinite value is ``own``.

        With no ``step``, rows last a tick and a single row lasts for good. Rows that span a period
        or more replace all from ``start`` on. Fewer replace only their own spans, in each cycle.
        """
        edges = start + (step or 1) * np.arange(len(rows) + 1.0)
        span = snapped(edges[-1] - start) or edges[-1] - start
        kept = sum(each < start for each in self.starts)
        if span >= period or (len(rows) == 1 and step is None):
            cycle = 1 if len(rows) == 1 else period * math.ceil(span / period)
            new = _filled(edges, rows, cycle, period)
            starts, patterns = [start], [_merged(new, own, None)]
        else:
            starts, patterns = [start, *self.starts[kept:]], []
            for old in self.patterns[kept - 1 :]:
                ends = np.append(edges, start + _common_cycle(period, old.cycle))
                patterns.append(
                    _merged(Pattern(ends, np.vstack([rows, np.nan * rows[0]])), own, old)
                )
        check_limit("changes that have not begun", kept + len(starts), MAX_PERIOD)
        return Timeline((*self.starts[:kept], *starts), (*self.patterns[:kept], *patterns))

    def tightest(self, ticks: Array, offsets: Offsets, sign: int) -> Array:
        """Return the tightest row that each tick overlaps. ``sign`` is 1 for an upper bound."""
        firsts, lasts = ticks + offsets.earliest + ON_A_TICK, ticks + 1 + offsets.latest - ON_A_TICK
        found = np.full((len(ticks), self.patterns[0].rows.shape[1]), np.inf)
        for start, end, pattern in self._spans():
            starts, ends = (
                np.maximum(firsts, start + _SAME_EDGE),
                np.minimum(lasts, end - _SAME_EDGE),
            )
            if (inside := starts <= ends).any():
                signed = Pattern(pattern.edges, sign * pattern.rows)
                found[inside] = np.minimum(
                    found[inside], signed.lowest(starts[inside], ends[inside])
                )
        return sign * found

    def means(self, ticks: Array, offset: float) -> Array:
        """Return the mean over each of some ticks in a row."""
        edges = np.append(ticks, ticks[-1] + 1) + offset
        found = np.zeros((len(ticks), self.patterns[0].rows.shape[1]))
        for start, end, pattern in self._spans():
            own = np.clip(edges, start, end)
            if len(inside := np.flatnonzero(np.diff(own) > 0)):
                own = own[inside[0] : inside[-1] + 2]
                shares = np.diff(own) / np.diff(edges)[inside]
                found[inside] += shares[:, None] * hold_over(pattern.rows, pattern.edges, own)
        return found

    def _spans(self) -> zip:
        return zip(self.starts, (*self.starts[1:], math.inf), self.patterns, strict=True)


def _common_cycle(first: int, second: int) -> int:
    """Return when two cycles repeat together or, if no plan spans that, the most that one does."""
    return min(math.lcm(first, second), first * max(MAX_PERIOD // first, 1))


def _filled(edges: Array, rows: Array, cycle: int, period: int) -> Pattern:
    """Return rows as a pattern of ``cycle`` ticks. Past their end, it is as a period before."""
    end = edges[0] + cycle
    if edges[-1] >= end - ON_A_TICK:
        kept = max(np.count_nonzero(edges[:-1] < end), 1)
        return Pattern(np.append(edges[:kept], end), rows[:kept])
    first, last = np.searchsorted(edges + period, [edges[-1], end], "right") - 1
    last = min(last, len(rows) - 1)
    later = edges[first + 1 : last + 1] + period
    return Pattern(np.concatenate([edges, later, [end]]), np.vstack([rows, rows[first : last + 1]]))


def _merged(new: Pattern, own: Pattern, old: Pattern | None) -> Pattern:
    """Return ``new``, with ``own`` where it is infinite and ``old`` where it is NaN."""
    uses_own, start = np.isinf(new.rows).any(), new.edges[0]
    cycle = _common_cycle(new.cycle, own.cycle) if uses_own else new.cycle
    parts = [new, *([own] if uses_own else []), *([old] if old else [])]
    edges = np.sort(np.concatenate([[start], *(each.edges_in(start, cycle) for each in parts)]))
    edges = edges[edges < start + cycle - _SAME_EDGE]
    edges = np.append(edges[np.append(True, np.diff(edges) > _SAME_EDGE)], start + cycle)
    rows = new.at(middles := (edges[:-1] + edges[1:]) / 2)
    rows = np.where(np.isinf(rows), own.at(middles), rows)
    rows = np.where(np.isnan(rows), old.at(middles), rows) if old else rows
    differs = np.append(True, (rows[1:] != rows[:-1]).any(axis=1))
    if not differs[1:].any():
        return Pattern.by_tick(rows[:1])
    return Pattern(edges[np.append(differs, True)], rows[differs])
