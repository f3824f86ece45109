"""A plain nominal MPC in CVXPY, to compare with. It shares no code with the controller."""

import warnings
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from scipy.linalg import solve_discrete_are

from cctmpc_ros.arrays import Array
from cctmpc_ros.model.schedule import Schedule
from cctmpc_ros.model.system import UncertainSystem
from cctmpc_ros.sensing import Sensors

_PENALTY = 1e3  # on a broken bound, beside a stage cost of unit size


@dataclass(frozen=True, eq=False)
class PointCost:
    """What a plant pays in a tick, apart from prices.

    That is ``weight |on_state x + on_input u - on_reference r - target|^2 + effort . u^2``.
    """

    on_state: Array
    on_input: Array
    on_reference: Array
    target: Array
    effort: Array


class NominalMpc:
    """Plans the mean model over two periods, of 20 to 60 ticks. Its bounds on states are soft.

    With sensors it has a Kalman filter, and looks past the whole ticks of the delay.
    """

    def __init__(
        self, system: UncertainSystem, sensors: Sensors | None, cost: PointCost, period: int
    ) -> None:
        self._system, self._sensors, self._cost = system, sensors, cost
        self._a, self._b = a, b = system.state_matrices.mean(0), system.input_matrices.mean(0)
        self._horizon = horizon = int(np.clip(2 * period, 20, 60))
        (n, p), bounds, rate = b.shape, system.constraints, system.input_rate
        self._inputs = cp.Variable((horizon, p))
        x = cp.Variable((horizon + 1, n)) @ np.diag(system.state_scale)
        u = self._inputs @ np.diag(system.input_scale)
        shapes = {"start": n, "drift": (horizon, n), "bounds": (horizon + 1, len(bounds.bounds))}
        shapes |= {"roots": (horizon, len(cost.target)), "wanted": (horizon, len(cost.target))}
        shapes |= {"prices": (horizon, p), "last": (1, p)}
        shapes |= {"steps": (horizon, len(rate.bounds))} if rate else {}
        self._given = given = {name: cp.Parameter(shape) for name, shape in shapes.items()}
        soft = bounds.normals[:, :n].any(axis=1) * system.constraint_scale
        excess = cp.Variable(given["bounds"].shape, nonneg=True)
        pairs = cp.hstack([x, cp.vstack([u, u[-1:]])])
        rows = [x[0] == given["start"], x[1:] == x[:-1] @ a.T + u @ b.T + given["drift"]]
        rows.append(pairs @ bounds.normals.T <= given["bounds"] + excess @ np.diag(soft))
        if rate:
            rows.append((u - cp.vstack([given["last"], u[:-1]])) @ rate.normals.T <= given["steps"])
        errors = x[:-1] @ cost.on_state.T + u @ cost.on_input.T
        paid = cp.sum_squares(cp.multiply(given["roots"], errors) - given["wanted"])
        paid += cp.sum_squares(u @ np.diag(np.sqrt(cost.effort))) + cp.sum(
            cp.multiply(given["prices"], u)
        )
        self._size = cp.Parameter(nonneg=True)
        self._program = cp.Problem(cp.Minimize(paid + self._size * cp.sum(excess)), rows)
        self._estimate: Array | None = None
        self._sent: list[Array] = []

    def step(self, measurement: Array | None, schedule: Schedule, tick: int) -> Array:
        """Return the command for one tick."""
        system, cost = self._system, self._cost
        late = int(self._sensors._tick_delay / system.sample_time + 0.5) if self._sensors else 0
        last = self._sent[-1] if self._sent else system.input_set.clip(0 * system.input_scale)
        state = self._estimated(measurement)
        pending = ([last] * late + self._sent)[len(self._sent) :]
        for age, command in enumerate(pending):
            state = self._next(state, command, tick + age)
        ticks = tick + late + np.arange(self._horizon + 1)
        phases = ticks[:-1] % schedule.period
        roots = np.sqrt(schedule.weights[phases])[:, None] * np.ones(len(cost.target))
        values = {"start": state, "roots": roots, "prices": schedule.prices[phases]}
        values["wanted"] = roots * (schedule.reference[phases] @ cost.on_reference.T + cost.target)
        values["drift"] = system.offset(ticks[:-1]) + system.disturbance.center
        values |= {"bounds": system.constraints.bounds_at(ticks), "last": last[None]}
        if rate := system.input_rate:
            values["steps"] = rate.bounds_at(ticks[:-1]) + np.zeros((self._horizon, 1))
            values["steps"][0] += (not self._sent) * 2 * np.abs(rate.normals) @ system.input_scale
        for name, parameter in self._given.items():
            parameter.value = np.broadcast_to(values[name], parameter.shape)
        size = (
            np.sum((cost.on_state * system.state_scale) ** 2) + cost.effort @ system.input_scale**2
        )
        self._size.value = _PENALTY * (size + np.max(np.abs(schedule.prices) @ system.input_scale))
        self._sent = [*self._sent[-late - 1 :], system.admissible(self._solve(last), tick + late)]
        assert self._estimate is not None
        self._estimate = self._next(self._estimate, [*pending, self._sent[-1]][0], tick)
        return self._sent[-1]

    def _solve(self, last: Array) -> Array:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                self._program.solve(cp.CLARABEL)
            except cp.SolverError:
                return last
        found = self._inputs.value
        return last if found is None else np.asarray(found)[0] * self._system.input_scale

    def _next(self, state: Array, command: Array, tick: int) -> Array:
        drift = self._system.offset(tick) + self._system.disturbance.center
        return self._a @ state + self._b @ command + drift

    def _estimated(self, measurement: Array | None) -> Array:
        sensors, system = self._sensors, self._system
        if sensors is None:
            assert measurement is not None
            self._estimate = measurement
        elif self._estimate is None:
            pushes, c = system.disturbance.generators, sensors.matrix
            spread = pushes @ pushes.T + np.diag(1e-5 * system.state_scale) ** 2
            noise = np.diag(sensors.noise**2 + (1e-6 * np.abs(c) @ system.state_scale) ** 2)
            prior = solve_discrete_are(self._a.T, c.T, spread, noise)
            self._gain = prior @ c.T @ np.linalg.inv(c @ prior @ c.T + noise)
            seen = np.zeros(len(c)) if measurement is None else measurement
            self._estimate = np.linalg.pinv(c) @ seen
        elif measurement is not None:
            self._estimate = self._estimate + self._gain @ (
                measurement - sensors.matrix @ self._estimate
            )
        return self._estimate
