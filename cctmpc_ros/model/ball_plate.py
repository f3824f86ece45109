"""A ball on a tilting plate, from its physical parameters."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import product

import numpy as np
from scipy.linalg import block_diag

from cctmpc_ros.arrays import Array, as_number, as_vector, set_fields, show
from cctmpc_ros.errors import InputError
from cctmpc_ros.geometry.polytope import Polytope
from cctmpc_ros.model._camera import Camera, state_frame
from cctmpc_ros.model._plate_terms import PlateTerms
from cctmpc_ros.model.discretize import hold, zero_order_hold
from cctmpc_ros.model.disturbance import Disturbance
from cctmpc_ros.model.plate import Plate, _cut_square
from cctmpc_ros.model.system import UncertainSystem

_MAY_BE_ZERO = (
    "ball_inertia",
    "gain_uncertainty",
    "ball_push",
    "plate_push",
    "ball_radius",
    "servo_lag",
)
_NO_NUMBERS = ("level", "plate", "camera", "level_error")
_OUTLINE_KEYS = ("half_width", "diagonal", "max_x")


@dataclass(frozen=True)
class BallPlate:
    """The rig, in SI units. Each axis has position, velocity, tilt and tilt rate.

    With ``k = 1 / (1 + ball_inertia)``, the dynamics of axis 1 are (axis 2 likewise)

        p1'' = k (p1 a1'^2 + p2 a1' a2' + g sin a1) - ball_radius a1'',    a1'' = u1.

    With ``servo_lag``, the command is the tilt, ``a1' = (u1 - a1) / servo_lag``. The tilt rate is
    then no state, and the velocity is that of the ball's centre, ``p1' + ball_radius a1'``, which
    does not jump with the command.

    Attributes:
        ball_inertia: Moment of inertia over ``m r^2``: 2/5 for a solid ball, 2/3 for a shell.
        half_width: Bound on ``|p1|`` and ``|p2|``.
        diagonal: Bound on ``|p1| + |p2|``.
        max_x: A tighter upper bound on ``p1``.
        gain_uncertainty: Relative error of ``k``.
        ball_push: Unmodelled acceleration of the ball. The non-linear terms are added to it.
        plate_push: Unmodelled angular acceleration of the plate.
        ball_radius: The height of the ball's centre above the axes of the plate.
        servo_lag: The time constant of position servos, or 0 if the command is the acceleration.
        level: The true tilt of each axis when it reads zero, as far as that is known.
        plate: Where the ball's centre may be. It replaces the defaults of ``half_width``,
            ``diagonal`` and ``max_x``; any other value of theirs still cuts it.
        camera: How it is turned, mirrored, scaled and shifted. Positions, speeds and the plate are
            then in its frame, and all other figures on the drives' axes.
        level_error: How far the true ``level`` of each axis may be from the one that is given. With
            None, the guard allows for 0.035 rad where that leaves room, and other feedback for 0.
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
    ball_radius: float = 0.0
    servo_lag: float = 0.0
    level: tuple[float, float] = (0.0, 0.0)
    plate: Plate | None = None
    camera: Camera | None = None
    level_error: float | None = None

    def __post_init__(self) -> None:
        level = as_vector(self.level, "level")
        set_fields(
            self, level=tuple(as_vector(np.tile(level, 1 + (len(level) == 1)), "level", 2).tolist())
        )
        if not isinstance(self.plate, Plate | None):
            raise InputError(f"plate: expected a Plate, got {show(self.plate)}")
        if not isinstance(self.camera, Camera | None):
            raise InputError(f"camera: expected a Camera, got {show(self.camera)}")
        for name in (field.name for field in fields(self) if field.name not in _NO_NUMBERS):
            value = as_number(getattr(self, name), name, 0, strict=name not in _MAY_BE_ZERO)
            set_fields(self, **{name: value})
        if self.level_error is not None:
            set_fields(self, level_error=as_number(self.level_error, "level_error", 0))
        if self.gain_uncertainty >= 1:
            raise InputError(
                f"gain_uncertainty: expected a fraction below 1, got {self.gain_uncertainty:g}"
            )

    @property
    def rolling_factor(self) -> float:
        return 1 / (1 + self.ball_inertia)

    @cached_property
    def _frame(self) -> Array:
        """The map from a state on the drives' axes, about the camera's origin, to the camera's."""
        return state_frame((self.camera or Camera()).matrix, 3 if self.servo_lag else 4)

    @cached_property
    def _reach(self) -> float:
        """A bound on ``|p1| + |p2|``."""
        if self.camera:
            ways = np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]]) @ np.linalg.inv(
                self.camera.matrix
            )
            return float(np.max(self._outline.support(ways) - ways @ self.camera.center))
        return self.plate.reach if self.plate else min(self.diagonal, 2 * self.half_width)

    @property
    def _outline(self) -> Polytope:
        sizes = [getattr(self, key) for key in _OUTLINE_KEYS]
        if self.plate is None:
            return _cut_square(*sizes)
        defaults = [getattr(BallPlate, key) for key in _OUTLINE_KEYS]
        cuts = np.where(np.equal(sizes, defaults), np.inf, sizes)
        return self.plate.outline.intersect(_cut_square(*cuts))

    @property
    def nonlinear_acceleration(self) -> float:
        """A bound on what the linear model leaves out, inside the constraints, in m/s^2."""
        centrifugal = self._reach * self.max_tilt_rate**2
        steepest = self.max_tilt + np.abs(self.level).max() + (self.level_error or 0)
        sine = self.gravity * (steepest - np.sin(steepest))
        return float(self.rolling_factor * (1 + self.gain_uncertainty) * (centrifugal + sine))

    @property
    def authority(self) -> float:
        """The acceleration that the full tilt gives the ball at least, in m/s^2."""
        return self.rolling_factor * (1 - self.gain_uncertainty) * self.gravity * self.max_tilt

    def describe_pushes(self) -> str:
        """Return how the pushes on the ball compare with `authority`, in words."""
        return (
            f"the full tilt gives the ball {self.authority:.3g} m/s², against a ball_push of "
            f"{self.ball_push:.3g} and a bound of {self.nonlinear_acceleration:.3g} on the "
            "non-linear terms. That bound shrinks with a lower max_tilt_rate"
        )

    def derivative(
        self,
        state: Array,
        command: Array,
        gain_errors: Array,
        pushes: Array,
        level: Array | float = 0.0,
    ) -> Array:
        """Return ``dx/dt`` on the drives' axes. ``pushes`` holds ball and plate accelerations.

        ``level`` is the true tilt of each axis when it reads zero.
        """
        position, velocity, tilt, *rest = state.reshape(2, -1).T
        lag, radius = self.servo_lag, self.ball_radius
        rate = (command - tilt) / lag + lag * pushes[1::2] if lag else rest[0]
        pull = rate * (position @ rate) + self.gravity * np.sin(tilt + level)
        acceleration = self.rolling_factor * (1 + gain_errors) * pull + pushes[::2]
        if lag:
            return np.array([velocity - radius * rate, acceleration, rate]).T.ravel()
        turn = command + pushes[1::2]
        return np.array([velocity, acceleration - radius * turn, rate, turn]).T.ravel()

    def continuous(self) -> tuple[list[tuple[Array, Array]], Disturbance, Array]:
        """Return the pairs ``(A, B)``, the set W and the known term of ``dx/dt``."""
        (pairs, pushes, leaning), frame = self._on_the_drives(), self._frame
        pairs = [(frame @ a @ np.linalg.inv(frame), frame @ b) for a, b in pairs]
        return pairs, pushes._through(frame), frame @ leaning

    def _on_the_drives(self) -> tuple[list[tuple[Array, Array]], Disturbance, Array]:
        gain, shape = self.rolling_factor * self.gravity, (self.servo_lag, self.ball_radius)
        axes = [axis_model(gain * (1 + s * self.gain_uncertainty), *shape)[0] for s in (-1, 1)]
        b, pushes = (block_diag(part, part) for part in axis_model(gain, *shape)[1:])
        leaning = gain * np.array(self.level)
        push = np.tile([self.ball_push + self.nonlinear_acceleration, self.plate_push], 2)
        push[::2] += self.gain_uncertainty * np.abs(leaning)
        push[::2] += (1 + self.gain_uncertainty) * gain * (self.level_error or 0)
        pairs = [(block_diag(*pair), b) for pair in product(axes, axes)]
        return pairs, Disturbance.box(-push, push, pushes), pushes[:, ::2] @ leaning

    def system(self, sample_time: float) -> UncertainSystem:
        """Return a linear model whose uncertainty covers the non-linear rig."""
        continuous, pushes, leaning = self._on_the_drives()
        vertices, disturbance = zero_order_hold(continuous, sample_time, pushes, held=False)
        (a, b), lag = continuous[0], self.servo_lag
        # A push on the ball does not reach the tilt, so every pair gives the same.
        offset = hold(a, leaning[:, None], sample_time)[1].T
        size, outline = len(b) // 2, self._outline
        positions, on_axis = np.eye(2 * size)[::size], (np.abs(outline.normals) == 1).sum(1) == 1
        on_axis &= np.count_nonzero(outline.normals, axis=1) == 1
        limits = np.array([0, self.max_speed, self.max_tilt, self.max_tilt_rate][:size] * 2)
        lower, upper = -limits, limits
        lower[::size], upper[::size] = Polytope(
            outline.normals[on_axis], outline.bounds[on_axis]
        ).extent
        slanted = Polytope(outline.normals[~on_axis] @ positions, outline.bounds[~on_axis])
        effort = np.full(2, self.max_tilt if lag else self.max_tilt_acceleration)
        mixed = None
        if lag:
            leads = np.hstack([-np.eye(6)[2::3], np.eye(2)])
            mixed = Polytope(np.vstack([leads, -leads]), np.full(4, lag * self.max_tilt_rate))
        parts = ("", "_speed", "_tilt", "_rate")[:size]
        system = UncertainSystem.from_vertices(
            vertices,
            sample_time=sample_time,
            state_set=Polytope.box(lower, upper).intersect(slanted),
            input_set=Polytope.box(-effort, effort),
            disturbance=disturbance,
            periodic_offset=offset,
            output=positions,
            states=[f"{axis}{part}" for axis in "xy" for part in parts],
            inputs=[f"{axis}_{'command' if lag else 'acceleration'}" for axis in "xy"],
            state_units=["m", "m/s", "rad", "rad/s"][:size] * 2,
            input_units=["rad" if lag else "rad/s²"] * 2,
            mixed_set=mixed,
            continuous=continuous,
        )
        system = replace(system, _plate_terms=self._terms(system, pushes.matrix))
        if self.camera is None:
            return system
        # Its bounds on the positions are the camera's already.
        moved, bounded = system._in_frame(self._frame), system.state_set
        is_own = bounded.normals[:, ::size].any(axis=1, keepdims=True)
        normals = np.where(is_own, bounded.normals, moved.state_set.normals)
        assert moved._plate_terms is not None
        return replace(
            moved,
            state_set=replace(bounded, normals=normals),
            output_matrix=positions,
            _plate_terms=replace(
                moved._plate_terms, frame=self._frame, center=np.array(self.camera.center)
            ),
        )

    def _terms(self, system: UncertainSystem, entries: Array) -> PlateTerms:
        """Return the terms that follow the motion. ``entries`` is how the pushes enter."""
        assert system.continuous is not None
        tick, push = system.sample_time, np.tile([self.ball_push, self.plate_push], 2)
        pairs = list(zip(*system.continuous, strict=True))
        steady = zero_order_hold(pairs, tick, Disturbance.box(-push, push, entries), held=False)[1]
        assert steady is not None
        # Its mean over the tick, and what its swing about that mean does to the position.
        effects, size = np.zeros((2, system.state_count, 2)), system.state_count // 2
        for axis in range(2):
            effects[axis, axis * size :][:2] = [[tick**2 / 2, tick**2 / 4], [tick, 0]]
        factor = self.rolling_factor * (1 + self.gain_uncertainty)
        # Bounds hold at the ticks, and between two the ball may get this much further.
        fastest = 2 * factor * self.gravity * self.max_tilt + self.ball_push
        further = fastest * tick**2 / 8 + self.ball_radius * self.max_tilt_rate * tick / 2
        coriolis = self.max_tilt_rate * self.max_tilt * self.max_speed
        unsteady = self.ball_push + self.nonlinear_acceleration + coriolis
        turning = 0 if self.servo_lag else self.max_tilt_rate + self.max_tilt_acceleration * tick
        on_position = system.state_set.normals[:, ::size].any(axis=1)
        is_round = self.plate is not None and self.plate.shape == "circle"
        return PlateTerms(
            whole=system.disturbance,
            steady=steady,
            effects=effects,
            shifts=tick * np.eye(2 * size)[:, ::size],
            gain_error=self.rolling_factor * self.gravity * self.gain_uncertainty,
            cubic=factor * self.gravity / 6,
            centrifugal=factor * (self._reach + 2 * further),
            level=np.array(self.level),
            servo_lag=self.servo_lag,
            ball_radius=self.ball_radius,
            plate_push=self.plate_push,
            max_speed=self.max_speed,
            max_tilt=self.max_tilt,
            max_tilt_rate=self.max_tilt_rate,
            rim=np.flatnonzero(on_position & is_round),
            rolling=factor,
            leaning=self.rolling_factor * self.gravity * effects[:, :, 0].T,
            level_error=self.level_error,
            reach=self._reach,
            stray=further + (fastest + self.nonlinear_acceleration) * tick**2 / 2,
            speed_stray=unsteady * tick + self.ball_radius * turning,
            center=np.zeros(2),
        )


def axis_model(gain: float, lag: float, radius: float) -> tuple[Array, Array, Array]:
    """Return one axis's continuous A and B, and how the pushes on ball and plate enter."""
    if lag:
        turn = np.array([[-radius], [0], [1]])
        a = np.diag([1, gain], k=1) - turn * [0, 0, 1] / lag
        return a, turn / lag, np.hstack([np.eye(3)[:, 1:2], lag * turn])
    turn = np.array([[0], [-radius], [0], [1]])
    return np.diag([1, gain, 1], k=1), turn, np.hstack([np.eye(4)[:, 1:2], turn])
