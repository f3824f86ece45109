"""What the guarantee costs on each rig: room at the edge, time to begin, and time in each tick."""

import time

import numpy as np

from benchmarks.common import print_table
from benchmarks.trials import RIGS, Trials
from cctmpc_ros.model import shape_samples
from cctmpc_ros.scenario import Scenario, load_scenario
from cctmpc_ros.sensing import choose_feedback
from cctmpc_ros.simulation.loop import timed_step
from cctmpc_ros.simulation.plants import make_plant

_CIRCLES = {  # radii in m, and seconds
    "ball_plate_servo": [(0.075, 2), (0.112, 2.5)],
    "ball_plate_round": [(0.055, 2), (0.082, 2.5)],
    "touch panel": [(0.03, 1.7)],
    "fast servos": [(0.056, 2.5)],
    "ball_plate_webcam": [(0.075, 3)],
}
_SHOVE = 0.12  # m/s
_CAMERAS = {"29.97 a second, 1 lost in 50": (29.97, 1), "60 a second, 2 lost in 50": (60, 2)}
_TICKS = 500  # for each of three references


def run() -> None:
    rows, laps = [], []
    for name, source in RIGS.items():
        trials = Trials(scenario := load_scenario(source))
        for radius, lap in _CIRCLES[name]:
            miss, ran = trials.circle(radius, lap)
            shares = miss, ran.guaranteed.mean(), ran.overridden.mean()
            laps.append([name, 1e3 * radius, lap, *(100 * share for share in shares)])
        start = time.perf_counter()
        choose_feedback(scenario.system, scenario.sensors, margins="planned")
        times = time.perf_counter() - start, trials.start_time(), trials.start_time(_SHOVE)
        rows.append([name, 1e3 * trials.gap(), *times, *_latencies(scenario, *_CIRCLES[name][0])])
    print_table(["Rig", "Radius (mm)", "Lap (s)", "Miss (%)", "Guaranteed", "Guard acts"], laps)
    titles = ["Rig", "Gap (mm)", "Design (s)", "Start (s)", "After a shove"]
    print_table([*titles, "Command (ms)", "At 99 %", "Step (ms)"], rows)
    rows = []
    for name, (rate, lost) in _CAMERAS.items():
        keys = {"frame_rate": rate, "stamp_error": 0.003, "one_lost_in": None, "lost": [lost, 50]}
        scenario = load_scenario("ball_plate_servo", {f"sensors.{k}": v for k, v in keys.items()})
        rows.append([name, 1e3 * Trials(scenario).gap()])
    print_table(["ball_plate_servo's camera", "Gap (mm)"], rows)


def _latencies(scenario: Scenario, radius: float, lap: float) -> list[float]:
    """Return the ms until a command, at the median and at 99 %, and those of a whole step.

    The references are a fast circle, one that is off the plate, and a new point every 30 ticks.
    """
    controller, plant = scenario.build_controller(lookahead=1), make_plant(scenario)
    edge, rng = Trials(scenario).edge, np.random.default_rng(0)
    references = {
        0: shape_samples("circle", round(lap / scenario.system.sample_time), radius=radius),
        _TICKS: shape_samples("circle", 100, radius=1.5 * edge),
    }
    references |= {
        k: edge * rng.uniform(-1.2, 1.2, (1, 2)) for k in range(2 * _TICKS, 3 * _TICKS, 30)
    }
    state, times = scenario.simulation.initial_state, []
    controller.prepare(state)
    for tick in range(3 * _TICKS):
        if tick in references:
            controller.set_reference(references[tick])
        measurement, start = plant.measure(state), time.perf_counter()  # type: ignore[attr-defined]
        step, latency = timed_step(controller, measurement)
        times.append((latency, time.perf_counter() - start))
        state = plant.advance(state, step.command, tick)
    latencies, steps = 1e3 * np.transpose(times)
    return [*np.percentile(latencies, [50, 99]), np.median(steps)]
