"""What a launch file gives the nodes: an argument if it was given, else the parameter file's value.

`ros2 launch` may run outside the venv that holds the solvers, so this imports only PyYAML.
"""

import difflib
import os
import re
import shutil
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from cctmpc_ros.errors import CctmpcError, InputError

_SENT_ONCE = ("reference", "reference_path", "forecast")
_DRIVERS = ("wanted_command", "wanted_array", "joy")
INPUTS = ("state", "state_array", "joint_states", "ball_position", *_SENT_ONCE, *_DRIVERS)
_OUTPUTS = ("command", "command_array", "/diagnostics", "controller/scenario")
_HISTORIES = (
    "controller/status",
    "controller/sensing",
    "controller/frames",
    "controller/guard",
    "controller/driver",
    "simulator/status",
    "controller/forecast_status",
)
_PUSHED = ("ros_namespace", "ros_remaps")  # what an including launch file may have set
_FLAGS = {"true": True, "yes": True, "on": True, "1": True}
_FLAGS |= {"false": False, "no": False, "off": False, "0": False}


@dataclass(frozen=True)
class LaunchSettings:
    """The launch arguments, where an empty one was not given, and the parameter file's blocks."""

    arguments: Mapping[str, str]
    blocks: dict[str, dict[str, Any]]

    @classmethod
    def read(cls, arguments: Mapping[str, str]) -> "LaunchSettings":
        """Read ``params_file``, or raise `InputError`."""
        path = Path(arguments["params_file"]).expanduser()
        try:
            data = yaml.load(path.read_bytes(), yaml.BaseLoader)
        except OSError as error:
            raise InputError(f"params_file: {path}: {error.strerror}") from None
        except yaml.YAMLError as error:
            raise InputError(f"params_file: {path}: {error}") from None
        if not (blocks := _blocks(data, "")):
            raise InputError(f"params_file: {path}: expected a node's name, then ros__parameters")
        return cls({**arguments, "params_file": str(path)}, blocks)

    def name(self, relative: str) -> str:
        """Return the full name of a node or a topic, before any remapping.

        A launch file that includes ours may have pushed a namespace, as ``ros_namespace``.
        """
        parts = [self.arguments.get("ros_namespace", ""), self.arguments["namespace"], relative]
        parts = parts[max(k * part.startswith("/") for k, part in enumerate(parts)) :]
        return "/" + "/".join(filter(None, (part.strip("/") for part in parts)))

    def in_file(self, node: str) -> dict[str, Any]:
        """Return what the parameter file gives a node, as text."""
        found: dict[str, Any] = {}
        for pattern, block in self.blocks.items():
            if re.fullmatch(pattern.replace("/*", r"(/\w+)"), self.name(node)):
                found |= block
        return found

    def value(self, name: str, default: Any, node: str = "controller") -> Any:
        """Return the argument, else the file's value, else ``default``, in the default's type."""
        text = self.arguments.get(name) or self.in_file(node).get(name)
        if text is None:
            return default
        try:
            return _FLAGS[text.lower()] if isinstance(default, bool) else type(default)(text)
        except (KeyError, ValueError, TypeError, AttributeError):
            raise InputError(f"{name}: expected a value like {default!r}, got {text!r}") from None

    def overrides(self, node: str, values: Mapping[str, Any]) -> str:
        """Return a parameter file that wins over the user's.

        rcl applies the blocks in the order in which their names first came, so this name is one
        that the user's file will not have.
        """
        return yaml.safe_dump({f"/**/**/{node}": {"ros__parameters": dict(values)}})

    @property
    def remappings(self) -> list[tuple[str, str]]:
        rules = re.split(r"[\s,]+", self.arguments["remappings"].strip())
        pairs = [rule.partition(":=")[::2] for rule in filter(None, rules)]
        if not all(map(all, pairs)):
            raise InputError(f"remappings: expected FROM:=TO, with commas between, got {rules}")
        return pairs

    @property
    def _all_remappings(self) -> list[tuple[str, str]]:
        """Those that an including launch file has set, which win, and then our own."""
        return [*self.arguments.get("ros_remaps", ()), *self.remappings]  # type: ignore[list-item]

    def topics(self, names: tuple[str, ...]) -> list[str]:
        """Return the full names of topics, after remapping."""
        rules = {
            self.name(old.replace("~", "controller")): self.name(new.replace("~", "controller"))
            for old, new in reversed(self._all_remappings)
        }
        return [rules.get(self.name(name), self.name(name)) for name in names]

    def recorder_qos(self) -> str:
        """Return QoS overrides for `record_command`.

        It gets each status from the first, and references whether they are latched or not.
        """
        reliable = {"history": "keep_last", "depth": 1000, "reliability": "reliable"}
        return yaml.safe_dump(
            {
                topic: reliable | {"durability": "transient_local"}
                for topic in self.topics(_HISTORIES)
            }
            | {topic: reliable | {"durability": "volatile"} for topic in self.topics(_SENT_ONCE)}
        )

    def _new_bag(self) -> str:
        """Return the folder to record into, or raise `InputError` if it exists."""
        if os.path.lexists(folder := os.path.expanduser(self.arguments["record"])):
            raise InputError(f"record: {folder} exists, and the recorder needs a new folder")
        return folder

    def record_command(self, qos_file: str) -> list[str]:
        """Return the command with which rosbag2 records what a replay needs.

        The launch files use the package's own recorder, which also outlives a Ctrl-C.
        """
        pattern = f"^({'|'.join(self.topics(INPUTS + _OUTPUTS + _HISTORIES))})$"
        command = ["ros2", "bag", "record", "--storage", "mcap", "--regex", pattern]
        command += ["--output", self._new_bag(), "--qos-profile-overrides-path", qos_file]
        command += ["--include-unpublished-topics"]  # or it misses a publisher that lives briefly
        return command + ["--use-sim-time"] * self.value("use_sim_time", False)

    def play_command(self) -> list[str]:
        """Return the command that plays the controller's inputs, so that no old command acts."""
        bag, delay = self.arguments["bag"], self.value("delay", 1.0)
        if not Path(bag).exists():
            raise InputError(f"bag: {bag}: no such bag")
        command = ["ros2", "bag", "play", bag, "--clock", "200", "--rate", self.arguments["rate"]]
        return [*command, *["--delay", str(delay)] * (delay > 0), "--topics", *self.topics(INPUTS)]

    def warnings(self, known: list[str]) -> list[str]:
        """Return what looks like a slip: a misspelt argument, or a file for other nodes."""
        found = [
            f"there is no argument {name}; did you mean {close[0]}?"
            for name in self.arguments
            if name not in (*known, *_PUSHED)
            and (close := difflib.get_close_matches(name, known, 1, 0.8))
        ]
        if not (self.in_file("controller") or self.in_file("simulator")):
            found.append(
                f"params_file: none of {', '.join(self.blocks)} is {self.name('controller')}; "
                "for any namespace, write /**/controller"
            )
        return found


def _startable(command: list[str]) -> list[str]:
    """Return a command whose program exists. A launch goes on without one that never starts."""
    if not shutil.which(command[0]):
        raise InputError(f"cannot run {' '.join(command[:3])}: {command[0]} is not on PATH")
    return command


def _ends_the_launch(name: str, status: int, *, ending: bool) -> bool:
    """Tell whether the end of a vital process must end a launch that is not ``ending`` yet.

    Raises:
        CctmpcError: It failed. The launch service then stops all processes, and exits with 1.
    """
    if status and not ending:
        raise CctmpcError(f"{name} ended with status {status}, so the launch ends too")
    return not ending


def _blocks(data: Any, name: str) -> dict[str, dict[str, Any]]:
    """Return each ``ros__parameters`` by its node's name, which nested keys may spell."""
    found = {}
    for key, value in data.items() if isinstance(data, dict) else ():
        if key == "ros__parameters" and isinstance(value, dict):
            found[name] = value
        else:
            found |= _blocks(value, f"{name}/{key.strip('/')}")
    return found
