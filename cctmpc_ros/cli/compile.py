"""``cctmpc compile``."""

import argparse
import time

from cctmpc_ros.scenario import load_scenario


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """There are none."""


def run(arguments: argparse.Namespace) -> int:
    start = time.monotonic()
    load_scenario("ball_plate").build_controller()  # the same kernels serve every plant
    from cctmpc_ros.solvers.structured.interior_point import minimise

    if not (folder := minimise.stats.cache_path):  # type: ignore[attr-defined]
        print("FAILED: no folder can hold the compiled solver; set NUMBA_CACHE_DIR to one")
        return 1
    print(f"the solver is compiled ({time.monotonic() - start:.0f} s), and kept in {folder}")
    return 0
