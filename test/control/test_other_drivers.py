"""`step(y, wanted=u)` under each kind of feedback and margins."""

from dataclasses import replace
from functools import cache

import cvxpy as cp
import numpy as np
import pytest
from examples import SLIDE, cart, scenario_of

from cctmpc_ros.control.controller import Controller
from cctmpc_ros.control.worker import InlineWorker
from cctmpc_ros.errors import StateError
from cctmpc_ros.scenario import load_scenario
from cctmpc_ros.simulation.audit import Auditor
from cctmpc_ros.simulation.plants import make_plant

KINDS = ("vertex", "fixed", "planned")


@cache
def plant_of(kind):
    if kind == "vertex":
        return cart()
    if kind in KINDS:
        return scenario_of(SLIDE, controller__feedback="linear", controller__margins=kind)
    return load_scenario(kind)


def run(scenario, driver, ticks, *, lookahead=1, controller=None, start=None, plant=None):
    """Return the steps and the true states. The auditor must find nothing wrong."""
    controller = controller or scenario.build_controller(lookahead=lookahead)
    plant = make_plant(scenario, replace(scenario.simulation, plant=plant or "linear"))
    state = scenario.simulation.initial_state if start is None else np.array(start, float)
    auditor, steps, states = Auditor(scenario.specification), [], []
    for tick in range(ticks):
        seen = plant.measure(state) if scenario.sensors else state
        steps.append(step := controller.step(seen, wanted=driver(tick, state)))
        states.append(state)
        auditor.check(step, None, state)
        state = plant.advance(state, step.command, tick)
    auditor.finish(step)
    assert auditor.failures == {}
    return steps, np.array(states)


@pytest.mark.parametrize("kind", KINDS)
def test_a_safe_command_passes_bit_for_bit(kind):
    def spring(tick, state):
        return [np.sin(tick / 7) / 3 - state[0] - state[1]]

    steps, states = run(plant_of(kind), spring, 100)
    assert np.ptp(states[:, 0]) > 0.25
    assert all(step.command.tobytes() == step.wanted.tobytes() for step in steps)
    assert all(step.driven and not step.overridden for step in steps)


@pytest.mark.parametrize("name", ["double_integrator", "ball_plate", "battery", "house"])
def test_the_planners_own_commands_pass(name):
    own = run(plant_of(name), lambda *_: None, 15)[0]
    steps = run(plant_of(name), lambda tick, _: own[tick].command, 15)[0]
    assert [step.tick for step in steps if step.overridden] == []


@pytest.mark.parametrize("lookahead", [0, 1, 3])
@pytest.mark.parametrize("kind", KINDS)
def test_a_driver_gets_near_each_bound_and_then_the_planner_takes_over(kind, lookahead):
    leans = [[1e300]] * 60 + [[-3.0]] * 60 + [None] * 60
    steps, states = run(plant_of(kind), lambda tick, _: leans[tick], 180, lookahead=lookahead)
    assert states[:60, 0].max() > 0.85
    assert states[:120, 0].min() < -0.85
    assert all(step.overridden for step in steps[:60])
    assert steps[120].wanted is None
    assert not steps[120].driven
    assert np.abs(states[-20:, 0]).max() < 0.4


def test_a_driver_that_leans_on_each_end_of_the_papers_double_integrator_gets_near_it():
    scenario = plant_of("double_integrator")
    steps, states = run(scenario, lambda tick, _: [1 if tick < 30 else -1], 70, start=[0, 0])
    assert all(step.guaranteed for step in steps)
    assert 2.5 < states[:, 0].max() <= 3
    assert -8 <= states[:, 0].min() < -7.5


@pytest.mark.parametrize("start", [(0.5, 0.9), (-0.7, -0.6), (0.2, 1.4), (0.9, 0.1)])
def test_under_vertex_feedback_the_command_is_the_nearest_that_some_invariant_set_allows(start):
    """The peer is the largest push after which any RCI set of the template holds the cart."""
    scenario, way = cart(), np.sign(start[1])
    system, (block,) = scenario.system, scenario.template.blocks
    facets, maps = block.triple.facets, block.triple.vertex_maps
    offsets, inputs, push = cp.Variable(len(facets)), cp.Variable((len(maps), 1)), cp.Variable(1)
    points = [(np.array(start), push), *((m @ offsets, inputs[k]) for k, m in enumerate(maps))]
    rules = [block.triple.cone @ offsets <= 0]
    for x, u in points:
        rules += [cp.abs(x) <= [1, 1.5], cp.abs(u) <= 3]
        for a, b in zip(system.state_matrices, system.input_matrices, strict=True):
            rules += [facets @ (a @ x + b @ u) + 8e-3 * np.abs(facets[:, 1]) <= offsets]
    cp.Problem(cp.Maximize(way * push[0]), rules).solve(cp.CLARABEL)
    step = scenario.build_controller().step(start, wanted=[3 * way])
    assert step.guaranteed
    assert -1e-6 <= way * (push.value[0] - step.command[0]) < 0.02


