"""Parameters and bounds from logs, against plants that are simulated with other code."""

import numpy as np
import pytest
from examples import FIXED

from benchmarks.identification import TICK, RandomPlant
from cctmpc_ros.errors import InputError
from cctmpc_ros.identification import Log, Series, check_logs, identify
from cctmpc_ros.scenario import load_scenario
from cctmpc_ros.simulation.loop import simulate


def values_of(found):
    return np.array([estimate.value for estimate in found.estimates])


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_parameters_are_recovered_and_a_fresh_run_is_covered(seed):
    plant = RandomPlant(seed)
    found = identify(plant.scenario(), [Log.of(*plant.run(800, 0))], plant.keys)
    errors = np.array([estimate.error for estimate in found.estimates])
    assert (np.abs(values_of(found) - plant.truth) < 4 * errors).all()
    assert errors.max() < 0.05 * np.abs(plant.truth).max()
    assert found.covered
    assert not found.outliers
    assert (found.accuracy.model < found.accuracy.no_change).all()
    fresh = check_logs(found.scenario, [Log.of(*plant.run(800, 1))])
    assert (fresh["model_steps_checked"], fresh["model_violations"]) == (799, 0)
    plant.push, plant.noise = 6 * plant.push, 6 * plant.noise
    assert check_logs(found.scenario, [Log.of(*plant.run(200, 1))])["model_violations"] > 0


@pytest.mark.slow
def test_a_hand_on_the_plant_is_pointed_out_and_sets_no_bound():
    plant = RandomPlant(3)
    times, inputs, values = plant.run(800, 0)
    clean = identify(plant.scenario(), [Log.of(times, inputs, values)], plant.keys)
    values[300:303] += 0.2
    logs = [Log.of(times, inputs, values, "hand.csv")]
    found = identify(plant.scenario(), logs, plant.keys)
    (outlier,) = found.outliers
    assert outlier.source == "hand.csv"
    assert 29 < outlier.start <= 30 <= outlier.end < 32
    noise = clean.scenario.sensors.noise
    assert found.scenario.sensors.noise < 2 * noise
    ticks = [step["tick"] for step in check_logs(found.scenario, logs)["model_violation_steps"]]
    assert ticks
    assert set(ticks) <= set(range(295, 306))
    kept = identify(plant.scenario(), logs, plant.keys, keep_outliers=True)
    assert check_logs(kept.scenario, logs)["model_violations"] == 0


def test_gaps_repeats_disorder_and_several_logs_change_nothing():
    plant, rng = RandomPlant(1), np.random.default_rng(0)
    logs = []
    for seed in range(2):
        times, inputs, values = plant.run(500, seed)
        rows = np.setdiff1d(np.arange(500), [*range(100, 140), *rng.integers(0, 500, 15)])
        rows = rng.permutation(np.append(rows, rows[::7]))
        values[1::2, 1] = np.nan  # a slower sensor
        logs.append(Log.of(times[rows] + 1.7e9, inputs[rows], values[rows]))
    found = identify(plant.scenario(), logs, plant.keys)
    np.testing.assert_allclose(values_of(found), plant.truth, atol=0.02 * np.abs(plant.truth).max())
    assert not found.outliers


def test_a_delay_is_found_from_signals_with_uneven_times_of_their_own():
    """A lag ``dy/dt = (2 u - y) / 0.5``, whose response to steps is known in closed form."""
    rng = np.random.default_rng(0)
    sent, inputs = np.cumsum(rng.uniform(0.2, 0.4, 200)), rng.uniform(-1, 1, 200)
    times = np.cumsum(rng.uniform(0.06, 0.14, 550)) + 1
    ages = np.maximum(times[:, None] - sent - 0.23, 0)
    values = 2 * (1 - np.exp(-ages / 0.5)) @ np.diff(inputs, prepend=0)
    log = Log(
        "lag",
        (Series.of(sent, inputs),),
        (Series.of(times, values + rng.uniform(-0.01, 0.01, 550)),),
    )
    model = {"continuous": True, "vertices": [{"A": -1, "B": 1}]}
    bounds = {"state": {"lower": -3, "upper": 3}, "input": {"lower": -1, "upper": 1}}
    changes = {"model": model, "constraints": bounds, "sample_time": TICK, "simulation": None}
    changes |= {"cost": None, "reference": [[0]], "template": None}
    found = identify(
        load_scenario("heat_pump", changes), [log], ["model.vertices", "sensors.delay"]
    )
    np.testing.assert_allclose(values_of(found), [-2, 4, 0.23], rtol=0.01)
    assert (
        found.scenario.sensors.drive_delay
        == found.scenario.sensors.delay
        == pytest.approx(0.23, 0.01)
    )
    assert 0.007 < found.scenario.sensors.noise < 0.03


