"""A gap between frames is called narrow only if it is, and the guarantee begins sooner for it."""

from itertools import islice

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cctmpc_ros.estimation.gap_check import GapCheck
from cctmpc_ros.model.sensors import Sensors
from cctmpc_ros.scenario import load_scenario
from cctmpc_ros.simulation.loop import _filmed_loop
from cctmpc_ros.simulation.plants import make_plant


@given(st.integers(0, 10**6), st.sampled_from([0.01, 0.02, 0.033, 0.04]))
def test_no_gap_across_a_lost_frame_is_called_narrow_and_most_others_are(seed, tick_length):
    rng = np.random.default_rng(seed)
    sensors = Sensors([[1]], 0, ("x",), frame_rate=30, stamp_error=0.002)
    stamps = np.arange(-1, 400) / 30 + rng.uniform(-0.002, 0.002, 401)
    stamps = stamps[np.append(True, rng.random(400) > 0.1)]
    check, widest, narrow_ones = GapCheck(sensors, tick_length), 1 / 30 + 0.004, []
    for tick in range(200):
        second = np.searchsorted(stamps, time := tick * tick_length)
        if stamps[second] - time <= widest:
            check.note(tick, stamps[second] - time)
            if stamps[second] - stamps[second - 1] <= widest:
                narrow_ones.append(check.is_narrow)
            else:
                assert not check.is_narrow
    assert np.mean(narrow_ones) > 0.6


@pytest.mark.slow
def test_under_a_webcam_the_guarantee_begins_within_a_second_and_the_ball_is_within_its_margins():
    pytest.importorskip("mujoco")
    scenario = load_scenario("ball_plate_webcam", {"simulation.out_of_level": [0.026, -0.026]})
    loop = _filmed_loop(scenario.build_controller(), make_plant(scenario), np.zeros(6), {})
    for step, _, state in islice(loop, 24, 250):
        assert step.guaranteed
        center, margins = step.escape.at(step.tick)
        assert (np.abs(state - center) <= margins).all()
