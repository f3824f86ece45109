"""Starting points for template design, from the modes of linear closed loops."""

import math
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from cctmpc_ros.arrays import Array
from cctmpc_ros.design.equilibrium import lqr
from cctmpc_ros.design.local_model import EXCESS_WEIGHT, USAGE_POWER, USAGE_WEIGHT, LocalModel
from cctmpc_ros.geometry.shapes import INTERVAL, Factor, Shape, base_triple


@dataclass(frozen=True, eq=False)
class Candidate:
    """The set ``center + matrix @ shape``, steered by about ``u = gain @ x``.

    Attributes:
        score: The logarithm of its size, plus a penalty on ``excess``. Less is better.
        excess: By how much the set grows in a tick: 0 if it is invariant.
    """

    shape: Shape
    matrix: Array
    center: Array
    gain: Array
    score: float
    excess: float


def starts(
    model: LocalModel, shape: Shape | None, max_vertices: int, rng: np.random.Generator
) -> Iterator[Candidate | None]:
    """Yield a candidate, or None, for one random closed loop after another."""
    a, b = model.a.mean(axis=0), model.b.mean(axis=0)
    while True:
        candidate = None
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError, ValueError):
            gain = _random_gain(model, rng)
            modes = _modes(model, a + b @ gain)
            if shape is None:
                chosen, matrix = _shape_for(modes, max_vertices, rng)
            else:
                chosen, matrix = shape, _columns_for(modes, shape, rng)
            if shape or chosen.vertex_count <= max_vertices:
                candidate = _fit(model, chosen, matrix, gain)
        yield candidate if candidate and math.isfinite(candidate.score) else None


def _random_gain(model: LocalModel, rng: np.random.Generator) -> Array:
    """Return a regulator's gain or, half the time, one with real poles about as fast."""
    from scipy.signal import place_poles  # slow to import, and a node seldom designs

    a, b = model.a.mean(axis=0), model.b.mean(axis=0)
    n, p = b.shape
    if not b.any():
        return np.zeros((p, n))
    weights = 10 ** rng.uniform(-3, 0, n) + (model.outputs**2).sum(axis=0)
    haste = 1 if rng.random() < 0.6 else 1 + 10 ** rng.uniform(-2, 0)
    gain = lqr(a * haste, b * haste, weights, 10 ** (rng.uniform(-4, 2) + rng.uniform(0, 1, p)))[0]
    if rng.random() < 0.5:
        return gain
    slowest = np.clip(np.abs(np.linalg.eigvals(a + b @ gain)).max(), 0.05, 0.999)
    poles = slowest ** np.cumprod(np.append(rng.uniform(0.5, 1.2), rng.uniform(1.15, 2.8, n - 1)))
    if poles.min() < 0.02:
        poles = np.linspace(rng.uniform(-0.6, 0.2) * slowest, slowest, n)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return -place_poles(a, b, poles, maxiter=2).gain_matrix


def _modes(model: LocalModel, closed_loop: Array) -> list[tuple[complex, Array]]:
    """Return each mode's pole and its one or two real columns, as long as W excites them."""
    poles, vectors = np.linalg.eig(closed_loop)
    if np.linalg.cond(vectors) > 1e7:  # a repeated pole: split it
        nudge = 1e-2 * np.diag(np.linspace(-1, 0, len(poles)))
        poles, vectors = np.linalg.eig(closed_loop + nudge)
    push = np.abs(np.linalg.solve(vectors, model.generators)).sum(axis=1)
    vectors = vectors * push / np.maximum(1 - np.abs(poles), 1e-3)
    return [
        (pole, np.column_stack([column.real, column.imag][: 2 if pole.imag else 1]))
        for pole, column in zip(poles, vectors.T, strict=True)
        if pole.imag >= 0
    ]


