"""The forecast and the bounds that are in force, and the bounds that wait for a plan."""

from contextlib import suppress
from dataclasses import dataclass

from cctmpc_ros.arrays import Array
from cctmpc_ros.control._obstacle import Obstacle
from cctmpc_ros.control.guidance import Guidance
from cctmpc_ros.control.planner import Answer
from cctmpc_ros.control.specification import Specification
from cctmpc_ros.errors import InputError
from cctmpc_ros.guard.escapes import Escapes
from cctmpc_ros.guard.setup import NO_HOME
from cctmpc_ros.model._conditions import UNCHANGED, Conditions
from cctmpc_ros.model.system import UncertainSystem
from cctmpc_ros.sensing import LinearFeedback
from cctmpc_ros.sensing._rebound import check_bounds, uncovered_forecast

_NO_PLAN = "no plan exists for the forecast"
_NOT_YET = "the new forecast has no certified plan yet"
# A plant with no forecast needs a new plan only when its periodic rows fall on other ticks.
_NO_PLAN_FOR_BOUNDS = "no plan exists for the bounds"
_NOT_YET_FOR_ROWS = "the rows fall on other ticks, and have no certified plan yet"
_ON_ITS_WAY = "a plan for them is on its way"
UNPLANNED = _NO_PLAN, _NOT_YET, _NO_PLAN_FOR_BOUNDS, _NOT_YET_FOR_ROWS


@dataclass(frozen=True, eq=False)
class Regime:
    """A controller's parts under some conditions.

    Attributes:
        uncovered: Why no margin covers those conditions, if none does.
        escapes: Those of the guard; None if there is no guard, or they have no home for good.
        no_escape: Why none of those can hold, if that is so.
    """

    conditions: Conditions
    specification: Specification
    guidance: Guidance
    uncovered: str = ""
    escapes: Escapes | None = None
    no_escape: str = ""

    @property
    def key(self) -> str:
        return self.conditions.key

    @property
    def plant(self) -> UncertainSystem:
        return self.specification.front.plant


def escapes_of(
    specification: Specification, *, is_first: bool = False
) -> tuple[Escapes | None, str]:
    """Return the guard's escapes, if there is a guard, and why none can hold, if that is so."""
    feedback = specification.front
    if not (isinstance(feedback, LinearFeedback) and (setup := feedback._guard)):
        return None, ""
    if is_first:
        return Escapes(setup.escapes, feedback.mean, setup.home), ""
    return setup.escapes_under(feedback.mean)


