import numpy as np
import psutil
import pytest
from cctmpc_ros.msg import PeriodicReference, ReferenceResult
from examples import command_line
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path
from peer import assert_kept

from cctmpc_ros.bags.messages import stamped
from cctmpc_ros.ros import qos


def test_a_new_reference_and_a_new_period_keep_the_guarantee(peer):
    statuses, truths = peer.closed_loop()
    publisher = peer.publisher(PeriodicReference, "reference")
    publisher.publish(PeriodicReference(samples=[5.0, -5.0]))
    assert np.ptp([status.reference for status in peer.next(statuses, 60)[-20:]]) == 10
    assert max(abs(truth.state[1]) for truth in truths) > 0.8

    publisher.publish(PeriodicReference(samples=[0.5], period=7.0))
    last = peer.next(statuses, 100)[-1]
    assert (last.period, last.state[0]) == (7, pytest.approx(0.5, abs=0.05))
    assert_kept(statuses, truths)


def test_a_rejected_reference_leaves_the_old_one(peer):
    statuses, truths = peer.closed_loop()
    results = peer.listen(ReferenceResult, "controller/reference_result", qos.LATCHED)
    publisher = peer.publisher(PeriodicReference, "reference", qos.BEST_EFFORT)
    for fields, cause in (
        ({"samples": [0.0, np.nan]}, "samples"),
        ({}, "empty"),
        ({"samples": [1.0], "period": -1.0}, "period"),
        ({"samples": [1.0], "period": 1e9}, "period"),
        ({"weights": [-1.0]}, "weights"),
        ({"samples": [1e300]}, "samples"),
    ):
        publisher.publish(PeriodicReference(**fields))
        (result,) = peer.next(results, 1)
        assert not result.accepted
        assert cause in result.reason
    last = peer.next(statuses, 5)[-1]
    assert (last.revision, last.dropped_references, last.reference_error) == (1, 6, result.reason)
    assert_kept(statuses, truths)


@pytest.mark.slow
def test_a_latched_reference_is_heard_and_the_newest_of_a_flood_wins(peer):
    publisher = peer.publisher(PeriodicReference, "reference", qos.LATCHED, listeners=0)
    publisher.publish(PeriodicReference(samples=[0.25]))
    statuses, truths = peer.closed_loop()
    peer.wait(lambda: list(statuses[-1].reference) == [0.25])

    controller = psutil.Process(peer.processes[0].pid)
    before = controller.memory_info().rss
    for value in np.linspace(-0.5, 0.5, 5000).tolist():
        publisher.publish(PeriodicReference(samples=[value] * 2000))  # 80 MB in all
    peer.wait(lambda: list(statuses[-1].reference) == [0.5])
    assert {status.reference[0] for status in peer.next(statuses, 30)} == {0.5}
    assert controller.memory_info().rss - before < 20e6
    assert_kept(statuses, truths)


@pytest.mark.slow
def test_a_path_and_the_command_line_send_references(peer):
    statuses, truths = peer.closed_loop()
    pose = PoseStamped()
    pose.pose.position.x = -0.4
    peer.publisher(Path, "reference_path").publish(Path(poses=[pose]))
    peer.wait(lambda: list(statuses[-1].reference) == [-0.4])

    (peer.folder / "r.csv").write_text("position\n0,1\n0,35\n0,2\n")
    status, text = peer.finish(command_line("reference", "r.csv", "--period", 3))
    assert (status, text) == (0, "accepted, with a period of 3 s\n")
    assert {status.reference[0] for status in peer.next(statuses, 9)[-3:]} == {0.1, 0.35, 0.2}
    status, text = peer.finish(command_line("reference", "circle", "--radius", 0.1))
    assert status == 2
    assert "for this plant's outputs" in text
    assert_kept(statuses, truths)


def test_a_path_that_is_sent_again_keeps_its_phase_and_another_frame_is_warned_of(peer):
    statuses, _ = peer.closed_loop()
    results = peer.listen(ReferenceResult, "controller/reference_result", qos.LATCHED)
    publisher = peer.publisher(Path, "reference_path")
    for _ in range(8):
        path = Path()
        path.header.frame_id = "odom"
        for x in np.linspace(-0.5, 0.45, 20).tolist():
            path.poses.append(stamped(PoseStamped(), peer.node.get_clock().now().nanoseconds))
            path.poses[-1].pose.position.x = x
        publisher.publish(path)
        peer.wait(lambda: statuses[-1].revision > 1)
        peer.next(statuses, 4)
    assert (statuses[-1].revision, statuses[-1].period) == (2, 20)
    assert np.ptp([status.reference for status in statuses[-20:]]) == pytest.approx(0.95)
    assert results[-1].accepted
    assert "in the frame 'odom', but the plant's is 'map'" in results[-1].reason


def test_new_prices_move_the_heating(peer):
    statuses, _ = peer.closed_loop(scenario="heat_pump", speed=40 * 3600)
    prices = [0.0] * 2 + [3.0] * 22
    peer.publisher(PeriodicReference, "reference").publish(PeriodicReference(prices=prices))
    peer.wait(lambda: any(status.revision == 2 for status in statuses))
    first = next(status.tick for status in statuses if status.revision == 2)
    day = peer.next(statuses, 72)[-24:]
    assert (max(day, key=lambda status: status.input[0]).tick - first) % 24 in (0, 1)
    assert all(status.guaranteed for status in statuses)


def test_the_command_line_says_when_no_controller_answers(peer):
    status, text = peer.finish(command_line("reference", "point", "--center", 0, "--timeout", 1))
    assert status == 1
    assert "no controller answered on /controller/scenario" in text
