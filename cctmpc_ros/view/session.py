"""One browser's frames and requests. It knows nothing of HTTP."""

import asyncio
import time
from contextlib import suppress
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from cctmpc_ros.arrays import as_choice
from cctmpc_ros.bags.messages import _read_conditions, read_escape, stamp_of
from cctmpc_ros.control.step import _LONG_FAILURE, _has_failed
from cctmpc_ros.design.excitation import multisine
from cctmpc_ros.errors import CctmpcError, InputError
from cctmpc_ros.model._conditions import UNCHANGED, Conditions
from cctmpc_ros.model.reference import ticks_in
from cctmpc_ros.model.schedule import Signals
from cctmpc_ros.scenario import parse_scenario
from cctmpc_ros.view.scene import Scene, plain

if TYPE_CHECKING:
    from cctmpc_ros.ros.clients.view_link import ViewLink

_MOST_ROWS = 600
_ANSWER_WITHIN = 3.0
_STALL, _STALL_WINDOW = 2.0, 1.0  # seconds added to each solve, and for how long
_WHY_NOT = {
    "outside_tube": "the state is outside the tube; a new plan is on its way",
    "recovery": "no plan holds this state; it is being steered back",
    "predicted": "no measurement came, so the model's prediction stands in",
    "stopping": "the plant is being brought to rest",
    "stopped": "the plant has been brought to rest",
}


@lru_cache(maxsize=1)
def _scene_of(text: str) -> Scene | str:
    """Return the scene for a scenario's text, or why there is none."""
    try:
        scene = Scene(parse_scenario(text, "the controller's scenario"))
        scene.scenario.feedback  # noqa: B018
    except CctmpcError as error:
        return str(error)
    return scene


