"""A controller's run, as found among the topics of a recording."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from cctmpc_ros.bags.messages import _read_conditions, read_escape, read_schedule, stamp_of
from cctmpc_ros.bags.reader import Entry, Recording, read_bag
from cctmpc_ros.control.step import _has_failed
from cctmpc_ros.errors import InputError
from cctmpc_ros.model.system import UncertainSystem
from cctmpc_ros.scenario import Scenario, parse_scenario
from cctmpc_ros.simulation.trace import Row, Trace, escape_fields, has_other_points, sensed_fields

_OURS, _ARRAY = "cctmpc_ros/msg/", "std_msgs/msg/Float64MultiArray"
_JOINTS = "sensor_msgs/msg/JointState"
# For each role, the types that can play it, best first, with the name that a common type needs.
ROLES = {
    "state": {_OURS + "StateEstimate": "", _JOINTS: "", _ARRAY: "state_array"},
    "tracker": {"geometry_msgs/msg/PointStamped": ""},
    "command": {_OURS + "Command": "", _ARRAY: "command_array"},
    "wanted": {_OURS + "Command": "wanted_command", _ARRAY: "wanted_array"},
    "reference": {_OURS + "PeriodicReference": "", "nav_msgs/msg/Path": "reference_path"},
    "status": {_OURS + "ControllerStatus": ""},
    "sensing": {_OURS + "SensingStatus": ""},
    "frames": {_OURS + "FrameStatus": ""},
    "guard": {_OURS + "GuardStatus": ""},
    "driver": {_OURS + "DriverStatus": ""},
    "forecast": {_OURS + "Forecast": ""},
    "conditions": {_OURS + "ForecastStatus": ""},
    "truth": {_OURS + "SimulatorStatus": ""},
    "scenario": {"std_msgs/msg/String": "scenario"},
    "clock": {"rosgraph_msgs/msg/Clock": "clock"},
}


@dataclass(frozen=True, eq=False)
class RecordedRun:
    """A recording, and the topic that plays each of `ROLES`, if any does."""

    source: str
    recording: Recording
    topics: dict[str, str | None]

    @classmethod
    def read(
        cls,
        path: Path,
        remap: Mapping[str, str] | None = None,
        unused: Collection[str] = (),
        also: Callable[[str], bool] = lambda topic: False,
    ) -> "RecordedRun":
        """Read a bag. A role goes to the topic that ``remap`` names, or the only one that fits.

        Roles that are ``unused`` get none. ``also`` picks more topics to read, by name.
        """
        remap = dict(remap or {})
        for role in set(remap) - set(ROLES):
            raise InputError(f"--remap: expected one of {', '.join(ROLES)} before :=, got {role}")
        recording = read_bag(path, {kind for kinds in ROLES.values() for kind in kinds}, also)
        near = "/" + remap.get("state", "").strip("/").rpartition("/")[0]
        topics = {
            role: None if role in unused else _find(path, recording, role, remap.get(role), near)
            for role in ROLES
            if role != "tracker"
        }
        # Points are a tracker's only where no topic holds whole states.
        whole = recording.types.get(topics["state"] or "", _JOINTS) != _JOINTS
        chosen = remap.get("tracker")
        topics["tracker"] = (
            None
            if (whole and not chosen) or "tracker" in unused
            else _find(path, recording, "tracker", chosen, near)
        )
        return cls(str(path), recording, topics)

    def __getitem__(self, role: str) -> list[Any]:
        return self.recording.messages(self.topics[role])

    def measurements(self) -> list[Entry]:
        """Return the messages of the state's topic and the tracker's, in order of time."""
        topics = [topic for role in ("state", "tracker") if (topic := self.topics[role])]
        if not topics:
            raise InputError(
                f"{self.source}: holds no states; name their topic with --remap state:=TOPIC"
            )
        return sorted((e for t in topics for e in self.recording.entries[t]), key=lambda e: e.time)

    def scenario(self, overrides: Mapping[str, Any] | None = None) -> Scenario:
        """Return the scenario that the controller announced."""
        if not self["scenario"]:
            raise InputError(f"{self.source}: holds no controller/scenario topic; give --scenario")
        return parse_scenario(self["scenario"][-1].data, f"{self.source}/scenario", overrides)


def _find(path: Path, recording: Recording, role: str, chosen: str | None, near: str) -> str | None:
    if chosen is not None:
        topic = "/" + chosen.lstrip("/")
        if recording.types.get(topic) not in ROLES[role]:
            fitting = [name for name, kind in recording.types.items() if kind in ROLES[role]]
            raise InputError(
                f"{path}: {topic} holds no {role}; "
                f"topics that could: {', '.join(fitting) or 'none'}"
            )
        return topic
    for kind, name in ROLES[role].items():
        found = [
            t
            for t, k in recording.types.items()
            if k == kind and name in ("", t.rpartition("/")[2])
        ]
        # A controller's own estimate is no input of it.
        found = [t for t in found if t.removesuffix("estimate") + "sensing" not in recording.types]
        if role == "command":  # what another driver asked for was not sent
            found = [t for t in found if t.rpartition("/")[2] != "wanted_command"]
            found = [t for t in found if t.rpartition("/")[2] == "command"] or found
        if len(found) > 1:
            found = [topic for topic in found if topic.startswith(near.rstrip("/") + "/")] or found
        if len(found) > 1:
            raise InputError(
                f"{path}: the {role} could be {' or '.join(found)}; "
                f"choose with --remap {role}:=TOPIC"
            )
        if found:
            return found[0]
    return None


def trace_of(
    scenario: Scenario,
    statuses: Sequence[Any],
    truths: Sequence[Any] = (),
    sensing: Sequence[Any] = (),
    conditions: Sequence[Any] = (),
    guards: Sequence[Any] = (),
    drivers: Sequence[Any] = (),
) -> Trace:
    """Return the trace that ControllerStatus messages tell.

    With SimulatorStatus messages, there is a row for each of those instead, which has the true
    state and input. A tick that the controller never ran has the status "missed". ``sensing``
    holds the SensingStatus messages, ``conditions`` the ForecastStatus ones, ``guards`` the
    GuardStatus ones, and ``drivers`` the DriverStatus ones.
    """
    system, facets = scenario.system, scenario.template.facet_count
    for status in statuses:
        fits = len(status.tube) in (0, facets) or has_other_points(scenario, len(status.tube))
        if len(status.state) != system.state_count or not fits:
            raise InputError(f"the recording was not made with the scenario {scenario.name}")
    stamps, length = np.array([stamp_of(status) for status in statuses]), 1e9 * system.sample_time
    pairs = [(status, status, True) for status in statuses]
    if truths and scenario.sensors and scenario.sensors.hold >= system.sample_time:
        # The last commands were still held when the run ended.
        truths = [truth for truth in truths if stamp_of(truth) <= stamps.max() + length / 2]
    if truths:
        order = np.argsort(stamps, kind="stable")
        places = np.searchsorted(stamps[order], [stamp_of(truth) - length / 2 for truth in truths])
        nearest = order[np.minimum(places, len(order) - 1)]
        nearest[0] = 0 if truths[0].tick == 0 == statuses[0].sequence else nearest[0]
        pairs = [
            (truth, statuses[k], truth.tick == 0 or abs(stamps[k] - stamp_of(truth)) <= length / 2)
            for truth, k in zip(truths, nearest, strict=True)
        ]
    rows, nothing = [], np.full(max(len(status.tube) for status in statuses) or facets, np.nan)
    guarded = {(message.sequence, stamp_of(message)): message for message in guards}
    senses = {(message.sequence, stamp_of(message)): message for message in sensing}
    acts = {(each.sequence, stamp_of(each)) for each in (*guards, *drivers) if each.overridden}
    for truth, status, ran in pairs:
        sensed = senses.get((status.sequence, stamp_of(status))) if ran else None
        guard = guarded.get((status.sequence, stamp_of(status))) if ran else None
        # A command may leave on time and still reach the plant late, which the node cannot know.
        arrived = bool(ran and (truth.on_time or scenario.sensors))
        rows.append(
            Row(
                tick=int(truth.tick),
                time=(stamp_of(truth) - stamp_of(pairs[0][0])) / 1e9,
                state=np.array(truth.state),
                input=np.array((status if ran and scenario.sensors else truth).input),
                reference=np.array(status.reference),
                status=status.status if ran else "missed",
                guaranteed=bool(arrived and status.guaranteed),
                on_time=bool(arrived and status.on_time),
                late_plan=bool(ran and status.plan_late),
                new_plan=bool(ran and status.plan_age == 0),
                solve_ms=1e3 * status.solve_time if ran else np.nan,
                latency_ms=1e3 * status.latency if ran else np.nan,
                revision=int(status.plan_revision),
                cost=float(status.cost),
                optimal_cost=np.nan,
                tube=np.array(status.tube) if ran and len(status.tube) else nothing,
                orbit=np.array(status.orbit) if ran and len(status.tube) else nothing,
                solve_failed=bool(ran and _has_failed(status.solve_outcome, status.status)),
                unexplained=bool(sensed and sensed.unexplained),
                **sensed_fields(
                    scenario, status.state if ran else None, sensed and sensed.measurement
                ),
                overridden=bool(ran and (status.sequence, stamp_of(status)) in acts),
                **escape_fields(scenario, read_escape(guard, system.state_count)),
            )
        )
    schedules = {int(s.revision): schedule for s in statuses if (schedule := read_schedule(s))}
    plants = _plants(system, conditions, [status.sequence for _, status, _ in pairs])
    return Trace(scenario, rows, plants).with_optimal_costs({1: scenario.schedule} | schedules)


def _plants(
    system: UncertainSystem, conditions: Sequence[Any], sequences: list[int]
) -> dict[int, UncertainSystem]:
    """Return the plant from each row on, where that changes. Rows have these ticks' sequences."""
    found, key, row = {}, "", 0
    for status in (status for status in conditions if status.whole):
        in_force, wanted = _read_conditions(status, system)
        in_force = in_force if status.pending_bounds else wanted  # they took over at this tick
        while row < len(sequences) and sequences[row] < status.sequence:
            row += 1
        if key != in_force.key:
            found[row], key = system._under(in_force), in_force.key
    return found
