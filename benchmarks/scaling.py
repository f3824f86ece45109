"""Time for an iteration, and memory, as the period of the 50 Hz rig grows."""

import tracemalloc
from collections import defaultdict

import numpy as np

from benchmarks.common import iterations, print_table, transients
from cctmpc_ros.scenario import load_scenario

_PERIODS = (300, 1000, 3000)


def run() -> None:
    scenarios = {
        T: load_scenario("ball_plate_rig_50hz", {"reference.period": T / 50}) for T in _PERIODS
    }
    times, rows = defaultdict(list), []
    for period in _PERIODS * 2:  # in rounds, so that a slow spell of the machine hits all alike
        samples = transients(scenarios[period], scenarios[period].build_controller(), 8)
        times[period] += [s.seconds / count for s in samples if (count := iterations(s.step))]
    for period, scenario in scenarios.items():
        tracemalloc.start()
        controller = scenario.build_controller()
        for _ in transients(scenario, controller, 6):
            pass
        peak = tracemalloc.get_traced_memory()[1]
        rows.append([period, 1e3 * np.median(times[period]), peak / 1e6])
        tracemalloc.stop()
    growth = ["growth", *(rows[-1][column] / rows[0][column] for column in (1, 2))]
    print_table(["T", "Step time an iteration (ms)", "Peak allocation (MB)"], [*rows, growth])
