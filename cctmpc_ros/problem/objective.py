"""From cost terms and a schedule to the cost of an orbit."""

from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cctmpc_ros.arrays import Array, as_matrix, as_number, as_vector
from cctmpc_ros.errors import InputError
from cctmpc_ros.geometry.template import Template
from cctmpc_ros.model._balance import Balance
from cctmpc_ros.model.costs import ConvexCost, Cost, SmoothCost
from cctmpc_ros.model.schedule import Schedule
from cctmpc_ros.model.system import UncertainSystem
from cctmpc_ros.problem.center_terms import (
    center_tie,
    feedthrough_rows,
    start_tie,
    steady_reach,
    swing,
)
from cctmpc_ros.problem.orbit_cost import OrbitCost, Residuals

_UNREAD_SHARE = 1e-4  # of the weight on idle widths; such a width is not 0, so it shows in the cost


def spread_weights(weights: ArrayLike, name: str, count: int) -> Array:
    """Return ``count`` weights, from one for all or one for each."""
    vector = as_vector(weights, name)
    return np.full(count, vector[0]) if len(vector) == 1 else as_vector(vector, name, count)


def _idle_widths(template: Template, plant_states: int) -> Array:
    """Return the projection of offsets on the widths of blocks that have no state of the plant.

    No bound and no other cost holds those, so solvers would let them grow from plan to plan.
    Nothing disturbs such a block: its best width is zero, and the best cost stays as it is.
    """
    projection = np.zeros((template.facet_count,) * 2)
    for block, facets, _ in template.parts:
        if min(block.states) >= plant_states:
            normals = block.triple.facets
            projection[facets, facets] = np.eye(len(normals)) - normals @ np.linalg.pinv(normals)
    return projection


def _unread_widths(system: UncertainSystem, template: Template, plant_states: int) -> Array:
    """Return the Hessian of the squared widths along sent commands that nothing reads any more.

    Such a command is kept only in case it is late. With no cost, solvers would let the tube grow
    along it until rounding fails the certificate.
    """
    count = system.state_count
    is_read = system.state_matrices.any(axis=(0, 1)) | (np.arange(count) < plant_states)
    is_read |= system.constraints.normals[:, :count].any(axis=0)
    if template.is_point or is_read.all():
        return np.zeros((template.facet_count,) * 2)
    ways = np.eye(count)[~is_read] / system.state_scale
    widths = template.support_rows(ways) + template.support_rows(-ways)
    return widths.T @ widths


