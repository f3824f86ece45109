"""Between messages and the library's values.

These functions only read and set fields, so they take rclpy's messages and a bag's alike.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cctmpc_ros.arrays import Array, as_array, as_number
from cctmpc_ros.errors import InputError, StateError
from cctmpc_ros.guard.escapes import ESCAPE_SAMPLES
from cctmpc_ros.limits import MAX_PERIOD, MAX_SAMPLES, check_limit
from cctmpc_ros.model._conditions import Change, Conditions
from cctmpc_ros.model.reference import ticks_in
from cctmpc_ros.model.schedule import Schedule, Signals
from cctmpc_ros.model.system import UncertainSystem
from cctmpc_ros.scenario import Scenario
from cctmpc_ros.timing.runtime import Tick

JOINT_FIELDS = ("position", "velocity", "effort")
_SHORTEST_OUTLOOK, _OUTLOOK_ROWS = 24, 101  # ticks, and the most rows


def kind_of(message: Any) -> str:
    """Return the name of a message's type, such as ``JointState``."""
    return type(message).__name__.rpartition("__")[2]


def stamp_of(message: Any) -> int:
    """Return a message's stamp in nanoseconds, or 0 if it has none."""
    header = getattr(message, "header", None)
    return int(header.stamp.sec) * 10**9 + int(header.stamp.nanosec) if header else 0


def stamped(message: Any, nanoseconds: int) -> Any:
    """Set a message's stamp, and return the message."""
    message.header.stamp.sec, message.header.stamp.nanosec = divmod(nanoseconds, 10**9)
    return message


def joint_fields(joints: Sequence[str], state_count: int) -> list[tuple[str, str]]:
    """Return the joint and the field of each state. A bare name is its position and velocity."""
    fields = []
    for entry in filter(None, joints):
        name, _, field = entry.rpartition("/")
        fields += (
            [(name, field)] if field in JOINT_FIELDS else [(entry, f) for f in JOINT_FIELDS[:2]]
        )
    if fields and len(fields) != state_count:
        raise InputError(f"joints: expected entries for {state_count} state(s), got {len(fields)}")
    return fields


def read_state(message: Any, joints: Sequence[tuple[str, str]]) -> Any:
    """Return the values in a StateEstimate, Float64MultiArray or JointState.

    A JointState that names none of ``joints`` is for someone else, and gives None.
    """
    if kind_of(message) != "JointState":
        return message.state if kind_of(message) == "StateEstimate" else message.data
    found = read_joints(message, dict(enumerate(joints)))
    for index, (name, field) in enumerate(joints):
        if found and index not in found:
            raise StateError(f"state: the JointState has no {field} for the joint {name}")
    return list(found.values()) or None


def read_joints(message: Any, joints: Mapping[int, tuple[str, str]]) -> dict[int, float]:
    """Return the value of each ``(joint, field)`` of ``joints`` whose joint a JointState names."""
    names, values = list(message.name), {}
    for index, (name, field) in joints.items():
        if name in names:
            if names.index(name) >= len(getattr(message, field)):
                raise StateError(f"state: the JointState has no {field} for the joint {name}")
            values[index] = float(getattr(message, field)[names.index(name)])
    return values


def read_signals(message: Any, system: UncertainSystem) -> tuple[Signals, int]:
    """Return what a PeriodicReference or a Path asks for, and the stamp of its sample 0."""
    if kind_of(message) == "Path":
        return _read_path(message, system), 0
    signals = Signals(
        _rows(message.samples, "samples", system.output_count),
        _rows(message.prices, "prices", system.input_count),
        _rows(message.weights, "weights", 1),
        ticks_in(message.period, system.sample_time) if message.period else None,
    )
    if all(value is None for value in vars(signals).values()):
        raise InputError("expected samples, prices, weights or a period, got an empty message")
    return signals, stamp_of(message)


