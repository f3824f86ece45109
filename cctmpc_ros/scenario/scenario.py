"""A scenario: a plant, a controller for it, and how to simulate the two."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from cctmpc_ros.arrays import Array, as_choice, as_count, as_number, set_fields
from cctmpc_ros.control.controller import Controller
from cctmpc_ros.control.settings import Settings
from cctmpc_ros.control.specification import Specification
from cctmpc_ros.design.synthesis import DesignOptions
from cctmpc_ros.geometry.template import Template
from cctmpc_ros.model.ball_plate import BallPlate
from cctmpc_ros.model.costs import Cost
from cctmpc_ros.model.schedule import Schedule, Signals
from cctmpc_ros.model.system import UncertainSystem
from cctmpc_ros.scenario.document import dump_yaml
from cctmpc_ros.scenario.template_file import block_data

PLANTS = ("linear", "nonlinear")
UNCERTAINTIES = ("corners", "random", "adversarial", "none")


@dataclass(frozen=True, eq=False)
class Simulation:
    """The ``simulation`` block; see docs/scenario.md.

    Attributes:
        gain_error: The non-linear rig's relative error on its gain; None draws one each tick.
        change: The signals that take over half-way through a run.
    """

    initial_state: Array
    plant: str = "linear"
    uncertainty: str = "corners"
    gain_error: float | None = None
    steps: int = 100
    seed: int = 0
    change: Signals | None = None

    def __post_init__(self) -> None:
        as_choice(self.plant, "plant", PLANTS)
        as_choice(self.uncertainty, "uncertainty", UNCERTAINTIES)
        if self.gain_error is not None:
            as_number(self.gain_error, "gain_error", -1, strict=True)
        set_fields(
            self,
            steps=as_count(self.steps, "steps", 1, 10**7),
            seed=as_count(self.seed, "seed", 0, 2**32),
        )


@dataclass(frozen=True, eq=False)
class Scenario:
    """What a scenario file says. The template is found, or designed, when it is first needed."""

    name: str
    system: UncertainSystem
    cost: Cost
    settings: Settings
    schedule: Schedule
    simulation: Simulation
    design: DesignOptions
    rig: BallPlate | None
    find_template: Callable[[], Template] = field(repr=False)
    document: dict[str, Any] = field(repr=False)

    @cached_property
    def template(self) -> Template:
        return self.find_template()

    @cached_property
    def specification(self) -> Specification:
        return Specification(self.system, self.template, self.cost, self.settings)

    def build_controller(self, *, cost: Cost | None = None, **settings: Any) -> Controller:
        """Return a controller at tick 0. Keywords replace the cost or fields of `Settings`."""
        specification = self.specification
        if cost or settings:
            specification = replace(
                specification, cost=cost or self.cost, settings=replace(self.settings, **settings)
            )
        return Controller(specification, self.schedule)

    def text(self) -> str:
        """Return the scenario as one file that needs no other: template and samples are in it."""
        template = {"blocks": block_data(self.template)}
        return dump_yaml({"format": 1, "name": self.name} | self.document | {"template": template})
