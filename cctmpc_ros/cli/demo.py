"""``cctmpc demo``."""

import argparse
from pathlib import Path

from cctmpc_ros.cli import options
from cctmpc_ros.errors import InputError
from cctmpc_ros.scenario.scenario import PLANTS
from cctmpc_ros.simulation.plants import make_plant


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenario", nargs="?", default="ball_plate", help=options.SCENARIO_HELP)
    parser.add_argument(
        "--seconds",
        type=options.at_least(0.1),
        help="counted from the first command (default: 30, or 300 with --view)",
    )
    parser.add_argument("--view", action="store_true", help="serve the live page")
    options.add_port(parser)
    parser.add_argument("--record", type=Path, metavar="DIR", help="write a rosbag2 (MCAP) there")
    parser.add_argument("--plant", choices=PLANTS)
    parser.add_argument("--seed", type=options.at_least(0, int), help="seeds the plant's draws")
    parser.add_argument(
        "--speed",
        type=options.at_least(0.001),
        help="run on simulated time, this much faster "
        "(default: 1, or 5 ticks a second if a tick is over 1 s)",
    )
    parser.add_argument(
        "--domain", type=options.at_least(0, int), help="ROS_DOMAIN_ID (default: a private one)"
    )
    parser.add_argument(
        "--priority",
        type=int,
        choices=range(99),
        metavar="N",
        help="the controller's real-time priority; with 0, neither node asks for one",
    )
    options.add_set(parser)
    options.add_out(parser)


def run(arguments: argparse.Namespace) -> int:
    scenario = options.scenario_of(arguments, plant=arguments.plant, seed=arguments.seed)
    from cctmpc_ros.ros.launching.demo import run_demo

    if (arguments.domain or 0) > 232:
        raise InputError(f"--domain: expected 0 to 232, got {arguments.domain}")
    scenario.specification.rci  # noqa: B018  (a plant with no tube fails here, before any process)
    make_plant(scenario)  # and so does a missing extra
    folder, tick = options.out_folder(arguments), scenario.system.sample_time
    if arguments.record and arguments.record.resolve() == folder.resolve():
        raise InputError("--record: expected a folder other than that of --out")
    speed = arguments.speed or (1.0 if tick <= 1 else 5 * tick)
    if arguments.view:
        from cctmpc_ros.view.server import listen

        listen(arguments.port).close()  # a port that is taken fails here
    trace, interrupted = run_demo(
        scenario,
        arguments.seconds or (300.0 if arguments.view else 30.0),
        speed=speed,
        record=arguments.record,
        domain=arguments.domain,
        view_port=arguments.port if arguments.view else None,
        priority=arguments.priority,
    )
    status = 1
    if trace:
        from cctmpc_ros.plotting.overview import save_run

        summary = save_run(folder, trace)
        options.print_summary(summary, folder)
        # With sensors, a command is late after a few milliseconds, and each costs several ticks.
        share = 0.01 if scenario.sensors else 0.001
        # The page is there to bump the plant, which takes the guarantee away.
        faults = ["unguaranteed_ticks"] * (not (arguments.view or scenario.settings.open_loop)) + [
            "deadline_misses"
        ]
        status = options.loop_status(summary, *faults, share=share)
    if interrupted:
        raise KeyboardInterrupt
    return status
