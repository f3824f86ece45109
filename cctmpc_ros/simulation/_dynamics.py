"""What all simulated plants share, and what those of a ball and plate do."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.errors import InputError
from cctmpc_ros.model.ball_plate import BallPlate
from cctmpc_ros.model.system import UncertainSystem
from cctmpc_ros.scenario.scenario import Simulation

# The inputs of one tick, each with the seconds into the tick at which it starts. The first is at 0.
Inputs = Sequence[tuple[float, Array]]


class Dynamics(ABC):
    """A plant whose input may change within a tick."""

    def advance(self, state: Array, command: Array, tick: int) -> Array:
        return self.drive(state, [(0.0, command)], tick)

    @abstractmethod
    def drive(self, state: Array, inputs: Inputs, tick: int) -> Array:
        """Return the state one tick later."""

    def _use(self, system: UncertainSystem) -> None:
        """Go on under this plant's forecast."""
        self._system = system

    def _flow(self, state: Array, command: Array, tick: int, seconds: float) -> Array:
        """Return the state after a part of a tick. All parts of one tick have the same draws."""
        raise InputError("a camera with a frame_rate needs one of this package's own plants")


def spread(draws: Array, uncertainty: str) -> Array:
    """Return draws from [-1, 1] as they are, at its ends, or as 0, as ``uncertainty`` asks."""
    return draws if uncertainty == "random" else np.sign(draws) * (uncertainty != "none")


def toward_nearest_bound(system: UncertainSystem, state: Array) -> Array:
    """Return the direction in which a push brings ``state`` closest to breaking a bound."""
    normals, a = system.state_set.normals, system.nominal[0]
    if not len(normals):
        return state / system.state_scale**2
    room = (system.state_set.bounds - normals @ state) / (np.abs(normals) @ system.state_scale)
    normal = normals[room.argmin()]
    # Where a push cannot move toward the bound at once, its later effect breaks the tie.
    return normal + 1e-3 * normal @ (a + a @ a + a @ a @ a)


class RigDynamics(Dynamics):
    """A ball and plate, with pushes and a gain error that are held over each tick.

    A tilt past `BallPlate.level_error` pushes the ball too, so that much less is drawn.
    """

    def __init__(
        self,
        rig: BallPlate,
        system: UncertainSystem,
        simulation: Simulation,
        disturbance_scale: float = 1.0,
    ) -> None:
        self._rig, self._system, self._simulation = rig, system, simulation
        self._level = np.asarray(
            simulation.out_of_level if np.any(simulation.out_of_level) else rig.level
        )
        self._pushes = disturbance_scale * np.tile([rig.ball_push, rig.plate_push], 2)
        unknown = np.maximum(np.abs(self._level - rig.level) - (rig.level_error or 0), 0)
        leaning = rig.rolling_factor * rig.gravity * unknown
        self._pushes[::2] = np.maximum(self._pushes[::2] - leaning, 0)
        share = simulation.push_share
        self._share = float(simulation.plant != "mujoco") if share is None else share
        self._rng = np.random.default_rng(simulation.seed)
        self._drawn: tuple[int, Array, Array] | None = None  # a tick, and its draws
        self._last = np.empty(0), np.empty(0)  # a state as it is seen, and on the drives' axes

    def drive(self, state: Array, inputs: Inputs, tick: int) -> Array:
        draws = self._draw(state, inputs[-1][1], tick)
        return self._seen_moving(state, inputs, self._system.sample_time, *draws)

    def _flow(self, state: Array, command: Array, tick: int, seconds: float) -> Array:
        if self._drawn is None or self._drawn[0] != tick:
            self._drawn = tick, *self._draw(state, command, tick)
        return self._seen_moving(state, [(0.0, command)], seconds, *self._drawn[1:])

    def _seen_moving(self, state: Array, inputs: Inputs, end: float, *draws: Array) -> Array:
        """Return `_move` for a state in the camera's frame."""
        if (camera := self._rig.camera) is None:
            return self._move(state, inputs, end, *draws)
        frame, center = self._rig._frame, np.asarray(camera.center) @ self._system.output_matrix
        seen, own = self._last
        own = own if np.array_equal(seen, state) else np.linalg.solve(frame, state - center)
        own = self._move(own, inputs, end, *draws)
        self._last = frame @ own + center, own
        return self._last[0].copy()

    def _move(self, state: Array, inputs: Inputs, end: float, gains: Array, pushes: Array) -> Array:
        """Return the state ``end`` seconds later, under these draws."""
        raise NotImplementedError

    def _draw(self, state: Array, command: Array, tick: int) -> tuple[Array, Array]:
        """Return this tick's gain errors and pushes, as `BallPlate.derivative` takes them."""
        draws, simulation = self._rng.uniform(-1, 1, 6), self._simulation
        if simulation.uncertainty == "adversarial":
            system = self._system
            toward = toward_nearest_bound(system, system.predict(state, command, tick))
            toward = (toward @ self._rig._frame).reshape(2, -1)
            draws[:4] = toward[:, [1, -1]].ravel()
            draws[4:] = toward[:, 1] * state.reshape(2, -1)[:, 2]
        draws = self._share * spread(draws, simulation.uncertainty)
        gains = draws[4:] * self._rig.gain_uncertainty
        if simulation.gain_error is not None:
            gains = np.full(2, simulation.gain_error)
        return gains, draws[:4] * self._pushes

    def _steps(
        self, inputs: Inputs, last: float, longest: float
    ) -> Iterator[tuple[Array, int, float]]:
        """Yield each input, with the number and the length of the steps that it lasts."""
        ends = [*(start for start, _ in inputs[1:]), last]
        for (start, command), end in zip(inputs, ends, strict=True):
            if count := int(np.ceil((end - start) / longest - 1e-6)):
                yield command, count, (end - start) / count
