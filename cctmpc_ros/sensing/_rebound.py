"""A feedback that has been designed, around another forecast and inside other bounds.

Neither moves the error between plant and plan, so gains, template and margins stay.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.errors import InputError, NoTubeError
from cctmpc_ros.model._conditions import FORECAST, Conditions
from cctmpc_ros.model.system import UncertainSystem
from cctmpc_ros.sensing._planned import RowMargins
from cctmpc_ros.sensing.delay import with_pending_inputs
from cctmpc_ros.sensing.feedback import Feedback, LinearFeedback, _inside, nominal_system
from cctmpc_ros.sensing.sensors import Sensors
from cctmpc_ros.sensing.tuning import _limits_steps, stepped


def feedback_under(feedback: Feedback, conditions: Conditions, like: Conditions) -> Feedback:
    """Return the feedback under these conditions, or raise `InputError` if no margin covers them.

    ``like`` is as for `Statement.fields`.
    """
    if _rests_on_bounds(feedback) and (bound := feedback.plant._stated.widening(conditions)):
        raise InputError(
            f"bounds: the margins were worked out for {bound}, so no bound can be wider than "
            "that; write the widest bounds in the scenario"
        )
    plant = feedback.plant._under(conditions, like)
    delayed = _delayed(feedback, plant)
    margins = _margins(feedback, delayed)
    if not isinstance(feedback, LinearFeedback):
        model = _inside(replace(delayed, disturbance=feedback.model.disturbance), margins.resting)
        model._scaled_as(feedback.model)
        return replace(feedback, plant=plant, model=model, margins=margins.resting)
    mean, planned = nominal_system(delayed)._scaled_as(feedback.mean), feedback._planned
    model = _inside(mean, margins.resting)._scaled_as(feedback._at_rest)
    if planned:
        planned = replace(planned, at_rest=model, bounds=margins)
        model = planned.model()._scaled_as(feedback.model)
    changes = {"mean": mean, "margins": margins.resting, "_planned": planned}
    return replace(feedback, plant=plant, model=model, **changes)  # type: ignore[arg-type]


def uncovered_forecast(feedback: Feedback) -> str:
    """Return why the margins of a feedback from `feedback_under` miss its forecast, or ""."""
    plant, sensors = feedback.plant, feedback.sensors
    if not (plant._terms and plant._statement):
        return ""
    if plant._terms.unmet:
        return f"whatever the inputs do, the {FORECAST} breaks {plant._terms.unmet}"
    known, sizes = plant._statement.known, np.abs(plant._terms.forecast).max(axis=0)
    differ = plant.continuous is not None or plant._statement.acting.any()
    if (differ and len(plant.state_matrices) > 1) or (sensors and sensors.frame_rate):
        for index in np.flatnonzero(sizes > known.largest):
            return (
                f"the {FORECAST} of {known.names[index]} reaches {sizes[index]:g}, but the margins "
                f"cover {known.largest[index]:g}; raise model.known_inputs.largest"
            )
    return ""


def _rests_on_bounds(feedback: Feedback) -> bool:
    """Tell whether some error was bounded over the scenario's X and U."""
    plant, sensors = feedback.plant, feedback.sensors
    is_inexact = plant.continuous is not None or isinstance(feedback, LinearFeedback)
    if len(plant.state_matrices) > 1 and (is_inexact or plant._stated.acting.any()):
        return True
    timed = sensors and (sensors.jitter or sensors.late or sensors.frame_rate)
    return bool(timed or plant._plate_terms)


def _delayed(feedback: Feedback, plant: UncertainSystem) -> UncertainSystem:
    sensors, limited = feedback.sensors or Sensors.of(plant), plant
    planned = feedback.has_planned_margins
    if isinstance(feedback, LinearFeedback) and _limits_steps(plant, sensors, planned=planned):
        limited = stepped(plant, sensors, feedback.gains.steps)
    memory = (feedback.steered.state_count - plant.state_count) // plant.input_count
    try:
        return with_pending_inputs(limited, sensors, memory)
    except NoTubeError as error:
        raise InputError(f"input: {str(error).partition(': ')[2]}") from None


def _margins(feedback: Feedback, delayed: UncertainSystem) -> RowMargins:
    """Return each row's margin: that of the same row before, or else its states' together."""
    old, new = feedback.steered.constraints.normals, delayed.constraints.normals
    n, is_linear = feedback.plant.state_count, isinstance(feedback, LinearFeedback)
    planned = feedback._planned if isinstance(feedback, LinearFeedback) else None
    known = planned.bounds if planned else _fixed(feedback.margins)
    if old.shape == new.shape and np.allclose(old, new, 1e-12, 0):
        return known
    states = planned.states if planned else _fixed(feedback.state_margins)
    same: Any = np.isclose(new[:, None], old, 1e-12, 0).all(axis=2)
    found, sizes = same.any(axis=1), np.abs(new[:, :n])
    if is_linear and new[~found, n:].any():
        raise InputError(
            "bounds: linear feedback has no margin for a new bound that depends on an input; "
            "write a wide one in the scenario"
        )
    rows = same.argmax(axis=1)
    return RowMargins(
        np.where(found, known.resting[rows], sizes @ states.resting),
        np.where(found[:, None], known.weights[rows], sizes @ states.weights),
    )


def _fixed(margins: Array) -> RowMargins:
    return RowMargins(margins, np.zeros((len(margins), 0)))
