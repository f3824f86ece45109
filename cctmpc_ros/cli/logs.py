"""The arguments that say how a bag or a CSV file is read as a log."""

import argparse
from pathlib import Path

from cctmpc_ros.bags.log import _picker, bag_log
from cctmpc_ros.bags.measurements import MeasurementReader
from cctmpc_ros.bags.recorded_run import RecordedRun
from cctmpc_ros.cli import options
from cctmpc_ros.errors import InputError
from cctmpc_ros.identification import Log, read_csv_log
from cctmpc_ros.scenario import Scenario


def add_arguments(parser: argparse.ArgumentParser) -> None:
    for name in ("inputs", "measurements", "known"):
        parser.add_argument(
            f"--{name}",
            nargs="+",
            default=[],
            metavar="COLUMN",
            help="a CSV file's columns, or a bag's topics and fields, such as /ball/point.x",
        )
    for name, kind in (("joints", "JointState"), ("tracker", "PointStamped")):
        parser.add_argument(
            f"--{name}", nargs="+", default=[], help=f"as the node's parameter, for {kind}"
        )
    options.add_remap(parser)


def is_bag(path: Path) -> bool:
    """Tell a bag from a CSV file. What is not there counts as a bag, unless it ends in .csv."""
    if not path.exists():
        return path.suffix.lower() != ".csv"
    return (
        path.is_dir() or path.suffix in (".mcap", ".db3", ".zstd") or path.name == "metadata.yaml"
    )


def read_run(path: Path, arguments: argparse.Namespace) -> RecordedRun:
    """Read a bag. A topic need not be found for what the arguments name by hand."""
    unused = ["command"] * bool(arguments.inputs)
    unused += ["state", "tracker", "reference"] * bool(arguments.measurements)
    named = _picker([*arguments.inputs, *arguments.measurements, *_known(arguments)])
    return RecordedRun.read(path, options.pairs(arguments.remap, ":=", "--remap"), unused, named)


def _known(arguments: argparse.Namespace) -> list[str]:
    return getattr(arguments, "known", [])


def log_of(run: RecordedRun, scenario: Scenario, arguments: argparse.Namespace) -> Log:
    """Return the log in a bag."""
    reader = MeasurementReader(scenario, arguments.joints, arguments.tracker)
    return bag_log(
        run, scenario, reader, arguments.inputs, arguments.measurements, _known(arguments)
    )


def read_logs(path: Path, scenario: Scenario, arguments: argparse.Namespace) -> list[Log]:
    """Return the logs in a bag or a CSV file."""
    if not path.exists():
        raise InputError(f"{path}: no such bag or file")
    if is_bag(path):
        return [log_of(read_run(path, arguments), scenario, arguments)]
    return read_csv_log(path, scenario, arguments.inputs, arguments.measurements, _known(arguments))
