import numpy as np
import pytest
from examples import BALL_PLATE_FACETS, OCTAGON
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog
from scipy.spatial import HalfspaceIntersection

from cctmpc_ros.errors import InputError, TemplateError
from cctmpc_ros.geometry.shapes import Shape, base_triple
from cctmpc_ros.geometry.template import Template
from cctmpc_ros.geometry.triple import Triple


@pytest.mark.parametrize(
    ("facets", "size"), [(OCTAGON, (8, 8, 8)), (BALL_PLATE_FACETS, (13, 42, 7))]
)
def test_the_papers_templates_have_its_sizes(facets, size):
    assert Template.from_facets(facets, 1).size == size


@given(st.integers(0, 10**6), st.integers(2, 4), st.integers(0, 24))
def test_vertices_and_supports_match_qhull_and_a_linear_program(seed, dimension, extra):
    rng = np.random.default_rng(seed)
    facets = np.vstack([np.eye(dimension), -np.eye(dimension), rng.normal(size=(extra, dimension))])
    facets += 0.05 * rng.normal(size=facets.shape)
    facets /= np.linalg.norm(facets, axis=1)[:, None]  # every facet touches the unit ball
    triple = Triple.from_facets(facets)
    change = rng.normal(size=len(facets))
    offsets = 1 + change * np.min(-0.9 * triple.cone.sum(axis=1) / np.abs(triple.cone @ change))
    center = (triple.vertex_maps @ offsets).mean(axis=0)
    expected = HalfspaceIntersection(np.column_stack([facets, -offsets]), center).intersections
    distances = np.linalg.norm(expected[:, None] - triple.vertex_maps @ offsets, axis=2)
    assert max(distances.min(axis=0).max(), distances.min(axis=1).max()) < 1e-7
    direction = rng.normal(size=(1, dimension))
    best = -linprog(-direction, facets, offsets, bounds=(None, None)).fun
    assert triple.support_rows(direction)[0] @ offsets == pytest.approx(best, abs=1e-7)


@pytest.mark.parametrize(
    ("facets", "message"),
    [
        ([[1, 0], [0, 1], [-1, 0]], "bounded"),
        ([[1, 0], [-1, 0]], "bounded"),
        ([[1, 0], [0, 1], [-1, 0], [0, -1], [0.1, 0.1]], r"facets\[4\] does not touch"),
        ([[1, 0, 1], [-1, 0, 1], [0, 1, 1], [0, -1, 1], [0, 0, -1]], "not simple"),
    ],
)
def test_bad_facets_are_refused(facets, message):
    with pytest.raises(TemplateError, match=message):
        Triple.from_facets(facets)


def test_a_dropped_vertex_is_noticed():
    triple = Triple.from_facets(OCTAGON)
    with pytest.raises(TemplateError, match="two ends"):
        Triple.from_active(OCTAGON, triple.offsets, triple.active[1:])


@pytest.mark.parametrize(
    ("name", "size"), [("interval", (2, 2)), ("box4", (8, 16)), ("polygon6*simplex6", (13, 42))]
)
def test_named_shapes(name, size):
    triple = base_triple(Shape.parse(name))
    assert (triple.facet_count, triple.vertex_count, str(Shape.parse(name))) == (*size, name)


def test_a_huge_shape_is_refused():
    with pytest.raises(InputError, match="too many template vertices"):
        Shape.parse("box20")
