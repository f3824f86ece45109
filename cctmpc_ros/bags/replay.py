"""Running the controller over a recording, as fast as it can."""

import heapq
import logging
from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice, pairwise, repeat
from typing import Any

import numpy as np
from tqdm import tqdm

from cctmpc_ros.arrays import Array
from cctmpc_ros.bags import messages
from cctmpc_ros.bags.log import bag_log
from cctmpc_ros.bags.measurements import MeasurementReader
from cctmpc_ros.bags.reader import Entry
from cctmpc_ros.bags.recorded_run import RecordedRun
from cctmpc_ros.control.controller import Controller
from cctmpc_ros.control.planner import Answer, Planner, Request
from cctmpc_ros.control.process_worker import CRASHED, FORCED, HUNG
from cctmpc_ros.control.specification import Specification
from cctmpc_ros.control.step import Status, Step
from cctmpc_ros.errors import InputError
from cctmpc_ros.identification import check_logs
from cctmpc_ros.model.schedule import Schedule
from cctmpc_ros.scenario import Scenario
from cctmpc_ros.simulation.loop import timed_step
from cctmpc_ros.simulation.model_check import check_model
from cctmpc_ros.simulation.trace import Row, Trace
from cctmpc_ros.timing.runtime import Runtime, Tick, Timing

_LOG = logging.getLogger(__name__)
_LONGEST_SILENCE = 100  # ticks that are run one by one with no measurement


@dataclass(frozen=True, eq=False)
class _Replayed:
    step: Step
    stamp: int
    measured: bool
    seconds: float
    revision: int
    schedule: Schedule


class _ScriptedWorker:
    """Answers when the recorded planner did. ``outcome`` is what the recording has at this tick."""

    def __init__(self, specification: Specification) -> None:
        self._specification, self._planner = specification, Planner(specification)
        self._request: Request | None = None
        self.outcome = ""

    def submit(self, request: Request) -> None:
        self._request = request

    def collect(self, *, wait: bool) -> Answer | None:
        if self._request is None or not (wait or self.outcome):
            return None
        if self.outcome in (CRASHED, HUNG):
            self._planner = Planner(self._specification)
        if self.outcome in (CRASHED, HUNG, FORCED):
            return Answer(self.outcome)
        return self._planner.plan(self._request)


def replay(
    run: RecordedRun,
    scenario: Scenario,
    joints: Sequence[str] = (),
    *,
    progress: bool = False,
    tracker: Sequence[str] = (),
    known: Sequence[str] = (),
) -> tuple[Trace, dict[str, Any]]:
    """Return the trace of the new commands over the recorded states, and how the two compare.

    ``known`` names the bag's fields with the known inputs, for the check of a model with sensors.
    """
    reader = partial(MeasurementReader, scenario, joints, tracker)
    reader()  # bad names fail here
    statuses = run["status"]
    exact = _is_whole(statuses)
    if exact and scenario.sensors:
        exact = _is_whole(run["sensing"]) and len(run["sensing"]) >= len(statuses) - 1
        statuses = statuses[: len(run["sensing"])]
    if exact and scenario.sensors and (run["frames"] or scenario.sensors.frame_rate):
        exact = _is_whole(run["frames"]) and len(run["frames"]) >= len(statuses) - 1
    if exact and run["driver"]:
        exact = _is_whole(run["driver"]) and len(run["driver"]) >= len(statuses) - 1
    exact &= all(message.count == k for k, message in enumerate(run["conditions"]))
    if exact:
        ticks = _by_status(run, scenario)
    else:
        _LOG.warning(
            "the controller's status was not recorded from its start, "
            "so late plans cannot be repeated"
        )
        ticks = _by_stamps(run, scenario, reader(), _likely_lookahead(run, scenario, reader))
    done, rows, schedules, plants, plant = [], list[Row](), {}, {}, scenario.system
    for tick in tqdm(
        ticks,
        "replay",
        len(statuses) if exact else None,
        disable=None if progress else True,
        unit="tick",
    ):
        if tick.step._plant and tick.step._plant is not plant:
            plants[len(rows)] = plant = tick.step._plant
        rows.append(Row.from_step(tick.step, scenario, tick.seconds))
        schedules[tick.revision] = tick.schedule
        done.append(replace(tick, step=replace(tick.step, plan=None, answer=None)))
    recorded = _recorded_commands(run, done)
    transitions = [
        (now.step.tick, now.step.state, command, then.step.state - _drift(now.step, scenario))
        for (now, then), command in zip(pairwise(done), recorded, strict=False)
        if command is not None
        and scenario.sensors is None
        and now.measured
        and then.measured
        and then.step.tick == now.step.tick + 1
    ]
    report = {
        "exact": exact,
        "commands_compared": sum(command is not None for command in recorded),
        "command_difference_max": _difference(done, recorded),
        "model_steps_checked": len(transitions),
    }
    report |= check_model(scenario.system, transitions)
    if scenario.sensors and not known and any(_drift(tick.step, scenario).any() for tick in done):
        _LOG.warning(
            "the model was not checked: the forecast changed; name what happened with --known"
        )
    elif scenario.sensors and run["command"]:
        try:
            report |= check_logs(scenario, [bag_log(run, scenario, reader(), known=known)])
        except InputError as error:
            _LOG.warning("the model was not checked: %s", error)
    return Trace(scenario, rows, plants).with_optimal_costs(schedules), report


