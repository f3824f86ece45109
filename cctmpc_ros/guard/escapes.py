"""The escapes that one set of bounds and one forecast allow, and how each is checked."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from cctmpc_ros.arrays import Array
from cctmpc_ros.design.margins.error_system import TooSlowError
from cctmpc_ros.design.margins.levels import Uncertainty
from cctmpc_ros.design.margins.responses import WIDEST_GUESS, MarginTables
from cctmpc_ros.geometry.least_step import least_step
from cctmpc_ros.guard.tables import PROVE, REHEARSE, Laws, Plant, Start, Work
from cctmpc_ros.model.system import UncertainSystem

ESCAPE_SAMPLES = 13  # the ticks of an escape that are published and drawn
_AT_ONCE = 0.5  # of a command's largest effect on a row in one tick; see `_clipping`
_COSTLY_TERMS = 360  # pairs of a level and a direction, which take as long as a small rig's tick
_GAIN_SHARES = (0.4, 0.1, 0.0)  # of an escape's gain, for bounds that leave it too little drive
_LONGEST_LAW = 2**14  # ticks, after which a law's state has decayed far below rounding


class Belief(NamedTuple):
    """What is known of the plant at one tick, in the units of `Uncertainty`.

    Attributes:
        state: The estimate, with the commands that are on their way.
        push: That of the steady push.
        generators: With ``levels``, those of `ErrorSet`. With none, the estimate has no bound.
        changes: Those of the last `Uncertainty.remembered` commands, one row each, newest first.
        floors: The least that each level is, if that is not as designed.
    """

    state: Array
    push: Array
    generators: Array | None
    levels: Array
    changes: Array
    floors: Array | None = None


@dataclass(frozen=True, eq=False)
class EscapeDesign:
    """What all escapes of a plant share, in the units of `Uncertainty`.

    Attributes:
        scale: That of a point ``(x, u)``.
        feedback: With ``observer``: the gains that hold the plant near an escape.
        laws: With ``shares``: the braking laws.
        cancelling: How far home moves for a unit of each steady push.
        horizon: The most ticks that an escape takes until it ends.
        tables: Those for the constraints that have the rows ``normals``.
    """

    unknown: Uncertainty
    scale: Array
    feedback: Array
    observer: Array
    laws: Array
    shares: Array
    cancelling: Array
    horizon: int
    normals: Array
    tables: MarginTables

    def tables_for(self, normals: Array) -> MarginTables:
        """Return the tables for constraints with these rows, in the plant's own units."""
        if normals.shape == self.normals.shape and np.allclose(normals, self.normals, 1e-13, 0):
            return self.tables
        gains = self.feedback, self.observer
        return MarginTables.of(self.unknown, *gains, normals * self.scale, self.horizon)

    def home_shift(self, normals: Array) -> Array:
        """Return the most that home moves along each of these rows to cancel a steady push."""
        return np.abs(normals * self.scale @ self.cancelling).sum(axis=1)

    @cached_property
    def gentler(self) -> list["EscapeDesign"]:
        """The same with less feedback or none, if the plant comes to rest by itself."""
        found: list[EscapeDesign] = []
        if np.abs(np.linalg.eigvals(self.unknown.constant.a)).max() < 1 - 1e-6:
            for share in _GAIN_SHARES:
                with suppress(TooSlowError):
                    gains, rows = (share * self.feedback, self.observer), self.normals * self.scale
                    tables = MarginTables.of(self.unknown, *gains, rows, self.horizon)
                    found.append(replace(self, feedback=gains[0], tables=tables))
        return found


@dataclass(frozen=True, eq=False)
class Escape:
    """A nominal path, and the margins around it, that keep every bound for ever.

    Attributes:
        tick: The tick of row 0.
        states: The path of the plant's states, one row a tick, until a linear law takes it home.
        margins: How far each true state may be from that, for each row. The last holds for good.
    """

    tick: int
    states: Array
    margins: Array

    def at(self, tick: int) -> tuple[Array, Array]:
        """Return the nominal state and its margins at a tick; past the last row, at that."""
        row = min(tick - self.tick, len(self.states) - 1)
        return self.states[row], self.margins[row]

    def sampled(self, tick: int, count: int) -> tuple[Array, Array]:
        """Return what `at` does for so many ticks, evenly spaced from ``tick`` to the last row."""
        last = len(self.states) - 1
        rows = np.linspace(min(tick - self.tick, last), last, count).round().astype(int)
        return self.states[rows], self.margins[rows]


