"""``cctmpc check``."""

import argparse
from dataclasses import replace

from cctmpc_ros.cli import options
from cctmpc_ros.cli.design import describe_problem, print_widths
from cctmpc_ros.control._obstacle import Obstacle
from cctmpc_ros.control.controller import PAPER_WARNING
from cctmpc_ros.control.planner import Planner
from cctmpc_ros.control.step import _has_failed
from cctmpc_ros.design import region
from cctmpc_ros.design._loosening import lasting_shortage
from cctmpc_ros.errors import NoTubeError, _InfeasibleError
from cctmpc_ros.scenario import Scenario
from cctmpc_ros.scenario.gains_file import cached_gains
from cctmpc_ros.sensing._unseen import unseen_assumptions
from cctmpc_ros.sensing.breakdown import CAUSES, margins_by_cause
from cctmpc_ros.simulation import advice
from cctmpc_ros.simulation.settling import opposed_inputs, settle
from cctmpc_ros.solvers import make_solver

_MOST_LISTED = 12
_SLOW = 200  # ticks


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
    for text in advice._default_cuts(scenario):
        print(f"note: {text}")
    try:
        print(f"feedback: {scenario.feedback.kind} ({scenario.feedback.reason})")
        describe_problem(scenario.specification, scenario.schedule)
        _check_orbit(scenario)
        for text in unseen_assumptions(scenario.system, scenario.sensors):
            print(f"assumed: {text}")
    except NoTubeError as error:
        print(f"FAILED: {error}", flush=True)
        if cure := advice.for_a_tube(scenario):
            print(f"  {cure}")
        return 1
    problem, state = scenario.specification.problem(period), scenario.simulation.initial_state
    controller = scenario.build_controller()
    first = controller.prepare(state)
    state = controller.planned_state(state)
    if first.plan and scenario.specification.system.state_set.contains(state, 0):
        print("the initial state is inside the feasible region", flush=True)
        _print_settling(scenario)
        return 0
    why = region._explain_start(problem, state, 0, scenario.feedback._describe_at)
    if _has_failed(first.outcome, "") and why.endswith("horizon"):
        print(f"FAILED: the solver found no plan from the initial state: {first.outcome}")
        return 1
    solver = make_solver(scenario.specification.solver_name(period), problem)
    inside = scenario.template.mean_vertex @ scenario.specification.rci.offsets
    share = region.feasible_share(problem, solver, inside, state)
    print(f"FAILED: the initial state is outside the feasible region: {why}")
    print(f"  the region ends about {100 * share:.0f} % of the way from the resting tube to it")
    return 1


def _print_settling(scenario: Scenario) -> None:
    system, run = scenario.system, settle(scenario)
    print(
        f"simulated with no disturbance, it takes {'' if run.settled else 'over '}{run.ticks:,} "
        f"ticks ({run.ticks * system.sample_time:,.10g} s) to settle"
    )
    when = "in a settled period" if run.settled else "in the last period that was run"
    if scenario.schedule.prices.any():
        print(f"{when}, the plant {'earns' if run.paid < 0 else 'pays'} {abs(run.paid):.5g}")
    if scenario.cost.tracks:
        misses = map("{} by {:.3g}".format, system.output_names, run.miss)
        print(f"{when}, it misses the reference (RMS): {', '.join(misses)}", flush=True)
    for first, second, count in opposed_inputs(
        scenario, run.inputs if run._commands is None else run._commands
    ):
        print(
            f"warning: {system.input_names[first]} and {system.input_names[second]} are both on "
            f"at once for {count} ticks, and undo each other. A convex cost cannot forbid that; "
            "a row on their sum, in constraints.input.H or constraints.mixed, limits it"
        )
    slow = run.ticks > max(_SLOW, 5 * scenario.schedule.period)
    if slow and scenario.cost.tracks and not scenario.settings.transient_cost:
        print(
            "that is slow, since the cost is charged on the orbit alone; "
            + (advice.for_settling(scenario, run) or "try controller.transient_cost: true")
        )


def _print_margins(scenario: Scenario) -> None:
    margins = margins_by_cause(scenario.feedback, cached_gains)
    margins = [margin for margin in margins if margin.size > 1e-4 * margin.room]
    if not margins:
        print("no bound needs a margin of over 0.01 %")
        return
    width = max(len(margin.bound) for margin in margins)
    when = " at rest" * scenario.feedback.has_planned_margins
    print(f"the margin on each bound{when}, its share of the room there, and what causes it:")
    print(f"  {'bound':{width}} {'margin':>9} {'share':>6}", *(f"{cause:>9}" for cause in CAUSES))
    for margin in margins:
        share = f"{100 * margin.size / max(margin.room, 1e-300):.0f} %"
        causes = (part if part > 1e-4 * margin.size else 0 for part in margin.causes.values())
        print(
            f"  {margin.bound:{width}} {margin.size:9.3g} {share:>6}",
            *(f"{c:9.2g}" for c in causes),
        )


def _check_orbit(scenario: Scenario) -> None:
    specification = scenario.specification
    schedule = specification._over_the_orbit(scenario.schedule)
    planner = Planner(specification)
    try:
        orbit = planner.optimal_orbit(schedule)
    except _InfeasibleError as error:
        if short := lasting_shortage(specification.problem(schedule.period), 0):
            why = Obstacle.of(specification, short, 1).text(0, scenario.system.sample_time)
            raise NoTubeError(
                "a tube exists for the mean of the known terms and of the bounds, but none follows "
                f"their swing: {why}"
            ) from None
        raise NoTubeError(
            f"a tube exists for the mean of periodic_offset and of the bounds, but none follows "
            f"their swing ({error}); ease their largest step from one tick to the next"
        ) from None
    feedback, n = scenario.feedback, scenario.system.state_count
    sections = orbit.plan.orbit_offsets
    widths = scenario.template.half_widths(sections)[:, :n].clip(0)
    print("a certified tube exists; its largest half-widths on the orbit:")
    print_widths(scenario.system, (widths + feedback.state_margins_at(sections)).max(axis=0))
    _print_margins(scenario)
    if gain := advice._for_planned_margins(scenario):
        print(gain)
    print(f"the optimal orbit costs {orbit.cost * scenario.schedule.period / schedule.period:.6g}")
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
