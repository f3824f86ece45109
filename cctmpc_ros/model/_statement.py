"""A plant's known terms and bounds as its user stated them, and the sets that they come to.

Outputs and removed inputs are substituted here, so what follows sees only states and free inputs.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.errors import InputError
from cctmpc_ros.geometry.polytope import Polytope
from cctmpc_ros.limits import MAX_PERIOD, check_limit
from cctmpc_ros.model._balance import Balance, shortest
from cctmpc_ros.model._conditions import (
    BOUNDS,
    FORECAST,
    KINDS,
    NO_SHIFT,
    SIDES,
    UNCHANGED,
    Conditions,
)
from cctmpc_ros.model._known import KnownInputs
from cctmpc_ros.model._timeline import ON_A_TICK, Offsets
from cctmpc_ros.model.reference import resample_held

_FAR = 100  # in sizes of a bound: where it is at the ticks that have none
_SIGNS = {"lower": -1, "upper": 1}


@dataclass(frozen=True, eq=False)
class Statement:
    """All that `fields` needs.

    Attributes:
        sets: Those of "state", "input", "output", "mixed" and "rate", before any substitution.
        outputs: ``[C, D]``, likewise.
        offset: The known term without the known inputs, one row a tick.
        known: Its matrix includes what acts through the removed inputs.
        names: Those of the states, the inputs and the outputs, by `KINDS`.
        stand_ins: The range of each input. A removed one is planned within that, to no effect.
        fixed: The value of each input that equal bounds fix, and NaN for the others.
        acting: Which of the removed inputs move the plant.
    """

    sets: Mapping[str, Polytope]
    outputs: Array
    offset: Array
    known: KnownInputs
    balance: Balance
    names: Mapping[str, tuple[str, ...]]
    stand_ins: tuple[Array, Array]
    fixed: Array
    acting: Array

    @cached_property
    def widths(self) -> dict[str, int]:
        """The length of a row of the forecast, and of each of `BOUNDS`."""
        widths = {name: len(self.names[name.partition("_")[0]]) for name in BOUNDS}
        return widths | {FORECAST: len(self.known.names)}

    def rows(self, conditions: Conditions, name: str) -> Array:
        """Return the forecast, or one of `BOUNDS`, as it is under some conditions."""
        if name in conditions.rows:
            return conditions.rows[name]
        return _shifted(self, conditions.shift)._own[name]

    @cached_property
    def _own(self) -> dict[str, Array]:
        found = {FORECAST: self.known.forecast}
        for name in BOUNDS:
            kind, _, side = name.partition("_")
            bounded, sign = self.sets[kind], _SIGNS[side]
            limits = np.atleast_2d(bounded.bounds_at(np.arange(bounded.period)))
            ends = np.full((len(limits), bounded.dimension), np.inf)
            for row, column, factor in _box_rows(bounded, sign):
                ends[:, column] = np.minimum(ends[:, column], limits[:, row] / factor)
            found[name] = sign * shortest(ends) + 0.0
        return found

    def cycle(self, *, with_forecast: bool = True) -> int:
        """Return after how many ticks its own rows repeat."""
        terms = [self.offset, self.balance.constant] + [self.known.forecast] * with_forecast
        return math.lcm(*(each.period for each in self.sets.values()), *map(len, terms))

    def shift_for(self, offsets: Offsets) -> tuple[int, int, float]:
        """Return `Conditions.shift` for ticks that lie so. What never varies is not shifted."""
        first, last, usual = NO_SHIFT
        if any(each.period > 1 for each in self.sets.values()):
            first = math.floor(offsets.earliest + ON_A_TICK)
            last = max(math.ceil(offsets.latest - ON_A_TICK), first)
        if max(map(len, (self.offset, self.balance.constant, self.known.forecast))) > 1:
            usual = float(offsets.usual) + 0.0
        return first, last, usual

    def check_order(self, conditions: Conditions, now: int) -> None:
        """Raise `InputError` if a lower bound is above its upper one, from the tick ``now`` on."""
        for kind in KINDS:
            lower, upper = _alike(*(self.rows(conditions, f"{kind}_{side}") for side in SIDES))
            wrong = lower > upper
            if kind == "input":
                wrong |= (self.fixed < lower) | (self.fixed > upper)
            for ahead, column in np.argwhere(np.roll(wrong, -now, axis=0)):
                low, high = (end[(now + ahead) % len(end), column] for end in (lower, upper))
                raise InputError(
                    f"{kind}: {self.names[kind][column]} cannot be from {low:g} to {high:g}"
                    + f", at tick {now + ahead}" * (len(wrong) > 1)
                )

    def tighter(self, first: Conditions, second: Conditions) -> Conditions:
        """Return the conditions that keep the bounds of both, under the forecast of ``first``."""
        rows = dict(first.rows)
        for name in set(BOUNDS) & {*first.rows, *second.rows}:
            pick = np.minimum if name.endswith("upper") else np.maximum
            rows[name] = pick(*_alike(self.rows(first, name), self.rows(second, name)))
        return replace(first, rows=rows)

    def widening(self, conditions: Conditions) -> str:
        """Return one of the scenario's bounds, at its widest, that the conditions pass; or ""."""
        for name in sorted(set(BOUNDS) & set(conditions.rows)):
            kind, _, side = name.partition("_")
            sign = _SIGNS[side]
            new, own = ((sign * each[name]).max(axis=0) for each in (conditions.rows, self._own))
            for column in np.flatnonzero(new > own):
                relation = "<=" if sign > 0 else ">="
                return f"{self.names[kind][column]} {relation} {sign * own[column]:g}"
        return ""

    def fields(self, conditions: Conditions = UNCHANGED, like: Conditions = UNCHANGED) -> dict:
        """Return the fields of `UncertainSystem` that follow from some conditions.

        It has every row that it would have under ``like``.
        """
        if conditions.shift != NO_SHIFT:
            plain = Conditions(conditions.rows), Conditions(like.rows)
            return _shifted(self, conditions.shift).fields(*plain)
        forecast, balance = self.rows(conditions, FORECAST), self.balance
        offset, disturbances = _alike(self.offset, forecast @ self.known.matrix.T)
        n, shift = len(self.names["state"]), balance.shift(forecast)
        lift = np.block([[np.eye(n, self.outputs.shape[1])], [balance.on_state, balance.on_input]])
        written, unmet = self._written(conditions, like), ""
        on_both = written.normals @ np.vstack([np.eye(len(lift)), self.outputs])
        normals, on_inputs = on_both @ lift, on_both[:, n:]
        normals[np.abs(normals) < 1e-12 * (np.abs(on_both) @ np.abs(lift))] = 0
        on_known = on_inputs @ balance.on_known
        moved = shortest(shift @ on_inputs.T + np.abs(on_known) @ self.known.error)
        limits = _moved(written, moved)

        on_state, on_input = normals[:, :n].any(axis=1), normals[:, n:].any(axis=1)
        is_input = written.normals[:, n : len(lift)].any(axis=1) & ~on_state & ~on_known.any(axis=1)
        is_mixed = np.arange(len(normals)) >= len(normals) - len(self.sets["mixed"].bounds)
        is_input &= ~is_mixed & on_input
        is_state = on_state & ~on_input & ~is_mixed
        constant = ~(on_state | on_input)
        least = np.atleast_2d(limits.bounds_at(np.arange(limits.period))).min(axis=0)
        for row in np.flatnonzero(constant & (least < 0)):
            unmet = written.describe(int(row), self._all_names)
        places = [np.flatnonzero(rows) for rows in (is_state, is_input)]
        places.append(np.flatnonzero(~(is_state | is_input | constant)))
        states, inputs, mixed = (
            replace(limits._rows(rows), normals=normals[rows][:, columns] + 0.0)
            for rows, columns in zip(places, (slice(n), slice(n, None), slice(None)), strict=True)
        )
        stand_ins = self._stand_ins(conditions)
        shown = [written._rows(places[0]), written._rows(places[1])]
        shown += [stand_ins._lifted(n, written.dimension), written._rows(places[2])]
        direct, rate = self.outputs[:, n:], self._rate(shift)
        return {
            "periodic_offset": shortest(offset + disturbances) if self.known.names else self.offset,
            "state_set": states,
            "input_set": inputs.intersect(stand_ins),
            "mixed_set": mixed if len(mixed.bounds) else None,
            "input_rate": rate.free if len(rate.free.bounds) else None,
            "_terms": Terms(
                Polytope.stacked(np.vstack([each.normals for each in shown]), shown),
                self._all_names,
                forecast,
                shift,
                shortest(shift @ direct.T),
                unmet or rate.unmet,
                rate,
            ),
        }

    @cached_property
    def _all_names(self) -> tuple[str, ...]:
        return tuple(name for kind in KINDS for name in self.names[kind])

    def _written(self, conditions: Conditions, like: Conditions) -> Polytope:
        """Return every bound as a row on ``(x, u, y)``, with the mixed ones last."""
        n, p = (len(self.names[kind]) for kind in KINDS[:2])
        parts = [
            self._bounded(kind, conditions, like)._lifted(first, len(self._all_names))
            for kind, first in zip(KINDS, (0, n, n + p), strict=True)
        ]
        parts.append(self.sets["mixed"]._lifted(0, len(self._all_names)))
        return Polytope.stacked(np.vstack([part.normals for part in parts]), parts)

    def _bounded(self, kind: str, conditions: Conditions, like: Conditions) -> Polytope:
        """Return one set with its box replaced. It keeps the widest bounds that it has had."""
        bounded = self.sets[kind]
        for side, sign in _SIGNS.items():
            if (name := f"{kind}_{side}") not in (*conditions.rows, *like.rows):
                continue
            ends, other = sign * self.rows(conditions, name), sign * self.rows(like, name)
            free = np.isnan(self.fixed) if kind == "input" else np.ones(ends.shape[1], dtype=bool)
            both = np.vstack([ends, other])
            finite = np.isfinite(both)
            size = np.max(np.abs(both), axis=0, where=finite, initial=1)
            far = np.max(both, axis=0, where=finite, initial=0) + _FAR * size
            missing = finite.any(axis=0) & np.isinf(self._own[name]).all(axis=0)
            added = Polytope(sign * np.eye(len(far))[missing], np.zeros(missing.sum()))
            count, bounded = len(bounded.bounds), bounded.intersect(added)
            limits = np.atleast_2d(bounded.bounds_at(np.arange(bounded.period)))
            limits, ends = _alike(limits, np.where(np.isfinite(ends), ends, far))
            for row, column, factor in _box_rows(bounded, sign):
                limits[:, row] = factor * ends[:, column] if free[column] else limits[:, row]
            widest = limits.max(axis=0)
            widest[:count] = np.maximum(widest, bounded.bounds)[:count]
            bounded = Polytope(bounded.normals, widest, limits)
        return bounded

    def _stand_ins(self, conditions: Conditions) -> Polytope:
        lower, upper = (conditions.rows.get(f"input_{side}") for side in SIDES)
        low, high = self.stand_ins
        if lower is not None:
            low = np.minimum(low, np.where(np.isfinite(lower), lower, low).min(axis=0))
        if upper is not None:
            high = np.maximum(high, np.where(np.isfinite(upper), upper, high).max(axis=0))
        removed = self.balance.removed
        return Polytope.box(np.where(removed, low, -np.inf), np.where(removed, high, np.inf))

    def _rate(self, shift: Array) -> "RateLimit":
        rate, balance = self.sets["rate"], self.balance
        steps = shortest((shift - np.roll(shift, 1, axis=0)) @ rate.normals.T)
        errors = 2 * np.abs(rate.normals @ balance.on_known) @ self.known.error
        normals, moved, unmet = rate.normals @ balance.on_input, _moved(rate, steps + errors), ""
        is_free = np.asarray(normals.any(axis=1))
        least = np.atleast_2d(moved.bounds_at(np.arange(moved.period))).min(axis=0)
        for row in np.flatnonzero(~is_free & (least < 0)):
            unmet = f"the rate limit {rate.describe(int(row), self.names['input'])}"
        free = replace(moved._rows(is_free), normals=normals[is_free])
        return RateLimit(free, rate._rows(is_free), steps[:, is_free], unmet)