def _drift(step: Step, scenario: Scenario) -> Array:
    """Return what a step's forecast adds to the next state, beyond the scenario's own."""
    return (step._plant or scenario.system).offset(step.tick) - scenario.system.offset(step.tick)


def _is_whole(numbered: list[Any]) -> bool:
    return bool(numbered) and all(m.sequence == k for k, m in enumerate(numbered))


def _by_status(run: RecordedRun, scenario: Scenario) -> Iterator[_Replayed]:
    """Repeat each tick with the timing that its status message tells."""
    worker = _ScriptedWorker(scenario.specification)
    controller = scenario.started(Controller(scenario.specification, scenario.schedule, worker))
    controller.overlap = True  # the script says when each answer came
    controller.prepare(scenario.simulation.initial_state)
    estimates = defaultdict(list)
    for message in run["state"]:
        estimates[messages.stamp_of(message)].append(getattr(message, "state", None))
    departures = defaultdict[int, list](list)  # the commands that left after each tick had run
    senses = run["sensing"] if scenario.sensors else repeat(None)
    frames = {message.sequence: message for message in run["frames"]}
    conditions = {message.sequence: message for message in run["conditions"] if message.whole}
    drivers = {message.sequence: message for message in run["driver"]}
    for status, sensed in zip(run["status"], senses, strict=False):
        frame, driver = frames.get(status.sequence), drivers.get(status.sequence)
        if (frames and scenario.sensors and frame is None) or (drivers and driver is None):
            return  # the recording ended between this tick's messages
        stamp, state = messages.stamp_of(status), sensed.measurement if sensed else status.state
        if (
            len(found := estimates[stamp]) == 1
            and found[0] is not None
            and np.isfinite(found[0]).all()
            and not (frame and (frame.offset or frame.fault))
        ):
            state = found[0] if len(found[0]) == len(state) else state
        if status.restarted:
            controller.restart(int(status.tick))
            departures.clear()
        controller.skip(int(status.tick) - controller.tick)
        if changed := conditions.get(status.sequence):
            period = len(status.new_weights) or controller.schedule.period
            controller._regimes.put(*messages._read_conditions(changed, scenario.system), period)
        if schedule := messages.read_schedule(status):
            controller.set_schedule(schedule)
        controller.lookahead, worker.outcome = int(status.lookahead), status.solve_outcome
        if frame:
            values = np.array(frame.frame) if len(frame.frame) else None
            controller._note_frame(values, frame.fault, frame.offset)
        stop = status.status in (Status.STOPPING, Status.STOPPED)
        measured = state if status.measured else None
        wanted = driver.wanted if driver and len(driver.wanted) else None
        step, seconds = timed_step(controller, measured, stop=stop, wanted=wanted)
        if sensed:
            departures[status.sequence + sensed.ticks_held].append((step.tick, sensed.lateness))
        for departure in departures.pop(status.sequence, ()):
            controller.note_timing(*departure)
        # The scripted worker plans when it is asked, which the real one had done by then.
        planned = step.solve_time if step.answer and controller.lookahead else 0
        seconds = max(seconds - planned, 1e-6)
        yield _Replayed(
            step, stamp, status.measured, seconds, controller.revision, controller.schedule
        )


