"""Gondzio's centrality corrector, for rows with no equalities.

A plan that slides along a bound has many rows that all but bind. A few of them cut each step
short, and more so on a longer orbit. The corrector moves just those away from the boundary.
"""

from cctmpc_ros.solvers.structured.constraints import add_pack_transposed
from cctmpc_ros.solvers.structured.inequalities import DELTA, Inequalities
from cctmpc_ros.solvers.structured.lanes import get, kernel, load, maximum, store
from cctmpc_ros.solvers.structured.layout import Layout, Variables

_STRETCH, _REACH = 1.5, 0.235  # a step of length ``a`` aspires to ``_STRETCH a + _REACH``
_LEAST, _MOST = 0.2, 2.0  # of the target: the products that are left alone


@kernel
def correct(
    layout: Layout, rows: Inequalities, target: float, primal: float, dual: float, pull: Variables
) -> None:
    """Add to ``pull`` what brings the products of a step longer than this one near ``target``.

    It follows a corrector's `inequalities.measure`, and leaves ``rows`` ready for another.
    """
    primal, dual = min(_STRETCH * primal + _REACH, 1.0), min(_STRETCH * dual + _REACH, 1.0)
    least, most = _LEAST * target, _MOST * target
    for pack in range(len(rows.live)):
        live, first = load(rows.live, pack), get(rows.matrix.first, pack)
        for i in range(first, get(rows.matrix.first, pack + 1)):
            slack, price, price_step = load(rows.slack, i), load(rows.dual, i), load(rows.change, i)
            left = load(rows.margin, i) - slack - load(rows.weight, i)
            product = (slack + primal * (left + DELTA * price_step)) * (price + dual * price_step)
            excess = maximum(product - most, 0.0)
            wanted = maximum(least - product, 0.0) + maximum(0.0 - excess, -most)
            divisor = slack + DELTA * price
            weight, added = price / divisor, live * wanted / divisor
            so_far = price_step - (weight * (DELTA * price - left) - price)
            store(rows.weight, i, weight)
            store(rows.change, i, so_far + added)
            store(rows.scratch, i - first, added)
        add_pack_transposed(layout, rows.matrix, pack, rows.scratch, 0, pull)