class Session:
    """Tells a browser what has changed since its last frame, and does what it asks."""

    def __init__(self, link: "ViewLink") -> None:
        self._link, self._plane, self._seen = link, (0, 0), 0
        self._scene: Scene | None = None
        self._awaited: tuple[str, float] | None = None
        self._is_change = False  # whether the awaited answer is to a forecast or bounds
        self._answer: dict[str, Any] | None = None
        self._solve_ms, self._why = None, "an assumption does not hold"

    def frame(self) -> dict[str, Any]:
        """Return the next frame."""
        link = self._link
        frame: dict[str, Any] = {"answer": self._next_answer()}
        found = (
            _scene_of(link.scenario_text) if link.scenario_text else "waiting for the controller"
        )
        if isinstance(found, str):
            return frame | {"verdict": "silent", "why": found}
        if found is not self._scene:
            self._scene, self._plane = found, found.first_plane
            frame["scene"] = found.description()
        system, heard = found.scenario.system, link.statuses.copy()
        in_force, wanted = self._conditions(found)
        found._use(in_force if link._pending else wanted)
        frame["pending"] = link._pending
        sizes = system.state_count, system.input_count, system.output_count
        recent = [
            each
            for each in list(heard)[-_MOST_ROWS:]
            if (len(each[2].state), len(each[2].input), len(each[2].reference)) == sizes
        ]
        new = [status for count, _, status in recent if count > self._seen]
        frame |= self._verdict(recent) | {"simulator": link.has_simulator, "plane": self._plane}
        tick, period = 0, found.scenario.schedule.period
        if recent:
            self._seen, _, last = recent[-1]
            tick, period = last.tick, max(last.period, 1)
            solves = [1e3 * status.solve_time for status in new if status.solve_time >= 0]
            self._solve_ms = plain(max(solves)) if solves else self._solve_ms
            sensed = link.sensing[-1].correction if link.sensing else []
            frame["figures"] = {
                "status": last.status,
                "solve_ms": self._solve_ms,
                "latency_ms": plain(1e3 * last.latency),
                "period": period,
                "correction": plain(max(sensed, default=0))
                if found.scenario.settings.learning
                else None,
            }
        guards = list(link.guarding.copy())[-_MOST_ROWS:]
        acts = {(each.sequence, stamp_of(each)) for each in guards if each.overridden}
        frame["rows"] = [
            {
                "tick": s.tick,
                "values": plain([*s.state, *s.input, *found._known_at(s.tick)]),
                "reference": plain(s.reference),
                "guaranteed": s.guaranteed,
                "overridden": (s.sequence, stamp_of(s)) in acts,
            }
            for s in new
        ]
        if new:
            ends = found.bounds_at(np.array([status.tick for status in new]))
            for row, lower, upper in zip(frame["rows"], *map(plain, ends), strict=True):
                row |= {"lower": lower, "upper": upper}
        sections = link.plans[-1] if link.plans and frame["verdict"] != "silent" else None
        drawing = found.drawing(self._plane, sections, tick, period)
        newest = guards[-1] if guards and frame["verdict"] != "silent" else None
        drawing["escape"] = found.escape(self._plane, read_escape(newest, system.state_count))
        if frame["verdict"] == "guaranteed" and any(row["overridden"] for row in frame["rows"]):
            frame["why"] = "the guard has changed the command, so that no bound can break"
        return frame | {"drawing": drawing}

    def _conditions(self, scene: Scene) -> tuple[Conditions, Conditions]:
        with suppress(InputError):  # it is from before a restart
            if status := self._link._conditions:
                return _read_conditions(status, scene.scenario.system)
        return UNCHANGED, UNCHANGED

    def _verdict(self, recent: list[tuple[int, float, Any]]) -> dict[str, Any]:
        if not self._link.has_controller:
            return {"verdict": "silent", "why": "the controller is gone; waiting for it to return"}
        assert self._scene is not None
        arrivals = [arrival for _, arrival, _ in recent[-10:]]
        usual = (
            np.median(np.diff(arrivals))
            if len(arrivals) > 1
            else self._scene.scenario.system.sample_time
        )
        if not recent or time.monotonic() - arrivals[-1] > max(3 * usual, 1):
            return {"verdict": "silent", "why": "the controller is not running, or gets no state"}
        # A loss that lasted less than a frame is shown too.
        lost = [s for _, arrival, s in recent if not s.guaranteed and arrival > arrivals[-1] - 0.5]
        solves = [status for _, _, status in recent if status.solve_outcome][-_LONG_FAILURE:]
        if (
            not lost
            and sum(_has_failed(s.solve_outcome, s.status) for s in solves) == _LONG_FAILURE
        ):
            why = (
                f"every solve fails ({solves[-1].solve_outcome}), so only the last plan carries on"
            )
            return {"verdict": "stuck", "why": why}
        if not lost:
            late = recent[-1][2].status == "fallback"
            why = (
                "the solver is late, and the last plan carries on"
                if late
                else "no bound can break while the plant stays within its model"
            )
            return {"verdict": "guaranteed", "why": why}
        doubts = [
            s.doubt
            for s in self._link.sensing.copy()
            if s.doubt and s.sequence == lost[-1].sequence
        ]
        why = _WHY_NOT.get(lost[-1].status, "" if lost[-1].on_time else "the command was late")
        self._why = (doubts[0] if doubts else why) or self._why
        return {"verdict": "lost", "why": self._why}

    def _next_answer(self) -> dict[str, Any] | None:
        if self._awaited:
            name, deadline = self._awaited
            for result in (r for r in self._link.results.copy() if r.header.frame_id == name):
                text = (
                    f"Accepted, with a period of {result.period:g} s"
                    if result.accepted
                    else f"Rejected: {result.reason}"
                )
                if result.accepted and self._is_change:
                    text = f"Taken, but {result.reason}" if result.reason else "Taken"
                self._answer = {
                    "good": result.accepted and not (self._is_change and result.reason),
                    "text": text,
                }
                self._awaited = None
            if self._awaited and time.monotonic() > deadline:
                self.refuse("the controller did not answer")
                self._awaited = None
        answer, self._answer = self._answer, None
        return answer

    def refuse(self, reason: str) -> None:
        """Tell the browser, in the next frame, why its request was not done."""
        self._answer = {"good": False, "text": f"Not done: {reason}"}

    def handle(self, request: dict[str, Any]) -> None:
        """Do one request, or raise `InputError`."""
        kind = as_choice(
            request.get("type"), "type", ("plane", "path", "multisine", "change", "bump", "stall")
        )
        if (scene := self._scene) is None:
            raise InputError("there is no controller yet")
        if kind == "plane":
            self._plane = scene.check_plane(request.get("plane"))
        elif kind in ("bump", "stall"):
            self._rehearse(scene, kind)
        elif kind == "change":
            tick = self._link.statuses[-1][2].tick + 1 if self._link.statuses else 0
            change = scene._change_for(request, tick, self._conditions(scene)[1])
            self._awaited = self._link._send_change(change), time.monotonic() + _ANSWER_WITHIN
            self._is_change = True
        else:
            system, self._is_change = scene.scenario.system, False
            period = ticks_in(request.get("period"), system.sample_time)  # type: ignore[arg-type]
            if kind == "multisine":
                rows = multisine(system, period)
            else:
                rows = scene.reference_for(
                    scene.check_plane(request.get("plane")), request.get("points"), period
                )
            name = self._link.send_reference(Signals(rows, period=period), system.sample_time)
            self._awaited = name, time.monotonic() + _ANSWER_WITHIN

    def _rehearse(self, scene: Scene, kind: str) -> None:
        link = self._link
        if not (link.has_simulator and link.statuses):
            raise InputError("only a running simulator can be bumped or stalled")
        if kind == "bump":
            link.bump(
                scene.bump(np.resize(link.statuses[-1][2].state, scene.scenario.system.state_count))
            )
            self._answer = {"good": True, "text": "Bumped"}
        else:
            link.delay_solves(_STALL)
            task = asyncio.create_task(_end_stall(link))
            _TASKS.add(task)
            task.add_done_callback(_TASKS.discard)
            self._answer = {"good": True, "text": f"The solver stalls for {_STALL:g} s"}


_TASKS: set[asyncio.Task] = set()  # the loop itself keeps only weak links


async def _end_stall(link: "ViewLink") -> None:
    try:
        await asyncio.sleep(_STALL_WINDOW)
    finally:  # also if the server is ending
        with suppress(InputError):
            link.delay_solves(0.0)
