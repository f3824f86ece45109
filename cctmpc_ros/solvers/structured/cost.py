"""The objective's value and derivatives, in the solver's layout."""

import math
from typing import NamedTuple

from cctmpc_ros.arrays import Array
from cctmpc_ros.solvers.structured.dense import clear
from cctmpc_ros.solvers.structured.lanes import WIDTH, kernel, load, splat, store, total
from cctmpc_ros.solvers.structured.layout import Variables


class PackedCost(NamedTuple):
    """An `OrbitCost` and the tube weight, scaled.

    Attributes:
        tube_offsets: ``2 Q`` on the offsets; ``tube_inputs`` is its diagonal on the inputs.
        logcosh_scales: The factor inside the log-cosh, for each vertex input.
        scalars: The constant, and the weight of the log-cosh.
        curvatures: Output of `evaluate`: the Hessian's diagonal on the vertex inputs.
    """

    period: int
    offset_hessians: Array
    input_curvatures: Array
    linear: Variables
    tube_offsets: Array
    tube_inputs: Array
    logcosh_scales: Array
    scalars: Array
    curvatures: Array


@kernel
def evaluate(cost: PackedCost, point: Variables, last_step: Array, gradient: Variables) -> float:
    """Return the objective, and write its gradient and ``cost.curvatures``."""
    period, facets = cost.period, cost.offset_hessians.shape[1]
    y, u = point.offsets, point.inputs
    clear(gradient.offsets)
    for index in range(u.size // WIDTH):
        store(cost.curvatures, index, load(cost.input_curvatures, index))
        store(gradient.inputs, index, load(cost.input_curvatures, index) * load(u, index))
    for stage in range(len(y)):
        for a in range(facets):
            slope = 0.0
            for b in range(facets):
                slope += cost.offset_hessians[stage, a, b] * y[stage, b]
            gradient.offsets[stage, a] = slope
    for stage in range(period, len(y)):
        partner = (stage - period) % period
        for a in range(facets):
            pull = 0.0
            for b in range(facets):
                pull += cost.tube_offsets[a, b] * (y[stage, b] - y[partner, b])
            gradient.offsets[stage, a] += pull
            gradient.offsets[partner, a] -= pull
        for entry, weight in enumerate(cost.tube_inputs):
            mine = stage // WIDTH, entry, stage % WIDTH
            theirs = partner // WIDTH, entry, partner % WIDTH
            gradient.inputs[mine] += weight * (u[mine] - u[theirs])
            gradient.inputs[theirs] -= weight * (u[mine] - u[theirs])
            cost.curvatures[mine] += weight
            cost.curvatures[theirs] += weight
    value = splat(0.0)
    for index in range(point.flat.size // WIDTH):
        quadratic, linear = load(gradient.flat, index), load(cost.linear.flat, index)
        value += (0.5 * quadratic + linear) * load(point.flat, index)
        store(gradient.flat, index, quadratic + linear)
    result = total(value) + cost.scalars[0]
    if cost.scalars[1] > 0:
        result += _add_logcosh(cost, u, last_step, gradient.inputs)
    return result


@kernel
def _add_logcosh(cost: PackedCost, inputs: Array, last_step: Array, gradient: Array) -> float:
    period, weight, value = cost.period, cost.scalars[1], 0.0
    for entry, scale in enumerate(cost.logcosh_scales):
        product = 1.0
        for stage in range(period):
            at = stage // WIDTH, entry, stage % WIDTH
            size = abs(scale * inputs[at])
            decay = math.exp(-2 * size)
            slope = (1 - decay) / (1 + decay)
            gradient[at] += weight * scale * math.copysign(slope, inputs[at])
            curvature = 1 - slope**2
            if size > 0.5:
                # Newton steps overshoot on the flat flanks. While an input still moves, use
                # the curvature of the parabola that lies above the cost.
                curvature = max(curvature, min(1.0, abs(scale * last_step[at])) * slope / size)
            cost.curvatures[at] += weight * scale**2 * curvature
            value += size
            product *= (1 + decay) / 2
            if product < 1e-200:
                value, product = value + math.log(product), 1.0
        value += math.log(product)
    return weight * value
