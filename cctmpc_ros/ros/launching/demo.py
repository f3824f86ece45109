"""Both nodes in closed loop, watched and perhaps recorded from a third."""

import logging
import signal
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import rclpy
from rclpy.node import Node
from tqdm import tqdm

from cctmpc_ros.bags.messages import write_signals
from cctmpc_ros.bags.reader import BagWriter, typestore
from cctmpc_ros.bags.recorded_run import trace_of
from cctmpc_ros.design.excitation import MULTISINE
from cctmpc_ros.errors import CctmpcError
from cctmpc_ros.model.schedule import Signals
from cctmpc_ros.msg import PeriodicReference, StateEstimate
from cctmpc_ros.ros import qos
from cctmpc_ros.ros._recording import TOPICS, Recording, type_name
from cctmpc_ros.ros.entry import stop_signals
from cctmpc_ros.ros.launching.processes import private_domain, start_node, stop_nodes
from cctmpc_ros.ros.spin import ros_context, spin_until
from cctmpc_ros.scenario import Scenario
from cctmpc_ros.simulation.trace import Trace

_LOG = logging.getLogger(__name__)
_STATUS, _SENSING, _TRUTH = "controller/status", "controller/sensing", "simulator/status"
_CONDITIONS = "controller/forecast_status"
_WATCHED = _STATUS, _TRUTH, _SENSING, _CONDITIONS, "controller/guard", "controller/driver"
_START_WITHIN = 600.0


class _Watcher:
    """Keeps the status topics, and writes all topics to a bag if there is one."""

    def __init__(self, node: Node, bag: BagWriter | None) -> None:
        self.data: dict[str, list[bytes]] = {topic: [] for topic in _WATCHED}
        topics = {topic: TOPICS[topic] for topic in (TOPICS if bag else _WATCHED)}
        topics |= {"state": (StateEstimate, qos.RELIABLE)} if bag else {}  # as the simulator offers
        self.recording = Recording(node, bag, topics, self._keep)

    def _keep(self, topic: str, data: bytes) -> None:
        self.data.get(topic, []).append(data)

    def messages(self, topic: str) -> list[Any]:
        kind = type_name(TOPICS[topic][0])
        return [typestore().deserialize_cdr(data, kind) for data in self.data[topic]]


def run_demo(
    scenario: Scenario,
    seconds: float,
    *,
    speed: float,
    record: Path | None,
    domain: int | None,
    view_port: int | None = None,
    priority: int | None = None,
) -> tuple[Trace | None, bool]:
    """Run for ``seconds`` from the first command. Return the trace, and whether a signal came.

    With ``view_port``, the live page is served, and the reference is left to whoever opens it.
    ``priority`` replaces the controller's real-time priority, and half of it the simulator's.
    """
    text, interrupted = scenario.text(), threading.Event()
    with ExitStack() as stack:
        for number in stop_signals():
            stack.callback(
                signal.signal, number, signal.signal(number, lambda *_: interrupted.set())
            )
        bag = BagWriter(record) if record else None
        if bag:
            stack.callback(bag.close)
        _LOG.info(
            "starting the nodes on loopback, with ROS_DOMAIN_ID=%d",
            stack.enter_context(private_domain(domain)),
        )
        file = Path(stack.enter_context(tempfile.TemporaryDirectory()), "scenario.yaml")
        file.write_text(text, encoding="utf-8")
        stack.enter_context(ros_context(["--ros-args", "-p", f"use_sim_time:={speed != 1}"]))
        node = rclpy.create_node("cctmpc_demo")
        watcher = _Watcher(node, bag)
        stack.callback(watcher.recording.flush)
        references = node.create_publisher(PeriodicReference, "reference", qos.LATCHED)
        processes: list[subprocess.Popen[bytes]] = []
        stack.callback(stop_nodes, processes)
        if view_port is not None:
            stack.callback(stop_nodes, [start_node("view", {"port": view_port})])
        wait = partial(_wait, node, processes, interrupted)

        # The simulator ends with the controller, so there is no plant to bring to rest.
        settings = {"scenario": str(file), "use_sim_time": speed != 1, "shutdown_timeout": 0.0}
        ranks = {} if priority is None else {"priority": priority}
        processes.append(start_node("controller", settings | ranks))
        wait(lambda: node.count_publishers(_STATUS), _START_WITHIN)
        settings = {"scenario": str(file), "publish_clock": speed != 1, "real_time_factor": speed}
        listeners = {"wait_for_subscribers": 2 if bag else 1}  # so that a bag has the first state
        ranks = {} if priority is None else {"priority": priority // 2}
        processes.append(start_node("simulator", settings | listeners | ranks))
        if not wait(lambda: watcher.data[_STATUS], 60) and not interrupted.is_set():
            raise CctmpcError(
                "the controller sent no command within 60 s; can DDS use loopback here?"
            )

        start, changed = time.monotonic(), view_port is not None or _is_experiment(scenario)
        shape = "{desc}: {percentage:3.0f}%|{bar}| {n:.0f} of {total:.0f} s"
        with tqdm(desc=scenario.name, total=seconds, bar_format=shape, disable=None) as bar:
            while (elapsed := time.monotonic() - start) < seconds and not interrupted.is_set():
                if elapsed >= seconds / 2 and not changed:
                    references.publish(
                        write_signals(
                            PeriodicReference(), _change(scenario), scenario.system.sample_time
                        )
                    )
                    changed = True
                bar.update(elapsed - bar.n)
                wait(lambda: False, min(0.25, seconds - elapsed))
        wait(lambda: watcher.data[_TRUTH], 2)
    statuses, *others = map(watcher.messages, _WATCHED)
    return trace_of(scenario, statuses, *others) if statuses else None, interrupted.is_set()


def _wait(
    node: Node,
    processes: list[subprocess.Popen[bytes]],
    interrupted: threading.Event,
    done: Callable[[], Any],
    seconds: float,
) -> bool:
    def over() -> bool:
        for name, process in zip(("controller", "simulator"), processes, strict=False):
            if process.poll() is not None:
                raise CctmpcError(f"the {name} ended early, with status {process.returncode}")
        return bool(done() or interrupted.is_set())

    return spin_until(node, over, seconds) and not interrupted.is_set()


def _is_experiment(scenario: Scenario) -> bool:
    """Tell whether the run is for identification, and so should keep its reference."""
    reference = scenario.document.get("reference")
    excites = isinstance(reference, dict) and reference.get("shape") == MULTISINE
    return excites and not scenario.simulation.change


def _change(scenario: Scenario) -> Signals:
    """Return the scenario's own change or else its signals backwards, with half the swing."""
    if scenario.simulation.change:
        return scenario.simulation.change
    reference, prices = scenario.schedule.reference[::-1], scenario.schedule.prices[::-1]
    return Signals(
        (reference + reference.mean(axis=0)) / 2 if scenario.cost.tracks else None, prices
    )
