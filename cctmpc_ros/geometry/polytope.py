"""Polyhedra in half-space form."""

from dataclasses import dataclass
from functools import cached_property

import cdd
import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import linprog

from cctmpc_ros.arrays import Array, as_matrix, as_vector, set_fields
from cctmpc_ros.errors import InputError


@dataclass(frozen=True, eq=False)
class Polytope:
    """The set ``{x : normals @ x <= bounds}``, which may be flat or unbounded."""

    normals: Array
    bounds: Array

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
    def everything(cls, dimension: int) -> "Polytope":
        """Return the whole space."""
        return cls(np.zeros((0, dimension)), np.zeros(0))

    @property
    def dimension(self) -> int:
        return self.normals.shape[1]

    def intersect(self, other: "Polytope") -> "Polytope":
        """Return the points that lie in both sets."""
        return Polytope(
            np.vstack([self.normals, other.normals]), np.concatenate([self.bounds, other.bounds])
        )

    def margin(self, points: Array) -> Array:
        """Return each point's distance to the nearest facet: negative outside."""
        slack = self.bounds - points @ self.normals.T
        return np.min(slack / np.linalg.norm(self.normals, axis=1), axis=-1, initial=np.inf)

    def contains(self, points: Array) -> Array:
        """Tell which points lie in the set, allowing only for the rounding of the product."""
        rounding = 4 * np.finfo(float).eps * np.abs(self.bounds)
        return np.all(points @ self.normals.T <= self.bounds + rounding, axis=-1)

    @cached_property
    def is_box(self) -> bool:
        return bool((np.count_nonzero(self.normals, axis=1) == 1).all())

    @cached_property
    def extent(self) -> tuple[Array, Array]:
        """The bounding box as ``(lower, upper)``. Raises `InputError` for an empty set."""
        if not self.is_box:
            identity = np.eye(self.dimension)
            return -self.support(-identity), self.support(identity)
        ends = self.bounds[:, None] / np.where(self.normals == 0, 1, self.normals)
        lower = np.max(ends, axis=0, where=self.normals < 0, initial=-np.inf)
        upper = np.min(ends, axis=0, where=self.normals > 0, initial=np.inf)
        if (lower > upper).any():
            raise InputError("the bounds contradict each other, so the set is empty")
        return lower, upper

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
        result = linprog(
            -direction / (np.abs(direction).max() or 1),
            self.normals / lengths[:, None],
            self.bounds / lengths / size,
            bounds=(None, None),
            options={"presolve": False},
        )
        if result.status == 2:
            raise InputError("the bounds contradict each other, so the set is empty")
        return result.x * size if result.status == 0 else None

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
        result = linprog(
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
        reach = np.max(self.normals @ step / (self.bounds - self.normals @ self.center))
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
