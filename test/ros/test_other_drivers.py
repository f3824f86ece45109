"""Other drivers over DDS: the manual's PID, a joystick, and one that floods, lies and dies."""

import json
import re
import subprocess
import sys

import numpy as np
import pytest
from cctmpc_ros.msg import Command, DriverStatus
from examples import ROOT, SLIDE, scenario_of
from sensor_msgs.msg import Joy
from std_msgs.msg import Float64MultiArray

from cctmpc_ros.cli.main import main
from cctmpc_ros.ros import qos

# It answers each state with full force. Told to, it floods both topics, with NaN among the rest.
RECKLESS = """
import sys, rclpy
from cctmpc_ros.msg import Command, StateEstimate
from std_msgs.msg import Float64MultiArray
rclpy.init()
node = rclpy.create_node("reckless")
commands = node.create_publisher(Command, "wanted_command", 1)
arrays = node.create_publisher(Float64MultiArray, "wanted_array", 1)
answer = lambda state: commands.publish(Command(header=state.header, input=[3.0]))
node.create_subscription(StateEstimate, "state", answer, 1)
while sys.argv[1:]:
    for values in ([float("nan")], [-1e300], [1.0, 2.0]):
        commands.publish(Command(input=values))
        arrays.publish(Float64MultiArray(data=values))
rclpy.spin(node)
"""


def start(peer, text, *arguments, **options):
    script = peer.folder / "driver.py"
    script.write_text(text)
    peer.processes.append(subprocess.Popen([sys.executable, script, *arguments], **options))
    return peer.processes[-1]


def await_driver(peer, drivers, name):
    peer.wait(lambda: drivers and drivers[-1].driver == name)


@pytest.mark.parametrize("margins", ["vertex", "fixed", "planned"])
def test_a_driver_that_is_killed_floods_and_sends_nan_breaks_nothing_and_replays(peer, margins):
    if margins != "vertex":
        keys = {"controller__feedback": "linear", "controller__margins": margins}
        peer.cart.write_text(scenario_of(SLIDE, **keys).text())
    bag, drivers = (
        peer.folder / "bag",
        peer.listen(DriverStatus, "controller/driver", qos.WITH_HISTORY),
    )
    recorder = peer.record(bag)
    statuses, truths = peer.closed_loop(speed=30 if margins == "vertex" else 3)
    for arguments, name in (((), "wanted_command"), (("flood",), "wanted_array")):
        driver = start(peer, RECKLESS, *arguments)
        await_driver(peer, drivers, name)
        peer.next(statuses, 45)
        driver.kill()
        await_driver(peer, drivers, "planner")
        peer.next(statuses, 10)
    for process in (*peer.processes[1:3], recorder):
        peer.interrupt(process)

    places = [each.state[0] for each in truths]
    first = [each.driver for each in drivers].index("wanted_command")
    run = statuses[first : len(truths)]
    # A busy machine may drop a frame, which this scenario does not allow for.
    excused = {status.tick + k for status in run if not status.measured for k in range(10)}
    assert 0.85 < max(places) <= 1
    assert -1 <= min(places) < -0.85
    assert (np.abs([[*each.state, *each.input] for each in truths]) <= [1, 1.5, 3]).all()
    assert [status.tick for status in run if not status.on_time] == []
    assert {status.tick for status in run if not status.guaranteed} <= excused
    assert len(excused) <= 30
    assert drivers[-1].dropped > 20
    assert sum(each.overridden for each in drivers if each.driver != "planner") > 45
    assert "wanted[0]" in peer.log or "wanted: expected 1 number" in peer.log
    assert main(["replay", str(bag), "--out", str(peer.folder / "out")]) == 0
    summary = json.loads((peer.folder / "out" / "summary.json").read_text())
    assert (summary["exact"], summary["command_difference_max"]) == (True, 0)
    assert summary["commands_compared"] > 0.9 * len(run)
    assert summary["overridden_ticks"] > 45


def test_a_joystick_drives_only_while_its_button_is_held(peer):
    drivers = peer.listen(DriverStatus, "controller/driver", qos.WITH_HISTORY)
    statuses, _ = peer.closed_loop(
        joy__axes=[1], joy__scale=[-0.1], joy__button=2, wanted_timeout=1e6
    )
    stick = peer.publisher(Joy, "joy")
    arrays = peer.publisher(Float64MultiArray, "wanted_array")
    stick.publish(Joy(axes=[1.0, 0.5], buttons=[1, 1, 0]))
    peer.next(statuses, 4)
    assert {each.driver for each in drivers} == {"planner"}
    arrays.publish(Float64MultiArray(data=[0.01]))
    await_driver(peer, drivers, "wanted_array")
    stick.publish(Joy(axes=[1.0, 0.5], buttons=[0, 0, 1]))
    await_driver(peer, drivers, "joy")
    assert list(drivers[-1].wanted) == [-0.05]
    stick.publish(Joy(axes=[1.0, 0.5], buttons=[0, 0, 0]))
    await_driver(peer, drivers, "wanted_array")
    arrays.publish(Float64MultiArray())
    await_driver(peer, drivers, "planner")
    assert drivers[-1].dropped == 0


@pytest.mark.slow
def test_the_manuals_pid_drives_the_ball_with_the_frames_that_it_answers(peer):
    pytest.importorskip("mujoco")
    page = (ROOT / "docs/your_controller.md").read_text("utf-8")
    drivers = peer.listen(DriverStatus, "controller/driver", qos.WITH_HISTORY)
    wanted, sent = (
        peer.listen(Command, "wanted_command"),
        peer.listen(Command, "command", qos.BEST_EFFORT),
    )
    statuses, truths = peer.closed_loop(speed=0.7, scenario="ball_plate_servo")
    start(peer, re.search(r"^# pid\.py\n.*?(?=^```)", page, re.M | re.S)[0])
    await_driver(peer, drivers, "wanted_command")
    peer.next(statuses, 300)

    radii = np.hypot(*np.array([each.state for each in truths[-150:]])[:, ::3].T)
    answers = {str(each.header.stamp): list(each.input) for each in wanted}
    same = [answers.get(str(each.header.stamp)) == list(each.input) for each in sent[-150:]]
    assert 0.06 < radii.min() <= radii.max() < 0.11
    assert np.mean(same) > 0.85  # a frame that is lost has no answer
    assert all(status.guaranteed for status in statuses[-300:])
    assert np.mean([each.overridden for each in drivers[-150:]]) < 0.01
