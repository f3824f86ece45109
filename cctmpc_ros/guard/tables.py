"""The arrays that the check of an escape reads and writes.

A *point* is ``(x, u)`` with the pending inputs, in the units of `Uncertainty`, as its distance from
home. Home is moved so that it cancels the steady push that was estimated when the escape began.
"""

from typing import NamedTuple

from cctmpc_ros.arrays import Array
from cctmpc_ros.design.margins.level_rules import LevelRules
from cctmpc_ros.design.margins.responses import Rows

# What is asked of `run_escape`.
PROVE, REHEARSE = 0, 1


class Plant(NamedTuple):
    """The model and its rows.

    Attributes:
        step: ``[A, B]``.
        directions: Those of `MarginTables`, on a point alone.
        slack: By tick of home's period: how far home is from each bound.
        home_signals: The same for the signals' values.
        least_slack: With the next two: their extremes over the period.
        acting: The levels that have a response; ``jitter`` and ``late`` are those of `Uncertainty`.
            The late ones come last.
        newest: Where the newest pending command begins in a point.
        changes: The direction of each input's newest change, if a level bounds that.
        lead: The largest of `Laws.leads`.
    """

    step: Array
    directions: Array
    bounds: Rows
    signals: Rows
    slack: Array
    home_signals: Array
    least_slack: Array
    lowest_signals: Array
    highest_signals: Array
    rules: LevelRules
    acting: Array
    jitter: Array
    late: Array
    newest: int
    changes: Array
    lead: int


class Laws(NamedTuple):
    """The braking laws ``u = gain @ x``, and how they are clipped.

    Attributes:
        shares: How much of the room that its margin leaves each law takes of a clipped row.
        reach: By law and state: the most that a unit of it ever adds to each direction, unclipped.
        clipped: The constraints that a command is cut to, of which the last win.
        leads: After how many ticks a command has moved each of those.
        forecasts: Each of those as a row on the point, so many ticks ahead if the input is held.
    """

    gains: Array
    shares: Array
    reach: Array
    clipped: Array
    leads: Array
    forecasts: Array


class Start(NamedTuple):
    """What is known at the tick at which an escape begins.

    Attributes:
        point: The estimate, and the proposed command.
        shift: What moving home for the steady push adds to each direction.
        past: By tick: what the estimate's error adds to each direction's margin.
        radius: A bound on that error in each entry of ``(x, d)``.
        push_ends: The least and the most that ``f`` can ever be, one row each.
        levels: Those of the last tick.
        changes: Those of the commands that may still act late, one row each, newest first.
        rare: The first size of each rare unknown.
        guide: Points that a law may follow before it turns home.
        cut: By how much each bound is lower at this tick alone.
    """

    point: Array
    shift: Array
    past: Array
    radius: Array
    push_ends: Array
    levels: Array
    changes: Array
    rare: Array
    guide: Array
    cut: Array


class Work(NamedTuple):
    """Room to work in. After a check that holds, the first two are the escape's, by tick.

    Attributes:
        levels: By tick; ``ending`` are those from the end on.
        rare: The largest size of each rare unknown so far; ``rare_ending`` for all time.
        values: Of each direction at one point.
        extremes: The least and the most of each direction from the end on.
        final: The margins from the end on; ``lasting`` the part that no level changes.
        ahead: A guess of the margins, for this tick and the next `Plant.lead`.
        points: Two points.
        limits: Of the clipped rows.
    """

    path: Array
    margins: Array
    levels: Array
    ending: Array
    wanted: Array
    rare: Array
    rare_ending: Array
    values: Array
    signals: Array
    extremes: Array
    final: Array
    lasting: Array
    ahead: Array
    points: Array
    limits: Array
