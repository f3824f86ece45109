import signal
from itertools import pairwise

import psutil
import pytest
from cctmpc_ros.msg import Command, ControllerStatus, PeriodicReference, StateEstimate
from peer import assert_kept
from rcl_interfaces.srv import DescribeParameters
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray
from visualization_msgs.msg import MarkerArray

from cctmpc_ros.bags.messages import stamp_of, stamped
from cctmpc_ros.ros import qos
from cctmpc_ros.ros.nodes import controller as controller_node


def test_the_lifecycle(peer):
    statuses, truths = peer.closed_loop(autostart=False, plant={"uncertainty": "none"})
    for _ in range(2):
        assert peer.transition("configure")
        count = len(statuses)
        peer.pause(2)
        assert len(statuses) == count
        assert peer.transition("activate")
        assert peer.next(statuses, 25)[-1].guaranteed
        assert peer.transition("deactivate")
        peer.wait(lambda: statuses[-1].status == "stopped")
        assert peer.next(truths, 3)[-1].state[1] == pytest.approx(0, abs=0.01)
        assert peer.transition("cleanup")
        assert psutil.Process(peer.processes[0].pid).children() == []
    assert peer.transition("shutdown")


def test_a_signal_brings_the_plant_to_rest_first(peer):
    statuses, truths = peer.closed_loop(shutdown_timeout=60, plant={"uncertainty": "none"})
    peer.wait(lambda: abs(truths[-1].state[1]) > 0.3)
    (planner,) = psutil.Process(peer.processes[0].pid).children()
    assert peer.interrupt(peer.processes[0]) == 0
    assert (statuses[-1].status, planner.is_running()) == ("stopped", False)
    assert truths[-1].state[1] == pytest.approx(0, abs=0.01)
    peer.processes[1].send_signal(signal.SIGTERM)
    assert peer.processes[1].wait(30) == 0


@pytest.mark.slow
def test_two_controllers_share_a_machine(peer):
    left, right = peer.closed_loop("/left"), peer.closed_loop("/right")
    peer.publisher(PeriodicReference, "/left/reference").publish(PeriodicReference(samples=[0.5]))
    peer.wait(lambda: left[0][-1].revision == 2)
    assert peer.next(right[0], 10)[-1].revision == 1
    assert_kept(*left)
    assert_kept(*right)


@pytest.mark.parametrize(
    ("topic", "message", "profile"),
    [
        ("state", StateEstimate(state=[0.5, 0.25]), qos.BEST_EFFORT),
        ("state_array", Float64MultiArray(data=[0.5, 0.25]), qos.RELIABLE),
        (
            "joint_states",
            JointState(name=["other", "cart"], position=[9, 0.5], velocity=[9, 0.25]),
            qos.RELIABLE,
        ),
    ],
    ids=["estimate", "array", "joints"],
)
def test_each_kind_of_state_with_no_stamp_on_a_remapped_topic(peer, topic, message, profile):
    commands = peer.listen(Command, "command", qos.BEST_EFFORT)
    arrays = peer.listen(Float64MultiArray, "command_array")
    statuses = peer.listen(ControllerStatus, "controller/status", qos.WITH_HISTORY)
    peer.start("controller", "-r", f"{topic}:=/rig/sensors", joints=["cart"])
    publisher = peer.publisher(type(message), "/rig/sensors", profile)
    peer.pause(1)
    before = peer.node.get_clock().now().nanoseconds
    publisher.publish(message)
    peer.wait(lambda: commands and arrays and statuses)
    assert (list(statuses[0].state), statuses[0].status) == ([0.5, 0.25], "optimal")
    assert list(commands[0].input) == list(arrays[0].data) == list(statuses[0].input)
    assert commands[0].input[0] < 0
    assert stamp_of(commands[0]) >= before


def test_a_fast_estimator_gets_one_command_a_tick(peer):
    statuses = peer.listen(ControllerStatus, "controller/status", qos.WITH_HISTORY)
    peer.start("controller")
    publisher = peer.publisher(StateEstimate, "state")
    while len(statuses) < 4:
        now = peer.node.get_clock().now().nanoseconds
        publisher.publish(stamped(StateEstimate(state=[0.0, 0.0]), now))
        peer.pause(0.01)
    assert [(status.tick, status.measured) for status in statuses] == [(k, True) for k in range(4)]
    assert [round((stamp_of(s) - stamp_of(statuses[0])) / 1e9) for s in statuses] == [0, 1, 2, 3]


def test_parameters_and_markers(peer):
    statuses, _ = peer.closed_loop()
    names = [parameter.name for parameter in controller_node.PARAMETERS]
    answer = peer.call(DescribeParameters, "controller/describe_parameters", names=names)
    assert all(descriptor.description for descriptor in answer.descriptors)
    for name, value in (("scenario", "x"), ("fault.solve_delay", -1), ("fault.fail_solves", "no")):
        assert not peer.set("controller", name, value).successful

    (drawn,) = peer.next(peer.listen(MarkerArray, "controller/markers"), 1)
    markers = {marker.ns: marker for marker in drawn.markers}
    assert set(markers) == {"constraints", "tube", "orbit", "reference", "ball"}
    corners = {(round(p.x, 6), round(p.y, 6)) for p in markers["constraints"].points}
    assert corners == {(x, y) for x in (-1, 1) for y in (-1.5, 1.5)}
    ball = markers["ball"].pose.position
    peer.next(statuses, 1)
    assert [ball.x, ball.y] in [list(status.state) for status in statuses]
    assert markers["tube"].points


@pytest.mark.parametrize(
    ("name", "parameters", "words"),
    [
        ("controller", {"scenario": "ball_plat"}, "did you mean ball_plate?"),
        ("controller", {"lookahead": -5}, "lookahead"),
        ("controller", {"joints": ["a", "b"]}, "joints: expected entries for 2 state(s)"),
        ("simulator", {"uncertainty": "wild"}, "uncertainty"),
    ],
)
def test_a_bad_parameter_ends_the_node_with_its_cause(peer, name, parameters, words):
    assert peer.start(name, **parameters).wait(60) == 2
    assert words in peer.log


def test_a_plate_gets_the_tilt_and_the_rate_that_its_command_leads_to(peer):
    plates = peer.listen(JointState, "plate_command")
    rates = peer.listen(Float64MultiArray, "tilt_rate_array")
    quiet = {"uncertainty": "none"}
    _, truths = peer.closed_loop(scenario="ball_plate_rig", speed=2, plant=quiet)
    peer.next(plates, 1)  # each topic is found in its own time
    peer.next(truths, 20)
    following = {stamp_of(now): list(then.state) for now, then in pairwise(truths)}
    pairs = [
        (plate, following[stamp_of(plate)]) for plate in plates if stamp_of(plate) in following
    ]
    assert max(abs(state[2]) for _, state in pairs) > 0.005
    for plate, state in pairs:
        assert [*plate.position, *plate.velocity] == pytest.approx(state[2::4] + state[3::4])
    peer.interrupt(peer.processes[0])
    assert list(rates[-1].data) == [0, 0]
