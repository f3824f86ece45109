"""New signals for a running controller: their phase, and whether they are new at all."""

from collections import deque
from contextlib import suppress

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.control.controller import Controller
from cctmpc_ros.errors import InputError
from cctmpc_ros.model._conditions import Change
from cctmpc_ros.model.schedule import Signals
from cctmpc_ros.timing._beat import Beat

_MOST_EARLY = 50  # forecasts and bounds that are kept until the first frame


class SignalDesk:
    """Signals that come before the first frame are placed again once the ticks have times."""

    def __init__(self, controller: Controller, beat: Beat) -> None:
        self._controller, self._beat = controller, beat
        self._early: tuple[Signals, int] | None = None
        self._in_use: dict[str, tuple[Array, int]] = {}  # each signal as it came, and its stamp
        self._early_changes: deque[tuple[Change, int]] = deque()
        self._before = controller._regimes.conditions  # as they were before those

    def set(self, signals: Signals, stamp: int, tolerance: float) -> None:
        """As `Runtime.set_signals`."""
        if not self._is_in_use(signals, stamp, tolerance):
            self._apply(signals, stamp)
            self._in_use |= {name: (rows, stamp) for name, rows in signals.given.items()}

    def place_early(self) -> None:
        if self._early:
            with suppress(InputError):
                self._apply(*self._early)
        if self._early_changes:
            with suppress(InputError):
                self._controller._regimes.put(*self._before, self._controller.schedule.period)
        while self._early_changes:
            with suppress(InputError):
                self.change(*self._early_changes.popleft())

    def change(self, change: Change, stamp: int) -> None:
        """Take a forecast or bounds, whose row 0 is at ``stamp`` or, if 0, at the next tick."""
        controller, running = self._controller, self._beat.is_running
        before = controller._regimes.conditions
        controller._change(change, self._start_of(stamp))
        if not running:
            self._before = self._before if self._early_changes else before
            names = set(change.rows)
            if len(self._early_changes) >= _MOST_EARLY:
                kept = (each for each in self._early_changes if set(each[0].rows) - names)
                self._early_changes = deque(kept, 2 * _MOST_EARLY)
            self._early_changes.append((change, stamp))

    def _start_of(self, stamp: int) -> float:
        is_placed = stamp and self._beat.is_running
        return self._beat.position(stamp) if is_placed else self._controller.tick

    def forget(self) -> None:
        """Take the next signals as new, whatever they are."""
        self._in_use.clear()

    def _is_in_use(self, signals: Signals, stamp: int, tolerance: float) -> bool:
        for name, rows in signals.given.items():
            old, since = self._in_use.get(name, (rows, -1))
            if (since, old.shape) != (stamp, rows.shape):
                return False
            if np.abs(rows - old).max() > tolerance * np.ptp(old, axis=0).max():
                return False
        return signals.period in (None, self._controller.schedule.period)

    def _apply(self, signals: Signals, stamp: int) -> None:
        controller, running = self._controller, self._beat.is_running
        if signals.reference is not None and not controller.specification.cost.tracks:
            raise InputError("samples: the scenario's cost has no tracking term to follow them")
        start = self._start_of(stamp)
        controller.set_schedule(signals.apply(controller.schedule, controller.tick, start))
        self._early = None if running else (signals, stamp)
