"""Playing a recording's states and references to live nodes, with ``/clock``."""

import importlib
import time
from typing import Any

import rclpy
from rclpy.publisher import Publisher
from rclpy.time import Time
from rosgraph_msgs.msg import Clock
from tqdm import tqdm

from cctmpc_ros.bags.messages import stamp_of
from cctmpc_ros.bags.recorded_run import RecordedRun
from cctmpc_ros.errors import CctmpcError
from cctmpc_ros.ros import qos
from cctmpc_ros.ros.spin import ros_context, spin_until

_TOPICS = {
    "StateEstimate": "state",
    "JointState": "joint_states",
    "Float64MultiArray": "state_array",
    "PeriodicReference": "reference",
    "Forecast": "forecast",
    "PointStamped": "ball_position",
    "Path": "reference_path",
}
_WANTED = {"Command": "wanted_command", "Float64MultiArray": "wanted_array"}
_CLOCK_PERIOD = 0.01


def play(run: RecordedRun, *, namespace: str, rate: float, loops: int, wait: float) -> int:
    """Publish on a controller's input topics, once one listens. Return the number of messages."""
    run.measurements()  # fail before ROS starts if there are none
    with ros_context():
        node = rclpy.create_node("cctmpc_replay", namespace=namespace)
        clock, publishers, events = node.create_publisher(Clock, "/clock", qos.RELIABLE), {}, []
        for role, profile in (
            ("reference", qos.LATCHED),
            ("forecast", qos.WITH_HISTORY),
            ("wanted", qos.NEWEST),
            ("tracker", qos.RELIABLE),
            ("state", qos.RELIABLE),
        ):
            if topic := run.topics[role]:
                package, _, name = run.recording.types[topic].split("/")
                kind = getattr(importlib.import_module(f"{package}.msg"), name)
                target = (_WANTED if role == "wanted" else _TOPICS)[name]
                publishers[role] = node.create_publisher(kind, target, profile)
                events += [(entry.time, role, entry) for entry in run.recording.entries[topic]]
        main = publishers.get("state") or publishers["tracker"]
        if not spin_until(node, main.get_subscription_count, wait):
            raise CctmpcError(f"no node listened on {main.topic_name} within {wait:g} s")
        spin_until(node, lambda: False, 0.5)  # for the other topics to match
        events.sort(key=lambda event: event[:2])
        for _ in range(loops):
            _play_once(events, publishers, clock, rate)
        time.sleep(0.2)
    return loops * len(events)


def _play_once(
    events: list[Any], publishers: dict[str, Publisher], clock: Publisher, rate: float
) -> None:
    # The clock reads what the stamps did, also where the recorder kept another time.
    states = [
        (at, stamp_of(entry.message)) for at, role, entry in events if role in ("state", "tracker")
    ]
    lags = sorted(at - stamp for at, stamp in states if stamp)
    first, lag, start = states[0][0], lags[len(lags) // 2] if lags else 0, time.monotonic()

    def set_clock(at: int) -> None:
        clock.publish(Clock(clock=Time(nanoseconds=max(at - lag, 0)).to_msg()))

    for at, role, entry in tqdm(events, "playing", unit="message", disable=None):
        while (left := (at - first) / 1e9 / rate - (time.monotonic() - start)) > 0:
            set_clock(at - round(1e9 * left * rate))
            time.sleep(min(left, _CLOCK_PERIOD))
        set_clock(max(at, first))
        time.sleep(0.001)  # so that the clock arrives first
        publishers[role].publish(entry.data)
