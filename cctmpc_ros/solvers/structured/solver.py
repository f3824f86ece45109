"""The structured solver's face to Python: data in, a plan out."""

import math
from typing import NamedTuple

import numpy as np

from cctmpc_ros.problem.orbit_cost import OrbitCost
from cctmpc_ros.problem.plan import Plan
from cctmpc_ros.problem.tube_problem import START_OVERLAP, Instance, TubeProblem
from cctmpc_ros.solvers.base import Outcome, Solution
from cctmpc_ros.solvers.structured.compiling import load_or_compile
from cctmpc_ros.solvers.structured.cost import PackedCost
from cctmpc_ros.solvers.structured.inequalities import Inequalities
from cctmpc_ros.solvers.structured.interior_point import FEASIBILITY, Controls, Vectors, minimise
from cctmpc_ros.solvers.structured.lanes import WIDTH
from cctmpc_ros.solvers.structured.layout import Arrangement, aligned, pack, unpack
from cctmpc_ros.solvers.structured.newton import newton_system

_Start = tuple[float, float, float]  # slack, product and to_beat of `Controls`
_BACK_OFF = 4 * FEASIBILITY
_NO_BOUND = 1e12
_NEAR = 1e-4
_OUTCOMES = tuple(Outcome)
# A state at the edge of the feasible region has large duals, which are slow to grow from small.
_COLD_START = 0.05, 1.0, -math.inf
_COLD_ITERATIONS, _WARM_ITERATIONS = 300, 70
# A warm start opens a gap of the cost's jump plus this share of the cost, and keeps this share
# of the old duals. Both, and the slack's factor, come from a search over closed-loop runs.
_WARM_GAP, _WARM_DUALS, _WARM_SLACK = 0.04, 0.6, 0.12


class _Last(NamedTuple):
    """The last solve: its tick, the factor taken out of its cost, and its optimal value."""

    tick: int
    size: float
    cost: float


