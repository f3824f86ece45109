"""Where a run of the interior-point method starts: from nothing, or moved inside from a guess."""

import math
from typing import NamedTuple

from cctmpc_ros.problem.plan import Plan
from cctmpc_ros.problem.tube_problem import Instance
from cctmpc_ros.solvers.base import Outcome

Start = tuple[float, float, float]  # slack, product and to_beat of `Controls`

OUTCOMES = tuple(Outcome)
VERDICTS = Outcome.SOLVED, Outcome.INFEASIBLE
# A state at the edge of the feasible region has large duals, which are slow to grow from small.
COLD_START = 0.05, 1.0, -math.inf
COLD_ITERATIONS, WARM_ITERATIONS = 300, 70
_NEAR = 1e-4


class Last(NamedTuple):
    """The last solve: its tick, the factor taken out of its cost, and its optimal value."""

    tick: int
    size: float
    cost: float


class WarmStart(NamedTuple):
    """How far inside a guess is moved. The values come from a search over closed-loop runs.

    Attributes:
        of_cost: The share of the cost that is opened as a gap; ``of_jump`` is that of its change.
        of_duals: The share of the old duals that is kept.
        slack_by_gap: With the next two, the limits on what is added to each slack.
    """

    of_cost: float
    of_jump: float
    of_duals: float
    slack_by_gap: float
    slack_by_duals: float
    most_slack: float

    def gap(self, value: float, last: Last, size: float) -> float:
        """Return the gap to open for a guess that costs ``value``, in units of ``size``."""
        return (self.of_jump * abs(value - last.cost) + self.of_cost * abs(value)) / size + 1e-9

    def slack(self, gap: float, duals: float, period: int) -> float:
        """Return the slack that opens about this gap, beside duals of this sum."""
        by_gap = self.slack_by_gap * math.sqrt(gap / period)
        return min(by_gap, self.slack_by_duals * gap / (duals + gap), self.most_slack)


def starts_near(instance: Instance, guess: Plan) -> bool:
    """Tell whether a tube of points starts where it must. Points cannot widen to meet a start."""
    start = instance.initial_bound
    return start is None or bool(abs(start - guess.tube_offsets[0]).max() < _NEAR)
