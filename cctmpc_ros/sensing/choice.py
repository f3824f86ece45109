"""The choice between the two kinds of feedback."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from cctmpc_ros.arrays import as_choice
from cctmpc_ros.design.diagnosis import bound_at_rest, check_stabilizable, explain_no_tube
from cctmpc_ros.design.gains.tuning import Gains, tune_gains
from cctmpc_ros.design.invariant import certified_rci
from cctmpc_ros.design.synthesis import design_template
from cctmpc_ros.errors import InputError, NoTemplateError, NoTubeError
from cctmpc_ros.geometry.template import Template
from cctmpc_ros.model.sensors import Sensors
from cctmpc_ros.model.system import UncertainSystem
from cctmpc_ros.problem.stage_set import StageSet
from cctmpc_ros.sensing.feedback import (
    Feedback,
    LinearFeedback,
    VertexFeedback,
    measured_model,
    vertex_obstacle,
)

FEEDBACKS = ("auto", "vertex", "linear")
_MARGINS = ("auto", "fixed", "planned")
_MOST_STATES_FOR_A_TEMPLATE = 10
_tune_planned = partial(tune_gains, margins="planned")


def choose_feedback(
    plant: UncertainSystem,
    sensors: Sensors | None = None,
    wanted: str = "auto",
    *,
    find_template: Callable[[UncertainSystem], Template] = design_template,
    find_gains: Callable[[UncertainSystem, Sensors], Gains] = tune_gains,
    margins: str = "auto",
    find_planned_gains: Callable[[UncertainSystem, Sensors], Gains] = _tune_planned,
) -> Feedback:
    """Design the feedback that is ``wanted``, or raise `NoTubeError` with the cause.

    With ``margins`` at ``auto``, they are planned only where nothing else leaves room. A scenario
    also weighs the two for its own job.
    """
    try:
        return _first_that_fits(
            plant, sensors, wanted, margins, find_template, find_gains, find_planned_gains
        )
    except NoTubeError as failure:
        # Without room, each design fails in a way of its own, and none of them names the cause.
        if bound := bound_at_rest(plant):
            cause = f"the plant can rest only on the bound {bound}, which leaves feedback no room"
            raise type(failure)(f"{cause}; {failure}") from None
        raise


def _first_that_fits(
    plant: UncertainSystem,
    sensors: Sensors | None,
    wanted: str,
    margins: str,
    find_template: Callable[[UncertainSystem], Template],
    find_gains: Callable[[UncertainSystem, Sensors], Gains],
    find_planned_gains: Callable[[UncertainSystem, Sensors], Gains],
) -> Feedback:
    def planned(reason: str) -> LinearFeedback:
        check_stabilizable(plant)
        failures = []
        for find in (find_planned_gains, find_gains):  # a search may miss what the other finds
            try:
                gains = find(plant, sensors or Sensors.of(plant))
                return LinearFeedback.design(plant, sensors, gains, reason, "planned")
            except NoTubeError as error:
                failures.append(error)
        raise failures[0]

    as_choice(wanted, "feedback", FEEDBACKS)
    if as_choice(margins, "margins", _MARGINS) == "planned":
        if wanted == "vertex":
            raise InputError("controller.margins: planned margins need linear feedback, not vertex")
        try:
            return planned("controller.margins asks for planned margins")
        except NoTubeError as failure:
            with suppress(NoTubeError):
                fixed = _with_fixed_margins(plant, sensors, "linear", find_template, find_gains)
                return replace(fixed, reason=f"with fixed margins, since under a guard {failure}")
            raise
    try:
        return _with_fixed_margins(plant, sensors, wanted, find_template, find_gains)
    except NoTubeError as failure:
        moves = len(plant.state_matrices) > 1 or (
            sensors and (sensors.jitter or sensors.stamp_error)
        )
        if margins == "fixed" or wanted == "vertex" or not (moves or plant._own_steady):
            raise
        try:
            return planned("fixed margins leave no room")
        except NoTubeError as error:
            if (vertex_obstacle(sensors) and plant._plate_terms) or str(error) == str(failure):
                raise
            raise NoTubeError(f"{failure}. Nor will planned margins do: {error}") from None


def _with_fixed_margins(
    plant: UncertainSystem,
    sensors: Sensors | None,
    wanted: str,
    find_template: Callable[[UncertainSystem], Template],
    find_gains: Callable[[UncertainSystem, Sensors], Gains],
) -> Feedback:
    def vertex(reason: str) -> VertexFeedback:
        template = find_template(measured_model(plant, sensors)[0])
        return VertexFeedback.design(plant, sensors, template, reason)

    def linear(reason: str) -> LinearFeedback:
        check_stabilizable(plant)
        gains = find_gains(plant, sensors or Sensors.of(plant))
        return LinearFeedback.design(plant, sensors, gains, reason)

    if wanted != "auto":
        return (vertex if wanted == "vertex" else linear)("controller.feedback asks for it")
    if obstacle := vertex_obstacle(sensors):
        return linear(obstacle)
    if sensors is not None:
        return _roomier(vertex, linear, max(len(block[0]) for block in plant.independent_blocks()))
    try:
        return vertex("the state is known exactly, and there is a template")
    except NoTemplateError as failure:
        try:
            return linear("no template was found")
        except NoTubeError as error:
            raise NoTubeError(f"{failure}. Nor will linear feedback do: {error}") from None


def _roomier(
    vertex: Callable[[str], VertexFeedback], linear: Callable[[str], LinearFeedback], size: int
) -> Feedback:
    """Return the feedback whose margins on the outputs are the smaller share of their scales."""
    found: dict[float, Feedback] = {}
    failures = []
    for design in (linear, vertex):
        if found and size > _MOST_STATES_FOR_A_TEMPLATE:
            return replace(
                *found.values(), reason=f"{size} coupled states are too many for a template"
            )
        try:
            feedback = design("")
            found[_output_share(feedback)] = feedback
        except NoTubeError as error:
            failures.append(f"with {design.__name__} feedback, {error}")
    if not found:
        raise NoTubeError("; and ".join(failures))
    shares = ", against ".join(f"{100 * share:.3g} %" for share in sorted(found))
    reason = failures[0] if failures else f"its margin is {shares} of the outputs' scale"
    return replace(found[min(found)], reason=reason)


def _output_share(feedback: Feedback) -> float:
    plant, outputs = feedback.plant, feedback.model.output_matrix
    if isinstance(feedback, LinearFeedback):
        widths = feedback.output_margins
    else:
        stage = StageSet(feedback.model, feedback.template)
        try:
            offsets = certified_rci(stage).offsets
        except NoTubeError:
            raise NoTubeError(f"no tube exists: {explain_no_tube(stage)}") from None
        spans = feedback.template.support_rows(outputs) + feedback.template.support_rows(-outputs)
        widths = spans @ offsets / 2 + np.abs(plant.output_matrix) @ feedback.state_margins
    scale = np.abs(plant.output_matrix) @ plant.state_scale
    return float(np.mean(widths / np.where(scale > 0, scale, 1)))
