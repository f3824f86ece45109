"""Writing all that a replay needs into a bag."""

from collections import deque
from collections.abc import Callable, Mapping
from copy import copy
from functools import partial
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PointStamped
from nav_msgs.msg import Path
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray, String

from cctmpc_ros import msg
from cctmpc_ros.bags.writer import BagWriter
from cctmpc_ros.ros import qos
from cctmpc_ros.ros._listening import listen_every_way

Topics = Mapping[str, tuple[type, QoSProfile | None]]

# With no profile, a message may be sent only once, so it is heard in every way. The topics of other
# drivers are left out, since a flood on one would crowd out the statuses that a replay needs.
TOPICS: Topics = {
    "state": (msg.StateEstimate, qos.BEST_EFFORT),
    "state_array": (Float64MultiArray, qos.BEST_EFFORT),
    "joint_states": (JointState, qos.BEST_EFFORT),
    "ball_position": (PointStamped, qos.BEST_EFFORT),
    "reference": (msg.PeriodicReference, None),
    "reference_path": (Path, None),
    "forecast": (msg.Forecast, None),
    "command": (msg.Command, qos.RELIABLE),
    "command_array": (Float64MultiArray, qos.RELIABLE),
    "/diagnostics": (DiagnosticArray, qos.BEST_EFFORT),
    "controller/scenario": (String, qos.LATCHED),
    "controller/status": (msg.ControllerStatus, qos.WITH_HISTORY),
    "controller/sensing": (msg.SensingStatus, qos.WITH_HISTORY),
    "controller/frames": (msg.FrameStatus, qos.WITH_HISTORY),
    "controller/guard": (msg.GuardStatus, qos.WITH_HISTORY),
    "controller/driver": (msg.DriverStatus, qos.WITH_HISTORY),
    "controller/forecast_status": (msg.ForecastStatus, qos.WITH_HISTORY),
    "simulator/status": (msg.SimulatorStatus, qos.WITH_HISTORY),
}
_DEPTH = 1000  # messages that may wait while the disk is busy
_MOST_UNTIMED = 10_000  # messages that wait for a simulated clock to begin


def type_name(kind: type) -> str:
    """Return the name under which a bag knows a class of messages."""
    return f"{kind.__module__.partition('.')[0]}/msg/{kind.__name__}"


class Recording:
    """Subscribes before any publisher exists, so that it also hears one that lives for a moment.

    Args:
        also: Called with each message's topic, as in ``topics``, and its bytes.
    """

    def __init__(
        self,
        node: Node,
        bag: BagWriter | None,
        topics: Topics,
        also: Callable[[str, bytes], None] = lambda *_: None,
    ) -> None:
        self._node, self._bag, self._topics, self._also = node, bag, topics, also
        self._names: dict[str, str] = {}  # in the bag, of the topics that have had a message
        self._untimed: deque[tuple[str, bytes]] = deque(maxlen=_MOST_UNTIMED)
        for topic, (kind, profile) in topics.items():
            take = partial(self._take, topic)
            if profile is None:
                listen_every_way(node, kind, topic, take, _DEPTH, raw=True)
            else:
                deep = copy(profile)
                deep.depth = _DEPTH
                node.create_subscription(kind, topic, take, deep, raw=True)

    def _take(self, topic: str, data: bytes, _: Any = None) -> None:
        self._also(topic, data)
        self._untimed.append((topic, data))
        # A message at time 0 would make a player wait for all the years up to the next.
        if now := self._node.get_clock().now().nanoseconds:
            self.flush(now)

    def flush(self, now: int = 0) -> None:
        """Write the messages that have come."""
        while self._bag and self._untimed:
            topic, data = self._untimed.popleft()
            if topic not in self._names:
                kind, profile = self._topics[topic]
                profile = profile or qos.WITH_HISTORY
                self._names[topic] = name = self._node.resolve_topic_name(topic)
                latched = profile.durability == DurabilityPolicy.TRANSIENT_LOCAL
                self._bag.add_topic(name, type_name(kind), depth=profile.depth, latched=latched)
            self._bag.write(self._names[topic], now, data)
