"""Exact zero-order hold for continuous-time models."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import expm

from cctmpc_ros.arrays import Array, as_matrix, as_number
from cctmpc_ros.errors import InputError
from cctmpc_ros.limits import MAX_MODELS
from cctmpc_ros.model._between import cover_hull
from cctmpc_ros.model._response import reachable
from cctmpc_ros.model._ripple import ROUNDING, ripple
from cctmpc_ros.model._vertices import Vertices, stack_vertices
from cctmpc_ros.model.disturbance import Disturbance


def zero_order_hold(
    vertices: Vertices,
    sample_time: float,
    disturbance: Disturbance | None = None,
    *,
    held: bool = True,
) -> tuple[list[tuple[Array, Array]], Disturbance | None]:
    """Discretise each pair of ``dx/dt = A x + B u + w``, and return the pairs and W.

    The discrete W covers the continuous one under every plant in the pairs' hull: for a ``w`` that
    is constant over a tick or, if ``held`` is false, for one that varies freely within it.
    """
    a, b = stack_vertices(vertices)
    step = as_number(sample_time, "sample_time", 1e-6)
    pairs = [hold(a_i, b_i, step) for a_i, b_i in zip(a, b, strict=True)]
    if disturbance is None:
        return pairs, None
    matrix = as_matrix(disturbance.matrix, "disturbance.matrix", rows=a.shape[1])
    gains = np.array([hold(a_i, matrix, step)[1] for a_i in a])
    mean = gains.mean(axis=0)
    lower, upper = disturbance.bounds.extent
    a, bend = _between(a, matrix, step, np.maximum(-lower, upper))
    gains = np.array([hold(a_i, matrix, step)[1] for a_i in a])
    rest = (np.abs(gains - mean) + bend) @ np.maximum(-lower, upper)
    if not held:
        rest += ripple(a, gains, step, disturbance, split=False)[1]
    rest = rest.max(axis=0)
    rest[rest <= ROUNDING * (np.abs(mean) @ np.maximum(-lower, upper))] = 0
    return pairs, Disturbance(mean, disturbance.bounds).widened(rest)


def hold_offset(vertices: Vertices, sample_time: float, rates: ArrayLike) -> tuple[Array, Array]:
    """Discretise a known term ``c`` of ``dx/dt``, one row a tick and constant over each.

    Return the rows under the mean of the pairs, and how far any plant's result lies from them.
    """
    a = stack_vertices(vertices)[0]
    rows = as_matrix(rates, "periodic_offset", columns=a.shape[1])
    count, identity = len(a), np.eye(a.shape[1])
    a, bend = _between(a, identity, sample_time, np.abs(rows).max(axis=0))
    offsets = np.array([rows @ hold(a_i, identity, sample_time)[1].T for a_i in a])
    mean = offsets[:count].mean(axis=0)
    return mean, (np.abs(offsets - mean) + np.abs(rows) @ bend.T).max(axis=(0, 1))


def _varying(
    vertices: Vertices, step: float, disturbance: Disturbance, split: bool
) -> tuple[Array, Array]:
    """Return the `ripple` of a continuous disturbance under every plant in the pairs' hull."""
    sizes = np.abs(disturbance.bounds.extent).max(axis=0)
    mixtures = _between(stack_vertices(vertices)[0], disturbance.matrix, step, sizes)[0]
    holds = np.array([hold(a, disturbance.matrix, step)[1] for a in mixtures])
    return ripple(mixtures, holds, step, disturbance, split)


def _between(a: Array, entry: Array, step: float, sizes: Array) -> tuple[Array, Array]:
    """Return mixtures of the ``A_i``, and how far the hold of ``entry`` strays between those."""
    n, entries = a.shape[1], np.tile(entry, (len(a), 1, 1))
    felt = np.abs(hold(a.mean(axis=0), entry, step)[1]) @ sizes
    weights, bend = cover_hull(a, entries, step, np.pad(sizes, (n, 0)), felt)
    return np.tensordot(weights, a, 1), bend[:, n:]


def _hull_changes(
    continuous: tuple[Array, Array],
    holds: Array,
    disturbance: Disturbance,
    step: float,
    ends: Array,
    scale: Array,
    names: tuple[str, ...],
) -> dict[str, Any]:
    """Return the fields with which a system covers its continuous models' hull, if it needs any.

    ``holds`` are its pairs ``[A, B]``. ``ends`` and ``scale`` are those of its states and inputs.
    What is left out joins W where a state has bounds, and gives further models where it has none.
    """
    n, sizes = len(names), np.abs(ends).max(axis=0)
    bounded = np.isfinite(sizes)
    sizes = np.where(bounded, sizes, scale)
    felt = np.ptp(holds, axis=0) @ sizes / 2 + np.abs(disturbance.generators).sum(axis=1)
    weights, bend = cover_hull(*continuous, step, sizes, np.maximum(felt, 1e-9 * scale[:n]))
    if not bend.any():
        return {}
    a, b = (np.tensordot(weights, matrices, 1) for matrices in continuous)
    added = [np.hstack(hold(*pair, step)) for pair in zip(a, b, strict=True)][len(holds) :]
    holds = np.array([*holds, *added])
    if len(free := np.argwhere(bend * ~bounded)):
        if 2 * len(free) * len(holds) > MAX_MODELS:
            raise InputError(
                f"continuous: plants between the models need a lower and an upper bound on "
                f"{names[free[0, 1]]}, since the models differ in how it acts"
            )
        # The corners of a cross-polytope around the box of those entries.
        shifts = np.zeros((len(free), *bend.shape))
        shifts[np.arange(len(free)), free[:, 0], free[:, 1]] = len(free) * bend[tuple(free.T)]
        holds = np.concatenate([holds + shift for shift in (*shifts, *-shifts)])
        a, b = (np.tile(matrices, (2 * len(free), 1, 1)) for matrices in (a, b))
    return {
        "state_matrices": holds[:, :, :n],
        "input_matrices": holds[:, :, n:],
        "continuous": (a, b),
        "disturbance": disturbance.widened(bend @ (sizes * bounded)),
    }


def hold(a: Array, b: Array, step: float) -> tuple[Array, Array]:
    """Return ``exp(a step)``, and the effect of an input that is held for ``step`` seconds."""
    n, p = b.shape
    generator = np.vstack([np.hstack([a, b]), np.zeros((p, n + p))])
    with np.errstate(over="ignore", invalid="ignore"):
        flow = expm(generator * step)
    # Entries that no path through A can reach are exactly zero; keep blocks independent.
    flow = np.where(reachable(generator), flow, 0)
    return flow[:n, :n], flow[:n, n:]
