import numpy as np
import pytest
from examples import cart, chain, scenario_of

from cctmpc_ros.errors import InputError
from cctmpc_ros.scenario import load_scenario, parse_scenario
from cctmpc_ros.simulation.loop import simulate


def assert_kept(scenario, startup=0):
    trace = simulate(scenario)
    assert not trace.violations().any()
    assert trace["guaranteed"][startup:].all()
    assert not trace["unexplained"].any()
    return trace


@pytest.mark.parametrize("uncertainty", ["corners", "adversarial"])
def test_a_noisy_double_integrator_keeps_vertex_feedback(uncertainty):
    changes = {"sensors.noise": 0.03, "simulation.uncertainty": uncertainty}
    scenario = load_scenario("double_integrator", changes)
    assert scenario.feedback.kind == "vertex"
    trace = assert_kept(scenario)
    assert np.abs(trace["state"] - trace["estimate"]).max() == pytest.approx(0.03)


@pytest.mark.slow
@pytest.mark.parametrize("masses", [6, 15])
def test_a_chain_too_long_for_a_template_gets_linear_feedback(masses):
    scenario = scenario_of(chain(masses), template={"time_budget": 2}, simulation__steps=40)
    assert scenario.feedback.kind == "linear"
    assert np.ptp(assert_kept(scenario)["state"][:, 0]) > 1


@pytest.mark.parametrize("feedback", ["vertex", "linear"])
@pytest.mark.parametrize("delay", [0, 0.1, 0.2])
def test_each_feedback_keeps_the_true_state_inside_with_noise_and_delay(feedback, delay):
    scenario = cart(
        sensors={"noise": 0.002, "delay": delay},
        template={"tries": 1},
        controller__feedback=feedback,
        reference={"samples": [3]},
        simulation={"uncertainty": "adversarial", "steps": 120},
    )
    assert assert_kept(scenario, startup=20)["state"][-1, 0] > 0.75


@pytest.mark.slow
def test_a_scenarios_text_pins_its_feedback():
    scenario = cart(sensors={"measured": ["position"], "noise": 0.001})
    again = parse_scenario(scenario.text(), "again.yaml")
    assert np.array_equal(again.gains.feedback, scenario.feedback.gains.feedback)
    assert np.array_equal(simulate(again)["input"], simulate(scenario)["input"])


@pytest.mark.parametrize(
    ("sensors", "words"),
    [
        ({"measured": ["speed"]}, "sensors.measured: expected some of position, velocity"),
        ({"noise": [1, 2, 3]}, "sensors.noise: expected one number, or one for each"),
        ({"delay": 0.05}, "sensors.delay: a discrete-time model takes a delay of whole ticks"),
        ({"delay": 25}, "it is in seconds"),
        ({"delay": 0.1, "drive_delay": 0.2}, "sensors.drive_delay: expected at most the delay"),
        ({"one_lost_in": 1}, "sensors.one_lost_in"),
    ],
)
def test_bad_sensors_are_refused_at_their_key(sensors, words):
    with pytest.raises(InputError, match=words):
        cart(sensors=sensors)


def test_vertex_feedback_says_what_it_cannot_serve():
    with pytest.raises(InputError, match="needs every state to be measured"):
        cart(sensors={"measured": ["position"]}, controller__feedback="vertex").build_controller()
