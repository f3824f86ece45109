"""One period of a signal from a CSV file."""

import csv
import logging
import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timezone
from pathlib import Path

import numpy as np

from cctmpc_ros.arrays import Array, as_matrix
from cctmpc_ros.errors import InputError
from cctmpc_ros.limits import MAX_SAMPLES, check_limit
from cctmpc_ros.scenario.text import parse_number, read_text

_LOG = logging.getLogger(__name__)
_TIME_NAME = re.compile(
    r"(t|k|time|timestamp|date|datetime|hour|tick|step|index|sample|sec|seconds)(\W.*|_m?s)?"
)
# What programs write in place of a number. Such a row is an error, never a title or a remark.
_NO_VALUE = re.compile(
    r"(nan|inf(inity)?|n/?a|null|none|#n/a|#[a-z/0]+[!?])(?=[,;\t|\"]|\s*$)", re.I
)
_Row = tuple[int, list[str]]


def read_samples(path: Path, names: Sequence[str], period: int | None = None) -> Array:
    """Return evenly spaced samples of the signals ``names``, one row each.

    A time column places the rows within the period; it does not set the period. ``period``, in
    ticks, helps to tell whether a last row that equals the first only closes the loop.
    """
    lines = [
        (number, line)
        for number, line in enumerate(read_text(path).split("\n"), 1)
        if line.strip(' \t,;|"') and not _is_remark(line.lstrip(' "'))
    ]
    try:
        check_limit("samples", len(lines), MAX_SAMPLES)
        header, rows = _table(lines, len(names))
        time_column, columns = _columns(header, rows, names)
        values = as_matrix(_numbers(rows, columns), "samples")
        times = None if time_column is None else _times(rows, time_column)
        return _one_period(values, times, period, path)
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from None


def _is_remark(line: str) -> bool:
    return line.startswith(("#", "sep=")) and not _NO_VALUE.match(line)


def _number(cell: str) -> float | None:
    return parse_number(cell.replace(",", "."))


