"""Signals over time."""

import numpy as np
from matplotlib.axes import Axes

from cctmpc_ros.arrays import Array
from cctmpc_ros.geometry.polytope import Polytope
from cctmpc_ros.plotting import style
from cctmpc_ros.simulation.trace import Trace


def plot_state(axes: Axes, trace: Trace, index: int) -> None:
    """Draw one state in its tube, with its reference and bounds."""
    system, times = trace.scenario.system, style.time_axis(trace["time"])[0]
    template, feedback = trace.scenario.template, trace.scenario.feedback
    axis = np.eye(template.state_count)[index]
    reach = trace.sections("tube") @ template.support_rows(np.array([-axis, axis])).T
    bands, margin = [reach.T], feedback.state_margins[index]
    if feedback.has_planned_margins:
        axes.plot(times, reach[:, 1], color=style.TUBE, linewidth=0.8)
        states, margins = (part[:, :, index] for part in trace.escapes())
        ends = (states - margins).min(axis=1), (states + margins).max(axis=1)
        axes.fill_between(times, *ends, color=style.GUARD, alpha=0.15, linewidth=0)
    elif margin:
        bands.append(reach.T + margin)
    for below, above in bands:
        axes.fill_between(times, -below, above, color=style.TUBE, alpha=0.35, linewidth=0)
    if (output := system.output_of(index)) is not None:
        axes.plot(times, trace["reference"][:, output], "--", color=style.REFERENCE, linewidth=0.9)
    axes.plot(times, trace["state"][:, index], color=style.STATE, linewidth=0.8)
    axes.set_ylabel(style.label(system.state_names, system.state_units, index))
    _shade_by_tick(axes, trace, system.state_set, index)
    _finish(axes, trace, [end[index] for end in system.state_set.extent])


def plot_input(axes: Axes, trace: Trace, index: int) -> None:
    """Draw one input with its bounds."""
    system, times = trace.scenario.system, style.time_axis(trace["time"])[0]
    axes.step(times, trace["input"][:, index], where="post", color=style.STATE, linewidth=0.8)
    axes.set_ylabel(style.label(system.input_names, system.input_units, index))
    _shade_by_tick(axes, trace, system.input_set, index)
    _finish(axes, trace, [end[index] for end in system.input_set.extent])


def _shade_by_tick(axes: Axes, trace: Trace, bounded: Polytope, index: int) -> None:
    """Shade what bounds that follow the clock take from the widest ones."""
    if bounded.by_tick is None:
        return
    times, limits = style.time_axis(trace["time"])[0], axes.get_ylim()
    ends = np.array([bounded.at(tick).extent for tick in trace["tick"].tolist()])[:, :, index]
    for widest, now in zip(bounded.extent, ends.T, strict=True):
        if np.isfinite(widest[index]):
            shade = {"color": style.FORBIDDEN, "linewidth": 0, "zorder": 0}
            axes.fill_between(times, widest[index], now, step="mid", **shade)  # type: ignore[arg-type]
    axes.set_ylim(limits)


def lyapunov(trace: Trace) -> Array:
    """Return ``O - O°``, raised to the solver's tolerance where it is below that."""
    best = trace["optimal_cost"]
    floor = trace.scenario.settings.tolerance * np.maximum(np.abs(best), 1e-3)
    values = np.maximum(trace["cost"] - best, floor)
    return np.where(np.isfinite(values), values, np.nan)


def plot_lyapunov(axes: Axes, trace: Trace) -> None:
    """Draw the Lyapunov function."""
    values = lyapunov(trace)
    axes.plot(style.time_axis(trace["time"])[0], values, color=style.STATE, linewidth=1)
    axes.set(
        ylabel="Lyapunov function O − O°", yscale="log" if np.isfinite(values).any() else "linear"
    )
    _finish(axes, trace)


def plot_timing(axes: Axes, trace: Trace) -> None:
    """Draw solve times and latencies against the length of a tick."""
    times = style.time_axis(trace["time"])[0]
    axes.plot(times, trace["solve_ms"], ".", color=style.TUBE, markersize=3, label="solve")
    axes.plot(
        times, trace["latency_ms"], ".", color=style.STATE, markersize=2, label="state to command"
    )
    axes.axhline(
        1e3 * trace.scenario.system.sample_time, color=style.REFERENCE, linewidth=1, label="tick"
    )
    axes.set(ylabel="duration (ms)", yscale="log")
    axes.set_ylim(top=axes.get_ylim()[1] * (axes.get_ylim()[1] / axes.get_ylim()[0]) ** 0.3)
    axes.legend(
        fontsize="x-small",
        ncols=3,
        loc="upper center",
        frameon=False,
        columnspacing=0.8,
        handletextpad=0.3,
    )
    _finish(axes, trace)


def _finish(axes: Axes, trace: Trace, bounds: list[float] | None = None) -> None:
    """Shade what is past the bounds or unguaranteed. Mark new references and the guard's acts."""
    times, name = style.time_axis(trace["time"])
    if bounds:
        low, high = axes.get_ylim()
        lower, upper = bounds
        if far := [
            f"{b:.3g}" for b in bounds if np.isfinite(b) and not 2 * low - high < b < 2 * high - low
        ]:
            axes.set_title(
                f"bound off the scale: {', '.join(far)}", fontsize="x-small", loc="right", pad=2
            )
        near = [b for b in bounds if 2 * low - high < b < 2 * high - low]
        pad = 0.06 * (high - low)
        low, high = min([low, *(b - pad for b in near)]), max([high, *(b + pad for b in near)])
        for start, end in ((low, lower), (upper, high)):
            if start < end:
                axes.axhspan(start, end, color=style.FORBIDDEN, linewidth=0, zorder=0)
        axes.set_ylim(low, high)
    along = axes.get_xaxis_transform()
    shade = np.where(trace["guaranteed"], 0, 1)
    axes.fill_between(
        times, 0, shade, step="post", color=style.WARNING, alpha=0.3, linewidth=0, transform=along
    )
    acts = times[trace["overridden"]]
    axes.plot(acts, 0 * acts + 0.025, "|", color=style.GUARD, transform=along, scaley=False)
    revisions = np.maximum.accumulate(trace["revision"])
    for change in np.flatnonzero(np.diff(revisions) * (revisions[:-1] >= 0))[:20]:
        axes.axvline(times[change + 1], color="#777777", linestyle=":", linewidth=1)
    axes.set_xlabel(name)
    axes.margins(x=0)
