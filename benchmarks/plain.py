"""What a rig's owner would write: a Kalman filter, an LQR with feedforward, and clipped commands.

It shares no code with the product but the plant's model. It estimates how far the plate is out of
level, knows the delay and the reference ahead, and promises nothing.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_discrete_are

from cctmpc_ros.arrays import Array
from cctmpc_ros.model.delay import with_pending_inputs
from cctmpc_ros.scenario import Scenario


@dataclass(frozen=True)
class Tuning:
    """The LQR weighs ``(x / size)² + (damping v / size)² + (effort)²``, for the servo's lead.

    Attributes:
        size: In metres: the error that is worth the whole rate of a servo.
        damping: In seconds.
        push: The standard deviation of the ball's acceleration for the filter, in ``ball_push``.
    """

    size: float
    damping: float
    push: float


def in_step(scenario: Scenario) -> Scenario:
    """Return the rig with a frame at every tick, since a plain controller waits for no other."""
    assert scenario.sensors
    return replace(scenario, sensors=replace(scenario.sensors, frame_rate=None, stamp_error=0.0))


class PlainController:
    """For a ball and plate on servos, whose sensors are `in_step`."""

    def __init__(self, scenario: Scenario, tuning: Tuning) -> None:
        plant, sensors, rig = scenario.system, scenario.sensors, scenario.rig
        assert sensors
        assert rig
        self._rig, tick = rig, plant.sample_time
        a, self._b = with_pending_inputs(plant, sensors, 1).nominal
        size, self._gain = len(a), rig.rolling_factor * rig.gravity
        pushed = np.kron(np.eye(2), [[tick**2 / 2], [tick], [0]])
        pushed = np.pad(pushed, ((0, size - 6), (0, 0)))
        self._a = np.block([[a, self._gain * pushed], [np.eye(2, size + 2, size)]])
        self._c = np.pad(sensors.matrix, ((0, 0), (0, size - 4)))
        self._pushes = np.pad(pushed @ pushed.T, (0, 2)) * (tuning.push * rig.ball_push) ** 2
        self._pushes[size:, size:] = np.eye(2) * (0.05 * rig.ball_push / self._gain) ** 2
        self._noise = np.diag(sensors.noise**2)
        self._estimate, self._spread = np.zeros(size + 2), np.eye(size + 2) * 1e-3
        # The tilt at the moment when a new command starts to act.
        whole, part = sensors.split_delay(tick)
        ahead = np.linalg.matrix_power(a, whole)[[2, 5]]
        older = np.eye(size)[6:].reshape(-1, 2, size)[whole] if part else ahead
        self._tilt = older + (ahead - older) * np.exp(-part / rig.servo_lag)
        self._lead = rig.servo_lag * rig.max_tilt_rate
        rows = np.diag([1, tuning.damping, 0] * 2 + [0] * (size - 6)) / tuning.size
        q, r = rows**2 + self._tilt.T @ self._tilt / self._lead**2, np.eye(2) / self._lead**2
        cross = -self._tilt.T / self._lead**2
        value = solve_discrete_are(a, self._b, q, r, s=cross)
        self._feedback = -np.linalg.solve(
            r + self._b.T @ value @ self._b, self._b.T @ value @ a + cross.T
        )
        self.follow(np.zeros((1, 2)))

    def follow(self, reference: Array) -> None:
        """Take a periodic reference, and invert the model for it, one harmonic at a time."""
        (size, _), count = self._b.shape, len(reference)
        wanted = np.fft.fft(reference, axis=0)
        points = np.zeros((count, size + 2), dtype=complex)
        for harmonic in np.flatnonzero(np.abs(wanted).max(axis=1) > 1e-9):
            turn = np.exp(2j * np.pi * harmonic / count)
            rows = np.hstack([self._a[:size, :size] - turn * np.eye(size), self._b])
            rows = np.vstack([rows, np.eye(size + 2)[[0, 3]]])
            points[harmonic] = np.linalg.solve(rows, np.append(np.zeros(size), wanted[harmonic]))
        self._points, self._phase = np.fft.ifft(points, axis=0).real, 0

    def step(self, measurement: Array | None) -> Array:
        """Return the command for one frame, or for a lost one."""
        c, size = self._c, len(self._b)
        if measurement is not None:
            gain = np.linalg.solve(c @ self._spread @ c.T + self._noise, c @ self._spread).T
            self._estimate += gain @ (measurement - c @ self._estimate)
            self._spread -= gain @ c @ self._spread
        state, level = self._estimate[:size], self._estimate[size:]
        wanted = self._points[self._phase % len(self._points)].copy()
        wanted[[2, 5]] -= level
        wanted[6:] -= np.tile(level, (size - 4) // 2)
        command = wanted[size:] + self._feedback @ (state - wanted[:size])
        tilt, most = self._tilt @ state, self._rig.max_tilt
        command = np.clip(np.clip(command, tilt - self._lead, tilt + self._lead), -most, most)
        self._estimate = self._a @ self._estimate + np.pad(self._b @ command, (0, 2))
        self._spread = self._a @ self._spread @ self._a.T + self._pushes
        self._phase += 1
        return command
