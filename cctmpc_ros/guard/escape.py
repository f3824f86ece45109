"""Running an escape forward, and checking it. docs/sensors.md has the argument."""

from cctmpc_ros.arrays import Array
from cctmpc_ros.design.margins.level_sizes import find_sizes
from cctmpc_ros.design.margins.responses import Responses
from cctmpc_ros.guard.margins import (
    add,
    ends_safely,
    find_levels,
    guess_margins,
    sum_margins,
)
from cctmpc_ros.guard.tables import PROVE, REHEARSE, Laws, Plant, Start, Work
from cctmpc_ros.solvers.structured.lanes import (
    WIDTH,
    entry_point,
    inline,
    kernel,
    load,
    maximum,
    store,
)

_END_EVERY = 6  # ticks between two tries to end an escape, at least
_FADED = 0.03  # of a typical size; a law is run until it can add no more than this to a direction
_CLIP_ROUNDS, _MOST_HALVINGS = 3, 3
_HOPELESS = 0.01  # of a cut squared: a change so small is not what calls for it
_NEARLY_ALL = 0.995  # of a row's room, since its margin is guessed when a command is cut


def _run_escape(
    plant: Plant,
    gains: Responses,
    laws: Laws,
    start: Start,
    work: Work,
    tick: int,
    law: int,
    guided: int,
    earliest: int,
    proposed: bool,
    task: int,
) -> float:
    """Run the escape that follows the guide for ``guided`` ticks, and then makes for home.

    It begins with the command in ``start.point`` if that is ``proposed``, and else with the law's.
    It does not try to end before the tick ``earliest``.

    Returns:
        To `PROVE`: the tick at which it ends safely; or, if it does not, minus the tick at which
        that was clear. To `REHEARSE`, with ``start.past`` as the only margins: the most by which it
        breaks a bound, as a share of home's distance from that.
    """
    size, worst, next_end = len(plant.step), -1.0, max(earliest, _END_EVERY)
    _begin(start, work)
    for age in range(len(work.path) - 1):
        point, phase = work.path[age], (tick + age) % len(plant.slack)
        if task == PROVE:
            sum_margins(plant, gains, start, work, age)
        is_free = False
        if age or not proposed:
            _apply_law(laws.gains[law], start, point, age, guided)
            is_free = _clip(plant, gains, laws, start, work, tick, age, laws.shares[law], task)
            is_free = is_free and age >= guided
        _find_values(plant, point, start.shift, work.values)
        if task == REHEARSE:
            worst = max(worst, _breach(plant, start, work.values, start.past[age], age, phase))
        elif not _breach(plant, start, work.values, work.margins[age], age, phase) <= 0:
            return -age
        else:
            if is_free and age >= min(next_end, len(work.path) - 2):
                next_end = age + max(_END_EVERY, age // 6)
                _find_extremes(plant, laws, start, work, age, law)
                if ends_safely(plant, gains, start, work, age):
                    return age
                _find_values(plant, point, start.shift, work.values)
            find_levels(plant, work, age, phase)
        _multiply(plant.step, point, work.path[age + 1, :size])
    return worst if task == REHEARSE else 1 - len(work.path)


def _clip_command(
    plant: Plant, gains: Responses, laws: Laws, start: Start, work: Work, tick: int, task: int
) -> bool:
    """Cut the command in ``start.point`` as a law's is. Return whether it needed no cut."""
    _begin(start, work)
    sum_margins(plant, gains, start, work, 0)
    return _clip(plant, gains, laws, start, work, tick, 0, _NEARLY_ALL, task)


@inline
def _begin(start: Start, work: Work) -> None:
    for index in range(len(start.point)):
        work.path[0, index] = start.point[index]
    for index in range(len(work.rare)):
        work.rare[index] = start.rare[index]


def _rest_safely(plant: Plant, gains: Responses, start: Start, work: Work) -> bool:
    """Tell whether the escape that stays at home holds; see `ends_safely`."""
    for index in range(len(start.shift)):
        work.extremes[0, index] = work.extremes[1, index] = start.shift[index]
    for index in range(len(work.rare)):
        work.rare[index] = 0.0
    last = len(work.path) - 1
    for age in range(last):
        for index in range(len(work.ending)):
            work.levels[age, index] = 0.0
    return ends_safely(plant, gains, start, work, last)


@inline
def _multiply(matrix: Array, vector: Array, result: Array) -> None:
    for row in range(len(result)):
        total = 0.0
        for column in range(matrix.shape[1]):
            total += matrix[row, column] * vector[column]
        result[row] = total


@inline
def _apply_law(gain: Array, start: Start, point: Array, age: int, guided: int) -> None:
    size = gain.shape[1]
    _multiply(gain, point, point[size:])
    if age < guided:
        for row in range(len(gain)):
            point[size + row] += start.guide[age, size + row]
            for column in range(size):
                point[size + row] -= gain[row, column] * start.guide[age, column]


@inline
def _find_values(plant: Plant, point: Array, shift: Array, values: Array) -> None:
    groups = len(values) // WIDTH
    for group in range(groups):
        sums = load(shift, group)
        for index in range(len(point)):
            sums += point[index] * load(plant.directions, index * groups + group)
        store(values, group, sums)


@inline
def _breach(
    plant: Plant, start: Start, values: Array, margins: Array, age: int, phase: int
) -> float:
    """Return the most by which ``values ± margins`` passes a bound, as a share of home's slack."""
    worst = -1.0
    for row in range(len(plant.least_slack)):
        direction, factor = plant.bounds.directions[row], plant.bounds.factors[row]
        reach = factor * values[direction] + abs(factor) * margins[direction]
        reach += 0.0 if age else start.cut[row]
        excess = (reach - plant.slack[phase, row]) / plant.slack[phase, row]
        worst = max(worst, excess) if excess == excess else 1e300  # NaN passes no test
    return worst


@inline
def _clip(
    plant: Plant,
    gains: Responses,
    laws: Laws,
    start: Start,
    work: Work,
    tick: int,
    age: int,
    share: float,
    task: int,
) -> bool:
    """Cut the command at ``age`` to the rows that it moves. Return whether it needed no cut."""
    if task == PROVE:
        guess_margins(plant, gains, start, work, age, False)
    _find_limits(plant, laws, start, work, tick, age, share, task)
    is_free = _project(laws, work.limits, work.path[age], len(plant.step))
    if task != PROVE or not len(plant.changes):
        return is_free
    # The command's own change widens the margins. One that they would undo is halved.
    point, wanted, size = work.path[age], work.points[0], len(plant.step)
    for halvings in range(_MOST_HALVINGS + 1):
        for index in range(size, len(point)):
            wanted[index] = point[index]
        guess_margins(plant, gains, start, work, age, True)
        _find_limits(plant, laws, start, work, tick, age, share, task)
        is_free &= _project(laws, work.limits, point, size)
        cut = change = 0.0
        for index in range(size, len(point)):
            cut += (point[index] - wanted[index]) ** 2
            change += (wanted[index] - point[plant.newest + index - size]) ** 2
        if 4 * cut <= change or halvings == _MOST_HALVINGS or change < cut * _HOPELESS:
            break
        for index in range(size, len(point)):
            point[index] = (wanted[index] + point[plant.newest + index - size]) / 2
    return is_free


@inline
def _find_limits(
    plant: Plant,
    laws: Laws,
    start: Start,
    work: Work,
    tick: int,
    age: int,
    share: float,
    task: int,
) -> None:
    """Write how much the command at ``age`` may add to each clipped row."""
    point, size = work.path[age], len(plant.step)
    for index in range(len(laws.clipped)):
        row, lead = laws.clipped[index], laws.leads[index]
        direction, factor = plant.bounds.directions[row], plant.bounds.factors[row]
        margin = work.ahead[lead, direction] if task == PROVE else start.past[age, direction]
        room = plant.slack[(tick + age + lead) % len(plant.slack), row]
        room -= 0.0 if age + lead else start.cut[row]
        room -= factor * start.shift[direction] + abs(factor) * margin
        room -= (1 - share) * abs(room)
        for column in range(size):
            room -= laws.forecasts[index, column] * point[column]
        work.limits[index] = room


@inline
def _project(laws: Laws, limits: Array, point: Array, size: int) -> bool:
    """Move the command of ``point`` under one limit after another. Return whether it kept all."""
    is_free = True
    for _ in range(_CLIP_ROUNDS):
        is_kept = True
        for index in range(len(laws.clipped)):
            normal, excess, length = laws.forecasts[index], -limits[index], 0.0
            for column in range(size, len(point)):
                excess += normal[column] * point[column]
                length += normal[column] ** 2
            if excess > 1e-12:
                is_free = is_kept = False
                for column in range(size, len(point)):
                    point[column] -= excess / length * normal[column]
        if is_kept:
            break
    return is_free


@kernel
def _find_extremes(plant: Plant, laws: Laws, start: Start, work: Work, age: int, law: int) -> None:
    """Write the least and the most of each direction, while the unclipped law goes on for ever.

    It is run for a while. `Laws.reach` bounds what is left then.
    """
    size, point, following = len(plant.step), work.points[0], work.points[1]
    lowest, highest, left = work.extremes[0], work.extremes[1], work.final
    for index in range(len(point)):
        point[index] = work.path[age, index]
    for index in range(len(left)):
        lowest[index] = highest[index] = start.shift[index]
    for count in range(4 * len(work.path)):
        _find_values(plant, point, start.shift, work.values)
        for group in range(len(left) // WIDTH):
            values = load(work.values, group)
            store(lowest, group, 0.0 - maximum(0.0 - load(lowest, group), 0.0 - values))
            store(highest, group, maximum(load(highest, group), values))
        _multiply(plant.step, point, following[:size])
        point, following = following, point
        _multiply(laws.gains[law], point, point[size:])
        if count % 4 == 3 and _sum_reach(laws.reach[law], point, left) < _FADED:
            break
    for index in range(len(left)):
        lowest[index] = min(lowest[index], start.shift[index] - left[index])
        highest[index] = max(highest[index], start.shift[index] + left[index])


@inline
def _sum_reach(reach: Array, point: Array, total: Array) -> float:
    """Write the most that the unclipped law ever makes of ``point``, and return the largest."""
    for index in range(len(total)):
        total[index] = 0.0
    for index in range(len(reach)):
        add(total, abs(point[index]), reach[index])
    largest = 0.0
    for each in total:
        largest = max(largest, each)
    return largest


run_escape = entry_point(_run_escape, find_sizes)
clip_command = entry_point(_clip_command)
rest_safely = entry_point(_rest_safely, find_sizes)
