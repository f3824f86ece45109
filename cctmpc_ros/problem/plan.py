"""A plan: a tube that runs into a periodic orbit."""

from dataclasses import dataclass

import numpy as np

from cctmpc_ros.arrays import Array


@dataclass(frozen=True, eq=False)
class Plan:
    """A tube and an orbit, both with row 0 at ``tick``. A plan is valid for every later tick.

    Attributes:
        tube_offsets: ``y_0 .. y_N``, shape (N + 1, facets).
        tube_inputs: ``u_0 .. u_N``, shape (N + 1, vertex inputs).
        orbit_offsets: ``z_0 .. z_(T-1)``, shape (T, facets).
        orbit_inputs: ``v_0 .. v_(T-1)``, shape (T, vertex inputs).
        gamma: The factor by which the gap between tube and orbit shrinks each tick after N.
    """

    tick: int
    tube_offsets: Array
    tube_inputs: Array
    orbit_offsets: Array
    orbit_inputs: Array
    gamma: float = 0.0

    @property
    def horizon(self) -> int:
        return len(self.tube_offsets) - 1

    @property
    def period(self) -> int:
        return len(self.orbit_offsets)

    def offsets_at(self, ticks: int | Array) -> Array:
        """Return the tube's cross-section at one tick, or a row for each of several."""
        return self._follow(self.tube_offsets, self.orbit_offsets, ticks)

    def inputs_at(self, ticks: int | Array) -> Array:
        """Return the tube's vertex inputs at one tick, or a row for each of several."""
        return self._follow(self.tube_inputs, self.orbit_inputs, ticks)

    def _follow(self, tube: Array, orbit: Array, ticks: int | Array) -> Array:
        steps, last = ticks - self.tick, self.horizon
        if isinstance(steps, int) and steps <= last:
            return tube[steps]
        age = np.asarray(steps - last)[..., None]
        if not self.gamma:
            early = tube.take(steps, 0, mode="clip")
            return np.where(age > 0, orbit.take(steps % self.period, 0), early)
        gap = tube[last] - orbit[last % self.period]
        tail = orbit[steps % self.period] + self.gamma ** np.maximum(age, 0) * gap
        return np.where(age > 0, tail, tube[np.minimum(steps, last)])

    def shifted(self, tick: int) -> "Plan":
        """Return the same plan, seen from a later tick."""
        if tick == self.tick:
            return self
        ticks = tick + np.arange(self.horizon + 1)
        order = (tick - self.tick + np.arange(self.period)) % self.period
        return Plan(
            tick,
            self.offsets_at(ticks),
            self.inputs_at(ticks),
            self.orbit_offsets.take(order, 0),
            self.orbit_inputs.take(order, 0),
            self.gamma,
        )
