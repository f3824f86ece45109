"""Timing, on a clock that the test sets."""

import numpy as np
import pytest
from examples import cart

from cctmpc_ros.control.planner import Answer
from cctmpc_ros.model.schedule import Signals
from cctmpc_ros.timing.lookahead import LookaheadTuner
from cctmpc_ros.timing.runtime import Runtime, StampError, Timing

CART, START, TICK = cart(reference={"samples": [0]}), 50 * 10**9, 10**8


class Bench:
    def __init__(self, **timing):
        self.now, self.commands = START, []
        controller = CART.build_controller(lookahead=1)
        self.runtime = Runtime(
            controller, Timing(**timing), lambda: self.now, lambda *sent: self.commands.append(sent)
        )

    def state(self, ticks):
        self.now = START + round(ticks * TICK)
        return self.runtime.take_state([0, 0], self.now)

    def wait(self, ticks):
        self.now = START + round(ticks * TICK)
        return self.runtime.check_silence()


@pytest.mark.parametrize(
    ("rate", "jitter"), [(1, 0.2), (0.99, 0.1), (1.02, 0.1), (2, 0.1), (2.7, 0.1), (30, 0.3)]
)
def test_each_tick_fires_once_at_any_rate_with_jitter(rate, jitter):
    bench, rng = Bench(), np.random.default_rng(1)
    times = (
        np.append(
            0, np.arange(1, 150 * rate) + rng.uniform(-jitter, jitter, int(np.ceil(150 * rate)) - 1)
        )
        / rate
    )
    fired = [(tick.step.tick, time) for time in times if (tick := bench.state(time))]
    assert [number for number, _ in fired] == list(range(len(fired)))
    assert abs(len(fired) - 150) <= 3
    if rate >= 2:
        assert max(abs(time - number) for number, time in fired) < 1 / rate


def test_the_phase_comes_from_the_stamp():
    bench = Bench(phase_origin=START / 1e9 - 0.7, state_timeout=10)
    assert [bench.state(time).step.tick for time in (0, 1, 5)] == [7, 8, 12]


@pytest.mark.parametrize(
    ("offset", "cause"), [(-30, "stale"), (30, "future"), (-0.5, "out of order")]
)
def test_a_badly_stamped_state_is_dropped(offset, cause):
    bench = Bench()
    bench.state(0)
    with pytest.raises(StampError, match=cause):
        bench.runtime.take_state([0, 0], bench.now + round(offset * TICK))
    assert bench.state(1).guaranteed


def test_a_zero_stamp_means_now():
    assert Bench().runtime.take_state([0, 0], 0).stamp == START


def test_a_late_command_is_not_guaranteed():
    bench = Bench()
    bench.state(0)
    bench.now += round(2.2 * TICK)
    tick = bench.runtime.take_state([0, 0], START + TICK)
    assert (tick.step.guaranteed, tick.on_time, tick.guaranteed) == (True, False, False)


@pytest.mark.parametrize(("wait", "next_state"), [(0.1, 1), (0.8, 1), (3.4, 4.4)])
def test_only_a_late_first_command_moves_the_ticks(wait, next_state):
    bench = Bench()

    def publish(*_):
        bench.now = max(bench.now, START + round(wait * TICK))

    bench.runtime = Runtime(bench.runtime.controller, Timing(), lambda: bench.now, publish)
    assert bench.state(0).on_time == (wait < 1)
    assert bench.state(next_state).step.tick == 1


def test_silence_is_bridged_then_stopped_then_resumed():
    bench = Bench()
    bench.state(0)
    assert bench.wait(1.4) is None
    statuses = [str(bench.wait(time + 0.5).step.status) for time in range(1, 60)]
    assert statuses[:2] == ["predicted", "stopping"]
    assert statuses[-1] == "stopped"
    assert [(tick.step.tick, tick.guaranteed) for tick in map(bench.state, (60, 61))] == [
        (60, False),
        (61, True),
    ]


def test_a_clock_that_jumps_back_restarts_at_tick_0():
    bench = Bench(simulated=True)
    ticks = [bench.state(time) for time in (0, 1, 2, 3, 0, 1)]
    assert [(t.step.tick, t.restarted, t.guaranteed) for t in ticks[3:]] == [
        (3, False, True),
        (0, True, True),
        (1, False, True),
    ]


def test_deactivation_ends_idle():
    bench = Bench()
    bench.state(0)
    bench.runtime.deactivate()
    ticks = [bench.state(time) for time in range(1, 60)]
    assert (ticks[0].step.status, ticks[-1], bench.runtime.deadline) == ("stopping", None, None)
    bench.runtime.activate()
    assert bench.state(70).guaranteed


@pytest.mark.parametrize("early", [False, True])
def test_a_stamped_reference_starts_at_its_stamp(early):
    bench, signals = Bench(), Signals(np.arange(20.0)[:, None] / 100)
    if not early:
        bench.state(0)
    bench.runtime.set_signals(signals, START - 3 * TICK)
    assert bench.state(1).step.reference == pytest.approx([0.04])


def test_the_lookahead_covers_recent_solves_and_the_last_new_reference():
    tuner = LookaheadTuner()
    tuner.record(Answer("solved", seconds=0.3, revision=1))
    assert tuner.choose(0.1, 1) == 4
    for _ in range(10):
        tuner.record(Answer("solved", seconds=0.001, revision=1))
    assert (tuner.choose(0.1, 1), tuner.choose(0.1, 2)) == (1, 4)
