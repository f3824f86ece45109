"""The guard's part of a tick: between the driver's command, and the one that is sent."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.control._regime import Regime, Regimes
from cctmpc_ros.control._sent import SentBalance
from cctmpc_ros.control.modes import Move, Tracking
from cctmpc_ros.control.step import Status, Step
from cctmpc_ros.estimation.estimator import Reading
from cctmpc_ros.guard.escapes import Escapes
from cctmpc_ros.guard.guard import Guard, Situation, Verdict
from cctmpc_ros.guard.observer import GuardedObserver
from cctmpc_ros.guard.restraint import Restraint


class Guarding:
    """Runs the guard under the bounds in force, and holds a driver back that it would always stop.

    New bounds take over once the driver has a plan for them, and the guard an escape.

    Attributes:
        is_strained: Whether the last command was stopped, or the guarantee is slow to begin.
    """

    def __init__(self, observer: GuardedObserver, regimes: Regimes, sent: SentBalance) -> None:
        self._observer, self._regimes, self._sent, self._guard = observer, regimes, sent, Guard()
        observer.widen = lambda floors: self._guard.widen(floors)
        assert regimes.in_force.escapes
        design = regimes.in_force.escapes.design
        is_gentle = bool(len(design.unknown.drift) and design.unknown.levels)
        self._restraint = Restraint(design.horizon, starts_gently=is_gentle)
        self.is_strained = False

    def restart(self) -> None:
        """Forget the escape and the driver's past."""
        self._guard = Guard()
        self._restraint.restart()

    def decide(
        self,
        tick: int,
        move: Move,
        reading: Reading,
        on_takeover: Callable[[], None],
        proposed: Array | None = None,
    ) -> tuple[Verdict, Move, Reading]:
        """Return the command for the driver's move, that move, and the reading with any new doubt.

        A command that another driver has ``proposed`` takes the planner's place. The move and the
        reading are then the plant's own, so that the planner goes on from where the plant is.
        """
        regimes, observer, verdict = self._regimes, self._observer, None
        planned = move.mode.answer._key if move.holds and isinstance(move.mode, Tracking) else None
        if proposed is not None and regimes.planned:
            planned = regimes.planned.key
        wanted = regimes.wanted if regimes.wanted and regimes.wanted.key == planned else None
        # The home of new bounds may swing so much that the guarantee could not begin there.
        is_ready = self._restraint.holds or regimes.in_force.no_escape
        escapes = (is_ready and wanted and wanted.escapes) or regimes.in_force.escapes
        points, share = partial(_points, move, tick, regimes.in_force), 1.0
        if proposed is None:
            share, anchor = self._restrained(tick, move, escapes)
            is_gentle = self._restraint.is_starting and share < 1
            command = observer.command_toward(move.input, anchor, share, gently=is_gentle)
            now = observer.situation(command, points)
        else:
            command = self._sent.steered(regimes.in_force).admissible(proposed, tick)
            now = observer.situation(command, points)
            now = now._replace(coupling=np.eye(len(command)), is_foreign=True)

        if is_refused := bool(wanted and not (verdict := self._admit(wanted, now))):
            planned = None
        verdict = verdict or self._admit(regimes.in_force, now)
        if planned is not None and (verdict or not now.is_unbroken):
            regimes.hold(planned)
            on_takeover()
        verdict = verdict or self._do_its_best(now)
        holds = verdict.escape is not None
        self._restraint.note(
            overridden=proposed is None and (is_refused or verdict.overridden),
            holds=holds,
            may_begin=observer.may_begin and not reading.unexplained,
        )
        doubt = observer.note_escape(holds=holds)
        command = self._sent.steered(regimes.in_force).admissible(verdict.command, tick)
        self.is_strained = verdict.overridden or self._restraint.is_waiting
        if proposed is not None:
            reading = reading._replace(state=observer.follow_the_plant())
            move = move._replace(input=observer.planned_input(command), holds=False)
        verdict = Verdict(command, verdict.escape, verdict.overridden or share < 1)
        return verdict, move, reading._replace(doubt=reading.doubt or doubt)

    def _restrained(
        self, tick: int, move: Move, escapes: Escapes | None
    ) -> tuple[float, Array | float]:
        """Return the share of its plan that the driver follows, and about which point."""
        if escapes is None or not isinstance(move.mode, Tracking):
            return 1.0, 0.0
        home = escapes.home[tick % len(escapes.home)]
        if self._restraint.is_starting:
            home = home + escapes.nearest_rest(
                self._observer.first_state - home[: len(escapes.plant.step)]
            )
        return self._restraint.share, home

    def _admit(self, regime: Regime, now: Situation) -> Verdict | None:
        if regime.escapes is None:
            return None
        cut = self._sent.cuts(regime).get(regime.key, 0.0)
        in_force = regime is self._regimes.in_force
        return self._guard.admit(regime.escapes, now, cut, in_force=in_force)

    def _do_its_best(self, now: Situation) -> Verdict:
        regime, observer = self._regimes.in_force, self._observer
        if regime.escapes:
            return self._guard.do_its_best(regime.escapes, now, observer.spares(regime.escapes))
        command = self._sent.steered(regime).limit(observer.estimate, now.command, now.tick)
        return Verdict(command, None, False)


def _points(move: Move, tick: int, regime: Regime) -> Array | None:
    """Return the points of the driver's plan from ``tick`` on, in the model's scales."""
    if not isinstance(move.mode, Tracking):
        return None
    plan, ticks = move.mode.plan, tick + np.arange(move.mode.plan.horizon)
    return np.hstack([plan.offsets_at(ticks), plan.inputs_at(ticks) / regime.plant.input_scale])


def guarded_step(step: Step, verdict: Verdict, doubt: str, *, holds: bool) -> Step:
    """Return a step whose guarantee is the guard's, whatever has become of the driver's plan."""
    changes = {"overridden": verdict.overridden, "escape": verdict.escape}
    if not holds or doubt:
        return replace(step, guaranteed=False, **changes)  # type: ignore[arg-type]
    status = step.status
    if status in (Status.OUTSIDE_TUBE, Status.RECOVERY):
        status = Status.FALLBACK if step.solve_failed else Status.FOLLOWING
    return replace(step, status=status, guaranteed=True, doubt="", explain=None, **changes)  # type: ignore[arg-type]
