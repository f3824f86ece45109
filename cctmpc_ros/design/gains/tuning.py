"""The search for the gains of linear feedback that need the least margin."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag, null_space
from scipy.sparse.csgraph import connected_components

from cctmpc_ros.arrays import Array, as_choice, as_matrix, as_vector
from cctmpc_ros.design.equilibrium import central_equilibrium, rate_rows, rest_balance
from cctmpc_ros.design.gains.crowded_plate import roomier_gains
from cctmpc_ros.design.gains.search import BOUND_SHARE as BOUND_SHARE
from cctmpc_ros.design.gains.search import GainSearch
from cctmpc_ros.design.margins.error_system import ErrorSystem, TooSlowError, scaled_gains
from cctmpc_ros.design.margins.find_levels import find_levels, gentle_sizes
from cctmpc_ros.design.margins.guarded_plant import level_pushes, used_drives
from cctmpc_ros.design.margins.unknowns import Unknowns, measurement_scale, model_scale
from cctmpc_ros.design.margins.unseen import unseen_modes
from cctmpc_ros.errors import InputError, NoTubeError
from cctmpc_ros.geometry.polytope import Polytope
from cctmpc_ros.model.delay import largest_steps, with_pending_inputs
from cctmpc_ros.model.sensors import Sensors
from cctmpc_ros.model.system import UncertainSystem
from cctmpc_ros.model.tick_parts import ages_at_a_tick
from cctmpc_ros.threads import single_threaded

_LOG = logging.getLogger(__name__)
_MOTION = 0.1  # the share of each signal's room for which an escape's gains are tuned
_ROUGH_SEARCHES, _CROWDED = 3, 0.8  # a motion is halved if a margin takes this share of its room
_LEVEL_ROUNDS = 12  # in which the levels at rest settle, or run away
_GENTLER = (4.0, 16.0)  # by which each bound's room is divided in a further search


@dataclass(frozen=True, eq=False)
class Gains:
    """``x̂ = x̂⁻ + observer (y - C x̂⁻)`` and ``u = ū + feedback (x̂ - ξ)``.

    Attributes:
        feedback: Its columns are the plant's states, then the pending inputs, newest first.
        steps: The most that each input may change in a tick. Only jitter needs such a limit.
        planned: Whether they are an escape's. ``margins: auto`` then takes the guard.
    """

    feedback: Array
    observer: Array
    steps: Array
    planned: bool = False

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
            self.planned,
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
    """Tell whether feedback adds such a limit. The guard has levels instead."""
    servo = plant._plate_terms and plant._plate_terms.servo_lag
    needed = (sensors.late and servo) if planned else (sensors.late or sensors.jitter)
    return plant.input_rate is None and bool(needed)


def planned_plants(
    plant: UncertainSystem, sensors: Sensors, gains: Gains | None = None, *, planned: bool
) -> tuple[UncertainSystem, UncertainSystem]:
    """Return the plant with any limit on its steps, and that with its pending inputs.

    The guard keeps every command that may still act.
    """
    memory = (gains.feedback.shape[1] - plant.state_count) // plant.input_count if gains else 0
    limited = plant
    if _limits_steps(plant, sensors, planned=planned):
        limited = stepped(plant, sensors, gains.steps if gains else largest_steps(plant))
    memory = max(memory, planned * ages_at_a_tick(sensors, plant.sample_time)[-1])
    return limited, with_pending_inputs(limited, sensors, memory)


class _Tuner:
    """The search for the gains of a whole plant, in the units of `Unknowns`.

    An escape's gains are tuned for the levels of a brisk motion. Those rise with the margins of the
    gains themselves, so the first few searches are rough ones that only settle them.
    """

    def __init__(
        self, plant: UncertainSystem, sensors: Sensors, shares: Array | None, *, planned: bool
    ) -> None:
        check_detectable(plant, sensors)
        used = used_drives(plant) if planned else plant
        limited, model = planned_plants(used, sensors, planned=planned)
        self._plant, self._sensors, self._model, self._shares = plant, sensors, model, shares
        self.scales = (
            model_scale(plant, model),
            plant.input_scale,
            measurement_scale(plant, sensors),
        )
        self._unknown, self._gentleness = None, 1.0
        if planned:
            self._model = replace(model)._with_scales(*self.scales[:2])
            self._unknown = find_levels(limited, model, sensors, level_pushes(plant)[0])
            self._unknowns = self._moving(_MOTION)
        else:
            self._unknowns = Unknowns.of(limited, model, sensors)

    def _moving(self, motion: float, margins: Array | float = 0.0) -> Unknowns:
        unknown = self._unknown
        assert unknown is not None
        return unknown.held_at(gentle_sizes(unknown, self._model, motion, margins))

    def settle_levels(self) -> None:
        """Tune for the levels that the gains give, in a motion that still leaves room."""
        if not (self._unknown and self._unknown.levels):
            return
        motion = _MOTION
        for _ in range(_ROUGH_SEARCHES):
            try:
                margins, used = self._margins(self._unknowns, *self.gains(roughly=True)[:2])
            except TooSlowError:
                return
            if used > _CROWDED:
                motion, margins = motion / 2, margins * _CROWDED / used
            self._unknowns = self._moving(motion, margins)

    def _margins(
        self, unknowns: Unknowns, feedback: Array, observer: Array, *, tightest: bool = False
    ) -> tuple[Array, float]:
        """Return the signals' margins, and the largest share that one takes of a bound's room."""
        assert self._unknown is not None
        signals = self._unknown.signals[:, : sum(unknowns.b.shape)]
        errors = ErrorSystem(unknowns, feedback, observer, 1e-2)
        rows = np.vstack([signals, _by_room(self._model, self.scales, None, tightest=tightest)])
        margins = errors.reach(errors.rows_of(rows)).sum(axis=0)
        return margins[: len(signals)], margins[len(signals) :].max()

    def gains_with_room(self) -> tuple[Array, Array, Array]:
        """Return `gains`, or gentler ones if an escape's would leave it no room to rest."""
        first = self.gains()
        if self._unknown and self._plant._own_plate_terms:
            bounds = _by_room(self._model, self.scales, None, tightest=True)
            first = *roomier_gains(self._unknown, bounds, *first[:2]), first[2]
        if self._leaves_room(*first[:2]):
            return first
        for self._gentleness in _GENTLER:
            if self._leaves_room(*(gains := self.gains())[:2]):
                return gains
        return first

    def _leaves_room(self, feedback: Array, observer: Array) -> bool:
        """Tell whether an escape can rest, within each bound at its tightest."""
        if self._unknown is None:
            return True
        margins: Array | float = 0.0
        try:
            for _ in range(_LEVEL_ROUNDS if self._unknown.levels else 1):
                resting = self._moving(0.0, margins)
                margins, used = self._margins(resting, feedback, observer, tightest=True)
        except TooSlowError:
            return False
        return used < _CROWDED

    def gains(self, *, roughly: bool = False) -> tuple[Array, Array, Array]:
        """Return ``K``, ``L`` and the inputs' steps."""
        plant, (x, u, y) = self._plant, self.scales
        feedback, observer = np.zeros((len(u), len(x))), np.zeros((plant.state_count, len(y)))
        steps = largest_steps(plant) / u
        for states, inputs, seen, search in self.searches():
            own = states[states < plant.state_count]
            if not roughly:
                _LOG.info(
                    "tuning the gains for %s", ", ".join(plant.state_names[k] for k in own[:6])
                )
            found = search.guess() if roughly else search.run()
            feedback[np.ix_(inputs, states)], observer[np.ix_(own, seen)], steps[inputs] = found
        return feedback, observer, largest_steps(plant) / u if self._unknown else steps

    def searches(self) -> Iterator[tuple[Array, Array, Array, GainSearch]]:
        """Yield the states, inputs and measurements of each independent part, and its search."""
        model, (x, u, _), escapes = self._model, self.scales, self._unknown is not None
        bounds = _by_room(model, self.scales, self._shares) * self._gentleness
        free_steps = _limits_steps(self._plant, self._sensors, planned=False) and not escapes
        bounds = bounds[: len(bounds) - 2 * len(u) * free_steps]
        outputs = np.hstack([model.output_matrix * x, np.zeros((model.output_count, len(u)))])
        outputs = outputs[outputs.any(axis=1)]
        outputs /= np.abs(outputs).sum(axis=1, keepdims=True)
        for states, inputs, seen in _blocks(model, self._unknowns.c):
            columns = np.append(states, len(x) + inputs)
            search = GainSearch(
                self._unknowns.block(states.tolist(), inputs.tolist(), seen),
                _part(outputs, columns),
                _part(bounds, columns),
                free_steps=free_steps and len(inputs) > 0,
                escapes=escapes,
            )
            yield states, inputs, seen, search