@pytest.mark.parametrize(("kind", "step"), [("vertex", 0.01), ("fixed", 0.01), ("planned", 0.4)])
def test_no_command_nearer_to_the_wanted_one_would_have_passed(kind, step):
    scenario = plant_of(kind)

    def until(last, wanted):
        return lambda tick, _: [np.clip(tick / 5 - 4, 0, 1) if tick < last else wanted]

    first = next(s.tick for s in run(scenario, until(99, 1.0), 50)[0] if s.overridden)
    sent = run(scenario, until(first, 3.0), first + 1)[0][-1].command[0]
    nearer = run(scenario, until(first, sent + step), first + 1)[0][-1]
    assert first > 25
    assert sent < 1
    assert nearer.overridden


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("bad", [[np.nan], [np.inf], [], [0, 0], [[0]], "fast", [1j]])
def test_a_bad_command_is_refused_and_changes_nothing(kind, bad):
    scenario = plant_of(kind)
    seen, controller = np.zeros(len(scenario.measurement_names)), scenario.build_controller()
    with pytest.raises(StateError, match=r"^wanted.*: expected"):
        controller.step(seen, wanted=bad)
    assert controller.tick == 0
    assert controller.step(seen).command == scenario.build_controller().step(seen).command


@pytest.mark.parametrize(("lookahead", "is_apart"), [(1, False), (3, False), (2, True)])
@pytest.mark.parametrize("kind", KINDS)
def test_new_bounds_take_over_from_a_driver_that_leans_outside_them(kind, lookahead, is_apart):
    """A planner that is apart, as in the node, must bring the new bounds' orbits."""
    scenario = plant_of(kind)
    worker = InlineWorker(scenario.specification, scenario.schedule.period) if is_apart else None
    controller = Controller(scenario.specification, scenario.schedule, worker)
    controller.lookahead, controller.overlap = lookahead, is_apart

    def lean(tick, _):
        if tick == 50:
            controller.set_bounds(state={"upper": [0.5, None]})
        return [1.0]

    steps, states = run(scenario, lean, 160, controller=controller)
    waited = [step.tick for step in steps if step.pending_bounds]
    assert states[45:50, 0].max() > 0.8
    assert not all(step.driven for step in steps[50 : waited[-1]])
    assert all(step.driven for step in steps[waited[-1] + 2 :])
    assert states[waited[-1] + 1 :, 0].max() <= 0.5
    assert states[-20:, 0].mean() > 0.4


@pytest.mark.parametrize("kind", KINDS)
def test_bounds_that_no_plan_keeps_leave_the_driver_at_the_wheel(kind):
    controller = plant_of(kind).build_controller(lookahead=1)
    controller.set_bounds(state={"lower": [None, 0.5]})
    steps = run(plant_of(kind), lambda _, state: [-state.sum()], 30, controller=controller)[0]
    assert all(step.pending_bounds and step.driven for step in steps)


@pytest.mark.parametrize("kind", KINDS)
def test_a_stop_wins_over_a_driver(kind):
    scenario = plant_of(kind)
    seen, controller = np.zeros(len(scenario.measurement_names)), scenario.build_controller()
    twin = scenario.build_controller()
    controller.step(seen)
    twin.step(seen)
    step = controller.step(seen, stop=True, wanted=[0.1])
    assert (step.driven, step.overridden) == (False, True)
    assert step.command == twin.step(seen, stop=True).command


@pytest.mark.slow
def test_an_input_that_does_no_harm_is_left_alone_while_the_other_is_stopped():
    def driver(tick, state):
        return None if tick < 30 else [0.15, -(6 * state[3] + 4 * state[4]) / 7]

    steps, states = run(plant_of("ball_plate_servo"), driver, 250, plant="nonlinear")
    changes = np.abs([step.command - step.wanted for step in steps[150:]])
    assert 0.135 < states[150:, 0].mean() < 0.15
    assert changes[:, 0].min() > 0.05
    assert np.median(changes[:, 1]) == 0


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ball_plate_servo", "ball_plate_round"])
def test_full_tilt_from_the_first_tick_lets_the_guarantee_begin(name):
    scenario = plant_of(name)
    steps, states = run(scenario, lambda *_: [1.0, 0.3], 150, plant="nonlinear")
    assert all(step.guaranteed and step.driven for step in steps[20:])
    assert 0 < min(map(scenario.system.state_set.margin, states * [1, 0, 0, 1, 0, 0])) < 0.025


@pytest.mark.slow
def test_the_planner_takes_over_a_moving_ball_with_a_plan_from_where_it_is():
    def circle(tick, state):
        place = 0.05 * np.array([np.cos(tick / 20), np.sin(tick / 20)])
        return (4 * (place - state[::3]) - 3 * state[1::3]) / 7 if 20 <= tick < 120 else None

    changes = {"reference": {"shape": "point", "center": [0, 0]}}
    steps, states = run(load_scenario("ball_plate_servo", changes), circle, 180, plant="nonlinear")
    assert not any(step.overridden for step in steps[30:])
    assert {str(step.status) for step in steps[120:]} == {"optimal"}
    assert np.abs(states[-10:, ::3]).max() < 0.003
