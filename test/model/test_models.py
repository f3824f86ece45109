import numpy as np
import pytest
from scipy.integrate import solve_ivp

from cctmpc_ros.errors import InputError
from cctmpc_ros.model.ball_plate import BallPlate
from cctmpc_ros.model.discretize import hold_offset, zero_order_hold
from cctmpc_ros.model.disturbance import Disturbance
from cctmpc_ros.model.reference import resample, shape_samples
from cctmpc_ros.model.schedule import Schedule
from cctmpc_ros.simulation.model_check import check_model


def test_zero_order_hold_matches_the_closed_form():
    [(a, b)], w = zero_order_hold([([[-2]], [[3]])], 0.5, Disturbance.box([-1], [2]))
    gain = (1 - np.exp(-1)) / 2
    np.testing.assert_allclose([a[0, 0], b[0, 0]], [np.exp(-1), 3 * gain])
    np.testing.assert_allclose(w.support(np.array([[1.0], [-1.0]])), [2 * gain, gain])


def test_a_known_term_under_two_models_reports_their_difference():
    offset, error = hold_offset([([[0]], [[1]]), ([[-1]], [[1]])], 1, [[2], [0]])
    ends = np.array([2, 2 * (1 - np.exp(-1))])
    np.testing.assert_allclose(offset[:, 0], [ends.mean(), 0])
    # It also covers the plants between the two, whose holds bend by at most a twelfth.
    assert np.ptp(ends) / 2 <= error[0] <= np.ptp(ends) / 2 + 1.0001 / 12


def test_the_rigs_linear_model_covers_its_non_linear_motion():
    rig, rng, transitions = BallPlate(), np.random.default_rng(0), []
    system = rig.system(0.1)
    while len(transitions) < 150:
        state = np.tile([0.15, 0.5, 0.2, 0.3], 2) * rng.choice([-1, -0.8, 0.8, 1], 8)
        command, gains, pushes = (
            rng.uniform(-2, 2, 2),
            rng.choice([-0.05, 0.05], 2),
            rng.choice([-0.02, 0.02], 4),
        )
        path = solve_ivp(
            lambda _, x, *rest: rig.derivative(x, *rest),
            (0, 0.1),
            state,
            args=(command, gains, pushes),
            rtol=1e-10,
            atol=1e-12,
        ).y.T
        if system.state_set.contains(path[-1]):
            transitions.append((0, state, command, path[-1]))
    assert check_model(system, transitions)["model_violations"] == 0
    assert (
        check_model(BallPlate(ball_push=0, plate_push=0).system(0.1), transitions)[
            "model_violations"
        ]
        > 100
    )


def test_resampling_wraps_around():
    np.testing.assert_allclose(resample(np.array([0.0, 2]), 4), [0, 1, 2, 1])
    np.testing.assert_allclose(resample(np.array([0.0, 1, 2]), 3, start=1), [2, 0, 1])


@pytest.mark.parametrize(
    ("shape", "options", "expected"),
    [
        ("point", {"center": [1, 2]}, [[1, 2]] * 4),
        ("circle", {"radius": 2, "center": [1, 0]}, [[3, 0], [1, 2], [-1, 0], [1, -2]]),
        ("ellipse", {"radii": [2, 1], "clockwise": True}, [[2, 0], [0, -1], [-2, 0], [0, 1]]),
        ("figure_eight", {"radius": 1}, [[0, 0], [1, 0], [0, 0], [-1, 0]]),
        (
            "polygon",
            {"corners": [[0, 0], [3, 0], [3, 1], [0, 1]]},
            [[0, 0], [2, 0], [3, 1], [1, 1]],
        ),
    ],
)
def test_named_shapes(shape, options, expected):
    np.testing.assert_allclose(shape_samples(shape, 4, **options), expected, atol=1e-12)


def test_an_option_of_another_shape_is_refused():
    with pytest.raises(InputError, match="sides: a circle takes only"):
        shape_samples("circle", 4, radius=1, sides=3)


def test_a_kept_signal_keeps_its_phase_when_the_period_changes():
    old = Schedule.blank(1, 1).updated(prices=[0, 1, 2, 3], period=4)
    new = old.updated(reference=[5], period=8, now=6)
    np.testing.assert_allclose(new.prices[[6, 7, 0], 0], [2, 2, 3])
