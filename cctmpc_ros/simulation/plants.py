"""Simulated plants."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Protocol

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.errors import InputError, NoTubeError
from cctmpc_ros.estimation.window_budget import WindowBudget
from cctmpc_ros.model.delay import input_effect
from cctmpc_ros.model.discretize import hold
from cctmpc_ros.model.system import UncertainSystem
from cctmpc_ros.scenario import Scenario
from cctmpc_ros.scenario.scenario import Actual, Simulation
from cctmpc_ros.sensing import LinearFeedback, Sensors
from cctmpc_ros.simulation._dynamics import Dynamics as Dynamics
from cctmpc_ros.simulation._dynamics import Inputs as Inputs
from cctmpc_ros.simulation._dynamics import RigDynamics as RigDynamics
from cctmpc_ros.simulation._dynamics import spread as spread
from cctmpc_ros.simulation._dynamics import toward_nearest_bound as toward_nearest_bound

_LONGEST_SUBSTEP = 0.025
_CHANCE = 0.1  # of a lost frame or a late command, wherever the scenario allows one


class Plant(Protocol):
    """A plant. Its random draws do not depend on the states or the commands."""

    def advance(self, state: Array, command: Array, tick: int) -> Array:
        """Return the state one tick later."""
        ...


def make_plant(
    scenario: Scenario, simulation: Simulation | None = None, disturbance_scale: float = 1.0
) -> Plant:
    """Return the plant of a ``simulation`` block, by default the scenario's own.

    For a scenario with sensors, that is a `SensedPlant`.
    """
    simulation = simulation or scenario.simulation
    actual = simulation.actual or Actual(scenario.system, scenario.rig, scenario.sensors)
    system, rig = actual.system, actual.rig
    if rig and not rig.level_error and (allowed := allowed_level_error(scenario)):
        rig = replace(rig, level_error=allowed)
    plant: Dynamics
    if simulation.plant == "mujoco" and rig:
        try:
            from cctmpc_ros.simulation.mujoco_plant import MujocoPlant
        except ImportError as error:
            raise InputError(
                f"plant: mujoco needs the mujoco extra ({error}); run pip install mujoco, "
                "or choose the plant nonlinear"
            ) from None
        plant = MujocoPlant(rig, system, simulation, disturbance_scale)
    elif simulation.plant == "nonlinear" and rig:
        plant = RigPlant(rig, system, simulation, disturbance_scale)
    elif system._own_plate_terms and _has_planned_margins(scenario):
        plant = _LinearRig(system, simulation, disturbance_scale)
    else:
        plant = LinearPlant(system, simulation.uncertainty, simulation.seed, disturbance_scale)
    return SensedPlant(plant, system, actual.sensors, simulation) if actual.sensors else plant


def allowed_level_error(scenario: Scenario) -> float:
    """Return the radians by which a rig may be out of level, and keep its guarantee."""
    if scenario.rig is None or scenario.rig.level_error is not None:
        return float((scenario.rig and scenario.rig.level_error) or 0)
    with suppress(NoTubeError):
        if isinstance(feedback := scenario.feedback, LinearFeedback) and feedback._guard:
            return float(feedback._guard.push.radius.max(initial=0))
    return 0.0


def _has_planned_margins(scenario: Scenario) -> bool:
    if scenario.settings.margins == "fixed":
        return False
    with suppress(NoTubeError):
        return scenario.feedback.has_planned_margins
    return False


class SensedPlant:
    """A plant behind its sensors and its drive: noise, lost measurements, delay and jitter."""

    def __init__(
        self, plant: Dynamics, system: UncertainSystem, sensors: Sensors, simulation: Simulation
    ) -> None:
        self._plant, self._system, self.sensors = plant, system, sensors
        self._latency = simulation.latency
        self._uncertainty = simulation.uncertainty
        self._rng = np.random.default_rng([simulation.seed, 2])
        self._inputs = [(0.0, system.input_set.clip(np.zeros(system.input_count)))]
        self._losses = _Mishaps(*sensors._lost_frames, self._rng, simulation.uncertainty)
        self._delays = _Mishaps(*(sensors.late or (0, 0))[:2], self._rng, simulation.uncertainty)

    def _use(self, system: UncertainSystem) -> None:
        self._plant._use(system)

    def measure(self, state: Array) -> Array | None:
        """Return this tick's measurement, or None if it is lost. Call it once a tick."""
        sensors, draws = self.sensors, self._draw(len(self.sensors.noise))
        if self._uncertainty == "adversarial":  # so that the plant seems further from its bound
            hidden = np.sign(sensors.matrix @ toward_nearest_bound(self._system, state))
            draws = np.where(hidden == 0, draws, -hidden)
        if self._losses.happens():
            return None
        return sensors.matrix @ state + draws * sensors.noise

    def draw_delay(self) -> float:
        """Return the seconds from a tick until its command acts, with jitter and lateness."""
        sensors, length = self.sensors, self._system.sample_time
        (whole, part), slip = sensors.split_delay(length), sensors.jitter * self._draw(1)[0]
        if sensors.late and self._delays.happens():
            slip += sensors.late[2] * abs(self._draw(1)[0])
        return whole * length + part + slip

    def send(self, command: Array, seconds: float) -> None:
        """Let a command act from ``seconds`` after the start of the tick that `run` runs next."""
        length = self._system.sample_time
        if self._system.continuous is None:
            seconds = length * np.floor(seconds / length + 1e-6)
        self._inputs.append((max(seconds, self._inputs[-1][0]), command))

    def run(self, state: Array, tick: int) -> Array:
        """Return the state one tick later, under the commands that have been sent."""
        length = self._system.sample_time
        end = length * (1 - 1e-9)
        starts = [(0.0 if at < length - end else at, command) for at, command in self._inputs]
        now = list({at: (at, command) for at, command in starts if at < end}.values())
        later = [(max(at - length, 0), command) for at, command in starts if at >= end]
        self._inputs = [(0.0, now[-1][1]), *later]
        return self._plant.drive(state, now, tick)

    def advance(self, state: Array, command: Array, tick: int) -> Array:
        self.send(command, self.draw_delay())
        return self.run(state, tick)

    def _draw(self, count: int) -> Array:
        return spread(self._rng.uniform(-1, 1, count), self._uncertainty)


