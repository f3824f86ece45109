"""Margins that follow the plan: small at rest, and wide enough in the worst motion."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from examples import cart, scenario_of
from scipy.integrate import solve_ivp

from cctmpc_ros.errors import InputError, NoTubeError
from cctmpc_ros.model.reference import shape_samples
from cctmpc_ros.model.schedule import Signals
from cctmpc_ros.scenario import load_scenario, parse_scenario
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
@pytest.mark.parametrize(("name", "gap"), [("ball_plate_servo", 0.018), ("panel", 0.026)])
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
    assert all(step.guaranteed for step in steps[3 * second :])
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
def test_with_no_guarantee_a_command_that_acts_a_tick_later_still_keeps_the_servos_rate():
    scenario = rig("panel")
    controller, rng = scenario.build_controller(), np.random.default_rng(0)
    tilt, acting, rates = np.zeros(2), np.zeros(2), []
    for _ in range(30):
        step = controller.step(rng.uniform(-0.02, 0.02, 2))  # twenty times the noise
        assert not step.guaranteed
        tilt, acting = acting + (tilt - acting) * np.exp(-0.02 / 0.05), step.command
        rates.append(np.abs(acting - tilt).max() / 0.05)
    assert 1 < max(rates) <= 2


@pytest.mark.slow
def test_margins_are_planned_only_where_fixed_ones_leave_no_room():
    assert not load_scenario("ball_plate_servo", {"controller.margins": None}).feedback._planned
    assert not cart(sensors={"measured": ["position"], "noise": 0.002}).feedback._planned
    stored = parse_scenario(rig("ball_plate_round").text(), "stored.yaml")
    assert stored.feedback.has_planned_margins
    for margins in ("auto", "fixed"):
        changes = {"controller.margins": margins, "model.ball_plate.max_tilt_rate": 3}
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
    assert 0 < gaps.max() <= min(1.1 * gaps.min(), 0.04)


def responses(feedback, ticks):
    """Return how x at the last tick answers each state's change, and each noise, at each tick."""
    (a, b), c, gains = feedback.mean.nominal, feedback.sensors.matrix, feedback.gains
    n, count = c.shape[1], sum(c.shape)
    gap, prior, found = np.eye(len(a), count) * (np.arange(count) < n), 0, []
    for tick in range(ticks):
        found.append(gap[0])
        estimate = prior + 0 * gap
        noise = (tick == 0) * np.eye(len(c), count, n)
        estimate[:n] += gains.observer @ (c @ (gap - estimate)[:n] + noise)
        command = gains.feedback @ estimate
        gap, prior = a @ gap + b @ command, a @ estimate + b @ command
    return np.split(np.array(found[::-1]), [n], axis=1)


def worst_run(scenario, last, changes):
    """Push x as far past its plan at tick ``last`` as every unknown of the non-linear rig can."""
    rig, sensors, tick = scenario.rig, scenario.sensors, scenario.system.sample_time
    on_state, on_noise = responses(scenario.feedback, last + 1)
    controller, state, old = scenario.build_controller(), np.zeros(6), np.zeros(2)
    servo = np.array([-rig.ball_radius, 0, 1])
    for k in range(last + 1):
        if k in changes:
            controller.set_schedule(changes[k].apply(controller.schedule, k))
        noise = np.sign(on_noise[k]) * sensors.noise
        step = controller.step(None if k == last - 8 else sensors.matrix @ state + noise)
        if k == last:
            return step, state
        new, ahead = step.command, on_state[k + 1]
        push = np.sign(ahead[1] + ahead[0] * tick / 2)
        switch = sensors.delay - sensors.jitter * np.sign(ahead[:3] @ servo * (new - old)[0])

        def slope(_, x, command, push=push):
            gain = push * np.sign(x[2]) * rig.gain_uncertainty
            pushes = np.array([push * rig.ball_push, 0, 0, 0])
            return rig.derivative(x, command, np.array([gain, 0]), pushes)

        for span, command in (((0, switch), old), ((switch, tick), new)):
            state = solve_ivp(slope, span, state, args=(command,), rtol=1e-9, atol=1e-12).y[:, -1]
        old = new
    raise AssertionError


@pytest.mark.parametrize("last", [70, 85])
def test_the_worst_sequence_in_a_hard_manoeuvre_uses_much_of_the_margin(last):
    scenario = rig("ball_plate_servo")
    step, state = worst_run(scenario, last, {0: go_to(-0.3), 55: go_to(0.3)})
    offsets, feedback = step.plan.offsets_at(step.tick), scenario.feedback
    gap = state[0] - (scenario.template.mean_vertex @ offsets)[0]
    margin = feedback.state_margins_at(offsets)[0]
    print(f"{1e3 * gap:.1f} mm of {1e3 * margin:.1f} mm")
    assert step.guaranteed
    assert margin > 1.5 * feedback.state_margins[0]
    assert 0.25 * margin <= gap <= margin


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
def test_a_plant_with_several_models_stays_inside_its_planned_margins(seed):
    scenario = uncertain_cart(seed)
    assert scenario.feedback.has_planned_margins
    for index in range(3):
        assert run_one(scenario, Campaign(steps=120, seed=seed), index).robust.failures == {}


@pytest.mark.slow
def test_with_exact_measurements_the_models_alone_fill_much_of_a_planned_margin():
    scenario = uncertain_cart(0, sensors=None, reference={"samples": [0.8, -0.8]})
    trace = simulate(replace(scenario, simulation=replace(scenario.simulation, steps=200)))
    gaps = np.abs(trace["state"] - (trace["tube"] @ scenario.template.mean_vertex.T)[:, :2])
    margins = scenario.feedback.state_margins_at(trace["tube"])
    assert trace["guaranteed"].all()
    assert 0.3 <= (gaps / margins).max() <= 1
    assert gaps[:, 0].max() > 10 * scenario.feedback.state_margins[0]


def test_after_a_restart_in_motion_the_guarantee_waits_for_the_levels_that_held():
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
            offsets = step.plan.offsets_at(tick)
            gaps = np.abs(state - (scenario.template.mean_vertex @ offsets)[:6])
            assert (gaps <= scenario.feedback.state_margins_at(offsets)).all()
        state = plant.advance(state, step.command, tick)
    assert (verdicts[34], any(verdicts[35:40]), all(verdicts[80:])) == (True, False, True)
