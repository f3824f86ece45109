"""The configuration triple (F, E, V) of a simple polytope."""

from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from cctmpc_ros.arrays import Array, as_matrix, as_vector
from cctmpc_ros.errors import TemplateError
from cctmpc_ros.geometry.polytope import enumerate_vertices
from cctmpc_ros.limits import MAX_FACETS, MAX_VERTICES, check_limit

_ACTIVE = 1e-8
_MOST_FACETS_FOR_CDD = 22


@dataclass(frozen=True, eq=False)
class Triple:
    """Polytopes ``{x : F x <= y}`` whose vertices are ``V_j y`` for every ``y`` with ``E y <= 0``.

    Attributes:
        facets: ``F``, shape (f, n).
        offsets: The ``y`` of one simple polytope of the family, which fixes the configuration.
        active: The n facets that meet at each vertex, shape (v, n).
        vertex_maps: ``V``, shape (v, n, f). ``V_j`` is non-zero only in the columns ``active[j]``.
        cone: ``E``, one row for each edge, less duplicates.
    """

    facets: Array
    offsets: Array
    active: Array
    vertex_maps: Array
    cone: Array

    @classmethod
    def from_facets(cls, facets: ArrayLike, offsets: ArrayLike | None = None) -> "Triple":
        """Enumerate and check the triple of ``{x : facets @ x <= offsets}`` (by default, ones)."""
        normals = as_matrix(facets, "facets")
        check_limit("facets", len(normals), MAX_FACETS)
        count = len(normals)
        levels = np.ones(count) if offsets is None else as_vector(offsets, "offsets", count)
        if (levels <= 0).any():
            raise TemplateError(f"offsets: expected positive values, got {levels.min():g}")
        unit = normals / levels[:, None]
        if count <= _MOST_FACETS_FOR_CDD:
            with suppress(TemplateError, RuntimeError):
                return cls.from_active(normals, levels, _enumerate(unit))
        return cls.from_active(normals, levels, _walk_edges(unit))

    @classmethod
    def from_active(cls, facets: Array, offsets: Array, active: Array) -> "Triple":
        """Build the triple from the facets that meet at each vertex, and check that it is whole.

        If every listed vertex is simple and every edge has both of its ends in the list, the
        list is complete, because the graph of a polytope is connected.
        """
        count, dimension = facets.shape
        maps = np.zeros((len(active), dimension, count))
        for vertex_map, rows in zip(maps, active, strict=True):
            vertex_map[:, rows] = np.linalg.inv(facets[rows])
        slack = 1 - (maps @ offsets) @ facets.T / offsets
        if ((slack < _ACTIVE).sum(axis=1) != dimension).any():
            raise _not_simple(dimension)
        for facet in sorted(set(range(count)) - set(active.flat)):
            raise TemplateError(f"facets[{facet}] does not touch the polytope; remove it")
        return cls(facets, offsets, active, maps, _cone(facets, offsets, active, maps))

    @property
    def facet_count(self) -> int:
        return len(self.facets)

    @property
    def vertex_count(self) -> int:
        return len(self.active)

    def transformed(self, matrix: Array) -> "Triple":
        """Return the triple of the polytopes ``matrix @ X(y)``."""
        facets = np.linalg.solve(matrix.T, self.facets.T).T
        return Triple(facets, self.offsets, self.active, matrix @ self.vertex_maps, self.cone)

    def support_rows(self, directions: Array) -> Array:
        """Return rows ``s`` with ``s @ y = max(direction @ x)`` over ``X(y)``, for all of the cone.

        The normal fan is the same throughout the cone, so one vertex always attains the maximum.
        """
        best = np.argmax(directions @ (self.vertex_maps @ self.offsets).T, axis=1)
        return np.einsum("rn,rnf->rf", directions, self.vertex_maps[best])


def _not_simple(dimension: int) -> TemplateError:
    return TemplateError(
        f"the polytope is not simple: more than {dimension} facets meet at a vertex; "
        "give slightly unequal offsets to split that vertex"
    )


def _whiten(facets: Array) -> Array:
    """Return the same polytope in coordinates where it is round, so that tolerances mean much."""
    sizes = np.abs(facets).max(axis=0)
    if not sizes.all() or np.linalg.matrix_rank(facets / sizes) < facets.shape[1]:
        raise TemplateError("the facets do not enclose a bounded polytope")
    return np.linalg.qr(facets / sizes)[0]


def _enumerate(facets: Array) -> Array:
    """Return the sorted active sets of ``{x : facets @ x <= 1}``, found by cddlib."""
    round_facets = _whiten(facets)
    vertices = enumerate_vertices(round_facets, np.ones(len(facets)))
    if vertices is None:
        raise TemplateError("the facets do not enclose a bounded polytope")
    check_limit("template vertices", len(vertices), MAX_VERTICES)
    touching = vertices @ round_facets.T > 1 - _ACTIVE
    if (touching.sum(axis=1) != facets.shape[1]).any():
        raise _not_simple(facets.shape[1])
    return np.unique(np.nonzero(touching)[1].reshape(len(vertices), -1), axis=0)


def _walk_edges(facets: Array) -> Array:
    """Return the same as `_enumerate` by following edges, and stop at the vertex limit.

    This takes over where cddlib's answer fails the check, and for many facets: cddlib cannot be
    interrupted, and a few dozen facets can have millions of vertices.
    """
    rows = _whiten(facets)
    dimension = rows.shape[1]

    def blocked(point: Array, direction: Array) -> tuple[Array, int]:
        rates = rows @ direction
        ahead = np.flatnonzero(rates > 1e-10 * np.abs(rates).max())
        if not len(ahead):
            raise TemplateError("the facets do not enclose a bounded polytope")
        distances = (1 - rows[ahead] @ point) / rates[ahead]
        return point + distances.min() * direction, int(ahead[distances.argmin()])

    point, first = np.zeros(dimension), list[int]()
    while len(first) < dimension:
        free = np.linalg.svd(rows[first])[2][-1] if first else rows[rows.any(axis=1)][0]
        point, facet = blocked(point, free)
        first.append(facet)
    found = {tuple(sorted(first))}
    queue = list(found)
    for vertex in queue:
        inverse = np.linalg.inv(rows[list(vertex)])
        for leaving in range(dimension):
            facet = blocked(inverse.sum(axis=1), -inverse[:, leaving])[1]
            neighbour = tuple(sorted((*vertex[:leaving], *vertex[leaving + 1 :], facet)))
            if neighbour not in found:
                found.add(neighbour)
                queue.append(neighbour)
        check_limit("template vertices", len(found), MAX_VERTICES)
    return np.array(sorted(found))


def _cone(facets: Array, offsets: Array, active: Array, maps: Array) -> Array:
    """Return one row for each edge, saying that its length is not negative."""
    ends = defaultdict(list)
    for vertex, rows in enumerate(active.tolist()):
        for index, facet in enumerate(rows):
            ends[(*rows[:index], *rows[index + 1 :])].append((vertex, facet))
    if any(len(pair) != 2 for pair in ends.values()):
        raise TemplateError(
            "vertex enumeration left an edge without two ends; some facets are nearly parallel"
        )
    cone: dict[bytes, list[Array]] = defaultdict(list)
    for (vertex, _), (_, facet) in ends.values():
        row = facets[facet] @ maps[vertex]
        row[facet] -= 1
        row /= np.abs(row * offsets).max()
        alike = cone[(np.abs(row * offsets) > 1e-7).tobytes()]
        if not any(np.abs((row - other) * offsets).max() < 1e-7 for other in alike):
            alike.append(row)
    return np.array([row for alike in cone.values() for row in alike])
