"""From a scenario and logs to a scenario whose model and bounds explain them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.ndimage import binary_dilation, label

from cctmpc_ros.arrays import Array, as_number
from cctmpc_ros.design.gains.tuning import check_detectable
from cctmpc_ros.errors import InputError
from cctmpc_ros.geometry.polytope import Polytope
from cctmpc_ros.identification._bounding import cheapest_bounds
from cctmpc_ros.identification._crooked import guessed_camera
from cctmpc_ros.identification._grid import Grid
from cctmpc_ros.identification._many_steps import (
    BETTER,
    Foresight,
    errors,
    finished,
    foresight,
    is_stable,
    rms,
)
from cctmpc_ros.identification._steady import (
    GOOD_ENOUGH,
    ONE_STEP,
    TOO_SHORT,
    is_short,
    rest_before_step,
)
from cctmpc_ros.identification._telling import told
from cctmpc_ros.identification._timing import least_hold, proposed
from cctmpc_ros.identification.checking import Accuracy, excess_over, explainer_of, samples_of
from cctmpc_ros.identification.fit import Fit
from cctmpc_ros.identification.log import Log
from cctmpc_ros.identification.parameters import (
    _LAG,
    BOWL,
    DELAY,
    GAIN,
    RIG,
    Parameters,
    _camera_data,
)
from cctmpc_ros.identification.predictor import Prediction
from cctmpc_ros.identification.samples import Samples
from cctmpc_ros.identification.trade import Bounds
from cctmpc_ros.identification.writing import bound_changes, changed, rounded, with_timing
from cctmpc_ros.scenario import Scenario
from cctmpc_ros.sensing import Sensors
from cctmpc_ros.threads import single_threaded

HOLD_BACK, WIDEN = 0.3, 1.5
_LEAST_NODES = 30
_MOST_NODES_AT_FIRST = 2000
_OUTLIER = 6.0  # standard deviations
_MOST_OUTLIERS = 0.1
_FAR = 2.0  # times the bounds of the rest of the log
_LEAST_HORIZON = 10
_QUICKEST_SERVO = 0.004  # seconds of lag
_QUICKEST_LOOP = 0.02  # seconds of lag and delay
_LARGE_STEP = 0.3  # of an input's range
_BRIEF = 400  # samples of a rig
_KEPT_BOUNDS = "so short a log shows little of what may happen, so it lowers none of your bounds"
_MEASURED_TILTS = (
    "the plate follows the log's inputs with no lag, so they may be measured tilts and not "
    "commands; servo_lag and delay stay as you gave them"
)
_ONLY_THE_SUM = (
    "the log tells that servo_lag and delay add up to {:.3g} s, but not which is which; they are "
    "as near to the ratio that you gave as it allows"
)
_AROUND = 5  # nodes on each side of an outlier that go with it


@dataclass(frozen=True)
class Estimate:
    """One parameter. If the log cannot tell it, ``value`` stays near the scenario's own."""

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
        foresight: The errors over many steps, on the part that was held back.
        timing: The keys under ``sensors`` that a bag's frames and commands called for.
        notes: What was assumed because the log could not tell it.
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
    foresight: Foresight | None = None
    timing: dict[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()


def identify(
    scenario: Scenario,
    logs: Sequence[Log],
    keys: Sequence[str] = (),
    *,
    hold_back: float = HOLD_BACK,
    widen: float = WIDEN,
    keep_outliers: bool = False,
    _steady: bool = True,
) -> Identification:
    """Fit the numbers under ``keys``, and find the bounds on disturbance and noise.

    Args:
        keys: As ``--set`` spells them. By default, a rig's gain, lag, delay and level.
        hold_back: The last share of each log, on which predictions and bounds are tested.
        widen: The factor on the least bounds that explain the log.
        keep_outliers: Let the bounds explain every sample.
        _steady: Whether the pushes may have a mean.
    """
    if as_number(hold_back, "hold_back", 0) > 0.9:
        raise InputError(f"hold_back: expected a share from 0 to 0.9, got {hold_back:g}")
    as_number(widen, "widen", 1)
    whole = samples_of(scenario, logs)
    if scenario.rig and (not keys or any(key.startswith(f"{RIG}.camera") for key in keys)):
        scenario = _with_camera(scenario, whole)
    parameters, system = Parameters(scenario, keys), scenario.system
    check_detectable(system, scenario.sensors or Sensors.of(system))
    least = _LEAST_NODES + 3 * len(parameters.all)
    held = whole.last_share(np.clip(1 - (least + len(logs)) / len(whole), hold_back / 2, hold_back))
    if (count := np.sum(~held)) < least:
        raise InputError(f"the log is too short: expected {least} samples to fit, got {count}")
    with single_threaded():
        fit, samples, wild = _fit(scenario, parameters, whole, held, steady=_steady)
        calm, horizon = samples.only(~wild), max(scenario.settings.horizon, _LEAST_HORIZON)
        fit, steps = _over_many_steps(fit, calm, held[~wild], horizon)
        notes = [ONE_STEP] * bool(fit._rest)
        if system.known_names and (plain := _with_no_bias(fit, calm)):
            fit, steps, notes = finished(plain, calm.only(~held[~wild]), 0), 0, [TOO_SHORT]
        prediction, ahead = (
            fit.predictor.run(samples, system),
            _foreseen(fit, samples, held, wild, horizon),
        )
        # Once the held-back part has been predicted, it may sharpen the parameters.
        fit, sigmas, are_told = told(fit, calm, steps, logs[0].hold or 0.0)
        estimates = _estimates(fit, sigmas, are_told)
        fitted, timing = logged, _ = _fitted(scenario, fit, estimates, logs)
        if tilts := logs[0].hold is None and _has_measured_tilts(fitted, scenario):
            estimates = [
                replace(e, value=e.before, told=False) if e.key in (_LAG, DELAY) else e
                for e in estimates
            ]
            fitted, timing = _fitted(scenario, fit, estimates, logs, kept=(_LAG, DELAY))
        notes += [_MEASURED_TILTS] if tilts else _on_the_split(estimates)
        outliers = _stretches(samples, logs, wild, prediction.surprises)
        left_out, is_brief = wild & (not keep_outliers), scenario.rig and len(samples) < _BRIEF

        def bounds_for(used: Array) -> tuple[Bounds, Array]:
            bounds = partial(
                cheapest_bounds,
                logged,
                fitted,
                fit,
                widen=widen,
                runs_free=steps == 0 or not _steady,
            )
            found, sizes = (
                bounds(samples.only(used), keep_outliers=keep_outliers),
                np.zeros(len(samples)),
            )
            if found.apart:
                sizes[used] = _moments_apart(logged, fit, samples.only(used), found)
                found = bounds(samples.only(used & (sizes == 0)), keep_outliers=True)
            return found, sizes

        def stated(found: Bounds) -> dict[str, Any]:
            keys = bound_changes(fitted, fit.steady_push, widen * found.pushes, widen * found.noise)
            if is_brief:
                keys = {
                    k: rounded(np.maximum(v, _stated_bound(scenario, k))) for k, v in keys.items()
                }
            return {k: v for k, v in keys.items() if not (tilts and k.endswith("plate_push"))}

        (found, apart), covered = bounds_for(~held & ~left_out), None
        if np.sum(held & ~left_out) > 1:
            rest = samples.only(held & ~left_out)
            states = fit.predictor.run(rest, system).states
            covered = not len(excess_over(changed(logged, stated(found)), rest, states).nodes)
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
        foresight=ahead,
        timing=timing,
        notes=(*notes, *[_KEPT_BOUNDS] * bool(is_brief)),
    )


