"""A feedback that has been designed, around another forecast and inside other bounds.

Neither moves the error between plant and plan, so gains, template and margins stay.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.design.gains.tuning import _limits_steps, stepped
from cctmpc_ros.design.margins.guarded_plant import used_drives
from cctmpc_ros.design.margins.unseen import unseen_assumptions
from cctmpc_ros.errors import InputError, NoTubeError
from cctmpc_ros.model._conditions import FORECAST, Conditions
from cctmpc_ros.model.checks import check_constraint_set
from cctmpc_ros.model.delay import largest_steps, with_pending_inputs
from cctmpc_ros.model.sensors import Sensors
from cctmpc_ros.model.system import UncertainSystem
from cctmpc_ros.sensing.feedback import Feedback, LinearFeedback, _inside, nominal_system

_ROUNDING = 1e-9  # of a typical size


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
        model = _inside(replace(delayed, disturbance=feedback.model.disturbance), margins)
        model._scaled_as(feedback.model)
        return replace(feedback, plant=plant, model=model, margins=margins)
    mean = nominal_system(delayed)._scaled_as(feedback.mean)
    model = _inside(mean, margins)._scaled_as(feedback.model)
    return replace(feedback, plant=plant, model=model, mean=mean, margins=margins)


def check_bounds(designed: Feedback, plant: UncertainSystem, conditions: Conditions) -> None:
    """Raise `InputError` for bounds of ``plant`` that its scenario could not have had either."""
    kinds = {name.partition("_")[0] for name in conditions.rows} - {FORECAST}
    sets = {
        "state": (plant.state_set, plant.state_count),
        "input": (plant.input_set, plant.input_count),
    }
    for kind, (bounded, size) in sets.items():
        try:
            if {kind, "output"} & kinds or conditions.shift[0] != conditions.shift[1]:
                check_constraint_set(bounded, size, kind)
        except InputError as error:
            raise InputError(f"{kind}: {error}") from None
    try:
        if kinds:
            unseen_assumptions(designed.plant, designed.sensors, plant.constraints.normals)
    except NoTubeError as error:
        raise InputError(str(error)) from None


def uncovered_forecast(designed: Feedback, feedback: Feedback) -> str:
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
    if plant._statement.balance.on_known.any() and _rests_on_bounds(designed):
        return _moved_past(designed, plant)
    return ""


def _moved_past(designed: Feedback, plant: UncertainSystem) -> str:
    """Return which range a forecast has widened, through an equality, past that of the design."""
    first, removed = designed.plant, designed.plant._stated.balance.removed
    names = np.array([*first.state_names, *first.input_names])
    try:
        old, new = (np.hstack([p.state_set.extent, p.input_set.extent]) for p in (first, plant))
        steps = largest_steps(plant._scaled_as(first))
    except InputError:
        return ""  # it leaves no room, which the planner names
    rounding = _ROUNDING * np.append(first.state_scale, first.input_scale)
    is_past = np.array([new[0] < old[0] - rounding, new[1] > old[1] + rounding])
    advice = f"give the scenario's own {FORECAST} a row like it"
    for side, column in np.argwhere(is_past & ~np.pad(removed, (first.state_count, 0))):
        return (
            f"the {FORECAST} lets {names[column]} reach {new[side, column]:g}, but the margins "
            f"were worked out up to {old[side, column]:g}; {advice}"
        )
    if is_timed(designed.sensors):
        for column in np.flatnonzero((steps > (1 + _ROUNDING) * largest_steps(first)) & ~removed):
            return (
                f"the {FORECAST} lets {first.input_names[column]} change by {steps[column]:g} in "
                f"a tick, which is more than the margins were worked out for; {advice}"
            )
    return ""


def is_timed(sensors: Sensors | None) -> bool:
    """Tell whether some margin grows with the inputs' change, or with the plant's speed."""
    return bool(sensors and (sensors.jitter or sensors.late or sensors.frame_rate))


def _rests_on_bounds(feedback: Feedback) -> bool:
    """Tell whether some error was bounded over the scenario's X and U."""
    plant, sensors = feedback.plant, feedback.sensors
    is_inexact = plant.continuous is not None or isinstance(feedback, LinearFeedback)
    if len(plant.state_matrices) > 1 and (is_inexact or plant._stated.acting.any()):
        return True
    return bool(is_timed(sensors) or plant._plate_terms)


def _delayed(feedback: Feedback, plant: UncertainSystem) -> UncertainSystem:
    sensors, limited = feedback.sensors or Sensors.of(plant), plant
    planned = feedback.has_planned_margins
    if isinstance(feedback, LinearFeedback) and feedback._spares_drives:
        limited = used_drives(plant)
    if isinstance(feedback, LinearFeedback) and _limits_steps(plant, sensors, planned=planned):
        limited = stepped(limited, sensors, feedback.gains.steps)
    memory = (feedback.steered.state_count - plant.state_count) // plant.input_count
    try:
        return with_pending_inputs(limited, sensors, memory)
    except NoTubeError as error:
        raise InputError(f"input: {str(error).partition(': ')[2]}") from None


def _margins(feedback: Feedback, delayed: UncertainSystem) -> Array:
    """Return each row's margin: that of the same row before, or else its states' together."""
    old, new = feedback.steered.constraints.normals, delayed.constraints.normals
    n, is_linear = feedback.plant.state_count, isinstance(feedback, LinearFeedback)
    if old.shape == new.shape and np.allclose(old, new, 1e-12, 0):
        return feedback.margins
    same: Any = np.isclose(new[:, None], old, 1e-12, 0).all(axis=2)
    found, sizes = same.any(axis=1), np.abs(new[:, :n])
    if is_linear and new[~found, n:].any():
        raise InputError(
            "bounds: linear feedback has no margin for a new bound that depends on an input; "
            "write a wide one in the scenario"
        )
    return np.where(found, feedback.margins[same.argmax(axis=1)], sizes @ feedback.state_margins)
