"""The keys under ``sensors`` that a bag's frames and commands call for."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.sensing import Sensors
from cctmpc_ros.timing._camera_watch import DRIFT, WINDOW, Cadence, beat_tolerance, rounded

_SPARE = 1.2  # on a time that was measured
_FEWEST_FRAMES = 20
_USUAL = 0.98  # the share of commands that jitter is to cover; the rest are late
_NODE_TAKES = 0.005  # seconds from a frame's arrival until its command is ready


@dataclass(frozen=True, eq=False)
class Recorded:
    """In seconds: the frames' stamps and latencies, and how late each command left."""

    stamps: Array
    latencies: Array
    lateness: Array


def proposed(recorded: Recorded, sensors: Sensors, tick: float) -> dict[str, Any]:
    """Return the keys that must be loosened for the recording to be within them."""
    if len(recorded.stamps) < _FEWEST_FRAMES:
        return {}
    cadence, found = Cadence.of(recorded.stamps), dict[str, Any]()
    blur, per_tick = 2 * cadence.scatter / np.ptp(recorded.stamps), tick / cadence.spacing
    is_on_beat = abs(per_tick - max(round(per_tick), 1)) <= (DRIFT + blur) * per_tick
    is_exact = cadence.scatter <= beat_tolerance(sensors, tick) / 2
    if sensors.frame_rate or not (is_on_beat and is_exact):
        if (sensors.frame_rate or np.inf) * cadence.spacing > 1 + DRIFT / 4:
            found["frame_rate"] = rounded((1 - max(blur, DRIFT / 2)) / cadence.spacing, -1, 3)
        if cadence.scatter > max(sensors.stamp_error, 1e-3 * cadence.spacing):
            error = min(_SPARE * cadence.scatter, 0.4 * cadence.spacing)
            found["stamp_error"] = rounded(error, 1)
    allowed, window = sensors._lost_frames
    if cadence.most_lost(window or WINDOW) > allowed:
        lost = min(cadence.most_lost(WINDOW), WINDOW // 4)
        found |= {"lost": {"at_most": lost, "in": WINDOW}, "one_lost_in": None}
    return found | (
        _for_commands(np.abs(recorded.lateness), sensors, tick) if sensors.delay else {}
    )


def _for_commands(lateness: Array, sensors: Sensors, tick: float) -> dict[str, Any]:
    found: dict[str, Any] = {}
    if not len(lateness) or lateness.max() <= (jitter := sensors.allowance(tick)):
        return found
    if (usual := float(np.quantile(lateness, _USUAL))) > jitter:
        jitter = found["jitter"] = min(rounded(_SPARE * usual, 1), sensors.delay, tick / 4)
    most = tick - 2 * max(jitter, sensors.jitter)
    late = (lateness > jitter) & (lateness < most)  # a longer stall is past any proof
    count, window, by = sensors.late or (0, WINDOW, 0.0)
    seen = int(np.convolve(late, np.ones(window)).max())
    if seen > count or (seen and lateness[late].max() > by):
        by = min(max(rounded(_SPARE * lateness[late].max(), 1), by), rounded(most, -1))
        found["late"] = {"at_most": min(max(seen, count), WINDOW), "in": window, "by": by}
    return found


def least_hold(recorded: Recorded) -> float:
    """Return for how long the node must hold a command for its frame to have come, or 0."""
    if not len(recorded.latencies):
        return 0.0
    return float(np.quantile(recorded.latencies, _USUAL)) + _NODE_TAKES
