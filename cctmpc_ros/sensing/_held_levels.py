"""The levels that really held, which a plan's filters must cover before it is guaranteed."""

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.sensing._planned import PlannedMargins


class HeldLevels:
    """Runs the filters on levels that are known to have held, whatever was planned.

    The estimate's error is bounded through them. While the guarantee holds, so do the plan's
    levels. Otherwise only the estimate, its error and the ceilings tell how large they were.
    """

    def __init__(self, margins: PlannedMargins) -> None:
        self._margins, channels = margins, margins.channels
        self._on_state = channels.signals[:, : channels.steady.plant_states]
        self._uncertain = self._on_state.any(axis=1)
        self._jitter = [k for k, level in enumerate(channels.levels) if level.jitter_of is not None]
        self._state = np.zeros(len(margins.filters.flow))
        self._values, self._planned = np.zeros(len(self._on_state)), channels.ceilings

    def record(self, point: Array, error: Array | None, planned: Array | None) -> None:
        """Take a tick's estimated ``(x, u)``.

        Args:
            error: Columns that cover the estimate's excess error, or None if that is unknown.
            planned: The plan's inputs for the levels, if the tick was guaranteed.
        """
        margins = self._margins
        values = margins.channels.signals @ (point / margins.scale)
        values += margins.estimated.at(self._state)
        if error is None:
            values[self._uncertain] = np.inf
        else:
            values += np.abs(self._on_state @ error).sum(axis=1)
        self._values, self._planned = values, margins.channels.ceilings
        if planned is not None:
            self._planned = margins.rest + planned / margins.units

    def advance(self, slips: Array | None = None) -> Array:
        """End that tick, and return what its levels add to the error of a predicted measurement.

        ``slips`` is for a tick in which a command was further off its time than the model allows:
        the jitter level that would cover each input, which may be infinite.
        """
        margins, channels, floors = self._margins, self._margins.channels, self._margins.rest
        if slips is None:
            levels = np.minimum(channels.needed(self._values, floors), self._planned)
        elif self._jitter and (slips <= channels.ceilings[self._jitter]).all():
            floors = floors.copy()
            floors[self._jitter] = np.maximum(floors[self._jitter], slips)
            levels = channels.needed(self._values, floors)
        else:
            levels = channels.ceilings
        excess = np.maximum(levels - margins.rest, 0)
        miss = margins.predictions.at(self._state) + margins.fresh_misses @ excess
        self._state = margins.filters.flow @ self._state + margins.filters.feed @ excess
        return miss

    def forget(self) -> None:
        """Start again, since the whole error of the estimate now counts as unknown."""
        self._state = 0 * self._state

    def is_covered_by(self, filters: Array) -> bool:
        """Tell whether a plan that starts from these filters has margins for all that held."""
        deficit = np.maximum(self._state - filters, 0)
        return bool((self._margins.deficit_gains @ deficit <= self._margins.reserve).all())
