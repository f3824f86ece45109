"""The objective's value and derivatives, in the solver's layout."""

import math
from typing import NamedTuple

from cctmpc_ros.arrays import Array
from cctmpc_ros.solvers.structured.constraints import add_transposed, multiply_pack
from cctmpc_ros.solvers.structured.dense import clear
from cctmpc_ros.solvers.structured.lanes import WIDTH, get, kernel, load, put, splat, store, total
from cctmpc_ros.solvers.structured.layout import Layout, Operator, Variables
from cctmpc_ros.solvers.structured.tables import Moves


class PackedCost(NamedTuple):
    """An `OrbitCost` and the tube weight, scaled.

    It is a quadratic on each node, a few entries that tie the tube to the orbit, and a function of
    each *term*: ``curvature t^2 / 2 + slope t + weight log(cosh(scale t))``.

    Attributes:
        tie_places: The row and the column of each of ``ties``, both ways round.
        tube_inputs: ``2 Q`` on each vertex input.
        logcosh_places: The terms that have a log-cosh; ``logcosh_scales`` has the scale of each.
        scalars: The constant, and the weight of the log-cosh.
        weights: Output of `evaluate`: the second derivative by each term.
    """

    hessians: Array
    linear: Array
    tie_places: Moves
    ties: Array
    tube_inputs: Array
    terms: Operator
    curvatures: Array
    slopes: Array
    logcosh_places: Array
    logcosh_scales: Array
    scalars: Array
    weights: Array
    values: Array
    last_values: Array
    derivatives: Array


@kernel
def evaluate(layout: Layout, cost: PackedCost, point: Variables, gradient: Variables) -> float:
    """Return the objective, and write its gradient and ``cost.weights``."""
    size, groups = cost.hessians.shape[1], cost.hessians.shape[2] // WIDTH
    clear(gradient.inputs)
    for node in range(len(cost.hessians)):
        for group in range(groups):
            slope = splat(0.0)
            for k in range(size):
                row = load(cost.hessians, (node * size + k) * groups + group)
                slope += row * get(point.offsets, node * groups * WIDTH + k)
            store(gradient.offsets, node * groups + group, slope)
    for at in range(len(cost.ties)):
        row, column = get(cost.tie_places.targets, at), get(cost.tie_places.sources, at)
        put(
            gradient.flat,
            row,
            get(gradient.flat, row) + get(cost.ties, at) * get(point.flat, column),
        )

    value = splat(0.0)
    for at in range(point.flat.size // WIDTH):
        quadratic, linear = load(gradient.flat, at), load(cost.linear, at)
        value += (0.5 * quadratic + linear) * load(point.flat, at)
        store(gradient.flat, at, quadratic + linear)
    for pack in range(len(layout.kinds)):
        multiply_pack(layout, cost.terms, pack, point, cost.values, get(cost.terms.first, pack))
    for at in range(cost.values.size // WIDTH):
        term, curvature, slope = (
            load(cost.values, at),
            load(cost.curvatures, at),
            load(cost.slopes, at),
        )
        value += (0.5 * curvature * term + slope) * term
        store(cost.derivatives, at, curvature * term + slope)
        store(cost.weights, at, curvature)
    result = total(value) + cost.scalars[0]
    if cost.scalars[1] > 0:
        result += _add_logcosh(cost)
    add_transposed(layout, cost.terms, cost.derivatives, gradient)
    return result


@kernel
def _add_logcosh(cost: PackedCost) -> float:
    weight, value, product = cost.scalars[1], 0.0, 1.0
    for index in range(cost.logcosh_places.size):
        at, scale = get(cost.logcosh_places, index), get(cost.logcosh_scales, index)
        term = get(cost.values, at)
        size = abs(scale * term)
        decay = math.exp(-2 * size)
        slope = (1 - decay) / (1 + decay)
        put(
            cost.derivatives,
            at,
            get(cost.derivatives, at) + weight * scale * math.copysign(slope, term),
        )
        curvature = 1 - slope**2
        if size > 0.5:
            # Newton steps overshoot on the flat flanks. While a term still moves, use the
            # curvature of the parabola that lies above the cost.
            moved = abs(scale * (term - get(cost.last_values, at)))
            curvature = max(curvature, min(1.0, moved) * slope / size)
        put(cost.last_values, at, term)
        put(cost.weights, at, get(cost.weights, at) + weight * scale**2 * curvature)
        value += size
        product *= (1 + decay) / 2
        if product < 1e-200:
            value, product = value + math.log(product), 1.0
    return weight * (value + math.log(product))
