"""The interior-point method of `interior_point`, with the steps left to a Riccati recursion."""

import math
from typing import NamedTuple

from cctmpc_ros.arrays import Array
from cctmpc_ros.problem.certificate import DRIVERS_MISS
from cctmpc_ros.solvers.structured import inequalities
from cctmpc_ros.solvers.structured.constraints import add_transposed
from cctmpc_ros.solvers.structured.dense import add_scaled, clear, set_scaled
from cctmpc_ros.solvers.structured.inequalities import Inequalities
from cctmpc_ros.solvers.structured.interior_point import (
    FAILED,
    FEASIBILITY,
    INACCURATE,
    INFEASIBLE,
    ITERATION_LIMIT,
    PATIENCE,
    RADIUS,
    SOLVED,
    Controls,
    Vectors,
    aim,
    allowed_gap,
    corrector,
)
from cctmpc_ros.solvers.structured.lanes import (
    WIDTH,
    entry_point,
    get,
    kernel,
    load,
    maximum,
    put,
    splat,
    store,
    total,
)
from cctmpc_ros.solvers.structured.layout import Layout, Variables
from cctmpc_ros.solvers.structured.riccati import centrality
from cctmpc_ros.solvers.structured.riccati import ring as newton
from cctmpc_ros.solvers.structured.riccati.ring import Ring
from cctmpc_ros.solvers.structured.tables import Moves, Products, product

_REGULARIZATION = 1e-11
_NEAR = 0.9 * DRIVERS_MISS  # a direction that inputs scarcely move may close no further
_STEP_FRACTION = 0.998
_DECREMENT = 0.01  # of the allowed gap: what one more Newton step on the gradient may still gain
_STUCK = 0.8  # a violation that keeps this share of itself may be there to stay
# With centrality correctors: the share of the gap to aim at, the length of a step that needs none,
# and how far to the boundary a very short step goes.
_CENTERING, _LONG_STEP, _SHORT_FRACTION = 0.075, 0.9, 0.9
ONWARD, SQUARES = range(2)


class Program(NamedTuple):
    """The cost and the steps, packed as the variables are.

    Attributes:
        table: For one stage: ``(A, B)``, and the map from its rows' weights to its Hessian.
        drift: Minus the known term of each stage's step.
        pairs: The two variables of each entry of a stage's Hessian. The diagonal comes first.
        curvatures: The cost's part of those entries.
        tie_places: In a vector, both ends of each entry that ties the tube to the orbit.
        ties: The values of those for one tick.
        constant: That of the cost.
        reached: Output: the state that each stage's step leads to.
        hessians: Output: the entries with the rows' part.
    """

    table: Products
    drift: Array
    pairs: Array
    curvatures: Array
    slopes: Array
    tie_places: Moves
    ties: Array
    constant: Array
    reached: Array
    hessians: Array


@entry_point
def minimise(
    layout: Layout,
    program: Program,
    ring: Ring,
    rows: Inequalities,
    vectors: Vectors,
    controls: Controls,
    unknowns: int,
    correctors: int,
) -> tuple[int, int, float]:
    """As `interior_point.minimise`, with up to so many centrality ``correctors`` an iteration.

    ``unknowns`` is as for `ring.factor`.
    """
    point, gradient, pull, step = vectors
    inequalities.start(layout, rows, point, controls.slack, controls.product)
    primal = dual = 0.0
    least_gap, last_violation, last_progress = math.inf, math.inf, 0
    for iteration in range(controls.max_iterations + 1):
        value = _evaluate(program, point.inputs, gradient.inputs)
        set_scaled(pull.flat, 1.0, gradient.flat)
        gap, violation, _ = inequalities.advance(layout, rows, primal, dual, pull)
        defect = _worst_defect(program, ring, point.inputs)
        is_near, violation = violation <= FEASIBILITY and defect <= _NEAR, max(violation, defect)
        allowed, feasible = allowed_gap(controls, value), violation <= FEASIBILITY
        if not math.isfinite(gap + value):
            return FAILED, iteration, value
        if iteration and feasible and gap <= allowed:
            add_transposed(layout, rows.matrix, rows.dual, gradient)
            left = newton.backward(ring, gradient.inputs, ring.multipliers, unknowns, True)[0]
            if left <= _DECREMENT * allowed:
                return SOLVED, iteration, value
        is_stuck = iteration > 3 and not feasible and violation > _STUCK * last_violation
        if is_stuck and _is_infeasible(layout, ring, rows, gradient, unknowns):
            return INFEASIBLE, iteration, value
        if gap < least_gap / 2 or not (feasible or (is_stuck and gap <= allowed)):
            least_gap, last_progress = gap, iteration
        if iteration == controls.max_iterations or iteration - last_progress > PATIENCE:
            return INACCURATE if is_near else ITERATION_LIMIT, iteration, value

        _form_hessians(program, rows)
        newton.factor(ring, program.hessians, program.ties, unknowns)
        newton.solve(ring, pull.inputs, unknowns, step.inputs)
        primal, dual, predicted = inequalities.measure(layout, rows, step, True, 1.0)
        target, trust = corrector(controls, gap, predicted, allowed, min(primal, dual))
        allowance = 0 if is_stuck else correctors  # they hold back the duals that prove it stuck
        if allowance:
            target = aim(controls, _CENTERING * gap, allowed)
        inequalities.correct(layout, rows, target, trust, pull)
        primal, dual = _corrected_step(layout, ring, rows, vectors, unknowns, target, allowance)
        add_scaled(point.flat, primal, step.flat)
        for at in range(ring.changes.size):
            put(ring.multipliers, at, get(ring.multipliers, at) + dual * get(ring.changes, at))
        last_violation = violation
    return FAILED, 0, math.nan


