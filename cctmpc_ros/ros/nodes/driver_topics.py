"""A controller node's topics for other drivers."""

import time
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from rclpy.callback_groups import CallbackGroup
from rclpy.node import Node
from sensor_msgs.msg import Joy
from std_msgs.msg import Float64MultiArray

from cctmpc_ros.bags import messages
from cctmpc_ros.bags.joystick import Joystick
from cctmpc_ros.errors import InputError
from cctmpc_ros.msg import Command, DriverStatus
from cctmpc_ros.ros import qos
from cctmpc_ros.ros._listening import take_with_info
from cctmpc_ros.ros.nodes.diagnostics import Health
from cctmpc_ros.ros.parameters import Parameters
from cctmpc_ros.timing.runtime import Runtime, StampError, Tick

_KINDS = {"joy": Joy, "wanted_array": Float64MultiArray, "wanted_command": Command}


class _Gate(CallbackGroup):
    """The executor serves this group's subscriptions only while ``is_open()``."""

    def __init__(self, is_open: Callable[[], bool]) -> None:
        super().__init__()
        self._is_open = is_open

    def can_execute(self, entity: Any) -> bool:
        return self._is_open()

    def beginning_execution(self, entity: Any) -> bool:
        return True

    def ending_execution(self, entity: Any) -> None:
        pass


class DriverTopics:
    """Gives a `Runtime` the wanted commands, and tells who drove at each tick.

    A message wakes the node only while a tick waits for it. Otherwise the newest few are read by
    `poll`, so a flood costs no more than a driver that keeps the beat.

    Args:
        wake: Called once a message has woken the node.
    """

    def __init__(
        self,
        node: Node,
        runtime: Runtime,
        health: Health,
        parameters: Parameters,
        wake: Callable[[], None],
    ) -> None:
        self._node, self._runtime, self._health, self._wake = node, runtime, health, wake
        self._is_simulated = parameters["use_sim_time"]
        settings = (parameters[f"joy.{name}"] for name in ("axes", "scale", "button"))
        self._joystick = Joystick(runtime.controller.system, *settings)
        self.publisher = node.create_publisher(DriverStatus, "~/driver", qos.WITH_HISTORY)
        gate = _Gate(lambda: runtime.is_waiting)
        self.subscriptions = [
            node.create_subscription(
                kind, topic, partial(self._on_message, topic), qos.NEWEST, callback_group=gate
            )
            for topic, kind in _KINDS.items()
        ]

    def poll(self) -> None:
        """Take the messages that have come."""
        for topic, subscription in zip(_KINDS, self.subscriptions, strict=True):
            for _ in range(qos.NEWEST.depth):
                if (taken := take_with_info(subscription)) is None:
                    break
                self._take(topic, *taken)

    def _on_message(self, topic: str, message: Any, info: Mapping[str, Any]) -> None:
        self._take(topic, message, info)
        self._wake()

    def _take(self, topic: str, message: Any, info: Mapping[str, Any]) -> None:
        received = 0 if self._is_simulated else info["received_timestamp"]
        age = max(time.time_ns() - received, 0) if received else 0
        try:
            if topic == "joy":
                self._runtime.let_go(topic)  # also if this message is of no use
                values, stamp = self._joystick.command(message), 0
            elif topic == "wanted_array":
                values, stamp = message.data or None, 0
            else:
                values, stamp = message.input, messages.stamp_of(message)
            if values is None:
                self._runtime.let_go(topic)
            else:
                self._runtime.take_wanted(values, stamp, topic, age)
        except InputError as error:
            cause = error.cause if isinstance(error, StampError) else "malformed"
            self._health.drop("wanted command", cause, f"{topic}: {error}")

    def report(self, tick: Tick) -> None:
        """Publish a tick's DriverStatus."""
        status = messages.write_driver(DriverStatus(), tick)
        status.dropped = self._health.dropped["wanted command"]
        self.publisher.publish(status)
