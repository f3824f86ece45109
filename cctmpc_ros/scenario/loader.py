"""From a scenario file to a `Scenario`."""

import difflib
import logging
import math
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from cctmpc_ros.arrays import as_count, as_number, as_vector
from cctmpc_ros.control.settings import Settings
from cctmpc_ros.design.equilibrium import central_equilibrium
from cctmpc_ros.errors import InputError, NoTubeError
from cctmpc_ros.limits import MAX_PERIOD, check_limit
from cctmpc_ros.model.costs import Cost, LogCosh, TubeWeight
from cctmpc_ros.model.schedule import Schedule, Signals
from cctmpc_ros.model.system import UncertainSystem
from cctmpc_ros.paths import data_folder
from cctmpc_ros.problem.objective import spread_weights
from cctmpc_ros.scenario._forecast_section import KnownSignal, known_signals
from cctmpc_ros.scenario.document import Section, parse_yaml
from cctmpc_ros.scenario.feedback_section import read_gains, read_sensors, read_template
from cctmpc_ros.scenario.keys import replace_value
from cctmpc_ros.scenario.matrix_file import inline_matrices
from cctmpc_ros.scenario.model_section import _MODEL_KEYS, _read_vertices, field_names, read_system
from cctmpc_ros.scenario.scenario import Actual, Scenario, Simulation
from cctmpc_ros.scenario.signals import read_signals
from cctmpc_ros.scenario.text import read_text

_LOG = logging.getLogger(__name__)
FORMAT = 1
_KEYS = ("format", "name", "sample_time", "model", "constraints", "template", "controller")
_KEYS_LATER = ("sensors", "cost", "reference", "simulation")
_SIGNALS = ("input_price", "tracking_weights")
_TERMS = ("output_tracking", "set_tracking", "input_quadratic", "regularization", "input_logcosh")


def shipped_scenarios() -> list[str]:
    """Return the names of the scenarios that come with the package."""
    files = (data_folder() / "config").glob("*.yaml")
    return sorted(file.stem for file in files if not file.stem.endswith("_params"))


def load_scenario(
    name: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None
) -> Scenario:
    """Read a shipped scenario by its name, or a file by its path.

    ``overrides`` replaces values by their dotted keys, such as ``{"controller.gamma": 0.5}``.

    Raises:
        InputError: With the file, the line, the key, and what was expected.
    """
    path = _path_of(name)
    return parse_scenario(read_text(path), str(path), overrides)


def _path_of(name: str | os.PathLike[str]) -> Path:
    path, shipped = Path(name).expanduser(), shipped_scenarios()
    if name in shipped:
        path = data_folder() / "config" / f"{name}.yaml"
    elif not os.path.exists(path):
        close = difflib.get_close_matches(str(name), shipped, 1)
        raise InputError(
            f"{name}: no such file, nor a shipped scenario ({', '.join(shipped)})"
            + (f"; did you mean {close[0]}?" if close else "")
        )
    return path


