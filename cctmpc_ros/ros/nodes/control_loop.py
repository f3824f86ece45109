"""The topics and the watchdog of a configured controller node."""

import pathlib
import time
from collections import deque
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

from geometry_msgs.msg import PointStamped
from nav_msgs.msg import Path
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray, String
from visualization_msgs.msg import MarkerArray

from cctmpc_ros.arrays import Array
from cctmpc_ros.bags import messages
from cctmpc_ros.bags.measurements import MeasurementReader
from cctmpc_ros.control.controller import Controller
from cctmpc_ros.control.process_worker import CRASHED, HUNG, ProcessWorker
from cctmpc_ros.control.step import Step
from cctmpc_ros.errors import CctmpcError, InputError
from cctmpc_ros.msg import (
    ControllerStatus,
    FrameStatus,
    GuardStatus,
    Outlook,
    PeriodicReference,
    PlanSections,
    ReferenceResult,
    SensingStatus,
    StateEstimate,
)
from cctmpc_ros.paths import cache_folder
from cctmpc_ros.ros import qos
from cctmpc_ros.ros._listening import listen_every_way, take_waiting
from cctmpc_ros.ros.nodes._forecast_topics import ForecastTopics
from cctmpc_ros.ros.nodes.commands import CommandPublisher
from cctmpc_ros.ros.nodes.diagnostics import Health
from cctmpc_ros.ros.nodes.driver_topics import DriverTopics
from cctmpc_ros.ros.nodes.markers import MarkerPublisher
from cctmpc_ros.ros.parameters import Parameters
from cctmpc_ros.scenario import Scenario
from cctmpc_ros.timing._placements import Placements
from cctmpc_ros.timing.runtime import Runtime, StampError, Tick, Timing

_StateMessage: TypeAlias = StateEstimate | Float64MultiArray | JointState | PointStamped
_COPIES_ARRIVE_WITHIN = 1.0
_FORECAST_TAKES = 20_000_000  # nanoseconds, on a plant as large as a rig
_WAKE_EARLY = 3_000_000  # a sleeping process may wake this late, so the rest is waited out awake


def _placements_file(node: Node) -> pathlib.Path:
    name = node.get_fully_qualified_name().replace("/", ".")
    return cache_folder() / "placed" / f"{node.context.get_domain_id()}{name}.json"


