"""A state-space model of a log alone: a subspace estimate, finished on its errors.

The subspace step is the predictor-based one (Chiuso, Automatica 43, 2007), which holds in closed
loop. The libraries that offer one take neither gaps nor several logs.
"""

from dataclasses import dataclass, replace

import numpy as np
from numba import njit
from scipy.optimize import least_squares

from cctmpc_ros.arrays import Array
from cctmpc_ros.design.equilibrium import lqr
from cctmpc_ros.identification._grid import Grid
from cctmpc_ros.identification._many_steps import BETTER, _run, rms

MOST_CHOSEN = 8  # the highest order that is tried unasked
_LONGEST_PAST = 20
_MOST_ROWS_TO_CHOOSE = 3000
_PRICE = 8  # rows of the log for each number that is fitted
_AS_GOOD = 1.05  # a lower order whose error is within this factor of the best is taken
_FREE_RUN_TELLS = 0.5  # of the outputs' spread: a free run that is worse says little of a model
_PULL = 0.02  # toward the start of a search, which settles the states' basis


@dataclass(frozen=True, eq=False)
class BlackBox:
    """``x+ = a x + b (u, 1) + gain (y - c x)``.

    Attributes:
        is_free: Whether it was fitted to a free run, and not to single steps.
    """

    a: Array
    b: Array
    c: Array
    gain: Array
    is_free: bool = False

    @property
    def is_stable(self) -> bool:
        return bool(np.abs(np.linalg.eigvals(self.a)).max() < 1)

    def states(self, grid: Grid, *, corrected: bool) -> Array:
        """Return each row's state from the rows before, and the start that fits each run best."""
        gain = self.gain * corrected
        forced = grid.inputs @ self.b[:, :-1].T + self.b[:, -1] + grid.outputs @ gain.T
        outputs, c = np.ascontiguousarray(grid.outputs), np.ascontiguousarray(self.c)
        return _from_best_start(self.a - gain @ c, forced, c, outputs, grid.ages)

    def errors(self, grid: Grid, *, corrected: bool) -> Array:
        return grid.outputs - self.states(grid, corrected=corrected) @ self.c.T

    def errors_ahead(self, grid: Grid, steps: int) -> Array:
        """Return those of predictions that run from the estimate for so many steps."""
        forced = np.roll(grid.inputs @ self.b[:, :-1].T + self.b[:, -1], 1, axis=0)
        lengths, states = np.zeros(len(forced), dtype=np.int64), self.states(grid, corrected=True)
        a = np.ascontiguousarray(self.a[None])
        return grid.outputs - _run(a, lengths, forced, states, grid.ages % steps == 0) @ self.c.T


@njit(nogil=True, cache=True)
def _from_best_start(flow: Array, forced: Array, c: Array, outputs: Array, ages: Array) -> Array:
    count, n = forced.shape
    states, first = np.zeros((count, n)), 0
    while first < count:
        last = first + 1
        while last < count and ages[last]:
            last += 1
        for sweep in range(2):
            for k in range(first + 1, last):
                for i in range(n):
                    total = forced[k - 1, i]
                    for j in range(n):
                        total += flow[i, j] * states[k - 1, j]
                    states[k, i] = min(max(total, -1e50), 1e50)
            if sweep:
                break
            normal, moment, seen, later = np.zeros((n, n)), np.zeros(n), c.copy(), c.copy()
            for k in range(first, last):
                size = 0.0
                for row in range(len(c)):
                    miss = outputs[k, row]
                    for i in range(n):
                        miss -= c[row, i] * states[k, i]
                    for i in range(n):
                        moment[i] += seen[row, i] * miss
                        later[row, i] = 0.0
                        for j in range(n):
                            normal[i, j] += seen[row, i] * seen[row, j]
                            later[row, i] += seen[row, j] * flow[j, i]
                        size += abs(later[row, i])
                seen, later = later, seen
                if not 1e-9 < size < 1e9:
                    break
            ridge = 1e-10 * np.trace(normal) + 1e-300
            states[first] = np.linalg.solve(normal + ridge * np.eye(n), moment)
        first = last
    return states


