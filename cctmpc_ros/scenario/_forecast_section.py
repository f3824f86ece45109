"""A forecast and ``periodic_offset``, as signals that a scenario may take from files."""

import logging
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cctmpc_ros.arrays import Array, as_count, as_matrix, as_number
from cctmpc_ros.errors import InputError
from cctmpc_ros.limits import MAX_PERIOD, MAX_SAMPLES
from cctmpc_ros.model import _known
from cctmpc_ros.model.reference import hold_over, resample_held
from cctmpc_ros.scenario.csv_file import _SignalFile
from cctmpc_ros.scenario.document import Section
from cctmpc_ros.scenario.signals import _FILE_KEYS, _file_options, scaled
from cctmpc_ros.scenario.text import user_path

_LOG = logging.getLogger(__name__)


class Forecast(NamedTuple):
    """Rows from a file.

    Attributes:
        begins: When row 0 does, if the file has dates or times. There is then one row a tick.
    """

    rows: Array
    begins: datetime | None = None


def read_forecast(
    path: Path,
    names: tuple[str, ...],
    tick: float,
    most: int = MAX_PERIOD,
    *,
    columns: list | None = None,
    scale: Any = None,
    start: str | None = None,
    records: str | None = None,
) -> Forecast:
    """Return a file's rows. Of dated ones, ``most`` ticks from ``start`` on."""
    with _SignalFile(path, names, columns, scale, records, epochs=True) as file:
        if (timeline := file.timeline) is None:
            values, times = file.undated(start)
            if (
                times is not None
                and len(times) > 2
                and np.ptp(np.diff(times)) > 0.1 * np.diff(times).min()
            ):
                raise InputError("expected evenly spaced rows, or dates")
            return Forecast(values)
        return Forecast(timeline._onward(tick, start, most), timeline._beginning(start))


@dataclass(frozen=True)
class KnownSignal:
    """The signal under ``key``. Its rows replace it in the document once the period is known."""

    holder: Section
    key: str
    rows: Array
    is_timed: bool
    periods: int | None

    @classmethod
    def read(
        cls, holder: Section, key: str, names: tuple[str, ...], tick: float, folder: Path
    ) -> "KnownSignal":
        if not isinstance(holder[key], dict):
            with holder.blame(key):
                return cls(
                    holder, key, as_matrix(holder[key], key, columns=len(names)), False, None
                )
        section = holder.section(key, ("samples", "file", *_FILE_KEYS, "scale", "step", "periods"))
        if ("file" in section) == ("samples" in section):
            raise section.error("expected one of samples or file")
        with section.blame("file" if "file" in section else ""):
            if "file" in section:
                path, options = user_path(folder, section["file"]), _file_options(section)
                rows, begins = read_forecast(path, names, tick, **options)
                is_timed = begins is not None
            else:
                for option in (option for option in _FILE_KEYS if option in section):
                    raise section.error("only a file takes this key", option)
                rows = scaled(section["samples"], "samples", section.get("scale"), len(names))
                is_timed = False
        with section.blame():
            if "step" in section:
                if is_timed:
                    raise InputError("step: the file has times of its own")
                step = as_number(section["step"], "step", 1e-3 * tick) / tick
                rows, is_timed = _per_tick(rows, step), True
            periods = section.get("periods", 1 if "start" in section else None)
            periods = periods and as_count(periods, "periods", 1, MAX_SAMPLES)
        return cls(holder, key, rows, is_timed, periods)

    def put(self, rows: Array) -> None:
        self.holder.data[self.key] = rows.tolist()

    def fit(self, period: int) -> None:
        """Write one row a tick, for whole periods. Too few rows with no times are stretched."""
        rows, name = self.rows, f"{self.holder.source}: {self.key}"
        if len(rows) > 1 and (len(rows) < period or self.key != "forecast") and not self.is_timed:
            rows = resample_held(rows, period)
        if len(rows) > period and not self.is_timed and len(rows) % period:
            _LOG.warning(
                "%s: each of the %d rows is taken as a tick; or give step", name, len(rows)
            )
        laps = min(-(-len(rows) // period), self.periods or MAX_PERIOD)
        if laps * period > MAX_PERIOD:
            laps = MAX_PERIOD // period
            _LOG.warning("%s: only the first %d ticks are used", name, laps * period)
        places = np.arange(laps * period if len(rows) > 1 else 1)
        earlier = places - period if laps > 1 else len(rows) - 1
        if self.key != "forecast" and laps > 1:
            raise self.holder.error(
                f"expected at most the period's {period} ticks, got {len(rows)}; pick one with "
                "start, or make this a forecast of known_inputs",
                self.key,
            )
        self.put(rows[np.where(places < len(rows), places, earlier)])


def _per_tick(rows: Array, step: float) -> Array:
    """Return the mean over each tick of rows that last ``step`` ticks each."""
    ticks = np.arange(np.clip(round(len(rows) * step), 1, MAX_PERIOD) + 1.0)
    edges = step * np.arange(len(rows) + 1.0)
    edges[-1] = max(edges[-1], ticks[-1])
    return hold_over(rows, edges, ticks)


def known_signals(
    root: Section, states: tuple[str, ...], tick: float, folder: Path
) -> list[KnownSignal]:
    """Return the forecast, and a ``periodic_offset`` that is no plain list, if there are any."""
    model, found = root.section("model", root["model"]), []
    if isinstance(model.get("periodic_offset"), dict):
        found.append(KnownSignal.read(model, "periodic_offset", states, tick, folder))
    if "known_inputs" in model:
        section = model.section("known_inputs", _known.KEYS)
        with section.blame():
            names = _known.names_of(section.given(), len(states))
        found.append(KnownSignal.read(section, "forecast", names, tick, folder))
    return found
