"""A plant that is safe must also follow: its gains, its way off a bound, and its solvers."""

import numpy as np
import pytest
from examples import cart, drive, scenario_of

from cctmpc_ros.cli.main import main
from cctmpc_ros.control import _setting, planner
from cctmpc_ros.scenario import load_scenario
from cctmpc_ros.scenario.gains_file import cached_gains, gains_data
from cctmpc_ros.simulation._parking import follows_after_parking
from cctmpc_ros.simulation.loop import simulate
from cctmpc_ros.solvers.base import Outcome, Solution

# A 5 kg stage with a fine encoder. The sine needs 24 of its 40 N.
STAGE = {
    "sample_time": 0.002,
    "model": {
        "continuous": True,
        "vertices": [{"A": [[0, 1], [0, -0.5]], "B": [[0], [0.2]]}],
        "disturbance": {"matrix": [[0], [0.2]], "lower": -0.5, "upper": 0.5},
        "output": [[1, 0]],
    },
    "constraints": {
        "state": {"lower": [-0.1, -1], "upper": [0.1, 1]},
        "input": {"lower": -40, "upper": 40},
    },
    "sensors": {"matrix": [[1, 0]], "noise": 1e-6, "delay": 0.002},
    "controller": {"horizon": 60},
    "cost": {"output_tracking": 1e6},
    "reference": {"samples": (0.0049 * np.sin(np.arange(100) * np.pi / 50)).tolist()},
    "simulation": {"steps": 400},
}


def miss(scenario):
    trace = simulate(scenario)
    assert trace["guaranteed"][20:].all()
    return np.sqrt(np.mean((trace["state"][-100:, 0] - trace["reference"][-100:, 0]) ** 2))


def test_gains_leave_the_reference_the_force_that_it_needs_and_stored_ones_stay():
    scenario = scenario_of(STAGE)
    assert miss(scenario) <= 20e-6
    stiffest = gains_data(cached_gains(scenario.system, scenario.sensors))
    assert miss(scenario_of(STAGE, controller__gains=stiffest)) > 1e-3
    small = {"samples": [0, 1e-6], "period": 0.2}
    gentle = scenario_of(STAGE, reference=small, controller__margins="fixed")
    assert gains_data(gentle.feedback.gains) == stiffest


@pytest.mark.slow
def test_gains_leave_a_price_the_input_that_it_wants():
    store = {
        "sample_time": 1,
        "model": {"vertices": [{"A": 1, "B": 1}], "disturbance": {"lower": -0.1, "upper": 0.1}},
        "constraints": {"state": {"lower": -50, "upper": 50}, "input": {"lower": -1, "upper": 1}},
        "sensors": {"noise": 0.3},
        "controller": {"feedback": "linear"},
        "cost": {"input_price": [1] * 5 + [3] * 5},
    }
    scenario = scenario_of(store)
    stiffest = gains_data(cached_gains(scenario.system, scenario.sensors))
    margins = [
        s.feedback.margins[2] for s in (scenario, scenario_of(store, controller__gains=stiffest))
    ]
    assert margins[0] < min(0.26, margins[1] / 2)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ball_plate_servo", "ball_plate_camera"])
@pytest.mark.parametrize("margins", ["fixed", "planned"])
def test_a_ball_that_was_parked_at_the_edge_comes_back(name, margins):
    changes = {"controller.margins": margins, "reference": {"samples": [[0, 0]], "period": 1}}
    assert follows_after_parking(load_scenario(name, changes), 0, 1) is None


class Failing:
    """A back end that runs out of iterations after its first few solves."""

    def __init__(self, solver, good):
        self.solver, self.good = solver, good

    def solve(self, instance):
        self.good -= 1
        if self.good < 0:
            return Solution(Outcome.ITERATION_LIMIT, None, 1)
        return self.solver.solve(instance)


def break_solvers(monkeypatch, **good):
    make = _setting.make_solver
    monkeypatch.setattr(
        _setting, "make_solver", lambda name, *rest: Failing(make(name, *rest), good.get(name, 1e9))
    )


def test_a_solve_that_keeps_failing_goes_to_a_second_solver(monkeypatch):
    break_solvers(monkeypatch, structured=1)
    controller = cart().build_controller()
    controller.step([0, 0])
    controller.set_reference([0.5])
    steps = drive(controller, [0, 0], 40)
    assert sum(step.solve_failed for step in steps) < 8
    assert steps[-1].state[0] == pytest.approx(0.5, abs=0.1)


