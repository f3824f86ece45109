"""From the gains of an escape to all that a guard and its driver need."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice

import numpy as np
from scipy.linalg import null_space

from cctmpc_ros.arrays import Array
from cctmpc_ros.design.equilibrium import rate_rows
from cctmpc_ros.design.gains.driver import DriverGains
from cctmpc_ros.design.gains.regulators import Regulators
from cctmpc_ros.design.margins.error_system import SOURCES, scaled_gains
from cctmpc_ros.design.margins.find_levels import find_levels, gentle_sizes
from cctmpc_ros.design.margins.fixed import even_rim
from cctmpc_ros.design.margins.responses import MarginTables, Rows
from cctmpc_ros.design.margins.unknowns import measurement_scale
from cctmpc_ros.estimation.error_set import ErrorSet
from cctmpc_ros.guard.escapes import Belief, EscapeDesign, Escapes
from cctmpc_ros.guard.home import find_home
from cctmpc_ros.model.delay import largest_steps
from cctmpc_ros.model.sensors import Sensors
from cctmpc_ros.model.steady_push import SteadyPush
from cctmpc_ros.model.system import UncertainSystem

# An escape lasts for up to so many of the plant's time constants, and within these ticks.
_TIME_CONSTANTS, _HORIZONS = 8, (36, 300)
_SETTLING = 80  # ticks for which the error set is run, to find it at rest
_LONGEST_START = 800  # ticks within which the error of a start must shrink
# Homes are tried in turn until one has room: a weight on the signals there, and a depth in margins.
# A deep home under bounds that follow the clock swings far, and so widens its own margins.
_HOMES = ((0.0, 2.0), (3.0, 2.0), (30.0, 2.0), (30.0, 1.2))
# Under new bounds, a home that widens the margins by more than this gives way to a calmer one. It
# widens the estimate's error too, and after a restart the guarantee might never begin there.
_CALM = 1.25
_LEAST_JITTER = 0.5  # of a change's margin: a smaller change may be later than the jitter
_PROBES, _CLEAR = 7, 1.1  # bisections for the gap at a bound; the least multiple of it to keep
NO_HOME = "no motion keeps clear of every bound, so no escape could end"


class NoRoomError(Exception):
    """The margins at rest break a bound. The arguments are those of `GuardSetup`."""


@dataclass(frozen=True, eq=False)
class GuardSetup:
    """A guard and its driver, for one plant.

    Attributes:
        home: That of the plant as it was designed for.
        home_rule: The entry of `_HOMES` that gave it.
        lasting: Each constraint's margin along an escape that stays at home for ever.
        sources: What each of `SOURCES` adds to those.
        state_margins: The same for each of the plant's states.
        margins: How far the driver plans from each bound.
        spare: Each direction's margin for a command that has no escape.
        unspared: What such a command may take back of a drive that the escapes spare.
        resting: What is known of the plant once it has been at rest for a while.
        change_weights: The driver's, as from `Regulators.change_weights`.
    """

    escapes: EscapeDesign
    driver: DriverGains
    push: SteadyPush
    home: Array
    home_rule: tuple[float, float]
    lasting: Array
    sources: Array
    state_margins: Array
    margins: Array
    spare: Array
    resting: Belief
    change_weights: Array
    unspared: Array | float = 0.0

    @classmethod
    def of(
        cls,
        plant: UncertainSystem,
        delayed: UncertainSystem,
        mean: UncertainSystem,
        sensors: Sensors,
        push: SteadyPush,
        gains: tuple[Array, Array],
    ) -> "GuardSetup":
        """Return them for an escape's gains ``(K, L)``.

        Args:
            delayed: The plant with its pending inputs; ``mean`` is its mean model.

        Raises:
            TooSlowError: The gains do not make the error decay.
            NoRoomError: They leave no room at rest.
        """
        unknown, regulators = find_levels(plant, delayed, sensors, push), Regulators.of(mean)
        x, u, normals = mean.state_scale, mean.input_scale, mean.constraints.normals
        scaled, scale = (
            scaled_gains(*gains, x, u, measurement_scale(plant, sensors)),
            np.append(x, u),
        )
        horizon = int(np.clip(_TIME_CONSTANTS * regulators.time_constant(), *_HORIZONS))
        change_weights = partial(regulators.change_weights, unknown.slips, largest_steps(plant) / u)
        design = EscapeDesign(
            unknown,
            scale,
            *scaled,
            *regulators.braking_laws(change_weights(), plant.state_count),
            regulators.cancelling(unknown.steady, keeps_outputs=False),
            horizon,
            normals,
            MarginTables.of(unknown, *scaled, normals * scale, horizon),
        )
        moving = unknown.held_at(gentle_sizes(unknown, mean, 0.1))
        driver = DriverGains.of(moving, regulators, unknown.steady, unknown.drift)
        rest, rule = _find_rest(design, driver, mean)
        if len(jitters := unknown.jitter_levels):
            floors = unknown.rules.floors.copy()
            floors[jitters] = _LEAST_JITTER * rest.levels[jitters] * (not sensors.late)
            raised = replace(unknown, rules=unknown.rules._replace(floors=floors))
            rest = _Rest(design := replace(design, unknown=raised), driver, mean, rest.escapes.home)
        rest.check()
        margins = even_rim(plant, rest.driver_margins())
        states = _of(design.tables.states, rest.margins) * plant.state_scale
        found = rest.lasting, rest.sources, states, np.minimum(margins, rest.most), rest.spare
        weights = change_weights(on_states=True)
        return cls(design, driver, push, rest.escapes.home, rule, *found, rest.belief, weights)

    def with_whole_drives(self, spared: Array) -> "GuardSetup":
        """Return it so that a command with no escape may pass each bound by ``spared``."""
        bounds, unspared = self.escapes.tables.bounds, 0 * self.spare
        rows = np.flatnonzero(spared > 0)
        unspared[bounds.directions[rows]] = spared[rows] / np.abs(bounds.factors[rows])
        return replace(self, unspared=unspared)

    def escapes_under(self, model: UncertainSystem) -> tuple[Escapes | None, str]:
        """Return the escapes for a mean model with any forecast and bounds, if it has a home.

        The text says why none of them can hold, if that is so. Bounds that cut the drive may leave
        room only for a gentler gain than the one that was designed, at the calmest home.
        """
        normals, own = model.constraints.normals, self.escapes
        lasting = np.abs(normals[:, : len(self.state_margins)]) @ self.state_margins
        for row, first in np.argwhere(np.isclose(normals[:, None], own.normals, 1e-12, 0).all(2)):
            lasting[row] = self.lasting[first]
        # Each try plans for the margins of the one before, so the last is made twice.
        rules = [self.home_rule, *_HOMES[1:], _HOMES[-1]]
        escapes, why = self._escapes_of(own, model, lasting, rules)
        for design in own.gentler if why and escapes else ():
            if not (gentler := self._escapes_of(design, model, 0 * lasting, [_HOMES[-1]] * 4))[1]:
                return gentler
        return escapes, why

    def _escapes_of(
        self,
        design: EscapeDesign,
        model: UncertainSystem,
        lasting: Array,
        rules: list[tuple[float, float]],
    ) -> tuple[Escapes | None, str]:
        """Return `escapes_under` for one design, from a first guess of its margins at home.

        ``rules`` are the entries of `_HOMES` to try.
        """
        found, why, n = None, NO_HOME, len(self.state_margins)
        signals, drifts = _signals(design), design.unknown.drift > 0
        calm = _CALM * (lasting / model.constraint_scale).sum() if len(signals) else np.inf
        usable: list[tuple[float, Escapes]] = []  # with the size of their margins
        shift = design.home_shift(model.constraints.normals)  # needs room even with no feedback
        for weight, depth in rules:
            home = find_home(model, n, np.maximum(lasting, shift), weight * signals, depth)
            if home is None:
                break
            escapes = Escapes(design, model, home)
            escapes.begin(self.resting, 0)
            holds, margins = escapes.rest_margins()
            # A steady push that drifts may go anywhere in its range, so home should hold there too.
            if holds and drifts.any():
                usable.append((np.inf, escapes))
                holds, margins = _rest_at_both_ends(escapes, self.resting, drifts, margins)
            found, lasting = found or escapes, _of(escapes.tables.bounds, margins)
            if holds:
                usable.append((size := (lasting / model.constraint_scale).sum(), escapes))
                if size <= calm:
                    break
            row = int(np.argmax(lasting / escapes.plant.least_slack))
            why = f"{model.describe_bound(row)} leaves an escape too little room"
            if design is self.escapes and not (len(signals) or usable):
                break
        return (min(usable, key=lambda each: each[0])[1], "") if usable else (found, why)


def _rest_at_both_ends(
    escapes: Escapes, belief: Belief, entries: Array, margins: Array
) -> tuple[bool, Array]:
    """Return whether home holds with these entries of the steady push at each end of their range.

    The second result is ``margins``, raised to those that it has there.
    """
    holds = True
    for end in (-1.0, 1.0):
        escapes.begin(belief._replace(push=end * entries), 0)
        holds_there, there = escapes.rest_margins()
        holds, margins = holds and holds_there, np.maximum(margins, there)
    return holds, margins


def _signals(design: EscapeDesign) -> Array:
    """Return the signals as rows of length 1 on ``(x, u)``."""
    signals = design.unknown.signals[:, : len(design.scale)]
    return signals / np.linalg.norm(signals, axis=1, keepdims=True).clip(1e-300)


def _of(rows: Rows, margins: Array) -> Array:
    """Return each row's margin, from those of the directions on the last axis."""
    return margins[..., rows.directions] * np.abs(rows.factors)