class _Mishaps:
    """Draws what may happen at most so often. Once it has begun, it goes on while it may."""

    def __init__(self, count: int, window: int, rng: np.random.Generator, uncertainty: str) -> None:
        self._ration, self._rng, self._uncertainty = WindowBudget(count, window), rng, uncertainty
        self._wait, self._last = (window - 1) // max(count, 1), False

    def happens(self) -> bool:
        wanted = self._rng.random() < _CHANCE or (self._last and self._uncertainty != "random")
        self._last = wanted and self._wait <= 0 and self._ration.is_left
        self._last &= self._uncertainty != "none"
        self._wait -= 1
        (self._ration.take if self._last else self._ration.skip)()
        return self._last


class LinearPlant(Dynamics):
    """The uncertain model itself, with a new model and disturbance at each tick.

    ``uncertainty`` is "corners", "random" (inside the sets), "adversarial" or "none". Only an
    adversarial disturbance also takes what it can gain by varying within a tick. A steady push is
    drawn once, and then drifts from one end of its range to the other.
    """

    def __init__(
        self, system: UncertainSystem, uncertainty: str, seed: int, disturbance_scale: float = 1.0
    ) -> None:
        self._system, self._uncertainty = system, uncertainty
        self._push, self._scale = system._own_steady, disturbance_scale
        self._disturbance = (self._push.rest if self._push else system.disturbance).scaled(
            self._scale
        )
        self._lean: Array = np.zeros(system.state_count)
        entries = len(self._push.radius) if self._push else 0
        self._first_push = spread(
            np.random.default_rng([seed, 3]).uniform(-1, 1, entries), uncertainty
        )
        self._held = self._disturbance._held
        self._rng = np.random.default_rng(seed)
        self._drawn: tuple[int, Array, Array] | None = None  # a tick, its A, and its other rates

    def _steady(self, tick: int) -> Array:
        """Return what the steady push adds to the next state."""
        if not self._push or self._uncertainty == "none":
            return self._lean
        way = self._first_push + 1 + tick * self._push.drift / self._push.radius
        return self._scale * self._push.matrix @ (self._push.radius * (1 - np.abs(way % 4 - 2)))

    def drive(self, state: Array, inputs: Inputs, tick: int) -> Array:
        successors = self._system.successors(state, inputs[0][1], tick) + self._steady(tick)
        for (_, before), (start, command) in pairwise(inputs):
            successors += input_effect(self._system, start) @ (command - before)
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

    def _flow(self, state: Array, command: Array, tick: int, seconds: float) -> Array:
        if self._drawn is None or self._drawn[0] != tick:
            self._drawn = tick, *self._draw_rates(state, command, tick)
        flow, push = hold(*self._drawn[1:], seconds)
        return flow @ state + push @ np.append(command, 1)

    def _draw_rates(self, state: Array, command: Array, tick: int) -> tuple[Array, Array]:
        """Return one of the continuous models, with a constant push as a last column of its B."""
        system, disturbance, rng = self._system, self._disturbance, self._rng
        assert system.continuous is not None
        successors = system.successors(state, command, tick)
        index, push = int(rng.integers(len(successors))), self._corner()
        if self._uncertainty == "adversarial":
            direction = toward_nearest_bound(system, successors.mean(axis=0))
            index = int(np.argmax(successors @ direction))
            push = disturbance.corner(direction @ disturbance.matrix)
        elif self._uncertainty == "random":
            push = rng.dirichlet([1] * 3) @ [push, self._corner(), self._corner()]
        a, b = (matrices[index] for matrices in system.continuous)
        if self._uncertainty == "none":
            (a, b), push = (each.mean(axis=0) for each in system.continuous), disturbance.center
        over_a_tick = hold(a, np.eye(len(a)), system.sample_time)[1]
        push = push + system.offset(tick) + self._steady(tick)
        return a, np.column_stack([b, np.linalg.pinv(over_a_tick) @ push])

    def _corner(self) -> Array:
        return self._held.corner(self._rng.normal(size=self._held.bounds.dimension))


