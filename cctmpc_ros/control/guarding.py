"""The guard's part of a tick: between the driver's command, and the one that is sent."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.control._regime import Regime, Regimes
from cctmpc_ros.control._sent import SentBalance
from cctmpc_ros.control.modes import Move, Tracking
from cctmpc_ros.control.step import Status, Step
from cctmpc_ros.estimation.estimator import Reading
from cctmpc_ros.guard.guard import Guard, Situation, Verdict
from cctmpc_ros.guard.observer import GuardedObserver


class Guarding:
    """New bounds take over once the driver has a plan for them, and the guard an escape."""

    def __init__(self, observer: GuardedObserver, regimes: Regimes, sent: SentBalance) -> None:
        self._observer, self._regimes, self._sent, self._guard = observer, regimes, sent, Guard()

    def decide(
        self, tick: int, move: Move, reading: Reading, on_takeover: Callable[[], None]
    ) -> tuple[Verdict, Reading]:
        """Return the command for the driver's move; and the reading, with why that has no escape."""
        regimes, observer, verdict = self._regimes, self._observer, None
        planned = move.mode.answer._key if move.holds and isinstance(move.mode, Tracking) else None

        def plan() -> Array | None:
            if not isinstance(move.mode, Tracking):
                return None
            ticks = tick + np.arange(move.mode.plan.horizon)
            inputs = move.mode.plan.inputs_at(ticks) / regimes.in_force.plant.input_scale
            return np.hstack([move.mode.plan.offsets_at(ticks), inputs])

        now = observer.situation(observer.command(move.input, holds=move.holds), plan)
        if (wanted := regimes.wanted) and planned == wanted.key:
            verdict = self._admit(wanted, now)
            planned = planned if verdict else None
        if planned is not None:
            regimes.hold(planned)
            on_takeover()
        verdict = verdict or self._admit(regimes.in_force, now) or self._do_its_best(now)
        doubt = observer.note_escape(holds=verdict.escape is not None)
        command = self._sent.steered(regimes.in_force).admissible(verdict.command, tick)
        return verdict._replace(command=command), reading._replace(doubt=reading.doubt or doubt)

    def _admit(self, regime: Regime, now: Situation) -> Verdict | None:
        if regime.escapes is None:
            return None
        cuts = self._sent.cuts(regime)
        return self._guard.admit(regime.escapes, now, cuts.get(regime.key, 0.0))

    def _do_its_best(self, now: Situation) -> Verdict:
        regime, observer = self._regimes.in_force, self._observer
        if regime.escapes:
            return self._guard.do_its_best(regime.escapes, now, observer.spare(regime.escapes))
        command = self._sent.steered(regime).limit(observer.estimate, now.command, now.tick)
        return Verdict(command, None, False)


def guarded_step(step: Step, verdict: Verdict, doubt: str, *, holds: bool) -> Step:
    """Return a step whose guarantee is the guard's, whatever has become of the driver's plan."""
    changes = {"overridden": verdict.overridden, "escape": verdict.escape}
    if not holds or doubt:
        return replace(step, guaranteed=False, **changes)  # type: ignore[arg-type]
    status = step.status
    if status in (Status.OUTSIDE_TUBE, Status.RECOVERY):
        status = Status.FALLBACK if step.solve_failed else Status.FOLLOWING
    return replace(step, status=status, guaranteed=True, doubt="", explain=None, **changes)  # type: ignore[arg-type]
