import re
import subprocess
import sys

import pytest
import yaml
from examples import ROOT

from cctmpc_ros.errors import CctmpcError, InputError
from cctmpc_ros.ros.launching.settings import LaunchSettings, _ends_the_launch, _startable

FILE = """
/**/controller:
  ros__parameters: {scenario: heat_pump, autostart: false}
left:
  controller:
    ros__parameters: {use_sim_time: true}
"""


@pytest.fixture
def settings(tmp_path):
    (tmp_path / "p.yaml").write_text(FILE)
    common = {"params_file": str(tmp_path / "p.yaml"), "namespace": "", "remappings": ""}
    return lambda **given: LaunchSettings.read(common | {"scenario": "", "record": "out"} | given)


def test_an_argument_wins_only_when_it_is_given(settings):
    assert settings().value("scenario", "ball_plate") == "heat_pump"
    assert settings().value("autostart", True) is False
    assert settings(scenario="mine.yaml").value("scenario", "ball_plate") == "mine.yaml"
    assert settings(autostart="True").value("autostart", True) is True
    assert settings().value("use_sim_time", False) is False
    assert settings(namespace="left").value("use_sim_time", False) is True


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"params_file": "gone.yaml"}, "params_file: gone.yaml: No such file"),
        ({"params_file": str(ROOT / "config/heat_pump.yaml")}, "then ros__parameters"),
        ({"autostart": "flase"}, "autostart: expected a value like True"),
        ({"remappings": "state=/x"}, "remappings: expected FROM:=TO"),
    ],
)
def test_bad_arguments_are_errors(settings, given, words):
    with pytest.raises(InputError, match=words):
        settings(**given).topics((str(settings(**given).value("autostart", True)),))


def test_a_misspelt_argument_gets_a_suggestion(settings):
    assert settings(scenaro="x").warnings(["scenario", "params_file"]) == [
        "there is no argument scenaro; did you mean scenario?"
    ]


def test_the_recorder_follows_the_clock_the_namespace_and_remappings(settings):
    left = settings(namespace="left", remappings="command_array:=/drive/commands, state:=x")
    command = left.record_command("qos.yaml")
    assert "--use-sim-time" in command
    assert "--use-sim-time" not in settings().record_command("qos.yaml")
    topics = ["/drive/commands", "/left/x", "/left/controller/status", "/right/controller/status"]
    pattern = command[command.index("--regex") + 1]
    assert [topic for topic in topics if re.search(pattern, topic)] == topics[:3]
    kept = yaml.safe_load(left.recorder_qos())["/left/controller/status"]
    assert (kept["depth"], kept["durability"]) == (1000, "transient_local")


def test_a_delay_of_zero_is_not_passed_to_the_player(settings):
    assert "--delay" not in settings(bag=".", rate="1", delay="0").play_command()
    assert "--delay" in settings(bag=".", rate="1", delay="2").play_command()


def test_launching_needs_none_of_the_solvers():
    script = "import sys, cctmpc_ros.ros.launching.settings; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_a_pushed_namespace_and_pushed_remappings_count(settings):
    pushed = settings(ros_namespace="/left", ros_remaps=[("state", "/rig/x")])
    assert pushed.value("use_sim_time", False) is True
    assert pushed.topics(("command", "state", "/clock")) == ["/left/command", "/rig/x", "/clock"]
    assert "/left/controller/status" in " ".join(pushed.record_command("qos.yaml"))
    assert pushed.warnings(["namespace", "params_file", "remappings", "scenario", "record"]) == []
    assert settings(ros_namespace="/left", namespace="arm").name("x") == "/left/arm/x"
    assert settings(ros_namespace="/left", namespace="/arm").name("x") == "/arm/x"


def test_a_folder_that_exists_is_refused_before_anything_starts(settings, tmp_path):
    with pytest.raises(InputError, match="exists, and the recorder needs a new folder"):
        settings(record=str(tmp_path)).record_command("qos.yaml")


def test_a_recorder_that_cannot_start_is_refused_too(settings, tmp_path, monkeypatch):
    command = settings(record=str(tmp_path / "bag")).record_command("qos.yaml")
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(InputError, match="cannot run ros2 bag record: ros2 is not on PATH"):
        _startable(command)
    assert _startable([sys.executable, "-V"]) == [sys.executable, "-V"]


@pytest.mark.parametrize(("status", "ending"), [(0, False), (-9, True), (0, True)])
def test_a_process_that_ends_takes_the_launch_with_it(status, ending):
    assert _ends_the_launch("the recorder", status, ending=ending) is not ending


def test_one_that_fails_makes_the_launch_fail():
    with pytest.raises(CctmpcError, match="the recorder ended with status 2"):
        _ends_the_launch("the recorder", 2, ending=False)


def test_a_replay_plays_forecasts_and_a_recording_hears_volatile_references(settings):
    assert "/forecast" in settings(bag=".", rate="1", delay="0").play_command()
    assert yaml.safe_load(settings().recorder_qos())["/reference"]["durability"] == "volatile"
