"""``cctmpc replay``."""

import argparse
import json
from pathlib import Path
from typing import Any

from cctmpc_ros.bags.replay import replay
from cctmpc_ros.cli import logs, options
from cctmpc_ros.errors import InputError
from cctmpc_ros.identification import Log, check_logs
from cctmpc_ros.paths import write_atomically
from cctmpc_ros.plotting.overview import save_run
from cctmpc_ros.scenario import Scenario
from cctmpc_ros.simulation.trace import FORMAT

_MOST_LISTED = 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "bag", type=Path, help="a rosbag2 folder, one .mcap or .db3 file, or a CSV log"
    )
    parser.add_argument("--scenario", help=f"{options.SCENARIO_HELP} (default: the one in the bag)")
    logs.add_arguments(parser)
    options.add_set(parser)
    options.add_out(parser)
    live = parser.add_argument_group("playing to live nodes")
    live.add_argument(
        "--publish", action="store_true", help="publish states, references and /clock instead"
    )
    live.add_argument("--rate", type=options.at_least(1e-3), default=1.0, help="times real time")
    live.add_argument("--loops", type=options.at_least(1, int), default=1)
    live.add_argument(
        "--namespace", type=options.ros_name, default="", help="the controller's namespace"
    )
    live.add_argument(
        "--wait", type=options.at_least(0), default=60.0, help="seconds to wait for a listener"
    )


def run(arguments: argparse.Namespace) -> int:
    if not logs.is_bag(arguments.bag):
        if arguments.publish or not arguments.scenario:
            raise InputError(f"{arguments.bag}: a CSV log needs --scenario, and takes no --publish")
        scenario = options.scenario_of(arguments)
        return _check(scenario, logs.read_logs(arguments.bag, scenario, arguments), arguments)
    recorded = logs.read_run(arguments.bag, arguments)
    if arguments.publish:
        from cctmpc_ros.ros.clients.player import play

        count = play(
            recorded,
            namespace=arguments.namespace,
            rate=arguments.rate,
            loops=arguments.loops,
            wait=arguments.wait,
        )
        print(f"played {count} messages")
        return 0
    scenario = (
        options.scenario_of(arguments)
        if arguments.scenario
        else recorded.scenario(options.overrides(arguments))
    )
    if arguments.inputs or arguments.measurements:
        return _check(scenario, [logs.log_of(recorded, scenario, arguments)], arguments)
    folder = options.out_folder(arguments)
    trace, report = replay(
        recorded,
        scenario,
        arguments.joints,
        progress=True,
        tracker=arguments.tracker,
        known=arguments.known,
    )
    _print(scenario, save_run(folder, trace, report), folder)
    return 0


def _check(scenario: Scenario, found: list[Log], arguments: argparse.Namespace) -> int:
    """Check the model against logs, with no controller."""
    folder = options.out_folder(arguments)
    summary = {"format": FORMAT, "scenario": scenario.name} | check_logs(scenario, found)
    write_atomically(folder / "summary.json", json.dumps(summary, indent=2) + "\n")
    _print(scenario, summary, folder)
    return 0


def _print(scenario: Scenario, summary: dict[str, Any], folder: Path) -> None:
    options.print_summary(summary, folder)
    for name, error in zip(
        scenario.measurement_names, summary.get("one_step_rms", ()), strict=False
    ):
        print(f"one-step error (RMS) in {name}: {error:.3g}")
    for step in summary["model_violation_steps"][:_MOST_LISTED]:
        if "outside_w_by" in step:
            excess = dict(zip(scenario.system.state_names, step["outside_w_by"], strict=True))
            text = ", ".join(f"{name} {value:+.3g}" for name, value in excess.items() if value)
        else:
            factors = {kind: step[f"{kind}_factor"] for kind in ("push", "noise")}
            text = ", ".join(
                f"{f:.4g} times the bound on the {k}" for k, f in factors.items() if f > 1
            )
        print(f"after tick {step['tick']}, the plant left its model by: {text}")
    if cover := summary["covering_disturbance"]:
        print(
            f"summary.json lists all {summary['model_violations']} such steps. "
            "This W would cover them:"
        )
        lower, upper = (
            ", ".join(f"{1.001 * value:.4g}" for value in cover[end]) for end in ("lower", "upper")
        )
        print(f"  disturbance: {{lower: [{lower}], upper: [{upper}]}}")
