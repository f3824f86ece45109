"""The guard in the node: its topic, its markers, its bag, and a stream of set points."""

import numpy as np
from cctmpc_ros.msg import GuardStatus, PeriodicReference, SensingStatus
from examples import SLIDE, scenario_of
from visualization_msgs.msg import MarkerArray

from cctmpc_ros.bags.messages import read_escape
from cctmpc_ros.bags.recorded_run import trace_of
from cctmpc_ros.ros import qos


def test_set_points_are_followed_up_to_the_bound_and_the_escape_is_published(peer):
    changes = {"reference": {"samples": [0], "period": 4}, "sensors": {"matrix": [[1, 0]]}}
    changes["model.vertices"] = [{"A": [[0, 1], [0, -0.5]], "B": [[0], [b]]} for b in (0.95, 1.05)]
    changes["model.steady_disturbance"] = {"matrix": [[0], [1]], "lower": -0.1, "upper": 0.1}
    scenario = scenario_of(SLIDE, **changes, controller__margins="planned")
    peer.cart.write_text(scenario.text())
    guards = peer.listen(GuardStatus, "controller/guard", qos.WITH_HISTORY)
    senses = peer.listen(SensingStatus, "controller/sensing", qos.WITH_HISTORY)
    statuses, truths = peer.closed_loop(speed=2)
    drawn = peer.listen(MarkerArray, "controller/markers")
    points = peer.publisher(PeriodicReference, "reference")
    for wanted in np.linspace(0, -0.6, 12):  # in less than a third of the period
        points.publish(PeriodicReference(samples=[wanted]))
        peer.next(statuses, 1)
    peer.next(statuses, 12)
    assert abs(statuses[-1].state[0] + 0.6) < 0.05
    points.publish(PeriodicReference(samples=[5.0]))
    peer.next(statuses, 40)
    peer.wait(lambda: drawn and len(guards) >= len(statuses) - 1)
    assert 0.9 < max(truth.state[0] for truth in truths) <= 1
    assert {marker.ns: marker for marker in drawn[-1].markers}["escape"].points

    trace = trace_of(scenario, list(statuses), (), list(senses), (), list(guards))
    assert trace.summary()["overridden_ticks"] == sum(each.overridden for each in guards) > 0
    states, margins = read_escape([each for each in guards if len(each.states)][-1], 2)
    assert (states + margins)[:, 0].max() <= 1
    assert np.isfinite(trace.escapes()[0][trace["guaranteed"]][:-2]).all()
