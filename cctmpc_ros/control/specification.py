"""Everything that defines a controller, and what follows from it offline."""

from dataclasses import dataclass, field
from functools import cached_property

from cctmpc_ros.arrays import Array
from cctmpc_ros.control.settings import Settings
from cctmpc_ros.design.diagnosis import explain_no_tube
from cctmpc_ros.design.equilibrium import central_equilibrium
from cctmpc_ros.design.invariant import InvariantSet, certified_rci, optimal_rci
from cctmpc_ros.errors import InputError, NoTubeError
from cctmpc_ros.geometry.template import Template
from cctmpc_ros.model.costs import ConvexCost, Cost, SmoothCost
from cctmpc_ros.model.system import UncertainSystem
from cctmpc_ros.problem.objective import Objective
from cctmpc_ros.problem.stage_set import StageSet
from cctmpc_ros.problem.tube_problem import TubeProblem
from cctmpc_ros.problem.weights import StageWeight
from cctmpc_ros.solvers import choose_solver

# A homothetic orbit cannot reshape itself, so its shape has room for every solver's back-off.
_SHAPE_MARGIN = 2e-7


@dataclass(frozen=True, eq=False)
class Specification:
    """A plant, a template, a cost and settings. It can be pickled, for a planner elsewhere."""

    system: UncertainSystem
    template: Template
    cost: Cost
    settings: Settings = field(default_factory=Settings)

    def __post_init__(self) -> None:
        for kind, scheme in ((SmoothCost, "qp"), (ConvexCost, "exact")):
            if isinstance(self.cost.custom, kind) and self.settings.scheme != scheme:
                raise InputError(
                    f"scheme: a {kind.__name__} needs {scheme}, got {self.settings.scheme}"
                )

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
        rci = optimal_rci(self.stage, origin=central_equilibrium(self.system))
        return self.template.mean_vertex @ rci.offsets, self.template.mean_input @ rci.inputs

    @cached_property
    def objective(self) -> Objective:
        return Objective(self.system, self.template, self.cost, self.rci.centered(self.template)[0])

    @cached_property
    def _orbit_shape(self) -> tuple[Array, Array] | None:
        if self.settings.orbit == "full":
            return None
        return optimal_rci(self.stage, _SHAPE_MARGIN).centered(self.template)

    @cached_property
    def _weight(self) -> StageWeight:
        return StageWeight.build(self.template, self.settings.tube_weight)

    def problem(self, period: int) -> TubeProblem:
        """Return the tube problem for a period, in ticks."""
        settings = self.settings
        return TubeProblem(
            self.stage,
            self._weight,
            settings.horizon,
            period,
            settings.gamma,
            settings.terminal,
            self._orbit_shape,
        )

    def solver_name(self, period: int) -> str:
        """Return the back end that will be used, or raise `InputError` if it cannot be."""
        needs_cvxpy = isinstance(self.cost.custom, ConvexCost)
        return choose_solver(self.settings.solver, self.problem(period), needs_cvxpy=needs_cvxpy)
