"""A scenario: a plant, a controller for it, and how to simulate the two."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

from numpy.typing import ArrayLike

from cctmpc_ros.arrays import Array, as_choice, as_count, as_number, set_fields
from cctmpc_ros.control._job_gains import for_the_job
from cctmpc_ros.control.controller import Controller
from cctmpc_ros.control.settings import Settings
from cctmpc_ros.control.specification import Specification
from cctmpc_ros.design.synthesis import DesignOptions
from cctmpc_ros.errors import NoTubeError
from cctmpc_ros.geometry.template import Template
from cctmpc_ros.limits import MAX_PERIOD
from cctmpc_ros.model.ball_plate import BallPlate
from cctmpc_ros.model.costs import Cost
from cctmpc_ros.model.schedule import Schedule, Signals
from cctmpc_ros.model.system import UncertainSystem
from cctmpc_ros.problem.objective import spread_weights
from cctmpc_ros.scenario.document import dump_yaml
from cctmpc_ros.scenario.gains_file import cached_gains, gains_data
from cctmpc_ros.scenario.template_file import block_data
from cctmpc_ros.sensing import Feedback, Gains, LinearFeedback, Sensors, choose_feedback
from cctmpc_ros.sensing.feedback import vertex_obstacle

PLANTS = ("linear", "nonlinear", "mujoco")
UNCERTAINTIES = ("corners", "random", "adversarial", "none")


@dataclass(frozen=True, eq=False)
class Actual:
    """The plant that is simulated, which may differ from what the controller is told."""

    system: UncertainSystem
    rig: BallPlate | None
    sensors: Sensors | None


@dataclass(frozen=True, eq=False)
class Simulation:
    """The ``simulation`` block; see docs/scenario.md.

    Attributes:
        gain_error: The non-linear rig's relative error on its gain; None draws one each tick.
        change: The signals that take over half-way through a run.
        out_of_level: The tilt of a rig's two axes, in radians, when they read zero.
        actual: The plant and sensors to simulate, if they are not the scenario's.
        initial_input: What the plant holds before the first command, if that is known.
        push_share: How much of a rig's bounds on pushes and gain is drawn. None is all, except in
            MuJoCo, whose own physics is what those bounds are for.
        latency: Seconds that a frame takes to reach the controller.
        roll: At each tick, the controller is given only so many ticks of the forecast.
    """

    initial_state: Array
    plant: str = "linear"
    uncertainty: str = "corners"
    gain_error: float | None = None
    steps: int = 100
    seed: int = 0
    change: Signals | None = None
    out_of_level: ArrayLike = 0.0
    actual: Actual | None = None
    initial_input: Array | None = None
    push_share: float | None = None
    latency: float = 0.0
    roll: int = 0

    def __post_init__(self) -> None:
        as_choice(self.plant, "plant", PLANTS)
        as_choice(self.uncertainty, "uncertainty", UNCERTAINTIES)
        if self.push_share is not None:
            as_number(self.push_share, "push_share", 0)
        if self.gain_error is not None:
            as_number(self.gain_error, "gain_error", -1, strict=True)
        set_fields(
            self,
            latency=as_number(self.latency, "latency", 0),
            roll=as_count(self.roll, "roll", 0, MAX_PERIOD),
            steps=as_count(self.steps, "steps", 1, 10**7),
            seed=as_count(self.seed, "seed", 0, 2**32),
            out_of_level=spread_weights(self.out_of_level, "out_of_level", 2),
        )


@dataclass(frozen=True, eq=False)
class Scenario:
    """What a scenario file says. The feedback is found, or designed, when it is first needed."""

    name: str
    system: UncertainSystem
    cost: Cost
    settings: Settings
    schedule: Schedule
    simulation: Simulation
    design: DesignOptions
    rig: BallPlate | None
    find_template: Callable[..., Template] = field(repr=False)
    document: dict[str, Any] = field(repr=False)
    sensors: Sensors | None = None
    gains: Gains | None = field(default=None, repr=False)

    @cached_property
    def feedback(self) -> Feedback:
        def find_gains(*arguments: Any, **keywords: Any) -> Gains:
            return self.gains or cached_gains(*arguments, **keywords)

        def find_template(model: UncertainSystem) -> Template:
            return self.find_template() if model is self.system else self.find_template(model)

        return self._design(find_template, find_gains, stored=self.gains is not None)

    def _design(
        self,
        find_template: Callable[..., Template],
        find_gains: Callable[..., Gains],
        *,
        stored: bool,
    ) -> Feedback:
        """Return the feedback. ``find_gains`` is called as `tune_gains` is."""
        rig, settings, margins = self.rig, self.settings, self.settings.margins
        if rig and rig.nonlinear_acceleration + rig.ball_push >= rig.authority:
            if (
                margins == "fixed"
                or settings.feedback == "vertex"
                or rig.ball_push >= rig.authority
            ):
                raise NoTubeError(f"no tube exists: {rig.describe_pushes()}")
            margins = "planned"
        reason = "fixed margins leave no room"
        if margins == "auto" and settings.feedback != "vertex":
            if stored and self.gains and self.gains.planned:
                margins, reason = "planned", "the gains are a guard's"
            elif not stored and self._follows_on_a_plate:
                margins, reason = "planned", "a guard lets the ball go faster, and takes out a tilt"
        try:
            feedback = choose_feedback(
                self.system,
                self.sensors,
                settings.feedback,
                find_template=find_template,
                find_gains=find_gains,
                margins=margins,
                find_planned_gains=partial(find_gains, margins="planned"),
            )
        except NoTubeError:
            at_limits = margins == "fixed" or settings.feedback == "vertex"
            if not (rig and at_limits):
                raise
            if rig.nonlinear_acceleration < max(rig.ball_push, 0.2 * rig.authority):
                raise
            # Advice to loosen a bound would make those terms larger still.
            raise NoTubeError(f"no tube was found: {rig.describe_pushes()}") from None
        if margins != settings.margins and feedback.has_planned_margins:
            feedback = replace(feedback, reason=reason)
        if isinstance(feedback, LinearFeedback) and not stored:
            return for_the_job(feedback, self.cost, settings, self.schedule, find_gains)
        return feedback

    @property
    def _follows_on_a_plate(self) -> bool:
        """Whether a rig tracks under linear feedback. It pays less with a guard, untried."""
        is_linear = self.settings.feedback == "linear" or vertex_obstacle(self.sensors)
        return bool(self.rig and is_linear and self.cost.tracks)

    @property
    def template(self) -> Template:
        """The template of the model that is planned."""
        return self.feedback.template

    @cached_property
    def specification(self) -> Specification:
        return Specification.of(self.feedback, self.cost, self.settings)

    @property
    def measurement_names(self) -> tuple[str, ...]:
        """What `Controller.step` takes: the sensors' measurements, or else the state."""
        return self.sensors.names if self.sensors else self.system.state_names

    def build_controller(self, *, cost: Cost | None = None, **settings: Any) -> Controller:
        """Return a controller at tick 0. Keywords replace the cost or fields of `Settings`."""
        if not (cost or settings):
            return self.started(Controller(self.specification, self.schedule))
        chosen = replace(self.settings, **settings)
        same = (chosen.feedback, chosen.margins) == (self.settings.feedback, self.settings.margins)
        feedback = (self if same else replace(self, settings=chosen)).feedback
        specification = Specification.of(feedback, cost or self.cost, chosen)
        return self.started(Controller(specification, self.schedule))

    def started(self, controller: Controller) -> Controller:
        """Tell a new controller of ``simulation.initial_input``, and return it."""
        if self.simulation.initial_input is not None:
            controller.set_last_input(self.simulation.initial_input)
        return controller

    def text(self) -> str:
        """Return the scenario as one file that needs no other, and no design."""
        document: dict[str, Any] = {"format": 1, "name": self.name} | self.document
        feedback = self.feedback
        controller = {k: v for k, v in (document.get("controller") or {}).items() if k != "gains"}
        if isinstance(feedback, LinearFeedback):
            document.pop("template", None)
            controller["gains"] = gains_data(feedback.gains)
        else:
            document["template"] = {"blocks": block_data(feedback.template)}
        if self.sensors or isinstance(feedback, LinearFeedback):
            controller["feedback"] = feedback.kind
        if feedback.has_planned_margins or self.settings.margins == "planned":
            controller["margins"] = "planned" if feedback.has_planned_margins else "fixed"
        return dump_yaml(document | {"controller": controller})
