"""Learning takes out the error that repeats, and nothing else."""

import numpy as np
import pytest
from examples import FIXED

from cctmpc_ros.errors import InputError
from cctmpc_ros.model.reference import shape_samples
from cctmpc_ros.model.schedule import Signals
from cctmpc_ros.scenario import load_scenario
from cctmpc_ros.simulation.loop import run_loop
from cctmpc_ros.simulation.plants import make_plant


def laps(name, count, radius=0.08, changes=None, **overrides):
    """Return the ticks of a run on a plate that is 0.3° out of level, lap by lap."""
    overrides = {
        "reference.radius": radius,
        "controller.learning": 0.7,
        "simulation.out_of_level": float(np.radians(0.3)),
    } | overrides
    scenario = load_scenario(name, overrides)
    period, start = scenario.schedule.period, scenario.simulation.initial_state
    loop = run_loop(
        scenario.build_controller(), make_plant(scenario), start, count * period, changes or {}
    )
    ticks = list(loop)
    assert all(scenario.system.state_set.contains(tick.state) for tick in ticks)
    return [ticks[k : k + period] for k in range(0, len(ticks), period)]


def error(lap):
    misses = [tick.state.reshape(2, -1)[:, 0] - tick.step.reference for tick in lap]
    return np.sqrt(np.mean(np.sum(np.square(misses), axis=1)))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "changes", "limit"),
    [
        ("ball_plate_rig", {}, 0.002),
        ("ball_plate_servo", FIXED, 0.001),
        ("ball_plate_camera", FIXED, 0.001),
    ],
)
def test_a_plate_out_of_level_is_learnt_by_the_tenth_lap(name, changes, limit):
    pytest.importorskip("mujoco")
    run = laps(name, 10, **changes)
    assert error(run[9]) < limit < error(run[1])
    assert all(tick.step.guaranteed for lap in run[1:] for tick in lap)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ball_plate_rig", "ball_plate_servo"])
def test_a_reference_off_the_plate_winds_nothing_up(name):
    changes = {"reference.period": 2, "simulation.plant": "nonlinear"}
    run = laps(name, 50, 0.4, **changes | (FIXED if name == "ball_plate_servo" else {}))
    sizes = [lap[-1].step.correction_size.max() for lap in run]
    assert 0 < max(sizes[30:]) < 1.2 * max(sizes[:15]) < 0.1


@pytest.mark.slow
def test_a_new_reference_starts_afresh_and_new_weights_do_not():
    new = Signals(shape_samples("circle", 75, radius=0.03), period=75)
    changes = {150: Signals(weights=np.array([2.0])), 200: new}
    run = laps(
        "ball_plate_servo",
        5,
        0.03,
        changes,
        **{"reference.period": 2, "simulation.plant": "nonlinear"} | FIXED,
    )
    assert run[3][1].step.correction_size.min() > 0.001
    assert not any(tick.step.correction.any() for tick in run[4])
    assert run[4][-1].step.revision == 3


def test_the_rate_is_a_share():
    with pytest.raises(InputError, match=r"controller\.learning: expected a rate from 0 to 1"):
        load_scenario("ball_plate_rig", {"controller.learning": 1.5})
