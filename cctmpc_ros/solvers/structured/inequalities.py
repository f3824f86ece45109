"""The interior-point method's arithmetic on the inequalities, one pass over memory each.

With ``r = slack - margin`` the primal residual and ``c`` the complementarity residual,

    d_dual = (dual (G step + r) - c) / (slack + delta dual)
    d_slack = -r - G step + delta d_dual

``delta`` caps the row weights, without which the factorisation breaks down near the optimum.

An equality has no slack and a dual of either sign: ``d_dual = (G step - margin) / _SOFTNESS``,
which is the proximal method of multipliers.
"""

from typing import NamedTuple

from cctmpc_ros.arrays import Array
from cctmpc_ros.solvers.structured.constraints import add_pack_transposed, multiply_pack
from cctmpc_ros.solvers.structured.lanes import (
    any_below_zero,
    get,
    inline,
    kernel,
    largest,
    load,
    maximum,
    splat,
    store,
    total,
)
from cctmpc_ros.solvers.structured.layout import Layout, Operator, Variables

_TINY = 1e-300
_SOFTNESS = 1e-9
DELTA = 1e-11


class Inequalities(NamedTuple):
    """The matrix ``G``, and packed arrays with an entry for each row.

    Attributes:
        live: For each pack, 1 in the lanes whose rows count.
        equalities: For each pack, the row at which its equalities start.
        scratch: Room for one pack.
        margin: ``h - G x``.
        weight: ``dual / (slack + delta dual)``. Once the step is known, ``G step``.
        change: In turn ``d_slack d_dual``, what the corrector adds to ``d_dual``, and ``d_dual``.
            On a long orbit the passes wait for memory, so these two arrays are used again.
    """

    matrix: Operator
    live: Array
    equalities: Array
    scratch: Array
    margin: Array
    slack: Array
    dual: Array
    weight: Array
    change: Array


@inline
def _spans(rows: Inequalities, pack: int) -> tuple[int, int, int]:
    """Return where a pack's inequalities start, where its equalities do, and where those end."""
    return (
        get(rows.matrix.first, pack),
        get(rows.equalities, pack),
        get(rows.matrix.first, pack + 1),
    )


@kernel
def start(
    layout: Layout, rows: Inequalities, point: Variables, slack: float, product: float
) -> None:
    """Subtract ``G x`` from the margins, and move the start away from the boundary.

    Every slack grows by ``slack``, and every dual by enough to add ``product`` to ``slack dual``.
    """
    for pack in range(len(rows.live)):
        live, (first, middle, last) = load(rows.live, pack), _spans(rows, pack)
        multiply_pack(layout, rows.matrix, pack, point, rows.scratch, 0)
        for i in range(first, middle):
            margin = load(rows.margin, i) - load(rows.scratch, i - first)
            room = maximum(margin, 0.0 - margin) + slack
            store(rows.margin, i, margin * live + (1.0 - live))
            store(rows.slack, i, room * live + (1.0 - live))
            store(rows.dual, i, (load(rows.dual, i) + product / room) * live)
        for i in range(middle, last):
            store(rows.margin, i, (load(rows.margin, i) - load(rows.scratch, i - first)) * live)
            store(rows.dual, i, load(rows.dual, i) * live)
        for i in range(first, last):
            store(rows.weight, i, 0.0)
            store(rows.change, i, 0.0)


