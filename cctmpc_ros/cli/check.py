"""``cctmpc check``."""

import argparse
import io
import math
from contextlib import redirect_stdout
from dataclasses import replace

from cctmpc_ros.cli import options
from cctmpc_ros.cli._margins import print_margins
from cctmpc_ros.cli.design import describe_problem
from cctmpc_ros.control._obstacle import Obstacle
from cctmpc_ros.control._regime import escapes_of
from cctmpc_ros.control.controller import PAPER_WARNING
from cctmpc_ros.control.planner import Planner
from cctmpc_ros.control.step import _has_failed
from cctmpc_ros.design import region
from cctmpc_ros.design._loosening import lasting_shortage
from cctmpc_ros.design.margins.unseen import unseen_assumptions
from cctmpc_ros.errors import InputError, NoTubeError, _InfeasibleError
from cctmpc_ros.model._conditions import OUT_OF_STEP
from cctmpc_ros.problem.plan import Plan
from cctmpc_ros.scenario import Scenario
from cctmpc_ros.simulation import advice
from cctmpc_ros.simulation.plants import allowed_level_error
from cctmpc_ros.simulation.settling import opposed_inputs, settle
from cctmpc_ros.solvers import make_solver

_MOST_LISTED = 12
_VERDICT = "OK: a certified tube exists, and the initial state is inside the feasible region"
_SLOW = 200  # ticks


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenario", help=options.SCENARIO_HELP)
    parser.add_argument("--all", action="store_true", help="list the margin on every bound")
    options.add_set(parser)


def run(arguments: argparse.Namespace) -> int:
    scenario, details = options.scenario_of(arguments), io.StringIO()
    every_bound = getattr(arguments, "all", False)  # a caller may have made its own arguments
    try:
        with redirect_stdout(details):
            failure = _examine(scenario, every_bound=every_bound)
    except NoTubeError as error:
        print(f"FAILED: {error}", flush=True)
        if cure := advice.for_a_tube(scenario):
            print(f"  {cure}")
        print(details.getvalue(), end="")
        return 1
    print(f"FAILED: {failure}" if failure else _VERDICT, flush=True)
    if not failure:
        _print_out_of_step(scenario)
        options.print_pace(scenario)
        _print_settling(scenario)
    print("\n" + details.getvalue(), end="")
    return int(bool(failure))


def _examine(scenario: Scenario, *, every_bound: bool) -> str:
    """Print the details. Return why there is no plan from the initial state, or ""."""
    system = scenario.system
    if scenario.settings.terminal == "paper":
        print(f"warning: {PAPER_WARNING}")
    for text in advice._default_cuts(scenario):
        print(f"note: {text}")
    _check_orbit(scenario, every_bound=every_bound)
    for text in unseen_assumptions(scenario.system, scenario.sensors):
        print(f"assumed: {text}")
    print(
        f"the file is valid: {system.state_count} state(s), {system.input_count} input(s), "
        f"{len(system.state_matrices)} model(s), {system.sample_time:g} s a tick"
    )
    print(f"feedback: {scenario.feedback.kind} ({scenario.feedback.reason})")
    describe_problem(scenario.specification, scenario.schedule)
    return _start_failure(scenario)


def _start_failure(scenario: Scenario) -> str:
    period, state = scenario.schedule.period, scenario.simulation.initial_state
    problem, controller = scenario.specification.problem(period), scenario.build_controller()
    first = controller.prepare(state)
    state = controller.planned_state(state)
    if first.plan and scenario.specification.system.state_set.contains(state, 0):
        return ""
    why = region.explain_start(problem, state)
    if _has_failed(first.outcome, "") and why.endswith("horizon"):
        return f"the solver found no plan from the initial state: {first.outcome}"
    solver = make_solver(scenario.specification.solver_name(period), problem)
    inside = scenario.template.mean_vertex @ scenario.specification.rci.offsets
    share = region.feasible_share(problem, solver, inside, state)
    return (
        f"the initial state is outside the feasible region: {why}\n"
        f"  the region ends about {100 * share:.0f} % of the way from the resting tube to it"
    )


def _print_out_of_step(scenario: Scenario) -> None:
    """Warn if the guarantee needs the ticks to fall on the rows of periodic bounds."""
    if scenario.system.constraints.period == 1:
        return
    try:
        shifted = scenario.specification._under(OUT_OF_STEP)
        bound = Obstacle.find(shifted, scenario.schedule.period, 0, None).bound
        why = f"{bound} cannot be met" if bound else escapes_of(shifted)[1]
    except InputError as error:
        why = str(error)
    if why:
        print(
            "warning: a node's ticks follow its frames, so each may lie across two rows of the "
            f"bounds and must keep both. There is then no guarantee: {why}"
        )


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
    if slow and scenario.cost.tracks and not scenario.specification._charges_the_tube:
        print(
            "that is slow, since the cost is charged on the orbit alone; "
            + (advice.for_settling(scenario, run) or "try controller.transient_cost: true")
        )


def _check_orbit(scenario: Scenario, *, every_bound: bool) -> None:
    specification = scenario.specification
    specification.rci  # noqa: B018  (a template with no tube fails here)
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
    feedback, system = scenario.feedback, scenario.system
    sections = orbit.plan.orbit_offsets
    widths = scenario.template.half_widths(sections)[:, : system.state_count].clip(0)
    widths = (widths + feedback.state_margins_at(sections)).max(axis=0)
    if scenario.cost.tracks:
        _print_reach(scenario, planner, orbit.plan)
    print_margins(scenario, every_bound=every_bound)
    sizes = map("{} {:.3g} {}".format, system.state_names, widths, system.state_units)
    what = "the tube's largest half-widths on the orbit"
    if feedback.has_planned_margins:
        what = "an escape's half-widths, if it is followed for ever"
    print(f"{what}: {', '.join(map(str.rstrip, sizes))}")
    if feedback.has_planned_margins and scenario.rig:
        tilt = allowed_level_error(scenario)
        print(f"the plate may be {tilt:g} rad ({math.degrees(tilt):.2g}°) out of level")
    print(f"the optimal orbit costs {orbit.cost * scenario.schedule.period / schedule.period:.6g}")


def _print_reach(scenario: Scenario, planner: Planner, plan: Plan) -> None:
    specification = scenario.specification
    schedule = specification._over_the_orbit(scenario.schedule)
    if schedule.prices.any():  # leaving the reference to save money is a choice, not a limit
        plan = planner.optimal_orbit(replace(schedule, prices=0 * schedule.prices)).plan
    found = region.shortfalls(specification.problem(schedule.period), plan, schedule)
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