class Regimes:
    """Only `begin_tick` looks at what has changed, so a replay needs no more than each tick's.

    Attributes:
        wanted: The bounds that wait for a plan, under the same forecast as ``in_force``; or None.
        is_new: Whether the forecast has changed since the tick before, or the rows have moved.
        is_unplanned: Whether no plan has held since it changed.
        is_renewal: Whether ``wanted`` has no new bounds, and only looks further ahead.
    """

    def __init__(self, specification: Specification) -> None:
        guidance, escapes = Guidance(specification), escapes_of(specification, is_first=True)
        self.in_force = self._first = Regime(UNCHANGED, specification, guidance, "", *escapes)
        self.wanted: Regime | None = None
        self.is_new = self.is_unplanned = self.is_renewal = False
        has_forecast = bool(specification.front.plant.known_names)
        self._no_plan = _NO_PLAN if has_forecast else _NO_PLAN_FOR_BOUNDS
        self._not_yet = _NOT_YET if has_forecast else _NOT_YET_FOR_ROWS
        self._planned_key = ""  # that of the conditions under which the last tick ended
        self._obstacles: dict[str, Obstacle] = {}  # by the key of the conditions that they block
        self._planned_for = ""  # the key of the newest plan's conditions

    @property
    def conditions(self) -> tuple[Conditions, Conditions]:
        """Those in force, and those that were asked for last."""
        return self.in_force.conditions, (self.wanted or self.in_force).conditions

    @property
    def goal(self) -> Conditions | None:
        """The wanted bounds that the planner is asked for, or None.

        New bounds that leave an escape too little room cannot take over, so they are not planned
        for. Bounds that no motion keeps are, since the planner then names the one in the way.
        """
        if self.wanted and (self.is_renewal or self.wanted.no_escape in ("", NO_HOME)):
            return self.wanted.conditions
        return None

    def put(self, in_force: Conditions, wanted: Conditions, period: int) -> None:
        """Replace `conditions`. If this raises, nothing has changed."""
        first = self._regime(in_force, period)
        second = None if wanted.key == first.key else self._regime(wanted, period)
        self.in_force, self.wanted = first, second

    def _regime(self, conditions: Conditions, period: int) -> Regime:
        for regime in (self._first, self.in_force, self.wanted):
            if regime and regime.key == conditions.key:
                return regime
        designed = self._first.specification
        specification = designed._under(conditions)
        specification.solver_name(period)
        check_bounds(designed.front, specification.front.plant, conditions)
        uncovered = conditions.misfit or uncovered_forecast(designed.front, specification.front)
        guidance = self._first.guidance._for(specification)
        escapes, no_escape = escapes_of(specification)
        if escapes and conditions.last_lap and not no_escape:
            # The window may have room only because the bounds have not yet begun in all of it.
            with suppress(InputError):
                no_escape = escapes_of(designed._under(conditions.in_the_end()))[1]
            escapes = None if no_escape else escapes
        return Regime(conditions, specification, guidance, uncovered, escapes, no_escape)

    def check_period(self, period: int, *, own_only: bool = False) -> None:
        """Raise `InputError` unless plans can be made for a schedule of so many ticks."""
        for regime in filter(
            None, {self._first, *(() if own_only else (self.in_force, self.wanted))}
        ):
            regime.specification.solver_name(period)

    @property
    def has_news(self) -> bool:
        """Whether the next tick will find conditions in force that no plan has brought in."""
        return self.in_force.key != self._planned_key

    def begin_tick(self) -> None:
        self.is_new, self._planned_key = self.has_news, self.in_force.key
        self.is_unplanned |= self.is_new
        self._obstacles = {k: v for k, v in self._obstacles.items() if self.of(k)}

    def of(self, key: str) -> Regime | None:
        """Return the regime in force or the wanted one, if either has this key."""
        return next((r for r in (self.in_force, self.wanted) if r and r.key == key), None)

    def note(self, answer: Answer) -> None:
        """Keep what the planner has found in the way."""
        if answer.plan:
            self._obstacles.pop(answer._key, None)
            self._planned_for = answer._key
        self._obstacles |= answer._obstacles

    @property
    def planned(self) -> Regime | None:
        """The wanted regime, if the newest plan keeps its bounds."""
        return self.wanted if self.wanted and self.wanted.key == self._planned_for else None

    def hold(self, key: str) -> None:
        """Take it that a plan for the conditions with this key holds the state."""
        self.is_unplanned = False
        self._obstacles.pop(key, None)
        if self.wanted and self.wanted.key == key:
            self.in_force, self.wanted, self._planned_key = self.wanted, None, key

    @property
    def is_blocked(self) -> bool:
        """Whether the forecast has been found to have no plan."""
        return self.is_unplanned and self.in_force.key in self._obstacles

    def forecast_problem(self, tick: int) -> str:
        """Return why the forecast and the bounds in force have no certified plan, or ""."""
        if not self.is_blocked:
            if self.in_force.no_escape:
                return f"{self._no_plan}: {self.in_force.no_escape}"
            return self._not_yet if self.is_unplanned else ""
        obstacle = self._obstacles[self.in_force.key]
        return f"{self._no_plan}: {obstacle.text(tick, self.in_force.plant.sample_time)}"

    def foreseen(self, tick: int, period: int, start: Array | None) -> str:
        """Look for what is in the way now, with no effect on any later tick."""
        for regime, text in ((self.in_force, self._no_plan), (self.wanted, "the old bounds hold")):
            if regime and (found := Obstacle.find(regime.specification, period, tick, start)).bound:
                return f"{text}: {found.text(tick, regime.plant.sample_time)}"
            if regime and regime.no_escape:
                return f"{text}: {regime.no_escape}"
        return self.in_force.uncovered

    def bounds_problem(self, tick: int) -> str:
        """Return why the newest bounds are not in force, or ""."""
        if self.wanted is None:
            return ""
        if (obstacle := self._obstacles.get(self.wanted.key)) is None:
            return "" if self.is_renewal else self.wanted.no_escape or _ON_ITS_WAY
        return obstacle.text(tick, self.wanted.plant.sample_time)
