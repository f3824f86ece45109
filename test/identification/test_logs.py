"""Logs as people save them, in CSV files and in the bags of other rigs."""

import json

import numpy as np
import pytest
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from benchmarks.identification import RandomPlant
from cctmpc_ros.bags.log import bag_log
from cctmpc_ros.bags.measurements import MeasurementReader
from cctmpc_ros.bags.recorded_run import RecordedRun
from cctmpc_ros.cli.main import main
from cctmpc_ros.errors import InputError
from cctmpc_ros.identification import read_csv_log
from cctmpc_ros.scenario import load_scenario
from cctmpc_ros.scenario.document import dump_yaml

PLANT = RandomPlant(3)  # one input and one measurement
RUN = np.column_stack(PLANT.run(300, 0))


def rows(time, cell=str, mark=","):
    return "".join(mark.join([time(t), cell(u), cell(y)]) + "\n" for t, u, y in RUN.tolist())


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("t,u,y\n" + rows(str), ()),
        (
            "\ufeffTime (ms);u1;y1\r\n"
            + rows(lambda t: f"{1e3 * t:.0f}", lambda v: str(v).replace(".", ","), ";"),
            (),
        ),
        ("%time,u,y\n" + rows(lambda t: str(1_700_000_000 * 10**9 + round(1e9 * t))), ()),
        ("stamp,u,y\n" + rows(lambda t: f"2026-03-01 10:00:{t:06.3f}"), ()),
        ("tick,u,y\n" + rows(lambda t: f"{10 * t:.0f}"), ()),
        ("note,u,y\n" + rows(lambda t: "ok"), ()),
        (rows(str, mark="\t"), ([2], ["3"])),
        (
            "time_s,volts,height\n" + "".join(rows(str).splitlines(True)[::-1]),
            (["volts"], ["Height"]),
        ),
        ("t,u,y\n" + "".join(f"{t},{u},\n{t},,{y}\n" for t, u, y in RUN), ()),
    ],
    ids=range(9),
)
def test_a_log_reads_the_same_however_it_was_saved(tmp_path, text, columns):
    (tmp_path / "log.csv").write_text(text, "utf-8")
    (log,) = read_csv_log(tmp_path / "log.csv", PLANT.scenario(), *columns)
    for series, column in ((log.inputs[0], 1), (log.measurements[0], 2)):
        np.testing.assert_allclose(series.times, RUN[:, 0], atol=1e-6)
        np.testing.assert_allclose(series.values, RUN[:, column], atol=1e-12)


def test_a_restarted_logger_gives_two_logs_and_a_fast_one_no_copies(tmp_path):
    fast = "".join(f"{t + k / 30},{u},{y}\n" for t, u, y in RUN for k in range(3))
    (tmp_path / "log.csv").write_text("t,u,y\n" + 2 * fast)
    logs = read_csv_log(tmp_path / "log.csv", PLANT.scenario())
    assert [len(log.measurements[0].times) for log in logs] == [300, 300]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,a,b\n0,1,2\n", r"choose with --inputs, among 1 \(t\), 2 \(a\)"),
        ("t,u,y\n0,1,2\n0.1,1,x7\n", "line 3: expected a number, got 'x7'"),
        ("t,u,y\n0,1,2\n,1,2\n", "line 3: expected a time"),
        ("t,u,y\n" + rows(lambda t: f"{t:.0f}"), "too few digits"),
    ],
    ids=range(4),
)
def test_a_bad_log_is_refused_with_its_place(tmp_path, text, message):
    (tmp_path / "log.csv").write_text(text)
    with pytest.raises(InputError, match=f"log.csv: .*{message}"):
        read_csv_log(tmp_path / "log.csv", PLANT.scenario())


