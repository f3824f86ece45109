"""Why something is infeasible: which bound or disturbance is in the way, and by how much."""

import numpy as np
import scipy.sparse as sp

from cctmpc_ros.arrays import Array
from cctmpc_ros.design.equilibrium import room_at_rest
from cctmpc_ros.design.invariant import invariance_rows
from cctmpc_ros.errors import NoTubeError, SolverError
from cctmpc_ros.geometry._linear_program import SOLVED, linear_program
from cctmpc_ros.model.system import UncertainSystem
from cctmpc_ros.problem.stage_set import StageSet

_SPARE = 0.1  # advice goes this much past the edge, where a tube would have no room
_NO_ROOM = 1e-9  # of a bound's scale: a rest point this near is on the bound
_OPTIONS = {"time_limit": 5.0}


def check_stabilizable(system: UncertainSystem) -> None:
    """Raise `NoTubeError` if some model has a mode that no input moves and that does not decay."""
    x, u, n = system.state_scale, system.input_scale, system.state_count
    _check_no_constant_state(system)
    for index, (a, b) in enumerate(zip(system.state_matrices, system.input_matrices, strict=True)):
        a, b = a * x / x[:, None], b * u / x[:, None]
        for pole in np.linalg.eigvals(a):
            left, values, _ = np.linalg.svd(np.hstack([a - pole * np.eye(n), b]))
            if abs(pole) >= 1 - 1e-12 and values[-1] < 1e-11:
                name = system.state_names[np.abs(left[:, -1]).argmax()]
                raise NoTubeError(
                    f"no tube exists: under vertices[{index}], no input reaches the mode of size "
                    f"{abs(pole):.3g} (mostly {name}), and it does not decay by itself"
                )


def _check_no_constant_state(system: UncertainSystem) -> None:
    stays = np.abs(system.state_matrices - np.eye(system.state_count)).max(axis=(0, 2)) < 1e-14
    for state in np.flatnonzero(stays & ~system.input_matrices.any(axis=(0, 2))):
        a = (system.continuous[0] if system.continuous else system.state_matrices).mean(axis=0)
        column = ", ".join(f"{entry:g}" for entry in np.delete(a[:, state], state))
        lower, upper = (end[state] for end in system.state_set.extent)
        raise NoTubeError(
            f"no tube exists: no input reaches {system.state_names[state]}, which is a constant. "
            "Write it as a disturbance: take its row and column out of the model, and add "
            f"disturbance: {{matrix: [{column}], lower: {lower:g}, upper: {upper:g}}}, "
            "with finite bounds as tight as you know them"
        )


def bound_at_rest(system: UncertainSystem) -> str:
    """Name a bound on which the deepest rest point lies, or return "" if there is none."""
    try:
        room = room_at_rest(system) / system.constraint_scale
    except NoTubeError:
        return ""
    return system.describe_bound(int(room.argmin())) if room.min() < _NO_ROOM else ""


def explain_no_tube(stage: StageSet) -> str:
    """Return what would have to give for the template to have an RCI set."""
    try:
        return _remedies(stage)
    except SolverError as error:
        return f"the cause is not known, since {error}"


def _remedies(stage: StageSet) -> str:
    rows, bounds = invariance_rows(stage)
    successor, center = stage.matrices[1], stage.template.facets @ stage.system.disturbance.center
    push = successor @ ((stage.disturbance_support - center) / stage.offset_scale)
    remedies = []
    if relaxation := bounds_in_the_way(stage, rows, bounds, bound_columns(stage), _SPARE):
        remedies.append(f"the bounds would have to give: {relaxation}")
    free = [(None, None)] * rows.shape[1]
    result = linear_program(
        "looking for a disturbance that would do",
        np.append(np.zeros(len(free)), -1),
        sp.hstack([rows, sp.csc_matrix(push[:, None])]),
        bounds + push,
        bounds=[*free, (0, 1)],
        options=_OPTIONS,
    )
    if result.status == SOLVED and 1e-6 < result.x[-1] < 1:
        percent = 100 * result.x[-1] / (1 + _SPARE)
        remedies.append(f"the disturbance would have to shrink to {percent:.2g} % of its size")
    return "; or ".join(remedies) or (
        "no set stays bounded under all the models and the disturbance, however wide the bounds; "
        "the models may differ too much"
    )


def bound_columns(stage: StageSet) -> sp.csr_matrix:
    """Return how the scaled rows of S loosen with each row of the system's constraints."""
    return stage.bound_columns


def bounds_in_the_way(
    stage: StageSet, rows: sp.spmatrix, bounds: Array, columns: sp.spmatrix, spare: float = 0.0
) -> str:
    """Name the least loosening ``t >= 0`` with ``rows @ x <= bounds + columns @ t``, if any."""
    units = columns.max(axis=0).toarray().ravel()
    result = linear_program(
        "looking for the bounds that are in the way",
        np.append(np.zeros(rows.shape[1]), np.ones(len(units))),
        sp.hstack([rows, -columns @ sp.diags(1 / units)]),
        bounds,
        bounds=[(None, None)] * rows.shape[1] + [(0, None)] * len(units),
        options=_OPTIONS,
    )
    if result.status != SOLVED:
        return ""
    shares = result.x[rows.shape[1] :]
    amounts: dict[str, float] = {}  # a delay makes several rows of one bound
    for row in np.flatnonzero(shares > 1e-9):
        bound = stage.system.describe_bound(row)
        amounts[bound] = max(amounts.get(bound, 0), (1 + spare) * shares[row] / units[row])
    return " and ".join(f"{bound} by {amount:.3g}" for bound, amount in amounts.items())
