import json
import re
import shlex

import numpy as np
import pytest
from cctmpc_ros.msg import Command, ControllerStatus, FrameStatus, SensingStatus, StateEstimate
from examples import ROOT, cctmpc, command_line
from geometry_msgs.msg import PointStamped
from sensor_msgs.msg import JointState
from visualization_msgs.msg import MarkerArray

from cctmpc_ros.bags.messages import stamp_of, stamped
from cctmpc_ros.ros import qos
from cctmpc_ros.scenario import load_scenario
from cctmpc_ros.simulation import simulate


def now_of(peer):
    return peer.node.get_clock().now().nanoseconds


def test_a_tracker_and_two_joint_publishers_are_joined(peer):
    senses = peer.listen(SensingStatus, "controller/sensing", qos.WITH_HISTORY)
    behind = peer.listen(FrameStatus, "controller/frames", qos.WITH_HISTORY)
    peer.start("controller", scenario="ball_plate_camera", joints=["roll", "pitch"])
    ball, joints = (
        peer.publisher(PointStamped, "ball_position"),
        peer.publisher(JointState, "joint_states"),
    )
    frames, beat = [now_of(peer)], 50 * 10**6
    for _ in range(3000):  # a busy machine makes some frames late, which count as lost
        if sum(len(frame.frame) > 0 and not frame.offset for frame in behind) > 15:
            break
        for name, tilt in (("roll", 0.001), ("pitch", -0.002)):
            joints.publish(stamped(JointState(name=[name], position=[tilt]), now_of(peer)))
        if due := (now_of(peer) - frames[-1]) // beat:  # a camera keeps its beat, whatever we do
            frames.append(frames[-1] + due * beat)
            point = stamped(PointStamped(), frames[-1])
            point.point.x, point.point.y = 0.03, -0.04
            ball.publish(point)
        peer.pause(0.005)
    own = {frame.sequence for frame in behind if len(frame.frame) and not frame.offset}
    measured = [sense for sense in senses if sense.sequence in own]
    assert len(measured) > 10
    assert {tuple(sense.measurement) for sense in measured} == {(0.03, 0.001, -0.04, -0.002)}
    assert {stamp_of(sense) for sense in measured[2:]} <= set(frames)


def test_joints_in_separate_messages_give_a_command_with_no_sensors(peer):
    statuses = peer.listen(ControllerStatus, "controller/status", qos.WITH_HISTORY)
    peer.start("controller", joints=["a/position", "b/position"])
    joints, stamp = peer.publisher(JointState, "joint_states"), now_of(peer)
    for name, value in (("a", 0.5), ("b", 0.25)):
        joints.publish(stamped(JointState(name=[name], position=[value]), stamp))
    peer.wait(lambda: statuses)
    assert list(statuses[0].state) == [0.5, 0.25]


def test_a_command_is_held_until_its_time(peer):
    peer.cart.write_text(peer.cart.read_text() + "sensors: {measured: [position], delay: 1}\n")
    arrivals = []
    peer.node.create_subscription(
        Command, "command", lambda m: arrivals.append(now_of(peer) - stamp_of(m)), qos.BEST_EFFORT
    )
    estimates = peer.listen(StateEstimate, "controller/estimate")
    peer.start("controller")
    peer.publisher(StateEstimate, "state").publish(StateEstimate(state=[0.5]))
    peer.wait(lambda: arrivals and estimates)
    assert arrivals[0] >= 10**9
    assert list(estimates[0].state) == pytest.approx([0.5, 0])


@pytest.mark.slow
def test_a_frozen_camera_ends_the_guarantee_until_it_thaws(peer):
    pytest.importorskip("mujoco")
    statuses, truths = peer.closed_loop(scenario="ball_plate_servo", speed=1)
    drawn = peer.listen(MarkerArray, "controller/markers")
    peer.wait(lambda: len(statuses) > 75 and statuses[-1].guaranteed and drawn)
    assert {marker.ns: marker for marker in drawn[-1].markers}["margin"].points
    peer.set("simulator", "frozen", True)
    peer.wait(lambda: not statuses[-1].guaranteed)
    peer.set("simulator", "frozen", False)
    peer.wait(lambda: all(status.guaranteed for status in statuses[-25:]))
    assert not any(status.restarted for status in statuses)
    assert np.abs([truth.state[::3] for truth in truths]).max() < 0.25


@pytest.mark.parametrize(
    "arguments",
    [
        ["ball_plate_webcam"],
        pytest.param(["ball_plate_camera"], marks=pytest.mark.slow),
        pytest.param(
            ["ball_plate_servo", "--set", "simulation.latency=0.04"], marks=pytest.mark.slow
        ),
    ],
    ids=["webcam", "in step", "late frames"],
)
def test_a_bag_with_sensors_replays_exactly(arguments, tmp_path):
    pytest.importorskip("mujoco")
    cctmpc("demo", *arguments, "--seconds", 4, "--record", "bag", cwd=tmp_path)
    assert cctmpc("replay", "bag", "--out", "again", cwd=tmp_path).returncode == 0
    summary = json.loads((tmp_path / "again/summary.json").read_text())
    assert summary["exact"]
    assert summary["commands_compared"] > 50
    assert summary["command_difference_max"] <= 1e-9


@pytest.mark.slow
def test_the_manuals_path_finds_a_crooked_camera_and_holds_the_ball(peer):
    pytest.importorskip("mujoco")
    text = (ROOT / "docs/rig.md").read_text("utf-8")
    (peer.folder / "my_rig.yaml").write_text(re.search(r"# my_rig.yaml\n(.*?)```", text, re.S)[1])
    lines = re.search(r"```bash\n(cctmpc demo my_rig.*?)```", text, re.S)[1].splitlines()
    for line in lines[:2]:
        status, output = peer.finish(command_line(*shlex.split(line)[1:]))
        assert "Traceback" not in output
    assert status == 0, output
    # The margins from so short a log vary, and may cut into the manual's circle.
    spot = {"shape": "point", "center": [-0.02, 0.02], "period": 6}
    found = load_scenario(peer.folder / "rough.yaml", {"simulation.steps": 400, "reference": spot})
    assert found.rig.camera.mirrored
    assert np.degrees(found.rig.camera.angle) == pytest.approx(20, abs=6)
    assert 29 < found.sensors.frame_rate < 30
    trace = simulate(found)
    assert not trace.violations().any()
    assert np.abs(trace["state"][-100:, [0, 3]] - trace["reference"][-100:]).max() < 0.005
