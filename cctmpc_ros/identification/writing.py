"""A scenario with fitted values and bounds in place of its own."""

from copy import deepcopy
from typing import Any

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.identification.parameters import DELAY, RIG
from cctmpc_ros.scenario import Scenario, parse_scenario
from cctmpc_ros.scenario.document import dump_yaml
from cctmpc_ros.scenario.keys import find_value, replace_value


def changed(scenario: Scenario, changes: dict[str, Any]) -> Scenario:
    """Return the scenario with these keys replaced. A design for the old model is dropped."""
    document: dict[str, Any] = {"format": 1, "name": scenario.name} | deepcopy(scenario.document)
    (document.get("controller") or {}).pop("gains", None)
    if isinstance(template := document.get("template"), dict) and {"file", "blocks"} & set(
        template
    ):
        del document["template"]
    for key, value in changes.items():
        _keep_actual(document, scenario, key)
        replace_value(document, key, value)
    if document.get("sensors"):
        document["sensors"] = {k: v for k, v in document["sensors"].items() if v is not None}
    return parse_scenario(dump_yaml(document), "the fitted scenario")


def _keep_actual(document: dict[str, Any], scenario: Scenario, key: str) -> None:
    """Where the simulated plant differs from the model, let it stay what it was."""
    place, old = f"simulation.actual.{key}", find_value(scenario.document, key)
    holder, _, name = place.rpartition(".")
    if scenario.simulation.actual is None or not key.startswith(("model", "sensors")):
        return
    if name == "camera" and isinstance(stated := find_value(document, place), dict):
        whole = {"angle": 0, "mirrored": False, "scale": 1} | (old or {}) | stated
        replace_value(document, place, whole)
    if name in (find_value(document, holder) or ()):
        return
    if old is None and name == "camera":
        old = {"angle": 0, "mirrored": False, "scale": 1}
    elif old is None and key.startswith(RIG):
        old = np.array(getattr(scenario.rig, name))
    elif old is None and name in ("frame_rate", "lost", "one_lost_in", "late"):
        pass
    elif old is None and key.startswith("sensors."):
        old = 0.0
    elif old is None and name == "periodic_offset":
        old = np.zeros((1, scenario.system.state_count))
    elif old is None and name == "disturbance":
        old = {"lower": 0, "upper": 0}
    replace_value(document, place, old)


def with_timing(scenario: Scenario, changes: dict[str, Any], hold: float | None) -> dict[str, Any]:
    """Add what goes with a fitted delay.

    The node held each command for ``hold``, and must go on doing so. The rest is the drive's.
    """
    if DELAY not in changes:
        return changes
    sensors, delay = scenario.sensors, changes[DELAY]
    if sensors is None and delay < 0.02 * scenario.system.sample_time:
        return {key: value for key, value in changes.items() if key != DELAY}
    if hold is None:
        hold = sensors.delay - sensors.drive_delay if sensors else 0.0
    delay = max(delay, sensors.jitter if sensors else 0.0)
    return changes | {DELAY: delay, "sensors.drive_delay": rounded(max(delay - hold, 0))}


def bound_changes(scenario: Scenario, middle: Array, pushes: Array, noise: Array) -> dict[str, Any]:
    """Return the keys that state ``|w - middle| <= pushes`` and ``|v| <= noise``."""
    changes: dict[str, Any] = {}
    if scenario.rig:
        changes[f"{RIG}.ball_push"], changes[f"{RIG}.plate_push"] = rounded(
            pushes.reshape(2, 2).max(axis=0)
        )
    else:
        matrix = find_value(scenario.document, "model.disturbance.matrix")
        box = {"lower": rounded(middle - pushes), "upper": rounded(middle + pushes)}
        changes["model.disturbance"] = box if matrix is None else {"matrix": matrix} | box
    if scenario.sensors or noise.any():
        changes["sensors.noise"] = rounded(noise)
    return changes


def rounded(values: Any) -> Any:
    """Return numbers with six digits, as lists."""
    return [rounded(value) for value in values] if np.ndim(values) else float(f"{values:.6g}")
