"""Checks of a run that share no arithmetic with the controller: plain sums over the vertices."""

import math
from collections import deque

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.control.specification import Specification
from cctmpc_ros.control.step import _LONG_FAILURE, Step
from cctmpc_ros.limits import MAX_PENDING
from cctmpc_ros.model.schedule import Schedule
from cctmpc_ros.problem.center_terms import STIFFNESS
from cctmpc_ros.problem.plan import Plan


def stage_costs(
    specification: Specification, schedule: Schedule, tick: int, offsets: Array, inputs: Array
) -> Array:
    """Return the economic cost of each cross-section; the first is at ``tick``."""
    system, template, cost = specification.system, specification.template, specification.cost
    prices = schedule.prices
    late, share = divmod(specification._delay, 1)
    prices = (1 - share) * np.roll(prices, -int(late), 0) + share * np.roll(
        prices, -int(late) - 1, 0
    )
    ticks = tick + np.arange(len(offsets))
    phases, n = ticks % schedule.period, system.state_count
    reference = schedule.reference[phases] - system._output_shift(ticks)
    weights = np.broadcast_to(cost.output_tracking, system.output_count)
    direct = np.zeros((system.output_count, system.input_count))
    direct = direct if system.feedthrough is None else system.feedthrough

    def at_vertices(on_state: Array, on_input: Array, constant: Array) -> Array:
        found = constant[:, None]
        for block, facets, entries in template.parts:
            row, gains = on_state[list(block.states)], on_input[list(block.inputs)]
            if row.any() or gains.any():
                values = offsets[:, facets] @ (row @ block.triple.vertex_maps).T
                values += inputs[:, entries].reshape(*values.shape, len(gains)) @ gains
                found = (found[:, :, None] + values[:, None]).reshape(len(offsets), -1)
        return found

    tracking = np.zeros(len(offsets))
    for output, through, weight, wanted in zip(
        system.output_matrix, direct, weights, reference.T, strict=True
    ):
        tracking += weight * np.sum(at_vertices(output, through, -wanted) ** 2, axis=1)
    target = specification.rci.centered(template)[0]
    target = target + reference @ (template.facets @ np.linalg.pinv(system.output_matrix)).T
    tracking += cost.set_tracking * np.sum((offsets - target) ** 2, axis=1)
    total = schedule.weights[phases] * tracking
    total += cost.regularization * (np.sum(offsets**2, axis=1) + np.sum(inputs**2, axis=1))
    for index, weight in enumerate(np.broadcast_to(cost.input_quadratic, system.input_count)):
        mine, stated, terms = (
            inputs[:, template.input_index == index],
            system._statement,
            system._terms,
        )
        if stated and terms and index in np.flatnonzero(stated.balance.removed):
            rows = stated.balance.on_state[index], stated.balance.on_input[index]
            acting = (ticks + math.ceil(specification._delay)) % len(terms.input_shift)
            mine = at_vertices(
                np.pad(rows[0], (0, n - len(rows[0]))),
                np.pad(rows[1], (0, system.input_count - len(rows[1]))),
                terms.input_shift[acting, index],
            )
        total += weight * np.sum(mine**2, axis=1) + prices[phases, index] * mine.mean(axis=1)
    if term := cost.input_logcosh:
        scaled = term.scale * inputs
        total += term.weight * np.sum(np.logaddexp(scaled, -scaled) - math.log(2), axis=1)
    return total


def tube_gaps(specification: Specification, plan: Plan) -> Array:
    """Return ``|(y_k - z_k, u_k - v_k)|_Q^2`` for ``k = 0 .. N``."""
    weight, partners = specification.settings.tube_weight, np.arange(plan.horizon + 1) % plan.period
    y, u = (
        plan.tube_offsets - plan.orbit_offsets[partners],
        plan.tube_inputs - plan.orbit_inputs[partners],
    )
    gaps = weight.offsets * np.sum(y**2, axis=1) + weight.inputs * np.sum(u**2, axis=1)
    for block, facets, entries in specification.template.parts:
        vertices = np.einsum("vnf,kf->kvn", block.triple.vertex_maps, y[:, facets])
        inputs = u[:, entries].reshape(len(u), block.triple.vertex_count, len(block.inputs))
        for factor, points in ((weight.state_spread, vertices), (weight.input_spread, inputs)):
            gaps += factor * np.sum((points - points.mean(axis=1, keepdims=True)) ** 2, axis=(1, 2))
    return gaps


def plan_cost(specification: Specification, schedule: Schedule, plan: Plan) -> float:
    """Return the exact objective ``O`` of a plan, for the cost terms that a file can give."""
    gaps = tube_gaps(specification, plan)
    orbit = stage_costs(specification, schedule, plan.tick, plan.orbit_offsets, plan.orbit_inputs)
    if size := specification.objective.tie_size(schedule):
        system, template = specification.system, specification.template
        centers = plan.orbit_offsets @ template.mean_vertex.T
        inputs, ticks = (
            plan.orbit_inputs @ template.mean_input.T,
            plan.tick + np.arange(plan.period),
        )
        led = np.array(list(map(system.predict, centers, inputs, ticks.tolist())))
        misses = (led - np.roll(centers, -1, axis=0)) / system.state_scale
        orbit += STIFFNESS * size * np.sum(misses**2, axis=1)
    return float(orbit.sum() + gaps[:-1].sum() + gaps[-1] / (1 - plan.gamma**2))


