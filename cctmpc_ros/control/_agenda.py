"""The calendars behind the regimes, and when their rows are laid on the ticks again."""

import math
from contextlib import suppress
from dataclasses import replace

from cctmpc_ros.control._regime import Regimes
from cctmpc_ros.control.specification import Specification
from cctmpc_ros.errors import InputError
from cctmpc_ros.model._calendar import Calendar, Layout
from cctmpc_ros.model._conditions import Change
from cctmpc_ros.model._timeline import Offsets

_MISFIT = "the ticks are out of step with the rows"
_LATE_TICKS = 2  # past its delay, in which a command may still act


class Agenda:
    """Keeps `Regimes` true to the calendar as ticks pass, and as they move against the clock.

    A layout that only looks further ahead takes over with its own plan, as new bounds do. Any
    other replaces the one in force at once, as a new forecast does.

    Attributes:
        offsets: Where the ticks lie in the calendar.
    """

    def __init__(self, specification: Specification, regimes: Regimes) -> None:
        self._regimes, self.offsets, self._misfit = regimes, Offsets(), ""
        self._acting = math.ceil(specification._delay) + _LATE_TICKS
        self._spare = specification.horizon + self._acting
        self._in_force = self._wanted = Layout(Calendar(specification.front.plant._stated))

    @property
    def calendars(self) -> tuple[Calendar, Calendar]:
        """That in force, and that which was asked for last."""
        self._note_takeover()
        return self._in_force.calendar, self._wanted.calendar

    def _note_takeover(self) -> None:
        if self._regimes.wanted is None:
            self._in_force, self._regimes.is_renewal = self._wanted, True

    def change(self, change: Change, start: float | None, tick: int, period: int) -> None:
        """Take rows that begin at a position or, with None, at ``tick``.

        If this raises, nothing has changed.
        """
        now = tick + self.offsets.usual
        in_force, wanted = self.calendars
        wanted = wanted.changed(change, now if start is None else start, now, period)
        self.put(in_force, wanted, tick, period, at_once=False)

    def put(
        self, in_force: Calendar, wanted: Calendar, tick: int, period: int, *, at_once: bool = True
    ) -> None:
        """Replace `calendars`. If this raises, nothing has changed."""
        self._lay((in_force, wanted), (tick, tick), period, at_once=at_once)
        self._regimes.is_renewal = False

    def keep_up(self, tick: int, period: int) -> None:
        """Lay the rows out again if their window calls for that at this tick."""
        self._note_takeover()
        in_force = self._in_force
        is_stale = not in_force.first <= tick < in_force.end - self._acting
        is_stale |= not self._regimes.is_renewal and tick >= in_force.due
        if is_stale or not self._wanted.first <= tick < self._wanted.due:
            self._lay_or_doubt(self.offsets, tick, period, at_once=is_stale)

    def move(self, offsets: Offsets, tick: int, period: int) -> None:
        """Take it that the ticks lie elsewhere in the calendar from ``tick`` on."""
        self._lay_or_doubt(offsets, tick, period, at_once=True)

    def fit(self, tick: int, period: int) -> None:
        """Make the rows repeat together with a new period, or raise `InputError`."""
        try:
            self._regimes.check_period(period)
        except InputError:
            self._lay(self.calendars, (tick, tick), period, at_once=True)

    def _lay_or_doubt(self, offsets: Offsets, tick: int, period: int, *, at_once: bool) -> None:
        """Lay the rows out. If no command could keep them, stay as before with no guarantee."""
        calendars = self.calendars
        # A window stays where it is, so that rows which have not moved give the same conditions.
        first, second = (
            int(each.first) if -math.inf < each.first <= tick < each.due else tick
            for each in (self._in_force, self._wanted)
        )
        before, self.offsets = self.offsets, offsets
        self._misfit = self._misfit if offsets is before else ""
        try:
            self._lay(calendars, (first, second), period, at_once=at_once)
        except InputError as error:
            self.offsets, self._misfit = before, f"{_MISFIT}: {error}"
            with suppress(InputError):
                return self._lay(calendars, (first, second), period, at_once=True)
            conditions = (replace(each, misfit=self._misfit) for each in self._regimes.conditions)
            self._regimes.put(next(conditions), next(conditions), period)
            self._in_force, self._wanted = map(Layout, calendars)

    def _lay(
        self,
        calendars: tuple[Calendar, Calendar],
        ticks: tuple[int, int],
        period: int,
        *,
        at_once: bool,
    ) -> None:
        def laid(calendar: Calendar, tick: int) -> Layout:
            calendar = calendar.since(tick + self.offsets.earliest)
            layout = calendar.laid(tick, self.offsets, period, self._spare)
            calendar.stated.check_order(layout.conditions, tick)
            return replace(layout, conditions=replace(layout.conditions, misfit=self._misfit))

        in_force, wanted = self._in_force, laid(calendars[1], ticks[1])
        conditions = self._regimes.conditions[0]
        if at_once or conditions.forecast_key != wanted.conditions.forecast_key:
            in_force = laid(calendars[0].with_forecast_of(calendars[1]), ticks[0])
            conditions = in_force.conditions.with_forecast_of(wanted.conditions)
        self._regimes.put(conditions, wanted.conditions, period)
        self._in_force, self._wanted = in_force, wanted
