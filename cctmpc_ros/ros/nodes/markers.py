"""Markers for RViz and Foxglove, and the plan for the live page, built in a thread of their own."""

import threading
from collections.abc import Callable
from typing import Any

import numpy as np
from geometry_msgs.msg import Point
from rclpy.publisher import Publisher
from visualization_msgs.msg import Marker, MarkerArray

from cctmpc_ros.arrays import Array
from cctmpc_ros.bags.messages import stamped, write_outlook
from cctmpc_ros.geometry.projection import outline
from cctmpc_ros.guard.escapes import ESCAPE_SAMPLES
from cctmpc_ros.msg import Outlook, PlanSections
from cctmpc_ros.scenario import Scenario
from cctmpc_ros.sensing.outlines import Outlines
from cctmpc_ros.timing.runtime import Tick

_MOST_SECTIONS = 20
_MOST_SAMPLES = 100
_GUARD = (0.85, 0.2, 0.65)  # the colour of an escape, and of the ball while the guard acts


class MarkerPublisher:
    """Draws the latest tick in the plane of the plant's two main states, while anyone listens."""

    def __init__(
        self,
        publisher: Publisher,
        scenario: Scenario,
        frame: str,
        rate: float,
        sections: Publisher | None = None,
        outlook: Publisher | None = None,
    ) -> None:
        self._makers: list[tuple[Publisher | None, Callable[[Tick], Any]]] = [
            (publisher, self._markers),
            (sections, _sections),
            (outlook, lambda tick: write_outlook(Outlook(), tick, scenario)),
        ]
        self._frame, self._interval = frame, 1 / rate
        system, (first, second) = scenario.system, scenario.system.main_states
        self._plane = np.eye(system.state_count)[[first, second]] * [[1], [first != second]]
        self._from_outputs = self._plane @ np.linalg.pinv(system.output_matrix)
        self._outlines = Outlines(scenario.feedback, self._plane, 16)
        self._is_guarded = scenario.feedback.has_planned_margins
        self._bounds = outline(system.state_set, self._plane, system.state_scale)
        self._width = 0.005 * system.state_scale[[first, second]].min()
        self.latest: Tick | None = None
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._run, name="markers", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closed.set()
        self._thread.join()

    def _run(self) -> None:
        shown: dict[Publisher, Tick] = {}
        while not self._closed.wait(self._interval):
            tick = self.latest
            for publisher, make in self._makers:
                is_heard = publisher and publisher.get_subscription_count()
                if tick and publisher and is_heard and shown.get(publisher) is not tick:
                    publisher.publish(make(tick))
                    shown[publisher] = tick

    def _markers(self, tick: Tick) -> MarkerArray:
        step, plan, samples = tick.step, tick.step.plan, tick.schedule.reference
        tube = orbit = margin = np.empty((0, 1, 2))
        if plan:
            ahead = plan.offsets_at(step.tick + np.arange(min(plan.horizon + 1, _MOST_SECTIONS)))
            around = plan.orbit_offsets[:: -(-plan.period // _MOST_SECTIONS)]
            tube, orbit = map(self._outlines.planned, (ahead, around))
            margin = self._outlines.widened(ahead[:1])
            if tube.shape[1] == 1:  # points, so draw the paths through them
                tube = np.vstack([tube, tube[::-1]]).swapaxes(0, 1)
                orbit = orbit.swapaxes(0, 1)
        reference = samples[:: -(-len(samples) // _MOST_SAMPLES)] @ self._from_outputs.T
        color = _GUARD if step.overridden else (1.0, 1.0, 1.0)
        color = color if tick.guaranteed else (1.0, 0.6, 0.0)
        ball = self._marker("ball", Marker.SPHERE, color, 6 * self._width)
        ball.pose.position.x, ball.pose.position.y = (self._plane @ step.state).tolist()
        markers = [
            self._loops("constraints", self._bounds[None], (0.6, 0.6, 0.6)),
            self._loops("tube", tube, (0.2, 0.6, 1.0)),
            self._loops("orbit", orbit, (0.2, 0.7, 0.35)),
            self._loops("reference", reference[None], (0.85, 0.15, 0.15)),
            ball,
        ]
        if self._is_guarded:
            margin = path = np.empty((0, 1, 2))
            if step.escape:
                margin = self._outlines.boxes(*step.escape.sampled(step.tick, ESCAPE_SAMPLES))
                path = np.vstack([margin, margin[::-1]]).mean(axis=1)[None]
            markers.append(self._loops("escape", path, _GUARD))
        if self._is_guarded or self._outlines.has_margin:
            markers.append(self._loops("margin", margin, (0.7, 0.45, 1.0)))
        return MarkerArray(markers=[stamped(marker, tick.stamp) for marker in markers])

    def _marker(self, name: str, kind: int, color: tuple[float, ...], size: float) -> Marker:
        marker = Marker(ns=name, type=kind)
        marker.header.frame_id = self._frame
        marker.color.r, marker.color.g, marker.color.b, marker.color.a = *color, 1.0
        marker.scale.x = float(size)
        if kind == Marker.SPHERE:
            marker.scale.y = marker.scale.z = float(size)
        return marker

    def _loops(self, name: str, polygons: Array, color: tuple[float, ...]) -> Marker:
        marker = self._marker(name, Marker.LINE_LIST, color, self._width)
        for polygon in polygons.tolist():
            corners = [Point(x=x, y=y) for x, y in polygon]
            for index, corner in enumerate(corners):
                marker.points += [corners[index - 1], corner]
        marker.action = Marker.ADD if marker.points else Marker.DELETE
        return marker


def _sections(tick: Tick) -> PlanSections:
    def lap(rows: Array, now: int, most: int) -> list[float]:
        count = min(len(rows), most)
        return rows[(now + np.arange(count) * len(rows) // count) % len(rows)].ravel().tolist()

    step, plan = tick.step, tick.step.plan
    message = PlanSections(reference=lap(tick.schedule.reference, step.tick, _MOST_SAMPLES))
    if plan:
        ahead = step.tick + np.arange(min(plan.horizon + 1, _MOST_SECTIONS))
        message.tube = plan.offsets_at(ahead).ravel().tolist()
        message.orbit = lap(plan.orbit_offsets, step.plan_age, 3 * _MOST_SECTIONS)
    return stamped(message, tick.stamp)
