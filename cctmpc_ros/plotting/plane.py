"""Tubes, orbit, reference and constraints in the plane of two states."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgba
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from cctmpc_ros.arrays import Array
from cctmpc_ros.geometry.projection import outline
from cctmpc_ros.plotting import style
from cctmpc_ros.scenario import Scenario
from cctmpc_ros.sensing.outlines import Outlines
from cctmpc_ros.simulation.trace import Trace

_MOST_SECTIONS = 80


class Plane:
    """Draws in the plane of two states of one scenario."""

    def __init__(self, scenario: Scenario, states: tuple[int, int]) -> None:
        self._system, self.states = scenario.system, list(states)
        self._rows = np.eye(self._system.state_count)[self.states]
        self._outlines = Outlines(scenario.feedback, self._rows)

    def polygons(self, offsets: Array) -> Array:
        """Return the outline of each finite row of ``offsets``, with its margin."""
        return self._outlines.widened(offsets[np.isfinite(offsets).all(axis=1)])

    def boxes(self, states: Array, margins: Array) -> Array:
        """Return the outline of each sample of an escape, or none if there is no escape."""
        return self._outlines.boxes(states, margins)[np.isfinite(states).all(axis=1)]

    def escape(self, axes: Axes) -> Any:
        """Return a collection that draws the `boxes` which it is given."""
        face = to_rgba(style.GUARD, 0.06)
        collection = PolyCollection([], facecolors=[face], edgecolors=style.GUARD, linewidths=0.8)
        return axes.add_collection(collection, autolim=False)

    def reference(self, samples: Array) -> Array:
        """Return reference samples in this plane, or none if they do not fix both of its states."""
        columns: list[Any] = [self._system.output_of(state) for state in self.states]
        return np.empty((0, 2)) if None in columns else samples[:, columns]

    def frame(self, axes: Axes, points: Array, *, whole: bool = True) -> None:
        """Draw X and label the axes. The view holds ``points`` and, if ``whole``, the bounds."""
        system = self._system
        axes.set_facecolor(style.FORBIDDEN)
        corners = outline(system.state_set, self._rows, system.state_scale)
        axes.fill(*corners.T, facecolor="white", edgecolor="#777777", linewidth=1, zorder=0)
        low, high = points.min(axis=0), points.max(axis=0)
        if whole:
            lower, upper = (end[self.states] for end in system.state_set.extent)
            near = 4 * (high - low)
            low = np.minimum(low, np.where(lower > low - near, lower, low))
            high = np.maximum(high, np.where(upper < high + near, upper, high))
        units = {system.state_units[k] for k in self.states}
        alike = len(units) == 1 and units != {""}
        pad = 0.06 * (high - low) + 1e-9 + (max(high - low) - (high - low)) / 2 * alike
        axes.set(xlim=(low[0] - pad[0], high[0] + pad[0]), ylim=(low[1] - pad[1], high[1] + pad[1]))
        labels = [style.label(system.state_names, system.state_units, k) for k in self.states]
        axes.set(xlabel=labels[0], ylabel=labels[1])
        if alike:
            axes.set_aspect("equal", adjustable="box")

    def sections(self, axes: Axes, offsets: Array, color: str, *, filled: bool = True) -> Any:
        """Draw cross-sections, and return their collection."""
        face = to_rgba(color, 0.12 if filled else 0)
        collection = PolyCollection(
            list(self.polygons(offsets)), facecolors=[face], edgecolors=color, linewidths=0.8
        )
        return axes.add_collection(collection, autolim=False)

    def run(self, axes: Axes, trace: Trace, ticks: slice = slice(None)) -> None:
        """Draw a run or, close up, some of its ticks."""
        whole, path = ticks == slice(None), trace["state"][ticks][:, self.states]
        every = -(-len(path) // _MOST_SECTIONS)
        tubes, orbits = (trace.sections(name)[ticks][::every] for name in ("tube", "orbit"))
        reference = self.reference(trace["reference"][ticks])
        seen = [path, self.polygons(tubes).reshape(-1, 2), reference if whole else path]
        escapes = [part[ticks][::every] for part in trace.escapes()]
        boxes = self.boxes(*(part[-1] for part in escapes))
        self.frame(axes, np.vstack([*seen, *boxes]), whole=whole)
        self.sections(axes, orbits, style.ORBIT, filled=False)
        self.sections(axes, tubes, style.TUBE)
        if is_guarded := trace.scenario.feedback.has_planned_margins:
            for states in escapes[0]:
                axes.plot(*states[:, self.states].T, color=style.GUARD, linewidth=0.4, alpha=0.6)
            self.escape(axes).set_verts(boxes)
            acts = path[trace["overridden"][ticks]]
            axes.plot(*acts.T, "o", color=style.GUARD, markersize=4)
        if self._outlines.has_margin or is_guarded:
            centers = self._outlines.planned(trace.sections("tube")[ticks]).mean(axis=1)
            axes.plot(*centers.T, color=style.TUBE, linewidth=1.5, scalex=False, scaley=False)
        axes.plot(
            *reference.T, ".", color=style.REFERENCE, markersize=3, scalex=False, scaley=False
        )
        axes.plot(*path.T, ".-", color=style.STATE, linewidth=0.7, markersize=2 if whole else 5)


def legend_entries(guarded: bool = False) -> list[Any]:
    """Return the handles for a legend of what `Plane.run` draws, with a guard or with none."""
    reference = Line2D([], [], color=style.REFERENCE, marker=".", linestyle="--", label="reference")
    tube = "tube, with any margin"
    safety: list[Any] = [
        Patch(facecolor=to_rgba(style.TUBE, 0.2), edgecolor=style.TUBE, label=tube)
    ]
    if guarded:
        safety = [
            Line2D([], [], color=style.TUBE, label="plan"),
            Patch(facecolor=to_rgba(style.GUARD, 0.15), edgecolor=style.GUARD, label="escape"),
            Line2D([], [], color=style.GUARD, marker="o", linestyle="", label="the guard acts"),
        ]
    return [
        Line2D([], [], color=style.STATE, marker=".", linewidth=0.7, label="plant"),
        *safety,
        Patch(facecolor="none", edgecolor=style.ORBIT, label="orbit"),
        reference,
        Patch(facecolor=style.FORBIDDEN, edgecolor="#777777", label="outside the constraints"),
    ]