def test_a_first_large_input_in_the_held_back_part_is_no_outlier():
    rng, values = np.random.default_rng(0), np.zeros(300)
    inputs = rng.uniform(-0.002, 0.002, 300)
    inputs[260] = 1
    for k in range(299):
        values[k + 1] = 0.8 * values[k] + 0.4 * inputs[k]
    log = Log.of(TICK * np.arange(300), inputs, values + rng.normal(0, 0.002, 300))
    bounds = {"state": {"lower": -3, "upper": 3}, "input": {"lower": -1, "upper": 1}}
    changes = {"model": {"vertices": [{"A": 0.8, "B": 0.2}]}, "constraints": bounds}
    changes |= {"sample_time": TICK, "reference": [[0]]}
    changes |= {"simulation": None, "cost": None, "template": None}
    found = identify(load_scenario("heat_pump", changes), [log], ["model.vertices[0].B"])
    assert not found.outliers
    assert values_of(found) == pytest.approx([0.4], rel=0.02)


def test_a_parameter_that_the_log_cannot_tell_stays_as_it_was():
    plant = RandomPlant(0)
    times, inputs, values = plant.run(300, 0)
    still = Log.of(times, 0 * inputs, np.random.default_rng(0).uniform(-1e-3, 1e-3, values.shape))
    (estimate,) = identify(plant.scenario(), [still], plant.keys[1:]).estimates
    assert not estimate.told
    assert estimate.value == pytest.approx(estimate.before, rel=1e-5)


@pytest.mark.parametrize(
    ("keys", "count", "stretch", "text"),
    [
        (["cost.output_tracking"], 100, 1, "expected a key under model.vertices"),
        (["model.vertices[0].B[7]"], 100, 1, "no entry 7"),
        ([], 20, 1, "too short"),
        ([], 100, 1000, "100 s apart, but a tick is 0.1 s"),
        ([], 100, 1.5, "does not fit a discrete-time model"),
    ],
)
def test_what_cannot_be_fitted_is_refused(keys, count, stretch, text):
    plant = RandomPlant(0)
    times, inputs, values = plant.run(count, 0)
    with pytest.raises(InputError, match=text):
        identify(plant.scenario(), [Log.of(stretch * times, inputs, values)], keys)


@pytest.mark.slow
def test_a_servo_rig_is_found_from_a_run_on_a_wrong_model():
    pytest.importorskip("mujoco")
    actual = {"model": {"ball_plate": {"ball_inertia": 0.4, "servo_lag": 0.06}}}
    wrong = {"model.ball_plate.ball_inertia": 0.75, "model.ball_plate.servo_lag": 0.03}
    wrong |= {"sensors.delay": 0.01, "simulation.actual": actual | {"sensors": {"delay": 0.025}}}
    wrong |= {"reference": {"shape": "multisine", "period": 6}, "simulation.change": None}
    wrong |= {"simulation.steps": 1500, "simulation.out_of_level": [0.003, -0.002]}
    scenario = load_scenario("ball_plate_servo", FIXED | wrong)
    trace = simulate(scenario)
    assert not trace.violations().any()
    found = identify(scenario, [Log.of(trace["time"], trace["input"], trace["measurement"])])
    rig, sensors = found.scenario.rig, found.scenario.sensors
    assert rig.rolling_factor == pytest.approx(1 / 1.4, rel=0.1)
    assert rig.servo_lag == pytest.approx(0.06, rel=0.1)
    assert sensors.delay == pytest.approx(0.025, abs=0.005)
    assert sensors.hold == pytest.approx(0.01)
    np.testing.assert_allclose(rig.level, [0.003, -0.002], atol=3e-4)
    assert found.scenario.simulation.actual.rig == scenario.simulation.actual.rig
    again = simulate(found.scenario)
    assert not again.violations().any()
    assert again["guaranteed"][100:].all()
