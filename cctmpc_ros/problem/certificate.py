"""Checks of plans and commands against the original inequalities.

Nothing here uses `StageSet`, its scaling or its row reduction, or any solver's code.
"""

import math
from dataclasses import dataclass

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.geometry.template import Block, Template
from cctmpc_ros.model.system import UncertainSystem
from cctmpc_ros.problem.plan import Plan

# A vertex lies exactly on its own facets, so only that check needs room for rounding.
_ROUNDING = 1e-11
# No solver meets an equality exactly. A step between points may miss by this share of each
# state's scale, and the margins of linear feedback allow for that at every tick.
POINT_MISS = 1e-7
DRIVERS_MISS = 1e-5  # the same where no proof rests on the plan


@dataclass(frozen=True)
class Verdict:
    """The worst inequality of a plan, and by how much it is exceeded: at most 0 if it holds."""

    excess: float
    inequality: str

    @property
    def holds(self) -> bool:
        return self.excess <= 0


class Certifier:
    """Decides whether a plan, or a command, keeps the promise. It allows no tolerance."""

    def __init__(self, system: UncertainSystem, template: Template) -> None:
        self._system, self._template = system, template
        self._push = system.disturbance.support(template.facets)
        self._planned_push = system.planned_push(template.facets)
        self._limits = [system.block_input_rows(b.states, b.inputs) for b in template.blocks]
        self._first_mixed = len(system.state_set.bounds) + len(system.input_set.bounds)
        self._rows = list(map(self._vertex_rows, template.blocks, self._limits))

    def _vertex_rows(self, block: Block, limits: tuple[Array, Array]) -> tuple[Array, Array]:
        """Return a block's rows on a vertex's ``(x, u)``, and where each kind of them ends.

        They are its facets, its limits, its facets after a step of each model, and X.
        """
        normals, on_inputs = block.triple.facets, ((0, 0), (0, len(block.inputs)))
        models = np.concatenate(self._system.block_models(block.states, block.inputs), axis=2)
        on_state = self._system.state_set.normals[:, block.states]
        parts = [
            np.pad(normals, on_inputs),
            limits[1],
            np.vstack(normals @ models),
            np.pad(on_state, on_inputs),
        ]
        return np.vstack(parts), np.cumsum([len(part) for part in parts])

    def check_plan(
        self, plan: Plan, *, whole_tail: bool = True, _first_cut: Array | None = None
    ) -> Verdict:
        """Check every step of the orbit, the tube and the tail that joins them.

        For ``gamma > 0`` the tail is one period long, since each later step is a convex
        combination of one of those and the orbit. ``whole_tail=False`` checks only its first step,
        as the paper does. Cross-section 0 is not checked against X: `check_command` checks the
        state itself.
        """
        tail = plan.period if whole_tail and plan.gamma > 0 else 1
        ticks = plan.tick + np.arange(plan.horizon + tail)
        visited = plan.tick + np.arange(len(ticks) + 1)
        tube, orbit = plan.offsets_at(visited), plan.orbit_offsets
        offsets = np.concatenate([tube[:-1], orbit])
        on_tube = plan.tube_inputs if tail == 1 else plan.inputs_at(ticks)
        inputs = np.concatenate([on_tube, plan.orbit_inputs])
        if not (np.isfinite(offsets).all() and np.isfinite(inputs).all()):
            return Verdict(np.inf, "finiteness")
        following = np.concatenate([tube[1:], orbit[1:], orbit[:1]])
        ticks = np.concatenate([ticks, plan.tick + np.arange(plan.period)])
        drift, bounds = (
            self._system.offset(ticks),
            np.atleast_2d(self._system.planned_bounds(ticks)),
        )
        if _first_cut is not None:  # the bounds of the tube's first step are lower by this
            bounds = bounds - np.outer(np.arange(len(ticks)) == 0, _first_cut)
        room = following - self._planned_push - drift @ self._template.facets.T

        verdicts = []
        state_reach = np.zeros((len(self._system.state_set.bounds), len(offsets)))
        for (block, facets, entries), (rows, ends), (limits, _) in zip(
            self._template.parts, self._rows, self._limits, strict=True
        ):
            # Arrays are (vertex, step, component): one product serves every vertex.
            normals, y, count = block.triple.facets, offsets[:, facets].T, len(offsets)
            x = y.T @ block.triple.vertex_maps.transpose(0, 2, 1)
            u = inputs[:, entries].reshape(count, len(x), len(block.inputs)).transpose(1, 0, 2)
            both = np.concatenate([x, u], axis=2).reshape(len(x) * count, -1)
            reach = (both @ rows.T).reshape(len(x), count, -1).max(axis=0).T
            rounding = _ROUNDING * (np.abs(normals) @ np.abs(x).max(axis=0).T + np.abs(y))
            over, mixed = (
                reach[ends[0] : ends[1]] - bounds[:, limits].T,
                limits >= self._first_mixed,
            )
            onward = reach[ends[1] : ends[2]].reshape(-1, len(y), count).max(axis=0)
            excess = {
                "the configuration cone": reach[: ends[0]] - y - rounding,
                "U": over[~mixed],
                "the mixed set": over[mixed],
                "invariance": self._beyond(onward, room[:, facets].T),
            }
            verdicts += [Verdict(float(e.max()), name) for name, e in excess.items() if e.size]
            state_reach += reach[ends[2] :]
        if state_reach.size:
            outside = (state_reach - bounds[:, : len(state_reach)].T)[:, 1:]
            verdicts.append(Verdict(float(outside.max()), "X"))
        return max(
            verdicts, key=lambda verdict: np.inf if math.isnan(verdict.excess) else verdict.excess
        )

    def successor_bound(self, state: Array, command: Array, tick: int) -> Array:
        """Return the least offsets whose polytope holds every possible next state."""
        successors = self._system.successors(state, command, tick)
        return (successors @ self._template.facets.T).max(axis=0) + self._push

    def check_command(self, plan: Plan, tick: int, state: Array, command: Array) -> bool:
        """Tell whether state and command keep their bounds, and every next state the tube."""
        return bool(
            self._system.constraints.contains(np.concatenate([state, command]), tick)
            and self.covers(plan.offsets_at(tick + 1), self.successor_bound(state, command, tick))
        )

    def covers(self, offsets: Array, bound: Array) -> bool:
        """Tell whether the cross-section ``offsets`` holds the cross-section ``bound``."""
        return bool((self._beyond(bound, offsets) <= 0).all())

    def _beyond(self, reach: Array, offsets: Array) -> Array:
        gap, miss = reach - offsets, DRIVERS_MISS if self._template._is_unproven else POINT_MISS
        return np.abs(gap) - miss if self._template.is_point else gap
