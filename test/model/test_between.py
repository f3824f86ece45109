"""A plant between continuous models is covered, also when its input changes within a tick."""

import numpy as np
import pytest
from examples import scenario_of
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm
from scipy.optimize import OptimizeResult, linprog

from cctmpc_ros.design.equilibrium import central_equilibrium
from cctmpc_ros.errors import SolverError
from cctmpc_ros.geometry import Polytope, _linear_program
from cctmpc_ros.model.delay import with_pending_inputs
from cctmpc_ros.scenario import load_scenario
from cctmpc_ros.sensing import Sensors
from cctmpc_ros.simulation.model_check import check_model


def plant(pairs, bound=1.0, **model):
    vertices = [{"A": a.tolist(), "B": b.tolist()} for a, b in pairs]
    document = {
        "sample_time": 0.5,
        "model": {"continuous": True, "vertices": vertices} | model,
        "constraints": {"state": {"lower": -bound, "upper": bound} if bound else {}},
        "cost": {"input_price": [0]},
    }
    return scenario_of(document, constraints__input={"lower": -2, "upper": 2}).system


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.integers(1, 3), st.integers(2, 4), st.sampled_from([0, 0.2]))
def test_every_step_of_a_mixture_fits_the_model(seed, n, count, delay):
    rng = np.random.default_rng(seed)
    spread, bound = rng.choice([0.1, 1, 3]), rng.choice([0, 1]) if n < 3 else 1
    middle = rng.normal(size=(n, n + 1)) - 2 * np.eye(n, n + 1)
    both = middle + spread * rng.normal(size=(count, n, n + 1)) / n
    push, known = rng.choice([0, 0.5]), rng.choice([0, 1]) * np.ones(n)
    model = {"disturbance": {"lower": -push, "upper": push}, "periodic_offset": [known.tolist()]}
    system = plant([(m[:, :n], m[:, n:]) for m in both], float(bound), **model)
    steps = []
    for _ in range(12):
        state = start = rng.choice([-1.0, 1], n) * (1 if bound else 50)
        inputs, w = rng.choice([-2.0, 2], 2), push * rng.choice([-1, 1], n)
        mixture = np.tensordot(rng.dirichlet([2] * count), both, 1)
        rates = np.pad(np.column_stack([mixture, w + known]), ((0, 2), (0, 0)))
        for seconds, command in zip((delay, 0.5 - delay), inputs, strict=True):
            state = expm(rates * seconds)[:n] @ np.append(state, [command, 1])
        if delay:
            start, state = np.append(start, inputs[0]), np.append(state, inputs[1])
        steps.append((0, start, inputs[1:], state))
    delayed = with_pending_inputs(system, Sensors.of(system, delay=delay))
    assert check_model(delayed, steps)["model_violations"] == 0


def test_models_far_apart_get_models_between_and_keep_a_small_disturbance():
    system = plant([(-np.eye(1), np.eye(1)), (-10 * np.eye(1), 4 * np.eye(1))])
    assert len(system.state_matrices) > 2
    assert 0 < system.disturbance.support(np.eye(1))[0] < 0.03


@pytest.mark.parametrize("name", ["ball_plate_rig", "ball_plate_servo"])
def test_a_gain_that_enters_once_needs_nothing_more(name):
    system = load_scenario(name).system
    assert system._with_whole_hull() is system


def test_a_solver_that_fails_is_asked_another_way_and_is_never_taken_for_an_answer(monkeypatch):
    system, working = load_scenario("heat_pump").system, {"highs-ipm"}

    def fragile(*arguments, method, **keywords):
        if method in working:
            return linprog(*arguments, method=method, **keywords)
        return OptimizeResult(status=4, message="numerical trouble", x=None)

    monkeypatch.setattr(_linear_program, "linprog", fragile)
    assert 17 < central_equilibrium(system)[0][0] < 24
    working.clear()
    for ask in (
        lambda: central_equilibrium(system),
        lambda: Polytope([[1, 1], [-1, 0], [0, -1]], [1, 0, 0]).extent,
        lambda: check_model(system, [(0, np.full(1, 20), np.zeros(1), np.full(1, 19))]),
    ):
        with pytest.raises(SolverError, match=r"a solver failed while .*numerical trouble"):
            ask()
