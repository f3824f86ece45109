"""References, prices and weights in a scenario file, and the period that they imply."""

from pathlib import Path
from typing import Any

from cctmpc_ros.arrays import Array, as_count, as_matrix
from cctmpc_ros.limits import MAX_PERIOD
from cctmpc_ros.model.reference import shape_samples, ticks_in
from cctmpc_ros.model.schedule import Signals
from cctmpc_ros.model.system import UncertainSystem
from cctmpc_ros.scenario.csv_file import read_samples
from cctmpc_ros.scenario.document import Section

_SOURCES = ("samples", "file", "shape")
_SHAPE_KEYS = ("center", "radius", "radii", "sides", "corners", "phase", "clockwise")


def read_signals(
    holder: Section, cost: Section, system: UncertainSystem, folder: Path, period: int | None
) -> Signals:
    """Read ``reference`` from ``holder``, and prices and weights from ``cost``.

    Unless ``period`` or the reference's own ``period`` fixes it, the first signal that has
    several rows sets the period. The rows of a file replace its name in the document.
    """
    if isinstance(holder.get("reference"), dict):
        section = holder.section("reference", (*_SOURCES, *_SHAPE_KEYS, "period"))
        if "period" in section:
            with section.blame():
                period = ticks_in(section["period"], system.sample_time)
    signals = []
    for section, key, names in (
        (holder, "reference", system.output_names),
        (cost, "input_price", system.input_names),
        (cost, "tracking_weights", ("weight",)),
    ):
        rows = _read_rows(section, key, names, folder, period) if key in section else None
        if period is None and rows is not None and len(rows) > 1:
            with section.blame(key):
                period = as_count(len(rows), "the number of rows, as the period", 1, MAX_PERIOD)
        signals.append(rows)
    return Signals(signals[0], signals[1], signals[2], period or len(system.periodic_offset))


def _read_rows(
    holder: Section, key: str, names: tuple[str, ...], folder: Path, period: int | None
) -> Array:
    if not isinstance(holder[key], dict):
        with holder.blame(key):
            return as_matrix(holder[key], key, columns=len(names))
    is_reference = key == "reference"
    section = holder.section(
        key, (*_SOURCES, *_SHAPE_KEYS, "period") if is_reference else _SOURCES[:2]
    )
    given = [source for source in _SOURCES if source in section]
    if len(given) != 1:
        raise section.error(
            f"expected one of samples, file or shape, got {' and '.join(given) or 'none'}"
        )
    options: dict[str, Any] = section.given(*_SOURCES, "period")
    if "shape" in section:
        if period is None and section["shape"] != "point":
            raise section.error(
                "a shape needs reference.period (seconds) or controller.period (ticks)"
            )
        with section.blame():
            options["clockwise"] = section.flag("clockwise")
            rows = shape_samples(section["shape"], period or 1, **options)
            return as_matrix(rows, "shape", columns=len(names))
    for option in options:
        raise section.error("only a shape takes this key", option)
    if "file" in section:
        with section.blame("file"):
            path = folder / Path(str(section["file"]).replace("\\", "/")).expanduser()
            section.data["samples"] = read_samples(path, names, period).tolist()
        del section.data["file"]
    with section.blame():
        return as_matrix(section["samples"], "samples", columns=len(names))
