"""Which of a fitted scenario's bounds takes most of the room, and what would shrink it."""

from contextlib import suppress
from typing import Any

import numpy as np

from cctmpc_ros.design.gains.tuning import rough_margin
from cctmpc_ros.errors import CctmpcError
from cctmpc_ros.identification.parameters import RIG
from cctmpc_ros.identification.writing import changed
from cctmpc_ros.scenario import Scenario
from cctmpc_ros.scenario.keys import find_value
from cctmpc_ros.sensing import Sensors

_DISTURBANCES = "It holds all that the model misses"
_HELP = {
    f"{RIG}.ball_push": f"{_DISTURBANCES}: friction, a warped plate, play in the linkage",
    f"{RIG}.plate_push": f"{_DISTURBANCES} of the drives; stiffer ones would help",
    f"{RIG}.gain_uncertainty": "A longer log would lower it",
    "model.disturbance": f"{_DISTURBANCES}; name what else acts with --known, "
    "or try another --order",
    "sensors.noise": "A better sensor would help, or exact stamps if it moves fast",
    "sensors.delay": "A faster camera, tracker or drive would help",
    "sensors.jitter": "A real-time priority would help",
    "sensors.stamp_error": "Stamp each frame with the time of its exposure",
}


def costliest(scenario: Scenario) -> str:
    """Return the bound whose halving shrinks the margins most, with advice; or ""."""
    scores = {}
    for key in ("", *_HELP):
        with suppress(CctmpcError):
            if not key or np.any(value := find_value(scenario.document, key)):
                tried = changed(scenario, {key: _halved(value)}) if key else scenario
                sensors = tried.sensors or Sensors.of(tried.system)
                scores[key] = rough_margin(
                    tried.system, sensors, "planned" if tried.rig else "fixed"
                )
    if len(scores) < 2 or not (key := min(scores, key=scores.__getitem__)):
        return ""
    return f"{key} costs most. {_HELP[key]}. So would wider constraints, or a lower --widen"


def _halved(value: Any) -> Any:
    if not isinstance(value, dict):
        return np.divide(value, 2).tolist()
    lower, upper = np.array(value["lower"]), np.array(value["upper"])
    return value | {
        "lower": (0.75 * lower + 0.25 * upper).tolist(),
        "upper": (0.25 * lower + 0.75 * upper).tolist(),
    }