class StructuredSolver:
    """Solves a `TubeProblem` with ``gamma = 0``. All buffers are allocated here, once."""

    def __init__(self, problem: TubeProblem, tolerance: float) -> None:
        self._problem, self._tolerance = problem, tolerance
        self._arrangement = arrangement = Arrangement(problem)
        self._system = newton_system(arrangement)
        self._vectors = Vectors(*(arrangement.variables() for _ in Vectors._fields))
        self._point = self._vectors.point
        live = aligned(arrangement.packs * WIDTH)
        live[: arrangement.stages] = 1
        facets, inputs = problem.stage.template.facet_count, self._point.inputs.shape
        # For points, the rows of ``y = b`` and then those of the step are equalities.
        equal = aligned(arrangement.packs, 2 * facets * problem.stage.template.is_point, WIDTH)
        equal[:, facets:] = live.reshape(-1, 1, WIDTH)
        self._rows = Inequalities(
            live,
            len(problem.stage.section_rows),
            equal,
            *(arrangement.rows() for _ in Inequalities._fields[3:]),
        )
        on_orbit, on_tube = problem.back_off_factors
        back_off = aligned(arrangement.packs * WIDTH)
        back_off[: arrangement.stages] = np.append(np.full(problem.period, on_orbit), on_tube)
        self._back_off = _BACK_OFF * back_off.reshape(-1, 1, WIDTH)
        self._cost = PackedCost(
            problem.period,
            aligned(arrangement.stages, facets, facets),
            aligned(*inputs),
            arrangement.variables(),
            aligned(facets, facets),
            aligned(inputs[1]),
            aligned(inputs[1]),
            aligned(2),
            aligned(*inputs),
        )
        self._last: _Last | None = None
        load_or_compile(minimise, lambda: self._minimise(_COLD_START, 0))

    def solve(self, instance: Instance) -> Solution:
        """Solve from the guess and the last duals and, if that fails, from nothing."""
        size, outcome, iterations = self._load_cost(instance.cost), Outcome.FAILED, 0
        if instance.guess is not None and self._last is not None and self._is_near(instance):
            self._load_bounds(instance)
            start = self._warm_start(instance.guess, instance.cost, self._last, size)
            if instance.initial_bound is None:  # the last solve had rows that this one lacks
                self._rows.dual[self._rows.margin == _NO_BOUND] = 0
            outcome, iterations, cost = self._minimise(start, _WARM_ITERATIONS)
        if outcome not in (Outcome.SOLVED, Outcome.INFEASIBLE):
            self._load_bounds(instance)
            self._point.flat[:], self._rows.dual[:] = 0, 0
            outcome, more, cost = self._minimise(_COLD_START, _COLD_ITERATIONS)
            iterations += more
        self._last = _Last(instance.tick, size, cost * size) if outcome is Outcome.SOLVED else None
        if outcome not in (Outcome.SOLVED, Outcome.INACCURATE):
            return Solution(outcome, None, iterations)
        offsets = self._point.offsets[:, : self._problem.stage.template.facet_count]
        inputs = self._arrangement.unpack_inputs(self._point.inputs)
        return Solution(outcome, self._problem.unpack(instance.tick, offsets, inputs), iterations)

    def _is_near(self, instance: Instance) -> bool:
        """Tell whether the guess is worth starting from. Points cannot widen to meet a start."""
        guess, bound = instance.guess, instance.initial_bound
        if guess is None or bound is None or not self._problem.stage.template.is_point:
            return True
        return bool(np.abs(bound - guess.tube_offsets[0]).max() < _NEAR)

    def _minimise(self, start: _Start, limit: int) -> tuple[Outcome, int, float]:
        controls = Controls(float(self._tolerance), *start, limit)
        code, iterations, cost = minimise(
            self._arrangement.layout, self._cost, self._system, self._rows, self._vectors, controls
        )
        return _OUTCOMES[code], iterations, cost

    def _warm_start(self, guess: Plan, cost: OrbitCost, last: _Last, size: float) -> _Start:
        """Load the guess, turn the orbit's duals to its tick, and return how far to move inside."""
        problem, arrangement = self._problem, self._arrangement
        offsets, inputs = problem.pack(guess)
        self._point.offsets[:, : offsets.shape[1]] = offsets
        arrangement.pack_inputs(inputs, self._point.inputs)
        duals = unpack(self._rows.dual, arrangement.stages) * (_WARM_DUALS * last.size / size)
        duals[: problem.period] = np.roll(duals[: problem.period], last.tick - guess.tick, axis=0)
        pack(duals, self._rows.dual)
        value = problem.cost(guess, cost)
        gap = (abs(value - last.cost) + _WARM_GAP * abs(value)) / size + 1e-9
        slack = min(_WARM_SLACK * math.sqrt(gap / problem.period), 0.5)
        return slack, gap / problem.row_count, value / size

    def _load_cost(self, cost: OrbitCost) -> float:
        """Copy the cost in, scaled to unit size, and return the factor taken out."""
        problem, packed, arrangement = self._problem, self._cost, self._arrangement
        y, u = problem.stage.offset_scale, problem.stage.input_scale
        square = np.outer(y, y)
        hessians, gradients, curvatures, slopes = cost.stacked()
        np.multiply(hessians, square, out=packed.offset_hessians[: len(hessians)])
        packed.offset_hessians[len(hessians) :] = packed.linear.offsets[:] = 0
        tube_offsets = 2 * problem.weight.offsets * square
        tube_inputs = 2 * problem.weight.inputs.diagonal() * u**2
        curvatures, slopes = curvatures * u**2, slopes * u
        gradients = gradients * y
        parts = packed.offset_hessians, tube_offsets, tube_inputs, curvatures, slopes, gradients
        size = float(max(np.abs(part).max() for part in parts))
        packed.offset_hessians[:] /= size
        packed.linear.offsets[: len(gradients), : len(y)] = gradients / size
        arrangement.pack_inputs(slopes / size, packed.linear.inputs)
        arrangement.pack_inputs(curvatures / size, packed.input_curvatures)
        packed.tube_offsets[:] = tube_offsets / size
        packed.tube_inputs[arrangement.input_slots] = tube_inputs / size
        constant = cost.constant + (cost.tube.constant if cost.tube else 0)
        packed.scalars[:] = constant / size, cost.logcosh.weight / size if cost.logcosh else 0
        if cost.logcosh:
            packed.logcosh_scales[arrangement.input_slots] = cost.logcosh.scale * u
        return size

    def _load_bounds(self, instance: Instance) -> None:
        """Write ``h`` into the margins."""
        stage, period, arrangement = self._problem.stage, self._problem.period, self._arrangement
        layout, margin = arrangement.layout, self._rows.margin
        start_rows = slice(len(stage.section_rows), len(layout.section_rows))
        margin[:] = arrangement.bounds[:, None] - self._back_off
        if stage.template.is_point:
            facets = stage.template.facet_count
            margin[:, start_rows.stop :][:, :facets] += self._back_off
            fixed = instance.initial_bound is not None
            self._rows.equal[period // WIDTH, :facets, period % WIDTH] = fixed
        margin[:, start_rows] = _NO_BOUND
        steps = np.append(np.arange(period), np.arange(self._problem.horizon + 1))
        if stage.system.constraints.by_tick is not None:
            cuts, packed = np.zeros((len(steps), margin.shape[1])), np.empty_like(margin)
            cuts[:, arrangement.row_slots] = stage.cuts(instance.tick + steps)
            pack(cuts, packed)
            margin -= packed
        if stage.system.periodic_offset.any():
            drift = np.zeros((arrangement.packs, len(layout.onward), WIDTH))
            pack(stage.drift(instance.tick + steps), drift[:, :-1])
            onward = np.repeat(layout.successor, np.diff(layout.vertex_start), axis=0).ravel()
            margin[:, start_rows.stop :] -= drift[:, onward]
        first = margin[period // WIDTH, :, period % WIDTH]
        first[stage.state_rows] += START_OVERLAP * _BACK_OFF
        if instance.initial_bound is not None:
            first[start_rows] = -instance.initial_bound / stage.offset_scale
        margin[-1, :, (arrangement.stages - 1) % WIDTH + 1 :] = 1
