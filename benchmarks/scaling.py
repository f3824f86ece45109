"""Set-up, step and memory as the period grows, for a tube of polytopes and for one of points."""

import time
import tracemalloc
from collections import defaultdict
from itertools import islice

import numpy as np

from benchmarks.common import iterations, print_table, transients
from cctmpc_ros.control.planner import Planner
from cctmpc_ros.scenario import load_scenario

_PERIODS = (300, 3000)
_TITLES = ["T", "Set-up (ms)", "Step (ms)", "Iterations", "Step an iteration (ms)", "Peak (MB)"]


def run() -> None:
    for name, start_up in (("ball_plate_rig_50hz", 0), ("ball_plate_servo", 30)):
        print(f"{name}:\n")
        rows = _rows(name, start_up)
        print_table(_TITLES, [*rows, ["growth", *np.divide(rows[-1], rows[0])[1:]]])


def _rows(name: str, start_up: int) -> list[list[float]]:
    tick = load_scenario(name).system.sample_time
    scenarios = {T: load_scenario(name, {"reference.period": T * tick}) for T in _PERIODS}
    set_ups, steps, rows = defaultdict(list), defaultdict(list), []
    for period in _PERIODS * 2:  # in rounds, so that a slow spell of the machine hits all alike
        scenario = scenarios[period]
        samples = transients(scenario, scenario.build_controller(), start_up + 6)
        for sample in islice(samples, start_up, None):
            if count := iterations(sample.step):
                steps[period].append((1e3 * sample.seconds, count, 1e3 * sample.seconds / count))
        for _ in range(3):
            start = time.perf_counter()
            Planner(scenario.specification).set_up(period)
            set_ups[period].append(1e3 * (time.perf_counter() - start))
    for period, scenario in scenarios.items():
        tracemalloc.start()
        for _ in transients(scenario, scenario.build_controller(), 3):
            pass
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        rows.append([period, np.median(set_ups[period]), *np.median(steps[period], axis=0), peak])
    return rows
