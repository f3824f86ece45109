"""The set S of admissible steps from one cross-section to the next."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from cctmpc_ros.arrays import Array
from cctmpc_ros.errors import TemplateError
from cctmpc_ros.geometry.template import Template
from cctmpc_ros.model.system import UncertainSystem


@dataclass(frozen=True, eq=False)
class VertexRows:
    """The rows that each vertex ``j`` of one block has, in the scaled units of `StageSet`:

    ``on_offsets[j] @ y[active[j]] + on_input @ u_j - y_next[successor] <= bounds``

    The rows of U and the mixed rows come last, and their ``successor`` is -1. Indices count
    within the block.
    """

    on_offsets: Array
    on_input: Array
    successor: Array
    bounds: Array


class StageSet:
    """``(y, u, y+)`` is in S if, for every model ``i`` and vertex ``j``,

        F (A_i V_j y + B_i u_j + c) + d <= y+,    u_j in U,    E y <= 0,    V_j y in X,

    and ``(V_j y, u_j)`` is in the mixed set. For points, the first rows are equalities.
    Each state constraint takes one row, not one a vertex (see `Triple.support_rows`).

    The rows are stored for scaled variables ``y / offset_scale`` and ``u / input_scale``, and
    are themselves of unit size, so one tolerance and one back-off suit them all.

    Attributes:
        disturbance_support: ``d``, unscaled.
        section_rows: The cone rows and then the state rows, which involve ``y`` alone.
    """

    def __init__(self, system: UncertainSystem, template: Template) -> None:
        check_fit(system, template)
        self.system, self.template = system, template
        self.disturbance_support = system.planned_push(template.facets)
        self.offset_scale = np.linalg.norm(template.facets * system.state_scale, axis=1)
        self.input_scale = system.input_scale[template.input_index]
        self.vertex_rows = tuple(map(self._vertex_rows, range(len(template.blocks))))

        cone = template.cone * self.offset_scale
        states = system.state_set
        self.state_row_scale = np.linalg.norm(states.normals * system.state_scale, axis=1)
        support = template.support_rows(states.normals) * self.offset_scale
        self.section_rows = np.vstack(
            [cone / np.abs(cone).max(axis=1)[:, None], support / self.state_row_scale[:, None]]
        )
        self.section_bounds = np.append(np.zeros(len(cone)), states.bounds / self.state_row_scale)

    def _vertex_rows(self, index: int) -> VertexRows:
        block, facets, _ = self.template.parts[index]
        triple, scale = block.triple, self.offset_scale[facets]
        a, b = self.system.block_models(block.states, block.inputs)
        normals = triple.facets / scale[:, None]
        rows, limits = self.system.block_input_rows(block.states, block.inputs)
        input_scale = self.system.input_scale[list(block.inputs)]
        lengths = self.system.constraint_scale[rows]
        by_state, by_input = np.split(limits / lengths[:, None], [len(block.states)], axis=1)

        maps = np.take_along_axis(triple.vertex_maps * scale, triple.active[:, None, :], axis=2)
        on_state = np.vstack([*(normals @ a), by_state])
        push = self.disturbance_support[facets] / scale
        return VertexRows(
            on_offsets=on_state @ maps,
            on_input=np.vstack([*(normals @ b), by_input]) * input_scale,
            successor=np.append(np.tile(np.arange(len(scale)), len(a)), np.full(len(lengths), -1)),
            bounds=np.append(
                np.tile(-push, len(a)), self.system.constraints.bounds[rows] / lengths
            ),
        )

    @property
    def row_count(self) -> int:
        per_vertex = sum(rows.on_offsets[..., 0].size for rows in self.vertex_rows)
        return per_vertex + len(self.section_rows)

    @property
    def state_rows(self) -> slice:
        """Where the state constraints are among `section_rows`, and so in `matrices`."""
        return slice(len(self.template.cone), len(self.section_rows))

    @cached_property
    def equalities(self) -> Array:
        """Which rows of `matrices` hold with equality."""
        return (self.matrices[1].getnnz(axis=1) > 0) & self.template.is_point

    def drift(self, ticks: Array) -> Array:
        """Return the scaled ``F c`` at each of ``ticks``, one row each."""
        return self.system.offset(ticks) @ self.template.facets.T / self.offset_scale

    def cuts(self, ticks: Array) -> Array | float:
        """Return how far inside those of `matrices` the bounds are at ``ticks``, one row each."""
        if self.system.constraints.by_tick is None:
            return 0.0
        inside = self.system.constraints.bounds - self.system.planned_bounds(ticks)
        return (self.bound_columns @ inside.T).T

    @cached_property
    def bound_columns(self) -> sp.csr_matrix:
        """How the rows of `matrices` loosen with each row of the system's constraints."""
        system, states = self.system, len(self.state_row_scale)
        rows, columns = [np.r_[self.state_rows]], [np.arange(states)]
        values, start = [1 / self.state_row_scale], len(self.section_rows)
        lengths = system.constraint_scale
        for block, vertex_rows in zip(self.template.blocks, self.vertex_rows, strict=True):
            count, height, _ = vertex_rows.on_offsets.shape
            mine = np.tile(system.block_input_rows(block.states, block.inputs)[0], count)
            rows.append(start + np.flatnonzero(np.tile(vertex_rows.successor < 0, count)))
            columns.append(mine)
            values.append(1 / lengths[mine])
            start += count * height
        entries = np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))
        return sp.csr_matrix(entries, (start, len(lengths)))

    def bounds(self, ticks: Array) -> Array:
        """Return the bounds of `matrices` at each of ``ticks``, with the known term."""
        _, successor, bounds = self.matrices
        return bounds - (successor @ self.drift(ticks).T).T - self.cuts(ticks)

    @cached_property
    def matrices(self) -> tuple[sp.csr_matrix, sp.csr_matrix, Array]:
        """``(own, successor, bounds)``, with S as ``own @ (y, u) - successor @ y+ <= bounds``.

        These bounds leave out the clock; see `bounds`.
        """
        f = self.template.facet_count
        own = [sp.csr_matrix(self.section_rows)]
        own[0].resize(len(self.section_rows), f + self.template.vertex_input_count)
        targets, bounds = [np.full(len(self.section_rows), -1)], [self.section_bounds]
        for (block, facets, entries), rows in zip(
            self.template.parts, self.vertex_rows, strict=True
        ):
            count, height, _ = rows.on_offsets.shape
            values = np.concatenate([rows.on_offsets, np.tile(rows.on_input, (count, 1, 1))], 2)
            inputs = f + np.arange(entries.start, entries.stop).reshape(count, len(block.inputs))
            columns = np.repeat(np.hstack([facets.start + block.triple.active, inputs]), height, 0)
            starts = np.arange(0, values.size + 1, values.shape[2])
            shape = count * height, own[0].shape[1]
            own.append(sp.csr_matrix((values.ravel(), columns.ravel(), starts), shape))
            target = np.where(rows.successor < 0, -1, facets.start + rows.successor)
            targets.append(np.tile(target, count))
            bounds.append(np.tile(rows.bounds, count))
        stacked = sp.vstack(own, format="csr")
        stacked.eliminate_zeros()
        target = np.concatenate(targets)
        used = np.flatnonzero(target >= 0)
        successor = sp.csr_matrix((np.ones(len(used)), (used, target[used])), (len(target), f))
        return stacked, successor, np.concatenate(bounds)


