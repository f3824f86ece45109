"""``cctmpc verify --random``."""

import argparse
import json
import logging
import os
import shlex
import tempfile
from collections import Counter
from contextlib import ExitStack
from typing import Any

from tqdm import tqdm

from cctmpc_ros._referee.draw import draw_scenario
from cctmpc_ros._referee.judge import Ruling, judge
from cctmpc_ros._referee.shrink import reseeded, shrink
from cctmpc_ros._referee.world import World
from cctmpc_ros.cli import options
from cctmpc_ros.errors import InputError
from cctmpc_ros.paths import write_atomically
from cctmpc_ros.scenario.document import dump_yaml
from cctmpc_ros.simulation.campaign import _in_processes

_FORMAT = 1
_MOST_LISTED = 10
_GRAVITY = ("bound", "command", "crash")  # the checks whose failure is shown first


def run_referee(arguments: argparse.Namespace) -> int:
    """Judge the scenarios, save the smallest one that fails, and return the exit status."""
    indices = range(arguments.random) if arguments.only is None else [arguments.only]
    if arguments.scenario:
        given = options.scenario_of(arguments).document
        World(given, 0)  # what it cannot play fails here
        documents = {index: reseeded(given, arguments.seed + index) for index in indices}
    elif arguments.set:
        raise InputError("--set: the referee draws its own scenarios; name one to change it")
    else:
        documents = {index: draw_scenario(arguments.seed, index) for index in indices}
    folder = options.out_folder(arguments)
    with ExitStack() as stack:
        if not arguments.scenario:  # thousands of designs that nobody will use again
            stack.callback(_set_cache, os.environ.get("CCTMPC_CACHE"))
            _set_cache(stack.enter_context(tempfile.TemporaryDirectory()))
        logger = logging.getLogger("cctmpc_ros")
        stack.callback(logger.setLevel, logger.level)
        results = _in_processes(_judge, list(documents.items()), arguments.jobs)
        rulings = dict(sorted(tqdm(results, "referee", len(documents), disable=None)))
        failed = [index for index, ruling in rulings.items() if ruling.failed]
        failed.sort(key=lambda index: rulings[index].check not in _GRAVITY)
        summary = _summary(rulings, failed)
        for index in failed[:_MOST_LISTED]:
            print(f"FAILED {rulings[index].check} in scenario {index}, {rulings[index].detail}")
        if failed:
            logger.setLevel(logging.ERROR)
            smallest, ruling = shrink(documents[failed[0]], rulings[failed[0]])
            path = folder.resolve() / "smallest.yaml"
            write_atomically(path, f"# {ruling.check}, {ruling.detail!r}\n{dump_yaml(smallest)}")
            summary["repeat"] = shlex.join(["cctmpc", "verify", str(path), "--random", "1"])
    write_atomically(folder / "summary.json", json.dumps(summary, indent=2) + "\n")
    options.print_summary(summary, folder)
    if summary["refused"] == len(rulings):
        print(f"FAILED: no scenario got a controller: {next(iter(rulings.values())).detail}")
    return int(bool(failed) or summary["refused"] == len(rulings))


def _judge(job: tuple[int, dict[str, Any]]) -> tuple[int, Ruling]:
    logging.getLogger("cctmpc_ros").setLevel(logging.ERROR)
    return job[0], judge(job[1])


def _set_cache(folder: str | None) -> None:
    os.environ.pop("CCTMPC_CACHE", None)
    os.environ |= {"CCTMPC_CACHE": folder} if folder else {}


def _summary(rulings: dict[int, Ruling], failed: list[int]) -> dict[str, Any]:
    counts = Counter(ruling.check for ruling in rulings.values())
    return {
        "format": _FORMAT,
        "scenarios": len(rulings),
        "refused": counts["refused"],
        "failed": len(failed),
        "guaranteed_ticks": sum(ruling.ticks for ruling in rulings.values()),
        "driven_ticks": sum(ruling.driven for ruling in rulings.values()),
        "failures": [
            {"scenario": k, "check": rulings[k].check, "detail": rulings[k].detail} for k in failed
        ],
        "refusals": [
            {"scenario": k, "detail": ruling.detail}
            for k, ruling in rulings.items()
            if ruling.check == "refused"
        ],
    }
