"""The referee passes a seeded share of its scenarios, and finds each hole that is opened again."""

import ast
import json
from functools import partial

import pytest
from examples import ROOT

from cctmpc_ros._referee import rig
from cctmpc_ros._referee.draw import draw_scenario
from cctmpc_ros._referee.judge import judge
from cctmpc_ros.cli.main import main
from cctmpc_ros.control import _regime, specification
from cctmpc_ros.control._sent import SentBalance
from cctmpc_ros.control.right_of_way import RightOfWay
from cctmpc_ros.control.tube_guarding import TubeGuarding
from cctmpc_ros.design.margins import unknowns
from cctmpc_ros.geometry.polytope import Polytope
from cctmpc_ros.model import delay
from cctmpc_ros.model._conditions import NO_SHIFT
from cctmpc_ros.model._statement import Statement
from cctmpc_ros.model._timeline import Timeline
from cctmpc_ros.model.disturbance import Disturbance
from cctmpc_ros.model.frame_errors import FrameErrors
from cctmpc_ros.model.system import UncertainSystem
from cctmpc_ros.scenario.document import dump_yaml, parse_yaml
from cctmpc_ros.sensing import feedback
from cctmpc_ros.timing._beat import Beat
from cctmpc_ros.timing.runtime import Runtime, Timing

FOUND = ROOT / "test/simulation/found"
PLAIN = {
    "sample_time": 1,
    "model": {"continuous": True, "vertices": [{"A": [[-0.3]], "B": [[1]]}]},
    "constraints": {"state": {"lower": -1, "upper": 1}, "input": {"lower": -2, "upper": 2}},
    "sensors": {"noise": 1e-4, "delay": 1},
    "controller": {"horizon": 6, "feedback": "linear"},
    "cost": {"output_tracking": 10, "input_quadratic": 1e-4},
    "reference": {"samples": [5, 5, -5, -5]},
    "simulation": {"steps": 120},
}
CURFEW = PLAIN | {
    "constraints": {"input": {"lower": -2, "upper": [[2], [2], [0.1], [0.1]]}},
    "sensors": {"noise": 1e-4, "delay": 2, "one_lost_in": 8},
    "model": PLAIN["model"] | {"disturbance": {"lower": 0, "upper": 0.001}},
}
APART = {key: value for key, value in PLAIN.items() if key != "sensors"} | {
    "model": {"continuous": True, "vertices": [{"A": -0.5, "B": 0.5}, {"A": -5, "B": 2}]},
    "constraints": {"state": {"lower": -1, "upper": 1}, "input": {"lower": -9, "upper": 9}},
    "controller": {"horizon": 2},
    "reference": {"samples": [5, -5]},
}
MIXED = PLAIN | {
    "constraints": PLAIN["constraints"] | {"mixed": {"state": [[1]], "input": [[1]], "h": [0.5]}},
    "sensors": {"noise": 1e-4, "delay": 1, "jitter": 0.02},
}
HIDDEN = PLAIN | {
    "model": {
        "continuous": True,
        "vertices": [{"A": [[-1, 0], [0, -0.3]], "B": [[1], [-0.3]]}],
        "output": [[1, 0]],
    },
    "constraints": PLAIN["constraints"] | {"state": {"H": [[1, 0], [1, -1]], "h": [2, 1]}},
    "sensors": {"matrix": [[1, 0]], "noise": 1e-4},
}
PRICED = {key: value for key, value in PLAIN.items() if key != "reference"} | {
    "cost": {"input_price": [1, 1, -1, -1]},
    "sensors": {"noise": 1e-4, "delay": 2},
}


def in_the_hour_it_is_sent(bounded, ages):
    return bounded


def only_the_command_that_is_due(sensors, tick, late=False):
    return range(sensors.ticks_to_act(tick), sensors.ticks_to_act(tick) + 1)


