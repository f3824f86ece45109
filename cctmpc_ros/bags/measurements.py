"""From the messages of a rig's sensors to whole measurements. It needs no ROS."""

from collections.abc import Sequence
from typing import Any

from cctmpc_ros.arrays import show
from cctmpc_ros.bags import messages
from cctmpc_ros.errors import InputError
from cctmpc_ros.model.checks import check_vector
from cctmpc_ros.scenario import Scenario
from cctmpc_ros.timing.joining import Joiner

_AXES = ("x", "y", "z")


class MeasurementReader:
    """Reads StateEstimate, Float64MultiArray, JointState and PointStamped messages.

    Args:
        joints: As the node's parameter: every measurement, or those that the tracker leaves.
        tracker: The measurements that a point's x, y and z are. By default those of these names
            or, with no such names and no joints, all if there are at most three.
    """

    def __init__(
        self, scenario: Scenario, joints: Sequence[str] = (), tracker: Sequence[str] = ()
    ) -> None:
        self._names = names = scenario.measurement_names
        entries = [entry for entry in joints if entry]
        self.tracked = _tracked(names, list(tracker), has_joints=bool(entries))
        left = [index for index in range(len(names)) if index not in self.tracked]
        self.joints = _joints(entries, len(names), left, by_position=scenario.sensors is not None)
        if len(self.joints) == len(names) and not any(tracker):
            self.tracked = {}
        for index in self.tracked:
            self.joints.pop(index, None)
        self._missing = [names[k] for k in left if k not in self.joints]
        self._joiner = Joiner(
            [*self.tracked, *(k for k in range(len(names)) if k not in self.tracked)],
            scenario.system.sample_time,
        )

    def describe(self) -> str:
        """Return where each measurement is taken from, unless one message must hold them all."""
        sources = {k: f"the tracker's {axis}" for k, axis in self.tracked.items()}
        sources |= {k: "/".join(joint) for k, joint in self.joints.items()}
        parts = [f"{self._names[k]} from {source}" for k, source in sorted(sources.items())]
        return "" if self._missing else ", ".join(parts)

    def read(self, message: Any, now: int) -> list[tuple[Any, int]]:
        """Return each measurement that this message makes whole, with its stamp.

        Raises:
            InputError: The message cannot be used. Nothing has changed.
        """
        kind, stamp = messages.kind_of(message), messages.stamp_of(message)
        if kind == "PointStamped":
            if self._missing:
                raise InputError(
                    f"state: the tracker does not give {', '.join(self._missing)}; "
                    "set the parameters tracker and joints"
                )
            parts = {k: float(getattr(message.point, axis)) for k, axis in self.tracked.items()}
        elif kind == "JointState":
            parts = messages.read_joints(message, self.joints)
        else:
            return [(messages.read_state(message, ()), stamp)]
        if len(parts) == len(self._names):
            return [([parts[index] for index in range(len(parts))], stamp)]
        check_vector(list(parts.values()), "state", [self._names[index] for index in parts])
        return self._joiner.add(parts, stamp or now) if parts else []


def _tracked(names: tuple[str, ...], tracker: list[str], *, has_joints: bool) -> dict[int, str]:
    if not any(tracker):
        if {"x", "y"} <= set(names):
            tracker = [axis if axis in names else "" for axis in _AXES]
        else:
            tracker = list(names) if len(names) <= len(_AXES) and not has_joints else []
    used = [name for name in tracker if name]
    if len(tracker) > len(_AXES) or len(set(used)) < len(used) or not set(used) <= set(names):
        raise InputError(
            f"tracker: expected up to three of {', '.join(names)}, each once, got {show(tracker)}"
        )
    return {names.index(name): axis for name, axis in zip(tracker, _AXES, strict=False) if name}


def _joints(
    entries: list[str], count: int, left: list[int], *, by_position: bool
) -> dict[int, tuple[str, str]]:
    """Return the joint and field of each measurement.

    A bare name is a position and a velocity. With sensors it is the position alone, if that
    gives as many entries as are needed.
    """
    if not entries:
        return {}
    bare = [entry.rpartition("/")[2] not in messages.JOINT_FIELDS for entry in entries]
    positions = [
        entry + "/position" * is_bare for entry, is_bare in zip(entries, bare, strict=True)
    ]
    readings = [(positions, len(entries))] * by_position + [(entries, len(entries) + sum(bare))]
    for reading, size in readings:
        for indices in (list(range(count)), left):
            if size == len(indices):
                return dict(zip(indices, messages.joint_fields(reading, size), strict=True))
    beside = f", or for the {len(left)} that the tracker leaves" if 0 < len(left) < count else ""
    raise InputError(
        f"joints: expected entries for {count} state(s){beside}, got {len(entries) + sum(bare)}"
    )
