"""An escape's margins: at each of its ticks, and for all time after its end.

docs/sensors.md has these sums, under the same names.
"""

from cctmpc_ros.arrays import Array
from cctmpc_ros.design.margins.level_sizes import find_sizes
from cctmpc_ros.design.margins.responses import Responses
from cctmpc_ros.guard.tables import Plant, Start, Work
from cctmpc_ros.solvers.structured.lanes import entry_point, inline, kernel

_SPARE = 1.03  # on the levels from the end on, so that their fixed point is met from above
_MOST_ROUNDS = 40


@entry_point
def sum_the_past(
    first_error: Array, generators: Array, radius: Array, total: Array, reach: Array
) -> None:
    """Write how far an error within ``Σ τ_g generators[g]``, ``|τ| <= 1``, moves each direction.

    ``first_error`` and ``total`` have tick and direction as one axis. ``reach`` is room to work in.
    Past its length little is left of the error, and the box ``radius`` stands in for it.
    """
    exact = len(reach)
    for place in range(len(total)):
        total[place] = 0.0
    for generator in generators:
        for place in range(exact):
            reach[place] = 0.0
        for entry in range(len(generator)):
            if generator[entry] != 0.0:
                add(reach, generator[entry], first_error[entry])
        for place in range(exact):
            total[place] += abs(reach[place])
    for entry in range(len(radius)):
        row = first_error[entry]
        for place in range(exact, len(total)):
            total[place] += radius[entry] * abs(row[place])


@entry_point
def add_changes(responses: Array, changes: Array, margins: Array) -> None:
    """Add, by tick, what the commands from before the escape do if they are late."""
    for tick in range(len(margins)):
        _add_changes(responses, changes, tick, margins[tick])


@inline
def _add_changes(responses: Array, changes: Array, tick: int, margins: Array) -> None:
    first = responses.shape[1] - changes.shape[1]
    for age in range(len(changes)):
        for index in range(changes.shape[1]):
            add(margins, changes[age, index], responses[tick + age, first + index])


@inline
def add(total: Array, factor: float, terms: Array) -> None:
    for index in range(len(total)):
        total[index] += factor * terms[index]


@kernel
def sum_margins(plant: Plant, gains: Responses, start: Start, work: Work, tick: int) -> None:
    """Write the margins at ``tick``, from the levels before it.

    The next `Plant.lead` ticks get what those levels add to theirs, for `margin_ahead`.
    """
    for later in range(tick, min(tick + plant.lead + 1, len(work.margins))):
        margins, first = work.margins[later], tick - 1
        if tick == 0 or later == tick + plant.lead:
            first = 0
            for index in range(len(margins)):
                margins[index] = start.past[later, index] + gains.constant[later, index]
        for before in range(first, tick):
            for index in range(len(plant.acting)):
                level = work.levels[before, plant.acting[index]]
                add(margins, level, gains.levels[later - 1 - before, index])
    if tick:
        _add_rare(gains, gains.rare[tick], work.rare, work.margins[tick])


@kernel
def _add_rare(gains: Responses, responses: Array, sizes: Array, margins: Array) -> None:
    """Add late commands, and then losses, whose ``sizes`` are raised to cover this tick's.

    A loss is a noise as large as the prediction's error, whose margins are the last.
    """
    measured = len(gains.noise)
    for index in range(measured, len(sizes)):
        add(margins, sizes[index], responses[index])
    for index in range(measured):
        size = 0.0
        for other in range(measured):
            miss = margins[len(margins) - measured + other] - gains.noise[other]
            size += gains.loss_feedback[index, other] * max(miss, 0.0)
        sizes[index] = max(sizes[index], size)
    for index in range(measured):
        add(margins, sizes[index], responses[index])


@kernel
def guess_levels(plant: Plant, start: Start, work: Work, tick: int, is_known: bool) -> None:
    """Guess the levels from ``tick`` on: those before it, raised for the command if that is known.

    They go where `find_levels` will write the true ones, and into ``work.rare_ending``.
    """
    levels, point = work.levels[tick], work.path[tick]
    for index in range(len(levels)):
        levels[index] = work.levels[tick - 1, index] if tick else start.levels[index]
    for index in range(len(work.rare)):
        work.rare_ending[index] = work.rare[index]
    for index in range(len(plant.changes) * is_known):
        change = abs(point[len(plant.step) + index] - point[plant.newest + index])
        if tick:
            change += work.margins[tick, plant.changes[index]]
        if len(plant.late):  # the last change is still to act too
            levels[plant.late[index]], change = change, max(change, levels[plant.late[index]])
        if len(plant.jitter):
            levels[plant.jitter[index]] = max(levels[plant.jitter[index]], change)
    _raise_changes(plant, levels, work.rare_ending)


