"""The unknowns whose size depends on the motion. docs/sensors.md has the argument.

A *signal* is a row on the state, the command and the steady push, such as a tilt rate. A *level*
is a bound that follows from the signals' sizes, such as that on a ball's centrifugal acceleration.
States, inputs and measurements are in the units of `Unknowns`, and the steady push in its range.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.design.margins.level_rules import LevelRules
from cctmpc_ros.design.margins.unknowns import Unknowns, _Rare


@dataclass(frozen=True, eq=False)
class Level:
    """What a level bounds.

    Attributes:
        effect: It adds ``effect @ τ`` to the plant's next state, with each ``|τ|`` at most the
            level. With no columns and no noise, it only serves later levels.
        noise: What a unit of it adds to the noise of each measurement at the next tick.
        source: Which of `SOURCES` that counts as.
    """

    effect: Array
    noise: Array
    source: str = "model"


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """All that the guard does not know of a plant.

    Attributes:
        constant: The unknowns whose bounds do not depend on the motion.
        signals: With ``offsets``: each signal is ``signals @ (x, u, d) + offsets``.
        jitter_levels: For each input, the level above its change at a switch in this tick.
        late_levels: For each input, the level above its newest change, if commands may be late.
        steady: What a unit of the steady push ``d`` does in a tick, shape (plant states, entries).
        drift: The most that each entry of ``d`` changes in a tick. Its range is -1 to 1.
    """

    constant: Unknowns
    levels: tuple[Level, ...]
    rules: LevelRules
    signals: Array
    offsets: Array
    jitter_levels: Array
    late_levels: Array
    steady: Array
    drift: Array

    def sizes(self, signals: Array, floors: Array | None = None) -> Array:
        """Return the levels for signals that are at most this large, perhaps with other floors."""
        from cctmpc_ros.design.margins.level_sizes import find_sizes

        found = np.empty(len(self.levels))
        rules = self.rules if floors is None else self.rules._replace(floors=floors)
        find_sizes(rules, np.ascontiguousarray(signals, dtype=float), found)
        return found

    @cached_property
    def acting(self) -> Array:
        """The indices of the levels that move the plant or its measurements."""
        acts = [each.effect.any() or each.noise.any() for each in self.levels]
        return np.union1d(np.flatnonzero(acts), self.late_levels)

    @cached_property
    def late_parts(self) -> list[_Rare]:
        """What a late command does, in each tick that it reaches."""
        return [rare for rare in self.constant._rare if rare.effect.shape[1]]

    @property
    def slips(self) -> Array:
        """How far a unit change of each input can move each state, by acting early or late."""
        effects = self.constant.jitter, *(part.effect for part in self.late_parts)
        return np.abs(np.concatenate(effects, axis=1)).sum(axis=1)

    @cached_property
    def remembered(self) -> int:
        """For how many ticks a late command's change is felt, by the plant or in a measurement."""
        size, inputs = self.constant.b.shape
        memory = (size - self.constant.plant_states) // inputs
        return max((memory + 1 + part.lasts for part in self.late_parts), default=0)

    def held_at(self, sizes: Array, steady_share: Array | float = 0.0) -> Unknowns:
        """Return all unknowns as constants, with the levels at ``sizes``.

        This share of the steady push's range counts as an ordinary push.
        """
        constant, pairs = self.constant, list(zip(self.levels, sizes, strict=True))
        effects = [size * level.effect for level, size in pairs if level.source == "model"]
        columns = np.hstack([*effects, self.steady * steady_share])
        errors = constant.model_errors
        errors = errors if len(errors) else np.zeros((1, *errors.shape[1:]))
        nothing = 0 * constant.steps
        return replace(
            constant,
            model_errors=np.concatenate([errors, np.tile(columns, (len(errors), 1, 1))], axis=2),
            noise=sum((size * level.noise for level, size in pairs), constant.noise),
            steps=sizes[self.jitter_levels] if len(self.jitter_levels) else nothing,
            _late_steps=sizes[self.late_levels] if len(self.late_levels) else nothing,
        )
