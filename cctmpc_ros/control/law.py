"""The vertex-interpolated control law."""

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.geometry.template import Template


class VertexLaw:
    """Writes a state as a convex combination of vertices, and combines their inputs likewise."""

    def __init__(self, template: Template) -> None:
        self._template = template
        self._incidence = []
        for block in template.blocks:
            incidence = np.zeros((block.triple.vertex_count, block.triple.facet_count))
            np.put_along_axis(incidence, block.triple.active, 1, axis=1)
            self._incidence.append(incidence)

    def interpolate(self, offsets: Array, inputs: Array, state: Array) -> tuple[Array, Array]:
        """Return ``(point, input)``. The point is ``state`` if that lies in ``X(offsets)``.

        For a state outside, it is a point of ``X(offsets)`` on that side.
        """
        template = self._template
        point, command = np.empty(template.state_count), np.empty(template.input_count)
        for (block, facets, entries), incidence in zip(
            template.parts, self._incidence, strict=True
        ):
            normals, y, states = block.triple.facets, offsets[facets], list(block.states)
            vertices = block.triple.vertex_maps @ y
            weights = _weights(y - normals @ state[states], y - vertices @ normals.T, incidence)
            point[states] = weights @ vertices
            command[list(block.inputs)] = weights @ inputs[entries].reshape(len(weights), -1)
        return point, command


def _weights(slack: Array, vertex_slacks: Array, incidence: Array) -> Array:
    """Return convex weights on the vertices whose slacks add up to ``slack``.

    Take as much of the centre of the current face as the slacks allow. What is left lies on one
    of its facets, which becomes the current face. Nothing is inverted, so a polytope that is flat
    or a point needs no special case.
    """
    slack = np.maximum(slack, 0)
    vertex_slacks = np.maximum(vertex_slacks, 0) * (1 - incidence)
    face, weights = np.ones(len(incidence)), np.zeros(len(incidence))
    size, left, never = float(len(face)), 1.0, np.full(len(slack), np.inf)
    while size > 1:
        center, sizes = face @ vertex_slacks / size, face @ incidence
        shares = np.divide(slack, center, out=never.copy(), where=(center > 1e-200) & (sizes > 0))
        share = shares[facet := shares.argmin()]
        if share >= left:
            break
        weights += share / size * face
        slack = np.maximum(slack - share * center, 0)
        face, size, left = face * incidence[:, facet], sizes[facet], left - share
    return weights + left / size * face
