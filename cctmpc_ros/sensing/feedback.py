"""The two kinds of feedback. Each is a change of model in front of the one planner."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any, ClassVar

import numpy as np

from cctmpc_ros.arrays import _DUST, Array, as_choice
from cctmpc_ros.design.equilibrium import central_equilibrium, room_at_rest
from cctmpc_ros.design.gains.tuning import Gains, planned_plants
from cctmpc_ros.design.margins.error_system import SOURCES, TooSlowError
from cctmpc_ros.design.margins.fixed import RESERVE as RESERVE
from cctmpc_ros.design.margins.fixed import ErrorBounds, FixedMargins
from cctmpc_ros.design.margins.guarded_plant import level_pushes, used_drives
from cctmpc_ros.design.margins.unknowns import model_scale
from cctmpc_ros.design.margins.unseen import unseen_assumptions
from cctmpc_ros.errors import InputError, NoTubeError
from cctmpc_ros.estimation.estimator import Estimator
from cctmpc_ros.estimation.measured_state import MeasuredState
from cctmpc_ros.estimation.observer import Observer
from cctmpc_ros.geometry.template import Template
from cctmpc_ros.guard.observer import GuardedObserver
from cctmpc_ros.guard.setup import GuardSetup, NoRoomError
from cctmpc_ros.model.delay import (
    _late_effects,
    jitter_effect,
    largest_steps,
    with_pending_inputs,
)
from cctmpc_ros.model.disturbance import Disturbance
from cctmpc_ros.model.frame_errors import FrameErrors, seen_inverse
from cctmpc_ros.model.sensors import Sensors
from cctmpc_ros.model.system import RowOrigin, UncertainSystem
from cctmpc_ros.model.tick_parts import ages_at_a_tick


@dataclass(frozen=True, eq=False)
class Feedback(ABC):
    """How the plant is kept near what is planned.

    Attributes:
        plant: The plant as the user wrote it.
        model: What the planner plans. Its first states are the plant's.
        margins: By how much each row of the model's constraints was tightened.
        state_margins: How far each of the plant's states may be from the model's.
        reason: Why this kind was chosen.
    """

    kind: ClassVar[str]
    plant: UncertainSystem
    sensors: Sensors | None
    model: UncertainSystem
    template: Template
    margins: Array
    state_margins: Array
    reason: str

    @abstractmethod
    def estimator(self) -> Estimator:
        """Return a new estimator, for one controller."""

    @property
    def has_planned_margins(self) -> bool:
        """Whether a guard keeps the bounds, with margins that follow its escape."""
        return False

    def state_margins_at(self, offsets: Array) -> Array:
        """Return ``state_margins`` for one cross-section of a plan, or for rows of them."""
        return self.state_margins + np.zeros((*offsets.shape[:-1], 1))

    @cached_property
    def _binds_a_tick_ahead(self) -> bool:
        """Whether some mixed rows of a tick are kept by the plan of the tick before."""
        plant, sensors = self.plant, self.sensors
        if sensors is None or plant.mixed_set is None:
            return False
        memory = (self.steered.state_count - plant.state_count) // plant.input_count
        return ages_at_a_tick(sensors, plant.sample_time, late=True)[-1] > memory

    @property
    def steered(self) -> UncertainSystem:
        """The model for recovery and stops, which may use all of each bound."""
        return self.model

    @property
    def gain(self) -> Array | None:
        """The gain on the distance from a plan or a course, if it is not left to recovery."""
        return None


@dataclass(frozen=True, eq=False)
class VertexFeedback(Feedback):
    """The paper's law, on a measured state."""

    kind: ClassVar[str] = "vertex"

    @classmethod
    def design(
        cls, plant: UncertainSystem, sensors: Sensors | None, template: Template, reason: str = ""
    ) -> "VertexFeedback":
        """Return the feedback for a template of `measured_model`."""
        model, margins, errors = measured_model(plant, sensors)
        return cls(plant, sensors, model, template, margins, errors, reason)

    def estimator(self) -> Estimator:
        return MeasuredState(self.plant, self.sensors, self.model, self.template)


def vertex_obstacle(sensors: Sensors | None) -> str:
    """Return why vertex feedback cannot serve these sensors, or "" if it can."""
    if sensors and not sensors.sees_every_state:
        return "vertex feedback needs every state to be measured"
    if sensors and sensors._lost_frames[0]:
        return "vertex feedback allows no lost measurement"
    return ""


