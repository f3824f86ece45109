"""``cctmpc identify``."""

import argparse
import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from cctmpc_ros.cli import logs, options
from cctmpc_ros.errors import InputError, NoTubeError
from cctmpc_ros.identification import Identification, identify
from cctmpc_ros.identification.identify import HOLD_BACK, WIDEN
from cctmpc_ros.paths import data_folder, write_atomically
from cctmpc_ros.plotting.identification import identification_figure
from cctmpc_ros.scenario.document import dump_yaml

FORMAT = 1
_MOST_LISTED = 10
_CAVEAT = "Bounds from a log are evidence, not proof: the plant may do what the log never showed."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenario", help=options.SCENARIO_HELP)
    parser.add_argument("logs", type=Path, nargs="+", metavar="LOG", help="bags or CSV files")
    parser.add_argument(
        "--fit",
        action="append",
        default=[],
        metavar="KEY",
        help="numbers to fit, such as model.vertices[0].B[1] "
        "(default for a ball and plate: gain, lag, delay and level)",
    )
    logs.add_arguments(parser)
    parser.add_argument(
        "--hold-back",
        type=options.at_least(0),
        default=HOLD_BACK,
        metavar="SHARE",
        help="of each log, to test the result on (default: %(default)s)",
    )
    parser.add_argument(
        "--widen",
        type=options.at_least(1),
        default=WIDEN,
        metavar="FACTOR",
        help="on the least bounds that explain the log (default: %(default)s)",
    )
    parser.add_argument(
        "--keep-outliers", action="store_true", help="let the bounds explain them too"
    )
    options.add_set(parser)
    parser.add_argument(
        "--out",
        type=Path,
        required=True,
        metavar="FILE",
        help="the new scenario; a plot (.png) and a report (.json) go beside it",
    )


def run(arguments: argparse.Namespace) -> int:
    scenario, out = options.scenario_of(arguments), arguments.out
    _check_out(arguments)
    found = identify(
        scenario,
        [log for path in arguments.logs for log in logs.read_logs(path, scenario, arguments)],
        arguments.fit,
        hold_back=arguments.hold_back,
        widen=arguments.widen,
        keep_outliers=arguments.keep_outliers,
    )
    header = f"# Written by `cctmpc identify`.\n# {_CAVEAT}\n"
    write_atomically(out, header + dump_yaml(found.scenario.document))
    write_atomically(out.with_suffix(".json"), json.dumps(_report(found), indent=2) + "\n")
    identification_figure(found).savefig(out.with_suffix(".png"))
    _print_parameters(found)
    _print_outliers(found, kept=arguments.keep_outliers)
    _print_bounds(found)
    print(f"wrote {out}, {out.with_suffix('.png')} and {out.with_suffix('.json')}", flush=True)
    try:
        found.scenario.specification.rci  # noqa: B018
    except NoTubeError as error:
        print(f"FAILED: it cannot be run as it is, since {error}")
        return 1
    return 0


def _check_out(arguments: argparse.Namespace) -> None:
    out = arguments.out
    if out.is_dir() or out.suffix.lower() in (".png", ".json"):
        raise InputError(f"--out: expected the name of a new .yaml file, got {out}")
    shipped = data_folder() / "config" / f"{arguments.scenario}.yaml"
    for path in filter(
        Path.exists, (Path(arguments.scenario).expanduser(), shipped, *arguments.logs)
    ):
        for written in filter(
            Path.exists, (out, out.with_suffix(".png"), out.with_suffix(".json"))
        ):
            if written.samefile(path):
                raise InputError(f"--out: that would overwrite {path}; choose another name")


def _print_parameters(found: Identification) -> None:
    if not found.estimates:
        print("no parameter was fitted; name some with --fit")
    width = max((len(estimate.key) for estimate in found.estimates), default=0)
    for each in found.estimates:
        text = f"{each.value:.5g} ± {each.error:.2g} (was {each.before:.5g})"
        if not each.told:
            kept = "it stays" if np.isclose(each.value, each.before) else "the best guess is"
            text = f"the log cannot tell it (± {each.error:.2g}); {kept} {each.value:.5g}"
        print(f"{each.key:{width}}  {text}")
    if not all(estimate.told for estimate in found.estimates):
        print("excite the plant more, as with cctmpc reference multisine, or fit fewer keys")


def _print_outliers(found: Identification, *, kept: bool) -> None:
    for each in found.outliers[:_MOST_LISTED]:
        print(
            f"outlier in {each.source} from {each.start:.2f} to {each.end:.2f} s: "
            f"{each.size:.3g} times the usual"
        )
    if found.outliers and not kept:
        print(
            f"the bounds leave out {len(found.outliers)} outlier(s), such as a hand on the plant; "
            "if they are part of normal running, give --keep-outliers"
        )


def _print_bounds(found: Identification) -> None:
    print(f"the least bounds that explain the log, widened by a factor of {found.widened_by:g}:")
    for key, value in found.bounds.items():
        print(f"  {key}: {json.dumps(value)}")
    part = "held back" if found.held_back.any() else "fitted"
    print(f"one-step error (RMS) on the part that was {part}:")
    accuracy = found.accuracy
    for name, error, naive in zip(
        found.scenario.measurement_names, accuracy.model, accuracy.no_change, strict=True
    ):
        print(f"  {name}: {error:.3g}, against {naive:.3g} for no change")
    if found.covered:
        print("the bounds cover the part that was held back")
    elif found.covered is not None:
        print(
            "the first bounds did NOT cover the part that was held back, so those above are from "
            "the whole log, and untested; record a longer one"
        )
    print(_CAVEAT)


def _report(found: Identification) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "parameters": list(map(asdict, found.estimates)),
        "bounds": found.bounds,
        "widened_by": found.widened_by,
        "outliers": list(map(asdict, found.outliers)),
        "covered": found.covered,
        "one_step_rms": found.accuracy.model.tolist(),
        "no_change_rms": found.accuracy.no_change.tolist(),
    }
