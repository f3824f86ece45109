"""A ball on a tilting plate, from its physical parameters."""

from dataclasses import dataclass, fields
from itertools import product

import numpy as np
from scipy.linalg import block_diag

from cctmpc_ros.arrays import Array, as_number, set_fields
from cctmpc_ros.errors import InputError
from cctmpc_ros.geometry.polytope import Polytope
from cctmpc_ros.model.discretize import zero_order_hold
from cctmpc_ros.model.disturbance import Disturbance
from cctmpc_ros.model.system import UncertainSystem

_MAY_BE_ZERO = ("ball_inertia", "gain_uncertainty", "ball_push", "plate_push")


@dataclass(frozen=True)
class BallPlate:
    """The rig, in SI units. Each axis has position, velocity, tilt and tilt rate.

    With ``k = 1 / (1 + ball_inertia)``, the dynamics of axis 1 are (axis 2 likewise)

        p1'' = k (p1 a1'^2 + p2 a1' a2' + g sin a1),    a1'' = u1.

    Attributes:
        ball_inertia: Moment of inertia over ``m r^2``: 2/5 for a solid ball, 2/3 for a shell.
        half_width: Bound on ``|p1|`` and ``|p2|``.
        diagonal: Bound on ``|p1| + |p2|``.
        max_x: A tighter upper bound on ``p1``.
        gain_uncertainty: Relative error of ``k``.
        ball_push: Unmodelled acceleration of the ball. The non-linear terms are added to it.
        plate_push: Unmodelled angular acceleration of the plate.
    """

    gravity: float = 9.81
    ball_inertia: float = 0.4
    half_width: float = 0.25
    diagonal: float = 0.3
    max_x: float = 0.15
    max_speed: float = 0.6
    max_tilt: float = 0.2
    max_tilt_rate: float = 0.3
    max_tilt_acceleration: float = 2.0
    gain_uncertainty: float = 0.05
    ball_push: float = 0.02
    plate_push: float = 0.02

    def __post_init__(self) -> None:
        for name in (field.name for field in fields(self)):
            value = as_number(getattr(self, name), name, 0, strict=name not in _MAY_BE_ZERO)
            set_fields(self, **{name: value})
        if self.gain_uncertainty >= 1:
            raise InputError(
                f"gain_uncertainty: expected a fraction below 1, got {self.gain_uncertainty:g}"
            )

    @property
    def rolling_factor(self) -> float:
        return 1 / (1 + self.ball_inertia)

    @property
    def nonlinear_acceleration(self) -> float:
        """A bound on what the linear model leaves out, inside the constraints, in m/s^2."""
        centrifugal = min(self.diagonal, 2 * self.half_width) * self.max_tilt_rate**2
        sine = self.gravity * (self.max_tilt - np.sin(self.max_tilt))
        return float(self.rolling_factor * (1 + self.gain_uncertainty) * (centrifugal + sine))

    def derivative(self, state: Array, command: Array, gain_errors: Array, pushes: Array) -> Array:
        """Return ``dx/dt``. ``pushes`` holds ball and plate accelerations, axis by axis."""
        position, velocity, tilt, rate = state.reshape(2, 4).T
        pull = rate * (position @ rate) + self.gravity * np.sin(tilt)
        acceleration = self.rolling_factor * (1 + gain_errors) * pull + pushes[::2]
        return np.array([velocity, acceleration, rate, command + pushes[1::2]]).T.ravel()

    def system(self, sample_time: float) -> UncertainSystem:
        """Return a linear model whose uncertainty covers the non-linear rig."""
        gain = self.rolling_factor * self.gravity
        axes = [np.diag([1, gain * (1 + s * self.gain_uncertainty), 1], k=1) for s in (-1, 1)]
        push = np.tile([self.ball_push + self.nonlinear_acceleration, self.plate_push], 2)
        vertices, disturbance = zero_order_hold(
            [(block_diag(*pair), np.eye(8)[:, 3::4]) for pair in product(axes, axes)],
            sample_time,
            Disturbance.box(-push, push, np.eye(8)[:, 1::2]),
            held=False,
        )
        limits = np.tile([self.half_width, self.max_speed, self.max_tilt, self.max_tilt_rate], 2)
        box = Polytope.box(-limits, [min(self.max_x, self.half_width), *limits[1:]])
        positions = np.eye(8)[::4]
        diamond = Polytope(
            np.array(list(product((1, -1), repeat=2))) @ positions, np.full(4, self.diagonal)
        )
        effort = np.full(2, self.max_tilt_acceleration)
        return UncertainSystem.from_vertices(
            vertices,
            sample_time=sample_time,
            state_set=box.intersect(diamond),
            input_set=Polytope.box(-effort, effort),
            disturbance=disturbance,
            output=positions,
            states=[f"{axis}{name}" for axis in "xy" for name in ("", "_speed", "_tilt", "_rate")],
            inputs=["x_acceleration", "y_acceleration"],
            state_units=["m", "m/s", "rad", "rad/s"] * 2,
            input_units=["rad/s²"] * 2,
        )
