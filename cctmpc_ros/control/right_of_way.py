"""When another driver must give way to the planner. No proof rests on this."""

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.control._regime import Regimes
from cctmpc_ros.control.planner import Answer

# The planner gets no longer than this, since it may never succeed.
_HORIZONS, _PERIODS, _TICKS = 4, 2, 100
_LARGE_CHANGE = 0.25  # of an input's scale


class RightOfWay:
    """Lets the planner drive until new bounds have taken over, or the guarantee has begun.

    A driver that leans on the guard could prevent both: it may hold the plant outside the new
    bounds, or where no escape can be proven.
    """

    def __init__(self, regimes: Regimes) -> None:
        self._regimes, specification = regimes, regimes.in_force.specification
        self._scale = specification.system.input_scale
        self._is_free = specification.system._free_inputs
        ticks = _HORIZONS * specification.horizon + _PERIODS * specification.system.period
        self._patience = max(ticks, _TICKS)
        self._reachable_key = ""  # the key of the wanted bounds that plans keep, or lead to
        self._for_bounds = self._for_guarantee = 0  # the ticks that the planner has left for each

    @property
    def is_the_planners(self) -> bool:
        """Whether the planner drives at this tick, whatever another driver wants."""
        wanted = self._regimes.wanted
        is_reachable = wanted and wanted.key == self._reachable_key and not wanted.no_escape
        return bool(self._for_guarantee or (is_reachable and self._for_bounds))

    def note_answer(self, answer: Answer) -> None:
        """Give the planner its turn once a plan leads to the new bounds."""
        wanted = self._regimes.wanted
        if (
            wanted
            and wanted.key != self._reachable_key
            and (answer._leads or self._regimes.planned)
        ):
            self._reachable_key, self._for_bounds = wanted.key, self._patience

    def note_tick(self, change: Array | None, *, is_proven: bool, is_strained: bool) -> None:
        """Take what the guard did to the driver's command; None if no driver was heeded.

        ``is_strained`` says that it had to stop the driver, or that the guarantee is slow to begin.
        """
        self._for_bounds = max(self._for_bounds - 1, 0)
        self._reachable_key = self._reachable_key if self._regimes.wanted else ""
        self._for_guarantee = 0 if is_proven else max(self._for_guarantee - 1, 0)
        if change is not None and not is_proven:
            is_large = (np.abs(change) > _LARGE_CHANGE * self._scale)[self._is_free].any()
            self._for_guarantee = self._patience if is_strained or is_large else 0
