"""The workload and the tables that the benchmarks share."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from cctmpc_ros.control.controller import Controller
from cctmpc_ros.control.step import Step
from cctmpc_ros.model.reference import shape_samples
from cctmpc_ros.model.schedule import Schedule
from cctmpc_ros.scenario import Scenario
from cctmpc_ros.simulation.plants import SensedPlant, make_plant


@dataclass(frozen=True)
class Sample:
    """A step, how long all of `Controller.step` took, and the schedule that it ran on."""

    step: Step
    seconds: float
    schedule: Schedule


def transients(
    scenario: Scenario, controller: Controller, ticks: int, every: int = 5
) -> Iterator[Sample]:
    """Run a ball and plate, with a new seeded ellipse, often off the plate, ``every`` few ticks."""
    rng, plant = np.random.default_rng(0), make_plant(scenario)
    state = scenario.simulation.initial_state
    for tick in range(ticks):
        if tick and tick % every == 0:
            ellipse = shape_samples(
                "ellipse",
                controller.schedule.period,
                center=rng.uniform(-0.05, 0.05, 2),
                radii=rng.uniform(0.05, 0.25, 2),
                phase=rng.uniform(0, 2 * np.pi),
            )
            controller.set_reference(ellipse)
        measurement = plant.measure(state) if isinstance(plant, SensedPlant) else state
        start = time.perf_counter()
        step = controller.step(measurement)
        yield Sample(step, time.perf_counter() - start, controller.schedule)
        state = plant.advance(state, step.command, tick)


def iterations(step: Step) -> int:
    return step.answer.iterations if step.answer else 0


def print_table(titles: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """Print a Markdown table, with three digits of each float."""
    for row in (titles, ["---"] * len(titles), *rows):
        cells = (f"{float(f'{cell:.3g}'):g}" if isinstance(cell, float) else cell for cell in row)
        print("|", " | ".join(map(str, cells)), "|", flush=True)
    print()
