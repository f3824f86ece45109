"""Escapes under vertex feedback: tubes that hold for ever. See docs/your_controller.md."""

from collections.abc import Sequence

import numpy as np
import piqp
import scipy.sparse as sp

from cctmpc_ros.arrays import Array
from cctmpc_ros.design.invariant import invariance_rows
from cctmpc_ros.design.safe_orbits import CLEARANCE
from cctmpc_ros.geometry.least_step import shortest_step
from cctmpc_ros.problem.certificate import Certifier
from cctmpc_ros.problem.plan import Plan
from cctmpc_ros.problem.stage_set import StageSet
from cctmpc_ros.solvers.piqp_solver import new_piqp

# All are shares of a row's scale, or of an input's.
_BACK_OFF = 1e-7  # by which a row is kept, since the certificate has no tolerance
_LANDING = 1e-5  # the same for the next states, which leaves the next tick a choice
_UNCHANGED = 1e-6  # a smaller change is the solver's error
_SHAPE_WEIGHT = 1e-6  # on the squares of ``δ`` and ``λ``, beside 1 on those of the change
_KINK = 1e-2  # on the size of the change, so that one which is not needed is exactly 0


class InvariantTubes:
    """Finds the least change ``e`` of a command with which every next state lies in some orbit.

    That orbit is ``Σ λ_j z_j + δ``: a convex combination of the safe orbits, with the same ``δ``
    added to the offsets and vertex inputs of each tick. If nothing follows the clock, that is
    every invariant set of the template.

    Args:
        stage: That of the planned model. Whoever sends a command must check it against that.
        orbits: As from `safe_orbits`.
    """

    def __init__(self, stage: StageSet, orbits: Sequence[Plan]) -> None:
        self._stage, self._model, self._template = stage, stage.system, stage.template
        model, facets = stage.system, stage.template.facets / stage.offset_scale[:, None]
        self._certifier, self._push = Certifier(model, stage.template), stage.disturbance_support
        self._changes = np.diag(model.input_scale)[:, model._free_inputs]  # of the command, by e
        at_once = model.constraints.normals[:, model.state_count :] @ self._changes
        self._is_moved = at_once.any(axis=1)
        at_once = (at_once / model.constraint_scale[:, None])[self._is_moved]
        self._on_change = np.vstack([*(facets @ model.input_matrices @ self._changes), at_once])
        self._scale = np.append(stage.offset_scale, stage.input_scale)
        both = [np.hstack([orbit.orbit_offsets, orbit.orbit_inputs]) for orbit in orbits]
        self._orbits = np.array(both) / self._scale if orbits else None
        if self._orbits is not None:
            self._set_up(self._orbits)

    def _set_up(self, orbits: Array) -> None:
        """The variables are ``e`` as its two signs' parts, then ``δ``, and ``λ`` from 1 on."""
        stage, (own, successor, _) = self._stage, self._stage.matrices
        facets, bounds = len(stage.offset_scale), stage.bounds(np.arange(orbits.shape[1])).T
        following = np.roll(orbits, -1, axis=1)[:, :, :facets]
        pairs = zip(orbits, following, strict=True)
        slack = np.array([(bounds - own @ z.T + successor @ y.T).min(axis=1) for z, y in pairs])
        slack[:, stage.state_rows] -= CLEARANCE
        slack = np.maximum(slack - _BACK_OFF, 0)
        models, others = len(self._model.state_matrices), len(orbits) - 1
        landing = sp.vstack([sp.eye(facets, own.shape[1])] * models).tolil()
        landing.resize(len(self._on_change), own.shape[1])
        on_weights = np.zeros((len(self._on_change), others))
        on_weights[: facets * models] = 1  # `find` fills these in
        self._rows = sp.bmat(
            [
                [self._on_change, -self._on_change, -landing, on_weights],
                [None, None, invariance_rows(stage)[0], (slack[0] - slack[1:]).T],
                [None, None, None, np.ones((1, others))],
            ],
            "csc",
        )
        self._limits, parts = np.append(slack[0], 1), 2 * self._changes.shape[1]
        is_change, is_shape = np.zeros((2, self._rows.shape[1]), dtype=bool)
        is_change[:parts] = is_shape[parts : parts + own.shape[1]] = True
        self._solver = new_piqp(feasibility=1e-9, gap=1e-9)
        self._solver.setup(
            sp.diags(np.where(is_change, 1, _SHAPE_WEIGHT), format="csc"),
            _KINK * is_change,
            None,
            None,
            self._rows,
            None,
            np.append(np.ones(len(self._on_change)), self._limits),
            np.where(is_shape, -np.inf, 0),
        )

    def find(
        self, tick: int, state: Array, command: Array, cut: Array | float
    ) -> tuple[Array, Plan] | None:
        """Return the nearest command that has an escape, and that escape; or None.

        ``cut`` is by how much each bound is lower at this tick alone.
        """
        if self._orbits is None:
            return None
        (count, period, size), facets = self._orbits.shape, len(self._stage.offset_scale)
        sections, rows = self._orbits[:, (tick + 1) % period, :facets], self._rows
        gaps = np.tile(sections[0] - sections[1:], len(self._model.state_matrices))
        for start, gap in zip(rows.indptr[rows.shape[1] - count + 1 :], gaps, strict=False):
            rows.data[start : start + len(gap)] = gap
        limits = np.append(self._room(tick, state, command, cut, sections[0]), self._limits)
        self._solver.update(G=rows if count > 1 else None, h_u=limits)
        if self._solver.solve() == piqp.PIQP_PRIMAL_INFEASIBLE:
            return None
        ends = np.cumsum([self._changes.shape[1]] * 2 + [size])
        up, down, shape, weights = np.split(np.array(self._solver.result.x), ends)
        orbit = np.tensordot(np.append(1 - weights.sum(), weights), self._orbits, 1) + shape
        offsets, inputs = np.split(np.roll(orbit, -tick, axis=0) * self._scale, [facets], axis=1)
        if not self._certifier.check_plan(
            Plan(tick, offsets[:1], inputs[:1], offsets, inputs)
        ).holds:
            return None
        command = command + self._changes @ np.where(np.abs(up - down) > _UNCHANGED, up - down, 0)
        tube_offsets = np.array([self._template.facets @ state, offsets[1 % period]])
        tube_inputs = np.array([command[self._template.input_index], inputs[1 % period]])
        return command, Plan(tick, tube_offsets, tube_inputs, offsets, inputs)

    def within(
        self, plan: Plan, tick: int, state: Array, command: Array, cut: Array | float
    ) -> Array | None:
        """Return the command nearest to ``command`` that keeps every next state in this plan."""
        section = plan.offsets_at(tick + 1) / self._stage.offset_scale
        step = shortest_step(self._on_change, self._room(tick, state, command, cut, section))
        return None if step is None else command + self._changes @ step

    def _room(
        self, tick: int, state: Array, command: Array, cut: Array | float, section: Array
    ) -> Array:
        """Return how much a change may add to each row: the next states', and then the bounds'."""
        model = self._model
        reach = model.successors(state, command, tick) @ self._template.facets.T + self._push
        room = model.planned_bounds(np.array(tick)) - cut
        room = (
            room - model.constraints.normals @ np.append(state, command)
        ) / model.constraint_scale
        landing = section - reach / self._stage.offset_scale - _LANDING
        return np.append(landing, room[self._is_moved] - _BACK_OFF)
