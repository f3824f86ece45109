"""What changes at run time passes a scenario's checks, and what has been sent stays a fact."""

import numpy as np
import pytest
from examples import scenario_of

from cctmpc_ros.errors import CctmpcError, InputError
from cctmpc_ros.geometry import _linear_program
from cctmpc_ros.scenario import load_scenario

BATTERY = {
    "sample_time": 900,
    "model": {
        "inputs": ["battery", "grid"],
        "vertices": [{"A": [[1]], "B": [[0.25, 0]]}],
        "known_inputs": {"names": ["load"], "forecast": [2], "error": 0},
    },
    "constraints": {
        "state": {"lower": 0, "upper": 20},
        "input": {"lower": [-5, -10], "upper": [5, 10]},
        "equal": {"input": [-1, 1], "known": [-1], "h": 0},
        "input_rate": {"lower": [-10, -0.5], "upper": [10, 0.5]},
    },
    "controller": {"horizon": 12, "period": 24},
    "reference": {"samples": [10]},
    "cost": {"output_tracking": 1, "input_quadratic": 0.01},
}
LIFT = {
    "sample_time": 1,
    "model": {
        "inputs": ["u", "lift"],
        "vertices": [{"A": [[0.85]], "B": [[1, 0]]}, {"A": [[0.95]], "B": [[1, 0]]}],
        "known_inputs": {"names": ["outdoor"], "forecast": [2], "error": 0, "largest": 20},
    },
    "constraints": {
        "state": {"lower": 0, "upper": 30},
        "input": {"lower": [-5, -50], "upper": [5, 3]},
        "equal": {"state": [-1], "input": [0, 1], "known": [1], "h": 0},
    },
    "controller": {"horizon": 6, "feedback": "linear"},
    "reference": {"samples": [30]},
}
FLOOR = {
    "sample_time": 600,
    "model": {
        "states": ["water", "floor"],
        "vertices": [{"A": [[0.8, 0], [0.02, 0.98]], "B": [[0.2], [0]]}],
        "output": [[1, 0]],
        "disturbance": {"lower": -0.01, "upper": 0.01},
    },
    "constraints": {
        "state": {"lower": [15, None], "upper": [45, None]},
        "input": {"lower": 10, "upper": 50},
    },
    "sensors": {"measured": ["water"], "noise": 0.05},
    "controller": {"horizon": 10},
    "reference": {"samples": [40]},
}


@pytest.mark.parametrize("feedback", ["vertex", "linear"])
@pytest.mark.parametrize("jump", [3, -3])
def test_a_battery_bridges_a_new_load_that_the_grid_must_ramp_to(feedback, jump):
    controller = scenario_of(BATTERY, controller__feedback=feedback).build_controller()
    charge, grid = np.array([10.0]), []
    for tick in range(25):
        if tick == 10:
            controller.set_forecast([2 + jump])
        step = controller.step(charge)
        assert step.guaranteed
        assert step.command @ [-1, 1] == pytest.approx(2 + jump * (tick >= 10))
        charge = charge + 0.25 * step.command[0]
        grid.append(step.command[1])
    assert 0.4 < np.abs(np.diff(grid)).max() <= 0.5 + 1e-9


def test_a_forecast_that_moves_a_bound_past_its_margin_ends_the_guarantee_until_it_is_gone():
    controller, room, steps = scenario_of(LIFT).build_controller(), np.array([3.0]), []
    for tick in range(60):
        if tick in (10, 30):
            controller.set_forecast([8 if tick == 10 else 2])
        steps.append(controller.step(room))
        room = 0.9 * room + steps[-1].command[0]
    assert [step.guaranteed for step in steps[5:30]] == [True] * 5 + [False] * 20
    assert steps[20].doubt.startswith("the forecast lets")
    assert steps[-1].guaranteed


def test_a_bound_on_an_unseen_state_gets_a_scenarios_refusal():
    with pytest.raises(CctmpcError, match="cannot see floor") as in_a_file:
        scenario_of(FLOOR, constraints__state__upper=[45, 35]).build_controller()
    controller = scenario_of(FLOOR).build_controller()
    with pytest.raises(CctmpcError) as at_run_time:
        controller.set_bounds(state={"upper": [None, 35]})
    assert str(in_a_file.value) in str(at_run_time.value)
    assert not controller.step([30]).pending_bounds


def test_bounds_for_each_tick_of_a_rigs_lap_are_checked_with_at_most_one_linear_program(
    monkeypatch,
):
    """The node checks them between two commands."""
    rig, solve, calls = (
        load_scenario("ball_plate_servo").build_controller(),
        _linear_program.linprog,
        [],
    )
    monkeypatch.setattr(
        _linear_program, "linprog", lambda *a, **k: calls.append(a) or solve(*a, **k)
    )
    rows = np.full((rig.schedule.period, 6), np.inf)
    rows[:, 0] = np.linspace(-0.2, 0.1, len(rows))
    rig.set_bounds(state={"upper": rows})
    assert not calls
    rows[7, 3] = -0.2  # so |x| + |y| is over its bound of 0.3
    with pytest.raises(InputError, match=r"state: .* the set is empty at tick 7"):
        rig.set_bounds(state={"upper": rows})
    assert len(calls) == 1
