"""The dates and times of a table's rows."""

import re
import warnings
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime, timedelta, timezone, tzinfo
from itertools import pairwise

import numpy as np
from dateutil import parser, tz

from cctmpc_ros.arrays import Array
from cctmpc_ros.errors import InputError
from cctmpc_ros.scenario.table import Table, number

NO_DATE = datetime(2001, 1, 1)  # the day of a time that has none
_HOURS = {"UTC": 0, "GMT": 0, "Z": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2}
_HOURS |= {"MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3, "AEST": 10, "AEDT": 11, "EST": -5, "EDT": -4}
_HOURS |= {"CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
# Local times with no zone may skip or repeat an hour when the clocks of one of these change.
_ZONES = (
    "Europe/Berlin",
    "Europe/London",
    "Europe/Helsinki",
    "America/New_York",
    "Australia/Sydney",
)
_OFFSET = re.compile(r"\s*\(?(?:UTC|GMT|UT)\s*([-+])\s*(\d\d??)(?::?(\d\d))?(?!\d).*", re.I)
_YEAR_LAST = r"(?<![\d./-])\d\d?([-./])\d\d?\1\d"
_INTERVAL = re.compile(r"\s+(?:-|–|to)\s+|(?<=\d:\d\d)[-–](?=\d?\d:\d\d$)|(?<=[\dZ])/(?=\d{4}-)")


@dataclass(frozen=True, eq=False)
class Moments:
    """When each row starts, in the file's order.

    Attributes:
        seconds: On a clock that never changes.
        local: As the file's reader would say it, with no zone.
        lengths: How long each row lasts, if the file says.
        _day_first: Whether dates start with the day or with the month; None if with the year.
        _is_zoned: Whether the file names its zone, so that ``seconds`` count from the epoch.
    """

    seconds: Array
    local: list[datetime]
    lengths: Array | None
    _day_first: bool | None = None
    _is_zoned: bool = False

    @property
    def irregularity(self) -> int:
        """How many of the steps between rows are unlike the usual one."""
        steps = np.diff(np.sort(self.seconds))
        usual = np.sort(steps)[(len(steps) - 1) // 2] if len(steps) else 0
        return int(np.sum((np.abs(steps - usual) > 0.1 * usual) | (steps == 0)))


def read_moments(table: Table, columns: list[int]) -> Moments:
    """Read the columns of dates and times. Of day-first and month-first, the more even wins."""
    starts, ends, local = _texts(table, columns)
    lines, readings, failure = [line for line, _ in table.rows], [], None
    for day_first in (True, False) if re.search(r"^\D*\d\d?[-/]\d", starts[0]) else (True,):
        try:
            times = [_parse_all(texts, lines, day_first) for texts in (starts, ends, local)]
            order = day_first if re.search(_YEAR_LAST, " ".join(starts[:1] + local[:1])) else None
            is_zoned = bool(times[0][0].tzinfo)
            readings.append(replace(_with_best_zone(*times), _day_first=order, _is_zoned=is_zoned))
        except InputError as error:
            failure = failure or error
    if not readings:
        raise failure or InputError("expected dates")
    return min(readings, key=lambda each: (each.irregularity, np.ptp(each.seconds)))


def parse_moment(text: str, day_first: bool = True, day: datetime = NO_DATE) -> datetime:
    """Return a date, a time of ``day``, or both. Raises `ValueError` for anything else."""
    # dateutil would read UTC+1 as POSIX does, an hour behind.
    text = _OFFSET.sub(lambda found: f" {found[1]}{found[2]:0>2}:{found[3] or '00'}", text)
    with suppress(ValueError):
        return datetime.fromisoformat(text)
    clock = re.search(r"(?:^|(?<=[ T]))(\d+)(?=:\d\d)", text)
    days, hour = divmod(int(clock[1]), 24) if clock else (0, 0)
    if clock and days:
        text = f"{text[: clock.start()]}{hour}{text[clock.end() :]}"
    zones = {name: 3600 * hours for name, hours in _HOURS.items()}
    numbers = re.match(r"\D*(\d\d?)[-./](\d\d?)[-./]\d", text)
    if numbers and int(numbers[2 if day_first else 1]) > 12:
        raise ValueError("no such month")  # which dateutil would take for the day
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # an unknown zone
        try:
            moment = parser.parse(
                text, default=day, dayfirst=bool(numbers and day_first), tzinfos=zones
            )
        except (Warning, OverflowError) as error:
            raise ValueError(error) from None
    return moment + timedelta(days=days)


def is_skipped(cell: str) -> bool:
    """Tell whether a local time does not exist, since clocks go forward."""
    with suppress(ValueError):
        moment = parse_moment(_INTERVAL.split(cell)[0])
        return not (moment.tzinfo or all(tz.datetime_exists(moment, zone) for zone in _zones()))
    return False


def _texts(table: Table, columns: list[int]) -> tuple[list[str], list[str], list[str]]:
    """Return each row's start and, where the file has them, its end and its local start."""
    found: list[tuple[str, list[str]]] = []
    for column in columns:
        cells, title = table.cells(column), table.header[column].lower()
        days = bool(found) and not any(":" in cell for cell in found[-1][1])
        if table.kind(column) == "number":  # hours beside a date, from 0 or from 1
            hours = [number(cell) or 0 for cell in cells]
            cells = [f"{hour - (min(hours) == 1):.0f}:00" for hour in hours]
        if days and re.match(r"\d+:", cells[0]):
            title, dates = found.pop()
            cells = [f"{date} {cell}" for date, cell in zip(dates, cells, strict=True)]
        found.append((title, cells))
    steady = [c for title, c in found if "utc" in title or "gmt" in title]
    for title, cells in found:  # a title may give the zone of its cells
        zone = _OFFSET.search(title)
        is_bare = re.search(r"\d{4}.*\d:\d\d$", cells[0]) and not re.search(r":.*[-+–]", cells[0])
        if is_bare and any(cells is each for each in steady):
            cells[:] = [f"{cell} ({zone[0].strip(' ()') if zone else 'UTC'})" for cell in cells]
    others = [c for _, c in found if not any(c is each for each in steady)]
    cells, *later = steady or others
    halves = [_halves(cell) for cell in cells]
    ends = [half[1] for half in halves] if all(len(half) == 2 for half in halves) else []
    titles = " ".join(title for title, _ in found)
    if later and (re.search(r"(\b|_)(to|end|until|stop|bis|ende)", titles) or not titles.strip()):
        ends = ends or later[0]
    local = [_halves(cell)[0] for cell in others[0]] if steady and others else []
    return [half[0] for half in halves], ends, local


def _halves(cell: str) -> list[str]:
    """Split an interval. A zone in brackets after it belongs to both ends."""
    cell, _, zone = cell.rstrip(")").partition(" (")
    offset = re.search(r"\d:\d\d:\d\d-\d\d:\d\d$|T\d\d:\d\d-\d\d:\d\d$", cell)
    halves = [cell] if offset and " - " not in cell else _INTERVAL.split(cell)
    is_zone = (zone in _HOURS or _OFFSET.match(zone)) and not _OFFSET.search(cell)
    return [f"{half} {zone}" if is_zone else half for half in halves]


def _parse_all(texts: list[str], lines: list[int], day_first: bool) -> list[datetime]:
    found = []
    for text, line in zip(texts, lines, strict=False):
        try:
            if number(text) is not None:
                raise ValueError
            found.append(parse_moment(text, day_first))
        except (ValueError, OverflowError):
            raise InputError(f"line {line}: expected a date or a time, got {text[:40]!r}") from None
    return found


def _zones() -> list[tzinfo]:
    return list(filter(None, map(tz.gettz, _ZONES)))


def _with_best_zone(starts: list[datetime], ends: list[datetime], local: list[datetime]) -> Moments:
    walls = [moment.replace(tzinfo=None) for moment in starts]
    lengths = None
    if ends:
        pairs = zip(starts, ends, strict=True)
        spans = np.array([_instant(end) - _instant(start) for start, end in pairs])
        # An end with no date, or on the other side of a change of clock, is read by its time.
        lengths = np.where(spans > 0, spans, 86400 - -spans % 86400)
    shown = [moment.replace(tzinfo=None) for moment in local] or walls
    best = Moments(np.array(list(map(_instant, starts))), shown, lengths)
    if starts[0].tzinfo or local or not best.irregularity:
        return best
    for zone in _zones():
        seconds = _in_zone(walls, zone)
        if (reading := Moments(seconds, shown, None)).irregularity < best.irregularity:
            even = lengths is None or np.mean(lengths == np.median(lengths)) > 0.8
            best = reading if even else Moments(seconds, shown, lengths)
    return best


def _in_zone(walls: list[datetime], zone: tzinfo) -> Array:
    """Return the instants of local times. The hour that repeats is told apart by the order."""
    backwards = sum(a > b for a, b in pairwise(walls)) > len(walls) / 2
    seen, seconds = set(), []
    for wall in walls[:: -1 if backwards else 1]:
        seconds.append(wall.replace(tzinfo=zone, fold=wall in seen).timestamp())
        seen.add(wall)
    return np.array(seconds[:: -1 if backwards else 1])


def _instant(moment: datetime) -> float:
    return (moment if moment.tzinfo else moment.replace(tzinfo=timezone.utc)).timestamp()