def parse_scenario(text: str, source: str, overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Read a scenario from its text. Files that it names are looked for beside ``source``."""
    return _parse_document(_document(text, source, overrides), source)


def _document(text: str, source: str, overrides: Mapping[str, Any] | None) -> Any:
    data = parse_yaml(text, source)
    if isinstance(data, dict):
        Section(data, data, source).check_format(FORMAT)
        for key, value in (overrides or {}).items():
            replace_value(data, key, value)
    return data


def _parse_document(data: Any, source: str) -> Scenario:
    root, folder = Section(data, _KEYS + _KEYS_LATER, source), Path(source).absolute().parent
    inline_matrices(root, folder)
    known = _known_signals(root, folder)
    system, rig = read_system(root)
    controller = root.section("controller", [*field_names(Settings), "period", "gains"])
    costs = root.section("cost", _TERMS + _SIGNALS)
    with controller.blame():
        period = controller.get("period")
        period = None if period is None else as_count(period, "period", 1, MAX_PERIOD)
    signals = read_signals(root, costs, system, folder, period)
    if known:
        if period is None and signals.period == system.period == 1:
            signals = replace(
                signals, period=min(max(len(each.rows) for each in known), MAX_PERIOD)
            )
        for each in known:
            each.fit(signals.period or 1)
        system, rig = read_system(root)
    if period not in (None, signals.period):
        raise controller.error(
            f"expected the {signals.period} ticks of reference.period, got {period}", "period"
        )
    if signals.reference is None and signals.prices is None:
        raise root.error(
            "a reference, or cost.input_price, is required, but is missing", "reference"
        )
    schedule = _schedule(signals, costs, system)
    cost = _read_cost(costs, system, signals)
    sensors = read_sensors(root, system)
    options, find_template = read_template(root, system, folder)
    simulation = _read_simulation(root, system, folder, schedule.period)
    if simulation.plant != "linear" and rig is None:
        raise root.error(
            f"plant: {simulation.plant} needs model.ball_plate; expected linear", "simulation"
        )
    if rig is None and np.any(simulation.out_of_level):
        raise root.error("out_of_level needs model.ball_plate", "simulation")
    return Scenario(
        str(root.get("name", Path(source).stem)),
        system,
        cost,
        _read_settings(controller, system),
        schedule,
        simulation,
        options,
        rig,
        find_template,
        root.data,
        sensors,
        read_gains(controller, system, sensors, folder),
    )


def _known_signals(root: Section, folder: Path) -> list[KnownSignal]:
    """Read the known terms that are signals. Each stands at its mean until it is fitted."""
    model = root.section("model", _MODEL_KEYS)
    if "vertices" not in model or "ball_plate" in model.data:
        return []
    with root.blame():
        tick = as_number(root["sample_time"], "sample_time", 1e-6)
    found = known_signals(root, _read_vertices(model)[1], tick, folder)
    for each in found:
        each.put(each.rows.mean(axis=0, keepdims=True))
    return found


def _schedule(signals: Signals, costs: Section, system: UncertainSystem) -> Schedule:
    if signals.weights is not None and signals.weights.min() < 0:
        raise costs.error(
            f"expected values of at least 0, got {signals.weights.min():g}", "tracking_weights"
        )
    with costs.blame():
        schedule = signals.apply(Schedule.blank(system.output_count, system.input_count))
    if system.known_names:  # plans span as many periods as its forecast
        with costs.blame():
            check_limit(
                "ticks before period and forecast repeat",
                math.lcm(schedule.period, system.period),
                MAX_PERIOD,
            )
        return schedule
    if schedule.period % len(system.periodic_offset):
        raise InputError(
            f"{costs.source}: model.periodic_offset: expected rows that divide the period of "
            f"{schedule.period} ticks, got {len(system.periodic_offset)}"
        )
    if schedule.period % system.period:
        raise InputError(
            f"{costs.source}: constraints: expected rows that divide the period of "
            f"{schedule.period} ticks, got bounds that repeat after {system.period}"
        )
    return schedule


def _read_cost(section: Section, system: UncertainSystem, signals: Signals) -> Cost:
    terms = section.given(*_SIGNALS)
    if not terms and signals.reference is not None:
        reach = system.output_scale
        terms["output_tracking"] = 1 / np.where(reach > 0, reach, 1) ** 2
        terms["input_quadratic"] = 1e-4 / system.input_scale**2
        if system.fixed_inputs is not None:
            terms["input_quadratic"] *= np.isnan(system.fixed_inputs)
        terms["input_quadratic"] *= ~system._stated.balance.removed
    if "input_logcosh" in terms:
        logcosh = section.section("input_logcosh", field_names(LogCosh))
        with logcosh.blame():
            terms["input_logcosh"] = LogCosh(logcosh["weight"], logcosh.get("scale", 1))
    with section.blame():
        cost = Cost(**terms)
        spread_weights(cost.output_tracking, "output_tracking", system.output_count)
        spread_weights(cost.input_quadratic, "input_quadratic", system.input_count)
    if signals.reference is not None and not cost.tracks:
        _LOG.warning(
            "%s: the cost has no tracking term, so the reference has no effect", section.source
        )
    if signals.reference is None and cost.tracks:
        raise section.error("a tracking term needs a reference, but there is none")
    return cost


def _read_settings(section: Section, system: UncertainSystem) -> Settings:
    weights = section.section("tube_weight", field_names(TubeWeight))
    default = {"inputs": TubeWeight.inputs / float(system.input_scale.max()) ** 2}
    with weights.blame():
        weight = TubeWeight(**default | weights.given())
    given = section.given("period", "tube_weight", "gains")
    given["transient_cost"] = bool(section.flag("transient_cost"))
    if given.get("lookahead") == "auto":
        del given["lookahead"]
    with section.blame():
        return Settings(**given, tube_weight=weight)


def _read_simulation(
    root: Section, system: UncertainSystem, folder: Path, period: int
) -> Simulation:
    section = root.section("simulation", field_names(Simulation))
    given = section.given()
    if "change" in given:
        change = section.section("change", ("reference", *_SIGNALS))
        given["change"] = read_signals(change, change, system, folder, period)
        _schedule(given["change"], change, system)
    if "actual" in given:
        given["actual"] = _read_actual(root, section, system)
    with section.blame():
        state = section["initial_state"] if "initial_state" in section else _default_state(system)
        given["initial_state"] = as_vector(state, "initial_state", system.state_count)
        if "initial_input" in given:
            given["initial_input"] = as_vector(
                given["initial_input"], "initial_input", system.input_count
            )
        if given.get("latency") and (system.continuous is None or "sensors" not in root):
            raise InputError("latency: this needs sensors, and a model with continuous: true")
        if given.get("roll") and not system.known_names:
            raise InputError("roll: this needs model.known_inputs")
        return Simulation(**given)


def _read_actual(root: Section, simulation: Section, system: UncertainSystem) -> Actual:
    """Return the plant and sensors of the scenario, with the changes in ``simulation.actual``."""
    changes = simulation.section("actual", ("model", "sensors")).given()
    data = _merged({key: root.get(key) for key in (*_KEYS, "sensors")}, changes)
    spellings = {"lost", "one_lost_in"}
    stated = changes["sensors"] if isinstance(changes.get("sensors"), dict) else {}
    if given := {key for key in spellings if stated.get(key) is not None}:
        data["sensors"] = {k: v for k, v in data["sensors"].items() if k not in spellings - given}
    changed = Section(data, data, f"{root.source}: simulation.actual")
    plant, rig = read_system(changed)
    sensors, own = read_sensors(changed, plant), read_sensors(root, system)
    if plant.input_matrices.shape[1:] != system.input_matrices.shape[1:]:
        raise changed.error("expected the states and inputs of the scenario's own model", "model")
    if (sensors and len(sensors.names)) != (own and len(own.names)):
        raise changed.error("expected the measurements of the scenario's own sensors", "sensors")
    return Actual(plant, rig, sensors)


def _merged(data: Any, changes: Any) -> Any:
    if not (isinstance(data, dict) and isinstance(changes, dict)):
        return changes
    return dict(data) | {key: _merged(data.get(key), value) for key, value in changes.items()}


def _default_state(system: UncertainSystem) -> Any:
    """Return the origin if it is well inside X, or else the most central rest point."""
    origin = np.zeros(system.state_count)
    try:
        return origin if system.state_set.margin(origin, 0) > 0 else central_equilibrium(system)[0]
    except NoTubeError:
        return origin
