"""Plants between continuous models, whose holds do not lie between the models' holds.

For ``M = [A, B; 0, 0]`` in a simplex, ``exp(M t)`` differs from the same mixture of the corners'
exponentials by half a second derivative, on the mixture's covariance. Entry by entry that is at
most the top right block of ``exp([P, D, 0; 0, P, D; 0, 0, P] t)``. ``D`` is half the range of
``M``, and ``P`` has its largest diagonal and the largest sizes off it. Being an integral of a bound
at each moment, this also covers an input that changes within the tick.
"""

import numpy as np
from scipy.linalg import expm

from cctmpc_ros.arrays import Array
from cctmpc_ros.model._response import majorant, reachable

_MOST_MODELS = 12  # cells are split until there are this many corners, or the bend is small
_SMALL = 0.03  # of what the models' spread and W do in a tick


def cover_hull(a: Array, b: Array, step: float, sizes: Array, felt: Array) -> tuple[Array, Array]:
    """Return mixtures of the pairs, the pairs first, and a bound on what their holds leave out.

    Args:
        sizes: How large each state and input gets.
        felt: How far each state is uncertain in a tick anyway.

    Returns:
        The weights of each mixture, and a bound on each entry of the hold ``[A, B]`` of any plant
        in the hull, less some mixture of those mixtures' holds.
    """
    pairs, weights = np.concatenate([a, b], axis=2), list(np.eye(len(a)))
    cells = [(list(range(len(a))), _bend(pairs, step))]
    limits = _SMALL * np.maximum(felt, 1e-300)
    while len(weights) < _MOST_MODELS:
        scores = [(bend @ sizes / limits).max() for _, bend in cells]
        if max(scores) <= 1:
            break
        corners = cells[np.argmax(scores)][0]
        points = np.tensordot(np.array(weights)[corners], pairs * sizes / limits[:, None], 1)
        lengths = np.abs(points[:, None] - points).sum(axis=(2, 3))
        ends = {corners[end] for end in np.unravel_index(lengths.argmax(), lengths.shape)}
        weights.append(np.mean([weights[end] for end in ends], axis=0))
        split = [cell for cell, _ in cells if ends <= set(cell)]
        halves = [[len(weights) - 1 if k == end else k for k in c] for c in split for end in ends]
        cells = [each for each in cells if each[0] not in split]
        cells += [(c, _bend(np.tensordot(np.array(weights)[c], pairs, 1), step)) for c in halves]
    return np.array(weights), np.max([bend for _, bend in cells], axis=0)


def _bend(pairs: Array, step: float) -> Array:
    """Return that bound for one simplex of pairs ``[A, B]``."""
    n, size = pairs.shape[1:]
    square = np.pad(pairs, ((0, 0), (0, size - n), (0, 0)))
    radius, growth = np.ptp(square, axis=0) / 2, majorant(square)
    reach = reachable(growth)
    touched = reach @ (radius > 0) @ reach @ (radius > 0) @ reach
    if not touched.any():
        return np.zeros((n, size))
    blocks = np.kron(np.eye(3), growth) + np.kron(np.eye(3, k=1), radius)
    with np.errstate(over="ignore", invalid="ignore"):
        return np.where(touched, np.abs(expm(blocks * step)[:size, -size:]), 0)[:n]
