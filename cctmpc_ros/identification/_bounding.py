"""Of the bounds that explain a log, those that cost the controller least."""

from dataclasses import replace

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.design.gains.tuning import rough_margin
from cctmpc_ros.errors import CctmpcError
from cctmpc_ros.identification._many_steps import (
    errors,
    is_stable,
    rms,
)
from cctmpc_ros.identification.checking import explainer_of
from cctmpc_ros.identification.fit import Fit
from cctmpc_ros.identification.log_model import LogModel
from cctmpc_ros.identification.samples import Samples
from cctmpc_ros.identification.trade import Bounds, least_bounds
from cctmpc_ros.identification.writing import bound_changes, changed
from cctmpc_ros.scenario import Scenario
from cctmpc_ros.sensing import Sensors

_SLIGHT_DISTURBANCE, _SOME_DISTURBANCE = (
    0.1,
    0.3,
)  # of their spread: the least bound, if noise takes the rest
_CRAMPED = -0.7  # the logarithm of a margin that takes half of the room
_ROOMY = -2.3  # that of one that takes a tenth
_LONGEST_DRIFT = 5000  # ticks


def cheapest_bounds(
    logged: Scenario,
    scenario: Scenario,
    fit: Fit,
    samples: Samples,
    widen: float,
    *,
    keep_outliers: bool,
    runs_free: bool,
) -> Bounds:
    """Return the bounds that explain the log under ``logged``, and cost ``scenario`` least."""
    predictor = fit.predictor
    prediction, disturbances = predictor.run(samples, scenario.system), predictor.push_spread
    if scenario.rig:  # one key bounds both axes
        disturbances = np.tile(disturbances.reshape(2, 2).max(axis=0), 2)
        disturbances[1::2] = (
            disturbances[1::2] if logged is scenario else scenario.rig.plate_push / widen
        )

    def margin(disturbances: Array, noise: Array) -> float:
        try:
            tried = changed(
                scenario,
                bound_changes(scenario, fit.steady_push, widen * disturbances, widen * noise),
            )
            sensors = tried.sensors or Sensors.of(tried.system)
            score = rough_margin(tried.system, sensors, scenario.settings.margins)
            if score > 0 and scenario.rig and scenario.settings.margins == "auto":
                score = rough_margin(tried.system, sensors, "planned")
            return score
        except CctmpcError:
            return np.inf

    explainer = explainer_of(logged, samples, prediction.states)
    options = {"may_be_exact": scenario.sensors is None, "keep_outliers": keep_outliers}

    def bounds_from(*spreads: Array) -> tuple[float, Bounds]:
        spreads = fit.steady_push, *spreads
        found = least_bounds(explainer, spreads, prediction.surprises, margin, **options)  # type: ignore[arg-type]
        return margin(found.pushes, found.noise), found

    # What the model misses may cost less as noise than as pushes, which could all add up.
    found = [bounds_from(disturbances, predictor.noise_spread)]
    if runs_free and is_stable(predictor.model, len(samples) * samples.tick):
        found.append(
            bounds_from(_SLIGHT_DISTURBANCE * disturbances, rms(errors(fit, samples, 0)) / 2)
        )
    elif found[0][0] > _CRAMPED:
        found.append(bounds_from(_SOME_DISTURBANCE * disturbances, predictor.noise_spread))
    best = min(found, key=lambda each: each[0])[1]
    if runs_free and not predictor.model.continuous:
        most = _below_the_noise(predictor.model, best)
        for factor in (most, most / 4, most / 16):
            if factor > 1 and margin(factor * best.pushes, best.noise) < _ROOMY:
                return replace(best, pushes=factor * best.pushes)
    return best


def _below_the_noise(model: LogModel, bounds: Bounds) -> float:
    """Return by what factor the pushes can grow while the noise still hides all that they do.

    No log rules such pushes out. With smaller ones, a start takes very long to be proven settled.
    """
    if np.abs(np.linalg.eigvals(model.a)).max() >= 1:
        return 1.0
    effect, drift = model.pushes * bounds.pushes, np.zeros(len(model.c))
    for _ in range(_LONGEST_DRIFT):
        effect, drift = model.a @ effect, drift + np.abs(model.c @ effect).sum(axis=1)
    return max(1.0, float(np.min(bounds.noise / drift))) if drift.all() else 1.0
