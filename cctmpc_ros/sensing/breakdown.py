"""The margin on each of the plant's bounds, and what causes it."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.design.equilibrium import central_equilibrium
from cctmpc_ros.design.gains.tuning import Gains, tune_gains
from cctmpc_ros.design.invariant import optimal_rci
from cctmpc_ros.design.margins.error_system import SOURCES
from cctmpc_ros.errors import NoTubeError
from cctmpc_ros.model.sensors import Sensors
from cctmpc_ros.model.system import UncertainSystem
from cctmpc_ros.problem.stage_set import StageSet
from cctmpc_ros.sensing.feedback import Feedback, LinearFeedback, measured_model

CAUSES = ("noise", "delay", "jitter", "losses", "pushes", "model")


@dataclass(frozen=True)
class Margin:
    """How far from a bound the plan must stay. ``causes`` splits that among `CAUSES`.

    Attributes:
        room: The distance from the bound to the plant's central rest point.
    """

    bound: str
    size: float
    room: float
    causes: dict[str, float]


def margins_by_cause(
    feedback: Feedback, find_gains: Callable[..., Gains] = tune_gains
) -> list[Margin]:
    """Return the margin on each row of the plant's constraints; under a guard, the driver's.

    For linear feedback, the delay's part is what gains that are tuned for no delay would save.
    For vertex feedback, a margin includes the tube at rest, and each part is what the tube grows
    by when that cause is added.
    """
    plant = feedback.plant
    if isinstance(feedback, LinearFeedback):
        sizes, parts = _linear(feedback, find_gains)
    else:
        sizes, parts = _vertex(feedback)
    table = np.maximum([parts.get(cause, 0 * sizes) for cause in CAUSES], 0)
    table *= sizes / np.maximum(table.sum(axis=0), 1e-300)
    bounds = plant.constraints
    rooms = bounds.bounds - bounds.normals @ np.concatenate(central_equilibrium(plant))
    return [
        Margin(plant.describe_bound(row), size, room, dict(zip(CAUSES, causes, strict=True)))
        for row, (size, room, causes) in enumerate(
            zip(sizes.tolist(), rooms.tolist(), table.T.tolist(), strict=True)
        )
    ]


def _plant_rows(feedback: Feedback, sizes: Array) -> Array:
    """Return the planned model's row for each of the plant's: of two mixed ones, the tighter."""
    plant, sensors = feedback.plant, feedback.sensors
    rows = np.arange(len(plant.constraints.bounds))
    if plant.mixed_set is not None and sensors and sensors.split_delay(plant.sample_time)[1]:
        count = len(plant.mixed_set.bounds)
        rows[-count:] += count * (sizes[rows[-count:] + count] > sizes[rows[-count:]])
    return rows


def _linear(
    feedback: LinearFeedback, find_gains: Callable[..., Gains]
) -> tuple[Array, dict[str, Array]]:
    rows, sensors = _plant_rows(feedback, feedback.margins), feedback.sensors
    parts = dict(zip(SOURCES, feedback.sources[:, rows], strict=True))
    if sensors and sensors.delay:
        prompt = replace(sensors, delay=0.0, drive_delay=0.0, jitter=0.0, late=None)
        with suppress(NoTubeError):
            kind = ["planned"] * feedback.has_planned_margins
            gains = find_gains(feedback.plant, prompt, *kind)
            ideal = LinearFeedback.design(feedback.plant, prompt, gains, "", *kind)
            others = [name for name in SOURCES if name != "jitter"]
            now = np.sum([parts[name] for name in others], axis=0)
            kept = np.minimum(ideal.sources.sum(axis=0)[: len(rows)] / np.maximum(now, 1e-300), 1)
            parts |= {name: parts[name] * kept for name in others} | {"delay": now * (1 - kept)}
    return feedback.margins[rows], parts


def _vertex(feedback: Feedback) -> tuple[Array, dict[str, Array]]:
    plant, sensors = feedback.plant, feedback.sensors
    a, b = plant.nominal
    rates = plant.continuous and tuple(
        pair.mean(axis=0, keepdims=True) for pair in plant.continuous
    )
    mean = replace(plant, state_matrices=a[None], input_matrices=b[None], continuous=rates)  # type: ignore[arg-type]
    cases: dict[str, tuple[UncertainSystem, Sensors | None]] = {"pushes": (mean, None)}
    if sensors:
        cases["pushes"] = mean, replace(sensors, noise=0 * sensors.noise, jitter=0.0)
        cases |= {"noise": (mean, replace(sensors, jitter=0.0)), "jitter": (mean, sensors)}
    cases["model"] = plant, sensors
    parts, sizes = {}, np.zeros(1)
    for cause, case in cases.items():
        model, tightening, _ = measured_model(*case)
        before, sizes = sizes, tightening + _resting_reach(feedback, model)
        parts[cause] = sizes - before
    if sensors and sensors._tick_delay:
        # No feedback can answer a push before the delay has passed.
        ticks, rows = sensors._tick_delay / plant.sample_time, plant.state_set.normals
        generators, blind = plant.disturbance.generators, np.zeros(len(sizes))
        for age in range(int(np.ceil(ticks))):
            blind[: len(rows)] += min(ticks - age, 1) * np.abs(rows @ generators).sum(axis=1)
            generators = a @ generators
        parts["delay"] = np.minimum(blind, parts["pushes"])
        parts["pushes"] = parts["pushes"] - parts["delay"]
    rows = _plant_rows(feedback, sizes)
    return sizes[rows], {cause: part[rows] for cause, part in parts.items()}


def _resting_reach(feedback: Feedback, model: UncertainSystem) -> Array:
    """Return how far the least invariant set reaches from its centre along each constraint."""
    template, normals = feedback.template, model.constraints.normals
    offsets, inputs = optimal_rci(
        StageSet(model, template), origin=central_equilibrium(model)
    ).centered(template)
    reach = np.zeros(len(normals))
    for block, facets, entries in template.parts:
        vertices = block.triple.vertex_maps @ offsets[facets]
        points = np.hstack([vertices, inputs[entries].reshape(len(vertices), len(block.inputs))])
        columns = [*block.states, *(model.state_count + index for index in block.inputs)]
        reach += (points @ normals[:, columns].T).max(axis=0)
    return reach
