from dataclasses import fields, replace

import numpy as np
import pytest
from examples import cart, drive

from cctmpc_ros.errors import InputError
from cctmpc_ros.scenario import load_scenario
from cctmpc_ros.simulation.audit import Auditor, plan_cost
from cctmpc_ros.simulation.campaign import Campaign, run_one
from cctmpc_ros.simulation.loop import simulate
from cctmpc_ros.simulation.model_check import check_model
from cctmpc_ros.simulation.plants import LinearPlant
from cctmpc_ros.simulation.trace import Row, Trace

CART = cart()


def test_a_run_depends_on_its_seed_alone():
    first, again, other = (simulate(cart(simulation__seed=seed))["state"] for seed in (1, 1, 2))
    assert (first == again).all()
    assert (first != other).any()


@pytest.mark.parametrize("uncertainty", ["corners", "random", "adversarial", "none"])
def test_a_plant_stays_within_its_model(uncertainty):
    plant, state, command = (
        LinearPlant(CART.system, uncertainty, 0),
        np.array([0.9, 0.1]),
        np.array([1.0]),
    )
    draws = np.array([plant.advance(state, command, 0) for _ in range(40)])
    assert (
        check_model(CART.system, [(0, state, command, draw) for draw in draws])["model_violations"]
        == 0
    )
    speeds = set(np.round(draws[:, 1], 9))
    expected = {"corners": {0.187, 0.197, 0.203, 0.213}, "adversarial": {0.213}, "none": {0.2}}
    assert speeds == expected[uncertainty] if uncertainty in expected else len(speeds) == 40


def test_a_step_outside_the_model_is_reported_with_the_w_that_covers_it():
    rest, still = np.zeros(2), np.zeros(1)
    report = check_model(
        CART.system,
        [(3, rest, still, np.array([0, 0.008])), (4, rest, still, np.array([0, -0.05]))],
    )
    (step,) = report["model_violation_steps"]
    assert (step["tick"], step["outside_w_by"]) == (4, pytest.approx([0, -0.042]))
    assert report["covering_disturbance"] == {
        "lower": pytest.approx([0, -0.05]),
        "upper": pytest.approx([0, 0.008]),
    }


def test_a_trace_reads_back_whole(tmp_path):
    trace, path = simulate(cart(simulation__initial_state=[1.2, 0])), tmp_path / "trace.csv"
    trace.save(path)
    text = path.read_text()
    for variant in (text, text.replace(",", ";").replace("\n", "\r\n")):
        path.write_text(variant)
        loaded = Trace.load(path, CART)
        for field in fields(Row):
            np.testing.assert_array_equal(loaded[field.name], trace[field.name])
    assert (
        trace.summary()["constraint_violations"]
        == (np.abs(trace["state"]) > [1, 1.5]).any(axis=1).sum()
        > 0
    )
    last_row, last_cell = text.rindex("\n", 0, -1) + 1, text.rindex(",") + 1
    for end in range(last_row + 1, last_cell + 1):
        path.write_text(text[:end])
        with pytest.raises(InputError, match="line 41: the row is cut short"):
            Trace.load(path, CART)


@pytest.mark.parametrize("name", ["ball_plate", "double_integrator", "heat_pump", "ball_plate_rig"])
def test_the_audits_cost_is_the_controllers(name):
    scenario = load_scenario(name, {"controller.scheme": "exact"})
    step = drive(scenario.build_controller(), scenario.simulation.initial_state, 2)[-1]
    assert plan_cost(scenario.specification, scenario.schedule, step.plan) == pytest.approx(
        step.cost, rel=1e-9
    )


def test_each_check_of_the_audit_can_fail():
    first, second = drive(CART.build_controller(), [0.5, 0], 2)
    worse = replace(second.plan, tube_inputs=second.plan.tube_inputs + 30)
    for change, failed in (
        ({}, set()),
        ({"command": np.array([3.001])}, {"constraint"}),
        ({"state": np.array([0.9, 1])}, {"containment"}),
        ({"plan": None, "guaranteed": False}, {"feasibility", "guarantee"}),
        ({"plan": worse}, {"descent"}),
    ):
        auditor = Auditor(CART.specification)
        auditor.check(first, CART.schedule)
        auditor.check(replace(second, **change), CART.schedule)
        assert set(auditor.failures) == failed


@pytest.mark.parametrize(("name", "index"), [("ball_plate_rig", 5), ("ball_plate_rig_50hz", 8)])
def test_a_start_at_the_edge_of_the_region_gets_a_plan(name, index):
    assert run_one(load_scenario(name), Campaign(steps=1), index).robust.failures == {}


def test_the_nominal_mpc_breaks_constraints_where_the_tube_does_not():
    runs = [run_one(CART, Campaign(steps=100, compared=4), index) for index in range(4)]
    assert [run.robust.failures for run in runs] == [{}] * 4
    assert sum(run.nominal.violations for run in runs) > 0
