"""Costs and plans, into the solver's layout and out of it."""

import numpy as np
import scipy.sparse as sp

from cctmpc_ros.arrays import Array
from cctmpc_ros.problem.orbit_cost import OrbitCost
from cctmpc_ros.problem.plan import Plan
from cctmpc_ros.problem.tube_problem import TubeProblem
from cctmpc_ros.solvers.structured.cost import PackedCost
from cctmpc_ros.solvers.structured.lanes import WIDTH
from cctmpc_ros.solvers.structured.layout import Arrangement, Variables, aligned
from cctmpc_ros.solvers.structured.stages import FULL, ORBIT
from cctmpc_ros.solvers.structured.tables import Moves


class PlanLoader:
    """Moves plans in and out of a vector."""

    def __init__(self, problem: TubeProblem, arrangement: Arrangement) -> None:
        self._problem, self._basis = problem, arrangement.stages.basis
        self._facets, self._inputs = problem.stage.template.facet_count, arrangement.input_places
        self._nodes = problem.period + problem.horizon + 1
        self._inverse = None if self._basis is None else np.linalg.pinv(self._basis)

    def write(self, plan: Plan, point: Variables) -> None:
        """Make ``point`` the plan."""
        (offsets, inputs), period, f = self._problem.pack(plan), self._problem.period, self._facets
        point.offsets[: self._nodes, :f] = offsets
        point.flat[self._inputs] = inputs[-len(self._inputs) :]
        if self._inverse is not None:
            point.offsets[:period] = 0
            orbit = np.hstack([offsets[:period], inputs[:period]])
            point.offsets[:period, : len(self._inverse)] = orbit @ self._inverse.T
            point.offsets[-1, :f] = offsets[self._problem.following[-1]]

    def read(self, point: Variables) -> tuple[Array, Array]:
        """Return the scaled offsets and inputs of each stage, the orbit's first."""
        offsets, inputs = point.offsets[: self._nodes, : self._facets], point.flat[self._inputs]
        if self._basis is None:
            return offsets, inputs
        period, f = self._problem.period, self._facets
        orbit = point.offsets[:period, : self._basis.shape[1]] @ self._basis.T
        return np.vstack([orbit[:, :f], offsets[period:]]), np.vstack([orbit[:, f:], inputs])


class CostLoader:
    """Holds the packed cost."""

    def __init__(self, problem: TubeProblem, arrangement: Arrangement) -> None:
        stage, stages, period = problem.stage, arrangement.stages, problem.period
        self._problem, count = problem, len(stage.input_scale)
        self._square = np.outer(stage.offset_scale, stage.offset_scale)
        self._basis = None if stages.basis is None else stages.basis[: len(self._square)]
        tables = [
            arrangement.tables(k, kind.terms, adds=True) for k, kind in enumerate(stages.kinds)
        ]
        terms = arrangement.operator(tables, [kind.terms.shape[0] for kind in stages.kinds])
        places, self._tie_curvatures = (
            arrangement.places(terms, FULL),
            aligned(terms.first[-1] * WIDTH),
        )
        on_inputs = 2 * problem.weight.inputs.diagonal() * stage.input_scale**2
        partners = np.arange(problem.horizon + 1) % period
        if stages.tied:
            self._places = places
            np.add.at(
                self._tie_curvatures,
                places[np.append(partners, np.arange(period, len(places)))],
                on_inputs[None],
            )
        else:
            self._places = np.vstack([arrangement.places(terms, ORBIT), places[:, :count]])
            self._tie_curvatures[places[:, count:]] = on_inputs
        ties = self._tie_matrix(arrangement, partners, on_inputs)
        self._ties, self._tube_inputs = ties.data, np.zeros(stages.inputs)
        self._tube_inputs[stages.input_columns] = on_inputs
        self._least_size = max(
            np.abs(2 * problem.weight.offsets * self._square).max(), on_inputs.max()
        )
        by_term = ("curvatures", "slopes", "weights", "values", "last_values", "derivatives")
        self.packed = PackedCost(
            hessians=aligned(stages.count, stages.size, arrangement.width),
            linear=arrangement.variables().flat,
            tie_places=Moves.of([(ties.col, ties.row)]),
            ties=np.zeros(ties.nnz),
            tube_inputs=np.zeros(stages.inputs),
            terms=terms,
            logcosh_places=np.ascontiguousarray(self._places[:period]),
            logcosh_scales=np.zeros((period, count)),
            scalars=np.zeros(2),
            **{name: aligned(terms.first[-1] * WIDTH) for name in by_term},
        )

    def _tie_matrix(
        self, arrangement: Arrangement, partners: Array, on_inputs: Array
    ) -> sp.coo_matrix:
        """Return the Hessian of the tube weight, less the part that the terms have."""
        period, f, width = self._problem.period, len(self._square), arrangement.width
        size, nodes = (
            arrangement.variables().flat.size,
            sp.eye(arrangement.stages.count, format="csr"),
        )
        lift = np.eye(f) if self._basis is None else self._basis
        gaps = sp.kron(nodes[period + np.arange(len(partners))], sp.eye(f, width), "csr")
        gaps -= sp.kron(
            nodes[partners],
            sp.csr_matrix(np.pad(lift, ((0, 0), (0, width - lift.shape[1])))),
            "csr",
        )
        gaps.resize(gaps.shape[0], size)
        weight = sp.csr_matrix(2 * self._problem.weight.offsets * self._square)
        ties = gaps.T @ sp.kron(sp.identity(len(partners)), weight, "csr") @ gaps
        if arrangement.stages.tied:
            inputs = arrangement.input_places
            places = inputs[partners].ravel(), inputs[period:].ravel()
            across = sp.csr_matrix((np.tile(on_inputs, len(partners)), places), (size, size))
            ties = ties - across - across.T
        return sp.coo_matrix(ties)

    def load(self, cost: OrbitCost) -> float:
        """Copy the cost in, scaled to unit size, and return the factor taken out."""
        packed, stage, period = self.packed, self._problem.stage, self._problem.period
        y, u = stage.offset_scale, stage.input_scale
        hessians, gradients, curvatures, slopes = cost.stacked()
        parts = hessians * self._square, gradients * y, curvatures * u**2, slopes * u
        size = float(max(self._least_size, *(max(part.max(), -part.min()) for part in parts)))
        for part in parts:
            part *= 1 / size
        hessians, gradients, curvatures, slopes = parts
        count, f = gradients.shape
        linear = packed.linear[: packed.hessians[:, 0].size].reshape(len(packed.hessians), -1)
        packed.hessians[count:] = linear[count:] = packed.slopes[:] = 0
        packed.hessians[:count, :f, :f], linear[:count, :f] = hessians, gradients
        if (basis := self._basis) is not None:
            packed.hessians[:period] = linear[:period] = 0
            own = slice(basis.shape[1])
            packed.hessians[:period, own, own] = basis.T @ hessians[:period] @ basis
            linear[:period, own] = gradients[:period] @ basis
        packed.curvatures[:] = self._tie_curvatures / size
        packed.curvatures[self._places[:count]] += curvatures
        packed.slopes[self._places[:count]] = slopes
        packed.ties[:], packed.tube_inputs[:] = self._ties / size, self._tube_inputs / size
        constant = cost.constant + (cost.tube.constant if cost.tube else 0)
        packed.scalars[:] = constant / size, cost.logcosh.weight / size if cost.logcosh else 0
        if cost.logcosh:
            packed.logcosh_scales[:] = cost.logcosh.scale * u
        return size
