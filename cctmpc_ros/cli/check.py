"""``cctmpc check``."""

import argparse
from dataclasses import replace

from cctmpc_ros.cli import options
from cctmpc_ros.cli.design import describe
from cctmpc_ros.control.controller import PAPER_WARNING
from cctmpc_ros.control.planner import Planner
from cctmpc_ros.design import region
from cctmpc_ros.errors import NoTubeError, SolverError
from cctmpc_ros.scenario import Scenario
from cctmpc_ros.solvers import make_solver

_MOST_LISTED = 12


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenario", help=options.SCENARIO_HELP)
    options.add_set(parser)


def run(arguments: argparse.Namespace) -> int:
    scenario = options.scenario_of(arguments)
    system, period = scenario.system, scenario.schedule.period
    print(
        f"the file is valid: {system.state_count} state(s), {system.input_count} input(s), "
        f"{len(system.state_matrices)} model(s), {system.sample_time:g} s a tick"
    )
    if scenario.settings.terminal == "paper":
        print(f"warning: {PAPER_WARNING}")
    try:
        describe(scenario.specification, period)
        _check_reference(scenario)
    except NoTubeError as error:
        print(f"FAILED: {error}")
        return 1
    problem, state = scenario.specification.problem(period), scenario.simulation.initial_state
    solver = make_solver(scenario.specification.solver_name(period), problem)
    if region.is_feasible(problem, solver, state):
        print("the initial state is inside the feasible region")
        return 0
    inside = scenario.template.mean_vertex @ scenario.specification.rci.offsets
    share = region.feasible_share(problem, solver, inside, state)
    print(
        f"FAILED: the initial state is outside the feasible region: "
        f"{region.explain_start(problem, state)}"
    )
    print(f"  the region ends about {100 * share:.0f} % of the way from the resting tube to it")
    return 1


def _check_reference(scenario: Scenario) -> None:
    specification, schedule = scenario.specification, scenario.schedule
    planner = Planner(specification)
    try:
        orbit = planner.optimal_orbit(schedule)
    except SolverError as error:
        raise NoTubeError(
            f"a tube exists for the mean of periodic_offset, but none follows its swing ({error})"
        ) from None
    print(f"the optimal orbit costs {orbit.cost:.6g}")
    if not scenario.cost.tracks:
        return
    if schedule.prices.any():  # leaving the reference to save money is a choice, not a limit
        orbit = planner.optimal_orbit(replace(schedule, prices=0 * schedule.prices))
    found = region.shortfalls(specification.problem(schedule.period), orbit.plan, schedule)
    print(
        "parts of the reference are not reached:"
        if found
        else "all of the reference can be reached"
    )
    for part in found[:_MOST_LISTED]:
        print(
            f"  ticks {part.first} to {part.last}, by up to {part.distance:.3g}; "
            f"in the way: {part.cause}"
        )
    if len(found) > _MOST_LISTED:
        print(f"  and {len(found) - _MOST_LISTED} more")
