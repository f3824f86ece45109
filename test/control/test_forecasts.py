"""Forecasts and bounds that change at run time, against a plant that is written out here."""

import re

import numpy as np
import pytest
from examples import FIXED, ROOM, SLIDE, cart, drive, scenario_of

from cctmpc_ros.errors import InputError
from cctmpc_ros.model._conditions import Change
from cctmpc_ros.scenario import load_scenario
from cctmpc_ros.simulation.loop import run_loop
from cctmpc_ros.simulation.plants import make_plant
from cctmpc_ros.timing.runtime import Runtime, Timing

HOURS = np.arange(200)
WEATHER = 8 + 3 * np.sin(2 * np.pi * HOURS / 24) - 12 * np.clip((HOURS - 36) / 6, 0, 1)
KINDS = {
    "vertex": {},
    "linear": {"controller__feedback": "linear"},
    "vertex, late": {"sensors": {"delay": 3600, "noise": 0.01}, "controller__feedback": "vertex"},
    "linear, late": {"sensors": {"delay": 7200, "noise": 0.01, "one_lost_in": 9}},
}


class Room:
    def __init__(self, scenario, **settings):
        self.controller, self.rng = scenario.build_controller(**settings), np.random.default_rng(1)
        self.sent = [1.0] * round(scenario.sensors.delay / 3600 if scenario.sensors else 0)
        self.heat, self.steps, self.temperatures = 21.5, [], []

    def hour(self, outdoor):
        self.steps.append(self.controller.step([self.heat]))
        self.temperatures.append(self.heat)
        self.sent.append(self.steps[-1].command[0])
        truth = outdoor + self.rng.choice([-1, -1, 1, self.rng.uniform(-1, 1)])
        self.heat = 0.9 * self.heat + self.sent.pop(0) + 0.1 * truth
        return self.steps[-1]


@pytest.mark.parametrize("lookahead", [0, 2])
@pytest.mark.parametrize("kind", KINDS)
def test_a_room_stays_guaranteed_while_its_forecast_rolls_into_colder_weather(kind, lookahead):
    room = Room(scenario_of(ROOM, **KINDS[kind]), lookahead=lookahead)
    for hour in range(96):
        room.controller.set_forecast(WEATHER[hour : hour + 24])
        room.hour(WEATHER[hour])
    assert all(step.guaranteed and not step.unexplained for step in room.steps[12:])
    assert 20 <= min(room.temperatures[12:]) < 20.6
    assert max(room.temperatures) <= 24


@pytest.mark.parametrize("kind", KINDS)
def test_a_forecast_that_is_too_cold_ends_the_guarantee_at_once_and_does_the_least_harm(kind):
    room = Room(scenario_of(ROOM, **KINDS[kind]))
    assert [room.hour(8) for _ in range(20)][-1].guaranteed
    cold = [8] * 9 + [-45] * 4 + [8] * 11
    room.controller.set_forecast(cold)
    first, *_ = [room.hour(outdoor) for outdoor in cold]
    assert not first.guaranteed
    found = re.search(r"room >= 20 cannot be met at tick (\d+) \(in (\d+) h\)", first.doubt)
    # From 24 degrees at full heat, one such hour leaves 20.5, which margins may take, and two 17.
    assert (int(found[1]) - 20, int(found[2])) in ((10, 10), (11, 11))
    assert room.temperatures[29] > 23
    room.controller.set_forecast([8])
    assert [room.hour(8) for _ in range(20)][-1].guaranteed


def test_a_forecast_is_certified_to_its_end_however_long():
    room = Room(scenario_of(ROOM))
    room.controller.set_forecast([8] * 50 + [-60] * 3)
    assert re.search(r"at tick 5[12] ", room.hour(8).doubt)
    room.controller.set_forecast([8] * 50 + [-5] * 3)
    assert room.hour(8).guaranteed
    assert room.steps[-1].plan.period == 72


@pytest.mark.parametrize("lookahead", [0, 1, 3])
@pytest.mark.parametrize("kind", KINDS)
def test_new_bounds_take_over_once_the_plant_has_been_led_into_them(kind, lookahead):
    room = Room(scenario_of(ROOM, **KINDS[kind], cost__input_price=[1]), lookahead=lookahead)
    assert [room.hour(8) for _ in range(30)][-1].guaranteed
    room.controller.set_bounds(state={"lower": 22.5})
    steps = [room.hour(8) for _ in range(30)]
    first = next(k for k, step in enumerate(steps) if not step.pending_bounds)
    assert 0 < first < 10 + 2 * lookahead
    assert any("room >= 22.5 cannot be met until" in step.pending_bounds for step in steps)
    assert all(step.guaranteed for step in steps)
    assert min(room.temperatures[30 + first :]) >= 22.5
    room.controller.set_bounds(state={"lower": None})
    assert all(room.hour(8).guaranteed for _ in range(30))
    assert 20 <= room.heat < 21.5


@pytest.mark.parametrize("kind", KINDS)
def test_impossible_bounds_leave_the_old_ones_and_are_named(kind):
    room = Room(scenario_of(ROOM, **KINDS[kind]))
    assert [room.hour(8) for _ in range(20)][-1].guaranteed
    room.controller.set_bounds(input={"upper": [3.5] * 4 + [0.4] * 20})
    steps = [room.hour(8) for _ in range(30)]
    assert all(step.guaranteed and "cannot be met at tick" in step.pending_bounds for step in steps)
    assert min(room.temperatures[20:]) >= 20


