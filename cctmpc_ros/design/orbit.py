"""The optimal periodic orbit: what the closed loop tends to while the reference holds."""

from dataclasses import dataclass

import numpy as np

from cctmpc_ros.errors import SolverError, _InfeasibleError
from cctmpc_ros.model.schedule import Schedule
from cctmpc_ros.problem.objective import Objective
from cctmpc_ros.problem.orbit_cost import OrbitCost
from cctmpc_ros.problem.plan import Plan
from cctmpc_ros.problem.tube_problem import Instance, TubeProblem
from cctmpc_ros.solvers.base import Outcome, Solver

_MAJORISATIONS = 100


@dataclass(frozen=True, eq=False)
class OptimalOrbit:
    """A plan whose tube is its orbit, and its cost ``O°``."""

    plan: Plan
    cost: float


def optimal_orbit(
    problem: TubeProblem,
    solver: Solver,
    objective: Objective,
    schedule: Schedule,
    start: Plan | None = None,
) -> OptimalOrbit:
    """Solve the tube problem with no initial constraint, from the tick of ``start`` or else 0.

    A `SmoothCost` is known only through its upper bounds, so those are minimised in turn.
    """
    tick = start.tick if start else 0

    def solve(cost: OrbitCost, guess: Plan | None) -> OptimalOrbit:
        solution = solver.solve(Instance(tick, None, cost, guess))
        if solution.plan is None:
            kind = _InfeasibleError if solution.outcome is Outcome.INFEASIBLE else SolverError
            raise kind(f"the optimal orbit was not found: {solution.outcome.value}")
        plan = solution.plan
        return OptimalOrbit(plan, cost.value(plan.orbit_offsets, plan.orbit_inputs))

    best = solve(objective.exact(schedule, tick), start)
    last = np.inf
    for _ in range(_MAJORISATIONS if objective.has_smooth_term else 0):
        orbit = best.plan.orbit_offsets, best.plan.orbit_inputs
        best = solve(objective.upper_bound(schedule, tick, orbit, 1.0), best.plan)
        if last - best.cost <= 1e-8 * abs(best.cost):
            break
        last = best.cost
    return best