@pytest.mark.parametrize(
    ("document", "owner", "name", "value", "checks"),
    [
        (CURFEW, Polytope, "_tightest_over", in_the_hour_it_is_sent, {"bound"}),
        (APART, UncertainSystem, "_with_whole_hull", lambda self: self, {"bound", "alarm"}),
        (MIXED, delay, "ages_at_a_tick", only_the_command_that_is_due, {"bound"}),
        (HIDDEN, feedback, "unseen_assumptions", lambda *_: [], {"bound"}),
        (PRICED, specification.Specification, "_delay", 0.0, {"price"}),
    ],
    ids=["late input", "between", "mixed row", "unseen", "price"],
)
def test_a_hole_is_found_once_its_fix_is_taken_out(
    document, owner, name, value, checks, monkeypatch
):
    assert not judge(document).failed
    monkeypatch.setattr(owner, name, value)
    assert judge(document).check in checks


def replaying(document, seed):
    return document | {"simulation": {"steps": 60, "seed": seed}}


QUICK = {key: value for key, value in PLAIN.items() if key != "sensors"}
QUICK["model"] = PLAIN["model"] | {"disturbance": {"lower": -0.01, "upper": 0.01}}
MASS = QUICK | {
    "model": {
        "continuous": True,
        "vertices": [{"A": [[0, 0.3], [0, 0]], "B": [[0], [0.3]]}],
        "disturbance": {"matrix": [[0], [1]], "lower": -0.01, "upper": 0.01},
        "output": [[1, 0]],
    },
    "controller": {"horizon": 6, "feedback": "vertex"},
    "template": {"facets": [[4, 1], [-4, -1], [2, 1], [-2, -1]]},
}
RAMPED = QUICK | {
    "model": QUICK["model"]
    | {
        "vertices": [{"A": [[-0.3]], "B": [[1, 0]]}],
        "known_inputs": {"matrix": [[0]], "forecast": [1, 1, -1, -1], "error": 0},
    },
    "constraints": PLAIN["constraints"]
    | {
        "equal": {"input": [1, -1], "known": [0.3], "h": 0},
        "input_rate": {"lower": [-4, -0.1], "upper": [4, 0.1]},
    },
}
UNSEEN = HIDDEN | {
    "constraints": PLAIN["constraints"] | {"state": {"lower": [-1, None], "upper": [1, None]}}
}
HOURS = QUICK | {"constraints": CURFEW["constraints"]}
TIGHTEST, START = Timeline.tightest, Runtime._start


def lossy(**sensors):
    return QUICK | {"sensors": {"noise": 1e-4} | sensors}


def at_the_ticks_start(timeline, ticks, offsets, sign):
    return TIGHTEST(timeline, ticks, offsets._replace(latest=offsets.earliest - 0.99), sign)


def where_it_left_off(runtime, stamp, now):
    if runtime._origin.time is not None and runtime.controller.tick:
        runtime._origin.time = stamp - runtime.controller.tick * runtime._beat.length
    return START(runtime, stamp, now)


def half_a_tick_later(beat, tick, may_be_lost):
    beat.deadline = beat.stamp_of(tick) + beat.length // 2


HOLES = {
    "a lost frame's command is late": (lossy(one_lost_in=8), Beat, "wait_for", half_a_tick_later),
    "a burst is a silence": (
        lossy(lost={"at_most": 3, "in": 12}),
        rig,
        "Timing",
        partial(Timing, state_timeout=2.5),
    ),
    "a row within a tick is missed": (QUICK, Timeline, "tightest", at_the_ticks_start),
    "a start between two rows moves them": (HOURS, Statement, "shift_for", lambda *_: NO_SHIFT),
    "a pause moves the rows": (HOURS, Runtime, "_start", where_it_left_off),
    "a forecast rewrites what was sent": (RAMPED, SentBalance, "note", lambda *_: None),
    "an unseen state is bounded": (UNSEEN, _regime, "check_bounds", lambda *_: None),
    "a push is constant in a tick": (MASS, Disturbance, "_with_ripple", lambda self, *_: self),
}


@pytest.mark.parametrize("hole", HOLES)
def test_a_hole_in_time_is_found_once_its_fix_is_taken_out(hole, monkeypatch):
    document, owner, name, value = HOLES[hole]
    with monkeypatch.context() as patch:
        patch.setattr(owner, name, value)
        runs = (replaying(document, seed) for seed in range(12))
        failing = next(run for run in runs if judge(run).check in ("bound", "command", "alarm"))
    assert not judge(failing).check


