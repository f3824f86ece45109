"""The gains of linear feedback in a file, and the cache of tuned gains."""

import hashlib
import logging
from pathlib import Path
from typing import Any

from cctmpc_ros.arrays import Array, as_choice
from cctmpc_ros.design.margins.guarded_plant import level_pushes
from cctmpc_ros.errors import CctmpcError, InputError
from cctmpc_ros.model.system import UncertainSystem
from cctmpc_ros.paths import cache_folder, data_folder, write_atomically
from cctmpc_ros.scenario.document import Section, dump_yaml, parse_yaml
from cctmpc_ros.scenario.text import read_text
from cctmpc_ros.sensing import Gains, Sensors, tune_gains

_LOG = logging.getLogger(__name__)
FORMAT = 1
KEYS = ("feedback", "observer", "steps", "margins")


def gains_data(gains: Gains) -> dict[str, Any]:
    """Return the keys that stand for ``gains``."""
    data: dict[str, Any] = {key: getattr(gains, key).tolist() for key in KEYS[:3]}
    return data | ({"margins": "planned"} if gains.planned else {})


def read_gains(section: Section, plant: UncertainSystem, sensors: Sensors) -> Gains:
    """Return the gains in a mapping, if they have the sizes that this plant needs."""
    with section.blame():
        steps = section.get("steps", 2 * plant.input_scale)
        margins = as_choice(section.get("margins", "fixed"), "margins", ("fixed", "planned"))
        gains = Gains(section["feedback"], section["observer"], steps, margins == "planned")
        return gains.fitted(plant, sensors)


def save_gains(path: Path, gains: Gains) -> None:
    """Write a gains file."""
    text = dump_yaml({"format": FORMAT} | gains_data(gains))
    write_atomically(path, f"# Gains for cctmpc_ros, written by `cctmpc design`.\n{text}")


def gains_section(path: Path) -> Section:
    """Return the mapping in a gains file."""
    data = parse_yaml(read_text(path), str(path))
    Section(data, data if isinstance(data, dict) else KEYS, str(path)).check_format(FORMAT)
    return Section(data, ("format", *KEYS), str(path))


def gains_cache_path(
    plant: UncertainSystem, sensors: Sensors, margins: str = "fixed", shares: Array | None = None
) -> Path:
    """Return where the gains that `tune_gains` finds for these arguments are cached."""
    numbers = [*sensors.matrix.flat, *sensors.noise, sensors.delay, sensors.jitter]
    numbers += [sensors.one_lost_in or 0, plant.sample_time, *(() if shares is None else shares)]
    if sensors.frame_rate or sensors.stamp_error or sensors.lost or sensors.late:
        numbers += [sensors.frame_rate or 0, sensors.stamp_error, *(sensors.lost or (0, 0))]
        numbers += sensors.late or (0, 0, 0)
    if margins == "planned":
        terms, push = plant._plate_terms, level_pushes(plant)[0]
        numbers += [terms.gain_error, terms.cubic, terms.centrifugal] if terms else [-1]
        numbers += [terms.speed_stray] if terms else []
        numbers += [len(push.radius), *push.matrix.flat, *push.radius, *push.drift]
    digest = hashlib.sha256(str([f"{number + 0.0:.9e}" for number in numbers]).encode())
    return cache_folder() / f"{plant.fingerprint}-s{digest.hexdigest()[:8]}.yaml"


def cached_gains(
    plant: UncertainSystem, sensors: Sensors, margins: str = "fixed", shares: Array | None = None
) -> Gains:
    """Return the cached or shipped gains for this plant, or tune and cache them."""
    cached = gains_cache_path(plant, sensors, margins, shares)
    for path in filter(Path.is_file, [cached, data_folder() / "resource" / "gains" / cached.name]):
        try:
            return read_gains(gains_section(path), plant, sensors)
        except CctmpcError as error:
            _LOG.warning("ignoring a damaged cache file: %s", error)
    gains = tune_gains(plant, sensors, margins, shares)
    try:
        save_gains(cached, gains)
    except InputError as error:
        _LOG.warning("the gains were not cached: %s", error)
    return gains
