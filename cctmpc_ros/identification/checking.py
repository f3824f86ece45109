"""Whether a scenario's model and bounds explain logs of measurements."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.errors import InputError
from cctmpc_ros.identification.bounds import Excess, Explainer
from cctmpc_ros.identification.fit import Fit
from cctmpc_ros.identification.log import Log
from cctmpc_ros.identification.log_model import written_model
from cctmpc_ros.identification.parameters import Parameters
from cctmpc_ros.identification.predictor import Prediction
from cctmpc_ros.identification.samples import Samples
from cctmpc_ros.model.delay import _late_window
from cctmpc_ros.model.frame_errors import FrameErrors
from cctmpc_ros.scenario import Scenario
from cctmpc_ros.simulation.model_check import check_model

_MOST_NODES_FOR_A_GAIN = 3000


@dataclass(frozen=True, eq=False)
class Accuracy:
    """The RMS error of each measurement: of the model's one-step prediction, and of "no change"."""

    model: Array
    no_change: Array

    @classmethod
    def of(cls, samples: Samples, prediction: Prediction, counted: Array) -> "Accuracy":
        """Measure it at the nodes that are ``counted``, but not just after a restart."""
        found = []
        for values, errors, settled in zip(
            samples.values.T, prediction.errors.T, prediction.settled.T, strict=True
        ):
            seen = np.isfinite(values)
            used = (settled & counted)[seen][1:]
            both = np.array([errors[seen][1:], np.diff(values[seen])])[:, used]
            found.append(np.sqrt(np.sum(both**2, axis=1) / max(used.sum(), 1)))
        return cls(*np.transpose(found))


def samples_of(scenario: Scenario, logs: Sequence[Log]) -> Samples:
    """Check that logs suit a scenario, and return their nodes."""
    system = scenario.system
    if not logs:
        raise InputError("expected at least one log")
    for log in logs:
        log.check(system.input_names, scenario.measurement_names, system.sample_time)
        if len(log.known) != len(system.known_names):
            names = ", ".join(system.known_names) or "none"
            raise InputError(
                f"{log.source}: expected the known inputs ({names})"
                f", got {len(log.known)}; name their columns with --known"
            )
    return Samples.of(logs, system)


def explainer_of(scenario: Scenario, samples: Samples, states: Array) -> Explainer:
    """Return the explainer with all that a scenario allows for, but its pushes and noise."""
    mean, vertices, _ = written_model(scenario)
    jitter = _late_window(scenario.sensors) if scenario.sensors else 0.0
    return Explainer(samples, mean, vertices, jitter, states, scenario.system.state_scale)


def excess_over(scenario: Scenario, samples: Samples, states: Array) -> Excess:
    """Return where the nodes need more than the scenario's bounds."""
    sensors, noise = scenario.sensors, np.zeros(scenario.system.state_count)
    if sensors:
        noise = (
            sensors.noise + sensors.stamp_error * FrameErrors.of(scenario.system, sensors).fastest
        )
    return explainer_of(scenario, samples, states).excess(written_model(scenario)[2].bounds, noise)


def check_logs(scenario: Scenario, logs: Sequence[Log]) -> dict[str, Any]:
    """Return the keys that `check_model` does, for logs, and the error of one-step predictions.

    With sensors, a step that does not fit has its ``time``, and the factors on the bounds of push
    and noise that it needs.
    """
    system, sensors = scenario.system, scenario.sensors
    delay, jitter = (sensors.delay, sensors.jitter) if sensors else (0.0, 0.0)
    samples = samples_of(scenario, logs).for_delays(delay - jitter, delay + jitter)
    first = samples.only(np.arange(len(samples)) < _MOST_NODES_FOR_A_GAIN)
    fit = Fit.start(Parameters(scenario, [], defaults=False), system, steady=not scenario.rig)
    prediction = fit.first_descent(first).predictor.run(samples, system)
    accuracy = Accuracy.of(samples, prediction, np.ones(len(samples), dtype=bool))
    report: dict[str, Any] = {"one_step_rms": accuracy.model.tolist()}
    report["no_change_rms"] = accuracy.no_change.tolist()
    ticks = np.round(samples.elapsed / system.sample_time).astype(int)
    if not (sensors or system.known_names) and (transitions := _transitions(samples, ticks)):
        return report | {"model_steps_checked": len(transitions)} | check_model(system, transitions)
    excess = excess_over(scenario, samples, prediction.states)
    steps = [
        {
            "tick": max(int(ticks[node]) - 1, 0),
            "time": float(samples.elapsed[node]),
            "push_factor": 1 + float(excess.pushes[node]),
            "noise_factor": 1 + float(excess.noise[node]),
        }
        for node in excess.nodes
    ]
    return report | {
        "model_steps_checked": int(np.sum(~samples.restarts)),
        "model_violations": len(steps),
        "covering_disturbance": None,
        "model_violation_steps": steps,
    }


def _transitions(samples: Samples, ticks: Array) -> list[tuple[int, Array, Array, Array]]:
    """Return the steps from one whole state to the next, if the log is mostly made of those."""
    whole, middles = np.isfinite(samples.values.sum(axis=1)), samples.times + samples.tick / 2
    even = np.abs(np.diff(samples.times) / samples.tick - 1) < 0.01
    usable = np.flatnonzero(whole[:-1] & whole[1:] & even & ~samples.restarts[1:])
    if 2 * len(usable) < len(samples):
        return []
    inputs = np.column_stack([series.held_at(middles) for series in samples.inputs])
    return [(int(ticks[k]), samples.values[k], inputs[k], samples.values[k + 1]) for k in usable]
