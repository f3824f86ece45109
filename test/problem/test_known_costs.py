"""Optimal values of the paper's two examples, from an implementation that shares no code."""

import numpy as np
import pytest
from examples import paper_example

from cctmpc_ros.control.planner import Planner

pytestmark = pytest.mark.filterwarnings("ignore:terminal")
VARIANTS = [{"gamma": 0}, {"gamma": 0.95}, {"gamma": 0.95, "terminal": "paper"}]


def test_the_optimal_rci_set():
    offsets = paper_example("double_integrator").specification.rci.offsets
    np.testing.assert_allclose(offsets, [0.1232, 0.070711, 0.205, 0.219203] * 2, rtol=1e-4)


@pytest.mark.parametrize(
    ("name", "cost"), [("double_integrator", 5434.1059), ("ball_plate", 17.412696)]
)
def test_the_optimal_orbit(name, cost):
    scenario = paper_example(name)
    assert Planner(scenario.specification).optimal_orbit(scenario.schedule).cost == pytest.approx(
        cost, rel=1e-4
    )


@pytest.mark.parametrize(
    ("state", "costs"),
    [
        ([0, 0], [5434.1717, 5434.1717, 5434.1715]),
        ([-6, 2], [5941.4015, 5485.346, 5439.2697]),
        ([-4, 3.5], [np.inf, np.inf, 6147.9248]),
    ],
)
def test_the_double_integrators_first_tick(state, costs):
    found = [
        paper_example("double_integrator", **v).build_controller().step(state).cost
        for v in VARIANTS
    ]
    assert found == pytest.approx(costs, rel=1e-4)


@pytest.mark.parametrize(("variant", "cost"), [(VARIANTS[0], 42.22078), (VARIANTS[2], 18.886572)])
def test_the_ball_plates_first_tick(variant, cost):
    controller = paper_example("ball_plate", scheme="exact", **variant).build_controller()
    assert controller.step(np.zeros(8)).cost == pytest.approx(cost, rel=1e-4)


def test_the_papers_terminal_condition_loses_feasibility():
    with pytest.warns(UserWarning, match="not recursively feasible"):
        controller = paper_example("double_integrator", terminal="paper").build_controller()
    first = controller.step([-4, 3.5])
    second = controller.step(controller.system.predict(first.state, first.command, 0))
    assert (first.outcome, second.outcome) == ("solved", "infeasible")
    assert not first.guaranteed
    assert not second.guaranteed


@pytest.mark.parametrize("gamma", [0, 0.5, 0.95])
def test_the_default_never_guarantees_that_state(gamma):
    step = paper_example("double_integrator", gamma=gamma).build_controller().step([-4, 3.5])
    assert (step.guaranteed, step.status, step.command[0]) == (
        False,
        "recovery",
        pytest.approx(-1, abs=1e-5),
    )
