"""The scenario and the logs of ``cctmpc identify``, where the file need not name every signal."""

import argparse
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from cctmpc_ros.cli import logs, options
from cctmpc_ros.errors import InputError
from cctmpc_ros.identification import Log
from cctmpc_ros.identification._black_box import Sketch
from cctmpc_ros.identification.csv_log import _table
from cctmpc_ros.identification.parameters import _KNOWN
from cctmpc_ros.identification.writing import changed, rounded
from cctmpc_ros.scenario import Scenario
from cctmpc_ros.scenario.csv_file import time_columns
from cctmpc_ros.scenario.document import Section
from cctmpc_ros.scenario.keys import find_value
from cctmpc_ros.scenario.loader import _KEYS, _KEYS_LATER, _document, _parse_document, _path_of
from cctmpc_ros.scenario.table import Table
from cctmpc_ros.scenario.text import read_text

_KINDS = {"inputs": "input", "measurements": "output", "known": ""}
_NAMED_AT = {
    "inputs": "model.inputs",
    "measurements": "sensors.measured",
    "known": "model.known_inputs.names",
}


def _read_document(arguments: argparse.Namespace) -> tuple[dict[str, Any], str]:
    path = _path_of(arguments.scenario)
    data = _document(read_text(path), str(path), options.overrides(arguments))
    return Section(data, _KEYS + _KEYS_LATER, str(path)).data, str(path)


def _read_logs(scenario: Scenario, arguments: argparse.Namespace) -> list[Log]:
    return [log for path in arguments.logs for log in logs.read_logs(path, scenario, arguments)]


def with_a_model(arguments: argparse.Namespace) -> tuple[Scenario, list[Log], list[str]]:
    """Return the scenario, its logs and the keys to fit. ``--known`` adds known inputs to it."""
    document, source = _read_document(arguments)
    model, keys = document.get("model") or {}, list(arguments.fit)
    if isinstance(model, dict) and not {"vertices", "ball_plate"} & set(model):
        raise InputError(
            f"{source}: it has no model.vertices; give some, or let --order auto find them"
        )
    stated = find_value(document, "model.known_inputs") if isinstance(model, dict) else None
    if not arguments.known or not isinstance(stated, dict | None):
        scenario = _parse_document(document, source)
        return scenario, _read_logs(scenario, arguments), keys
    names = _names(_first_table(arguments), arguments.known, "known")
    own = {"names": list(names), "forecast": [[0] * len(names)]}
    scenario = _parse_document(
        document | {"model": model | {"known_inputs": own | (stated or {})}}, source
    )
    found = _read_logs(scenario, arguments)
    if "forecast" not in (stated or {}):
        means = [rounded(series.values.mean()) for series in found[0].known]
        scenario = changed(scenario, {"model.known_inputs.forecast": [means]})
    return (
        scenario,
        found,
        keys + [_KNOWN] * ("matrix" not in (stated or {}) and _KNOWN not in keys),
    )


def with_no_model(arguments: argparse.Namespace) -> tuple[Sketch, list[Log]]:
    """Return what the file and the arguments say of the plant, and its logs."""
    document, source = _read_document(arguments)
    if arguments.fit or find_value(document, "model.ball_plate") is not None:
        raise InputError(
            "--order fits a whole model, so it takes neither --fit nor model.ball_plate"
        )
    table = _first_table(arguments)
    stated = {kind: find_value(document, key) for kind, key in _NAMED_AT.items()}
    stated = {kind: list(map(str, np.atleast_1d(names))) for kind, names in stated.items() if names}
    given = {kind: getattr(arguments, kind) for kind in _KINDS}
    if table:
        given = _columns(table, document, stated, given, arguments.logs[0])
    names = {}
    for kind, columns in given.items():
        count = len(stated.get(kind, ())) or _count(document, kind) or len(columns)
        names[kind] = tuple(stated.get(kind) or _names(table, columns, kind, count))
        if not names[kind] and kind != "known":
            raise InputError(f"--order: name the {kind} with --{kind}")
        setattr(arguments, kind, columns)
    sketch = Sketch(document, source, *names.values())
    return sketch, _read_logs(sketch.placeholder(), arguments)


def _first_table(arguments: argparse.Namespace) -> Table | None:
    path = arguments.logs[0]
    named = [*arguments.inputs, *arguments.measurements, *arguments.known]
    return _table(path, named or ["u", "y"]) if path.exists() and not logs.is_bag(path) else None


def _count(document: dict[str, Any], kind: str) -> int:
    """Return how many signals of a kind the bounds are for, or 0 if they do not tell."""
    bounds = find_value(document, f"constraints.{_KINDS[kind]}") if _KINDS[kind] else None
    ends = [bounds.get(side) for side in ("lower", "upper")] if isinstance(bounds, dict) else []
    rows = [
        end[0] if isinstance(end[0], list) else end for end in ends if end and isinstance(end, list)
    ]
    return min(map(len, rows), default=0)


def _columns(
    table: Table, document: dict[str, Any], stated: dict, given: dict[str, list[str]], path: Path
) -> dict[str, list[str]]:
    """Fill in the columns that were not named: by the file's names, or else inputs come first."""
    try:
        chosen = {kind: table.choose(given[kind], f"--{kind}") for kind in _KINDS}
        for kind, names in stated.items():
            found = [table.find(name) for name in names]
            chosen[kind] = chosen[kind] or ([] if None in found else found)  # type: ignore[assignment]
        taken = [column for columns in chosen.values() for column in columns]
        free = [k for k in table.used if k not in (*taken, *time_columns(table, taken))]
        free = [
            k
            for k in free
            if table.kind(k) == "number" and not re.search(r"(?i)time|stamp", table.header[k])
        ]
        lacking = [kind for kind in ("inputs", "measurements") if not chosen[kind]]
        for kind, letter in (("inputs", "u"), ("measurements", "y")):
            usual = [k for k in free if re.fullmatch(rf"{letter}\d*", table.header[k].lower())]
            if kind in lacking and usual:
                chosen[kind], free = usual, [k for k in free if k not in usual]
                lacking.remove(kind)
        counts = [len(stated.get(kind, ())) or _count(document, kind) for kind in lacking]
        if (counts.count(0) == 1 and len(lacking) == 2) or len(free) == len(lacking):
            counts = [count or (len(free) - sum(counts)) // counts.count(0) for count in counts]
        if lacking and (sum(counts) != len(free) or min(counts) < 1):
            options = " and ".join(f"--{kind}" for kind in lacking)
            raise InputError(f"choose with {options}, among {table.listed(free or table.used)}")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    for kind, count in zip(lacking, counts, strict=True):
        chosen[kind], free = free[:count], free[count:]
        print(f"{kind}: {table.listed(chosen[kind])}")
    return {
        kind: [table.header[k] or str(k + 1) for k in columns] for kind, columns in chosen.items()
    }


def _names(table: Table | None, columns: Sequence[str], kind: str, count: int = 0) -> list[str]:
    """Return the columns' titles as names, or else u1, y1, d1 and so on."""
    titles = [table.header[k] for k in table.choose(columns, f"--{kind}")] if table else columns
    names = [re.sub(r"\W+", "_", re.split(r"\s*[(\[]\D", title)[0]).strip("_") for title in titles]
    if all(names) and len(set(names)) == len(names) == (count or len(names)):
        return names
    letter = {"inputs": "u", "measurements": "y", "known": "d"}[kind]
    return [f"{letter}{k + 1}" for k in range(count or len(columns))]
