"""The table of margins that ``cctmpc check`` prints."""

from cctmpc_ros.scenario import Scenario
from cctmpc_ros.scenario.gains_file import cached_gains
from cctmpc_ros.sensing.breakdown import CAUSES, Margin, margins_by_cause

_ALIKE = 0.02
_MOST_ROWS = 6


def print_margins(scenario: Scenario, *, every_bound: bool) -> None:
    """Print each margin or, of those that are alike, the one that takes most of its room."""
    margins = margins_by_cause(scenario.feedback, cached_gains)
    margins = [margin for margin in margins if margin.size > 1e-4 * margin.room]
    if not margins:
        print("no bound needs a margin of over 0.01 %")
        return
    shown = margins if every_bound else _telling(margins)
    width = max(len(margin.bound) for margin in shown)
    whose = "the driver's margin" if scenario.feedback.has_planned_margins else "the margin"
    print(f"{whose} on each bound, its share of the room there, and what causes it:")
    print(f"  {'bound':{width}} {'margin':>9} {'share':>6}", *(f"{cause:>9}" for cause in CAUSES))
    for margin in shown:
        causes = (part if part > 1e-4 * margin.size else 0 for part in margin.causes.values())
        print(
            f"  {margin.bound:{width}} {margin.size:9.3g} {100 * _share(margin):4.0f} %",
            *(f"{c:9.2g}" for c in causes),
        )
    if more := len(margins) - len(shown):
        print(f"  and {more} more, which are alike or take less of their room; --all lists them")


def _share(margin: Margin) -> float:
    return margin.size / max(margin.room, 1e-300)


def _telling(margins: list[Margin]) -> list[Margin]:
    """Return the few margins that stand for all, in the order of their bounds."""
    kept: list[Margin] = []
    for margin in sorted(margins, key=lambda each: -round(_share(each), 2)):
        if not any(_are_alike(margin, other) for other in kept):
            kept.append(margin)
    return [margin for margin in margins if any(margin is each for each in kept[:_MOST_ROWS])]


def _are_alike(first: Margin, second: Margin) -> bool:
    gaps = (first.causes[cause] - second.causes[cause] for cause in CAUSES)
    return max(abs(first.size - second.size), *map(abs, gaps)) <= _ALIKE * second.size
