import numpy as np
import psutil
import pytest
from cctmpc_ros.msg import ControllerStatus, PeriodicReference, StateEstimate
from diagnostic_msgs.msg import DiagnosticArray
from peer import assert_kept
from std_msgs.msg import Float64MultiArray

from cctmpc_ros.bags.messages import stamp_of, stamped
from cctmpc_ros.ros import qos
from cctmpc_ros.scenario import load_scenario


def press_on_the_bounds(peer, statuses):
    peer.publisher(PeriodicReference, "reference").publish(PeriodicReference(samples=[3.0, 0.0]))
    peer.wait(lambda: statuses[-1].plan_revision == 2)


@pytest.mark.slow
def test_solves_of_three_ticks_delay_no_command(peer):
    statuses, truths = peer.closed_loop(speed=20, lookahead=1)
    press_on_the_bounds(peer, statuses)
    assert peer.set("controller", "fault.solve_delay", 3 / 20).successful
    slow = peer.next(statuses, 60)[10:]
    assert sum(status.plan_late for status in slow) >= 5
    assert "fallback" in [status.status for status in slow]
    assert_kept(statuses, truths)


def test_the_lookahead_grows_to_cover_slow_solves(peer):
    statuses, truths = peer.closed_loop(speed=20, fault__solve_delay=3 / 20)
    later = peer.next(statuses, 60)[30:]
    assert max(status.lookahead for status in later) >= 3
    assert "optimal" in [status.status for status in later]
    assert_kept(statuses, truths)


def test_100_failed_solves_and_a_crash_break_nothing(peer):
    statuses, truths = peer.closed_loop(lookahead=1)
    press_on_the_bounds(peer, statuses)
    peer.set("controller", "fault.fail_solves", True)
    peer.wait(lambda: sum(status.solve_outcome == "forced failure" for status in statuses) > 100)
    assert {status.status for status in statuses[-99:]} == {"fallback"}
    peer.set("controller", "fault.fail_solves", False)
    peer.wait(lambda: statuses[-1].status == "optimal")

    (planner,) = psutil.Process(peer.processes[0].pid).children()
    planner.kill()
    peer.wait(lambda: any("crashed" in status.solve_outcome for status in statuses[-50:]))
    peer.wait(lambda: statuses[-1].status == "optimal")
    assert_kept(statuses, truths)


def test_bad_states_are_dropped_counted_and_logged(peer):
    statuses, truths = peer.closed_loop()
    reports = peer.listen(DiagnosticArray, "/diagnostics")
    publisher = peer.publisher(StateEstimate, "state")
    peer.set("simulator", "real_time_factor", 0)
    peer.pause(0.5)
    now, paused = stamp_of(statuses[-1]), len(statuses)
    for state, seconds in (([0], 0), ([np.nan, 0], 0), ([0, 0], -4), ([0, 0], 9), ([0, 0], -0.5)):
        message = StateEstimate(state=[float(value) for value in state])
        publisher.publish(stamped(message, now + round(1e9 * seconds)))
    values = {pair.key: pair.value for pair in peer.next(reports, 3)[-1].status[0].values}
    assert len(statuses) == paused  # a paused clock is no timeout

    causes = {"malformed": "2", "stale": "1", "future": "1", "out of order": "1"}
    assert {cause: values[f"dropped states, {cause}"] for cause in causes} == causes
    assert {"guaranteed", "solve time (s)", "solve budget (s)", "input age (s)"} < set(values)
    assert peer.log.count("dropped a state") == 4
    peer.set("simulator", "real_time_factor", 40)
    assert peer.next(statuses, 5)[-1].dropped_states == 5
    assert_kept(statuses, truths)


def test_a_lost_state_stops_the_plant_until_states_return(peer):
    statuses, truths = peer.closed_loop(plant={"uncertainty": "none"})
    peer.next(statuses, 20)
    peer.set("simulator", "dropout", 1)
    peer.wait(lambda: statuses[-1].status == "stopped")
    silent = [status for status in statuses if not status.measured]
    assert [status.status for status in silent[:2]] == ["predicted", "stopping"]
    assert not any(status.guaranteed for status in silent)
    assert max(abs(truth.state[1]) for truth in truths) > 0.3
    assert peer.next(truths, 3)[-1].state[1] == pytest.approx(0, abs=0.01)

    peer.set("simulator", "dropout", 0)
    assert_kept(peer.next(statuses, 40)[15:], truths[-20:])


def test_delayed_and_missing_states_are_bridged(peer):
    statuses, truths = peer.closed_loop(speed=20, plant={"delay": 0.25, "dropout": 0.1})
    peer.next(statuses, 60)
    assert {status.measured for status in statuses} == {True, False}
    assert not any(status.guaranteed for status in statuses if not status.measured)
    assert any(status.guaranteed for status in statuses[20:])
    assert np.abs([truth.state[0] for truth in truths]).max() < 1


def test_a_state_that_waits_behind_a_slow_tick_is_not_counted_as_lost(peer):
    statuses = peer.listen(ControllerStatus, "controller/status", qos.WITH_HISTORY)
    peer.start("controller", lookahead=0)
    states = peer.publisher(StateEstimate, "state")
    start = peer.node.get_clock().now().nanoseconds
    for tick in range(3):
        stamp = start + tick * 10**9
        peer.pause((stamp - peer.node.get_clock().now().nanoseconds) / 1e9)
        states.publish(stamped(StateEstimate(state=[0.0, 0.0]), stamp))
        if not tick:  # so that tick 1 ends after the deadline of tick 2
            peer.wait(lambda: statuses)
            peer.set("controller", "fault.solve_delay", 1.7)
    peer.wait(lambda: len(statuses) >= 3)
    assert [(status.tick, status.measured) for status in statuses[:3]] == [
        (k, True) for k in range(3)
    ]


def test_a_start_outside_x_is_recovered(peer):
    peer.cart.write_text(peer.cart.read_text().replace("state: [0, 0]", "state: [1.2, 1]"))
    statuses, truths = peer.closed_loop()
    peer.next(statuses, 100)
    assert (statuses[0].status, statuses[0].guaranteed) == ("recovery", False)
    first = [status.guaranteed for status in statuses].index(True)
    assert_kept(statuses[first:], truths[first:])


@pytest.mark.slow
def test_the_rig_survives_noise_and_a_bump(peer):
    system = load_scenario("ball_plate_rig").system
    noise = [0.0005, 0.005, 0.001, 0.005] * 2
    statuses, truths = peer.closed_loop(scenario="ball_plate_rig", speed=1, plant={"noise": noise})
    bump = peer.publisher(Float64MultiArray, "simulator/bump")
    peer.next(statuses, 40)
    bump.publish(Float64MultiArray(data=[0, 0.12, 0, 0, 0, 0, 0, 0]))
    assert not all(status.guaranteed for status in peer.next(statuses, 60))
    peer.set("simulator", "noise", [0.0])
    peer.wait(lambda: all(status.guaranteed for status in statuses[-20:]))

    states = np.array([truth.state for truth in truths])
    assert np.abs(np.diff(states[:, 1])).max() > 0.08
    assert system.state_set.contains(states * np.tile([1, 0, 0, 0], 2)).all()
    assert system.input_set.contains(np.array([truth.input for truth in truths])).all()
