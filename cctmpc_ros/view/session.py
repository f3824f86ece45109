"""One browser's frames and requests. It knows nothing of HTTP."""

import asyncio
import math
import time
from collections.abc import Callable, Coroutine
from contextlib import suppress
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from cctmpc_ros.arrays import Array, as_choice
from cctmpc_ros.bags.messages import read_escape, stamp_of
from cctmpc_ros.control._obstacle import duration
from cctmpc_ros.design.excitation import multisine
from cctmpc_ros.errors import InputError
from cctmpc_ros.model._conditions import FORECAST
from cctmpc_ros.model.reference import ticks_in
from cctmpc_ros.model.schedule import Signals
from cctmpc_ros.view.board import Board, Plant
from cctmpc_ros.view.scene import plain
from cctmpc_ros.view.verdict import wall_tick

if TYPE_CHECKING:
    from cctmpc_ros.ros.clients.view_link import ViewLink

_ANSWER_WITHIN = 3.0
_STALL, _STALL_WINDOW = 2.0, 1.0  # seconds added to each solve, and for how long
_NOTICE = 0.4  # real seconds before a forecast begins, so that all nodes have it by then
_PUSH_LASTS, _PUSH_EVERY = 0.5, 0.03  # seconds: with no word from the page, and between commands
_FIRST_DATE = 10**18  # nanoseconds; an earlier stamp is of a simulated clock
_FORMS = {"change": "change", "bump": "rehearsal", "stall": "rehearsal", "drive": "drive"}
_SHAPES = ("circle", "eight", "square", "point", "multisine", "drawn")


class _Awaited(NamedTuple):
    """A request whose result will have this ``frame_id``. ``taken`` gives the answer to that."""

    frame_id: str
    kind: str
    taken: Callable[[Any], str]
    deadline: float


