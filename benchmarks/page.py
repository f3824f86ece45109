"""The 50 Hz rig's latency with the live page open in Chromium, and without it."""

import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from playwright.sync_api import sync_playwright

from benchmarks.common import print_table

_DEMO = [sys.executable, "-m", "cctmpc_ros.cli", "demo", "ball_plate_rig_50hz", "--seconds", "20"]


def run() -> None:
    without, shown = np.mean(
        [[_latency(page=False), _latency(page=True)] for _ in range(2)], axis=0
    )
    print_table(
        ["Median latency (ms)", "With the page", "Ratio"], [[without, shown, shown / without]]
    )


def _latency(*, page: bool) -> float:
    with tempfile.TemporaryDirectory() as out:
        # A demo with the page keeps its reference, so the other is made to keep it too.
        same = ["--set", "simulation.change.reference={shape: circle, radius: 0.1}"]
        command = [*_DEMO, "--out", out, *(["--view", "--port", "0"] if page else same)]
        with subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
        ) as demo:
            assert demo.stdout
            if page:
                with sync_playwright() as driver:
                    browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
                    tab = browser.new_page()
                    tab.goto(demo.stdout.readline().split()[-1])
                    tab.wait_for_selector("#banner[data-verdict=guaranteed]")
                    demo.stdout.read()
            demo.stdout.read()
        return json.loads(Path(out, "summary.json").read_text())["latency_ms_median"]
