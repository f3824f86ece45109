"""Filters that turn the levels' past into margins: two equal lags in a row for each group.

A row's response to a level is bounded by the lags' two responses, with weights. What those leave
out is priced at the level's ceiling. A level of noise or of lateness has a peak hold instead: a
state that is above the level, and falls slowly.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from cctmpc_ros.arrays import Array
from cctmpc_ros.sensing._channels import Channels, Level
from cctmpc_ros.sensing._find_channels import distinct_up_to_sign
from cctmpc_ros.sensing.error_system import ErrorSystem, TooSlowError

# A weight is paid for in motion, and what is left out is paid for always. They are traded as if
# the plant moved gently for this share of the time, with levels this far up their range.
_TIME_IN_MOTION, _USUAL_EXCESS = 0.1, (0.001, 0.02)
_FIRST_LAG_SHARES = np.array([0, 0.003, 0.01, 0.03, 0.1, 0.2, 0.35, 0.6, 1])
_LAGS = 0.5 * 1.18 ** np.arange(-3, 6)  # as shares of the mean age of the outputs' response
_QUICKER = np.array([2, 4, 8])  # how many times faster a lag for jitter may be
_SPIKE_END = 0.1  # that lag covers the ages at which it has this share of its start left
_HOLD_SHARES = (0.3, 0.1, 0.01)  # how fast a peak hold falls, as a share of how fast the error does
_BOUNDS_SHARE = 0.5  # how much the bounds count in the choice of that lag, beside the outputs


@dataclass(frozen=True, eq=False)
class Filters:
    """``s+ = flow @ s + feed @ excess``, where an excess is how far a level is above its rest.

    Each entry of ``s`` stays in [0, 1]. A row strays by at most ``weights @ s + left_out`` more
    than it does with the levels at rest.
    """

    flow: Array
    feed: Array
    weights: Array
    left_out: Array

    @cached_property
    def peaks(self) -> Array:
        """The largest that each entry of the powers of ``flow`` gets."""
        lags = np.diag(self.flow)
        ages = np.maximum(np.ceil(lags / (1 - lags)), 1)
        return np.eye(len(lags)) + np.tril(self.flow, -1) * ages * lags ** (ages - 1)


def fit_filters(
    errors: ErrorSystem,
    channels: Channels,
    rest: Array,
    usual: Array,
    rows: Array,
    outputs: Array,
    bounds: Array,
) -> Filters:
    """Return the filters for ``rows`` on ``(e, z)``, where ``errors`` has the levels at ``rest``.

    ``usual`` is their excess in a gentle motion. ``outputs`` and ``bounds`` are the rows, in units
    of their room, that choose the lags.
    """
    distinct, which = distinct_up_to_sign(np.vstack([rows, outputs, bounds]))
    responses, left_out = _level_responses(errors, channels, distinct)
    ranges = channels.ceilings - rest
    excess = usual / np.maximum(ranges, 1e-300)
    _, on_outputs, on_bounds = np.split(which, [len(rows), len(rows) + len(outputs)])
    counts = np.bincount(on_outputs, minlength=len(distinct)) / max(len(outputs), 1)
    counts += _BOUNDS_SHARE * np.bincount(on_bounds, minlength=len(distinct)) / len(bounds)
    groups = np.array([level.group for level in channels.levels])
    flows, feeds, weights = [], [], []
    disturbing = np.array([level.effect.any() for level in channels.levels])
    for group in np.unique(groups[disturbing]):
        members = np.flatnonzero(disturbing & (groups == group))
        own = np.array([responses[index] * ranges[index] for index in members.tolist()])
        sharp = np.array([channels.levels[index].jitter_of is not None for index in members])
        fit = _fit_group(own, sharp & ~sharp.all(), counts, excess[members])
        flows.append(fit.flow)
        feeds.append(fit.feed @ (np.eye(len(ranges)) / np.maximum(ranges, 1e-300))[members])
        weights.append(fit.weights)
        left_out += fit.left_out
    for index in range(len(ranges) - channels.held, len(ranges)):
        decay, reach = _peak_hold(errors, channels.levels[index], ranges[index], distinct)
        flows.append(np.full((1, 1), decay))
        feeds.append(np.eye(len(ranges))[index] / max(ranges[index], 1e-300))
        weights.append(reach[:, None])
    mine = which[: len(rows)]
    return Filters(block_diag(*flows), np.vstack(feeds), np.hstack(weights)[mine], left_out[mine])


def _fit_group(responses: Array, sharp: Array, counts: Array, excess: Array) -> Filters:
    """Return the filter for levels with these responses, shape (levels, ages, rows).

    The levels feed two shared lags, each by its share of what they do to the rows that count.
    Jitter moves a drive at once, which those slow lags would cover at a high price, so the
    ``sharp`` levels feed a quick lag as well.
    """
    shares = np.maximum(responses.sum(axis=1) @ counts, 1e-12 * responses.sum() + 1e-300)
    shares /= shares.sum()
    usual = float(np.clip(_TIME_IN_MOTION * shares @ excess, *_USUAL_EXCESS))
    unit = responses / shares[:, None, None]
    smooth, counted = unit[~sharp].max(axis=0), counts > 0
    lag = _best_lag(smooth[:, counted] * counts[counted], usual)
    lags = _lag_responses(lag, len(smooth))
    flow, feed = np.array([[lag, 0], [1 - lag, lag]]), np.outer([1 - lag, 0], shares)
    weights = _weights(smooth, lags, usual)[0]
    covered = shares[:, None, None] * (lags @ weights.T)
    if sharp.any():
        spikes, options = (unit[sharp].max(axis=0) - lags @ weights.T).clip(0), []
        for quick in lag**_QUICKER:
            shape = _lag_responses(quick, len(smooth))[:, :1]
            early = shape[:, 0] >= _SPIKE_END * shape[0]
            sizes = (spikes[early] / shape[early]).max(axis=0)
            slow, costs = _weights(
                np.maximum(smooth, unit[sharp].max(axis=0) - shape * sizes), lags, usual
            )
            price = (costs + usual * shares[sharp].sum() * sizes) @ counts
            options.append((price, quick, shape * sizes, np.column_stack([slow, sizes])))
        _, quick, spike, weights = min(options, key=lambda option: option[0])
        flow, feed = block_diag(flow, quick), np.vstack([feed, (1 - quick) * shares * sharp])
        covered = shares[:, None, None] * (lags @ weights[:, :2].T + sharp[:, None, None] * spike)
    return Filters(flow, feed, weights, (responses - covered).clip(0).sum(axis=(0, 1)))


class _Fading(ErrorSystem):
    """Only one level acts. Its noise may be less than its bound when a measurement is lost."""

    @cached_property
    def loss_noise(self) -> Array:
        lossless, _, feedback = self._predictions
        return feedback @ lossless


def _peak_hold(errors: ErrorSystem, level: Level, size: float, rows: Array) -> tuple[float, Array]:
    """Return how slowly a level's bound falls, and how far each row reaches at this size.

    A bound that falls by at most ``decay`` a tick was at most ``decay**-j`` times as large ``j``
    ticks ago. That is the plain sum for an error that decays by that much less.
    """
    model, slowest = errors.unknowns, np.abs(np.linalg.eigvals(errors.matrices[0])).max()
    for share in _HOLD_SHARES:
        decay = 1 - share * (1 - slowest)
        alone = replace(
            model,
            a=model.a / decay,
            b=model.b / decay,
            noise=0 * model.noise + size * level.noise,
            pushes=0 * model.pushes,
            push_corners=None,
            model_errors=model.model_errors[:0],
            jitter=0 * model.jitter,
            _rare=tuple(
                replace(rare, noise=0 * rare.noise, by_step=rare.by_step / decay**rare.lasts)
                for rare in model._rare
            ),
            _late_steps=0 * model.steps + size * level.late,
        )
        fading = _Fading(alone, errors.feedback, errors.observer)
        with suppress(TooSlowError):
            settled = fading.reach(rows).sum(axis=0) + fading.tail(rows)
            return decay, np.maximum(settled, [fading.restart(row)[1].max() for row in rows])
    raise TooSlowError


def _level_responses(
    errors: ErrorSystem, channels: Channels, rows: Array
) -> tuple[dict[int, Array], Array]:
    """Return what a unit of each acting level adds to each row at each age, and the remainder.

    That holds whenever the nominal state was last put on the estimate, and through the larger
    error of a lost measurement. The remainder is for the ages that are not summed, and for losses
    that feed each other, with all levels at their ceilings.
    """
    on_noise, model = errors.matrices[2], errors.unknowns
    n, squares = model.plant_states, errors._squares[: errors._observer_doublings + 1]
    worst = ErrorSystem(channels.at(channels.ceilings), errors.feedback, errors.observer)
    responses = errors.responses(rows)
    on_error = errors.responses(np.eye(n, rows.shape[1]), squares)
    forgotten = np.abs(squares[-1][:n]) @ worst.box
    remainder = worst.tail(rows) + np.abs(responses[:, :, :n]).max(axis=0) @ forgotten

    def envelope(entry: Array) -> Array:
        reached = responses[:, :, :n][:, :, (on_error @ entry).any(axis=(0, 2))]
        used = np.flatnonzero((responses @ entry).any(axis=(0, 2)) | reached.any(axis=(0, 2)))
        found = np.zeros((len(responses) + len(on_error), len(used)))
        found[: len(responses)] = np.abs(responses[:, used] @ entry).sum(axis=2)
        carried = np.ascontiguousarray(responses[:, used, :n].reshape(-1, n).T)
        for age, error in enumerate(on_error @ entry):
            later = found[age : age + len(responses)]
            np.maximum(later, np.abs(error.T @ carried).sum(axis=0).reshape(later.shape), out=later)
        whole = np.zeros((len(found), len(rows)))
        whole[:, used] = found
        return whole

    levels = {k: level for k, level in enumerate(channels.levels) if level.effect.any()}
    entries = {k: errors.matrices[1] @ level.effect for k, level in levels.items()}
    found = {index: envelope(entry) for index, entry in entries.items()}
    if not model.spacing:
        return found, remainder
    on_loss = np.pad(np.abs(responses @ on_noise), ((0, len(on_error)), (0, 0), (0, 0)))
    if not model._sheds_losses:
        on_loss = np.stack([envelope(column[:, None]) for column in on_noise.T], axis=2)
    seen, losses = model.c @ model.a[:n, :n], errors._predictions[1]
    for index, entry in entries.items():
        fresh = np.abs(model.c @ levels[index].effect).sum(axis=1)
        misses = np.vstack([fresh, np.abs(seen @ on_error @ entry).sum(axis=2)])
        lost = losses.convolve(on_loss, misses)
        found[index] = lost + np.pad(found[index], ((0, len(lost) - len(found[index])), (0, 0)))
    echo = losses.far @ losses.steps.sum(axis=0) @ (worst.loss_noise - errors.loss_noise)
    return found, remainder + losses.reach(on_loss, echo + np.abs(seen) @ forgotten)


def _lag_responses(lag: float, count: int) -> Array:
    """Return the two lags' responses to a unit excess at each age. Each sums to 1."""
    ages = np.arange(count)
    first = (1 - lag) * lag**ages
    return np.column_stack([first, ages * (1 - lag) * np.roll(first, 1)])


