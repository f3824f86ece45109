"""Sending one reference to a running controller, and hearing its answer."""

import uuid
from collections.abc import Callable

import rclpy
from std_msgs.msg import String

from cctmpc_ros.errors import CctmpcError
from cctmpc_ros.model.schedule import Signals
from cctmpc_ros.msg import PeriodicReference, ReferenceResult
from cctmpc_ros.ros import qos
from cctmpc_ros.ros.messages import write_signals
from cctmpc_ros.ros.spin import ros_context, spin_until
from cctmpc_ros.scenario import Scenario, parse_scenario


def send_reference(
    make_signals: Callable[[Scenario], Signals], *, namespace: str, controller: str, timeout: float
) -> ReferenceResult:
    """Publish the signals that ``make_signals`` gives for the controller's own scenario."""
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
            f"{controller}/reference_result",
            lambda result: results.update({result.header.frame_id: result}),
            qos.EVERY_KIND[0],
        )
        publisher = node.create_publisher(PeriodicReference, "reference", qos.LATCHED)
        if not spin_until(node, lambda: texts, timeout):
            raise CctmpcError(
                f"no controller answered on {source.topic_name} within {timeout:g} s; "
                "check ROS_DOMAIN_ID and --namespace"
            )
        scenario = parse_scenario(texts[-1].data, source.topic_name)
        message = write_signals(
            PeriodicReference(), make_signals(scenario), scenario.system.sample_time
        )
        message.header.frame_id = name
        publisher.publish(message)
        if not spin_until(node, lambda: name in results, timeout):
            raise CctmpcError(
                f"the controller did not answer on {publisher.topic_name} within {timeout:g} s"
            )
        return results[name]
