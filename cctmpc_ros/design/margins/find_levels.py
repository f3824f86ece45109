"""The levels of a plant: for jitter, stamps, and a plate's terms or the models' spread."""

from dataclasses import replace

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.design.equilibrium import central_equilibrium
from cctmpc_ros.design.margins.level_list import LevelList
from cctmpc_ros.design.margins.levels import Level, Uncertainty
from cctmpc_ros.design.margins.plate_levels import add_plate_levels
from cctmpc_ros.design.margins.unknowns import (
    Unknowns,
    _model_spread,
    _over_bounds,
    measurement_scale,
    model_scale,
)
from cctmpc_ros.model.frame_errors import FrameErrors
from cctmpc_ros.model.sensors import Sensors
from cctmpc_ros.model.steady_push import SteadyPush
from cctmpc_ros.model.system import UncertainSystem
from cctmpc_ros.model.tick_parts import TickParts

# Directions in which the models differ get a level each while they matter. The rest stays fixed.
_MOST_DIRECTIONS, _LEAST_SHARE = 3, 0.02


def find_levels(
    plant: UncertainSystem, model: UncertainSystem, sensors: Sensors, push: SteadyPush
) -> Uncertainty:
    """Return what is unknown of a plant, where ``model`` is the plant with its pending inputs."""
    terms, parts = plant._own_plate_terms, TickParts(plant, sensors, model.state_count)
    scale = plant.state_scale[:, None]
    # The node draws its path between two frames for the plant as it is written.
    covered = replace(plant, disturbance=push.whole)._scaled_as(plant)
    frames = FrameErrors.of(covered, sensors, FrameErrors.of(plant, sensors).run_up)
    whole = Unknowns.of(covered, model, sensors, frames)
    constant = Unknowns.of(
        replace(plant, disturbance=push.rest)._scaled_as(plant), model, sensors, frames
    )
    levels = LevelList(np.concatenate([model_scale(plant, model), plant.input_scale, push.radius]))
    levels.blank = Level(np.zeros((plant.state_count, 0)), 0 * whole.noise)
    jitter = _add_jitter(levels, whole, parts) if sensors.jitter else []
    if terms:
        add_plate_levels(levels, terms, parts, jitter, push.radius)
        left = np.zeros((0, plant.state_count, 1))
    else:
        left = _add_models(levels, plant, model)
    if sensors.stamp_error:
        constant = replace(constant, noise=_add_stamps(levels, covered, whole, sensors, frames))
    late = _add_changes(levels, whole, parts) if sensors.late else []
    return Uncertainty(
        replace(constant, model_errors=left, steps=0 * constant.steps),
        tuple(levels.all),
        levels.rules(),
        np.reshape(levels.signals, (-1, len(levels.scale))),
        np.array(levels.offsets, dtype=float),
        np.array(jitter, dtype=int),
        np.array(late, dtype=int),
        push.matrix * push.radius / scale,
        push.drift / push.radius,
    )


def _add_jitter(levels: LevelList, whole: Unknowns, parts: TickParts) -> list[int]:
    """Add a level for each input, above its change at each switch that may fall in the tick."""
    ages, found = sorted(parts.timings[0])[:-1], []
    changes = np.array([parts.commands[age] - parts.commands[age + 1] for age in ages])
    for index, scale in enumerate(parts.plant.input_scale):
        effect = whole.jitter[:, :, index]
        acts = {"effect": effect[:, effect.any(axis=0)], "source": "jitter"}
        found.append(levels.add_size(changes[:, index] / scale, whole.steps[index], **acts))  # type: ignore[arg-type]
    return found


def _add_changes(levels: LevelList, whole: Unknowns, parts: TickParts) -> list[int]:
    """Add a level for each input, above its newest change. A late command's effect follows that."""
    changes = (parts.commands[0] - parts.commands[1]) / parts.plant.input_scale[:, None]
    return [
        levels.add_size(row[None], most) for row, most in zip(changes, whole.steps, strict=True)
    ]


def _add_stamps(
    levels: LevelList,
    plant: UncertainSystem,
    whole: Unknowns,
    sensors: Sensors,
    frames: FrameErrors,
) -> Array:
    """Add a level above each measurement's speed at the next tick, and return the other noise."""
    units, n = measurement_scale(plant, sensors), plant.state_count
    speeds = frames.speeds * plant.state_scale
    unknown = np.max([np.sum(whole.supports(way * speeds), axis=0) for way in (1, -1)], axis=0)
    unknown += sum(np.abs(speeds @ columns).sum(axis=1) for _, columns, _ in whole._rare_sizes())
    slack = np.minimum(frames.slack + unknown + plant._largest_known(frames.speeds), frames.fastest)
    ahead = speeds @ np.hstack([whole.a, whole.b])[:n] / levels.scale[: sum(whole.b.shape)]
    for index in np.flatnonzero(frames.fastest > slack):
        noise = sensors.stamp_error * np.eye(len(units))[index] / units
        levels.add_size(
            ahead[[index]], (frames.fastest - slack)[index], noise=noise, source="noise"
        )
    return (sensors.noise + frames.usual + sensors.stamp_error * slack) / units


def _add_models(levels: LevelList, plant: UncertainSystem, model: UncertainSystem) -> Array:
    """Add a level for each main direction of the models' errors, and return what they leave."""
    x = plant.state_scale[:, None]
    errors, lower, upper = _model_spread(plant, model)
    errors, sizes = errors / x, np.maximum(-lower, upper)
    for states in (list(states) for states, _ in plant.independent_blocks()):
        left, values, _ = np.linalg.svd(
            np.hstack(list(errors[:, states] * sizes)), full_matrices=False
        )
        for main in left.T[values > _LEAST_SHARE * values[0]][:_MOST_DIRECTIONS]:
            direction = np.zeros(len(x))
            direction[states] = main
            signals = direction @ errors
            errors = errors - direction[:, None] * signals[:, None]
            both = np.vstack([signals, -signals])
            levels.add_size(
                signals[signals.any(axis=1)],
                np.maximum(both * lower, both * upper).sum(axis=1).max(),
                effect=direction[:, None],
            )
    return _over_bounds(errors, lower, upper)


def gentle_sizes(
    unknown: Uncertainty, mean: UncertainSystem, share: float, margins: Array | float = 0.0
) -> Array:
    """Return the levels in a motion that takes this share of what ``margins`` leave each signal."""
    rules, scale = unknown.rules, np.append(mean.state_scale, mean.input_scale)
    rest = np.concatenate(central_equilibrium(mean)) / scale
    resting = np.abs(unknown.signals[:, : len(rest)] @ rest + unknown.offsets)
    # A bound on the very same row, as on a servo's rate, may be lower than the plant's own.
    rows = mean.constraints.normals * scale
    lengths = np.linalg.norm(unknown.signals, axis=1)[:, None] / np.linalg.norm(rows, axis=1)
    along = unknown.signals[:, : len(rest)] @ rows.T / (rows**2).sum(axis=1)
    limits = np.where(along > (1 - 1e-6) * lengths, along * mean.constraints.bounds, np.inf)
    ceilings = rules.ceilings.copy()
    np.minimum.at(ceilings, rules.owners, np.maximum(limits.min(axis=1, initial=np.inf), resting))
    room = np.maximum(ceilings[rules.owners] - resting, 0)
    return unknown.sizes(resting + share * room + (1 - share) * np.minimum(margins, room))
