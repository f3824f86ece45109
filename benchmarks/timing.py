"""Late commands at 50 Hz over DDS, beside a bare timer in another process on each core."""

import multiprocessing
import os
import tempfile
import time
from multiprocessing.connection import Connection
from pathlib import Path

from benchmarks.common import print_table
from cctmpc_ros.bags.messages import stamp_of
from cctmpc_ros.bags.recorded_run import RecordedRun
from cctmpc_ros.ros.launching.demo import run_demo
from cctmpc_ros.ros.nodes.priority import make_real_time
from cctmpc_ros.scenario import load_scenario

_STALL = 0.002  # seconds by which a bare timer must be late to count
_NEAR = 0.03  # seconds after a tick's stamp in which its command is under way


def run() -> None:
    rows = [_run("ball_plate_rig_50hz") for _ in range(3)]
    rows += [_run(name) for name in ("ball_plate_servo", "ball_plate_camera")]
    titles = ["Scenario", "Violations", "Guaranteed after 4 s (%)", "Late commands"]
    print_table(
        [*titles, "With no timer late", "Late timers", "Latency, median and 99 % (ms)"], rows
    )


def _run(name: str) -> list:
    context, timers = multiprocessing.get_context("spawn"), []
    for core in sorted(os.sched_getaffinity(0))[:4]:
        ours, theirs = context.Pipe()
        timers.append((ours, context.Process(target=_bare_timer, args=(theirs, core), daemon=True)))
        timers[-1][1].start()
    with tempfile.TemporaryDirectory() as folder:
        trace, _ = run_demo(
            load_scenario(name), 60, speed=1, record=Path(folder, "bag"), domain=None
        )
        start = stamp_of(RecordedRun.read(Path(folder, "bag"))["truth"][0]) / 1e9
    assert trace is not None
    stalls = []
    for pipe, process in timers:
        pipe.send(None)
        stalls += pipe.recv()
        process.join()
    alone = [
        late
        for late in start + trace["time"][~trace["on_time"]]
        if not any(due - _NEAR < late < woke for due, woke in stalls)
    ]
    summary, settled = trace.summary(), trace["time"] >= 4
    return [
        name,
        summary["constraint_violations"],
        f"{100 * trace['guaranteed'][settled].mean():.2f}",
        f"{summary['deadline_misses']} of {summary['steps']:,}",
        len(alone),
        len(stalls),
        f"{summary['latency_ms_median']:.2f}, {summary['latency_ms_p99']:.2f}",
    ]


def _bare_timer(pipe: Connection, core: int) -> None:
    """Sleep 5 ms at a time until told to stop, and then send back when it was late."""
    os.sched_setaffinity(0, {core})
    make_real_time(20)
    stalls = []
    while not pipe.poll():
        due = time.time() + 0.005
        time.sleep(0.005)
        if (woke := time.time()) - due > _STALL:
            stalls.append((due, woke))
    pipe.send(stalls)
