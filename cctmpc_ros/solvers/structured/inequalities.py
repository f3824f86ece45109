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
from cctmpc_ros.solvers.structured.lanes import (
    kernel,
    largest,
    load,
    maximum,
    splat,
    store,
    total,
)

_TINY = 1e-300
_SOFTNESS = 1e-9


class Inequalities(NamedTuple):
    """Packed arrays with an entry for each row.

    Attributes:
        live: 1 in the lanes that hold a stage, for each pack.
        equal: For each pack and row from ``first_equal`` on, 1 in the lanes where that row is an
            equality and 0 where it is absent. The rows before and after those are inequalities.
        margin: ``h - G x``.
        shift: ``d_dual`` for a zero step, plus the dual.
        weight: ``dual / (slack + delta dual)``.
        motion: ``G step``.
    """

    live: Array
    first_equal: int
    equal: Array
    margin: Array
    slack: Array
    dual: Array
    weight: Array
    shift: Array
    motion: Array
    slack_step: Array
    dual_step: Array


@kernel
def _span(rows: Inequalities, pack: int, part: int) -> tuple[int, int]:
    """Return where a pack's first inequalities (part 0), equalities (1) or other rows (2) are."""
    start = pack * rows.slack.shape[1]
    first = start + rows.first_equal
    last = first + rows.equal.shape[1]
    if part == 0:
        return start, first
    return (first, last) if part == 1 else (last, start + rows.slack.shape[1])


@kernel
def start(rows: Inequalities, slack: float, product: float) -> None:
    """Subtract ``motion = G x`` from the margins, and move the start away from the boundary.

    Every slack grows by ``slack``, and every dual by enough to add ``product`` to ``slack dual``.
    """
    for pack in range(len(rows.slack)):
        live = load(rows.live, pack)
        for part in range(0, 3, 2):
            first, last = _span(rows, pack, part)
            for i in range(first, last):
                margin = load(rows.margin, i) - load(rows.motion, i)
                room = maximum(margin, 0.0 - margin) + slack
                store(rows.margin, i, margin)
                store(rows.slack, i, room * live + (1.0 - live))
                store(rows.dual, i, (load(rows.dual, i) + product / room) * live)
                store(rows.slack_step, i, 0.0)
                store(rows.dual_step, i, 0.0)
        first, last = _span(rows, pack, 1)
        for i in range(first, last):
            equal = load(rows.equal, pack * (last - first) + i - first)
            store(rows.margin, i, (load(rows.margin, i) - load(rows.motion, i)) * equal)
            store(rows.dual, i, load(rows.dual, i) * equal)
            store(rows.weight, i, equal / _SOFTNESS)
            store(rows.dual_step, i, 0.0)


@kernel
def advance(
    rows: Inequalities, primal_length: float, dual_length: float, delta: float
) -> tuple[float, float, float]:
    """Take a step and set up the predictor. Return gap, worst violation and ``margin' dual``."""
    gap = violation = priced = splat(0.0)
    for pack in range(len(rows.slack)):
        for part in range(0, 3, 2):
            first, last = _span(rows, pack, part)
            for i in range(first, last):
                margin = load(rows.margin, i) - primal_length * load(rows.motion, i)
                slack = load(rows.slack, i) + primal_length * load(rows.slack_step, i)
                dual = load(rows.dual, i) + dual_length * load(rows.dual_step, i)
                weight = dual / (slack + delta * dual)
                store(rows.margin, i, margin)
                store(rows.slack, i, slack)
                store(rows.dual, i, dual)
                store(rows.weight, i, weight)
                store(rows.shift, i, weight * (slack - margin + delta * dual))
                gap += slack * dual
                priced += margin * dual
                violation = maximum(violation, 0.0 - margin)
        first, last = _span(rows, pack, 1)
        for i in range(first, last):
            equal = load(rows.equal, pack * (last - first) + i - first)
            margin = (load(rows.margin, i) - primal_length * load(rows.motion, i)) * equal
            dual = load(rows.dual, i) + dual_length * load(rows.dual_step, i)
            store(rows.margin, i, margin)
            store(rows.dual, i, dual)
            store(rows.shift, i, dual - load(rows.weight, i) * margin)
            priced += margin * dual
            violation = maximum(violation, maximum(margin, 0.0 - margin))
    return total(gap), largest(violation), total(priced)


@kernel
def complete_step(rows: Inequalities, delta: float) -> tuple[float, float, float, float, float]:
    """Derive the steps of slack and dual from ``motion``.

    Return the longest primal and dual lengths that keep them positive, and the sums of
    ``dual d_slack``, ``slack d_dual`` and ``d_slack d_dual``.
    """
    primal = dual_rate = splat(_TINY)
    by_slack = by_dual = by_both = splat(0.0)
    for pack in range(len(rows.slack)):
        for part in range(0, 3, 2):
            first, last = _span(rows, pack, part)
            for i in range(first, last):
                slack, dual, motion = load(rows.slack, i), load(rows.dual, i), load(rows.motion, i)
                dual_step = load(rows.weight, i) * motion + load(rows.shift, i) - dual
                slack_step = load(rows.margin, i) - slack - motion + delta * dual_step
                store(rows.slack_step, i, slack_step)
                store(rows.dual_step, i, dual_step)
                inverse = -1.0 / (slack * dual + _TINY)
                primal = maximum(primal, dual * slack_step * inverse)
                dual_rate = maximum(dual_rate, slack * dual_step * inverse)
                by_slack += dual * slack_step
                by_dual += slack * dual_step
                by_both += slack_step * dual_step
        first, last = _span(rows, pack, 1)
        for i in range(first, last):
            left = load(rows.motion, i) - load(rows.margin, i)
            store(rows.dual_step, i, load(rows.weight, i) * left)
    return (
        1 / largest(primal),
        1 / largest(dual_rate),
        total(by_slack),
        total(by_dual),
        total(by_both),
    )


@kernel
def correct(rows: Inequalities, target: float, trust: float, delta: float) -> None:
    """Set up Mehrotra's corrector, which aims every product ``slack dual`` at ``target``."""
    for pack in range(len(rows.slack)):
        aim = target * load(rows.live, pack)
        for part in range(0, 3, 2):
            first, last = _span(rows, pack, part)
            for i in range(first, last):
                second_order = trust * load(rows.slack_step, i) * load(rows.dual_step, i)
                change = (aim - second_order) / (load(rows.slack, i) + delta * load(rows.dual, i))
                store(rows.shift, i, load(rows.shift, i) + change)
