import json
import re
import shlex
import sys

import pytest
from examples import CART, cctmpc
from PIL import Image

from cctmpc_ros.cli.main import main


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "cart.yaml").write_text(CART)
    return tmp_path


@pytest.fixture
def run(capsys):
    def run(line):
        status = main(shlex.split(line))
        return status, "".join(capsys.readouterr())

    return run


def test_simulate_then_plot(run, folder):
    assert run("simulate cart.yaml --steps 12 --out run")[0] == 0
    summary = json.loads((folder / "run/summary.json").read_text())
    counts = "steps", "constraint_violations", "unguaranteed_ticks", "fallback_ticks"
    assert [summary[key] for key in counts] == [12, 0, 0, 0]
    assert 0 < summary["solve_ms_median"] <= summary["solve_ms_max"]
    assert run("plot run --plane velocity 0 --animate --out again")[0] == 0
    with Image.open(folder / "again/animation.gif") as gif:
        assert gif.n_frames == 12
    assert (folder / "again/plot.png").read_bytes() != (folder / "run/plot.png").read_bytes()


def test_a_plant_of_one_state_can_be_drawn(run, folder):
    assert run("simulate heat_pump --steps 5 --out run")[0] == run("plot run --animate")[0] == 0
    assert (folder / "run/animation.gif").stat().st_size > 1000


def test_a_run_that_breaks_a_constraint_exits_1(run):
    status, text = run("simulate cart.yaml --set simulation.initial_state=[0.95,1.4]")
    assert status == 1
    assert "constraint violations" in text.split("FAILED", 1)[1]


@pytest.mark.parametrize(
    ("options", "status", "words"),
    [
        ("", 0, "the initial state is inside the feasible region"),
        ("--set reference.samples=[1.5]", 0, "ticks 0 to 19, by up to 0.5"),
        ("--set reference.samples=[1.5]", 0, "in the way: position <= 1"),
        ("--set simulation.initial_state=[1.25,0]", 1, "it breaks position <= 1 by 0.25"),
        ("--set simulation.initial_state=[0.9,1.4]", 1, "it would break position <= 1 by 0.3"),
        (
            "--set model.disturbance.lower=[-0.3] --set model.disturbance.upper=[0.3]",
            1,
            "disturbance would have to shrink",
        ),
        ("--set controller.horizon=0", 2, "controller.horizon: expected a whole number"),
    ],
)
def test_check(run, options, status, words):
    result = run(f"check cart.yaml {options}")
    assert result[0] == status
    assert words in result[1]
    assert status == 2 or result[1].startswith(("OK", "FAILED")[status])


def test_check_does_not_blame_a_bound_for_what_prices_do(run):
    assert "all of the reference can be reached" in run("check heat_pump")[1]


def test_design_writes_a_template_that_a_scenario_can_use(run, folder):
    status, text = run("design cart.yaml --shape polygon6 --tries 1 --cuts 1 --out t.yaml")
    assert status == 0
    assert "7 facets, 7 vertices" in text
    assert "7 facets" in run("check cart.yaml --set 'template={file: t.yaml}'")[1]
    assert run("design cart.yaml --out cart.yaml")[0] == 2
    assert (folder / "cart.yaml").read_text() == CART


@pytest.mark.parametrize(
    "line",
    [
        "simulate gone.yaml",
        "simulate cart.yaml --out cart.yaml/run",
        "simulate cart.yaml --set horizon",
        "replay gone",
        "replay cart.yaml",
        "plot .",
        "plot",
        "reference circle",
        "reference spiral",
    ],
)
def test_bad_input_exits_2_with_one_line(run, line):
    status, text = run(line)
    assert (status, text.count("\n")) == (2, 1)


def test_demo_without_ros_says_what_to_install(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "rclpy", None)
    monkeypatch.delitem(sys.modules, "cctmpc_ros.ros.launching.demo", raising=False)
    status, text = run("demo")
    assert status == 2
    assert "pip install '.[ros]'" in text
    assert "cctmpc_ros[" not in text


@pytest.mark.slow
def test_verify_passes_on_two_cores(folder):
    result = cctmpc("verify", "cart.yaml", "--runs", 6, "--steps", 50, "--jobs", 2, "--out", "v")
    assert result.returncode == 0
    assert "cost of robustness percent  " in result.stdout
    assert "%|" not in result.stderr
    summary = json.loads((folder / "v/summary.json").read_text())
    assert (summary["steps"], summary["failures"], summary["robust_violations"]) == (300, [], 0)


