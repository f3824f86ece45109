"""Everything that defines a controller, and what follows from it offline."""

import math
from dataclasses import astuple, dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.control.settings import Settings
from cctmpc_ros.design.diagnosis import explain_no_tube
from cctmpc_ros.design.equilibrium import (
    _steering_effort,
    central_equilibrium,
    one_sided_reach,
    steps_to_steer,
    weakest_steering,
)
from cctmpc_ros.design.gains.regulators import Regulators
from cctmpc_ros.design.invariant import InvariantSet, certified_rci, optimal_rci
from cctmpc_ros.design.safe_orbits import safe_orbits
from cctmpc_ros.errors import InputError, NoTubeError
from cctmpc_ros.geometry.template import Template
from cctmpc_ros.limits import MAX_HORIZON, MAX_PERIOD, check_limit
from cctmpc_ros.model._conditions import UNCHANGED, Conditions
from cctmpc_ros.model.costs import ConvexCost, Cost, SmoothCost, TubeWeight
from cctmpc_ros.model.schedule import Schedule
from cctmpc_ros.model.system import UncertainSystem
from cctmpc_ros.problem.objective import Objective
from cctmpc_ros.problem.plan import Plan
from cctmpc_ros.problem.stage_set import StageSet
from cctmpc_ros.problem.tube_problem import TubeProblem
from cctmpc_ros.problem.weights import StageWeight
from cctmpc_ros.sensing import Feedback, LinearFeedback, Sensors, VertexFeedback, choose_feedback
from cctmpc_ros.sensing._rebound import feedback_under
from cctmpc_ros.solvers import choose_solver

# A homothetic orbit cannot reshape itself, so its shape has room for every solver's back-off.
_SHAPE_MARGIN = 2e-7
_SHORTEST_ORBIT = 2  # in horizons
_STRAINED = 3.0  # a steering effort; the shipped rigs have 1 to 2
# Inputs scarcely move a direction if `weakest_steering` is below the first. The horizon then grows
# until the steering effort is below the second.
_SCARCELY, _DIED_OUT = 3e-3, 1e-3
_DYING_OUT = 20.0  # twice the ticks divide the effort of four integrators by only 16
# A plan must leave a saturated rest point this fast, as a share of the slowest mode's own decay.
_LEAVING = 0.3
# Points keep this share of each bound's scale from it, since a plant may have to move the wrong
# way first.
_CLEARANCE, _DRIVERS_CLEARANCE = 5e-5, 2e-3
# A driver's speed is charged as the distance that it covers in this share of the time constant.
_DAMPING = 0.15
_DRIVERS_TUBE_WEIGHT = 1e-3  # of ``tube_weight``, where the way to the orbit is charged itself


