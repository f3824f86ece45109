"""Colours and labels that all figures share."""

from collections.abc import Sequence

from cctmpc_ros.arrays import Array

TUBE = "#2b7bba"
ORBIT = "#2ca05a"
REFERENCE = "#d62728"
GUARD = "#d6339f"
STATE = "#111111"
FORBIDDEN = "#dddddd"
WARNING = "#f5a623"


def label(names: Sequence[str], units: Sequence[str], index: int) -> str:
    """Return a name with its unit, which Matplotlib will not read as a formula."""
    text = f"{names[index]} ({units[index]})" if units[index] else names[index]
    return text.replace("$", r"\$")


def time_axis(seconds: Array) -> tuple[Array, str]:
    """Return times from the first one, in a unit that suits them, and the axis label."""
    elapsed = seconds - seconds[0]
    return (elapsed / 3600, "time (h)") if elapsed[-1] > 7200 else (elapsed, "time (s)")
