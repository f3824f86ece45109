"""From the gains of linear feedback to its margins. docs/sensors.md has the argument."""

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.design.equilibrium import central_equilibrium
from cctmpc_ros.geometry.polytope import Polytope
from cctmpc_ros.model.system import UncertainSystem
from cctmpc_ros.problem.certificate import POINT_MISS
from cctmpc_ros.sensing._filters import Filters, fit_filters
from cctmpc_ros.sensing._find_channels import distinct_up_to_sign
from cctmpc_ros.sensing._planned import PlannedMargins, RowMargins
from cctmpc_ros.sensing.delay import largest_steps
from cctmpc_ros.sensing.error_system import ErrorSystem, scaled_gains
from cctmpc_ros.sensing.sensors import Sensors
from cctmpc_ros.sensing.tuning import Gains, _split_unknowns
from cctmpc_ros.sensing.unknowns import measurement_scale, model_scale
from cctmpc_ros.sensing.watch import ErrorBounds

# Each margin of linear feedback has this share added, for what is left of a first error and for
# starting away from the nominal state: half for each.
RESERVE = 0.025
_FILTER_RESERVE = 0.0125  # and a planned one this, for filters that start a little low
_MOST_RESTART_ENTRIES = 200_000
_COASTING = 25  # ticks for which a repeated measurement is compared with the last fresh one
_ROUNDING = 1 + 1e-4  # on the bounds that measurements are held to


