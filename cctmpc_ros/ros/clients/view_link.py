"""The live page's end of the controller's topics."""

import os
import re
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from rcl_interfaces.srv import SetParameters
from rclpy.client import Client
from rclpy.event_handler import PublisherEventCallbacks
from rclpy.node import Node
from rclpy.parameter import Parameter as Value
from rclpy.qos import QoSProfile
from rclpy.subscription import Subscription
from std_msgs.msg import Float64MultiArray, String

from cctmpc_ros.arrays import Array
from cctmpc_ros.bags.messages import _write_rows, stamped, write_signals
from cctmpc_ros.errors import InputError
from cctmpc_ros.model._conditions import Change
from cctmpc_ros.model.schedule import Signals
from cctmpc_ros.msg import (
    ControllerStatus,
    DriverStatus,
    Forecast,
    ForecastStatus,
    GuardStatus,
    Outlook,
    PeriodicReference,
    PlanSections,
    ReferenceResult,
    SensingStatus,
)
from cctmpc_ros.ros import qos
from cctmpc_ros.ros.entry import VIEW_PORT
from cctmpc_ros.ros.parameters import Parameter, Parameters
from cctmpc_ros.ros.spin import ros_context, spin_until

PARAMETERS = (
    Parameter(
        "port", VIEW_PORT, "The port of the page, on loopback. 0 takes a free one.", (0, 65535)
    ),
    Parameter("controller", "controller", "The controller node's name."),
)
_SLOW_TICK = 10.0  # seconds
_HISTORY = 700  # messages; a little more than the page shows


