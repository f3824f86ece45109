"""From a scenario and logs to a scenario whose model and bounds explain them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.ndimage import binary_dilation

from cctmpc_ros.arrays import Array, as_number
from cctmpc_ros.errors import CctmpcError, InputError
from cctmpc_ros.identification.checking import Accuracy, excess_over, explainer_of, samples_of
from cctmpc_ros.identification.fit import Fit
from cctmpc_ros.identification.log import Log
from cctmpc_ros.identification.parameters import BOWL, DELAY, GAIN, RIG, Parameters
from cctmpc_ros.identification.predictor import Prediction
from cctmpc_ros.identification.samples import Samples
from cctmpc_ros.identification.trade import Bounds, least_bounds
from cctmpc_ros.identification.writing import bound_changes, changed, rounded, with_timing
from cctmpc_ros.scenario import Scenario
from cctmpc_ros.sensing import Sensors
from cctmpc_ros.sensing.tuning import check_detectable, rough_margin
from cctmpc_ros.threads import single_threaded

HOLD_BACK, WIDEN = 0.3, 1.5
_LEAST_NODES = 30
_MOST_NODES_AT_FIRST = 2000
_VAGUE = 0.2  # a standard error above this share of a parameter's size tells nothing
_OUTLIER = 6.0  # standard deviations
_MOST_OUTLIERS = 0.1
_AROUND = 5  # nodes on each side of an outlier that go with it


@dataclass(frozen=True)
class Estimate:
    """One parameter. If the log cannot tell it, ``value`` is the scenario's own."""

    key: str
    before: float
    value: float
    error: float
    told: bool


@dataclass(frozen=True)
class Outlier:
    """A stretch that the rest of the log does not prepare for, in seconds from its log's start.

    Attributes:
        size: How many times the usual it is: in surprise, or else in the push that it needs.
    """

    source: str
    start: float
    end: float
    size: float


@dataclass(frozen=True, eq=False)
class Identification:
    """The fitted scenario, and the evidence for it.

    Attributes:
        bounds: The keys of the scenario that hold the bounds, with their values.
        covered: Whether the bounds from the fitted part explained the part that was held back.
            If not, they have been widened until they do. None if nothing was held back.
        held_back: Which of the nodes of ``samples`` were not fitted.
        left_out: Which of them were outliers.
    """

    scenario: Scenario
    estimates: list[Estimate]
    bounds: dict[str, Any]
    widened_by: float
    outliers: list[Outlier]
    covered: bool | None
    accuracy: Accuracy
    samples: Samples
    prediction: Prediction
    held_back: Array
    left_out: Array


def identify(
    scenario: Scenario,
    logs: Sequence[Log],
    keys: Sequence[str] = (),
    *,
    hold_back: float = HOLD_BACK,
    widen: float = WIDEN,
    keep_outliers: bool = False,
) -> Identification:
    """Fit the numbers under ``keys``, and find the bounds on disturbance and noise.

    Args:
        keys: As ``--set`` spells them. By default, a rig's gain, lag, delay and level.
        hold_back: The last share of each log, on which predictions and bounds are tested.
        widen: The factor on the least bounds that explain the log.
        keep_outliers: Let the bounds explain every sample.
    """
    if as_number(hold_back, "hold_back", 0) > 0.9:
        raise InputError(f"hold_back: expected a share from 0 to 0.9, got {hold_back:g}")
    as_number(widen, "widen", 1)
    parameters, whole, system = (
        Parameters(scenario, keys),
        samples_of(scenario, logs),
        scenario.system,
    )
    check_detectable(system, scenario.sensors or Sensors.of(system))
    held = whole.last_share(hold_back)
    if (count := np.sum(~held)) < (least := _LEAST_NODES + 3 * len(parameters.all)):
        raise InputError(f"the log is too short: expected {least} samples to fit, got {count}")
    with single_threaded():
        fit, samples, wild = _fit(scenario, parameters, whole, held)
        prediction = fit.predictor.run(samples, system)
        # Once the held-back part has been predicted, it may sharpen the parameters.
        fit, estimates = _told(fit.descend(samples.only(~wild)), samples.only(~wild))
        fitted = _fitted(scenario, fit, estimates, logs)
        outliers = _stretches(samples, logs, wild, prediction.surprises)
        left_out = wild & (not keep_outliers)

        def bounds_for(used: Array) -> tuple[Bounds, Array]:
            found = _bounds(fitted, fit, samples.only(used), widen, keep_outliers=keep_outliers)
            sizes = np.zeros(len(samples))
            for window, factor in found.apart:
                sizes[np.flatnonzero(used)[window]] = min(factor, 1e3)
            return found, sizes

        def stated(found: Bounds) -> dict[str, Any]:
            return bound_changes(fitted, fit.steady_push, widen * found.pushes, widen * found.noise)

        (found, apart), covered = bounds_for(~held & ~left_out), None
        if np.sum(held & ~left_out) > 1:
            rest = samples.only(held & ~left_out)
            states = fit.predictor.run(rest, system).states
            covered = not len(excess_over(changed(fitted, stated(found)), rest, states).nodes)
            found, apart = (found, apart) if covered else bounds_for(~left_out)
    return Identification(
        scenario=changed(fitted, stated(found)),
        estimates=[estimate for estimate in estimates if estimate.key != BOWL],
        bounds=stated(found),
        widened_by=widen,
        outliers=outliers + _stretches(samples, logs, apart > 0, apart),
        covered=covered,
        accuracy=Accuracy.of(samples, prediction, (held if held.any() else ~held) & ~left_out),
        samples=samples,
        prediction=prediction,
        held_back=held,
        left_out=left_out | (apart > 0),
    )


