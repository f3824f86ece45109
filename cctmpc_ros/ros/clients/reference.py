"""Sending one reference or forecast to a running controller, and hearing its answer."""

import time
import uuid
from collections.abc import Callable
from typing import Any

import rclpy
from rclpy.duration import Duration
from rclpy.node import Node
from std_msgs.msg import String

from cctmpc_ros.bags.messages import _write_rows, stamp_of, stamped, write_signals
from cctmpc_ros.control.step import Status
from cctmpc_ros.errors import CctmpcError
from cctmpc_ros.model._conditions import Change
from cctmpc_ros.model.schedule import Signals
from cctmpc_ros.msg import ControllerStatus, Forecast, PeriodicReference, ReferenceResult
from cctmpc_ros.ros import qos
from cctmpc_ros.ros.spin import ros_context, spin_until
from cctmpc_ros.scenario import Scenario, parse_scenario

_LINGER = 1.0  # seconds, in which a simulator and a recorder find this node too
_STATUS_WITHIN = 0.7  # seconds, from a controller that ticks

# From the controller's scenario and the time of its last tick, if it ticks: rows and their stamps.
_Maker = Callable[[Scenario, int | None], list[tuple[Signals | Change, int]]]


def send_reference(
    make_signals: Callable[[Scenario], Signals], *, namespace: str, controller: str, timeout: float
) -> ReferenceResult:
    """Publish the signals that ``make_signals`` gives for the controller's own scenario."""

    def make(scenario: Scenario, _: int | None) -> list[tuple[Signals | Change, int]]:
        return [(make_signals(scenario), 0)]

    return _send("reference", make, namespace=namespace, controller=controller, timeout=timeout)


def _send(
    topic: str, make: _Maker, *, namespace: str, controller: str, timeout: float
) -> ReferenceResult:
    """Publish on "reference" or "forecast". Return the first refusal, or else the last answer."""
    with ros_context():
        name = f"cctmpc_reference_{uuid.uuid4().hex[:8]}"
        node = rclpy.create_node(name, namespace=namespace)
        texts: list[String] = []
        results: list[ReferenceResult] = []
        source = node.create_subscription(
            String, f"{controller}/scenario", texts.append, qos.LATCHED
        )
        node.create_subscription(
            ReferenceResult,
            f"{controller}/{topic}_result",
            lambda result: results.append(result) if result.header.frame_id == name else None,
            qos.EVERY_KIND[0],
        )
        kind = Forecast if topic == "forecast" else PeriodicReference
        publisher: Any = node.create_publisher(kind, topic, qos.EVERY_KIND[0])
        born = time.monotonic()
        if not spin_until(node, lambda: texts, timeout):
            raise CctmpcError(
                f"no controller answered on {source.topic_name} within {timeout:g} s; "
                "check ROS_DOMAIN_ID and --namespace"
            )
        scenario = parse_scenario(texts[-1].data, source.topic_name)
        tick = scenario.system.sample_time
        for rows, stamp in make(scenario, _last_tick(node, controller, tick)):
            message = stamped(_message(rows, tick), stamp)
            message.header.frame_id = name
            results.clear()
            publisher.publish(message)
            if not spin_until(node, lambda: results, timeout):
                raise CctmpcError(
                    f"the controller did not answer on {publisher.topic_name} within {timeout:g} s"
                )
            if not results[0].accepted:
                break
        spin_until(node, lambda: False, born + _LINGER - time.monotonic())
        publisher.wait_for_all_acked(Duration(seconds=timeout))
        return results[0]


def _message(rows: Signals | Change, tick: float) -> Any:
    if isinstance(rows, Signals):
        return write_signals(PeriodicReference(), rows, tick)
    return _write_rows(Forecast(step=(rows.step or 0) * tick), rows.rows)


def _last_tick(node: Node, controller: str, tick: float) -> int | None:
    """Return the time of the controller's last tick on its own clock, or None if it is idle."""
    heard: list[ControllerStatus] = []
    is_slow = tick >= _STATUS_WITHIN / 2  # then the last status is asked for, and not the next
    profile = qos.WITH_HISTORY if is_slow else qos.BEST_EFFORT
    source = node.create_subscription(
        ControllerStatus, f"{controller}/status", heard.append, profile
    )
    spin_until(node, lambda: heard and not is_slow, _STATUS_WITHIN)
    node.destroy_subscription(source)
    return stamp_of(heard[-1]) if heard and heard[-1].status != Status.STOPPED else None
