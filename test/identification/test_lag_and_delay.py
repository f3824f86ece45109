"""What a rig's log tells of the servo's lag and the delay, and what is written where it cannot."""

import pytest

from cctmpc_ros.identification import Log, identify
from cctmpc_ros.scenario import load_scenario
from cctmpc_ros.simulation import simulate

LAG, DELAY = 0.06, 0.03
ROCKED = {
    "model.ball_plate.servo_lag": LAG,
    "sensors.delay": DELAY,
    "controller.open_loop": 0.3,
    "simulation.plant": "nonlinear",
    "simulation.uncertainty": "random",
    "simulation.push_share": 0.1,
    "simulation.steps": 76,
    "simulation.change": None,
}


def rocked(seed):
    return simulate(load_scenario("ball_plate_servo", ROCKED | {"simulation.seed": seed}))


def guess(lag, delay):
    changes = {"model.ball_plate.servo_lag": lag, "sensors.delay": delay}
    return load_scenario("ball_plate_servo", changes)


def timing_of(found):
    by_name = {estimate.key.rpartition(".")[2]: estimate for estimate in found.estimates}
    return by_name["servo_lag"], by_name["delay"]


@pytest.mark.slow
def test_the_lag_that_hides_the_servo_from_the_camera_has_no_pull():
    """That lag is 0.043 s for this ball."""
    trace = rocked(3)
    log = Log.of(trace["time"], trace["input"], trace["measurement"])
    lag, delay = timing_of(identify(guess(0.03, 0.02), [log]))
    assert lag.value == pytest.approx(LAG, abs=2 * lag.error)
    assert delay.value == pytest.approx(DELAY, abs=2 * delay.error)
    assert lag.value + delay.value == pytest.approx(LAG + DELAY, abs=0.005)


@pytest.mark.slow
def test_a_gentle_log_gives_the_sum_in_the_guessed_ratio():
    trace = rocked(0)
    log = Log.of(trace["time"], trace["input"], trace["measurement"])
    found = identify(guess(0.03, 0.02), [log])
    lag, delay = timing_of(found)
    assert not lag.told
    assert lag.value + delay.value == pytest.approx(LAG + DELAY, abs=0.005)
    assert lag.value / delay.value == pytest.approx(0.03 / 0.02, rel=0.05)
    assert "not which is which" in found.notes[0]
    assert not found.outliers


@pytest.mark.slow
def test_a_log_of_measured_tilts_changes_neither():
    trace = rocked(0)
    log = Log.of(trace["time"], trace["state"][:, [2, 5]], trace["measurement"])
    found = identify(guess(0.05, 0.02), [log])
    assert (found.scenario.rig.servo_lag, found.scenario.sensors.delay) == (0.05, 0.02)
    assert "measured tilts" in found.notes[0]
