"""The terms of the economic stage cost, and the weight that ties the tube to the orbit."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cctmpc_ros.arrays import Array, as_number, as_vector, set_fields
from cctmpc_ros.errors import InputError


@dataclass(frozen=True)
class LogCosh:
    """``weight * sum(log(cosh(scale * v)))`` over all vertex inputs."""

    weight: float
    scale: float = 1.0

    def __post_init__(self) -> None:
        as_number(self.weight, "weight", 0)
        as_number(self.scale, "scale", 0, strict=True)


@dataclass(frozen=True)
class SmoothCost:
    """A convex cost of the orbit's centre, for the QP scheme.

    Attributes:
        value: ``value(state, input, phase)``, where ``phase`` is ``tick % period``.
        gradient: The same arguments; returns ``(by state, by input)``.
        curvature: An upper bound on the largest eigenvalue of the Hessian.
    """

    value: Callable[[Array, Array, int], float]
    gradient: Callable[[Array, Array, int], tuple[ArrayLike, ArrayLike]]
    curvature: float

    def __post_init__(self) -> None:
        as_number(self.curvature, "curvature", 0)

    def at(self, state: Array, command: Array, phase: int) -> float:
        """Return the cost of one state and input."""
        return float(self.value(state, command, phase))


@dataclass(frozen=True)
class ConvexCost:
    """A convex cost of the orbit's centre, for the exact scheme.

    ``expression(state, input, phase)`` takes two CVXPY vectors and returns a scalar expression.
    """

    expression: Callable[[Any, Any, int], Any]

    def at(self, state: Array, command: Array, phase: int) -> float:
        """Return the cost of one state and input, or NaN if it is not one number."""
        from cvxpy import Constant

        value = getattr(self.expression(Constant(state), Constant(command), phase), "value", None)
        return float(np.sum(value)) if value is not None else np.nan


@dataclass(frozen=True, eq=False)
class Cost:
    """The stage cost of a cross-section ``z`` with vertex inputs ``v``: the sum of these terms.

    The prices and the periodic factor on the two tracking terms are part of the `Schedule`.

    Attributes:
        output_tracking: ``w sum_i |C V_i z - r|^2``; one ``w``, or one for each output.
        set_tracking: ``w |z - (z_m + F x_ref)|^2``, with ``z_m`` the optimal RCI set.
        input_quadratic: ``w |v|^2``; one ``w``, or one for each input.
        regularization: ``w |(z, v)|^2``.
    """

    output_tracking: ArrayLike = 0.0
    set_tracking: float = 0.0
    input_quadratic: ArrayLike = 0.0
    regularization: float = 0.0
    input_logcosh: LogCosh | None = None
    custom: SmoothCost | ConvexCost | None = None

    def __post_init__(self) -> None:
        for name in ("output_tracking", "input_quadratic"):
            weights = as_vector(getattr(self, name), name)
            as_number(weights.min(), name, 0)
            set_fields(self, **{name: weights})
        as_number(self.set_tracking, "set_tracking", 0)
        as_number(self.regularization, "regularization", 0)
        if not isinstance(self.custom, SmoothCost | ConvexCost | None):
            raise InputError(f"custom: expected a SmoothCost or a ConvexCost, got {self.custom!r}")

    @property
    def tracks(self) -> bool:
        """Whether a reference has any effect on this cost."""
        return bool(self.set_tracking or as_vector(self.output_tracking, "output_tracking").any())


@dataclass(frozen=True)
class TubeWeight:
    """The weight Q on ``(y - z, u - v)``: a diagonal, plus the spread of the vertices.

    ``offsets |y|^2 + inputs |u|^2
    + sum_j (state_spread |V_j y - mean|^2 + input_spread |u_j - mean|^2)``
    """

    offsets: float = 0.1
    inputs: float = 0.01
    state_spread: float = 0.0
    input_spread: float = 0.0

    def __post_init__(self) -> None:
        for name in ("offsets", "inputs", "state_spread", "input_spread"):
            as_number(getattr(self, name), name, 0, strict=not name.endswith("spread"))
