"""A `TubeProblem` of points in packs of eight stages, the orbit's first."""

from functools import lru_cache

import numpy as np
import scipy.sparse as sp

from cctmpc_ros.arrays import Array
from cctmpc_ros.problem.orbit_cost import OrbitCost
from cctmpc_ros.problem.tube_problem import Instance, TubeProblem
from cctmpc_ros.solvers.structured.inequalities import Inequalities
from cctmpc_ros.solvers.structured.interior_point import Vectors
from cctmpc_ros.solvers.structured.lanes import WIDTH
from cctmpc_ros.solvers.structured.layout import Layout, Operator, Variables, aligned, round_up
from cctmpc_ros.solvers.structured.riccati.chain import make_chain
from cctmpc_ros.solvers.structured.riccati.method import Program
from cctmpc_ros.solvers.structured.riccati.ring import Ring
from cctmpc_ros.solvers.structured.rows import backed_off_bounds
from cctmpc_ros.solvers.structured.tables import Moves, Products, by_rows


def pack(rows: Array, out: Array) -> None:
    """Write a row for each stage into ``out``, of shape (packs, columns, 8)."""
    whole, rest = divmod(len(rows), WIDTH)
    out[:whole] = rows[: whole * WIDTH].reshape(whole, WIDTH, rows.shape[1]).transpose(0, 2, 1)
    out[whole:, :, :rest] = rows[whole * WIDTH :].T


def _table(matrix: Array) -> Products:
    """Return the table of a matrix, with rows that have the same columns side by side."""
    return by_rows(sp.csr_matrix(matrix), np.zeros(len(matrix), dtype=int))


