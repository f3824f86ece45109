"""The sets in a scenario file: boxes, half-spaces, balls and ellipsoids."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from cctmpc_ros.arrays import Array, as_array, as_matrix, as_number, as_vector, show
from cctmpc_ros.errors import InputError
from cctmpc_ros.geometry._round import ellipsoid
from cctmpc_ros.geometry.polytope import Polytope
from cctmpc_ros.limits import MAX_PERIOD, check_limit
from cctmpc_ros.scenario.document import Section

ROUND_KEYS = ("radius", "center", "of")
SET_KEYS = ("lower", "upper", "H", "h", *ROUND_KEYS)


def read_set(section: Section, names: Sequence[str], *, around: bool = False) -> Polytope:
    """Return the points that keep all of a set's parts. ``around`` is as for `read_round`."""
    size = len(names)
    with section.blame():
        lower, upper = (
            _rows_by_tick(section, key, size, absent)
            for key, absent in (("lower", -np.inf), ("upper", np.inf))
        )
        check_limit(
            "ticks before the bounds repeat", ticks := math.lcm(len(lower), len(upper)), MAX_PERIOD
        )
        lower, upper = (np.resize(end, (ticks, size)) for end in (lower, upper))
        for tick in range(ticks):
            try:
                Polytope.box(lower[tick], upper[tick])
            except InputError as error:
                raise InputError(f"{error}{f', at tick {tick}' * (ticks > 1)}") from None
        identity = np.eye(size)
        polytope = Polytope.periodic(np.vstack([identity, -identity]), np.hstack([upper, -lower]))
        if "H" in section or "h" in section:
            polytope = polytope.intersect(
                with_bounds(section, as_matrix(section["H"], "H", columns=size))
            )
    return polytope.intersect(read_round(section, names, around=around))


def read_round(section: Section, names: Sequence[str], *, around: bool = False) -> Polytope:
    """Return a polytope inside a set's ball or ellipsoid, or ``around`` it. With none, all."""
    if not any(key in section for key in ROUND_KEYS):
        return Polytope.everything(len(names))
    with section.blame():
        chosen = section.get("of", list(names))
        chosen = list(map(str, chosen if isinstance(chosen, list) else [chosen]))
        if not chosen or len(set(chosen)) < len(chosen) or not set(chosen) <= set(names):
            raise InputError(
                f"of: expected some of {', '.join(names)}, each once, got {show(section['of'])}"
            )
        radii, center = (
            _one_each(value, key, chosen)
            for key, value in (("radius", section["radius"]), ("center", section.get("center", 0)))
        )
        as_number(radii.min(), "radius", 0, strict=True)
        ball = ellipsoid(center, radii, around=around)
    return Polytope(ball.normals @ np.eye(len(names))[list(map(names.index, chosen))], ball.bounds)


def _one_each(value: object, key: str, names: Sequence[str]) -> Array:
    numbers = as_vector(value, key)  # type: ignore[arg-type]
    if len(numbers) not in (1, len(names)):
        raise InputError(
            f"{key}: expected one number, or one for each of {', '.join(names)}, got {len(numbers)}"
        )
    return np.broadcast_to(numbers, len(names))


def with_bounds(section: Section, normals: Array) -> Polytope:
    """Return the set of these normals and the section's ``h``."""
    section["h"]  # which is required
    bounds = _rows_by_tick(section, "h", len(normals), np.inf)
    if (bounds == -np.inf).any():
        raise InputError("h: expected numbers, or .inf for no bound, got -.inf")
    return Polytope.periodic(normals, bounds)


def _rows_by_tick(section: Section, key: str, size: int, absent: float) -> Array:
    """Return bounds with one row a tick. A number stands for a row of it, and null for no bound."""
    value = section.get(key, absent)

    def filled(entry: Any) -> Any:
        return (
            list(map(filled, entry))
            if isinstance(entry, list)
            else absent
            if entry is None
            else entry
        )

    bounds = as_array(
        filled(value if isinstance(value, list) else [value] * size), key, infinite=True
    )
    bounds = bounds[:, None] if size == 1 == bounds.ndim else bounds
    # One row, or one column, of the right length is the same bound at every tick.
    if bounds.size == size or bounds.ndim != 2:
        return as_vector(bounds, key, size, infinite=True)[None]
    if bounds.shape[1] != size or not len(bounds):
        raise InputError(f"{key}: expected {size} value(s), or a row of as many for each tick")
    check_limit(f"rows in {key}", len(bounds), MAX_PERIOD)
    return bounds