class ViewLink(Node):
    """Keeps the newest messages, for another thread to read.

    What comes each tick is heard best-effort, so this node can never hold the controller up.
    Only slow ticks are heard reliably, with their past, or the page would be empty until the next.

    Attributes:
        statuses: The newest, each with a count of all that have come and its time of arrival.
        conditions: The newest, each with the last of them that was whole.
        newest_reference: The ``frame_id`` of the last reference that the controller accepted.
    """

    def __init__(self) -> None:
        super().__init__("view")
        self.settings = Parameters(self, PARAMETERS)
        self.scenario_text, self.newest_reference, self._count = "", "", 0
        self.statuses: deque[tuple[int, float, ControllerStatus]] = deque(maxlen=_HISTORY)
        self.sensing: deque[SensingStatus] = deque(maxlen=10)
        self.guarding: deque[GuardStatus] = deque(maxlen=1)
        self.drivers: deque[DriverStatus] = deque(maxlen=_HISTORY)
        self.outlooks: deque[Outlook] = deque(maxlen=_HISTORY)
        self.results: deque[ReferenceResult] = deque(maxlen=20)
        self.plans: deque[PlanSections] = deque(maxlen=1)
        self.conditions: deque[tuple[ForecastStatus, ForecastStatus]] = deque(maxlen=_HISTORY)
        name, subscribe = self.settings["controller"], self.create_subscription
        self._source = subscribe(String, f"{name}/scenario", self._on_scenario, qos.LATCHED)
        self._is_slow, self._each_tick = False, self._hear_ticks(qos.BEST_EFFORT)
        subscribe(Outlook, f"{name}/outlook", _into(self.outlooks), qos.LATCHED)
        subscribe(SensingStatus, f"{name}/sensing", _into(self.sensing), qos.BEST_EFFORT)
        subscribe(GuardStatus, f"{name}/guard", _into(self.guarding), qos.BEST_EFFORT)
        subscribe(PlanSections, f"{name}/plan", _into(self.plans), qos.BEST_EFFORT)
        subscribe(
            ReferenceResult,
            f"{name}/reference_result",
            self._on_reference_result,
            qos.EVERY_KIND[0],
        )
        subscribe(
            ReferenceResult, f"{name}/forecast_result", _into(self.results), qos.EVERY_KIND[0]
        )
        subscribe(ForecastStatus, f"{name}/forecast_status", self._on_conditions, qos.WITH_HISTORY)
        # Not latched: a controller that starts later must not be sent an old path.
        quiet = PublisherEventCallbacks(use_default_callbacks=False)
        self._references = self.create_publisher(
            PeriodicReference, "reference", qos.RELIABLE, event_callbacks=quiet
        )
        self._forecasts = self.create_publisher(
            Forecast, "forecast", qos.RELIABLE, event_callbacks=quiet
        )
        self._wanted = self.create_publisher(
            Float64MultiArray, "wanted_array", qos.NEWEST, event_callbacks=quiet
        )
        self._bumps = self.create_publisher(Float64MultiArray, "simulator/bump", qos.RELIABLE)
        self._setter: Client = self.create_client(SetParameters, f"{name}/set_parameters")

    def _on_scenario(self, message: String) -> None:
        self.scenario_text, self.newest_reference = message.data, ""
        if (is_slow := _has_slow_ticks(message.data)) != self._is_slow:
            for subscription in self._each_tick:
                self.destroy_subscription(subscription)
            self._is_slow = is_slow
            self._each_tick = self._hear_ticks(qos.WITH_HISTORY if is_slow else qos.BEST_EFFORT)

    def _hear_ticks(self, profile: QoSProfile) -> list[Subscription]:
        name, subscribe = self.settings["controller"], self.create_subscription
        return [
            subscribe(DriverStatus, f"{name}/driver", _into(self.drivers), profile),
            subscribe(ControllerStatus, f"{name}/status", self._on_status, profile),
        ]

    def _on_reference_result(self, result: ReferenceResult) -> None:
        if result.accepted:  # first, so that no frame has the answer beside the old path
            self.newest_reference = result.header.frame_id
        self.results.append(result)

    def _on_conditions(self, status: ForecastStatus) -> None:
        if status.whole or (self.conditions and self.conditions[-1][0].count < status.count):
            self.conditions.append((status, status if status.whole else self.conditions[-1][1]))

    def send_change(self, change: Change, stamp: int) -> str:
        """Publish a forecast or bounds, and return the ``frame_id`` that the result will have."""
        message = stamped(_write_rows(Forecast(), change.rows), stamp)
        message.header.frame_id = f"view_{uuid.uuid4().hex[:8]}"
        self._forecasts.publish(message)
        return message.header.frame_id

    def drive(self, command: Array | None) -> None:
        """Publish a wanted command or, with None, let go."""
        self._wanted.publish(Float64MultiArray(data=[] if command is None else command.tolist()))

    def _on_status(self, status: ControllerStatus, info: Mapping[str, Any]) -> None:
        sent = info["source_timestamp"] if self._is_slow else 0
        age = max(time.time() - sent / 1e9, 0) if sent else 0
        self._count += 1
        self.statuses.append((self._count, time.monotonic() - age, status))

    @property
    def has_controller(self) -> bool:
        return self.count_publishers(self._source.topic_name) > 0

    @property
    def has_simulator(self) -> bool:
        return self._bumps.get_subscription_count() > 0

    def send_reference(self, signals: Signals, sample_time: float) -> str:
        """Publish a reference, and return the ``frame_id`` that its result will have."""
        message = write_signals(PeriodicReference(), signals, sample_time)
        message.header.frame_id = f"view_{uuid.uuid4().hex[:8]}"
        self._references.publish(message)
        return message.header.frame_id

    def bump(self, change: Array) -> None:
        """Add to the simulator's state."""
        self._bumps.publish(Float64MultiArray(data=change.tolist()))

    def delay_solves(self, seconds: float) -> None:
        """Set the controller's ``fault.solve_delay``."""
        if not self._setter.service_is_ready():
            raise InputError("the controller does not answer")
        value = Value("fault.solve_delay", value=seconds).to_parameter_msg()
        self._setter.call_async(SetParameters.Request(parameters=[value]))


def _has_slow_ticks(scenario: str) -> bool:
    found = re.search(r"^sample_time: *([\d.]+(e[+-]?\d+)?)$", scenario, re.MULTILINE)
    return bool(found and float(found[1]) >= _SLOW_TICK)


def _into(heard: deque) -> Callable[[object], None]:
    return lambda message: heard.append(message)  # rclpy needs a signature, which a deque's lacks


@contextmanager
def running_link(arguments: list[str]) -> Iterator[ViewLink]:
    """Serve a `ViewLink` in a thread, for the length of a ``with`` block."""
    os.nice(10)
    with ros_context(arguments):
        link, done = ViewLink(), threading.Event()
        thread = threading.Thread(
            target=spin_until, args=(link, done.is_set, float("inf")), name="ros"
        )
        thread.start()
        try:
            yield link
        finally:
            done.set()
            thread.join()
            link.destroy_node()
