"""Mehrotra's predictor-corrector method, on ``minimise cost(x) subject to G x <= h``."""

import math
from typing import NamedTuple

from cctmpc_ros.solvers.structured import inequalities, newton
from cctmpc_ros.solvers.structured.constraints import add_transposed
from cctmpc_ros.solvers.structured.cost import PackedCost, evaluate
from cctmpc_ros.solvers.structured.dense import add_scaled, clear, set_scaled
from cctmpc_ros.solvers.structured.inequalities import Inequalities
from cctmpc_ros.solvers.structured.lanes import entry_point, kernel
from cctmpc_ros.solvers.structured.layout import Layout, Variables
from cctmpc_ros.solvers.structured.newton import NewtonSystem

SOLVED, INFEASIBLE, INACCURATE, ITERATION_LIMIT, FAILED = range(5)

FEASIBILITY = 5e-10
_STEP_FRACTION = 0.99
_LEAST_CENTERING = 0.07
_LEAST_COST = 1e-6  # below this, the gap is absolute rather than relative
PATIENCE = 12
# While plans still improve much, a solve may leave this share of its gain to the next one, up to
# this many times the tolerance.
_GAIN_LEFT, _LOOSEST = 0.01, 300
# Infeasible means that no point within this many of the variables' scales is feasible.
RADIUS = 30.0


class Vectors(NamedTuple):
    """The iterate, the cost's gradient there, minus the Newton system's right side, the step."""

    point: Variables
    gradient: Variables
    pull: Variables
    step: Variables


class Controls(NamedTuple):
    """How one run starts and ends.

    Attributes:
        slack: With ``product``, how far inside the start is moved; see `inequalities.start`.
        to_beat: The cost of the plan that is running, or minus infinity.
        rows: The number of inequalities.
    """

    tolerance: float
    slack: float
    product: float
    to_beat: float
    max_iterations: int
    rows: int


@entry_point
def minimise(
    layout: Layout,
    cost: PackedCost,
    system: NewtonSystem,
    rows: Inequalities,
    vectors: Vectors,
    controls: Controls,
) -> tuple[int, int, float]:
    """Iterate from ``vectors.point`` and ``rows.dual``, with ``h`` in ``rows.margin``.

    Return the outcome, the number of iterations and the cost.
    """
    point, gradient, pull, step = vectors
    inequalities.start(layout, rows, point, controls.slack, controls.product)
    primal = dual = 0.0
    least_gap, last_progress = math.inf, 0
    for iteration in range(controls.max_iterations + 1):
        value = evaluate(layout, cost, point, gradient)
        set_scaled(pull.flat, 1.0, gradient.flat)
        gap, violation, priced = inequalities.advance(layout, rows, primal, dual, pull)
        allowed = allowed_gap(controls, value)
        if not math.isfinite(gap + value):
            return FAILED, iteration, value
        feasible = violation <= FEASIBILITY
        if feasible and gap <= allowed:
            add_transposed(layout, rows.matrix, rows.dual, gradient)
            if _norm(gradient, 2) <= 100 * allowed:
                return SOLVED, iteration, value
        if priced < 0 and not feasible:
            # Farkas: a feasible x' has 0 <= dual' (h - G x') = priced + (G' dual)' (x - x').
            clear(gradient.flat)
            add_transposed(layout, rows.matrix, rows.dual, gradient)
            if RADIUS * _norm(gradient, 1) < -priced:
                return INFEASIBLE, iteration, value
        if gap < least_gap / 2 or not feasible:
            least_gap, last_progress = gap, iteration
        if iteration == controls.max_iterations or iteration - last_progress > PATIENCE:
            return INACCURATE if feasible else ITERATION_LIMIT, iteration, value

        newton.factor(system, layout, cost, rows.matrix, rows.weight)
        primal, dual, predicted = _direction(layout, system, rows, vectors, True, 1.0)
        target, trust = corrector(controls, gap, predicted, allowed, min(primal, dual))
        inequalities.correct(layout, rows, target, trust, pull)
        primal, dual, _ = _direction(layout, system, rows, vectors, False, _STEP_FRACTION)
        add_scaled(point.flat, primal, step.flat)
    return FAILED, 0, math.nan


@kernel
def allowed_gap(controls: Controls, value: float) -> float:
    """Return the gap at which a solve that has reached this cost may end."""
    allowed = controls.tolerance * max(abs(value), _LEAST_COST)
    return min(max(_GAIN_LEFT * (controls.to_beat - value), allowed), _LOOSEST * allowed)


@kernel
def corrector(
    controls: Controls, gap: float, predicted: float, allowed: float, length: float
) -> tuple[float, float]:
    """Return the product to aim each row at, and the trust in the predictor's second-order term.

    After a short predictor step, that term misleads.
    """
    centering = max(min(max(1 + predicted / gap, 0.0), 1.0) ** 3.5, _LEAST_CENTERING)
    return aim(controls, centering * gap, allowed), min(1.0, 4 * length)


@kernel
def aim(controls: Controls, gap: float, allowed: float) -> float:
    """Return each row's product for this gap, or for one well within the allowed one if larger."""
    return max(gap, allowed / 10) / controls.rows


@kernel
def _direction(
    layout: Layout,
    system: NewtonSystem,
    rows: Inequalities,
    vectors: Vectors,
    predictor: bool,
    fraction: float,
) -> tuple[float, float, float]:
    """Solve for the step. Return the primal and dual lengths, and the gap's change over them."""
    set_scaled(vectors.step.flat, -1.0, vectors.pull.flat)
    newton.solve(system, layout, vectors.step)
    return inequalities.measure(layout, rows, vectors.step, predictor, fraction)


@kernel
def _norm(vector: Variables, order: int) -> float:
    """Return the sum of the entries' sizes (order 1) or the Euclidean norm (order 2)."""
    result = 0.0
    for entry in vector.flat:
        result += abs(entry) if order == 1 else entry * entry
    return result if order == 1 else math.sqrt(result)
