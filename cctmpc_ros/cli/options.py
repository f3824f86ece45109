"""Arguments and output that several commands share."""

import argparse
import math
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from cctmpc_ros.control.step import _LONG_FAILURE
from cctmpc_ros.errors import InputError
from cctmpc_ros.ros.entry import VIEW_PORT
from cctmpc_ros.scenario import Scenario, load_scenario
from cctmpc_ros.scenario.document import parse_yaml
from cctmpc_ros.scenario.text import user_path
from cctmpc_ros.simulation.pace import describe_pace

SCENARIO_HELP = "a shipped scenario's name, or the path of a file"


def at_least(minimum: float, kind: type = float) -> Callable[[str], Any]:
    """Return an argument type for finite numbers of at least ``minimum``."""

    def parse(text: str) -> Any:
        try:
            if minimum <= (value := kind(text)) < math.inf:
                return value
        except ValueError:
            pass
        noun = "a whole number" if kind is int else "a number"
        raise argparse.ArgumentTypeError(f"expected {noun} of at least {minimum:g}, got {text!r}")

    return parse


def ros_name(text: str) -> str:
    """The argument type for a node's name or namespace."""
    if not re.fullmatch(r"/?([A-Za-z_]\w*(/|$))*", text, re.ASCII):
        raise argparse.ArgumentTypeError(f"expected a ROS name such as /rig_1, got {text!r}")
    return text.rstrip("/")


def add_set(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="replace a value of the scenario, such as controller.scheme=exact",
    )


def add_out(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="for the results (default: out/COMMAND)"
    )


def add_port(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--port",
        type=at_least(0, int),
        default=VIEW_PORT,
        help="of the live page; 0 takes a free one (default: %(default)s)",
    )


def add_controller(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--namespace", type=ros_name, default="", help="the controller's namespace")
    parser.add_argument("--node", type=ros_name, default="controller", help="the controller's name")


def add_remap(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--remap",
        action="append",
        default=[],
        metavar="ROLE:=TOPIC",
        help="the bag's topic for state, tracker, command, reference, status, truth or scenario",
    )


def pairs(items: list[str], mark: str, option: str) -> dict[str, str]:
    """Split each ``KEY<mark>VALUE``."""
    for item in items:
        if mark not in item:
            raise InputError(f"{option}: expected KEY{mark}VALUE, got {item!r}")
    return {key: value for key, _, value in (item.partition(mark) for item in items)}


def overrides(arguments: argparse.Namespace, **simulation: Any) -> dict[str, Any]:
    """Return what ``--set`` replaces, and those keys of ``simulation`` that are not None."""
    given = {
        key: _from_here(key, parse_yaml(text, f"--set {key}"))
        for key, text in pairs(arguments.set, "=", "--set").items()
    }
    return given | {
        f"simulation.{key}": value for key, value in simulation.items() if value is not None
    }


def _from_here(key: str, value: Any) -> Any:
    """Make each file's path absolute, if the file is there from where the user stands."""
    if isinstance(value, dict):
        return {inner: _from_here(inner, item) for inner, item in value.items()}
    if isinstance(value, list):
        return [_from_here("", item) for item in value]
    is_file = key.rpartition(".")[2] == "file" and os.path.isfile(user_path(Path(), value))
    return str(user_path(Path.cwd(), value)) if is_file else value


def scenario_of(arguments: argparse.Namespace, **simulation: Any) -> Scenario:
    """Load the scenario that the arguments name."""
    return load_scenario(arguments.scenario, overrides(arguments, **simulation))


def out_folder(arguments: argparse.Namespace) -> Path:
    """Make the folder for the results now, so that a long run cannot end in a bad path."""
    folder = arguments.out or Path("out", arguments.command)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"--out: cannot make the folder {folder}: {error.strerror}") from None
    return folder


def print_summary(summary: dict[str, Any], folder: Path) -> None:
    """Print a summary's plain values, and where the files are."""
    for key, value in summary.items():
        if key != "format" and not isinstance(value, list | dict | type(None)):
            print(f"{key.replace('_', ' '):27} {value}")
    print(f"{'results':27} {folder}")


def print_pace(scenario: Scenario) -> None:
    """Say so if the reference is too fast or too large, and what would work."""
    if lines := describe_pace(scenario):
        print(*lines, sep="\n  ", flush=True)


def loop_status(summary: dict[str, Any], *faults: str, share: float = 0.001) -> int:
    """Return 1 if a constraint was broken, or one of ``faults`` hit over ``share`` of the ticks.

    A long run of failed solves is a fault too. The ticks in which the first estimate settles are
    not.
    """
    excused = {"unguaranteed_ticks": summary.get("startup_ticks", 0)}
    failed = [k for k in faults if summary[k] - excused.get(k, 0) > share * summary["steps"]]
    failed += ["constraint_violations"] if summary["constraint_violations"] else []
    if summary.get("failed_solves_in_a_row", 0) >= _LONG_FAILURE:
        failed.append("failed_solves_in_a_row")
    for key in failed:
        print(f"FAILED: {summary[key]} {key.replace('_', ' ')}")
    return int(bool(failed))
