"""Steering with no guarantee: back into the feasible region, or to rest."""

import math
from dataclasses import dataclass

import numpy as np
import piqp
import scipy.sparse as sp

from cctmpc_ros.arrays import Array
from cctmpc_ros.design.equilibrium import lqr, mean_drift
from cctmpc_ros.model.system import UncertainSystem
from cctmpc_ros.solvers.piqp_solver import new_piqp

# All in units of the system's state and input scales.
_STAGES = 24
_EFFORT = 0.05
_MARGIN = 0.03
_PENALTY = 1e3
# Weights that draw a course's rest point to its target. A weak pull lets a steady push hold the
# plant outside the feasible region. A stop should only move as little as it can.
HOME_PULL, STOP_PULL = 10.0, 0.1
_AT_REST = 1e-4
_LONGEST_STOP = 2000


@dataclass(frozen=True, eq=False)
class Course:
    """States and inputs of the mean model from ``tick`` on. The last row is a rest point."""

    tick: int
    states: Array
    inputs: Array

    @property
    def end(self) -> int:
        """The tick at which the rest point is reached."""
        return self.tick + len(self.states) - 1

    def at(self, tick: int) -> tuple[Array, Array]:
        """Return the state and the input at ``tick``."""
        row = min(tick, self.end) - self.tick
        return self.states[row], self.inputs[row]


