"""Base shapes for template design: intervals, polygons, boxes, simplices and their products."""

import math
import re
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg import block_diag

from cctmpc_ros.arrays import Array, show
from cctmpc_ros.errors import InputError
from cctmpc_ros.geometry.triple import Triple
from cctmpc_ros.limits import MAX_FACETS, MAX_STATES, MAX_VERTICES, check_limit


@dataclass(frozen=True)
class Factor:
    """A regular polygon with ``size`` sides, or a simplex of dimension ``size``."""

    kind: str
    size: int

    @property
    def dimension(self) -> int:
        return 2 if self.kind == "polygon" else self.size

    @property
    def facet_count(self) -> int:
        """The number of facets, which for these shapes is also the number of vertices."""
        return self.size if self.kind == "polygon" else self.size + 1

    def facets(self) -> Array:
        """Return ``F`` such that the shape is ``{x : F x <= 1}``, centred on the origin."""
        if self.kind == "simplex":
            return np.vstack([-np.eye(self.size), np.ones(self.size)])
        angles = 2 * np.pi * np.arange(self.size) / self.size
        return np.column_stack([np.cos(angles), np.sin(angles)])


INTERVAL = Factor("simplex", 1)


@dataclass(frozen=True)
class Shape:
    """A Cartesian product of factors."""

    factors: tuple[Factor, ...]

    @classmethod
    def parse(cls, text: str) -> "Shape":
        """Read a name such as ``box4`` or ``polygon6*simplex6``."""
        factors: list[Factor] = []
        for word in str(text).replace(" ", "").split("*"):
            match = re.fullmatch(r"interval|(box|simplex|polygon)([1-9]\d{0,2})", word)
            if not match or word in ("polygon1", "polygon2"):
                raise InputError(
                    "shape: expected interval, boxN, simplexN or polygonN (N >= 3 sides), "
                    f"or a product such as polygon6*simplex6, got {show(text)}"
                )
            kind, size = match[1] or "box", int(match[2] or 1)
            factors += [INTERVAL] * size if kind == "box" else [Factor(kind, size)]
        shape = cls(tuple(factors))
        check_limit("dimensions in the shape", shape.dimension, MAX_STATES)
        check_limit("facets", sum(factor.facet_count for factor in factors), MAX_FACETS)
        check_limit("template vertices", shape.vertex_count, MAX_VERTICES)
        return shape

    def __str__(self) -> str:
        if set(self.factors) == {INTERVAL} and self.dimension > 1:
            return f"box{self.dimension}"
        return "*".join("interval" if f == INTERVAL else f"{f.kind}{f.size}" for f in self.factors)

    @property
    def dimension(self) -> int:
        return sum(factor.dimension for factor in self.factors)

    @property
    def vertex_count(self) -> int:
        return math.prod(factor.facet_count for factor in self.factors)


@lru_cache(maxsize=64)
def base_triple(shape: Shape) -> Triple:
    """Return the triple of ``shape``, with all offsets 1."""
    return Triple.from_facets(block_diag(*(factor.facets() for factor in shape.factors)))