class Escapes:
    """Checks escapes for one model. Call `begin` at each tick, and then `prove` or `rehearse`.

    Args:
        model: The mean model with its pending inputs, in the plant's own bounds.
        home: As from `find_home`.

    Attributes:
        is_settled: Which constraints do not depend on the command of their own tick.
        tick: That of the last call to `begin`.
        tick_cost: What it takes to check one tick of an escape, where a small rig's takes 1.
    """

    def __init__(self, design: EscapeDesign, model: UncertainSystem, home: Array) -> None:
        # Numba is slow to import, and a plant with no guard may never need it.
        from cctmpc_ros.guard import escape, margins
        from cctmpc_ros.solvers.structured.compiling import bound

        self._sum_the_past, self._add_changes = margins.sum_the_past, margins.add_changes
        self.design, self.model, self.home = design, model, home
        self.tables = tables = design.tables_for(model.constraints.normals)
        unknown, width = design.unknown, len(design.scale)
        self._size, self.tick = len(unknown.constant.a), 0
        normals = model.constraints.normals * design.scale
        slack = model.constraints.bounds_at(np.arange(len(home))) - home @ normals.T
        signals = home @ unknown.signals[:, :width].T + unknown.offsets
        changes = unknown.late_levels if len(unknown.late_levels) else unknown.jitter_levels
        step = np.hstack([unknown.constant.a, unknown.constant.b])
        clipping = _clipping(step, normals, len(model.state_set.bounds), unknown)
        self.plant = Plant(
            step,
            tables.directions[:width],
            tables.bounds,
            tables.signals,
            slack,
            signals,
            slack.min(axis=0),
            signals.min(axis=0),
            signals.max(axis=0),
            unknown.rules._replace(floors=unknown.rules.floors.copy()),
            unknown.acting,
            unknown.jitter_levels,
            unknown.late_levels,
            unknown.constant.plant_states,
            tables.signals.directions[np.searchsorted(unknown.rules.owners, changes)],
            int(clipping[1].max(initial=0)),
        )
        self.is_settled = ~normals[:, self._size :].any(axis=1)
        self.tick_cost = max(0.65 + tables.responses.levels_total.size / _COSTLY_TERMS, 1)
        self._on_push = design.cancelling.T @ tables.directions[:width] + tables.directions[width:]
        reach = [_reach(self.plant, gain) for gain in design.laws]
        self._laws = Laws(design.laws, design.shares, np.array(reach), *clipping)
        self.start, self.work = _room_to_work(design, tables, clipping[1])
        self._arguments = self.plant, tables.responses, self._laws, self.start, self.work
        self._run = bound(escape.run_escape, *self._arguments, 0, 0, 0, 0, True, REHEARSE)
        self._clip = bound(escape.clip_command, *self._arguments, 0, REHEARSE)
        self._rest = bound(escape.rest_safely, self.plant, tables.responses, self.start, self.work)
        self._base = home[0]

    def begin(self, belief: Belief, tick: int, spare: Array | float = 0.0) -> bool:
        """Put the nominal state on the estimate. Return whether an escape from it can be proven.

        An estimate that has no bound gets ``spare`` as each direction's margin, for `rehearse`.
        """
        start, drift = self.start, self.design.unknown.drift
        self.tick, self.push = tick, belief.push
        designed = self.design.unknown.rules.floors
        self.plant.rules.floors[:] = designed if belief.floors is None else belief.floors
        self._base = self.home_at(tick, belief.push)
        start.point[: self._size] = belief.state - self._base[: self._size]
        start.shift[:], start.levels[:], start.cut[:] = (
            belief.push @ self._on_push,
            belief.levels,
            0,
        )
        if len(belief.changes):
            start.changes[:] = belief.changes[: len(start.changes)]
            start.rare[-belief.changes.shape[1] :] = belief.changes.max(axis=0)
        if belief.generators is None or not (np.abs(belief.push) <= WIDEST_GUESS).all():
            start.past[:] = spare
            return False
        start.radius[:] = np.abs(belief.generators).sum(axis=0)
        responses, generators = self.tables.responses, np.ascontiguousarray(belief.generators)
        self._sum_the_past(responses.first_error, generators, start.radius, start.past)
        self._add_changes(responses.levels, start.changes, start.past)
        error = start.radius[len(start.radius) - len(drift) :]
        start.push_ends[0] = np.where(drift > 0, -1 - belief.push, -error)
        start.push_ends[1] = np.where(drift > 0, 1 - belief.push, error)
        return True

    def covers(self, other: "Escapes", tick: int) -> bool:
        """Tell whether these are for the same forecast as ``other``, and for bounds that are no
        wider at each tick that a command of ``tick`` must answer for.
        """
        own, others = self.model.constraints, other.model.constraints
        pending = (self._size - self.design.unknown.constant.plant_states) // self.model.input_count
        ticks = tick + np.arange(pending + 2)
        lap = np.arange(math.lcm(self.model.period, other.model.period))
        return (
            np.array_equal(own.normals, others.normals)
            and np.array_equal(self.model.offset(lap), other.model.offset(lap))
            and bool((own.bounds_at(ticks) <= others.bounds_at(ticks)).all())
        )

    def home_at(self, ticks: int | Array, push: Array) -> Array:
        """Return home at one tick or several, moved so that it cancels a steady push."""
        return self.home[ticks % len(self.home)] + self.design.cancelling @ push

    def nearest_rest(self, state: Array) -> Array:
        """Return the point at rest that is nearest to a state, both as distances from home."""
        rests = null_space(self.plant.step - np.eye(*self.plant.step.shape))
        return rests @ np.linalg.pinv(rests[: len(state)]) @ state

    def guide(self, points: Array) -> int:
        """Take points from this tick on, which an escape may follow. Return how many it can."""
        count = min(len(points), len(self.start.guide))
        self.start.guide[:count] = points[:count] - self.home_at(
            self.tick + np.arange(count), 0 * self.push
        )
        return count

    def clipped(self, command: Array, coupling: Array | None, *, proven: bool) -> Array:
        """Return a command that is cut to the bounds that it moves at once.

        With ``coupling``, the cut ``e`` has the least ``e' coupling e``. So one input makes up for
        another, where a cut of both would lose what they do together.
        """
        self._propose(command)
        task = PROVE if proven else REHEARSE
        if self._clip(*self._arguments, self.tick, task):
            return command
        if coupling is not None:
            rows = self._laws.forecasts[:, self._size :]
            room = self.work.limits - rows @ self.start.point[self._size :]
            if (cut := least_step(coupling, rows, room)) is not None:
                self._propose(command + cut)
                self._clip(*self._arguments, self.tick, task)
        return self.command

    def prove(self, command: Array | None, law: int, guided: int = 0, earliest: int = 0) -> int:
        """Check the escape of a law that begins with ``command``, or with the law's own.

        Return the tick at which it ends if it holds, and else a number that is not above 0. It
        follows the guide for ``guided`` ticks, and does not end before the tick ``earliest``.
        """
        task = law, guided, earliest, self._propose(command), PROVE
        return int(self._run(*self._arguments, self.tick, *task))

    def rehearse(self, command: Array | None, law: int) -> float:
        """Return by how much the same escape's nominal path would break a bound, as a share."""
        proposed = self._propose(command)
        return self._run(*self._arguments, self.tick, law, 0, 0, proposed, REHEARSE)

    def _propose(self, command: Array | None) -> bool:
        if command is not None:
            self.start.point[self._size :] = command - self._base[self._size :]
        return command is not None

    @property
    def command(self) -> Array:
        """The first command of the escape that was run last."""
        return (self._base + self.work.path[0])[self._size :]

    def can_rest(self) -> bool:
        """After `begin`: tell whether staying at home for ever holds."""
        return self._rest(self.plant, self.tables.responses, self.start, self.work)

    def rest_margins(self) -> tuple[bool, Array]:
        """Return what `can_rest` does, and each direction's margin at home."""
        holds = self.can_rest()
        return holds, self.work.final + np.abs(self.work.extremes - self.start.shift).max(axis=0)


