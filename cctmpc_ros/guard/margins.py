"""An escape's margins: at each of its ticks, and for all time after its end.

docs/sensors.md has these sums, under the same names.
"""

from cctmpc_ros.arrays import Array
from cctmpc_ros.design.margins.level_sizes import find_sizes
from cctmpc_ros.design.margins.responses import Responses
from cctmpc_ros.guard.tables import Plant, Start, Work
from cctmpc_ros.solvers.structured.lanes import (
    WIDTH,
    entry_point,
    get,
    inline,
    kernel,
    load,
    maximum,
    splat,
    store,
)

_SPARE = 1.03  # on the levels from the end on, so that their fixed point is met from above
_MOST_ROUNDS = 40
_TOGETHER = 4  # ticks whose margins are summed in one pass; `_add_ticks_together` spells them out
_EXACT_TICKS = 72  # of an escape; later, a box around the first error will do


@entry_point
def sum_the_past(first_error: Array, generators: Array, radius: Array, margins: Array) -> None:
    """Write by tick what an error in ``Σ τ_g generators[g]``, ``|τ| <= 1``, adds to the margins.

    Once little is left of the error, the box ``radius`` stands in for it.
    """
    groups, entries = margins.size // WIDTH, len(radius)
    for group in range(groups):
        total = splat(0.0)
        if group * WIDTH < _EXACT_TICKS * margins.shape[1]:
            for generator in range(len(generators)):
                reach = splat(0.0)
                for entry in range(entries):
                    factor = get(generators, generator * entries + entry)
                    reach += factor * load(first_error, entry * groups + group)
                total += maximum(reach, 0.0 - reach)
        else:
            for entry in range(entries):
                reach = radius[entry] * load(first_error, entry * groups + group)
                total += maximum(reach, 0.0 - reach)
        store(margins, group, total)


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
    """Add a multiple of one number for each direction."""
    for group in range(len(total) // WIDTH):
        store(total, group, load(total, group) + factor * load(terms, group))


@inline
def _add_levels(total: Array, levels: Array, acting: Array, responses: Array) -> None:
    """Add what one tick's levels do at one age."""
    groups = len(total) // WIDTH
    for group in range(groups):
        sums = load(total, group)
        for index in range(len(acting)):
            sums += get(levels, get(acting, index)) * load(responses, index * groups + group)
        store(total, group, sums)


@inline
def sum_margins(plant: Plant, gains: Responses, start: Start, work: Work, tick: int) -> None:
    """Write the margins at ``tick``, from the levels before it.

    At least the next `Plant.lead` ticks get what those levels add to theirs, for `guess_margins`.
    Later ticks are begun `_TOGETHER` at a time.
    """
    first = tick + plant.lead if tick else 0
    end = min(tick - tick % _TOGETHER + plant.lead + _TOGETHER, len(work.margins))
    if tick % _TOGETHER == 0:
        _begin_margins(plant, gains, start, work, tick, first, end)
        end = min(first, end)
    for later in range(tick, end):
        _add_ticks(plant, gains, work, later, tick - 1, tick)
    if tick:
        _add_rare(gains, gains.rare[tick], work.rare, work.margins[tick])


@inline
def _begin_margins(
    plant: Plant, gains: Responses, start: Start, work: Work, tick: int, first: int, end: int
) -> None:
    """Start the margins from tick ``first`` up to ``end``, with the levels before ``tick``."""
    shared = max(tick + 1 - _TOGETHER, 0) if end - first == _TOGETHER else 0
    for later in range(first, end):
        for index in range(work.margins.shape[1]):
            work.margins[later, index] = start.past[later, index] + gains.constant[later, index]
        _add_ticks(plant, gains, work, later, 0, min(later - first, tick))
    if shared:
        _add_ticks_together(plant, gains, work, first, shared)
    for later in range(first, end):
        _add_ticks(plant, gains, work, later, later - first + shared, tick)


@inline
def _add_ticks(
    plant: Plant, gains: Responses, work: Work, later: int, first: int, end: int
) -> None:
    """Add to the margins at ``later`` what the levels from the tick ``first`` up to ``end`` do."""
    for before in range(first, end):
        responses = gains.levels[later - 1 - before]
        _add_levels(work.margins[later], work.levels[before], plant.acting, responses)


@kernel
def _add_ticks_together(plant: Plant, gains: Responses, work: Work, later: int, count: int) -> None:
    """Add ``count`` ticks of levels to each of the four margins from the tick ``later`` on.

    The first margin gets the levels from tick 0 on, the second from tick 1 on, and so forth. So all
    four use the same responses, whose reading from memory takes most of a long escape's time.
    """
    margins, levels, acting = work.margins, work.levels, plant.acting
    groups, width = margins.shape[1] // WIDTH, levels.shape[1]
    for group in range(groups):
        at = later * groups + group
        a, b = load(margins, at), load(margins, at + groups)
        c, d = load(margins, at + 2 * groups), load(margins, at + 3 * groups)
        for before in range(count):
            responses = gains.levels[later - 1 - before]
            for index in range(len(acting)):
                response = load(responses, index * groups + group)
                level = before * width + get(acting, index)
                a += get(levels, level) * response
                b += get(levels, level + width) * response
                c += get(levels, level + 2 * width) * response
                d += get(levels, level + 3 * width) * response
        store(margins, at, a)
        store(margins, at + groups, b)
        store(margins, at + 2 * groups, c)
        store(margins, at + 3 * groups, d)


@inline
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


@inline
def guess_margins(
    plant: Plant, gains: Responses, start: Start, work: Work, tick: int, is_known: bool
) -> None:
    """Write ``work.ahead``, as if the levels from ``tick`` on were those before it.

    They are raised for the command, if that is known.
    """
    _guess_levels(plant, start, work, tick, is_known)
    held = work.ahead[0]  # what those levels have added so far
    for index in range(len(held)):
        held[index] = 0.0
    for lead in range(1, plant.lead + 1):
        later, margins = min(tick + lead, len(work.margins) - 1), work.ahead[lead]
        _add_levels(held, work.levels[tick], plant.acting, gains.levels[lead - 1])
        for index in range(len(held)):
            margins[index] = work.margins[later, index] + held[index]
        for index in range(len(work.rare)):
            add(margins, work.rare_ending[index], gains.rare[later, index])
    for index in range(len(held)):
        held[index] = work.margins[tick, index]


@inline
def _guess_levels(plant: Plant, start: Start, work: Work, tick: int, is_known: bool) -> None:
    """They go where `find_levels` will write the true ones, and into ``work.rare_ending``."""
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
