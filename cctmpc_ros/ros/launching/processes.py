"""Starting and ending node processes on a private, loopback-only ROS domain."""

import ctypes
import os
import random
import signal
import socket
import subprocess
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import yaml

from cctmpc_ros.errors import CctmpcError
from cctmpc_ros.paths import data_folder

_PR_SET_PDEATHSIG = 1
_DOMAINS = range(30, 101)


@contextmanager
def private_domain(domain: int | None = None) -> Iterator[int]:
    """Keep this process and its children on loopback, in a domain that no other of ours holds."""
    with socket.socket(socket.AF_UNIX) as claim:
        for candidate in random.sample(_DOMAINS, len(_DOMAINS)) if domain is None else ():
            with suppress(OSError):
                claim.bind(f"\0cctmpc_ros domain {candidate}")  # freed however the process ends
                domain = candidate
                break
        if domain is None:
            raise CctmpcError("every private ROS domain is taken; give --domain")
        before = dict(os.environ)
        os.environ |= {"ROS_DOMAIN_ID": str(domain), "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST"}
        for name in ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER"):
            os.environ.pop(name, None)
        try:
            yield domain
        finally:
            os.environ.clear()
            os.environ.update(before)


def executable(name: str) -> Path:
    """Return the script that `ros2 run cctmpc_ros NAME` runs."""
    checkout = data_folder() / "scripts" / name
    return checkout if checkout.exists() else data_folder().parents[1] / "lib" / "cctmpc_ros" / name


def start_node(
    name: str, parameters: Mapping[str, Any], arguments: Sequence[str] = (), output: Any = None
) -> subprocess.Popen[bytes]:
    """Start an executable with the launch files' parameter file. It dies with this process."""
    command = [sys.executable, str(executable(name)), "--ros-args", *arguments]
    command += ["--params-file", str(data_folder() / "config" / "node_params.yaml")]
    for key, value in parameters.items():
        text = yaml.safe_dump([value], default_flow_style=True, width=10**6, allow_unicode=True)
        command += ["-p", f"{key}:={text.strip()[1:-1]}"]
    prctl = ctypes.CDLL(None).prctl

    def prepare_child() -> None:
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])  # until the node can handle it
        prctl(_PR_SET_PDEATHSIG, int(signal.SIGTERM))

    return subprocess.Popen(
        command,
        stdin=subprocess.DEVNULL,
        stdout=output,
        stderr=output,
        start_new_session=True,
        preexec_fn=prepare_child,
    )


def stop_nodes(processes: Sequence[subprocess.Popen[bytes]], seconds: float = 15.0) -> None:
    """Ask the processes to end, and kill any that does not."""
    for process in processes:
        process.send_signal(signal.SIGINT)
    for process in processes:
        try:
            process.wait(seconds)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()
