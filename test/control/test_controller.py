from dataclasses import replace
from functools import partialmethod

import cvxpy as cp
import numpy as np
import pytest
from examples import assert_safe, cart, drive
from hypothesis import given
from hypothesis import strategies as st

from cctmpc_ros.control.controller import Controller
from cctmpc_ros.control.planner import Answer
from cctmpc_ros.control.worker import InlineWorker
from cctmpc_ros.errors import InputError
from cctmpc_ros.model.costs import ConvexCost, Cost, SmoothCost
from cctmpc_ros.model.schedule import Signals
from cctmpc_ros.scenario import load_scenario
from cctmpc_ros.simulation.plants import make_plant
from cctmpc_ros.solvers.piqp_solver import PiqpSolver
from cctmpc_ros.solvers.structured.solver import StructuredSolver

CART, EDGE = cart(), cart(reference={"samples": [2, 0]})


class UnreliableWorker(InlineWorker):
    """Answers after ``polls`` polls in vain, or with a failure."""

    polls, failing, _waited = 0, False, 0

    def collect(self, *, wait):
        self._waited += 1
        if not wait and self._waited <= self.polls:
            return None
        self._waited = 0
        return Answer("failed") if self.failing else super().collect(wait=wait)


def unreliable(lookahead):
    worker = UnreliableWorker(EDGE.specification, 20)
    controller = Controller(EDGE.specification, EDGE.schedule, worker)
    controller.lookahead = lookahead
    return controller, worker


def after(controller, step):
    return controller.system.predict(step.state, step.command, step.tick)


@pytest.mark.slow
@given(
    st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=2, max_size=2),
    st.sampled_from([0, 1, 3]),
)
def test_any_finite_state_gets_a_command_inside_u(state, lookahead):
    controller = CART.build_controller(lookahead=lookahead)
    controller.step([0, 0])
    for step in (
        controller.step(state),
        controller.step(state),
        controller.step(None, stop=True),
        controller.step(None, stop=True),
    ):
        assert -3 <= step.command[0] <= 3
        assert not step.guaranteed or (np.abs(state) <= [1, 1.5]).all()


@pytest.mark.parametrize(
    "state", [[0], [0, 0, 0], [[0, 0]], [np.nan, 0], [0, np.inf], "ab", [1j, 0], None]
)
def test_a_bad_state_raises_and_changes_nothing(state):
    controller = CART.build_controller()
    with pytest.raises(ValueError, match="state"):
        controller.step(state)
    step, clean = controller.step([0.1, 0]), CART.build_controller().step([0.1, 0])
    assert (step.tick, step.command.tolist()) == (0, clean.command.tolist())


@pytest.mark.parametrize("samples", [[[1, 2]], [], [np.nan, 1], np.zeros(6000)])
def test_a_bad_reference_leaves_the_old_one(samples):
    controller = CART.build_controller()
    with pytest.raises(InputError):
        controller.set_reference(samples)
    assert controller.schedule is CART.schedule


def test_row_0_of_a_new_reference_applies_at_the_next_step():
    controller = CART.build_controller()
    state = after(controller, drive(controller, [0, 0], 7)[-1])
    controller.set_reference(np.arange(20) / 100)
    assert [step.reference[0] for step in drive(controller, state, 3)] == [0, 0.01, 0.02]


@pytest.mark.parametrize("solver", ["structured", "piqp"])
@pytest.mark.parametrize("state", [[1, -0.5], [-1, 0.5], [-0.5, 1.5]])
def test_a_state_exactly_on_a_bound_is_guaranteed(state, solver):
    assert_safe(
        CART.system, drive(cart(controller__horizon=15).build_controller(solver=solver), state, 5)
    )


def test_an_inaccurate_answer_never_reaches_the_plant(monkeypatch):
    controller = EDGE.build_controller()
    state = after(controller, controller.step([0, 0]))
    controller.set_reference([-2])

    def sloppy(self, instance, solve):
        solution = solve(self, instance)
        return replace(
            solution, plan=replace(solution.plan, tube_inputs=solution.plan.tube_inputs + 1e-3)
        )

    for solver in (StructuredSolver, PiqpSolver):  # the first, and the second
        monkeypatch.setattr(solver, "solve", partialmethod(sloppy, solve=solver.solve))
    steps = drive(controller, state, 30)
    assert {(str(step.status), step.outcome) for step in steps} == {("fallback", "uncertified")}
    assert_safe(EDGE.system, steps)


