"""Steering with no guarantee: back into the feasible region, or to rest."""

import math
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any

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

        self.preview = self.hold * np.arange(_STAGES + 1)
        self._scaled, self._value = (a, b, gain), value
        self._take_rows()
        self._program  # noqa: B018

    def _for(self, system: UncertainSystem) -> "Recovery":
        """Return the recovery for the same model under another forecast, or other bounds."""
        changed = copy(self)
        changed._system = system
        if not np.array_equal(system.constraints.normals, self._system.constraints.normals):
            changed._take_rows()
            del vars(changed)["_program"]
        return changed

    def _take_rows(self) -> None:
        (a, b, gain), x, normals = self._scaled, self._x, self._system.state_set.normals
        self._normals = normals / self._system.constraint_scale[: len(normals), None]
        self._responses = np.array(
            [self._normals * x @ np.linalg.matrix_power(a + b @ gain, k) / x for k in self.preview]
        )

    def _split(self, rows: Array) -> list[Array]:
        """Return the parts of the last axis that are for X, for U and for the mixed set."""
        system = self._system
        ends = np.cumsum([len(system.state_set.bounds), len(system.input_set.bounds)])
        return np.split(rows / system.constraint_scale, ends, axis=-1)

    @cached_property
    def _program(self) -> tuple[Any, Array]:
        """The solver and its gradient.

        Its variables are x_1 .. x_H and the rest state, u_0 .. u_(H-1) and the rest input, slacks.
        """
        (a, b, _), n, p, count = self._scaled, len(self._x), len(self._u), _STAGES + 1
        moving = sp.diags(np.append(np.ones(_STAGES), 0))
        resting, stages = sp.identity(count) - moving, sp.identity(count)
        scaled = self._system.constraints.normals * np.append(self._x, self._u)
        states, inputs, mixed = (part.T for part in self._split(scaled.T))
        slacks = count * (len(states) + len(mixed))
        dynamics = sp.hstack(
            [
                sp.identity(count * n)
                - sp.kron(moving @ sp.eye(count, k=-1), self._powers[-1])
                - sp.kron(resting, a),
                -sp.kron(moving, self._powers[:-1].sum(axis=0) @ b) - sp.kron(resting, b),
                sp.csr_matrix((count * n, slacks)),
            ]
        )
        on_states = sp.kron(stages, sp.csr_matrix(states[:, :n]))
        on_inputs = sp.kron(stages, inputs[:, n:])
        # Each input meets the state before it, and the rest input the rest state.
        before = moving @ sp.eye(count, k=-1) + resting
        soft = sp.bmat(
            [[on_states, None], [sp.kron(before, mixed[:, :n]), sp.kron(stages, mixed[:, n:])]]
        )
        hard = sp.hstack([sp.csr_matrix((on_inputs.shape[0], count * n)), on_inputs])
        gaps = sp.csr_matrix(np.hstack([np.eye(_STAGES), -np.ones((_STAGES, 1))]))
        hessian = sp.block_diag(
            [
                sp.kron(gaps.T @ gaps + self._pull * resting, np.eye(n))
                + sp.kron(gaps[-1].T @ gaps[-1], self._value / self.hold),
                sp.kron(gaps.T @ gaps, _EFFORT * np.eye(p)),
                _PENALTY * sp.identity(slacks),
            ]
        )
        gradient = np.append(np.zeros(count * (n + p)), np.full(slacks, _PENALTY))
        solver = new_piqp(1e-7, 1e-6)
        solver.settings.kkt_solver = piqp.KKTSolver.sparse_ldlt
        solver.settings.eps_rel = 1e-6
        solver.settings.preconditioner_scale_cost = True  # the penalty dwarfs the rest
        solver.setup(
            sp.triu(hessian, format="csc"),
            gradient,
            sp.csc_matrix(dynamics),
            np.zeros(count * n),
            sp.csc_matrix(sp.bmat([[soft, -sp.identity(slacks)], [hard, None]])),
            None,
            self._limits(0, 0 * self._x),
            np.where(gradient > 0, 0, -np.inf),
        )
        return solver, gradient

    def _limits(self, tick: int, state: Array) -> Array:
        """Return each stage's bounds: the soft ones at their tightest in it, and U at its mean."""
        bounded = self._system.constraints
        if bounded.by_tick is None:
            later = least = mean = np.tile(bounded.bounds, (_STAGES + 1, 1))
        else:
            ticks = tick + np.arange(_STAGES * self.hold).reshape(_STAGES, -1)
            later, least, mean = (
                np.vstack([pick(bounded.bounds_at(ticks + k), 1), pick(bounded.by_tick, 0)])
                for pick, k in ((np.min, 1), (np.min, 0), (np.mean, 0))
            )
        mixed = self._split(least)[2]
        mixed[0] -= self._split(bounded.normals[:, : len(state)] @ state)[2]
        parts = self._split(later)[0] - _MARGIN, mixed, self._split(mean)[1]
        return np.concatenate([part.ravel() for part in parts])

    def feedback_suffices(self, centers: Array, point: Array, state: Array) -> bool:
        """Return whether ``gain`` should bring ``state`` back to a tube before it leaves X.

        ``centers`` are the tube's at each tick of ``preview``, and ``point`` is where the tube
        is nearest now. An error within the margin is let pass, or sensor noise would keep the
        plant away from every bound that its tube touches.
        """
        errors = self._responses @ (state - point)
        course = centers @ self._normals.T + self._responses @ (point - centers[0])
        bounded = self._system.constraints
        widest = bounded.bounds if bounded.by_tick is None else bounded.by_tick.max(axis=0)
        near = course + errors > self._split(widest)[0] - _MARGIN
        return not ((errors > _MARGIN) & near).any()

    def steer(self, tick: int, state: Array, home: tuple[Array, Array]) -> Course:
        """Return a course from ``state`` to a rest point near ``home = (x, u)``.

        If the solver fails, as for a state absurdly far away, the course is ``home`` itself.
        """
        system, n, p = self._system, len(self._x), len(self._u)
        ticks = tick + np.arange(_STAGES * self.hold)
        drift = (system.offset(ticks) + system.disturbance.center) / self._x
        pushes = np.einsum("kab,skb->sa", self._powers[-2::-1], drift.reshape(_STAGES, -1, n))
        pushes[0] += self._powers[-1] @ (state / self._x)
        solver, gradient = self._program
        gradient[_STAGES * n : (_STAGES + 1) * n] = -self._pull * home[0] / self._x
        targets = np.append(pushes, mean_drift(system) / self._x)
        solver.update(c=gradient, b=targets, h_u=self._limits(tick, state))
        if solver.solve() != piqp.PIQP_SOLVED:
            return Course(tick, home[0][None], home[1][None])
        point = np.array(solver.result.x)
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
