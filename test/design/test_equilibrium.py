import numpy as np
import pytest
from examples import ROOT, scenario_of

from cctmpc_ros.design.equilibrium import _central_orbit, mean_drift, one_sided_reach
from cctmpc_ros.design.invariant import held_equilibrium
from cctmpc_ros.scenario import load_scenario
from cctmpc_ros.simulation import simulate


@pytest.mark.parametrize("offset", [[0], [0.3, -0.3]], ids=["steady", "periodic"])
@pytest.mark.parametrize("upper", [1, [[1], [0.5]]], ids=["constant", "by tick"])
def test_the_central_orbit_obeys_the_model_well_inside_each_ticks_bounds(offset, upper):
    model = {"vertices": [{"A": 0.8, "B": 0.5}], "periodic_offset": offset}
    sets = {"state": {"lower": 0, "upper": upper}, "input": {"lower": -2, "upper": 2}}
    document = {"sample_time": 1, "model": model, "constraints": sets}
    system = scenario_of(document | {"reference": {"samples": [0, 0]}}).system
    states, inputs = (part.ravel() for part in _central_orbit(system))
    np.testing.assert_allclose(np.roll(states, -1), 0.8 * states + 0.5 * inputs + offset, atol=1e-9)
    assert min(*states, *(np.ravel(upper) - states)) >= 0.25 - 1e-9


def lags(*poles):
    """Return lags in a row, of which the input drives the last. The first is the output."""
    gains = 1 - np.array(poles)
    a, b = np.diag(poles) + np.diag(gains[:-1], 1), np.eye(len(poles))[:, -1:] * gains[-1]
    model = {
        "vertices": [{"A": a.tolist(), "B": b.tolist()}],
        "output": np.eye(len(a))[:1].tolist(),
    }
    sets = {"state": {"lower": -2, "upper": 2}, "input": {"lower": -1, "upper": 1}}
    document = {"sample_time": 1, "model": model, "constraints": sets}
    document["controller"] = {"feedback": "linear", "horizon": 4}
    document["cost"] = {"output_tracking": 10}
    document["simulation"] = {"initial_state": [0.999] * len(a), "steps": 60}
    return scenario_of(document | {"reference": {"samples": [-5]}})


@pytest.mark.parametrize(
    ("poles", "ticks", "share"),
    [((0.8,), 3, 1 - 0.8**3), ((0.3, 0.6), 2, 0.7 * 0.4), ((0.5, 0.6), 2, 0)],
)
def test_one_sided_reach_is_that_of_the_deadbeat_inputs(poles, ticks, share):
    """For two poles, those are ``s (1, 1 - p - q) / ((1 - p) (1 - q))``, and both must be >= 0."""
    assert one_sided_reach(lags(*poles).system, ticks) == pytest.approx(share, abs=1e-9)


def test_lags_leave_a_rest_at_full_input_about_as_fast_as_by_the_opposite_input():
    scenario = lags(0.77, 0.82, 0.82)
    (a, b), state = scenario.system.nominal, np.ones(3)
    for _ in range(25):
        state = a @ state - b[:, 0]
    assert state[0] < -0.7
    assert simulate(scenario)["state"][40, 0] < state[0]


def test_a_held_rest_point_is_at_rest_and_a_plan_exists_from_there():
    scenario = load_scenario(ROOT / "test/simulation/found/tube_with_no_rest_in_its_middle.yaml")
    stage, controller = scenario.specification.stage, scenario.build_controller()
    (a, b), (state, command) = stage.system.nominal, held_equilibrium(stage)
    np.testing.assert_allclose(a @ state + b @ command + mean_drift(stage.system), state, atol=1e-7)
    assert controller._plan_now(state).plan
