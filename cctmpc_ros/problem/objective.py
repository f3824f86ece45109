"""From cost terms and a schedule to the cost of an orbit."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cctmpc_ros.arrays import Array, as_matrix, as_number, as_vector
from cctmpc_ros.errors import InputError
from cctmpc_ros.geometry.template import Template
from cctmpc_ros.model.costs import ConvexCost, Cost, SmoothCost
from cctmpc_ros.model.schedule import Schedule
from cctmpc_ros.model.system import UncertainSystem
from cctmpc_ros.problem.orbit_cost import OrbitCost


def spread_weights(weights: ArrayLike, name: str, count: int) -> Array:
    """Return ``count`` weights, from one for all or one for each."""
    vector = as_vector(weights, name)
    return np.full(count, vector[0]) if len(vector) == 1 else as_vector(vector, name, count)


class Objective:
    """The economic cost ``M_t`` for one system and template.

    Args:
        rci_offsets: The optimal RCI set, centred on the origin, for ``set_tracking``.
        plant_states: How many of the first states a user's own cost sees; by default all.
    """

    def __init__(
        self,
        system: UncertainSystem,
        template: Template,
        cost: Cost,
        rci_offsets: Array,
        plant_states: int | None = None,
    ) -> None:
        self._template, self._cost = template, cost
        self._mean_vertex = template.mean_vertex[:plant_states]
        outputs = system.output_matrix
        weights = spread_weights(cost.output_tracking, "output_tracking", len(outputs))
        counts, spread = template.vertex_sum(outputs, weights)
        # Both tracking terms are |on_offsets z - on_reference r - target|^2 + z' spread z.
        roots, root = np.sqrt(weights * counts), np.sqrt(cost.set_tracking)
        identity = np.eye(template.facet_count)
        self._on_offsets = np.vstack(
            [roots[:, None] * outputs @ template.mean_vertex, root * identity]
        )
        self._on_reference = np.vstack(
            [np.diag(roots), root * template.facets @ np.linalg.pinv(outputs)]
        )
        self._target = np.append(np.zeros(len(outputs)), root * rci_offsets)
        self._tracking_hessian = 2 * (self._on_offsets.T @ self._on_offsets + spread)
        self._fixed_hessian = 2 * cost.regularization * identity
        effort = spread_weights(cost.input_quadratic, "input_quadratic", system.input_count)
        self._input_curvature = 2 * (effort[template.input_index] + cost.regularization)

    @property
    def is_quadratic(self) -> bool:
        return self._cost.input_logcosh is None and self._cost.custom is None

    @property
    def has_smooth_term(self) -> bool:
        return isinstance(self._cost.custom, SmoothCost)

    def check(self, schedule: Schedule) -> None:
        """Raise `InputError` unless ``schedule`` has this plant's outputs and inputs."""
        as_matrix(schedule.reference, "reference", schedule.period, self._on_reference.shape[1])
        as_matrix(schedule.prices, "prices", schedule.period, self._template.input_count)

    def exact(self, schedule: Schedule, tick: int) -> OrbitCost:
        """Return the cost of an orbit that starts at ``tick``, less any `SmoothCost`."""
        phases = _phases(schedule, tick)
        weights = schedule.weights[phases]
        targets = schedule.reference[phases] @ self._on_reference.T + self._target
        custom = self._cost.custom

        def expression(offsets: Any, inputs: Any) -> Any:
            assert isinstance(custom, ConvexCost)
            states, commands = self._centers(offsets, inputs)
            return sum(
                custom.expression(states[j], commands[j], int(p)) for j, p in enumerate(phases)
            )

        return OrbitCost(
            offset_hessians=weights[:, None, None] * self._tracking_hessian + self._fixed_hessian,
            offset_gradients=-2 * weights[:, None] * targets @ self._on_offsets,
            input_curvatures=np.tile(self._input_curvature, (len(phases), 1)),
            input_gradients=schedule.prices[phases] @ self._template.mean_input,
            constant=float(weights @ np.sum(targets**2, axis=1)),
            logcosh=self._cost.input_logcosh,
            expression=expression if isinstance(custom, ConvexCost) else None,
        )

    def upper_bound(
        self, schedule: Schedule, tick: int, orbit: tuple[Array, Array], curvature_factor: float
    ) -> OrbitCost:
        """Return the quadratic of the QP scheme, which touches the cost at ``orbit = (z, v)``.

        Its Hessian is ``curvature_factor`` times the bound on the cost's own.
        """
        cost = self.exact(schedule, tick).expand_logcosh(*orbit, bound=True)
        if isinstance(self._cost.custom, SmoothCost):
            cost = self._with_smooth(cost, self._cost.custom, _phases(schedule, tick), orbit)
        extra = curvature_factor - 1
        hessian = extra * cost.offset_hessians, extra * cost.input_curvatures
        return replace(cost, logcosh=None).plus_quadratic(orbit, 0.0, (0.0, 0.0), hessian)

    def _centers(self, offsets: Any, inputs: Any) -> tuple[Any, Any]:
        return offsets @ self._mean_vertex.T, inputs @ self._template.mean_input.T

    def _with_smooth(
        self, cost: OrbitCost, smooth: SmoothCost, phases: Array, orbit: tuple[Array, Array]
    ) -> OrbitCost:
        value, by_state, by_input = 0.0, [], []
        for state, command, phase in zip(*self._centers(*orbit), phases.tolist(), strict=True):
            value += as_number(float(smooth.value(state, command, phase)), "custom cost's value")
            gradient = smooth.gradient(state, command, phase)
            if len(gradient) != 2:
                raise InputError("custom cost's gradient: expected a pair (by state, by input)")
            by_state.append(as_vector(gradient[0], "custom cost's state gradient", len(state)))
            by_input.append(as_vector(gradient[1], "custom cost's input gradient", len(command)))
        mean_vertex, mean_input = self._mean_vertex, self._template.mean_input
        # The square of a mean is at most the mean of the squares, which keeps v's part diagonal.
        return cost.plus_quadratic(
            orbit,
            value,
            (np.array(by_state) @ mean_vertex, np.array(by_input) @ mean_input),
            (smooth.curvature * mean_vertex.T @ mean_vertex, smooth.curvature * mean_input.sum(0)),
        )


def _phases(schedule: Schedule, tick: int) -> Array:
    return (tick + np.arange(schedule.period)) % schedule.period
