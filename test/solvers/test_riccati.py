"""The Riccati solver, against PIQP on the sparse form and against a plain CVXPY transcription."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from transcription import optimal_point_cost

from cctmpc_ros.control import Controller, Settings, Specification
from cctmpc_ros.geometry.polytope import Polytope
from cctmpc_ros.geometry.template import Template
from cctmpc_ros.model import Cost, Schedule, TubeWeight, UncertainSystem
from cctmpc_ros.problem.certificate import Certifier
from cctmpc_ros.problem.orbit_cost import OrbitCost
from cctmpc_ros.problem.stage_set import StageSet
from cctmpc_ros.problem.tube_problem import Instance, TubeProblem
from cctmpc_ros.problem.weights import StageWeight
from cctmpc_ros.scenario import load_scenario
from cctmpc_ros.simulation.loop import run_loop
from cctmpc_ros.simulation.plants import make_plant
from cctmpc_ros.solvers import make_solver
from cctmpc_ros.solvers.base import Outcome
from cctmpc_ros.solvers.structured.riccati.solver import RiccatiSolver


def plant(rng, n, p, radius, *, unreached=False):
    a, b = np.linalg.qr(rng.normal(size=(n, n)))[0] * radius, rng.normal(size=(n, p)) / 2
    if unreached:
        a[-1], b[-1], a[:, -1] = 0, 0, 0
    return UncertainSystem.from_vertices(
        [(a, b)],
        sample_time=1,
        state_set=Polytope.box(-np.ones(n), np.ones(n)),
        input_set=Polytope.box(-np.ones(p), np.ones(p)),
        mixed_set=Polytope(rng.normal(size=(2, n + p)), np.full(2, 2.0)),
        periodic_offset=0.01 * rng.normal(size=(2, n)),
        output=rng.normal(size=(2, n)),
    )


def points(system, horizon, period):
    template = Template.point(system.state_scale, system.input_count)
    weight = StageWeight.build(template, TubeWeight(0.1, 0.3))
    return TubeProblem(StageSet(system, template), weight, horizon, period)


def random_cost(rng, problem, *, dense):
    (n, p), period = problem.stage.system.input_matrices.shape[1:], problem.period
    roots = rng.normal(size=(period, n, n)) * (1 if dense else np.eye(n))
    arrays = rng.normal(size=(period, n)), rng.random((period, p)), rng.normal(size=(period, p))
    return OrbitCost(roots @ roots.transpose(0, 2, 1), *arrays, constant=100.0)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    seed=st.integers(0, 10**6),
    n=st.sampled_from([2, 3, 7, 8, 9, 17]),
    p=st.sampled_from([3, 4, 9]),
    radius=st.sampled_from([0.5, 1.0, 1.2]),
    spare=st.sampled_from([1, 3, 21]),
    unreached=st.booleans(),
)
def test_it_finds_piqps_optimum_cold_warm_and_with_a_free_tube(
    seed, n, p, radius, spare, unreached
):
    rng = np.random.default_rng(seed)
    system = plant(rng, n, p, radius, unreached=unreached)
    problem = points(system, 11, 11 + spare)
    ours, theirs = make_solver("structured", problem), make_solver("piqp", problem)
    assert isinstance(ours, RiccatiSolver)
    start, guess = 0.05 * rng.normal(size=n), None
    for tick in range(4):
        cost = random_cost(rng, problem, dense=tick > 0)
        instance = Instance(tick, None if tick == 3 else start, cost, guess)
        plan, expected = ours.solve(instance).plan, theirs.solve(instance).plan
        assert (plan is None) == (expected is None)
        if plan is None:
            break
        assert problem.cost(plan, cost) == pytest.approx(problem.cost(expected, cost), 1e-5, 1e-2)
        assert Certifier(system, problem.stage.template).check_plan(plan).holds
        guess = plan.shifted(tick + 1)
        start = guess.tube_offsets[0] + 0.01 * (tick == 1)


def test_an_unstable_plant_on_a_long_orbit_stays_accurate():
    rng = np.random.default_rng(0)
    problem = points(plant(rng, 9, 4, 1.3), 20, 600)
    instance = Instance(0, np.zeros(9), random_cost(rng, problem, dense=True))
    ours, theirs = (make_solver(name, problem).solve(instance) for name in ("structured", "piqp"))
    assert ours.outcome is Outcome.SOLVED
    expected = problem.cost(theirs.plan, instance.cost)
    assert problem.cost(ours.plan, instance.cost) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("start", [[1.00001, 0], [0.99, 0.99], [50, 0]])
def test_a_start_with_no_plan_is_called_infeasible_and_spoils_nothing(start):
    system = UncertainSystem.from_vertices(
        [([[1, 0.1], [0, 1]], [[0], [0.1]])],
        sample_time=1,
        state_set=Polytope.box([-1, -1], [1, 1]),
        input_set=Polytope.box([-1], [1]),
    )
    problem = points(system, 20, 30)
    solver, cost = (
        make_solver("structured", problem),
        random_cost(np.random.default_rng(0), problem, dense=True),
    )
    solution = solver.solve(Instance(0, np.array(start, dtype=float), cost))
    assert (solution.outcome, solution.iterations < 50) == (Outcome.INFEASIBLE, True)
    assert solver.solve(Instance(0, np.full(2, np.nan), cost)).outcome is Outcome.FAILED
    rest = solver.solve(Instance(0, np.zeros(2), cost))
    assert rest.outcome is Outcome.SOLVED
    warm = solver.solve(Instance(0, np.array(start, dtype=float), cost, rest.plan))
    assert (warm.outcome, warm.iterations < 50) == (Outcome.INFEASIBLE, True)


def test_a_slow_lap_along_the_edge_takes_few_iterations():
    lap = {"shape": "circle", "radius": 0.25, "period": 40}
    scenario = load_scenario("ball_plate_servo", {"reference": lap, "simulation.plant": "linear"})
    start = scenario.simulation.initial_state
    ticks = run_loop(scenario.build_controller(), make_plant(scenario), start, 15, {})
    counts = [tick.step.answer.iterations for tick in ticks]
    assert 0 < np.median(counts) < 22  # it is 27 with no centrality correctors


@pytest.mark.parametrize("seed", range(3))
def test_a_controller_plans_as_a_plain_mpc_does(seed):
    rng = np.random.default_rng(seed)
    system, cost = plant(rng, 3, 2, 1.05), Cost(output_tracking=2, input_quadratic=0.1)
    design = Specification.design(system, cost, Settings(horizon=6, feedback="linear"))
    schedule = Schedule(rng.normal(size=(16, 2)), rng.normal(size=(16, 2)), rng.random(16))
    state = 0.1 * rng.normal(size=3)
    assert isinstance(make_solver("structured", design.problem(16)), RiccatiSolver)
    expected = optimal_point_cost(design, schedule, state)
    assert Controller(design, schedule).step(state).cost == pytest.approx(expected, abs=2e-3)
