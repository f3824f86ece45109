from dataclasses import replace

import numpy as np
import pytest
from examples import (
    assert_safe,
    cart,
    drive,
    krupa_ball_and_plate,
    lateral_dynamics,
    linear_system,
    mayne_double_integrator,
    random_design,
    tracking_controller,
)

from cctmpc_ros.design.cuts import cut_vertices, rci_breadth
from cctmpc_ros.design.synthesis import DesignOptions, design_template
from cctmpc_ros.errors import InputError, NoTubeError
from cctmpc_ros.geometry.polytope import Polytope
from cctmpc_ros.model.disturbance import Disturbance
from cctmpc_ros.scenario import load_scenario

CHAIN, QUICK = [[1, 0.2], [0, 1]], DesignOptions(tries=2)
TURN = 0.97 * np.array([[np.cos(0.4), np.sin(0.4)], [-np.sin(0.4), np.cos(0.4)]])
PLANTS = {
    "lateral dynamics": lateral_dynamics,
    "Krupa's ball and plate": krupa_ball_and_plate,
    "Mayne's integrator": mayne_double_integrator,
    "heat pump": lambda: load_scenario("heat_pump").system,
    "unstable": lambda: linear_system([[1.2, 0.3], [0, 1.1]], [0, 1], x=1, w=0.005, output=[1, 0]),
    "no W": lambda: linear_system(CHAIN, [0.02, 0.2], x=1),
    "no X": lambda: linear_system(CHAIN, [0.02, 0.2], w=0.01),
    "one-sided flat W": lambda: linear_system(
        CHAIN, [0.02, 0.2], x=1, w=Disturbance.box([0.01], [0.03], [0, 1])
    ),
    "W a triangle": lambda: linear_system(
        CHAIN,
        [0.02, 0.2],
        x=1,
        w=Disturbance(np.eye(2), Polytope([[-1, 0], [0, -1], [1, 1]], [0, 0, 0.01])),
    ),
    "far from the origin": lambda: linear_system(
        [[0.9, 0.1], [0, 0.8]],
        [0, 2],
        x=Polytope.box([290, 250], [310, 350]),
        u=Polytope.box([20], [45]),
        w=0.1,
    ),
    "badly scaled inputs": lambda: linear_system(
        CHAIN, [[2e-7, 10], [2e-6, 0]], x=1, u=np.array([1e5, 1e-3]), w=0.005
    ),
    "a block with no input": lambda: linear_system(
        np.block([[TURN, np.zeros((2, 1))], [np.zeros((1, 2)), np.ones((1, 1))]]),
        [0, 0, 1],
        x=1,
        w=0.002,
    ),
    "a delay line": lambda: linear_system(np.eye(3, k=1), [0, 0, 1], x=2, w=0.01, output=[1, 0, 0]),
    "U a diamond": lambda: linear_system(
        np.eye(2),
        0.3 * np.eye(2),
        x=1,
        u=Polytope([[1, 1], [1, -1], [-1, 1], [-1, -1]], [1] * 4),
        w=0.01,
    ),
}


def assert_follows(system, template, ticks):
    controller = tracking_controller(system, template)
    steps = drive(controller, template.mean_vertex @ controller.specification.rci.offsets, ticks)
    assert_safe(system, steps)
    assert {str(step.status) for step in steps} == {"optimal"}
    late = steps[-2 * controller.schedule.period :]
    outputs = np.array([step.state for step in late]) @ system.output_matrix.T
    wanted = np.array([step.reference for step in late])
    assert np.sum((outputs - outputs.mean(axis=0)) * (wanted - wanted.mean(axis=0))) > 0


@pytest.mark.parametrize("name", PLANTS)
@pytest.mark.slow
def test_a_plant_gets_a_template_and_follows_a_reference(name):
    system = PLANTS[name]()
    assert_follows(system, design_template(system, QUICK), 200)


@pytest.mark.parametrize("states", [1, 2, 3, 4, 5, 6, pytest.param(10, marks=pytest.mark.slow)])
def test_random_plants(states):
    assert_follows(*random_design(states, 0), 200)


def test_independent_axes_get_a_product_template():
    template = load_scenario("ball_plate_rig").template
    assert [block.states for block in template.blocks] == [(0, 1, 2, 3), (4, 5, 6, 7)]
    assert template.size == (16, 32, 8)


@pytest.mark.parametrize(
    ("name", "size"), [("double_integrator", (8, 8, 8)), ("ball_plate", (13, 42, 7))]
)
def test_the_papers_scenarios_keep_its_sizes(name, size):
    assert load_scenario(name).template.size == size


def test_the_tube_of_a_scalar_plant_is_as_wide_as_w():
    scenario = load_scenario("heat_pump")
    assert scenario.template.half_widths(scenario.specification.rci.offsets) == pytest.approx(
        [0.2], rel=1e-5
    )


@pytest.mark.parametrize(("goal", "sign"), [("tight", -1), ("region", 1)])
def test_cuts_trade_size_for_their_goal(goal, sign):
    system, template = cart().system, cart().template
    refined = cut_vertices(system, template, 4, goal)
    assert refined.size[:2] == (8, 8)
    before, after = (rci_breadth(system, each, goal)[0] for each in (template, refined))
    assert sign * (after - before) > 0.02 * before
    assert_follows(system, refined, 40)


@pytest.mark.parametrize(
    ("system", "message"),
    [
        (
            linear_system([[1.1, 0], [0, 0.5]], [0, 1], x=1, w=0.01),
            r"no input reaches .* 1\.1 \(mostly x1\)",
        ),
        (linear_system([[1]], [1], x=1, u=0.1, w=0.2), r"u1 <= 0\.1 by 0\.1.*shrink to 45 %"),
        (linear_system([[0.5]], [1], x=0.1, w=0.4), r"x1 [<>]= -?0\.1 by .*shrink to 23 %"),
        (linear_system([[0.5]], [1], x=Polytope.box([5], [6])), r"rest point .*x1 >= 5"),
        (
            replace(
                linear_system([[2]], [1], x=1, w=0.01),
                state_matrices=np.array([[[2.0]], [[-2]]]),
                input_matrices=np.ones((2, 1, 1)),
            ),
            "the models may differ too much",
        ),
    ],
)
def test_a_plant_with_no_tube_is_refused_with_the_reason(system, message):
    with pytest.raises(NoTubeError, match=message):
        design_template(system, QUICK)


def test_a_shape_of_the_wrong_dimension_is_refused():
    with pytest.raises(InputError, match="shape: expected 2 dimension"):
        design_template(cart().system, DesignOptions(shape="box3"))
