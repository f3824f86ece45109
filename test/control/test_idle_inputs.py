"""An input that moves nothing, such as the grid, whose commands are states of a delayed plant."""

import numpy as np
import pytest

from cctmpc_ros.control.planner import Planner
from cctmpc_ros.scenario import parse_scenario
from cctmpc_ros.simulation.loop import run_loop
from cctmpc_ros.simulation.plants import make_plant

PLANT = """
format: 1
sample_time: 0.1
model:
  vertices: [{{A: [[0.8]], B: [{gains}]}}]
  output: [[1]]
  disturbance: {{lower: -0.01, upper: 0.01}}
constraints:
  state: {{lower: -1, upper: 1}}
  input: {{lower: -1, upper: 1}}
sensors: {{delay: 0.2}}
controller: {{horizon: 4, period: 4, feedback: vertex, lookahead: 3, solver: {solver}}}
template: {{tries: 1}}
cost: {{output_tracking: 10}}
reference: {{samples: [[5]]}}
"""


def scenario_of(gains, solver="auto"):
    return parse_scenario(PLANT.format(gains=gains, solver=solver), "scenario")


@pytest.mark.parametrize("solver", ["structured", "piqp"])
def test_the_tube_does_not_swell_where_no_bound_holds_it(solver):
    scenario = scenario_of([0.4, 0], solver)
    controller, plant = scenario.build_controller(), make_plant(scenario)
    sizes = []
    for step, _, _ in run_loop(controller, plant, scenario.simulation.initial_state, 90, {}):
        if controller.tick % 15 == 0:
            controller.set_reference([[5 * (-1) ** (controller.tick // 15)]])
        if step.answer and step.answer.plan:
            sizes.append(np.abs(step.answer.plan.orbit_offsets).max())
    assert len(sizes) > 5
    assert max(sizes) < 10


def test_the_best_orbit_costs_what_it_does_without_that_input():
    costs = [
        Planner(scenario.specification).optimal_orbit(scenario.schedule).cost
        for scenario in (scenario_of([0.4, 0]), scenario_of([0.4]))
    ]
    assert costs[0] == pytest.approx(costs[1], rel=1e-6)
