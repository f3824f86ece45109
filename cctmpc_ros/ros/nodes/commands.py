"""The topics that reach the plant's drives."""

import time

from rclpy.node import Node
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from cctmpc_ros.arrays import Array
from cctmpc_ros.bags.messages import stamped
from cctmpc_ros.control.plate_motion import TILTS, PlateMotion, is_plate
from cctmpc_ros.msg import Command
from cctmpc_ros.ros import qos
from cctmpc_ros.scenario import Scenario

_LAST_COPIES = 5


class CommandPublisher:
    """Publishes each command and, for a ball and plate, the tilt and tilt rate that it leads to."""

    def __init__(self, node: Node, scenario: Scenario) -> None:
        self._node, system = node, scenario.system
        kinds = {"command": Command, "command_array": Float64MultiArray}
        self._motion = None
        if is_plate(system):
            lag = scenario.rig.servo_lag if scenario.rig else 0
            self._motion = PlateMotion(system, scenario.sensors, lag)
            kinds |= {"plate_command": JointState}
            kinds |= dict.fromkeys(("tilt_array", "tilt_rate_array"), Float64MultiArray)
        profile = qos.for_commands(system.sample_time)
        self._publishers = {
            topic: node.create_publisher(kind, topic, profile) for topic, kind in kinds.items()
        }
        self._last: tuple[Array, int] | None = None
        self._sent = 0.0

    def send(self, command: Array, stamp: int) -> None:
        """Publish a command."""
        values, self._last = command.tolist(), (command, stamp)
        self._publishers["command"].publish(stamped(Command(input=values), stamp))
        self._publishers["command_array"].publish(Float64MultiArray(data=values))
        self._sent = time.monotonic()

    def send_motion(self, state: Array, command: Array, stamp: int) -> None:
        """Publish where the command that was just sent leads from ``state``."""
        if self._motion:
            tilts, rates = self._motion.after(state, command)
            if self._last and self._last[1] == stamp:
                self._send_plate(tilts.tolist(), rates.tolist(), stamp)

    def _send_blindly(self, command: Array, stamp: int) -> None:
        """Publish a command that has no estimate, on every topic."""
        self.send(command, stamp)
        if self._motion:
            tilts, rates = self._motion._onward(command)
            self._send_plate(tilts.tolist(), rates.tolist(), stamp)

    def hold_plate(self, stamp: int) -> None:
        """Give drives that take a tilt or a rate what goes with the rest input that was sent."""
        if self._motion and self._last:
            self._send_plate(self._motion._resting(self._last[0]).tolist(), [0.0, 0.0], stamp)

    def _send_plate(self, tilts: list[float], rates: list[float], stamp: int) -> None:
        self._publishers["tilt_array"].publish(Float64MultiArray(data=tilts))
        self._publishers["tilt_rate_array"].publish(Float64MultiArray(data=rates))
        joints = JointState(name=list(TILTS), position=tilts, velocity=rates)
        self._publishers["plate_command"].publish(stamped(joints, stamp))

    def close(self) -> None:
        """Take down the topics. A last command that is still fresh is repeated, in case of loss."""
        fresh = time.monotonic() - self._sent < 0.5
        for _ in range(_LAST_COPIES):
            time.sleep(0.01)
            if fresh and self._last:
                self.send(*self._last)
                self.hold_plate(self._last[1])
        time.sleep(0.02)  # lets it leave
        for publisher in self._publishers.values():
            self._node.destroy_publisher(publisher)
