"""Controller and simulator on two hosts that lose 5 % of their packets. It needs root and nft."""

import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import numpy as np

from benchmarks.common import print_table
from cctmpc_ros.ros.launching.processes import executable, stop_nodes
from cctmpc_ros.scenario import load_scenario

_LOSS = "table inet loss {{ chain in {{ type filter hook input priority 0; {} }}; }}"
_LINK_TIMEOUT = 10.0  # seconds
_START_UP = 3.0  # seconds in which the plate turns at its limit, so a lost command can break that


def run() -> None:
    rows = [[name, *measure(name, 60)] for name in ("ball_plate_rig", "ball_plate_rig_50hz")]
    titles = ["Scenario", "Ticks", "Commands delivered", "Oldest (ticks)", "Violations"]
    print_table(titles, rows)


def measure(name: str, seconds: float) -> tuple[int, int, float, int]:
    """Return the ticks, the commands that a reliable reader got, their worst age, violations.

    Violations during start-up count only as long as no command has been lost.
    """
    processes: list[subprocess.Popen[bytes]] = []
    # Outside these two namespaces there is no route, so discovery stays between them.
    environment = os.environ | {"ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET", "ROS_DOMAIN_ID": "0"}
    environment["FASTDDS_BUILTIN_TRANSPORTS"] = "UDPv4"  # shared memory would go round the link
    with _two_hosts() as (near, far), ExitStack() as stack:
        stack.callback(stop_nodes, processes)
        for host, node in ((near, "controller"), (far, "simulator")):
            command = [*host, sys.executable, str(executable(node)), "--ros-args"]
            command += ["-p", f"scenario:={name}", "--log-level", "error"]
            processes.append(subprocess.Popen(command, env=environment))
        watch = [*far, sys.executable, "-m", __spec__.name, name, str(seconds)]
        words = subprocess.check_output(watch, env=environment, timeout=seconds + 120).split()
    return int(words[0]), int(words[1]), float(words[2]), int(words[3])


@contextmanager
def _two_hosts() -> Iterator[list[list[str]]]:
    """Yield the prefix of a command on each."""
    names = [f"cctmpc{os.getpid()}{end}" for end in "ab"]
    with ExitStack() as stack:
        for name in names:
            _call("ip", "netns", "add", name)
            stack.callback(_call, "ip", "netns", "delete", name)
        link = "link add wire netns {} type veth peer name wire netns {}".format(*names)
        _call("ip", *link.split())
        hosts = [["ip", "netns", "exec", name] for name in names]
        for number, host in enumerate(hosts, 1):
            _call(*host, "ip", "address", "add", f"192.0.2.{number}/24", "dev", "wire")
            for device in ("lo", "wire"):
                _call(*host, "ip", "link", "set", device, "up")
            _call(*host, "nft", _LOSS.format("iifname wire numgen random mod 100 < 5 drop;"))
        for host in hosts:
            _await_link(host)
        yield hosts


def _await_link(host: list[str]) -> None:
    """Wait for the kernel to mark the link as running, which takes up to a second.

    A Fast DDS node that starts before then never uses the link.
    """
    until = time.monotonic() + _LINK_TIMEOUT
    while b"state UP" not in subprocess.check_output([*host, "ip", "link", "show"]):
        if time.monotonic() > until:
            raise TimeoutError("the link between the two hosts did not come up")
        time.sleep(0.05)


def _call(*command: str) -> None:
    subprocess.run(command, check=True)


def _watch(name: str, seconds: float) -> None:
    """Listen beside the plant, as a drive would, and print what `measure` returns."""
    import rclpy
    from cctmpc_ros.msg import Command, SimulatorStatus

    from cctmpc_ros.bags.messages import stamp_of
    from cctmpc_ros.ros import qos
    from cctmpc_ros.ros.spin import ros_context, spin_until

    system, ages, truths = load_scenario(name).system, [], []
    with ros_context():
        node = rclpy.create_node("drive")
        node.create_subscription(
            Command, "command", lambda m: ages.append(time.time_ns() - stamp_of(m)), qos.RELIABLE
        )
        node.create_subscription(
            SimulatorStatus, "simulator/status", truths.append, qos.WITH_HISTORY
        )
        spin_until(node, lambda: ages and truths, 100)
        ages.clear()
        began = time.time_ns()
        spin_until(node, lambda: False, _START_UP + seconds)
    kept = system.constraints.contains(np.array([[*t.state, *t.input] for t in truths]))
    is_early = np.array([t.tick for t in truths]) * system.sample_time < _START_UP
    excused = is_early & (np.cumsum([not t.on_time for t in truths]) > 0)
    ticks = sum(stamp_of(t) >= began for t in truths)
    print(ticks, len(ages), max(ages) / 1e9 / system.sample_time, (~kept & ~excused).sum())


if __name__ == "__main__":
    _watch(sys.argv[1], float(sys.argv[2]))
