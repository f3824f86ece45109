"""A rig's levels, against what a ball on a gimbal does in one tick."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from cctmpc_ros.design.gains.tuning import planned_plants
from cctmpc_ros.design.margins.find_levels import find_levels
from cctmpc_ros.design.margins.guarded_plant import level_pushes
from cctmpc_ros.design.margins.plate_levels import rms_share
from cctmpc_ros.model.tick_parts import TickParts
from cctmpc_ros.scenario import load_scenario
from cctmpc_ros.simulation.campaign import Campaign, run_one

# Nothing is unknown but the non-linear terms, so no other bound can hide a missing one.
BARE = {"ball_push": 0, "plate_push": 0, "gain_uncertainty": 0, "level_error": 0}
BALL = [0, 1, 3, 4]  # the positions and speeds among the states


def bare_rig(delay):
    keys = {f"model.ball_plate.{key}": value for key, value in BARE.items()}
    return load_scenario("ball_plate_servo", keys | {"sensors.jitter": 0, "sensors.delay": delay})


def turned(vector):
    return np.array([-vector[1], vector[0]])


def on_a_gimbal(rig, state, command, seconds, outer=0):
    """Return the state of a rigid ball that rolls on a gimbal, and does not spin on the spot."""
    order = slice(None, None, 1 - 2 * outer)

    def slope(_, entries):
        place, speed, tilt = entries.reshape(3, 2)
        rate = (command[order] - tilt) / rig.servo_lag
        turn, twist = np.array([-rate[1], rate[0] * np.cos(tilt[1])]), rate[0] * np.sin(tilt[1])
        pull = rig.gravity * np.sin(tilt) * [1, np.cos(tilt[0])]
        pull += turn @ turn * place - turn @ place * turn
        moving = speed + rig.ball_radius * turned(turn) - rig.rolling_factor * twist * turned(place)
        return np.concatenate([moving, rig.rolling_factor * pull - twist * turned(speed), rate])

    first = state.reshape(2, 3)[order].T.ravel()
    last = solve_ivp(slope, (0, seconds), first, rtol=1e-9, atol=1e-12).y[:, -1]
    return last.reshape(3, 2).T[order].ravel()


def hard_turns(count):
    """Yield a state, and by how much each command then leads its servo: not at all, or fully."""
    rng = np.random.default_rng(0)
    for _ in range(count):
        state = rng.uniform(-1, 1, 6) * [0.14, 0.5, 0.08, 0.14, 0.5, 0.08]
        yield state, 0.034 * rng.choice([-1, 0, 1], 2)


def test_the_equations_of_a_gimbal_agree_with_mujoco():
    mujoco_plant = pytest.importorskip("cctmpc_ros.simulation.mujoco_plant")
    scenario = bare_rig(0)
    rig, misses = scenario.rig, []
    for state, lead in hard_turns(40):
        plant = mujoco_plant.MujocoPlant(rig, scenario.system, scenario.simulation)
        found = plant.advance(state, command := state[2::3] + lead, 0)
        twist = plant._data.qvel[0] * np.sin(found[5])  # which the model's speeds leave out
        found[1::3] += rig.rolling_factor * twist * turned(found[::3])
        misses.append([found - on_a_gimbal(rig, state, command, 0.04, outer) for outer in (0, 1)])
    right, wrong = np.abs(misses).max(axis=0)[:, BALL]
    # MuJoCo's servos take 1 ms to start, and its contact is soft.
    assert (right < [6e-5, 3e-4] * 2).all()
    assert (wrong > 2 * right).all()


@pytest.mark.parametrize("outer", [0, 1], ids=["x outside", "y outside"])
@pytest.mark.parametrize("delay", [0.002, 0.02, 0.035])
def test_the_levels_hold_what_a_gimbal_does_and_little_more(delay, outer):
    scenario = bare_rig(delay)
    rig, used = scenario.rig, []
    plant, model = planned_plants(scenario.system, scenario.sensors, planned=True)
    unknown = find_levels(plant, model, scenario.sensors, level_pushes(plant)[0])
    effects = np.array([np.abs(level.effect).sum(axis=1) for level in unknown.levels])
    for state, lead in hard_turns(60):
        switching = on_a_gimbal(rig, state, old := state[2::3] + lead, delay, outer)
        found = on_a_gimbal(rig, switching, new := switching[2::3] + lead, 0.04 - delay, outer)
        point = np.concatenate([state, old, new])
        scaled = point / np.append(plant.state_scale, np.tile(plant.input_scale, 2))
        levels = unknown.sizes(np.abs(unknown.signals @ scaled + unknown.offsets))
        miss = found - (np.hstack(model.nominal) @ point)[:6]
        used.append(np.abs(miss)[BALL] / (levels @ effects * plant.state_scale)[BALL])
    assert np.max(used) <= 1
    assert np.max(used, axis=0).min() > 0.5


@pytest.mark.parametrize("late", [None, {"at_most": 4, "in": 50, "by": 0.02}])
@pytest.mark.parametrize("delay", [0.02, 0.037, 0.04, 0.043, 0.07])
def test_a_servos_rms_rate_is_bounded_wherever_jitter_puts_its_switches(delay, late):
    """At each switch, and at the start of the tick, the servo gets its peak rate anew."""
    timing = {"sensors.delay": delay, "sensors.jitter": 0.005, "sensors.late": late}
    scenario, rng, shares = load_scenario("ball_plate_servo", timing), np.random.default_rng(0), []
    plant, model = planned_plants(scenario.system, scenario.sensors, planned=True)
    times = (np.arange(2000) + 0.5) * 0.04 / 2000
    for _ in range(500):
        slips = rng.uniform(-0.005, 0.005, 4) + bool(late) * rng.uniform(-0.02, 0.02, 4).clip(0)
        switches = np.sort(delay + 0.04 * np.arange(-3, 1) + slips).clip(0)
        since = times - switches[np.searchsorted(switches, times) - 1]
        shares.append(np.sqrt(np.mean(np.exp(-2 * since / scenario.rig.servo_lag))))
    bound = rms_share(plant._plate_terms, TickParts(plant, scenario.sensors, model.state_count))
    assert 0.93 * bound < max(shares) <= bound + 1e-4


@pytest.mark.slow
def test_a_ball_that_a_gimbal_twists_far_out_stays_inside_its_escape():
    pytest.importorskip("mujoco")
    run = run_one(load_scenario("ball_plate_servo"), Campaign(steps=300, seed=81943), 21)
    assert run.robust.failures == {}
