"""The reference, the prices and the weights, each at its own place in time."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.model._calendar import reach_of
from cctmpc_ros.model._timeline import snapped
from cctmpc_ros.model.schedule import Schedule, Signals

_MOST_WAITING = 50  # the oldest of any more is dropped


@dataclass(frozen=True, eq=False)
class Laps:
    """Signals as they were sent, which are resampled just once, wherever the ticks lie.

    Attributes:
        signals: By name, one lap of samples and the position at which a lap begins.
        waiting: Prices and weights that begin later, with that position, in order of time.
    """

    period: int
    signals: Mapping[str, tuple[Array, float]]
    waiting: tuple[tuple[float, Signals], ...] = ()

    @classmethod
    def of(cls, schedule: Schedule, offset: float) -> "Laps":
        """Return a schedule's rows, for ticks that lie at this offset."""
        return cls(schedule.period, {name: (rows, offset) for name, rows in vars(schedule).items()})

    def changed(self, signals: Signals, start: float, now: float) -> "Laps":
        """Return them with new signals whose lap begins at the position ``start``.

        Prices and weights for a later time wait for it. For a reference, that only sets the phase.
        """
        start, names = now + snapped(start - now), set(signals.given)
        kept = [each for each in self.waiting if each[0] < start or set(each[1].given) - names]
        if now < start < now + reach_of(self.period) and names and "reference" not in names:
            waiting = sorted([*kept, (start, signals)][-_MOST_WAITING:], key=lambda each: each[0])
            return replace(self, waiting=tuple(waiting))
        is_renewed = signals.period is None and start < now  # today's again, and tomorrow's stay
        return self._with(signals, start, now, self.waiting if is_renewed else tuple(kept))

    def _with(self, signals: Signals, start: float, now: float, waiting: tuple) -> "Laps":
        """A signal that is not replaced is stretched to a new period, and keeps its phase."""
        period = signals.period or self.period
        stretched = {
            name: (rows, now - (now - first) % self.period * period / self.period)
            for name, (rows, first) in self.signals.items()
        }
        kept = self.signals if period == self.period else stretched
        new = {name: (rows, start) for name, rows in signals.given.items()}
        return Laps(period, {**kept, **new}, waiting)

    def at(self, now: float) -> "Laps":
        """Return them once all that waited for the position ``now`` has begun."""
        laps = self
        while laps.waiting and laps.waiting[0][0] < now + 0.5:
            (start, signals), *later = laps.waiting
            laps = laps._with(signals, start, now, tuple(later))
        return laps

    def schedule(self, like: Schedule, tick: int, offset: float) -> Schedule:
        """Return the rows for one period of ticks from ``tick`` on, in the widths of ``like``."""
        found = Schedule.blank(like.reference.shape[1], like.prices.shape[1], self.period)
        for name, (rows, start) in self.signals.items():
            given: dict[str, Any] = {name: rows}
            laid = Signals(**given).apply(found, start=snapped(start - offset))
            found = replace(found, **{name: getattr(laid, name)})
        ticks = tick + (np.arange(self.period) - tick) % self.period
        for start, signals in self.waiting:
            later = signals.apply(found, start=snapped(start - offset))
            begun = ticks > math.floor(start - offset - 0.5)
            for name in signals.given:
                rows = getattr(found, name).copy()
                rows[begun] = getattr(later, name)[ticks[begun] % later.period]
                found = replace(found, **{name: rows})
        return found
