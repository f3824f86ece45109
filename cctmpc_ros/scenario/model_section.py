"""The ``model`` and ``constraints`` blocks of a scenario file."""

import math
from dataclasses import fields
from typing import Any

import numpy as np

from cctmpc_ros.arrays import Array, as_array, as_matrix, as_number, as_vector
from cctmpc_ros.errors import InputError
from cctmpc_ros.geometry.polytope import Polytope
from cctmpc_ros.limits import MAX_PERIOD, check_limit
from cctmpc_ros.model.ball_plate import BallPlate
from cctmpc_ros.model.checks import check_constraint_set, check_rate_set
from cctmpc_ros.model.disturbance import Disturbance
from cctmpc_ros.model.state_space import held_arguments
from cctmpc_ros.model.system import (
    UncertainSystem,
    stack_vertices,
)
from cctmpc_ros.scenario.document import Section

_LABELS = ("states", "inputs", "state_units", "input_units")
_SET_KEYS = ("lower", "upper", "H", "h")
_MODEL_KEYS = ("vertices", "continuous", "disturbance", "output", "periodic_offset", "ball_plate")


def field_names(kind: Any) -> list[str]:
    """Return the keys of the block that stands for a dataclass."""
    return [field.name for field in fields(kind)]


def read_system(root: Section) -> tuple[UncertainSystem, BallPlate | None]:
    """Return the plant and, if it is given by its physical parameters, the rig."""
    with root.blame():
        sample_time = as_number(root["sample_time"], "sample_time", 1e-6)
    model = root.section("model", (*_MODEL_KEYS, "feedthrough", *_LABELS))
    if "ball_plate" in model.data:
        for section, key in [(model, k) for k in model.given("ball_plate")] + [
            (root, "constraints")
        ]:
            if key in section:
                raise section.error("model.ball_plate sets this itself; leave it out", key)
        parameters = model.section("ball_plate", field_names(BallPlate))
        with parameters.blame():
            rig = BallPlate(**parameters.given())
            return rig.system(sample_time), rig

    vertices: Any = [(pair["A"], pair["B"]) for pair in model.sections("vertices", ("A", "B"))]
    with model.blame():
        states, inputs = stack_vertices(vertices)[1].shape[1:]
    constraints, sets = root.section("constraints", ("state", "input", "mixed", "input_rate")), {}
    for kind, size in (("state", states), ("input", inputs)):
        sets[kind] = _read_set(constraints.section(kind, _SET_KEYS), size)
        with constraints.blame(kind):
            check_constraint_set(sets[kind], size, kind)
    options: dict[str, Any] = {key: _labels(model[key]) for key in _LABELS if key in model}
    options |= {key: model.get(key) for key in ("periodic_offset", "output", "feedthrough")}
    options |= {"state_set": sets["state"], "input_set": sets["input"], "sample_time": sample_time}
    options["disturbance"] = read_disturbance(model, states)
    options["mixed_set"] = _read_mixed(constraints, states, inputs)
    if "input_rate" in constraints:
        options["input_rate"] = _read_set(constraints.section("input_rate", _SET_KEYS), inputs)
        with constraints.blame("input_rate"):
            check_rate_set(options["input_rate"], inputs)
    with model.blame():
        if model.flag("continuous"):
            return UncertainSystem.from_vertices(**held_arguments(vertices, options)), None
        return UncertainSystem.from_vertices(vertices, **options), None


def _labels(value: Any) -> list[str]:
    return [
        "" if item is None else str(item)
        for item in (value if isinstance(value, list) else [value])
    ]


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
    # One row, or one column, of the right length is the same bound at every tick.
    if bounds.size == size or bounds.ndim != 2:
        return as_vector(bounds, key, size, infinite=True)[None]
    if bounds.shape[1] != size or not len(bounds):
        raise InputError(f"{key}: expected {size} value(s), or a row of as many for each tick")
    check_limit(f"rows in {key}", len(bounds), MAX_PERIOD)
    return bounds


def _read_set(section: Section, size: int) -> Polytope:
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
            normals = _normals(section, "H", size)
            polytope = polytope.intersect(_with_bounds(section, normals))
    return polytope


def _normals(section: Section, key: str, size: int) -> Array:
    return as_matrix(section[key], key, columns=size)


def _with_bounds(section: Section, normals: Array) -> Polytope:
    section["h"]  # which is required
    bounds = _rows_by_tick(section, "h", len(normals), np.inf)
    if (bounds == -np.inf).any():
        raise InputError("h: expected numbers, or .inf for no bound, got -.inf")
    return Polytope.periodic(normals, bounds)


def _read_mixed(constraints: Section, states: int, inputs: int) -> Polytope | None:
    """Return ``state @ x + input @ u <= h``. A part that is left out is zero."""
    if "mixed" not in constraints:
        return None
    section, sizes = (
        constraints.section("mixed", ("state", "input", "h")),
        {"state": states, "input": inputs},
    )
    with section.blame():
        first = "state" if "state" in section else "input"
        count = len(_normals(section, first, sizes[first]))
        parts = [
            as_matrix(section.get(key, np.zeros((count, size))), key, count, size)
            for key, size in sizes.items()
        ]
        for row in np.flatnonzero(~np.hstack(parts).any(axis=1)):
            raise InputError(f"h[{row}]: expected a non-zero row of state or input for it")
        mixed = _with_bounds(section, np.hstack(parts))
    return mixed if len(mixed.bounds) else None


def read_disturbance(model: Section, states: int) -> Disturbance | None:
    """Return ``model.disturbance`` as it is written, if it is."""
    if "disturbance" not in model:
        return None
    section = model.section("disturbance", ("matrix", *_SET_KEYS))
    with section.blame():
        matrix = as_matrix(section.get("matrix", np.eye(states)), "matrix", rows=states)
        return Disturbance(matrix, _read_set(section, matrix.shape[1]))
