"""A disturbance that stays as it is, or only drifts: a load, a bias, a plate out of level."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from cctmpc_ros.arrays import Array, as_matrix, as_number, as_vector, show
from cctmpc_ros.errors import InputError
from cctmpc_ros.model.discretize import hold_offset, zero_order_hold
from cctmpc_ros.model.disturbance import Disturbance

KEYS = ("matrix", "lower", "upper", "drift")


@dataclass(frozen=True, eq=False)
class SteadyPush:
    """``x+ = .. + matrix @ d``, with ``|d| <= radius`` and ``|d+ - d| <= drift``.

    Attributes:
        matrix: What a unit of each entry of ``d`` does in one tick, shape (states, entries).
        middle: What the user calls ``d = 0``. Its effect is part of ``rest``.
        rest: W without the steady push.
        whole: W with it. These fields describe a plant only while that is its disturbance.
    """

    matrix: Array
    radius: Array
    drift: Array
    middle: Array
    rest: Disturbance
    whole: Disturbance

    @classmethod
    def of(
        cls,
        given: Mapping[str, Any],
        others: Disturbance,
        continuous: tuple[Array, Array] | None,
        tick: float,
    ) -> "SteadyPush":
        """Return the steady push that the keys of a scenario describe, beside the W ``others``.

        With the ``continuous`` pairs of a plant, it is a term of ``dx/dt``.
        """
        if not isinstance(given, Mapping) or not {"lower", "upper"} <= set(given) <= set(KEYS):
            raise InputError(
                f"expected a mapping with lower and upper, and perhaps matrix and drift; "
                f"got {show(given)}"
            )
        states = len(others.matrix)
        matrix = as_matrix(given.get("matrix", np.eye(states)), "matrix", rows=states)
        lower, upper, rate = (
            _one_each(given.get(key, 0), key, matrix.shape[1]) for key in KEYS[1:]
        )
        as_number(rate.min(), "drift", 0)
        for index in np.flatnonzero(lower > upper):
            raise InputError(
                f"lower[{index}]: expected at most upper, {upper[index]:g}, got {lower[index]:g}"
            )
        middle, radius = (upper + lower) / 2, (upper - lower) / 2
        drift, rest = np.minimum(rate * tick, 2 * radius), others
        if continuous is not None:
            pairs = list(zip(*continuous, strict=True))
            # The models differ in what it does, and it drifts within a tick.
            within = zero_order_hold(
                pairs, tick, Disturbance.box(-drift, drift, matrix), held=False
            )
            held = [hold_offset(pairs, tick, column[None]) for column in matrix.T]
            assert within[1] is not None
            columns = within[1].generators
            rest = rest.plus(columns, np.ones(columns.shape[1]))
            rest = rest.widened(np.transpose([e for _, e in held]) @ (np.abs(middle) + radius))
            matrix = np.vstack([column for column, _ in held]).T
        whole, shifted, free = rest._beside(matrix, lower, upper), middle != 0, radius > 0
        rest = rest._beside(matrix[:, shifted], middle[shifted], middle[shifted])
        return cls(matrix[:, free], radius[free], drift[free], middle[free], rest, whole)

    @classmethod
    def none(cls, disturbance: Disturbance) -> "SteadyPush":
        """Return the steady push of a plant that has this W and no more."""
        nothing = np.zeros(0)
        return cls(disturbance.matrix[:, :0], nothing, nothing, nothing, disturbance, disturbance)


def _one_each(values: Any, name: str, count: int) -> Array:
    vector = as_vector(values, name)
    return np.full(count, vector[0]) if len(vector) == 1 else as_vector(vector, name, count)
