import signal

import pytest
from cctmpc_ros.msg import Command, SimulatorStatus, StateEstimate
from rosgraph_msgs.msg import Clock

from cctmpc_ros.bags.messages import stamp_of, stamped
from cctmpc_ros.bags.recorded_run import trace_of
from cctmpc_ros.scenario import load_scenario


def test_a_slow_first_command_keeps_the_ticks_in_place(peer):
    states, clocks = peer.listen(StateEstimate, "state"), peer.listen(Clock, "/clock")
    peer.start("simulator", publish_clock=True, real_time_factor=1)
    commands = peer.publisher(Command, "command")
    peer.wait(lambda: states and clocks and clocks[-1].clock.nanosec == 500_000_000)
    commands.publish(stamped(Command(input=[1.0]), stamp_of(states[-1])))
    peer.wait(lambda: states[-1].state[1] > 0)
    assert {state.header.stamp.nanosec for state in states} == {0}


def test_a_controller_that_answers_a_backlog_of_frames_keeps_its_beat(peer):
    states, clocks = peer.listen(StateEstimate, "state"), peer.listen(Clock, "/clock")
    truths = peer.listen(SimulatorStatus, "simulator/status")
    peer.start("simulator", publish_clock=True, real_time_factor=0.5)
    commands = peer.publisher(Command, "command")
    peer.wait(lambda: len(states) > 1 and clocks[-1].clock.nanosec == 250_000_000)
    older, newest = map(stamp_of, states[-2:])
    commands.publish(stamped(Command(input=[-1.0]), older))
    peer.pause(0.1)
    commands.publish(stamped(Command(input=[1.0]), newest))
    peer.wait(lambda: truths and states[-1].state[1] > 0)
    assert (stamp_of(truths[0]), list(truths[0].input)) == (newest, [1.0])
    assert {state.header.stamp.nanosec for state in states} == {0}


@pytest.mark.parametrize("scenario", ["ball_plate_rig", "ball_plate_servo"])
def test_a_simulated_clock_waits_for_a_controller_that_stalls(peer, scenario):
    plant = {"command_timeout": 60, "plant": "nonlinear"}
    _, truths = peer.closed_loop(scenario=scenario, speed=2, plant=plant)
    peer.processes[0].send_signal(signal.SIGSTOP)
    try:
        peer.pause(0.5)
        stalled = len(truths)
        peer.pause(1.5)
        assert len(truths) == stalled
    finally:
        peer.processes[0].send_signal(signal.SIGCONT)
    assert all(truth.on_time for truth in peer.next(truths, 10))


def test_no_state_is_sent_until_enough_peers_listen(peer):
    first = peer.listen(StateEstimate, "state")
    peer.start("simulator", wait_for_command=False, wait_for_subscribers=2, publish_clock=True)
    peer.wait(lambda: peer.node.count_publishers("state"))
    peer.pause(2.5)
    assert first == []
    second = peer.listen(StateEstimate, "state")
    peer.wait(lambda: first and second)
    assert list(second[0].state) == [0, 0]
    assert stamp_of(second[0]) == stamp_of(first[0])


@pytest.mark.slow
def test_a_command_that_reaches_the_plant_late_is_not_counted_as_guaranteed(peer):
    statuses, truths = peer.closed_loop()
    truths[2].on_time = False
    summary = trace_of(load_scenario(peer.cart), list(statuses), truths[:4]).summary()
    assert summary["deadline_misses"] == summary["unguaranteed_ticks"] == 1