def _reach(plant: Plant, gain: Array) -> Array:
    """Return `Laws.reach` for one law."""
    size = len(plant.step)
    closed = plant.step[:, :size] + plant.step[:, size:] @ gain
    flows, peak = (plant.directions[:size] + gain.T @ plant.directions[size:])[None], 1.0
    while (norm := np.abs(closed).sum(axis=1).max()) > 1e-6 and len(flows) < _LONGEST_LAW:
        flows, peak = np.concatenate([flows, closed.T @ flows]), peak * max(norm, 1)
        closed = closed @ closed
    beyond = peak * np.abs(closed.T @ flows[0]).sum(axis=0) if norm < 1 else np.inf
    return np.abs(flows).max(axis=0) + beyond


def _clipping(
    step: Array, normals: Array, state_rows: int, unknown: Uncertainty
) -> tuple[Array, ...]:
    """Return the last three fields of `Laws`.

    A delay turns commands into states, so a servo's rate is a row on the state some ticks later.
    A row is clipped to at the first tick at which the command has much of its effect on it. At an
    earlier one, a slight excess would call for a huge cut, and the commands would swing.
    """
    size, inputs = len(step), step.shape[1] - len(step)
    held = np.vstack([step, np.eye(inputs, size + inputs, size)])
    memory = (size - unknown.constant.plant_states) // inputs
    ahead = [normals]
    for _ in range(memory + 12):
        ahead.append(ahead[-1] @ held)
    effects = np.abs(np.diff(np.array(ahead)[:, :, size:], axis=0, prepend=0)).max(axis=2)
    soon, is_on_state = effects[: memory + 2], np.arange(len(normals)) < state_rows
    least = _AT_ONCE * np.where(is_on_state, effects.max(axis=0), soon.max(axis=0))
    leads = (effects > np.maximum(least, 1e-9 * effects.max(axis=0))).argmax(axis=0)
    rows = np.flatnonzero((leads <= memory + 1) & (effects.max(axis=0) > 1e-12))
    rows = rows[np.argsort(-leads[rows] + 0.5 * ~normals[rows, :size].any(axis=1), kind="stable")]
    return rows, leads[rows], np.ascontiguousarray(np.array(ahead)[leads[rows], rows])


