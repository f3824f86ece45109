"""The forecast and the bounds, which may change at run time and decide what is feasible."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from cctmpc_ros.arrays import Array, as_array, show
from cctmpc_ros.errors import InputError
from cctmpc_ros.limits import MAX_SAMPLES, check_limit

FORECAST = "forecast"
KINDS, SIDES = ("state", "input", "output"), ("lower", "upper")
BOUNDS = tuple(f"{kind}_{side}" for kind in KINDS for side in SIDES)
NO_SHIFT = (0, 0, 0.0)


@dataclass(frozen=True, eq=False)
class Conditions:
    """What differs from the scenario: rows by `FORECAST` and by the names in `BOUNDS`.

    Row ``tick % len(rows)`` applies at ``tick``. An infinite bound is none.

    Attributes:
        shift: ``(first, last, usual)``, for ticks that are out of step with the scenario's own
            rows. Tick ``k`` keeps the bounds of rows ``k + first`` to ``k + last``, and has the
            mean of the known terms over one row's length from ``k + usual`` on.
        misfit: Why the rows could not be laid on the ticks, or "".
        last_lap: The first tick and the length of a lap that bounds which have not begun will
            repeat for good, or nothing if all have begun.
    """

    rows: Mapping[str, Array]
    shift: tuple[int, int, float] = NO_SHIFT
    misfit: str = ""
    last_lap: tuple[int, ...] = ()

    @cached_property
    def key(self) -> str:
        """A digest, which is empty if nothing differs."""
        parts = [f"{k}{v.shape}".encode() + v.tobytes() for k, v in sorted(self.rows.items())]
        if self.placement:
            parts.append(self.placement.encode())
        return hashlib.sha256(b"".join(parts)).hexdigest()[:24] if parts else ""

    @property
    def placement(self) -> str:
        """All but the rows, as JSON, or "" if there is nothing else."""
        fields = {"shift": self.shift, "misfit": self.misfit, "last_lap": self.last_lap}
        return json.dumps(fields) if tuple(fields.values()) != (NO_SHIFT, "", ()) else ""

    @classmethod
    def placed(cls, rows: Mapping[str, Array], placement: str) -> "Conditions":
        """Return the conditions that have these rows and this `placement`."""
        fields = json.loads(placement or "{}")
        shift, last_lap = tuple(fields.get("shift", NO_SHIFT)), tuple(fields.get("last_lap", ()))
        return cls(rows, shift, fields.get("misfit", ""), last_lap)

    def in_the_end(self) -> "Conditions":
        """Return them with the bounds of the `last_lap` at all times."""
        first, count = self.last_lap
        ticks = first + (np.arange(count) - first) % count
        bounds = {k: rows[ticks % len(rows)] for k, rows in self.rows.items() if k != FORECAST}
        return replace(self, rows={**self.rows, **bounds}, last_lap=())

    @property
    def forecast_key(self) -> str:
        """The same for the forecast alone."""
        return UNCHANGED.with_forecast_of(self).key

    def with_forecast_of(self, other: "Conditions") -> "Conditions":
        """Return these bounds under another forecast."""
        rows = {name: each for name, each in self.rows.items() if name != FORECAST}
        return replace(self, rows=rows | {k: v for k, v in other.rows.items() if k == FORECAST})


UNCHANGED = Conditions({})
OUT_OF_STEP = Conditions({}, (-1, 0, -0.5))  # each tick lies across two rows, and keeps both


@dataclass(frozen=True, eq=False)
class Change:
    """New rows, by the names of `Conditions`. An infinite bound is the scenario's own.

    Attributes:
        step: The ticks that each row lasts. With None that is one, and a single row lasts for good.
        has_begun: Whether they held before, so that their start only sets their phase.
    """

    rows: Mapping[str, Array]
    step: float | None = None
    has_begun: bool = False

    @classmethod
    def of(
        cls, given: Mapping[str, Any], widths: Mapping[str, int], step: float | None = None
    ) -> "Change":
        """Check the rows that a user gave. ``widths`` has the length of a row of each."""
        return cls({name: _checked(given[name], name, widths[name]) for name in given}, step)

    @property
    def varies(self) -> bool:
        """Whether it has rows for some times, and not just one for all."""
        return self.step is not None or any(len(rows) > 1 for rows in self.rows.values())


def sign_of(name: str) -> int:
    """Return 1 for the name of an upper bound, -1 for a lower one, and 0 for the forecast."""
    return {"lower": -1, "upper": 1}.get(name.partition("_")[2], 0)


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
