"""The controller's modes. `Controller._move` holds every move between them.

    Idle ──a plan──▶ Tracking ◀──a plan for this state── Recovering
      │                 └──the state is out of the plan's reach──▶ ▲
      └──no plan───────────────────────────────────────────────────┘

Any mode goes to Stopping when a stop is asked for, and Stopping goes on as Recovering once it no
longer is.
"""

from dataclasses import dataclass
from typing import NamedTuple

from cctmpc_ros.arrays import Array
from cctmpc_ros.control.planner import Answer
from cctmpc_ros.control.recovery import Course
from cctmpc_ros.control.step import Status
from cctmpc_ros.problem.plan import Plan


@dataclass(frozen=True)
class Idle:
    """There is nothing to follow yet."""


@dataclass(frozen=True)
class Tracking:
    """Following a certified plan.

    Attributes:
        overdue: Whether a later solve has failed or was late.
        is_escape: Whether the plan is no answer of the planner's, but the escape of another
            driver's command.
    """

    plan: Plan
    answer: Answer
    overdue: bool = False
    is_escape: bool = False


@dataclass(frozen=True)
class Recovering:
    """Following a course into the feasible region, with no guarantee."""

    course: Course


@dataclass(frozen=True)
class Stopping:
    """Following a course to rest, with no guarantee."""

    course: Course


Mode = Idle | Tracking | Recovering | Stopping


class Move(NamedTuple):
    """A tick's mode and input. ``holds`` says that every next state is in a certified tube."""

    mode: Mode
    input: Array
    status: Status
    holds: bool = False
