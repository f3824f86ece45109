"""The closed loop, offline."""

import time
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from tqdm import tqdm

from cctmpc_ros.arrays import Array
from cctmpc_ros.control.controller import Controller
from cctmpc_ros.control.step import Step
from cctmpc_ros.model.schedule import Signals
from cctmpc_ros.scenario import Scenario
from cctmpc_ros.sensing.estimator import clamp
from cctmpc_ros.simulation.plants import Plant, SensedPlant, make_plant
from cctmpc_ros.simulation.trace import Row, Trace


def timed_step(
    controller: Controller, state: Array | None, *, stop: bool = False
) -> tuple[Step, float]:
    """Return a step, and the seconds until its command was known."""
    times = [time.perf_counter()]
    step = controller.step(state, stop=stop, on_command=lambda _: times.append(time.perf_counter()))
    return step, times[1] - times[0]


class LoopTick(NamedTuple):
    """A step, the seconds until its command was known, and the plant's true state."""

    step: Step
    latency: float
    state: Array


def run_loop(
    controller: Controller, plant: Plant, state: Array, steps: int, changes: Mapping[int, Signals]
) -> Iterator[LoopTick]:
    """Yield each tick of the closed loop. ``changes`` holds new signals by tick."""
    for _ in range(steps):
        if controller.tick in changes:
            controller.set_schedule(
                changes[controller.tick].apply(controller.schedule, controller.tick)
            )
        measurement = plant.measure(state) if isinstance(plant, SensedPlant) else state
        step, seconds = timed_step(controller, measurement)
        yield LoopTick(step, seconds, state)
        state = clamp(plant.advance(state, step.command, step.tick))


def closed_loop(
    controller: Controller, plant: Plant, state: Array, steps: int, changes: Mapping[int, Signals]
) -> Iterator[tuple[Step, float]]:
    """Yield each step and the seconds until its command, as `run_loop` does."""
    return (tick[:2] for tick in run_loop(controller, plant, state, steps, changes))


def simulate(
    scenario: Scenario, *, changes: Mapping[int, Signals] | None = None, progress: bool = False
) -> Trace:
    """Run the scenario's ``simulation`` block. Its ``change`` comes half-way, by default."""
    simulation, controller = scenario.simulation, scenario.build_controller()
    if changes is None:
        changes = {simulation.steps // 2: simulation.change} if simulation.change else {}
    loop = run_loop(
        controller, make_plant(scenario), simulation.initial_state, simulation.steps, changes
    )
    rows, schedules = [], {}
    for step, latency, state in tqdm(
        loop, scenario.name, simulation.steps, disable=not progress, unit="tick"
    ):
        rows.append(Row.from_step(step, scenario, latency, state))
        schedules[controller.revision] = controller.schedule
    return Trace(scenario, rows).with_optimal_costs(schedules)