@pytest.mark.parametrize("lookahead", [0, 1, 3])
def test_100_failed_solves_keep_the_guarantee(lookahead):
    controller, worker = unreliable(lookahead)
    state = after(controller, controller.step([0, 0]))
    worker.failing = True
    steps = drive(controller, state, 100)
    worker.failing = False
    steps += drive(controller, after(controller, steps[-1]), 4)
    assert_safe(EDGE.system, steps)
    assert {str(step.status) for step in steps[2:100]} == {"fallback"}
    assert "optimal" in [step.status for step in steps[100:]]


def test_a_late_plan_is_dropped():
    controller, worker = unreliable(1)
    first, worker.polls = controller.step([0, 0]), 2
    steps = drive(controller, after(controller, first), 30)
    assert_safe(EDGE.system, steps)
    assert all(step.plan is first.plan for step in steps)
    assert sum(step.late for step in steps) == 10


@pytest.mark.parametrize("lookahead", [0, 1, 4])
@pytest.mark.parametrize("start", [[0.9, 1.4], [1.3, 0], [-4, -3]])
def test_recovery_ends_with_the_guarantee_back(start, lookahead):
    controller = EDGE.build_controller(lookahead=lookahead)
    steps = drive(controller, start, 150)
    first = [step.guaranteed for step in steps].index(True)
    assert (steps[0].status, steps[0].command[0]) == (
        "recovery",
        pytest.approx(-3 * np.sign(start[0]), abs=1e-3),
    )
    assert_safe(EDGE.system, steps[first:])


@pytest.mark.parametrize("lookahead", [0, 1, 3])
@pytest.mark.parametrize(
    ("name", "start"),
    [("heat_pump", [16.5]), ("heat_pump", [25]), ("double_integrator", [3.3, 0])],
)
def test_a_steady_push_cannot_hold_the_plant_in_recovery(name, start, lookahead):
    scenario = load_scenario(name, {"simulation.uncertainty": "adversarial"})
    controller = scenario.build_controller(lookahead=lookahead)
    steps = drive(controller, start, 40, plant=make_plant(scenario))
    assert steps[0].status == "recovery"
    assert_safe(scenario.system, steps[20:])


@pytest.mark.parametrize("lookahead", [1, 4])
def test_a_bump_costs_the_guarantee_only_until_the_next_plan(lookahead):
    controller = CART.build_controller(lookahead=lookahead)
    state = after(controller, drive(controller, [0, 0], 20)[-1])
    steps = drive(controller, state + np.array([0, 0.3]), 40)
    assert (steps[0].status, steps[0].guaranteed) == ("outside_tube", False)
    assert_safe(CART.system, steps[2 * lookahead - 1 :])


def noisy_rig(scenario, lookahead, ticks, *, bump_at=None):
    """Return the true states and the steps of a run with a noisy sensor."""
    controller, plant = scenario.build_controller(lookahead=lookahead), make_plant(scenario)
    noise = np.random.default_rng(5).normal(size=(ticks, 8)) * ([5e-4, 5e-3, 1e-3, 5e-3] * 2)
    states, steps = [np.zeros(8)], []
    for tick in range(ticks):
        steps.append(controller.step(states[-1] + noise[tick]))
        states.append(plant.advance(states[-1], steps[-1].command, tick))
        states[-1][1] += 0.12 * (tick == bump_at)
    return np.array(states), steps


@pytest.mark.slow
@pytest.mark.parametrize("lookahead", [1, 2, 4])
def test_a_bump_toward_the_edge_is_braked_before_the_next_plan(lookahead):
    scenario = load_scenario("ball_plate_rig")
    for bump_at in range(50, 56):  # the ball is already rolling toward its nearest bound
        states, _ = noisy_rig(scenario, lookahead, 70, bump_at=bump_at)
        assert 0.13 < states[:, 0].max() <= scenario.rig.max_x


@pytest.mark.parametrize("lookahead", [1, 2, 4])
def test_noise_at_a_bound_does_not_send_the_ball_home(lookahead):
    reference = {"shape": "circle", "radius": 0.3, "period": 6}
    scenario = load_scenario("ball_plate_rig", {"reference": reference})
    states, steps = noisy_rig(scenario, lookahead, 120)
    assert "outside_tube" in [step.status for step in steps]
    assert "recovery" not in [step.status for step in steps]
    assert scenario.system.state_set.contains(states).all()


@pytest.mark.parametrize("lookahead", [0, 1, 3])
@pytest.mark.parametrize("period", [1, 3, 55])
def test_a_new_period_takes_over_without_losing_the_guarantee(period, lookahead):
    scenario = cart(reference={"samples": [1, -1]}, controller__period=30)
    change = Signals(reference=np.array([[0.5], [0.4]]), period=period)
    steps = drive(scenario.build_controller(lookahead=lookahead), [0, 0], 160, changes={37: change})
    assert_safe(scenario.system, steps)
    assert abs(steps[37].state[1]) > 1  # too fast to be on a short orbit
    assert "fallback" not in [step.status for step in steps]
    assert (steps[-1].plan.period, steps[-1].state[0]) == (period, pytest.approx(0.45, abs=0.1))


