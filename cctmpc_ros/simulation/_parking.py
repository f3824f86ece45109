"""The check that a plant follows its reference again after it was parked against a bound."""

from dataclasses import replace

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.control.planner import Planner
from cctmpc_ros.control.step import _LONG_FAILURE
from cctmpc_ros.errors import SolverError
from cctmpc_ros.scenario import Scenario
from cctmpc_ros.simulation.plants import SensedPlant, make_plant

_FAR = 3.0  # the parking reference, in sizes of the output from its middle
_TICKS = 200  # to park, and again to leave
_PARKED = 1e-4  # of an output's size: a plan that moves less than this in ten ticks is at rest
_LEAST_PROGRESS = 0.05  # of the way back, for a plant so slow that it is not half way by the end


def follows_after_parking(scenario: Scenario, output: int, way: int) -> tuple[int, str] | None:
    """Park an output against its bound, and call it back. Return the tick and fault, if any."""
    system, specification, schedule = scenario.system, scenario.specification, scenario.schedule
    (state, command), size = specification.home, system.output_scale[output]
    state = state[: system.state_count]
    middle = np.tile(system.outputs(state, command), (schedule.period, 1))
    home = replace(schedule, reference=middle, prices=0 * schedule.prices)
    away = replace(home, reference=middle + _FAR * way * size * np.eye(system.output_count)[output])
    try:
        best = Planner(specification).optimal_orbit(home).plan
    except SolverError as error:
        return 0, str(error)

    def planned(offsets: Array, inputs: Array) -> float:
        template = specification.template
        centers = offsets @ template.mean_vertex.T, inputs @ template.mean_input.T
        return float(np.mean(specification.system.outputs(*centers)[..., output]))

    controller, places, failures = scenario.build_controller(), [], 0
    plant = make_plant(scenario, replace(scenario.simulation, plant="linear", actual=None))
    controller.set_schedule(away)
    target, left, progress = planned(best.orbit_offsets, best.orbit_inputs), 0, 0.0
    for tick in range(2 * _TICKS):
        step = controller.step(plant.measure(state) if isinstance(plant, SensedPlant) else state)
        state = plant.advance(state, step.command, tick)
        failures = (failures + 1) * step.solve_failed if step.answer else failures
        if failures >= _LONG_FAILURE:
            return tick, f"{failures} solves in a row failed ({step.outcome})"
        if step.plan is None:
            continue
        places.append(planned(step.plan.orbit_offsets, step.plan.orbit_inputs))
        if left:
            progress = (places[left - 1] - places[-1]) / (places[left - 1] - target)
            if progress >= 0.5:
                return None
        elif tick >= _TICKS - 1 or (len(places) > 20 and np.ptp(places[-10:]) < _PARKED * size):
            if abs(places[-1] - target) < 100 * _PARKED * size:
                return None  # the cost or the bounds never let it go anywhere
            left = len(places)
            controller.set_schedule(home)
    if progress >= _LEAST_PROGRESS:
        return None
    name, bound = system.output_names[output], "upper" if way > 0 else "lower"
    return (
        tick,
        f"parked at its {bound} end, {name} came only {100 * progress:.0f} % of the way back",
    )
