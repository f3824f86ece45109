"""The driver and the guard on rigs: as quick as the drives allow, and never off the plate."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from examples import SLIDE, cart, scenario_of

from cctmpc_ros.errors import InputError, NoTubeError
from cctmpc_ros.model.reference import shape_samples
from cctmpc_ros.model.schedule import Signals
from cctmpc_ros.scenario import load_scenario, parse_scenario
from cctmpc_ros.simulation.audit import Auditor
from cctmpc_ros.simulation.campaign import Campaign, run_one
from cctmpc_ros.simulation.loop import run_loop, simulate
from cctmpc_ros.simulation.plants import make_plant

# A steel ball on a touch panel, with hobby servos. Its commands switch right at the ticks.
PANEL = {
    "sample_time": 0.02,
    "model": {
        "ball_plate": {
            "ball_radius": 0.0125,
            "half_width": 0.06,
            "diagonal": 0.12,
            "max_x": 0.06,
            "max_tilt_rate": 2,
            "servo_lag": 0.05,
            "ball_push": 0.04,
        }
    },
    "sensors": {"measured": ["x", "y"], "noise": 0.001, "delay": 0.02, "jitter": 0.002},
    "controller": {"horizon": 60},
    "cost": {"output_tracking": 10, "input_quadratic": 0.01},
    "reference": {"shape": "point", "center": [0.3, 0]},
    "simulation": {"plant": "mujoco"},
}
RESTING = {"reference": {"shape": "point", "center": [0, 0]}, "controller.learning": 0}


@cache
def rig(name):
    if name == "panel":
        return scenario_of(PANEL, sensors__one_lost_in=20)
    return load_scenario(name, RESTING)


def go_to(x, y=0):
    return Signals(np.array([[x, y]]))


@pytest.mark.slow
@pytest.mark.parametrize(("name", "gap"), [("ball_plate_servo", 0.01), ("panel", 0.016)])
def test_the_ball_rests_near_the_edge_and_leaves_it_again(name, gap):
    pytest.importorskip("mujoco")
    scenario = rig(name)
    second, edge = round(1 / scenario.system.sample_time), scenario.system.state_set.extent[1][0]
    changes = {0: go_to(0.3), 8 * second: go_to(0)}
    loop = run_loop(
        scenario.build_controller(), make_plant(scenario), np.zeros(6), 19 * second // 2, changes
    )
    steps, _, states = zip(*loop, strict=True)
    x = np.array(states)[:, 0]
    assert all(step.guaranteed for step in steps[second:])
    assert x.max() <= edge
    assert edge - x[7 * second : 8 * second].mean() <= gap
    assert x[-1] <= x[8 * second] / 2


@pytest.mark.slow
def test_a_hard_manoeuvre_leaves_room_to_follow_a_circle():
    scenario = load_scenario("ball_plate_camera", {"simulation.plant": "linear"})
    circle = shape_samples("circle", 100, center=[-0.077, -0.08], radius=0.045, phase=-0.1)
    plant, changes = make_plant(scenario), {86: Signals(circle)}
    ticks = list(run_loop(scenario.build_controller(), plant, np.zeros(8), 300, changes))[200:]
    assert all(tick.step.guaranteed for tick in ticks)
    assert max(np.abs(tick.state[[0, 4]] - tick.step.reference).max() for tick in ticks) < 0.01


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_with_no_guarantee_a_command_that_acts_a_tick_later_still_keeps_the_servos_rate(seed):
    scenario = rig("panel")
    controller, rng = scenario.build_controller(), np.random.default_rng(seed)
    tilt, acting, rates = np.zeros(2), np.zeros(2), []
    for _ in range(30):
        step = controller.step(rng.uniform(-0.02, 0.02, 2))  # twenty times the noise
        assert not step.guaranteed
        tilt, acting = acting + (tilt - acting) * np.exp(-0.02 / 0.05), step.command
        rates.append(np.abs(acting - tilt).max() / 0.05)
    assert 1 < max(rates) <= 2


@pytest.mark.slow
def test_auto_takes_the_guard_where_the_job_pays_less_or_fixed_margins_leave_no_room():
    assert load_scenario(
        "ball_plate_servo", {"controller.margins": None}
    ).feedback.has_planned_margins
    priced = {"cost": {"input_price": [[1], [-1]], "input_quadratic": 1}, "reference": None}
    assert not scenario_of(SLIDE, **priced, controller__period=2).feedback.has_planned_margins
    stored = parse_scenario(rig("ball_plate_round").text(), "stored.yaml")
    assert stored.feedback.has_planned_margins
    for margins in ("auto", "fixed"):
        changes = {"controller.margins": margins, "controller.gains.margins": None}
        changes |= {"model.ball_plate.max_tilt_rate": 3}
        faster = parse_scenario(stored.text(), "stored.yaml", changes)
        if margins == "auto":
            assert faster.feedback.has_planned_margins
        else:
            with pytest.raises(NoTubeError, match="no tube"):
                faster.build_controller()


def test_planned_margins_do_not_go_with_vertex_feedback():
    with pytest.raises(InputError, match=r"controller\.margins: .* need linear feedback"):
        cart(controller__margins="planned", controller__feedback="vertex")


@pytest.mark.slow
def test_a_lap_outside_a_round_rim_keeps_its_distance_all_round():
    lap = {"shape": "circle", "radius": 0.15, "period": 4}
    quiet = {"plant": "nonlinear", "uncertainty": "none", "steps": 300}
    scenario = load_scenario("ball_plate_round", {"reference": lap, "simulation": quiet})
    trace = simulate(scenario)
    gaps = 0.11 - np.hypot(*trace["state"][-120:, ::3].T)
    assert trace["guaranteed"][-200:].all()
    assert 0 < gaps.max() <= min(gaps.min() + 0.0035, 0.027)


def leaning(scenario, degrees=1.5, plant="nonlinear", **keys):
    tilt = np.radians([degrees, -degrees])
    simulation = replace(scenario.simulation, plant=plant, out_of_level=tilt, **keys)
    return make_plant(scenario, simulation)


def run(scenario, plant, ticks, changes):
    loop = run_loop(scenario.build_controller(), plant, np.zeros(6), ticks, changes)
    steps, _, states = zip(*loop, strict=True)
    return steps, np.array(states)[:, ::3]


@pytest.mark.parametrize(
    ("name", "radius", "ticks"),
    [
        ("ball_plate_round", 0.055, 60),
        pytest.param("ball_plate_servo", 0.075, 50, marks=pytest.mark.slow),
        pytest.param("ball_plate_webcam", 0.075, 75, marks=pytest.mark.slow),
        pytest.param("panel", 0.03, 85, marks=pytest.mark.slow),
    ],
)
def test_a_fast_circle_is_followed_on_a_leaning_plate(name, radius, ticks):
    pytest.importorskip("mujoco")
    scenario, circle = rig(name), shape_samples("circle", ticks, radius=radius)
    plant = leaning(scenario, plant="mujoco")
    steps, places = run(scenario, plant, 5 * ticks, {ticks: Signals(circle, period=ticks)})
    assert all(step.guaranteed for step in steps[ticks:])
    assert np.mean([step.overridden for step in steps[ticks:]]) < 0.1
    misses = places[-ticks:] - [step.reference for step in steps[-ticks:]]
    assert np.sqrt(2 * np.mean(misses**2)) < 0.1 * radius


def test_a_leaning_plate_leaves_no_offset():
    scenario = rig("ball_plate_servo")
    steps, places = run(scenario, leaning(scenario, push_share=0), 150, {})
    assert all(step.guaranteed for step in steps[25:])
    assert np.abs(places[75:].mean(axis=0)).max() < 1e-3


def test_a_plate_that_leans_too_far_is_named_and_still_taken_out():
    scenario = rig("ball_plate_servo")
    steps, places = run(scenario, leaning(scenario, 3.5, push_share=0), 200, {})
    assert not any(step.guaranteed for step in steps[100:])
    key, value = steps[-1].doubt.rpartition(" set ")[2].split(" to ")
    assert (key, np.radians(3.5) < float(value) < 0.08) == ("model.ball_plate.level_error", True)
    assert np.abs(places[150:].mean(axis=0)).max() < 1e-3


def test_a_stream_of_set_points_is_followed_without_waiting_for_a_lap():
    scenario, ramp = rig("ball_plate_servo"), np.linspace(0, 0.1, 50)
    changes = {25 + k: go_to(x) for k, x in enumerate(ramp)}
    steps, places = run(scenario, leaning(scenario), 100, changes)
    assert all(step.guaranteed for step in steps[25:])
    assert np.abs(places[25:75, 0] - ramp).max() < 0.03
    assert abs(places[-1, 0] - 0.1) < 0.005


@pytest.mark.slow
def test_after_a_shove_fast_servos_use_their_whole_rate_and_the_guarantee_returns():
    scenario = load_scenario("ball_plate_round", RESTING | {"model.ball_plate.max_tilt_rate": 4})
    controller, plant, state = scenario.build_controller(), leaning(scenario), np.zeros(6)
    verdicts, leads = [], []
    for tick in range(120):
        state[1] += 0.33 * (tick == 45)
        step = controller.step(plant.measure(state))
        state = plant.advance(state, step.command, tick)
        verdicts.append(step.guaranteed)
        leads.append(abs(step.command[0] - state[2]))
    assert (all(verdicts[30:45]), verdicts[46], all(verdicts[105:])) == (True, False, True)
    assert max(leads[30:45]) / 0.05 < 2 < max(leads[45:]) / 0.05 <= 4


def test_a_shove_that_nearly_loses_the_ball_is_braked_with_the_whole_tilt():
    scenario = load_scenario("ball_plate_servo", RESTING)
    controller, plant, state = scenario.build_controller(), leaning(scenario), np.zeros(6)
    commands = []
    for tick in range(75):
        state[1] += 0.42 * (tick == 45)
        commands.append(controller.step(plant.measure(state)).command)
        state = plant.advance(state, commands[-1], tick)
    assert 0.99 * 0.15 < np.abs(commands).max() <= 0.15


def test_a_command_that_is_a_little_late_on_a_fast_lap_is_proven_again():
    scenario = load_scenario("ball_plate_servo", {"reference.radius": 0.075, "reference.period": 2})
    controller, plant, state = scenario.build_controller(), leaning(scenario), np.zeros(6)
    auditor, covered = Auditor(scenario.specification), []
    for tick in range(200):
        step = controller.step(plant.measure(state))
        auditor.check(replace(step, escape=None), None, state)
        late = 0.003 * (tick > 60 and tick % 7 == 0)
        covered.append(controller.note_timing(tick, late))
        plant.send(step.command, plant.draw_delay() + late)
        state = plant.run(state, tick)
    assert all(covered)
    assert auditor.failures == {}
    controller.step(plant.measure(state))
    assert not controller.note_timing(200, 0.02)


def test_a_plate_that_is_tilted_anew_is_noticed_and_learnt_again():
    scenario = rig("ball_plate_servo")
    controller, state, steps = scenario.build_controller(), np.zeros(6), []
    plants = [leaning(scenario, degrees, push_share=0) for degrees in (0.5, -0.5)]
    plants[1]._inputs = plants[0]._inputs
    for tick in range(200):
        plant = plants[tick >= 100]
        steps.append(controller.step(plant.measure(state)))
        state = plant.advance(state, steps[-1].command, tick)
        plants[1]._inputs = plant._inputs
    assert any(step.unexplained for step in steps[100:150])
    assert all(step.guaranteed for step in steps[25:100] + steps[175:])


def test_the_guard_holds_a_driver_that_knows_no_bounds():
    scenario, rng = rig("ball_plate_servo"), np.random.default_rng(0)
    controller, state = scenario.build_controller(), np.zeros(6)
    plant, wanted, auditor = leaning(scenario, 2), np.zeros(2), Auditor(scenario.specification)
    steps, nearest = [], 1.0
    for tick in range(400):
        if tick >= 25 and tick % 25 == 0:
            wanted = 0.15 * rng.choice([-1, 1], 2)
        steps.append(controller.step(plant.measure(state), wanted=wanted))
        auditor.check(steps[-1], None, state)
        nearest = min(nearest, scenario.system.state_set.margin(state))
        state = plant.advance(state, steps[-1].command, tick)
    assert auditor.failures == {}
    assert sum(step.overridden for step in steps) > 100
    assert 0 < nearest < 0.03


def uncertain_cart(seed, **changes):
    """A cart whose gain and friction are so uncertain that they make most of its margin."""
    rng = np.random.default_rng(seed)
    friction, gain = rng.uniform(0, 2), rng.uniform(0.05, 0.3)
    pairs = [
        {"A": [[0, 1], [0, -friction * (1 + way / 3)]], "B": [[0], [1 + way * gain]]}
        for way in (-1, 1)
    ]
    document = {
        "sample_time": 0.1,
        "model": {"continuous": True, "vertices": pairs, "output": [[1, 0]]},
        "constraints": {"state": {"lower": -1, "upper": 1}, "input": {"lower": -4, "upper": 4}},
        "sensors": {"matrix": [[1, 0]], "noise": 0.001, "delay": rng.choice([0.04, 0.1, 0.17])},
        "controller": {"margins": "planned", "horizon": 15, "period": 20},
        "reference": {"samples": [0]},
    }
    document["sensors"] |= {"jitter": 0.005, "one_lost_in": 15}
    return scenario_of(document, **changes)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_plant_with_several_models_stays_inside_its_escapes(seed):
    scenario = uncertain_cart(seed)
    assert scenario.feedback.has_planned_margins
    for index in range(3):
        assert run_one(scenario, Campaign(steps=120, seed=seed), index).robust.failures == {}


def test_after_a_restart_in_motion_the_guarantee_waits_for_a_bound_on_the_error():
    scenario = rig("ball_plate_servo")
    controller, plant = (
        scenario.build_controller(),
        make_plant(scenario, replace(scenario.simulation, plant="nonlinear")),
    )
    controller.set_reference([[-0.3, 0.3]])
    state, verdicts = np.zeros(6), []
    for tick in range(110):
        if tick == 35:
            controller.restart()
        step = controller.step(plant.measure(state))
        verdicts.append(step.guaranteed)
        if step.guaranteed:
            center, margins = step.escape.at(tick)
            assert (np.abs(state - center) <= margins).all()
        state = plant.advance(state, step.command, tick)
    assert (verdicts[34], any(verdicts[35:38]), all(verdicts[70:])) == (True, False, True)


def test_a_plant_whose_first_error_feeds_itself_is_refused_and_not_left_waiting():
    """Its frames tell nothing, and its time constant is anywhere from 0.3 to 23 ticks."""
    models = [{"A": [[-0.044]], "B": [[0.4]]}, {"A": [[-3.36]], "B": [[1.45]]}]
    bounds = {"lower": -1, "upper": 1}
    document = {
        "sample_time": 1,
        "model": {
            "continuous": True,
            "vertices": models,
            "disturbance": {"lower": -0.02, "upper": 0.02},
        },
        "constraints": {"state": bounds, "input": bounds},
        "sensors": {"noise": 0, "delay": 0.6, "frame_rate": 0.97, "stamp_error": 0.02},
        "controller": {"horizon": 6, "feedback": "linear", "margins": "planned"},
        "cost": {"output_tracking": 10},
        "reference": {"samples": [[0.5]]},
    }
    with pytest.raises(NoTubeError, match=r"x1 .* needs 1\.\d+ and has 1\. .* 9\d % model"):
        scenario_of(document).build_controller()


CROWDED = {  # the tick, the half width, and then the plate's figures and the sensors'
    "late": (0.02, 0.057, (0.255, 5, 0.086, 0.055, 0.05), (0.0027, 0.078, 0.002)),
    "uncertain": (0.04, 0.07, (0.22, 3.2, 0.094, 0.035, 0.1), (0.0027, 0.021, 0.001)),
}


@pytest.mark.slow
@pytest.mark.parametrize(("name", "level_error"), [("late", 0), ("uncertain", 0.035)])
def test_a_plate_whose_margins_take_most_of_it_still_gets_a_guard(name, level_error):
    tick, half_width, figures, timing = CROWDED[name]
    keys = "max_tilt", "max_tilt_rate", "servo_lag", "ball_push", "gain_uncertainty"
    plate = {"shape": "rectangle", "half_widths": [half_width] * 2}
    rig = dict(zip(keys, figures, strict=True), plate=plate, ball_radius=0.019)
    sensors = dict(zip(("noise", "delay", "jitter"), timing, strict=True), one_lost_in=30)
    scenario = scenario_of(
        PANEL, sample_time=tick, model={"ball_plate": rig}, sensors=PANEL["sensors"] | sensors
    )
    assert scenario.feedback._guard.push.radius.max(initial=0) >= level_error
    assert run_one(scenario, Campaign(steps=250, plant="nonlinear"), 1).robust.failures == {}
