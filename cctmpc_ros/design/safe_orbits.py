"""Orbits that serve no cost, in which a tube can end whatever another driver has done."""

from contextlib import suppress

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.design.equilibrium import _central_orbit
from cctmpc_ros.errors import SolverError
from cctmpc_ros.model.costs import TubeWeight
from cctmpc_ros.problem.certificate import Certifier
from cctmpc_ros.problem.orbit_cost import OrbitCost
from cctmpc_ros.problem.plan import Plan
from cctmpc_ros.problem.stage_set import StageSet
from cctmpc_ros.problem.tube_problem import Instance, TubeProblem
from cctmpc_ros.problem.weights import StageWeight
from cctmpc_ros.solvers import make_solver
from cctmpc_ros.threads import single_threaded

CLEARANCE = 2e-4  # of a bound's scale: more than the planner's, so that it can take over inside
# Beside 1 on the way that an orbit is stretched: on its reach along each state, and on the squares
# of its scaled offsets and inputs, which keeps it finite where X is not.
_WIDTH_WEIGHT, _SIZE_WEIGHT = 0.015, 1e-3
_MOST_OUTPUTS = 3  # along which orbits are stretched


def safe_orbits(stage: StageSet, center: Array) -> tuple[Plan, ...]:
    """Return certified orbits with row 0 at tick 0, each as a plan; none if the bounds have none.

    For points, that is the one orbit which lies deepest inside the bounds. For polytopes, one is
    wide about the state ``center``. If anything follows the clock, one more is narrow, and others
    reach far along an output. S is convex, so every convex combination of them is an orbit too.
    """
    certifier, found = Certifier(stage.system, stage.template), []
    with single_threaded(), suppress(SolverError):
        if not stage.template.is_point:
            found = _wide_orbits(stage, center, CLEARANCE) or _wide_orbits(stage, center, 0.0)
        elif deepest := _central_orbit(stage.system):
            found = [(deepest[0] @ stage.template.facets.T, deepest[1])]
    plans = (Plan(0, offsets[:1], inputs[:1], offsets, inputs) for offsets, inputs in found)
    return tuple(plan for plan in plans if certifier.check_plan(plan).holds)


def _wide_orbits(stage: StageSet, center: Array, clearance: float) -> list[tuple[Array, Array]]:
    """Return the offsets and the vertex inputs of each orbit; none if the first has no solution."""
    template, period = stage.template, stage.system.period
    weight = StageWeight.build(template, TubeWeight(1e-12, 1e-12))  # the tube is of no interest
    problem = TubeProblem(stage, weight, 1, period, clearance=clearance)
    solver, found = make_solver("auto", problem), []
    sizes, efforts = _SIZE_WEIGHT / stage.offset_scale**2, _SIZE_WEIGHT / stage.input_scale**2
    middle = stage.system.input_set.center[template.input_index]
    for aim in _aims(stage):
        terms = (
            np.diag(sizes),
            -aim - sizes * (template.facets @ center),
            efforts,
            -efforts * middle,
        )
        on_z, gradient, on_v, pull = (np.repeat(term[None], period, axis=0) for term in terms)
        cost = OrbitCost(on_z, gradient, on_v, pull)
        if plan := solver.solve(Instance(0, None, cost)).plan:
            found.append((plan.orbit_offsets, plan.orbit_inputs))
        if not found:
            break
    return found


def _aims(stage: StageSet) -> Array:
    """Return rows on the offsets to be made large.

    Where nothing follows the clock, any one orbit can be reshaped into every other. Elsewhere they
    are the width, its opposite, and the reach each way along each output.
    """
    system, scale = stage.system, stage.system.state_scale
    axes, outputs = np.eye(len(scale)), system.output_matrix * scale
    width = stage.template.support_rows(np.vstack([axes, -axes]) / scale).sum(axis=0)
    if system.period == 1:
        return _WIDTH_WEIGHT * width[None]
    outputs = outputs[outputs.any(axis=1)][:_MOST_OUTPUTS]
    outputs /= np.linalg.norm(outputs, axis=1, keepdims=True)
    reaches = stage.template.support_rows(np.vstack([outputs, -outputs]) / scale)
    return np.vstack([width / len(scale), -_WIDTH_WEIGHT * width, reaches + _WIDTH_WEIGHT * width])
