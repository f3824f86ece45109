"""Equalities, each of which removes an input by substitution."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from cctmpc_ros.arrays import Array, as_array, as_matrix, show
from cctmpc_ros.errors import InputError
from cctmpc_ros.geometry.polytope import Polytope
from cctmpc_ros.limits import MAX_PERIOD, check_limit

KEYS = ("state", "input", "known", "h")
_ZERO = 1e-10  # of a row's largest entry
_LEAST_PIVOT = 1e-3  # of the largest that the row offers, each over its input's range


class Equalities(NamedTuple):
    """``normals @ (x, u, d) = values[tick]``."""

    normals: Array
    values: Array

    @classmethod
    def of(cls, given: Mapping[str, Any] | None, sizes: tuple[int, int, int]) -> "Equalities":
        """Read a mapping with `KEYS`, for so many states, inputs and known inputs."""
        if given is None:
            return cls(np.zeros((0, sum(sizes))), np.zeros((1, 0)))
        if not isinstance(given, Mapping) or not {"input"} <= set(given) <= set(KEYS):
            raise InputError(
                f"equal: expected a mapping with input, and any of {', '.join(KEYS)}; "
                f"got {show(given)}"
            )
        if "known" in given and not sizes[2]:
            raise InputError("equal.known: the model has no known_inputs")
        count = len(as_matrix(given["input"], "equal.input", columns=sizes[1]))
        parts = [
            as_matrix(given[key], f"equal.{key}", count, size)
            if key in given
            else np.zeros((count, size))
            for key, size in zip(KEYS, sizes, strict=False)
        ]
        values = as_array(given.get("h", 0), "equal.h")
        values = as_matrix(values if values.ndim else [values] * count, "equal.h", columns=count)
        check_limit("rows in equal.h", len(values), MAX_PERIOD)
        return cls(np.hstack(parts), values)

    def joined(self, other: "Equalities") -> "Equalities":
        ticks = np.arange(math.lcm(len(self.values), len(other.values)))
        values = np.hstack([each.values[ticks % len(each.values)] for each in (self, other)])
        return Equalities(np.vstack([self.normals, other.normals]), values)


def split_opposites(bounded: Polytope, lift: Array, inputs: slice) -> tuple[Polytope, Equalities]:
    """Return a set less its pairs of opposite rows on an input, and those as equalities.

    ``lift`` takes its normals to ``(x, u, d)``. Equal bounds on one input alone stay in the set.
    """
    normals = bounded.normals @ lift
    lengths = np.linalg.norm(normals, axis=1)
    rows = np.atleast_2d(bounded.bounds_at(np.arange(bounded.period)))
    units, limits = normals / lengths[:, None], rows / lengths
    joint = normals[:, inputs].any(axis=1) & (np.count_nonzero(normals, axis=1) > 1)
    kept, found = np.ones(len(normals), dtype=bool), []
    for first, second in np.argwhere(np.triu(units @ units.T < _ZERO - 1) & joint):
        parallel = np.abs(units[first] + units[second]).max() <= _ZERO
        gap = np.abs(limits[:, first] + limits[:, second]).max()
        if parallel and gap <= _ZERO * np.abs(limits[:, first]).max():
            kept[[first, second]] = False
            found.append(first)
    return bounded._rows(kept) if found else bounded, Equalities(normals[found], rows[:, found])


@dataclass(frozen=True, eq=False)
class Balance:
    """Every input from the free ones: ``u = on_state x + on_input u + on_known d + constant``.

    The columns of ``on_input`` for the ``removed`` inputs are zero. ``constant`` has a row a tick.
    """

    removed: Array
    on_state: Array
    on_input: Array
    on_known: Array
    constant: Array

    @classmethod
    def none(cls, states: int, inputs: int, known: int = 0) -> "Balance":
        """Return the balance that removes no input."""
        zeros = np.zeros((inputs, states)), np.eye(inputs), np.zeros((inputs, known))
        return cls(np.zeros(inputs, dtype=bool), *zeros, np.zeros((1, inputs)))

    @classmethod
    def of(cls, equalities: Equalities, effects: Array, ends: tuple[Array, Array]) -> "Balance":
        """Solve each equality for an input: one with no bounds, or else one that moves nothing.

        Args:
            effects: The input matrices, stacked.
            ends: Each input's lower and upper bound.
        """
        (n, p), (lower, upper) = effects.shape[1:], ends
        table = np.hstack([equalities.normals, -equalities.values.T])
        width, fixed = equalities.normals.shape[1], lower == upper
        table[:, width:] += (table[:, n : n + p] @ np.where(fixed, lower, 0))[:, None]
        table[:, n : n + p] *= ~fixed
        ranges, pivots = np.where(np.isfinite(upper - lower), upper - lower, 0), {}
        for row, size in enumerate(np.abs(table).max(axis=1)):
            table[row, np.abs(table[row]) <= _ZERO * size] = 0
            if not (entries := np.abs(table[row, n : n + p])).any():
                if table[row].any():
                    raise InputError(
                        f"equal: row {row + 1} has no input that is still free to keep it; "
                        "it needs one, and must agree with the rows before it"
                    )
                continue
            reach = entries * ranges
            ranks = (
                np.isinf(upper - lower) & (entries > 0),
                (reach >= _LEAST_PIVOT * reach.max()) & (entries > 0),
                ~effects.any(axis=(0, 1)),
                reach,
            )
            pivots[row] = column = int(np.lexsort(ranks[::-1])[-1])
            table[row] /= table[row, n + column]
            others = np.arange(len(table)) != row
            table[others] -= np.outer(table[others, n + column], table[row])
        whole = np.eye(p, table.shape[1], n)
        for row, column in pivots.items():
            whole[column] -= table[row]
        removed = np.isin(np.arange(p), list(pivots.values()))
        if (removed | fixed).all():
            raise InputError("equal: these equalities leave no input free; expected at least one")
        *parts, constant = np.split(whole, [n, n + p, width], axis=1)
        return cls(removed, parts[0], parts[1] * ~removed, parts[2], constant.T)

    def shift(self, forecast: Array) -> Array:
        """Return the terms that follow the clock, one row for each tick until they repeat."""
        ticks = np.arange(math.lcm(len(forecast), len(self.constant)))
        rows = forecast[ticks % len(forecast)] @ self.on_known.T
        return shortest(rows + self.constant[ticks % len(self.constant)])


def shortest(rows: Array) -> Array:
    """Return rows that repeat, as one if all are the same."""
    return rows[:1] if (rows == rows[0]).all() else rows