class Auditor:
    """Watches the steps of one run.

    Args:
        has_own_physics: Whether the plant adds its own to all that the model allows, as MuJoCo's
            servos do in their first millisecond. Only its outputs are then held to an escape.

    Attributes:
        failures: For each check that failed, its first tick and what was wrong.
        violations: How many ticks broke a constraint.
    """

    def __init__(self, specification: Specification, has_own_physics: bool = False) -> None:
        self._specification, self._feedback = specification, specification.front
        self._held = self._feedback.plant.output_matrix.any(axis=0) | (not has_own_physics)
        self._last: Step | None = None
        self._descent: tuple[tuple[int, int], float] | None = None
        self._commands: deque[Array] = deque(maxlen=MAX_PENDING + 2)  # newest first
        # With sensors, nothing is promised until the estimate has settled.
        self._begun = self._feedback.sensors is None
        self.failures: dict[str, tuple[int, str]] = {}
        self.violations = self._failed_solves = 0

    def check(self, step: Step, schedule: Schedule | None, state: Array | None = None) -> None:
        """Check one step. ``schedule`` is the one that its plan was made for.

        ``state`` is the plant's true state, if that is not the step's.
        """
        state = step.state if state is None else state
        self._check_containment(step, state)
        self._commands.appendleft(step.command)
        self._check_constraints(step, state)
        if step.answer:
            self._failed_solves = (self._failed_solves + 1) * step.solve_failed
            if self._failed_solves >= _LONG_FAILURE:
                self._fail("solves", step, f"{_LONG_FAILURE} in a row failed ({step.outcome})")
        self._begun |= step.guaranteed
        if self._begun:
            has_no_plan = step.outcome == "infeasible" or step.plan is None
            is_escaping = step.escape or (step.plan and step.revision == -1) or step.driven
            if has_no_plan and not is_escaping:
                self._fail("feasibility", step, "the tube problem has no solution")
            if not step.guaranteed:
                why = f": {step.doubt}" if step.doubt else ""
                self._fail("guarantee", step, f"the controller does not guarantee this step{why}")
            descends = not self._specification._charges_the_tube
            if step.plan and schedule and step.plan_is_new and descends:
                self._check_descent(step, step.plan, schedule)
        self._last = step if self._begun else None

    def finish(self, step: Step) -> None:
        """Check the run as a whole. ``step`` was its last."""
        if not self._begun:
            why = step.doubt or step.status
            self._fail("guarantee", step, f"no step of the run was guaranteed: {why}")

    def _check_constraints(self, step: Step, state: Array) -> None:
        plant, sensors, commands = self._feedback.plant, self._feedback.sensors, self._commands
        age = sensors.ticks_to_act(plant.sample_time) if sensors else 0
        whole = sensors.split_delay(plant.sample_time)[0] if sensors else 0
        checks = [(plant.state_set, 0, state, plant.state_names)]
        checks += [(plant.input_set, k, commands[0], plant.input_names) for k in {whole, age}]
        if plant.mixed_set is not None and len(commands) > age:
            both = np.append(state, commands[age])
            checks.append((plant.mixed_set, 0, both, plant.state_names + plant.input_names))
        if plant.input_rate is not None and len(commands) > 1:
            names = tuple(f"the change of {name}" for name in plant.input_names)
            checks.append((plant.input_rate, whole, commands[0] - commands[1], names))
        for bounded, later, point, names in checks:
            bounded = bounded.at(step.tick + later)
            excess = bounded.normals @ point - bounded.bounds - 1e-15 * np.abs(bounded.bounds)
            if excess.max(initial=0) > 0:
                self.violations += 1
                broken = bounded.describe(int(excess.argmax()), names)
                self._fail("constraint", step, f"{broken} is broken by {excess.max():.3g}")
                return

    def _check_containment(self, step: Step, state: Array) -> None:
        if self._last and self._last.escape:
            center, margins = self._last.escape.at(step.tick)
            if (outside := np.max((np.abs(state - center) - margins)[self._held])) > 1e-12:
                self._fail("containment", step, f"the state is {outside:.3g} outside its escape")
        if self._feedback.has_planned_margins or not (self._last and self._last.plan):
            return
        template, offsets = self._specification.template, self._last.plan.offsets_at(step.tick)
        # Linear feedback keeps the plant near a point; vertex feedback, its measurement in a set.
        if template.is_point:
            center = (template.mean_vertex @ offsets)[: len(state)]
            outside = np.max(np.abs(state - center) - self._feedback.state_margins_at(offsets))
        else:
            seen = np.concatenate([step.state, *self._commands])[: template.state_count]
            if len(seen) < template.state_count:
                return
            outside = np.max(template.facets @ seen - offsets)
        if outside > 1e-12:
            self._fail("containment", step, f"the state is {outside:.3g} outside the tube")

    def _check_descent(self, step: Step, plan: Plan, schedule: Schedule) -> None:
        """``O`` must fall by at least the first gap of the plan before."""
        cost = plan_cost(self._specification, schedule.corrected(step.correction), plan)
        if self._descent and self._descent[0] == (step.revision, step.lessons):
            rise = cost - self._descent[1]
            if rise > 10 * self._specification.settings.tolerance * max(abs(cost), 1e-3):
                self._fail("descent", step, f"the cost is {rise:.3g} above its Lyapunov bound")
        self._descent = (
            (step.revision, step.lessons),
            cost - tube_gaps(self._specification, plan)[0],
        )

    def _fail(self, check: str, step: Step, text: str) -> None:
        self.failures.setdefault(check, (step.tick, text))
