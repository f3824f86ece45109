"""The guard of another driver where the plan is the proof: vertex feedback, and fixed margins."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.control._regime import Regime, Regimes
from cctmpc_ros.control._sent import SentBalance
from cctmpc_ros.control.modes import Move, Tracking
from cctmpc_ros.control.planner import Answer
from cctmpc_ros.control.step import Status
from cctmpc_ros.guard.blended_tubes import BlendedTubes
from cctmpc_ros.guard.nominal_paths import NominalPaths
from cctmpc_ros.problem.plan import Plan

_SLOW_TICK = 1.0  # seconds; such a tick has the time to find safe orbits itself
_SHORT_HORIZON = 24  # ticks; a path may take twice the planner's horizon, up to so many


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

    def __init__(self, regimes: Regimes, sent: SentBalance, *, inline: bool) -> None:
        self._regimes, self._sent, self.is_needed = regimes, sent, False
        self._may_wait = inline or regimes.in_force.plant.sample_time >= _SLOW_TICK
        self._orbits: dict[str, tuple[Plan, ...]] = {}  # by the key of their conditions
        self._escapes: dict[str, BlendedTubes | NominalPaths] = {}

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

    def decide(self, tick: int, move: Move, state: Array, wanted: Array, period: int) -> Move:
        """Return the move whose input is nearest to ``wanted``, of those that hold.

        If none does, that is the planner's ``move``. All is in the planned model's terms. Under
        new bounds that have a plan, a move that keeps them comes first.
        """
        key = move.mode.answer._key if move.holds and isinstance(move.mode, Tracking) else None
        if move.status is Status.FALLBACK:  # no plan is overdue while another driver drives
            move = move._replace(status=Status.FOLLOWING)
        for regime in filter(None, (self._regimes.planned, self._regimes.in_force)):
            model, own = regime.specification.system, move if regime.key == key else None
            guidance, moves = self._sent.guidance(regime), [own] if own else []
            aim = model.admissible(wanted, tick)
            for command, plan, is_changed in self._candidates(regime, tick, own, state, aim):
                command = model.admissible(command, tick)
                if not guidance.holds(plan, tick, state, command):
                    continue
                if own and isinstance(own.mode, Tracking) and plan is own.mode.plan:
                    moves.append(own._replace(input=command))
                else:
                    mode = _escaping(plan, regime, period)
                    moves.append(Move(mode, command, Status.FOLLOWING, holds=True))
                if not is_changed:
                    return moves[-1]
            if moves:
                changes = [np.linalg.norm((each.input - aim) / model.input_scale) for each in moves]
                return moves[int(np.argmin(changes))]
        return move

    def _candidates(
        self, regime: Regime, tick: int, own: Move | None, state: Array, wanted: Array
    ) -> Iterator[tuple[Array, Plan, bool]]:
        """Yield inputs, each with a plan that may hold it, and whether it is not ``wanted``.

        ``own`` is the planner's move, if that holds in this regime.
        """
        cut, escapes = self._sent.cuts(regime).get(regime.key, 0.0), self._escapes_of(regime)
        running = own.mode if own and isinstance(own.mode, Tracking) else None
        if running and not running.is_escape:
            yield wanted, running.plan, False
        for may_change in (False, True):
            if escapes and (found := escapes.find(tick, state, wanted, cut, may_change=may_change)):
                yield *found, may_change
        if running and isinstance(escapes, BlendedTubes):
            command = escapes.within(running.plan, tick, state, wanted, cut)
            yield from [] if command is None else [(command, running.plan, True)]

    def _escapes_of(self, regime: Regime) -> BlendedTubes | NominalPaths | None:
        key, specification = regime.key, regime.specification
        if key not in self._escapes:
            model, template = specification.system, specification.template
            is_at_hand = self._may_wait or not key
            orbits = specification._safe_orbits if is_at_hand else self._orbits.get(key, ())
            if not template.is_point:
                self._escapes[key] = BlendedTubes(model, template, orbits)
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
