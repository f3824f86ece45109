"""Cameras that keep their own time, through a `Runtime`: told of them, and not."""

import re

import numpy as np
import pytest
import yaml
from examples import SLIDE, scenario_of

from cctmpc_ros.model.schedule import Signals
from cctmpc_ros.scenario import load_scenario
from cctmpc_ros.simulation.loop import run_loop, simulate
from cctmpc_ros.simulation.plants import make_plant
from cctmpc_ros.timing.runtime import Runtime, Timing

START, TICK, HOLD = 50 * 10**9, 10**8, 6 * 10**7
WEBCAM = {"frame_rate": 29.97, "stamp_error": 0.003}
WORST = {"lost": {"at_most": 3, "in": 50}, "late": {"at_most": 2, "in": 50, "by": 0.02}}


def run(scenario, steps=150, changes=None):
    start, plant = scenario.simulation.initial_state, make_plant(scenario)
    ticks = list(run_loop(scenario.build_controller(), plant, start, steps, changes or {}))
    return [tick.step for tick in ticks], np.array([tick.state for tick in ticks])


def slide(told=None, actual=None, **simulation):
    simulation |= {"actual": {"sensors": actual}} if actual else {}
    return scenario_of(SLIDE, sensors=SLIDE["sensors"] | (told or {}), simulation=simulation)


class Bench:
    """A plant that stands still, and a clock that the test sets."""

    def __init__(self, margins="auto", **told):
        self.now, self.ticks, self.sent = START, [], []
        controller = slide(told).build_controller(lookahead=0, margins=margins)
        controller.set_reference([[0]])
        self.runtime = Runtime(
            controller, Timing(), lambda: self.now, self._send, self.ticks.append
        )

    def _send(self, _, stamp):
        self.sent.append((stamp, self.now))

    def wait(self, until):
        runtime = self.runtime
        while (wake := min(filter(None, [runtime.next_release, runtime.deadline, until]))) < until:
            self.now = max(self.now, wake)
            runtime.check_silence()
        self.now = until

    def film(self, stamps, latency=0.0):
        for stamp in START + np.round(1e9 * np.asarray(stamps)).astype(int):
            self.wait(int(stamp) + round(1e9 * latency))
            self.runtime.take_state([0.0], int(stamp))


@pytest.mark.parametrize("rate", [4.1, 9.6, 10, 11.99, 24, 200])
@pytest.mark.slow
def test_commands_keep_the_beat_at_any_frame_rate(rate):
    bench = Bench(frame_rate=rate)
    bench.film(np.arange(0, 6, 1 / rate), latency=0.02)
    stamps, times = np.transpose(bench.sent)
    assert set(np.diff(stamps)) == {TICK}
    assert set(times - stamps) == {HOLD + round(1e9 / rate)}
    assert all(tick.guaranteed and tick.measured for tick in bench.ticks[30:])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("told", "planned"),
    [
        ({"frame_rate": 7}, False),
        ({"frame_rate": 11.9, "stamp_error": 0.004}, True),
        ({"lost": {"at_most": 2, "in": 30}, "late": {"at_most": 2, "in": 20, "by": 0.03}}, False),
        ({"frame_rate": 12, "lost": {"at_most": 2, "in": 40}, "late": [2, 20, 0.03]}, True),
    ],
)
def test_a_camera_that_is_told_of_stays_guaranteed_against_a_bound(told, planned):
    changes = {"sensors": SLIDE["sensors"] | told, "reference": {"samples": [2] * 40 + [-2] * 40}}
    changes |= {"simulation__uncertainty": "adversarial"}
    scenario = scenario_of(SLIDE, **changes, controller__margins="planned" if planned else "fixed")
    steps, states = run(scenario, 200)
    assert all(step.guaranteed for step in steps[80:])
    assert 0.7 < np.abs(states[:, 0]).max() <= 1
    assert ("lost" in told) == any(step.measurement is None for step in steps)


@pytest.mark.parametrize(
    ("actual", "latency", "advice"),
    [
        ({"frame_rate": 11.988}, 0, "frames come every 83.4 ms; set sensors.frame_rate: 11.9"),
        ({"frame_rate": 9.6}, 0, "frames come every 104 ms; set sensors.frame_rate: 9.59"),
        ({"frame_rate": 24}, 0, "frames come every 41.7 ms; set sensors.frame_rate: 23.9"),
        ({"stamp_error": 0.004}, 0, "ms; set sensors.stamp_error: 0.00"),
        ({"lost": {"at_most": 2, "in": 20}}, 0, "frames were lost; set sensors.lost: {at_most: "),
        (None, 0.12, "frames arrive 120 ms after their stamps; set sensors.delay: 0.15"),
    ],
)
def test_a_camera_that_is_not_told_of_is_named(actual, latency, advice):
    steps, states = run(slide(actual=actual, latency=latency))
    doubts = [step.doubt for step in steps[60:] if step.doubt]
    assert any(advice in doubt for doubt in doubts[-20:])
    assert "lost" in advice or len(doubts) == len(steps[60:])
    assert 0.2 < np.abs(states[60:, 0]).max() < 0.6  # it still follows its wave of 0.3