class Recovery:
    """An MPC on the mean model with U hard and the other bounds soft. It ends at a rest point.

    The horizon covers the settling time. Inputs are held for ``hold`` ticks each, so that a
    solve takes a few milliseconds at any rate. ``pull`` is `HOME_PULL` or `STOP_PULL`.

    Attributes:
        gain: Linear feedback on the distance from a course, or from a tube. By default an LQR.
        preview: The ticks from now at which `feedback_suffices` looks.
    """

    def __init__(self, system: UncertainSystem, pull: float, gain: Array | None = None) -> None:
        self._system, self._pull = system, pull
        self._x, self._u = x, u = system.state_scale, system.input_scale
        a, b = system.nominal
        a, b, n, p = a * x / x[:, None], b * u / x[:, None], len(x), len(u)
        given, (gain, value) = gain, lqr(a, b, np.ones(n), np.full(p, _EFFORT))
        gain = gain if given is None else given * x / u[:, None]
        self.gain = u[:, None] * gain / x
        decay = np.clip(np.abs(np.linalg.eigvals(a + b @ gain)).max(), 0.01, 0.995)
        self.hold = math.ceil(math.log(0.05) / math.log(decay) / _STAGES)
        self._powers = np.array([np.linalg.matrix_power(a, k) for k in range(self.hold + 1)])

        # Variables: x_1 .. x_H and the rest state, u_0 .. u_(H-1) and the rest input, slacks.
        count = _STAGES + 1
        moving = sp.diags(np.append(np.ones(_STAGES), 0))
        resting, stages = sp.identity(count) - moving, sp.identity(count)
        states, inputs = system.state_set, system.input_set
        lengths = np.linalg.norm(states.normals * x, axis=1)
        first_mixed = len(states.bounds) + len(inputs.bounds)
        mixed_lengths = system.constraint_scale[first_mixed:]
        mixed = system.constraints.normals[first_mixed:] * np.append(x, u) / mixed_lengths[:, None]
        self._mixed_on_state = mixed[:, :n] / x
        slacks = count * (len(lengths) + len(mixed))
        self.preview = self.hold * np.arange(count)
        self._normals, self._bounds = states.normals / lengths[:, None], states.bounds / lengths
        self._responses = np.array(
            [self._normals * x @ np.linalg.matrix_power(a + b @ gain, k) / x for k in self.preview]
        )
        dynamics = sp.hstack(
            [
                sp.identity(count * n)
                - sp.kron(moving @ sp.eye(count, k=-1), self._powers[-1])
                - sp.kron(resting, a),
                -sp.kron(moving, self._powers[:-1].sum(axis=0) @ b) - sp.kron(resting, b),
                sp.csr_matrix((count * n, slacks)),
            ]
        )
        reach = np.linalg.norm(inputs.normals * u, axis=1)
        on_states = sp.kron(stages, sp.csr_matrix(self._normals * x))
        on_inputs = sp.kron(stages, inputs.normals * u / reach[:, None])
        # Each input meets the state before it, and the rest input the rest state.
        before = moving @ sp.eye(count, k=-1) + resting
        soft = sp.bmat(
            [[on_states, None], [sp.kron(before, mixed[:, :n]), sp.kron(stages, mixed[:, n:])]]
        )
        hard = sp.hstack([sp.csr_matrix((on_inputs.shape[0], count * n)), on_inputs])
        rows = sp.bmat([[soft, -sp.identity(slacks)], [hard, None]])
        self._first_mixed = slice(count * len(lengths), count * len(lengths) + len(mixed))
        self._limits = bounds = np.concatenate(
            [
                np.tile(self._bounds - _MARGIN, count),
                np.tile(system.constraints.bounds[first_mixed:] / mixed_lengths, count),
                np.tile(inputs.bounds / reach, count),
            ]
        )
        gaps = sp.csr_matrix(np.hstack([np.eye(_STAGES), -np.ones((_STAGES, 1))]))
        hessian = sp.block_diag(
            [
                sp.kron(gaps.T @ gaps + pull * resting, np.eye(n))
                + sp.kron(gaps[-1].T @ gaps[-1], value / self.hold),
                sp.kron(gaps.T @ gaps, _EFFORT * np.eye(p)),
                _PENALTY * sp.identity(slacks),
            ]
        )
        self._gradient = np.append(np.zeros(count * (n + p)), np.full(slacks, _PENALTY))
        self._solver = new_piqp(1e-7, 1e-6)
        self._solver.settings.kkt_solver = piqp.KKTSolver.sparse_ldlt
        self._solver.settings.eps_rel = 1e-6
        self._solver.settings.preconditioner_scale_cost = True  # the penalty dwarfs the rest
        self._solver.setup(
            sp.triu(hessian, format="csc"),
            self._gradient,
            sp.csc_matrix(dynamics),
            np.zeros(count * n),
            sp.csc_matrix(rows),
            None,
            bounds,
            np.where(self._gradient > 0, 0, -np.inf),
        )

    def feedback_suffices(self, centers: Array, point: Array, state: Array) -> bool:
        """Return whether ``gain`` should bring ``state`` back to a tube before it leaves X.

        ``centers`` are the tube's at each tick of ``preview``, and ``point`` is where the tube
        is nearest now. An error within the margin is let pass, or sensor noise would keep the
        plant away from every bound that its tube touches.
        """
        errors = self._responses @ (state - point)
        course = centers @ self._normals.T + self._responses @ (point - centers[0])
        return not ((errors > _MARGIN) & (course + errors > self._bounds - _MARGIN)).any()

    def steer(self, tick: int, state: Array, home: tuple[Array, Array]) -> Course:
        """Return a course from ``state`` to a rest point near ``home = (x, u)``.

        If the solver fails, as for a state absurdly far away, the course is ``home`` itself.
        """
        system, n, p = self._system, len(self._x), len(self._u)
        ticks = tick + np.arange(_STAGES * self.hold)
        drift = (system.offset(ticks) + system.disturbance.center) / self._x
        pushes = np.einsum("kab,skb->sa", self._powers[-2::-1], drift.reshape(_STAGES, -1, n))
        pushes[0] += self._powers[-1] @ (state / self._x)
        self._gradient[_STAGES * n : (_STAGES + 1) * n] = -self._pull * home[0] / self._x
        self._solver.update(c=self._gradient, b=np.append(pushes, mean_drift(system) / self._x))
        if len(self._mixed_on_state):
            limits = self._limits.copy()
            limits[self._first_mixed] -= self._mixed_on_state @ state
            self._solver.update(h_u=limits)
        if self._solver.solve() != piqp.PIQP_SOLVED:
            return Course(tick, home[0][None], home[1][None])
        point = np.array(self._solver.result.x)
        rest = point[_STAGES * n : (_STAGES + 1) * n] * self._x
        inputs = point[(_STAGES + 1) * n :][: (_STAGES + 1) * p].reshape(-1, p) * self._u
        inputs = np.vstack([np.repeat(inputs[:-1], self.hold, axis=0), inputs[-1]])
        (a, b), states = system.nominal, [state]
        for push in inputs[:-2] @ b.T + drift[:-1] * self._x:
            states.append(a @ states[-1] + push)
        return Course(tick, np.vstack([*states, rest]), inputs)

    def _nearest_rest(self, state: Array, command: Array) -> tuple[Array, Array]:
        """Return the nearest rest point of the mean model, whatever the bounds."""
        (a, b), scale = self._system.nominal, np.append(self._x, self._u)
        balance, point = np.hstack([a - np.eye(len(a)), b]), np.append(state, command)
        motion = (balance @ point + mean_drift(self._system)) / self._x
        point -= scale * np.linalg.lstsq(balance * scale / self._x[:, None], motion, rcond=None)[0]
        return point[: len(a)], self._system.input_set.clip(point[len(a) :])

    def stop(self, tick: int, state: Array, command: Array) -> Course:
        """Return a course that comes to rest nearby, and ends as soon as it has."""
        course = self.steer(tick, state, self._nearest_rest(state, command))
        system, (rest, holding) = self._system, course.at(course.end)
        (a, b), drift = system.nominal, mean_drift(system)
        states: list[Array] = []
        inputs: list[Array] = []
        while len(states) < _LONGEST_STOP and np.abs((state - rest) / self._x).max() > _AT_REST:
            if len(states) < len(course.states) - 1:
                state, command = course.at(tick + len(states))
            else:
                command = system.limit(
                    state, holding + self.gain @ (state - rest), tick + len(states)
                )
            states.append(state)
            inputs.append(command)
            state = np.clip(a @ state + b @ command + drift, -1e100, 1e100)
        return Course(tick, np.vstack([*states, rest]), np.vstack([*inputs, holding]))
