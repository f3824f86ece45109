"""The optimisation problem that is solved for each plan."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.errors import InputError
from cctmpc_ros.limits import MAX_ROWS, check_limit
from cctmpc_ros.problem.orbit_cost import OrbitCost
from cctmpc_ros.problem.plan import Plan
from cctmpc_ros.problem.stage_set import StageSet
from cctmpc_ros.problem.weights import StageWeight

# Cross-section 0 may overlap X by this many back-offs, so that a state can start on a bound.
START_OVERLAP = 300
_POINT_BACK_OFF = 20
_MIXED_CLEARANCE = 5e-5  # at most, since an input can leave a mixed bound at once


@dataclass(frozen=True, eq=False)
class TubeProblem:
    """What stays the same from tick to tick in

        minimise  M_t(z, v) + sum_(k<N) |(y_k - z_k, u_k - v_k)|_Q^2 + |(y_N - z_N, u_N - v_N)|_P^2

    subject to ``y_0 >= b``, every step of tube and orbit in S, and the terminal condition.
    ``P = Q / (1 - gamma^2)``, and the orbit is indexed modulo T.

    Attributes:
        terminal: "invariant" for the whole tail in S, "paper" for its first step only.
        orbit_shape: For a homothetic orbit, the offsets and vertex inputs that it scales.
        clearance: The share of its scale by which the orbit keeps off each bound on the state.
    """

    stage: StageSet
    weight: StageWeight
    horizon: int
    period: int
    gamma: float = 0.0
    terminal: str = "invariant"
    orbit_shape: tuple[Array, Array] | None = None
    clearance: float = 0.0

    def __post_init__(self) -> None:
        check_limit("constraint rows", self.row_count, MAX_ROWS)
        repeat = self.stage.system.period
        if self.period % repeat:
            raise InputError(
                f"period: expected a multiple of the {repeat} rows of periodic_offset "
                f"or the bounds, got {self.period} ticks"
            )

    @property
    def tail_length(self) -> int:
        """How many steps from ``y_N`` on are constrained. With ``gamma = 0`` one implies all."""
        return self.period if self.gamma > 0 and self.terminal == "invariant" else 1

    @property
    def is_recursively_feasible(self) -> bool:
        return self.gamma == 0 or self.terminal == "invariant"

    @property
    def row_count(self) -> int:
        """The number of inequalities with a full orbit."""
        steps = self.period + self.horizon + self.tail_length
        return steps * self.stage.row_count + self.stage.template.facet_count

    @property
    def variable_count(self) -> int:
        """The number of variables with a full orbit."""
        template = self.stage.template
        return (self.period + self.horizon + 1) * (
            template.facet_count + template.vertex_input_count
        )

    @property
    def following(self) -> Array:
        """The stage that each stage steps into, the orbit's first. The tail counts as the orbit."""
        following = np.arange(1, self.period + self.horizon + 2)
        following[[self.period - 1, -1]] = 0, (self.horizon + 1) % self.period
        return following

    @cached_property
    def tube_factors(self) -> Array:
        """The factor on Q for each tube stage."""
        return np.append(np.ones(self.horizon), 1 / (1 - self.gamma**2))

    @property
    def back_off_factors(self) -> tuple[float, Array]:
        """The factor on a solver's back-off for the orbit's rows, and for each step of the tube.

        The first points of a tube are fixed by its start, and may lie on a bound. So their
        back-off grows along the tube, which leaves the shifted plan strictly inside. The same
        goes for mixed rows on commands that have been sent.
        """
        steps = self.horizon + self.tail_length
        system, mixed = self.stage.system, self.stage.system.mixed_set
        is_fixed = (
            mixed is not None and not mixed.normals[:, system.state_count :].any(axis=1).all()
        )
        if not (self.stage.template.is_point or is_fixed):
            return 1.0, np.ones(steps)
        return _POINT_BACK_OFF * (steps + 1.0), _POINT_BACK_OFF * np.arange(1.0, steps + 1)

    @cached_property
    def _clearances(self) -> tuple[Array | float, Array | float]:
        """What `clearance` takes from the rows of the orbit, and of each step of the tube.

        It grows along the tube, as the back-off does, so a plant at rest on the orbit has room.
        """
        if not self.clearance:
            return 0.0, 0.0
        own, steps = self.stage.matrices[0], self.horizon + self.tail_length
        on_state = own[:, : self.stage.template.facet_count].getnnz(axis=1) > 0
        if self.clearance <= _MIXED_CLEARANCE:  # the least clearance is for rows with no input
            on_state &= own[:, self.stage.template.facet_count :].getnnz(axis=1) == 0
        orbit = min(self.clearance, _MIXED_CLEARANCE) * (on_state & ~self.stage.equalities)
        orbit[self.stage.state_rows] = self.clearance
        return orbit, np.outer(np.arange(steps) / steps, orbit)

    def _ticks(self, tick: int) -> Array:
        """Return the tick of each step of the orbit, and then of the tube."""
        return tick + np.append(np.arange(self.period), np.arange(self.horizon + self.tail_length))

    def cost(self, plan: Plan, orbit_cost: OrbitCost) -> float:
        """Return the objective at ``plan``, constant terms included."""
        partners = np.arange(self.horizon + 1) % self.period
        gaps = self.weight.values(
            plan.tube_offsets - plan.orbit_offsets[partners],
            plan.tube_inputs - plan.orbit_inputs[partners],
        )
        orbit = orbit_cost.value(plan.orbit_offsets, plan.orbit_inputs)
        if orbit_cost.tube:
            end = plan.orbit_offsets[(self.horizon + 1) % self.period]
            orbit += orbit_cost.tube.value(plan.tube_offsets, plan.tube_inputs, end)
        return orbit + float(self.tube_factors @ gaps)

    def unpack(self, tick: int, offsets: Array, inputs: Array) -> Plan:
        """Return the plan for scaled variables: the orbit's stages, then the tube's."""
        # One memory order, so that sums round alike before and after a plan is pickled.
        y = np.multiply(offsets, self.stage.offset_scale, order="C")
        u = np.multiply(inputs, self.stage.input_scale, order="C")
        split = self.period
        return Plan(tick, y[split:], u[split:], y[:split], u[:split], self.gamma)

    def pack(self, plan: Plan) -> tuple[Array, Array]:
        """Return a plan's scaled offsets and inputs; the inverse of `unpack`."""
        return (
            np.concatenate([plan.orbit_offsets, plan.tube_offsets]) / self.stage.offset_scale,
            np.concatenate([plan.orbit_inputs, plan.tube_inputs]) / self.stage.input_scale,
        )


@dataclass(frozen=True, eq=False)
class Instance:
    """What changes from one solve to the next.

    Attributes:
        initial_bound: ``b``. With None the tube is free, and the answer is the optimal orbit.
        guess: A plan at the same tick to start from, such as the shifted old one.
        guess_cost: Its cost, if that is already known.
        _bounds: Those of S at each step of the orbit and then of the tube, if not the problem's.
    """

    tick: int
    initial_bound: Array | None
    cost: OrbitCost
    guess: Plan | None = None
    guess_cost: float | None = None
    _bounds: Array | None = None
