"""Orbits that serve no cost, in which a tube can end whatever another driver has done."""

from contextlib import suppress
from itertools import combinations

import numpy as np
import scipy.sparse as sp

from cctmpc_ros.arrays import Array
from cctmpc_ros.errors import SolverError
from cctmpc_ros.geometry._linear_program import SOLVED, linear_program
from cctmpc_ros.problem.certificate import Certifier
from cctmpc_ros.problem.plan import Plan
from cctmpc_ros.problem.stage_set import StageSet

# All are shares of a row's scale.
_ROUNDING = 1e-8  # by which every inequality holds, since the certificate allows no tolerance
_DEPTH = 2e-4  # more than the planner's back-off, so that it can take over inside a wide orbit
_FARTHEST = 20.0  # that an orbit reaches along a state with no bound
_WIDTH_WEIGHT = 0.03  # of the way that an orbit is stretched; it widens the orbit in all others
_MOST_OUTPUTS = 3  # for which orbits are stretched into corners too


def safe_orbits(stage: StageSet) -> tuple[Plan, ...]:
    """Return certified orbits with row 0 at tick 0, each as a plan; none if the bounds have none.

    For points, that is the one orbit which lies deepest inside the bounds. For polytopes, one is
    as wide as it can be, and each other reaches as far as it can in one direction. S is convex, so
    every convex combination of them is an orbit too.
    """
    program, plans = _OrbitProgram(stage), []
    with suppress(SolverError):
        points = [deepest := program.deepest()]
        if deepest is not None and not stage.template.is_point:
            supports = _scaled_supports(stage)
            width = supports[: 2 * stage.system.state_count].mean(axis=0)
            aims = [width, *(np.unique(supports.round(12), axis=0) + _WIDTH_WEIGHT * width)]
            points = [program.stretched(aim, deepest) for aim in aims]
        plans = [program.plan(point) for point in points if point is not None]
    certifier = Certifier(stage.system, stage.template)
    return tuple(plan for plan in plans if certifier.check_plan(plan).holds)


def _scaled_supports(stage: StageSet) -> Array:
    """Return how far scaled offsets reach: both ways along each state, and in other directions.

    Those are toward each bound on the state, and between each two outputs.
    """
    system = stage.system
    axes, outputs = np.eye(system.state_count), system.output_matrix * system.state_scale
    outputs = _unit(outputs)[:_MOST_OUTPUTS]
    corners = [a + sign * b for a, b in combinations(outputs, 2) for sign in (1, -1)]
    ways = [axes, -axes, system.state_set.normals * system.state_scale]
    ways += [np.array(corners), -np.array(corners)] if corners else []
    directions = _unit(np.vstack(ways)) / system.state_scale
    return stage.template.support_rows(directions) * stage.offset_scale


def _unit(rows: Array) -> Array:
    lengths = np.linalg.norm(rows, axis=1)
    return rows[lengths > 0] / lengths[lengths > 0, None]


class _OrbitProgram:
    """The linear program over each tick's scaled ``(z, v)``, and the depth inside the bounds."""

    def __init__(self, stage: StageSet) -> None:
        self._stage, system, (own, successor, _) = stage, stage.system, stage.matrices
        ticks = np.arange(system.period)
        each = sp.identity(len(ticks), format="csr")
        onward = successor @ sp.eye(successor.shape[1], own.shape[1])
        rows = sp.kron(each, own) - sp.kron(each[np.roll(ticks, -1)], onward)

        # Neither the cone has any depth, nor the bounds of an input that is pinned at some tick.
        is_pin = np.abs(system.constraints.normals[:, system.state_count :]) @ system.pin_room > 0
        has_depth = ~stage.equalities & (stage.bound_columns @ is_pin == 0)
        has_depth[: len(stage.template.cone)] = False
        rows = sp.hstack([rows, np.tile(has_depth, len(ticks))[:, None].astype(float)], "csr")
        bounds = np.broadcast_to(stage.bounds(ticks), (len(ticks), own.shape[0])).ravel()
        is_equal = np.tile(stage.equalities, len(ticks))
        self._rows = (
            rows[~is_equal],
            bounds[~is_equal] - _ROUNDING,
            rows[is_equal],
            bounds[is_equal],
        )
        self._shape = len(ticks), own.shape[1]

    def deepest(self) -> Array | None:
        """Return the orbit that keeps the furthest from its nearest bound."""
        return self._solve(np.append(np.zeros(self._shape), 1), np.full(self._shape, np.inf), 0, 1)

    def stretched(self, aim: Array, deepest: Array) -> Array | None:
        """Return the orbit with the most ``aim @ z`` over its ticks."""
        gain, most = np.zeros(self._shape), np.full(self._shape, np.inf)
        gain[:, : len(aim)] = aim
        most[:, : len(aim)] = deepest[:-1].reshape(self._shape)[:, : len(aim)] + _FARTHEST
        depth = min(_DEPTH, deepest[-1] / 2)
        return self._solve(np.append(gain, 0), most, depth, depth)

    def _solve(self, gain: Array, most: Array, *depths: float) -> Array | None:
        result = linear_program(
            "looking for a safe orbit",
            -gain,
            *self._rows,
            bounds=np.vstack(
                [np.column_stack([np.full(most.size, -np.inf), most.ravel()]), depths]
            ),
            options={"primal_feasibility_tolerance": 1e-10},
        )
        return result.x if result.status == SOLVED else None

    def plan(self, point: Array) -> Plan:
        """Return a solution as a plan whose tube is on its orbit."""
        stage = self._stage
        offsets, inputs = np.split(point[:-1].reshape(self._shape), [len(stage.offset_scale)], 1)
        offsets, inputs = offsets * stage.offset_scale, inputs * stage.input_scale
        return Plan(0, offsets[:1], inputs[:1], offsets, inputs)