def _weights(envelope: Array, lags: Array, usual: float) -> tuple[Array, Array]:
    """Return two weights for each column of ``envelope``, and what each pair costs.

    For a fixed ratio of the two, this linear program is solved by a weighted quantile.
    """
    best, least = np.zeros((envelope.shape[1], 2)), np.full(envelope.shape[1], np.inf)
    for share in _FIRST_LAG_SHARES:
        shape = (lags @ [share, 1 - share])[:, None]
        ratios = envelope / np.maximum(shape, 1e-100)
        order = np.argsort(-ratios, axis=0)
        stop = (np.cumsum(shape[order, 0], axis=0) >= usual).argmax(axis=0)
        columns = np.arange(len(stop))
        sizes = ratios[order[stop, columns], columns]
        costs = usual * sizes + (envelope - shape * sizes).clip(0).sum(axis=0)
        best[costs < least] = np.outer(sizes, [share, 1 - share])[costs < least]
        least = np.minimum(least, costs)
    return best, least


def _best_lag(envelope: Array, usual: float) -> float:
    total = envelope.sum(axis=1)
    mean_age = max(total @ np.arange(len(total)) / max(total.sum(), 1e-300), 0.5)
    lags = 1 - 1 / (1 + _LAGS * mean_age)
    costs = [_weights(envelope, _lag_responses(lag, len(total)), usual)[1].sum() for lag in lags]
    return float(lags[np.argmin(costs)])
