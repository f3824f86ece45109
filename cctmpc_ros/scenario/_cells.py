"""What a table's cell holds: a number, or a date or time."""

import re
from datetime import datetime, timezone
from itertools import pairwise

from cctmpc_ros.scenario.text import parse_number

_MOMENT = re.compile(
    r"(\d{1,4}([-./])\d{1,2}\2\d{1,4}|\d+:\d\d|\d{8}T\d"
    r"|\b(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\W+\d)",
    re.I,
)
_EPOCH_TITLE = re.compile(
    r"time|date|stamp|unix|epoch|start|begin|from|end|sunrise|sunset|(^|[\W_])(dt|ts|t|to|x)$"
    r"|^column 1$|^$",
    re.I,
)
_EPOCH = 1e8, 1e10  # seconds since 1970, from 1973 to 2286


def number(cell: str) -> float | None:
    """Return a cell's value, with a decimal point or a decimal comma."""
    return parse_number(cell.replace(",", "."))


def is_moment(cell: str) -> bool:
    """Tell whether a cell looks like a date or a time of day."""
    return number(cell) is None and bool(_MOMENT.search(cell[:100]))


def as_moments(title: str, cells: list[str]) -> list[str]:
    """Return a column of epoch seconds, milliseconds or the like as dates; any other as it is."""
    if not cells or (first := number(cells[0])) is None or first < _EPOCH[0]:
        return cells
    unit = next((unit for unit in (1, 1e3, 1e6, 1e9) if first < unit * _EPOCH[1]), 1)
    seconds = [(number(cell) or 0) / unit for cell in cells]
    steps = {round(later - earlier, 3) for earlier, later in pairwise(seconds)}
    is_even = len(cells) > 2 and len(steps) == 1 and all(step and step % 60 == 0 for step in steps)
    if not (_EPOCH_TITLE.search(title) or (is_even and seconds[0] > 1e9)):
        return cells
    if not all(_EPOCH[0] <= each < _EPOCH[1] for each in seconds):
        return cells
    return [datetime.fromtimestamp(each, timezone.utc).isoformat() for each in seconds]
