"""``cctmpc design``."""

import argparse
from contextlib import suppress
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import Any

from cctmpc_ros.arrays import Array
from cctmpc_ros.cli import options
from cctmpc_ros.control.specification import Specification
from cctmpc_ros.design.invariant import optimal_rci
from cctmpc_ros.design.synthesis import DesignOptions, design_template
from cctmpc_ros.errors import InputError
from cctmpc_ros.model.schedule import Schedule
from cctmpc_ros.model.system import UncertainSystem
from cctmpc_ros.scenario.gains_file import gains_cache_path, gains_section, save_gains
from cctmpc_ros.scenario.template_file import cache_path, load_template, save_template
from cctmpc_ros.sensing import Gains, LinearFeedback, tune_gains


def add_arguments(parser: argparse.ArgumentParser) -> None:
    whole = options.at_least(0, int)
    parser.add_argument("scenario", help=options.SCENARIO_HELP)
    parser.add_argument("--shape", help="a base shape, such as box4 or 'polygon6*simplex6'")
    parser.add_argument(
        "--max-vertices", type=whole, help="for each block, when the shape is chosen"
    )
    parser.add_argument("--cuts", type=whole, help="vertices to cut off each block")
    parser.add_argument("--goal", choices=("tight", "region"), help="what the cuts are for")
    parser.add_argument("--tries", type=whole, help="starting points to improve, for each block")
    parser.add_argument("--time-budget", type=options.at_least(0), metavar="SECONDS")
    parser.add_argument("--seed", type=whole)
    parser.add_argument(
        "--out",
        type=Path,
        metavar="FILE",
        help="a copy for `template: {file: FILE}`, or for `controller.gains`",
    )
    options.add_set(parser)


def run(arguments: argparse.Namespace) -> int:
    scenario, target = options.scenario_of(arguments), arguments.out
    chosen = {field.name: getattr(arguments, field.name) for field in fields(DesignOptions)}
    design = replace(
        scenario.design, **{k: value for k, value in chosen.items() if value is not None}
    )
    if target:
        _target(target, "template.yaml")  # fail now, and not after the search
    tuned: dict[Path, Gains] = {}

    def tune(*arguments: Any, **keywords: Any) -> Gains:
        path = gains_cache_path(*arguments, **keywords)
        tuned[path] = tune_gains(*arguments, **keywords)
        return tuned[path]

    feedback = scenario._design(partial(design_template, options=design), tune, stored=False)
    describe(Specification.of(feedback, scenario.cost, scenario.settings), scenario.schedule.period)
    if isinstance(feedback, LinearFeedback):
        cached = next(p for p, gains in tuned.items() if gains.observer is feedback.gains.observer)
        for path in set(tuned) - {cached}:
            save_gains(path, tuned[path])
        name, save = "gains.yaml", partial(save_gains, gains=feedback.gains)
    else:
        cached, name = cache_path(feedback.model, design), "template.yaml"
        save = partial(
            save_template, template=feedback.template, system=feedback.model, options=design
        )
    for path in filter(None, [target and _target(target, name), cached]):
        save(path)
        print(f"saved in {path}")
    return 0


def _target(out: Path, name: str) -> Path:
    """Return the file that ``--out`` stands for. It replaces nothing but an earlier design."""
    path = out / name if out.is_dir() or not out.suffix else out
    if path.exists():
        for read in (load_template, lambda file: gains_section(file)["observer"]):
            with suppress(InputError):
                read(path)
                return path
        raise InputError(f"--out: {path} exists and is not a template; name another file")
    return path


def describe(specification: Specification, period: int) -> None:
    """Print the size of the template and of the problem, and the width of the tube."""
    feedback, template = specification.front, specification.template
    _describe_sizes(specification, period, specification.solver_name(period))
    resting = optimal_rci(specification.stage, origin=specification.home)
    print("a certified tube exists; its half-widths at rest:")
    widths = template.half_widths(resting.offsets)[: feedback.plant.state_count]
    print_widths(feedback.plant, widths + feedback.state_margins)


def describe_problem(specification: Specification, schedule: Schedule) -> None:
    """Print the size of the template and of the problem."""
    coupled = specification.objective.is_coupled(schedule)
    solver = specification.solver_name(schedule.period, coupled=coupled)
    _describe_sizes(specification, schedule.period, solver)


def _describe_sizes(specification: Specification, period: int, solver: str) -> None:
    template, problem = specification.template, specification.problem(period)
    specification.rci  # noqa: B018  (a template with no tube fails here)
    if specification.front.has_planned_margins:
        print(f"plans: a driver's points over {problem.horizon} ticks, behind a guard")
    elif template.is_point:
        print(f"plans: points of {template.state_count} states, over {problem.horizon} ticks")
    else:
        facets, vertices, cone = template.size
        print(
            f"template: {facets} facets, {vertices} vertices, {cone} cone rows, "
            f"in {len(template.blocks)} block(s)"
        )
    print(
        f"problem: {problem.variable_count:,} variables and {problem.row_count:,} rows for a "
        f"period of {period} ticks; solver: {solver}"
    )


def print_widths(plant: UncertainSystem, widths: Array) -> None:
    """Print a size for each state."""
    for name, width, unit in zip(plant.state_names, widths, plant.state_units, strict=True):
        print(f"  {name:16} {width:.3g} {unit}".rstrip())
