"""The ``model`` and ``constraints`` blocks of a scenario file."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import fields, replace
from typing import Any

import numpy as np

from cctmpc_ros.arrays import as_matrix, as_number
from cctmpc_ros.errors import InputError
from cctmpc_ros.geometry.polytope import Polytope
from cctmpc_ros.model import _balance, _known, steady_push
from cctmpc_ros.model._camera import Camera
from cctmpc_ros.model._known import KnownInputs
from cctmpc_ros.model.ball_plate import _OUTLINE_KEYS, BallPlate
from cctmpc_ros.model.checks import check_constraint_set, check_labels, check_rate_set
from cctmpc_ros.model.disturbance import Disturbance
from cctmpc_ros.model.fixed_inputs import with_fixed_inputs_known
from cctmpc_ros.model.plate import Plate, _cut_square
from cctmpc_ros.model.state_space import held_arguments
from cctmpc_ros.model.system import UncertainSystem, stack_vertices
from cctmpc_ros.scenario._sets import ROUND_KEYS, SET_KEYS, read_round, read_set, with_bounds
from cctmpc_ros.scenario.document import Section

_LABELS = ("states", "inputs", "state_units", "input_units")
_MODEL_KEYS = (
    *("vertices", "continuous", "disturbance", "output", "periodic_offset", "ball_plate"),
    *("feedthrough", "known_inputs", "steady_disturbance", *_LABELS),
)
_CONSTRAINT_KEYS = ("state", "input", "mixed", "input_rate", "output", "equal")


def field_names(kind: Any) -> list[str]:
    """Return the keys of the block that stands for a dataclass."""
    return [field.name for field in fields(kind)]


def read_system(root: Section) -> tuple[UncertainSystem, BallPlate | None]:
    """Return the plant and, if it is given by its physical parameters, the rig."""
    with root.blame():
        sample_time = as_number(root["sample_time"], "sample_time", 1e-6)
    model = root.section("model", _MODEL_KEYS)
    if "ball_plate" in model.data:
        return _read_rig(root, model, sample_time)

    vertices, *names = _read_vertices(model)
    states = len(names[0])
    options: dict[str, Any] = {key: _labels(model[key]) for key in _LABELS if key in model}
    options |= {key: model.get(key) for key in ("periodic_offset", "output", "feedthrough")}
    options |= _read_constraints(root, names[0], names[1], {}) | {"sample_time": sample_time}
    options["disturbance"] = read_disturbance(model, states)
    if "steady_disturbance" in model:
        section = model.section("steady_disturbance", steady_push.KEYS)
        options["steady_disturbance"] = {key: section[key] for key in ("lower", "upper")}
        options["steady_disturbance"] |= section.given()
    if "known_inputs" in model:
        section = model.section("known_inputs", _known.KEYS)
        with section.blame():
            options["known_inputs"] = KnownInputs.of(section.given(), states)
    with model.blame():
        outputs = as_matrix(model.get("output", np.eye(states)), "output", columns=states)
    picked = [names[0][row.argmax()] if (row == 1).sum() == row.any() else "" for row in outputs]
    options |= _read_tied(root, [name or f"output{k + 1}" for k, name in enumerate(picked)])
    with model.blame(), _blaming_constraints(root):
        if model.flag("continuous"):
            return UncertainSystem.from_vertices(**held_arguments(vertices, options)), None
        return UncertainSystem.from_vertices(vertices, **options), None


def _read_vertices(model: Section) -> tuple[Any, tuple[str, ...], tuple[str, ...]]:
    """Return the pairs, and the names of their states and inputs."""
    vertices: Any = [(pair["A"], pair["B"]) for pair in model.sections("vertices", ("A", "B"))]
    with model.blame():
        states, inputs = stack_vertices(vertices)[1].shape[1:]
        return vertices, _names(model, "states", "x", states), _names(model, "inputs", "u", inputs)


def _read_tied(root: Section, outputs: Sequence[str]) -> dict[str, Any]:
    """Return the keywords for the bounds on the outputs, and for the equalities."""
    constraints, found = root.section("constraints", _CONSTRAINT_KEYS), dict[str, Any]()
    if "output" in constraints:
        found["output_set"] = read_set(constraints.section("output", SET_KEYS), outputs)
    if "equal" in constraints:
        found["equal"] = constraints.section("equal", _balance.KEYS).given()
    return found


@contextmanager
def _blaming_constraints(root: Section) -> Iterator[None]:
    """Place the errors that come only once a model and its constraints are put together."""
    try:
        yield
    except InputError as error:
        if not str(error).startswith(("equal", "input:", "input_rate:", "output: b", "with the")):
            raise
        with root.section("constraints", _CONSTRAINT_KEYS).blame():
            raise


def _read_rig(root: Section, model: Section, tick: float) -> tuple[UncertainSystem, BallPlate]:
    for key in model.given("ball_plate"):
        raise model.error("model.ball_plate sets this itself; leave it out", key)
    parameters = model.section("ball_plate", field_names(BallPlate))
    given = parameters.given()
    if "plate" in given:
        plate = parameters.section("plate", field_names(Plate))
        with plate.blame():
            given["plate"] = Plate(plate["shape"], **plate.given("shape"))
    if "camera" in given:
        camera = parameters.section("camera", field_names(Camera))
        with camera.blame():
            keys: Any = camera.given() | {"mirrored": bool(camera.flag("mirrored"))}
            given["camera"] = Camera(**keys)
    with parameters.blame():
        rig = BallPlate(**given)
        system = rig.system(tick)
    own = {name: getattr(system, name) for name in ("state_set", "input_set", "mixed_set")}
    if rig.plate:  # a key that is written cuts the plate, also at its default
        defaults = (getattr(BallPlate, key) for key in _OUTLINE_KEYS)
        written = zip(map(given.get, _OUTLINE_KEYS), defaults, strict=True)
        cuts = _cut_square(*(value if value == usual else np.inf for value, usual in written))
        cuts = Polytope(cuts.normals @ system.output_matrix, cuts.bounds)
        own["state_set"] = system.state_set.intersect(cuts)
    elif "constraints" not in root:
        return system, rig
    sets = _read_constraints(root, system.state_names, system.input_names, own)
    tied = _read_tied(root, system.output_names)
    if "equal" in tied:
        raise root.error("equal: model.ball_plate has no input to spare for this", "constraints")
    with root.blame("constraints"):
        if bounded := tied.get("output_set"):
            on_states = replace(bounded, normals=bounded.normals @ system.output_matrix)
            sets["state_set"] = sets["state_set"].intersect(on_states)
        check_constraint_set(sets["input_set"], system.input_count, "input")
        return with_fixed_inputs_known(replace(system, **sets)), rig


def _read_constraints(
    root: Section, states: Sequence[str], inputs: Sequence[str], own: dict[str, Polytope | None]
) -> dict[str, Any]:
    """Return the sets of `UncertainSystem`, each added to the one that the plant has of its own."""
    constraints = root.section("constraints", _CONSTRAINT_KEYS)
    sets: dict[str, Any] = {}

    def add(name: str, polytope: Polytope) -> None:
        first = own.get(name)
        sets[name] = polytope if first is None else first.intersect(polytope)

    for kind, names in (("state", states), ("input", inputs)):
        add(f"{kind}_set", read_set(constraints.section(kind, SET_KEYS), names))
    with constraints.blame("state"):
        check_constraint_set(sets["state_set"], len(states), "state")
    if mixed := _read_mixed(constraints, states, inputs):
        add("mixed_set", mixed)
    if "input_rate" in constraints:
        add("input_rate", read_set(constraints.section("input_rate", SET_KEYS), inputs))
        with constraints.blame("input_rate"):
            check_rate_set(sets["input_rate"], len(inputs))
    return sets


def _names(model: Section, key: str, letter: str, count: int) -> tuple[str, ...]:
    given = _labels(model[key]) if key in model else None
    return check_labels(given, key, [f"{letter}{k + 1}" for k in range(count)], unique=True)


def _labels(value: Any) -> list[str]:
    return [
        "" if item is None else str(item)
        for item in (value if isinstance(value, list) else [value])
    ]


def _read_mixed(
    constraints: Section, states: Sequence[str], inputs: Sequence[str]
) -> Polytope | None:
    """Return ``state @ x + input @ u <= h``, and any ball. A part that is left out is zero."""
    if "mixed" not in constraints:
        return None
    section = constraints.section("mixed", ("state", "input", "h", *ROUND_KEYS))
    sizes = {"state": len(states), "input": len(inputs)}
    mixed = read_round(section, [*states, *inputs])
    if len(mixed.bounds) and not section.given(*ROUND_KEYS):
        return mixed
    with section.blame():
        first = "state" if "state" in section else "input"
        count = len(as_matrix(section[first], first, columns=sizes[first]))
        parts = [
            as_matrix(section.get(key, np.zeros((count, size))), key, count, size)
            for key, size in sizes.items()
        ]
        for row in np.flatnonzero(~np.hstack(parts).any(axis=1)):
            raise InputError(f"h[{row}]: expected a non-zero row of state or input for it")
        mixed = with_bounds(section, np.hstack(parts)).intersect(mixed)
    return mixed if len(mixed.bounds) else None


def read_disturbance(model: Section, states: int) -> Disturbance | None:
    """Return ``model.disturbance`` as it is written, if it is."""
    if "disturbance" not in model:
        return None
    section = model.section("disturbance", ("matrix", *SET_KEYS))
    with section.blame():
        matrix = as_matrix(section.get("matrix", np.eye(states)), "matrix", rows=states)
        names = _names(model, "states", "x", states)
        if "matrix" in section:
            names = tuple(f"w{k + 1}" for k in range(matrix.shape[1]))
        bounds = read_set(section, names, around=True)
        if "radius" in section and not section.given("matrix", *ROUND_KEYS):
            pushed = bounds.normals.any(axis=0)  # what a lone ball does not name is not pushed
            matrix, bounds = matrix[:, pushed], Polytope(bounds.normals[:, pushed], bounds.bounds)
        return Disturbance(matrix, bounds)
