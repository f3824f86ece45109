"""Simulated plants."""

from typing import Protocol

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.model.ball_plate import BallPlate
from cctmpc_ros.model.system import UncertainSystem
from cctmpc_ros.scenario import Scenario
from cctmpc_ros.scenario.scenario import Simulation

_LONGEST_SUBSTEP = 0.025


class Plant(Protocol):
    """A plant. Its random draws do not depend on the states or the commands."""

    def advance(self, state: Array, command: Array, tick: int) -> Array:
        """Return the state one tick later."""
        ...


def make_plant(
    scenario: Scenario, simulation: Simulation | None = None, disturbance_scale: float = 1.0
) -> Plant:
    """Return the plant of a ``simulation`` block, by default the scenario's own."""
    simulation = simulation or scenario.simulation
    if simulation.plant == "nonlinear" and scenario.rig:
        return RigPlant(scenario.rig, scenario.system, simulation, disturbance_scale)
    return LinearPlant(scenario.system, simulation.uncertainty, simulation.seed, disturbance_scale)


def toward_nearest_bound(system: UncertainSystem, state: Array) -> Array:
    """Return the direction in which a push brings ``state`` closest to breaking a bound."""
    normals, a = system.state_set.normals, system.nominal[0]
    if not len(normals):
        return state / system.state_scale**2
    room = (system.state_set.bounds - normals @ state) / (np.abs(normals) @ system.state_scale)
    normal = normals[room.argmin()]
    # Where a push cannot move toward the bound at once, its later effect breaks the tie.
    return normal + 1e-3 * normal @ (a + a @ a + a @ a @ a)


class LinearPlant:
    """The uncertain model itself, with a new model and disturbance at each tick.

    ``uncertainty`` is "corners", "random" (inside the sets), "adversarial" or "none".
    """

    def __init__(
        self, system: UncertainSystem, uncertainty: str, seed: int, disturbance_scale: float = 1.0
    ) -> None:
        self._system, self._uncertainty = system, uncertainty
        self._disturbance = system.disturbance.scaled(disturbance_scale)
        self._rng = np.random.default_rng(seed)

    def advance(self, state: Array, command: Array, tick: int) -> Array:
        successors = self._system.successors(state, command, tick)
        disturbance, rng = self._disturbance, self._rng
        if self._uncertainty == "none":
            return successors.mean(axis=0) + disturbance.center
        if self._uncertainty == "adversarial":
            direction = toward_nearest_bound(self._system, successors.mean(axis=0))
            worst = successors[np.argmax(successors @ direction)]
            return worst + disturbance.corner(direction @ disturbance.matrix)
        if self._uncertainty == "corners":
            return successors[rng.integers(len(successors))] + self._corner()
        corners = np.array([self._corner() for _ in range(3)])
        return (
            rng.dirichlet(np.ones(len(successors))) @ successors + rng.dirichlet([1] * 3) @ corners
        )

    def _corner(self) -> Array:
        return self._disturbance.corner(self._rng.normal(size=self._disturbance.bounds.dimension))


class RigPlant:
    """The non-linear ball and plate, with pushes and a gain error that are held over each tick."""

    def __init__(
        self,
        rig: BallPlate,
        system: UncertainSystem,
        simulation: Simulation,
        disturbance_scale: float = 1.0,
    ) -> None:
        self._rig, self._system, self._simulation = rig, system, simulation
        self._pushes = disturbance_scale * np.tile([rig.ball_push, rig.plate_push], 2)
        self._rng = np.random.default_rng(simulation.seed)
        self._substeps = int(np.ceil(system.sample_time / _LONGEST_SUBSTEP))

    def advance(self, state: Array, command: Array, tick: int) -> Array:
        draws, simulation = self._rng.uniform(-1, 1, 6), self._simulation
        if simulation.uncertainty == "adversarial":
            direction = toward_nearest_bound(
                self._system, self._system.predict(state, command, tick)
            )
            draws[:4] = direction[1::2]
            draws[4:] = direction[1::4] * state[2::4]
        if simulation.uncertainty != "random":
            draws = np.sign(draws) * (simulation.uncertainty != "none")
        gains = draws[4:] * self._rig.gain_uncertainty
        if simulation.gain_error is not None:
            gains = np.full(2, simulation.gain_error)

        def slope(point: Array) -> Array:
            return self._rig.derivative(point, command, gains, draws[:4] * self._pushes)

        step = self._system.sample_time / self._substeps
        for _ in range(self._substeps):  # the classical Runge-Kutta method
            first = slope(state)
            second = slope(state + step / 2 * first)
            third = slope(state + step / 2 * second)
            state = state + step / 6 * (first + 2 * (second + third) + slope(state + step * third))
            state = np.clip(state, -1e6, 1e6)  # a ball that has long left the plate
        return state