@inline
def margin_ahead(
    plant: Plant, gains: Responses, work: Work, direction: int, tick: int, later: int
) -> float:
    """Guess one margin at the tick ``later``, after `guess_levels` at ``tick``."""
    later = min(later, len(gains.constant) - 1)
    margin = work.margins[later, direction]
    for age in range(later - tick):
        for index in range(len(plant.acting)):
            margin += work.levels[tick, plant.acting[index]] * gains.levels[age, index, direction]
    for index in range(len(work.rare)):
        margin += work.rare_ending[index] * gains.rare[later, index, direction]
    return margin


@kernel
def find_levels(plant: Plant, work: Work, tick: int, phase: int) -> None:
    """Write the levels over the box ``values ± margins`` at ``tick``."""
    for index in range(len(work.signals)):
        direction, factor = plant.signals.directions[index], plant.signals.factors[index]
        value = plant.home_signals[phase, index] + factor * work.values[direction]
        work.signals[index] = abs(value) + abs(factor) * work.margins[tick, direction]
    find_sizes(plant.rules, work.signals, work.levels[tick])
    _raise_changes(plant, work.levels[tick], work.rare)


@inline
def _raise_changes(plant: Plant, levels: Array, rare: Array) -> None:
    first = len(rare) - len(plant.late)
    for index in range(len(plant.late)):
        rare[first + index] = max(rare[first + index], levels[plant.late[index]])


@kernel
def ends_safely(plant: Plant, gains: Responses, start: Start, work: Work, tick: int) -> bool:
    """Tell whether a nominal path within ``work.extremes`` keeps every bound from ``tick`` on.

    That needs levels which cover the signals under the margins that they themselves give. They
    are raised until they do, or a bound is broken. ``work.final`` then has those margins.
    """
    _sum_lasting(gains, start, work, tick)
    for index in range(len(work.ending)):
        work.ending[index] = 0.0
    for index in range(len(work.rare)):
        work.rare_ending[index] = work.rare[index]
    for count in range(_MOST_ROUNDS):
        _sum_final(plant, gains, work, tick * (count > 0))
        _add_rare(gains, gains.rare_total, work.rare_ending, work.final)
        if not _is_inside(plant, work):
            return False
        _find_final_levels(plant, work)
        covered = count > 0
        for index in range(len(work.ending)):
            covered = covered and work.wanted[index] <= work.ending[index]
            work.ending[index] = max(work.ending[index], _SPARE * work.wanted[index])
        if covered:
            return True
        _raise_changes(plant, work.ending, work.rare_ending)
    return False


@kernel
def _sum_lasting(gains: Responses, start: Start, work: Work, tick: int) -> None:
    """Add where the steady push may settle to ``work.extremes``, and write ``work.lasting``."""
    for index in range(len(work.lasting)):
        work.lasting[index] = gains.constant_total[index]
        for entry in range(len(gains.settled)):
            one, other = start.push_ends[0, entry], start.push_ends[1, entry]
            factor = gains.settled[entry, index]
            work.extremes[0, index] += min(factor * one, factor * other)
            work.extremes[1, index] += max(factor * one, factor * other)
    for entry in range(len(start.radius)):
        add(work.lasting, start.radius[entry], gains.later_first_error[tick, entry])
    _add_changes(gains.later_levels, start.changes, tick, work.lasting)
    # A prediction's error has no nominal value: all of it counts toward a loss.
    for index in range(len(work.lasting) - len(gains.noise), len(work.lasting)):
        work.lasting[index] += max(-work.extremes[0, index], work.extremes[1, index])


@kernel
def _sum_final(plant: Plant, gains: Responses, work: Work, tick: int) -> None:
    """Write the margins for ``work.ending``, and for the first ``tick`` levels' excess."""
    for index in range(len(work.final)):
        work.final[index] = work.lasting[index]
    for index in range(len(plant.acting)):
        level = plant.acting[index]
        add(work.final, work.ending[level], gains.levels_total[index])
        for before in range(tick):
            excess = work.levels[before, level] - work.ending[level]
            if excess > 0:
                add(work.final, excess, gains.later_levels[tick - 1 - before, index])


@kernel
def _is_inside(plant: Plant, work: Work) -> bool:
    for row in range(len(plant.least_slack)):
        direction, factor = plant.bounds.directions[row], plant.bounds.factors[row]
        reach = factor * work.extremes[int(factor > 0), direction]
        if not reach + abs(factor) * work.final[direction] <= plant.least_slack[row]:
            return False
    return True


@kernel
def _find_final_levels(plant: Plant, work: Work) -> None:
    for index in range(len(work.signals)):
        direction, factor = plant.signals.directions[index], plant.signals.factors[index]
        highest = plant.highest_signals[index] + factor * work.extremes[int(factor > 0), direction]
        lowest = plant.lowest_signals[index] + factor * work.extremes[int(factor < 0), direction]
        work.signals[index] = max(highest, -lowest) + abs(factor) * work.final[direction]
    find_sizes(plant.rules, work.signals, work.wanted)
