"""Every tick sends one command at its time, whichever frames are lost."""

import numpy as np
import pytest
from examples import scenario_of

from cctmpc_ros.timing.runtime import Runtime, Timing

START = 10**15
PRICES = [1, 1.1, 1.2, 1.3, 5, 4.9, 4.8, 4.7, 4.6, 4.5, 4.4, 4.3]


def tank(seconds, **sensors):
    """It drains by 0.1 a tick, and is filled to its brim while power is cheap."""
    return scenario_of(
        {
            "sample_time": seconds,
            "model": {
                "continuous": True,
                "vertices": [{"A": [[0]], "B": [[1 / seconds]]}],
                "periodic_offset": [[-0.1 / seconds]],
                "disturbance": {"lower": -0.001 / seconds, "upper": 0.001 / seconds},
            },
            "constraints": {"state": {"lower": 0, "upper": 1}, "input": {"lower": 0, "upper": 0.4}},
            "sensors": {"noise": 0.001} | sensors,
            "controller": {"horizon": 12, "lookahead": 0, "feedback": "linear"},
            "cost": {"input_price": PRICES},
        }
    )


class Filling:
    """The tank in continuous time. Each command acts from the moment at which it is published."""

    def __init__(self, scenario):
        self.length = round(1e9 * scenario.system.sample_time)
        self.now, self.level, self.inflow, self.step = START, 0.5, 0.1, 0
        self.wake = np.inf
        self.levels, self.sent, self.ticks, self.rng = [], [], [], np.random.default_rng(0)
        self.runtime = Runtime(
            scenario.build_controller(),
            Timing(),
            lambda: self.now + self.step,
            self.send,
            self.ticks.append,
            lambda: self.now,
        )

    def send(self, command, _):
        self.inflow = command[0]
        self.sent.append((self.now - START) / self.length)

    def flow_until(self, time):
        self.level += (self.inflow - 0.1) * (time - self.now) / self.length
        self.now = time

    def set_timer(self):
        wakes = filter(None, [self.runtime.deadline, self.runtime.next_release])
        self.wake = min(wakes, default=np.inf) - self.step

    def run(self, ticks, lost=()):
        runtime = self.runtime
        for tick in range(len(self.levels), ticks):
            frame = START + tick * self.length
            while self.wake < frame:
                self.flow_until(max(self.wake, self.now))
                runtime.check_silence()
                self.set_timer()
            self.flow_until(frame)
            self.levels.append(self.level)
            if tick not in lost:
                runtime.take_state([self.level + self.rng.uniform(-1e-3, 1e-3)], frame + self.step)
                self.set_timer()
        return self


def assert_punctual(run, delay):
    np.testing.assert_allclose(run.sent, np.arange(len(run.sent)) + delay, rtol=0, atol=2e-5)
    assert len(run.sent) >= len(run.levels) - 1 - delay
    assert [tick.why_not for tick in run.ticks[14:] if not tick.guaranteed] == []
    promised = run.levels[min(tick.step.tick for tick in run.ticks if tick.guaranteed) :]
    assert 0 <= min(promised) < 0.9 < max(promised) <= 1


@pytest.mark.parametrize(("seconds", "delay"), [(900, 0), (900, 0.1), (0.1, 2), (0.1, 1.2)])
def test_one_lost_frame_delays_no_command(seconds, delay):
    scenario = tank(seconds, delay=delay * seconds, one_lost_in=50)
    for lost in range(24, 30):  # around the tick at which the pump must stop
        assert_punctual(Filling(scenario).run(34, [lost]), delay)


@pytest.mark.parametrize(
    ("seconds", "delay", "burst"), [(0.1, 1, 3), (0.1, 0.3, 3), (3600, 0, 2), (0.1, 1.6, 2)]
)
def test_an_allowed_burst_keeps_the_guarantee_and_a_silence_stops_the_plant(seconds, delay, burst):
    scenario = tank(seconds, delay=delay * seconds, lost={"at_most": burst, "in": 50})
    run = Filling(scenario).run(90, range(60, 60 + burst))
    assert_punctual(run, delay)
    assert run.run(105, range(90, 105)).ticks[-1].step.status in ("stopping", "stopped")


@pytest.mark.parametrize("ticks", [-1000.3, -0.4, 0.4, 7.0, 1000.3])
def test_commands_keep_their_beat_across_a_step_of_the_clock(ticks):
    run = Filling(tank(0.1, delay=0.12)).run(30)
    run.step = round(ticks * run.length)
    run.run(60)
    np.testing.assert_allclose(run.sent, np.arange(len(run.sent)) + 1.2, rtol=0, atol=2e-5)
    assert "the clock has been set" in [tick.why_not for tick in run.ticks[28:33]]
    assert run.ticks[-1].guaranteed