@lru_cache(maxsize=4)
def _shifted(stated: Statement, shift: tuple[int, int, float]) -> Statement:
    """Return a statement with its own rows as `Conditions.shift` lays them on the ticks."""
    if shift == NO_SHIFT:
        return stated

    def means(rows: Array) -> Array:
        return resample_held(rows, len(rows), -shift[2] % len(rows))

    later = range(shift[0], shift[1] + 1)
    return replace(
        stated,
        sets={kind: each._tightest_over(later) for kind, each in stated.sets.items()},
        offset=means(stated.offset),
        known=replace(stated.known, forecast=means(stated.known.forecast)),
        balance=replace(stated.balance, constant=means(stated.balance.constant)),
    )


@dataclass(frozen=True, eq=False)
class RateLimit:
    """The limit on the inputs' change, once the removed inputs have been substituted.

    Attributes:
        free: On the change of the free inputs, at the tick at which a command acts.
        written: Its rows as they were written, on all inputs.
        steps: What the known terms' change takes from each row, one row a tick.
        unmet: A row that has no free input, and that the known terms break; or "".
    """

    free: Polytope
    written: Polytope
    steps: Array
    unmet: str

    def when_sent(self, starts: range, age: int) -> Polytope:
        """Return `free` by the tick at which a command is sent.

        It starts to act one of ``starts`` ticks later, and its removed inputs are those of the
        tick that is ``age`` later.
        """
        if len(self.steps) == 1:
            return self.free._tightest_over(starts)
        written = _moved(self.free, -self.steps)._tightest_over(starts)
        sent = _moved(written, np.roll(self.steps, -age, axis=0))
        return replace(
            sent,
            bounds=np.maximum(self.free.bounds, sent.bounds_at(np.arange(sent.period)).max(axis=0)),
        )


