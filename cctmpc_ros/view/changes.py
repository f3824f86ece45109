"""One entry of the forecast or the bounds at a time: changing it, and listing what has changed."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from cctmpc_ros.arrays import Array, as_choice, as_count
from cctmpc_ros.errors import InputError
from cctmpc_ros.limits import MAX_MAGNITUDE, MAX_PERIOD
from cctmpc_ros.model._conditions import FORECAST, Change, Conditions, sign_of
from cctmpc_ros.model._statement import Statement
from cctmpc_ros.view.history import Standing


class Changes:
    """A message replaces whole rows, so the other entries are sent again as they are."""

    def __init__(self, stated: Statement) -> None:
        self._stated = stated
        self._forecast: tuple[int, Array] | None = None  # the last that was taken, and its start

    def change_for(
        self, request: Mapping[str, Any], wanted: Conditions, now: int, start: int
    ) -> Change:
        """Return the rows, from the tick ``start`` on, that give one entry new values.

        Those are one for good, or one a tick. With none, the entry is the scenario's own again.
        """
        widths = self._stated.widths
        name = as_choice(request.get("name"), "name", tuple(k for k in widths if widths[k]))
        index = as_count(request.get("index"), "index", 0, widths[name] - 1)
        values = _numbers(request.get("values"))
        old, own = self._rows(wanted, name), self._own(wanted, name)
        if name == FORECAST and self._forecast and now < self._forecast[0] <= start:
            old = np.roll(self._forecast[1], self._forecast[0], axis=0)  # it has not yet begun
        count = len(values) if len(values) > 1 else min(math.lcm(len(old), len(own)), MAX_PERIOD)
        rows, own = (each[(start + np.arange(count)) % len(each)] for each in (old, own))
        if not len(values):
            rows[:, index] = own[:, index]
        else:
            rows[:, index] = values + (rows[:, index] if request.get("shift") is True else 0)
        if sign := sign_of(name):
            rows[:, (rows == own).all(axis=0)] = sign * np.inf
        return Change({name: rows[:1] if len(values) <= 1 and (rows == rows[0]).all() else rows})

    def note_taken(self, change: Change, start: int) -> None:
        """Take it that the controller has accepted a change."""
        if FORECAST in change.rows:
            self._forecast = start, change.rows[FORECAST]

    def listed(self, standing: Standing) -> list[dict[str, Any]]:
        """Return each entry that is not the scenario's own, as it is in force and as it waits."""
        found = []
        for name in sorted({*standing.in_force.rows, *standing.wanted.rows}):
            for index in range(self._stated.widths[name]):
                holds, waits = (self._text(each, name, index) for each in standing[:2])
                columns = (self._rows(each, name)[:, index] for each in standing[:2])
                waits = None if _are_same(*columns) else waits or "the scenario's own"
                if holds or waits:
                    found.append({"name": name, "index": index, "holds": holds, "waits": waits})
        return found

    def _text(self, conditions: Conditions, name: str, index: int) -> str | None:
        """Return an entry's values in words, or None if they are the scenario's own."""
        values, own = self._rows(conditions, name)[:, index], self._own(conditions, name)[:, index]
        if _are_same(values, own):
            return None
        least, most = (f"{end:.4g}".replace("inf", "∞") for end in (values.min(), values.max()))
        return least if least == most else f"from {least} to {most}"

    def _rows(self, conditions: Conditions, name: str) -> Array:
        return self._stated.rows(
            conditions.in_the_end() if conditions.last_lap else conditions, name
        )

    def _own(self, conditions: Conditions, name: str) -> Array:
        return self._stated.rows(replace(conditions, rows={}), name)


def _are_same(first: Array, second: Array) -> bool:
    ticks = np.arange(min(math.lcm(len(first), len(second)), MAX_PERIOD))
    return np.allclose(first[ticks % len(first)], second[ticks % len(second)], 1e-9, 1e-12)


def _numbers(values: Any) -> Array:
    is_list = isinstance(values, list) and all(type(each) in (int, float) for each in values)
    if not is_list or not all(abs(each) <= MAX_MAGNITUDE for each in values):
        raise InputError(f"expected numbers of at most {MAX_MAGNITUDE:g}, with spaces between them")
    return np.array(values, dtype=float)
