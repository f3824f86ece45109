"""Wanted commands against a clock: who drives, and for how long a tick waits."""

from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
from examples import SLIDE, scenario_of

from cctmpc_ros.bags.joystick import Joystick
from cctmpc_ros.errors import InputError, StateError
from cctmpc_ros.scenario import load_scenario
from cctmpc_ros.timing.runtime import Runtime, StampError, Timing

MS, TICK, DELAY = 10**6, 10**8, 6 * 10**7


@cache
def slide():
    return scenario_of(SLIDE, controller__margins="planned", reference__samples=[0])


class Bench:
    """A cart at rest, whose frames come 5 ms after their stamps."""

    def __init__(self):
        self.now = self.stamp = 10**12
        self.ticks, self.lateness = [], []
        self.runtime = Runtime(
            slide().build_controller(),
            Timing(),
            lambda: self.now,
            lambda _, stamp: self.lateness.append(self.now - stamp - DELAY),
            self.ticks.append,
        )
        self.runtime.lookahead = 1
        for _ in range(10):
            self.tick()

    def run_to(self, end):
        runtime = self.runtime
        while (wake := min(filter(None, [runtime.next_release, runtime.deadline, end]))) < end:
            self.now = max(self.now, wake)
            runtime.check_silence()
        self.now = end

    def tick(self, answer=None, after=10):
        """Send a frame, and an answer so many ms after its stamp. Return the frame's tick."""
        self.stamp += TICK
        self.run_to(self.stamp + 5 * MS)
        self.runtime.take_state([1e-5 * np.sin(len(self.ticks))], self.stamp)
        self.waited = self.runtime.is_waiting
        if answer is not None:
            self.run_to(self.stamp + after * MS)
            self.runtime.take_wanted([answer], self.stamp)
        self.run_to(self.stamp + 99 * MS)
        return self.ticks[-1]


@pytest.mark.parametrize("after", [6, 30, 47])
def test_an_answer_within_the_delay_goes_out_with_its_own_frame(after):
    bench = Bench()
    ticks = [bench.tick(1e-3 * k, after) for k in range(1, 9)]
    assert [tick.driver for tick in ticks] == ["planner", *["wanted_command"] * 7]
    assert [tick.step.command[0] for tick in ticks[1:]] == [1e-3 * k for k in range(2, 9)]
    assert set(bench.lateness) == {0}


def test_a_slow_driver_delays_nothing_and_is_soon_no_longer_waited_for():
    bench, waits = Bench(), []
    for k in range(1, 20):
        tick = bench.tick(1e-4 * k, after=80)
        waits.append(bench.waited)
    assert tick.step.command[0] == 1e-4 * 18
    assert sum(waits) == 3
    assert set(bench.lateness) == {0}


def test_a_driver_that_dies_is_waited_for_once_and_drives_until_its_command_is_stale():
    bench, seen = Bench(), []
    for _ in range(3):
        bench.tick(1e-3)
    for _ in range(4):
        seen.append((bench.tick().driver, bench.waited))
    assert seen == [("wanted_command", True), ("wanted_command", False), *[("planner", False)] * 2]
    assert set(bench.lateness) == {0}
    assert all(tick.guaranteed for tick in bench.ticks[9:])


def test_a_hand_comes_before_a_program_until_it_lets_go():
    bench = Bench()
    bench.runtime.take_wanted([2e-3], source="joy")
    assert [bench.tick(1e-3).driver for _ in range(2)] == ["joy", "joy"]
    bench.runtime.let_go("joy")
    assert bench.tick(1e-3).driver == "wanted_command"


def test_a_command_that_cannot_be_used_leaves_the_last_one():
    bench = Bench()
    bench.runtime.take_wanted([1e-3], bench.now)
    with pytest.raises(StateError, match="finite"):
        bench.runtime.take_wanted([np.nan])
    for shift, cause in ((-10, "stale"), (10, "future")):
        with pytest.raises(StampError, match=cause):
            bench.runtime.take_wanted([1.0], bench.now + shift * TICK)
    bench.runtime.take_wanted([1.0], bench.now - MS)  # overtaken
    assert bench.tick().step.command[0] == 1e-3


def test_a_computer_that_sleeps_while_it_waits_sends_no_old_command():
    bench = Bench()
    bench.tick(1e-3)
    bench.now = bench.stamp + TICK
    bench.runtime.take_state([0.0], bench.now)
    assert bench.runtime.is_waiting
    bench.now += 20 * TICK
    bench.runtime.check_silence()
    assert not bench.runtime.is_waiting
    assert max(bench.lateness) <= TICK


def joy(axes, *buttons):
    return SimpleNamespace(axes=axes, buttons=buttons)


def test_a_joystick_has_axes_a_scale_and_a_dead_mans_button():
    system = load_scenario("ball_plate_servo").system
    stick = Joystick(system, [2, 0], [0.1, -0.05], 1)
    assert stick.command(joy([1, 0, 0.5], 0, 1)) == pytest.approx([0.05, -0.05])
    assert stick.command(joy([1, 0, 0.5], 1, 0)) is None
    assert Joystick(system, [-1], [0.0], -1).command(joy([1, -1])) == pytest.approx([0.15, -0.15])
    assert Joystick(system, [-1, 0], 0.1, -1).command(joy([1])) == pytest.approx([0, 0.1])
    for message, cause in ((joy([1, 0], 0, 1), "2 axes"), (joy([1, 0, 0], 1), "1 buttons")):
        with pytest.raises(InputError, match=cause):
            stick.command(message)
    for axes, scale in (([0], [0.0]), ([0, -2], [0.0]), ([0.5, 1], [0.0]), ([0, 1], [1, 2, 3])):
        with pytest.raises(InputError, match=r"^joy\.(axes|scale): expected"):
            Joystick(system, axes, scale, 0)
