"""What the guard assumes of a ball and plate beyond what its scenario says."""

from dataclasses import replace

import numpy as np

from cctmpc_ros.model.steady_push import SteadyPush
from cctmpc_ros.model.system import UncertainSystem

# Radians by which a plate may be out of level: 2°, or else the most of these that leaves room.
LEVEL_ERRORS = (0.035, 0.0175, 0.005, 0.0)
# A servo changes its rate at once, so the plate can drop from under the ball. In MuJoCo the ball
# still rolls as the model has it while ``|x| + |y|`` times the rate stays below this, in m/s.
_FASTEST_DROP = 0.3
# No servo is at its speed at once, as the model has it. One that takes so many seconds is behind by
# that share of its lag, which is left of its rate.
_SERVO_RISE, _MOST_SPARED = 0.001, 0.1


def level_pushes(plant: UncertainSystem) -> list[SteadyPush]:
    """Return the steady pushes that the guard may allow for, the widest first."""
    if terms := plant._own_plate_terms:
        errors = LEVEL_ERRORS if terms.level_error is None else (terms.level_error,)
        return [terms.out_of_level(error) for error in errors]
    return [plant._own_steady or SteadyPush.none(plant.disturbance)]


def used_rate(plant: UncertainSystem) -> float | None:
    """Return the rate up to which a plate's servos are used, or None if it has none."""
    terms = plant._plate_terms
    if not (terms and terms.servo_lag):
        return None
    spared = min(_SERVO_RISE / terms.servo_lag, _MOST_SPARED)
    return min((1 - spared) * terms.max_tilt_rate, _FASTEST_DROP / terms.reach)


def used_drives(plant: UncertainSystem) -> UncertainSystem:
    """Return the plant with its servos held to `used_rate`."""
    if (rate := used_rate(plant)) is None or (mixed := plant.mixed_set) is None:
        return plant
    assert plant._plate_terms is not None
    leads = np.hstack([-np.eye(6)[2::3], np.eye(2)])
    is_rate = np.isclose(mixed.normals[:, None], np.vstack([leads, -leads])).all(axis=2).any(axis=1)
    spared = np.maximum(mixed.bounds - plant._plate_terms.servo_lag * rate, 0)
    return replace(plant, mixed_set=mixed.tightened(is_rate * spared))._scaled_as(plant)
