"""How levels follow from signals, as arrays that a kernel can read."""

from typing import NamedTuple

from cctmpc_ros.arrays import Array

NO_LEVEL = -1


class LevelRules(NamedTuple):
    """How the levels follow from the signals, each from those before it.

    Level ``l`` is the largest ``|signal| + slack + slip_weight * levels[slip_level]`` among the
    signals that it owns, plus its products, and is then kept between its floor and its ceiling.

    Attributes:
        owners: The level of each signal, in rising order.
        factors: For each product: its level, and the three levels that it multiplies. `NO_LEVEL`
            stands for a factor of 1.
        coefficients: That of each product.
        takes_largest: Whether each level takes the largest of its products, and not their sum.
        ceilings: The most that each level needs to be while the plant keeps its bounds.
    """

    owners: Array
    slacks: Array
    slip_levels: Array
    slip_weights: Array
    factors: Array
    coefficients: Array
    takes_largest: Array
    floors: Array
    ceilings: Array
