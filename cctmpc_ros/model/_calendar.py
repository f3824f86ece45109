"""The forecast and the bounds over time, and their layout as rows that repeat.

A plan ends on an orbit, so it needs rows that repeat from now on. Rows that begin later do not, and
nor do very long ones. Those are laid out over a window, and again before the window has run out.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from cctmpc_ros.errors import InputError
from cctmpc_ros.limits import MAX_PERIOD
from cctmpc_ros.model._balance import shortest
from cctmpc_ros.model._conditions import FORECAST, UNCHANGED, Change, Conditions, sign_of
from cctmpc_ros.model._statement import Statement
from cctmpc_ros.model._timeline import ON_A_TICK, Offsets, Pattern, Timeline, snapped

_MOST_LAPS, _LEAST_REACH = 8, 400  # a plan looks so many periods ahead, or else so many ticks


def reach_of(period: int) -> int:
    """Return the most ticks ahead at which rows may begin."""
    return min(max(_MOST_LAPS * period, _LEAST_REACH), MAX_PERIOD) // period * period


@dataclass(frozen=True, eq=False)
class Calendar:
    """What has been set at run time, by the names of `Conditions`, over a scenario's own rows."""

    stated: Statement
    timelines: Mapping[str, Timeline] = field(default_factory=dict)

    def since(self, position: float) -> "Calendar":
        """Return it without what is over at this position."""
        return replace(self, timelines={k: v.since(position) for k, v in self.timelines.items()})

    def changed(self, change: Change, start: float, now: float, period: int) -> "Calendar":
        """Return it with new rows that begin at position ``start``, as it is from ``now`` on."""
        timelines = {name: self._timeline(name).since(now) for name in self.stated.widths}
        if period == 1:  # so that one signal's length does not multiply another's
            others = (each for name, each in timelines.items() if name not in change.rows)
            period = min(math.lcm(*(each.patterns[-1].cycle for each in others)), MAX_PERIOD)
        if start >= now + reach_of(period) and not change.has_begun:
            raise InputError(
                f"stamp: the rows begin in {round(start - now):,} ticks, "
                f"but plans look {reach_of(period):,} ahead"
            )
        start, changed = now + snapped(start - now), dict(self.since(now).timelines)
        for name, rows in change.rows.items():
            own = Pattern.by_tick(self.stated.rows(UNCHANGED, name))
            new = timelines[name].with_rows(rows, change.step, start, period, own)
            changed[name] = new.since(max(now, start) if change.has_begun else now)
        return replace(self, timelines=changed)

    def with_forecast_of(self, other: "Calendar") -> "Calendar":
        """Return these bounds under another calendar's forecast."""
        forecast = {name: each for name, each in other.timelines.items() if name == FORECAST}
        return replace(self, timelines={**self.timelines, **forecast})

    def _timeline(self, name: str) -> Timeline:
        return self.timelines.get(name) or Timeline.of(self.stated.rows(UNCHANGED, name))

    def laid(self, first: int, offsets: Offsets, period: int, spare: int) -> "Layout":
        """Return rows that are right from the tick ``first`` on.

        A window goes on for at least ``spare`` ticks after the last change has begun.
        """
        unit = math.lcm(period, self.stated.cycle(with_forecast=FORECAST not in self.timelines))
        longest = unit * max(min(-(-(reach_of(period) + spare) // unit), MAX_PERIOD // unit), 1)
        cycles = {name: each.patterns[-1].cycle for name, each in self.timelines.items()}
        if (lap := math.lcm(unit, *cycles.values())) <= longest:
            unit = lap
        begun = {  # the first tick that lies wholly in the last pattern
            name: math.ceil(max(each.starts[-1] - offsets.earliest - ON_A_TICK, first))
            for name, each in self.timelines.items()
        }
        settled = max(begun.values(), default=first)
        needed = settled - first + max([spare, *cycles.values()])
        window = unit * min(-(-needed // unit), longest // unit)

        placed = Conditions({}, self.stated.shift_for(offsets))
        rows, is_lasting = {}, True
        for name, timeline in self.timelines.items():
            repeats = begun[name] == first and window % cycles[name] == 0
            ticks, sign = first + np.arange(cycles[name] if repeats else window), sign_of(name)
            laid = (
                timeline.tightest(ticks, offsets, sign)
                if sign
                else timeline.means(ticks, offsets.usual)
            )
            laid, is_lasting = shortest(np.roll(laid, first, axis=0)) + 0.0, is_lasting and repeats
            if not np.array_equal(laid, self.stated.rows(placed, name)):
                rows[name] = laid
        conditions = replace(placed, rows=rows)
        if is_lasting:
            return Layout(self, conditions)
        bounds = [name for name in self.timelines if name != FORECAST]
        last = max((begun[k] for k in bounds), default=first)
        lap = math.lcm(*(cycles[k] for k in bounds))
        if first < last <= first + window - lap and not window % lap:
            conditions = replace(conditions, last_lap=(first + window - lap, lap))
        due = settled if first < settled <= first + window - spare else first + -(-window // 2)
        return Layout(self, conditions, first, due, first + window)


@dataclass(frozen=True, eq=False)
class Layout:
    """A calendar as conditions. Those are right from the tick ``first`` up to ``end``.

    Attributes:
        due: The tick at which to lay it out again.
    """

    calendar: Calendar
    conditions: Conditions = UNCHANGED
    first: float = -math.inf
    due: float = math.inf
    end: float = math.inf