def _by_stamps(
    run: RecordedRun, scenario: Scenario, reader: MeasurementReader, lookahead: int
) -> Iterator[_Replayed]:
    """Feed the messages to a `Runtime`, on a clock that follows their times of arrival."""
    states = run.measurements()
    references, forecasts = (
        run.recording.entries.get(run.topics[role] or "", []) for role in ("reference", "forecast")
    )
    lags = [entry.time - stamp for entry in states if (stamp := messages.stamp_of(entry.message))]
    now, lag = 0, sorted(lags)[len(lags) // 2] if lags else 0
    controller = scenario.build_controller(lookahead=lookahead)
    # Messages may have been recorded in bursts, so only their order and stamps count.
    ticks: list[Tick] = []
    timing = Timing(max_state_age=1e9, simulated=True)
    runtime = Runtime(controller, timing, lambda: now, lambda *_: None, ticks.append)
    if lookahead:
        runtime.prepare(scenario.simulation.initial_state)
    problems: list[str] = []
    ticked = False

    def run_clock_to(moment: int) -> None:
        """Let held commands leave on time, and bridge lost measurements as the node would."""
        nonlocal now
        while (wake := runtime.next_release or runtime.deadline) and wake <= moment:
            if not runtime.next_release and moment - wake > _LONGEST_SILENCE * length:
                break
            now = max(now, wake)
            runtime.check_silence()

    length = 1e9 * scenario.system.sample_time
    tagged = (
        [(entry.time, False, entry) for entry in references],
        [(entry.time, False, entry) for entry in forecasts],
        _wanted_entries(run, lag - round(length / 2)),
        [(entry.time, True, entry) for entry in states],
    )
    for arrival, is_state, entry in heapq.merge(*tagged, key=lambda item: item[:2]):
        try:
            if not is_state:
                now = now if scenario.sensors else max(now, arrival - lag)
                if messages.kind_of(entry.message) == "Forecast":
                    runtime._change(*messages._read_change(entry.message, scenario.system))
                    continue
                if messages.kind_of(entry.message) in (
                    "DriverStatus",
                    "Command",
                    "Float64MultiArray",
                ):
                    _propose(runtime, entry.message)
                    continue
                signals, stamp = messages.read_signals(entry.message, scenario.system)
                runtime.set_signals(signals, stamp, messages.tolerance_of(entry.message))
                continue
            for values, stamp in reader.read(entry.message, arrival - lag):
                moment = stamp if stamp and scenario.sensors else arrival - lag
                if scenario.sensors and abs(moment - (arrival - lag)) < _LONGEST_SILENCE * length:
                    run_clock_to(moment)
                else:
                    moment = arrival - lag
                now = max(now, moment)
                runtime.take_state(values, stamp)
        except InputError as error:
            problems.append(str(error))
        if entry is states[-1]:
            run_clock_to(runtime.next_release or 0)
        for tick in ticks:
            ticked = True
            yield _Replayed(
                tick.step, tick.stamp, tick.measured, tick.latency, tick.revision, tick.schedule
            )
        ticks.clear()
    if not ticked:
        cause = problems[0] if problems else "for JointState messages, give --joints"
        topic = run.topics["state"] or run.topics["tracker"]
        raise InputError(f"{run.source}: no state on {topic} could be used: {cause}")
    if problems:
        _LOG.warning("%d message(s) were dropped; the first: %s", len(problems), problems[0])


def _wanted_entries(run: RecordedRun, lag: int) -> list[tuple[int, bool, Entry]]:
    """Return another driver's commands: each tick's, ``lag`` after its stamp; or as they came."""
    entries = run.recording.entries
    if heeded := entries.get(run.topics["driver"] or "", []):
        return [(messages.stamp_of(each.message) + lag, False, each) for each in heeded]
    return [(each.time, False, each) for each in entries.get(run.topics["wanted"] or "", [])]


def _propose(runtime: Runtime, message: Any) -> None:
    if messages.kind_of(message) != "DriverStatus":
        values = message.input if messages.kind_of(message) == "Command" else message.data
        runtime.take_wanted(values, messages.stamp_of(message))
    elif len(message.wanted):
        runtime.take_wanted(message.wanted)
    else:
        runtime.let_go()


def _likely_lookahead(
    run: RecordedRun, scenario: Scenario, reader: Callable[[], MeasurementReader]
) -> int:
    """Return the scenario's lookahead or else 1 or 0, whichever fits the first commands better."""
    if scenario.settings.lookahead is not None:
        return scenario.settings.lookahead

    def misfit(lookahead: int) -> float:
        first = list(islice(_by_stamps(run, scenario, reader(), lookahead), 5))
        return _difference(first, _recorded_commands(run, first)) or 0

    return min((1, 0), key=misfit)


def _recorded_commands(run: RecordedRun, ticks: list[_Replayed]) -> list[Array | None]:
    """Return the recorded command of each tick: the one with its stamp, or else the next one."""
    entries = run.recording.entries.get(run.topics["command"] or "", [])
    by_stamp: dict[int, deque[Array]] = defaultdict(deque)
    for entry in entries:
        values = np.array(getattr(entry.message, "input", getattr(entry.message, "data", [])))
        if values.shape == ticks[0].step.command.shape and np.isfinite(values).all():
            by_stamp[messages.stamp_of(entry.message) or entry.time].append(values)
    stamps = np.array([tick.stamp for tick in ticks])
    if sum(stamp in by_stamp for stamp in stamps.tolist()) * 2 < min(len(stamps), len(by_stamp)):
        times, spacing = (
            np.array(sorted(by_stamp)),
            np.median(np.diff(stamps)) if len(stamps) > 1 else np.inf,
        )
        after = times[np.minimum(np.searchsorted(times, stamps), len(times) - 1)]
        stamps = np.where((after >= stamps) & (after - stamps < spacing), after, -1)
    return [by_stamp[stamp].popleft() if by_stamp.get(stamp) else None for stamp in stamps.tolist()]


def _difference(ticks: list[_Replayed], recorded: list[Array | None]) -> float | None:
    pairs = zip(ticks, recorded, strict=True)
    return max(
        (float(np.abs(t.step.command - c).max()) for t, c in pairs if c is not None), default=None
    )
