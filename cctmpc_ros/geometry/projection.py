"""Outlines of sets in a plane, for drawing."""

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.geometry.polytope import Polytope
from cctmpc_ros.geometry.template import Template


def _directions(count: int, plane: Array, scale: Array) -> Array:
    angles = 2 * np.pi * (np.arange(count) + 0.37) / count
    sizes = np.abs(plane) @ scale
    return np.column_stack([np.cos(angles), np.sin(angles)]) / np.where(sizes, sizes, 1) @ plane


def outline_maps(template: Template, plane: Array, scale: Array, count: int = 96) -> Array:
    """Return maps such that ``maps @ y`` lists the corners of ``plane @ X(y)`` in order.

    ``plane`` has two rows, and ``scale`` is a typical size for each state. A corner that is
    furthest in none of ``count`` directions is missed.
    """
    directions = _directions(count, plane, scale)
    maps = np.zeros((count, 2, template.facet_count))
    for block, facets, _ in template.parts:
        triple = block.triple
        best = np.argmax(directions[:, block.states] @ (triple.vertex_maps @ triple.offsets).T, 1)
        maps[:, :, facets] = plane[:, block.states] @ triple.vertex_maps[best]
    changes = (maps != np.roll(maps, 1, axis=0)).any(axis=(1, 2))
    return maps[changes] if changes.any() else maps[:1]


def outline(polytope: Polytope, plane: Array, scale: Array) -> Array:
    """Return the corners of ``plane @ polytope`` in order. An open side is cut far out."""
    lower, upper = polytope.extent
    far = 100 * scale + np.abs(np.nan_to_num([lower, upper], posinf=0, neginf=0)).max(axis=0)
    bounded = polytope.intersect(Polytope.box(-far, far))
    corners = np.array([bounded.maximizer(row) for row in _directions(32, plane, scale)]) @ plane.T
    return corners[(corners != np.roll(corners, 1, axis=0)).any(axis=1)]
