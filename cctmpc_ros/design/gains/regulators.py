"""Linear regulators for the mean model: the escapes' braking laws, and what they share with the
driver's. All is in the units of `Unknowns`, and a point is ``(x, u)``.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import LinAlgError, null_space

from cctmpc_ros.arrays import Array
from cctmpc_ros.design.equilibrium import central_equilibrium
from cctmpc_ros.design.gains.riccati import solve_riccati
from cctmpc_ros.errors import NoTubeError
from cctmpc_ros.model.system import UncertainSystem

# Each law: how many of the plant's time constants it takes to get home, the weight on its inputs,
# and how much of their room it takes. The first few stop hard; the last ones spare the drives.
BRAKING = (
    (0.0, 0.3, 0.97),
    (0.0, 1.0, 0.97),
    (0.0, 0.2, 0.5),
    (0.5, 0.1, 0.97),
    (1.0, 0.1, 0.6),
    (0.5, 3.0, 0.97),
)
# If a command that is off its time can take this share of a bound's room, one more law changes its
# commands slowly, as the driver does. Both weigh a change by so many times the share that it takes.
_COSTLY_SLIP, _SMOOTHING = 0.5, 10.0
_OPPOSING = 0.2  # of what two inputs cost together, which each then costs alone too
_ALIKE = 0.1  # the correlation from which on one input can stand in for another
_OTHER_STATES = 0.02  # the weight on the bounded states, against that on the outputs


@dataclass(frozen=True, eq=False)
class Regulators:
    """A model, and rows on a point by which its regulators are weighed.

    Attributes:
        outputs: In their typical sizes.
        bounds: The constraints, each as a share of its room at the central rest point.
        on_input: Which of those bound a command.
    """

    a: Array
    b: Array
    outputs: Array
    bounds: Array
    on_input: Array

    @classmethod
    def of(cls, model: UncertainSystem) -> "Regulators":
        """Return them for the mean model with its pending inputs."""
        (a, b), x, u = model.nominal, model.state_scale, model.input_scale
        constraints, scale = model.constraints, np.append(x, u)
        limits = np.atleast_2d(constraints.bounds_at(np.arange(constraints.period))).mean(axis=0)
        room = limits - constraints.normals @ np.concatenate(central_equilibrium(model))
        room = np.maximum(room, 0.05 * model.constraint_scale)
        direct = np.zeros((model.output_count, len(u)))
        direct = direct if model.feedthrough is None else model.feedthrough
        outputs = np.hstack([model.output_matrix, direct]) * scale
        outputs = outputs[outputs.any(axis=1)]
        return cls(
            a * x / x[:, None],
            b * u / x[:, None],
            outputs / np.abs(outputs).sum(axis=1, keepdims=True),
            constraints.normals * scale / room[:, None],
            np.arange(len(room)) >= len(model.state_set.bounds),
        )

    def gain(self, effort: float, ticks: float = 0.0) -> Array:
        """Return the LQR for ``|y|² + ticks² |y+ - y|² + effort |commands|²``.

        With little ``effort``, the outputs then come home with a time constant of ``ticks``.
        """
        return -np.linalg.solve(*self._optimality(effort, ticks))

    def coupling(self, effort: float) -> Array | None:
        """Return the LQR's curvature ``H = R + B' P B``, or None if no two inputs act alike.

        A command that is ``e`` away from that of `gain` adds ``e' H e`` to its cost.
        """
        curvature = self._optimality(effort, 0.0)[0]
        sizes = np.sqrt(curvature.diagonal())
        act_alike = np.triu(np.abs(curvature), 1) > _ALIKE * np.outer(sizes, sizes)
        return curvature if act_alike.any() else None

    def _optimality(self, effort: float, ticks: float) -> tuple[Array, Array]:
        """Return ``(H, G)``, such that the LQR's command solves ``H u + G x = 0``."""
        size, inputs = self.b.shape
        motion = self.outputs[:, :size] @ np.hstack([self.a - np.eye(size), self.b])
        states, commands = self.bounds[~self.on_input], self.bounds[self.on_input]
        cost = self.outputs.T @ self.outputs + ticks**2 * motion.T @ motion
        cost += _OTHER_STATES * _mean_square(states) + effort * _mean_square(commands)
        cost += 1e-8 * np.eye(size + inputs)
        q, r, s = cost[:size, :size], cost[size:, size:], cost[:size, size:]
        try:
            value = solve_riccati(self.a, self.b, q, r, s)
            # Inputs that do nearly the same would be set against each other, which a clip undoes.
            curvature = r + self.b.T @ value @ self.b
            shared = (curvature**2 / curvature.diagonal()).sum(axis=1) - curvature.diagonal()
            if (shared > 1e-6 * curvature.diagonal()).any():
                r = r + _OPPOSING * np.diag(shared)
                value = solve_riccati(self.a, self.b, q, r, s)
        except LinAlgError:
            raise NoTubeError("no linear feedback makes the mean model come to rest") from None
        return r + self.b.T @ value @ self.b, self.b.T @ value @ self.a + s.T

    def time_constant(self) -> float:
        """Return the ticks in which a regulator that just keeps the bounds moves the outputs."""
        closed = self.a + self.b @ self.gain(1.0)
        flow, ticks = np.eye(len(closed)), 1
        seen = self.outputs[:, : len(closed)]
        while ticks < 2000 and np.abs(seen @ (flow := flow @ closed) @ seen.T).max(initial=0) > 0.6:
            ticks += 1
        return float(ticks)

    def change_weights(self, slips: Array, steps: Array, *, on_states: bool = False) -> Array:
        """Return the weight on each input's change in a tick, where an output's error has 1.

        All are 0 unless commands that are off their time can take much of a bound's room.

        Args:
            slips: How far a unit change of each input can move each of the plant's states, by
                acting early or late. The shape is (plant states, inputs).
            steps: The most that each input changes in a tick.
            on_states: Leave out the bounds that hold a command, such as a servo's rate. A driver's
                plan has margins for its changes there.
        """
        n = len(slips)
        taken = np.abs(self.bounds[:, :n]) @ slips
        taken[on_states & self.bounds[:, n:].any(axis=1)] = 0
        is_costly = len(self.a) > n and (taken @ steps).max() > _COSTLY_SLIP
        return _SMOOTHING * taken.max(axis=0) * is_costly

    def braking_laws(self, change_weights: Array, plant_states: int) -> tuple[Array, Array]:
        """Return the gain and the share of each law of `BRAKING`, and of any smooth law."""
        unit, (size, inputs), n = self.time_constant(), self.b.shape, plant_states
        gains = [self.gain(effort, slowness * unit) for slowness, effort, _ in BRAKING]
        shares = [share for *_, share in BRAKING]
        if change_weights.any():
            changes = np.eye(inputs, size + inputs, size) - np.eye(inputs, size + inputs, n)
            smooth = replace(
                self,
                bounds=np.vstack([self.bounds, change_weights[:, None] * changes]),
                on_input=np.append(self.on_input, [True] * inputs),
            )
            gains, shares = [*gains, smooth.gain(1.0)], [*shares, max(shares)]
        return np.array(gains), np.array(shares)

    def cancelling(self, pushes: Array, *, keeps_outputs: bool) -> Array:
        """Return the rest point under a unit of each steady push, one a column.

        It leaves the outputs where they are, as far as it can; or else takes least of the bounds.

        Raises:
            NoTubeError: There is none.
        """
        size = len(self.a)
        balance = np.hstack([self.a - np.eye(size), self.b])
        pushes = np.pad(pushes, ((0, size - len(pushes)), (0, 0)))
        points, free = -np.linalg.pinv(balance, 1e-11) @ pushes, null_space(balance, 1e-11)
        if np.abs(balance @ points + pushes).max(initial=0) > 1e-10:
            raise NoTubeError("no tube exists: no input cancels the steady disturbance")
        rows = np.vstack(
            [1e3 * keeps_outputs * self.outputs, self.bounds, 1e-3 * np.eye(len(points))]
        )
        return points - free @ np.linalg.pinv(rows @ free) @ rows @ points


def _mean_square(rows: Array) -> Array:
    """Return the sum of the rows' squares, in which many rows that are alike count as one."""
    rows = rows[rows.any(axis=1)]  # the change of an input that moves nothing has no weight
    units = rows / np.linalg.norm(rows, axis=1, keepdims=True)
    return (rows / ((units @ units.T) ** 2).sum(axis=1)[:, None]).T @ rows
