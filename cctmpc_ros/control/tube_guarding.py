"""The guard of another driver where the plan is the proof: vertex feedback, and fixed margins."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.control._regime import Regime, Regimes
from cctmpc_ros.control._sent import SentBalance
from cctmpc_ros.control.modes import Move, Tracking
from cctmpc_ros.control.planner import Answer
from cctmpc_ros.control.step import Status
from cctmpc_ros.control.wanted import ROUNDING
from cctmpc_ros.estimation.estimator import Estimator
from cctmpc_ros.guard.invariant_tubes import InvariantTubes
from cctmpc_ros.guard.nominal_paths import NominalPaths
from cctmpc_ros.problem.plan import Plan

_SLOW_TICK = 1.0  # seconds; such a tick has the time to find safe orbits itself
_SHORT_HORIZON = 24  # ticks; a path may take twice the planner's horizon, up to so many


class _Start(NamedTuple):
    """A state of the planned model, and the input with which that sends the wanted command."""

    tick: int
    state: Array
    wanted: Array


class TubeGuarding:
    """An input passes if it keeps the planner's tube, or if it begins an escape.

    An escape is a certified plan. It takes the running plan's place, so it goes on, guaranteed,
    for as long as neither the driver nor the planner has anything better.

    Args:
        inline: Whether the planner works in the caller's thread. If not, and ticks are short, it
            finds the safe orbits of each new forecast and of new bounds.

    Attributes:
        is_needed: Whether another driver has ever proposed a command.
    """

    def __init__(
        self, estimator: Estimator, regimes: Regimes, sent: SentBalance, *, inline: bool
    ) -> None:
        self._estimator, self._regimes, self._sent, self.is_needed = estimator, regimes, sent, False
        self._may_wait = inline or regimes.in_force.plant.sample_time >= _SLOW_TICK
        self._orbits: dict[str, tuple[Plan, ...]] = {}  # by the key of their conditions
        self._escapes: dict[str, InvariantTubes | NominalPaths] = {}

    @property
    def lacks_orbits(self) -> bool:
        """Whether the planner should bring safe orbits with its next answer."""
        keys = {conditions.key for conditions in self._regimes.conditions} - {""}
        return self.is_needed and not self._may_wait and not keys <= set(self._orbits)

    def note(self, answer: Answer) -> None:
        """Keep the safe orbits that an answer has brought."""
        if answer._orbits is not None and answer._key not in self._orbits:
            self._orbits[answer._key] = answer._orbits
            self._escapes.pop(answer._key, None)
        for kept in (self._orbits, self._escapes):
            for key in [key for key in kept if key and not self._regimes.of(key)]:
                del kept[key]

    def decide(
        self, tick: int, move: Move, state: Array, wanted: Array, period: int
    ) -> tuple[Move, Array]:
        """Return the move that holds and is nearest to ``wanted``, and the state that it is from.

        If none holds, that is the planner's ``move``. Under new bounds that have a plan, a move
        that keeps them comes first. ``period`` is that of the schedule.
        """
        key = move.mode.answer._key if move.holds and isinstance(move.mode, Tracking) else None
        if move.status is Status.FALLBACK:  # no plan is overdue while another driver drives
            move = move._replace(status=Status.FOLLOWING)
        for regime in filter(None, (self._regimes.planned, self._regimes.in_force)):
            command = self._sent.steered(regime).admissible(wanted, tick)
            start = _Start(tick, state, self._estimator.planned_input(command))
            own, found = move if regime.key == key else None, []
            for each, origin in self._moves(regime, own, start, command, period):
                change = (each.input - origin.wanted) / regime.specification.system.input_scale
                found.append((np.linalg.norm(change), each, origin.state))
                if found[-1][0] <= ROUNDING:
                    break
            if found:
                _, move, origin_state = min(found, key=lambda each: each[0])
                if origin_state is not state:
                    self._estimator.anchor()
                return move, origin_state
        return move, state

    def _moves(
        self, regime: Regime, own: Move | None, start: _Start, command: Array, period: int
    ) -> Iterator[tuple[Move, _Start]]:
        """Yield moves that hold, the likeliest first. ``own`` is the planner's, if that holds."""
        model, guidance = regime.specification.system, self._sent.guidance(regime)
        cut, escapes = self._sent.cuts(regime).get(regime.key, 0.0), self._escapes_of(regime)
        running, tick = own.mode if own and isinstance(own.mode, Tracking) else None, start.tick

        def held(plan: Plan, state: Array, planned: Array | None) -> Array | None:
            if planned is None:
                return None
            planned = model.admissible(planned, tick)
            return planned if guidance.holds(plan, tick, state, planned) else None

        tube = running.plan if running and not running.is_escape else None
        if own and tube and (planned := held(tube, start.state, start.wanted)) is not None:
            yield own._replace(input=planned), start
        # From the estimate, no input of the nominal state goes into undoing the feedback.
        estimate = self._estimator.anchor_point
        for origin in ([] if estimate is None else [_Start(tick, estimate, command)]) + [start]:
            aim = model.admissible(origin.wanted, tick)
            found = escapes and escapes.find(tick, origin.state, aim, cut)
            if found and (planned := held(found[1], origin.state, found[0])) is not None:
                mode = _escaping(found[1], regime, period)
                yield Move(mode, planned, Status.FOLLOWING, holds=True), origin
                break
        if own and running and isinstance(escapes, InvariantTubes):
            aim = model.admissible(start.wanted, tick)
            nearest = escapes.within(running.plan, tick, start.state, aim, cut)
            if (planned := held(running.plan, start.state, nearest)) is not None:
                yield own._replace(input=planned), start
        if own:
            yield own, start

    def _escapes_of(self, regime: Regime) -> InvariantTubes | NominalPaths | None:
        key, specification = regime.key, regime.specification
        if key not in self._escapes:
            model, template = specification.system, specification.template
            is_at_hand = self._may_wait or not key
            orbits = specification._safe_orbits if is_at_hand else self._orbits.get(key, ())
            if not template.is_point:
                self._escapes[key] = InvariantTubes(specification.stage, orbits)
            elif orbits:
                horizon = max(specification.horizon, min(2 * specification.horizon, _SHORT_HORIZON))
                self._escapes[key] = NominalPaths(model, template, orbits[0], horizon)
        return self._escapes.get(key)


def _escaping(escape: Plan, regime: Regime, period: int) -> Tracking:
    """Return the mode that follows an escape. Its orbit spans as many ticks as the planner's."""
    rows = np.arange(math.lcm(escape.period, period)) % escape.period
    plan = replace(
        escape, orbit_offsets=escape.orbit_offsets[rows], orbit_inputs=escape.orbit_inputs[rows]
    )
    return Tracking(plan, Answer("", plan, _key=regime.key), is_escape=True)
