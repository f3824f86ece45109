"""The estimator of vertex feedback: the measured state is the planned model's."""

import numpy as np
from scipy.linalg import null_space

from cctmpc_ros.arrays import Array
from cctmpc_ros.estimation.estimator import (
    LATE,
    LOST,
    STARTING,
    UNEXPLAINED,
    Estimator,
    Reading,
    clamp,
)
from cctmpc_ros.geometry.template import Template
from cctmpc_ros.model.delay import largest_steps
from cctmpc_ros.model.sensors import Sensors
from cctmpc_ros.model.system import UncertainSystem

_TOLERANCE = 1e-5  # of W's own size


class StepCheck:
    """Tests a step against the hull of the models plus W, along fixed directions.

    It never blames a step that the model allows. It can pass one that is just outside, near a
    corner; `simulation.model_check` is exact, and far slower.
    """

    def __init__(self, model: UncertainSystem, facets: Array) -> None:
        scale = model.state_scale
        generators = model.disturbance.generators / scale[:, None]
        both = np.concatenate([model.state_matrices, model.input_matrices], axis=2)
        spread = np.hstack(list((both - both.mean(axis=0)).round(13) / scale[:, None]))
        flat = [null_space(part.T).T for part in (generators, np.hstack([generators, spread]))]
        rows = np.vstack([np.eye(len(scale)), np.linalg.pinv(generators), *flat]) / scale
        rows = np.vstack([rows[rows.any(axis=1)], facets])
        self._rows = np.vstack([rows, -rows])
        reach = model.disturbance.support(self._rows)
        width = np.maximum(reach + np.roll(reach, len(rows)), 1e-4 * np.abs(self._rows) @ scale)
        self._reach = reach + _TOLERANCE * width

    def allows(self, successors: Array, state: Array) -> bool:
        """Tell whether ``state`` may follow, where each model alone leads to ``successors``."""
        return bool((((state - successors) @ self._rows.T).min(axis=0) <= self._reach).all())


class MeasuredState(Estimator):
    """Each measurement stands alone, so a breach costs only the ticks that it reaches."""

    def __init__(
        self,
        plant: UncertainSystem,
        sensors: Sensors | None,
        model: UncertainSystem,
        template: Template,
    ) -> None:
        super().__init__(plant, sensors, model, largest_steps(plant))
        self._check = StepCheck(model, template.facets)
        self._successors: Array | None = None  # of the last state, if that was measured
        self._state, self._measured = np.zeros(model.state_count), False

    def read(self, measurement: Array | None, tick: int) -> Reading:
        n, sensors = self._plant.state_count, self._sensors
        if self.expected is None:
            state = self.first_guess(measurement)
            self._blind = STARTING, tick - 1 + self._wait
        elif measurement is None:
            state = self.expected
        else:
            state = (
                np.append(self._inverse @ measurement, self.expected[n:])
                if self._memory or sensors
                else measurement
            )
        self._state, self._measured = state, measurement is not None
        unexplained = (
            self._measured
            and not self._is_unfit(tick - 1)
            and self._successors is not None
            and not self._check.allows(self._successors, state)
        )
        doubt = self._blind[0] if tick <= self._blind[1] else ""
        if not self._measured or unexplained:
            doubt = UNEXPLAINED if self._measured else LOST
        return Reading(state[:n], state, doubt, unexplained)

    def command(self, planned: Array, *, holds: bool) -> Array:
        return planned

    def advance(self, tick: int, planned: Array, command: Array, offsets: Array | None) -> None:
        successors = self._model.successors(self._state, command, tick)
        self.expected = clamp(successors.mean(axis=0) + self._model.disturbance.center)
        self._successors = successors if self._measured else None
        self._remember(tick, command)

    def skip(self, tick: int) -> None:
        if self.expected is not None:
            self._state, self._measured = self.expected, False
            self.advance(tick, self._command, self._command, None)

    def _off_time(self, tick: int, seconds: float, change: Array | None) -> None:
        self._go_blind(LATE, self._last_tick_reached(tick, seconds) - 1)

    def restart(self) -> None:
        super().restart()
        self._successors = None
