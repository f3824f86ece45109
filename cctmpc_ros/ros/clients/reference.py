"""Sending one reference or forecast to a running controller, and hearing its answer."""

import uuid
from collections.abc import Callable
from typing import Any

import rclpy
from rclpy.duration import Duration
from std_msgs.msg import String

from cctmpc_ros.bags.messages import _write_rows, stamped, write_signals
from cctmpc_ros.errors import CctmpcError
from cctmpc_ros.model._conditions import Change
from cctmpc_ros.model.schedule import Signals
from cctmpc_ros.msg import Forecast, PeriodicReference, ReferenceResult
from cctmpc_ros.ros import qos
from cctmpc_ros.ros.spin import ros_context, spin_until
from cctmpc_ros.scenario import Scenario, parse_scenario

_LINGER = 1.0  # seconds


def send_reference(
    make_signals: Callable[[Scenario], Signals], *, namespace: str, controller: str, timeout: float
) -> ReferenceResult:
    """Publish the signals that ``make_signals`` gives for the controller's own scenario."""

    def make(scenario: Scenario) -> PeriodicReference:
        tick = scenario.system.sample_time
        return write_signals(PeriodicReference(), make_signals(scenario), tick)

    return _send(PeriodicReference, "reference", make, namespace, controller, timeout)


def _send_forecast(
    make_change: Callable[[Scenario], tuple[Change, int]],
    *,
    namespace: str,
    controller: str,
    timeout: float,
) -> ReferenceResult:
    """The same for a forecast or bounds, with the stamp of their row 0."""

    def make(scenario: Scenario) -> Forecast:
        change, stamp = make_change(scenario)
        message = Forecast(step=(change.step or 0) * scenario.system.sample_time)
        return stamped(_write_rows(message, change.rows), stamp)

    return _send(Forecast, "forecast", make, namespace, controller, timeout)


def _send(
    kind: type,
    topic: str,
    make: Callable[[Scenario], Any],
    namespace: str,
    controller: str,
    timeout: float,
) -> ReferenceResult:
    with ros_context():
        name = f"cctmpc_reference_{uuid.uuid4().hex[:8]}"
        node = rclpy.create_node(name, namespace=namespace)
        texts: list[String] = []
        results: dict[str, ReferenceResult] = {}
        source = node.create_subscription(
            String, f"{controller}/scenario", texts.append, qos.LATCHED
        )
        node.create_subscription(
            ReferenceResult,
            f"{controller}/{topic}_result",
            lambda result: results.update({result.header.frame_id: result}),
            qos.EVERY_KIND[0],
        )
        publisher: Any = node.create_publisher(kind, topic, qos.LATCHED)
        if not spin_until(node, lambda: texts, timeout):
            raise CctmpcError(
                f"no controller answered on {source.topic_name} within {timeout:g} s; "
                "check ROS_DOMAIN_ID and --namespace"
            )
        message = make(parse_scenario(texts[-1].data, source.topic_name))
        message.header.frame_id = name
        publisher.publish(message)
        if not spin_until(node, lambda: name in results, timeout):
            raise CctmpcError(
                f"the controller did not answer on {publisher.topic_name} within {timeout:g} s"
            )
        if kind is Forecast:  # a simulator and a recorder may find this node a little later
            spin_until(node, lambda: False, _LINGER)
            publisher.wait_for_all_acked(Duration(seconds=timeout))
        return results[name]
