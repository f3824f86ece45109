"""Predictions over many steps, which a filter's gain cannot flatter, beside two plain ones."""

from dataclasses import dataclass, replace

import numpy as np
from numba import njit
from scipy.optimize import least_squares

from cctmpc_ros.arrays import Array
from cctmpc_ros.identification._grid import Grid
from cctmpc_ros.identification.fit import Fit
from cctmpc_ros.identification.log_model import LogModel
from cctmpc_ros.identification.samples import Samples

_ARX_ORDER = 3
_SLOWEST = 3  # a mode that lasts more than so many of the log's lengths does not decay
BETTER = 0.8  # an error below this share of another is a real gain
_MOST_EVALUATIONS = 60


@dataclass(frozen=True, eq=False)
class Foresight:
    """Each measurement's RMS error in predictions from the inputs alone.

    Attributes:
        steps: For how many samples each prediction runs; 0 for a free run.
        constant: That of the best of the log's mean and the value at the prediction's start.
        arx: That of a plain ARX model of order 3.
        predicted: The model's prediction at each node.
        problem: Why the model is of no use, or "".
    """

    steps: int
    model: Array
    constant: Array
    arx: Array
    predicted: Array
    problem: str = ""


@njit(nogil=True, cache=True)
def _run(flows: Array, lengths: Array, forced: Array, states: Array, fresh: Array) -> Array:
    """Return the states that follow, with no correction, from ``states`` at each ``fresh`` node."""
    found, n = states.copy(), states.shape[1]
    for k in range(1, len(found)):
        if not fresh[k]:
            for i in range(n):
                total = forced[k, i]
                for j in range(n):
                    total += flows[lengths[k], i, j] * found[k - 1, j]
                found[k, i] = min(max(total, -1e100), 1e100)
    return found


def is_stable(model: LogModel, seconds: float) -> bool:
    """Tell whether every mode decays, within a few times so many seconds."""
    poles = np.linalg.eigvals(model.a)
    rates = poles.real if model.continuous else np.log(np.abs(poles) + 1e-300) / model.tick
    return bool(rates.max() < -1 / (_SLOWEST * seconds))


def _fresh(samples: Samples, steps: int, finding: int) -> Array:
    """Tell at which nodes a prediction starts. The first few go to find the state."""
    ages = samples.ages - finding
    return (ages <= 0) | (ages % steps == 0)


