import json
import shutil
import signal
import subprocess

import numpy as np
import psutil
import pytest
from cctmpc_ros.msg import ControllerStatus, StateEstimate
from examples import cctmpc, command_line
from peer import SLOW_CART
from rclpy.serialization import deserialize_message
from rosbags.rosbag2 import CompressionFormat, CompressionMode, Reader, StoragePlugin, Writer

from cctmpc_ros.bags.reader import typestore
from cctmpc_ros.bags.recorded_run import RecordedRun
from cctmpc_ros.cli.main import main
from cctmpc_ros.ros import qos


def summary_of(folder):
    return json.loads((folder / "summary.json").read_text())


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    (folder / "cart.yaml").write_text(SLOW_CART)
    options = ["--seconds", 4, "--speed", 20, "--record", "bag", "--out", "run"]
    result = cctmpc("demo", "cart.yaml", *options, cwd=folder)
    assert result.returncode == 0, result.stdout + result.stderr
    return folder


@pytest.fixture
def replay(tmp_path):
    def replay(bag, *options):
        assert main(["replay", str(bag), "--out", str(tmp_path / "out"), *map(str, options)]) == 0
        return summary_of(tmp_path / "out")

    return replay


def copy_bag(source, target, storage, names, compression=None):
    """Keep some topics, under new names, as a user's own recording might."""
    writer = Writer(target, version=8, storage_plugin=storage)
    if compression:
        writer.set_compression(compression, CompressionFormat.ZSTD)
    with Reader(source) as reader, writer:
        topics = {
            c.topic: writer.add_connection(names[c.topic], c.msgtype, typestore=typestore())
            for c in reader.connections
            if c.topic in names
        }
        for connection, time, data in reader.messages():
            if connection.topic in names:
                writer.write(topics[connection.topic], time, data)
    return target


def test_a_demo_leaves_a_standard_bag(demo):
    summary = summary_of(demo / "run")
    assert (summary["reference_changes"], summary["constraint_violations"]) == (1, 0)
    with Reader(demo / "bag") as reader:
        assert all(connection.ext.offered_qos_profiles for connection in reader.connections)
        states = [data for c, _, data in reader.messages() if c.topic == "/state"]
    assert list(deserialize_message(bytes(states[0]), StateEstimate).state) == [0, 0]
    assert main(["plot", str(demo / "bag"), "--out", str(demo / "bag.png")]) == 0


def test_a_replay_repeats_the_commands(demo, replay):
    summary = replay(demo / "bag")
    assert summary["commands_compared"] >= summary["steps"] - 2 > 10
    assert summary["command_difference_max"] <= 1e-6
    assert (summary["reference_changes"], summary["model_violations"]) == (1, 0)
    assert replay(demo / "bag", "--set", "cost.input_quadratic=1")["command_difference_max"] > 0.01


@pytest.mark.slow
def test_a_replay_repeats_late_plans(tmp_path, replay):
    options = ["--set", "controller.lookahead=1", "--speed", 40, "--seconds", 4]
    cctmpc(
        "demo",
        "ball_plate",
        *options,
        "--set",
        "controller.solver=piqp",
        "--record",
        "bag",
        cwd=tmp_path,
    )
    summary = replay(tmp_path / "bag")
    assert summary["late_plans"] > 0
    assert summary["commands_compared"] > 10
    assert summary["command_difference_max"] <= 1e-6


def test_a_replay_finds_what_the_model_forbids(demo, replay):
    narrow = ["--set", "model.disturbance={matrix: [0, 1], lower: -1e-3, upper: 1e-3}"]
    summary = replay(demo / "bag", *narrow)
    assert summary["model_violations"] > 0
    assert 1e-3 < np.abs(list(summary["covering_disturbance"].values())).max() <= 8.001e-3


def test_a_users_sqlite_bag_with_other_names(demo, replay, tmp_path):
    names = {"/state": "/rig/x", "/command": "/rig/u", "/reference": "/rig/r"}
    bag = copy_bag(demo / "bag", tmp_path / "own", StoragePlugin.SQLITE3, names)
    assert main(["replay", str(bag)]) == 2
    summary = replay(bag, "--scenario", demo / "cart.yaml", "--remap", "state:=/rig/x")
    assert (summary["exact"], summary["model_violations"]) == (False, 0)
    assert summary["model_steps_checked"] > 10


@pytest.mark.parametrize("suffix", ["mcap", "db3"])
def test_a_bag_that_was_cut_short_is_read_as_far_as_it_goes(demo, replay, tmp_path, caplog, suffix):
    bag, whole = tmp_path / "cut", RecordedRun.read(demo / "bag")
    if suffix == "db3":
        copy_bag(demo / "bag", bag, StoragePlugin.SQLITE3, {t: t for t in whole.recording.types})
    else:
        shutil.copytree(demo / "bag", bag)
    (file,) = bag.glob(f"*.{suffix}")
    file.write_bytes(file.read_bytes()[: file.stat().st_size * 3 // 4])
    (bag / "metadata.yaml").unlink()
    summary = replay(bag)
    assert "cut short" in caplog.text
    assert 3 < summary["steps"] < len(whole["status"])
    assert summary["command_difference_max"] <= 1e-6


@pytest.mark.parametrize("storage", [StoragePlugin.MCAP, StoragePlugin.SQLITE3])
@pytest.mark.parametrize("mode", [CompressionMode.FILE, CompressionMode.MESSAGE])
def test_a_compressed_bag_needs_no_metadata(demo, tmp_path, storage, mode):
    whole = RecordedRun.read(demo / "bag")
    names = {topic: topic for topic in whole.recording.types}
    bag = copy_bag(demo / "bag", tmp_path / "packed", storage, names, mode)
    (bag / "metadata.yaml").unlink()
    for source in (bag, *bag.iterdir()):
        states = [list(message.state) for message in RecordedRun.read(source)["state"]]
        assert states == [list(message.state) for message in whole["state"]]


@pytest.mark.slow
def test_a_bag_loops_into_a_live_node(demo, peer):
    statuses = peer.listen(ControllerStatus, "controller/status", qos.WITH_HISTORY)
    peer.start("controller", use_sim_time=True)
    playing = command_line("replay", demo / "bag", "--publish", "--rate", 20, "--loops", 2)
    assert peer.finish(playing)[0] == 0
    recorded = {tuple(message.state) for message in RecordedRun.read(demo / "bag")["state"]}
    (jump,) = [index for index, status in enumerate(statuses) if status.restarted]
    for lap in (statuses[:jump], statuses[jump:]):
        assert lap[0].tick == 0
        assert len({tuple(status.state) for status in lap} & recorded) > len(recorded) / 2
    assert statuses[-1].revision > 1


@pytest.mark.slow
@pytest.mark.parametrize("nodes", [1, 2])
def test_ctrl_c_leaves_no_process_and_no_traceback(demo, peer, nodes):
    line = command_line("demo", demo / "cart.yaml", "--seconds", 600)
    process = subprocess.Popen(line, cwd=peer.folder, stderr=subprocess.PIPE, text=True)
    peer.processes.append(process)
    parent = psutil.Process(process.pid)
    peer.wait(lambda: len(parent.children()) >= nodes)
    peer.pause(4 * (nodes - 1))
    family = parent.children(recursive=True)
    process.send_signal(signal.SIGINT)
    assert "Traceback" not in process.communicate(timeout=60)[1]
    assert process.returncode == 130
    assert psutil.wait_procs(family, 10)[1] == []
