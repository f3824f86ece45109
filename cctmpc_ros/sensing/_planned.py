"""Planned margins as a change of model: levels become inputs, and their filters become states."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from cctmpc_ros.arrays import Array
from cctmpc_ros.geometry.polytope import Polytope
from cctmpc_ros.model.disturbance import Disturbance
from cctmpc_ros.model.system import UncertainSystem
from cctmpc_ros.sensing._channels import Channels
from cctmpc_ros.sensing._filters import Filters
from cctmpc_ros.sensing._lag_limits import lag_limits

# A level's range, as an input, is this share of the smallest real input's. Cost terms that charge
# every input then hardly see it.
_LEVEL_UNIT = 1e-3
_LIMIT = "the limit on "
_LEVEL_DEPTH = 0.02  # a central point keeps this share of its depth from the rows of the levels
_FILTER_SIZE = 0.1  # a typical state of a filter, which is 1 with its levels at their ceilings


@dataclass(frozen=True, eq=False)
class RowMargins:
    """The margins of some rows, ``resting + weights @ s`` for the filters' state ``s``."""

    resting: Array
    weights: Array

    def at(self, filters: Array) -> Array:
        """Return them for one state of the filters, or for rows of them."""
        return self.resting + filters @ self.weights.T


@dataclass(frozen=True, eq=False)
class PlannedMargins:
    """All that planned margins add to linear feedback.

    Attributes:
        rest: Each level at rest. A plan's input for it is its excess over that, times `units`.
        at_rest: The mean model, inside the margins at rest.
        bounds: The margins of its constraints.
        states: Those of the plant's states.
        signals: Those of the channels' signals.
        estimated: How far those signals may be from their estimates.
        predictions: What the filters add to the error of a predicted measurement.
        fresh_misses: What the last tick's excess adds to it.
        reserve: With ``deficit_gains``: filters that are ``d`` below those of the levels that held
            do no harm if ``deficit_gains @ d <= reserve``.
        scale: That of ``(x, u)`` in `Unknowns`.
        lags: The limits on the filters' state, from `limited`.
    """

    channels: Channels
    filters: Filters
    rest: Array
    at_rest: UncertainSystem
    bounds: RowMargins
    states: RowMargins
    signals: RowMargins
    estimated: RowMargins
    predictions: RowMargins
    fresh_misses: Array
    deficit_gains: Array
    reserve: Array
    scale: Array
    lags: Polytope | None = None

    @cached_property
    def ranges(self) -> Array:
        """The largest excess of each level. One at its ceiling keeps a little, for an interior."""
        return np.maximum(self.channels.ceilings - self.rest, 1e-3 * self.channels.ceilings)

    @cached_property
    def peaks(self) -> Array:
        """For each level that has a peak hold, the excess at which that is 1."""
        return np.array([1 / self.filters.feed[-k, -k] for k in range(self.channels.held, 0, -1)])

    @cached_property
    def units(self) -> Array:
        return _LEVEL_UNIT * self.at_rest.input_scale.min() / self.ranges

    @property
    def steps(self) -> Array:
        """The change of each input that its jitter level covers at all times."""
        return self.channels.at(self.rest).steps * self.scale[len(self.channels.steady.a) :]

    def filters_after(self, filters: Array, inputs: Array) -> Array:
        """Return the filters' next state under a plan's inputs for the levels, or at rest."""
        fed = self.filters.feed @ (inputs / self.units) if len(inputs) else 0
        return self.filters.flow @ filters + fed

    def _under_levels(self) -> tuple[Array, Array, Array]:
        """Return the rows under the levels: their part on the filters, on the excess, and ``h``."""
        channels, count = self.channels, len(self.channels.levels)
        on_levels = channels.on_levels - np.eye(count)[channels.owners]
        weights = self.signals.weights.copy()
        for back in range(1, channels.held + 1):  # its input only tops up what a peak hold has kept
            kept = self.filters.flow[-back, -back] * self.peaks[-back]
            weights[channels.owners == count - back, -back] -= kept
        room = -channels.constants - self.signals.resting - on_levels @ self.rest
        return weights, on_levels, room

    def limited(self) -> "PlannedMargins":
        """Return these margins with the limits that keep them from feeding on themselves."""
        weights, on_levels, room = self._under_levels()
        covering = Polytope(np.hstack([weights, on_levels * self.ranges]), room)
        sizes, feed = np.abs(self.channels.signals).sum(axis=1), self.filters.feed * self.ranges
        return replace(self, lags=lag_limits(self.filters.flow, feed, covering, sizes))

    def model(self) -> UncertainSystem:
        """Return the model to plan. Its first states and inputs are those of ``at_rest``."""
        base, channels, levels = self.at_rest, self.channels, self.channels.levels
        (a, b), size = base.nominal, base.state_count
        added, count = len(self.filters.flow), len(levels)
        ends = np.cumsum([len(base.state_set.bounds), len(base.input_set.bounds)])

        def widened(normals: Array, weights: Array, on_levels: Array | None = None) -> Array:
            excess = np.zeros((len(normals), count)) if on_levels is None else on_levels
            return np.hstack([normals[:, :size], weights, normals[:, size:], excess / self.units])

        rows = widened(base.constraints.normals, self.bounds.weights)
        weights, on_levels, room = self._under_levels()
        covering = Polytope(widened(channels.signals / self.scale, weights, on_levels), room)
        if self.lags:
            on_lags = widened(np.zeros((len(self.lags.bounds), len(self.scale))), self.lags.normals)
            covering = Polytope(
                np.vstack([covering.normals, on_lags]), np.append(room, self.lags.bounds)
            )
        ranges = Polytope.box(np.zeros(count), self.ranges * self.units)
        mixed = [base.input_set, *filter(None, [base.mixed_set]), covering]
        labels = [base.describe_bound(row) for row in range(len(rows))]
        limits = [_LIMIT + level.name for level in levels]
        changes: dict[str, Any] = {
            "state_matrices": block_diag(a, self.filters.flow)[None],
            "input_matrices": block_diag(b, self.filters.feed / self.units)[None],
            "state_set": Polytope.stacked(rows[: ends[0], : size + added], [base.state_set]),
            "input_set": Polytope.stacked(
                block_diag(base.input_set.normals, ranges.normals), [base.input_set, ranges]
            ),
            "mixed_set": Polytope.stacked(np.vstack([rows[ends[0] :], covering.normals]), mixed),
            "disturbance": Disturbance.none(size + added),
            "periodic_offset": np.pad(base.periodic_offset, ((0, 0), (0, added))),
            "output_matrix": np.pad(base.output_matrix, ((0, 0), (0, added))),
            "state_names": (*base.state_names, *(f"filter {k + 1}" for k in range(added))),
            "state_units": (*base.state_units, *[""] * added),
            "input_names": (*base.input_names, *(f"level {k + 1}" for k in range(count))),
            "input_units": (*base.input_units, *[""] * count),
            "sizes": np.append(base.state_scale, np.full(added, _FILTER_SIZE)),
            "labels": [*labels[: ends[1]], *limits, *limits, *labels[ends[0] :]],
        }
        changes["labels"] += [limits[owner] for owner in channels.owners]
        changes["labels"] += [_LIMIT + "the margins"] * (len(covering.bounds) - len(room))
        if base.feedthrough is not None:
            changes["feedthrough"] = np.pad(base.feedthrough, ((0, 0), (0, count)))
        if base.fixed_inputs is not None:
            changes["fixed_inputs"] = np.append(base.fixed_inputs, np.full(count, np.nan))
        return _PlannedModel(**{f.name: getattr(base, f.name) for f in fields(base)} | changes)


@dataclass(frozen=True, eq=False)
class _PlannedModel(UncertainSystem):
    """Its rows bound sums of states and filters, which tell neither a size nor a name."""

    sizes: Any = None
    labels: Any = None

    @cached_property
    def state_scale(self) -> Array:
        return self.sizes

    @property
    def _depth_shares(self) -> Array:
        return np.array([_LEVEL_DEPTH if text.startswith(_LIMIT) else 1 for text in self.labels])

    def describe_bound(self, row: int | np.integer) -> str:
        return self.labels[row]

    def _describe_at(self, row: int, tick: int) -> str:
        return self.labels[row]
