"""Learning the part of the tracking error that comes back lap after lap."""

import math
from collections import deque

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.control.specification import Specification
from cctmpc_ros.control.step import Status, Step
from cctmpc_ros.model.frame_errors import seen_inverse

_HARMONICS = 5
_SHORTEST_LESSON = 20  # ticks; a shorter period is averaged over several laps


class Learner:
    """Once a lap, moves a correction toward the gap between measured and planned outputs.

    The planner subtracts the correction from the reference. That changes the cost alone, so no
    constraint depends on it. The gap is to the plan, not to the reference, so the tube bounds it
    also where the reference is out of reach.

    Attributes:
        correction: Shape (period, outputs). Row ``tick % period`` applies at ``tick``.
        lessons: Counts the changes of ``correction``.
    """

    def __init__(self, specification: Specification) -> None:
        feedback = specification.front
        self._rate = specification.settings.learning * specification.cost.tracks
        self._plant, self._template = feedback.plant, specification.template
        self._matrix = (
            feedback.sensors.matrix if feedback.sensors else np.eye(self._plant.state_count)
        )
        self._inverse = seen_inverse(self._plant, feedback.sensors)
        # The commands' gaps to their plans, of which the first is acting.
        self._sent: deque[Array] = deque(maxlen=1 + math.ceil(specification._delay))
        self._waits = feedback.has_planned_margins or not self._template.is_point
        self.lessons = 0
        self.forget(1, 0)

    def forget(self, period: int, tick: int) -> None:
        """Start with no correction, for a reference that begins at ``tick``."""
        self.correction = np.zeros((period, self._plant.output_count))
        self.restart(tick)

    def restart(self, tick: int) -> None:
        """Drop the lap that is under way."""
        # A tube takes a while to meet its orbit, and so does a driver. That gap will not come back.
        self._begin(tick + (len(self.correction) // 2 if self._waits else 0))

    def _begin(self, tick: int) -> None:
        period = len(self.correction)
        self._lap = range(tick, tick + period * math.ceil(_SHORTEST_LESSON / period))
        self._gaps, self._counts = np.zeros_like(self.correction), np.zeros((period, 1))

    def observe(self, step: Step) -> None:
        """Take in one tick. What happens off the plan, as after a bump, teaches nothing."""
        if not self._rate:
            return
        on_plan = step.status in (Status.OPTIMAL, Status.FOLLOWING, Status.FALLBACK)
        is_disturbed = step.unexplained or step.overridden or step.driven
        if on_plan and step.tick in self._lap and not is_disturbed:
            self._add_gap(step)
        if step.tick + 1 >= self._lap.stop:
            self._learn()
            self._begin(step.tick + 1)

    def _add_gap(self, step: Step) -> None:
        plan, template = step.plan, self._template
        if plan is None or step.measurement is None:
            return
        if template.is_point:
            offsets, inputs = plan.offsets_at(step.tick), plan.inputs_at(step.tick)
        else:
            row = step.plan_age % plan.period
            offsets, inputs = plan.orbit_offsets[row], plan.orbit_inputs[row]
        # An observer is biased under a steady push, so what is measured is taken as measured.
        state = step.state + self._inverse @ (step.measurement - self._matrix @ step.state)
        phase = step.tick % len(self.correction)
        self._sent.append(step.command - (template.mean_input @ inputs)[: len(step.command)])
        self._gaps[phase] += self._plant.outputs(
            state - (template.mean_vertex @ offsets)[: len(state)], self._sent[0]
        )
        self._counts[phase] += 1

    def _learn(self) -> None:
        if 2 * self._counts.sum() < len(self._lap):
            return
        seen, phases = np.flatnonzero(self._counts), np.arange(len(self._counts))
        means = self._gaps[seen] / self._counts[seen] - self.correction[seen]
        change = np.array([np.interp(phases, seen, c, period=len(phases)) for c in means.T]).T
        spectrum = np.fft.rfft(change, axis=0)[: _HARMONICS + 1]
        self.correction = self.correction + self._rate * np.fft.irfft(spectrum, len(phases), axis=0)
        self.lessons += 1
