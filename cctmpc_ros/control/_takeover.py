"""The way to new bounds that no plan keeps from where the plant is."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from cctmpc_ros.arrays import Array
from cctmpc_ros.control._obstacle import Obstacle
from cctmpc_ros.control._setting import Setting, SolverShelf
from cctmpc_ros.design._loosening import bridge, lasting_shortage
from cctmpc_ros.errors import InputError
from cctmpc_ros.model._conditions import Conditions


class Way(NamedTuple):
    """What is in the way and, if the plant can get past that, the bounds of S that lead it."""

    obstacle: Obstacle
    setting: Setting | None = None
    bounds: Array | None = None


class Takeover:
    """Remembers, for the newest bounds, whether they have an orbit: alone, and within the old."""

    def __init__(self, shelf: SolverShelf) -> None:
        self._shelf, self._keys = shelf, ("", "")
        self._lasting: Obstacle | None = None
        self._can_lead = False
        self._dead_end: tuple[str, Obstacle | None] = "", None

    def is_hopeless(self, wanted: Conditions) -> bool:
        """Tell whether these bounds are known to have no plan from any state."""
        return self._keys[1] == wanted.key and self._lasting is not None

    def dead_end(
        self, wanted: Conditions, period: int, finds_orbit: Callable[[Setting], bool]
    ) -> Obstacle | None:
        """Return what no orbit can keep, once bounds that have not begun have done so.

        A plan over their window would not see it, since the window's first rows come round again.
        An orbit that must lie right on a bound counts only if the planner's solvers find it.
        """
        if self._dead_end[0] != wanted.key:
            self._dead_end = wanted.key, None
            with suppress(InputError):
                if wanted.last_lap:
                    setting = self._shelf.setting(wanted.in_the_end())
                    goal, tick = setting.specification, wanted.last_lap[0]
                    problem = goal.problem(period)
                    tight = lasting_shortage(problem, tick, with_room=True)
                    short = lasting_shortage(problem, tick)
                    if short or (tight and not finds_orbit(setting)):
                        obstacle = Obstacle.of(goal, short or tight, goal.system.period)
                        self._dead_end = wanted.key, obstacle
        return self._dead_end[1]

    def way(
        self, in_force: Conditions, wanted: Conditions, period: int, tick: int, start: Array
    ) -> Way:
        """Return how the plant comes from ``start`` into the wanted bounds."""
        shelf = self._shelf
        goal = shelf.setting(wanted).specification
        if self._keys != (in_force.key, wanted.key):
            self._keys, self._lasting = (in_force.key, wanted.key), None
            if lasting_shortage(goal.problem(period), tick):
                self._lasting = Obstacle.find(goal, period, tick, start)
            self._can_lead = not self._lasting and self._overlap(in_force, wanted, period)
        if self._lasting:
            return Way(self._lasting)
        if self._can_lead:
            loose, tight = self._settings(in_force, wanted)
            problem = tight.problem(period)
            if found := bridge(loose.problem(problem.period), problem, tick, start):
                return Way(Obstacle.of(tight.specification, found[1], 0), tight, found[0])
        return Way(Obstacle.find(goal, period, tick, start))

    def _settings(self, in_force: Conditions, wanted: Conditions) -> tuple[Setting, Setting]:
        """Return the bounds in force, and those together with the wanted, on the same rows."""
        shelf = self._shelf
        both = shelf.setting(wanted).specification.front.plant._stated.tighter(in_force, wanted)
        return shelf.setting(in_force, both), shelf.setting(both)

    def _overlap(self, in_force: Conditions, wanted: Conditions, period: int) -> bool:
        try:
            return not lasting_shortage(self._settings(in_force, wanted)[1].problem(period), 0)
        except InputError:
            return False
