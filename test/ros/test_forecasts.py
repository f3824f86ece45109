import json

import numpy as np
import pytest
from cctmpc_ros.msg import Forecast, ForecastStatus, ReferenceResult
from examples import ROOM, command_line

from cctmpc_ros.bags.reader import BagWriter
from cctmpc_ros.cli.main import main
from cctmpc_ros.ros import qos
from cctmpc_ros.ros.launching.demo import _Watcher


def room(peer, **changes):
    (peer.folder / "room.yaml").write_text(json.dumps(ROOM | changes))
    return peer.folder / "room.yaml"


def drawn(rng):
    """Return a message, and whether it is well formed."""
    hours = rng.choice([1, 7, 24, 30])
    weather = (8 + rng.uniform(-4, 4, hours)).tolist()
    return [
        (Forecast(forecast=weather), True),
        (Forecast(forecast=weather, step=1800.0, state_lower=[rng.uniform(19, 21.5)]), True),
        (Forecast(forecast=[8.0] * 20 + [-90.0] * 4), True),
        (Forecast(output_upper=rng.uniform(23, 25, hours).tolist()), True),
        (Forecast(input_upper=[rng.choice([0.1, 3.0, np.inf])]), True),
        (Forecast(forecast=[np.nan]), False),
        (Forecast(state_lower=[30.0], forecast=weather), False),
        (Forecast(forecast=weather, step=-1.0), False),
        (Forecast(), False),
    ][rng.choice(9, p=[0.4, 0.15, 0.05, 0.1, 0.1, 0.05, 0.05, 0.05, 0.05])]


@pytest.mark.parametrize(
    ("count", "changes"),
    [
        (60, {"sensors": {"delay": 3600, "noise": 0.01, "one_lost_in": 20}}),
        pytest.param(1000, {}, marks=pytest.mark.slow),
    ],
)
def test_a_node_takes_forecasts_and_bounds_and_its_bag_replays_exactly(peer, count, changes):
    bag = BagWriter(peer.folder / "bag")
    _Watcher(peer.node, bag)
    statuses, _ = peer.closed_loop(scenario=room(peer, **changes), speed=20 * 3600)
    results = peer.listen(ReferenceResult, "controller/forecast_result", qos.WITH_HISTORY)
    told = peer.listen(ForecastStatus, "controller/forecast_status", qos.WITH_HISTORY)
    publisher, rng = peer.publisher(Forecast, "forecast", listeners=6), np.random.default_rng(0)
    for index in range(count):
        message, is_good = drawn(rng)
        publisher.publish(message)
        peer.wait(lambda: len(results) > index)  # noqa: B023
        assert results[index].accepted == is_good, results[index].reason
        peer.next(statuses, int(index % 3 == 0))
    publisher.publish(Forecast(forecast=[-90.0]))
    peer.wait(lambda: len(results) > count and not statuses[-1].guaranteed)
    publisher.publish(Forecast(forecast=[8.0], input_upper=[0.1]))
    peer.wait(lambda: len(results) > count + 1)
    peer.next(statuses, 5)
    peer.wait(lambda: "cannot be met" in told[-1].pending_bounds)
    publisher.publish(Forecast(forecast=[8.0], input_upper=[np.inf], state_lower=[20.0]))
    peer.wait(lambda: all(s.guaranteed for s in statuses[-10:]) and not told[-1].pending_bounds)
    peer.interrupt(peer.processes[0])
    peer.pause(0.3)
    bag.close()
    assert any("no plan exists for the forecast: room >=" in result.reason for result in results)
    assert main(["replay", str(peer.folder / "bag"), "--out", str(peer.folder / "out")]) == 0
    summary = json.loads((peer.folder / "out/summary.json").read_text())
    assert (summary["exact"], summary["command_difference_max"]) == (True, 0)
    assert summary["commands_compared"] > count / 3


def test_the_command_line_sends_a_forecast_and_bounds_and_the_simulator_follows(peer):
    statuses, truths = peer.closed_loop(scenario=room(peer), speed=10 * 3600)
    (peer.folder / "w.json").write_text(json.dumps({"outdoor": [-4] * 24}))
    answer = peer.finish(
        command_line("reference", "--forecast", "w.json", "--bound", "state.lower=21")
    )
    assert answer[1].startswith("forecast accepted\nbounds accepted")
    peer.next(statuses, 20)
    day = peer.next(truths, 24)
    assert min(truth.state[0] for truth in day) >= 21
    assert np.mean([truth.input[0] for truth in day]) > 2.3
    assert all(status.guaranteed for status in statuses[-24:])
    status, text = peer.finish(command_line("reference", "--bound", "input.upper=0.5"))
    assert status == 1
    assert "accepted, but the old bounds hold: room >= 21 cannot be met at tick" in text
