"""The nominal state that the planner plans, and whether its margins cover the plant."""

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.geometry.polytope import Polytope
from cctmpc_ros.model.system import UncertainSystem
from cctmpc_ros.sensing._held_levels import HeldLevels
from cctmpc_ros.sensing._planned import PlannedMargins
from cctmpc_ros.sensing.estimator import clamp


class NominalState:
    """It follows the mean model alone, and the margins hold the plant near it.

    After anything that the margins do not allow for, it is put on the estimate unless it is still
    near. With planned margins, it has their filters after its own states.

    Args:
        restarts: The gaps to the estimate, in ``scale``, from which the margins hold.

    Attributes:
        is_proven: Whether the last tick was guaranteed, so that its plan's levels held.
    """

    def __init__(
        self,
        model: UncertainSystem,
        scale: Array,
        restarts: Polytope,
        planned: PlannedMargins | None,
    ) -> None:
        self.model, self._scale, self._restarts = model, scale, restarts
        self._planned, self.held = planned, HeldLevels(planned) if planned else None
        self.point = np.zeros(model.state_count)
        self.filters = np.zeros(len(planned.filters.flow) if planned else 0)
        self._is_checked = self.is_proven = False

    @property
    def state(self) -> Array:
        return np.append(self.point, self.filters)

    def put(self, state: Array) -> None:
        self.point, self.filters = np.split(state, [len(self._scale)])

    def loosen(self) -> None:
        """Take it that the gap to the estimate must be checked, and that no levels are proven."""
        self._is_checked = self.is_proven = False

    @property
    def is_covered(self) -> bool:
        """Whether the planned filters are above those of the levels that held."""
        return not self.held or self.held.is_covered_by(self.filters)

    def keep_near(self, estimate: Array, *, is_unproven: bool) -> None:
        """Put it on the estimate if it may be too far from that, and is."""
        if is_unproven or not self._is_checked:
            near = self._restarts.contains((estimate - self.point) / self._scale)
            self.point = self.point if near else estimate
        self._is_checked = not is_unproven

    def following(self, planned: Array, tick: int, offsets: Array | None) -> Array:
        """Return the next state: at a plan's ``offsets`` or, with none, where the inputs lead."""
        if offsets is not None:
            return np.append(self._scale, np.ones(len(self.filters))) * offsets
        own, levels = np.split(planned, [self.model.input_count])
        filters = self._planned.filters_after(self.filters, levels) if self._planned else levels
        return np.append(clamp(self.model.predict(self.point, own, tick)), filters)

    def end_tick(self, point: Array, error: Array | None, levels: Array | None) -> None:
        """Take a tick's estimated ``(x, u)``, its excess error, and its levels if those held."""
        self.is_proven = levels is not None and self._is_checked
        if self.held:
            self.held.record(point, error, levels if self.is_proven else None)
