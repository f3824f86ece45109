"""``cctmpc compile``."""

import argparse
import time

from cctmpc_ros.scenario import load_scenario


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """There are none."""


def run(arguments: argparse.Namespace) -> int:
    start = time.monotonic()
    for name in ("ball_plate", "ball_plate_servo"):  # for polytopes; for points and the guard
        load_scenario(name).build_controller()
    from cctmpc_ros.solvers.structured.interior_point import minimise

    if not (folder := minimise.stats.cache_path):  # type: ignore[attr-defined]
        print("FAILED: no folder can hold the compiled solver; set NUMBA_CACHE_DIR to one")
        return 1
    print(f"the solver is compiled ({time.monotonic() - start:.0f} s), and kept in {folder}")
    return 0
