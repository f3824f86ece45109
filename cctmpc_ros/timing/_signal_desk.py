"""New signals, forecasts and bounds for a controller: from their stamps to their ticks."""

import logging
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.control.controller import Controller
from cctmpc_ros.errors import InputError
from cctmpc_ros.limits import check_limit
from cctmpc_ros.model._conditions import Change
from cctmpc_ros.model.schedule import Signals
from cctmpc_ros.timing._in_force import in_force
from cctmpc_ros.timing._laps import Laps
from cctmpc_ros.timing._origin import Origin

_LOG = logging.getLogger(__name__)
_MOST_EARLY = 1000  # messages that wait for the ticks to start, and that no later one replaces


class SignalDesk:
    """Gives a controller each row at the ticks that it overlaps.

    What comes while no ticks run is checked at once, and placed when they start.

    Attributes:
        first_placed: Given rows with no stamp and the next tick's time, it returns when they begin.
    """

    def __init__(self, controller: Controller, origin: Origin) -> None:
        self._controller, self._origin, self._is_running = controller, origin, False
        self._laps, self._revision = Laps.of(controller.schedule, 0), controller.revision
        self._in_use: dict[str, tuple[Array, int]] = {}  # each signal as it came, and its stamp
        self._early: list[tuple[Signals | Change, int]] = []
        self._before = self._laps, controller._agenda.calendars  # as they were before those
        self._sent: set[str] = set()  # the signals that have been replaced at run time
        self.first_placed: Callable[[Signals | Change, int], int] = lambda _, time: time

    def set(self, signals: Signals, stamp: int, tolerance: float, now: int) -> None:
        """As `Runtime.set_signals`."""
        if signals.reference is not None and not self._controller.specification.cost.tracks:
            raise InputError("samples: the scenario's cost has no tracking term to follow them")
        if not self._is_in_use(signals, stamp, tolerance):
            self.take(signals, stamp, now)
            self._in_use |= {name: (rows, stamp) for name, rows in signals.given.items()}
            self._sent |= set(signals.given)

    def take(self, new: Signals | Change, stamp: int, now: int) -> None:
        """Take rows whose first is at ``stamp`` or, if that is 0, at the next tick."""
        if self._is_running:
            self._apply(new, stamp)
            return
        period = self._controller.schedule.period
        early = [each for each in self._early if stamp > now or not _hides(new, each[0], period)]
        check_limit("messages that wait for the first state", len(early) + 1, _MOST_EARLY)
        before = (
            self._before if self._early else (self._own_laps(), self._controller._agenda.calendars)
        )
        trial = replace(new, has_begun=True) if isinstance(new, Change) else new
        self._apply(trial, stamp if self._origin.time else 0)
        self._early, self._before = [*early, (new, stamp)], before

    @property
    def sent(self) -> frozenset[str]:
        """The names of the signals, the forecast and the bounds that were set at run time."""
        return frozenset([*self._sent, *self._controller._agenda.calendars[1].timelines])

    def describe(self) -> str:
        """Say what is in force."""
        return in_force(self._controller, self._origin, self.sent)

    def stop(self) -> None:
        """Take it that no ticks run until the next `prepare`."""
        self._is_running = False

    def forget(self) -> None:
        """Take the next signals as new, whatever they are."""
        self._in_use.clear()

    def prepare(self) -> None:
        """Lay all rows on the ticks from the controller's next one on, where the origin has it."""
        controller, offsets, laps = self._controller, self._origin.offsets, self._own_laps()
        agenda, tick = controller._agenda, controller.tick
        has_moved = offsets.usual != agenda.offsets.usual
        if offsets != agenda.offsets:
            agenda.move(offsets, tick, controller.schedule.period)
        agenda.keep_up(tick, controller.schedule.period)
        self._is_running, early, self._early = True, self._early, []
        try:
            if early:
                self._use(self._before[0])
                agenda.put(*self._before[1], tick, controller.schedule.period)
            elif has_moved or laps.waiting:
                self._use(laps, only_if_new=True)
        except InputError as error:
            self._laps = replace(self._laps, waiting=())
            _LOG.warning("signals that had waited were dropped: %s", error)
        for new, stamp in early:
            try:
                self._apply(new, stamp)
            except InputError as error:
                _LOG.warning("rows that came before the first state were dropped: %s", error)

    def _own_laps(self) -> Laps:
        """Return the laps, which are the controller's own if a program has set its schedule."""
        controller = self._controller
        if self._revision != controller.revision:
            offset, self._revision = controller._agenda.offsets.usual, controller.revision
            self._laps = Laps.of(controller.schedule, offset)
        return self._laps

    def _is_in_use(self, signals: Signals, stamp: int, tolerance: float) -> bool:
        for name, rows in signals.given.items():
            old, since = self._in_use.get(name, (rows, -1))
            if (since, old.shape) != (stamp, rows.shape):
                return False
            if np.abs(rows - old).max() > tolerance * np.ptp(old, axis=0).max():
                return False
        return signals.period in (None, self._controller.schedule.period)

    def _apply(self, new: Signals | Change, stamp: int) -> None:
        controller = self._controller
        now = controller.tick + controller._agenda.offsets.usual
        if self._is_running and not stamp:
            first = self.first_placed(new, next_tick := self._origin.time_of(now))
            stamp = 0 if first == next_tick else first
        start = self._origin.position(stamp) if stamp else now
        if isinstance(new, Change):
            controller._change(new, start)
            has_times = new.varies or start > now + 1
        else:
            self._use(self._own_laps().changed(new, start, now))
            has_times = new.reference is None and any(len(v) > 1 for v in new.given.values())
        self._origin.is_pinned |= bool(stamp) and has_times

    def _use(self, laps: Laps, *, only_if_new: bool = False) -> None:
        controller, old = self._controller, self._controller.schedule
        offset = controller._agenda.offsets.usual
        laps = laps.at(controller.tick + offset)
        schedule = laps.schedule(old, controller.tick, offset)
        pairs = zip(vars(old).values(), vars(schedule).values(), strict=True)
        if not (only_if_new and all(np.array_equal(*pair) for pair in pairs)):
            controller.set_schedule(schedule)
        self._laps, self._revision = laps, controller.revision


def _hides(new: Signals | Change, old: Signals | Change, period: int) -> bool:
    """Tell whether nothing is left of ``old`` once ``new`` has begun."""
    if isinstance(new, Signals) and isinstance(old, Signals):
        has_period = new.period is not None or old.period is None
        return has_period and set(old.given) <= set(new.given) and old.reference is not None
    if not (isinstance(new, Change) and isinstance(old, Change)):
        return False
    lengths = [len(new.rows.get(name, ())) for name in old.rows]
    return all(n * (new.step or 1) >= period or (n == 1 and not new.step) for n in lengths)
