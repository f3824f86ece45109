import cvxpy as cp
import numpy as np
import pytest

from cctmpc_ros.geometry.least_step import least_step


@pytest.mark.parametrize("seed", range(30))
def test_the_step_is_that_of_a_quadratic_program(seed):
    rng = np.random.default_rng(seed)
    size = rng.integers(2, 5)
    root, normals = rng.normal(size=(size, size)), rng.normal(size=(3 * size, size))
    metric, bounds = root @ root.T + 0.01 * np.eye(size), rng.normal(0.7, 1, len(normals))
    step = cp.Variable(size)
    cp.Problem(cp.Minimize(cp.quad_form(step, metric)), [normals @ step <= bounds]).solve(
        cp.CLARABEL
    )
    found = least_step(metric, np.tile(normals, (2, 1)), np.tile(bounds, 2))
    assert found is None if step.value is None else found == pytest.approx(step.value, abs=1e-4)


def test_a_strong_input_makes_up_for_a_weak_one():
    effect = np.array([2.0, 1.0])
    step = least_step(
        np.outer(effect, effect) + 1e-6 * np.eye(2), np.ones((1, 2)), np.array([-1.0])
    )
    assert step == pytest.approx([1, -2], abs=1e-4)


def test_rows_with_no_bound_are_left_out():
    step = least_step(
        np.eye(2), np.array([[1.0, 0], [0, 1], [1, 1]]), np.array([np.inf, -1, np.nan])
    )
    assert step == pytest.approx([0, -1])
