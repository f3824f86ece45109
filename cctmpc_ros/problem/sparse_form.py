"""The tube problem as sparse matrices, for general solvers."""

import numpy as np
import scipy.sparse as sp

from cctmpc_ros.arrays import Array
from cctmpc_ros.problem.homothetic import homothetic_stage
from cctmpc_ros.problem.orbit_cost import OrbitCost
from cctmpc_ros.problem.plan import Plan
from cctmpc_ros.problem.tube_problem import START_OVERLAP, Instance, TubeProblem


class SparseForm:
    """``minimise x' P x / 2 + q' x  subject to  rows @ x <= bounds``, in scaled variables.

    ``lift @ x`` stacks ``(y, u)`` stage by stage, the orbit first. For a full orbit, ``lift`` is
    the identity. Every row but those of ``y_0 >= b`` is tightened by ``back_off``.

    Attributes:
        equalities: Which rows hold with equality. Only points have any, and none is tightened.
    """

    def __init__(self, problem: TubeProblem, back_off: float) -> None:
        self._problem, self._back_off = problem, back_off
        stage, period, tube = problem.stage, problem.period, problem.horizon + 1
        own, successor, _ = stage.matrices
        self._facets, self._width = successor.shape[1], own.shape[1]
        self.scale = np.append(stage.offset_scale, stage.input_scale)
        onward = successor @ sp.eye(self._facets, self._width)

        # Each cross-section, the tail's too, is a combination of the stages.
        stages = sp.identity(period + tube, format="csr")
        steps = np.arange(1, problem.tail_length + 1)
        gap = stages[-1] - stages[problem.horizon % period]
        tail = stages[(problem.horizon + steps) % period]
        tail = tail + sp.csr_matrix(problem.gamma ** steps[:, None].astype(float)) @ gap
        sections = sp.vstack([stages[period:], tail], format="csr")
        tube_rows = sp.kron(sections[:-1], own, "csr") - sp.kron(sections[1:], onward, "csr")
        start_rows = -sp.kron(stages[period], sp.eye(self._facets, self._width), "csr")
        self._kept: Array | slice = slice(None)

        basis = sp.identity(self._width, format="csr")
        if problem.orbit_shape is not None:
            basis, kept = homothetic_stage(stage, *problem.orbit_shape)
            own, onward, self._kept = own[kept], onward[kept], kept
        following = stages[(np.arange(period) + 1) % period]
        orbit_rows = sp.kron(stages[:period], own, "csr") - sp.kron(following, onward, "csr")
        self.lift = sp.block_diag(
            [sp.kron(sp.identity(period), basis, "csr"), sp.identity(tube * self._width)], "csc"
        )
        self.rows = sp.csc_matrix(sp.vstack([start_rows, tube_rows, orbit_rows]) @ self.lift)
        self.rows.eliminate_zeros()
        self.equalities = np.zeros(self.rows.shape[0], dtype=bool)
        if stage.template.is_point:
            steps_in_all = sections.shape[0] - 1 + period
            self.equalities = np.append(
                np.ones(self._facets, dtype=bool), np.tile(stage.equalities, steps_in_all)
            )

        self._stages, self._onward = stages, stages[problem.following]
        gaps = stages[period:] - stages[np.arange(tube) % period]
        weight = sp.diags(self.scale) @ problem.weight.matrix() @ sp.diags(self.scale)
        self._tracking = 2 * sp.kron(gaps.T @ sp.diags(problem.tube_factors) @ gaps, weight, "csc")

    def bounds(self, instance: Instance) -> Array:
        """Return the right-hand side. It is infinite in the first rows if the tube is free."""
        stage, bounds, period = self._problem.stage, instance._bounds, self._problem.period
        if bounds is None:
            bounds = stage.bounds(self._problem._ticks(instance.tick))
        orbit, tube = bounds[:period, self._kept], bounds[period:]
        on_orbit, on_tube = self._problem.back_off_factors
        back_off = self._back_off * (~stage.equalities if stage.template.is_point else 1)
        tube, orbit = tube - on_tube[:, None] * back_off, orbit - on_orbit * back_off
        orbit, tube = orbit - self._problem._clearances[0], tube - self._problem._clearances[1]
        tube[0, stage.state_rows] += START_OVERLAP * self._back_off
        start = np.full(self._facets, np.inf)
        if instance.initial_bound is not None:
            start = -instance.initial_bound / stage.offset_scale
        return np.concatenate([start, tube.ravel(), orbit.ravel()])

    def objective(self, cost: OrbitCost) -> tuple[sp.csc_matrix, Array]:
        """Return ``(P, q)`` for the quadratic part of ``cost``, plus the tube's distance."""
        size, f = self.lift.shape[0], self._facets
        parts = [cost, *filter(None, [cost.tube])]
        on_offsets, by_offsets, on_inputs, by_inputs = cost.stacked()
        index = np.arange(len(on_offsets) * self._width).reshape(-1, self._width)
        rows, columns = np.broadcast_arrays(index[:, :f, None], index[:, None, :f])
        dense = on_offsets * np.outer(self.scale[:f], self.scale[:f])
        diagonal, gradient = np.zeros((2, size))
        diagonal[index[:, f:]] = on_inputs * self.scale[f:] ** 2
        gradient[index] = np.hstack([by_offsets, by_inputs]) * self.scale
        hessian = sp.csc_matrix((dense.ravel(), (rows.ravel(), columns.ravel())), (size, size))
        for first, part in zip((0, self._problem.period), parts, strict=False):
            for term in part.residuals:
                stages = slice(first, first + len(term.targets))
                on_next = np.pad(term.on_next, ((0, 0), (0, self._width - f)))
                matrix = sp.kron(self._stages[stages], sp.csr_matrix(term.on_stage * self.scale))
                matrix += sp.kron(self._onward[stages], sp.csr_matrix(on_next * self.scale))
                weighted = 2 * matrix.T @ sp.diags(np.repeat(term.weights, len(on_next)))
                hessian, gradient = (
                    hessian + weighted @ matrix,
                    gradient - weighted @ term.targets.ravel(),
                )
        hessian = sp.csc_matrix(
            self.lift.T @ (hessian + sp.diags(diagonal) + self._tracking) @ self.lift
        )
        hessian.sort_indices()
        return hessian, self.lift.T @ gradient

    def plan(self, tick: int, variables: Array) -> Plan:
        """Return the plan that ``variables`` stand for."""
        stages = (self.lift @ variables).reshape(-1, self._width)
        return self._problem.unpack(tick, stages[:, : self._facets], stages[:, self._facets :])
