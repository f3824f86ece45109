"""The additive disturbance set W."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from cctmpc_ros.arrays import Array, _product, as_matrix, set_fields
from cctmpc_ros.errors import InputError
from cctmpc_ros.geometry.polytope import Polytope


@dataclass(frozen=True, eq=False)
class Disturbance:
    """The set ``W = {matrix @ w : w in bounds}``, which may be flat or one-sided.

    Attributes:
        _ripples: The entries of ``w`` that only cover a continuous disturbance's change in a tick.
    """

    matrix: Array
    bounds: Polytope
    _ripples: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        set_fields(self, matrix=as_matrix(self.matrix, "matrix", columns=self.bounds.dimension))
        if not self.bounds.is_bounded:
            raise InputError("the disturbance must be bounded on every side")

    @classmethod
    def box(
        cls, lower: ArrayLike, upper: ArrayLike, matrix: ArrayLike | None = None
    ) -> "Disturbance":
        """Return ``{matrix @ w : lower <= w <= upper}``; the matrix is the identity by default."""
        bounds = Polytope.box(lower, upper)
        if matrix is None:
            return cls(np.eye(bounds.dimension), bounds)
        return cls(as_matrix(matrix, "matrix", columns=bounds.dimension), bounds)

    @classmethod
    def none(cls, state_count: int) -> "Disturbance":
        """Return ``W = {0}``."""
        return cls.box([0], [0], np.zeros((state_count, 1)))

    @property
    def center(self) -> Array:
        """A point in the middle of W."""
        return self.matrix @ self.bounds.center

    @property
    def generators(self) -> Array:
        """Columns ``g`` such that ``center + sum(t_i g_i)`` with ``|t_i| <= 1`` covers W."""
        lower, upper = self.bounds.extent
        return self.matrix * np.maximum(upper - self.bounds.center, self.bounds.center - lower)

    def support(self, directions: Array) -> Array:
        """Return ``max(direction @ w)`` over W for each row of ``directions``."""
        return self.bounds.support(directions @ self.matrix)

    def corner(self, weights: Array) -> Array:
        """Return the corner of W whose ``w`` maximises ``weights @ w``."""
        corner = self.bounds.maximizer(weights)
        assert corner is not None, "the set is bounded"
        return self.matrix @ corner

    def widened(self, margins: Array) -> "Disturbance":
        """Return W plus a box with these half-widths, one for each state."""
        return self.plus(np.eye(len(margins)), margins)

    def plus(self, columns: Array, sizes: Array) -> "Disturbance":
        """Return W plus ``columns @ t`` for all ``|t| <= sizes``."""
        rows = np.flatnonzero(sizes * columns.any(axis=0))
        if not len(rows):
            return self
        extra = Polytope.box(-sizes[rows], sizes[rows])
        bounds = Polytope(
            block_diag(self.bounds.normals, extra.normals),
            np.concatenate([self.bounds.bounds, extra.bounds]),
        )
        return Disturbance(np.hstack([self.matrix, columns[:, rows]]), bounds, self._ripples)

    def _with_ripple(self, margins: Array) -> "Disturbance":
        """Return `widened` for what a disturbance adds by varying within a tick."""
        wider = self.widened(margins)
        added = range(self.bounds.dimension, wider.bounds.dimension)
        return replace(wider, _ripples=(*self._ripples, *added))

    @property
    def _held(self) -> "Disturbance":
        """The part of W that disturbances reach which are constant over each tick."""
        if not self._ripples:
            return self
        kept = np.setdiff1d(np.arange(self.bounds.dimension), self._ripples)
        rows = self.bounds.normals[:, kept].any(axis=1)
        bounds = Polytope(self.bounds.normals[rows][:, kept], self.bounds.bounds[rows])
        return Disturbance(self.matrix[:, kept], bounds)

    def _through(self, matrix: Array) -> "Disturbance":
        return replace(self, matrix=_product(matrix, self.matrix))

    def scaled(self, factor: float) -> "Disturbance":
        """Return ``factor * W``."""
        return replace(self, matrix=self.matrix * factor)
