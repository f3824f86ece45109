"""Logs from CSV files."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.errors import InputError
from cctmpc_ros.identification.log import Log, Series
from cctmpc_ros.limits import MAX_LOG_BYTES, MAX_LOG_ROWS
from cctmpc_ros.scenario import Scenario
from cctmpc_ros.scenario.csv_file import time_columns
from cctmpc_ros.scenario.dates import read_moments
from cctmpc_ros.scenario.table import Table, number

_UNITS = {"ns": 1e-9, "us": 1e-6, "µs": 1e-6, "ms": 1e-3, "s": 1, "sec": 1, "min": 60, "h": 3600}
_COUNTS = ("k", "tick", "step", "index", "sample")
_PREFIXES = {
    "inputs": ("", "input."),
    "measurements": ("", "measurement.", "state."),
    "known": ("",),
}


def read_csv_log(
    path: Path,
    scenario: Scenario,
    inputs: Sequence[object] = (),
    measurements: Sequence[object] = (),
    known: Sequence[object] = (),
) -> list[Log]:
    """Return the runs in a file: one, unless its time starts again.

    Columns are names or numbers from 1; by default, those that are called as in the scenario.
    With no time column, each row is a tick. An empty cell is a sample that was not taken.
    """
    system = scenario.system
    names = {"inputs": system.input_names, "measurements": scenario.measurement_names}
    names |= {"known": system.known_names}
    given = {"inputs": inputs, "measurements": measurements, "known": known}
    table = _table(path, [str(each) for kind in names for each in given[kind] or names[kind]])
    try:
        columns = {kind: _columns(table, kind, names[kind], given[kind]) for kind in names}
        is_trace = None not in map(table.find, ("tick", "guaranteed", "late_plan"))
        lead = scenario.sensors._lead if is_trace and scenario.sensors else 0.0
        return _logs(str(path), table, columns, system.sample_time, lead)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _table(path: Path, wanted: Sequence[str]) -> Table:
    return Table.read(path, wanted, MAX_LOG_ROWS, MAX_LOG_BYTES)


def _logs(
    source: str, table: Table, columns: dict[str, list[int]], tick: float, lead: float = 0.0
) -> list[Log]:
    """Return the runs in these columns of "inputs", "measurements" and "known"."""
    taken = [column for chosen in columns.values() for column in chosen]
    for column in (column for column in taken if taken.count(column) > 1):
        raise InputError(f"column {table.listed([column])} is both input and measurement")
    times = _times(table, taken, tick)
    values = {column: table.numbers([column], blanks=True)[:, 0] for column in taken}

    def series(kind: str, rows: Array, shift: float = 0.0) -> tuple[Series, ...]:
        return tuple(
            Series.of(times[rows] + shift, values[k][rows], table.header[k] or f"column {k + 1}")
            for k in columns[kind]
        )

    return [
        Log(
            source,
            series("inputs", rows, lead),
            tuple(each.without_repeats() for each in series("measurements", rows)),
            known=series("known", rows),
        )
        for rows in _runs(times, tick)
    ]


def _columns(table: Table, kind: str, names: Sequence[str], given: Sequence[object]) -> list[int]:
    if given:
        if len(given) != len(names):
            hint = "; sensors.measured says what is measured" * (kind == "measurements")
            raise InputError(f"--{kind}: expected a column for each of {', '.join(names)}{hint}")
        return table.choose(given, f"--{kind}")
    letter = {"inputs": "u", "measurements": "y", "known": "d"}[kind]
    spellings = [[prefix + name for name in names] for prefix in _PREFIXES[kind]]
    spellings += [[f"{letter}{k + 1}" for k in range(len(names))], [letter]]
    for titles in spellings:
        found = [column for column in map(table.find, titles) if column is not None]
        if len(found) == len(names):
            return found
    raise InputError(
        f"no columns are called {', '.join(names)}; choose with --{kind}, among "
        + table.listed(table.used[:40])
    )


def _times(table: Table, taken: list[int], tick: float) -> Array:
    """Return each row's time in seconds."""
    timed, first = time_columns(table, taken), table.used[0]
    if timed and table.kind(timed[0]) == "moment":
        seconds = read_moments(table, timed).seconds
        return seconds - seconds.min()
    others = [k for k in table.used if k not in taken and table.kind(k) == "number"]
    timed += [k for k in others if re.search(r"time|stamp|zeit|elapsed", table.header[k], re.I)]
    timed.sort(key=lambda k: table.header[k].lower() in _COUNTS)
    if not timed and first in others and not table.header[first]:
        rising = np.diff(np.array(list(map(number, table.cells(first))), dtype=float)) >= 0
        timed = [first] if rising.mean() > 0.9 else []
    if not timed:
        return tick * np.arange(len(table.rows))
    times = np.array(list(map(number, table.cells(timed[0]))), dtype=float)
    for row in np.flatnonzero(~np.isfinite(times)):
        line, cells = table.rows[row]
        raise InputError(f"line {line}: expected a time, got {cells[timed[0]][:40]!r}")
    title = table.header[timed[0]].lower()
    # A whole second and its nanoseconds, as ROS keeps them.
    parts = [k for k in others if re.search(r"(nanosec|nsecs?)$", table.header[k].lower())]
    if parts and re.search(r"(?<![a-z])secs?$", title):
        return times - times.min() + 1e-9 * table.numbers(parts[:1])[:, 0]
    return (times - times.min()) * _unit(title, times, tick)


def _unit(title: str, times: Array, tick: float) -> float:
    """Return the seconds in one unit of a time column."""
    if unit := _UNITS.get(re.findall(r"[^\W_]*(?=\W*$)", title)[0]):
        return unit
    if title in _COUNTS or (not title and np.array_equal(np.diff(times), np.ones(len(times) - 1))):
        return tick
    # A time since 1970 tells its unit by its size.
    sizes = [unit for unit in (1e-9, 1e-6, 1e-3) if 1e9 < unit * times.min() < 4e9]
    return sizes[0] if sizes else 3600 if title.startswith("hour") else 1


def _runs(times: Array, tick: float) -> list[Array]:
    """Split the rows where a rising time falls back for good, as when a logger is restarted."""
    rows, steps = np.arange(len(times)), np.diff(times)
    if not len(steps) or np.mean(steps >= 0) < 0.9:
        return [rows]
    falls = np.flatnonzero(steps < -20 * tick) + 1
    ends = [row for row in falls if np.median(times[row:][:9]) < np.median(times[:row][-9:])]
    return np.split(rows, ends)
