"""The set around the estimate holds the true state, and a zonotope that is reduced only grows."""

import numpy as np
import pytest
from examples import SLIDE, scenario_of
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from cctmpc_ros.estimation.zonotope import reduced
from cctmpc_ros.simulation.plants import make_plant


@given(st.integers(0, 10**6), st.integers(1, 6))
def test_a_reduced_zonotope_reaches_at_least_as_far_in_every_direction(seed, size):
    rng = np.random.default_rng(seed)
    generators = rng.normal(size=(8 * size, size)) * rng.lognormal(0, 2, (8 * size, 1))
    metric, ways = (
        np.eye(size) + np.triu(rng.normal(size=(size, size)), 1),
        rng.normal(size=(size, 200)),
    )
    fewer = reduced(generators, 3 * size, metric, np.linalg.inv(metric))
    assert len(fewer) <= 3 * size
    assert (np.abs(fewer @ ways).sum(0) >= (1 - 1e-9) * np.abs(generators @ ways).sum(0)).all()


@pytest.mark.parametrize("drift", [0, 0.05])
def test_the_true_state_and_push_are_always_in_the_set(drift):
    steady = {"matrix": [[0], [1]], "lower": -0.3, "upper": 0.3, "drift": drift}
    changes = {"model__steady_disturbance": steady, "sensors__one_lost_in": 7}
    scenario = scenario_of(SLIDE, **changes, controller__margins="planned")
    controller, plant, state = scenario.build_controller(), make_plant(scenario), np.zeros(2)
    push, observer, widths = scenario.system._steady, controller._estimator, []

    def check(_):
        center, generators = observer._errors.narrowed()
        true = np.linalg.lstsq(push.matrix * push.radius, plant._plant._steady(tick), rcond=None)[0]
        error = np.append(state / scenario.system.state_scale, true) - center
        found = linprog(np.zeros(len(generators)), A_eq=generators.T, b_eq=error, bounds=(-1, 1))
        assert found.status == 0, tick
        widths.append(np.abs(generators[:, -1]).sum())

    for tick in range(80):
        step = controller.step(plant.measure(state), on_command=check)
        state = plant.advance(state, step.command, tick)
    assert widths[-1] < 0.5 * widths[0]