def _split(line: str, delimiter: str) -> list[str]:
    cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def _table(lines: list[tuple[int, str]], count: int) -> tuple[list[str], list[_Row]]:
    """Return the header, which may be empty, and the rows below it, less empty columns."""
    if not lines:
        raise InputError("expected rows of numbers, got an empty file")
    bare = [re.sub(r'"[^"]*"', "0", line).strip(" ") for _, line in lines]
    sample = "\n".join(bare[len(bare) // 2 :])
    delimiter = next((mark for mark in ";\t|," if mark in sample), " ")
    if delimiter == "," and re.search(r"\d,\d+ +[-+]?\d", sample) and ":" not in sample:
        delimiter = " "
    if delimiter == " " and count == 1 and not re.search(r"\S +\S", sample):
        delimiter = ";"
    if delimiter == "," and count == 1 and _is_one_column(bare):
        delimiter = ";"
    rows = [(number, _split(line, delimiter)) for number, line in lines]
    width = max(len(cells) for _, cells in rows)

    def is_data(cells: list[str]) -> bool:
        numbers = [_number(cell) is not None for cell in cells if cell]
        # A title or a header starts with a word. Anything else that holds a number is a row.
        first = next(filter(None, cells), "")
        if not re.match(r"[^\W\d]", first):
            return any(numbers) or bool(_NO_VALUE.match(first))
        rest_are_numbers = 1 < width == sum(numbers) + 1 and not _TIME_NAME.fullmatch(first.lower())
        return rest_are_numbers or bool(_NO_VALUE.match(first))

    first = next((index for index, (_, cells) in enumerate(rows) if is_data(cells)), None)
    if first is None:
        raise InputError(f"line {rows[-1][0]}: expected rows of numbers, got {lines[-1][1][:60]!r}")
    for _, cells in rows:
        cells += [""] * (width - len(cells))
    used = [k for k in range(width) if any(cells[k] for _, cells in rows[first:])]
    headers = [[cells[k].lower() for k in used] for _, cells in rows[:first]]
    header = next((cells for cells in headers if len(used) > 1 and all(cells[1:])), [])
    return header, [(number, [cells[k] for k in used]) for number, cells in rows[first:]]


def _is_one_column(lines: list[str]) -> bool:
    """Tell whether the commas in a file of one signal are decimal commas."""
    data = [line for line in lines if re.match(r"[-+]?\d", line)]
    if not all(re.fullmatch(r"[-+]?\d+(,\d+)?([eE][-+]?\d+)?", line) for line in data):
        return False
    if len(data) < len(lines):
        return "," not in lines[len(lines) - len(data) - 1]
    firsts = [float(line.split(",")[0]) for line in data]
    if all("," in line for line in data) and (np.diff(firsts) > 0).all():
        raise InputError(
            f"{data[0]!r} is ambiguous: one number with a decimal comma, or a time and a value; "
            "add a header row"
        )
    return True


def _columns(
    header: list[str], rows: list[_Row], names: Sequence[str]
) -> tuple[int | None, list[int]]:
    """Return the time column, if there is one, and the column of each signal."""
    width, wanted = len(rows[0][1]), [name.lower() for name in names]
    titles = [re.split(r"\s*[(\[]", title)[0] for title in header]
    timed = [
        k
        for k, title in enumerate(header)
        if _TIME_NAME.fullmatch(title) and titles[k] not in wanted
    ]
    if set(wanted) <= set(titles):
        return (timed[-1] if timed else None), [titles.index(name) for name in wanted]
    columns = [k for k in range(width) if k not in timed and not (header and not header[k])]
    if len(columns) == len(names) + 1 and not timed:
        timed = [columns.pop(0)]
    if len(columns) != len(names):
        raise InputError(
            f"line {rows[0][0]}: expected {len(names)} column(s) ({', '.join(names)}) and perhaps "
            f"a time column, got {len(columns)}{' and a time column' if timed else ''}"
        )
    return (timed[-1] if timed else None), columns


def _numbers(rows: list[_Row], columns: list[int]) -> list[list[float]]:
    cells = [(number, row[k]) for number, row in rows for k in columns]
    for number, cell in cells:
        if _number(cell) is None:
            raise InputError(f"line {number}: expected a number, got {cell[:40]!r}")
    commas = [(number, cell) for number, cell in cells if "," in cell]
    grouped = all(re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", cell) for _, cell in commas)
    mixed = any("." in cell for _, cell in cells)
    if commas and (mixed or (grouped and len(commas) < len(cells))):
        raise InputError(
            f"line {commas[0][0]}: {commas[0][1]!r} is ambiguous: its comma may be a decimal mark "
            "or a thousands separator; use one decimal mark throughout, and no separators"
        )
    return [[float(row[k].replace(",", ".")) for k in columns] for _, row in rows]


def _seconds(cell: str) -> float | None:
    if clock := re.fullmatch(r"(\d+):(\d\d)(?::(\d\d(?:[.,]\d+)?))?", cell):
        return 3600 * int(clock[1]) + 60 * int(clock[2]) + (_number(clock[3] or "0") or 0)
    if (number := _number(cell)) is not None:
        return number
    with suppress(ValueError):
        moment = datetime.fromisoformat(cell.replace("Z", "+00:00"))
        return (moment if moment.tzinfo else moment.replace(tzinfo=timezone.utc)).timestamp()
    return None


def _times(rows: list[_Row], column: int) -> Array:
    times: list[float] = []
    for number, cells in rows:
        time = _seconds(cells[column])
        if time is None or not np.isfinite(time) or (times and time <= times[-1]):
            raise InputError(
                f"line {number}: column {column + 1} is taken as time, "
                "so expected a rising number, "
                f"hh:mm or ISO date, got {cells[column][:40]!r}"
            )
        times.append(time)
    return np.array(times)


def _one_period(values: Array, times: Array | None, period: int | None, path: Path) -> Array:
    """Drop a row that only closes the loop, and space the rest evenly."""
    same = np.abs(values - values[0]).max(axis=1) <= 1e-9 * np.abs(values).max()
    closed = len(values) > 2 and bool(same[-1]) and period != len(values)
    if closed and period != len(values) - 1:
        if not (same[1] or same[-2]):
            _LOG.info("%s: the last row repeats the first, so it is left out", path)
        elif period is None and not same.all():
            raise InputError(
                "the last row is ambiguous: it may close the loop, or belong to the level that "
                f"starts the file; give the period ({len(values) - 1} or {len(values)} ticks)"
            )
        else:
            closed = False
    count = len(values) - closed
    if times is None or count < 2:
        return values[:count]
    span = times[-1] - times[0] + (0 if closed else np.median(np.diff(times)))
    grid = times[0] + span * np.arange(count) / count
    if np.abs(times[:count] - grid).max() < 0.1 * span / count:
        return values[:count]
    count_out = max(count, period or 0)
    grid = times[0] + span * np.arange(count_out) / count_out
    return np.column_stack(
        [np.interp(grid, times[:count], c, period=span) for c in values[:count].T]
    )
