from dataclasses import replace

import numpy as np
import pytest
from examples import cart, paper_example

from cctmpc_ros.problem.certificate import Certifier


@pytest.fixture(scope="module")
def solved():
    scenario = cart(reference={"samples": [5]})
    step = scenario.build_controller().step([0.9, 0])
    return Certifier(scenario.system, scenario.template), step


def test_a_plan_holds_at_every_later_tick(solved):
    certifier, step = solved
    assert all(certifier.check_plan(step.plan.shifted(tick)).holds for tick in (0, 1, 4, 23, 10**6))


@pytest.mark.parametrize(
    ("field", "row", "change", "broken"),
    [
        ("tube_inputs", 1, 10, "U"),
        ("orbit_inputs", 19, 1e-3, "invariance"),
        ("tube_offsets", 0, -5, "the configuration cone"),
        ("tube_offsets", 2, np.nan, "finiteness"),
    ],
)
def test_a_damaged_plan_is_refused(solved, field, row, change, broken):
    certifier, step = solved
    values = getattr(step.plan, field).copy()
    values[row] += change
    verdict = certifier.check_plan(replace(step.plan, **{field: values}))
    assert (verdict.holds, verdict.inequality) == (False, broken)


def test_a_plan_that_leaves_x_by_a_micrometre_is_refused(solved):
    tighter = cart(constraints__state__upper=[1 - 1e-6, 1.5])
    verdict = Certifier(tighter.system, tighter.template).check_plan(solved[1].plan)
    assert (verdict.holds, verdict.inequality) == (False, "X")


def test_a_wrong_command_is_refused(solved):
    certifier, step = solved
    assert certifier.check_command(step.plan, 0, step.state, step.command)
    assert not certifier.check_command(step.plan, 0, step.state, np.array([3.0]))


def test_the_papers_terminal_condition_fails_on_the_whole_tail():
    scenario = paper_example("double_integrator", terminal="paper")
    with pytest.warns(UserWarning, match="terminal: paper"):
        plan = scenario.build_controller().step([-4, 3.5]).plan
    certifier = Certifier(scenario.system, scenario.template)
    assert certifier.check_plan(plan, whole_tail=False).holds
    assert not certifier.check_plan(plan).holds
