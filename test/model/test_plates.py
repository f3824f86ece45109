"""Plates of any shape, and round sets."""

import numpy as np
import pytest
from examples import cart
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial import HalfspaceIntersection

from cctmpc_ros.errors import InputError
from cctmpc_ros.geometry._round import ellipsoid
from cctmpc_ros.scenario import load_scenario
from cctmpc_ros.simulation import advice

WAYS = np.column_stack([np.cos(np.arange(0, 6.3, 0.1)), np.sin(np.arange(0, 6.3, 0.1))])


def plate(constraints=None, **parameters):
    changes = {"model.ball_plate": {"servo_lag": 0.05} | parameters, "constraints": constraints}
    return load_scenario("ball_plate_servo", changes)


def reach(scenario, ways=WAYS):
    return scenario.system.state_set.support(np.array(ways) @ scenario.system.output_matrix)


def test_a_round_plate_is_filled_to_one_percent():
    shape = {"shape": "circle", "radius": 0.4, "center": [0.1, 0]}
    radii = reach(plate(plate=shape)) - WAYS @ [0.1, 0]
    assert 0.99 * 0.4 <= radii.min() <= radii.max() <= 0.4 + 1e-9


@pytest.mark.parametrize("order", [1, -1])
def test_a_polygon_is_the_hull_of_its_corners_either_way_round(order):
    corners = np.array([[0.3, 0], [0.1, 0.2], [-0.2, 0.2], [-0.2, -0.1]])
    scenario = plate(plate={"shape": "polygon", "corners": corners[::order].tolist()})
    np.testing.assert_allclose(reach(scenario), (WAYS @ corners.T).max(axis=1), atol=1e-9)
    assert scenario.rig._reach == pytest.approx(0.4)


def test_a_rectangle_has_none_of_the_default_cuts_but_keeps_those_that_are_written():
    shape = {"shape": "rectangle", "half_widths": [0.3, 0.2]}
    ways = [[1, 0], [-1, 0], [0, 1], [-1, 1]]
    assert reach(plate(plate=shape), ways) == pytest.approx([0.3, 0.3, 0.2, 0.5])
    cut = plate(plate=shape, max_x=0.15, diagonal=0.4)
    assert reach(cut, ways) == pytest.approx([0.15, 0.3, 0.2, 0.4])


@pytest.mark.parametrize(
    ("shape", "text"),
    [
        ({"shape": "oval"}, r"plate\.shape: expected one of circle"),
        ({"shape": "circle"}, "plate: a circle needs its radius"),
        ({"shape": "circle", "radius": -1}, r"plate\.radius: expected a number above 0"),
        ({"shape": "circle", "half_widths": 1}, r"plate\.half_widths: a circle takes radius"),
        ({"shape": "polygon", "corners": [[0, 0], [1, 1], [2, 2]]}, "not on one line"),
        (
            {"shape": "polygon", "corners": [[0, 0], [2, 0], [1, 0.5], [1, 2]]},
            r"plate\.corners\[2\]: expected a convex polygon",
        ),
        (0.1, "plate: expected a mapping"),
    ],
)
def test_a_bad_plate_is_named(shape, text):
    with pytest.raises(InputError, match=text):
        plate(plate=shape)


def test_constraints_beside_a_rig_add_to_its_own():
    added = {
        "state": {"radius": 0.1, "of": ["x", "y"]},
        "input": {"upper": [0.05, None]},
        "mixed": {"state": [[1, 0, 0, 0, 0, 0]], "input": [[1, 0]], "h": 0.1},
        "input_rate": {"lower": -0.02, "upper": 0.02},
    }
    scenario, own = plate(added), plate().system
    assert reach(scenario).max() == pytest.approx(0.1, rel=0.01)
    assert scenario.system.state_set.extent[1][1] == pytest.approx(0.6)
    assert scenario.system.input_set.extent[1].tolist() == [0.05, 0.2]
    assert len(scenario.system.mixed_set.bounds) == len(own.mixed_set.bounds) + 1
    assert scenario.system.input_rate.extent[1].tolist() == [0.02, 0.02]


def test_check_tells_of_defaults_that_cut_into_a_plate():
    notes = advice._default_cuts(plate(half_width=0.2))
    assert [note.split()[0] for note in notes] == ["diagonal", "max_x"]
    assert "set max_x: 0.2" in notes[1]
    for whole in ({"half_width": 0.1}, {"half_width": 0.2, "diagonal": 0.25, "max_x": 0.1}):
        assert advice._default_cuts(plate(**whole)) == []


@settings(max_examples=20)
@given(st.integers(2, 6), st.integers(0, 10**6))
def test_a_constraint_lies_inside_its_ellipsoid_and_a_disturbance_around_it(size, seed):
    rng = np.random.default_rng(seed)
    center, radii = rng.normal(size=size), rng.uniform(0.1, 10, size)
    inner, outer = ellipsoid(center, radii), ellipsoid(center, radii, around=True)
    sides = np.column_stack([inner.normals, -inner.bounds])
    corners = HalfspaceIntersection(sides, center, qhull_options="QJ").intersections
    assert np.linalg.norm((corners - center) / radii, axis=1).max() == pytest.approx(1, abs=1e-5)
    touching = outer.normals @ center + np.linalg.norm(outer.normals * radii, axis=1)
    np.testing.assert_allclose(outer.bounds, touching)


def test_a_round_disturbance_pushes_only_what_it_names():
    disc = cart(model__disturbance={"radius": [0.001, 0.008]}).system.disturbance
    wanted = np.linalg.norm(WAYS * [0.001, 0.008], axis=1)
    assert (wanted <= disc.support(WAYS) + 1e-12).all()
    assert (disc.support(WAYS) <= 1.01 * wanted).all()
    line = cart(model__disturbance={"radius": 0.008, "of": "velocity"}).system.disturbance
    assert line.support(np.eye(2)) == pytest.approx([0, 0.008])


@pytest.mark.parametrize(
    ("ball", "text"),
    [
        ({"radius": 1, "of": ["speed"]}, r"state\.of: expected some of position, velocity"),
        ({"radius": [1, 2, 3]}, r"state\.radius: expected one number, or one for each"),
        ({"radius": 0}, r"state\.radius: expected a number above 0"),
        ({"center": [0, 0]}, r"state\.radius: this key is required"),
    ],
)
def test_a_bad_ball_is_named(ball, text):
    with pytest.raises(InputError, match=text):
        cart(constraints__state=ball)