def _rows(values: Any, name: str, columns: int) -> Array | None:
    check_limit(name, len(values) // columns, MAX_SAMPLES)
    if len(values) % columns:
        raise InputError(f"{name}: expected a multiple of {columns} values, got {len(values)}")
    return as_array(values, name).reshape(-1, columns) if len(values) else None


def _read_path(message: Any, system: UncertainSystem) -> Signals:
    poses = message.poses
    check_limit("poses", len(poses), MAX_SAMPLES)
    if not poses or system.output_count > 3:
        raise InputError(
            f"poses: a Path needs at least one pose and a plant of at most 3 outputs, "
            f"got {len(poses)} and {system.output_count}"
        )
    points = [pose.pose.position for pose in poses]
    rows = as_array([[p.x, p.y, p.z][: system.output_count] for p in points], "poses")
    times = np.array([stamp_of(pose) - stamp_of(poses[0]) for pose in poses]) / 1e9
    closed = len(rows) > 2 and np.allclose(rows[0], rows[-1], rtol=0, atol=1e-9)
    if not _is_timed(times, system.sample_time):
        return Signals(rows[: len(rows) - closed])
    if not closed:
        rows, times = (
            np.vstack([rows, rows[0]]),
            np.append(times, times[-1] + times[-1] / (len(times) - 1)),
        )
    period = ticks_in(times[-1], system.sample_time, "the poses' stamps")
    grid = np.linspace(0, times[-1], period, endpoint=False)
    return Signals(np.column_stack([np.interp(grid, times, c) for c in rows.T]), period=period)


def _is_timed(times: Array, sample_time: float) -> bool:
    """Tell poses with a time each from poses that were each stamped with the time of day."""
    gaps = np.diff(times)
    if not len(gaps) or gaps.min() <= 0 or times[-1] < sample_time / 2:
        return False
    gap = np.median(gaps)
    hasty = gap < 2e-4 or (gap < 1e-3 and np.ptp(gaps) > 0.1 * gap)
    return bool(not hasty or gap > sample_time / 2)


def frames_of(message: Any) -> set[str]:
    """Return the frames that a Path names."""
    return {part.header.frame_id.lstrip("/") for part in (message, *message.poses)} - {""}


def tolerance_of(message: Any) -> float:
    """Return by what share a reference may differ from the last, and be the same one again.

    The stamps of a Path that is made anew each time move its samples a little.
    """
    return 1e-3 * (kind_of(message) == "Path")


def write_signals(message: Any, signals: Signals, sample_time: float) -> Any:
    """Fill in a PeriodicReference, and return it."""
    message.period = float((signals.period or 0) * sample_time)
    for name, rows in (
        ("samples", signals.reference),
        ("prices", signals.prices),
        ("weights", signals.weights),
    ):
        setattr(message, name, [] if rows is None else rows.ravel().tolist())
    return message


def write_status(message: Any, tick: Tick, system: UncertainSystem) -> Any:
    """Fill in a ControllerStatus, but for its counts of dropped messages, and return it."""
    step = tick.step
    message.tick, message.period = (
        step.tick,
        step.plan.period if step.plan else tick.schedule.period,
    )
    message.phase = step.tick % message.period
    message.status, message.guaranteed, message.on_time = (
        str(step.status),
        tick.guaranteed,
        tick.on_time,
    )
    message.cost, message.latency = float(step.cost), tick.latency
    message.constraint_margin = float(
        (step._plant or system).state_set.margin(step.state, step.tick)
    )
    message.solve_outcome, message.solve_time = step.outcome, step.solve_time
    message.plan_late, message.plan_age, message.lookahead = (
        step.late,
        step.plan_age,
        tick.lookahead,
    )
    message.state, message.measured = step.state.tolist(), tick.measured
    message.input, message.reference = step.command.tolist(), step.reference.tolist()
    if sections := step.sections:
        message.tube, message.orbit = (offsets.tolist() for offsets in sections)
    message.sequence, message.restarted = tick.sequence, tick.restarted
    message.revision, message.plan_revision = tick.revision, step.revision
    if tick.schedule_is_new:
        message.new_reference = tick.schedule.reference.ravel().tolist()
        message.new_prices = tick.schedule.prices.ravel().tolist()
        message.new_weights = tick.schedule.weights.tolist()
    return stamped(message, tick.stamp)


def write_sensing(message: Any, tick: Tick, margin: Array) -> Any:
    """Fill in a SensingStatus, and return it."""
    step = tick.step
    message.sequence, message.margin = tick.sequence, margin.tolist()
    message.measurement = [] if step.measurement is None else step.measurement.tolist()
    message.unexplained, message.doubt = step.unexplained, step.doubt
    message.correction = step.correction_size.tolist()
    message.iterations = step.answer.iterations if step.answer else 0
    message.lateness, message.ticks_held = tick.lateness, tick.ticks_held
    return stamped(message, tick.stamp)


def write_guard(message: Any, tick: Tick) -> Any:
    """Fill in a GuardStatus, and return it."""
    step = tick.step
    message.sequence, message.overridden = tick.sequence, step.overridden
    if step.escape:
        parts = step.escape.sampled(step.tick, ESCAPE_SAMPLES)
        message.states, message.margins = (part.ravel().tolist() for part in parts)
    return stamped(message, tick.stamp)


def write_driver(message: Any, tick: Tick) -> Any:
    """Fill in a DriverStatus, but for its count of dropped commands, and return it."""
    step = tick.step
    message.sequence, message.driver = tick.sequence, tick.driver
    message.wanted = [] if step.wanted is None else step.wanted.tolist()
    message.overridden = step.overridden
    return stamped(message, tick.stamp)


def write_outlook(message: Any, tick: Tick, scenario: Scenario) -> Any:
    """Fill in an Outlook, and return it."""
    step, schedule, template = tick.step, tick.schedule, scenario.template
    span = max(schedule.period, _SHORTEST_OUTLOOK)
    ticks = step.tick + np.unique(np.linspace(0, span, _OUTLOOK_ROWS).round().astype(int))
    message.period, message.ticks = schedule.period, ticks.tolist()
    message.prices = schedule.prices[ticks % schedule.period].ravel().tolist()
    message.reference = schedule.reference[ticks % schedule.period].ravel().tolist()
    if step.plan:
        plant, acting = step._plant or scenario.system, math.ceil(scenario.specification._delay)
        states = (step.plan.offsets_at(ticks) @ template.mean_vertex.T)[:, : plant.state_count]
        inputs = step.plan.inputs_at(ticks) @ template.mean_input.T
        inputs = np.array(list(map(plant._completed, states, inputs, (ticks + acting).tolist())))
        message.states, message.inputs = states.ravel().tolist(), inputs.ravel().tolist()
    return stamped(message, tick.stamp)


def read_escape(message: Any, states: int) -> tuple[Array, Array] | None:
    """Return the states and margins of a GuardStatus, if it has an escape of such a plant."""
    if not message or not len(message.states) == len(message.margins) == ESCAPE_SAMPLES * states:
        return None
    return np.reshape(message.states, (-1, states)), np.reshape(message.margins, (-1, states))


def _write_frame(message: Any, tick: Tick) -> Any:
    """Fill in a FrameStatus, and return it."""
    _, frame, message.fault = tick._sample
    message.sequence = tick.sequence
    if frame:
        message.frame, message.offset = frame.values.tolist(), tick._sample.offset(tick.stamp)
        message.latency = (frame.arrival - frame.stamp) / 1e9
    return stamped(message, tick.stamp)


def _read_change(message: Any, system: UncertainSystem) -> tuple[Change, int]:
    """Return what a Forecast asks for, and the stamp of its row 0."""
    rows = _forecast_rows(message, system)
    if not rows:
        raise InputError("expected a forecast or bounds, got an empty message")
    step = as_number(message.step, "step", 0) / system.sample_time or None
    if step and not 1e-6 <= step <= MAX_PERIOD:
        raise InputError(f"step: expected at most {MAX_PERIOD:,} ticks, and some; got {step:g}")
    return Change.of(rows, system._stated.widths, step), stamp_of(message)


def _forecast_rows(message: Any, system: UncertainSystem) -> dict[str, Array]:
    found = {}
    for name, width in system._stated.widths.items():
        if count := len(values := getattr(message, name)):
            if count % max(width, 1):
                raise InputError(f"{name}: expected a multiple of {width} values, got {count}")
            found[name] = np.array(values, dtype=float).reshape(-1, max(width, 1))
    return found


def _write_rows(message: Any, rows: Mapping[str, Array]) -> Any:
    """Fill in a Forecast's lists, and return it."""
    for name, values in rows.items():
        setattr(message, name, np.ravel(values).astype(float).tolist())
    return message


def _write_conditions(message: Any, conditions: Conditions) -> None:
    """Fill in one of the two Forecast fields of a ForecastStatus."""
    _write_rows(message, conditions.rows)
    message.header.frame_id = conditions.placement


def _read_conditions(status: Any, system: UncertainSystem) -> tuple[Conditions, Conditions]:
    """Return those of a whole ForecastStatus: in force, and wanted."""

    def read(message: Any) -> Conditions:
        return Conditions.placed(_forecast_rows(message, system), message.header.frame_id)

    return read(status.in_force), read(status.wanted)


def read_schedule(status: Any) -> Schedule | None:
    """Return the schedule that a ControllerStatus announces, if it does."""
    if not (period := len(status.new_weights)):
        return None
    reference, prices = (
        np.reshape(rows, (period, -1)) for rows in (status.new_reference, status.new_prices)
    )
    return Schedule(reference, prices, np.array(status.new_weights))
