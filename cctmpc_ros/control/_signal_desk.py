"""New signals for a running controller: their phase, and whether they are new at all."""

from contextlib import suppress

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.control._beat import Beat
from cctmpc_ros.control.controller import Controller
from cctmpc_ros.errors import InputError
from cctmpc_ros.model.schedule import Signals


class SignalDesk:
    """Signals that come before the first frame are placed again once the ticks have times."""

    def __init__(self, controller: Controller, beat: Beat) -> None:
        self._controller, self._beat = controller, beat
        self._early: tuple[Signals, int] | None = None
        self._in_use: dict[str, tuple[Array, int]] = {}  # each signal as it came, and its stamp

    def set(self, signals: Signals, stamp: int, tolerance: float) -> None:
        """As `Runtime.set_signals`."""
        if not self._is_in_use(signals, stamp, tolerance):
            self._apply(signals, stamp)
            self._in_use |= {name: (rows, stamp) for name, rows in signals.given.items()}

    def place_early(self) -> None:
        if self._early:
            with suppress(InputError):
                self._apply(*self._early)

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
        start = self._beat.position(stamp) if stamp and running else controller.tick
        controller.set_schedule(signals.apply(controller.schedule, controller.tick, start))
        self._early = None if running else (signals, stamp)
