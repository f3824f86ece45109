"""``cctmpc simulate``."""

import argparse

from cctmpc_ros.cli import options
from cctmpc_ros.plotting.overview import save_run
from cctmpc_ros.scenario.scenario import PLANTS, UNCERTAINTIES
from cctmpc_ros.simulation.loop import simulate


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenario", help=options.SCENARIO_HELP)
    parser.add_argument("--steps", type=options.at_least(1, int), help="ticks to run")
    parser.add_argument("--seed", type=options.at_least(0, int), help="seeds the plant's draws")
    parser.add_argument("--plant", choices=PLANTS)
    parser.add_argument("--uncertainty", choices=UNCERTAINTIES)
    options.add_set(parser)
    options.add_out(parser)


def run(arguments: argparse.Namespace) -> int:
    chosen = {key: getattr(arguments, key) for key in ("steps", "seed", "plant", "uncertainty")}
    scenario, folder = options.scenario_of(arguments, **chosen), options.out_folder(arguments)
    summary = save_run(folder, simulate(scenario, progress=True))
    options.print_summary(summary, folder)
    options.print_pace(scenario)
    return options.loop_status(summary, *["unguaranteed_ticks"] * (not scenario.settings.open_loop))