class _LinearRig(LinearPlant):
    """A rig's linear model, with its non-linear terms drawn up to their bound for this motion.

    `LinearPlant` would draw them as for the full tilt and rate, even with the plate at rest.
    """

    def __init__(self, system: UncertainSystem, simulation: Simulation, scale: float) -> None:
        assert system._plate_terms is not None
        self._terms = terms = system._plate_terms
        steady = replace(system, disturbance=terms.steady)
        super().__init__(steady, simulation.uncertainty, simulation.seed, scale)
        self._level = terms.level
        if np.any(simulation.out_of_level):
            self._level = np.asarray(simulation.out_of_level)
            self._lean = terms.leaning @ (self._level - terms.level)

    def drive(self, state: Array, inputs: Inputs, tick: int) -> Array:
        following = super().drive(state, inputs, tick)
        return following + self._bend(state, inputs[0][1], following, self._system.sample_time)

    def _flow(self, state: Array, command: Array, tick: int, seconds: float) -> Array:
        following = super()._flow(state, command, tick, seconds)
        return following + self._bend(state, command, following, seconds)

    def _bend(self, state: Array, command: Array, following: Array, seconds: float) -> Array:
        """Return what the non-linear terms add in so many seconds."""
        terms, size, share = self._terms, len(state) // 2, seconds / self._system.sample_time
        ends = np.array([state, following]).reshape(2, 2, size)
        rates = (command - ends[0, :, 2]) / terms.servo_lag if terms.servo_lag else ends[..., 3]
        tilts = np.minimum(np.abs(ends[0, :, 2] + self._level), 1)
        rates = terms.rms_share(seconds) * np.abs(np.atleast_2d(rates)).max(axis=0).clip(max=1e3)
        back = np.eye(2) if terms.frame is None else np.linalg.inv(terms.frame[::size, ::size])
        places = np.abs(back @ (ends[0, :, 0] - terms.center)).clip(max=terms.reach)
        speeds = np.abs(back @ ends[0, :, 1]).clip(max=terms.max_speed)
        pushes, shifts = terms.gimbal(tilts, rates, places, speeds)
        pushes += terms.nonlinear(tilts, rates, places)
        powers = np.tile([2, 1, 0, 0][:size], 2)[:, None]  # of position and speed
        columns = np.hstack([*terms.effects * pushes[:, None, None]]) * share**powers
        columns = np.hstack([columns, share * shifts * terms.shifts])
        draws = spread(self._rng.uniform(-1, 1, columns.shape[1:]), self._uncertainty)
        if self._uncertainty == "adversarial":
            draws = np.sign(toward_nearest_bound(self._system, following) @ columns)
        return self._scale * columns @ draws


class RigPlant(RigDynamics):
    """The non-linear equations of `BallPlate`."""

    def _move(self, state: Array, inputs: Inputs, end: float, gains: Array, pushes: Array) -> Array:
        longest = min(_LONGEST_SUBSTEP, self._rig.servo_lag / 6 or np.inf)
        for command, count, step in self._steps(inputs, end, longest):
            slope = partial(
                self._rig.derivative,
                command=command,
                gain_errors=gains,
                pushes=pushes,
                level=self._level,
            )
            for _ in range(count):  # the classical Runge-Kutta method
                first = slope(state)
                second = slope(state + step / 2 * first)
                third = slope(state + step / 2 * second)
                state = state + step / 6 * (
                    first + 2 * (second + third) + slope(state + step * third)
                )
                state = np.clip(state, -1e6, 1e6)  # a ball that has long left the plate
        return state
