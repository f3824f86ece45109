"""Logs from bags: of this package's nodes, or of any rig, by topics and fields."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.bags import messages
from cctmpc_ros.bags.measurements import MeasurementReader
from cctmpc_ros.bags.reader import Entry, Recording, read_bag
from cctmpc_ros.bags.recorded_run import RecordedRun
from cctmpc_ros.errors import InputError
from cctmpc_ros.identification import Log, Series
from cctmpc_ros.identification._timing import Recorded
from cctmpc_ros.scenario import Scenario

# Times in nanoseconds, and one value for each.
_Column = tuple[list[int], list[float]]
# Where a message keeps its numbers, for a topic that is named with no field.
_PAYLOADS = ("data", "input", "state", "position", "point", "vector", "pose")


def bag_log(
    run: RecordedRun,
    scenario: Scenario,
    reader: MeasurementReader,
    inputs: Sequence[str] = (),
    measurements: Sequence[str] = (),
    known: Sequence[str] = (),
) -> Log:
    """Return a bag's log. Signals that are not named are those that a replay would use.

    A signal is a topic and the way to a number in its messages, such as ``/ball/point.x`` or
    ``/joint_states/tilt/position``. A way that ends early takes all the numbers under it.
    """
    named = ["/" + entry.lstrip("/") for entry in (*inputs, *measurements, *known)]
    named, weather, recording = (
        named[: len(named) - len(known)],
        named[len(named) - len(known) :],
        run.recording,
    )
    is_named = _picker([*named, *weather])
    if any(is_named(topic) and topic not in recording.types for topic in recording.listed):
        recording = read_bag(Path(run.source), set(), is_named)
    system, names = scenario.system, scenario.measurement_names
    try:
        values = _named(recording, named[len(inputs) :], names, "--measurements") or _measured(
            run, reader, names
        )
        topics = named[: len(inputs)] or list(filter(None, [run.topics["command"]]))
        if not topics:
            raise InputError(
                f"holds no commands; choose with --inputs, among {_topics(run.recording)}"
            )
        source = recording if inputs else run.recording
        commands = _named(source, topics, system.input_names, "--inputs")
        origin = min(times[0] for times, _ in values)
        outside = _named(recording, weather, system.known_names, "--known")
        measured, given, signals = (
            [
                Series.of((np.array(times) - origin) / 1e9, column, name)
                for (times, column), name in zip(columns, titles, strict=True)
            ]
            for columns, titles in (
                (values, names),
                (commands, system.input_names),
                (outside, system.known_names[: len(outside)]),
            )
        )
    except InputError as error:
        raise InputError(f"{run.source}: {str(error).removeprefix(f'{run.source}: ')}") from None
    # A Command has the stamp of its measurement. Any other has the time at which it was sent.
    hold = None
    if source.types[_split(source, topics[0])[0]] == "cctmpc_ros/msg/Command":
        shifts = _lateness(run, scenario, given[0].times, origin) + _lead(run, scenario)
    else:
        hold = _hold(given[0], measured[0])
        shifts = np.full(1, -(hold or 0))
    moved = [Series.of(s.times + np.resize(shifts, len(s.times)), s.values) for s in given]
    fresh = tuple(series.without_repeats() for series in measured)
    timing = Recorded(
        _frame_stamps(fresh),
        np.array([status.latency for status in run["frames"] if len(status.frame)]),
        np.array([status.lateness for status in run["sensing"][1:-1]]),
    )
    return Log(run.source, tuple(moved), fresh, hold, tuple(signals), timing)


def _picker(entries: Sequence[str]) -> Callable[[str], bool]:
    """Return a test of whether a topic is among those that some signals name."""
    return lambda topic: any(("/" + entry.lstrip("/")).startswith(topic) for entry in entries)


def _frame_stamps(measured: Sequence[Series]) -> Array:
    """Return the stamps of the slowest sensor, with those at which only its other value moved."""
    slowest = max(measured, key=lambda series: series.spacing)
    same = [s.times for s in measured if np.isin(s.times, slowest.times).mean() > 0.8]
    return np.unique(np.concatenate([slowest.times, *same]))


def _lead(run: RecordedRun, scenario: Scenario) -> float:
    """Return how far before its newest possible frame the node that was recorded put each tick."""
    sensors = (run.scenario() if run["scenario"] else scenario).sensors
    return sensors._lead if sensors else 0.0


def _lateness(run: RecordedRun, scenario: Scenario, times: Array, origin: int) -> Array:
    """Return how late the node says that each command left, where that is past the jitter."""
    if not (scenario.sensors and run["sensing"]):
        return np.zeros(1)
    allowance = scenario.sensors.allowance(scenario.system.sample_time)
    late = {
        (messages.stamp_of(status) - origin) / 1e9: status.lateness
        for status in run["sensing"]
        if status.lateness > allowance
    }
    return np.array([late.get(time, 0.0) for time in times.tolist()])


def _hold(command: Series, measurement: Series) -> float | None:
    """Return how long after a measurement each command was sent, if they keep step."""
    newest = np.searchsorted(measurement.times, command.times + 1e-9) - 1
    lags = command.times - measurement.times[newest.clip(0)]
    usual = float(np.median(lags))
    in_step = np.median(np.abs(lags - usual)) < 0.1 * measurement.spacing
    return max(usual, 0.0) if in_step else None


def _measured(run: RecordedRun, reader: MeasurementReader, names: Sequence[str]) -> list[_Column]:
    times, rows, problem = [], [], "give --joints, or choose with --measurements"
    if not (run.topics["state"] or run.topics["tracker"]):
        raise InputError(
            f"holds no states; choose with --measurements, among {_topics(run.recording)}"
        )
    for entry in run.measurements():
        try:
            for values, stamp in reader.read(entry.message, entry.time):
                if values is not None and len(values) == len(names):
                    times.append(stamp or entry.time)
                    rows.append(values)
        except InputError as error:
            problem = str(error)
    if not rows:
        raise InputError(f"no measurement of {', '.join(names)} could be used: {problem}")
    return [(times, column) for column in np.transpose(rows).tolist()]


def _named(
    recording: Recording, entries: Sequence[str], names: Sequence[str], option: str
) -> list[_Column]:
    columns: list[_Column] = []
    for entry in entries:
        try:
            columns += _columns(recording, entry, len(names) if len(entries) == 1 else None)
        except InputError as error:
            raise InputError(f"{option}: {entry}: {error}") from None
    if entries and len(columns) != len(names):
        raise InputError(
            f"{option}: expected a number for each of {', '.join(names)}, got {len(columns)}"
        )
    return columns


def _columns(recording: Recording, entry: str, wanted: int | None) -> list[_Column]:
    topic, way = _split(recording, entry)
    found: list[tuple[Entry, list[float]]] = []
    problem = None
    for each in recording.entries[topic]:
        try:  # several publishers may share a topic, each with joints of its own
            found.append((each, _numbers(_follow(each.message, way), wanted)))
        except InputError as error:
            problem = problem or error
    if not found:
        raise problem or InputError("no messages")
    width = int(np.bincount([len(row) for _, row in found]).argmax())
    found = [(each, row) for each, row in found if len(row) == width]
    times = [messages.stamp_of(each.message) or each.time for each, _ in found]
    return [(times, [row[k] for _, row in found]) for k in range(width)]


def _split(recording: Recording, entry: str) -> tuple[str, list[str]]:
    """Return the topic that an entry starts with, and the steps after it."""
    fitting = [t for t in recording.listed if re.match(rf"{re.escape(t)}($|[./:\[])", entry)]
    if not fitting:
        raise InputError(f"expected a topic, among {_topics(recording)}")
    if (topic := max(fitting, key=len)) not in recording.types:
        raise InputError(f"no message of the type {recording.listed[topic]} could be read")
    return topic, re.findall(r"[^./:\[\]]+", entry[len(topic) :])


def _follow(value: Any, way: list[str]) -> Any:
    if messages.kind_of(value) == "JointState" and way and way[0] not in _fields(value):
        if way[0] not in value.name:
            raise InputError(f"expected a joint, among {', '.join(value.name)}")
        way = [*(way[1:] or ["position"]), str(list(value.name).index(way[0]))]
    for step in way:
        if step in _fields(value):
            value = getattr(value, step)
        elif isinstance(value, list | np.ndarray) and step.isdecimal() and int(step) < len(value):
            value = value[int(step)]
        else:
            choices = ", ".join(_fields(value)) or f"{np.size(value)} value(s), counted from 0"
            raise InputError(f"there is no {step}; there is {choices}")
    return value


def _numbers(value: Any, wanted: int | None) -> list[float]:
    if isinstance(value, int | float | np.ndarray):
        return np.ravel(value).astype(float).tolist()
    fields = _fields(value)
    if fields[:2] == ["x", "y"]:
        return [float(getattr(value, name)) for name in fields[: min(wanted or 2, 3)]]
    for name in (name for name in _PAYLOADS if name in fields):
        return _numbers(getattr(value, name), wanted)
    raise InputError(f"expected numbers; go on to one of {', '.join(fields) or 'its entries'}")


def _fields(value: Any) -> list[str]:
    return [name for name in getattr(value, "__dataclass_fields__", ()) if name[0].islower()]


def _topics(recording: Recording) -> str:
    return ", ".join(f"{t} ({kind.rpartition('/')[2]})" for t, kind in recording.listed.items())