def check_fit(system: UncertainSystem, template: Template) -> None:
    """Raise `TemplateError` unless the template has the system's sizes and independent blocks."""
    sizes = template.state_count, template.input_count
    if sizes != (system.state_count, system.input_count):
        raise TemplateError(
            f"the template is for {sizes[0]} state(s) and {sizes[1]} input(s), but the model has "
            f"{system.state_count} and {system.input_count}"
        )
    for states, inputs in system.independent_blocks():
        moving = {i for i in inputs if system.input_matrices[:, :, i].any()}
        if not any(
            set(states) <= set(b.states) and moving <= set(b.inputs) for b in template.blocks
        ):
            names = ", ".join(system.state_names[state] for state in states)
            raise TemplateError(f"the model couples {names}, which the template keeps apart")
    rows = np.concatenate([system.block_input_rows(b.states, b.inputs)[0] for b in template.blocks])
    for row in np.flatnonzero(np.bincount(rows) > 1):
        raise TemplateError(
            "the input set couples inputs that the template keeps apart"
            if row < len(system.state_set.bounds) + len(system.input_set.bounds)
            else f"the bound {system.describe_bound(row)} couples what the template keeps apart"
        )
    if system.input_rate is not None:
        raise TemplateError(
            "a plant with input_rate is planned with its last input as a state; "
            "build the specification with Specification.design"
        )
