"""The interface that every back end has."""

from dataclasses import dataclass
from enum import Enum
from typing import Protocol

from cctmpc_ros.problem.plan import Plan
from cctmpc_ros.problem.tube_problem import Instance


class Outcome(Enum):
    """How a solve ended. Even `SOLVED` is only the solver's word: certify the plan."""

    SOLVED = "solved"
    INFEASIBLE = "infeasible"
    INACCURATE = "inaccurate"
    ITERATION_LIMIT = "out of iterations"
    FAILED = "failed"


@dataclass(frozen=True, eq=False)
class Solution:
    """A solver's answer. There is a plan only if the outcome is `SOLVED` or `INACCURATE`."""

    outcome: Outcome
    plan: Plan | None
    iterations: int


class Solver(Protocol):
    """A back end, set up for one `TubeProblem`."""

    def solve(self, instance: Instance) -> Solution:
        """Solve the problem for one tick."""
        ...
