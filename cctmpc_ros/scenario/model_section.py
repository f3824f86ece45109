"""The ``model`` and ``constraints`` blocks of a scenario file."""

from dataclasses import fields
from typing import Any

import numpy as np

from cctmpc_ros.arrays import as_matrix, as_number, as_vector
from cctmpc_ros.errors import InputError
from cctmpc_ros.geometry.polytope import Polytope
from cctmpc_ros.model.ball_plate import BallPlate
from cctmpc_ros.model.discretize import hold_offset, zero_order_hold
from cctmpc_ros.model.disturbance import Disturbance
from cctmpc_ros.model.system import UncertainSystem, check_constraint_set, stack_vertices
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
    model = root.section("model", _MODEL_KEYS + _LABELS)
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
    constraints, sets = root.section("constraints", ("state", "input", "mixed")), {}
    for kind, size in (("state", states), ("input", inputs)):
        sets[kind] = _read_set(constraints.section(kind, _SET_KEYS), size)
        with constraints.blame(kind):
            check_constraint_set(sets[kind], size, kind)
    disturbance, offset = _read_disturbance(model, states), model.get("periodic_offset")
    labels: dict[str, Any] = {key: _labels(model[key]) for key in _LABELS if key in model}
    mixed = _read_mixed(constraints, states, inputs)
    with model.blame():
        continuous = vertices if model.flag("continuous") else None
        if continuous:
            vertices, disturbance = zero_order_hold(continuous, sample_time, disturbance)
            if offset is not None:
                offset, error = hold_offset(continuous, sample_time, offset)
                disturbance = (disturbance or Disturbance.none(states)).widened(error)
        system = UncertainSystem.from_vertices(
            vertices,
            sample_time=sample_time,
            state_set=sets["state"],
            input_set=sets["input"],
            disturbance=disturbance,
            periodic_offset=offset,
            output=model.get("output"),
            mixed_set=mixed,
            continuous=continuous,
            **labels,
        )
    return system, None


def _labels(value: Any) -> list[str]:
    return [
        "" if item is None else str(item)
        for item in (value if isinstance(value, list) else [value])
    ]


def _read_set(section: Section, size: int) -> Polytope:
    ends = []
    with section.blame():
        for key, default in (("lower", -np.inf), ("upper", np.inf)):
            value = section.get(key, default)
            entries = value if isinstance(value, list) else [value] * size
            entries = [default if entry is None else entry for entry in entries]
            ends.append(as_vector(entries, key, size, infinite=True))
        polytope = Polytope.box(*ends)
        if "H" in section or "h" in section:
            bounds = as_vector(section["h"], "h", infinite=True)
            normals, used = as_matrix(section["H"], "H", len(bounds), size), bounds < np.inf
            polytope = polytope.intersect(Polytope(normals[used], bounds[used]))
    return polytope


def _read_mixed(constraints: Section, states: int, inputs: int) -> Polytope | None:
    """Return ``state @ x + input @ u <= h``. A part that is left out is zero."""
    if "mixed" not in constraints:
        return None
    section = constraints.section("mixed", ("state", "input", "h"))
    with section.blame():
        bounds = as_vector(section["h"], "h", infinite=True)
        parts = [
            as_matrix(section.get(key, np.zeros((len(bounds), size))), key, len(bounds), size)
            for key, size in (("state", states), ("input", inputs))
        ]
        normals, used = np.hstack(parts), bounds < np.inf
        for row in np.flatnonzero(~normals.any(axis=1)):
            raise InputError(f"h[{row}]: expected a non-zero row of state or input for it")
        return Polytope(normals[used], bounds[used]) if used.any() else None


def _read_disturbance(model: Section, states: int) -> Disturbance | None:
    if "disturbance" not in model:
        return None
    section = model.section("disturbance", ("matrix", *_SET_KEYS))
    with section.blame():
        matrix = as_matrix(section.get("matrix", np.eye(states)), "matrix", rows=states)
        return Disturbance(matrix, _read_set(section, matrix.shape[1]))
