"""What a log can tell of each parameter, and what is written where it cannot."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.identification._many_steps import errors, finished, rms
from cctmpc_ros.identification.fit import Fit
from cctmpc_ros.identification.parameters import _ASPECT, _LAG, BOWL, DELAY
from cctmpc_ros.identification.samples import Samples

_VAGUE = 0.2  # a standard error above this share of a parameter's size tells nothing
_NO_WORSE = 5.0  # in log-likelihood, for each guess that is put back
_TOWARDS_THE_FIT = (0, 1 / 3, 2 / 3)


def told(
    fit: Fit, samples: Samples, steps: int | None, hold: float
) -> tuple[Fit, Array, list[bool]]:
    """Fit all of the log. Put back what it cannot tell, unless that spoils the fit of the rest.

    Args:
        steps: As for `finished`, or None for one step.
        hold: Seconds of the delay that are known.

    Returns:
        The fit, each parameter's standard error, and whether the log tells it.
    """
    fit = plain = _refit(fit, samples, steps)
    sigmas, parameters = fit.uncertainties(samples), fit.parameters.all
    for index, each in enumerate(parameters):  # what only blurs the rest, unless it shows
        if each.key in (_ASPECT, BOWL) and abs(fit.values[index] - each.start) < 3 * sigmas[index]:
            plain = plain.fixing(index, each.start)
    if plain is not fit:
        fit = _refit(plain, samples, steps)
        # A bowl that does not show may still shift time between the lag and the delay.
        is_timing = [each.key in (_LAG, DELAY) for each in parameters]
        sigmas = np.where(~fit.free[: len(sigmas)] | is_timing, sigmas, fit.uncertainties(samples))
    vague = sigmas > _VAGUE * np.maximum(np.abs(fit.values), [each.scale for each in parameters])
    cost = fit._score(samples).cost
    for trial in _nearer_the_guess(fit, sigmas, vague, hold):
        if count := int(np.sum(fit.free & ~trial.free)):
            other = _refit(trial, samples, steps)
            is_as_good = other._score(samples).cost < cost + _NO_WORSE * count
            if is_as_good and _foresees_as_well(other, fit, samples, steps):
                return other, sigmas, (~vague).tolist()
    return fit, sigmas, (~vague).tolist()


def _nearer_the_guess(fit: Fit, sigmas: Array, vague: Array, hold: float) -> Iterator[Fit]:
    """Yield fits with vague parameters held, those nearest to the scenario's own values first.

    A gentle log tells the sum of a servo's lag and the delay far better than either. Noise then
    decides their best split, which may leave no lag at all, so they keep their guessed ratio.
    """
    keys, starts = [each.key for each in fit.parameters.all], fit.parameters.starts
    pair = [keys.index(key) for key in (_LAG, DELAY) if key in keys]
    pair = pair if len(pair) == 2 and vague[pair].any() else []
    # A first guess that the log rules out is no better for being the user's.
    other, values = fit, fit.values
    for index in np.flatnonzero(vague & (np.abs(values - starts) < 3 * sigmas)).tolist():
        other = other if index in pair else other.fixing(index, starts[index])
    if not pair:
        yield other
        return
    (lag, delay), total = pair, values[pair].sum()
    wanted = min(total * starts[lag] / starts[pair].sum(), total - min(hold, values[delay]))
    for share in _TOWARDS_THE_FIT:
        value = wanted + share * (values[lag] - wanted)
        yield replace(other.fixing(delay, total - value), free=other.free).fixing(lag, value)


def _refit(fit: Fit, samples: Samples, steps: int | None) -> Fit:
    if steps is None:
        return fit.descend(samples)
    return finished(fit, samples, steps)._with_spreads_only(samples)


def _foresees_as_well(other: Fit, fit: Fit, samples: Samples, steps: int | None) -> bool:
    return steps is None or bool(
        (rms(errors(other, samples, steps)) <= 1.05 * rms(errors(fit, samples, steps))).all()
    )
