"""The step against that of the last release, which is taken from git and run turn by turn."""

import os
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from benchmarks.common import print_table

_RELEASE = "0fef622"
_ROOT = Path(__file__).parents[1]
_CHILD = """
import sys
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
        for name in ("ball_plate", "ball_plate_rig", "ball_plate_rig_50hz"):
            before, now = 1e3 * np.median(_race(name, [old, str(_ROOT)], 200), axis=0)
            rows.append([name, before, now, before / now])
    print_table(["Scenario", "Released (ms)", "Now (ms)", "Ratio"], rows)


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