def measured_model(
    plant: UncertainSystem, sensors: Sensors | None
) -> tuple[UncertainSystem, Array, Array]:
    """Return the model that the measured state obeys, its margins, and each state's error.

    For an error in V, that is the same models with ``W ⊕ V ⊕ hull(-A_i V)``, inside ``X ⊖ V``.
    """
    if obstacle := vertex_obstacle(sensors):
        raise InputError(f"controller.feedback: {obstacle}; use linear or auto")
    model = with_pending_inputs(plant, sensors or Sensors.of(plant))
    if sensors is None:
        return model, np.zeros(len(model.constraints.bounds)), np.zeros(plant.state_count)
    n, frames, steps = plant.state_count, FrameErrors.of(plant, sensors), largest_steps(plant)
    errors = seen_inverse(plant, sensors) * (frames.noise(sensors) + frames.late @ steps)
    errors[np.abs(errors) < _DUST * np.abs(errors).max()] = 0
    slips = np.concatenate([jitter_effect(plant, sensors), *_late_effects(plant, sensors)], axis=1)
    jitter = (slips * steps).reshape(n, -1)
    carried = plant.state_matrices @ errors
    spread = np.abs(carried - carried.mean(axis=0)).sum(axis=2).max(axis=0)
    columns = np.hstack([errors, carried.mean(axis=0), np.diag(spread), jitter])
    columns = np.pad(columns, ((0, model.state_count - n), (0, 0)))
    model = replace(model, disturbance=model.disturbance.plus(columns, np.ones(columns.shape[1])))
    margins = np.abs(model.constraints.normals[:, :n] @ errors).sum(axis=1)
    return _tightened(model, margins, {"noise": margins}), margins, np.abs(errors).sum(axis=1)


@dataclass(frozen=True, eq=False)
class LinearFeedback(Feedback):
    """An observer and a linear gain, which hold the plant within margins of a nominal state.

    With planned margins, the nominal state is the driver's, and a guard keeps the bounds.
    ``margins`` is then how far the driver plans from them. ``gains``, ``state_margins`` and
    ``output_margins`` are those of an escape that stays at rest for ever, and `Step.escape` has the
    margins of each tick.

    Attributes:
        sources: What each of `SOURCES` adds to each margin, shape (sources, rows).
        output_margins: How far each output may be from the nominal state's.
        mean: The nominal state's model in the plant's own bounds. ``margins`` has its rows.
    """

    kind: ClassVar[str] = "linear"
    gains: Gains
    sources: Array
    output_margins: Array
    mean: UncertainSystem
    error_bounds: ErrorBounds | None
    _guard: GuardSetup | None = None
    _spares_drives: bool = False  # whether ``mean`` has the rate of `used_drives`

    @classmethod
    def design(
        cls,
        plant: UncertainSystem,
        sensors: Sensors | None,
        gains: Gains,
        reason: str = "",
        margins: str = "fixed",
    ) -> "LinearFeedback":
        """Work out the ``fixed`` or ``planned`` margins of these gains.

        Raises `NoTubeError` if they leave no room.
        """
        planned = as_choice(margins, "margins", ("fixed", "planned")) == "planned"
        unseen_assumptions(plant, sensors)
        try:
            found = (_guarded if planned else _fixed)(plant, sensors or Sensors.of(plant), gains)
        except TooSlowError:
            raise NoTubeError("the gains of linear feedback do not make its error decay") from None
        template = Template.point(model_scale(plant, found["mean"]), plant.input_count)
        template = replace(template, _is_unproven=planned)
        return cls(plant=plant, sensors=sensors, template=template, reason=reason, **found)

    def estimator(self) -> Estimator:
        if self._guard:
            return GuardedObserver(self.plant, self.sensors, self.mean, self._guard)
        assert self.error_bounds is not None
        return Observer(self.plant, self.sensors, self.mean, self.gains, self.error_bounds)

    @property
    def has_planned_margins(self) -> bool:
        return self._guard is not None

    def state_margins_at(self, offsets: Array) -> Array:
        return super().state_margins_at(offsets)

    @property
    def _straying(self) -> Array:
        """How far each output strays from the plan. A driver takes out what is steady."""
        if self._guard is None:
            return self.output_margins
        outputs = np.pad(self.mean.output_matrix, ((0, 0), (0, self.mean.input_count)))
        return self._guard.driver.scatter(outputs * self._guard.escapes.scale)

    @property
    def steered(self) -> UncertainSystem:
        return self.mean

    @property
    def gain(self) -> Array:
        if self._guard is None:
            return self.gains.feedback
        return self._guard.driver.feedback * self.mean.input_scale[:, None] / self.mean.state_scale


def _fitted(limited: UncertainSystem, delayed: UncertainSystem, gains: Gains) -> Gains:
    """Return the gains with a column for each pending input, and the steps that are in force."""
    extra = delayed.state_count - gains.feedback.shape[1]
    return Gains(
        np.pad(gains.feedback, ((0, 0), (0, extra))), gains.observer, largest_steps(limited)
    )