class Session:
    """Tells a browser what has changed since its last frame, and does what it asks."""

    def __init__(self, link: "ViewLink", board: Board | None = None) -> None:
        self._board, self._link, self._plane, self._seen = board or Board(link), link, (0, 0), 0
        self._plant: Plant | None = None
        self._awaited: list[_Awaited] = []
        self._answers: list[dict[str, Any]] = []
        self._solve_ms: float | None = None
        self._push: tuple[Array, float] | None = None  # a wanted command, and when it ends

    def frame(self) -> dict[str, Any]:
        """Return the next frame."""
        link, plant = self._link, self._board.plant()
        frame: dict[str, Any] = {"answer": self._next_answer()}
        if isinstance(plant, str):
            return frame | {"verdict": "silent", "why": plant}
        scene, ticks, standing = plant.scene, plant.history.ticks, plant.history.standing
        system = scene.scenario.system
        if plant is not self._plant:
            self._plant, self._plane = plant, scene.first_plane
            frame["scene"] = scene.description()
        verdict, why = plant.banner.verdict(ticks, link.sensing.copy(), system.sample_time)
        if not link.has_controller:
            verdict, why = "silent", "the controller is gone; waiting for it to return"
        frame |= {"verdict": verdict, "why": why, "simulator": link.has_simulator}
        frame |= {"plane": self._plane, "path": self._board.path}
        new = [each for each in ticks if each.number > self._seen]
        self._seen, frame["rows"] = ticks[-1].number if ticks else 0, [each.row for each in new]

        tick, period, sections, guard = 0, scene.scenario.schedule.period, None, None
        if ticks:
            tick, period = ticks[-1].status.tick, max(ticks[-1].status.period, 1)
        if verdict != "silent":
            frame["figures"] = self._figures(plant, [each.status for each in new], period)
            frame |= {"changes": plant.changes.listed(standing), "pending": standing.pending}
            frame["ahead"] = plant.history.ahead() if scene.looks_ahead else []
            sections, guard = (
                heard[-1] if heard else None for heard in (link.plans, link.guarding)
            )
        drawing = scene.drawing(self._plane, sections, tick, period, standing.in_force)
        drawing["escape"] = scene.escape(self._plane, read_escape(guard, system.state_count))
        return frame | {"drawing": drawing}

    def _figures(self, plant: Plant, new: list[Any], period: int) -> dict[str, Any]:
        link, last, scenario = self._link, plant.history.ticks[-1].status, plant.scene.scenario
        solves = [1e3 * status.solve_time for status in new if status.solve_time >= 0]
        self._solve_ms = plain(max(solves)) if solves else self._solve_ms
        learnt = max(link.sensing[-1].correction if link.sensing else [], default=0)
        asked = link.outlooks[-1].period if link.outlooks else scenario.schedule.period
        return {
            "status": last.status,
            "solve_ms": self._solve_ms,
            "latency_ms": plain(1e3 * last.latency),
            "period": period,
            "reference_period": asked,
            "correction": plain(learnt) if scenario.settings.learning else None,
            "date": stamp_of(last) // 10**6 if stamp_of(last) > _FIRST_DATE else None,
        }

    def _next_answer(self) -> dict[str, Any] | None:
        results = {result.header.frame_id: result for result in self._link.results.copy()}
        for each in self._awaited.copy():
            if (result := results.get(each.frame_id)) and result.accepted:
                self._answer(each.kind, each.taken(result), good=True)
            elif result:
                self._answer(each.kind, f"Rejected: {result.reason}", good=False)
            elif time.monotonic() > each.deadline:
                self.refuse("the controller did not answer", each.kind)
            else:
                continue
            self._awaited.remove(each)
        return self._answers.pop(0) if self._answers else None

    def _answer(self, kind: Any, text: str, *, good: bool) -> None:
        """Keep the newest answer for each form."""
        form = _FORMS.get(str(kind), "path")
        self._answers = [each for each in self._answers if each["form"] != form]
        self._answers.append({"form": form, "good": good, "text": text})

    def refuse(self, reason: str, kind: Any = None) -> None:
        """Tell the browser, in the next frame, why its request of this kind was not done."""
        self._answer(kind, f"Not done: {reason}", good=False)

    def handle(self, request: dict[str, Any]) -> None:
        """Do one request, or raise `InputError`."""
        kinds = "plane", "path", "multisine", "period", "change", "bump", "stall", "drive"
        kind, plant = as_choice(request.get("type"), "type", kinds), self._plant
        if plant is None or plant is not self._board.plant():
            raise InputError("there is no controller yet")
        if kind == "plane":
            self._plane = plant.scene.check_plane(request.get("plane"))
        elif kind == "drive":
            self._drive(plant, request.get("push"))
        elif kind in ("bump", "stall"):
            self._rehearse(plant, kind)
        elif kind == "change":
            self._change(plant, request)
        else:
            self._send_path(plant, kind, request)

    def _expect(self, frame_id: str, kind: str, taken: Callable[[Any], str]) -> None:
        self._awaited.append(_Awaited(frame_id, kind, taken, time.monotonic() + _ANSWER_WITHIN))

    def _send_path(self, plant: Plant, kind: str, request: dict[str, Any]) -> None:
        scene, system = plant.scene, plant.scene.scenario.system
        period = ticks_in(request.get("period"), system.sample_time)  # type: ignore[arg-type]
        size, shape = request.get("size"), request.get("shape")
        form = {"shape": shape} if shape in _SHAPES else {}
        form |= {"size": plain(size)} if isinstance(size, int | float) and 0 < size < 10 else {}
        rows: Array | None
        if kind == "path":
            plane = scene.check_plane(request.get("plane"))
            rows = scene.reference_for(plane, request.get("points"), period)
        else:
            rows = multisine(system, period) if kind == "multisine" else None
        name = self._link.send_reference(Signals(rows, period=period), system.sample_time)
        self._expect(name, kind, lambda result: f"Accepted, with a period of {result.period:g} s")
        rows = plant.history.reference() if rows is None else rows
        self._board.note_path(name, form, plant, Signals(rows, period=period))

    def _change(self, plant: Plant, request: dict[str, Any]) -> None:
        """Send new rows, stamped with the time of the tick that their first is for."""
        scenario, ticks = plant.scene.scenario, plant.history.ticks
        if not ticks:
            raise InputError("the controller has not yet begun")
        last, length, lead = ticks[-1], scenario.system.sample_time, 1
        if is_forecast := request.get("name") == FORECAST:
            seconds = time.monotonic() - last.arrival + _NOTICE
            lead = math.ceil(seconds / wall_tick(ticks, length) + scenario.specification._delay)
        now, wanted = last.status.tick, plant.history.standing.wanted
        change = plant.changes.change_for(request, wanted, now, now + lead)

        def taken(result: Any) -> str:
            plant.changes.note_taken(change, now + lead)
            if is_forecast:
                return f"Taken; it begins within {duration(lead * length)}"
            return "Taken; the list below says whether it holds"

        stamp = stamp_of(last.status) + round(1e9 * lead * length)
        self._expect(self._link.send_change(change, stamp), "change", taken)

    def _drive(self, plant: Plant, push: Any) -> None:
        if push is None:
            self.let_go()
            return
        command, was_idle = plant.scene.command_for(self._plane, push), self._push is None
        self._push = command, time.monotonic() + _PUSH_LASTS
        if was_idle:
            _start(self._keep_pushing())

    async def _keep_pushing(self) -> None:
        """Repeat the command, since a browser keeps no steady beat."""
        while self._push and time.monotonic() < self._push[1]:
            self._link.drive(self._push[0])
            await asyncio.sleep(_PUSH_EVERY)
        self.let_go()

    def let_go(self) -> None:
        """Give the plant back to the planner, if this page drives it."""
        if self._push:
            self._push = None
            self._link.drive(None)

    def _rehearse(self, plant: Plant, kind: str) -> None:
        link, ticks = self._link, plant.history.ticks
        if not (link.has_simulator and ticks):
            raise InputError("only a running simulator can be bumped or stalled")
        if kind == "bump":
            link.bump(plant.scene.bump(np.array(ticks[-1].status.state)))
            self._answer(kind, "Bumped", good=True)
        else:
            link.delay_solves(_STALL)
            _start(_end_stall(link))
            self._answer(kind, f"The solver stalls for {_STALL:g} s", good=True)


_TASKS: set[asyncio.Task] = set()  # the loop itself keeps only weak links


def _start(work: Coroutine[Any, Any, None]) -> None:
    task = asyncio.create_task(work)
    _TASKS.add(task)
    task.add_done_callback(_TASKS.discard)


async def _end_stall(link: "ViewLink") -> None:
    try:
        await asyncio.sleep(_STALL_WINDOW)
    finally:  # also if the server is ending
        with suppress(InputError):
            link.delay_solves(0.0)
