"""The controller's settings."""

from dataclasses import dataclass, field

from cctmpc_ros.arrays import as_choice, as_count, as_number, set_fields
from cctmpc_ros.errors import InputError
from cctmpc_ros.limits import MAX_HORIZON, MAX_LOOKAHEAD
from cctmpc_ros.model.costs import TubeWeight
from cctmpc_ros.sensing.choice import _MARGINS, FEEDBACKS
from cctmpc_ros.solvers import DEFAULT_TOLERANCE, SOLVERS


@dataclass(frozen=True)
class Settings:
    """The ``controller`` block of a scenario file; see docs/scenario.md.

    Attributes:
        lookahead: How many ticks ahead a plan starts. None means 0 offline, and chosen from the
            measured solve times in the node.
        tolerance: The relative gap to the optimal cost at which a solve stops.
    """

    horizon: int = 2
    gamma: float = 0.0
    terminal: str = "invariant"
    scheme: str = "qp"
    curvature_factor: float = 1.0
    orbit: str = "full"
    solver: str = "auto"
    tolerance: float = DEFAULT_TOLERANCE
    lookahead: int | None = None
    tube_weight: TubeWeight = field(default_factory=TubeWeight)
    feedback: str = "auto"
    transient_cost: bool = False
    learning: float = 0.0
    margins: str = "auto"
    open_loop: float = 0.0

    def __post_init__(self) -> None:
        set_fields(
            self,
            horizon=as_count(self.horizon, "horizon", 1, MAX_HORIZON),
            gamma=as_number(self.gamma, "gamma", 0),
            curvature_factor=as_number(self.curvature_factor, "curvature_factor", 1),
            tolerance=as_number(self.tolerance, "tolerance", 1e-10),
            learning=as_number(self.learning, "learning", 0),
            open_loop=as_number(self.open_loop, "open_loop", 0),
        )
        if self.open_loop > 1:
            raise InputError(f"open_loop: expected a share from 0 to 1, got {self.open_loop:g}")
        if self.learning > 1:
            raise InputError(f"learning: expected a rate from 0 to 1, got {self.learning:g}")
        for name in ("gamma", "tolerance"):
            if getattr(self, name) >= 1:
                raise InputError(f"{name}: expected a number below 1, got {getattr(self, name):g}")
        as_choice(self.terminal, "terminal", ("invariant", "paper"))
        as_choice(self.scheme, "scheme", ("qp", "exact"))
        as_choice(self.orbit, "orbit", ("full", "homothetic"))
        as_choice(self.solver, "solver", SOLVERS)
        as_choice(self.feedback, "feedback", FEEDBACKS)
        if as_choice(self.margins, "margins", _MARGINS) == "planned" and self.feedback == "vertex":
            raise InputError(
                "margins: planned margins need linear feedback, but feedback is vertex"
            )
        if not isinstance(self.transient_cost, bool):
            raise InputError(f"transient_cost: expected true or false, got {self.transient_cost!r}")
        if self.lookahead is not None:
            set_fields(self, lookahead=as_count(self.lookahead, "lookahead", 0, MAX_LOOKAHEAD))
