"""Exact zero-order hold for continuous-time models."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import expm

from cctmpc_ros.arrays import Array, as_matrix, as_number
from cctmpc_ros.model.disturbance import Disturbance
from cctmpc_ros.model.system import Vertices, stack_vertices

_PANELS = 64


def zero_order_hold(
    vertices: Vertices,
    sample_time: float,
    disturbance: Disturbance | None = None,
    *,
    held: bool = True,
) -> tuple[list[tuple[Array, Array]], Disturbance | None]:
    """Discretise each pair of ``dx/dt = A x + B u + w``, and return the pairs and W.

    The discrete W covers the continuous one under every pair: for a ``w`` that is constant over
    a tick or, if ``held`` is false, for one that varies freely within it.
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
    rest = np.abs(gains - mean) @ np.maximum(-lower, upper)
    if not held:
        rest += np.array([_ripple(a_i, matrix, step) for a_i in a]) @ (upper - lower) / 2
    rest = rest.max(axis=0)
    rest[rest <= 1e-12 * (np.abs(mean) @ np.maximum(-lower, upper))] = 0
    return pairs, Disturbance(mean, disturbance.bounds).widened(rest)


def hold_offset(vertices: Vertices, sample_time: float, rates: ArrayLike) -> tuple[Array, Array]:
    """Discretise a known term ``c`` of ``dx/dt``, one row a tick and constant over each.

    Return the rows under the mean of the pairs, and how far any pair's result lies from them.
    """
    a = stack_vertices(vertices)[0]
    rows = as_matrix(rates, "periodic_offset", columns=a.shape[1])
    offsets = np.array([rows @ hold(a_i, np.eye(len(a_i)), sample_time)[1].T for a_i in a])
    return offsets.mean(axis=0), np.abs(offsets - offsets.mean(axis=0)).max(axis=(0, 1))


def hold(a: Array, b: Array, step: float) -> tuple[Array, Array]:
    """Return ``exp(a step)``, and the effect of an input that is held for ``step`` seconds."""
    n, p = b.shape
    generator = np.vstack([np.hstack([a, b]), np.zeros((p, n + p))])
    with np.errstate(over="ignore", invalid="ignore"):
        flow = expm(generator * step)
    # Entries that no path through A can reach are exactly zero; keep blocks independent.
    reachable = np.linalg.matrix_power((generator != 0) + np.eye(n + p), n + p) > 0
    flow = np.where(reachable, flow, 0)
    return flow[:n, :n], flow[:n, n:]


def _ripple(a: Array, matrix: Array, step: float) -> Array:
    """Return the integral of ``|exp(A s) G - its mean|`` over a tick, plus 1 % for quadrature."""
    times = np.linspace(0, step, _PANELS + 1)
    response = np.array([hold(a, matrix, time)[0] @ matrix for time in times])
    deviation = np.abs(response - hold(a, matrix, step)[1] / step)
    return 1.01 * (deviation[1:] + deviation[:-1]).sum(axis=0) * step / (2 * _PANELS)
