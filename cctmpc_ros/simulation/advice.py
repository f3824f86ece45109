"""Changes to a scenario that have been tried, and work."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from cctmpc_ros.errors import CctmpcError
from cctmpc_ros.limits import MAX_HORIZON
from cctmpc_ros.model.ball_plate import _OUTLINE_KEYS
from cctmpc_ros.scenario import Scenario, parse_scenario
from cctmpc_ros.scenario.document import dump_yaml
from cctmpc_ros.simulation.settling import Settling, settle

_TRIAL_TICKS = 200


def for_a_tube(scenario: Scenario) -> str:
    """Return a change with which a ball and plate that has no tube gets one, or "" if none did."""
    if (rig := scenario.rig) is None:
        return ""
    trials = []
    if rig.nonlinear_acceleration > rig.ball_push:
        rates = (float(f"{rig.max_tilt_rate * 0.75**k:.2g}") for k in range(1, 20))
        gentle = (
            rate
            for rate in rates
            if replace(rig, max_tilt_rate=rate).nonlinear_acceleration < 0.15 * rig.authority
        )
        trials += [("max_tilt_rate", rate) for rate, _ in zip(gentle, range(2), strict=False)]
    trials += [("ball_push", rig.ball_push / 4), ("max_tilt_rate", 2 * rig.max_tilt_rate)]
    for name, value in trials:
        key = f"model.ball_plate.{name}"
        with suppress(CctmpcError):
            changed = parse_scenario(dump_yaml(scenario.document), scenario.name, {key: value})
            changed.specification.rci  # noqa: B018
            verb = "lower" if value < getattr(rig, name) else "raise"
            return f"{verb} {name} to {value:g}, which was tried: --set {key}={value:g}"
    return ""


def _default_cuts(scenario: Scenario) -> list[str]:
    """Return what the defaults of a rig's outline cut from the plate that its file describes."""
    if (rig := scenario.rig) is None or rig.plate:
        return []
    written = scenario.document["model"]["ball_plate"] or {}
    given = {key for key in _OUTLINE_KEYS if written.get(key) is not None}
    if not given:
        return []
    side = min(rig.half_width, rig.diagonal)
    wanted = rig.diagonal if "diagonal" in given else max(rig.max_x, rig.half_width)
    cuts = {
        "half_width": (rig.half_width < wanted, "|x| and |y|", wanted),
        "diagonal": (rig.diagonal < 2 * rig.half_width, "|x| + |y|", 2 * rig.half_width),
        "max_x": (rig.max_x < side, "x", side),
    }
    return [
        f"{key} is not given, so its default holds {what} to {getattr(rig, key):g} m and cuts into "
        f"the plate; set {key}: {whole:g}, or give the shape as plate"
        for key, (does_cut, what, whole) in cuts.items()
        if does_cut and key not in given
    ]


def for_settling(scenario: Scenario, slow: Settling) -> str:
    """Return the settings with which a slow loop tracks soonest, or "" if none helped."""
    settings, scale = scenario.settings, scenario.system.output_scale
    wanted = np.ptp(np.vstack([scenario.schedule.reference, 0 * scale]), axis=0).max()
    for factor in (1, 2, 4, 8):
        horizon = min(factor * scenario.specification.horizon, MAX_HORIZON)
        changed = replace(settings, horizon=horizon, transient_cost=True)
        trial = replace(scenario, settings=changed)
        vars(trial)["feedback"] = scenario.feedback
        with suppress(CctmpcError):
            ticks = max(min(_TRIAL_TICKS, slow.ticks // 2), 2 * scenario.schedule.period)
            found = settle(trial, 10, ticks)
            close = (found.miss <= slow.miss + 0.015 * wanted).all()
            if close and found.ticks < ticks / 2:
                return (
                    f"with controller.transient_cost: true and a horizon of {horizon}, "
                    f"it takes {found.ticks} ticks"
                )
    return ""
