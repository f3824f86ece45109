"""A margin is exact: the worst sequence of noise and pushes comes near it, and stays inside."""

import numpy as np
import pytest
from examples import FIXED, cart, scenario_of
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from cctmpc_ros.control.controller import Controller
from cctmpc_ros.control.settings import Settings
from cctmpc_ros.control.specification import Specification
from cctmpc_ros.errors import NoTubeError
from cctmpc_ros.geometry.polytope import Polytope
from cctmpc_ros.model.costs import Cost
from cctmpc_ros.model.discretize import zero_order_hold
from cctmpc_ros.model.disturbance import Disturbance
from cctmpc_ros.model.schedule import Schedule
from cctmpc_ros.model.system import UncertainSystem
from cctmpc_ros.scenario import load_scenario
from cctmpc_ros.scenario.gains_file import cached_gains
from cctmpc_ros.scenario.scenario import Simulation
from cctmpc_ros.sensing import Sensors
from cctmpc_ros.sensing.breakdown import margins_by_cause
from cctmpc_ros.simulation.plants import LinearPlant, SensedPlant

SETTLE = 80


def worst_draws(feedback, normal, ticks):
    """Return the pushes and noises that move ``normal @ x`` furthest at the last tick."""
    plant, sensors, (a, b) = feedback.plant, feedback.sensors, feedback.mean.nominal
    n, pushes = plant.state_count, plant.disturbance.generators
    count = pushes.shape[1] + len(sensors.noise)
    push, noise = np.split(np.eye(count), [pushes.shape[1]])
    gap, prior, responses = np.zeros((len(a), count)), np.zeros((len(a), count)), []
    for tick in range(ticks):  # one column for each source, which acts at tick 0 alone
        estimate, first = prior.copy(), tick == 0
        seen = sensors.matrix @ (gap - prior)[:n] + first * sensors.noise[:, None] * noise
        estimate[:n] += feedback.gains.observer @ seen
        command = feedback.gains.feedback @ estimate
        gap, prior = a @ gap + b @ command, a @ estimate + b @ command
        gap[:n] += first * pushes @ push
        responses.append(normal @ gap[:n])
    signs = np.sign(responses[::-1])
    return signs @ push.T @ pushes.T, signs @ noise.T * sensors.noise


def reach(specification, row, ticks):
    """Run the real controller. Return the plant's gaps to the plan, as shares of the margin."""
    feedback = specification.feedback
    system, sensors, normal = (
        feedback.plant,
        feedback.sensors,
        feedback.plant.state_set.normals[row],
    )
    pushes, noises = (
        np.pad(d, ((SETTLE, 1), (0, 0))) for d in worst_draws(feedback, normal, ticks)
    )
    controller = Controller(specification, Schedule.blank(system.output_count, system.input_count))
    state = np.zeros(system.state_count)
    plant = SensedPlant(
        LinearPlant(system, "none", 0), system, sensors, Simulation(state, uncertainty="none")
    )
    gaps = []
    for tick, (push, noise) in enumerate(zip(pushes, noises, strict=True)):
        step = controller.step(sensors.matrix @ state + noise)
        if tick >= SETTLE:
            assert step.guaranteed, step.doubt
            planned = specification.template.mean_vertex @ step.plan.offsets_at(tick)
            gaps.append(normal @ (state - planned[: len(state)]))
        state = plant.advance(state, step.command, tick) + push
    return np.array(gaps) / feedback.margins[row]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ball_plate_servo", "ball_plate_camera"])
def test_the_worst_sequence_nearly_reaches_a_rigs_margin(name):
    plain = FIXED | {"sensors.jitter": 0, "sensors.one_lost_in": None}
    scenario = load_scenario(name, plain | {"model.ball_plate.gain_uncertainty": 0})
    assert 0.95 <= reach(scenario.specification, 0, 200).max() <= 1


@pytest.mark.slow
@settings(max_examples=12)
@given(st.integers(0, 10**6), st.integers(1, 3), st.sampled_from([0, 0.04, 0.1, 0.17, 0.2]))
def test_the_worst_sequence_nearly_reaches_a_random_plants_margin(seed, states, delay):
    rng = np.random.default_rng(seed)
    pairs = [(rng.normal(size=(states, states)), 3 * rng.normal(size=(states, 1)))]
    system = UncertainSystem.from_vertices(
        zero_order_hold(pairs, 0.1)[0],
        sample_time=0.1,
        state_set=Polytope.box([-5] * states, [5] * states),
        input_set=Polytope.box([-4], [4]),
        disturbance=Disturbance.box([-1e-3] * states, [1e-3] * states),
        continuous=pairs,
    )
    seen = rng.normal(size=(rng.integers(1, states + 1), states))
    sensors = Sensors.of(system, matrix=seen, noise=rng.uniform(0, 2e-3), delay=delay)
    try:
        specification = Specification.design(system, Cost(1), Settings(feedback="linear"), sensors)
    except NoTubeError:
        assume(False)
    shares = reach(specification, 0, 300)
    assert shares.max() <= 1
    assert shares[-1] >= 0.95


@pytest.mark.parametrize(("name", "limit"), [("servo", 0.045), ("camera", 0.065)])
def test_the_rigs_margins_are_small_and_are_split_by_cause(name, limit):
    scenario = load_scenario(f"ball_plate_{name}", FIXED)
    assert scenario.feedback.output_margins.max() <= limit
    margin = margins_by_cause(scenario.feedback, cached_gains)[0]
    assert sum(margin.causes.values()) == pytest.approx(margin.size)
    assert min(margin.causes.values()) > 0


def test_sensors_that_miss_a_mode_are_refused_with_its_name():
    with pytest.raises(NoTubeError, match=r"cannot see the mode .* measure position too"):
        cart(sensors={"measured": ["velocity"]}).build_controller()


def test_margins_that_leave_no_room_name_the_bound_and_the_cause():
    with pytest.raises(
        NoTubeError, match=r"leave no room: .* That margin is 6[89] % noise"
    ) as told:
        cart(sensors={"measured": ["position"], "noise": 0.9}).build_controller()
    assert "rest only" not in str(told.value)


@pytest.mark.parametrize(
    "controller", [{}, {"feedback": "vertex"}, {"feedback": "linear"}, {"margins": "planned"}]
)
def test_a_plant_that_rests_only_on_a_bound_is_told_so(controller):
    model = {"continuous": True, "vertices": [{"A": [[0, 1], [0, 0]], "B": [0, 1]}]}
    model["output"] = [[1, 0]]
    sets = {"state": {"lower": [-0.087, None], "upper": [0.087, None]}}
    sets["input"] = {"lower": 0, "upper": 0.7}
    document = {"sample_time": 0.05, "model": model, "constraints": sets}
    document |= {"template": {"tries": 1}, "reference": {"samples": [0]}}
    with pytest.raises(NoTubeError, match="can rest only on the bound u1 >= 0"):
        scenario_of(document | {"controller": controller}).build_controller()