@pytest.mark.parametrize(
    "actual", [{"frame_rate": 11.988, "stamp_error": 0.003}, {"frame_rate": 7}]
)
@pytest.mark.slow
def test_the_advice_gives_a_guarantee(actual):
    doubt = run(slide(actual=actual))[0][-1].doubt
    told = yaml.safe_load("\n".join(re.findall(r"set sensors\.([^;]+)", doubt)))
    assert all(step.guaranteed for step in run(slide(told, actual))[0][50:])


@pytest.mark.parametrize(("rate", "latency"), [(10.001, 0.01), (20, 0.01), (10, 0.053)])
def test_a_camera_on_the_beat_needs_no_key_even_if_it_takes_most_of_the_delay(rate, latency):
    bench = Bench()
    bench.film(np.arange(0, 6, 1 / rate), latency)
    assert all(tick.guaranteed and tick.measured for tick in bench.ticks[30:])


@pytest.mark.slow
def test_a_camera_that_is_slower_than_it_was_said_to_be_is_named():
    steps, _ = run(slide({"frame_rate": 12}, {"frame_rate": 10.5}))
    assert not any(step.guaranteed for step in steps)
    assert "set sensors.frame_rate: 10.4" in steps[-1].doubt


@pytest.mark.parametrize("told", [{}, {"frame_rate": 10}])
def test_a_frame_that_is_not_used_is_no_sign_of_life(told):
    bench = Bench(**told)
    bench.runtime._inbox._limits = 10**12, 10**12
    bench.film(np.arange(30) / 10)
    for later in np.arange(30, 50):
        bench.wait(START + later * TICK)
        bench.runtime.take_state([0.0], START + 29 * TICK)
    assert bench.ticks[-1].step.status in ("stopping", "stopped")


@pytest.mark.parametrize(("count", "kept"), [(2, True), (3, False)])
def test_late_commands_are_counted(count, kept):
    bench = Bench("fixed", late={"at_most": 2, "in": 20, "by": 0.05})
    bench.runtime.controller.set_reference([[0.3]] * 10 + [[-0.3]] * 10)
    for tick in range(50):
        bench.runtime.take_state([0.0], bench.now)
        bench.now += HOLD + 45_000_000 * (40 <= tick < 40 + count)
        bench.runtime.release()
        bench.now = max(bench.now, START + (tick + 1) * TICK)
        bench.runtime.take_state([0.0], START + (tick + 1) * TICK)
    assert all(tick.on_time for tick in bench.ticks) == kept


@pytest.mark.parametrize("margins", ["fixed", "planned"])
def test_a_frozen_camera_is_seen_through_the_interpolation(margins):
    bench = Bench(margins, frame_rate=12)
    bench.runtime.controller.set_reference([[0.5]])
    bench.film(np.arange(0, 4, 1 / 12))
    assert all(tick.step.frozen and not tick.guaranteed for tick in bench.ticks[-15:])


def test_a_clock_that_jumps_back_starts_the_grid_again():
    bench = Bench(frame_rate=12)
    for _ in range(2):
        bench.now = START
        bench.film(np.arange(0, 5, 1 / 12))
        assert bench.ticks[-1].guaranteed
        assert bench.ticks[-1].stamp == START + bench.ticks[-1].step.tick * TICK


@pytest.mark.slow
@pytest.mark.parametrize(("told", "gap"), [(WEBCAM, 0.027), (WEBCAM | WORST, 0.047)])
def test_the_servo_rig_rests_near_the_edge_under_a_webcam_and_leaves_it(told, gap):
    pytest.importorskip("mujoco")
    changes = {f"sensors.{key}": value for key, value in told.items()}
    changes |= {"sensors.one_lost_in": None} if "lost" in told else {}
    scenario = load_scenario("ball_plate_servo", changes | {"reference": {"samples": [[0.3, 0]]}})
    steps, states = run(scenario, 330, {260: Signals(np.zeros((1, 2)))})
    assert all(step.guaranteed for step in steps[100:])
    assert 0.15 - gap < states[235:260, 0].mean() < states[:, 0].max() < 0.15
    assert states[-1, 0] < 0.05


@pytest.mark.slow
def test_the_ball_stays_on_the_plate_with_frames_twice_as_late_as_the_delay():
    pytest.importorskip("mujoco")
    changes = {"simulation.latency": 0.05, "simulation.steps": 400}
    trace = simulate(load_scenario("ball_plate_servo", changes))
    assert not trace["guaranteed"].any()
    assert not trace.violations().any()
    assert trace["state"][:, 0].max() > 0.09
