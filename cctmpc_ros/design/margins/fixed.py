"""From the gains of linear feedback to its fixed margins. docs/sensors.md has the argument."""

from dataclasses import dataclass

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.design.margins.error_system import ErrorSystem, scaled_gains
from cctmpc_ros.design.margins.unknowns import Unknowns, measurement_scale, model_scale
from cctmpc_ros.geometry.polytope import Polytope
from cctmpc_ros.model.sensors import Sensors
from cctmpc_ros.model.system import UncertainSystem
from cctmpc_ros.problem.certificate import POINT_MISS

# Each fixed margin has this share added, for what is left of a first error and for starting away
# from the nominal state: half for each.
RESERVE = 0.025
COASTING = 25  # ticks for which a repeated measurement is compared with the last fresh one
ROUNDING = 1 + 1e-4  # on the bounds that measurements are held to
_MOST_RESTART_ENTRIES = 200_000


@dataclass(frozen=True, eq=False)
class ErrorBounds:
    """What the observer needs to know of its error, in the units of `Unknowns`.

    Attributes:
        prediction: The most by which the nominal part makes a predicted measurement miss.
        excess_gains: With ``reserve``: an excess ``ε`` is harmless if ``gains @ |ε| <= reserve``.
        prior: The range of each state in X, which bounds the error in modes that the sensors cannot
            see. It may be infinite where no bound depends on such a mode.
        spacing: At most ``burst`` of any so many ticks may have no measurement; with 0, none.
        restarts: The ``z`` from which the margins hold, once ``e`` has settled.
        coasting: The most by which a measurement differs from a prediction 1, 2, .. ticks ahead.
    """

    a: Array
    c: Array
    observer: Array
    noise: Array
    prediction: Array
    spacing: int
    excess_gains: Array
    reserve: Array
    prior: Array
    restarts: Polytope
    coasting: Array
    burst: int = 1


class FixedMargins:
    """The margins of every row that matters, under the gains ``K`` and ``L``.

    Args:
        delayed: The plant with its pending inputs.

    Attributes:
        bounds: The margin of each constraint of ``delayed``.
        sources: What each of `SOURCES` adds to those.
        states: That of each of the plant's states, whichever way is wider; ``outputs`` likewise.

    Raises:
        TooSlowError: The gains do not make the error decay.
    """

    def __init__(
        self,
        plant: UncertainSystem,
        delayed: UncertainSystem,
        sensors: Sensors,
        feedback: Array,
        observer: Array,
    ) -> None:
        x, u, n = model_scale(plant, delayed), plant.input_scale, plant.state_count
        gains = scaled_gains(feedback, observer, x, u, measurement_scale(plant, sensors))
        self._plant, self._errors = plant, ErrorSystem(Unknowns.of(plant, delayed, sensors), *gains)
        states, outputs = (
            np.pad(np.vstack([rows, -rows]), ((0, 0), (0, len(x) + len(u) - n)))
            for rows in (np.eye(n), plant.output_matrix)
        )
        errors, count = self._errors, len(delayed.constraints.bounds)
        normals = np.vstack([delayed.constraints.normals, states, outputs]) * np.append(x, u)
        self._rows = rows = errors.rows_of(normals)
        # Rounding, and the nominal state's steps from one planned point to the next.
        self._slips = POINT_MISS * errors.shadow_reach(rows)
        sources = errors.reach(rows)
        self._exact, self._restarts = _with_restarts(
            errors, rows, sources.sum(axis=0) + errors.tail(rows)
        )
        sizes = (1 + RESERVE) * self._exact + 3 * self._slips
        self.bounds, self.sources = even_rim(plant, sizes[:count]), sources[:, :count]
        self.states, self.outputs = (
            part.reshape(2, -1).max(axis=0) for part in np.split(sizes[count:], [2 * n])
        )

    def error_bounds(self) -> ErrorBounds:
        """Return what the observer watches its error with."""
        errors, plant = self._errors, self._plant
        unknowns, n, (lower, upper) = errors.unknowns, plant.state_count, plant.state_set.extent
        return ErrorBounds(
            a=unknowns.a[:n, :n],
            c=unknowns.c,
            observer=errors.observer,
            noise=errors._widest_noise,
            prediction=errors.prediction_bound * ROUNDING + 0.1 * POINT_MISS,
            spacing=unknowns.spacing,
            excess_gains=errors.excess_gains(self._rows),
            reserve=RESERVE / 2 * self._exact + self._slips,
            prior=(upper - lower) / plant.state_scale,
            restarts=self._restarts,
            coasting=errors.coasting_bounds(COASTING) * ROUNDING
            + errors._widest_noise
            + POINT_MISS,
            burst=unknowns.burst,
        )


def even_rim(plant: UncertainSystem, margins: Array) -> Array:
    """Give all sides of a round plate the widest one's margin, so that a lap on it is round.

    Pushes and noise are bounded axis by axis, and so reach furthest along the diagonals.
    """
    terms, margins = plant._plate_terms, margins.copy()
    if terms and len(rim := terms.rim):
        lengths = np.linalg.norm(plant.state_set.normals[rim], axis=1)
        margins[rim] = (margins[rim] / lengths).max() * lengths
    return margins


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
