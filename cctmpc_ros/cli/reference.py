"""``cctmpc reference``."""

import argparse
from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from cctmpc_ros.arrays import as_matrix
from cctmpc_ros.cli import _forecast, options
from cctmpc_ros.cli._stamps import Stamps
from cctmpc_ros.design.excitation import MULTISINE, multisine
from cctmpc_ros.errors import InputError
from cctmpc_ros.model._calendar import reach_of
from cctmpc_ros.model._conditions import Change
from cctmpc_ros.model.reference import SHAPE_OPTIONS, shape_samples, ticks_in
from cctmpc_ros.model.schedule import Signals
from cctmpc_ros.scenario import Scenario
from cctmpc_ros.scenario.csv_file import _SignalFile
from cctmpc_ros.scenario.signals import SHAPES
from cctmpc_ros.timing._in_force import said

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
    from cctmpc_ros.ros.clients.reference import _send

    result = _send(
        "reference",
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


def _signals(
    arguments: argparse.Namespace, shape: dict, scenario: Scenario, last_tick: int | None
) -> list[tuple[Signals | Change, int]]:
    """Return the signals and their stamps. Those that begin at different times go apart."""
    system, source, tick = scenario.system, arguments.source, scenario.system.sample_time
    period = ticks_in(arguments.period, tick, "--period") if arguments.period else None
    hint, clock = period or scenario.schedule.period, Stamps(tick, last_tick)
    by_stamp: dict[int, dict[str, Any]] = defaultdict(dict)

    def read(signal: str, path: Path, names: Sequence[str]) -> None:
        is_meant, held = arguments.prices in (None, path), signal != "reference"
        columns, scale, start, records = (
            getattr(arguments, k) if is_meant else None for k in _FILE_KEYS
        )
        with _SignalFile(path, names, columns, scale, records, epochs=held) as file:
            rows = file.period(hint, tick, start, held=held)
            begins = file.timeline._beginning(start) if file.timeline else None
        stamp = clock.of(path, begins, hint, repeats=True)
        if held and stamp >= clock.now + 1e9 * tick * reach_of(hint):
            raise InputError(
                f"{path}: the rows begin at {said(stamp)}, but plans look only "
                f"{reach_of(hint):,} ticks ahead"
            )
        by_stamp[stamp][signal] = rows

    if source == MULTISINE:  # its tones are chosen for the period, so that is sent too
        by_stamp[clock.next_tick]["reference"], period = multisine(system, hint, **shape), hint
    elif source in SHAPE_OPTIONS:
        samples = shape_samples(source, period or _SAMPLES, **shape)
        as_matrix(samples, f"the {source}, for this plant's outputs", columns=system.output_count)
        by_stamp[clock.next_tick]["reference"] = samples
    elif source:
        read("reference", Path(source), system.output_names)
    for signal, names in (("prices", system.input_names), ("weights", ["weight"])):
        if path := getattr(arguments, signal):
            read(signal, path, names)
    parts = by_stamp or {clock.next_tick: {}}
    return [(Signals(**rows, period=period), stamp) for stamp, rows in parts.items()]
