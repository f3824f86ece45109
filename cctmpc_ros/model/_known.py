"""Known inputs: signals such as the weather, which act on the plant and have a forecast."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from cctmpc_ros.arrays import Array, as_matrix, as_number, as_vector, show
from cctmpc_ros.errors import InputError
from cctmpc_ros.limits import MAX_INPUTS, MAX_PERIOD, check_limit
from cctmpc_ros.model.checks import check_labels

KEYS = ("names", "matrix", "forecast", "error", "largest", "units")
_HEADROOM = 4  # the default of ``largest``, in sizes of the first forecast


@dataclass(frozen=True, eq=False)
class KnownInputs:
    """``E d`` in ``x+ = A x + B u + E d + c + w``.

    Attributes:
        matrix: ``E``, shape (states, known inputs).
        forecast: ``d``, one row a tick. Row 0 applies at tick 0.
        error: How far the truth may be from each entry of the forecast.
        largest: The size of ``d`` that is covered where a margin depends on it.
        units: Those of each known input, for labels.
    """

    names: tuple[str, ...]
    matrix: Array
    forecast: Array
    error: Array
    largest: Array
    units: tuple[str, ...] = ()

    @classmethod
    def of(cls, given: "Mapping[str, Any] | KnownInputs | None", states: int) -> "KnownInputs":
        """Return the known inputs of a mapping with `KEYS`, or none."""
        if isinstance(given, KnownInputs):
            return given
        if given is None:
            return cls((), np.zeros((states, 0)), np.zeros((1, 0)), np.zeros(0), np.zeros(0))
        if not isinstance(given, Mapping) or not {"forecast"} <= set(given) <= set(KEYS):
            raise InputError(
                f"known_inputs: expected a mapping with forecast, and any of {', '.join(KEYS)}; "
                f"got {show(given)}"
            )
        names = names_of(given, states)
        matrix = given.get("matrix", np.zeros((states, len(names))))
        forecast = as_matrix(given["forecast"], "forecast", columns=len(names))
        check_limit("rows in forecast", len(forecast), MAX_PERIOD)
        error = _sizes(given.get("error", 0), "error", names)
        size = np.abs(forecast).max(axis=0)
        largest = _sizes(given.get("largest", _HEADROOM * (size + error)), "largest", names)
        matrix = as_matrix(matrix, "matrix", states, len(names))
        units = given.get("units")
        units = check_labels(
            [units] if isinstance(units, str) else units, "units", [""] * len(names)
        )
        return cls(names, matrix, forecast, error, np.maximum(largest, size), units)


def names_of(given: Mapping[str, Any], states: int) -> tuple[str, ...]:
    """Return the names of the known inputs, which are ``d1`` and so on by default."""
    names = given.get("names")
    if names is not None:
        names = [str(name) for name in (names if isinstance(names, list | tuple) else [names])]
    elif given.get("matrix") is None:
        raise InputError("matrix: expected this or names")
    count = len(names) if names else as_matrix(given.get("matrix", 0), "matrix", states).shape[1]
    check_limit("known inputs", count, MAX_INPUTS)
    return check_labels(names, "names", [f"d{k + 1}" for k in range(count)], unique=True)


def _sizes(value: Any, key: str, names: tuple[str, ...]) -> Array:
    sizes = as_vector(value, key)
    as_number(sizes.min(), key, 0)
    if len(sizes) not in (1, len(names)):
        raise InputError(
            f"{key}: expected one number, or one for each of {', '.join(names)}, got {len(sizes)}"
        )
    return np.broadcast_to(sizes, len(names))
