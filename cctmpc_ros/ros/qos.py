"""The quality of service of each kind of topic."""

from rclpy.duration import Duration
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from cctmpc_ros.ros.entry import require_jazzy

require_jazzy()  # every module that talks to ROS imports this one

# A reliable publisher and a best-effort subscription each match every kind of peer.
RELIABLE = QoSProfile(depth=100)
BEST_EFFORT = QoSProfile(depth=20, reliability=ReliabilityPolicy.BEST_EFFORT)
NEWEST = QoSProfile(depth=3, reliability=ReliabilityPolicy.BEST_EFFORT)  # a flood fills no queue
# A recorder takes a moment to find a publisher, and a replay needs every status from the first.
WITH_HISTORY = QoSProfile(depth=500, durability=DurabilityPolicy.TRANSIENT_LOCAL)
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)

# A reference may be sent only once, so it is heard in whichever way its publisher offers.
EVERY_KIND = (
    QoSProfile(depth=5, durability=DurabilityPolicy.TRANSIENT_LOCAL),
    QoSProfile(depth=5),
    QoSProfile(depth=5, reliability=ReliabilityPolicy.BEST_EFFORT),
)


def for_commands(sample_time: float) -> QoSProfile:
    """Return a profile that sends no command again once it has expired.

    With a depth of 1, each command also tells a reliable reader not to wait for one that was lost.
    """
    return QoSProfile(depth=1, lifespan=Duration(seconds=sample_time))
