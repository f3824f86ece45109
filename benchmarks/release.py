"""The step against that of the last release, which is taken from git and run turn by turn."""

import os
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from benchmarks.common import print_table

_RELEASE = "7c9caf6"
_ROOT = Path(__file__).parents[1]
_RACES = {  # and how many pairs of processes run each
    "ball_plate": 5,
    "ball_plate_rig": 3,
    "ball_plate_rig_50hz": 3,
    str(_ROOT / "config/ball_plate_servo.yaml"): 3,
    str(_ROOT / "config/ball_plate_round.yaml"): 3,
    str(_ROOT / "config/ball_plate_webcam.yaml"): 3,
    str(_ROOT / "benchmarks/scenarios/touch_panel.yaml"): 3,
}
_CHILD = """
import os, sys
if hasattr(os, "sched_setaffinity"):  # the cores of a virtual machine differ in speed
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
from benchmarks.common import transients
from cctmpc_ros.scenario import load_scenario
scenario = load_scenario(sys.argv[1])
for _, sample in zip(sys.stdin, transients(scenario, scenario.build_controller(), 10**6)):
    print(sample.seconds, flush=True)
"""


def run() -> None:
    with tempfile.TemporaryDirectory() as old:
        files = subprocess.run(["git", "archive", _RELEASE], cwd=_ROOT, capture_output=True)
        if files.returncode:
            print(f"skipped: this is no git checkout that has {_RELEASE}")
            return
        subprocess.run(["tar", "x", "-C", old], input=files.stdout, check=True)
        rows = []
        for name, pairs in _RACES.items():
            # Two processes of the same code differ by a few per cent, so several pairs race.
            races = 1e3 * np.array([_race(name, [old, str(_ROOT)], 100) for _ in range(pairs)])
            ratios = np.median(races[..., 0] / races[..., 1], axis=1)
            rows.append(
                [
                    Path(name).stem,
                    *np.median(races, axis=(0, 1)),
                    *np.percentile(ratios, [50, 0, 100]),
                ]
            )
    print_table(["Scenario", "Released (ms)", "Now (ms)", "Ratio", "Least", "Most"], rows)


def _race(name: str, folders: list[str], ticks: int) -> list[list[float]]:
    def turn(child: subprocess.Popen) -> list[float]:
        assert child.stdin
        assert child.stdout
        print("\n" * 4, file=child.stdin, flush=True)
        return [float(child.stdout.readline()) for _ in range(5)]

    with ExitStack() as stack:
        children = [
            stack.enter_context(
                subprocess.Popen(
                    [sys.executable, "-c", _CHILD, name],
                    cwd=folder,
                    env=os.environ | {"PYTHONPATH": folder},
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    text=True,
                )
            )
            for folder in folders
        ]
        return np.hstack([list(map(turn, children)) for _ in range(ticks // 5)]).T.tolist()
