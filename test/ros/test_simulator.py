import pytest
from cctmpc_ros.msg import Command, StateEstimate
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
