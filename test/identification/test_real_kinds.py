"""Logs of the kinds that people have: a step test, no model, weather, a crooked camera."""

import json

import numpy as np
import pytest
import yaml
from examples import FIXED
from scipy.signal import lsim

from benchmarks.identification import RandomPlant, black_box_ratio
from cctmpc_ros.cli.main import main
from cctmpc_ros.identification import Log, Series, identify
from cctmpc_ros.identification._timing import Recorded, proposed
from cctmpc_ros.model import BallPlate, Camera
from cctmpc_ros.scenario import load_scenario
from cctmpc_ros.sensing import Sensors
from cctmpc_ros.simulation import simulate

HEATER = {
    "sample_time": 2,
    "constraints": {"input": {"lower": 0, "upper": 100}, "output": {"lower": 15, "upper": 80}},
    "reference": [[45]],
}
ONE_LAG = {"continuous": "true", "vertices": [{"A": -0.01, "B": 0.004}]}


def heated(power):
    """A heater of 0.69 K a percent behind lags of 130 and 25 s, read in steps of 0.3 K."""
    times = 2.0 * np.arange(len(power))
    rise = lsim(([0.69], np.polymul([130, 1], [25, 1])), power, times, interp=False)[1]
    noise = np.random.default_rng(0).normal(0, 0.08, len(power))
    return {"time": times, "u": power, "y": 0.3 * np.round((21 + rise + noise) / 0.3)}


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    def command(document, columns, *options):
        (tmp_path / "my.yaml").write_text(yaml.safe_dump(document))
        rows = np.column_stack([*columns.values()])
        np.savetxt(tmp_path / "log.csv", rows, "%.6f", ",", header=",".join(columns), comments="")
        status = main(["identify", "my.yaml", "log.csv", *options, "--out", "new.yaml"])
        return status, "".join(capsys.readouterr())

    monkeypatch.chdir(tmp_path)
    return command


def steady_gains(scenario):
    system = scenario.system
    a, b = system.nominal
    both = np.hstack([b, system._stated.known.matrix])
    return system.output_matrix @ np.linalg.solve(np.eye(len(a)) - a, both)


@pytest.mark.parametrize("before", [0, 5])
@pytest.mark.parametrize("model", [ONE_LAG, None])
@pytest.mark.slow
def test_a_single_step_gives_the_gain_and_no_push(run, model, before):
    document = HEATER | ({"model": model, "sensors": {"noise": 0.3}} if model else {})
    options = ("--fit", "model.vertices") if model else ("--order", "auto")
    status, text = run(document, heated(50.0 * (np.arange(400) >= before)), *options)
    assert status == 0
    assert "a single step cannot tell a steady push" in text
    assert steady_gains(load_scenario("new.yaml")) == pytest.approx(0.69, abs=0.02)
    with open("new.yaml") as written:
        assert yaml.safe_load(written)["model"].get("continuous", True) is True


@pytest.mark.slow
def test_a_log_with_no_model_gives_a_controller_in_its_own_units(run, tmp_path):
    power = np.repeat(np.random.default_rng(1).uniform(0, 100, 12), 50)
    status, text = run(HEATER, heated(power), "--order", "auto")
    assert (status, "the model has order 2" in text) == (0, True)
    report = json.loads((tmp_path / "new.json").read_text())["many_steps"]
    assert report["rms"][0] < 0.2 < 3 < report["constant_rms"][0]
    assert report["arx_rms"][0] > 0
    trace = simulate(load_scenario("new.yaml", {"simulation.steps": 500}))
    assert trace["guaranteed"][-100:].all()
    assert trace["state"][-100:, 0].mean() == pytest.approx(45, abs=0.3)


def test_whole_matrices_leave_their_guesses(run):
    power = np.repeat(np.random.default_rng(1).uniform(0, 100, 12), 50)
    model = {"vertices": [{"A": [[0.9, 0.05], [0, 0.9]], "B": [[0], [0.01]]}], "output": [[1, 0]]}
    document = HEATER | {"model": model, "sensors": {"measured": ["x1"], "noise": 0.3}}
    run(document, heated(power), "--fit", "model.vertices")
    assert steady_gains(load_scenario("new.yaml")) == pytest.approx(0.69, abs=0.02)


