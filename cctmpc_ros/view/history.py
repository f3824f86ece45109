"""The ticks that have passed, each under the forecast and the bounds that it had."""

import time
from collections import deque
from contextlib import suppress
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.bags.messages import _read_conditions, stamp_of
from cctmpc_ros.errors import InputError
from cctmpc_ros.model._conditions import UNCHANGED, Conditions
from cctmpc_ros.timing.drivers import PLANNER
from cctmpc_ros.view.scene import Scene, plain

if TYPE_CHECKING:
    from cctmpc_ros.ros.clients.view_link import ViewLink

MOST_ROWS = 600
_COMPANIONS = 0.02  # seconds within which a status's other messages come


class Standing(NamedTuple):
    """The forecast and the bounds of a tick, those that were asked for last, and why they wait."""

    in_force: Conditions = UNCHANGED
    wanted: Conditions = UNCHANGED
    pending: str = ""


class Past(NamedTuple):
    """One tick: its number among all that were heard, its arrival, its status and its row."""

    number: int
    arrival: float
    status: Any
    row: dict[str, Any]


class History:
    """Makes each status of one run into a row for the page, once.

    Attributes:
        ticks: Oldest first.
        standing: That of the newest.
    """

    def __init__(self, scene: Scene, link: "ViewLink") -> None:
        self._scene, self._link, self._seen = scene, link, 0
        self.ticks, self.standing = deque[Past](maxlen=MOST_ROWS), Standing()
        self._read: tuple[Any, tuple[Conditions, Conditions]] = None, (UNCHANGED, UNCHANGED)

    def update(self) -> None:
        """Take in the statuses that have come."""
        link, system = self._link, self._scene.scenario.system
        sizes, end = (system.state_count, system.input_count), time.monotonic() - _COMPANIONS
        new = [each for each in link.statuses.copy() if each[0] > self._seen and each[1] < end]
        if not new:
            return
        self._seen = new[-1][0]
        drivers = {_tick_of(each): each for each in link.drivers.copy()}
        conditions = {_tick_of(pair[0]): pair for pair in link.conditions.copy()}
        outlooks = list(reversed(link.outlooks.copy()))
        for count, arrival, status in new[-MOST_ROWS:]:
            if (len(status.state), len(status.input)) != sizes:
                continue  # it is from before a restart
            if self.ticks and status.sequence <= self.ticks[-1].status.sequence:
                self.ticks.clear()
                self.standing = Standing()
            if found := conditions.get(_tick_of(status)):
                self._take_conditions(*found)
            row = self._row(status, drivers.get(_tick_of(status)), self._prices(status, outlooks))
            self.ticks.append(Past(count, arrival, status, row))

    def _take_conditions(self, status: Any, whole: Any) -> None:
        with suppress(InputError):  # it is from before a restart
            if whole is not self._read[0]:
                self._read = whole, _read_conditions(whole, self._scene.scenario.system)
            in_force, wanted = self._read[1]
            in_force = in_force if status.pending_bounds else wanted  # they took over at this tick
            self.standing = Standing(in_force, wanted, status.pending_bounds)

    def _prices(self, status: Any, outlooks: list[Any]) -> Array:
        """Return a tick's prices, as the newest outlook before it had them; NaN if none did."""
        schedule, count = self._scene.scenario.schedule, len(status.input)
        if status.revision == 1:
            return schedule.prices[status.tick % schedule.period]
        for each in outlooks:
            is_whole = len(each.prices) == count * len(each.ticks)
            if is_whole and each.ticks and each.ticks[0] <= status.tick <= each.ticks[-1]:
                row = np.searchsorted(each.ticks, status.tick, "right") - 1
                return np.reshape(each.prices, (-1, count))[row]
        return np.full(count, np.nan)

    def _row(self, status: Any, driver: Any, prices: Array) -> dict[str, Any]:
        scene, tick, conditions = self._scene, np.array([status.tick]), self.standing.in_force
        (lower,), (upper,) = scene.bounds_at(tick, conditions)
        (signals,) = scene.signals_at(tick, conditions, prices[None])
        overridden = bool(driver and driver.overridden)
        if overridden and len(driver.wanted) == len(status.input):
            # An input that follows from the others is not the driver's to choose.
            free = scene.scenario.system._free_inputs
            overridden = bool(np.not_equal(driver.wanted, status.input)[free].any())
        return {
            "tick": status.tick,
            "values": plain([*status.state, *status.input, *signals]),
            "reference": plain(status.reference),
            "guaranteed": status.guaranteed,
            "overridden": overridden,
            "driver": driver.driver if driver else PLANNER,
            "lower": plain(lower),
            "upper": plain(upper),
        }

    def reference(self) -> Array:
        """Return samples of the reference that is running, over one period."""
        schedule = self._scene.scenario.schedule
        outlook, width = (
            self._link.outlooks[-1] if self._link.outlooks else None,
            schedule.reference.shape[1],
        )
        if outlook is None or len(outlook.reference) != width * len(outlook.ticks):
            return schedule.reference
        in_lap = np.array(outlook.ticks) < outlook.ticks[0] + outlook.period
        return np.reshape(outlook.reference, (-1, width))[in_lap]

    def ahead(self) -> list[dict[str, Any]]:
        """Return rows for the coming ticks, with what the plan expects of them."""
        scene, system = self._scene, self._scene.scenario.system
        if not (self.ticks and self._link.outlooks):
            return []
        outlook, now = self._link.outlooks[-1], self.ticks[-1].status.tick
        ticks = np.array(outlook.ticks, dtype=int)

        def table(values: Any, width: int) -> Array:
            is_whole = len(values) == width * len(ticks)
            return (
                np.reshape(values, (-1, width))
                if is_whole
                else np.full((len(ticks), width), np.nan)
            )

        if not len(ticks) or not ticks[0] - len(ticks) <= now < ticks[-1]:
            return []
        conditions, inputs = self.standing.in_force, system.input_count
        signals = scene.signals_at(ticks, conditions, table(outlook.prices, inputs))
        planned = table(outlook.states, system.state_count), table(outlook.inputs, inputs)
        columns = dict(zip(("lower", "upper"), scene.bounds_at(ticks, conditions), strict=True))
        columns["values"] = np.hstack([*planned, signals])
        columns["reference"] = table(outlook.reference, system.output_count)
        return [
            {"tick": tick} | {name: plain(rows[k]) for name, rows in columns.items()}
            for k, tick in enumerate(ticks.tolist())
            if tick > now
        ]


def _tick_of(message: Any) -> tuple[int, int]:
    """The same for all messages of one tick, and for no others."""
    return message.sequence, stamp_of(message)
