"""``cctmpc identify``."""

import argparse
import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from cctmpc_ros.cli import _sketch, logs, options
from cctmpc_ros.errors import InputError, NoTubeError
from cctmpc_ros.identification import Identification, identify
from cctmpc_ros.identification._black_box import identify_black_box
from cctmpc_ros.identification._costliest import costliest
from cctmpc_ros.identification.identify import HOLD_BACK, WIDEN
from cctmpc_ros.paths import data_folder, write_atomically
from cctmpc_ros.plotting.identification import identification_figure
from cctmpc_ros.scenario.document import dump_yaml

FORMAT = 1
_MOST_LISTED, _MOST_ORDER = 10, 16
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
    parser.add_argument(
        "--order",
        type=_order,
        metavar="N",
        help="fit a whole model with so many states, or auto; the scenario then needs none",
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


def _order(text: str) -> int | str:
    if text != "auto" and not (text.isdecimal() and 1 <= int(text) <= _MOST_ORDER):
        raise argparse.ArgumentTypeError(f"expected auto, or 1 to {_MOST_ORDER}; got {text!r}")
    return text if text == "auto" else int(text)


def run(arguments: argparse.Namespace) -> int:
    _check_out(arguments)
    out, keys = arguments.out, ("hold_back", "widen", "keep_outliers")
    chosen = {key: getattr(arguments, key) for key in keys}
    if order := getattr(arguments, "order", None):
        sketch, read = _sketch.with_no_model(arguments)
        found = identify_black_box(sketch, read, None if order == "auto" else order, **chosen)
    else:
        found = identify(*_sketch.with_a_model(arguments), **chosen)
    header = f"# Written by `cctmpc identify`.\n# {_CAVEAT}\n"
    write_atomically(out, header + dump_yaml(found.scenario.document))
    write_atomically(out.with_suffix(".json"), json.dumps(_report(found), indent=2) + "\n")
    identification_figure(found).savefig(out.with_suffix(".png"))
    _print_parameters(found)
    _print_outliers(found, kept=arguments.keep_outliers)
    _print_bounds(found)
    _print_foresight(found)
    print(f"wrote {out}, {out.with_suffix('.png')} and {out.with_suffix('.json')}", flush=True)
    if found.foresight and (problem := found.foresight.problem):
        is_fitted = bool(found.estimates or order)
        verdict = "FAILED" if is_fitted else "warning"
        print(f"{verdict}: the model predicts no better than a constant; {problem}")
        if is_fitted:
            return 1
    try:
        found.scenario.specification.rci  # noqa: B018
    except NoTubeError as error:
        print(f"FAILED: it cannot be run as it is, since {error}", flush=True)
        if advice := costliest(found.scenario):
            print(f"  {advice}")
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
    for note in found.notes:
        print(note)
    if not (found.estimates or found.notes):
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
    if (rig := found.scenario.rig) and rig.camera:
        way = f"turned by {np.degrees(rig.camera.angle):.1f}°"
        print(f"the camera is {way}, and {'' if rig.camera.mirrored else 'not '}mirrored")
    for key, value in found.timing.items():
        print(f"the recording's timing calls for {key}: {json.dumps(value)}")
    if (known := found.scenario.system._stated.known).names and not known.error.any():
        print("model.known_inputs needs your own forecast, and its error")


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


def _print_foresight(found: Identification) -> None:
    if ahead := found.foresight:
        span = f"over {ahead.steps} steps" if ahead.steps else "in a free run"
        print(f"error (RMS) on that part {span}:")
        rows = zip(
            found.scenario.measurement_names, ahead.model, ahead.constant, ahead.arx, strict=True
        )
        for name, error, constant, arx in rows:
            print(
                f"  {name}: {error:.3g}, against {constant:.3g} for a constant, {arx:.3g} for ARX"
            )
    print(_CAVEAT)


def _report(found: Identification) -> dict[str, Any]:
    ahead = found.foresight
    return {
        "format": FORMAT,
        "parameters": list(map(asdict, found.estimates)),
        "bounds": found.bounds,
        "widened_by": found.widened_by,
        "outliers": list(map(asdict, found.outliers)),
        "covered": found.covered,
        "one_step_rms": found.accuracy.model.tolist(),
        "no_change_rms": found.accuracy.no_change.tolist(),
        "timing": found.timing,
        "notes": list(found.notes),
        "many_steps": ahead
        and {
            "steps": ahead.steps,
            "rms": ahead.model.tolist(),
            "constant_rms": ahead.constant.tolist(),
            "arx_rms": [None if np.isnan(each) else each for each in ahead.arx.tolist()],
            "problem": ahead.problem,
        },
    }
