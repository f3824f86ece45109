"""A driver whose commands are cut finds its way back to its plan."""

import cvxpy as cp
import numpy as np
import pytest
from examples import ROOT

from cctmpc_ros._referee import judge
from cctmpc_ros.control.planner import Planner
from cctmpc_ros.design.gains.regulators import Regulators
from cctmpc_ros.scenario import load_scenario
from cctmpc_ros.simulation import simulate

SHARED_BOUND = ROOT / "test/simulation/found/inputs_that_share_a_bound.yaml"
LATE_COMMANDS = ROOT / "test/simulation/found/late_commands_that_ring.yaml"


@pytest.mark.parametrize("lookahead", [0, 3])
def test_a_driver_that_runs_into_a_rate_limit_does_not_swing_for_ever(lookahead):
    scenario = load_scenario(ROOT / "test/simulation/found/swings_on_its_rate.yaml")
    controller, (a, b) = scenario.build_controller(), scenario.system.nominal
    controller.lookahead, rng = lookahead, np.random.default_rng(2)
    state, on_their_way, paid = np.zeros(2), [rng.uniform(-0.125, 0.125, 2)] * 3, []
    for tick in range(160):
        on_their_way.append((step := controller.step(state[:1])).command)
        assert step.guaranteed or tick < 4
        acting = on_their_way.pop(0)
        paid.append(scenario.schedule.prices[tick % 8] @ acting)
        state = a @ state + b @ acting + rng.uniform(0, 0.005, 2)
    # At best each input runs 0, 0.5, 1, 0.5 and the same below 0, for which a lap pays -4.
    assert sum(paid[64:]) / 12 < 0.85 * -4


def test_inputs_that_share_a_bound_cover_all_of_the_way(monkeypatch):
    monkeypatch.setattr(judge, "_LEAST_WAY", 0.95)
    assert judge.judge(load_scenario(SHARED_BOUND).document).check == ""


def test_a_driver_that_cannot_reach_its_plan_still_takes_a_new_reference(monkeypatch):
    monkeypatch.setattr(Regulators, "coupling", lambda *_: None)  # so its cuts keep it behind
    assert judge.judge(load_scenario(SHARED_BOUND).document).check == ""


@pytest.mark.slow
def test_commands_that_may_be_late_hold_still_against_a_bound():
    """With no price on its changes, the plan swings an input by 5 a tick, and gets to 0.2."""
    changes = {"reference.samples": [[5]], "simulation.steps": 80}
    trace = simulate(load_scenario(LATE_COMMANDS, changes))
    assert 0.8 < trace["state"][-20:, 0].min() <= trace["state"][:, 0].max() <= 1
    assert np.abs(np.diff(trace["input"][-20:], axis=0)).max() < 0.5


def plain_orbit(specification, reference, change_weights):
    """Return the commands of the cheapest orbit, with its cost written out in CVXPY."""
    system, cost, ticks = specification.system, specification.cost, np.arange(len(reference))
    (a, b), bounds = system.nominal, system.constraints
    x, u = (cp.Variable((len(ticks), count)) for count in b.shape)
    rows = [x[np.roll(ticks, -1)] == x @ a.T + u @ b.T + system.offset(ticks)]
    rows += [bounds.normals @ cp.hstack([x[k], u[k]]) <= bounds.bounds for k in ticks]
    total = cost.output_tracking[0] * cp.sum_squares(x @ system.output_matrix.T - reference)
    total += (cost.input_quadratic[0] + cost.regularization) * cp.sum_squares(u)
    total += cost.regularization * cp.sum_squares(x @ specification.template.facets.T)
    total += cp.sum(cp.square(u - u[np.roll(ticks, 1)]) @ change_weights)
    cp.Problem(cp.Minimize(total), rows).solve(cp.CLARABEL)
    return u.value


@pytest.mark.slow
def test_the_price_on_changes_agrees_with_a_transcription():
    reference = np.repeat([[0.5], [-0.5]], 4, axis=0)
    changes = {"reference.samples": reference.tolist(), "controller.period": 8}
    scenario = load_scenario(LATE_COMMANDS, changes | {"controller.margins": "planned"})
    specification, weights = scenario.specification, scenario.specification._change_weights
    found = Planner(specification).optimal_orbit(scenario.schedule).plan.orbit_inputs[:8]
    np.testing.assert_allclose(found, plain_orbit(specification, reference, weights), atol=1e-3)
    assert np.abs(found - plain_orbit(specification, reference, 0 * weights)).max() > 1
