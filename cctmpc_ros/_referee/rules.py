"""Bounds and forecasts by the clock, read from the file's own numbers and from the messages sent.

A position is a time on the clock, in ticks from row 0. Rows begin only at multiples of 1 / `CELLS`,
so every question is answered by looking at each of those cells in turn.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from cctmpc_ros.arrays import Array

CELLS = 20  # in a tick
_ROUNDING = 1e-9  # of a bound
_EDGE = 1e-6  # of a cell


def cells_between(start: float, end: float) -> Array:
    """Return the cells that a span of positions overlaps, or the one that holds an instant."""
    first = math.floor(start * CELLS + _EDGE)
    return np.arange(first, max(math.ceil(end * CELLS - _EDGE), first + 1))


def rows_at(rows: Array, cells: Array) -> Array:
    """Return for each cell one of a scenario's rows, which last a tick each and repeat."""
    return rows[cells // CELLS % len(rows)]


def by_tick(value: Any, size: int, absent: float) -> Array:
    """Return a file's number, row or rows as rows of ``size``."""
    entries = np.array(np.nan if value is None else value, dtype=float)
    entries = np.where(np.isnan(entries), absent, entries)
    return np.full((1, size), entries) if entries.ndim == 0 else entries.reshape(-1, size)


@dataclass(eq=False)
class Notice:
    """The rows of one list in a Forecast message, which come again every ``cycle`` cells.

    Attributes:
        start: The cell at which row 0 begins, or None for one row that holds from the next tick on.
        step: The cells that a row lasts.
        has_begun: Whether it also holds before ``start``, since the clock has gone back.
        heard_at: The first of the node's own ticks that knows of it.
        first_tick: The first tick whose command it binds. Earlier ones were on their way.
    """

    name: str
    rows: Array
    start: int | None = None
    step: int = 1
    cycle: int = 1
    has_begun: bool = False
    heard_at: float = -math.inf
    first_tick: float = math.inf


def under_notices(values: Array, cells: Array, notices: Sequence[Notice], name: str) -> Array:
    """Return the ``values`` of some cells, with each notice of this name written over them."""
    values = np.array(values)
    for notice in (each for each in notices if each.name == name):
        since = cells - (cells[0] if notice.start is None else notice.start)
        row = since % notice.cycle // notice.step
        covered = (row < len(notice.rows)) & (notice.has_begun | (since >= 0))
        values[covered] = notice.rows[row[covered]]
    return values


class Moment(NamedTuple):
    """A point that must keep one kind of bounds over some cells.

    ``time`` is the plant's own. If the point is a command, ``tick`` is the one that sent it.
    """

    time: float
    kind: str
    point: Array
    cells: Array
    tick: float


class Rows(NamedTuple):
    """``normals @ point <= bounds[tick]``, where the bounds repeat."""

    name: str
    normals: Array
    bounds: Array


def _rows(name: str, given: dict[str, Any] | None, size: int) -> list[Rows]:
    given = given or {}
    found = [
        Rows(
            f"{name}.{key}",
            sign * np.eye(size),
            sign * by_tick(given.get(key), size, sign * np.inf),
        )
        for key, sign in (("upper", 1), ("lower", -1))
    ]
    if given.get("H") is not None:
        normals = np.reshape(given["H"], (-1, size))
        found.append(Rows(f"{name}.H", normals, by_tick(given["h"], len(normals), np.inf)))
    return found


class Rules:
    """A scenario's bounds, and the notices that tighten them.

    Attributes:
        sets: By kind. The first two of each but "mixed" are the upper and the lower bounds.
        notices: Those that are in force, oldest first.
    """

    def __init__(self, document: dict[str, Any], n: int, p: int) -> None:
        model, sets = document["model"], document.get("constraints") or {}
        self.notices: list[Notice] = []
        self.sets = {
            kind: _rows(kind, sets.get(kind), size)
            for kind, size in (("state", n), ("input", p), ("input_rate", p))
        }
        outputs = np.reshape(model.get("output") or np.eye(n), (-1, n))
        direct = np.reshape(model.get("feedthrough") or np.zeros((len(outputs), p)), (-1, p))
        self.sets["mixed"] = [
            Rows(rows.name, rows.normals @ np.hstack([outputs, direct]), rows.bounds)
            for rows in _rows("output", sets.get("output"), len(outputs))
        ]
        if mixed := sets.get("mixed"):
            parts = [
                np.reshape(mixed.get(k) or [0] * s, (-1, s))
                for k, s in (("state", n), ("input", p))
            ]
            count = max(map(len, parts))
            normals = np.hstack([np.broadcast_to(part, (count, part.shape[1])) for part in parts])
            self.sets["mixed"].append(Rows("mixed", normals, by_tick(mixed["h"], count, np.inf)))

    def box(self, kind: str, *, widest: bool = False) -> tuple[Array, Array]:
        """Return the lower and the upper bounds that hold at all ticks, or at some tick."""
        upper, lower = ((np.max if widest else np.min)(r.bounds, 0) for r in self.sets[kind][:2])
        return -lower, upper

    def breach(self, moment: Moment) -> str:
        """Return which bound is broken at a moment, or ""."""
        _, kind, point, cells, tick = moment
        notices = [each for each in self.notices if each.first_tick <= tick]
        checks = [
            (rows.name, rows.normals @ point, rows_at(rows.bounds, cells))
            for rows in self.sets[kind]
        ]
        for side, sign in (("upper", 1), ("lower", -1)) if notices else ():
            none = np.full((len(cells), len(point)), sign * np.inf)
            limits = under_notices(none, cells, notices, f"{kind}_{side}")
            checks.append((f"the new {kind}.{side}", sign * point, sign * limits))
        for name, values, limits in checks:
            excess = values - (least := limits.min(axis=0))
            for row in np.flatnonzero(excess > _ROUNDING * np.maximum(np.abs(least), 1)):
                return f"row {row + 1} of {name} is broken by {excess[row]:.3g}"
        return ""