class ControlLoop:
    """Connects a `Runtime` to a node's topics. It starts idle: activate its ``runtime``."""

    def __init__(
        self,
        node: Node,
        scenario: Scenario,
        worker: ProcessWorker,
        parameters: Parameters,
        health: Health,
    ) -> None:
        self._node, self._system, self._worker = node, scenario.system, worker
        self._parameters, self._health, self._clock = parameters, health, node.get_clock()
        self._reader = MeasurementReader(scenario, parameters["joints"], parameters["tracker"])
        if scenario.sensors and (sources := self._reader.describe()):
            node.get_logger().info(f"unless one message holds them all: {sources}")
        self._feedback = scenario.feedback
        self._early = (
            0
            if parameters["use_sim_time"]
            else min(_WAKE_EARLY, round(1e8 * self._system.sample_time))
        )
        timing = Timing(
            parameters["state_timeout"],
            parameters["max_state_age"],
            parameters["phase_origin"],
            parameters["use_sim_time"],
            parameters["wanted_timeout"],
        )
        controller = scenario.started(Controller(scenario.specification, scenario.schedule, worker))
        controller.overlap = scenario.settings.lookahead is None
        steady = None if timing.simulated else time.monotonic_ns
        self.runtime = Runtime(controller, timing, self._now, self._send, self._report, steady)
        self._placements = placements = Placements(_placements_file(node))
        self.runtime._signals.first_placed = placements.first_placed
        self.runtime.deactivate()
        self._rest = controller.rest_input()
        first = self.runtime.prepare(scenario.simulation.initial_state)
        if first.outcome in (CRASHED, HUNG):
            raise CctmpcError(f"the planner cannot start: {worker.failure}")
        if first.plan is None:
            node.get_logger().warning("there is no plan from the scenario's initial_state")
        self._reference_error, self._newest_reference = "", (0, -_COPIES_ARRIVE_WITHIN)

        scenario.specification._safe_orbits  # noqa: B018  (or a driver's first tick would wait)
        self._drivers = DriverTopics(node, self.runtime, health, parameters, self._set_watchdog)
        self._commands, self._driving = CommandPublisher(node, scenario), False
        self._publishers = {
            topic: node.create_publisher(kind, topic, profile)
            for kind, topic, profile in (
                (ControllerStatus, "~/status", qos.WITH_HISTORY),
                (SensingStatus, "~/sensing", qos.WITH_HISTORY),
                (FrameStatus, "~/frames", qos.WITH_HISTORY),
                (GuardStatus, "~/guard", qos.WITH_HISTORY),
                (StateEstimate, "~/estimate", qos.RELIABLE),
                (ReferenceResult, "~/reference_result", qos.LATCHED),
                (String, "~/scenario", qos.LATCHED),
                (MarkerArray, "~/markers", qos.LATCHED),
                (PlanSections, "~/plan", qos.BEST_EFFORT),
                (Outlook, "~/outlook", qos.LATCHED),
            )
        }
        self._publishers["~/scenario"].publish(String(data=scenario.text()))
        self._markers = MarkerPublisher(
            self._publishers["~/markers"],
            scenario,
            parameters["marker_frame"],
            parameters["marker_rate"],
            self._publishers["~/plan"],
            self._publishers["~/outlook"],
        )
        states = [(StateEstimate, "state"), (Float64MultiArray, "state_array")]
        states += [(JointState, "joint_states")] if self._reader.joints else []
        states += [(PointStamped, "ball_position")] if self._reader.tracked else []
        subscribe = node.create_subscription
        self._state_topics = [subscribe(*pair, self._on_state, qos.BEST_EFFORT) for pair in states]
        self._subscriptions = list(self._state_topics)
        for pair in ((PeriodicReference, "reference"), (Path, "reference_path")):
            self._subscriptions += listen_every_way(
                node, *pair, self._on_reference, 5, on_latched=placements.note_latched
            )
        self._forecasts = ForecastTopics(node, self.runtime, health, placements, self._set_watchdog)
        self._subscriptions += self._forecasts.subscriptions + self._drivers.subscriptions
        # A timer on the computer's clock would wait out a step back.
        self._timer_clock = Clock(clock_type=ClockType.STEADY_TIME) if steady else self._clock
        self._watchdog = node.create_timer(1.0, self._on_watchdog, clock=self._timer_clock)
        self._say_what_is_in_force()

    def stop_blindly(self) -> Callable[[], bool]:
        """Play a course to rest without the controller's loop, which has failed.

        Return a function that tells when it is over.
        """
        self._disconnect()
        inputs: deque[Array] = deque()
        if self.runtime.deadline is not None:
            inputs.extend(self.runtime.controller.stop_inputs())

        def send_next() -> None:
            if inputs:
                self._commands._send_blindly(inputs.popleft(), self._now())

        send_next()
        self._watchdog = self._node.create_timer(
            self._system.sample_time, send_next, clock=self._timer_clock
        )
        return lambda: not inputs

    def close(self) -> None:
        """Give the plant its rest input, and take down the topics."""
        try:
            self.runtime.halt()
        except Exception:
            self._send(self._rest, self._now())
            raise
        finally:
            self._commands.close()
            self._markers.close()
            self._disconnect()
            self._placements.close()
            others = *self._forecasts.publishers, self._drivers.publisher
            for publisher in (*self._publishers.values(), *others):
                self._node.destroy_publisher(publisher)

    def _disconnect(self) -> None:
        self._node.destroy_timer(self._watchdog)
        while self._subscriptions:
            self._node.destroy_subscription(self._subscriptions.pop())

    def _now(self) -> int:
        return self._clock.now().nanoseconds

    def _send(self, command: Array, stamp: int) -> None:
        self._commands.send(command, stamp)

    def _on_state(self, message: _StateMessage) -> None:
        self._take_state(message)
        self._set_watchdog()

    def _take_state(self, message: _StateMessage) -> None:
        arrival = time.perf_counter()
        self._read_faults()
        try:
            measurements = self._reader.read(message, self._now())
        except InputError as error:
            measurements = []
            self._health.drop("state", "malformed", str(error))
        for values, stamp in measurements:
            self._await_release()
            self._poll_drivers()
            try:
                self.runtime.take_state(values, stamp, arrival)
            except InputError as error:
                cause = error.cause if isinstance(error, StampError) else "malformed"
                self._health.drop("state", cause, str(error))

    def _on_watchdog(self) -> None:
        self._read_faults()
        self._take_waiting_states()
        self._await_release()
        if (self.runtime.deadline or 0) <= self._now():
            self._poll_drivers()
        self.runtime.check_silence()
        self._set_watchdog()

    def _poll_drivers(self) -> None:
        """Read the wanted commands for a tick that may now run. One that is due leaves first."""
        self.runtime.release()
        self._drivers.poll()

    def _take_waiting_states(self) -> None:
        """Read any states that have arrived, before an overdue tick counts its own as lost.

        rclpy runs the watchdog's timer before the subscriptions' callbacks. Each topic is read at
        least once. To limit a flood, reading stops once it has taken as long as the tick is late.
        """
        if (deadline := self.runtime.deadline) is None or (overdue := self._now() - deadline) < 0:
            return
        end = time.monotonic_ns() + overdue
        for _ in range(qos.BEST_EFFORT.depth):
            waiting = [message for each in self._state_topics if (message := take_waiting(each))]
            for message in waiting:
                self._take_state(message)
            if not waiting or self.runtime.deadline != deadline or time.monotonic_ns() > end:
                return

    def _await_release(self) -> None:
        """Wait for a command that is nearly due, which a sleep or a new tick would make late."""
        if (due := self.runtime.next_release) and 0 < (left := due - self._now()) <= self._early:
            end = time.monotonic_ns() + left
            while time.monotonic_ns() < end:
                pass

    def _read_faults(self) -> None:
        self._worker.extra_delay = self._parameters["fault.solve_delay"]
        self._worker.failing = self._parameters["fault.fail_solves"]

    def _serve_forecasts(self) -> None:
        """Take the forecasts that wait, but none that could make a held command late."""
        room = min(_FORECAST_TAKES, round(0.5e9 * self._system.sample_time))
        while self._forecasts.waiting and not self.runtime.is_waiting:
            if (due := self.runtime.next_release) and due - self._now() < room:
                return
            self._forecasts.serve()

    def _set_watchdog(self) -> None:
        self._serve_forecasts()
        if self._driving and self.runtime.deadline is None:
            self._commands.hold_plate(self._now())
        self._driving = self.runtime.deadline is not None
        release, deadline = self.runtime.next_release, self.runtime.deadline
        wake = min(filter(None, [release and release - self._early, deadline]), default=None)
        self._watchdog.timer_period_ns = 10**9 if wake is None else max(wake - self._now(), 1)
        self._watchdog.reset()

    def _report(self, tick: Tick) -> None:
        self._commands.send_motion(tick.step.state, tick.step.command, tick.stamp)
        status = messages.write_status(ControllerStatus(), tick, self._system)
        status.dropped_states = self._health.dropped["state"]
        status.dropped_references = self._health.dropped["reference"]
        status.reference_error = self._reference_error
        margin = self._margin(tick.step)
        if self._feedback.has_planned_margins:
            self._publishers["~/guard"].publish(messages.write_guard(GuardStatus(), tick))
        if self._feedback.sensors or tick._sample.fault:
            self._publishers["~/frames"].publish(messages._write_frame(FrameStatus(), tick))
        self._publishers["~/sensing"].publish(messages.write_sensing(SensingStatus(), tick, margin))
        self._forecasts.report(tick)
        self._drivers.report(tick)
        self._publishers["~/status"].publish(status)
        self._publishers["~/estimate"].publish(
            StateEstimate(header=status.header, state=status.state)
        )
        if tick.restarted or not tick.sequence or self.runtime._signals.sent != self._sent:
            self._say_what_is_in_force()
        self._health.note(tick)
        self._markers.latest = tick

    def _margin(self, step: Step) -> Array:
        """Return how far each true state may be from the plan."""
        if not (step.escape and step.plan):
            return self._feedback.state_margins
        center, margins = step.escape.at(step.tick)
        planned = self._feedback.template.mean_vertex @ step.plan.offsets_at(step.tick)
        return margins + abs(center - planned[: len(center)])

    def _say_what_is_in_force(self) -> None:
        self._sent = self.runtime._signals.sent
        self._node.get_logger().info(self.runtime._signals.describe())

    def _on_reference(self, message: PeriodicReference | Path, info: Mapping[str, Any]) -> None:
        # The subscriptions are not in step with each other, so an older message may come later.
        sent, heard = self._newest_reference
        recent = time.monotonic() - heard < _COPIES_ARRIVE_WITHIN
        if 0 < info["source_timestamp"] <= sent and (recent or info["source_timestamp"] == sent):
            return
        self._newest_reference = info["source_timestamp"], time.monotonic()
        try:
            signals, stamp = messages.read_signals(message, self._system)
            if any(len(rows) > 1 for rows in signals.given.values()) and not isinstance(
                message, Path
            ):
                self._placements.expect(signals, info["source_timestamp"])
            self.runtime.set_signals(signals, stamp, messages.tolerance_of(message))
            self._reference_error = ""
        except InputError as error:
            self._reference_error = str(error)
            self._health.drop("reference", "malformed", str(error))
        result = ReferenceResult(
            accepted=not self._reference_error,
            reason=self._reference_error or self._check_frame(message),
            period=self.runtime.controller.schedule.period * self._system.sample_time,
        )
        result.header.frame_id = message.header.frame_id
        self._publishers["~/reference_result"].publish(messages.stamped(result, self._now()))

    def _check_frame(self, message: PeriodicReference | Path) -> str:
        """Warn of a Path in another frame than the plant's, and return the warning."""
        own = self._parameters["marker_frame"].lstrip("/")
        if not isinstance(message, Path) or not (others := messages.frames_of(message) - {own}):
            return ""
        text = (
            f"the path is in the frame {min(others)!r}, but the plant's is {own!r} (marker_frame); "
            "it is followed with no transform"
        )
        self._health.warn("a path in another frame", text)
        return text
