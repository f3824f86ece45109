"""``cctmpc reference``."""

import argparse
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from cctmpc_ros.arrays import Array, as_matrix
from cctmpc_ros.cli import _forecast, options
from cctmpc_ros.design.excitation import MULTISINE, multisine
from cctmpc_ros.errors import InputError
from cctmpc_ros.model.reference import SHAPE_OPTIONS, shape_samples, ticks_in
from cctmpc_ros.model.schedule import Signals
from cctmpc_ros.scenario import Scenario
from cctmpc_ros.scenario.csv_file import read_samples
from cctmpc_ros.scenario.signals import SHAPES

_SHAPE_KEYS = ("center", "radius", "radii", "sides", "phase", "clockwise")
_FILE_KEYS = ("columns", "scale", "start", "records")
_SAMPLES = 3600  # with no period given, the controller resamples these to its own


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", nargs="?", help=f"{', '.join(SHAPES)}, or a CSV file")
    parser.add_argument(
        "--period", type=options.at_least(1e-6), help="seconds (default: the current one)"
    )
    parser.add_argument("--center", type=float, nargs="+", metavar="X")
    parser.add_argument("--radius", type=float)
    parser.add_argument("--radii", type=float, nargs=2, metavar=("X", "Y"))
    parser.add_argument("--sides", type=int)
    parser.add_argument("--phase", type=float, help="radians into the lap")
    parser.add_argument("--clockwise", action="store_true", default=None)
    parser.add_argument("--prices", type=Path, metavar="CSV", help="new input prices")
    parser.add_argument(
        "--weights", type=Path, metavar="CSV", help="new factors on the tracking cost"
    )
    _forecast.add_arguments(parser)
    files = parser.add_argument_group("for the forecast's or the prices' file or, with none, each")
    files.add_argument("--columns", nargs="+", metavar="COLUMN", help="names, or numbers from 1")
    files.add_argument("--scale", type=float, nargs="+", help="one factor, or one for each signal")
    files.add_argument("--start", help="the date or time from which to take one period")
    files.add_argument("--records", help="the path of the list, in a JSON file that has several")
    options.add_controller(parser)
    parser.add_argument("--timeout", type=options.at_least(0), default=10.0, metavar="SECONDS")


def run(arguments: argparse.Namespace) -> int:
    source = arguments.source
    has_signals = source or arguments.prices or arguments.weights or arguments.period
    if arguments.forecast or arguments.bound:
        if has_signals:
            raise InputError("send a forecast or bounds apart from a reference, prices or weights")
        return _forecast.send(arguments)
    if not has_signals:
        raise InputError(
            "expected a shape, a CSV file, --prices, --weights, --period, --forecast or --bound"
        )
    shape = {key: value for key in _SHAPE_KEYS if (value := getattr(arguments, key)) is not None}
    if source in SHAPE_OPTIONS:
        shape_samples(source, 1, **shape)
    elif source == MULTISINE:
        for key in set(shape) - {"center", "radius"}:
            raise InputError(f"--{key}: a {MULTISINE} takes only --center and --radius")
    elif source and not Path(source).exists():
        raise InputError(f"{source}: no such file, nor a shape ({', '.join(SHAPES)})")
    elif shape:
        raise InputError(f"--{next(iter(shape))}: only a shape takes this option")
    if not ((source and source not in SHAPES) or arguments.prices or arguments.weights):
        for key in _FILE_KEYS:
            if getattr(arguments, key):
                raise InputError(f"--{key}: only a file takes this option")
    from cctmpc_ros.ros.clients.reference import send_reference

    result = send_reference(
        partial(_signals, arguments, shape),
        namespace=arguments.namespace,
        controller=arguments.node,
        timeout=arguments.timeout,
    )
    print(
        f"accepted, with a period of {result.period:g} s"
        if result.accepted
        else f"rejected: {result.reason}"
    )
    return int(not result.accepted)


def _signals(arguments: argparse.Namespace, shape: dict, scenario: Scenario) -> Signals:
    system, source, reference = scenario.system, arguments.source, None
    period = (
        ticks_in(arguments.period, system.sample_time, "--period") if arguments.period else None
    )
    hint = period or scenario.schedule.period

    def read(path: Path | None, names: Sequence[str], *, held: bool) -> Array | None:
        if path is None:
            return None
        keys = _FILE_KEYS if arguments.prices in (None, path) else ()
        chosen = {key: getattr(arguments, key) for key in keys}
        return read_samples(path, names, hint, sample_time=system.sample_time, held=held, **chosen)

    if source == MULTISINE:  # its tones are chosen for the period, so that is sent too
        reference, period = multisine(system, hint, **shape), hint
    elif source in SHAPE_OPTIONS:
        reference = shape_samples(source, period or _SAMPLES, **shape)
        as_matrix(reference, f"the {source}, for this plant's outputs", columns=system.output_count)
    elif source:
        reference = read(Path(source), system.output_names, held=False)
    prices = read(arguments.prices, system.input_names, held=True)
    weights = read(arguments.weights, ["weight"], held=True)
    return Signals(reference, prices, weights, period)
