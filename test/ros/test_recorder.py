"""The recorder that the launch files start."""

import json
import signal

from cctmpc_ros.msg import Forecast, PeriodicReference, ReferenceResult
from examples import command_line

from cctmpc_ros.bags.recorded_run import RecordedRun
from cctmpc_ros.cli.main import main
from cctmpc_ros.ros import qos
from cctmpc_ros.ros.launching.processes import start_node


def start_recorder(peer, **parameters):
    with (peer.folder / "log").open("ab") as log:
        peer.processes.append(start_node("recorder", parameters, (), log))
    return peer.processes[-1]


def test_a_bag_has_every_kind_of_publisher_and_the_stop_after_ctrl_c(peer):
    peer.record(peer.folder / "bag")
    statuses, _ = peer.closed_loop(speed=10, shutdown_timeout=30)
    results = peer.listen(ReferenceResult, "controller/reference_result", qos.LATCHED)
    (peer.folder / "point.csv").write_text("0.1\n")
    assert peer.finish(command_line("reference", "point.csv"))[0] == 0
    for value, profile in ((0.2, qos.LATCHED), (0.3, qos.RELIABLE), (0.4, qos.BEST_EFFORT)):
        publisher, count = peer.publisher(PeriodicReference, "reference", profile), len(results)
        publisher.publish(PeriodicReference(samples=[value]))
        peer.wait(lambda: len(results) > count)  # noqa: B023
        peer.node.destroy_publisher(publisher)
    peer.publisher(Forecast, "forecast").publish(Forecast(input_upper=[2.5]))
    peer.next(statuses, 3)
    recorder, controller = peer.processes[:2]
    recorder.send_signal(signal.SIGINT)
    assert peer.interrupt(controller) == 0
    peer.wait(lambda: recorder.poll() is not None)
    assert recorder.returncode == 0

    run = RecordedRun.read(peer.folder / "bag")
    assert [message.samples[0] for message in run["reference"]] == [0.1, 0.2, 0.3, 0.4]
    assert [list(message.input_upper) for message in run["forecast"]] == [[2.5]]
    assert [status.status for status in run["status"]] == [status.status for status in statuses]
    assert statuses[-1].status == "stopped"
    assert main(["replay", str(peer.folder / "bag"), "--out", str(peer.folder / "out")]) == 0
    summary = json.loads((peer.folder / "out/summary.json").read_text())
    assert (summary["exact"], summary["command_difference_max"]) == (True, 0)


def test_a_folder_that_holds_something_is_refused(peer):
    recorder = start_recorder(peer, folder=str(peer.folder))
    peer.wait(lambda: recorder.poll() is not None)
    assert recorder.returncode == 2
    assert "a recording needs a new or empty folder" in peer.log
