"""The guard: it lets a command pass if that has an escape. docs/sensors.md has the argument."""

from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.guard.escapes import Belief, Escape, Escapes
from cctmpc_ros.guard.kept_escape import KeptEscape

_BISECTIONS = 4
# No check begins once a tick has run so many ticks of a small rig's escapes: for each second of a
# tick, and at least. That takes about 1 ms, and counts no time, so a replay repeats it.
_WORK_A_SECOND, _LEAST_WORK = 6000, 240
_SOONER = 0.92  # of the last escape's length, from which on the next tries to end
_CALL = 6  # what a check costs besides its ticks


class Situation(NamedTuple):
    """What the guard is told at one tick. Only ``command`` is in the plant's own units.

    Attributes:
        command: The driver's.
        proven: The estimate that has a bound on its error, if there is one.
        likely: The driver's estimate, with the error that it has at rest.
        measurement: This tick's, or None if it is lost.
        is_unbroken: Whether every assumption has held since the last tick.
        plan: Returns the driver's points from this tick on, or None if it has no plan.
        coupling: The driver's, as for `Escapes.clipped`.
        is_foreign: Whether the driver is not the planner. Each of its inputs is then left as it
            is, if that one alone does no harm.
    """

    tick: int
    command: Array
    proven: Belief | None
    likely: Belief
    measurement: Array | None
    is_unbroken: bool
    plan: Callable[[], Array | None] = lambda: None
    coupling: Array | None = None
    is_foreign: bool = False


class Verdict(NamedTuple):
    """The command to send, its escape if it has one, and whether that took a change."""

    command: Array
    escape: Escape | None
    overridden: bool


