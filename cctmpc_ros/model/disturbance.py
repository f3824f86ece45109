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
        _twins: For the first of those, the entry with which each shares one column's effect.
    """

    matrix: Array
    bounds: Polytope
    _ripples: tuple[int, ...] = ()
    _twins: tuple[int, ...] = ()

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
        return self._beside(columns[:, rows], -sizes[rows], sizes[rows])

    def _beside(self, columns: Array, lower: Array, upper: Array) -> "Disturbance":
        """Return W plus ``columns @ t`` for all ``t`` in a box."""
        if not len(lower):
            return self
        extra = Polytope.box(lower, upper)
        bounds = Polytope(
            block_diag(self.bounds.normals, extra.normals),
            np.concatenate([self.bounds.bounds, extra.bounds]),
        )
        return replace(self, matrix=np.hstack([self.matrix, columns]), bounds=bounds)

    def _with_ripple(self, swings: Array, margins: Array) -> "Disturbance":
        """Return W for a disturbance that varies within a tick.

        Each of the first columns, ``h``, whose column ``d`` of ``swings`` is not zero, becomes
        ``(h + d) / 2`` and ``(h - d) / 2``, each with an entry of ``w``. A box of ``margins`` is
        added to that.
        """
        twins, matrix = np.flatnonzero(swings.any(axis=0)), self.matrix.copy()
        second = (matrix[:, twins] - swings[:, twins]) / 2
        matrix[:, twins] -= second
        lower, upper = (end[twins] for end in self.bounds.extent)
        wider = replace(self, matrix=matrix)._beside(second, lower, upper).widened(margins)
        added = range(self.bounds.dimension, wider.bounds.dimension)
        return replace(wider, _ripples=tuple(added), _twins=tuple(twins.tolist()))

    @property
    def _held(self) -> "Disturbance":
        """The part of W that disturbances reach which are constant over each tick."""
        if not self._ripples:
            return self
        kept = np.setdiff1d(np.arange(self.bounds.dimension), self._ripples)
        rows = self.bounds.normals[:, kept].any(axis=1)
        bounds = Polytope(self.bounds.normals[rows][:, kept], self.bounds.bounds[rows])
        matrix = self.matrix.copy()
        matrix[:, list(self._twins)] += matrix[:, list(self._ripples[: len(self._twins)])]
        return Disturbance(matrix[:, kept], bounds)

    def _through(self, matrix: Array) -> "Disturbance":
        return replace(self, matrix=_product(matrix, self.matrix))

    def scaled(self, factor: float) -> "Disturbance":
        """Return ``factor * W``."""
        return replace(self, matrix=self.matrix * factor)
