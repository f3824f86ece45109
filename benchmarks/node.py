"""The controller node over DDS: its start, its latency while the planner is busy, its memory."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from subprocess import DEVNULL
from typing import Any

import numpy as np
import psutil
import rclpy
from cctmpc_ros.msg import (
    Command,
    ControllerStatus,
    PeriodicReference,
    SensingStatus,
    StateEstimate,
)

from benchmarks.common import print_table
from cctmpc_ros.bags.messages import write_signals
from cctmpc_ros.ros import qos
from cctmpc_ros.ros.launching.processes import private_domain, start_node, stop_nodes
from cctmpc_ros.ros.spin import ros_context, spin_until
from cctmpc_ros.scenario import load_scenario, shipped_scenarios
from cctmpc_ros.simulation.campaign import random_signals


def run() -> None:
    rows = [[name, *_start(name)] for name in shipped_scenarios()]
    print_table(["Scenario", "First command (s)", "Node and planner (MB)"], rows)
    rows = []
    for name, ticks, speed in (("ball_plate_rig_50hz", 3000, 1), ("ball_plate", 5000, 40)):
        latencies, plans, memory = _busy(name, ticks, speed)
        rows.append([name, ticks, *np.percentile(latencies, [50, 99]) * 1e3, plans, memory])
    titles = ["Scenario", "Ticks", "Median (ms)", "99 % (ms)", "Solved plans a second"]
    print_table([*titles, "MB at 10, 50, 100 % of the run"], rows)


@contextmanager
def _graph() -> Iterator[tuple[Any, list]]:
    processes: list = []
    with private_domain(), ros_context():
        try:
            yield rclpy.create_node("benchmark"), processes
        finally:
            stop_nodes(processes)


def _megabytes(pid: int) -> float:
    parent = psutil.Process(pid)
    return sum(process.memory_info().rss for process in [parent, *parent.children()]) / 1e6


def _start(name: str) -> tuple[float, float]:
    scenario = load_scenario(name)
    scenario.build_controller()  # warms the caches
    with _graph() as (node, processes):
        commands: list[Command] = []
        node.create_subscription(Command, "command", commands.append, qos.BEST_EFFORT)
        states = node.create_publisher(StateEstimate, "state", qos.RELIABLE)
        state = StateEstimate(state=scenario.simulation.initial_state.tolist())
        node.create_timer(0.02, lambda: states.publish(state))
        start = time.monotonic()
        parameters = {"scenario": name, "shutdown_timeout": 0}
        processes.append(start_node("controller", parameters, output=DEVNULL))
        if not spin_until(node, lambda: commands, 60):
            raise TimeoutError(f"{name}: no command came")
        seconds = time.monotonic() - start
        spin_until(node, lambda: False, 3)
        return seconds, _megabytes(processes[0].pid)


def _busy(name: str, ticks: int, speed: float) -> tuple[list[float], float, str]:
    """Send a new reference every 5 ticks, so that the planner never rests."""
    scenario, rng, latencies, memory = load_scenario(name), np.random.default_rng(0), [], []
    adopted = []
    with _graph() as (node, processes):
        references = node.create_publisher(PeriodicReference, "reference", qos.LATCHED)

        def on_status(status: ControllerStatus) -> None:
            latencies.append(status.latency)
            if len(latencies) % 5 == 0:
                signals, length = random_signals(scenario, rng), scenario.system.sample_time
                references.publish(write_signals(PeriodicReference(), signals, length))

        def on_sensing(sensing: SensingStatus) -> None:
            if sensing.iterations:
                adopted.append(time.monotonic())

        node.create_subscription(ControllerStatus, "controller/status", on_status, qos.WITH_HISTORY)
        node.create_subscription(SensingStatus, "controller/sensing", on_sensing, qos.WITH_HISTORY)
        for executable, parameters in (
            ("controller", {"use_sim_time": speed != 1, "shutdown_timeout": 0}),
            ("simulator", {"publish_clock": speed != 1, "real_time_factor": speed}),
        ):
            processes.append(start_node(executable, {"scenario": name, **parameters}, (), DEVNULL))
        for share in (0.1, 0.5, 1):
            if not spin_until(node, lambda due=share * ticks: len(latencies) >= due, 1000):
                raise TimeoutError(f"{name}: only {len(latencies)} ticks ran")
            memory.append(_megabytes(processes[0].pid))
    return (
        latencies,
        len(adopted) / (adopted[-1] - adopted[0]),
        ", ".join(f"{m:.0f}" for m in memory),
    )