def _shape_for(
    modes: list[tuple[complex, Array]], max_vertices: int, rng: np.random.Generator
) -> tuple[Shape, Array]:
    """Give a polygon to each rotation and an interval to each other mode, then merge to fit."""
    parts = []
    for pole, columns in modes:
        if pole.imag:
            sides = np.arange(3, 65)
            turn = np.abs(np.angle(pole) % (2 * np.pi / sides) - np.pi / sides)
            growth = abs(pole) * np.cos(turn) / np.cos(np.pi / sides)
            enough = growth <= abs(pole) + (1 - abs(pole)) * rng.uniform(0.2, 1)
            parts.append((Factor("polygon", int(sides[enough.argmax()])), columns))
        else:
            parts.append((INTERVAL, columns))
    if sum(factor.dimension for factor, _ in parts) == 2 and rng.random() < 0.5:
        sides_wanted = max(int(rng.choice([6, 8])), parts[0][0].size)
        parts = [(Factor("polygon", sides_wanted), np.hstack([columns for _, columns in parts]))]
    rng.shuffle(parts)  # type: ignore[arg-type]
    while len(parts) > 1 and math.prod(f.facet_count for f, _ in parts) > max_vertices:
        parts.sort(key=lambda part: (part[0].dimension, part[0].kind == "polygon"))
        columns = np.hstack([parts[0][1], parts[1][1]])
        parts[:2] = [(Factor("simplex", columns.shape[1]), columns)]
    parts.sort(key=lambda part: (part[0].kind, part[0].size))
    return Shape(tuple(factor for factor, _ in parts)), np.hstack([c for _, c in parts])


def _columns_for(
    modes: list[tuple[complex, Array]], shape: Shape, rng: np.random.Generator
) -> Array:
    """Deal the modes out to a given shape at random, keeping rotations whole where they fit."""
    left = [modes[index][1] for index in rng.permutation(len(modes))]
    dealt: list[Array] = []
    for end in np.cumsum([factor.dimension for factor in shape.factors]):
        while (room := end - sum(columns.shape[1] for columns in dealt)) > 0:
            fitting = [index for index, columns in enumerate(left) if columns.shape[1] <= room]
            dealt.append(left.pop(fitting[0] if fitting else 0))
    return np.hstack(dealt) * rng.choice([-1, 1], shape.dimension)


def _fit(model: LocalModel, shape: Shape, matrix: Array, gain: Array) -> Candidate:
    """Size each factor by the least offsets ``y = growth y + d`` that the gain keeps invariant."""
    triples = [base_triple(Shape((factor,))) for factor in shape.factors]
    ends = np.cumsum([factor.dimension for factor in shape.factors])[:-1]
    facets = block_diag(*(triple.facets for triple in triples)) @ np.linalg.inv(matrix)

    def support(directions: Array) -> Array:
        parts = np.split(directions @ matrix, ends, axis=1)
        return np.hstack([t.support_rows(part) for t, part in zip(triples, parts, strict=True)])

    growth = np.max([support(facets @ loop) for loop in model.a + model.b @ gain], axis=0)
    excess = max(np.abs(np.linalg.eigvals(growth)).max() - 0.999, 0)
    push = np.abs(facets @ model.generators).sum(axis=1)
    push += np.abs(model.drifts @ facets.T).max(axis=0)
    offsets = np.linalg.solve((1 + 1.1 * excess) * np.eye(len(push)) - growth, push)
    widths = (support(model.outputs) + support(-model.outputs)) @ offsets / 2
    usage = support(model.bounds @ np.vstack([np.eye(len(matrix)), gain])) @ offsets
    size = widths @ widths + np.sum(USAGE_WEIGHT * usage**2 + usage**USAGE_POWER)

    sizes, centers = [], []
    splits = np.cumsum([triple.facet_count for triple in triples])[:-1]
    for triple, y in zip(triples, np.split(offsets, splits), strict=True):
        fit = np.linalg.lstsq(np.column_stack([triple.facets, triple.offsets]), y, rcond=None)[0]
        centers.extend(fit[:-1])
        sizes.extend([fit[-1]] * (len(fit) - 1))
    score = float(np.log(size) + EXCESS_WEIGHT * excess)
    return Candidate(shape, matrix * sizes, matrix @ centers, gain, score, float(excess))