def test_a_long_run_of_failed_solves_fails_simulate_and_verify(monkeypatch, tmp_path, capsys):
    break_solvers(monkeypatch, structured=1, piqp=0)
    (tmp_path / "cart.yaml").write_text(cart().text())
    assert main(["simulate", str(tmp_path / "cart.yaml"), "--out", str(tmp_path)]) == 1
    assert "FAILED: 39 failed solves in a row" in capsys.readouterr().out
    assert "solves in a row failed" in follows_after_parking(cart(), 0, 1)[1]


def test_a_plant_that_stays_parked_is_noticed(monkeypatch):
    assert follows_after_parking(cart(), 0, -1) is None
    plan = planner.Planner.plan

    def stubborn(self, request):
        if request.revision < 3:
            return plan(self, request)
        return planner.Answer("solved", request.current.shifted(request.tick), 0.0)

    monkeypatch.setattr(planner.Planner, "plan", stubborn)
    assert "came only 0 % of the way back" in follows_after_parking(cart(), 0, -1)[1].replace(
        "-0", "0"
    )


def two_lags(reference, feedthrough=0.0, bound=1.0):
    """Its mean model rests at x1 = 0.1 u, and |u| <= 1."""
    models = [{"A": [[-10, 4], [0, -8]], "B": [[0], [gain]]} for gain in (1.9, 2.1)]
    return scenario_of(
        {
            "sample_time": 0.1,
            "model": {"continuous": True, "vertices": models, "output": [[1, 0]]}
            | ({"feedthrough": [[feedthrough]]} if feedthrough else {}),
            "constraints": {
                "state": {"lower": [-bound, -1], "upper": [bound, 1]},
                "input": {"lower": -1, "upper": 1},
            },
            "controller": {"horizon": 4, "period": 4, "feedback": "vertex"},
            "template": {"tries": 1},
            "cost": {"output_tracking": 10, "input_quadratic": 1e-4},
            "reference": {"samples": [[reference]] * 4},
        }
    )


@pytest.mark.parametrize(("reference", "feedthrough"), [(0.3, 0), (5, 0), (-1e3, 0), (5, 0.01)])
def test_a_reference_past_the_inputs_reach_gets_the_whole_input(reference, feedthrough):
    scenario, state = two_lags(reference, feedthrough), np.zeros(2)
    controller = scenario.build_controller()
    for tick in range(40):
        step = controller.step(state)
        assert step.guaranteed
        state = scenario.system.predict(state, step.command, tick)
    assert state[0] == pytest.approx(0.1 * np.sign(reference), rel=0.01)


@pytest.mark.parametrize(("reference", "bound"), [(0.09, 1), (5, 0.05)])
def test_a_reference_in_reach_or_behind_a_bound_keeps_the_structured_solver(reference, bound):
    scenario = two_lags(reference, bound=bound)
    assert not scenario.specification.objective.is_coupled(scenario.schedule)


def test_a_tube_that_rests_on_a_bound_leaves_it_when_a_price_calls_for_another_solver():
    model = {"vertices": [{"A": 0.9, "B": 0.5}], "disturbance": {"lower": 0, "upper": 0.02}}
    scenario = scenario_of(
        {
            "sample_time": 1,
            "model": model,
            "constraints": {
                "state": {"lower": -1, "upper": 1},
                "input": {"lower": -5, "upper": 5},
                "mixed": {"state": [[1]], "input": [[1]], "h": [3]},
            },
            "sensors": {"noise": 1e-4, "delay": 1},
            "controller": {"horizon": 4, "period": 4, "feedback": "vertex"},
            "template": {"tries": 1},
            "cost": {"output_tracking": 10, "input_quadratic": 1e-4},
            "reference": {"samples": [-5] * 4},
        }
    )
    controller, state, acting = scenario.build_controller(lookahead=3), np.zeros(1), 0
    for tick in range(80):
        if tick == 40:
            assert state[0] < -0.99
            controller.set_reference([[0.5]] * 4)
            controller.set_prices([[0.01]] * 4)
        state, acting = 0.9 * state + 0.5 * acting, controller.step(state).command
    assert state[0] == pytest.approx(0.5, abs=0.03)
