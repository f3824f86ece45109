"""An escape's margins, against plain sums and against the worst that the plant can do."""

from functools import cache
from itertools import combinations

import numpy as np
import pytest
from examples import SLIDE, scenario_of
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from cctmpc_ros.scenario import load_scenario


def follow(controller, measurement):
    """Return the next command of the escape that is kept, as if no other ever held again."""
    scale = controller.specification.front.plant.input_scale
    return (
        controller._guarding._guard._kept.follow(measurement / controller._estimator._units) * scale
    )


def responses(feedback, ticks):
    """Return how x at the last tick answers each state's change, and each noise, at each tick."""
    (a, b), c, gains = feedback.mean.nominal, feedback.sensors.matrix, feedback.gains
    n, count = c.shape[1], sum(c.shape)
    gap, prior, found = np.eye(len(a), count) * (np.arange(count) < n), 0, []
    for tick in range(ticks):
        found.append(gap[0])
        estimate = prior + 0 * gap
        noise = (tick == 0) * np.eye(len(c), count, n)
        estimate[:n] += gains.observer @ (c @ (gap - estimate)[:n] + noise)
        command = gains.feedback @ estimate
        gap, prior = a @ gap + b @ command, a @ estimate + b @ command
    return np.split(np.array(found[::-1]), [n], axis=1)


@pytest.mark.parametrize("coupling", [0.16, 0], ids=["seen later", "never seen"])
def test_a_state_that_is_only_assumed_to_be_within_its_bounds_is_not_guaranteed(coupling):
    models = [{"A": [[pole, coupling], [0, 0.3]], "B": [[0.1], [0.3]]} for pole in (0.27, 0.29)]
    scenario = scenario_of(
        SLIDE,
        model__continuous=False,
        model__vertices=models,
        model__disturbance={"lower": -0.001, "upper": 0.001},
        constraints={"state": {"lower": -1, "upper": 1}, "input": {"lower": -1, "upper": 1}},
        sensors={"measured": ["position"], "noise": 1e-4},
        controller__margins="planned",
    )
    controller, (a, b), state = scenario.build_controller(), scenario.system.nominal, np.zeros(2)
    first = controller.step(state[:1])  # which the second state could not change, even at 1.01
    second = controller.step((a @ state + b @ first.command)[:1])
    assert (first.guaranteed, second.guaranteed) == (False, True)


def test_a_margin_is_the_plain_sum_of_the_responses():
    discrete = {"A": [[1, 0.1], [0, 0.95]], "B": [[0.005], [0.1]]}
    scenario = scenario_of(
        SLIDE,
        model__continuous=False,
        model__vertices=[discrete],
        model__disturbance={"matrix": [[0], [1]], "lower": -0.005, "upper": 0.005},
        sensors={"measured": ["position"], "noise": 0.001, "delay": 0.1},
        controller__margins="planned",
    )
    controller, feedback = scenario.build_controller(), scenario.feedback
    controller.set_reference([[0.9]])
    (a, b), state, sent = scenario.system.nominal, np.zeros(2), np.zeros(1)
    for _ in range(15):
        errors = controller._estimator._errors
        step = controller.step(state[:1])
        state, sent = a @ state + b @ sent, step.command
    first = errors.generators * scenario.system.state_scale
    assert len(step.escape.margins) > 6
    for ticks in range(1, 6):
        on_state, on_noise = responses(feedback, ticks)
        total = 0.005 * np.abs(on_state[:, 1]).sum() + 0.001 * np.abs(on_noise).sum()
        total += np.abs(first @ a.T @ on_state[0]).sum()
        assert step.escape.margins[ticks, 0] == pytest.approx(total, rel=1e-3)


@pytest.mark.parametrize("delay", [0, 0.1, 0.2, 0.3])
def test_each_margin_of_the_longest_escape_sums_all_the_levels_before_it(delay):
    models = [{"A": [[1, 0.1], [0, pole]], "B": [[0.005], [0.1]]} for pole in (0.94, 0.96)]
    scenario = scenario_of(
        SLIDE,
        model__continuous=False,
        model__vertices=models,
        model__disturbance={"matrix": [[0], [1]], "lower": -0.002, "upper": 0.002},
        sensors={"measured": ["position"], "noise": 0.001, "delay": delay},
        controller__margins="planned",
    )
    setup = scenario.feedback._guard
    escapes, away = setup.escapes_under(scenario.feedback.mean)[0], setup.resting.state.copy()
    away[0] += 0.5
    escapes.begin(setup.resting._replace(state=away), 0)
    end = escapes.prove(None, 0, earliest=escapes.design.horizon)
    assert end == escapes.design.horizon - 1
    tables, levels = escapes.tables.responses, escapes.work.levels[:end, escapes.plant.acting]
    assert np.ptp(levels, axis=0).min() > 0
    for tick in range(end + 1):
        total = np.einsum("ki,kid->d", levels[:tick], tables.levels[:tick][::-1])
        total += escapes.start.past[tick] + tables.constant[tick]
        assert escapes.work.margins[tick] == pytest.approx(total, rel=1e-12)


