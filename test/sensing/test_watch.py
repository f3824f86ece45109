"""A breach ends the guarantee, and it comes back by itself."""

import numpy as np
import pytest
from examples import FIXED, cart, drive

from cctmpc_ros.estimation import estimator
from cctmpc_ros.scenario import load_scenario
from cctmpc_ros.simulation.loop import simulate
from cctmpc_ros.simulation.plants import LinearPlant, make_plant

AT = 60


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ball_plate_servo", "ball_plate_camera"])
@pytest.mark.parametrize(("changes", "start"), [(FIXED, 20), ({}, 40)], ids=["fixed", "planned"])
def test_a_rig_in_mujoco_is_guaranteed_from_start_up_on(name, changes, start):
    pytest.importorskip("mujoco")
    trace = simulate(load_scenario(name, changes | {"simulation.steps": 300}))
    assert not trace.violations().any()
    assert trace["guaranteed"][start:].all()
    assert np.isnan(trace["measurement"]).any()
    assert trace["state"][:, 0].max() > 0.09


@pytest.mark.parametrize(
    ("name", "changes", "start"),
    [
        ("ball_plate_servo", FIXED, 20),
        ("ball_plate_camera", FIXED, 20),
        ("ball_plate_servo", {}, 40),
    ],
)
@pytest.mark.parametrize(
    ("fault", "doubt"),
    [
        ("bump", estimator.UNEXPLAINED),
        ("lost", estimator.LOST),
        ("frozen", estimator.FROZEN),
        ("late", estimator.LATE),
    ],
)
def test_the_guarantee_goes_and_returns(name, changes, start, fault, doubt):
    scenario = load_scenario(name, changes | {"simulation.plant": "nonlinear"})
    controller, plant = scenario.build_controller(lookahead=1), make_plant(scenario)
    state, seen, steps = scenario.simulation.initial_state, None, []
    for tick in range(AT + 50 + start):
        state = state + 0.12 * np.eye(len(state))[1] * (fault == "bump" and tick == AT)
        measurement = plant.measure(state)
        if AT <= tick < AT + 0.5 / scenario.system.sample_time:
            measurement = {"lost": None, "frozen": seen}.get(fault, measurement)
        seen = seen if measurement is None else measurement
        steps.append(controller.step(measurement))
        if fault == "late" and tick == AT:
            assert not controller.note_timing(tick, 0.03)
            plant.send(steps[-1].command, scenario.sensors.delay + 0.03)
            state = plant.run(state, tick)
        else:
            state = plant.advance(state, steps[-1].command, tick)
        assert scenario.system.state_set.contains(state)
    assert all(step.guaranteed for step in steps[start:AT] + steps[-15:])
    assert doubt in [step.doubt for step in steps[AT : AT + 13] if not step.guaranteed]


def test_a_plant_at_rest_is_not_taken_for_a_frozen_sensor():
    scenario = cart(
        sensors={"measured": ["position"], "noise": 0.002},
        reference={"samples": [0]},
        simulation={"uncertainty": "none", "steps": 80},
    )
    assert simulate(scenario)["guaranteed"][30:].all()


@pytest.mark.parametrize(("scale", "noticed"), [(1, False), (3, True)])
def test_with_no_sensors_a_step_outside_the_model_shows(scale, noticed):
    scenario = cart()
    plant = LinearPlant(scenario.system, "corners", 0, scale)
    steps = drive(scenario.build_controller(), [0, 0], 30, plant=plant)
    assert (sum(step.unexplained for step in steps) > 20) == noticed
    assert any(step.unexplained for step in steps) == noticed
