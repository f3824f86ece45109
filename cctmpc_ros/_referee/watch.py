"""Holding a run to its promise, tick by tick."""

import math

from cctmpc_ros._referee.rig import Report, Rig
from cctmpc_ros._referee.rules import Notice
from cctmpc_ros._referee.world import World
from cctmpc_ros.control._regime import UNPLANNED
from cctmpc_ros.control.planner import Planner
from cctmpc_ros.errors import SolverError

_LONGEST_START = 300  # ticks
_LONGEST_FALLBACK = 10
_NOT_COVERED = "the forecast lets"  # how a doubt begins if a forecast has outgrown the margins


class Foul(Exception):
    """A check and what was wrong."""


class RunOver(Exception):
    """Nothing more is promised: a forecast or bounds have no plan, or an assumption is broken."""


class Watch:
    """The promise begins at a guaranteed tick, and lasts until the run is interrupted.

    Attributes:
        ticks: How many have been held to it.
        driven: How many of those had another driver.
        notices: The forecasts and bounds that the node has taken.
    """

    def __init__(self, rig: Rig, world: World, models: int) -> None:
        self._rig, self._world = rig, world
        self._must_start_inside = models > 1 or rig.has_frame_rate or world.unseen.any()
        self._since, self._checked = math.inf, 0  # the world's ticks of the promise, so far
        self._event, self.ticks, self._fallbacks = "", 0, 0
        self.driven = 0
        self._resumed = math.inf  # from when on the plant is assumed to be within its bounds
        self.notices: list[Notice] = []

    @property
    def when(self) -> str:
        return f"tick {self._checked}, after {self._event}"

    def expect(self, notice: Notice) -> None:
        """A forecast holds at once, and bounds when the node says that none are pending."""
        self.notices.append(notice)
        if notice.name == "forecast":
            self._world.forecasts.append(notice)
        else:
            notice.heard_at = self._rig.controller.tick

    def look_away(self, *, forgets: bool = False) -> None:
        """End the promise. A node that ``forgets`` must bring all bounds into force again."""
        self._since = math.inf
        for notice in self.notices:
            notice.heard_at = -math.inf
            notice.first_tick = math.inf if forgets else notice.first_tick
        if forgets:
            self._world.rules.notices = []

    def await_guarantee(self, event: str) -> None:
        """Run until the promise begins."""
        self._event = event
        if self.ticks and self._must_start_inside:
            self._resumed = self._world.time
        for _ in range(_LONGEST_START):
            report = self.follow_a_tick()
            if self._since < math.inf:
                return
        why = report.tick.why_not if report else "there are no ticks"
        if self.ticks and self._has_no_orbit():
            raise RunOver
        raise Foul("start", f"never guaranteed: {why}")

    def _has_no_orbit(self) -> bool:
        """Tell whether the bounds, as they now fall on the ticks, would be refused at a start.

        A tick that lies across two rows keeps both, so a step of the clock can tighten them.
        """
        controller = self._rig.controller
        try:
            Planner(controller._regimes.in_force.specification).optimal_orbit(controller.schedule)
        except SolverError:
            return controller._regimes.is_blocked
        return False

    def follow_a_tick(self) -> Report | None:
        """Run until the next command has left, and check all that came before its tick."""
        if (report := self._rig.next_report()) is None:
            if self._since < math.inf:
                raise Foul("command", "no more commands are sent")
            return None
        tick, step = report.tick, report.tick.step
        self._check_bounds(report.time)
        if step.doubt.startswith((*UNPLANNED, _NOT_COVERED)) and self._world.forecasts:
            raise RunOver
        if tick.guaranteed and self._since == math.inf:
            self._since, self._checked = report.time, report.time - 1
        if self._since == math.inf:
            self._checked = report.time
            return report
        self._check_commands(report.time)
        if step.unexplained or not tick.guaranteed:
            raise Foul("alarm", tick.why_not or "a step is unexplained")
        if not step.pending_bounds:
            self._world.rules.notices = [n for n in self.notices if n.heard_at <= step.tick]
            for notice in self._world.rules.notices:
                notice.first_tick = min(notice.first_tick, report.time)
        self.ticks += 1
        self.driven += step.driven
        self._fallbacks = (self._fallbacks + 1) * (step.status == "fallback")
        if self._fallbacks >= _LONGEST_FALLBACK * max(tick.lookahead, 1):
            raise Foul("following", "every solve fails")
        return report

    def _check_bounds(self, end: int) -> None:
        world = self._world
        while world.moments and world.moments[0].time < end:
            if (moment := world.moments.popleft()).time >= self._since:
                if breach := world.rules.breach(moment):
                    raise Foul("bound", breach)
            elif moment.kind == "state" and moment.time >= self._resumed:
                lower, upper = world.rules.box("state", widest=True)
                if ((moment.point < lower) | (moment.point > upper)).any():
                    raise RunOver
        while world.imbalances and world.imbalances[0][0] < end:
            time, row = world.imbalances.popleft()
            if time >= self._since:
                raise Foul("bound", f"row {row + 1} of equal cannot be kept")

    def _check_commands(self, last: int) -> None:
        for tick in range(self._checked + 1, last + 1):
            self._checked, lateness = tick, self._rig.lateness.get(tick, [])
            if len(lateness) != 1:
                raise Foul("command", f"the tick has {len(lateness)} commands")
            if lateness[0]:
                raise Foul("command", f"it left {lateness[0]:.3g} ticks after its time")