@dataclass(frozen=True, eq=False)
class Terms:
    """What a plant keeps of its statement under its conditions. Each array has a row a tick.

    Attributes:
        written: Each row of its constraints as the user wrote it, on ``names``.
        input_shift: The part of each input that follows the clock.
        output_shift: The same of each output.
        unmet: A bound on a removed input that the known terms break by themselves, or "".
    """

    written: Polytope
    names: tuple[str, ...]
    forecast: Array
    input_shift: Array
    output_shift: Array
    unmet: str
    rate: RateLimit


def _box_rows(bounded: Polytope, sign: int) -> list[tuple[int, int, Any]]:
    """Return the row, the column and the size of each lone entry that has this sign."""
    normals = sign * bounded.normals
    lone = (np.count_nonzero(normals, axis=1) == 1)[:, None] & (normals > 0)
    return [(row, column, normals[row, column]) for row, column in np.argwhere(lone)]


def _alike(*signals: Array) -> list[Array]:
    """Return copies of periodic rows, repeated to one length."""
    check_limit("ticks before they repeat", count := math.lcm(*map(len, signals)), MAX_PERIOD)
    return [rows[np.arange(count) % len(rows)] for rows in signals]


def _moved(bounded: Polytope, amounts: Array) -> Polytope:
    """Return a set whose bounds are lower by ``amounts``, which have a row a tick."""
    if len(amounts) == 1:
        return bounded.tightened(amounts[0])
    limits, amounts = _alike(np.atleast_2d(bounded.bounds_at(np.arange(bounded.period))), amounts)
    return Polytope(bounded.normals, bounded.bounds - amounts.min(axis=0), limits - amounts)
