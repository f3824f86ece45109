"""Rest points of the mean model, and linear feedback around them."""

import numpy as np
import scipy.sparse as sp
from scipy.linalg import LinAlgError, orth, solve_discrete_are

from cctmpc_ros.arrays import Array
from cctmpc_ros.errors import NoTubeError
from cctmpc_ros.geometry._linear_program import INFEASIBLE, linear_program
from cctmpc_ros.model.system import UncertainSystem


def mean_drift(system: UncertainSystem) -> Array:
    """Return the mean of the known term plus the middle of W."""
    return system.periodic_offset.mean(axis=0) + system.disturbance.center


def rest_balance(system: UncertainSystem, scale: Array) -> Array:
    """Return ``[A - I, B]`` of the mean model, for points ``(x, u)`` in units of ``scale``."""
    (a, b), n = system.nominal, system.state_count
    return np.hstack([a - np.eye(n), b]) * scale / scale[:n, None]


def rate_rows(rows: Array, rests: Array) -> Array:
    """Tell which rows on ``(x, u)`` are rates: those that are 0 along each column of ``rests``."""
    return np.abs(rows @ rests).max(axis=1, initial=0) < 1e-9 * np.abs(rows).max(axis=1)


def central_equilibrium(system: UncertainSystem) -> tuple[Array, Array]:
    """Return the rest point ``(x, u)`` that is deepest inside the constraints.

    Every robust invariant set holds a rest point, so where there is none this raises
    `NoTubeError`, with the bounds that are in the way. Bounds that follow the clock count at
    their tightest if that leaves a rest point, or else at their mean.
    """
    constraints = system.constraints
    if constraints.by_tick is None:
        return _deepest_rest(system, constraints.bounds)
    try:
        return _deepest_rest(system, constraints.by_tick.min(axis=0))
    except NoTubeError:
        return _deepest_rest(system, constraints.by_tick.mean(axis=0))


def room_at_rest(system: UncertainSystem) -> Array:
    """Return how far each row of the constraints is from its bound at `central_equilibrium`."""
    rest = np.concatenate(central_equilibrium(system))
    return system.constraints.bounds - system.constraints.normals @ rest


def _deepest_rest(system: UncertainSystem, limits: Array) -> tuple[Array, Array]:
    n, scale = system.state_count, np.append(system.state_scale, system.input_scale)
    normals, lengths = system.constraints.normals * scale, system.constraint_scale
    bounds = limits / lengths
    size, identity = len(scale), np.eye(len(scale))
    # Variables: the point, its absolute value (a tie-break towards the origin), and the depth.
    result = linear_program(
        "looking for a rest point",
        np.concatenate([np.zeros(size), np.full(size, 1e-5), [-1]]),
        np.block(
            [
                [normals / lengths[:, None], 0 * normals, np.ones((len(bounds), 1))],
                [identity, -identity, np.zeros((size, 1))],
                [-identity, -identity, np.zeros((size, 1))],
            ]
        ),
        np.append(bounds, np.zeros(2 * size)),
        np.hstack([rest_balance(system, scale), np.zeros((n, size + 1))]),
        -mean_drift(system) / scale[:n],
        bounds=(None, None),
    )
    if result.status == INFEASIBLE:
        raise NoTubeError(
            "no tube exists: the plant has no rest point, because no input cancels the mean of "
            "the disturbance and the known periodic term"
        )
    if result.x[-1] < 0 or (result.x[-1] == 0 and system.constraints.period > 1):
        blocking = np.flatnonzero(result.ineqlin.marginals[: len(bounds)] < -1e-6)
        ways = " and ".join(
            f"{system.describe_bound(row)} (by {-result.x[-1] * lengths[row]:.3g})"
            for row in blocking
        )
        raise NoTubeError(f"no tube exists: the best rest point of the plant still breaks {ways}")
    point = result.x[:size] * scale
    return point[:n], point[n:]