def _has_measured_tilts(fitted: Scenario, guess: Scenario) -> bool:
    """Tell whether a rig's plate follows its logged inputs faster than any servo would."""
    if not (fitted.rig and guess.rig):
        return False
    lag, delay = fitted.rig.servo_lag, fitted.sensors.delay if fitted.sensors else 0.0
    is_quick = lag < _QUICKEST_SERVO or lag + delay < _QUICKEST_LOOP
    return is_quick and 0 < lag < guess.rig.servo_lag / 2


def _on_the_split(estimates: list[Estimate]) -> list[str]:
    pair = [each for each in estimates if each.key in (_LAG, DELAY)]
    if len(pair) < 2 or all(each.told for each in pair):
        return []
    return [_ONLY_THE_SUM.format(sum(each.value for each in pair))]


def _stated_bound(scenario: Scenario, key: str) -> Any:
    owner = scenario.rig if key.startswith(RIG) else scenario.sensors
    return getattr(owner, key.rpartition(".")[2], 0.0)


def _foreseen(fit: Fit, samples: Samples, held: Array, wild: Array, horizon: int) -> Foresight:
    """Judge a fit on what was held back and is not wild, with a prediction for every node."""
    found = foresight(fit, samples.only(~wild), held[~wild], horizon)
    predicted = np.full(samples.values.shape, np.nan)
    predicted[~wild] = found.predicted
    return replace(found, predicted=predicted)


