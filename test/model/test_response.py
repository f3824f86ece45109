"""Bounds that must hold at every moment, against a very fine grid of moments."""

import numpy as np
import pytest
from examples import scenario_of
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm

from cctmpc_ros.model._response import Response
from cctmpc_ros.model.delay import jitter_effect
from cctmpc_ros.model.discretize import zero_order_hold
from cctmpc_ros.model.disturbance import Disturbance

seeds = st.integers(0, 10**6)


def drawn(rng):
    """Return an A with modes that are slow, stiff, unstable or oscillating."""
    n = rng.integers(1, 5)
    a = rng.normal(size=(n, n)) * (rng.random((n, n)) < 0.7) * rng.choice([0.3, 2, 6])
    a[-1, -1] -= rng.choice([0, 5, 200])
    return a


def flows(a, times):
    return expm(a * np.asarray(times)[:, None, None])


@given(seeds, st.sampled_from([1, 3, 64]))
def test_a_response_lies_between_its_ends_on_any_nodes(seed, panels):
    a = drawn(rng := np.random.default_rng(seed))
    response = Response.at(a, np.linspace(0, 1, panels + 1))
    times = np.append(rng.random(300), rng.random(100) ** 6)
    lower, upper = (end[(times * panels).astype(int)] for end in response.ends)
    true = flows(a, times)
    assert (lower - 1e-9 * (1 + abs(true)) <= true).all()
    assert (true <= upper + 1e-9 * (1 + abs(true))).all()


def reach(a, entry, directions, lower, upper):
    """Return how far the worst force that varies freely over a second gets in each direction."""
    edges = np.linspace(0, 1, 1501) ** 2
    gains = directions @ flows(a, (edges[1:] + edges[:-1]) / 2) @ entry
    return np.diff(edges) @ np.maximum(gains * lower, gains * upper).sum(axis=2)


def continuous(models, entry, lower, upper):
    n = len(entry)
    model = {
        "continuous": True,
        "vertices": [{"A": a.tolist(), "B": np.ones((n, 1)).tolist()} for a in models],
        "disturbance": {"matrix": entry.tolist(), "lower": lower, "upper": upper},
    }
    sets = {"state": {"lower": -1, "upper": 1}, "input": {"lower": -1, "upper": 1}}
    document = {"sample_time": 1, "model": model, "constraints": sets}
    return scenario_of(document | {"reference": {"samples": [[0] * n]}}).system


@given(seeds)
def test_w_holds_every_force_that_varies_within_the_tick(seed):
    a = drawn(rng := np.random.default_rng(seed)) / 2
    models = [a, a * rng.uniform(0.9, 1.1, a.shape)][: rng.integers(1, 3)]
    entry, directions = rng.normal(size=(len(a), 2)), rng.normal(size=(30, len(a)))
    lower, upper = [-1.0, 0.2], [1.0, 0.5]
    plant = np.tensordot(rng.dirichlet(np.ones(len(models))), models, 1)
    true = reach(plant, entry, directions, lower, upper)
    pairs, box = [(each, entry) for each in models], Disturbance.box(lower, upper, entry)
    for found in (
        continuous(models, entry, lower, upper).disturbance,
        zero_order_hold(pairs, 1, box, held=False)[1],
    ):
        assert (found.support(directions) >= true - 2e-5 * np.abs(true).max()).all()


@pytest.mark.parametrize(
    ("a", "entry"), [([[-3.0]], [[1.0]]), ([[0, 1.0], [0, 0]], [[0], [1.0]])], ids=["lag", "mass"]
)
def test_that_costs_nothing_along_the_states_of_a_lag_or_a_mass(a, entry):
    a, entry, axes = np.array(a), np.array(entry), np.eye(len(a))
    found = continuous([a], entry, -1, 1).disturbance.support(axes)
    np.testing.assert_allclose(found, reach(a, entry, axes, -1, 1), rtol=1e-5)


def test_where_a_mass_is_not_split_its_speed_still_pays_nothing():
    push = Disturbance.box([-1], [1], [[0], [1]])
    found = zero_order_hold([([[0, 1], [0, 0]], [[0], [1]])], 0.1, push, held=False)[1]
    np.testing.assert_allclose(found.support(np.eye(2)), [0.0075, 0.1], rtol=0.01)


@pytest.mark.parametrize("lag", [0.02, 0.2, 0.5, 5])
def test_the_jitters_bound_covers_the_hump_of_a_quick_valve(lag):
    a, b = np.array([[-1, 0, 0], [1, -1, 0], [0, lag / 600, -lag / 600]]) / lag, np.eye(3, 1) / lag
    scenario = scenario_of(
        {
            "sample_time": 60,
            "model": {"continuous": True, "vertices": [{"A": a.tolist(), "B": b.tolist()}]},
            "constraints": {"state": {"lower": -2, "upper": 2}, "input": {"lower": -1, "upper": 1}},
            "sensors": {"noise": 1e-3, "delay": 60, "jitter": 5},
            "reference": {"samples": [[0, 0, 0]]},
        }
    )
    # A unit step of the command that comes early leaves this much in the states at the tick.
    early = np.linalg.solve(a, (flows(a, 5 * np.linspace(0, 1, 400) ** 3) - np.eye(3)) @ b)[..., 0]
    directions = np.random.default_rng(0).normal(size=(50, 3))
    columns = jitter_effect(scenario.system, scenario.sensors).reshape(3, -1)
    assert (np.abs(directions @ columns).sum(axis=1) >= (early @ directions.T).max(0) - 1e-9).all()