@kernel
def _corrected_step(
    layout: Layout,
    ring: Ring,
    rows: Inequalities,
    vectors: Vectors,
    unknowns: int,
    target: float,
    correctors: int,
) -> tuple[float, float]:
    """Solve for the step, correct it while it is short, and return its primal and dual lengths."""
    primal = dual = 0.0
    for done in range(correctors + 1):
        if done:
            centrality.correct(layout, rows, target, primal, dual, vectors.pull)
        newton.solve(ring, vectors.pull.inputs, unknowns, vectors.step.inputs)
        primal, dual, _ = inequalities.measure(layout, rows, vectors.step, False, _STEP_FRACTION)
        if min(primal, dual) > _LONG_STEP:
            break
    spared = 1 - _SHORT_FRACTION if correctors else 0.0
    return primal * (1 - spared * (1 - primal)), dual * (1 - spared * (1 - dual))


@kernel
def _evaluate(program: Program, point: Array, gradient: Array) -> float:
    """Return the objective, and write its gradient."""
    count, entries, value = point.shape[1], len(program.pairs), splat(0.0)
    for pack in range(len(point)):
        first = pack * count
        for k in range(count):
            curvature = load(program.curvatures, pack * entries + k)
            store(gradient, first + k, curvature * load(point, first + k))
        for k in range(count, entries):
            curvature = load(program.curvatures, pack * entries + k)
            a, b = first + get(program.pairs, 2 * k), first + get(program.pairs, 2 * k + 1)
            store(gradient, a, load(gradient, a) + curvature * load(point, b))
            store(gradient, b, load(gradient, b) + curvature * load(point, a))
    places = program.tie_places
    for first in range(0, len(places.sources), max(len(program.ties), 1)):
        for k in range(len(program.ties)):
            a, b = get(places.sources, first + k), get(places.targets, first + k)
            put(gradient, a, get(gradient, a) + get(program.ties, k) * get(point, b))
            put(gradient, b, get(gradient, b) + get(program.ties, k) * get(point, a))
    for at in range(point.size // WIDTH):
        quadratic, linear = load(gradient, at), load(program.slopes, at)
        value += (0.5 * quadratic + linear) * load(point, at)
        store(gradient, at, quadratic + linear)
    return total(value) + program.constant[0]


@kernel
def _worst_defect(program: Program, ring: Ring, point: Array) -> float:
    reached = program.reached
    for pack in range(len(point)):
        product(
            program.table, ONWARD, point, pack * point.shape[1], reached, pack * reached.shape[1]
        )
    add_scaled(reached, -1.0, program.drift)
    early = newton.find_defects(ring, ring.paired, point, reached)
    return max(early, newton.find_defects(ring, ring.alone, point, reached))


@kernel
def _form_hessians(program: Program, rows: Inequalities) -> None:
    hessians, entries = program.hessians, len(program.pairs)
    for pack in range(len(hessians)):
        first = pack * entries
        product(program.table, SQUARES, rows.weight, get(rows.matrix.first, pack), hessians, first)
        for at in range(first, first + entries):
            store(hessians, at, load(hessians, at) + load(program.curvatures, at))
        for at in range(first, first + program.slopes.shape[1]):
            store(hessians, at, load(hessians, at) + _REGULARIZATION)


@kernel
def _is_infeasible(
    layout: Layout, ring: Ring, rows: Inequalities, scratch: Variables, unknowns: int
) -> bool:
    """Tell whether the duals' last step proves it, by Farkas' lemma."""
    priced = splat(0.0)
    for at in range(rows.change.size // WIDTH):
        growth = maximum(load(rows.change, at), 0.0)
        store(rows.change, at, growth)
        priced += growth * load(rows.margin, at)
    clear(scratch.flat)
    add_transposed(layout, rows.matrix, rows.change, scratch)
    _, residual, on_defects = newton.backward(ring, scratch.inputs, ring.changes, unknowns, True)
    return RADIUS * residual < on_defects - total(priced)