def _find_rest(
    design: EscapeDesign, driver: DriverGains, mean: UncertainSystem
) -> tuple["_Rest", tuple[float, float]]:
    """Return the plant at rest at a home that has room, if any has; and its `_HOMES` entry."""
    unknown, signals, first = design.unknown, _signals(design), None
    for weight, depth in _HOMES if len(signals) else _HOMES[:1]:
        margins = np.zeros(len(design.normals))
        for _ in range(3):  # home depends on the margins, and they on home
            home = find_home(mean, unknown.constant.plant_states, margins, weight * signals, depth)
            if home is None:
                raise NoRoomError(margins, np.zeros((len(SOURCES), len(margins))), margins)
            rest = _Rest(design, driver, mean, home)
            if rest.holds and margins.any():
                return rest, (weight, depth)
            margins, first = rest.lasting, first or rest
    assert first is not None
    return first, _HOMES[0]


class _Rest:
    """The guard with the plant at rest, once the estimate has settled.

    Attributes:
        margins: Each direction's, along the escape that stays at home for ever.
        levels: Those along that escape.
    """

    def __init__(
        self, design: EscapeDesign, driver: DriverGains, mean: UncertainSystem, home: Array
    ) -> None:
        self.escapes = escapes = Escapes(design, mean, home)
        self._design, self._driver, unknown = design, driver, design.unknown
        self.belief = self._settled()
        escapes.begin(self.belief, 0)
        self.holds, self.margins = escapes.rest_margins()
        self.levels, bounds = escapes.work.ending.copy(), design.tables.bounds
        # The steady push may be anywhere in its range, and home moves with it.
        self._home_shift = design.home_shift(design.normals)
        self._room = escapes.plant.least_slack
        margins, every = self.margins, np.ones(len(unknown.drift))
        if self.holds and len(every):
            self.holds, margins = _rest_at_both_ends(escapes, self.belief, every, margins)
        self.lasting = _of(bounds, margins) + self._home_shift * (unknown.drift == 0).all()
        self.most = np.maximum(self.lasting, self._room / 2)

    def _settled(self, *, brisk: bool = False) -> Belief:
        """Return the error set after a while at home, with the driver's scatter as the motion.

        If it is ``brisk``, each command that may be late changes by as much as it can.
        """
        return next(self._beliefs(_SETTLING, brisk=brisk))

    def _beliefs(self, ticks: int, *, brisk: bool = False, wide: bool = False) -> Iterator[Belief]:
        """Yield the error set at home every so many ticks from a start.

        In a ``wide`` set the signals may be far from their estimates, which raises the levels.
        """
        unknown, width = self._design.unknown, len(self._design.scale)
        errors, n = ErrorSet(unknown), unknown.constant.plant_states
        signals = np.abs(self.escapes.plant.home_signals).mean(axis=0)
        signals += self._driver.deviations(unknown.signals[:, :width])
        changes = unknown.sizes(signals)[unknown.late_levels] * 2
        changes = np.maximum(changes, brisk * unknown.rules.ceilings[unknown.late_levels])
        changes = np.tile(changes, (unknown.remembered, 1))
        state = self.escapes.home[0, : len(unknown.constant.a)]
        while True:
            for _ in range(ticks):
                errors.predict(signals + wide * errors.signal_errors, np.zeros(n), changes, None)
                errors.correct(unknown.constant.c @ errors.center[:n])
            yield Belief(state, 0 * unknown.drift, errors.narrowed()[1], errors.levels, changes)

    @property
    def sources(self) -> Array:
        """`GuardSetup.sources`. What is not told apart comes of the steady push."""
        design, responses = self._design, self._design.tables.responses
        parts, measured = design.tables.sources.copy(), len(responses.noise)
        for index, level in enumerate(design.unknown.acting):
            source = SOURCES.index(design.unknown.levels[level].source)
            parts[source] += self.levels[level] * responses.levels_total[index]
        rare = self.escapes.work.rare_ending[:, None] * responses.rare_total
        parts[SOURCES.index("losses")] += rare[:measured].sum(axis=0)
        parts[SOURCES.index("jitter")] += rare[measured:].sum(axis=0)
        parts = _of(design.tables.bounds, parts)
        parts[SOURCES.index("pushes")] += np.maximum(self.lasting - parts.sum(axis=0), 0)
        return parts

    def check(self) -> None:
        """Raise `NoRoomError` unless the plant can rest at home, and the guard can tell.

        The error of a start adds to the models' errors, and they to it. With sensors that tell
        little, it may never shrink enough for the guarantee to begin.
        """
        home = self.escapes.home[0]
        if not (self.holds and self._passes(home, 0)):
            raise NoRoomError(self.lasting, self.sources, self._room)
        for belief in islice(self._beliefs(10, wide=True), _LONGEST_START // 10):
            if self._passes(home, 0, belief):
                return
        needed, sources = _of(self._design.tables.bounds, self._first_margins(belief)), self.sources
        sources[SOURCES.index("model")] += np.maximum(needed - self.lasting, 0)
        raise NoRoomError(np.maximum(needed, self.lasting), sources, self._room)

    @property
    def spare(self) -> Array:
        """What the estimate's error adds to each direction, until a command can move that."""
        return self._first_margins(self.belief)

    def _first_margins(self, belief: Belief) -> Array:
        escapes, unknown = self.escapes, self._design.unknown
        escapes.begin(belief, 0)
        size, inputs = unknown.constant.b.shape
        return escapes.start.past[: (size - unknown.constant.plant_states) // inputs + 1].max(
            axis=0
        )

    def _passes(self, point: Array, tick: int, belief: Belief | None = None) -> bool:
        """Tell whether the guard lets a point's command pass; at rest, if not for ``belief``."""
        escapes, size = self.escapes, len(self.belief.state)
        escapes.begin((belief or self.belief)._replace(state=point[:size]), tick)
        return any(escapes.prove(point[size:], law) > 0 for law in range(len(self._design.laws)))

    def driver_margins(self) -> Array:
        """Return how far the driver keeps from each bound, so that the guard seldom acts.

        That is its own scatter and, where the plant can rest against a bound, the gap that the
        guard then asks for. Bounds that follow the clock get at least the margins that last.
        """
        design, mean = self._design, self.escapes.model
        rows, size = design.normals * design.scale, len(self.belief.state)
        scatter = self._driver.scatter(rows)
        leaning = np.abs(rows @ self._driver.cancelling[:, : len(design.unknown.drift)]).sum(axis=1)
        margins, home = scatter + leaning, self.escapes.home[0]
        rests = null_space(self.escapes.plant.step - np.eye(size, len(home)))
        if len(design.unknown.late_levels):  # they blur a rate most while it is in use
            margins += rate_rows(rows, rests) * _of(
                design.tables.bounds, self._first_margins(self._settled(brisk=True))
            )
        found = np.full(len(rows), np.nan)
        for row in range(len(mean.state_set.bounds)):
            way = rests @ (rests.T @ rows[row])
            if rows[row] @ way <= 1e-6 * rows[row] @ rows[row]:
                continue
            way /= np.max(rows @ way / self._room)  # it ends on the first bound that it meets
            passing, failing = 0.0, 1.0
            for _ in range(_PROBES):
                middle = (passing + failing) / 2
                passing, failing = (
                    (middle, failing) if self._passes(home + middle * way, 0) else (passing, middle)
                )
            gaps = self._room - passing * rows @ way
            met = rows @ way >= (1 - 1e-6) * self._room
            # A scatter that pushes of any sign would not reach is no reason to keep further off.
            wanted = np.minimum(gaps + scatter, np.maximum(self.lasting, _CLEAR * gaps)) + leaning
            found[met] = np.fmax(found, wanted)[met]
        margins = np.where(np.isnan(found), margins, found)
        return np.maximum(margins, self.lasting) if mean.period > 1 else margins
