"""Polytopes that stand in for balls and ellipsoids."""

from itertools import product

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.geometry.polytope import Polytope

SIDES = 24  # the fewest that keep a polygon within 1 % of its circle, and have the axes' symmetry
_MOST_FOR_ALL_DIAGONALS, _MOST_FOR_PLANE_DIAGONALS = 4, 8  # dimensions


def ellipsoid(center: Array, radii: Array, *, around: bool = False) -> Polytope:
    """Return a polytope inside an ellipsoid along the axes or, with ``around``, outside it."""
    normals, reach = _tangents(len(radii))
    rows = normals * radii.max() / radii
    return Polytope(rows, rows @ center + radii.max() / (1 if around else reach))


def _tangents(dimension: int) -> tuple[Array, float]:
    """Return unit normals ``F``, and the distance to the furthest corner of ``F x <= 1``."""
    if dimension == 2:
        angles = 2 * np.pi * np.arange(SIDES) / SIDES
        normals = np.column_stack([np.cos(angles), np.sin(angles)])
        return np.where(np.abs(normals) < 1e-12, 0, normals), 1 / np.cos(np.pi / SIDES)
    if dimension > _MOST_FOR_PLANE_DIAGONALS:
        return np.vstack([np.eye(dimension), -np.eye(dimension)]), np.sqrt(dimension)
    signs = np.array(list(product((1.0, -1.0, 0.0), repeat=dimension))[:-1])
    if dimension <= _MOST_FOR_ALL_DIAGONALS:
        # The k largest entries of a corner add up to the root of k.
        squared = np.sum(np.diff(np.sqrt(np.arange(dimension + 1))) ** 2)
    else:
        signs, squared = signs[np.count_nonzero(signs, axis=1) <= 2], dimension / 2
    return signs / np.linalg.norm(signs, axis=1, keepdims=True), np.sqrt(squared)
