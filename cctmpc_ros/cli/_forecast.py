"""The options of ``cctmpc reference`` that send a forecast or bounds."""

import argparse
from functools import partial
from pathlib import Path

from cctmpc_ros.cli import options
from cctmpc_ros.cli._stamps import Stamps
from cctmpc_ros.errors import InputError
from cctmpc_ros.model._conditions import BOUNDS, FORECAST, Change
from cctmpc_ros.model.schedule import Signals
from cctmpc_ros.scenario import Scenario
from cctmpc_ros.scenario._forecast_section import read_forecast
from cctmpc_ros.scenario.document import parse_yaml

_NAMES = {name.replace("_", "."): name for name in BOUNDS}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("forecasts and bounds")
    group.add_argument("--forecast", type=Path, metavar="FILE", help="of the known inputs")
    group.add_argument(
        "--bound",
        action="append",
        default=[],
        metavar="NAME=ROWS",
        help=f"one of {', '.join(_NAMES)}; a number, rows in YAML, or a file",
    )
    group.add_argument(
        "--step", type=options.at_least(1e-6), help="seconds for each undated row (default: a tick)"
    )


def send(arguments: argparse.Namespace) -> int:
    """Send what the arguments give, and return the exit status."""
    bounds = options.pairs(arguments.bound, "=", "--bound")
    for name in set(bounds) - set(_NAMES):
        raise InputError(f"--bound: expected one of {', '.join(_NAMES)} before =, got {name!r}")
    if arguments.forecast and not arguments.forecast.exists():
        raise InputError(f"{arguments.forecast}: no such file")
    from cctmpc_ros.ros.clients.reference import _send

    given = {FORECAST: arguments.forecast} if arguments.forecast else {}
    status = 0
    for part in filter(None, [given, {_NAMES[name]: text for name, text in bounds.items()}]):
        result = _send(
            "forecast",
            partial(_change, arguments, part),
            namespace=arguments.namespace,
            controller=arguments.node,
            timeout=arguments.timeout,
        )
        verdict = "accepted" + ", but" * bool(result.reason) if result.accepted else "rejected:"
        print(f"{'forecast' if part is given else 'bounds'} {verdict} {result.reason}".strip())
        status |= bool(result.reason)
    return status


def _change(
    arguments: argparse.Namespace, given: dict, scenario: Scenario, last_tick: int | None
) -> list[tuple[Signals | Change, int]]:
    stated, tick = scenario.system._stated, scenario.system.sample_time
    clock, rows, stamps = Stamps(tick, last_tick), {}, set()
    step = arguments.step and arguments.step / tick
    for name, source in given.items():
        names = stated.known.names if name == FORECAST else stated.names[name.partition("_")[0]]
        if not names:
            raise InputError("--forecast: the controller's model has no known_inputs")
        if name != FORECAST and not Path(str(source)[:255]).is_file():
            rows[name] = parse_yaml(source, "--bound")
            stamps.add(clock.next_tick)
            continue
        keys = ("columns", "scale", "start", "records")
        keys = keys if name == FORECAST or not arguments.forecast else ()  # type: ignore[assignment]
        found = read_forecast(Path(source), names, tick, **{k: getattr(arguments, k) for k in keys})
        if found.begins and step:
            raise InputError(f"--step: {source} has times of its own")
        rows[name] = found.rows
        stamps.add(clock.of(source, found.begins, len(found.rows), repeats=False))
    if len(stamps) > 1:
        raise InputError("--bound: these begin at different times; send them one by one")
    return [(Change.of(rows, stated.widths, step), stamps.pop())]