def test_a_lost_state_brings_the_turning_plate_to_rest_and_control_resumes():
    scenario = load_scenario(
        "ball_plate_rig", {"simulation.uncertainty": "none", "simulation.gain_error": 0}
    )
    controller, plant = scenario.build_controller(lookahead=1), make_plant(scenario)
    steps = drive(controller, np.zeros(8), 64, plant=plant)
    state = steps[-1].state
    for _ in range(80):
        state = plant.advance(state, steps[-1].command, 0)
        steps.append(controller.step(None, stop=True))
        assert scenario.system.state_set.contains(state)
    assert not any(step.guaranteed for step in steps[64:])
    assert steps[-1].status == "stopped"
    assert np.abs(state.reshape(2, 4)[:, 1:]).max() < 2e-3
    assert_safe(scenario.system, drive(controller, state, 10, plant=plant)[1:])


@pytest.mark.slow
@pytest.mark.parametrize("distance", [0, 3, 1e6])
def test_a_plate_never_rests_on_an_acceleration(distance):
    controller = load_scenario("ball_plate_rig").build_controller(lookahead=1)
    assert np.abs(controller.step([distance, 0.6, 0.2, 0.3, 0, 0, 0, 0]).command).max() > 1
    np.testing.assert_allclose(controller.rest_input(), 0, atol=1e-4)


def test_a_ball_far_off_the_plate_is_brought_back():
    scenario = load_scenario("ball_plate_rig")
    controller, start = scenario.build_controller(lookahead=1), [1, 0.6, 0, 0, -0.5, 0, 0, 0]
    steps = drive(controller, start, 80, plant=make_plant(scenario))
    assert_safe(scenario.system, steps[70:])


def test_periodic_weights_choose_when_to_track():
    controller = cart(
        reference={"samples": [0.5]}, cost__input_price=[0], cost__regularization=0.01
    ).build_controller()
    controller.set_reference([0.5] * 10 + [-0.5] * 10)
    controller.set_weights([1] * 10 + [0] * 10)
    positions = [step.state[0] for step in drive(controller, [0, 0], 80)[-20:]]
    assert min(positions) > 0.3


def test_a_known_periodic_term_is_cancelled():
    offset = [[0, 0.1 * np.sin(np.pi * tick / 5)] for tick in range(10)]
    scenario = cart(model__periodic_offset=offset, reference={"samples": [2]})
    steps = drive(scenario.build_controller(lookahead=1), [0, 0], 100)
    assert_safe(scenario.system, steps)
    assert min(step.state[0] for step in steps[-20:]) > 0.9


def test_a_smooth_cost_and_the_same_cvxpy_cost_reach_the_same_orbit():
    def target(phase):
        return 0.4 * np.sin(np.pi * phase / 3)

    smooth = SmoothCost(
        lambda x, u, phase: np.hypot(1, x[0] - target(phase)) + 0.5 * (x[0] - 0.2) ** 2,
        lambda x, u, phase: (
            [(x[0] - target(phase)) / np.hypot(1, x[0] - target(phase)) + x[0] - 0.2, 0],
            [0],
        ),
        curvature=2,
    )
    convex = ConvexCost(
        lambda x, u, phase: cp.norm(cp.hstack([1, x[0] - target(phase)])) + 0.5 * (x[0] - 0.2) ** 2
    )
    scenario, costs = cart(controller__period=6), []
    for custom, scheme in ((smooth, "qp"), (convex, "exact")):
        controller = scenario.build_controller(
            cost=Cost(input_quadratic=0.01, custom=custom), scheme=scheme
        )
        steps = drive(controller, [0, 0], 30)
        assert_safe(scenario.system, steps)
        costs.append(steps[-1].cost)
    assert costs[0] == pytest.approx(costs[1], rel=1e-5)
    with pytest.raises(InputError, match="a SmoothCost needs qp"):
        scenario.build_controller(cost=Cost(custom=smooth), scheme="exact")


def test_with_overlap_plans_come_as_fast_as_they_are_solved():
    counts = []
    for overlap in (False, True):
        controller, worker = unreliable(6)
        controller.overlap, worker.polls = overlap, 1 if overlap else 0
        steps = drive(controller, [0, 0], 60)
        assert_safe(EDGE.system, steps)
        assert not any(step.late for step in steps)
        counts.append(sum(step.plan_is_new for step in steps))
    assert counts == [10, 28]