@pytest.mark.parametrize("delay", [0.1, 0.17])
def test_late_commands_use_over_half_of_a_margin(delay):
    a, b = np.array([[0, 1], [0, -8]]), np.array([[0], [8]])
    scenario = scenario_of(
        SLIDE,
        model__vertices=[{"A": a.tolist(), "B": b.tolist()}],
        model__disturbance=None,
        sensors={"noise": 1e-6, "delay": delay, "late": {"at_most": 2, "in": 30, "by": 0.06}},
        controller__margins="planned",
        reference={"samples": [0]},
    )
    both, first, ticks = np.pad(np.hstack([a, b]), ((0, 1), (0, 0))), 14, 12
    slices = expm(both * 0.01)[:2]

    def run(late):
        controller, states, sent = scenario.build_controller(), [np.zeros(2)], [np.zeros(1)]
        for tick in range(first + ticks):
            if tick == first - 2:
                controller.set_reference([[0.8]])
            state = states[-1]
            if tick <= first:
                controller._guarding._guard._end = 30  # so that the escape is a long one
                step = controller.step(state)
            sent.append(step.command if tick <= first else follow(controller, state))
            starts = [10 * k + round(100 * delay) + 6 * (k in late) for k in range(tick + 1)]
            for moment in range(10 * tick, 10 * tick + 10):
                state = slices @ np.append(state, sent[np.searchsorted(starts, moment, "right")])
            states.append(state)
        assert step.guaranteed
        centers, margins = np.transpose(
            [step.escape.at(first + k) for k in range(ticks)], (1, 0, 2)
        )
        return (np.abs(states[first:-1] - centers) / margins).max()

    assert 0.5 < max(map(run, combinations(range(first - 3, first + 5), 2))) <= 1


@cache
def servo_rig():
    return load_scenario("ball_plate_servo", {"controller.learning": 0})


def worst_run(first, ticks):
    """Push x as far past the escape of the tick ``first`` as the non-linear rig can, ``ticks`` on.

    Until just before it, pushes go the other way, so that the plate seems to lean less.
    """
    scenario = servo_rig()
    rig, sensors, tick = scenario.rig, scenario.sensors, scenario.system.sample_time
    on_state, on_noise = responses(scenario.feedback, first + ticks + 1)
    controller, state, old = scenario.build_controller(), np.zeros(6), np.zeros(2)
    servo = np.array([-rig.ball_radius, 0, 1])
    for k in range(first + ticks):
        controller.set_reference([[0.3 if k > 60 else -0.1, 0]])
        hides = 1 if first - 9 < k < first - 2 else -1
        noise = (np.sign(on_noise[k]) if k > first else [hides, 0]) * sensors.noise
        if k == first:
            controller._guarding._guard._end = 32  # so that the escape is a long one
        if k <= first:
            step = controller.step(sensors.matrix @ state + noise)
        new = step.command if k <= first else follow(controller, sensors.matrix @ state + noise)
        ahead = on_state[k + 1]
        push = np.sign(ahead[1] + ahead[0] * tick / 2) if k >= first - 6 else -1
        switch = sensors.delay - sensors.jitter * np.sign(ahead[:3] @ servo * (new - old)[0])

        def slope(_, x, command, push=push):
            gain = push * np.sign(x[2] + 0.02) * rig.gain_uncertainty
            pushes = np.array([push * rig.ball_push, 0, 0, 0])
            return rig.derivative(x, command, np.array([gain, 0]), pushes, np.array([0.02, 0]))

        for span, command in (((0, switch), old), ((switch, tick), new)):
            state = solve_ivp(slope, span, state, args=(command,), rtol=1e-9, atol=1e-12).y[:, -1]
        old = new
    return step, state


@pytest.mark.parametrize(("first", "ticks"), [(68, 25), (75, 12), (85, 20)])
def test_the_worst_sequence_through_an_escape_uses_over_half_of_its_margin(first, ticks):
    step, state = worst_run(first, ticks)
    assert step.guaranteed
    assert len(step.escape.states) > ticks + 1
    center, margins = step.escape.at(first + ticks)
    gap = state[0] - center[0]
    print(f"{1e3 * gap:.1f} mm of {1e3 * margins[0]:.1f} mm")
    assert 0.5 * margins[0] <= gap
    assert (np.abs(state - center) <= margins).all()