def _with_camera(scenario: Scenario, samples: Samples) -> Scenario:
    """Return the scenario with the camera that the log suggests, as a start for the fit."""
    delay = scenario.sensors.delay if scenario.sensors else 0.0
    camera = guessed_camera(scenario, samples.for_delays(delay, delay))
    return changed(scenario, {f"{RIG}.camera": _camera_data(camera)}) if camera else scenario


def _over_many_steps(
    fit: Fit, samples: Samples, held: Array, horizon: int
) -> tuple[Fit, int | None]:
    """Return the fit to many steps and their number, if that predicts much better; or else this.

    Where the model's form is right, one step is the more exact, and has no bias in closed loop.
    A rig's form is known, and its log is from a closed loop.
    """
    fitted, seconds = samples.only(~held), len(samples) * samples.tick
    if not fit.parameters.all or fit.system._plate_terms:
        return fit, None
    steps = 0 if is_stable(fit.predictor.model, seconds) else horizon
    other = finished(fit, fitted, steps)
    gains = [
        np.mean(rms(errors(other, part, steps)) / np.maximum(rms(errors(fit, part, steps)), 1e-300))
        for part in (fitted, samples)
    ]
    return (other._with_spreads_only(fitted), steps) if max(gains) < BETTER else (fit, None)


def _with_no_bias(fit: Fit, samples: Samples) -> Fit | None:
    """Return the fit with no steady push, if the log cannot tell one and does not need one."""
    model, pushes = fit.predictor.model, np.zeros(len(fit.point), dtype=bool)
    pushes[fit._ends[0] : fit._ends[1]] = True
    poles = np.linalg.eigvals(model.a)
    poles = np.exp(poles * model.tick) if model.continuous else poles
    if not (fit.parameters.all and fit.free[pushes].any() and is_short(poles, len(samples))):
        return None
    plain = replace(fit, point=fit.point * ~pushes, free=fit.free & ~pushes)
    plain = finished(plain.descend(samples), samples, 0)
    misses = rms(errors(plain, samples, 0)) / np.nanstd(samples.values, axis=0)
    is_good = misses.max() < GOOD_ENOUGH and is_stable(plain.predictor.model, np.inf)
    return plain._with_spreads_only(samples) if is_good else None


def _moments_apart(scenario: Scenario, fit: Fit, samples: Samples, found: Bounds) -> Array:
    """Return, at the nodes that need far more than these bounds, how many times more; else 0."""
    states = fit.predictor.run(samples, scenario.system).states
    explainer, middle = explainer_of(scenario, samples, states), fit.steady_push
    explainer.windows = [window for window, _ in found.apart]
    explainer.windows.sort(key=lambda window: window.start)
    box = Polytope.box(middle - _FAR * found.pushes, middle + _FAR * found.pushes)
    excess = explainer.excess(box, _FAR * found.noise)
    marked = binary_dilation(np.isin(np.arange(len(samples)), excess.nodes), iterations=2)
    if marked.mean() > _MOST_OUTLIERS or _follow_the_inputs(samples, marked):
        return np.zeros(len(samples))
    return marked * np.minimum(_FAR * (1 + excess.pushes + excess.noise), 1e3)


