"""Polyhedra in half-space form."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import cdd
import numpy as np
from numpy.typing import ArrayLike

from cctmpc_ros.arrays import Array, as_array, as_matrix, as_vector, set_fields
from cctmpc_ros.errors import InputError
from cctmpc_ros.geometry._linear_program import INFEASIBLE, SOLVED, linear_program
from cctmpc_ros.geometry._room import Room, box_ends, room_in

_EMPTY = "the bounds contradict each other, so the set is empty"


@dataclass(frozen=True, eq=False)
class Polytope:
    """The set ``{x : normals @ x <= bounds}``, which may be flat or unbounded.

    Attributes:
        by_tick: For a set that follows the clock, its bounds, one row a tick.
            Whatever is given no tick works on ``bounds``, which hold the set at every tick.
    """

    normals: Array
    bounds: Array
    by_tick: Array | None = None

    def __post_init__(self) -> None:
        if np.ndim(self.bounds) == 1 and len(self.bounds) == 0:
            return
        bounds = as_vector(self.bounds, "h")
        normals = as_matrix(self.normals, "H", rows=len(bounds))
        if not normals.any(axis=1).all():
            raise InputError(f"H[{normals.any(axis=1).argmin()}]: expected a non-zero row")
        set_fields(self, normals=normals, bounds=bounds)

    @classmethod
    def box(cls, lower: ArrayLike, upper: ArrayLike) -> "Polytope":
        """Return a box. An infinite entry means no bound."""
        low = as_vector(lower, "lower", infinite=True)
        high = as_vector(upper, "upper", len(low), infinite=True)
        for index in np.flatnonzero((low > high) | (low == np.inf) | (high == -np.inf)):
            raise InputError(
                f"lower[{index}]: expected a value below upper[{index}] = {high[index]:g}, "
                f"got {low[index]:g}"
            )
        identity, bounds = np.eye(len(low)), np.concatenate([high, -low])
        finite = np.isfinite(bounds)
        return cls(np.vstack([identity, -identity])[finite], bounds[finite])

    @classmethod
    def periodic(cls, normals: ArrayLike, bounds: ArrayLike) -> "Polytope":
        """Return a set whose ``bounds`` have one row a tick. Row 0 applies at tick 0."""
        rows = np.atleast_2d(as_array(bounds, "h", infinite=True))
        finite = np.isfinite(rows)
        used = finite.any(axis=0)
        loosest = np.max(rows, axis=0, where=finite, initial=-np.inf)[used]
        # A tick with no bound gets one far away, since every tick has the same rows.
        size = np.max(np.abs(rows), axis=0, where=finite, initial=1)[used]
        loosest = loosest + 100 * size * ~finite.all(axis=0)[used]
        rows, matrix = np.minimum(rows[:, used], loosest), as_matrix(normals, "H", len(used))[used]
        return cls(matrix, loosest, rows if (rows != loosest).any() else None)

    @classmethod
    def stacked(cls, normals: Array, parts: Sequence["Polytope"]) -> "Polytope":
        """Return the set that has the bounds of ``parts``, in order, on other ``normals``."""
        ticks = np.arange(math.lcm(*(part.period for part in parts)))
        rows = np.hstack([part.bounds_at(ticks) + np.zeros((len(ticks), 1)) for part in parts])
        bounds = np.concatenate([part.bounds for part in parts])
        return cls(normals, bounds, rows if any(p.by_tick is not None for p in parts) else None)

    def _rows(self, chosen: Array) -> "Polytope":
        """Return the set of some rows. It follows the clock only if those do."""
        bounds, by_tick = self.bounds[chosen], None
        if self.by_tick is not None and (self.by_tick[:, chosen] != bounds).any():
            by_tick = self.by_tick[:, chosen]
        return Polytope(self.normals[chosen], bounds, by_tick)

    def _tightest_over(self, later: range) -> "Polytope":
        """Return the set that, at each tick, holds what this one does all of these ticks later."""
        if self.by_tick is None:
            return self
        rows = np.min([np.roll(self.by_tick, -ticks, axis=0) for ticks in later], axis=0)
        return Polytope(self.normals, self.bounds, rows)

    def _lifted(self, first: int, dimension: int) -> "Polytope":
        """Return the set as one on the entries from ``first`` on of a longer vector."""
        normals = self.normals @ np.eye(self.dimension, dimension, first)
        return Polytope(normals, self.bounds, self.by_tick)

    @property
    def period(self) -> int:
        """After how many ticks the bounds repeat."""
        return 1 if self.by_tick is None else len(self.by_tick)

    def bounds_at(self, ticks: int | Array | None) -> Array:
        """Return the bounds at one tick or several."""
        if self.by_tick is None or ticks is None:
            return self.bounds
        return self.by_tick[ticks % len(self.by_tick)]

    def at(self, tick: int | None) -> "Polytope":
        """Return the set as it is at one tick."""
        if self.by_tick is None or tick is None:
            return self
        if (phase := tick % self.period) not in self._phases:
            self._phases[phase] = Polytope(self.normals, self.bounds_at(phase))
        return self._phases[phase]

    def tightened(self, margins: Array) -> "Polytope":
        """Return the set with each bound moved in."""
        by_tick = None if self.by_tick is None else self.by_tick - margins
        return Polytope(self.normals, self.bounds - margins, by_tick)

    @cached_property
    def _phases(self) -> dict[int, "Polytope"]:
        """The sets that `at` has made so far."""
        return {}

    @classmethod
    def everything(cls, dimension: int) -> "Polytope":
        """Return the whole space."""
        return cls(np.zeros((0, dimension)), np.zeros(0))

    @property
    def dimension(self) -> int:
        return self.normals.shape[1]

    def intersect(self, other: "Polytope") -> "Polytope":
        """Return the points that lie in both sets."""
        return Polytope.stacked(np.vstack([self.normals, other.normals]), [self, other])

    def margin(self, points: Array, ticks: int | Array | None = None) -> Array:
        """Return each point's distance to the nearest facet: negative outside."""
        slack = self.bounds_at(ticks) - points @ self.normals.T
        return np.min(slack / np.linalg.norm(self.normals, axis=1), axis=-1, initial=np.inf)

    def contains(self, points: Array, ticks: int | Array | None = None) -> Array:
        """Tell which points lie in the set, allowing only for the rounding of the product."""
        rounding = 4 * np.finfo(float).eps * np.abs(self.bounds)
        return np.all(points @ self.normals.T <= self.bounds_at(ticks) + rounding, axis=-1)

    @cached_property
    def is_box(self) -> bool:
        return bool((np.count_nonzero(self.normals, axis=1) == 1).all())

    @cached_property
    def extent(self) -> tuple[Array, Array]:
        """The bounding box as ``(lower, upper)``. Raises `InputError` for an empty set."""
        if not self.is_box:
            identity = np.eye(self.dimension)
            return -self.support(-identity), self.support(identity)
        lower, upper = box_ends(self.normals, self.bounds)
        if (lower > upper).any():
            raise InputError(_EMPTY)
        return lower, upper

    def _ticks_when(self, room: Room) -> Array:
        """Return the ticks of its period at which the set is empty, flat or solid."""
        bounds = np.atleast_2d(self.bounds_at(np.arange(self.period)))
        return np.flatnonzero(room_in(self.normals, bounds) == room)

    @property
    def _is_solid(self) -> bool:
        """Whether the set has an interior."""
        return bool(room_in(self.normals, self.bounds[None])[0] == Room.SOLID)

    @property
    def is_bounded(self) -> bool:
        return bool(np.isfinite(self.extent).all())

    def maximizer(self, direction: Array) -> Array | None:
        """Return a corner that lies furthest along ``direction``, or None if there is no end."""
        if self.is_box and self.is_bounded:
            return np.where(direction >= 0, self.extent[1], self.extent[0])
        # HiGHS's tolerances are absolute, so bring a tiny set and a tiny direction to unit size.
        lengths = np.linalg.norm(self.normals, axis=1)
        size = min(np.abs(self.bounds / lengths).max(initial=0), 1) or 1
        result = linear_program(
            "looking for the end of a set",
            -direction / (np.abs(direction).max() or 1),
            self.normals / lengths[:, None],
            self.bounds / lengths / size,
            bounds=(None, None),
            options={"presolve": False},
        )
        if result.status == INFEASIBLE:
            raise InputError(_EMPTY)
        return result.x * size if result.status == SOLVED else None

    def support(self, directions: Array) -> Array:
        """Return ``max(direction @ x)`` over the set for each row of ``directions``."""
        corners = map(self.maximizer, directions)
        return np.array(
            [np.inf if x is None else d @ x for d, x in zip(directions, corners, strict=True)]
        )

    @cached_property
    def center(self) -> Array:
        """A point deep inside a bounded set: the Chebyshev centre, in units of its own extent."""
        lower, upper = self.extent
        middle, half = (lower + upper) / 2, (upper - lower) / 2
        if self.is_box:
            return middle
        rows = self.normals * half
        result = linear_program(
            "looking for the middle of a set",
            np.append(np.zeros(self.dimension), -1),
            np.column_stack([rows, np.linalg.norm(rows, axis=1)]),
            self.bounds - self.normals @ middle,
            bounds=(-1, 1),
        )
        return middle + half * result.x[:-1]

    def clip(self, point: Array) -> Array:
        """Return a point of a bounded set near ``point``, whatever ``point`` holds."""
        clipped = np.clip(np.where(np.isnan(point), self.center, point), *self.extent)
        if self.is_box:
            return clipped
        step = clipped - self.center
        room = self.bounds - self.normals @ self.center
        reach = np.max(self.normals @ step / np.where(room > 0, room, np.inf))
        return clipped if reach < 1 else self.center + step * (1 - 1e-12) / reach

    def describe(self, row: int, names: tuple[str, ...]) -> str:
        """Return one inequality in words, such as ``position >= -8``."""
        normal, bound = self.normals[row], self.bounds[row]
        used = np.flatnonzero(normal)
        if len(used) == 1:
            factor = normal[used[0]]
            return f"{names[used[0]]} {'<=' if factor > 0 else '>='} {bound / factor + 0.0:g}"
        terms = [
            ("+ " if normal[i] > 0 else "- ")
            + (names[i] if abs(normal[i]) == 1 else f"{abs(normal[i]):g} {names[i]}")
            for i in used
        ]
        return f"{' '.join(terms).removeprefix('+ ')} <= {bound:g}"


def enumerate_vertices(normals: Array, bounds: Array) -> Array | None:
    """Return the vertices that cddlib finds, or None if the set is unbounded.

    cddlib works in floating point here and can drop vertices: check what matters.
    """
    matrix = cdd.matrix_from_array(
        np.column_stack([bounds, -normals]).tolist(), rep_type=cdd.RepType.INEQUALITY
    )
    generators = cdd.copy_generators(cdd.polyhedron_from_matrix(matrix))
    points = np.array(generators.array).reshape(-1, normals.shape[1] + 1)
    return None if (points[:, 0] == 0).any() else points[:, 1:]
