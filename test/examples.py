"""Plants and helpers that several tests share."""

import json
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np

from cctmpc_ros.control.controller import Controller
from cctmpc_ros.control.settings import Settings
from cctmpc_ros.control.specification import Specification
from cctmpc_ros.design.synthesis import DesignOptions, design_template
from cctmpc_ros.geometry.polytope import Polytope
from cctmpc_ros.model.costs import Cost
from cctmpc_ros.model.discretize import zero_order_hold
from cctmpc_ros.model.disturbance import Disturbance
from cctmpc_ros.model.schedule import Schedule
from cctmpc_ros.model.system import UncertainSystem
from cctmpc_ros.scenario import load_scenario, parse_scenario
from cctmpc_ros.simulation.loop import closed_loop
from cctmpc_ros.simulation.plants import LinearPlant

ROOT = Path(__file__).parents[1]
OCTAGON = np.array([[np.cos(a), np.sin(a)] for a in np.arange(8) * np.pi / 4])
BALL_PLATE_FACETS = np.loadtxt(Path(__file__).with_name("ball_plate_facets.txt"))

FIXED = {"controller.margins": "fixed", "controller.horizon": 20}  # for a rig with a camera

# A cart, small enough to plan in a few milliseconds.
CART = """\
format: 1
sample_time: 0.1
model:
  states: [position, velocity]
  vertices:
    - {A: [[1, 0.1], [0, 1]], B: [[0.00475], [0.095]]}
    - {A: [[1, 0.1], [0, 1]], B: [[0.00525], [0.105]]}
  disturbance: {matrix: [[0], [1]], lower: [-8e-3], upper: [8e-3]}
  output: [[1, 0]]
constraints:
  state: {lower: [-1, -1.5], upper: [1, 1.5]}
  input: {lower: [-3], upper: [3]}
template: {facets: [[4, 1], [-4, -1], [2, 1], [-2, -1]]}
controller: {horizon: 3, period: 20}
cost: {output_tracking: 10, input_quadratic: 0.001}
reference: {samples: [0, 0.3, 0, -0.3]}
simulation: {initial_state: [0, 0], steps: 40}
"""

# A continuous cart behind a sensor, as a scenario's document.
SLIDE = {
    "sample_time": 0.1,
    "model": {
        "continuous": True,
        "states": ["position", "velocity"],
        "vertices": [{"A": [[0, 1], [0, -0.5]], "B": [[0], [1]]}],
        "disturbance": {"matrix": [[0], [1]], "lower": -0.05, "upper": 0.05},
        "output": [[1, 0]],
    },
    "constraints": {
        "state": {"lower": [-1, -1.5], "upper": [1, 1.5]},
        "input": {"lower": -3, "upper": 3},
    },
    "sensors": {"measured": ["position"], "noise": 0.001, "delay": 0.06, "jitter": 0.002},
    "controller": {"horizon": 8},
    "cost": {"output_tracking": 10, "input_quadratic": 0.001},
    "reference": {"samples": [0, 0.3, 0, -0.3], "period": 4},
}


def cart(**overrides):
    return parse_scenario(
        CART, "cart.yaml", {k.replace("__", "."): v for k, v in overrides.items()}
    )


def paper_example(name, **controller):
    """One of the paper's two scenarios, with the facets that the known optimal costs are for."""
    facets = OCTAGON if name == "double_integrator" else BALL_PLATE_FACETS
    overrides = {f"controller.{key}": value for key, value in controller.items()}
    return load_scenario(name, overrides | {"template": {"facets": facets.tolist()}})


def linear_system(a, b, *, x=None, u=1.0, w=None, **options):
    """A plant with one model and symmetric boxes, unless sets are given."""
    n, p = np.reshape(b, (len(a), -1)).shape

    def box(bound, size):
        return (
            bound
            if isinstance(bound, Polytope)
            else Polytope.box(-np.ones(size) * bound, np.ones(size) * bound)
        )

    if w is not None and not isinstance(w, Disturbance):
        w = Disturbance(np.eye(n), box(w, n))
    return UncertainSystem.from_vertices(
        [(a, b)],
        sample_time=1,
        state_set=None if x is None else box(x, n),
        input_set=box(u, p),
        disturbance=w,
        **options,
    )


