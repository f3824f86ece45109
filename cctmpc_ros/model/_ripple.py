"""What a disturbance can add by varying within a tick, beyond what a constant one does.

Let ``g(s)`` be a column of ``exp(A s) G``, and ``h`` its integral over the tick. For any weight
``p(s) >= 0`` with an integral of 1, the ``p``-weighted mean of ``w`` lies within the bounds of
``w``, so it acts as a constant disturbance. The rest, the ripple, is at most the integral of
``|g - p h|`` times the radius of ``w``. The weight is constant or, for a box, has the shape of one
entry of ``g``; so a lone lag has no ripple.

A force on a mass has a ``g`` that is nearly a line in time, which no single weight fits. Such a
column is split in two, ``(h + d) / 2`` and ``(h - d) / 2``, with a falling and a rising weight. Its
swing ``d`` is ``T (g(0) - g(T)) / 2``. In a direction in which ``g`` keeps its sign, the two halves
reach exactly as far as ``h``.
"""

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.model._response import Response
from cctmpc_ros.model.disturbance import Disturbance

ROUNDING = 1e-12  # of what a disturbance does in a tick
_WORTH_A_COLUMN = 0.5  # a column is split if that leaves less than this share of its ripple
# On a mass, a shaped weight only moves the ripple from the position to the speed, where it lasts.
_WORTH_A_SHAPE = 0.8


def ripple(
    models: Array, holds: Array, step: float, disturbance: Disturbance, split: bool
) -> tuple[Array, Array]:
    """Return each column's swing, which is 0 unless it is split, and the ripple of each state.

    Args:
        models: The matrices ``A``, shape (models, states, states).
        holds: For each, the effect ``h`` of a constant ``w``, shape (models, states, columns).
        step: The tick ``T``, in seconds.
        disturbance: The continuous disturbance, whose matrix is ``G``.
        split: Whether columns may be split.
    """
    lower, upper = disturbance.bounds.extent
    radii, is_box = (upper - lower) / 2, disturbance.bounds.is_box
    responses = [Response.over(a, 0, step).between(None, disturbance.matrix) for a in models]
    felt = np.max([each.areas().sum(axis=0) @ radii for each in responses], axis=0)
    shares = np.divide(1, felt, out=np.zeros(len(felt)), where=felt > 0)
    pairs = list(zip(responses, holds, strict=True))
    rests = np.array([_one_weight(each, held, shares, is_box) for each, held in pairs])
    swings = np.zeros(disturbance.matrix.shape)
    if split and is_box:
        swings = step / 2 * np.mean([g.values[0] - g.values[-1] for g in responses], axis=0)
        halved = np.array([_two_weights(each, held, swings) for each, held in pairs])
        before, after = (shares @ each.max(axis=0) * radii for each in (rests, halved))
        chosen = (after < _WORTH_A_COLUMN * before) & (before > ROUNDING)
        swings, rests = swings * chosen, np.where(chosen, halved, rests)
    found = (rests @ radii).max(axis=0)
    return swings, np.where(found > ROUNDING * felt, found, 0)


def _one_weight(response: Response, held: Array, shares: Array, may_shape: bool) -> Array:
    """Return the integrals of ``|g - p h|``, for the weights that make ``shares @`` them least."""
    rests, identity = response.areas(held / response.times[-1]).sum(axis=0), np.eye(len(held))
    for column, row in np.argwhere(held.T) if may_shape else ():
        own = response.between(None, np.eye(held.shape[1])[:, [column]])
        weight = own.between(identity[[row]] / held[row, column])
        below_zero = np.diff(own.times) @ (-weight.ends[0]).clip(0).ravel()
        rest = own.between(identity - np.outer(held[:, column] / held[row, column], identity[row]))
        shaped = rest.areas().sum(axis=(0, 2)) + 2 * below_zero * np.abs(held[:, column])
        if shares @ shaped < _WORTH_A_SHAPE * (shares @ rests[:, column]):
            rests[:, column] = shaped
    return rests


def _two_weights(response: Response, held: Array, swings: Array) -> Array:
    """Return the integrals of the distance of ``g`` from the line that the split columns give."""
    step = response.times[-1]
    falling = 1 - 2 * response.times[:, None, None] / step
    return response.areas((held + swings * falling) / step).sum(axis=0)
