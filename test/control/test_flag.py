"""An unexplained step ends the guarantee, and a plant within its model has none."""

import numpy as np
import pytest
from examples import cart, scenario_of
from scipy.integrate import solve_ivp

ROLLING = {
    "sample_time": 0.1,
    "model": {
        "continuous": True,
        "vertices": [{"A": [[0, 1], [0, 0]], "B": [[0], [1]]}],
        "disturbance": {"matrix": [[0], [1]], "lower": -0.15, "upper": 0.15},
        "output": [[1, 0]],
    },
    "constraints": {
        "state": {"lower": [-1, -1.5], "upper": [1, 1.5]},
        "input": {"lower": -3, "upper": 3},
    },
    "template": {"facets": [[4, 1], [-4, -1], [2, 1], [-2, -1]]},
    "controller": {"horizon": 6, "period": 30},
    "cost": {"output_tracking": 10, "input_quadratic": 0.001},
    "reference": {"samples": [0, 2, 0, -2]},
}


def roll(force, count=90, **changes):
    """Return the steps of a cart on which ``force(time, speed)`` acts at every moment."""
    controller, state, steps = scenario_of(ROLLING, **changes).build_controller(), [0, 0], []
    for tick in range(count):
        steps.append(step := controller.step(state))
        state = solve_ivp(
            lambda time, x, u=step.command[0]: [x[1], u + force(time, x[1])],
            (0.1 * tick, 0.1 * tick + 0.1),
            state,
            rtol=1e-9,
            atol=1e-11,
        ).y[:, -1]
    return steps


@pytest.mark.parametrize("feedback", ["vertex", "linear"])
@pytest.mark.parametrize(
    "force",
    [
        lambda _, speed: -0.1 * speed,
        lambda _, speed: -0.149 * np.tanh(200 * speed),
        lambda time, _: 0.149 * np.tanh(50 * np.sin(20 * np.pi * time)),
    ],
    ids=["viscous", "dry", "turning in each tick"],
)
def test_a_force_that_varies_within_a_tick_raises_no_alarm(force, feedback):
    changes = {"controller__feedback": "linear", "template": None} if feedback == "linear" else {}
    steps = roll(force, 60, **changes)
    assert not any(step.unexplained for step in steps)
    assert all(step.guaranteed for step in steps[3:])
    assert np.ptp([step.state[0] for step in steps]) > 0.5


def test_a_model_that_is_wrong_half_of_the_time_has_no_guarantee_in_between():
    steps = roll(lambda _, speed: -0.4 * speed)
    flagged = [step.tick for step in steps if step.unexplained]
    assert 10 < len(flagged) < 80
    assert not any(step.guaranteed for step in steps[flagged[1] :])


def test_one_bump_costs_one_tick_and_a_second_costs_more():
    scenario = cart(reference={"samples": [0]})
    controller, state, lost = scenario.build_controller(), np.zeros(2), []
    for tick in range(130):
        step = controller.step(state := state + np.array([0, 0.02]) * (tick in (10, 100, 110)))
        lost += [tick] * (not step.guaranteed)
        state = scenario.system.predict(state, step.command, tick)
    assert lost == [10, 100, *range(110, 118)]