def _central_orbit(system: UncertainSystem) -> tuple[Array, Array] | None:
    """Return the periodic motion that is deepest inside the constraints, or None if none is.

    Row ``k`` of its states and of its inputs is for each tick that is ``k`` modulo the period.
    """
    (a, b), n, ticks = system.nominal, system.state_count, np.arange(system.period)
    scale, lengths = np.append(system.state_scale, system.input_scale), system.constraint_scale
    each, following = (
        sp.identity(len(ticks)),
        sp.identity(len(ticks), format="csr")[np.roll(ticks, -1)],
    )
    motion = sp.kron(following, np.eye(n, len(scale)))
    motion -= sp.kron(each, np.hstack([a, b]) * scale / scale[:n, None])
    rows = sp.kron(each, system.constraints.normals * scale / lengths[:, None])
    # Variables: each tick's point, and the depth.
    result = linear_program(
        "looking for an orbit",
        np.append(np.zeros(rows.shape[1]), -1),
        sp.hstack([rows, np.ones((rows.shape[0], 1))]),
        (system.constraints.bounds_at(ticks) / np.tile(lengths, (len(ticks), 1))).ravel(),
        sp.hstack([motion, np.zeros((motion.shape[0], 1))]),
        ((system.offset(ticks) + system.disturbance.center) / scale[:n]).ravel(),
        bounds=[(None, None)] * rows.shape[1] + [(0, 1)],
    )
    if result.status == INFEASIBLE:
        return None
    points = result.x[:-1].reshape(len(ticks), -1) * scale
    return points[:, :n], points[:, n:]


def lqr(a: Array, b: Array, state_weights: Array, input_weights: Array) -> tuple[Array, Array]:
    """Return ``(K, P)`` of the regulator ``u = K x`` for these diagonal weights.

    A slight discount lets it exist where a mode on the unit circle cannot be moved. For a plant
    that cannot be stabilised the gain is zero.
    """
    a, effort = a * (1 - 1e-6), np.diag(input_weights)
    try:
        value = solve_discrete_are(a, b, np.diag(state_weights), effort)
    except (LinAlgError, ValueError):
        return np.zeros(b.T.shape), np.diag(state_weights)
    return -np.linalg.solve(effort + b.T @ value @ b, b.T @ value @ a), value


def steps_to_steer(system: UncertainSystem) -> int:
    """Return the fewest ticks in which the mean model's inputs reach all that they ever can."""
    (a, b), x = system.nominal, system.state_scale
    a, reached = a * x / x[:, None], orth(b * system.input_scale / x[:, None])
    for steps in range(1, len(a)):
        wider = orth(np.hstack([reached, a @ reached]), 1e-9)
        if wider.shape == reached.shape:
            return steps
        reached = wider
    return len(a)


def _steering(system: UncertainSystem, ticks: int) -> tuple[Array, Array]:
    """Return what the inputs of so many ticks, and the first state, add to the last, in scales."""
    (a, b), x = system.nominal, system.state_scale
    a, columns = a * x / x[:, None], [b * system.input_scale / x[:, None]]
    with np.errstate(over="ignore", invalid="ignore"):
        while len(columns) < ticks:
            columns.append(a @ columns[-1])
        return np.hstack(columns), np.linalg.matrix_power(a, ticks)


def _steering_effort(system: UncertainSystem, ticks: int) -> float:
    """Return the largest input, in its scale, that cancels a state of its scale in ``ticks``."""
    reach, drift = _steering(system, ticks)
    if not (np.isfinite(reach).all() and np.isfinite(drift).all()):
        return np.inf
    return float(np.abs(np.linalg.pinv(reach, 1e-9) @ drift).max())


def one_sided_reach(system: UncertainSystem, ticks: int) -> float:
    """Return how far a stable plant can leave a rest point at which an input is saturated.

    The input can then move only one way. This is the largest ``s``, for the worst input, such that
    inputs ``0 <= u(k) <= 1`` take the mean model from the origin to its rest for ``u = s`` within
    ``ticks``. Lags in a row need inputs of both signs to come to rest early, so ``s`` is 0 for
    few ticks, and a plan that must end at rest cannot leave at all.
    """
    (a, _), x, inputs = system.nominal, system.state_scale, system.input_count
    reach = _steering(system, ticks)[0]
    rests = np.linalg.solve(np.eye(len(a)) - a * x / x[:, None], reach[:, :inputs])
    # Variables: the input at each tick, and s. All zeros is a solution.
    return min(
        linear_program(
            "choosing the horizon",
            np.append(np.zeros(ticks), -1),
            A_eq=np.column_stack([reach[:, index::inputs], -rest]),
            b_eq=np.zeros(len(a)),
            bounds=(0, 1),
        ).x[-1]
        for index, rest in enumerate(rests.T)
    )


def weakest_steering(system: UncertainSystem, ticks: int) -> float:
    """Return how far ``ticks`` of inputs move the hardest direction that they move, in scales."""
    reach = _steering(system, ticks)[0]
    values = np.linalg.svd(reach, compute_uv=False) if np.isfinite(reach).all() else np.zeros(1)
    return float(values[values > 1e-9 * values[0]].min(initial=np.inf))
