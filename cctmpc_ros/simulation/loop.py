"""The closed loop, offline."""

import time
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from cctmpc_ros.arrays import Array
from cctmpc_ros.control.controller import Controller
from cctmpc_ros.control.step import Step
from cctmpc_ros.estimation.estimator import clamp
from cctmpc_ros.model.schedule import Signals
from cctmpc_ros.scenario import Scenario
from cctmpc_ros.simulation._film import Film, needs_a_film
from cctmpc_ros.simulation.plants import Plant, SensedPlant, make_plant
from cctmpc_ros.simulation.trace import Row, Trace
from cctmpc_ros.timing.runtime import Runtime, StampError, Tick, Timing

_START = 10**9  # of a simulated clock, since a stamp of zero means now


def timed_step(
    controller: Controller, state: Array | None, *, stop: bool = False, wanted: Array | None = None
) -> tuple[Step, float]:
    """Return a step, and the seconds until its command was known."""
    times = [time.perf_counter()]
    step = controller.step(
        state, stop=stop, on_command=lambda _: times.append(time.perf_counter()), wanted=wanted
    )
    return step, times[1] - times[0]


class LoopTick(NamedTuple):
    """A step, the seconds until its command was known, and the plant's true state."""

    step: Step
    latency: float
    state: Array


def run_loop(
    controller: Controller,
    plant: Plant,
    state: Array,
    steps: int,
    changes: Mapping[int, Signals],
    roll: int = 0,
) -> Iterator[LoopTick]:
    """Yield each tick of the closed loop. ``changes`` holds new signals by tick.

    With ``roll``, the controller gets that many ticks of its plant's own forecast at each tick.
    """
    ticks, rolled = _ticks(controller, plant, state, steps, changes), None
    forecast = controller.system._stated.known.forecast
    for _ in range(steps):
        if roll and rolled != controller.tick:
            rows = forecast[(controller.tick + np.arange(roll)) % len(forecast)]
            if rolled is None:
                controller.set_forecast(rows[-1:])  # so that it knows nothing of what comes later
            controller.set_forecast(rows)
            rolled = controller.tick
        yield next(ticks)


def _ticks(
    controller: Controller, plant: Plant, state: Array, steps: int, changes: Mapping[int, Signals]
) -> Iterator[LoopTick]:
    if needs_a_film(plant, controller.specification.front.sensors):
        assert isinstance(plant, SensedPlant)
        yield from islice(_filmed_loop(controller, plant, state, changes), steps)
        return
    for _ in range(steps):
        if controller.tick in changes:
            controller.set_schedule(
                changes[controller.tick].apply(controller.schedule, controller.tick)
            )
        measurement = plant.measure(state) if isinstance(plant, SensedPlant) else state
        step, seconds = timed_step(controller, measurement)
        yield LoopTick(step, seconds, state)
        state = clamp(plant.advance(state, step.command, step.tick))


def _filmed_loop(
    controller: Controller, plant: SensedPlant, state: Array, changes: Mapping[int, Signals]
) -> Iterator[LoopTick]:
    """Run a `Runtime` on a clock that jumps from one frame or command to the next."""
    told, length = controller.specification.front.sensors, controller.system.sample_time
    assert told is not None
    now, ticks = _START + round(1e9 * length) * controller.tick, deque[Tick]()
    film, arriving = Film(plant, state, now), deque[tuple[int, int, Array]]()
    film.origin, due = _START, sorted(tick for tick in changes if tick >= controller.tick)

    def publish(command: Array, _: int) -> None:
        seconds = plant.draw_delay() - plant.sensors._lead - told.delay + told.drive_delay
        film.send(command, now + round(1e9 * seconds))

    runtime = Runtime(controller, Timing(max_state_age=1e9), lambda: now, publish, ticks.append)
    runtime.lookahead = controller.lookahead
    # A drive may be early by its jitter, so the physics is kept that far behind the clock.
    lag = round(1e9 * min(plant.sensors.jitter, max(told.hold - told._lead, 0) / 2))
    latency = max(round(1e9 * plant._latency), lag)
    while True:
        wakes = runtime.next_release, runtime.deadline, arriving[0][0] if arriving else None
        now = max(now, min([film.next_frame + lag, *filter(None, wakes)]))
        arriving.extend((at + latency, *frame) for at, *frame in film.run_to(now - lag))  # type: ignore[misc]
        while due and due[0] <= controller.tick:
            controller.set_schedule(changes[due.pop(0)].apply(controller.schedule, controller.tick))
        if arriving and arriving[0][0] <= now:
            _, stamp, values = arriving.popleft()
            with suppress(StampError):
                runtime.take_state(values, stamp)
        else:
            runtime.check_silence()
        while ticks:
            tick = ticks.popleft()
            step = replace(tick.step, guaranteed=tick.guaranteed)
            yield LoopTick(step, tick.latency, film.state_at(tick.stamp))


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
        controller,
        make_plant(scenario),
        simulation.initial_state,
        simulation.steps,
        changes,
        simulation.roll,
    )
    rows, schedules = [], {}
    for step, latency, state in tqdm(
        loop, scenario.name, simulation.steps, disable=None if progress else True, unit="tick"
    ):
        rows.append(Row.from_step(step, scenario, latency, state))
        schedules[controller.revision] = controller.schedule
    return Trace(scenario, rows).with_optimal_costs({} if simulation.roll else schedules)
