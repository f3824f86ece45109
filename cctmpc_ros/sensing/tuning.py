"""The search for the gains of linear feedback that need the least margin."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag
from scipy.sparse.csgraph import connected_components

from cctmpc_ros.arrays import Array, as_choice, as_matrix, as_vector
from cctmpc_ros.design.equilibrium import central_equilibrium
from cctmpc_ros.errors import InputError, NoTubeError
from cctmpc_ros.geometry.polytope import Polytope
from cctmpc_ros.model.system import UncertainSystem
from cctmpc_ros.sensing._channels import Channels
from cctmpc_ros.sensing._find_channels import find_channels
from cctmpc_ros.sensing._gain_search import BOUND_SHARE as BOUND_SHARE
from cctmpc_ros.sensing._gain_search import GainSearch
from cctmpc_ros.sensing._tick_parts import ages_at_a_tick
from cctmpc_ros.sensing._unseen import unseen_modes
from cctmpc_ros.sensing.delay import largest_steps, with_pending_inputs
from cctmpc_ros.sensing.error_system import scaled_gains
from cctmpc_ros.sensing.sensors import Sensors
from cctmpc_ros.sensing.unknowns import Unknowns, measurement_scale, model_scale
from cctmpc_ros.threads import single_threaded

_LOG = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Gains:
    """``x̂ = x̂⁻ + observer (y - C x̂⁻)`` and ``u = ū + feedback (x̂ - ξ)``.

    Attributes:
        feedback: Its columns are the plant's states, then the pending inputs, newest first.
        steps: The most that each input may change in a tick. Only jitter needs such a limit.
    """

    feedback: Array
    observer: Array
    steps: Array

    def fitted(self, plant: UncertainSystem, sensors: Sensors) -> "Gains":
        """Return these gains as arrays, or raise `InputError` if they fit another plant."""
        model = with_pending_inputs(stepped(plant, sensors, largest_steps(plant)), sensors)
        memory = ages_at_a_tick(sensors, plant.sample_time, late=True)[-1]
        feedback = as_matrix(self.feedback, "feedback", plant.input_count)
        if feedback.shape[1] != plant.state_count + memory * plant.input_count:  # if planned
            feedback = as_matrix(feedback, "feedback", plant.input_count, model.state_count)
        steps = as_vector(self.steps, "steps", plant.input_count)
        if steps.min() <= 0:
            raise InputError(f"steps: expected values above 0, got {steps.min():g}")
        return Gains(
            feedback,
            as_matrix(self.observer, "observer", plant.state_count, len(sensors.matrix)),
            steps,
        )


def stepped(plant: UncertainSystem, sensors: Sensors, steps: Array) -> UncertainSystem:
    """Return the plant with the limit on its inputs' steps that jitter or lateness needs."""
    if not (sensors.jitter or sensors.late) or plant.input_rate is not None:
        return plant
    if sensors.late and (terms := plant._plate_terms) and terms.servo_lag:
        # By the time a late command acts, the servo may have come close to the one before.
        steps = np.minimum(steps, min(terms.servo_lag, plant.sample_time) * terms.max_tilt_rate)
    return replace(plant, input_rate=Polytope.box(-steps, steps))


def check_detectable(plant: UncertainSystem, sensors: Sensors) -> None:
    """Raise `NoTubeError` if the sensors are blind to a mode that does not decay by itself."""
    a, blind = unseen_modes(plant, sensors)
    if not blind.size:
        return
    poles, modes = np.linalg.eig(blind.T @ a @ blind)
    if (size := np.abs(poles).max()) >= 1 - 1e-7:
        name = plant.state_names[np.abs(blind @ modes[:, np.abs(poles).argmax()]).argmax()]
        raise NoTubeError(
            f"the sensors ({', '.join(sensors.names)}) cannot see the mode of size {size:.3g} "
            f"(mostly {name}), and it does not decay by itself; measure {name} too"
        )


def _limits_steps(plant: UncertainSystem, sensors: Sensors, *, planned: bool) -> bool:
    """Tell whether feedback adds such a limit. Planned margins have levels instead."""
    servo = plant._plate_terms and plant._plate_terms.servo_lag
    needed = (sensors.late and servo) if planned else (sensors.late or sensors.jitter)
    return plant.input_rate is None and bool(needed)


def _split_unknowns(
    plant: UncertainSystem, sensors: Sensors, gains: Gains | None = None, *, planned: bool
) -> tuple[UncertainSystem, UncertainSystem, Channels]:
    """Return the plant with any limit on its steps, that with its pending inputs, and its channels.

    Planned margins keep every command that may still act.
    """
    memory = (gains.feedback.shape[1] - plant.state_count) // plant.input_count if gains else 0
    limited = plant
    if _limits_steps(plant, sensors, planned=planned):
        limited = stepped(plant, sensors, gains.steps if gains else largest_steps(plant))
    memory = max(memory, planned * ages_at_a_tick(sensors, plant.sample_time)[-1])
    model = with_pending_inputs(limited, sensors, memory)
    if planned:
        return limited, model, find_channels(limited, model, sensors)
    return limited, model, Channels(Unknowns.of(limited, model, sensors))


