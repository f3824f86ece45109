"""The unknowns whose size depends on the motion. docs/sensors.md has the argument."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.sensing.unknowns import Unknowns

_SPARE = 1.04  # on the levels at rest, so that a plan at rest leaves its filters empty
_FILTER_OVERHEAD = 2.0  # about how much more a filter charges than the response that it covers
_MOST_ROUNDS = 60


@dataclass(frozen=True, eq=False)
class Level:
    """A size that is planned: it is at least ``signals @ (x, u) + on_levels @ t + constants``.

    ``t`` holds the levels before it, and ``on_levels`` is not negative. States and inputs are in
    the units of `Unknowns`.

    Attributes:
        ceiling: The most that it needs to be while the plant keeps its bounds.
        resting: The value of each of ``signals`` at rest.
        gentle: What a gentle motion adds to those. Gains are tuned for that.
        effect: The level adds ``effect @ τ`` to the plant's state, with each ``|τ|`` at most the
            level. With no columns, it only serves later levels.
        group: Levels of one group share a filter.
        jitter_of: The input whose change it bounds, if it does.
        noise: What a unit of it adds to the noise of each measurement.
        late: The change of each input that a unit of it allows a late command.
    """

    name: str
    signals: Array
    on_levels: Array
    constants: Array
    ceiling: float
    resting: Array
    gentle: float
    effect: Array
    group: int = 0
    jitter_of: int | None = None
    noise: Array | float = 0.0
    late: Array | float = 0.0

    @property
    def is_held(self) -> bool:
        """Whether it has a peak hold in place of lags. Such levels come last."""
        return bool(np.any(self.noise) or np.any(self.late))


@dataclass(frozen=True, eq=False)
class Channels:
    """Levels, and the unknowns that are left beside them. With no levels, margins are fixed."""

    steady: Unknowns
    levels: tuple[Level, ...] = ()

    @cached_property
    def signals(self) -> Array:
        """The rows of all levels, one under the other, as the next three are."""
        nothing = np.zeros((0, sum(self.steady.b.shape)))
        return np.vstack([nothing, *(level.signals for level in self.levels)])

    @cached_property
    def on_levels(self) -> Array:
        count = len(self.levels)
        return np.vstack(
            [np.pad(e.on_levels, ((0, 0), (0, count - e.on_levels.shape[1]))) for e in self.levels]
        )

    @cached_property
    def constants(self) -> Array:
        return np.concatenate([level.constants for level in self.levels])

    @cached_property
    def owners(self) -> Array:
        return np.repeat(np.arange(len(self.levels)), [len(e.constants) for e in self.levels])

    @cached_property
    def ceilings(self) -> Array:
        return np.array([level.ceiling for level in self.levels])

    @cached_property
    def acting(self) -> Array:
        """Which levels move the plant or its measurements."""
        return np.array([level.effect.any() or level.is_held for level in self.levels], dtype=bool)

    @cached_property
    def held(self) -> int:
        """How many levels have a peak hold."""
        return sum(level.is_held for level in self.levels)

    @cached_property
    def _sweep(self) -> tuple[Array, int]:
        """Where each level's rows start, and the length of the longest chain of levels."""
        depths: list[int] = []
        for level in self.levels:
            before = np.flatnonzero(level.on_levels.any(axis=0))
            depths.append(1 + max((depths[index] for index in before), default=0))
        return np.searchsorted(self.owners, np.arange(len(depths))), max(depths)

    def needed(self, values: Array, floors: Array) -> Array:
        """Return the least levels above ``floors``, if the signals are at most ``values``."""
        (starts, depth), levels, fixed = self._sweep, floors, values + self.constants
        for _ in range(depth):
            rows = np.maximum.reduceat(fixed + self.on_levels @ levels, starts)
            levels = np.minimum(np.maximum(rows, floors), self.ceilings)
        return levels

    def at_rest(self, margins: Array, gains: Array) -> Array:
        """Return the levels that cover the signals at rest.

        A signal's margin is ``margins + gains @ levels``, so this is a fixed point.
        """
        resting = np.concatenate([level.resting for level in self.levels])
        return self._settle(margins + resting, gains, np.zeros(len(self.levels)), _SPARE)

    def gentle_excess(self, margins: Array, gains: Array, rest: Array) -> Array:
        """Return about how far a gentle motion raises the levels, as the filters will see it."""
        moving = np.concatenate([level.resting + level.gentle for level in self.levels])
        start = margins + moving + (1 - _FILTER_OVERHEAD) * gains @ rest
        return _FILTER_OVERHEAD * (self._settle(start, _FILTER_OVERHEAD * gains, rest, 1.0) - rest)

    def _settle(self, values: Array, gains: Array, floors: Array, spare: float) -> Array:
        levels = floors
        for _ in range(_MOST_ROUNDS):
            before, levels = levels, self.needed(values + gains @ levels, floors)
            levels = np.minimum(spare * levels, self.ceilings) * self.acting
            if (levels <= (1 + 1e-4) * before).all():
                break
        return levels

    def at(self, sizes: Array) -> Unknowns:
        """Return all unknowns, with the levels held at ``sizes``."""
        if not self.levels:
            return self.steady
        errors, steps = self.steady.model_errors, self.steady.steps.copy()
        errors = errors if len(errors) else np.zeros((1, *errors.shape[1:]))
        for level, size in zip(self.levels, sizes, strict=True):
            if level.jitter_of is not None:
                steps[level.jitter_of] = size
            else:
                added = np.tile(size * level.effect, (len(errors), 1, 1))
                errors = np.concatenate([errors, added], axis=2)
        noise = sum(
            (e.noise * size for e, size in zip(self.levels, sizes, strict=True)), self.steady.noise
        )
        late = sum((e.late * size for e, size in zip(self.levels, sizes, strict=True)), 0 * steps)
        return replace(self.steady, model_errors=errors, steps=steps, noise=noise, _late_steps=late)

    @cached_property
    def effects(self) -> list[tuple[Array, Array | float, Array | float]]:
        """What a unit of each level does to the plant, to the noise, and to a late command."""
        return [(level.effect, level.noise, level.late) for level in self.levels]

    def block(self, states: Array, inputs: Array, sensors: Array) -> "Channels":
        """Return those of one independent part. Rows on another part are left out."""
        steady = self.steady.block(states.tolist(), inputs.tolist(), sensors)
        columns, own = np.append(states, len(self.steady.a) + inputs), states[: steady.plant_states]
        levels, places = [], {index: place for place, index in enumerate(inputs.tolist())}
        for level in self.levels:
            signals, effect = level.signals[:, columns], level.effect[own]
            mine: Array = np.asarray(signals.any(axis=1)) | ~level.signals.any(axis=1)
            mine[0] |= not mine.any()
            levels.append(
                replace(
                    level,
                    signals=signals[mine],
                    on_levels=level.on_levels[mine],
                    constants=level.constants[mine],
                    resting=level.resting[mine],
                    effect=effect[:, effect.any(axis=0)],
                    noise=(0 * self.steady.noise + level.noise)[sensors],
                    late=(0 * self.steady.steps + level.late)[inputs],
                    jitter_of=places.get(level.jitter_of),  # type: ignore[arg-type]
                )
            )
        return Channels(steady, tuple(levels))
