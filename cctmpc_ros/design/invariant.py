"""The optimal robust control invariant (RCI) set of a template."""

from dataclasses import dataclass, replace

import numpy as np
import piqp
import scipy.sparse as sp

from cctmpc_ros.arrays import Array
from cctmpc_ros.design.equilibrium import central_equilibrium, mean_drift, rest_balance
from cctmpc_ros.errors import NoTubeError
from cctmpc_ros.geometry._linear_program import SOLVED, linear_program
from cctmpc_ros.geometry.template import Template
from cctmpc_ros.model.costs import TubeWeight
from cctmpc_ros.problem.certificate import Certifier
from cctmpc_ros.problem.plan import Plan
from cctmpc_ros.problem.stage_set import StageSet
from cctmpc_ros.problem.weights import StageWeight
from cctmpc_ros.solvers.general import unit_objective
from cctmpc_ros.solvers.piqp_solver import new_piqp

_ROOM_A_PUSH = 0.02  # of a state bound's scale, kept clear for each push of depth


@dataclass(frozen=True, eq=False)
class InvariantSet:
    """Offsets ``z`` and vertex inputs ``v`` with ``(z, v, z)`` in S for the mean known term."""

    offsets: Array
    inputs: Array

    def centered(self, template: Template) -> tuple[Array, Array]:
        """Return ``(z, v)`` moved so that the mean vertex and the mean input are zero."""
        return (
            self.offsets - template.facets @ template.mean_vertex @ self.offsets,
            self.inputs - (template.mean_input @ self.inputs)[template.input_index],
        )


def invariance_rows(stage: StageSet) -> tuple[sp.csc_matrix, Array]:
    """Return ``(G, h)`` such that the RCI sets are the scaled ``(z, v)`` with ``G (z, v) <= h``.

    The mean of a periodic orbit is such a set, so no orbit of any period exists without one.
    """
    own, successor, bounds = stage.matrices
    drift = stage.drift(np.arange(len(stage.system.periodic_offset))).mean(axis=0)
    cuts = np.atleast_2d(stage.cuts(np.arange(stage.system.constraints.period))).mean(axis=0)
    rows = own - successor @ sp.eye(successor.shape[1], own.shape[1])
    return sp.csc_matrix(rows), bounds - successor @ drift - cuts


def optimal_rci(
    stage: StageSet, margin: float = 1e-8, origin: tuple[Array, Array] | None = None
) -> InvariantSet:
    """Return the RCI set of least size and distance from the origin, or raise `NoTubeError`.

    The cost is the paper's, ``|mean vertex|^2 + |mean input|^2 + sum_j (10 |V_j z - mean|^2 +
    |v_j - mean|^2)``. Every scaled row keeps ``margin`` to spare. ``origin = (x, u)`` moves the
    point from which the two means are measured. For points, the set is the central rest point.
    """
    template = stage.template
    if template.is_point:
        state, command = central_equilibrium(stage.system)
        return InvariantSet(template.facets @ state, command)
    rows, bounds = invariance_rows(stage)
    spread = StageWeight.build(template, TubeWeight(1e-12, 1e-12, 10, 1)).matrix()
    means = sp.block_diag([sp.csr_matrix(template.mean_vertex), sp.csr_matrix(template.mean_input)])
    scale = np.append(stage.offset_scale, stage.input_scale)
    if template.vertex_input_count > 512:  # the two means would make the QP dense
        spread = StageWeight.build(template, TubeWeight(1e-12, 1, 10)).matrix()
        means = means.tocsr()[: template.state_count]
    hessian = sp.diags(scale) @ (spread + means.T @ means) @ sp.diags(scale)
    solver = new_piqp(feasibility=1e-10, gap=1e-12)
    target = np.concatenate(origin)[: means.shape[0]] if origin else np.zeros(means.shape[0])
    upper, gradient, _ = unit_objective(sp.csc_matrix(hessian), -scale * (means.T @ target))
    solver.setup(upper, gradient, None, None, rows, None, bounds - margin)
    status = solver.solve()
    point = np.array(solver.result.x)
    if status == piqp.PIQP_PRIMAL_INFEASIBLE or not (rows @ point <= bounds).all():
        point = _any_rci(rows, bounds, margin)
    return InvariantSet(*np.split(point * scale, [template.facet_count]))


def certified_rci(stage: StageSet) -> InvariantSet:
    """Return the optimal RCI set, checked against the original inequalities."""
    rci, system = optimal_rci(stage), stage.system
    steady = replace(system, periodic_offset=system.periodic_offset.mean(axis=0, keepdims=True))
    for name in ("state_set", "input_set", "mixed_set"):
        if (bounded := getattr(steady, name)) is not None:
            steady = replace(steady, **{name: replace(bounded, by_tick=None)})  # type: ignore[arg-type]
    y, u = rci.offsets[None], rci.inputs[None]
    verdict = Certifier(steady, stage.template).check_plan(Plan(0, y, u, y, u))
    if not verdict.holds:
        raise NoTubeError(f"the invariant set fails its certificate on {verdict.inequality}")
    return rci


def held_equilibrium(stage: StageSet) -> tuple[Array, Array] | None:
    """Return a rest point ``(x, u)`` that lies deep in some RCI set, or None if no set holds one.

    The middle of a lopsided set may be far from any rest point. Depth is counted in pushes of W,
    and the set keeps off the bounds on the state in proportion.
    """
    system, facets, (rows, bounds) = stage.system, stage.template.facets, invariance_rows(stage)
    n = system.state_count
    scale, pushes = np.append(system.state_scale, system.input_scale), system.disturbance
    depths = np.append(0 * bounds, pushes.support(facets) - facets @ pushes.center)
    depths[len(bounds) :] /= stage.offset_scale
    depths[stage.state_rows] = _ROOM_A_PUSH
    inside = np.pad(facets, ((0, 0), (0, len(scale) - n))) * scale / stage.offset_scale[:, None]
    on_both = sp.bmat([[rows, None], [-sp.eye(len(facets), rows.shape[1]), inside]])
    # Variables: the set, the point, and the depth.
    result = linear_program(
        "looking for a rest point in an invariant set",
        np.append(np.zeros(on_both.shape[1]), -1),
        sp.hstack([on_both, depths[:, None]]),
        np.append(bounds, np.zeros(len(facets))),
        np.pad(rest_balance(system, scale), ((0, 0), (rows.shape[1], 1))),
        -mean_drift(system) / scale[:n],
        bounds=[(None, None)] * on_both.shape[1] + [(0, 1 / _ROOM_A_PUSH)],
    )
    if result.status != SOLVED:
        return None
    point = result.x[rows.shape[1] : -1] * scale
    return point[:n], point[n:]


def _any_rci(rows: sp.csc_matrix, bounds: Array, margin: float) -> Array:
    """Ask HiGHS for a second opinion before saying that there is no set."""
    options = {"primal_feasibility_tolerance": 1e-10, "time_limit": 20}
    result = linear_program(
        "looking for an invariant set",
        np.zeros(rows.shape[1]),
        rows,
        bounds - margin,
        bounds=(None, None),
        options=options,
    )
    if result.status != SOLVED or not (rows @ result.x <= bounds).all():
        raise NoTubeError("no set of this template's shape is robustly invariant within the bounds")
    return result.x