def tune_gains(
    plant: UncertainSystem, sensors: Sensors, margins: str = "fixed", shares: Array | None = None
) -> Gains:
    """Return gains that keep ``fixed`` or ``planned`` margins on the outputs small.

    ``shares`` says how much of the room of each row of ``plant.constraints`` feedback may take,
    where that is less than `BOUND_SHARE`. No draw is random.
    """
    planned = as_choice(margins, "margins", ("fixed", "planned")) == "planned"
    if upright := _upright(plant, sensors):
        gains, frame = tune_gains(*upright[:2], margins, shares), upright[2]
        back = block_diag(np.linalg.inv(frame), np.eye(gains.feedback.shape[1] - len(frame)))
        on_measurements = sensors.matrix @ np.linalg.inv(frame) @ sensors.matrix.T
        return Gains(gains.feedback @ back, frame @ gains.observer @ on_measurements, gains.steps)
    _, model, channels = _split_unknowns(plant, sensors, planned=planned)
    n, x, u = plant.state_count, model_scale(plant, model), plant.input_scale
    feedback, observer = np.zeros((len(u), len(x))), np.zeros(sensors.matrix.T.shape)
    steps = largest_steps(plant) / u
    y = measurement_scale(plant, sensors)
    alike: dict[tuple[int, int, int], tuple[Array, Array]] = {}
    for states, inputs, seen, search in _searches(plant, sensors, model, channels, shares):
        own, sizes = states[states < n], (len(states), len(inputs), len(seen))
        scales, hint = (x[states], u[inputs], y[seen]), None
        if sizes in alike:
            hint = *scaled_gains(*alike[sizes], *scales), steps[inputs]
        _LOG.info("tuning the gains for %s", ", ".join(plant.state_names[k] for k in own[:6]))
        with single_threaded(), np.errstate(all="ignore"):
            found = search.run(hint)
        alike[sizes] = scaled_gains(*found[:2], *(1 / scale for scale in scales))
        feedback[np.ix_(inputs, states)], observer[np.ix_(own, seen)], steps[inputs] = found
    return Gains(*scaled_gains(feedback, observer, 1 / x, 1 / u, 1 / y), steps * u)


def _upright(
    plant: UncertainSystem, sensors: Sensors
) -> tuple[UncertainSystem, Sensors, Array] | None:
    """Return a crooked camera's rig on its drives' axes, which nothing couples; and the map."""
    if not (terms := plant._plate_terms) or (frame := terms.frame) is None:
        return None
    picks, back = sensors.matrix, np.linalg.inv(frame)
    mixing = picks @ back @ picks.T
    if not np.allclose(mixing @ picks, picks @ back, atol=1e-12 * np.abs(back).max()):
        return None
    upright = replace(plant._in_frame(back), output_matrix=plant.output_matrix)
    return upright, replace(sensors, noise=np.abs(mixing) @ sensors.noise), frame


def rough_margin(plant: UncertainSystem, sensors: Sensors, margins: str = "fixed") -> float:
    """Return a quick score that rises with the margin, for comparing bounds on one plant."""
    if upright := _upright(plant, sensors):
        plant, sensors, _ = upright
    _, model, channels = _split_unknowns(plant, sensors, planned=margins == "planned")
    with single_threaded(), np.errstate(all="ignore"):
        searches = [search for *_, search in _searches(plant, sensors, model, channels)]
        scores = [search.by_weights(search.best_weights(1, 40)) for search in searches]
    return float(np.logaddexp.reduce(scores))


def _searches(
    plant: UncertainSystem,
    sensors: Sensors,
    model: UncertainSystem,
    channels: Channels,
    shares: Array | None = None,
) -> Iterator[tuple[Array, Array, Array, GainSearch]]:
    """Yield the states, inputs and measurements of each independent part, and its search."""
    check_detectable(plant, sensors)
    x, u = model_scale(plant, model), plant.input_scale
    room = model.constraints.bounds - model.constraints.normals @ np.concatenate(
        central_equilibrium(model)
    )
    if shares is not None:
        room[: len(shares)] *= np.minimum(shares / BOUND_SHARE, 1)
    bounds = model.constraints.normals * np.append(x, u)
    bounds /= np.maximum(room, 1e-6 * np.abs(bounds).max(axis=1))[:, None]
    free_steps = _limits_steps(plant, sensors, planned=False) and not channels.levels
    bounds = bounds[: len(bounds) - 2 * len(u) * free_steps]
    outputs = np.hstack([model.output_matrix * x, np.zeros((model.output_count, len(u)))])
    outputs = outputs[outputs.any(axis=1)]
    outputs /= np.abs(outputs).sum(axis=1, keepdims=True)

    for states, inputs, seen in _blocks(model, channels.steady.c):
        columns = np.append(states, len(x) + inputs)
        search = GainSearch(
            channels.block(states, inputs, seen),
            _part(outputs, columns),
            _part(bounds, columns),
            free_steps=free_steps and len(inputs) > 0,
        )
        yield states, inputs, seen, search


def _blocks(model: UncertainSystem, c: Array) -> list[tuple[Array, Array, Array]]:
    """Return the states, inputs and measurements of each part that nothing couples to another."""
    size, n = model.state_count, c.shape[1]
    links = np.zeros((size + model.input_count,) * 2)
    links[:n, :n] = np.abs(c.T) @ np.abs(c)
    for states, inputs in model.independent_blocks():
        links[states[0], [*states, *(size + index for index in inputs)]] = 1
    labels = connected_components(links, directed=False)[1]
    return [
        (
            np.flatnonzero(labels[:size] == label),
            np.flatnonzero(labels[size:] == label),
            np.flatnonzero(c[:, labels[:n] == label].any(axis=1)),
        )
        for label in np.unique(labels[:n])
    ]


def _part(rows: Array, columns: Array) -> Array:
    """Return one block's distinct part of rows. One that it shares gets its share of the room."""
    mine = rows[:, columns]
    used = mine.any(axis=1)
    share = np.abs(mine[used]).sum(axis=1) / np.abs(rows[used]).sum(axis=1)
    return np.unique(mine[used] / share[:, None], axis=0)
