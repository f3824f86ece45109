"""Product templates against flat ones, and homothetic orbits against full ones."""

import numpy as np
import pytest
from examples import assert_safe, cart, drive, linear_system
from scipy.linalg import block_diag

from cctmpc_ros.control.controller import Controller
from cctmpc_ros.control.settings import Settings
from cctmpc_ros.control.specification import Specification
from cctmpc_ros.errors import TemplateError
from cctmpc_ros.geometry.polytope import Polytope
from cctmpc_ros.geometry.template import Block, Template
from cctmpc_ros.geometry.triple import Triple
from cctmpc_ros.model.costs import Cost, TubeWeight
from cctmpc_ros.model.schedule import Schedule
from cctmpc_ros.scenario import load_scenario

# A lag between a cart's two states, and a bound that couples the two blocks.
ORDER = [0, 2, 1]
A = block_diag([[1, 0.5], [0, 1]], [[0.9]])[ORDER][:, ORDER]
B = block_diag([[0.125], [0.5]], [[0.4]])[ORDER]
X = Polytope.box([-1] * 3, [1] * 3).intersect(Polytope([[1, 1, 0]], [0.8]))
PRODUCT = Template(
    (
        Block(Triple.from_facets([[1, 1], [-1, -1], [2, 1], [-2, -1]]), (0, 2), (0,)),
        Block(Triple.from_facets([[1], [-1]]), (1,), (1,)),
    )
)


@pytest.mark.parametrize("solver", ["structured", "piqp", "osqp", "cvxpy"])
def test_a_product_gives_the_tubes_of_the_flat_template(solver):
    system = linear_system(A, B, x=X, w=0.01, output=np.eye(3)[:2])
    schedule = Schedule.blank(2, 2).updated(reference=[[1, 1], [0.5, 0], [0, 0.4]], period=5)
    plans = []
    # Each vertex of the cart is 2 of the flat template's 8, and each of the lag's is 4.
    for template, counts in (
        (PRODUCT, np.array([2, 4])),
        (Template.from_facets(PRODUCT.facets, 2), 1),
    ):
        cost = Cost(
            output_tracking=np.array([1, 2]) * counts, input_quadratic=0.1 * np.ones(2) * counts
        )
        settings = Settings(solver=solver, tube_weight=TubeWeight(1, 1e-9), tolerance=1e-9)
        controller = Controller(Specification(system, template, cost, settings), schedule)
        plans.append(controller.step([0.1, -0.2, 0.1]))
    product, flat = plans
    assert product.guaranteed
    assert product.cost == pytest.approx(flat.cost, rel=1e-5)
    np.testing.assert_allclose(product.plan.tube_offsets, flat.plan.tube_offsets, atol=1e-3)
    np.testing.assert_allclose(product.plan.orbit_offsets, flat.plan.orbit_offsets, atol=1e-3)


def test_a_product_is_refused_for_a_coupled_plant():
    system = linear_system(A + 0.01, B, x=X)
    with pytest.raises(TemplateError, match="couples"):
        Controller(Specification(system, PRODUCT, Cost(1)), Schedule.blank(3, 2))


@pytest.mark.parametrize("name", ["cart", "double_integrator", "heat_pump", "ball_plate"])
def test_a_homothetic_orbit_is_safe_and_costs_no_less(name):
    scenario = cart() if name == "cart" else load_scenario(name)
    start = scenario.template.mean_vertex @ scenario.specification.rci.offsets
    steps = drive(scenario.build_controller(orbit="homothetic", scheme="exact"), start, 15)
    assert_safe(scenario.system, steps)
    assert {str(step.status) for step in steps} == {"optimal"}
    assert steps[0].cost >= scenario.build_controller(scheme="exact").step(start).cost * (1 - 1e-6)
    facets = scenario.template.facets
    shape = scenario.specification.rci.centered(scenario.template)[0]
    basis, orbit = np.column_stack([shape, facets]), steps[-1].plan.orbit_offsets.T
    misfit = basis @ np.linalg.lstsq(basis, orbit, rcond=None)[0] - orbit
    assert np.abs(misfit).max() < 0.01 * np.abs(shape).max()
