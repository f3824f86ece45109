"""What one tick returns."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum
from functools import cached_property

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.control.planner import Answer
from cctmpc_ros.guard.escapes import Escape
from cctmpc_ros.model._conditions import UNCHANGED, Conditions
from cctmpc_ros.model.system import UncertainSystem
from cctmpc_ros.problem.plan import Plan

_LONG_FAILURE = 10  # solves in a row; after so many failures, the reference is not being followed


def _has_failed(outcome: str, status: str) -> bool:
    """Tell whether a solve failed. Infeasible is an answer, unless a plan holds the state."""
    if outcome == "infeasible":
        return status == Status.FALLBACK
    return outcome not in ("", "solved", "inaccurate")


class Status(str, Enum):
    """Where a command came from. The guarantee can hold under the first three only."""

    OPTIMAL = "optimal"  # a plan made for this tick
    FOLLOWING = "following"  # an earlier plan, while the next is not yet due
    FALLBACK = "fallback"  # an earlier plan, because a solve failed or was late
    OUTSIDE_TUBE = "outside_tube"  # the plan plus feedback; a new plan is on its way
    RECOVERY = "recovery"  # no plan for this state, and feedback will not do; steering back
    PREDICTED = "predicted"  # no state came, so the model's prediction stood in
    STOPPING = "stopping"
    STOPPED = "stopped"
    SETTLING = "settling"  # a plan, while the estimate is not yet known to be within its bound

    def __str__(self) -> str:
        return self.value


@dataclass(frozen=True, eq=False)
class Step:
    """One tick.

    Attributes:
        state: The state that the command was made for: measured, estimated or predicted.
        guaranteed: Whether no constraint can break from here on while the plant is in its model.
        cost: The optimal value of the last problem solved, with its constant terms; infinite if
            no plan is in use.
        plan: The plan in use, if any. Read it with `Plan.offsets_at`.
        revision: Which of the controller's schedules that plan was made for; -1 if there is no
            plan, or it is the escape of another driver's command.
        answer: The planner's answer, if one came at this tick, whether it was used or not.
        late: Whether a plan was due at this tick and had not come.
        reference: The reference sample at this tick.
        unexplained: Whether the plant got here by a step that its model forbids.
        doubt: Which assumption does not hold, or is not yet known to hold again; or "".
        measurement: What was measured, or None if it was lost.
        frozen: Whether the measurement was ignored, as the repeat of a sensor that has stuck.
        correction: What learning subtracted from the plan's reference, one row for each tick of
            the period; None with no learning.
        lessons: How many times learning had changed that when the plan was made.
        pending_bounds: Why the bounds that were set last are not in force, or "" if they are.
        overridden: Whether the guard changed the driver's command: ``wanted``, if there is one.
        escape: Under the guard, what keeps every bound after this command; None if nothing does.
        wanted: The command that another driver proposed, or None.
        driven: Whether that driver was heeded. It is not during a stop or with ``open_loop``, nor
            while the planner leads the plant into new bounds, or back to the guarantee.
        _plant: The plant under the forecast and the bounds of this tick.
        _conditions: Those that were in force when the tick began, and those last asked for.
    """

    tick: int
    state: Array
    command: Array
    status: Status
    guaranteed: bool
    cost: float
    plan: Plan | None
    revision: int
    answer: Answer | None
    late: bool
    reference: Array
    unexplained: bool = False
    doubt: str = ""
    measurement: Array | None = None
    frozen: bool = False
    explain: Callable[[], str] | None = field(default=None, repr=False)
    correction: Array | None = field(default=None, repr=False)
    lessons: int = 0
    pending_bounds: str = ""
    _plant: UncertainSystem | None = field(default=None, repr=False)
    _conditions: tuple[Conditions, Conditions] = field(default=(UNCHANGED, UNCHANGED), repr=False)
    overridden: bool = False
    escape: Escape | None = field(default=None, repr=False)
    wanted: Array | None = None
    driven: bool = False

    @property
    def correction_size(self) -> Array:
        """The largest correction to each output's reference."""
        if self.correction is None:
            return np.zeros(len(self.reference))
        return np.abs(self.correction).max(axis=0)

    @cached_property
    def reason(self) -> str:
        """In recovery, the bounds that keep this state from having a plan. It takes a solve."""
        return self.explain() if self.explain else ""

    @property
    def outcome(self) -> str:
        """How the solve that ended at this tick went, or "" if none did."""
        return self.answer.outcome if self.answer else ""

    @property
    def solve_failed(self) -> bool:
        """Whether that solve gave neither a plan nor a sound reason for there being none."""
        return _has_failed(self.outcome, self.status)

    @property
    def solve_time(self) -> float:
        """How long that solve took, in seconds, or NaN."""
        return self.answer.seconds if self.answer else math.nan

    @property
    def plan_age(self) -> int:
        """How many ticks ago the plan started, or -1 if there is none."""
        return -1 if self.plan is None else self.tick - self.plan.tick

    @property
    def plan_is_new(self) -> bool:
        return self.plan_age == 0

    @property
    def sections(self) -> tuple[Array, Array] | None:
        """The offsets of the tube and of the orbit at this tick, if there is a plan."""
        if self.plan is None:
            return None
        orbit = self.plan.orbit_offsets[self.plan_age % self.plan.period]
        return self.plan.offsets_at(self.tick).copy(), orbit.copy()