def _fit(
    scenario: Scenario, parameters: Parameters, whole: Samples, held: Array
) -> tuple[Fit, Samples, Array]:
    """Return the fit, the samples for its delay, and the nodes that are outliers."""
    system, tick = scenario.system, scenario.system.sample_time
    fit = Fit.start(parameters, system, steady=not (scenario.rig or parameters.moves_offset))
    keys, delay = [parameter.key for parameter in parameters.all], fit.predictor.model.delay
    samples = whole.for_delays(*((0, delay + tick) if DELAY in keys else (delay, delay)))
    fitted = np.flatnonzero(~held)
    # The search starts on the liveliest stretch of a long log.
    moves = np.nansum(np.abs(np.diff(whole.values[fitted], axis=0)), axis=1)
    moves = np.cumsum(np.append(0, np.minimum(moves, np.quantile(moves, 0.98))))
    size = min(_MOST_NODES_AT_FIRST, len(fitted))
    start = int(np.argmax(moves[size - 1 :] - moves[: len(moves) - size + 1]))
    fit = fit.first_descent(samples.only(np.isin(np.arange(len(held)), fitted[start:][:size])))
    fit = fit.descend(samples.only(~held))
    if DELAY in keys and system.continuous is None:
        delay = fit.values[keys.index(DELAY)]
        fit = fit.fixing(keys.index(DELAY), tick * round(delay / tick))
    delay, slack = fit.predictor.model.delay, 0.1 * tick * (system.continuous is not None)
    samples, wild = whole.for_delays(delay - slack, delay + slack), np.zeros(len(held), dtype=bool)
    for _ in range(3):
        fit = fit.descend(samples.only(~held & ~wild))
        found = np.zeros(len(held), dtype=bool)
        found[~wild] = fit.predictor.run(samples.only(~wild), system).surprises > _OUTLIER
        found = wild | binary_dilation(found, iterations=_AROUND)
        if (found == wild).all() or found.mean() > max(_MOST_OUTLIERS, 25 / len(held)):
            break
        wild = found
    return fit, samples, wild


def _told(fit: Fit, samples: Samples) -> tuple[Fit, list[Estimate]]:
    """Put back each parameter that the log cannot tell, and fit the others again."""
    errors, values, vague = fit.uncertainties(samples), fit.values, []
    for index, parameter in enumerate(fit.parameters.all):
        size = max(abs(values[index]), parameter.scale)
        vague.append(bool(errors[index] > _VAGUE * size))
        # A first guess that the log rules out is no better for being the user's.
        if vague[-1] and abs(values[index] - parameter.start) < 3 * errors[index]:
            fit = fit.fixing(index, parameter.start)
    fit = fit.descend(samples) if any(vague) else fit
    return fit, [
        Estimate(parameter.key, parameter.start, rounded(value), float(error), not is_vague)
        for parameter, value, error, is_vague in zip(
            fit.parameters.all, fit.values, errors, vague, strict=True
        )
    ]


def _fitted(
    scenario: Scenario, fit: Fit, estimates: list[Estimate], logs: Sequence[Log]
) -> Scenario:
    """Return the scenario with the fitted values."""
    changes = fit.parameters.changes(np.array([estimate.value for estimate in estimates]))
    for estimate in estimates:
        if estimate.key == GAIN and estimate.told and scenario.rig:
            spread = min(3 * estimate.error / estimate.value, 0.9)
            if spread > scenario.rig.gain_uncertainty:
                changes[f"{RIG}.gain_uncertainty"] = rounded(spread)
    return changed(scenario, with_timing(scenario, changes, logs[0].hold))


def _bounds(
    scenario: Scenario, fit: Fit, samples: Samples, widen: float, *, keep_outliers: bool
) -> Bounds:
    predictor = fit.predictor
    prediction, pushes = predictor.run(samples, scenario.system), predictor.push_spread
    if scenario.rig:  # one key bounds both axes
        pushes = np.tile(pushes.reshape(2, 2).max(axis=0), 2)

    def margin(pushes: Array, noise: Array) -> float:
        try:
            tried = changed(
                scenario, bound_changes(scenario, fit.steady_push, widen * pushes, widen * noise)
            )
            sensors = tried.sensors or Sensors.of(tried.system)
            return rough_margin(tried.system, sensors, scenario.settings.margins)
        except CctmpcError:
            return np.inf

    return least_bounds(
        explainer_of(scenario, samples, prediction.states),
        (fit.steady_push, pushes, predictor.noise_spread),
        prediction.surprises,
        margin,
        may_be_exact=scenario.sensors is None,
        keep_outliers=keep_outliers,
    )


def _stretches(samples: Samples, logs: Sequence[Log], marked: Array, sizes: Array) -> list[Outlier]:
    nodes, times = np.flatnonzero(marked), samples.elapsed
    breaks = (np.diff(nodes) > 1) | (np.diff(samples.logs[nodes]) != 0)
    return [
        Outlier(
            logs[samples.logs[run[0]]].source,
            float(times[run[0]]),
            float(times[run[-1]]),
            float(sizes[run].max()),
        )
        for run in np.split(nodes, np.flatnonzero(breaks) + 1)
        if len(run)
    ]