class Objective:
    """The economic cost ``M_t`` for one system and template.

    Args:
        rci_offsets: The optimal RCI set, centred on the origin, for ``set_tracking``.
        plant_states: How many of the first states a user's own cost sees; by default all.
        rest: A rest point ``(x, u)``, around which the size of a user's own cost is probed.
        plant_inputs: How many of the first inputs that cost and the prices see; by default all.
        delay: The ticks until an input acts. It pays the prices of the ticks that it acts in.
        idle_weight: On the width of the tube in the sent commands of an input that moves nothing.
        change_weights: On the square of each input's change from the last command that was sent.
    """

    def __init__(
        self,
        system: UncertainSystem,
        template: Template,
        cost: Cost,
        rci_offsets: Array,
        plant_states: int | None = None,
        rest: tuple[Array, Array] | None = None,
        plant_inputs: int | None = None,
        delay: float = 0.0,
        idle_weight: float = 0.0,
        change_weights: Array | None = None,
    ) -> None:
        self._system, self._template, self._cost = system, template, cost
        self._rest, self._swings = rest, {0: 0.0}
        self._mean_vertex = template.mean_vertex[:plant_states]
        self._late, self._later_share = int(delay), delay % 1
        self._mean_input = template.mean_input[:plant_inputs]
        self._input_scale = system.input_scale[:plant_inputs]
        outputs = system.output_matrix
        weights = spread_weights(cost.output_tracking, "output_tracking", len(outputs))
        # The slope of an output's tracking term is this times its miss.
        self._tracking_slopes = 2 * weights * template.vertex_sum(outputs, weights)[0]
        self._reach: tuple[Array, Array] | None = None
        self._direct = None
        if system.feedthrough is not None:
            self._direct, weights = feedthrough_rows(system, template, weights), 0 * weights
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
        idle = _idle_widths(template, n := len(self._mean_vertex))
        idle += _UNREAD_SHARE * _unread_widths(system, template, n)
        self._fixed_hessian += 2 * idle_weight * idle
        effort = spread_weights(cost.input_quadratic, "input_quadratic", system.input_count)
        self._input_by_offsets = np.zeros((len(self._mean_input), template.facet_count))
        self._removed_effort: tuple[Array, Array] | None = None
        if system._statement and system._statement.balance.removed.any():
            effort = self._substitute(system._statement.balance, effort)
        self._input_curvature = 2 * (effort[template.input_index] + cost.regularization)
        self._changes = None
        if change_weights is not None:
            last = template.mean_vertex[len(self._mean_vertex) :][: system.input_count]
            self._changes = np.sqrt(change_weights)[:, None] * np.c_[-last, template.mean_input]

    def _substitute(self, balance: Balance, effort: Array) -> Array:
        """Charge the inputs that equalities remove through the rest. Return the effort left."""
        system, (p, n) = self._system, balance.on_state.shape
        self._input_by_offsets = balance.on_state @ self._mean_vertex
        self._mean_input = balance.on_input @ self._mean_input
        if (weights := effort[:p] * balance.removed).any():
            as_outputs = replace(
                system,
                output_matrix=balance.on_state @ np.eye(n, system.state_count),
                feedthrough=balance.on_input @ np.eye(p, system.input_count),
            )
            self._removed_effort = feedthrough_rows(as_outputs, self._template, weights)
        return effort - np.pad(weights, (0, len(effort) - p))

    def _for(self, system: UncertainSystem) -> "Objective":
        """Return the same cost for the system under another forecast."""
        changed = copy(self)
        changed._system, changed._reach = system, None
        return changed

    def _input_shift(self, ticks: Array) -> Array:
        """Return the known part of the inputs that are sent at ``ticks``."""
        if (terms := self._system._terms) is None:
            return np.zeros((len(ticks), len(self._mean_input)))
        acting = ticks + self._late + bool(self._later_share)
        return terms.input_shift[acting % len(terms.input_shift)]

    @property
    def is_quadratic(self) -> bool:
        return self._cost.input_logcosh is None and self._cost.custom is None

    @property
    def has_smooth_term(self) -> bool:
        return isinstance(self._cost.custom, SmoothCost)

    def check(self, schedule: Schedule) -> None:
        """Raise `InputError` unless ``schedule`` has this plant's outputs and inputs."""
        as_matrix(schedule.reference, "reference", schedule.period, self._on_reference.shape[1])
        as_matrix(schedule.prices, "prices", schedule.period, len(self._mean_input))

    def is_coupled(self, schedule: Schedule) -> bool:
        """Tell whether the cost has `Residuals`."""
        is_always = self._direct or self._removed_effort or self._changes is not None
        return bool(is_always) or self.tie_size(schedule) > 0

    def tie_size(self, schedule: Schedule) -> float:
        """Return what the terms that act on a centre can cost in one stage; 0 for points."""
        if self._template.is_point:
            return 0.0
        system, custom, period = self._system, self._cost.custom, schedule.period
        if custom and period not in self._swings:
            n = len(self._mean_vertex)
            state, command = self._rest or (np.zeros(n), system.input_set.center)
            scale = np.append(system.state_scale[:n], self._input_scale)
            self._swings[period] = swing(custom.at, np.append(state[:n], command), scale, n, period)
        prices = float((np.abs(schedule.prices) @ self._input_scale).max())
        return prices + self._swings.get(period, 0.0) + self._pull(schedule)

    def _pull(self, schedule: Schedule) -> float:
        """Return what a stage gains if its centre nears a reference that the inputs cannot hold.

        Such a reference acts as a price does: with no tie, the tube would grow towards it and
        leave the plant behind. The gain is for a move by the size of each output.
        """
        if not self._tracking_slopes.any():
            return 0.0
        system = self._system
        self._reach = self._reach or steady_reach(system)
        reference = schedule.reference - system._output_shift(np.arange(schedule.period))
        excess = np.abs(reference - reference.clip(*self._reach))
        gains = excess @ (self._tracking_slopes * system.output_scale)
        return float((schedule.weights * gains).max())

    def exact(self, schedule: Schedule, tick: int) -> OrbitCost:
        """Return the cost of an orbit that starts at ``tick``, less any `SmoothCost`."""
        return self._stages(schedule, tick + np.arange(schedule.period))

    def on_tube(
        self, schedule: Schedule, tick: int, bound: Array, around: tuple[Array, Array]
    ) -> OrbitCost:
        """Return the cost of a tube's stages, bounded by a quadratic at ``around = (y, u)``."""
        ticks = tick + np.arange(len(around[0]))
        cost = self._bounded(schedule, ticks, around)
        if size := self.tie_size(schedule):
            start = start_tie(self._system, self._template, bound, size)
            cost = replace(cost, residuals=(*cost.residuals, start))
        return cost

    def _stages(self, schedule: Schedule, ticks: Array) -> OrbitCost:
        phases = ticks % schedule.period
        weights = schedule.weights[phases]
        reference = schedule.reference[phases] - self._system._output_shift(ticks)
        targets = reference @ self._on_reference.T + self._target
        custom, residuals = self._cost.custom, []
        prices = schedule.prices.take((ticks + self._late) % schedule.period, 0)
        if self._later_share:
            later = schedule.prices.take((ticks + self._late + 1) % schedule.period, 0)
            prices = prices + self._later_share * (later - prices)
        if size := self.tie_size(schedule):
            residuals.append(center_tie(self._system, self._template, ticks, size))
        if self._direct:
            rows, on_reference = self._direct
            wanted = reference @ on_reference.T
            residuals.append(
                Residuals(rows, 0 * rows[:, : self._template.facet_count], wanted, weights)
            )
        shift = self._input_shift(ticks)
        if self._removed_effort:
            rows, on_shift = self._removed_effort
            on_next = 0 * rows[:, : self._template.facet_count]
            residuals.append(Residuals(rows, on_next, -shift @ on_shift.T, np.ones(len(ticks))))
        if (changes := self._changes) is not None:
            on_next, ones = 0 * changes[:, : self._template.facet_count], np.ones(len(ticks))
            residuals.append(Residuals(changes, on_next, np.outer(ones, 0 * changes[:, 0]), ones))

        def expression(offsets: Any, inputs: Any) -> Any:
            assert isinstance(custom, ConvexCost)
            states, commands = self._centers(offsets, inputs, ticks)
            return sum(
                custom.expression(states[j], commands[j], int(p)) for j, p in enumerate(phases)
            )

        return OrbitCost(
            offset_hessians=weights[:, None, None] * self._tracking_hessian + self._fixed_hessian,
            offset_gradients=-2 * weights[:, None] * targets @ self._on_offsets
            + prices @ self._input_by_offsets,
            input_curvatures=self._input_curvature[None].repeat(len(phases), 0),
            input_gradients=prices @ self._mean_input,
            constant=float(weights @ np.sum(targets**2, axis=1) + np.vdot(prices, shift)),
            logcosh=self._cost.input_logcosh,
            expression=expression if isinstance(custom, ConvexCost) else None,
            residuals=tuple(residuals),
        )

    def upper_bound(
        self, schedule: Schedule, tick: int, orbit: tuple[Array, Array], curvature_factor: float
    ) -> OrbitCost:
        """Return the quadratic of the QP scheme, which touches the cost at ``orbit = (z, v)``.

        Its Hessian is ``curvature_factor`` times the bound on the cost's own.
        """
        cost = self._bounded(schedule, tick + np.arange(schedule.period), orbit)
        if not (extra := curvature_factor - 1):
            return cost
        hessian = extra * cost.offset_hessians, extra * cost.input_curvatures
        return cost.plus_quadratic(orbit, 0.0, (0.0, 0.0), hessian)

    def _bounded(self, schedule: Schedule, ticks: Array, point: tuple[Array, Array]) -> OrbitCost:
        cost = self._stages(schedule, ticks).expand_logcosh(*point, bound=True)
        if isinstance(self._cost.custom, SmoothCost):
            cost = self._with_smooth(cost, self._cost.custom, ticks, schedule.period, point)
        return cost

    def _centers(self, offsets: Any, inputs: Any, ticks: Array) -> tuple[Any, Any]:
        commands = inputs @ self._mean_input.T + offsets @ self._input_by_offsets.T
        return offsets @ self._mean_vertex.T, commands + self._input_shift(ticks)

    def _with_smooth(
        self,
        cost: OrbitCost,
        smooth: SmoothCost,
        ticks: Array,
        period: int,
        orbit: tuple[Array, Array],
    ) -> OrbitCost:
        value, by_state, by_input = 0.0, [], []
        phases = (ticks % period).tolist()
        for state, command, phase in zip(*self._centers(*orbit, ticks), phases, strict=True):
            value += as_number(float(smooth.value(state, command, phase)), "custom cost's value")
            gradient = smooth.gradient(state, command, phase)
            if len(gradient) != 2:
                raise InputError("custom cost's gradient: expected a pair (by state, by input)")
            by_state.append(as_vector(gradient[0], "custom cost's state gradient", len(state)))
            by_input.append(as_vector(gradient[1], "custom cost's input gradient", len(command)))
        mean_vertex, mean_input, tied = self._mean_vertex, self._mean_input, self._input_by_offsets
        # The square of a sum is at most the sum of its weighted squares, which keeps v's diagonal.
        spans = np.abs(mean_input).sum(axis=1) @ np.abs(mean_input) * (1 + tied.any())
        on_offsets = mean_vertex.T @ mean_vertex + 2 * tied.T @ tied
        slopes = np.array(by_state) @ mean_vertex + np.array(by_input) @ tied
        return cost.plus_quadratic(
            orbit,
            value,
            (slopes, np.array(by_input) @ mean_input),
            (smooth.curvature * on_offsets, smooth.curvature * spans),
        )
