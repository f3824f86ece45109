"""The forecast and the bounds, which may change at run time and decide what is feasible."""

import hashlib
import logging
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from cctmpc_ros.arrays import Array, as_array, show
from cctmpc_ros.errors import InputError
from cctmpc_ros.limits import MAX_PERIOD, MAX_SAMPLES, check_limit
from cctmpc_ros.model._balance import shortest
from cctmpc_ros.model.reference import hold_over

_LOG = logging.getLogger(__name__)
FORECAST = "forecast"
KINDS, SIDES = ("state", "input", "output"), ("lower", "upper")
BOUNDS = tuple(f"{kind}_{side}" for kind in KINDS for side in SIDES)
_MOST_LAPS, _LEAST_REACH = 8, 400  # a plan looks so many periods ahead, or else so many ticks
_ON_A_TICK = 0.05  # a start within this share of a tick of its edge is at that edge


@dataclass(frozen=True, eq=False)
class Conditions:
    """What differs from the scenario: rows by `FORECAST` and by the names in `BOUNDS`.

    Row ``tick % len(rows)`` applies at ``tick``. An infinite bound is none.
    """

    rows: Mapping[str, Array]

    @cached_property
    def key(self) -> str:
        """A digest of the rows, which is empty if there are none."""
        parts = (f"{k}{v.shape}".encode() + v.tobytes() for k, v in sorted(self.rows.items()))
        return hashlib.sha256(b"".join(parts)).hexdigest()[:24] if self.rows else ""


UNCHANGED = Conditions({})


@dataclass(frozen=True, eq=False)
class Change:
    """New rows, by the names of `Conditions`. An infinite bound is the scenario's own.

    Attributes:
        step: The ticks that each row lasts. With None that is one, and a single row lasts for good.
    """

    rows: Mapping[str, Array]
    step: float | None = None

    @classmethod
    def of(
        cls, given: Mapping[str, Any], widths: Mapping[str, int], step: float | None = None
    ) -> "Change":
        """Check the rows that a user gave. ``widths`` has the length of a row of each."""
        return cls({name: _checked(given[name], name, widths[name]) for name in given}, step)


def bound_rows(sets: Mapping[str, Any]) -> dict[str, Any]:
    """Return the ``lower`` and ``upper`` of each of `KINDS` that is given, by `BOUNDS`."""
    found: dict[str, Any] = {}
    for kind, ends in sets.items():
        if ends is not None and not (isinstance(ends, Mapping) and set(ends) <= set(SIDES)):
            raise InputError(f"{kind}: expected a mapping with lower and upper, got {show(ends)}")
        found |= {f"{kind}_{side}": rows for side, rows in (ends or {}).items()}
    return found


def _checked(value: Any, name: str, width: int) -> Array:
    title, own = name.replace("_", "."), np.inf if name.endswith("upper") else -np.inf

    def filled(entry: Any) -> Any:
        if isinstance(entry, list | tuple):
            return list(map(filled, entry))
        return own if entry is None and name != FORECAST else entry

    if not width:
        raise InputError("forecast: the model has no known_inputs")
    rows = as_array(filled(value), title, infinite=name != FORECAST)
    if rows.ndim < 2:
        rows = np.full((1, width), rows) if not rows.ndim else rows[:, None] if width == 1 else rows
    rows = np.atleast_2d(rows)
    if rows.ndim != 2 or rows.shape[1] != width or not len(rows):
        raise InputError(f"{title}: expected rows of {width} value(s), got {show(value)}")
    if (rows == -own).any():
        raise InputError(f"{title}: expected numbers, or {own} for the scenario's own; got {-own}")
    check_limit(f"rows in {title}", len(rows), MAX_SAMPLES)
    return rows


def laid_over(
    old: Array, new: Array, step: float | None, start: float, now: int, period: int, sign: int = 0
) -> Array:
    """Return the rows that hold from tick ``now`` on, for whole periods, and then repeat.

    ``new`` begins at tick ``start``. Past its end, each tick is as it was a period before. Ticks
    that it does not reach in that way stay ``old``. A tick gets the mean of its rows or, with a
    ``sign`` of 1 or -1, the tightest as an upper or a lower bound.
    """
    if len(new) == 1 and step is None:
        return new
    reach = min(max(_MOST_LAPS * period, _LEAST_REACH), MAX_PERIOD) // period * period
    first, rows = _per_tick(new, step or 1, start, now - period, now + reach, sign)
    if first >= now + reach:
        raise InputError(
            f"stamp: the rows begin in {first - now:,} ticks, but plans look {reach:,} ahead"
        )
    if (beyond := round(start + len(new) * (step or 1)) - now - reach) > 0:
        _LOG.warning("plans look %d ticks ahead, so the last %d are left out", reach, beyond)
    end = first + len(rows)
    length = period * max(-(-(end - now) // period), 1)
    if len(rows) < period and len(old) % period == 0:
        length = max(length, len(old))
    ticks = now + (np.arange(length) - now) % length
    places = np.where(ticks < end, ticks, end - period + (ticks - end) % period) - first
    known = (places >= 0) & ((ticks < now + period) | (ticks < end) | (len(rows) >= period))
    return shortest(np.where(known[:, None], rows[places.clip(0)], old[ticks % len(old)]))


def _per_tick(
    new: Array, step: float, start: float, low: int, high: int, sign: int
) -> tuple[int, Array]:
    """Return the first tick that ``new`` reaches, and a row for each, from ``low`` to ``high``.

    Rows that end before ``low`` give their last ones instead.
    """
    start = round(start) if abs(start - round(start)) < _ON_A_TICK else start
    end = max(round(start + len(new) * step), round(start) + 1)
    first = max(round(start), low if end > high else min(low, end - (high - low)))
    ticks = np.arange(first, max(min(end, high), first + 1) + 1.0)
    edges = start + step * np.arange(len(new) + 1.0)
    edges[[0, -1]] = min(edges[0], ticks[0]), max(edges[-1], ticks[-1])
    if not sign:
        return first, hold_over(new, edges, ticks)
    firsts = np.searchsorted(edges, ticks[:-1] + 1e-6) - 1
    lasts = np.searchsorted(edges, ticks[1:] - 1e-6)
    tightest = [(sign * new[a:b]).min(axis=0) for a, b in zip(firsts, lasts, strict=True)]
    return first, sign * np.array(tightest)


def cycle_of(rows: Mapping[str, Array]) -> int:
    """Return after how many ticks all of the rows repeat."""
    return math.lcm(*map(len, rows.values()))
