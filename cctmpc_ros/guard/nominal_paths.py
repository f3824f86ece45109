"""Escapes under fixed margins: paths of the nominal state. See docs/your_controller.md."""

from functools import partial

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.design.equilibrium import lqr, rest_balance
from cctmpc_ros.design.safe_orbits import CLEARANCE
from cctmpc_ros.geometry.least_step import shortest_step
from cctmpc_ros.geometry.template import Template
from cctmpc_ros.model.system import UncertainSystem
from cctmpc_ros.problem.certificate import Certifier
from cctmpc_ros.problem.plan import Plan

_ROUNDING = 1e-9  # of its scale, by which a row is kept, since the certificate has no tolerance
_OTHER_WEIGHT = 3e-3  # on the rest of the path, beside 1 on the change of its first input
_EFFORT = 1.0  # in the regulator that a path follows where no bound is in its way
_ROWS_A_ROUND = 30  # that are added to a program, of those that its last answer broke
_UNSTEERED = 1e-10  # of the largest singular value; a path makes no use of a smaller one


class NominalPaths:
    """The nominal state must reach the deepest orbit, moved by a rest point, in ``horizon`` ticks.

    In distances ``d`` from that orbit, the path's inputs are ``K d + z``. The shortest ``z`` that
    keeps every bound is taken, so an escape is an LQR's path where nothing is in its way.

    Args:
        model: The planned one. Whoever sends a command must check it against that.
        orbit: As from `safe_orbits`.
    """

    def __init__(
        self, model: UncertainSystem, template: Template, orbit: Plan, horizon: int
    ) -> None:
        self._model, self._template = model, template
        n, self._scale = model.state_count, np.append(model.state_scale, model.input_scale)
        self._certifier = Certifier(model, template)
        inputs = np.array([model.admissible(u, k) for k, u in enumerate(orbit.orbit_inputs)])
        self._orbit = np.hstack([orbit.orbit_offsets @ template.mean_vertex.T, inputs])
        normals, lengths = model.constraints.normals, model.constraint_scale
        self._slack = model.planned_bounds(np.arange(len(inputs))) - self._orbit @ normals.T
        self._slack /= lengths

        # Each point of the path is a matrix on (d_0, first input, later z, rest point).
        used = np.append(np.ones(n, dtype=bool), model._free_inputs)
        balance = rest_balance(model, self._scale)[:, used]
        step, p = balance + np.eye(*balance.shape), int(model._free_inputs.sum())
        rests = _solutions(balance)[1]
        gain = lqr(step[:, :n], step[:, n:], np.ones(n), np.full(p, _EFFORT))[0]
        unit = np.eye(n + horizon * p + rests.shape[1])
        points = [unit[: n + p]]
        for first in range(n + p, n + horizon * p, p):
            state = step @ points[-1]
            points.append(np.vstack([state, gain @ state + unit[first : first + p]]))
        points.append(rests @ unit[n + horizon * p :])
        self._points = np.eye(len(used))[:, used] @ np.array(points)
        rows = np.vstack(normals * self._scale / lengths[:, None] @ self._points)
        arrival = step @ points[-2] - points[-1][:n]
        weights = np.where(np.arange(len(unit)) < n + p, 1, _OTHER_WEIGHT)
        self._programs = {
            may_change: _Program(arrival, rows, weights, n + p * (not may_change))
            for may_change in (False, True)
        }
        self._used = used

    def find(
        self, tick: int, state: Array, command: Array, cut: Array | float
    ) -> tuple[Array, Plan] | None:
        """As `InvariantTubes.find`."""
        find = partial(self._find, tick, state, command, cut)
        return find(may_change=False) or find(may_change=True)

    def _find(
        self, tick: int, state: Array, command: Array, cut: Array | float, *, may_change: bool
    ) -> tuple[Array, Plan] | None:
        horizon, n, period = len(self._points) - 1, len(state), len(self._orbit)
        phases = (tick + np.arange(horizon + 1)) % period
        slack = np.vstack([self._slack[phases[:-1]], self._slack.min(axis=0)])
        # The clearance grows along the path, so what is left of an escape is strictly inside.
        shares = np.arange(horizon + 1)[:, None] / horizon
        slack -= _ROUNDING + shares * np.minimum(CLEARANCE, slack / 2)
        slack[0] -= cut / self._model.constraint_scale
        first = (np.append(state, command) - self._orbit[phases[0]]) / self._scale
        if (found := self._programs[may_change].solve(first[self._used], slack.ravel())) is None:
            return None
        moves = self._points @ found * self._scale
        tube = self._orbit[phases] + moves
        orbit = self._orbit[(tick + np.arange(period)) % period] + moves[-1]
        facets = self._template.facets.T
        plan = Plan(tick, tube[:, :n] @ facets, tube[:, n:], orbit[:, :n] @ facets, orbit[:, n:])
        first_cut = cut if isinstance(cut, np.ndarray) else None
        if not self._certifier.check_plan(plan, _first_cut=first_cut).holds:
            return None
        return tube[0, n:] if may_change else command, plan


class _Program:
    """The least weighted change of ``v`` with ``arrival @ v = 0`` and ``rows @ v <= slack``.

    The first ``given`` entries of ``v`` may not change.
    """

    def __init__(self, arrival: Array, rows: Array, weights: Array, given: int) -> None:
        units = np.diag(1 / weights)[:, given:] * weights[given:].min(initial=1)
        inverse, free = _solutions(arrival @ units)
        self._arriving = np.eye(len(weights)) - units @ inverse @ arrival
        self._free, self._rows = units @ free, rows
        self._free_rows = rows @ self._free
        self._can_move = np.abs(self._free_rows).max(axis=1, initial=0) > _UNSTEERED

    def solve(self, first: Array, slack: Array) -> Array | None:
        """Return ``v``, changed from one that begins with ``first`` and goes on with zeros."""
        arriving = self._arriving[:, : len(first)] @ first
        room, step = slack - self._rows @ arriving, np.zeros(self._free.shape[1])
        used = np.zeros(len(room), dtype=bool)
        # Few of the rows matter, so the worst are added until the step keeps them all.
        while (excess := (self._free_rows @ step - room) * (self._can_move & ~used)).max() > 0:
            worst = np.argsort(excess)[-_ROWS_A_ROUND:]
            used[worst[excess[worst] > 0]] = True
            if (found := shortest_step(self._free_rows[used], room[used])) is None:
                return None
            step = found
        return arriving + self._free @ step


def _solutions(matrix: Array) -> tuple[Array, Array]:
    """Return a matrix's pseudo-inverse, and an orthonormal basis of its null space."""
    left, sizes, right = np.linalg.svd(matrix)
    rank = int((sizes > _UNSTEERED * sizes.max(initial=0)).sum())
    return right[:rank].T / sizes[:rank] @ left[:, :rank].T, right[rank:].T
