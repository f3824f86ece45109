import numpy as np
from examples import BALL_PLATE_FACETS, OCTAGON
from hypothesis import example, given, settings
from hypothesis import strategies as st

from cctmpc_ros.control.law import VertexLaw
from cctmpc_ros.geometry.template import Template

TEMPLATES = [Template.from_facets(facets, 2) for facets in (OCTAGON, BALL_PLATE_FACETS)]


def degenerate_offsets(triple, rng, kind):
    """Offsets in the cone whose polytope is whole, flat, or a point."""
    offsets = triple.facets @ rng.normal(size=triple.facets.shape[1])
    if kind == "whole":
        return offsets + 0.01
    if kind == "flat":  # a segment along one edge
        first, last = triple.vertex_maps[:2] @ triple.offsets
        if len(offsets) == 13:
            return offsets + np.append(np.ones(6), np.zeros(7))  # the hexagon alone
        return offsets + np.maximum(triple.facets @ (first - last), 0)
    return offsets


@settings(max_examples=300)
@given(
    st.sampled_from([0, 1]),
    st.sampled_from(["whole", "flat", "point"]),
    st.sampled_from([1e-3, 0.1, 1]),
    st.integers(0, 10**6),
)
@example(1, "flat", 1e-3, 0)
def test_an_affine_law_is_reproduced(which, kind, evenness, seed):
    template, rng = TEMPLATES[which], np.random.default_rng(seed)
    triple = template.blocks[0].triple
    offsets = degenerate_offsets(triple, rng, kind)
    vertices, gain = triple.vertex_maps @ offsets, rng.normal(size=(2, template.state_count))
    weights = rng.gamma(evenness, size=len(vertices)) + 1e-300  # uneven weights sit on a vertex
    state = weights / weights.sum() @ vertices
    point, command = VertexLaw(template).interpolate(
        offsets, (vertices @ gain.T + 1).ravel(), state
    )
    np.testing.assert_allclose(point, state, atol=1e-10)
    np.testing.assert_allclose(command, gain @ state + 1, atol=1e-9)


@given(st.integers(0, 10**6))
def test_a_state_outside_gets_a_point_and_an_input_of_the_tube(seed):
    rng = np.random.default_rng(seed)
    inputs = rng.uniform(-1, 1, 16)
    point, command = VertexLaw(TEMPLATES[0]).interpolate(
        np.ones(8), inputs, 50 * rng.normal(size=2)
    )
    assert (OCTAGON @ point <= 1 + 1e-12).all()
    assert (np.abs(command) <= np.abs(inputs).max()).all()
