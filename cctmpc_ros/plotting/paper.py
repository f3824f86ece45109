"""The figures of Badalamenti et al., drawn from this package's own runs."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from cctmpc_ros.control.planner import Planner
from cctmpc_ros.plotting import series, style
from cctmpc_ros.plotting.plane import Plane, legend_entries
from cctmpc_ros.scenario import load_scenario
from cctmpc_ros.simulation.loop import simulate
from cctmpc_ros.simulation.trace import Trace

_EXACT = "#e69f00"
_OPTIMAL = Patch(facecolor="none", edgecolor=style.REFERENCE, label="optimal orbit")


def paper_figures(folder: Path) -> list[Path]:
    """Run the paper's two examples, write its three figures, and return their paths."""
    integrator = simulate(load_scenario("double_integrator"), progress=True)
    plates = {
        scheme: simulate(
            load_scenario("ball_plate", {"controller.scheme": scheme, "simulation.steps": 60}),
            changes={},
            progress=True,
        )
        for scheme in ("qp", "exact")
    }
    figures = {
        "double_integrator.png": _phase_plane(integrator),
        "ball_plate.png": _plate(plates["qp"], plates["exact"]),
        "lyapunov.png": _lyapunov(integrator, plates["qp"], plates["exact"]),
    }
    for name, figure in figures.items():
        figure.savefig(folder / name, dpi=130)
    return [folder / name for name in figures]


def _phase_plane(trace: Trace) -> Figure:
    scenario, figure = trace.scenario, Figure(figsize=(9, 5.5), layout="constrained")
    axes, plane, planner = (
        figure.subplots(),
        Plane(scenario, (0, 1)),
        Planner(scenario.specification),
    )
    plane.run(axes, trace)
    change, half = scenario.simulation.change, len(trace.rows) // 2
    assert change is not None
    for schedule in (scenario.schedule, change.apply(scenario.schedule, half)):
        orbit = planner.optimal_orbit(schedule).plan.orbit_offsets
        plane.sections(axes, orbit, style.REFERENCE, filled=False)
    for tick, text in ((0, "start"), (half, "new reference")):
        point = trace.rows[tick].state
        axes.annotate(
            text,
            tuple(point),
            (0, 120 if tick else 45),
            textcoords="offset points",
            ha="center",
            arrowprops={"arrowstyle": "->"},
        )
    axes.set_title("Double integrator")
    figure.legend(
        handles=[*legend_entries(), _OPTIMAL], loc="outside lower center", ncols=6, frameon=False
    )
    return figure


def _plate(approximate: Trace, exact: Trace) -> Figure:
    scenario, figure = approximate.scenario, Figure(figsize=(8, 7.5), layout="constrained")
    axes, plane, period = figure.subplots(), Plane(scenario, (0, 4)), scenario.schedule.period
    plane.run(axes, Trace(scenario, approximate.rows[:period]))
    best = Planner(scenario.specification).optimal_orbit(scenario.schedule).plan.orbit_offsets
    plane.sections(axes, best, style.REFERENCE, filled=False)
    loop = np.vstack([scenario.schedule.reference, scenario.schedule.reference[:1]])
    axes.plot(*loop.T, "--", color=style.REFERENCE, linewidth=0.8)
    axes.plot(
        *exact["state"][:period, plane.states].T, ".-", color=_EXACT, linewidth=0.9, markersize=3
    )
    axes.set_title("Ball and plate: the first period")
    handles = legend_entries()
    handles[0].set_label("plant, QP scheme")
    handles.insert(1, Line2D([], [], color=_EXACT, marker=".", label="plant, exact scheme"))
    figure.legend(handles=[*handles, _OPTIMAL], loc="outside lower center", ncols=4, frameon=False)
    return figure


def _lyapunov(integrator: Trace, approximate: Trace, exact: Trace) -> Figure:
    figure = Figure(figsize=(10, 4), layout="constrained")
    left, right = figure.subplots(1, 2)
    series.plot_lyapunov(left, integrator)
    left.set_title("Double integrator (new reference at the dotted line)")
    series.plot_lyapunov(right, approximate)
    right.lines[0].set_label("QP scheme")
    right.plot(exact["time"], series.lyapunov(exact), color=_EXACT, label="exact scheme")
    right.set_title("Ball and plate")
    right.legend()
    return figure
