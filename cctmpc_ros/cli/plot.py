"""``cctmpc plot``."""

import argparse
from pathlib import Path

from cctmpc_ros.cli import options
from cctmpc_ros.errors import InputError
from cctmpc_ros.plotting.animation import animate
from cctmpc_ros.plotting.overview import overview
from cctmpc_ros.plotting.paper import paper_figures
from cctmpc_ros.scenario import load_scenario
from cctmpc_ros.simulation.trace import Trace

_PICTURES = (".png", ".pdf", ".svg")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", type=Path, nargs="?", help="a run's folder, or a bag")
    parser.add_argument(
        "--plane", nargs=2, metavar="STATE", help="two states, by name or by index from 0"
    )
    parser.add_argument("--animate", action="store_true", help="also write animation.gif")
    parser.add_argument(
        "--paper", action="store_true", help="run the paper's examples and draw its figures"
    )
    parser.add_argument("--scenario", help="for a bag that holds none")
    options.add_remap(parser)
    parser.add_argument(
        "--out",
        type=Path,
        help="a folder, or a .png, .pdf or .svg file (default: the run's folder, or out/plot)",
    )


def run(arguments: argparse.Namespace) -> int:
    source, name = arguments.source, "plot.png"
    if arguments.paper == bool(source):
        raise InputError("expected either a run's folder or a bag, or --paper")
    if arguments.paper:
        print(*paper_figures(options.out_folder(arguments)), sep="\n")
        return 0
    file = source if source.suffix == ".csv" else source / "trace.csv"
    if file.exists():
        trace = Trace.load(
            file, load_scenario(arguments.scenario or file.with_name("scenario.yaml"))
        )
        arguments.out = arguments.out or file.parent
    else:
        trace = _from_bag(arguments)
    if arguments.out and arguments.out.suffix in _PICTURES:
        arguments.out, name = arguments.out.parent, arguments.out.name
    states = _plane(arguments.plane, trace.scenario.system.state_names) if arguments.plane else None
    folder = options.out_folder(arguments)
    overview(trace, states).savefig(folder / name)
    print(folder / name)
    if arguments.animate:
        animate(trace, folder / "animation.gif", states)
        print(folder / "animation.gif")
    return 0


def _from_bag(arguments: argparse.Namespace) -> Trace:
    from cctmpc_ros.bags.recorded_run import RecordedRun, trace_of
    from cctmpc_ros.bags.replay import replay

    source = arguments.source
    if source.is_dir() and not any(
        file.suffix in (".mcap", ".db3", ".zstd") for file in source.iterdir()
    ):
        raise InputError(
            f"{source}: expected a run's trace.csv or a bag in this folder, found neither"
        )
    recorded = RecordedRun.read(source, options.pairs(arguments.remap, ":=", "--remap"))
    scenario = load_scenario(arguments.scenario) if arguments.scenario else recorded.scenario()
    if recorded["status"]:
        roles = "status", "truth", "sensing", "conditions", "guard", "driver"
        return trace_of(scenario, *(recorded[role] for role in roles))
    return replay(recorded, scenario, progress=True)[0]


def _plane(words: list[str], names: tuple[str, ...]) -> tuple[int, int]:
    known = {str(index): index for index in range(len(names))} | {n: k for k, n in enumerate(names)}
    if any(word not in known for word in words) or known[words[0]] == known[words[1]]:
        raise InputError(
            f"--plane: expected two different states of {', '.join(names)}, got {' '.join(words)}"
        )
    return known[words[0]], known[words[1]]