@pytest.mark.parametrize("storage", [StoragePlugin.MCAP, StoragePlugin.SQLITE3])
def test_fields_are_read_from_the_bag_of_another_rig(tmp_path, storage):
    store = get_typestore(Stores.ROS2_JAZZY)
    store.register(get_types_from_msg("float64 volts\nfloat32[] spare", "rig/msg/Drive"))
    kinds = store.types
    with Writer(tmp_path / "bag", version=9, storage_plugin=storage) as writer:
        drive = writer.add_connection("/rig/drive", "rig/msg/Drive", typestore=store)
        joints = writer.add_connection("/joints", "sensor_msgs/msg/JointState", typestore=store)
        for t, u, y in RUN:
            now = 10**18 + round(1e9 * t)
            header = kinds["std_msgs/msg/Header"](
                kinds["builtin_interfaces/msg/Time"](*divmod(now, 10**9)), ""
            )
            state = kinds[joints.msgtype](
                header, ["other", "beam"], np.array([9, y]), *np.empty((2, 0))
            )
            writer.write(joints, now + 10**6, store.serialize_cdr(state, joints.msgtype))
            command = kinds[drive.msgtype](u, np.empty(0, np.float32))
            writer.write(drive, now + 7 * 10**6, store.serialize_cdr(command, drive.msgtype))
    run, scenario = RecordedRun.read(tmp_path / "bag"), PLANT.scenario()

    def read(*signals):
        return bag_log(run, scenario, MeasurementReader(scenario), *([each] for each in signals))

    for measurement in ("/joints/beam", "joints:beam/position", "/joints.position[1]"):
        log = read("/rig/drive/volts", measurement)
        assert log.hold == pytest.approx(0.007)
        np.testing.assert_allclose(
            [log.inputs[0].times, log.inputs[0].values, log.measurements[0].values],
            RUN.T,
            atol=1e-9,
        )
    with pytest.raises(InputError, match="there is no amps; there is volts, spare"):
        read("/rig/drive/amps", "/joints/beam")
    with pytest.raises(InputError, match=r"expected a topic, among .*/rig/drive \(Drive\)"):
        read("/rig/drives", "/joints/beam")


@pytest.mark.parametrize(("leak", "fits"), [(0.2, True), (0.4, False)])
def test_a_replay_checks_the_model_under_the_weather_that_a_bag_holds(tmp_path, leak, fits):
    model = {
        "vertices": [{"A": 0.8, "B": 1}],
        "disturbance": {"lower": -0.01, "upper": 0.01},
        "known_inputs": {"matrix": 0.2, "forecast": [0]},
    }
    bounds = {part: {"lower": -9, "upper": 9} for part in ("state", "input")}
    room = {"sample_time": 1, "model": model, "constraints": bounds, "sensors": {"noise": 0.01}}
    (tmp_path / "room.yaml").write_text(dump_yaml(room | {"reference": [0]}))
    store, state = get_typestore(Stores.ROS2_JAZZY), 0.0
    kind = "std_msgs/msg/Float64MultiArray"
    layout = store.types["std_msgs/msg/MultiArrayLayout"]([], 0)
    with Writer(tmp_path / "bag", version=9) as writer:
        names = ("/state_array", "/command_array", "/weather")
        topics = [writer.add_connection(name, kind, typestore=store) for name in names]
        for tick in range(80):
            power, weather = 0.3 * (tick // 7 % 2), 2 * np.sin(tick / 30)
            for topic, value in zip(topics, (state, power, weather), strict=True):
                data = store.serialize_cdr(store.types[kind](layout, np.array([value])), kind)
                writer.write(topic, 10**18 + tick * 10**9, data)
            state = 0.8 * state + power + leak * weather
    paths = [str(tmp_path / name) for name in ("bag", "room.yaml", "out")]
    options = ["--scenario", paths[1], "--out", paths[2], "--known", "/weather/data"]
    assert main(["replay", paths[0], *options]) == 0
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert summary["model_steps_checked"] > 70
    assert (summary["model_violations"] == 0) == fits
    assert summary["commands_compared"] > 70


def test_the_commands_write_a_scenario_that_runs_and_check_it(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "log.csv").write_text("t,u,y\n" + rows(str))
    (tmp_path / "my.yaml").write_text(mine := dump_yaml(PLANT.scenario().document))
    command = ["identify", "my.yaml", "log.csv", *(f"--fit={key}" for key in PLANT.keys), "--out"]
    assert main([*command, "./my.yaml"]) == 2
    assert main([*command, "new.yaml"]) == 0
    assert (tmp_path / "my.yaml").read_text() == mine
    assert "evidence, not proof" in capsys.readouterr().out
    assert json.loads((tmp_path / "new.json").read_text())["covered"]
    assert (tmp_path / "new.png").stat().st_size > 10_000
    assert load_scenario("new.yaml").build_controller().step([0]).plan
    counts = []
    for scenario in ("new.yaml", "my.yaml"):
        assert main(["replay", "log.csv", "--scenario", scenario]) == 0
        counts.append(
            json.loads((tmp_path / "out/replay/summary.json").read_text())["model_violations"]
        )
    assert counts[0] == 0 < counts[1]
