from dataclasses import replace

import numpy as np
import pytest
from examples import assert_safe, cart, drive, random_design
from transcription import optimal_cost, optimal_point_cost, reach

from cctmpc_ros.control.controller import Controller
from cctmpc_ros.control.settings import Settings
from cctmpc_ros.control.specification import Specification
from cctmpc_ros.errors import InputError
from cctmpc_ros.geometry.polytope import Polytope
from cctmpc_ros.model.costs import Cost, LogCosh, TubeWeight
from cctmpc_ros.model.schedule import Schedule

BACK_ENDS = ["structured", "piqp", "osqp", "cvxpy"]


def random_problem(seed, **settings):
    """Covers T = 1, N >= T, prices, weights, a known term, log-cosh and infeasible starts."""
    rng = np.random.default_rng(seed)
    system, template = random_design(1 + seed % 3, seed % 2)
    period, horizon = [1, 2, 5, 3, 9][seed % 5], int(rng.integers(1, 5))
    system = replace(system, periodic_offset=0.02 * rng.normal(size=(period, system.state_count)))
    logcosh = LogCosh(0.2, 3) if seed % 4 == 3 else None
    cost = Cost(rng.uniform(0.5, 5), 0, rng.uniform(0, 0.2), 1e-3 * (seed % 2), logcosh)
    schedule = Schedule(
        3 * rng.normal(size=(period, system.output_count)),
        rng.normal(size=(period, system.input_count)),
        rng.uniform(0.1, 2, period),
    )
    specification = Specification(
        system, template, cost, Settings(horizon, scheme="exact", **settings)
    )
    return (
        specification,
        schedule,
        rng.uniform(-1, 1, system.state_count) * (3.9 if seed > 10 else 0.7),
    )


def for_the_structured_solver(specification, schedule):
    """A price or a reference past the inputs' reach would take a tube to a general solver."""
    lower, upper = reach(specification.system)
    reference = schedule.reference.clip(lower + 1e-6, upper - 1e-6)
    schedule = replace(schedule, reference=reference, prices=0 * schedule.prices)
    assert not specification.objective.is_coupled(schedule)
    return schedule


def assert_agree(specification, schedule, state, back_ends):
    if "structured" in back_ends:
        plain = for_the_structured_solver(specification, schedule)
        assert_each(specification, plain, state, ["structured"])
    assert_each(specification, schedule, state, back_ends)


def assert_each(specification, schedule, state, back_ends):
    expected = optimal_cost(specification, schedule, state, tick=3)
    for name in back_ends:
        controller = Controller(
            replace(specification, settings=replace(specification.settings, solver=name)), schedule
        )
        controller.restart(3)
        step = controller.step(state)
        if expected is None:
            assert (name, step.plan, step.guaranteed) == (name, None, False)
        else:
            assert (name, step.cost, step.guaranteed) == (
                name,
                pytest.approx(expected, rel=1e-5, abs=1e-5),
                True,
            )


@pytest.mark.parametrize("seed", range(18))
def test_all_back_ends_agree_with_the_transcription(seed):
    assert_agree(*random_problem(seed), BACK_ENDS)


@pytest.mark.parametrize("seed", range(6))
def test_a_tail_and_a_spread_weight_agree_with_the_transcription(seed):
    problem = random_problem(seed, gamma=0.7, tube_weight=TubeWeight(0.1, 0.05, 2, 1))
    assert_agree(*problem, BACK_ENDS[1:])


@pytest.mark.parametrize("seed", [0, 1, 3, 5])
def test_mixed_rows_agree_with_the_transcription(seed):
    free, schedule, state = random_problem(seed)
    width = free.system.state_count + free.system.input_count
    normals = np.random.default_rng(seed).normal(size=(3, width))
    system = replace(free.system, mixed_set=Polytope(normals, np.abs(normals).sum(axis=1) / 2))
    bound = replace(free, system=system)
    assert optimal_cost(bound, schedule, state / 3, 3) > optimal_cost(free, schedule, state / 3, 3)
    assert_agree(bound, schedule, state / 3, BACK_ENDS)


@pytest.mark.parametrize("seed", range(4))
def test_all_back_ends_plan_points_as_a_plain_mpc_does(seed):
    specification, schedule, state = random_problem(seed)
    system, cost = specification.system, specification.cost
    settings = replace(specification.settings, feedback="linear")
    shadow = Specification.design(system, cost, settings)
    expected = optimal_point_cost(shadow, schedule, state)
    for name in BACK_ENDS:
        chosen = replace(shadow, settings=replace(settings, solver=name))
        step = Controller(chosen, schedule).step(state)
        assert (name, step.cost) == (name, pytest.approx(expected, rel=1e-4, abs=1e-4))


@pytest.mark.slow
@pytest.mark.parametrize("solver", BACK_ENDS)
def test_each_back_end_is_safe_in_closed_loop(solver):
    scenario = cart(reference={"samples": [2, 0.5, 2]}, controller__period=6)
    steps = drive(scenario.build_controller(solver=solver), [0, 0], 25)
    assert_safe(scenario.system, steps)
    assert steps[-1].state[0] > 0.8
    assert all(step.outcome not in ("", "solved") for step in steps if step.status != "optimal")


@pytest.mark.parametrize("solver", BACK_ENDS)
def test_each_back_end_calls_an_infeasible_start_infeasible(solver):
    assert cart().build_controller(solver=solver).step([0.95, 1.4]).outcome == "infeasible"


def test_the_structured_solver_says_what_it_cannot_do():
    with pytest.raises(InputError, match="structured does not handle gamma > 0"):
        cart().build_controller(solver="structured", gamma=0.5)


@pytest.mark.parametrize("transient_cost", [False, True])
@pytest.mark.parametrize("seed", range(10))
def test_a_homothetic_orbit_costs_the_same_on_the_structured_solver(seed, transient_cost):
    specification, schedule, state = random_problem(
        seed, orbit="homothetic", transient_cost=transient_cost
    )
    schedule, steps = for_the_structured_solver(specification, schedule), []
    assert specification.solver_name(schedule.period) == "structured"
    for name in ("structured", "cvxpy"):
        settings = replace(specification.settings, solver=name)
        steps.append(Controller(replace(specification, settings=settings), schedule).step(state))
    assert steps[0].guaranteed == steps[1].guaranteed
    assert steps[0].cost == pytest.approx(steps[1].cost, rel=1e-5, abs=1e-5)
