"""The cost of an orbit, in the form that solvers take."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.model.costs import LogCosh


@dataclass(frozen=True, eq=False)
class Residuals:
    """``sum_j weights[j] |on_stage (z_j, v_j) + on_next z_(j+1) - targets[j]|^2``."""

    on_stage: Array
    on_next: Array
    targets: Array
    weights: Array

    def value(self, offsets: Array, inputs: Array, following: Array) -> float:
        """Return the sum over the first stages, as many as there are targets."""
        rows = np.hstack([offsets, inputs]) @ self.on_stage.T + following @ self.on_next.T
        return float(self.weights @ np.sum((rows[: len(self.targets)] - self.targets) ** 2, axis=1))


@dataclass(frozen=True, eq=False)
class OrbitCost:
    """``constant + sum_j (z_j' H_j z_j / 2 + g_j' z_j + h_j' v_j^2 / 2 + p_j' v_j)``, and extras.

    Attributes:
        offset_hessians: The ``H_j``, shape (T, facets, facets).
        offset_gradients: The ``g_j``, shape (T, facets).
        input_curvatures: The ``h_j``, shape (T, vertex inputs).
        input_gradients: The ``p_j``, shape (T, vertex inputs).
        logcosh: A log-cosh term on every vertex input.
        expression: A function of the matrices ``(z, v)`` that returns a CVXPY expression.
        residuals: Terms that couple offsets with inputs, or a stage with the next.
        tube: The cost of the tube's own stages, if they are charged. It has no log-cosh term.
    """

    offset_hessians: Array
    offset_gradients: Array
    input_curvatures: Array
    input_gradients: Array
    constant: float = 0.0
    logcosh: LogCosh | None = None
    expression: Callable[[Any, Any], Any] | None = None
    residuals: tuple[Residuals, ...] = ()
    tube: "OrbitCost | None" = None

    def stacked(self) -> tuple[Array, ...]:
        """Return the four arrays, with the tube's stages after the orbit's if they are charged."""
        names = "offset_hessians", "offset_gradients", "input_curvatures", "input_gradients"
        if self.tube is None:
            return tuple(getattr(self, name) for name in names)
        return tuple(np.concatenate([getattr(self, n), getattr(self.tube, n)]) for n in names)

    def value(self, offsets: Array, inputs: Array, end: Array | None = None) -> float:
        """Return the cost of an orbit or, with the cross-section ``end`` after them, of stages."""
        slope = (self.offset_hessians @ offsets[..., None])[..., 0] / 2 + self.offset_gradients
        total = self.constant + np.vdot(slope, offsets)
        total += np.vdot(self.input_curvatures * inputs / 2 + self.input_gradients, inputs)
        if self.logcosh:
            total += _logcosh(self.logcosh, inputs)
        for term in self.residuals:
            following = np.vstack([offsets[1:], offsets[0] if end is None else end])
            total += term.value(offsets, inputs, following)
        if self.expression:
            import cvxpy

            total += self.expression(cvxpy.Constant(offsets), cvxpy.Constant(inputs)).value
        return float(total)

    def plus_quadratic(
        self,
        point: tuple[Array, Array],
        value: float,
        gradient: tuple[Array | float, Array | float],
        hessian: tuple[Array, Array | float],
    ) -> "OrbitCost":
        """Return this cost plus the quadratic with the given expansion at ``point = (z, v)``."""
        z, v = point
        pull_z, pull_v = (hessian[0] @ z[..., None])[..., 0], hessian[1] * v
        shift = np.vdot(pull_z / 2 - gradient[0], z) + np.vdot(pull_v / 2 - gradient[1], v)
        return replace(
            self,
            offset_hessians=self.offset_hessians + hessian[0],
            offset_gradients=self.offset_gradients + gradient[0] - pull_z,
            input_curvatures=self.input_curvatures + hessian[1],
            input_gradients=self.input_gradients + gradient[1] - pull_v,
            constant=self.constant + value + float(shift),
        )

    def expand_logcosh(self, offsets: Array, inputs: Array, *, bound: bool) -> "OrbitCost":
        """Replace the log-cosh term by its second-order expansion at an orbit.

        With ``bound``, use its curvature at 0, the largest, so that the result lies above it.
        """
        if self.logcosh is None:
            return self
        weight, scale = self.logcosh.weight, self.logcosh.scale
        tanh = np.tanh(scale * inputs)
        slope, curvature = weight * scale * tanh, weight * scale**2 * (1 if bound else 1 - tanh**2)
        pull = curvature * inputs
        shift = float(np.vdot(pull / 2 - slope, inputs))
        return replace(
            self,
            input_curvatures=self.input_curvatures + curvature,
            input_gradients=self.input_gradients + slope - pull,
            constant=self.constant + _logcosh(self.logcosh, inputs) + shift,
            logcosh=None,
        )


def _logcosh(term: LogCosh, inputs: Array) -> float:
    size = np.abs(term.scale * inputs)
    return term.weight * float(np.sum(size + np.log1p(np.expm1(-2 * size) / 2)))
