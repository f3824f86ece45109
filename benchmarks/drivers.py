"""Other drivers behind the guard: ten minutes of reckless commands on each rig, and a PD."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from benchmarks.common import print_table
from benchmarks.trials import LEANING, RIGS
from cctmpc_ros.arrays import Array
from cctmpc_ros.scenario import Scenario, load_scenario
from cctmpc_ros.simulation.loop import timed_step
from cctmpc_ros.simulation.plants import make_plant

Driver = Callable[[float, Array | None], Array]  # from the time and the measurement
_RECKLESS = "ball_plate_servo", "ball_plate_round", "touch panel"
_SECONDS = 600
_RADIUS, _LAP, _PD_SECONDS = 0.075, 3.0, 120
_GAINS = (4, 3), (9, 4.5)  # in 1/s² and 1/s
_ROLLING = 7.0  # m/s² for each rad of tilt, for a solid ball


def run(seed: int = 0) -> None:
    rows = []
    for name in _RECKLESS:
        scenario = load_scenario(RIGS[name])
        rows.append([name, *_recklessly(scenario, seed)])
    titles = ["Rig", "Guaranteed from (s)", "Lost ticks", "Bounds broken", "Nearest (mm)"]
    print_table([*titles, "Changed (%)", "Command (ms)", "At 99 %"], rows)
    scenario, rows = load_scenario("ball_plate_servo"), []
    for gains in _GAINS:
        ran = _drive(scenario, _pd(*gains), _PD_SECONDS, seed)
        late = ran["overridden"][round(_LAP / scenario.system.sample_time) :]
        rows.append([str(gains), 100 * ran["overridden"].mean(), 100 * late.mean()])
    print_table(["PD's gains", "Changed (%)", "After the first lap"], rows)


def _recklessly(scenario: Scenario, seed: int) -> list[Any]:
    system, ran = scenario.system, _drive(scenario, _reckless(seed), _SECONDS, seed)
    first, states, commands = int(ran["guaranteed"].argmax()), ran["state"], ran["command"]
    room = system.state_set.bounds - states @ system.state_set.normals.T
    is_edge = ~np.delete(system.state_set.normals, [0, 3], axis=1).any(axis=1)
    gaps = (room / np.linalg.norm(system.state_set.normals, axis=1))[:, is_edge]
    acting = np.roll(commands, scenario.sensors.ticks_to_act(system.sample_time), axis=0)
    kept = system.constraints.contains(np.hstack([states, acting])[first:])
    lost, latencies = (~ran["guaranteed"][first:]).sum(), np.percentile(ran["seconds"], [50, 99])
    figures = 1e3 * gaps.min(), 100 * ran["overridden"].mean(), *(1e3 * latencies)
    return [first * system.sample_time, int(lost), int((~kept).sum()), *figures]


def _drive(scenario: Scenario, driver: Driver, seconds: float, seed: int) -> dict[str, Array]:
    """Run in MuJoCo, on a plate that is out of level. The driver is there from the first tick."""
    simulation = replace(scenario.simulation, plant="mujoco", out_of_level=LEANING, seed=seed)
    plant: Any = make_plant(scenario, simulation)
    controller, state, rows = scenario.build_controller(lookahead=1), np.zeros(6), []
    for tick in range(round(seconds / scenario.system.sample_time)):
        seen = plant.measure(state)
        wanted = driver(tick * scenario.system.sample_time, seen)
        step, latency = timed_step(controller, seen, wanted=wanted)
        rows.append((state, step.command, step.guaranteed, step.overridden, latency))
        state = plant.advance(state, step.command, tick)
    names = "state", "command", "guaranteed", "overridden", "seconds"
    return dict(zip(names, map(np.array, zip(*rows, strict=True)), strict=True))


def _reckless(seed: int) -> Driver:
    """Return a driver that leans any way, by a little or by far too much, for a tick or for 6 s."""
    rng, until, tilt = np.random.default_rng(seed), 0.0, np.zeros(2)

    def drive(time: float, _: Array | None) -> Array:
        nonlocal until, tilt
        if time >= until:
            angle = rng.uniform(0, 2 * np.pi)
            tilt = rng.choice([0.05, 0.15, 1, 1]) * np.array([np.cos(angle), np.sin(angle)])
            until = time + rng.choice([0.05, 0.5, 6]) * rng.random()
        return tilt

    return drive


def _pd(kp: float, kd: float) -> Driver:
    """Return a PD on the circle, with the difference of two frames as its speed."""
    last: tuple[float, Array] = (-np.inf, np.zeros(2))
    speed, turn = np.zeros(2), 2 * np.pi / _LAP

    def drive(time: float, seen: Array | None) -> Array:
        nonlocal last, speed
        if seen is not None:
            speed, last = (seen - last[1]) / (time - last[0]), (time, seen)
        place = _RADIUS * np.array([np.cos(turn * time), np.sin(turn * time)])
        pace = turn * np.array([-place[1], place[0]])
        return (kp * (place - last[1]) + kd * (pace - speed) - turn**2 * place) / _ROLLING

    return drive