@pytest.mark.parametrize(
    ("keys", "owner", "name"),
    [
        ({"frame_rate": 1.3, "stamp_error": 0.05}, FrameErrors, "noise"),
        ({"late": {"at_most": 2, "in": 6, "by": 0.4}}, unknowns, "_rare_unknowns"),
    ],
    ids=["stamps", "late"],
)
def test_a_camera_fails_once_its_margin_is_taken_out(keys, owner, name, monkeypatch):
    document = PLAIN | {"sensors": PLAIN["sensors"] | keys}
    assert not judge(document).check
    nothing = (lambda _, sensors: sensors.noise) if name == "noise" else lambda *_: ()
    monkeypatch.setattr(owner, name, nothing)
    assert judge(document).check in ("bound", "alarm", "start")


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(path.stem for path in FOUND.glob("*.yaml")))
def test_a_scenario_that_the_referee_found_passes(name):
    ruling = judge(parse_yaml((FOUND / f"{name}.yaml").read_text(), name))
    assert (ruling.check, ruling.detail) == ("", "")
    assert ruling.ticks > 150


@pytest.mark.slow
def test_the_smallest_failing_scenario_is_saved_and_fails_again(monkeypatch, tmp_path, capsys):
    monkeypatch.setattr(Polytope, "_tightest_over", in_the_hour_it_is_sent)
    (tmp_path / "plant.yaml").write_text(dump_yaml(CURFEW))
    options = ["--random", "1", "--out", str(tmp_path)]
    assert main(["verify", str(tmp_path / "plant.yaml"), *options]) == 1
    assert "FAILED bound in scenario 0" in capsys.readouterr().out
    smallest = parse_yaml((tmp_path / "smallest.yaml").read_text(), "smallest")
    assert (smallest["sensors"], "disturbance" in smallest["model"]) == ({"delay": 2}, False)
    assert main(["verify", str(tmp_path / "smallest.yaml"), *options]) == 1


@pytest.mark.slow
def test_a_seeded_share_of_random_scenarios_passes(tmp_path):
    assert main(["verify", "--random", "12", "--jobs", "1", "--out", str(tmp_path)]) == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["refused"] <= 3
    assert summary["guaranteed_ticks"] > 1000


def test_every_feature_is_drawn_with_every_other():
    texts = [dump_yaml(draw_scenario(0, index)) for index in range(1000)]
    words = ["continuous", "delay", "jitter", "one_lost_in", "mixed", "input_rate", "feedthrough"]
    words += ["input_price", "planned", "periodic_offset", "disturbance", "matrix"]
    words += ["frame_rate", "stamp_error", "late:", "steady_disturbance"]
    missing = [(a, b) for a in words for b in words if not any(a in t and b in t for t in texts)]
    assert missing == []


@pytest.mark.parametrize("name", ["world", "rules"])
def test_its_world_shares_no_code_with_the_model(name):
    tree = ast.parse((ROOT / f"cctmpc_ros/_referee/{name}.py").read_text())
    ours = {
        n.module for n in ast.walk(tree) if isinstance(n, ast.ImportFrom) and "cctmpc" in n.module
    }
    assert ours <= {"cctmpc_ros.arrays", "cctmpc_ros.errors", "cctmpc_ros._referee.rules"}


def let_all_pass(_, tick, move, state, wanted, period):
    return move._replace(input=wanted.clip(-2, 2)), state


@pytest.mark.parametrize(
    ("owner", "name", "hole", "checks"),
    [
        (TubeGuarding, "decide", let_all_pass, {"bound", "alarm"}),
        (RightOfWay, "is_the_planners", True, {"driver"}),
    ],
    ids=["a guard that lets all pass", "a driver that is never heeded"],
)
def test_a_reckless_driver_finds_a_hole_in_its_guard(monkeypatch, owner, name, hole, checks):
    document = PLAIN | {"controller": PLAIN["controller"] | {"margins": "fixed"}}
    whole = judge(document)
    assert (whole.check, whole.driven > 50) == ("", True)
    monkeypatch.setattr(owner, name, hole)
    ruling = judge(document)
    assert ruling.check in checks
    assert ruling.detail.startswith("under a reckless driver")