def most_order(grid: Grid) -> int:
    """Return the highest order for which the log has enough rows."""
    return int(np.sum(grid.ages > 2) / (6 + 3 * grid.inputs.shape[1] / grid.outputs.shape[1]))


def subspace(grid: Grid, order: int) -> BlackBox:
    """Return the estimate from the leading directions of a long ARX model's state."""
    (count, p), m = grid.inputs.shape, grid.outputs.shape[1]
    depth = max(min(_LONGEST_PAST, 2 * order + 4, count // (4 * (m + p))), -(-order // m) + 1)
    past, used = grid.past(depth)
    ridge = 1e-9 * used.sum() * np.eye(past.shape[1])
    weights = np.linalg.solve(
        past[used].T @ past[used] + ridge, past[used].T @ grid.outputs[used]
    ).T
    on_outputs, on_inputs = np.split(weights[:, :-1], [m * depth], axis=1)
    future = np.vstack(
        [
            np.hstack(
                [
                    np.pad(on_outputs[:, m * k :], ((0, 0), (0, m * k))),
                    np.pad(on_inputs[:, p * k :], ((0, 0), (0, p * k))),
                ]
            )
            for k in range(depth)
        ]
    )
    # The weighting that turns the predictor's future into the plant's own.
    feedback = sum(
        np.kron(np.eye(depth, k=-k - 1), on_outputs[:, m * k : m * (k + 1)]) for k in range(depth)
    )
    seen = past[:, :-1] @ np.linalg.solve(np.eye(m * depth) - feedback, future).T
    seen -= seen[used].mean(axis=0)
    states = seen @ np.linalg.eigh(seen[used].T @ seen[used])[1][:, ::-1][:, :order]
    states /= states[used].std(axis=0) + 1e-12
    ones = np.ones((count, 1))
    c, level = np.split(
        np.linalg.lstsq(np.hstack([states, ones])[used], grid.outputs[used], rcond=None)[0].T,
        [order],
        axis=1,
    )
    states += np.linalg.lstsq(c, level[:, 0], rcond=None)[0]
    steps = np.flatnonzero(used[:-1] & used[1:])
    causes = np.hstack([states, grid.inputs, ones, grid.outputs - states @ c.T])[steps]
    a, b, gain = np.split(
        np.linalg.lstsq(causes, states[steps + 1], rcond=None)[0].T, [order, order + p + 1], axis=1
    )
    return BlackBox(a, b, c, gain)


def _decaying(matrix: Array, most: float) -> Array:
    poles, modes = np.linalg.eig(matrix)
    if np.abs(poles).max() <= most:
        return matrix
    return (
        (modes * (poles * np.minimum(most / (np.abs(poles) + 1e-300), 1))) @ np.linalg.pinv(modes)
    ).real


def refined(
    model: BlackBox, grid: Grid, rest: tuple[Array, Array] | None, *, free: bool
) -> BlackBox:
    """Return the model with the least error in single steps or, if ``free``, in a free run.

    ``rest`` are outputs and inputs at which it must rest.
    """
    if free:
        model = replace(model, a=_decaying(model.a, 1 - 0.2 / len(grid.ages)))
    elif np.abs(np.linalg.eigvals(model.a - model.gain @ model.c)).max() >= 1:
        model = replace(model, gain=_kalman_gain(model))
    names = ("a", "b", "c") if free else ("a", "b", "c", "gain")
    start = np.concatenate([getattr(model, name).ravel() for name in names])
    ends = np.cumsum([getattr(model, name).size for name in names])[:-1]

    def at(values: Array) -> BlackBox:
        parts = zip(names, np.split(values, ends), strict=True)
        return replace(
            model, **{k: v.reshape(getattr(model, k).shape) for k, v in parts}, is_free=free
        )

    def residuals(values: Array, sizes: Array) -> Array:
        tried = at(values)
        found = [(tried.errors(grid, corrected=not free) / sizes).ravel(), _PULL * (values - start)]
        if rest is not None:
            state = np.linalg.lstsq(
                np.eye(len(tried.a)) - tried.a, tried.b @ np.append(rest[1], 1), rcond=None
            )[0]
            found.append(np.sqrt(len(grid.ages)) * (tried.c @ state - rest[0]) / sizes)
        return np.nan_to_num(np.concatenate(found), nan=1e6).clip(-1e6, 1e6)

    values = start
    for evaluations in (15, 25):  # the second round knows how large each output's errors are
        sizes = np.clip(rms(at(values).errors(grid, corrected=not free)), 1e-7, 1)
        values = least_squares(
            residuals,
            values,
            args=(sizes,),
            loss="soft_l1",
            f_scale=3,
            x_scale="jac",
            ftol=1e-4,
            max_nfev=evaluations,
        ).x
    return replace(at(values), gain=_kalman_gain(at(values))) if free else at(values)


def _kalman_gain(model: BlackBox) -> Array:
    """Return a gain that makes the estimate's error decay."""
    return -lqr(model.a.T, model.c.T, np.ones(len(model.a)), np.ones(len(model.c)))[0].T


def best_model(
    grid: Grid,
    held: Array,
    orders: range,
    horizon: int,
    rest: tuple[Array, Array] | None,
    enough: float = 0.0,
) -> tuple[BlackBox, BlackBox]:
    """Return the simplest model that predicts about as well as any: without ``held``, and with.

    The first whose free run misses by less than ``enough`` is taken.
    """
    moves = np.cumsum(
        np.abs(np.diff(grid.inputs, axis=0, prepend=grid.inputs[:1])).sum(axis=1) * ~held
    )
    size = min(_MOST_ROWS_TO_CHOOSE, len(moves))
    first, places = (
        int(np.argmax(moves[size - 1 :] - moves[: len(moves) - size + 1])),
        np.arange(len(moves)),
    )
    lively = (places >= first) & (places < first + size) & ~held
    fitted, judged = grid.rows(lively), grid.rows(lively | (held & (np.cumsum(held) <= size)))
    found: list[tuple[BlackBox, float, float]] = []
    # Errors over many steps hang together, so a log holds far fewer facts than rows.
    each_state = np.exp(_PRICE * (grid.inputs.shape[1] + grid.outputs.shape[1]) / len(fitted.ages))
    for order in orders:
        found.append(_of_order(fitted, judged, order, horizon, rest))
        if found[-1][2] < enough:
            return found[-1][0], refined(found[-1][0], grid, rest, free=True)
        if len(found) > 3 and np.argmin(_scores(found, each_state)) < len(found) - 3:
            break
    scores = _scores(found, each_state)
    best = found[int(np.argmax(scores <= _AS_GOOD * scores.min()))][0]
    return best, refined(best, grid, rest, free=best.is_free)


def _of_order(
    fitted: Grid, judged: Grid, order: int, horizon: int, rest: tuple[Array, Array] | None
) -> tuple[BlackBox, float, float]:
    """Return a model, with its errors over the horizon and in a free run."""

    def free_error(model: BlackBox) -> float:
        return (
            float(np.mean(rms(model.errors(judged, corrected=False))))
            if model.is_stable
            else np.inf
        )

    first = subspace(fitted, order)
    model = refined(first, fitted, rest, free=False)
    ahead = min(float(np.mean(rms(model.errors_ahead(judged, horizon)))), free_error(model))
    if np.abs(np.linalg.eigvals(model.a)).max() < 1 + 10 / len(fitted.ages):
        free = min(
            (refined(each, fitted, rest, free=True) for each in (model, first)), key=free_error
        )
        if free_error(free) < min(BETTER * free_error(model), _FREE_RUN_TELLS):
            ahead = min(ahead, float(np.mean(rms(free.errors_ahead(judged, horizon)))))
            return free, min(ahead, free_error(free)), free_error(free)
    return model, ahead, free_error(model)


def _scores(found: list[tuple[BlackBox, float, float]], each_state: float) -> Array:
    ahead, free = np.nan_to_num(np.transpose([each[1:] for each in found]), nan=1e9, posinf=1e9)
    scores = np.sqrt(ahead * free) if free.min() < _FREE_RUN_TELLS else ahead
    return (scores + 1e-6) * each_state ** np.arange(len(scores))
