"""What a release wrote still opens, and what was written for it still runs.

7c9caf6 made the files in ``planned``, 0fef622 those in ``sensed``, and 72312b0 the others. Names
and hashes are from all three.
"""

import csv
import importlib
import inspect
import json
import pickle
import re
from pathlib import Path

import numpy as np
import pytest
from cctmpc_ros.ros.bags import typestore

from cctmpc_ros.cli.main import main
from cctmpc_ros.model.disturbance import Disturbance
from cctmpc_ros.scenario import load_scenario
from cctmpc_ros.simulation.loop import simulate
from cctmpc_ros.simulation.trace import Trace

HERE = Path(__file__).parent


def stored(name):
    return json.loads((HERE / name).read_text("utf-8"))


def test_a_run_folder_opens_whole_and_its_scenario_behaves_as_it_did(tmp_path):
    scenario = load_scenario(HERE / "run/scenario.yaml")
    trace, summary = Trace.load(HERE / "run/trace.csv", scenario), stored("run/summary.json")
    assert {key: trace.summary()[key] for key in summary} == summary
    again = simulate(scenario)
    for name in ("state", "input", "cost"):
        np.testing.assert_allclose(again[name], trace[name], atol=2e-3)
    assert main(["plot", str(HERE / "run"), "--out", str(tmp_path)]) == 0


def test_a_template_fits_its_model_with_no_warning(caplog):
    scenario = load_scenario(HERE / "run/scenario.yaml", {"template": {"file": "../template.yaml"}})
    assert scenario.template.facet_count == 6
    assert scenario.build_controller().step([0, 0]).guaranteed
    assert not caplog.messages


# The runs and bags with sensors were made with margins for a push that is constant over a tick.
# Those are now a little wider, so the plans differ a little. The input's range is 6.
@pytest.mark.parametrize("folder", ["sensed", "planned"])
def test_stored_gains_and_a_run_with_sensors_keep_their_guarantee_and_their_course(folder):
    ran = load_scenario(HERE / folder / "scenario.yaml")
    trace, summary = Trace.load(HERE / folder / "trace.csv", ran), stored(f"{folder}/summary.json")
    assert {key: trace.summary()[key] for key in summary} == summary
    gains = {"controller.gains": {"file": "gains.yaml"}}
    again = simulate(load_scenario(HERE / folder / "cart.yaml", gains))
    assert (again["guaranteed"] >= trace["guaranteed"]).all()
    if folder == "sensed":  # a guard has taken the other's margins over, and tracks better
        np.testing.assert_allclose(again["state"], trace["state"], atol=0.02)
    assert again.summary()["tracking_rms"] < 1.02 * summary["tracking_rms"]


@pytest.mark.slow
def test_an_identification_report_keeps_its_keys(tmp_path):
    files = [str(HERE / "sensed" / name) for name in ("cart.yaml", "trace.csv")]
    options = ["--fit", "model.vertices[0].B[1]", "--out", str(tmp_path / "fitted.yaml")]
    assert main(["identify", *files, *options]) == 0
    old, new = stored("sensed/report.json"), json.loads((tmp_path / "fitted.json").read_text())
    assert {key: type(new[key]) for key in old} == {key: type(old[key]) for key in old}
    assert new["format"] == old["format"]


@pytest.mark.parametrize(("bag", "apart"), [("bag", 2e-3), ("sensed/bag", 0.2), ("planned/bag", 6)])
def test_a_bag_replays(bag, apart, tmp_path):
    assert main(["replay", str(HERE / bag), "--out", str(tmp_path)]) == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["exact"], summary["model_violations"]) == (True, 0)
    assert summary["commands_compared"] >= summary["steps"] - 1 > 10
    assert summary["command_difference_max"] < apart


def test_that_bag_differs_mostly_by_the_margin_for_a_varying_push(tmp_path, monkeypatch):
    monkeypatch.setattr(Disturbance, "_with_ripple", lambda self, *_: self)
    test_a_bag_replays("sensed/bag", 0.015, tmp_path)


@pytest.mark.parametrize("source", ["planned", "planned/bag"])
def test_a_run_from_before_the_guard_is_plotted(source, tmp_path):
    assert main(["plot", str(HERE / source), "--out", str(tmp_path)]) == 0


def test_its_trace_keeps_every_column_when_it_is_saved_again(tmp_path):
    scenario, path = load_scenario(HERE / "planned/scenario.yaml"), HERE / "planned/trace.csv"
    Trace.load(path, scenario).save(tmp_path / "trace.csv")
    old, new = (
        list(csv.DictReader(p.read_text().splitlines())) for p in (path, tmp_path / path.name)
    )
    assert [{key: row[key] for key in old[0]} for row in new] == old


def test_the_messages_have_their_hashes():
    hashes = stored("messages.json")
    assert len(hashes) == 11
    assert {name: typestore().hash_rihs01(name) for name in hashes} == hashes


@pytest.mark.slow
def test_the_manuals_python_samples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec((HERE / "samples.txt").read_text("utf-8"), {"__name__": "sample"})
    assert (tmp_path / "room.png").exists()


def test_public_names_keep_their_paths_and_their_parameters():
    broken = []
    for line in (HERE / "names.txt").read_text("utf-8").splitlines():
        module, name, *parameters = line.split()
        try:
            found = importlib.import_module(f"cctmpc_ros.{module}")
            owner, _, member = name.rpartition(".")
            found = getattr(getattr(found, owner, None) if owner else found, member, broken)
        except ModuleNotFoundError as error:
            missing = error.name
        else:
            missing = ""
        if missing:
            assert (
                missing.split(".")[0] in ("launch", "rclpy", "rcl_interfaces") or "msg" in missing
            ), line
            continue
        if found is broken:
            broken.append(line)
        elif parameters:
            now = inspect.signature(found).parameters.values()
            ordered = [p.name for p in now if p.kind is not p.KEYWORD_ONLY]
            before = [each for each in parameters if not each.endswith("=")]
            names = {each.rstrip("=") for each in parameters}
            needed = {p.name for p in now if p.default is p.empty and "VAR" not in p.kind.name}
            if ordered[: len(before)] != before or not needed <= names <= {p.name for p in now}:
                broken.append(line)
    assert broken == []


def test_the_reference_keeps_what_it_has_promised():
    """Each line is a signature that docs/api.md has had. New parameters may follow."""
    page, owner, now = (HERE.parents[1] / "docs/api.md").read_text("utf-8"), "", {}
    for line in page.splitlines():
        owner = line[4:] if line.startswith("### ") else owner
        if found := re.match(r"(?:- )?`(\w+)\((.*?)\)`", line):
            now[owner, found[1]] = found[2]
    lines = (HERE / "signatures.txt").read_text("utf-8").splitlines()
    promised = [[*line.split(" ", 2), ""] for line in lines]
    assert len(promised) > 100
    for owner, name, parameters, *_ in promised:
        assert now[owner, name].startswith(parameters), (owner, name)


def test_an_old_path_gives_the_same_module_and_unpickles():
    from cctmpc_ros.control.runtime import Timing

    from cctmpc_ros.ros import bags

    assert bags is importlib.import_module("cctmpc_ros.bags.reader")
    assert bags.__name__ == bags.__spec__.name == "cctmpc_ros.bags.reader"
    assert pickle.loads(b"ccctmpc_ros.control.runtime\nTiming\n.") is Timing