def _fixed(plant: UncertainSystem, sensors: Sensors, gains: Gains) -> dict[str, Any]:
    """Return the fields of `LinearFeedback` that follow from fixed margins."""
    limited, delayed = planned_plants(plant, sensors, gains, planned=False)
    gains, mean = _fitted(limited, delayed, gains), nominal_system(delayed)
    found = FixedMargins(limited, delayed, sensors, gains.feedback, gains.observer)
    return {
        "model": _tightened(mean, found.bounds, dict(zip(SOURCES, found.sources, strict=True))),
        "margins": found.bounds,
        "state_margins": found.states,
        "gains": gains,
        "sources": found.sources,
        "output_margins": found.outputs,
        "mean": mean,
        "error_bounds": found.error_bounds(),
    }


def _guarded(plant: UncertainSystem, sensors: Sensors, gains: Gains) -> dict[str, Any]:
    """Return the same under the guard, for the widest steady push and gentlest drives that do."""
    failure = None
    for push, used in product(level_pushes(plant), dict.fromkeys([used_drives(plant), plant])):
        limited, delayed = planned_plants(used, sensors, gains, planned=True)
        fitted = _fitted(limited, delayed, gains)
        mean = nominal_system(delayed)._with_scales(model_scale(plant, delayed), plant.input_scale)
        try:
            both = fitted.feedback, fitted.observer
            setup = GuardSetup.of(limited, delayed, mean, sensors, push, both)
        except NoRoomError as error:
            sizes, sources, room = error.args
            failure = _no_room(mean, sizes, room, dict(zip(SOURCES, sources, strict=True)))
            continue
        if used is not plant:
            whole = planned_plants(plant, sensors, gains, planned=True)[1].constraints.bounds
            spared = whole - delayed.constraints.bounds
            setup = setup.with_whole_drives(spared * delayed.constraints.normals[:, 2:6:3].any(1))
        return {
            "model": _inside(mean, setup.margins)._scaled_as(mean),
            "margins": setup.margins,
            "state_margins": setup.state_margins,
            "gains": replace(fitted, planned=True),
            "sources": setup.sources,
            "output_margins": np.abs(plant.output_matrix) @ setup.state_margins,
            "mean": mean,
            "error_bounds": None,
            "_guard": setup,
            "_spares_drives": used is not plant,
        }
    assert failure is not None
    raise failure


def nominal_system(system: UncertainSystem) -> UncertainSystem:
    """Return the mean model with no disturbance. Its tubes shrink to single trajectories."""
    a, b = system.nominal
    return replace(
        system,
        state_matrices=a[None],
        input_matrices=b[None],
        disturbance=Disturbance.none(system.state_count),
        periodic_offset=system.periodic_offset + system.disturbance.center,
        continuous=None,
    )


def _inside(model: UncertainSystem, margins: Array) -> UncertainSystem:
    """Return ``model`` with each row of its constraints moved in."""
    sets = model.state_set, model.input_set, model.mixed_set
    ends = np.cumsum([len(model.state_set.bounds), len(model.input_set.bounds)])
    states, inputs, mixed = (
        None if each is None else each.tightened(margin)
        for each, margin in zip(sets, np.split(margins, ends), strict=True)
    )
    assert states is not None
    assert inputs is not None
    origin = model._origin or RowOrigin(model, np.arange(len(margins)))
    return replace(model, state_set=states, input_set=inputs, mixed_set=mixed, _origin=origin)


def _tightened(model: UncertainSystem, margins: Array, parts: dict[str, Array]) -> UncertainSystem:
    """Return ``model`` inside its margins, or raise `NoTubeError` with the cause."""
    tight = _inside(model, margins)
    room = room_at_rest(model)
    try:
        if (margins < room).all() or (tight.input_scale.min() > 0 and central_equilibrium(tight)):
            return tight
    except (InputError, NoTubeError):
        pass
    raise _no_room(model, margins, room, parts)


def _no_room(
    model: UncertainSystem, margins: Array, room: Array, parts: dict[str, Array]
) -> NoTubeError:
    """Return the error that names the bound whose margin takes most of its room, and the causes."""
    row = int(np.argmax(margins / np.maximum(room, 1e-300)))
    total = sum(part[row] for part in parts.values())
    if not total:
        bound = model.describe_bound(int(np.argmin(room)))
        return NoTubeError(f"no margin fits inside {bound}")
    shares = sorted(((part[row] / total, name) for name, part in parts.items()), reverse=True)
    causes = ", ".join(f"{100 * share:.0f} % {name}" for share, name in shares if share >= 0.005)
    return NoTubeError(
        f"the margins leave no room: {model.describe_bound(row)} needs {margins[row]:.3g} "
        f"and has {room[row]:.3g}. That margin is {causes}"
    )
