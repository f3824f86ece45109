"""``cctmpc design``."""

import argparse
from dataclasses import fields, replace
from pathlib import Path

from cctmpc_ros.cli import options
from cctmpc_ros.control.specification import Specification
from cctmpc_ros.design.synthesis import DesignOptions, design_template
from cctmpc_ros.errors import InputError
from cctmpc_ros.scenario.template_file import cache_path, load_template, save_template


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
        "--out", type=Path, metavar="FILE", help="a copy for `template: {file: FILE}`"
    )
    options.add_set(parser)


def run(arguments: argparse.Namespace) -> int:
    scenario, target = options.scenario_of(arguments), arguments.out
    chosen = {field.name: getattr(arguments, field.name) for field in fields(DesignOptions)}
    design = replace(
        scenario.design, **{k: value for k, value in chosen.items() if value is not None}
    )
    if target and (target.is_dir() or not target.suffix):
        target = target / "template.yaml"
    if target and target.exists():
        try:
            load_template(target)
        except InputError:
            raise InputError(
                f"--out: {target} exists and is not a template; name another file"
            ) from None
    template = design_template(scenario.system, design)
    describe(
        Specification(scenario.system, template, scenario.cost, scenario.settings),
        scenario.schedule.period,
    )
    for path in filter(None, [target, cache_path(scenario.system, design)]):
        save_template(path, template, scenario.system, design)
        print(f"saved in {path}")
    return 0


def describe(specification: Specification, period: int) -> None:
    """Print the size of the template and of the problem, and the width of the tube."""
    system, template, problem = (
        specification.system,
        specification.template,
        specification.problem(period),
    )
    widths = template.half_widths(specification.rci.offsets)
    facets, vertices, cone = template.size
    print(
        f"template: {facets} facets, {vertices} vertices, {cone} cone rows, "
        f"in {len(template.blocks)} block(s)"
    )
    print(
        f"problem: {problem.variable_count:,} variables and {problem.row_count:,} rows for a "
        f"period of {period} ticks; solver: {specification.solver_name(period)}"
    )
    print("a certified tube exists; its half-widths at rest:")
    for name, width, unit in zip(system.state_names, widths, system.state_units, strict=True):
        print(f"  {name:16} {width:.3g} {unit}".rstrip())
