"""What the plant pays, beside the optimum of a linear program."""

import cvxpy as cp
import numpy as np
import pytest
from examples import scenario_of

from cctmpc_ros.control.planner import Planner
from cctmpc_ros.model.costs import ConvexCost, Cost, SmoothCost
from cctmpc_ros.scenario import load_scenario
from cctmpc_ros.simulation.campaign import _play_nominal
from cctmpc_ros.simulation.loop import closed_loop, simulate
from cctmpc_ros.simulation.plants import make_plant
from cctmpc_ros.simulation.settling import settle

CERTAIN = {"model.disturbance": None}


def optimum(scenario):
    system, prices = scenario.system, scenario.schedule.prices
    (a, b), ticks = system.nominal, np.arange(len(prices))
    x, u = cp.Variable((len(prices), len(a))), cp.Variable(prices.shape)
    rows = [cp.vstack([x[1:], x[:1]]) == x @ a.T + u @ b.T + system.offset(ticks)]
    bounds = np.broadcast_to(
        system.constraints.bounds_at(ticks), (len(ticks), len(system.constraints.bounds))
    )
    rows.append(cp.hstack([x, u]) @ system.constraints.normals.T <= bounds)
    return cp.Problem(cp.Minimize(cp.sum(cp.multiply(prices, u))), rows).solve(cp.CLARABEL)


@pytest.mark.parametrize("feedback", ["vertex", "linear"])
def test_the_battery_earns_what_it_claims_and_that_is_the_optimum(feedback):
    scenario = load_scenario("battery", CERTAIN | {"controller.feedback": feedback})
    assert optimum(scenario) == pytest.approx(-360.26, abs=0.01)
    assert settle(scenario).paid == pytest.approx(-360.26, rel=0.002)
    claimed = Planner(scenario.specification).optimal_orbit(scenario.schedule).cost
    assert claimed == pytest.approx(-360.26, rel=0.002)


def test_the_battery_earns_97_percent_when_it_is_pushed():
    scenario = load_scenario("battery", {"simulation.steps": 24 * 11})
    trace, prices = simulate(scenario), np.tile(scenario.schedule.prices, (10, 1))
    # Energy that the pushes gave or took is no merit of the controller's.
    (a, b), states, inputs = scenario.system.nominal, trace["state"][23:], trace["input"][23:]
    pushes = states[1:] - states[:-1] @ a.T - inputs[:-1] @ b.T
    earned = -np.vdot(prices, inputs[1:]) - np.vdot(prices[:, 0], pushes)
    assert trace["guaranteed"].all()
    assert earned / 10 >= 0.97 * 360.26


@pytest.mark.parametrize("seed", range(6))
def test_a_random_store_pays_the_optimum(seed):
    rng, states = np.random.default_rng(seed), 1 + seed % 3
    flows = rng.uniform(0.05, 0.2, states - 1)
    a = np.diag(rng.uniform(0.95, 1, states) - np.append(flows, 0)) + np.diag(flows, k=-1)
    b = np.zeros((states, 2))
    b[0, 0], b[-1, 1] = rng.uniform(0.8, 1), -1 / rng.uniform(0.8, 1)
    prices = rng.uniform(0.2, 2, (12, 1)) * [1, -1]
    scenario = scenario_of(
        {
            "sample_time": 1,
            "model": {"vertices": [{"A": a.tolist(), "B": b.tolist()}]},
            "constraints": {"state": {"lower": 0, "upper": 10}, "input": {"lower": 0, "upper": 2}},
            "template": {"tries": 1},
            "cost": {"input_price": prices.tolist()},
        }
    )
    assert settle(scenario).paid == pytest.approx(optimum(scenario), rel=0.01)


@pytest.mark.parametrize("kind", ["smooth", "convex", "transient"])
def test_a_users_own_cost_and_the_transient_cost_have_no_such_gap(kind):
    priced = load_scenario("battery", CERTAIN)
    prices = priced.schedule.prices
    smooth = SmoothCost(lambda x, u, k: prices[k] @ u, lambda x, u, k: ([0], prices[k]), 0)
    options = {
        "smooth": {"cost": Cost(custom=smooth)},
        "convex": {
            "cost": Cost(custom=ConvexCost(lambda x, u, k: prices[k] @ u)),
            "scheme": "exact",
        },
        "transient": {"transient_cost": True},
    }
    controller = priced.build_controller(**options[kind])
    if kind != "transient":
        controller.set_prices(0 * prices)
    loop = closed_loop(controller, make_plant(priced), priced.simulation.initial_state, 48, {})
    commands = [step.command for step, _ in loop][24:]
    assert np.vdot(prices, commands) == pytest.approx(-360.26, rel=0.01)


def test_the_baseline_earns_the_optimum_too():
    scenario = load_scenario("battery", CERTAIN)
    rows = _play_nominal(scenario, make_plant(scenario), np.array([1950.0]), 48, {}).rows
    paid = np.vdot(scenario.schedule.prices, [row.input for row in rows[24:]])
    assert paid == pytest.approx(-360.26, rel=0.002)


@pytest.mark.slow
def test_a_transient_cost_keeps_a_slow_mode_from_spoiling_the_tracking():
    """The aircraft is that of mpc_examples in github.com/darnstrom/LinearMPC.jl."""
    a = [[-0.0151, -60.5651, 0, -32.174], [-0.0001, -1.3411, 0.9929, 0]]
    a += [[0.00018, 43.2541, -0.86939, 0], [0, 0, 1, 0]]
    b = [[-2.516, -13.136], [-0.1689, -0.2514], [-17.251, -1.5766], [0, 0]]
    model = {"continuous": True, "vertices": [{"A": a, "B": b}], "output": np.eye(4)[1::2].tolist()}
    states = {"lower": [None, -0.5, None, -100], "upper": [None, 0.5, None, 100]}
    plant = {"sample_time": 0.05, "model": model, "reference": [[0, 10]]}
    plant["constraints"] = {"state": states, "input": {"lower": -25, "upper": 25}}
    plant["cost"] = {"output_tracking": 100, "input_quadratic": 0.01}
    slow, quick = (
        simulate(scenario_of(plant, controller={"horizon": 10, "transient_cost": on}))
        for on in (False, True)
    )
    assert quick["guaranteed"].all()
    assert (
        np.abs(quick["state"][60:, 3] - 10).max() < 0.2 < np.abs(slow["state"][60:, 3] - 10).min()
    )
