"""Each way out that the process can see brings the plant to rest."""

import os
import pty
import signal
import subprocess
import sys

import psutil
import pytest
from cctmpc_ros.msg import ControllerStatus, PeriodicReference, SimulatorStatus
from examples import FIXED
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from peer import assert_kept
from std_msgs.msg import Float64MultiArray

from cctmpc_ros.ros import qos
from cctmpc_ros.scenario import load_scenario

# Runs the node with a controller that fails at each step, once a file exists.
FAULTY = """
import os, sys
from cctmpc_ros.control.controller import Controller
from cctmpc_ros.ros.nodes.controller import main
step = Controller.step
Controller.step = lambda *a, **k: 1 / 0 if os.path.exists(sys.argv[1]) else step(*a, **k)
sys.exit(main())
"""


def start_by_hand(peer, *command, **options):
    """Run a controller against the simulator. Return it, and the truths, once the cart is fast."""
    truths = peer.listen(SimulatorStatus, "simulator/status", qos.WITH_HISTORY)
    settings = [f"scenario:={peer.cart}", "use_sim_time:=true", "shutdown_timeout:=60"]
    arguments = [word for setting in settings for word in ("-p", setting)]
    process = subprocess.Popen([*command, "--ros-args", *arguments], **options)
    peer.processes.append(process)
    peer.start("simulator", publish_clock=True, real_time_factor=20, uncertainty="none")
    peer.wait(lambda: len(truths) > 20 and abs(truths[-1].state[1]) > 0.3)
    return process, truths


def assert_at_rest(peer, process, truths):
    peer.wait(lambda: process.poll() is not None)
    last = peer.next(truths, 1)[-1]
    assert (last.state[1], last.input[0]) == pytest.approx((0, 0), abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGQUIT, signal.SIGTSTP])
def test_a_signal(peer, number):
    process, truths = start_by_hand(peer, sys.executable, "-m", "cctmpc_ros.ros.controller_node")
    process.send_signal(number)
    assert_at_rest(peer, process, truths)
    assert process.returncode == 0


@pytest.mark.slow
def test_a_terminal_that_closes(peer):
    master, terminal = pty.openpty()
    node = "env", "--default-signal=HUP", sys.executable, "-m", "cctmpc_ros.ros.nodes.controller"
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), terminal)
    process, truths = start_by_hand(peer, "setsid", "--ctty", *node, **streams)
    os.close(terminal)
    os.close(master)
    assert_at_rest(peer, process, truths)


@pytest.mark.slow
def test_an_exception_at_every_step(peer):
    flag = peer.folder / "fail"
    process, truths = start_by_hand(
        peer, sys.executable, "-c", FAULTY, flag, stderr=subprocess.DEVNULL
    )
    flag.touch()
    assert_at_rest(peer, process, truths)
    assert process.returncode == 1


@pytest.mark.slow
def test_a_planner_that_hangs_is_replaced(peer):
    statuses, truths = peer.closed_loop(lookahead=1, speed=20)
    (planner,) = psutil.Process(peer.processes[0].pid).children()
    planner.suspend()
    peer.publisher(PeriodicReference, "reference").publish(PeriodicReference(samples=[0.5]))
    peer.wait(lambda: statuses[-1].plan_revision == 2)
    assert not planner.is_running()
    assert "the planner hung" in peer.log
    assert_kept(statuses, truths)


def test_a_planner_that_cannot_start_fails_the_configuration(peer, monkeypatch):
    (peer.folder / "numba.py").write_text("raise ImportError('this Numba is broken')")
    monkeypatch.setenv("PYTHONPATH", f"{peer.folder}:{os.environ.get('PYTHONPATH', '')}")
    assert peer.start("controller").wait(60) == 1
    assert "the planner cannot start: ImportError: this Numba is broken" in peer.log


@pytest.mark.slow
@pytest.mark.parametrize("way", ["signal", "exception"])
def test_every_output_that_a_drive_may_use_ends_at_rest(peer, way):
    topics = "command_array", "tilt_array", "tilt_rate_array"
    heard = [peer.listen(Float64MultiArray, topic, qos.BEST_EFFORT) for topic in topics]
    peer.cart.write_text(
        load_scenario("ball_plate_servo", FIXED | {"simulation.plant": "linear"}).text()
    )
    flag, patience = peer.folder / "fail", 0 if way == "signal" else 60
    settings = [f"scenario:={peer.cart}", "use_sim_time:=true", f"shutdown_timeout:={patience}"]
    arguments = [word for setting in settings for word in ("-p", setting)]
    command = [sys.executable, "-c", FAULTY, flag, "--ros-args", *arguments]
    peer.processes.append(process := subprocess.Popen(command, stderr=subprocess.DEVNULL))
    peer.start("simulator", publish_clock=True, real_time_factor=1)
    peer.wait(lambda: len(heard[1]) > 30 and max(map(abs, heard[1][-1].data)) > 0.005)
    process.send_signal(signal.SIGINT) if way == "signal" else flag.touch()
    peer.wait(lambda: process.poll() is not None)
    peer.wait(lambda: max(abs(value) for each in heard for value in each[-1].data) < 1e-4)
    assert heard[1][-1].data == heard[0][-1].data


def test_a_second_configuration_designs_at_an_ordinary_priority(peer):
    process = peer.start("controller", autostart=False)
    assert peer.transition("configure")
    if os.sched_getparam(process.pid).sched_priority == 0:
        pytest.skip("real-time priority is not allowed here")
    assert peer.transition("cleanup")
    threads = psutil.Process(process.pid).threads()
    assert {os.sched_getparam(thread.id).sched_priority for thread in threads} == {0}
    assert peer.transition("configure")
    assert os.sched_getparam(process.pid).sched_priority == 20


def test_an_old_ros_gets_a_message(peer):
    old = "import rclpy.lifecycle, sys; sys.modules['rclpy.event_handler'] = None; import runpy; "
    status, text = peer.finish(
        [sys.executable, "-c", old + "runpy.run_module('cctmpc_ros.ros.nodes.controller')"]
    )
    assert (status, text.count("\n")) == (2, 1)
    assert "need ROS 2 Jazzy or later" in text


def test_a_transition_that_does_not_exist_and_a_misspelt_parameter_are_survived(peer):
    statuses = peer.listen(ControllerStatus, "controller/status", qos.WITH_HISTORY)
    processes = peer.start("controller", marker_fram="plate"), peer.start("simulator")
    peer.wait(lambda: statuses)
    for name in ("controller", "simulator"):
        again = Transition(id=Transition.TRANSITION_CONFIGURE)
        assert not peer.call(ChangeState, f"{name}/change_state", transition=again).success
    assert [process.poll() for process in processes] == [None, None]
    assert "no parameter marker_fram, so it is ignored; did you mean marker_frame?" in peer.log
