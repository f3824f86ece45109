"""What has become of another driver's command."""

from dataclasses import replace

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.control.step import Step
from cctmpc_ros.model.system import UncertainSystem

ROUNDING = 1e-13  # of an input's scale


def unrounded(command: Array, wanted: Array, model: UncertainSystem, tick: int) -> Array:
    """Return ``wanted`` if the command differs from it by rounding alone, and else the command.

    Feedback is taken off and added again, and an equality's sum may be done in another order.
    """
    scale = np.maximum(model.input_scale, np.abs(command))
    is_near = (np.abs(command - wanted) <= ROUNDING * scale).all()
    is_within = is_near and (model.admissible(wanted, tick) == wanted)[model._free_inputs].all()
    return wanted.copy() if is_within else command


def answering(step: Step, wanted: Array | None, *, driven: bool = False) -> Step:
    """Return a step that tells of another driver's command, if there is one."""
    if wanted is None:
        return step
    overridden = not np.array_equal(step.command, wanted)
    return replace(step, wanted=wanted, driven=driven, overridden=overridden)