@pytest.mark.parametrize("options", [("--order", "2"), ("--fit", "model.vertices")])
def test_a_model_that_does_not_predict_is_a_failure(run, options):
    rng = np.random.default_rng(2)
    columns = heated(np.repeat(rng.uniform(0, 100, 150), 10)) | {"u": rng.uniform(0, 100, 1500)}
    document = HEATER | ({"model": ONE_LAG} if "--fit" in options else {})
    status, text = run(document, columns, *options)
    assert status == 1
    assert "no better than a constant; a plain ARX model does no better" in text


@pytest.mark.parametrize("own_model", [False, True])
@pytest.mark.slow
def test_the_weather_is_a_column_and_a_bad_row_is_only_that(run, tmp_path, own_model):
    """A house of two capacities that loses 55 W/K."""
    times, rng = 1800.0 * np.arange(240), np.random.default_rng(0)
    outdoor = 15 + 5 * np.sin(2 * np.pi * times / 86400) + rng.normal(0, 0.5, 240)
    power = 1500.0 * np.repeat([0, 1, 1, 1, 0, 1, 0, 0, 1, 0], 24)
    a = np.array([[-550 / 2e6, 550 / 2e6], [550 / 1.3e7, -(550 + 61.1) / 1.3e7]])
    plant = a, np.diag([1 / 2e6, 61.1 / 1.3e7]), [[1, 0]], [[0, 0]]
    room = lsim(plant, np.column_stack([power, outdoor]), times, [26, 26], interp=False)[1]
    room += rng.normal(0, 0.02, 240) + 1.5 * (np.arange(240) == 239)
    bounds = {"input": {"lower": 0, "upper": 2000}, "output": {"lower": 15, "upper": 40}}
    document = {"sample_time": 1800, "constraints": bounds, "reference": [[28]]}
    if own_model:
        guess = {"A": (0.6 * a).tolist(), "B": [[1e-6], [0]]}
        document["model"] = {"continuous": True, "vertices": [guess], "output": [[1, 0]]}
        document["sensors"] = {"measured": ["x1"], "noise": 0.1}
    options = ("--fit", "model.vertices") if own_model else ("--order", "auto")
    columns = {"Time": times, "T_ext": outdoor, "u": power, "y": room}
    assert run(document, columns, *options, "--known", "T_ext")[0] == 0
    found = load_scenario("new.yaml")
    assert found.system.known_names == ("T_ext",)
    np.testing.assert_allclose(steady_gains(found)[0], [1 / 55, 1], rtol=0.05)
    (outlier,) = json.loads((tmp_path / "new.json").read_text())["outliers"]
    assert outlier["end"] == times[-1] > outlier["start"] >= times[-8]


@pytest.mark.slow
def test_bounds_that_leave_no_room_are_named(run):
    columns = heated(np.repeat(np.random.default_rng(1).uniform(0, 100, 12), 50))
    tight = {"constraints": HEATER["constraints"] | {"output": {"lower": 44.9, "upper": 45.1}}}
    status, text = run(HEATER | tight, columns, "--order", "2")
    assert status == 1
    assert "sensors.noise costs most" in text or "model.disturbance costs most" in text


@pytest.mark.parametrize(
    ("columns", "options", "text"),
    [
        ({"a": 0, "b": 0, "c": 0}, ("--order", "auto"), "choose with --inputs and --measurements"),
        ({}, ("--order", "auto", "--fit", "model.vertices"), "neither --fit"),
        ({}, (), "let --order auto find them"),
        ({"d": 0}, ("--order", "1", "--known", "d"), "d never changes"),
    ],
)
def test_what_has_no_model_and_cannot_get_one_is_refused(run, columns, options, text):
    log = heated(np.repeat([0, 50.0, 10, 70], 50))
    log = {"time": log["time"]} if "a" in columns else log
    found = run(HEATER, log | {name: np.zeros(200) for name in columns}, *options)
    assert found[0] == 2
    assert text in found[1]


@pytest.mark.parametrize("seed", [0, 1, 5])
@pytest.mark.slow
def test_a_black_box_predicts_as_the_true_model_does(seed):
    ratio, order = black_box_ratio(plant := RandomPlant(seed), seed)
    assert ratio < 1.2
    assert order == plant.size


@pytest.mark.parametrize("faster", [1.4, 3.3])
def test_a_fast_loggers_copies_are_one_sample(faster):
    frames = np.cumsum(np.random.default_rng(0).normal(size=300))
    rows = np.arange(int(299 * faster))
    series = Series.of(rows, frames[(rows / faster).astype(int)]).without_repeats()
    np.testing.assert_array_equal(series.values, frames[: int(rows[-1] / faster) + 1])
    coarse = Series.of(np.arange(300), np.round(frames / 2))
    assert len(coarse.without_repeats().times) == 300


