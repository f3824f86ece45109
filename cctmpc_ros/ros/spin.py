"""The life of a process that hosts a node: logging, signals and the exit status."""

import logging
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.logging import get_logger
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions

from cctmpc_ros.errors import CctmpcError, InputError
from cctmpc_ros.ros.entry import STOP_SIGNALS, stop_signals
from cctmpc_ros.threads import single_threaded


class _ToRos(logging.Handler):
    def __init__(self, node: Node) -> None:
        super().__init__()
        self._logger = node.get_logger()

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.WARNING:
            self._logger.warning(record.getMessage())
        else:
            self._logger.info(record.getMessage())


@contextmanager
def ros_context(arguments: list[str] | None = None) -> Iterator[None]:
    """Run ROS for the length of a ``with`` block, and leave signals to Python."""
    os.environ.setdefault("AMENT_PREFIX_PATH", sys.prefix)  # the PyPI wheels do not set it
    try:
        rclpy.init(args=arguments or [], signal_handler_options=SignalHandlerOptions.NO)
    except (RuntimeError, ValueError) as error:
        raise InputError(f"ROS did not start: {error}") from None
    try:
        yield
    finally:
        rclpy.try_shutdown()


def spin_until(node: Node, done: Callable[[], Any], seconds: float) -> bool:
    """Serve a node until ``done()``, or for at most ``seconds``. Return whether it is done."""
    end = time.monotonic() + seconds
    executor = node.executor
    if executor is None:
        executor = vars(node)["own_executor"] = SingleThreadedExecutor()  # its own link is weak
        executor.add_node(node)
    while not done() and (left := end - time.monotonic()) > 0:
        executor.spin_once(timeout_sec=min(left, 0.1))
    return bool(done())


def run_node(make_node: Callable[[], Any]) -> int:
    """Run a node until a signal comes, and return the exit status.

    The node has ``start()``, which may take long and can be interrupted, and ``wind_down()``, which
    runs however the node ends.
    `ros2 launch` can deliver a signal twice, so only the first counts.
    """
    running, stopping, node = threading.Event(), threading.Event(), None

    def on_signal(*_: Any) -> None:
        first = not stopping.is_set()
        stopping.set()
        if first and not running.is_set():
            raise KeyboardInterrupt

    for number in stop_signals():
        signal.signal(number, on_signal)
    signal.signal(signal.SIGTTOU, signal.SIG_IGN)  # a log line must not suspend the node
    single_threaded()
    sys.setswitchinterval(0.0005)  # so that a helper thread cannot hold up a tick
    try:
        signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)
        with ros_context(sys.argv):
            try:
                node = make_node()
                logging.getLogger("cctmpc_ros").addHandler(_ToRos(node))
                logging.getLogger("cctmpc_ros").setLevel(logging.INFO)
                node.start()
                running.set()
                spin_until(node, stopping.is_set, float("inf"))
            finally:
                running.set()
                if node is not None:
                    node.wind_down()
                    node.destroy_node()
    except CctmpcError as error:
        get_logger("cctmpc_ros").fatal(str(error))
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt:
        pass
    finally:
        for number in STOP_SIGNALS:
            signal.signal(number, signal.SIG_IGN)
    return 0
