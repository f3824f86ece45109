"""A steady push is estimated, taken out, and watched."""

import numpy as np
import pytest
from examples import SLIDE, scenario_of

from cctmpc_ros.errors import InputError
from cctmpc_ros.scenario import parse_scenario
from cctmpc_ros.scenario.gains_file import save_gains
from cctmpc_ros.simulation.loop import simulate
from cctmpc_ros.simulation.plants import make_plant

LOAD = {"matrix": [[0], [1]], "lower": -0.2, "upper": 0.5}
# A slow lag whose sensor is far noisier than its pushes.
TANK = {
    "sample_time": 1,
    "model": {
        "vertices": [{"A": [[0.95]], "B": [[0.05]]}],
        "disturbance": {"lower": -0.05, "upper": 0.05},
    },
    "sensors": {"matrix": [[1]], "noise": 2},
    "constraints": {"state": {"lower": 0, "upper": 20}, "input": {"lower": 0, "upper": 20}},
    "controller": {"horizon": 10},
    "reference": {"samples": [10]},
}


def loaded(load):
    """Run the cart under a true load, which the scenario may not allow."""
    actual = {"model": {"steady_disturbance": LOAD | {"lower": load, "upper": load}}}
    run = {"steps": 120, "uncertainty": "none", "actual": actual}
    return scenario_of(
        SLIDE, model__steady_disturbance=LOAD, reference={"samples": [0.5]}, simulation=run
    )


@pytest.mark.parametrize("load", [-0.2, 0.5])
def test_a_load_within_its_bounds_is_guaranteed_and_leaves_no_offset(load):
    trace = simulate(loaded(load))
    assert trace["guaranteed"][10:].all()
    assert trace["state"][-1, 0] == pytest.approx(0.5, abs=1e-3)


@pytest.mark.parametrize(("load", "key"), [(-0.6, "lower"), (0.9, "upper")])
def test_one_past_them_names_the_key_and_a_value_and_is_still_taken_out(load, key):
    scenario = loaded(load)
    controller, system, state = scenario.build_controller(), scenario.system, np.zeros(2)
    plant = make_plant(scenario)
    for tick in range(120):
        step = controller.step(plant.measure(state))
        state = plant.advance(state, step.command, tick)
    named, value = step.doubt.rpartition(" set ")[2].split(" to ")
    assert (step.guaranteed, named) == (False, f"model.steady_disturbance.{key}")
    assert 1 < float(value) / load < 1.4
    assert system.outputs(state, step.command) == pytest.approx(0.5, abs=1e-3)


def test_a_noisy_sensor_is_still_looked_at():
    controller, rng = scenario_of(TANK).build_controller(), np.random.default_rng(0)
    levels = [10.0]
    for _ in range(4000):
        step = controller.step([levels[-1] + rng.uniform(-2, 2)])
        levels.append(0.95 * levels[-1] + 0.05 * step.command[0] + 0.04)
    assert step.guaranteed
    assert np.mean(levels[2000:]) == pytest.approx(10, abs=0.1)


def test_stored_gains_keep_the_kind_of_margins_that_they_were_tuned_for(tmp_path):
    for margins in ("fixed", "planned"):
        scenario = scenario_of(SLIDE, controller__margins=margins)
        save_gains(tmp_path / "gains.yaml", scenario.feedback.gains)
        stored = scenario_of(SLIDE, controller__gains={"file": str(tmp_path / "gains.yaml")})
        for again in (stored, parse_scenario(stored.text(), "again")):
            assert again.feedback.has_planned_margins == (margins == "planned")


@pytest.mark.parametrize(
    ("change", "text"),
    [
        ({"lower": 1}, r"steady_disturbance\.lower\[0\]: expected at most upper"),
        ({"drift": -1}, r"steady_disturbance\.drift"),
        ({"matrix": [[1]]}, r"steady_disturbance\.matrix"),
    ],
)
def test_a_bad_steady_disturbance_is_named(change, text):
    with pytest.raises(InputError, match=text):
        scenario_of(SLIDE, model__steady_disturbance=LOAD | change)