def random_system(states, seed, **options):
    """Controllable almost surely, often unstable, with two models and lopsided bounds."""
    rng = np.random.default_rng([states, seed])
    inputs = int(rng.integers(1 + states // 5, min(states, 3) + 1))
    a = rng.normal(size=(states, states))
    a *= rng.uniform(0.7, 1.15) / np.abs(np.linalg.eigvals(a)).max()
    b, spread = rng.normal(size=(states, inputs)), rng.normal(size=a.shape) * 0.005 / states**0.5
    return UncertainSystem.from_vertices(
        [(a + spread, b), (a - spread, 1.01 * b)],
        sample_time=1,
        state_set=Polytope.box([-5] * states, [4] * states),
        input_set=Polytope.box([-1] * inputs, [1.5] * inputs),
        disturbance=Disturbance.box([-1e-3] * states, [2e-3] * states),
        output=np.eye(states)[:inputs],
        **options,
    )


@cache
def random_design(states, seed):
    system = random_system(states, seed)
    return system, design_template(system, DesignOptions(tries=1 if states < 5 else 2))


def lateral_dynamics():
    """A car at 40 to 65 km/h: examples/LateralDynamics.m of github.com/samku/CCTMPC_tracking."""
    steady, with_speed, with_inverse = np.eye(4), np.zeros((4, 4)), np.zeros((4, 4))
    steady[0, 1] = steady[2, 3] = with_speed[0, 2] = 0.025
    with_speed[1, 3] = -0.025
    with_inverse[1::2, 1::2] = [[-4.2822325, 2.1313075], [1.0546875, -4.99122]]
    b = [[0, 0], [1.6472975, 0], [0, 0], [1.0910275, 5.7175e-6]]
    hull = [(11.11111, 0.09), (18.05556, 0.05538462), (11.11111, 0.085819), (17.21678, 0.05538462)]
    x, u = np.array([3, 4, np.radians(20), 3]), np.array([np.radians(10), 2])
    return UncertainSystem.from_vertices(
        [(steady + speed * with_speed + inverse * with_inverse, b) for speed, inverse in hull],
        sample_time=0.025,
        state_set=Polytope.box(-x, x),
        input_set=Polytope.box(-u, u),
        disturbance=Disturbance.box([0], [100], [0, 4.5e-5, 0, -5.5e-5]),
        output=[[1, 0, 0, 0]],
    )


def krupa_ball_and_plate():
    """The model of Krupa, Limon and Alamo, arXiv 2004.07810, with a small W of ours."""
    axis = np.diag([1, 9.81 * 5 / 7, 1], k=1)
    [(a, b)], _ = zero_order_hold([(np.kron(np.eye(2), axis), np.eye(8)[:, 3::4])], 0.2)
    x = np.tile([1e4, 0.5, np.pi / 4, 1e4], 2)
    return linear_system(a, b, x=x, u=0.4, w=1e-4, output=np.eye(8)[::4])


def mayne_double_integrator():
    """Mayne, Seron and Rakovic, Automatica 41(2), 2005: only the speed has a bound."""
    return linear_system(
        [[1, 1], [0, 1]], [0.5, 1], x=Polytope([[0, 1]], [2]), w=0.1, output=[1, 0]
    )


def tracking_controller(system, template, period=12, **settings):
    """A controller for a wave that spans half of each output's scale."""
    reach = np.abs(system.output_matrix) @ system.state_scale
    cost = Cost(output_tracking=1 / reach**2, input_quadratic=1e-3 / system.input_scale**2)
    specification = Specification(system, template, cost, Settings(**settings))
    wave = np.sin(2 * np.pi * np.arange(period) / period)[:, None] * reach / 2
    middle = system.output_matrix @ template.mean_vertex @ specification.rci.offsets
    schedule = Schedule.blank(system.output_count, system.input_count)
    return Controller(specification, schedule.updated(reference=middle + wave, period=period))


def drive(controller, state, steps, *, plant=None, changes=None):
    """Return the steps of a closed loop, by default under corner models and disturbances."""
    plant = plant or LinearPlant(controller.system, "corners", controller.tick)
    loop = closed_loop(controller, plant, np.array(state, dtype=float), steps, changes or {})
    return [step for step, _ in loop]


def assert_safe(system, steps):
    states, commands = np.array([s.state for s in steps]), np.array([s.command for s in steps])
    assert (states @ system.state_set.normals.T <= system.state_set.bounds).all()
    assert (commands @ system.input_set.normals.T <= system.input_set.bounds).all()
    assert [(step.tick, step.status) for step in steps if not step.guaranteed] == []


def command_line(*arguments):
    return [sys.executable, "-m", "cctmpc_ros.cli", *map(str, arguments)]


def cctmpc(*arguments, **options):
    """Run the command line in a process of its own."""
    result = subprocess.run(
        command_line(*arguments), capture_output=True, text=True, timeout=300, **options
    )
    assert "Traceback" not in result.stderr, result.stderr
    return result


def chain(masses):
    """A scenario of masses and springs, pushed at every mass and driven at every other."""
    springs = np.eye(masses, k=1) + np.eye(masses, k=-1) - 2 * np.eye(masses)
    a = np.block([[0 * springs, np.eye(masses)], [springs, 0 * springs]])
    forces = np.eye(2 * masses)[:, masses:]
    return {
        "sample_time": 0.5,
        "model": {
            "continuous": True,
            "vertices": [{"A": a.tolist(), "B": forces[:, ::2].tolist()}],
            "disturbance": {"matrix": forces.tolist(), "lower": -0.01, "upper": 0.01},
            "output": np.eye(2 * masses)[:1].tolist(),
        },
        "constraints": {"state": {"lower": -4, "upper": 4}, "input": {"lower": -1, "upper": 1}},
        "controller": {"period": 20},
        "reference": {"samples": [0, 1, 0, -1]},
    }


def scenario_of(document, **overrides):
    changes = {key.replace("__", "."): value for key, value in overrides.items()}
    return parse_scenario(json.dumps(document), "plant.yaml", changes)


# A room with a heater and a forecast of the weather, an hour a tick.
ROOM = {
    "sample_time": 3600,
    "model": {
        "states": ["room"],
        "inputs": ["heat"],
        "vertices": [{"A": [[0.9]], "B": [[1]]}],
        "known_inputs": {"names": ["outdoor"], "matrix": [[0.1]], "forecast": [8], "error": 1},
    },
    "constraints": {"state": {"lower": 20, "upper": 24}, "input": {"lower": 0, "upper": 3.5}},
    "controller": {"horizon": 6},
    "cost": {"input_price": [1] * 6 + [2] * 18},
    "simulation": {"initial_state": [21]},
}