def errors(fit: Fit, samples: Samples, steps: int, at: Array | None = None) -> Array:
    """Return each measurement less its prediction, or NaN. With no ``steps``, for a free run.

    A free run starts from the state that fits best or, given the nodes ``at`` which it is judged,
    from the estimate before those.
    """
    predictor, system = fit.predictor, fit.system
    model, finding = predictor.model, 3 * -(-system.state_count // samples.values.shape[1])
    with np.errstate(all="ignore"):
        if not steps and at is None:  # a filter that expects no push does just that
            found = replace(predictor, push_spread=0 * predictor.push_spread).run(samples, system)
            return found.innovations / np.sqrt(found.variances) * predictor.noise_spread
        fresh = _fresh(samples, steps or len(samples), finding)
        fresh = fresh if at is None else fresh | ~at
        states = predictor.run(samples, system).states
        states = _run(model.flows[0], model.lengths(samples), model.forced(samples), states, fresh)
    return np.where(fresh[:, None], np.nan, samples.values - states @ model.c.T)


def rms(values: Array) -> Array:
    """Return that of each column, without what is NaN."""
    counts = np.maximum((~np.isnan(values)).sum(axis=0), 1)
    return np.sqrt(np.nansum(np.clip(values, -1e100, 1e100) ** 2, axis=0) / counts)


def finished(fit: Fit, samples: Samples, steps: int) -> Fit:
    """Return the fit whose parameters give the least error over many steps."""
    moving = fit.free & (np.arange(len(fit.point)) < fit._ends[1])
    first, (lowest, highest) = errors(fit, samples, steps), fit._limits()
    if not moving.any() or not (seen := np.isfinite(first)).any():
        return fit
    sizes = np.maximum(rms(first), 1e-300)

    def at(values: Array) -> Fit:
        point = fit.point.copy()
        point[moving] = values
        return replace(fit, point=point)

    def residuals(values: Array) -> Array:
        found = np.nan_to_num(errors(at(values), samples, steps) / sizes, nan=1e6).clip(-1e6, 1e6)
        return np.append(found[seen], 0.05 * (values - fit.point[moving]))

    bounds = lowest[moving] - 1e-12, highest[moving] + 1e-12
    best = least_squares(
        residuals,
        fit.point[moving],
        bounds=bounds,
        loss="soft_l1",
        f_scale=2,
        x_scale="jac",
        ftol=1e-5,
        max_nfev=_MOST_EVALUATIONS,
    )
    return at(best.x)


def foresight(fit: Fit, samples: Samples, held: Array, horizon: int) -> Foresight:
    """Judge a fit on the nodes that are ``held`` back or, if none is, on all."""
    at = held if held.any() else ~held
    free = is_stable(fit.predictor.model, len(samples) * samples.tick)
    found = [_judged(fit, samples, held, at, steps) for steps in [0] * free + [horizon]]
    if free and _passes(fit, samples, held, found[0]):
        return found[0]
    # A plant's own motion is easy to carry on, so the inputs must be seen to matter too.
    still = replace(
        samples,
        inputs=tuple(replace(s, values=0 * s.values + s.values.mean()) for s in samples.inputs),
    )
    everywhere, blind = (rms(errors(fit, each, horizon)) for each in (samples, still))
    if _ratio(everywhere, blind) < BETTER and _passes(fit, samples, held, found[-1]):
        return found[-1]
    return replace(found[0], problem=_cause(samples, found[0]))


def _ratio(error: Array, other: Array) -> float:
    return float(np.sqrt(np.mean((error / np.maximum(other, 1e-300)).clip(max=1e9) ** 2)))


def _passes(fit: Fit, samples: Samples, held: Array, found: Foresight) -> bool:
    """Where the held-back part is quiet, a constant is hard to beat, so the rest counts too."""
    whole = _constant(samples, ~held, np.isfinite(errors(fit, samples, found.steps)), found.steps)
    return _ratio(found.model, np.maximum(found.constant, whole / 2)) < BETTER


def _judged(fit: Fit, samples: Samples, held: Array, at: Array, steps: int) -> Foresight:
    misses = errors(fit, samples, steps, at)
    return Foresight(
        steps,
        rms(misses),
        _constant(samples, ~held, np.isfinite(misses), steps),
        _arx(samples, held, at, steps),
        samples.values - misses,
    )


def _constant(samples: Samples, fitted: Array, counted: Array, steps: int) -> Array:
    found = []
    for values, used in zip(samples.values.T, counted.T, strict=True):
        seen = np.isfinite(values)
        last = values[np.maximum.accumulate(np.arange(len(values)) * (seen & ~used))]
        guesses = [np.mean(values[seen & fitted]) if (seen & fitted).any() else 0, last][
            : 1 + bool(steps)
        ]
        found.append(
            min(rms(values[used] - np.broadcast_to(g, len(values))[used]) for g in guesses)
        )
    return np.array(found)


def _arx(samples: Samples, held: Array, at: Array, steps: int) -> Array:
    grid, order = Grid.of(samples), _ARX_ORDER
    (past, rows), m = grid.past(order), grid.outputs.shape[1]
    is_held, judged = (np.interp(grid.times, samples.times, each) > 0.5 for each in (held, at))
    if np.sum(used := rows & ~is_held) <= past.shape[1]:
        return np.full(m, np.nan)
    weights = np.linalg.lstsq(past[used], grid.outputs[used], rcond=None)[0].T
    flow = np.vstack([weights[:, : m * order], np.eye(m * (order - 1), m * order)])
    forced = np.pad(
        past[:, m * order :] @ weights[:, m * order :].T, ((0, 0), (0, m * (order - 1)))
    )
    states = np.hstack([grid.outputs, past[:, : m * (order - 1)]])
    fresh = ~rows | ~judged | (np.arange(len(rows)) % (steps or len(rows)) == 0)
    found = _run(flow[None], np.zeros(len(rows), dtype=np.int64), forced, states, fresh)
    return rms((grid.outputs - found[:, :m])[~fresh])


def _cause(samples: Samples, found: Foresight) -> str:
    if all(np.ptp(series.values) == 0 for series in samples.inputs):
        return "no input changes in this log; record one in which they do"
    if _ratio(np.nan_to_num(found.arx, nan=np.inf), found.constant) < BETTER:
        return (
            "a plain ARX model does predict, so this model's form is likely wrong: it may lack a "
            "state or a delay, or a number that was not fitted may be off; try --order auto"
        )
    return (
        "a plain ARX model does no better, so the inputs do not explain the measurements: check "
        "the columns and their times, name what else acts with --known, excite the plant more, or "
        "keep to a range in which it is linear"
    )
