import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from cctmpc_ros.errors import InputError
from cctmpc_ros.geometry._room import Room, room_in
from cctmpc_ros.geometry.polytope import Polytope

TRIANGLE = Polytope([[-1, 0], [0, -1], [1, 2]], [-1, -1, 6])


@given(st.lists(st.floats(), min_size=2, max_size=2))
def test_clip_lands_inside_whatever_it_is_given(point):
    assert (TRIANGLE.normals @ TRIANGLE.clip(np.array(point)) <= TRIANGLE.bounds).all()


def test_extent_and_support_of_a_tiny_set():
    tiny = Polytope(TRIANGLE.normals, 1e-9 * TRIANGLE.bounds)
    np.testing.assert_allclose(tiny.extent, 1e-9 * np.array([[1, 1], [4, 2.5]]))


@given(st.integers(0, 10**6), st.sampled_from([1e-9, 1, 1e4]))
def test_the_room_of_many_sets_is_the_sign_of_each_ones_depth(seed, size):
    rng = np.random.default_rng(seed)
    normals = rng.integers(-2, 3, (rng.integers(1, 8), rng.integers(1, 4)))
    normals = normals[normals.any(axis=1)]
    bounds = rng.integers(-2, 4, (6, len(normals)))
    rows, ends = np.pad(normals, ((0, 0), (0, 1)), constant_values=1), [(None, None)]
    ends = ends * normals.shape[1] + [(None, 1)]
    depths = [-linprog(-np.eye(len(ends))[-1], rows, row, bounds=ends).fun for row in bounds]
    found = room_in(normals.astype(float), size * bounds)
    assert list(map(Room, found)) == list(map(Room, np.sign(np.round(depths, 8))))


def test_an_infinite_bound_is_no_bound():
    box = Polytope.box([-np.inf, 0], [1, np.inf])
    assert [box.describe(row, ("a", "b")) for row in range(len(box.bounds))] == ["a <= 1", "b >= 0"]
    assert not box.is_bounded


def test_crossed_bounds_are_refused():
    with pytest.raises(InputError, match=r"lower\[1\].*got 3"):
        Polytope.box([0, 3], [1, 2])
