"""Escapes under vertex feedback: wide tubes that hold for ever. See docs/your_controller.md."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag

from cctmpc_ros.arrays import Array
from cctmpc_ros.geometry.least_step import shortest_step
from cctmpc_ros.geometry.template import Template
from cctmpc_ros.model.system import UncertainSystem
from cctmpc_ros.problem.plan import Plan

_ROUNDING = 1e-9  # of its scale, by which a row is kept, since the certificate has no tolerance
_OTHER_WEIGHT = 3e-3  # on the weights ``λ``, beside 1 on the command's scaled change ``e``


class BlendedTubes:
    """Every next state must lie in ``Σ λ_k z_k``, a convex combination of the orbits' sections.

    Args:
        model: The planned one. Whoever sends a command must check it against that.
        orbits: As from `safe_orbits`.
    """

    def __init__(self, model: UncertainSystem, template: Template, orbits: Sequence[Plan]) -> None:
        self._model, self._template = model, template
        self._changes = np.diag(model.input_scale)[:, model._free_inputs]  # of the command, by e
        self._lengths = np.linalg.norm(template.facets * model.state_scale, axis=1)
        self._push = model.planned_push(template.facets)
        self._offsets = np.array([orbit.orbit_offsets for orbit in orbits])
        self._inputs = np.array([orbit.orbit_inputs for orbit in orbits])

    def find(
        self, tick: int, state: Array, command: Array, cut: Array | float, *, may_change: bool
    ) -> tuple[Array, Plan] | None:
        """Return a command and its escape, or None if none is found.

        That is ``command`` itself or, if it ``may_change``, the nearest one that has an escape.
        ``cut`` is by how much each bound is lower at this tick alone.
        """
        if not len(self._offsets):
            return None
        sections = self._offsets[:, (tick + 1) % self._offsets.shape[1]]
        if (found := self._nearest(tick, state, command, cut, sections, may_change)) is None:
            return None
        command, weights = found
        rows = (tick + np.arange(self._offsets.shape[1])) % self._offsets.shape[1]
        offsets, inputs = (np.tensordot(weights, a, 1)[rows] for a in (self._offsets, self._inputs))
        tube_offsets = np.array([self._template.facets @ state, offsets[1 % len(rows)]])
        tube_inputs = np.array([command[self._template.input_index], inputs[1 % len(rows)]])
        return command, Plan(tick, tube_offsets, tube_inputs, offsets, inputs)

    def within(
        self, plan: Plan, tick: int, state: Array, command: Array, cut: Array | float
    ) -> Array | None:
        """Return the command nearest to ``command`` that keeps every next state in this plan."""
        found = self._nearest(tick, state, command, cut, plan.offsets_at(tick + 1)[None], True)
        return None if found is None else found[0]

    def _nearest(
        self,
        tick: int,
        state: Array,
        command: Array,
        cut: Array | float,
        sections: Array,
        may_change: bool,
    ) -> tuple[Array, Array] | None:
        """Return a command and the sections' weights. The variables are ``e``, and ``λ_1`` on."""
        model, facets, others = self._model, self._template.facets, len(sections) - 1
        changes = self._changes[:, : self._changes.shape[1] * may_change]
        reach = model.successors(state, command, tick) @ facets.T + self._push
        on_change = facets @ model.input_matrices @ changes / self._lengths[:, None]
        on_weights = (sections[0] - sections[1:]).T / self._lengths[:, None]
        bounded, scale = model.constraints.normals, model.constraint_scale
        room = model.planned_bounds(np.array(tick)) - cut - bounded @ np.append(state, command)
        landing = np.hstack([np.vstack(on_change), np.tile(on_weights, (len(reach), 1))])
        at_once = bounded[:, len(state) :] @ changes / scale[:, None]
        convex = np.vstack([-np.eye(others), np.ones(others)])
        rows = np.vstack([landing, block_diag(at_once, convex)])
        limits = np.append((sections[0] - reach) / self._lengths, room / scale) - _ROUNDING
        units = np.append(np.ones(changes.shape[1]), np.full(others, 1 / _OTHER_WEIGHT))
        step = shortest_step(rows * units, np.concatenate([limits, np.zeros(others), [1]]))
        if step is None:
            return None
        change, weights = np.split(step * units, [changes.shape[1]])
        weights = np.maximum(np.append(1 - weights.sum(), weights), 0)
        return command + changes @ change if may_change else command, weights / weights.sum()
