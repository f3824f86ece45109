"""The least disturbance that explains a log, for a given bound on the noise.

That is a sparse linear program over the trajectory. It is solved on overlapping windows, so the
time grows linearly with the log.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cctmpc_ros.arrays import Array
from cctmpc_ros.geometry._linear_program import SOLVED, linear_program
from cctmpc_ros.geometry.polytope import Polytope
from cctmpc_ros.identification.log_model import LogModel
from cctmpc_ros.identification.samples import Samples

_WINDOW, _OVERLAP = 100, 20
_ROUNDING = 1e-7  # of a signal's size
_TOLERANCE = 1e-4  # of a bound


class Excess(NamedTuple):
    """By what share of its bound the push before each node, and its noise, must exceed it."""

    pushes: Array
    noise: Array

    @property
    def nodes(self) -> Array:
        return np.flatnonzero(self.pushes + self.noise > _TOLERANCE)


class Explainer:
    """Explains a log by a model's pushes, the spread of its vertices, jitter and noise.

    Args:
        states: An estimate at each node. What the vertices differ by is worked out there.
        scale: A typical size for each state.
    """

    def __init__(
        self,
        samples: Samples,
        mean: LogModel,
        vertices: Sequence[LogModel],
        jitter: float,
        states: Array,
        scale: Array,
    ) -> None:
        self._mean, self._vertices, self._scale = mean, vertices, scale
        self._lengths, self._before = mean.lengths(samples), np.roll(states, 1, axis=0)
        forced = mean.forced(samples)
        self._forced = [
            vertex.forced(samples) - forced
            for vertex in vertices[: len(vertices) * (len(vertices) > 1)]
        ]
        # The program is in the distance from the estimates, which keeps its numbers small.
        self._drifts = _moved(mean, self._lengths, self._before) + forced - states
        self._misses = samples.values - states @ mean.c.T
        self._jitters = [
            _jitter(samples, mean, k, jitter) for k in range(mean.b.shape[1] * bool(jitter))
        ]
        edges = [*np.flatnonzero(samples.restarts), len(samples)]
        self.windows = [
            slice(start, min(start + _WINDOW, end))
            for first, end in pairwise(edges)
            for start in range(first, max(end - _OVERLAP, first + 1), _WINDOW - _OVERLAP)
            if end - first > 1
        ]

    def least_factor(self, window: slice, pushes: Polytope, noise: Array) -> float:
        """Return the least factor on ``pushes``, about its centre, that explains one window."""
        found = self._solve(window, pushes, noise, by_node=False)
        return np.inf if found is None else float(found[0])

    def excess(self, pushes: Polytope, noise: Array) -> Excess:
        """Return the least sum of excesses that explains the whole log."""
        total = np.zeros((2, len(self._lengths)))
        for window in self.windows:
            found, count = (
                self._solve(window, pushes, noise, by_node=True),
                window.stop - window.start,
            )
            parts = np.ones(2 * count) if found is None else np.append(0, found)
            if not (total[:, window] > _TOLERANCE).any():
                total[:, window] = parts.reshape(2, -1)
            else:  # the overlap has been blamed already
                total[:, window][:, _OVERLAP:] = parts.reshape(2, -1)[:, _OVERLAP:]
        return Excess(*total)

    def _solve(
        self, window: slice, pushes: Polytope, noise: Array, *, by_node: bool
    ) -> Array | None:
        """The variables are the states, the pushes, the vertices' weights, jitter and factors."""
        mean, steps = self._mean, slice(window.start + 1, window.stop)
        lengths, n, count = self._lengths[steps], len(mean.a), steps.stop - steps.start
        lower, upper = pushes.extent
        halves, effects = (upper - lower) / 2, mean.flows[1][lengths] @ mean.pushes
        noise = np.maximum(noise, _ROUNDING * np.abs(mean.c) @ self._scale)
        unit = 1e-3 * self._scale
        spreads = [
            _moved(vertex, lengths, self._before[steps])
            - _moved(mean, lengths, self._before[steps])
            + forced[steps]
            for vertex, forced in zip(self._vertices, self._forced, strict=False)
        ]
        columns = np.dstack([effects * halves, *spreads, *(part[steps] for part in self._jitters)])
        flows = _diagonal(mean.flows[0][lengths] * unit / unit[:, None])
        flows = sparse.hstack([flows, sparse.coo_matrix((count * n, n))])
        dynamics = [
            sparse.eye(count * n, (count + 1) * n, n) - flows,
            -_diagonal(columns / unit[:, None]),
        ]
        drifts = (self._drifts[steps] + effects @ pushes.center) / unit
        q, width, every = len(halves), columns.shape[2], sparse.eye(count)
        weights = np.repeat([0, 1, 0], [q, len(spreads), len(self._jitters)])

        room = pushes.bounds - pushes.normals @ pushes.center
        normals = (pushes.normals * halves)[room > 0] / room[room > 0, None]
        inside = sparse.kron(every, np.pad(normals, ((0, 0), (0, width - q))))
        seen = np.isfinite(self._misses[window]).ravel()
        sensing = sparse.kron(sparse.eye(count + 1), mean.c * unit / noise[:, None], "csr")[seen]
        misses = (self._misses[window] / noise).ravel()[seen]
        on_pushes = -sparse.kron(
            every if by_node else np.ones((count, 1)), np.ones((len(normals), 1))
        )
        on_noise = -sparse.kron(sparse.eye(count + 1), np.ones((len(noise), 1)), "csr")[seen]
        on_noise = on_noise[:, : (count + 1) * by_node]
        factors = on_pushes.shape[1] + on_noise.shape[1]
        matrix = sparse.bmat(
            [
                [*dynamics, None, None],
                [
                    None,
                    sparse.kron(every, weights[None], "csr")[: count * bool(spreads)],
                    None,
                    None,
                ],
                [None, inside, on_pushes, None],
                [sensing, None, None, on_noise],
                [-sensing, None, None, on_noise],
            ],
            "csr",
        )
        targets = np.append(drifts, np.ones(count * bool(spreads)))
        limits = [(None, None)] * q + [(0, 1)] * len(spreads) + [(-1, 1)] * len(self._jitters)
        result = linear_program(
            "explaining the log",
            np.append(np.zeros(matrix.shape[1] - factors), np.ones(factors)),
            matrix[len(targets) :],
            np.concatenate([np.full(inside.shape[0], float(by_node)), 1 + misses, 1 - misses]),
            matrix[: len(targets)],
            targets,
            [(None, None)] * ((count + 1) * n) + limits * count + [(0, None)] * factors,
        )
        return result.x[-factors:] if result.status == SOLVED else None


def _moved(model: LogModel, lengths: Array, states: Array) -> Array:
    return np.einsum("kij,kj->ki", model.flows[0][lengths], states)


def _jitter(samples: Samples, mean: LogModel, index: int, seconds: float) -> Array:
    """Return what one input adds at each node if it is this much off its time."""
    on_time = mean.forced_by(samples, index)
    early, late = (
        replace(mean, delay=mean.delay + off).forced_by(samples, index) - on_time
        for off in (-seconds, seconds)
    )
    return np.where(np.abs(early) > np.abs(late), -early, late)


def _diagonal(blocks: Array) -> sparse.csr_matrix:
    count = len(blocks)
    matrix = sparse.bsr_matrix((blocks, np.arange(count), np.arange(count + 1))).tocsr()
    matrix.eliminate_zeros()
    return matrix