def test_a_bound_that_the_scenario_lacks_or_that_is_wider_is_taken():
    for feedback in ("vertex", "linear"):
        changes = {"constraints__state": {"upper": 24}, "controller__feedback": feedback}
        room = Room(scenario_of(ROOM, **changes, constraints__input__upper=2))
        room.heat = 22.5
        room.controller.set_bounds(output={"lower": 21}, input={"upper": 5})
        room.controller.set_forecast([-10])
        assert all(room.hour(-10).guaranteed for _ in range(30))
        assert min(room.temperatures) >= 21


def test_bad_rows_are_refused_and_change_nothing():
    controller = scenario_of(ROOM).build_controller()
    for call, text in (
        (lambda: controller.set_forecast([np.nan]), "forecast"),
        (lambda: controller.set_forecast([[1, 2]]), "rows of 1"),
        (lambda: controller.set_forecast([]), "rows of 1"),
        (lambda: controller.set_bounds(state={"lower": 25}), "room cannot be from 25 to 24"),
        (lambda: controller.set_bounds(state={"low": 1}), "lower and upper"),
        (lambda: controller.set_bounds(input={"upper": -np.inf}), "input.upper"),
        (lambda: cart().build_controller().set_forecast([1]), "no known_inputs"),
    ):
        with pytest.raises(InputError, match=text):
            call()
    step = controller.step([21])
    assert (step.guaranteed, step.pending_bounds, step._conditions[1].key) == (True, "", "")


def test_a_new_forecast_needs_no_design_and_no_new_solver(monkeypatch):
    room = Room(scenario_of(ROOM, controller__feedback="linear"))
    room.hour(8)
    monkeypatch.setattr("cctmpc_ros.control._setting.make_solver", None)
    monkeypatch.setattr("cctmpc_ros.sensing.feedback.FixedMargins", None)
    room.controller.set_forecast(WEATHER[:24])
    room.controller.set_bounds(state={"upper": 23})
    assert room.hour(8).guaranteed


def test_a_forecast_past_what_the_margins_cover_says_so():
    models = [{"A": [[-a / 3600]], "B": [[1 / 3600]]} for a in (0.098, 0.102)]
    changes = {"model__continuous": True, "model__known_inputs__matrix": [[0.1 / 3600]]}
    scenario = scenario_of(ROOM, **changes, model__vertices=models, model__known_inputs__largest=9)
    controller = scenario.build_controller()
    controller.set_forecast([10])
    step = controller.step([21])
    assert not step.guaranteed
    assert "raise model.known_inputs.largest" in step.doubt
    with pytest.raises(InputError, match="worked out for room <= 24"):
        controller.set_bounds(state={"upper": 25})


def test_a_stamp_sets_the_phase_also_before_the_first_state():
    hour, sent = 3600 * 10**9, []
    now = 1000 * hour
    controller = scenario_of(ROOM).build_controller()
    runtime = Runtime(controller, Timing(), lambda: now, lambda *_: None, sent.append)
    runtime._change(Change({"forecast": WEATHER[:24, None]}), now - 5 * hour)
    runtime.take_state([21], now)
    now += hour
    runtime._change(Change({"forecast": np.array([[1.0], [3.0]])}, 0.5), now + 2 * hour)
    runtime.take_state(controller._estimator.expected, now)
    rows = sent[-1].step._plant._terms.forecast[:, 0]
    np.testing.assert_allclose(rows[1:5], [WEATHER[6], WEATHER[7], 2, WEATHER[9]])
    assert all(tick.guaranteed for tick in sent)


@pytest.mark.slow
def test_forecasts_work_between_the_frames_of_a_camera():
    wind = {"names": ["wind"], "matrix": [[0], [1]], "forecast": [0.3, -0.3], "error": 0.02}
    changes = {"sensors__frame_rate": 11.9, "simulation__roll": 40}
    scenario = scenario_of(SLIDE, model__known_inputs=wind, **changes)
    ticks = list(
        run_loop(scenario.build_controller(), make_plant(scenario), np.zeros(2), 120, {}, 30)
    )
    assert all(tick.step.guaranteed and not tick.step.unexplained for tick in ticks[40:])


def test_the_cart_keeps_a_new_bound_under_vertex_feedback():
    controller = cart(reference={"samples": [2]}).build_controller()
    controller.set_bounds(state={"upper": [0.4, None]})
    steps = drive(controller, [0, 0], 60)
    assert 0.3 < max(step.state[0] for step in steps) <= 0.4


@pytest.mark.slow
@pytest.mark.parametrize("changes", [{}, FIXED])
def test_a_ball_is_led_away_from_a_bound_that_has_moved(changes):
    changes = changes | {"reference": {"shape": "point", "center": [0.3, 0], "period": 2.4}}
    scenario = load_scenario("ball_plate_servo", changes)
    controller, plant = scenario.build_controller(), make_plant(scenario)
    parked = list(run_loop(controller, plant, np.zeros(6), 150, {}))[-1]
    controller.set_bounds(state={"upper": [0.05] + [None] * 5})
    state = plant.advance(parked.state, parked.step.command, parked.step.tick)
    ticks = list(run_loop(controller, plant, state, 150, {}))
    held = [tick.state[0] for tick in ticks if not tick.step.pending_bounds]
    assert all(tick.step.guaranteed for tick in ticks)
    assert parked.state[0] > 0.1
    assert len(held) > 60
    assert 0 < max(held) <= 0.05


def test_a_room_that_starts_cold_is_told_the_bound_of_that_tick():
    lower = [17] * 2 + [22] * 22
    scenario = scenario_of(ROOM, constraints__state__lower=lower, constraints__input__upper=2)
    assert scenario.build_controller().step([16]).reason == "it breaks room >= 17 by 1"
    assert "room >= 22 at tick 2," in scenario.build_controller().step([18]).reason