class Guard:
    """Keeps the escape of the last command."""

    def __init__(self) -> None:
        self._kept: KeptEscape | None = None
        self._law = 0  # the one that held last, which is tried first
        self._end = 0  # the tick at which that ended
        self._turn = 0  # the others take turns, so each is tried however little time there is
        self._work = 0.0  # what is left of this tick's
        self._last: tuple[Situation, Array] | None = (
            None  # with the command that passed, and the cuts
        )

    def admit(
        self, escapes: Escapes, now: Situation, cut: Array | float = 0.0, *, in_force: bool = False
    ) -> Verdict | None:
        """Return the nearest command that has one of these escapes, or None if none is found.

        ``cut`` is by how much each bound is lower at this tick alone. Bounds that are ``in_force``
        may have been laid on the ticks anew, and the kept escape serves while it covers them.
        """
        kept, scale = self._kept, escapes.design.scale[-len(now.command) :]
        kept = kept if kept and kept.tick == now.tick - 1 and now.is_unbroken else None
        if kept and kept.escapes is not escapes:
            kept = kept if in_force and kept.escapes.covers(escapes, now.tick) else None
        found, wanted = None, now.command / scale
        work = max(_WORK_A_SECOND * escapes.model.sample_time, _LEAST_WORK) / escapes.tick_cost
        self._work = work
        # While too little is known for the plant to rest at home, no escape could end.
        if now.proven and escapes.begin(now.proven, now.tick) and (kept or escapes.can_rest()):
            # The kept escape has proven this tick's rows, as far as no new command enters them.
            escapes.start.cut[:] = np.where(escapes.is_settled & bool(kept), -np.inf, cut)
            wanted = escapes.clipped(proposed := wanted, now.coupling, proven=True)
            if found := self._first_that_holds(escapes, wanted, work / 2, now):
                self._kept, self._last = (
                    found,
                    (now._replace(command=wanted), escapes.start.cut.copy()),
                )
                return Verdict(
                    now.command if wanted is proposed else wanted * scale, found.escape, False
                )
            self._work = work / 2
            found = None if kept else self._first_that_holds(escapes, None, work / 2, now)
            if found := found or kept:
                safe = kept.follow(now.measurement) if kept else escapes.command
                if now.is_foreign and len(wanted) > 1:
                    found, safe = self._spare_inputs(escapes, wanted, safe, found, work / 2)
                found, command = self._bisect(escapes, wanted, safe, found)
        elif kept:
            found, command = kept, kept.follow(now.measurement)
        if found is None:
            return None
        self._kept, self._last = found, (now._replace(command=command), escapes.start.cut.copy())
        is_kept = command == now.command / scale  # and so must not be rounded
        return Verdict(np.where(is_kept, now.command, command * scale), found.escape, True)

    def widen(self, floors: Array) -> bool:
        """Prove the last command again under higher levels. Return whether no escape was lost."""
        if self._kept is None or self._last is None:
            return True
        (now, cut), escapes = self._last, self._kept.escapes
        if not (now.proven and escapes.begin(now.proven._replace(floors=floors), now.tick)):
            return False
        escapes.start.cut[:], self._work = cut, _LEAST_WORK
        found = self._first_that_holds(escapes, now.command, _LEAST_WORK)
        self._kept = found or self._kept
        return found is not None

    def _first_that_holds(
        self, escapes: Escapes, command: Array | None, work: float, now: Situation | None = None
    ) -> KeptEscape | None:
        """Try the last law, and then in turn the others and, with ``now``, the driver's plan."""
        count, least = len(escapes.design.laws), self._work - work
        law, guided, points = self._law, 0, now.plan() if now else None
        longest = 0 if points is None else escapes.guide(points)
        others = [(other, 0) for other in range(count) if other != law]
        others += [(law, longest // 3), (law, longest)] if longest else []
        for tries in range(len(others) + 1):
            end = escapes.prove(command, law, guided, int(_SOONER * self._end))
            self._work -= abs(end) + _CALL
            if end > 0:
                self._law, self._end = law, end
                return KeptEscape(escapes, law, end)
            is_spent = self._work < (least if tries else -np.inf if now else 0)
            if (end == 0 and command is not None) or is_spent:
                break  # the command itself breaks a bound, or the time is up
            self._turn += tries < len(others)
            law, guided = others[self._turn % len(others)]
        return None

    def _spare_inputs(
        self, escapes: Escapes, wanted: Array, safe: Array, kept: KeptEscape, work: float
    ) -> tuple[KeptEscape, Array]:
        """Set each input of ``safe`` to its wanted value in turn, if that still has an escape.

        This has ``work`` of its own, so the bisection loses none.
        """
        left, self._work = self._work, work
        for index in np.argsort(np.abs(wanted - safe)):
            tried = np.where(np.arange(len(safe)) == index, wanted, safe)
            is_new = self._work > 0 and (tried != safe).any() and (tried != wanted).any()
            if is_new and (found := self._first_that_holds(escapes, tried, work / len(safe))):
                kept, safe = found, tried
        self._work = left
        return kept, safe

    def _bisect(
        self, escapes: Escapes, wanted: Array, safe: Array, kept: KeptEscape
    ) -> tuple[KeptEscape, Array]:
        """Return the escape and the command that are nearest to ``wanted``, from ``safe`` on."""
        for left in range(_BISECTIONS, 0, -1):
            if self._work <= 0:
                break
            middle = (wanted + safe) / 2
            if found := self._first_that_holds(escapes, middle, self._work / left):
                kept, safe = found, middle
            else:
                wanted = middle
        return kept, safe

    def do_its_best(self, escapes: Escapes, now: Situation, spares: list[Array | float]) -> Verdict:
        """Return a command when none has a proven escape.

        It is one that would have an escape if the driver's estimate had settled, so the plant stays
        where the guarantee can begin. Failing that, the command passes unless the model says that
        it breaks a bound. Then that of the law which breaks them least is sent. ``spares`` are the
        directions' margins for that, and the next is tried if every law breaks a bound.
        """
        self._kept, scale = None, escapes.design.scale[-len(now.command) :]
        verdict, self._kept = self.admit(escapes, now._replace(proven=now.likely)), None
        if verdict:
            return verdict._replace(escape=None)
        for spare in spares:
            escapes.begin(now.likely._replace(generators=None), now.tick, spare)
            wanted = escapes.clipped(now.command / scale, now.coupling, proven=False)
            breach, best = _least_breach(escapes, wanted)
            if breach <= 0:
                break
        return Verdict(best * scale, None, best is not wanted)


def _least_breach(escapes: Escapes, wanted: Array) -> tuple[float, Array]:
    """Return the least breach of any law, after ``wanted`` or its own command; and that command."""
    least, best = np.inf, wanted
    for command, law in product((wanted, None), range(len(escapes.design.laws))):
        if (breach := escapes.rehearse(command, law)) < least - 1e-9:
            least, best = breach, escapes.command if command is None else wanted
        if least <= 0:
            break
    return least, best
