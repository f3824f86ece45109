"""The figure of an identification: the log, and how well it is predicted."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from cctmpc_ros.identification import Identification
from cctmpc_ros.plotting import style

_MOST_ROWS = 8


def identification_figure(found: Identification) -> Figure:
    """Return each measurement with its one-step prediction, and that prediction's error."""
    samples, prediction = found.samples, found.prediction
    names = found.scenario.measurement_names[:_MOST_ROWS]
    steps = np.diff(samples.times, prepend=samples.times[0])
    times, time_label = style.time_axis(np.cumsum(steps * ~(np.diff(samples.logs, prepend=0) > 0)))
    figure = Figure(figsize=(14, 1.5 + 2.6 * len(names)), layout="constrained", dpi=100)
    grid = figure.subplots(len(names), 2, sharex=True, squeeze=False)
    shades = (
        (found.held_back, style.TUBE, "held back"),
        (found.left_out, style.WARNING, "outlier"),
    )
    for row, (left, right) in enumerate(grid):
        used, label = prediction.settled[:, row], style.label(names, [""] * len(names), row)
        values, errors = samples.values[used, row], prediction.errors[used, row]
        left.plot(times[used], values, color=style.STATE, linewidth=1, label="measured")
        left.plot(
            times[used],
            values - errors,
            "--",
            color=style.REFERENCE,
            linewidth=0.8,
            label="predicted one step ahead",
        )
        if ahead := found.foresight:
            span = f"up to {ahead.steps} steps ahead" if ahead.steps else "in a free run"
            line = ahead.predicted[used, row]
            left.plot(times[used], line, color=style.TUBE, linewidth=1.2, label=f"predicted {span}")
        right.plot(times[used], errors, color=style.STATE, linewidth=0.6)
        left.set_ylabel(label)
        right.set_ylabel(f"error in {label}")
        for axes in (left, right):
            for marked, color, _ in shades:
                along = axes.get_xaxis_transform()
                axes.fill_between(
                    times, 0, 1, where=marked, color=color, alpha=0.2, linewidth=0, transform=along
                )
    for axes in grid[-1]:
        axes.set_xlabel(time_label)
    handles = [*grid[0, 0].lines, *(Patch(color=c, alpha=0.2, label=name) for _, c, name in shades)]
    figure.legend(handles=handles, loc="outside lower center", ncols=5, frameon=False)
    verdict = {None: "nothing was held back", True: "the bounds cover the part that was held back"}
    text = verdict.get(
        found.covered, "the bounds had to be widened for the part that was held back"
    )
    figure.suptitle(f"{found.scenario.name}: {text}", parse_math=False)
    return figure
