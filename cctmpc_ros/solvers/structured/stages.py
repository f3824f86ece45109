"""The tube problem as a few kinds of stage. All stages of one kind share their matrices.

Each *node* has a row of ``size`` variables: a cross-section's offsets or, on a homothetic orbit,
its scales and shifts. Nodes are numbered orbit first, then tube. A stage has three nodes: its own,
the next, and its partner on the orbit. Stages of the first kind have vertex inputs too.
"""

from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp

from cctmpc_ros.arrays import Array
from cctmpc_ros.problem.homothetic import homothetic_stage
from cctmpc_ros.problem.tube_problem import TubeProblem

NODES = 3
FULL, START, ORBIT = range(3)  # the first kinds


@dataclass(frozen=True, eq=False)
class Kind:
    """Stages with the same matrices, whose columns are the three nodes and then the inputs.

    Attributes:
        nodes: Those of each stage, with -1 for one that it does not use.
        rows: The constraints. The last ``equalities`` of them hold with equality.
        terms: What the cost is a sum of functions of, apart from its Hessian on the nodes.
        origins: Which row of `StageSet.matrices` each row is, if they are those.
    """

    nodes: Array
    rows: sp.csr_matrix
    terms: sp.csr_matrix
    equalities: int = 0
    origins: Array = field(default_factory=lambda: np.empty(0, dtype=int))


class Stages:
    """The kinds of a problem: full stages, then the start, then any of a homothetic orbit.

    Attributes:
        input_columns: Where each vertex input is, when every vertex has ``vertex_size`` of them.
        basis: From a homothetic node to the scaled offsets and vertex inputs, or None.
        tied: Whether the inputs of tube stages are tied to inputs of the orbit.
    """

    def __init__(self, problem: TubeProblem) -> None:
        stage, period, tube = problem.stage, problem.period, problem.horizon + 1
        blocks, facets = stage.template.blocks, stage.template.facet_count
        own, successor, _ = stage.matrices
        self.vertex_size = max(len(block.inputs) for block in blocks)
        self.vertex_start = np.cumsum([0, *(block.triple.vertex_count for block in blocks)])
        counts = np.repeat([len(block.inputs) for block in blocks], np.diff(self.vertex_start))
        self.input_columns = np.flatnonzero(np.arange(self.vertex_size) < counts[:, None])
        self.inputs = len(counts) * self.vertex_size
        self.size, self.count, self.tied = facets, period + tube, problem.orbit_shape is None
        self.basis: Array | None = None
        if problem.orbit_shape is not None:
            lift, kept = homothetic_stage(stage, *problem.orbit_shape)
            self.basis, self.size = lift.toarray(), max(facets, lift.shape[1])

        self.size += -self.size % 4  # the factorisation takes four rows at a time

        order, points = np.argsort(stage.equalities, kind="stable"), stage.template.is_point
        rows = (self._placed(own[:, :facets], -successor, None, own[:, facets:]))[order]
        terms = self._placed(None, None, None, sp.identity(len(self.input_columns)))
        nodes = np.column_stack([np.arange(self.count), problem.following, np.full(self.count, -1)])
        identity, nothing = sp.identity(facets), terms[:0]
        start = Kind(
            np.array([[period, -1, -1]]), self._placed(-identity), nothing, facets * points
        )
        if self.basis is None:
            self.kinds = [Kind(nodes, rows, terms, int(stage.equalities.sum()), order), start]
            return

        # The tube ends in a node of its own, which must lie within the orbit's next section.
        on_offsets, on_inputs = lift[:facets], lift[facets:]
        end = Kind(
            np.array([[self.count, nodes[-1, 1], -1]]), self._placed(identity, -on_offsets), nothing
        )
        nodes[-1, 1], nodes[period:, 2] = self.count, np.arange(tube) % period
        self.count += 1
        gaps = terms - self._placed(None, None, on_inputs)
        orbit = self._placed(own[kept] @ lift, -successor[kept] @ on_offsets)
        self.kinds = [
            Kind(nodes[period:], rows, sp.vstack([terms, gaps], "csr"), 0, order),
            start,
            Kind(nodes[:period], orbit, self._placed(on_inputs), 0, kept),
            end,
        ]

    def _placed(self, *parts: sp.spmatrix | None) -> sp.csr_matrix:
        """Return one matrix from its parts on the three nodes and on the inputs."""
        given = [
            (index, sp.coo_matrix(part)) for index, part in enumerate(parts) if part is not None
        ]
        columns = [
            index * self.size + (self.input_columns[part.col] if index == NODES else part.col)
            for index, part in given
        ]
        data, rows = (
            np.concatenate([getattr(p, name) for _, p in given]) for name in ("data", "row")
        )
        shape = given[0][1].shape[0], NODES * self.size + self.inputs
        matrix = sp.csr_matrix((data, (rows, np.concatenate(columns))), shape)
        matrix.eliminate_zeros()
        return matrix
