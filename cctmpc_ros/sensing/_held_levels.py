"""The levels that really held, which a plan's filters must cover before it is guaranteed."""

from collections import deque
from typing import NamedTuple

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.sensing._planned import PlannedMargins


class Motion(NamedTuple):
    """What one tick's motion adds to the errors at rest.

    Attributes:
        wider: To the bound on an innovation.
        louder: Noise that the plan's peak holds have not covered.
        pushes: Columns on the plant that they have not covered, if any.
    """

    wider: Array | float = 0.0
    louder: Array | float = 0.0
    pushes: Array | None = None


class HeldLevels:
    """Runs the filters on levels that are known to have held, whatever was planned.

    The estimate's error is bounded through them. While the guarantee holds, so do the plan's
    levels. Otherwise only the estimate, its error and the ceilings tell how large they were.

    Peak holds are the plan's own, since others would take long to fall. What they miss is handed
    on to the watch.
    """

    def __init__(self, margins: PlannedMargins) -> None:
        self._margins, channels = margins, margins.channels
        self._on_state = channels.signals[:, : channels.steady.plant_states]
        self._uncertain = self._on_state.any(axis=1)
        self._jitter = [k for k, level in enumerate(channels.levels) if level.jitter_of is not None]
        self._state = np.zeros(len(margins.filters.flow))
        self._lags = len(self._state) - channels.held
        self._values, self._planned = np.zeros(len(self._on_state)), channels.ceilings
        self._is_proven = False
        lasts = max((rare.lasts for rare in channels.steady._rare), default=0)
        self._late_noises: deque[Array | float] = deque(maxlen=lasts + 1)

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
        self._is_proven = planned is not None
        if planned is not None:
            self._planned = margins.rest + planned / margins.units

    def advance(self, filters: Array, slips: Array | None = None) -> Motion:
        """End that tick.

        Args:
            filters: The plan's, after it.
            slips: For a tick in which a command was further off its time than the model allows:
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
        excess, first = np.maximum(levels - margins.rest, 0), len(levels) - channels.held
        holds = filters[self._lags :].clip(0)
        missed = (excess[first:] - margins.peaks * holds).clip(0)
        excess[first:] = margins.peaks * holds
        wider = margins.predictions.at(self._state) + margins.fresh_misses @ excess
        self._state = margins.filters.flow @ self._state + margins.filters.feed @ excess
        self._state[self._lags :] = holds
        if not channels.held or (self._is_proven and slips is None and not self._late_noises):
            return Motion(wider)
        return Motion(wider, *self._beyond(missed * (slips is not None or not self._is_proven)))

    def _beyond(self, missed: Array) -> tuple[Array | float, Array]:
        """Return the noise and the pushes of what the held levels were above their holds."""
        channels = self._margins.channels
        held = list(zip(channels.levels[-channels.held :], missed, strict=True))
        disturbances, noise = channels.steady._late_unit(
            sum(level.late * size for level, size in held)
        )
        self._late_noises.append(noise)
        louder = np.max(np.array(self._late_noises), axis=0)
        if not louder.any():
            self._late_noises.clear()
        return louder + sum(level.noise * size for level, size in held), disturbances[
            :, disturbances.any(axis=0)
        ]

    def forget(self) -> None:
        """Start again, since the whole error of the estimate now counts as unknown."""
        self._state[: self._lags] = 0

    def is_covered_by(self, filters: Array) -> bool:
        """Tell whether a plan that starts from these filters has margins for all that held."""
        if self._late_noises:
            return False
        deficit = np.maximum(self._state - filters, 0)
        return bool((self._margins.deficit_gains @ deficit <= self._margins.reserve).all())
