"""One period of a signal from a CSV or JSON file."""

import logging
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from cctmpc_ros.arrays import Array, as_vector
from cctmpc_ros.errors import InputError
from cctmpc_ros.model.reference import hold_over
from cctmpc_ros.scenario._cells import as_moments
from cctmpc_ros.scenario.dates import is_skipped, read_moments
from cctmpc_ros.scenario.table import Table, number
from cctmpc_ros.scenario.timeline import Timeline

_LOG = logging.getLogger(__name__)


def read_samples(
    path: Path,
    names: Sequence[str],
    period: int | None = None,
    *,
    sample_time: float | None = None,
    columns: Sequence[object] | None = None,
    scale: ArrayLike | None = None,
    start: str | None = None,
    held: bool = False,
    records: str | None = None,
) -> Array:
    """Return evenly spaced samples of the signals ``names``, one row each.

    Rows with dates or times of day must last the ``period``, in ticks of ``sample_time``, and come
    back one a tick. Times that are plain numbers only place the rows within the period.

    Args:
        columns: Names, or numbers from 1. One column may serve all signals, with a ``scale`` each.
        start: The date or time from which to take a period.
        held: Whether each row holds until the next, as a price does.
        records: The dotted path of the list, in a JSON file that has several.
    """
    with _SignalFile(path, names, columns, scale, records) as file:
        return file.period(period, sample_time, start, held=held)


class _SignalFile:
    """A file's signals. As a context, it gives errors the file's name.

    With ``epochs``, a CSV file's epoch times count as dates, as a JSON file's always do.
    """

    def __init__(
        self,
        path: Path,
        names: Sequence[str],
        columns: Sequence[object] | None,
        scale: ArrayLike | None,
        records: str | None,
        *,
        epochs: bool = False,
    ) -> None:
        self._path, self._factors = path, as_vector(1 if scale is None else scale, "scale")
        if len(self._factors) not in (1, len(names)):
            raise InputError(f"scale: expected one number, or one for each of {', '.join(names)}")
        shared = len(self._factors) > 1
        sought = list(map(str, columns or names[: 1 if shared else len(names)]))
        self._table = table = Table.read(path, sought, records=records)
        if epochs:
            dated = [as_moments(title, table.cells(k)) for k, title in enumerate(table.header)]
            rows = zip(table.rows, zip(*dated, strict=True), strict=True)
            self._table = replace(table, rows=[(row[0], list(cells)) for row, cells in rows])
        with self:
            self._timed, self._chosen = _columns(self._table, names, columns, shared=shared)

    def __enter__(self) -> "_SignalFile":
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        if isinstance(error, InputError):
            text = (
                re.sub(r"\bline(?=s? \d)", "record", str(error)) if self._table._is_json else error
            )
            raise InputError(f"{self._path}: {text}") from None

    @cached_property
    def timeline(self) -> Timeline | None:
        """The rows in order of time, if they have dates or times of day."""
        table, timed, chosen = self._table, self._timed, self._chosen
        if not (timed and table.kind(timed[0]) == "moment"):
            return None
        # Some exports keep a row with no value for the hour that a change of clock skips.
        rows = [
            (line, cells)
            for line, cells in table.rows
            if number(cells[chosen[0]]) is not None or not is_skipped(cells[timed[0]])
        ]
        while table._is_json and rows and not any(rows[-1][1][k] for k in chosen):
            rows.pop()  # a service lists the hours that it has no value for yet
        table = replace(table, rows=rows or table.rows)
        values, lines = self._factors * table.numbers(chosen), [line for line, _ in table.rows]
        return Timeline.of(values, read_moments(table, timed), lines)

    def period(
        self, ticks: int | None, sample_time: float | None, start: str | None, *, held: bool
    ) -> Array:
        """As `read_samples`."""
        if self.timeline:
            return self.timeline.sampled(sample_time, ticks, start, held=held)
        return _one_period(*self.undated(start), ticks, self._path, held=held)

    def undated(self, start: str | None) -> tuple[Array, Array | None]:
        """Return the rows of a file that has no dates, and their times if it has numbers."""
        if start is not None:
            raise InputError("start: this needs a column of dates or times, and there is none")
        values = self._factors * self._table.numbers(self._chosen)
        return values, _times(self._table, self._timed[-1]) if self._timed else None


def time_columns(table: Table, taken: Sequence[int]) -> list[int]:
    """Return the columns of dates and times or, if there are none, those that are called time."""
    others = [k for k in table.used if k not in taken]
    named = [k for k in others if table.is_named_time(k)]
    if not (dated := [k for k in others if table.kind(k) == "moment"]):
        return named
    days_only = not any(":" in table.rows[0][1][k] for k in dated)
    hours = [k for k in named if k > dated[0] and table.header[k].lower().startswith("hour")]
    return dated + hours[:1] * days_only


def _columns(
    table: Table, names: Sequence[str], columns: Sequence[object] | None, *, shared: bool
) -> tuple[list[int], list[int]]:
    """Return the columns of time, and the column of each signal, or one for all if ``shared``."""
    sizes = (len(names), 1) if shared else (len(names),)
    hint = "; for one column to serve all, give a scale for each" * (len(names) > 1)
    if columns is not None:
        chosen = table.choose(columns)
        if len(chosen) not in sizes:
            raise InputError(f"columns: expected one for each of {', '.join(names)}{hint}")
        timed, first = time_columns(table, chosen), table.used[0]
        if not timed and sorted(chosen) == table.used[1:] and _rises(table, first):
            timed = [first]
        return timed, chosen
    named = [column for column in map(table.find, names) if column is not None]
    if len(named) == len(names):
        return time_columns(table, named), named
    timed, titled = time_columns(table, named), any(table.header)
    free = [k for k in table.used if k not in timed and (table.header[k] or not titled)]
    free = [k for k in free if table.kind(k) != "text"] or free
    if timed and table.kind(timed[0]) == "moment":
        free = [k for k in free if not table.is_named_time(k)]
    if len(free) - 1 in sizes and len(free) not in sizes and not timed:
        timed = [free.pop(0)]
    if len(free) not in sizes:
        choice = f"; choose with columns, among {table.listed(free)}" * (len(free) > len(names))
        raise InputError(
            f"line {table.rows[0][0]}: expected {len(names)} column(s) ({', '.join(names)}) and "
            f"perhaps a time column, got {len(free)}{' and a time column' if timed else ''}"
            + (choice or hint * (len(free) == 1))
        )
    return timed, free


def _rises(table: Table, column: int) -> bool:
    times = np.array(list(map(number, table.cells(column))), dtype=float)
    return bool((np.diff(times) > 0).all())


def _times(table: Table, column: int) -> Array:
    times: list[float] = []
    for line, cells in table.rows:
        time = number(cells[column])
        if time is None or not np.isfinite(time) or (times and time <= times[-1]):
            raise InputError(
                f"line {line}: column {column + 1} is taken as time, so expected a rising number "
                f"or a date, got {cells[column][:40]!r}; if it is no time, choose with columns, "
                f"among {table.listed(table.used)}"
            )
        times.append(time)
    return np.array(times)


def _one_period(
    values: Array, times: Array | None, period: int | None, path: Path, *, held: bool
) -> Array:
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
    if held:
        end = times[0] + span
        return hold_over(values[:count], np.append(times[:count], end), np.append(grid, end))
    return np.column_stack(
        [np.interp(grid, times[:count], c, period=span) for c in values[:count].T]
    )
