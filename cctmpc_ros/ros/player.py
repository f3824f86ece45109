"""Playing a recording's states and references to live nodes, with ``/clock``."""

import importlib
import time
from typing import Any

import rclpy
from rclpy.time import Time
from rosgraph_msgs.msg import Clock
from tqdm import tqdm

from cctmpc_ros.errors import CctmpcError, InputError
from cctmpc_ros.ros import qos
from cctmpc_ros.ros.messages import stamp_of
from cctmpc_ros.ros.recorded_run import RecordedRun
from cctmpc_ros.ros.spin import ros_context, spin_until

_TOPICS = {
    "StateEstimate": "state",
    "JointState": "joint_states",
    "Float64MultiArray": "state_array",
    "PeriodicReference": "reference",
    "Path": "reference_path",
}
_CLOCK_PERIOD = 0.01


def play(run: RecordedRun, *, namespace: str, rate: float, loops: int, wait: float) -> int:
    """Publish on a controller's input topics, once one listens. Return the number of messages."""
    if not run["state"]:
        raise InputError(
            f"{run.source}: holds no states; name their topic with --remap state:=TOPIC"
        )
    with ros_context():
        node = rclpy.create_node("cctmpc_replay", namespace=namespace)
        clock, publishers, events = node.create_publisher(Clock, "/clock", qos.RELIABLE), {}, []
        for role, profile in (("reference", qos.LATCHED), ("state", qos.RELIABLE)):
            if topic := run.topics[role]:
                package, _, name = run.recording.types[topic].split("/")
                kind = getattr(importlib.import_module(f"{package}.msg"), name)
                publishers[role] = node.create_publisher(kind, _TOPICS[name], profile)
                events += [(entry.time, role, entry) for entry in run.recording.entries[topic]]
        if not spin_until(node, publishers["state"].get_subscription_count, wait):
            raise CctmpcError(
                f"no node listened on {publishers['state'].topic_name} within {wait:g} s"
            )
        spin_until(node, lambda: False, 0.5)  # for the other topics to match
        events.sort(key=lambda event: event[:2])
        for _ in range(loops):
            _play_once(events, publishers, clock, rate)
        time.sleep(0.2)
    return loops * len(events)


def _play_once(events: list[Any], publishers: dict[str, Any], clock: Any, rate: float) -> None:
    # The clock reads what the stamps did, also where the recorder kept another time.
    states = [(at, stamp_of(entry.message)) for at, role, entry in events if role == "state"]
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
