"""The figure of a whole run, and the folder that holds a run."""

import json
from functools import partial
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from cctmpc_ros.paths import write_atomically
from cctmpc_ros.plotting import series, style
from cctmpc_ros.plotting.plane import Plane, legend_entries
from cctmpc_ros.simulation.trace import Trace


def overview(trace: Trace, states: tuple[int, int] | None = None) -> Figure:
    """Return the plane of two states, a close-up of it, and every signal over time."""
    system, summary = trace.scenario.system, trace.summary()
    panels = [partial(series.plot_state, index=k) for k in range(system.state_count)]
    panels += [partial(series.plot_input, index=k) for k in range(system.input_count)]
    is_guarded = trace.scenario.feedback.has_planned_margins
    panels += [partial(series.plot_lyapunov)] * (not is_guarded) + [partial(series.plot_timing)]
    columns = 4 if len(panels) > 6 else 3 if len(panels) > 4 else 2
    rows, top = -(-len(panels) // columns), 5.5 * (system.state_count > 1)
    figure = Figure(figsize=(14, top + 2.4 * rows + 1), layout="constrained", dpi=100)
    below: Any = figure
    if top:
        halves: Any = figure.subfigures(2, 1, height_ratios=[top, 2.4 * rows])
        above, below = halves
        plane, (left, right) = (
            Plane(trace.scenario, states or system.main_states),
            above.subplots(1, 2),
        )
        plane.run(left, trace)
        left.set_title("the whole run")
        count = min(len(trace.rows), max(3, min(trace.scenario.schedule.period // 10, 8)))
        plane.run(right, trace, slice(-count, None))
        right.set_title(f"close up: the last {count} ticks")
    for index, panel in enumerate(panels):
        panel(below.add_subplot(rows, columns, index + 1), trace)
    hidden = "" if top and not is_guarded else "orbit"
    handles = [entry for entry in legend_entries(is_guarded) if entry.get_label() != hidden]
    handles.append(Line2D([], [], color="#777777", linestyle=":", label="new reference or prices"))
    handles.append(Patch(color=style.WARNING, alpha=0.3, label="no guarantee"))
    figure.legend(handles=handles, loc="outside lower center", ncols=len(handles), frameon=False)
    figure.suptitle(
        f"{trace.scenario.name}: {summary['steps']} ticks, "
        f"{summary['constraint_violations']} outside the constraints, "
        f"{summary['unguaranteed_ticks']} unguaranteed, "
        f"{summary['deadline_misses']} late",
        parse_math=False,
    )
    return figure


def save_run(folder: Path, trace: Trace, extras: dict[str, Any] | None = None) -> dict[str, Any]:
    """Write trace.csv, scenario.yaml, summary.json and plot.png, and return the summary."""
    summary = trace.summary() | (extras or {})
    trace.save(folder / "trace.csv")
    write_atomically(folder / "scenario.yaml", trace.scenario.text())
    write_atomically(folder / "summary.json", json.dumps(summary, indent=2) + "\n")
    overview(trace).savefig(folder / "plot.png")
    return summary
