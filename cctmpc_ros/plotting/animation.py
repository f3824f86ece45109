"""A run as an animated GIF."""

from pathlib import Path

import numpy as np
from matplotlib.animation import PillowWriter
from matplotlib.figure import Figure

from cctmpc_ros.plotting import series, style
from cctmpc_ros.plotting.plane import Plane, legend_entries
from cctmpc_ros.simulation.trace import Trace

_MOST_FRAMES = 120


def animate(trace: Trace, path: Path, states: tuple[int, int] | None = None) -> None:
    """Write the plant moving through its tube. A plant of one state moves along the time axis."""
    system, count = trace.scenario.system, len(trace.rows)
    figure = Figure(figsize=(6, 6), layout="constrained")
    axes, plane = figure.subplots(), None
    times, time_label = style.time_axis(trace["time"])
    if system.state_count > 1:
        plane = Plane(trace.scenario, states or system.main_states)
        points, reference = trace["state"][:, plane.states], plane.reference(trace["reference"])
        tubes, orbits, escapes = trace.sections("tube"), trace.sections("orbit"), trace.escapes()
        plane.frame(axes, np.vstack([points, reference, plane.polygons(tubes).reshape(-1, 2)]))
        orbit = plane.sections(axes, orbits[:1], style.ORBIT, filled=False)
        tube, escape = plane.sections(axes, tubes[:1], style.TUBE), plane.escape(axes)
        (wanted,) = axes.plot([], [], ".--", color=style.REFERENCE, markersize=3, linewidth=0.7)
        (trail,) = axes.plot([], [], color=style.STATE, linewidth=0.7)
    else:
        series.plot_state(axes, trace, 0)
        points = np.column_stack([times, trace["state"]])
    (ball,) = axes.plot([], [], "o", color=style.STATE, markersize=4)
    axes.set_title(" ")
    handles = legend_entries(trace.scenario.feedback.has_planned_margins)
    figure.legend(handles=handles, loc="outside lower center", ncols=3, frameon=False)
    figure.draw_without_rendering()
    figure.set_layout_engine("none")
    writer = PillowWriter(fps=10)
    with writer.saving(figure, str(path), dpi=80):
        for index in range(0, count, -(-count // _MOST_FRAMES)):
            row = trace.rows[index]
            if plane:
                recent = slice(max(index - trace.scenario.schedule.period, 0), index + 1)
                orbit.set_verts(plane.polygons(orbits[[index]]))
                tube.set_verts(plane.polygons(tubes[[index]]))
                escape.set_verts(plane.boxes(*(part[index] for part in escapes)))
                wanted.set_data(*reference[recent].T)
                trail.set_data(*points[recent].T)
            ball.set_data(*points[index, :, None])
            ball.set_color(style.GUARD if row.overridden else style.STATE)
            axes.set_title(f"{time_label}: {times[index]:.1f}, {row.status}")
            writer.grab_frame()