class MarginDesign:
    """The margins of every row that matters, under one pair of gains.

    Attributes:
        delayed: The plant with its pending inputs.
        gains: The gains, with the columns and the steps that it has.
        sources: What each of `SOURCES` adds to the margin of each of its constraints, at rest.

    Raises:
        TooSlowError: The gains do not make the error decay.
    """

    def __init__(
        self, plant: UncertainSystem, sensors: Sensors, gains: Gains, *, planned: bool
    ) -> None:
        n, p = plant.state_count, plant.input_count
        limited, self.delayed, channels = _split_unknowns(plant, sensors, gains, planned=planned)
        extra = self.delayed.state_count - gains.feedback.shape[1]
        padded = np.pad(gains.feedback, ((0, 0), (0, extra)))
        self.gains = Gains(padded, gains.observer, largest_steps(limited))
        self._plant, self._channels = plant, channels
        x, u = model_scale(plant, self.delayed), plant.input_scale
        self._scale = scale = np.append(x, u)
        self._scaled = scaled_gains(padded, gains.observer, x, u, measurement_scale(plant, sensors))

        states, outputs = (
            np.pad(np.vstack([rows, -rows]), ((0, 0), (0, len(x) + p - n))) * scale
            for rows in (np.eye(n), plant.output_matrix)
        )
        kinds = {"bounds": self.delayed.constraints.normals * scale, "states": states}
        kinds |= {"outputs": outputs, "signals": channels.signals}
        ends = np.cumsum([0, *map(len, kinds.values())])
        self._places = dict(zip(kinds, map(slice, ends[:-1], ends[1:]), strict=True))
        self._rest = np.zeros(len(channels.levels))
        self._errors = self._errors_at(self._rest)
        self._rows = rows = self._errors.rows_of(np.vstack(list(kinds.values())))
        # Rounding, and the nominal state's steps from one planned point to the next.
        self._slips = POINT_MISS * self._errors.shadow_reach(rows)
        self._reserve, self._added = RESERVE, 3 * self._slips
        self._weights = np.zeros((len(rows), 0))
        self._filters: Filters | None = None
        if channels.acting.any():
            self._reserve += _FILTER_RESERVE
            self._filters = self._fit_filters(self._raise_rest())
            self._raise_rest()

        errors = self._errors
        sources = errors.reach(rows)
        self.sources = sources[:, self._places["bounds"]]
        self._exact, self._restarts = _with_restarts(
            errors, rows, sources.sum(axis=0) + errors.tail(rows)
        )
        self._resting = (1 + self._reserve) * self._exact + self._added
        self._make_rim_even()

    def _errors_at(self, levels: Array) -> ErrorSystem:
        return ErrorSystem(self._channels.at(levels), *self._scaled)

    def _raise_rest(self) -> Array:
        """Raise the levels at rest until they cover the signals' margins there.

        Return their excess in a gentle motion.
        """
        channels, signals = self._channels, self._places["signals"]
        rows, which = distinct_up_to_sign(self._rows[signals])
        gains = self._errors._effect_gains(rows, channels.effects)
        gains = (1 + self._reserve) * gains[which]
        for _ in range(2):  # what a lost measurement or a restart adds grows with the levels
            reach = np.array([self._errors.restart(row)[1].max() for row in rows])[which]
            margins = (1 + self._reserve) * reach + self._added[signals] - gains @ self._rest
            self._rest = np.maximum(self._rest, channels.at_rest(margins, gains))
            self._errors = self._errors_at(self._rest)
        return channels.gentle_excess(margins, gains, self._rest)

    @property
    def _error_rows(self) -> Array:
        """The signals and the predictions, as rows on the estimate's error alone."""
        signals, n = self._channels.signals, self._plant.state_count
        on_error = np.pad(signals[:, :n], ((0, 0), (0, self.delayed.state_count)))
        return np.vstack([on_error, self._errors._prediction_rows])

    def _fit_filters(self, usual: Array) -> Filters:
        """Fit the filters, and add what they need to the margins."""
        bounds, rows = self.delayed.constraints, self._rows
        room = bounds.bounds - bounds.normals @ np.concatenate(central_equilibrium(self.delayed))
        sizes = np.tile(np.abs(self._plant.output_matrix) @ self._plant.state_scale, 2)
        filters = fit_filters(
            self._errors,
            self._channels,
            self._rest,
            usual,
            np.vstack([rows, self._error_rows]),
            rows[self._places["outputs"]] / np.where(sizes > 0, sizes, 1)[:, None],
            rows[self._places["bounds"]]
            / np.maximum(room, 1e-6 * self.delayed.constraint_scale)[:, None],
        )
        self._weights = filters.weights[: len(rows)].copy()
        drift = np.linalg.solve(
            np.eye(len(filters.flow)) - filters.flow, np.ones(len(filters.flow))
        )
        self._added += filters.left_out[: len(rows)] + 3 * POINT_MISS * self._weights @ drift
        return filters

    def _make_rim_even(self) -> None:
        """Give all sides of a round plate the widest one's margin, so that a lap on it is round.

        Pushes and noise are bounded axis by axis, and so reach furthest along the diagonals.
        """
        terms = self._plant._plate_terms
        if terms is None or not len(rim := terms.rim):
            return
        widths = self._resting[rim] / np.linalg.norm(self.delayed.state_set.normals[rim], axis=1)
        self._resting[rim] *= widths.max() / widths
        self._weights[rim] *= (widths.max() / widths)[:, None]

    def margins(self, kind: str) -> RowMargins:
        """Return those of the "bounds", the "signals", or both ways of "states" or "outputs"."""
        return RowMargins(self._resting[self._places[kind]], self._weights[self._places[kind]])

    def widest(self, kind: str) -> RowMargins:
        """Return the margins of the "states" or the "outputs", whichever way is wider."""
        both = self.margins(kind)
        return RowMargins(
            *(np.maximum(*np.split(part, 2)) for part in (both.resting, both.weights))
        )

    def planned(self, at_rest: UncertainSystem) -> PlannedMargins | None:
        """Return what planned margins add to the mean model inside its margins at rest, if any."""
        if (filters := self._filters) is None:
            return None
        errors, channels, count = self._errors, self._channels, len(self._rows)
        signals = len(channels.signals)
        on_error = self._error_rows[:signals]
        left_out, weights = filters.left_out[count:], filters.weights[count:]
        reach = errors.reach(on_error).sum(axis=0) + errors.tail(on_error) + left_out[:signals]
        fresh, slowest = [], np.diag(filters.flow)[-1]
        for level in channels.levels:
            disturbances, noise = channels.steady._late_unit(level.late, slowest)
            disturbances = channels.steady.c @ np.hstack([level.effect, disturbances])
            fresh.append(np.abs(disturbances).sum(axis=1) + level.noise + noise)
        return PlannedMargins(
            channels=channels,
            filters=filters,
            rest=self._rest,
            at_rest=at_rest,
            bounds=self.margins("bounds"),
            states=self.widest("states"),
            signals=self.margins("signals"),
            estimated=RowMargins(reach, weights[:signals]),
            predictions=RowMargins(left_out[signals:], weights[signals:]),
            fresh_misses=np.transpose(fresh),
            deficit_gains=filters.weights[:count] @ filters.peaks,
            reserve=_FILTER_RESERVE * self._exact,
            scale=self._scale,
        )

    def error_bounds(self) -> ErrorBounds:
        """Return what the observer watches its error with."""
        errors, plant = self._errors, self._plant
        unknowns, n, (lower, upper) = errors.unknowns, plant.state_count, plant.state_set.extent
        worst = self._errors_at(self._channels.ceilings) if self._filters else errors
        return ErrorBounds(
            a=unknowns.a[:n, :n],
            c=unknowns.c,
            observer=errors.observer,
            noise=errors._widest_noise,
            prediction=errors.prediction_bound * _ROUNDING + 0.1 * POINT_MISS,
            spacing=unknowns.spacing,
            excess_gains=errors.excess_gains(self._rows),
            reserve=RESERVE / 2 * self._exact + self._slips,
            prior=(upper - lower) / plant.state_scale,
            restarts=self._restarts,
            coasting=worst.coasting_bounds(_COASTING) * _ROUNDING
            + worst._widest_noise
            + POINT_MISS,
            burst=unknowns.burst,
            _sheds_losses=unknowns._sheds_losses,
        )


def _with_restarts(errors: ErrorSystem, rows: Array, settled: Array) -> tuple[Array, Polytope]:
    """Return how far each row reaches, also from ``z = 0``, and the ``z`` that are as good."""
    box = 2 * errors.box[errors.unknowns.plant_states :]
    reach, normals, bounds = {}, [np.eye(len(box)), -np.eye(len(box))], [box, box]
    for row, least in zip(rows, settled, strict=True):
        if row.tobytes() in reach or not row.any():
            continue
        on_z, others = errors.restart(row)
        reach[row.tobytes()] = most = max(least, others.max())
        room = (1 + RESERVE / 2) * most - others
        binding = np.abs(on_z) @ box > room
        normals.append(on_z[binding])
        bounds.append(room[binding])
    exact = np.array([reach.get(row.tobytes(), 0.0) for row in rows])
    if sum(part.size for part in normals) > _MOST_RESTART_ENTRIES:
        return exact, Polytope.box(0 * box, 0 * box)
    return exact, Polytope(np.vstack(normals), np.concatenate(bounds))