@dataclass(frozen=True, eq=False)
class Specification:
    """A plant, a template, a cost and settings. It can be pickled, for a planner elsewhere.

    Attributes:
        system: The model that is planned. With no ``feedback``, that is the plant itself.
        feedback: What stands between the plant and ``system``; see `design`.
    """

    system: UncertainSystem
    template: Template
    cost: Cost
    settings: Settings = field(default_factory=Settings)
    feedback: Feedback | None = None

    @classmethod
    def design(
        cls,
        plant: UncertainSystem,
        cost: Cost,
        settings: Settings | None = None,
        sensors: Sensors | None = None,
    ) -> "Specification":
        """Choose and design the feedback for a plant and its sensors."""
        settings = settings or Settings()
        feedback = choose_feedback(plant, sensors, settings.feedback, margins=settings.margins)
        return cls.of(feedback, cost, settings)

    @classmethod
    def of(cls, feedback: Feedback, cost: Cost, settings: Settings) -> "Specification":
        """Return the specification for a feedback that has been designed."""
        direct = feedback.model is feedback.plant and feedback.sensors is None
        return cls(feedback.model, feedback.template, cost, settings, None if direct else feedback)

    def __post_init__(self) -> None:
        kind = self.feedback.kind if self.feedback else "vertex"
        if self.settings.feedback not in ("auto", kind):
            raise InputError(
                f"feedback: this specification has {kind} feedback; "
                f"for {self.settings.feedback}, build one with Specification.design"
            )
        if self.settings.margins == "planned" and kind != "linear":
            raise InputError("margins: for planned margins, build one with Specification.design")
        for custom, scheme in ((SmoothCost, "qp"), (ConvexCost, "exact")):
            if isinstance(self.cost.custom, custom) and self.settings.scheme != scheme:
                raise InputError(
                    f"scheme: a {custom.__name__} needs {scheme}, got {self.settings.scheme}"
                )

    @cached_property
    def front(self) -> Feedback:
        """The feedback, also where it changes nothing."""
        return self.feedback or VertexFeedback.design(self.system, None, self.template)

    @cached_property
    def stage(self) -> StageSet:
        return StageSet(self.system, self.template)

    @cached_property
    def rci(self) -> InvariantSet:
        """The optimal RCI set. Raises `NoTubeError` if the template admits none."""
        try:
            return certified_rci(self.stage)
        except NoTubeError:
            reason = explain_no_tube(self.stage)
            raise NoTubeError(f"no tube exists with this template: {reason}") from None

    @cached_property
    def home(self) -> tuple[Array, Array]:
        """The rest point ``(x, u)`` that recovery makes for: that of an RCI set deep inside X.

        The optimal RCI set will not do, since it touches a bound if X excludes the origin.
        """
        return self._find_home()

    def _find_home(self) -> tuple[Array, Array]:
        if self.template.is_point:
            return central_equilibrium(self.system)
        rci = optimal_rci(self.stage, origin=central_equilibrium(self.system))
        return self.template.mean_vertex @ rci.offsets, self.template.mean_input @ rci.inputs

    @cached_property
    def _safe_orbits(self) -> tuple[Plan, ...]:
        """Those in which the escapes of another driver end. Planned margins have their own."""
        return () if self.front.has_planned_margins else safe_orbits(self.stage, self.home[0])

    @cached_property
    def objective(self) -> Objective:
        shape, states = self.rci.centered(self.template)[0], self.front.plant.state_count
        rest = self.home if self.cost.custom else None
        inputs, idle = self.front.plant.input_count, self.settings.tube_weight.offsets
        terms = shape, states, rest, inputs, self._delay, idle, self._change_weights
        return Objective(self.system, self.template, self.cost, *terms)

    @property
    def _change_weights(self) -> Array | None:
        """The cost's weight on each input's squared change; None unless late commands need one."""
        guard = self.front._guard if isinstance(self.front, LinearFeedback) else None
        if not (guard and guard.change_weights.any() and self.cost.tracks):
            return None
        full_miss = np.max(self.cost.output_tracking * self.system.output_scale**2)
        return full_miss * (guard.change_weights / self.system.input_scale) ** 2

    @cached_property
    def _delay(self) -> float:
        """The ticks from a command until it acts."""
        tick = self.system.sample_time
        whole, part = self.front.sensors.split_delay(tick) if self.front.sensors else (0, 0.0)
        return whole + part / tick

    @cached_property
    def _charges_the_tube(self) -> bool:
        """Whether the cost counts on the way to the orbit too. A driver that tracks needs that."""
        follows = self.front.has_planned_margins and self.cost.tracks and not self.cost.custom
        return self.settings.transient_cost or follows

    @cached_property
    def _orbit_shape(self) -> tuple[Array, Array] | None:
        if self.settings.orbit == "full" or self.template.is_point:
            return None
        return optimal_rci(self.stage, _SHAPE_MARGIN).centered(self.template)

    @cached_property
    def _weight(self) -> StageWeight:
        weight, feedback = self.settings.tube_weight, self.front
        if self.settings.transient_cost or not self._charges_the_tube:
            return StageWeight.build(self.template, weight)
        weight = TubeWeight(*(_DRIVERS_TUBE_WEIGHT * each for each in astuple(weight)))
        # The least squared error overshoots, so the outputs' speed about the orbit is charged too.
        a, ticks = self.system.nominal[0], Regulators.of(feedback.steered).time_constant()
        speeds = self.system.output_matrix @ (a - np.eye(len(a))) @ self.template.mean_vertex
        speeds *= _DAMPING * ticks * np.sqrt(np.reshape(self.cost.output_tracking, (-1, 1)))
        built = StageWeight.build(self.template, weight)
        return replace(built, offsets=built.offsets + speeds.T @ speeds)

    def _laps(self, period: int) -> int:
        """Return how many periods the orbit spans.

        It spans all of a forecast. A driver has a long horizon, beside which a short orbit would
        only creep.
        """
        lap = math.lcm(period, self._repeat)
        if lap > period:
            check_limit(
                "ticks before the period and the forecast or bounds repeat", lap, MAX_PERIOD
            )
        shortest = _SHORTEST_ORBIT * self.horizon if self.front.has_planned_margins else 1
        return lap // period * -(-shortest // lap)

    @cached_property
    def _repeat(self) -> int:
        """The ticks after which a forecast repeats. Other known terms must divide the period."""
        return self.system.period if self.system.known_names else 1

    def _under(self, conditions: Conditions, like: Conditions = UNCHANGED) -> "Specification":
        """Return the specification for another forecast and other bounds, with no new design."""
        if not (conditions.key or like.key):
            return self
        feedback = feedback_under(self.front, conditions, like)
        changed = replace(self, system=feedback.model, feedback=feedback)
        kept = ("rci", "home", "horizon", "_weight", "_orbit_shape")
        vars(changed).update({name: getattr(self, name) for name in kept})
        vars(changed).update(
            objective=self.objective._for(feedback.model), _repeat=feedback.model.period
        )
        return changed

    def _over_the_orbit(self, schedule: Schedule) -> Schedule:
        """Return a schedule with one row for each stage of the orbit."""
        laps, signals = self._laps(schedule.period), vars(schedule).values()
        return schedule if laps == 1 else Schedule(*(np.concatenate([s] * laps) for s in signals))

    @cached_property
    def horizon(self) -> int:
        """The horizon in use. Points meet their orbit exactly, so they need room to steer.

        Lags of like speeds behind one input can hardly be steered apart, and such a plant would
        stand still. It gets up to twice as long, if that lets them die out. Where inputs scarcely
        move some direction, no solver finds its way until that has died out altogether.
        The plant must also be able to leave an orbit on which its inputs are saturated.
        """
        if not self.template.is_point:
            return self.settings.horizon
        least, model = self._horizon_to_steer(), self.front.steered
        slowest = np.abs(np.linalg.eigvals(model.nominal[0])).max()
        if slowest < 1 - 1e-6:
            for ticks in range(least, min(4 * self._least_horizon, MAX_HORIZON) + 1):
                if one_sided_reach(model, ticks) >= _LEAVING * (1 - slowest**ticks):
                    return ticks
        return least

    def _horizon_to_steer(self) -> int:
        least = self._least_horizon
        effort, longest = partial(_steering_effort, self.front.steered), min(2 * least, MAX_HORIZON)
        if self._is_scarcely_steered:
            for ticks in range(least, min(8 * least, MAX_HORIZON) + 1, max(least // 4, 1)):
                if effort(ticks) < _DIED_OUT:
                    return ticks
        if effort(least) > max(_STRAINED, _DYING_OUT * effort(longest)):
            return next((ticks for ticks in range(least, longest) if effort(ticks) < 1), longest)
        return least

    @property
    def _least_horizon(self) -> int:
        return max(self.settings.horizon, min(2 * steps_to_steer(self.system), MAX_HORIZON))

    @cached_property
    def _is_scarcely_steered(self) -> bool:
        """Whether points are planned for a plant whose inputs scarcely move some direction."""
        model = self.front.steered
        return self.template.is_point and weakest_steering(model, self._least_horizon) < _SCARCELY

    def problem(self, period: int) -> TubeProblem:
        """Return the tube problem for a period, in ticks."""
        settings = self.settings
        return TubeProblem(
            self.stage,
            self._weight,
            self.horizon,
            period * self._laps(period),
            0.0 if self.template.is_point else settings.gamma,
            settings.terminal,
            self._orbit_shape,
            self._clearance,
        )

    @property
    def _clearance(self) -> float:
        """A balance can hold sent commands on a bound, which would leave a tube no interior."""
        if self.front.has_planned_margins:
            return _DRIVERS_CLEARANCE
        stated = self.front.plant._statement
        is_pinned = stated and stated.balance.removed.any() and self._delay
        return _CLEARANCE * bool(self.template.is_point or (is_pinned and not self._orbit_shape))

    def solver_name(self, period: int, *, coupled: bool = False) -> str:
        """Return the back end that will be used, or raise `InputError` if it cannot be.

        ``coupled`` says that the cost has terms which the structured solver does not take.
        """
        needs_cvxpy = isinstance(self.cost.custom, ConvexCost)
        name = choose_solver(self.settings.solver, self.problem(period), needs_cvxpy=needs_cvxpy)
        return "piqp" if coupled and name == "structured" else name
