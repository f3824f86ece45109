"""An escape's gains for a plate whose margins take most of its room.

The main search holds the levels still. On a small plate they rise quickly with the margins, and the
margins with them, so gains that look best there may leave no room at all.
"""

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.design.gains.search import descend
from cctmpc_ros.design.margins.error_system import ErrorSystem, TooSlowError
from cctmpc_ros.design.margins.levels import Uncertainty

_SLOWER = 0.75  # on the observer, whose noise raises the rates and so the levels
_ROOMY, _CROWDED = 0.5, 0.8  # of a bound's room
# The share of the steady push's range by which its estimate is off: at rest, and as a start ends.
_MISSED_AT_REST, _MISSED_AT_A_START = 0.15, 0.3
_ROUNDS = 8  # in which the levels settle, or run away
_RUNAWAY = 2.0  # a share of the room
_WIDTHS, _BUDGET = (-0.3, -0.15), 120  # of each search; it first looks toward gentler gains


def roomier_gains(
    unknown: Uncertainty, bounds: Array, feedback: Array, observer: Array
) -> tuple[Array, Array]:
    """Return ``K`` and ``L``: as they are, or a slower ``L``, or those that leave the most room.

    ``bounds`` are the constraints' rows, each as a share of its room.
    """
    if _room_taken(unknown, bounds, feedback, observer, _MISSED_AT_A_START) < _ROOMY:
        return feedback, observer
    feedback, observer = _changed(feedback, observer, np.log([1, 1, 1, _SLOWER**0.5, _SLOWER, 1]))
    if _room_taken(unknown, bounds, feedback, observer, _MISSED_AT_A_START) < _CROWDED:
        return feedback, observer

    def score(changes: Array) -> float:
        gains = _changed(feedback, observer, changes)
        return _room_taken(unknown, bounds, *gains, _MISSED_AT_REST)

    best = np.zeros(6)
    for width in _WIDTHS:
        best = descend(score, best, width, _BUDGET)
    return _changed(feedback, observer, best)


def _changed(feedback: Array, observer: Array, changes: Array) -> tuple[Array, Array]:
    """Return the gains with the same six changes on both axes.

    Five are the logarithms of factors: on the feedback of position, speed and pending commands, and
    on the observer's position and speed. The last is added to the feedback of the tilt.
    """
    feedback, observer, size = feedback.copy(), observer.copy(), len(observer) // 2
    factors = np.exp(changes)
    feedback[:, 2 * size :] *= factors[2]
    for axis, first in enumerate((0, size)):
        feedback[:, first : first + 2] *= factors[:2]
        observer[first : first + 2] *= factors[3:5, None]
        feedback[axis, first + 2] += changes[5]
    return feedback, observer


def _room_taken(
    unknown: Uncertainty, bounds: Array, feedback: Array, observer: Array, missed: float
) -> float:
    """Return the largest share of a bound's room that the margins take at rest, with their levels.

    Margins that run away score more, the sooner they do.
    """
    count, errors = len(unknown.signals), ErrorSystem(unknown.constant, feedback, observer, 1e-2)
    rows = errors.rows_of(np.vstack([unknown.signals[:, : bounds.shape[1]], bounds]))
    try:
        steps = errors.responses(rows) @ (errors.matrices[1] @ unknown.steady)
        margins = leaning = missed * np.abs(np.cumsum(steps, axis=0)).sum(axis=2).max(axis=0)
        for left in reversed(range(_ROUNDS)):
            levels = unknown.sizes(np.abs(unknown.offsets) + margins[:count])
            errors = ErrorSystem(unknown.held_at(levels), feedback, observer, 1e-2)
            margins = leaning + errors.reach(rows).sum(axis=0)
            if (taken := float(margins[count:].max())) > _RUNAWAY:
                return _RUNAWAY + left + 1 - _RUNAWAY / taken
    except TooSlowError:
        return _RUNAWAY + _ROUNDS
    return taken
