"""``cctmpc replay``."""

import argparse
from pathlib import Path

from cctmpc_ros.cli import options
from cctmpc_ros.plotting.overview import save_run
from cctmpc_ros.ros.recorded_run import RecordedRun
from cctmpc_ros.ros.replay import replay

_MOST_LISTED = 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("bag", type=Path, help="a rosbag2 folder, or one .mcap or .db3 file")
    parser.add_argument("--scenario", help=f"{options.SCENARIO_HELP} (default: the one in the bag)")
    parser.add_argument(
        "--joints", nargs="+", default=[], help="as the node's parameter, for JointState"
    )
    parser.add_argument(
        "--tracker", nargs="+", default=[], help="as the node's parameter, for PointStamped"
    )
    options.add_remap(parser)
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
    recorded = RecordedRun.read(arguments.bag, options.pairs(arguments.remap, ":=", "--remap"))
    if arguments.publish:
        from cctmpc_ros.ros.player import play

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
    folder = options.out_folder(arguments)
    summary = save_run(
        folder,
        *replay(recorded, scenario, arguments.joints, progress=True, tracker=arguments.tracker),
    )
    options.print_summary(summary, folder)
    for step in summary["model_violation_steps"][:_MOST_LISTED]:
        excess = dict(zip(scenario.system.state_names, step["outside_w_by"], strict=True))
        text = ", ".join(f"{name} {value:+.3g}" for name, value in excess.items() if value)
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
    return 0
