"""The bounds for frames between the ticks, for bursts of losses and for late commands."""

from dataclasses import replace
from itertools import combinations, product

import numpy as np
import pytest
from examples import SLIDE, scenario_of
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from cctmpc_ros.design.gains.tuning import stepped
from cctmpc_ros.design.margins.error_system import ErrorSystem
from cctmpc_ros.design.margins.rare_events import sparse_sum, sparse_sums, split_peaks
from cctmpc_ros.design.margins.unknowns import Unknowns
from cctmpc_ros.errors import InputError, NoTubeError
from cctmpc_ros.model.delay import _servo_overrun
from cctmpc_ros.model.frame_errors import FrameErrors
from cctmpc_ros.model.sensors import Sensors
from cctmpc_ros.scenario import load_scenario
from cctmpc_ros.sensing._motion import MeanMotion
from cctmpc_ros.sensing._resampling import Frame, Interpolator


def patterns(length, count, window):
    """Every set of ticks that has at most ``count`` in any ``window``."""
    for size in range(count * -(-length // window) + 1):
        for ticks in combinations(range(length), size):
            if all(b - a >= window for a, b in zip(ticks, ticks[count:], strict=False)):
                yield list(ticks)


@given(st.lists(st.floats(0, 1), min_size=1, max_size=9), st.integers(1, 3), st.integers(4, 6))
def test_a_sparse_sum_is_above_every_pattern(values, count, window):
    values, so_far = np.array(values), sparse_sums(np.array(values), count, window)
    for end in range(1, len(values) + 1):
        worst = max(values[ticks].sum() for ticks in patterns(end, count, window))
        assert worst <= so_far[end - 1] + 1e-12
    assert so_far[-1] == pytest.approx(sparse_sum(values, count, window))
    peaks, rest = split_peaks(values, count, window)
    assert peaks.sum() + sparse_sum(rest, count, window) == pytest.approx(so_far[-1])
    assert peaks + rest == pytest.approx(values)
    assert min(peaks.min(), rest.min()) >= 0


@pytest.mark.parametrize(("count", "window"), [(1, 5), (2, 8), (3, 12)])
def test_bursts_of_losses_stay_inside_a_margin_that_is_not_far_above_them(count, window):
    a, c = np.array([[1, 0.3], [0, 0.9]]), np.array([[1.0, 0]])
    observer, pushes, noise = np.array([[0.8], [0.9]]), np.array([[0], [0.05]]), np.array([0.02])
    nothing = np.zeros((0, 2, 1)), np.zeros((2, 0, 1)), np.ones(1)
    unknowns = Unknowns(a, np.array([[0], [0.3]]), c, noise, pushes, None, *nothing, window, count)
    errors, row = ErrorSystem(unknowns, np.array([[-1.5, -2]]), observer), np.eye(1, 4)
    margin, worst = errors.reach(row).sum() + errors.tail(row)[0], 0
    for lost in patterns(12, count, window):
        direction, reach = np.array([1.0, 0]), 0  # on the estimate's error, going back in time
        for age in range(60):
            gain = observer * (age not in lost)
            reach += np.abs(direction @ gain) @ noise
            direction = direction @ (np.eye(2) - gain @ c)
            reach, direction = reach + np.abs(direction @ pushes).sum(), direction @ a
        worst = max(worst, reach)
    assert worst <= margin <= 3 * worst


@pytest.mark.parametrize("lag", [0.005, 0.06])
@pytest.mark.parametrize("lost", [0, 2])
def test_a_tick_between_two_frames_is_measured_within_its_bound(lag, lost):
    changes = {"sensors.frame_rate": 29.9, "sensors.noise": 0, "model.ball_plate.servo_lag": lag}
    changes |= {"sensors.one_lost_in": None, "sensors.lost": {"at_most": lost, "in": 50}}
    scenario = load_scenario("ball_plate_servo", changes)
    rig, plant, sensors, rng = (
        scenario.rig,
        scenario.system,
        scenario.sensors,
        np.random.default_rng(0),
    )
    errors, step, tick, worst, straight = FrameErrors.of(plant, sensors), 250_000, 40_000_000, 0, 0
    for _ in range(6):
        motion, state, command = MeanMotion(plant, sensors), np.zeros(6), np.zeros(2)
        push, sway = rng.choice([-1, 1], 4) * [0.03, 0.02, 0.03, 0.02], rng.choice([-1, 1], 2)
        switches, places = {}, []
        for k in range(14):
            command = np.clip(command + sway * 0.3 * min(lag, 0.04), -0.1, 0.1)
            motion.send(k * tick, command)
            due = k * tick + 1e9 * (sensors.hold + rng.choice([-1, 1]) * sensors.jitter)
            switches[int(due // step) + (due % step > step / 2)] = command
        command = np.zeros(2)
        for index in range(14 * tick // step):
            command = switches.get(index, command)
            middle = state + step / 2e9 * rig.derivative(state, command, 0.03, push)
            places.append(state[::3])
            state = state + step / 1e9 * rig.derivative(middle, command, 0.03, push)
        between, now = Interpolator(plant, sensors, motion), 12 * tick // step
        for after in range(10, 133, 20):
            ends = now + after - 133 * (1 + lost), now + after
            frames = [Frame(places[index], index * step, 0) for index in ends]
            found, is_known = between.at(12 * tick, *frames)
            assert is_known
            line = [np.interp(now, ends, axis) for axis in np.transpose([places[k] for k in ends])]
            worst = max(worst, np.abs(found - places[now]).max())
            straight = max(straight, np.abs(line - places[now]).max())
    assert 0.03 * (bound := (errors.usual + errors.wide).max()) < worst <= bound < 1e-3
    assert worst < straight / 3


def test_the_node_runs_up_to_a_frame_for_as_long_as_the_margins_assume():
    """Only the design knows of the limit on the inputs' change that feedback adds for jitter."""
    lags = {"A": [[-0.6, 0.35, 0], [0, -0.8, 0.7], [0, 0, -0.9]], "B": [0, 0.3, 0.4]}
    sensors = {"matrix": [[1, 0, 0], [0, 0, 1]], "noise": 1e-4, "frame_rate": 1.2}
    scenario = scenario_of(
        {
            "sample_time": 1,
            "model": {"continuous": True, "vertices": [lags]},
            "constraints": {"state": {"lower": -1, "upper": 1}, "input": {"lower": -9, "upper": 9}},
            "sensors": sensors | {"delay": 1, "jitter": 0.05},
            "reference": {"samples": [[0, 0, 0]]},
        }
    )
    plant, sensors = scenario.system, scenario.sensors
    designed = FrameErrors.of(stepped(plant, sensors, np.array([0.1])), sensors)
    assert Interpolator(plant, sensors, MeanMotion(plant, sensors))._run_up == designed.run_up > 0


def fastest_turn(lag, delay, early, late):
    """Return the largest ``command - tilt`` that some commands and times can give, in ticks of 1 s.

    It is at most 1 at each tick for each command that may act then, and when each one is due.
    """
    commands, due, found = np.eye(6), np.arange(6) - 1 + delay, 0

    def tilt(starts, time, since=0, first=0):
        shares = np.diff(np.exp((np.clip([-9, *starts[1:], 9], since, time) - time) / lag))
        return first * np.exp((since - time) / lag) + shares

    for slips in product((-early, 0, late), repeat=3):
        starts, rows = due + np.pad(slips, (2, 1)), []
        for tick in range(5):
            may_act = (due - early <= tick) & (tick < due + 1 + late)
            rows += list(commands[may_act] - (now := tilt(starts, tick)))
            for k in np.flatnonzero((tick < due) & (due < tick + 1)):
                rows.append(commands[k] - tilt(due, due[k], tick, now))
        rows, lead = np.vstack([rows, -np.array(rows)]), commands[3] - tilt(starts, starts[3])
        found = max(found, -linprog(-lead, rows, np.ones(len(rows)), bounds=(-99, 99)).fun)
    return found


@pytest.mark.parametrize(
    ("lag", "delay", "jitter", "by"),
    [
        (1.5, 0.6, 0.02, 0),
        (1.5, 0.7, 0.15, 0.5),
        (0.4, 0.5, 0.45, 0),
        (0.4, 1, 0.4, 0),
        (0.3, 0.9, 0, 0.9),
        (0.05, 1, 0.3, 0.3),
    ],
)
def test_a_servo_turns_no_faster_than_its_bound_whenever_its_commands_act(lag, delay, jitter, by):
    sensors = Sensors(np.eye(1), np.zeros(1), ("x",), delay, jitter=jitter, late=(1, 1, by))
    assert 1 < fastest_turn(lag, delay, jitter, jitter + by) <= _servo_overrun(sensors, 1, lag)


def test_a_small_jitter_adds_little_to_a_servos_rate():
    rig = load_scenario("ball_plate_servo")
    assert _servo_overrun(rig.sensors, rig.system.sample_time, rig.rig.servo_lag) < 1.05


@pytest.mark.parametrize(
    ("keys", "text"),
    [
        ({"frame_rate": 0}, "frame_rate: expected a number above 0"),
        ({"frame_rate": 0.1}, "frame_rate: expected at least 1.25 frames"),
        ({"frame_rate": 30, "stamp_error": 0.02}, "stamp_error: expected under half a frame"),
        ({"lost": 3}, "lost: expected a mapping with at_most, in"),
        ({"lost": {"at_most": 5, "in": 5}}, "could leave every tick without one"),
        ({"lost": {"at_most": 1, "in": 9}, "one_lost_in": 9}, "either lost or one_lost_in"),
        ({"late": {"at_most": 1, "in": 9}}, "late: expected a mapping with at_most, in, by"),
        ({"late": {"at_most": 1, "in": 9, "by": 20}}, "late.by: expected at most a tick"),
    ],
)
def test_a_bad_key_is_named(keys, text):
    with pytest.raises(InputError, match=text):
        scenario_of(SLIDE, sensors=SLIDE["sensors"] | keys)


@pytest.mark.slow
def test_one_lost_in_spells_lost():
    once, lost = (
        scenario_of(SLIDE, sensors=SLIDE["sensors"] | keys).feedback
        for keys in ({"one_lost_in": 9}, {"lost": {"at_most": 1, "in": 9}})
    )
    np.testing.assert_array_equal(once.margins, lost.margins)


def test_a_stamp_error_needs_a_bound_on_the_speed():
    scenario = scenario_of(SLIDE, sensors__stamp_error=0.002)
    free = scenario_of(SLIDE, constraints__state={"lower": [-1, None], "upper": [1, None]}).system
    with pytest.raises(NoTubeError, match="give velocity a lower and an upper bound"):
        FrameErrors.of(replace(scenario.system, state_set=free.state_set), scenario.sensors)