@pytest.mark.filterwarnings("ignore:terminal")
@pytest.mark.parametrize(
    ("options", "check"),
    [("--disturbance-scale 20", "containment"), ("--set controller.terminal=paper", "feasibility")],
)
@pytest.mark.slow
def test_verify_fails_and_one_command_repeats_the_failure(run, folder, options, check):
    assert (
        run(f"verify double_integrator --runs 8 --steps 20 --compare 0 --jobs 1 --out v {options}")[
            0
        ]
        == 1
    )
    summary = json.loads((folder / "v/summary.json").read_text())
    failures = [
        failure for failure in summary["failures"] if failure["run"] == summary["run_in_trace"]
    ]
    assert check in [failure["check"] for failure in failures]
    assert run(summary["repeat"].removeprefix("cctmpc "))[0] == 1
    assert json.loads((folder / "v/repeat/summary.json").read_text())["failures"] == failures


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "status"), [("", 0), ("--noise-scale 20", 1), ("--extra-delay 0.4", 1)]
)
def test_verify_draws_the_sensors_and_fails_if_they_are_worse(run, options, status):
    sensors = "--set 'sensors={measured: [position], noise: 0.002, delay: 0.1, one_lost_in: 20}'"
    line = f"verify cart.yaml --runs 3 --steps 80 --compare 0 --jobs 1 {sensors} {options}"
    assert run(line)[0] == status


@pytest.mark.slow
def test_check_splits_each_margin_by_its_causes(run):
    status, text = run("check ball_plate_servo")
    assert status == 0
    assert "feedback: linear (controller.margins asks for planned margins)" in text
    assert "noise delay jitter losses pushes model x <= 0.15 0.0088" in " ".join(text.split())
    assert text.startswith("OK: ")
    assert (text.count(" %"), "and 18 more" in text) == (6, True)
    assert run("check ball_plate_servo --all")[1].count(" %") == 24


@pytest.mark.slow
def test_check_and_simulate_give_a_radius_and_a_period_that_work_for_a_fast_circle(run):
    fast = "ball_plate_servo --set reference.period=1.6"
    text = run(f"check {fast}")[1]
    share = re.search(r"the circle is too fast: (\d+) % of it will be followed", text)
    assert 20 < int(share[1]) < 70
    assert text.count("rate limit and") < 2
    assert "x_command[" not in text
    assert share[0] in run(f"simulate {fast} --steps 30")[1]
    cures = re.findall(r"works .*: (--set reference\.\S+)", text)
    assert len(cures) == 2
    for cure in cures:
        assert "will be followed" not in run(f"check {fast} {cure}")[1]


def test_check_says_what_the_plant_pays_and_warns_of_inputs_that_undo_each_other(run):
    assert "the plant earns 360.2" in run("check battery --set model.disturbance=")[1]
    text = run("check battery --set 'cost.input_price={samples: [-1, -2], scale: [1, -1]}'")[1]
    assert "charge and discharge are both on at once" in text


@pytest.mark.slow
def test_checks_advice_for_a_rig_with_no_tube_works(run):
    fast = "--set 'model.ball_plate={max_tilt: 0.3, max_tilt_rate: 4, max_tilt_acceleration: 50}'"
    fast += " --set controller.margins=fixed"
    status, text = run(f"check ball_plate_rig {fast} --set template.tries=1")
    assert (status, "lower max_tilt_rate" in text) == (1, True)
    cure = text.split("which was tried: ")[1]
    assert run(f"simulate ball_plate_rig {fast} --set template.tries=1 --steps 5 {cure}")[0] == 0


@pytest.mark.parametrize(("night", "warns"), [(0.1, True), (0.6, False)])
def test_check_warns_if_the_bounds_can_be_kept_only_in_step(night, warns, run, folder):
    """The state is the mean of the input. A tick across two rows has only the night's bound."""
    sets = {"state": {"lower": 0.4, "upper": 1}, "input": {"lower": 0, "upper": [[1], [night]]}}
    document = {"sample_time": 1, "model": {"vertices": [{"A": 0.9, "B": 0.1}]}}
    document |= {"constraints": sets, "reference": {"samples": [0.5, 0.5]}}
    document |= {"simulation": {"initial_state": [0.5]}}
    (folder / "heater.yaml").write_text(json.dumps(document))
    status, text = run("check heater.yaml")
    assert status == 0
    assert ("There is then no guarantee: x1 >= 0.4 cannot be met" in text) == warns