def _by_room(
    model: UncertainSystem,
    scales: tuple[Array, ...],
    shares: Array | None,
    *,
    tightest: bool = False,
) -> Array:
    """Return each constraint's row, as a share of the room that feedback may have of it.

    A bound that follows the clock counts at its mean, since the plant moves by what that leaves. Or
    it counts at its ``tightest``, if the plant can rest within that. A rate limit always counts at
    its tightest, since a wider margin would force the plan to move back at those ticks.
    """
    constraints = model.constraints
    resting = constraints.normals @ np.concatenate(central_equilibrium(model))
    room = constraints.bounds - resting
    if shares is not None:
        room[: len(shares)] *= np.minimum(shares / BOUND_SHARE, 1)
    scale = np.concatenate(scales[:2])
    bounds = constraints.normals * scale
    if constraints.by_tick is not None:
        least, mean = (pick(constraints.by_tick, axis=0) - resting for pick in (np.min, np.mean))
        rests = null_space(rest_balance(model, scale))
        is_tightest = (rate_rows(bounds, rests) & (least > 0)) | (tightest and least.min() > 0)
        room = np.minimum(room, np.where(is_tightest, least, mean))
    return bounds / np.maximum(room, 1e-6 * np.abs(bounds).max(axis=1))[:, None]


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
        observer = frame @ gains.observer @ on_measurements
        return replace(gains, feedback=gains.feedback @ back, observer=observer)
    tuner = _Tuner(plant, sensors, shares, planned=planned)
    with single_threaded(), np.errstate(all="ignore"):
        tuner.settle_levels()
        feedback, observer, steps = tuner.gains_with_room()
    unscaled = scaled_gains(feedback, observer, *(1 / scale for scale in tuner.scales))
    return Gains(*unscaled, steps * plant.input_scale, planned)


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
    tuner = _Tuner(plant, sensors, None, planned=margins == "planned")
    with single_threaded(), np.errstate(all="ignore"):
        searches = [search for *_, search in tuner.searches()]
        scores = [search.by_weights(search.best_weights(1, 40)) for search in searches]
    return float(np.logaddexp.reduce(scores))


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