@kernel
def advance(
    layout: Layout, rows: Inequalities, primal_length: float, dual_length: float, pull: Variables
) -> tuple[float, float, float]:
    """Take a step, and add ``G'`` times the duals that a zero step would give to ``pull``.

    Return the gap, the worst violation and ``margin' dual``.
    """
    gap = violation = priced = splat(0.0)
    for pack in range(len(rows.live)):
        live, (first, middle, last) = load(rows.live, pack), _spans(rows, pack)
        for i in range(first, middle):
            motion, dual_step = load(rows.weight, i), load(rows.change, i)
            slack_step = load(rows.margin, i) - load(rows.slack, i) - motion + DELTA * dual_step
            margin = load(rows.margin, i) - primal_length * motion
            slack = load(rows.slack, i) + primal_length * slack_step
            dual = load(rows.dual, i) + dual_length * dual_step
            weight = dual / (slack + DELTA * dual)
            store(rows.margin, i, margin)
            store(rows.slack, i, slack)
            store(rows.dual, i, dual)
            store(rows.weight, i, weight)
            store(rows.scratch, i - first, weight * (slack - margin + DELTA * dual))
            gap += slack * dual
            priced += margin * dual
            violation = maximum(violation, 0.0 - margin)
        for i in range(middle, last):
            motion, weight = load(rows.weight, i), live / _SOFTNESS
            dual = load(rows.dual, i) + dual_length * weight * (motion - load(rows.margin, i))
            margin = load(rows.margin, i) - primal_length * motion
            store(rows.margin, i, margin)
            store(rows.dual, i, dual)
            store(rows.weight, i, weight)
            store(rows.scratch, i - first, dual - weight * margin)
            priced += margin * dual
            violation = maximum(violation, maximum(margin, 0.0 - margin))
        add_pack_transposed(layout, rows.matrix, pack, rows.scratch, 0, pull)
    return total(gap), largest(violation), total(priced)


@kernel
def measure(
    layout: Layout, rows: Inequalities, step: Variables, predictor: bool, fraction: float
) -> tuple[float, float, float]:
    """Return the primal and dual lengths that go this far to the boundary, and the gap's change."""
    primal = dual_rate = splat(fraction)  # one over the longest lengths
    by_slack = by_dual = by_both = splat(0.0)
    for pack in range(len(rows.live)):
        live, (first, middle, last) = load(rows.live, pack), _spans(rows, pack)
        multiply_pack(layout, rows.matrix, pack, step, rows.scratch, 0)
        for i in range(middle, middle if predictor else last):
            store(rows.weight, i, load(rows.scratch, i - first) * live)
        for i in range(first, middle):
            slack, dual, motion = (
                load(rows.slack, i),
                load(rows.dual, i),
                load(rows.scratch, i - first) * live,
            )
            left = load(rows.margin, i) - slack - motion
            dual_step = load(rows.weight, i) * (DELTA * dual - left) - dual
            if not predictor:
                dual_step += load(rows.change, i)
                store(rows.weight, i, motion)
                store(rows.change, i, dual_step)
            slack_step = left + DELTA * dual_step
            # Few rows shorten the step, and only those need a division.
            if any_below_zero(primal * slack + slack_step):
                primal = maximum(primal, slack_step / (0.0 - slack))
            if any_below_zero(dual_rate * dual + dual_step):
                dual_rate = maximum(dual_rate, dual_step / (-_TINY - dual))
            if predictor:
                store(rows.change, i, slack_step * dual_step)
                by_slack += dual * slack_step
                by_dual += slack * dual_step
                by_both += slack_step * dual_step
    a, b = fraction / largest(primal), fraction / largest(dual_rate)
    return a, b, a * total(by_slack) + b * total(by_dual) + a * b * total(by_both)


@kernel
def correct(
    layout: Layout, rows: Inequalities, target: float, trust: float, pull: Variables
) -> None:
    """Add Mehrotra's corrector to ``pull``. It aims every product ``slack dual`` at ``target``."""
    for pack in range(len(rows.live)):
        aim, (first, middle, _) = target * load(rows.live, pack), _spans(rows, pack)
        for i in range(first, middle):
            divisor = load(rows.slack, i) + DELTA * load(rows.dual, i)
            store(rows.change, i, (aim - trust * load(rows.change, i)) / divisor)
        add_pack_transposed(layout, rows.matrix, pack, rows.change, first, pull)
