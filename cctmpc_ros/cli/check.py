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
from cctmpc_ros.scenario.gains_file import cached_gains
from cctmpc_ros.sensing.breakdown import CAUSES, margins_by_cause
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
        print(f"feedback: {scenario.feedback.kind} ({scenario.feedback.reason})")
        describe(scenario.specification, period)
        _print_margins(scenario)
        _check_reference(scenario)
    except NoTubeError as error:
        print(f"FAILED: {error}")
        return 1
    problem, state = scenario.specification.problem(period), scenario.simulation.initial_state
    state = scenario.feedback.estimator().extend(state)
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


def _print_margins(scenario: Scenario) -> None:
    margins = margins_by_cause(scenario.feedback, cached_gains)
    width = max(len(margin.bound) for margin in margins)
    print("the margin on each bound, its share of the room there, and what causes it:")
    print(f"  {'bound':{width}} {'margin':>9} {'share':>6}", *(f"{cause:>9}" for cause in CAUSES))
    for margin in margins:
        share = f"{100 * margin.size / max(margin.room, 1e-300):.0f} %"
        causes = (part if part > 1e-4 * margin.size else 0 for part in margin.causes.values())
        print(
            f"  {margin.bound:{width}} {margin.size:9.3g} {share:>6}",
            *(f"{c:9.2g}" for c in causes),
        )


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
