"""The last command's removed inputs, as they were sent.

An input that an equality removes is a function of the free inputs and the forecast. Its rate limit
is planned as if the last command had followed the forecast that is now in force. If that has
changed since, the limit is moved by the difference, for one tick.
"""

from dataclasses import replace

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.control._regime import Regime
from cctmpc_ros.control.guidance import Guidance
from cctmpc_ros.model.system import UncertainSystem
from cctmpc_ros.sensing._rebound import is_timed

_ROUNDING = 1e-12  # of an input's range


class SentBalance:
    """At each tick: `begin_tick`, then the bounds for that tick's command, then `note`."""

    def __init__(self) -> None:
        self._shift: Array | None = None  # the part of the last command that followed the clock
        self._cut: Array | None = None  # of each row of the rate limit, at this tick

    def take(self, regime: Regime, command: Array) -> None:
        """Take a whole command that the plant is said to hold."""
        self._shift = command - regime.plant._stated.balance.on_input @ command

    def note(self, regime: Regime, acting: int) -> None:
        """Take it that a command has been made for the tick ``acting``."""
        terms, self._cut = regime.plant._terms, None
        self._shift = terms.input_shift[acting % len(terms.input_shift)] if terms else None

    def begin_tick(self, regime: Regime, acting: int) -> None:
        """Work out how the limit moves for a command that is made for the tick ``acting``."""
        plant, self._cut = regime.plant, None
        if self._shift is None or plant._terms is None or plant.input_rate is None:
            return
        planned, normals = plant._terms.input_shift, plant._terms.rate.written.normals
        cut = normals @ (planned[(acting - 1) % len(planned)] - self._shift)
        if (np.abs(cut) > _ROUNDING * np.abs(normals) @ plant.input_scale).any():
            self._cut = cut
            if is_timed(regime.specification.front.sensors):  # no margin covers a larger change
                rate = plant.input_rate
                self._cut = np.maximum(cut, rate.bounds_at(acting) - rate.bounds)

    def cuts(self, *regimes: Regime | None) -> dict[str, Array]:
        """Return by how much each bound of the planned model is lower, by the regimes' keys."""
        if self._cut is None:
            return {}
        return {regime.key: self._on_the_model(regime) for regime in regimes if regime}

    def steered(self, regime: Regime) -> UncertainSystem:
        """Return the model that recovery steers, inside this tick's bounds."""
        steered = regime.specification.front.steered
        if self._cut is None:
            return steered
        return _lowered(steered, np.pad(self._cut, (len(steered.constraints.bounds), 0)))

    def guidance(self, regime: Regime) -> Guidance:
        """Return a regime's guidance, inside this tick's bounds."""
        if self._cut is None:
            return regime.guidance
        model = _lowered(regime.specification.system, self._on_the_model(regime))
        return regime.guidance._within(model, self.steered(regime))

    def _on_the_model(self, regime: Regime) -> Array:
        """The rate's rows are the model's last."""
        assert self._cut is not None
        rows = len(regime.specification.system.constraints.bounds)
        return np.pad(self._cut, (rows - len(self._cut), 0))


def _lowered(system: UncertainSystem, cut: Array) -> UncertainSystem:
    """Return a system whose mixed rows are lower by the last entries of ``cut``."""
    assert system.mixed_set is not None
    mixed = system.mixed_set.tightened(cut[-len(system.mixed_set.bounds) :])
    return replace(system, mixed_set=mixed)._scaled_as(system)
