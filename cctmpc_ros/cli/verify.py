"""``cctmpc verify``."""

import argparse
import os
import shlex
from pathlib import Path
from typing import Any

from tqdm import tqdm

from cctmpc_ros.cli import options
from cctmpc_ros.cli._referee import run_referee
from cctmpc_ros.errors import InputError
from cctmpc_ros.plotting.overview import save_run
from cctmpc_ros.scenario.scenario import PLANTS, Scenario
from cctmpc_ros.simulation._parking import follows_after_parking
from cctmpc_ros.simulation.campaign import Campaign, Run, run_campaign
from cctmpc_ros.simulation.trace import Row, Trace


def add_arguments(parser: argparse.ArgumentParser) -> None:
    count, whole = options.at_least(1, int), options.at_least(0, int)
    parser.add_argument("scenario", nargs="?", help=options.SCENARIO_HELP)
    parser.add_argument(
        "--random",
        type=count,
        metavar="N",
        help="let the referee draw N whole scenarios, or play the given one N times",
    )
    parser.add_argument("--runs", type=count, default=20)
    parser.add_argument("--steps", type=count, default=100, help="ticks a run")
    parser.add_argument("--seed", type=whole, default=0)
    parser.add_argument(
        "--disturbance-scale",
        type=options.at_least(0),
        default=1.0,
        metavar="K",
        help="the plant draws from K W",
    )
    parser.add_argument(
        "--noise-scale",
        type=options.at_least(0),
        default=1.0,
        metavar="K",
        help="the sensors have K times their noise",
    )
    parser.add_argument(
        "--extra-delay",
        type=options.at_least(0),
        default=0.0,
        metavar="SECONDS",
        help="commands act this much later than sensors.delay",
    )
    parser.add_argument("--plant", choices=PLANTS, help="for every run (default: each in turn)")
    parser.add_argument(
        "--compare",
        type=whole,
        default=6,
        metavar="RUNS",
        help="how many runs a nominal MPC repeats",
    )
    parser.add_argument("--only", type=whole, metavar="RUN", help="repeat just this run")
    parser.add_argument(
        "--jobs", type=count, default=_cores(), help="processes (default: all cores)"
    )
    options.add_set(parser)
    options.add_out(parser)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run(arguments: argparse.Namespace) -> int:
    if arguments.random:
        return run_referee(arguments)
    if arguments.scenario is None:
        raise InputError("expected a scenario, or --random N")
    scenario, folder = options.scenario_of(arguments), options.out_folder(arguments)
    campaign = Campaign(
        arguments.steps,
        arguments.seed,
        arguments.disturbance_scale,
        arguments.compare,
        arguments.noise_scale,
        arguments.extra_delay,
        arguments.plant,
    )
    indices = range(arguments.runs) if arguments.only is None else [arguments.only]
    results = run_campaign(scenario, campaign, indices, arguments.jobs)
    bar = tqdm(results, scenario.name, len(indices), disable=None, unit="run")
    runs = sorted(bar, key=lambda run: run.index)
    # A run that shows real harm says more than one that only lacks the guarantee.
    failed = sorted(
        (run for run in runs if run.robust.failures), key=lambda run: -len(run.robust.failures)
    )
    shown = (failed or runs)[0]
    parked = {} if arguments.only is not None else _parked(scenario, campaign.seed)
    rows: list[Row] = [row for run in runs for row in run.robust.rows]
    summary = Trace(scenario, rows).summary() | {
        "reference_changes": None,
        "runs": len(runs),
        "failed_runs": len(failed),
        "parked": len(parked),
        "stuck_after_parking": sum(fault is not None for fault in parked.values()),
        "run_in_trace": shown.index,
        **_comparison([run for run in runs if run.nominal]),
        "failures": [
            {"run": run.index, "check": check, "tick": tick, "detail": text}
            for run in failed
            for check, (tick, text) in run.robust.failures.items()
        ],
    }
    if failed:
        summary["repeat"] = _repeat(folder, campaign, shown.index)
    trace = Trace(scenario, shown.robust.rows).with_optimal_costs(shown.robust.schedules)
    options.print_summary(save_run(folder, trace, summary), folder)
    for check, (tick, text) in shown.robust.failures.items():
        print(
            f"FAILED {check} in run {shown.index} ({shown.plant}, {shown.uncertainty}), "
            f"tick {tick}: {text}"
        )
    for tick, text in filter(None, parked.values()):
        print(f"FAILED parking, tick {tick}: {text}")
    return int(bool(failed) or any(parked.values()))


def _parked(scenario: Scenario, seed: int) -> dict[tuple[int, int], tuple[int, str] | None]:
    """Park the output whose turn it is at each of its ends, and return any fault of each."""
    if not scenario.cost.tracks or scenario.settings.terminal == "paper":
        return {}
    output = seed % scenario.system.output_count
    return {(output, way): follows_after_parking(scenario, output, way) for way in (1, -1)}


def _comparison(runs: list[Run]) -> dict[str, Any]:
    nominals = [run.nominal for run in runs if run.nominal]
    if not nominals:
        return {}
    robust = sum(run.robust.cost for run in runs) / len(runs)
    nominal = sum(outcome.cost for outcome in nominals) / len(runs)
    return {
        "compared_steps": sum(len(outcome.rows) for outcome in nominals),
        "robust_violations": sum(run.robust.violations for run in runs),
        "nominal_violations": sum(outcome.violations for outcome in nominals),
        "robust_cost": float(f"{robust:.5g}"),
        "nominal_cost": float(f"{nominal:.5g}"),
        "cost_of_robustness_percent": round(100 * (robust - nominal) / abs(nominal), 1)
        if nominal
        else None,
    }


def _repeat(folder: Path, campaign: Campaign, index: int) -> str:
    words = [
        "cctmpc",
        "verify",
        folder.resolve() / "scenario.yaml",
        "--only",
        index,
        "--seed",
        campaign.seed,
    ]
    words += ["--steps", campaign.steps, "--disturbance-scale", campaign.disturbance_scale]
    words += ["--noise-scale", campaign.noise_scale] * (campaign.noise_scale != 1)
    words += ["--extra-delay", campaign.extra_delay] * bool(campaign.extra_delay)
    words += ["--plant", campaign.plant] * bool(campaign.plant)
    return shlex.join(map(str, [*words, "--out", folder.resolve() / "repeat"]))
