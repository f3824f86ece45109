"""The promise, over long runs of the shipped scenarios."""

from itertools import pairwise

import numpy as np
import pytest
from examples import assert_safe, cart, drive

from cctmpc_ros.control.planner import Planner
from cctmpc_ros.model.reference import shape_samples
from cctmpc_ros.model.schedule import Signals
from cctmpc_ros.scenario import load_scenario
from cctmpc_ros.simulation.campaign import random_signals
from cctmpc_ros.simulation.plants import LinearPlant, make_plant


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("ball_plate", {"scheme": "qp"}),
        ("ball_plate", {"scheme": "exact"}),
        ("ball_plate", {"lookahead": 1}),
        ("double_integrator", {"scheme": "qp"}),
        ("double_integrator", {"scheme": "exact", "gamma": 0}),
        ("heat_pump", {}),
        ("ball_plate_rig", {"lookahead": 1}),
    ],
)
def test_500_ticks_are_safe_and_the_cost_descends_to_the_optimal_orbits(name, settings):
    scenario, rng = load_scenario(name), np.random.default_rng(5)
    controller, planner = scenario.build_controller(**settings), Planner(scenario.specification)
    far = Signals(reference=scenario.schedule.reference + 40)
    changes = {100: far} | {tick: random_signals(scenario, rng) for tick in (200, 300, 400)}
    steps = drive(controller, scenario.simulation.initial_state, 500, changes=changes)
    assert_safe(scenario.system, steps)
    assert {str(step.status) for step in steps} == {"optimal"}
    schedule = scenario.schedule
    for revision, tick in enumerate([0, *changes], 1):
        schedule = changes[tick].apply(schedule, tick) if tick else schedule
        best = planner.optimal_orbit(schedule).cost
        costs = np.array([step.cost for step in steps if step.revision == revision])
        assert np.diff(costs).max() <= 1e-7 * best
        assert costs[-1] == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize("lookahead", [1, 2, 7])
def test_lookahead_is_safe_and_converges(lookahead):
    scenario = cart(reference={"samples": [1.5, -1.5]})
    steps = drive(scenario.build_controller(lookahead=lookahead), [0.5, -0.3], 200)
    assert_safe(scenario.system, steps)
    assert [step.tick for step in steps if step.status == "optimal"] == list(
        range(0, 200, lookahead)
    )
    assert all(after.cost <= before.cost * (1 + 1e-9) for before, after in pairwise(steps))
    best = Planner(scenario.specification).optimal_orbit(scenario.schedule).cost
    assert steps[-1].cost == pytest.approx(best, rel=1e-5)


def test_the_rig_tracks_a_circle_to_five_millimetres():
    scenario = load_scenario("ball_plate_rig")
    assert (scenario.simulation.gain_error, scenario.rig.ball_push) == (0.03, 0.02)
    steps = drive(scenario.build_controller(), np.zeros(8), 360, plant=make_plant(scenario))
    assert_safe(scenario.system, steps)
    errors = np.array([step.state[::4] for step in steps[60:]]) - np.tile(
        shape_samples("circle", 60, radius=0.1), (5, 1)
    )
    assert np.sqrt(np.mean(np.sum(errors**2, axis=1))) < 0.005


@pytest.mark.parametrize("uncertainty", ["corners", "adversarial"])
def test_the_rig_stays_on_the_plate_when_the_reference_does_not(uncertainty):
    overrides = {
        "reference.radius": 0.5,
        "simulation.uncertainty": uncertainty,
        "simulation.gain_error": None,
    }
    scenario = load_scenario("ball_plate_rig", overrides)
    steps = drive(scenario.build_controller(), np.zeros(8), 180, plant=make_plant(scenario))
    assert_safe(scenario.system, steps)
    assert max(step.state[0] for step in steps) > 0.1


def test_the_heat_pump_beats_constant_power_and_follows_the_prices():
    scenario = load_scenario("heat_pump")
    controller, prices = scenario.build_controller(), scenario.schedule.prices[:, 0]
    first = drive(controller, [18], 24 * 11, plant=LinearPlant(scenario.system, "corners", 0))
    temperature, power = (
        np.array([getattr(s, n)[0] for s in first[24:]]) for n in ("state", "command")
    )
    constant = 0.05 * temperature.mean() / 4
    assert power @ np.tile(prices, 10) < 0.99 * constant * 10 * prices.sum()

    def after_a_calm_tick(step):
        return calm.advance(step.state, step.command, step.tick)

    calm = LinearPlant(scenario.system, "none", 0)
    second = drive(controller, after_a_calm_tick(first[-1]), 72, plant=calm)
    controller.set_prices(np.roll(prices, 12))
    third = drive(controller, after_a_calm_tick(second[-1]), 72, plant=calm)
    assert_safe(scenario.system, first + second + third)
    before, after = (np.ravel([s.command for s in run[-24:]]) for run in (second, third))
    assert np.abs(after - np.roll(before, 12)).max() < 0.005
    assert np.abs(after - before).max() == pytest.approx(0.198, abs=0.005)
