"""References, prices and weights in a scenario file, and the period that they imply."""

from pathlib import Path
from typing import Any

from cctmpc_ros.arrays import Array, as_choice, as_count, as_matrix, as_vector
from cctmpc_ros.design.excitation import MULTISINE, multisine
from cctmpc_ros.limits import MAX_PERIOD
from cctmpc_ros.model.reference import SHAPE_OPTIONS, shape_samples, ticks_in
from cctmpc_ros.model.schedule import Signals
from cctmpc_ros.model.system import UncertainSystem
from cctmpc_ros.scenario.csv_file import read_samples
from cctmpc_ros.scenario.document import Section
from cctmpc_ros.scenario.text import user_path

SHAPES = (*SHAPE_OPTIONS, MULTISINE)
_SOURCES = ("samples", "file", "shape")
_FILE_KEYS = ("columns", "start", "records")
_SHAPE_KEYS = ("center", "radius", "radii", "sides", "corners", "phase", "clockwise")
_REFERENCE_KEYS = (*_SOURCES, *_SHAPE_KEYS, *_FILE_KEYS, "scale", "period")


def read_signals(
    holder: Section, cost: Section, system: UncertainSystem, folder: Path, period: int | None
) -> Signals:
    """Read ``reference`` from ``holder``, and prices and weights from ``cost``.

    Unless ``period`` or the reference's own ``period`` fixes it, the first signal that has
    several rows sets the period. The rows of a file replace its name in the document.
    """
    if isinstance(holder.get("reference"), dict):
        section = holder.section("reference", _REFERENCE_KEYS)
        if "period" in section:
            with section.blame():
                period = ticks_in(section["period"], system.sample_time)
    signals = []
    for section, key, names in (
        (holder, "reference", system.output_names),
        (cost, "input_price", system.input_names),
        (cost, "tracking_weights", ("weight",)),
    ):
        rows = None
        if key in section:
            rows = _read_rows(section, key, names, folder, period, system)
        if period is None and rows is not None and len(rows) > 1:
            with section.blame(key):
                period = as_count(len(rows), "the number of rows, as the period", 1, MAX_PERIOD)
        signals.append(rows)
    return Signals(signals[0], signals[1], signals[2], period or system.period)


def _read_rows(
    holder: Section,
    key: str,
    names: tuple[str, ...],
    folder: Path,
    period: int | None,
    system: UncertainSystem,
) -> Array:
    if not isinstance(holder[key], dict):
        with holder.blame(key):
            return as_matrix(holder[key], key, columns=len(names))
    is_reference = key == "reference"
    section = holder.section(
        key, _REFERENCE_KEYS if is_reference else (*_SOURCES[:2], *_FILE_KEYS, "scale")
    )
    given = [source for source in _SOURCES if source in section]
    if len(given) != 1:
        raise section.error(
            f"expected one of samples, file or shape, got {' and '.join(given) or 'none'}"
        )
    options: dict[str, Any] = section.given(*_SOURCES, *_FILE_KEYS, "scale", "period")
    for option in _FILE_KEYS if "file" not in section else ():
        if option in section:
            raise section.error("only a file takes this key", option)
    if "shape" in section:
        if period is None and section["shape"] != "point":
            raise section.error(
                "a shape needs reference.period (seconds) or controller.period (ticks)"
            )
        with section.blame():
            options["clockwise"] = section.flag("clockwise")
            rows = named_shape(section["shape"], period or 1, system, **options)
            return scaled(rows, "shape", section.get("scale"), len(names))
    for option in options:
        raise section.error("only a shape takes this key", option)
    if "file" in section:
        with section.blame("file"):
            rows = read_samples(
                user_path(folder, section["file"]),
                names,
                period,
                sample_time=system.sample_time,
                held=not is_reference,
                **_file_options(section),
            )
        for used in ("file", "scale", *_FILE_KEYS):
            section.data.pop(used, None)
        section.data["samples"] = rows.tolist()
    with section.blame():
        return scaled(section["samples"], "samples", section.get("scale"), len(names))


def _file_options(section: Section) -> dict[str, Any]:
    """Return the keywords for reading the file that a signal names."""
    columns = section.get("columns")
    options = {key: str(section[key]) for key in ("start", "records") if key in section}
    return options | {
        "columns": columns if isinstance(columns, list | None) else [columns],
        "scale": section.get("scale"),
    }


def named_shape(shape: str, count: int, system: UncertainSystem, **options: Any) -> Array:
    """Return ``count`` samples of one of `SHAPES`."""
    if as_choice(shape, "shape", SHAPES) == MULTISINE:
        return multisine(system, count, **options)
    return shape_samples(shape, count, **options)


def scaled(rows: Any, name: str, scale: Any, count: int) -> Array:
    """Return ``count`` columns times their ``scale``. With a scale each, one column serves all."""
    factors = as_vector(1 if scale is None else scale, "scale")
    if len(factors) == 1:
        return factors * as_matrix(rows, name, columns=count)
    samples = as_matrix(rows, name)
    samples = samples if samples.shape[1] == 1 else as_matrix(samples, name, columns=count)
    return samples * as_vector(factors, "scale", count)
