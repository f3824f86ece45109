"""A controller node's topics for forecasts and bounds."""

from collections.abc import Callable, Mapping
from typing import Any

from rclpy.node import Node

from cctmpc_ros.bags import messages
from cctmpc_ros.errors import InputError
from cctmpc_ros.msg import Forecast, ForecastStatus, ReferenceResult
from cctmpc_ros.ros import qos
from cctmpc_ros.ros._listening import listen_every_way
from cctmpc_ros.ros.nodes.diagnostics import Health
from cctmpc_ros.timing._placements import Placements
from cctmpc_ros.timing.runtime import Runtime, Tick

_WHOLE_EVERY = 100  # ticks, for a listener that has missed a change
_SLOW_TICK = 1.0  # seconds; such a plant should not wait for its next tick to hear of trouble


class ForecastTopics:
    """Takes each message on ``forecast``, answers it, and tells what is in force at each tick.

    Args:
        wake: Called once a message has come, which the owner should `serve` when it has time.
    """

    def __init__(
        self,
        node: Node,
        runtime: Runtime,
        health: Health,
        placements: Placements,
        wake: Callable[[], None],
    ) -> None:
        self._node, self._runtime, self._health, self._wake = node, runtime, health, wake
        self._results = node.create_publisher(
            ReferenceResult, "~/forecast_result", qos.WITH_HISTORY
        )
        self._statuses = node.create_publisher(
            ForecastStatus, "~/forecast_status", qos.WITH_HISTORY
        )
        self.publishers = self._results, self._statuses
        self._placements = placements
        self.subscriptions = listen_every_way(
            node, Forecast, "forecast", self._on_message, 100, on_latched=placements.note_latched
        )
        self.waiting: list[tuple[Forecast, int]] = []  # each with the time at which it was sent
        self._count, self._keys = 0, ("", "")

    def _on_message(self, message: Forecast, info: Mapping[str, Any]) -> None:
        self.waiting.append((message, info["source_timestamp"]))
        self._wake()

    def serve(self) -> None:
        """Take the oldest message that waits."""
        (message, sent), controller = self.waiting.pop(0), self._runtime.controller
        result, tick = ReferenceResult(accepted=True), controller.system.sample_time
        try:
            change, stamp = messages._read_change(message, controller.system)
            if change.varies:
                self._placements.expect(change, sent)
            self._runtime._change(change, stamp)
            if tick >= _SLOW_TICK and (trouble := controller._foreseen()):
                self._health.warn("a forecast or bounds with no plan", trouble)
                result.reason = trouble
        except InputError as error:
            self._health.drop("forecast", "malformed", str(error))
            result.accepted, result.reason = False, str(error)
        result.period, result.header.frame_id = (
            controller.schedule.period * tick,
            message.header.frame_id,
        )
        self._results.publish(messages.stamped(result, self._node.get_clock().now().nanoseconds))

    def report(self, tick: Tick) -> None:
        """Publish a tick's ForecastStatus, if anything has ever changed."""
        step, (in_force, wanted) = tick.step, tick.step._conditions
        if not (self._count or in_force.key or wanted.key):
            return
        status = ForecastStatus(
            sequence=tick.sequence, count=self._count, pending_bounds=step.pending_bounds
        )
        if step._plant and step._plant._terms:
            forecast = step._plant._terms.forecast
            status.known_inputs = forecast[step.tick % len(forecast)].tolist()
        status.whole = (in_force.key, wanted.key) != self._keys or not self._count % _WHOLE_EVERY
        if status.whole:
            messages._write_conditions(status.in_force, in_force)
            messages._write_conditions(status.wanted, wanted)
        self._count, self._keys = self._count + 1, (in_force.key, wanted.key)
        self._statuses.publish(messages.stamped(status, tick.stamp))
