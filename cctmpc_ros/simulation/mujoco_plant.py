"""A ball that rolls by contact on a plate, in MuJoCo. It shares no equation with the model."""

import os

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.model.ball_plate import BallPlate
from cctmpc_ros.model.system import UncertainSystem
from cctmpc_ros.scenario.scenario import Simulation
from cctmpc_ros.simulation._dynamics import Inputs, RigDynamics

os.environ.setdefault("MUJOCO_GL", "disable")  # nothing is drawn, so no display is needed
import mujoco

_STEP = 0.0005
_MASS = 0.05
_DRIVE_INERTIA = 1000.0  # so large that the ball does not move the plate
_DEFAULT_RADIUS = 0.0125
_SERVO_RISE = 0.001  # seconds in which a servo reaches its speed
_REACH = 20  # the plate's size in half-widths: a ball past its bounds does not fall off
# Each axis turns about a line in the plate's surface. The ball's frame is the world's.
_WORLD = """
<mujoco>
  <option gravity="0 0 -{gravity}" integrator="implicitfast" cone="elliptic" impratio="10"/>
  <default><geom condim="3" friction="1" solref="0.004 1"/></default>
  <worldbody>
    <body name="plate">
      <joint name="x" axis="0 1 0" armature="{drive}"/>
      <joint name="y" axis="-1 0 0" armature="{drive}"/>
      <inertial pos="0 0 0" mass="1" diaginertia="1e-3 1e-3 1e-3"/>
      <geom type="box" size="{reach} {reach} {reach}" pos="0 0 {middle}"/>
    </body>
    <body name="ball">
      <freejoint/>
      <inertial pos="0 0 0" mass="{mass}" diaginertia="{inertia} {inertia} {inertia}"/>
      <geom size="{radius}"/>
    </body>
  </worldbody>
  <actuator>
    <general joint="x" gainprm="{gain}" biastype="affine" biasprm="0 {spring} {damping}"/>
    <general joint="y" gainprm="{gain}" biastype="affine" biasprm="0 {spring} {damping}"/>
  </actuator>
</mujoco>
"""


class MujocoPlant(RigDynamics):
    """Keeps MuJoCo's own state from tick to tick. Any other ``state`` puts the ball there."""

    def __init__(
        self,
        rig: BallPlate,
        system: UncertainSystem,
        simulation: Simulation,
        disturbance_scale: float = 1.0,
    ) -> None:
        super().__init__(rig, system, simulation, disturbance_scale)
        # A rig with no radius has its axes where turning the plate does not move the ball.
        self._radius = radius = rig.ball_radius or _DEFAULT_RADIUS
        surface = 0 if rig.ball_radius else -radius * (1 + rig.ball_inertia)
        self._height, reach = (
            surface + radius,
            _REACH * max(rig.half_width * (not rig.camera), rig._reach / 2),
        )
        rise = min(_SERVO_RISE, rig.servo_lag / 10)
        gain = _DRIVE_INERTIA / (rig.servo_lag * rise or 1)
        self._model = mujoco.MjModel.from_xml_string(
            _WORLD.format(
                gravity=rig.gravity,
                drive=_DRIVE_INERTIA,
                reach=reach,
                middle=surface - reach,
                mass=_MASS,
                inertia=max(rig.ball_inertia, 1e-3) * _MASS * radius**2,
                radius=radius,
                gain=gain,
                spring=-gain if rise else 0,
                damping=-_DRIVE_INERTIA / rise if rise else 0,
            )
        )
        self._data = mujoco.MjData(self._model)
        self._state: Array | None = None

    def _move(self, state: Array, inputs: Inputs, end: float, gains: Array, pushes: Array) -> Array:
        rig, data = self._rig, self._data
        if self._state is None or not np.array_equal(state, self._state):
            self._place(state)
        for command, count, step in self._steps(inputs, end, _STEP):
            # A force on the centre has to spin the ball up too.
            along = gains * rig.gravity * np.sin(data.qpos[:2]) + pushes[::2] / rig.rolling_factor
            data.qfrc_applied[2:5] = _MASS * self._frame()[0][:, :2] @ along
            data.ctrl[:] = command + pushes[1::2] * (rig.servo_lag**2 or 1)
            data.ctrl[:] += self._level * bool(rig.servo_lag)
            self._model.opt.timestep, rates = step, data.qvel[:2].copy()
            mujoco.mj_step(self._model, data, count)
            if not rig.servo_lag:  # Euler's method runs half a step ahead of an acceleration
                data.qpos[:2] -= step / 2 * (data.qvel[:2] - rates)
        self._state = self._read()
        return self._state.copy()

    def _frame(self) -> tuple[Array, Array]:
        """Return the plate's axes as columns, and its angular velocity."""
        (cx, cy), (sx, sy) = np.cos(self._data.qpos[:2]), np.sin(self._data.qpos[:2])
        outer = np.array([[cx, 0, sx], [0, 1, 0], [-sx, 0, cx]])
        axes = outer @ np.array([[1, 0, 0], [0, cy, sy], [0, -sy, cy]])
        return axes, self._data.qvel[0] * outer[:, 1] - self._data.qvel[1] * outer[:, 0]

    def _read(self) -> Array:
        data, (axes, turn) = self._data, self._frame()
        center, rates = data.qpos[2:5], data.qvel[:2]
        speeds = (data.qvel[2:5] - np.cross(turn, center)) @ axes[:, :2]
        parts = [center @ axes[:, :2], speeds, data.qpos[:2] - self._level, rates]
        if self._rig.servo_lag:
            parts[1:] = speeds + self._rig.ball_radius * rates, parts[2]
        return np.transpose(parts).ravel()

    def _place(self, state: Array) -> None:
        """Put the plate at ``state``, with the ball rolling on it."""
        data, (places, speeds, tilts, *rates) = self._data, state.reshape(2, -1).T
        data.qpos[:2] = tilts + self._level
        if rates:
            data.qvel[:2] = rates[0]
        else:
            speeds = speeds - self._rig.ball_radius * data.qvel[:2]
        axes, turn = self._frame()
        center, rolling = axes @ np.append(places, self._height), axes[:, :2] @ speeds
        data.qpos[2:] = [*center, 1, 0, 0, 0]
        data.qvel[2:5] = rolling + np.cross(turn, center)
        data.qvel[5:] = turn + np.cross(axes[:, 2], rolling) / self._radius