class Packing:
    """All that the method works on. It is allocated once, or again for a cost with new entries."""

    def __init__(self, problem: TubeProblem) -> None:
        stage, period = problem.stage, problem.period
        self._problem, self._stages = problem, period + problem.horizon + 1
        self._packs, (own, successor, _) = round_up(self._stages) // WIDTH, stage.matrices
        self._steps = np.flatnonzero(stage.equalities)[
            successor[stage.equalities].indices.argsort()
        ]
        self._step, self._matrix = own[self._steps].toarray(), own[~stage.equalities].toarray()
        (self.states, self._width), height = self._step.shape, len(self._matrix)
        self._scale, self._phase = np.append(stage.offset_scale, stage.input_scale), -1
        self._tie = 2 * problem.weight.matrix().toarray() * np.outer(self._scale, self._scale)
        self.count = height * self._stages

        nothing = np.empty(0), np.empty(0)
        self.layout = Layout(
            np.zeros(self._packs, dtype=int),
            Moves.of([nothing] * self._packs),
            np.zeros((0, 0), dtype=int),
            np.zeros(1, dtype=int),
            0,
            aligned(self._width, WIDTH),
        )
        table = Products.of([_table(self._matrix), _table(self._matrix.T)])
        matrix = Operator(table, height * np.arange(self._packs + 1))
        live = aligned(self._packs, WIDTH)
        live.flat[: self._stages] = 1
        self._margins, *by_row = (aligned(self._packs * height * WIDTH) for _ in range(6))
        self.rows = Inequalities(matrix, live, matrix.first[1:], aligned(height * WIDTH), *by_row)
        packed = (self._packed(self._width) for _ in Vectors._fields)
        self.vectors = Vectors(*(Variables(p.reshape(-1), aligned(0, WIDTH), p) for p in packed))
        self._drift = self._packed(self.states)
        self._turned = lru_cache(maxsize=4)(self._turn)
        self._allocate((self._tie != 0) | np.eye(self._width, dtype=bool))

    def _packed(self, columns: int) -> Array:
        return aligned(self._packs, columns, WIDTH)

    def _places(self, stages: Array, columns: Array, count: int) -> Array:
        """Return where these columns of these stages are, in an array with ``count`` for each."""
        return (stages[:, None] // WIDTH * count + columns) * WIDTH + stages[:, None] % WIDTH

    def _allocate(self, used: Array) -> None:
        """Allocate for a cost whose Hessian on a stage may have the entries ``used``."""
        problem, n, width, matrix = self._problem, self.states, self._width, self._matrix
        used = used | (np.abs(matrix).T @ np.abs(matrix) > 0)
        pairs = np.vstack([np.argwhere(np.eye(width)), np.argwhere(np.triu(used | used.T, 1))])
        pairs, ties = np.ascontiguousarray(pairs), np.argwhere(self._tie)
        self._used, (left, right) = used, pairs.T
        self._unused = np.flatnonzero(np.triu(~used[:n, :n]))
        self._on_states = np.flatnonzero((left < n) & (right < n))
        self._picks = (left * n + right)[self._on_states]
        self._pair_scale = self._scale[left] * self._scale[right]
        self._tie_values = -self._tie[ties[:, 0], ties[:, 1]]

        tube, period = np.arange(problem.horizon + 1), problem.period
        self._tie_curvatures = np.zeros((self._stages, len(pairs)))
        self._tie_curvatures[np.append(tube, period + tube)] = self._tie[left, right]
        ends = (self._places(tube + k * period, ties[:, k], width).ravel() for k in (0, 1))
        self.program = Program(
            table=Products.of([_table(self._step), _table((matrix[:, left] * matrix[:, right]).T)]),
            drift=self._drift,
            pairs=pairs,
            curvatures=self._packed(len(pairs)),
            slopes=self._packed(width),
            tie_places=Moves.of([(next(ends), next(ends))]),
            ties=np.zeros(len(ties)),
            constant=np.zeros(1),
            reached=self._packed(n),
            hessians=self._packed(len(pairs)),
        )
        self.ring = Ring(
            make_chain(np.column_stack([tube, period + tube]), self._step, pairs, ties),
            make_chain(np.arange(len(tube), period)[:, None], self._step, pairs, ties),
            problem.following,
            np.zeros((2, n)),
            np.zeros((2, n)),
            np.zeros((2 * n, 2 * n)),
            np.zeros(2 * n),
        )

    def load_cost(self, cost: OrbitCost) -> float:
        """Copy the cost in, scaled to unit size, and return the factor taken out."""
        hessians, gradients, on_inputs, by_inputs = cost.stacked()
        n, width, count = self.states, self._width, len(hessians)
        flat = hessians.reshape(count, -1)
        if np.count_nonzero(flat[:, self._unused]):
            self._allocate(self._used | np.pad(hessians.any(axis=0), (0, width - n)))
        curvatures = np.zeros_like(self._tie_curvatures)
        curvatures[:count, self._on_states] = flat[:, self._picks]
        curvatures[:count, n:width] = on_inputs
        curvatures *= self._pair_scale
        slopes = np.zeros((self._stages, width))
        slopes[:count, :n], slopes[:count, n:] = gradients, by_inputs
        slopes *= self._scale
        size = max(self._tie.max(), curvatures[:, :width].max(), np.abs(slopes).max())
        curvatures += self._tie_curvatures
        program = self.program
        pack(curvatures * (1 / size), program.curvatures)
        pack(slopes * (1 / size), program.slopes)
        program.ties[:] = self._tie_values / size
        program.constant[0] = (cost.constant + (cost.tube.constant if cost.tube else 0)) / size
        return float(size)

    def load_rows(self, instance: Instance) -> None:
        """Write ``h`` into the margins, the known terms into the steps, and the tube's start."""
        problem, stage = self._problem, self._problem.stage
        phase = instance.tick % stage.system.period if instance._bounds is None else -1
        if self._phase != phase or phase < 0:
            self._phase, bounds = phase, backed_off_bounds(problem, phase, instance._bounds)
            pack(bounds[:, ~stage.equalities], self._margins.reshape(self._packs, -1, WIDTH))
            pack(bounds[:, self._steps], self._drift)
        self.rows.margin[:] = self._margins
        if instance.initial_bound is not None:
            first, lane = divmod(problem.period, WIDTH)
            start = instance.initial_bound / stage.offset_scale
            self.vectors.point.inputs[first, : self.states, lane] = start

    def write(self, offsets: Array, inputs: Array) -> None:
        """Make the iterate these scaled variables."""
        pack(np.hstack([offsets, inputs]), self.vectors.point.inputs)

    def read(self) -> tuple[Array, Array]:
        """Return the scaled offsets and inputs of each stage."""
        rows = self.vectors.point.inputs.transpose(0, 2, 1).reshape(-1, self._width)
        return rows[: self._stages, : self.states], rows[: self._stages, self.states :]

    def turn_duals(self, ticks: int, factor: float) -> None:
        """Scale the duals, and move them on by some ticks."""
        np.multiply(self.rows.dual.take(self._turned(ticks)), factor, out=self.rows.dual)
        self.ring.multipliers[:] *= factor

    def _turn(self, ticks: int) -> Array:
        period, last, height = self._problem.period, self._problem.horizon, len(self._matrix)
        stages = np.arange(self._packs * WIDTH)
        stages[:period] = (stages[:period] + ticks) % period
        stages[period : self._stages] = period + (np.arange(last + 1) + ticks).clip(0, last)
        places = self._places(stages, np.arange(height), height)
        return places.reshape(self._packs, WIDTH, height).transpose(0, 2, 1).ravel()
