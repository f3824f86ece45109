"""From a scenario that fails to the smallest one that still does."""

from collections.abc import Iterator
from copy import deepcopy
from typing import Any

from cctmpc_ros._referee.judge import Ruling, judge
from cctmpc_ros.scenario.keys import find_value, replace_value

_OPTIONAL = (
    "sensors",
    "controller.margins",
    "cost.tracking_weights",
    *(f"constraints.{key}" for key in ("mixed", "input_rate", "output", "equal")),
    *(f"model.{key}" for key in ("feedthrough", "periodic_offset", "disturbance", "known_inputs")),
    *(f"sensors.{key}" for key in ("late", "stamp_error", "frame_rate", "lost")),
    *(f"sensors.{key}" for key in ("one_lost_in", "jitter", "delay", "matrix", "noise")),
)
_BY_TICK = ("state.upper", "input.upper", "input_rate.upper", "mixed.h")
_SEEDS = 2  # a simpler scenario meets other draws, so it gets several tries


def shrink(document: dict[str, Any], ruling: Ruling) -> tuple[dict[str, Any], Ruling]:
    """Take out one feature after another, for as long as the same check fails."""
    for _ in range(2):
        before = document
        for key, value in list(_simplifications(document)):
            if find_value(document, key) in (None, value):
                continue
            simpler = deepcopy(document)
            replace_value(simpler, key, value)
            for seed in range(_SEEDS):
                trial = reseeded(_without_gaps(simpler), seed)
                if (found := judge(trial)).check == ruling.check:
                    document, ruling = trial, found
                if found.check:
                    break
        if document is before:
            break
    return document, ruling


def reseeded(document: dict[str, Any], shift: int) -> dict[str, Any]:
    """Return a scenario whose world makes other draws."""
    simulation = document.get("simulation") or {}
    return document | {"simulation": simulation | {"seed": (simulation.get("seed") or 0) + shift}}


def _simplifications(document: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    yield from ((key, None) for key in _OPTIONAL)
    pairs = document["model"]["vertices"]
    if isinstance(pairs, list):
        yield from (("model.vertices", pairs[:count]) for count in (2, 1))
    for key in (f"constraints.{name}" for name in _BY_TICK):
        rows = find_value(document, key)
        if isinstance(rows, list) and isinstance(rows[0], list):
            yield key, rows[0]


def _without_gaps(data: Any) -> Any:
    if not isinstance(data, dict):
        return data
    return {key: _without_gaps(value) for key, value in data.items() if value is not None}