def _room_to_work(design: EscapeDesign, tables: MarginTables, leads: Array) -> tuple[Start, Work]:
    ticks, (entries, _, directions) = design.horizon + 1, tables.responses.first_error.shape
    width, levels, rare = (
        len(design.scale),
        len(design.unknown.levels),
        len(tables.responses.rare_total),
    )
    acting_late = max((part.wait for part in design.unknown.late_parts), default=0)
    start = Start(
        point=np.zeros(width),
        shift=np.zeros(directions),
        past=np.zeros((ticks, directions)),
        radius=np.zeros(entries),
        push_ends=np.zeros((2, len(design.unknown.drift))),
        levels=np.zeros(levels),
        changes=np.zeros((acting_late, len(design.unknown.late_levels))),
        rare=np.zeros(rare),
        guide=np.zeros((design.horizon // 2, width)),
        cut=np.zeros(len(tables.bounds.factors)),
    )
    work = Work(
        path=np.zeros((ticks, width)),
        margins=np.zeros((ticks, directions)),
        levels=np.zeros((ticks, levels)),
        ending=np.zeros(levels),
        wanted=np.zeros(levels),
        rare=np.zeros(rare),
        rare_ending=np.zeros(rare),
        values=np.zeros(directions),
        signals=np.zeros(len(design.unknown.offsets)),
        extremes=np.zeros((2, directions)),
        final=np.zeros(directions),
        lasting=np.zeros(directions),
        ahead=np.zeros((leads.max(initial=0) + 1, directions)),
        points=np.zeros((2, width)),
        limits=np.zeros(len(leads)),
    )
    return start, work