def test_a_recording_proposes_the_timing_that_covers_it():
    system, rng = BallPlate(servo_lag=0.06).system(0.04), np.random.default_rng(0)
    sensors = Sensors.of(system, delay=0.03, jitter=0.001, one_lost_in=50)
    stamps = np.delete(np.arange(1800) / 29.97 + rng.uniform(-0.002, 0.002, 1800), [700, 701, 730])
    lateness = rng.uniform(0, 0.003, 1500)
    lateness[[200, 220, 900]] = 0.015
    found = proposed(Recorded(stamps, np.empty(0), lateness), sensors, 0.04)
    assert (found["frame_rate"], found["lost"]) == (29.9, {"at_most": 3, "in": 50})
    assert 0.002 <= found["stamp_error"] <= 0.003 <= found["jitter"] <= 0.004
    assert found["late"] == {"at_most": 2, "in": 50, "by": 0.018}
    assert proposed(Recorded(0.04 * np.arange(99), np.empty(0), 0 * lateness), sensors, 0.04) == {}


CROOKED = {"angle": 2.0, "mirrored": True, "scale": [1.1, 0.95], "center": [0.02, -0.01]}


@pytest.mark.parametrize("lag", [0, 0.06])
def test_a_crooked_model_moves_the_ball_as_the_camera_sees_it(lag):
    camera = Camera(**CROOKED)
    straight, crooked = (BallPlate(servo_lag=lag, camera=c).system(0.04) for c in (None, camera))
    states = [np.zeros(straight.state_count)] * 2
    for tick in range(20):
        command = 0.02 * np.array([np.sin(tick), np.cos(0.3 * tick)])
        states = [
            s.predict(x, command, tick) for s, x in zip((straight, crooked), states, strict=True)
        ]
    turn = np.array([[np.cos(2), np.sin(2)], [np.sin(2), -np.cos(2)]]) * [1.1, 0.95]
    np.testing.assert_allclose(
        crooked.output_matrix @ states[1], turn @ straight.output_matrix @ states[0], atol=1e-12
    )
    assert crooked.state_set.extent[1][0] == pytest.approx(0.15)


@pytest.mark.slow
@pytest.mark.parametrize(("plant", "margins"), [("nonlinear", FIXED), ("mujoco", {})])
def test_a_ball_is_held_on_a_plate_in_the_cameras_frame(plant, margins):
    changes = {
        "model.ball_plate.camera": CROOKED,
        "simulation.plant": plant,
        "simulation.steps": 450,
    }
    changes |= {"simulation.change": {"reference": {"shape": "point", "center": [0.3, 0]}}}
    changes |= {"reference.radius": 0.05, "simulation.push_share": 1}
    trace = simulate(load_scenario("ball_plate_servo", changes | margins))
    assert not trace.violations().any()
    assert trace["guaranteed"][100:].all()
    assert np.abs(trace["state"][150:220][:, [0, 3]] - trace["reference"][150:220]).max() < 0.02
    assert 0.08 < trace["state"][-1, 0] < 0.15


@pytest.mark.parametrize(
    ("name", "scale"),
    [("ball_plate_servo", 1), ("ball_plate_servo", 900), ("ball_plate_camera", 1)],
)
@pytest.mark.slow
def test_three_seconds_in_open_loop_show_the_camera(name, scale):
    camera = {"angle": -1.9, "mirrored": True}
    changes = {"simulation.actual": {"model": {"ball_plate": {"camera": camera}}}}
    changes |= {
        "simulation.plant": "nonlinear",
        "simulation.push_share": 0.1,
        "simulation.change": None,
    }
    changes |= {
        "controller.open_loop": 0.3,
        "simulation.steps": 76,
        "simulation.uncertainty": "random",
    }
    trace = simulate(load_scenario(name, changes))
    assert not trace["guaranteed"].any()
    assert not trace.violations().any()
    log = Log.of(trace["time"], trace["input"], scale * trace["measurement"])
    found = identify(load_scenario(name), [log]).scenario.rig
    assert (found.camera.angle, found.camera.mirrored) == (pytest.approx(-1.9, abs=0.1), True)
    assert found.camera.scale[0] * found.rolling_factor == pytest.approx(scale / 1.4, rel=0.2)
