"""The kernel that works out levels. It needs Numba, so it is imported when it is first used."""

from cctmpc_ros.arrays import Array
from cctmpc_ros.design.margins.level_rules import NO_LEVEL, LevelRules
from cctmpc_ros.solvers.structured.lanes import entry_point


@entry_point
def find_sizes(rules: LevelRules, signals: Array, sizes: Array) -> None:
    """Write the levels into ``sizes``, for signals that are at most this large."""
    signal = product = 0
    for level in range(len(sizes)):
        size = 0.0
        while signal < len(signals) and rules.owners[signal] == level:
            reach = signals[signal] + rules.slacks[signal]
            if rules.slip_levels[signal] != NO_LEVEL:
                reach += rules.slip_weights[signal] * sizes[rules.slip_levels[signal]]
            size = max(size, reach)
            signal += 1
        while product < len(rules.coefficients) and rules.factors[product, 0] == level:
            term = rules.coefficients[product]
            for place in range(1, 4):
                if rules.factors[product, place] != NO_LEVEL:
                    term *= sizes[rules.factors[product, place]]
            size = max(size, term) if rules.takes_largest[level] else size + term
            product += 1
        sizes[level] = min(max(size, rules.floors[level]), rules.ceilings[level])
