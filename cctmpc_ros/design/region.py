"""The feasible region, and what of a reference can be reached."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from cctmpc_ros.arrays import Array
from cctmpc_ros.design._loosening import first_shortage
from cctmpc_ros.design.diagnosis import bound_columns, bounds_in_the_way
from cctmpc_ros.errors import SolverError
from cctmpc_ros.model.schedule import Schedule
from cctmpc_ros.problem.orbit_cost import OrbitCost
from cctmpc_ros.problem.plan import Plan
from cctmpc_ros.problem.tube_problem import Instance, TubeProblem
from cctmpc_ros.solvers.base import Solver

_MOST_NAMED = 3  # bounds that are in the way of one stretch


@dataclass(frozen=True)
class Shortfall:
    """Ticks ``first`` to ``last``, where an orbit misses the reference by up to ``distance``."""

    first: int
    last: int
    distance: float
    cause: str


def is_feasible(problem: TubeProblem, solver: Solver, state: Array) -> bool:
    """Tell whether a plan is found from ``state`` at tick 0. Only True is a proof."""
    system, template = problem.stage.system, problem.stage.template
    if not system.state_set.contains(state, 0):
        return False
    f, shape = template.facet_count, (problem.period, template.vertex_input_count)
    small = OrbitCost(
        np.tile(np.diag(1e-3 / problem.stage.offset_scale**2), (problem.period, 1, 1)),
        np.zeros((problem.period, f)),
        np.full(shape, 1e-3) / problem.stage.input_scale**2,
        np.zeros(shape),
        constant=1e3,  # any feasible plan will do, so let the relative gap close early
    )
    return solver.solve(Instance(0, template.facets @ state, small)).plan is not None


def feasible_share(
    problem: TubeProblem, solver: Solver, inside: Array, target: Array, halvings: int = 7
) -> float:
    """Return how much of the way from a feasible state to ``target`` is feasible too."""
    if is_feasible(problem, solver, target):
        return 1.0
    share = 0.0
    for step in 0.5 ** np.arange(1, halvings + 1):
        share += step * is_feasible(problem, solver, inside + (share + step) * (target - inside))
    return float(share)


def explain_start(problem: TubeProblem, state: Array, tick: int = 0) -> str:
    """Name the bounds that would have to give for a tube from ``state`` to come to rest."""
    stage, system = problem.stage, problem.stage.system
    describe = system._describe_at
    excess = system.state_set.normals @ state - system.state_set.bounds_at(tick)
    if (excess > 0).any():
        broken = np.flatnonzero(excess > 0)
        return "it breaks " + " and ".join(
            f"{describe(int(r), tick)} by {excess[r]:.3g}" for r in broken
        )
    start = stage.template.facets @ state
    if system.period > 1 and (short := first_shortage(problem, tick, start)):
        return (
            f"it would break {describe(short.row, short.tick)} at tick {short.tick}, "
            f"by up to {short.amount:.3g}"
        )
    own, successor, _ = stage.matrices
    count = int(np.clip(40_000 // stage.row_count, 2, 30))
    # The last cross-section stays as it is or, where the plant follows the clock, closes a lap.
    lap = system.period if system.period * stage.row_count <= 80_000 else 1
    count += lap - 1
    first = sp.eye(stage.template.facet_count, count * own.shape[1])
    following = sp.csr_matrix(np.eye(count)[np.append(np.arange(1, count), count - lap)])
    onward = successor @ sp.eye(successor.shape[1], own.shape[1])
    rows = sp.vstack([-first, sp.kron(sp.identity(count), own) - sp.kron(following, onward)])
    limits = stage.bounds(tick + np.arange(count))
    columns = sp.vstack([bound_columns(stage)] * count)
    limits = np.append(-start / stage.offset_scale, limits)
    columns = sp.vstack([sp.csr_matrix((len(start), columns.shape[1])), columns], "csr")
    if stage.template.is_point:  # an equality is also its own mirror image
        equal = np.append(np.ones(len(start), dtype=bool), np.tile(stage.equalities, count))
        rows, columns = (
            sp.vstack([rows, -rows.tocsr()[equal]]),
            sp.vstack([columns, columns[equal]]),
        )
        limits = np.append(limits, -limits[equal])
    try:
        relaxation = bounds_in_the_way(stage, rows, limits, columns)
    except SolverError as error:
        return f"the cause is not known, since {error}"
    if relaxation:
        return f"to come to rest within {count} ticks it would break {relaxation}"
    return (
        "the plant can be stopped from there, but not within the horizon; raise controller.horizon"
    )


def _listed(names: list[str]) -> str:
    more = len(names) - _MOST_NAMED
    return " and ".join([*names[:_MOST_NAMED], f"{more} more"] if more > 1 else names)


def shortfalls(problem: TubeProblem, orbit: Plan, schedule: Schedule) -> list[Shortfall]:
    """Return the stretches where the orbit's centre misses by over 1 % of the output's scale."""
    system, template = problem.stage.system, problem.stage.template
    centers = (
        orbit.orbit_offsets @ template.mean_vertex.T,
        orbit.orbit_inputs @ template.mean_input.T,
    )
    errors = system.outputs(*centers) - schedule.reference
    errors += system._output_shift(orbit.tick + np.arange(orbit.period))
    missed = (np.abs(errors) > 0.01 * system.output_scale).any(axis=1)
    # How near the orbit comes to each bound, in that bound's own scale.
    stage = problem.stage
    slack = stage.matrices[2] - (stage.matrices[0] @ np.hstack(problem.pack(orbit)).T).T
    slack = slack[: orbit.period] - stage.cuts(orbit.tick + np.arange(orbit.period))
    columns = bound_columns(stage).tocsc()
    tight = np.array([slack[:, column.indices].min(axis=1) < 1e-4 for column in columns.T.tocsr()])
    found = []
    edges = np.flatnonzero(np.diff(np.concatenate([[0], missed, [0]])))
    for first, end in edges.reshape(-1, 2):
        names = map(system.describe_bound, np.flatnonzero(tight[:, first:end].any(axis=1)))
        cause = (
            _listed(list(dict.fromkeys(names)))
            or "no bound here, but the dynamics or the other cost terms"
        )
        distance = np.linalg.norm(errors[first:end], axis=1).max()
        found.append(Shortfall(int(first), int(end) - 1, float(distance), cause))
    return found