def _fit(
    scenario: Scenario, parameters: Parameters, whole: Samples, held: Array, *, steady: bool
) -> tuple[Fit, Samples, Array]:
    """Return the fit, the samples for its delay, and the nodes that are outliers."""
    system, tick = scenario.system, scenario.system.sample_time
    steady, rest = steady and not (scenario.rig or parameters.moves_offset), None
    if (
        parameters.all
        and not scenario.rig
        and is_stable(parameters.model(parameters.starts), np.inf)
    ):
        rest = rest_before_step(Grid.of(whole), system.input_count)
    fit = replace(Fit.start(parameters, system, steady=steady and rest is None), _rest=rest)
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
        surprises, most = np.zeros(len(held)), max(_MOST_OUTLIERS, 25 / len(held))
        surprises[~wild] = _surprises(fit, samples.only(~wild), held[~wild])
        for limit in _OUTLIER * 1.5 ** np.arange(40):  # an outlier is a moment, so they are few
            found = wild | binary_dilation(surprises > limit, iterations=_AROUND)
            if found.mean() <= most:
                break
        if (found == wild).all() or found.mean() > most or _follow_the_inputs(samples, found):
            break
        wild = found
    return fit, samples, wild


def _surprises(fit: Fit, samples: Samples, held: Array) -> Array:
    """Return each node's surprise, less what a held-back one owes to a fit on too little."""
    found = fit.predictor.run(samples, fit.system).surprises
    if np.any(found[held] > _OUTLIER):
        again = fit.descend(samples).predictor.run(samples, fit.system).surprises
        found[held] = np.minimum(found, again)[held]
    return found


def _follow_the_inputs(samples: Samples, marked: Array) -> bool:
    """Tell whether marked stretches keep coming with large steps, and so are the model's fault."""
    steps = np.zeros(len(samples))
    for series in samples.inputs:
        changes = np.abs(np.diff(series.held_at(samples.times), prepend=series.values[0]))
        steps = np.maximum(steps, changes / (np.ptp(series.values) or 1))
    runs, count = label(marked)
    is_step = steps > max(_LARGE_STEP, 3 * np.median(steps))
    return count > 2 and len(np.unique(runs[is_step & marked])) > 0.7 * count


def _estimates(fit: Fit, sigmas: Array, are_told: list[bool]) -> list[Estimate]:
    return [
        Estimate(parameter.key, parameter.start, rounded(value), float(error), is_told)
        for parameter, value, error, is_told in zip(
            fit.parameters.all, fit.values, sigmas, are_told, strict=True
        )
    ]


def _fitted(
    scenario: Scenario,
    fit: Fit,
    estimates: list[Estimate],
    logs: Sequence[Log],
    kept: Sequence[str] = (),
) -> tuple[Scenario, dict[str, Any]]:
    """Return the scenario with the fitted values, and the keys that the logs' timing changed."""
    changes = fit.parameters.changes(np.array([estimate.value for estimate in estimates]))
    changes = {key: value for key, value in changes.items() if key not in kept}
    count = sum(len(log.measurements[0].times) for log in logs)
    for estimate in estimates:
        if estimate.key == GAIN and estimate.told and scenario.rig:
            spread = min(3 * estimate.error / estimate.value, 0.9)
            if spread > scenario.rig.gain_uncertainty and count >= _BRIEF:
                changes[f"{RIG}.gain_uncertainty"] = rounded(spread)
    fitted = changed(scenario, with_timing(scenario, changes, logs[0].hold))
    timing: dict[str, Any] = {}
    for recorded in filter(None, (log._timing for log in logs)):
        if (sensors := fitted.sensors) and fitted.system.continuous is not None:
            keys = proposed(recorded, sensors, fitted.system.sample_time)
            if (
                sensors.delay
                and (lacking := least_hold(recorded) - sensors.delay + sensors.drive_delay) > 0
            ):
                keys["delay"] = rounded(sensors.delay + lacking)
            fitted = changed(fitted, {f"sensors.{key}": value for key, value in keys.items()})
            timing |= {f"sensors.{key}": value for key, value in keys.items() if value is not None}
    return fitted, timing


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
