"""How the solver lays the problem out in memory.

Stages are numbered orbit first, then tube. Stage ``s`` is lane ``s % 8`` of pack ``s // 8``, and
a *packed* array has shape (packs, entries, 8). Lanes past the last stage are inert. Blocks of a
product template are padded with zeros to the same numbers of states, inputs and rows a vertex.
"""

from typing import NamedTuple

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.problem.tube_problem import TubeProblem
from cctmpc_ros.solvers.structured.lanes import WIDTH


class Layout(NamedTuple):
    """The constraint matrix that all stages share, and scratch space for one pack.

    A stage's rows are the section rows (cone, X, ``y >= b``), then the rows of each vertex.

    Attributes:
        following: The stage that each stage steps into.
        vertex_start: Where each block's vertices start; ``facet_start`` likewise.
        active: For each vertex, the facets on which it depends.
        vertex_rows: For each vertex, its rows on those facets' offsets and on its own input.
        successor: For each block and row, the facet of ``y+``, or the facet count for none.
    """

    period: int
    following: Array
    vertex_start: Array
    facet_start: Array
    active: Array
    vertex_rows: Array
    vertex_columns: Array
    successor: Array
    section_rows: Array
    section_columns: Array
    own: Array
    onward: Array
    local: Array


class Variables(NamedTuple):
    """One vector, with views of its offsets (a padded row a stage) and packed vertex inputs."""

    flat: Array
    offsets: Array
    inputs: Array


def round_up(count: int) -> int:
    """Return the least multiple of the lane count that is at least ``count``."""
    return -(-count // WIDTH) * WIDTH


def aligned(*shape: int) -> Array:
    """Return zeros that start on a cache line, so that no group of eight straddles two."""
    size = int(np.prod(shape))
    memory = np.zeros(size + WIDTH)
    skip = -memory.ctypes.data // 8 % WIDTH
    return memory[skip : skip + size].reshape(shape)


def pack(rows: Array, out: Array, fill: float = 0.0) -> None:
    """Copy one row a stage into a packed array, and ``fill`` into the lanes that are left."""
    whole, rest = divmod(len(rows), WIDTH)
    by_stage = out.transpose(0, 2, 1)
    by_stage[:whole] = rows[: whole * WIDTH].reshape(whole, WIDTH, rows.shape[1])
    by_stage[whole:] = fill
    by_stage[whole : whole + 1, :rest] = rows[whole * WIDTH :]


def unpack(packed: Array, count: int) -> Array:
    """Return one row for each of the first ``count`` stages."""
    return packed.transpose(0, 2, 1).reshape(-1, packed.shape[1])[:count]


class Arrangement:
    """The `Layout` of a problem, with what Python needs to move data in and out of it.

    Attributes:
        input_slots: Where each of the template's vertex inputs is among the padded ones.
        row_slots: Where each row of `StageSet.matrices` is.
        bounds: One stage's right-hand side, before drift, back-off and ``b``.
    """

    def __init__(self, problem: TubeProblem) -> None:
        stage, period = problem.stage, problem.period
        blocks, facets = stage.template.blocks, stage.template.facet_count
        states = max(len(block.states) for block in blocks)
        inputs = max(len(block.inputs) for block in blocks)
        height = max(len(rows.bounds) for rows in stage.vertex_rows)
        vertex_start = np.cumsum([0, *(block.triple.vertex_count for block in blocks)])
        facet_start = np.cumsum([0, *(block.triple.facet_count for block in blocks)])

        active = np.zeros((vertex_start[-1], states), dtype=np.int64)
        vertex_rows = np.zeros((len(active), height, states + inputs))
        bounds = np.ones((len(active), height))
        successor = np.full((len(blocks), height), facets)
        is_row = np.zeros(bounds.shape, dtype=bool)
        is_input = np.zeros((len(active), inputs), dtype=bool)
        for index, (block, rows) in enumerate(zip(blocks, stage.vertex_rows, strict=True)):
            mine, first = slice(*vertex_start[index : index + 2]), facet_start[index]
            n, p, used = len(block.states), len(block.inputs), len(rows.bounds)
            active[mine] = first
            active[mine, :n] += block.triple.active
            vertex_rows[mine, :used, :n] = rows.on_offsets
            vertex_rows[mine, :used, states : states + p] = rows.on_input
            bounds[mine, :used] = rows.bounds
            successor[index, :used] = np.where(rows.successor < 0, facets, first + rows.successor)
            is_input[mine, :p] = is_row[mine, :used] = True

        section_rows = np.vstack([stage.section_rows, -np.eye(facets)])
        following = problem.following
        self.layout = Layout(
            period,
            following,
            vertex_start,
            facet_start,
            active,
            vertex_rows,
            np.ascontiguousarray(vertex_rows.transpose(0, 2, 1)),
            successor,
            section_rows,
            np.ascontiguousarray(section_rows.T),
            aligned(facets, WIDTH),
            aligned(facets + 1, WIDTH),
            aligned(states + inputs, WIDTH),
        )
        self.stages, self.packs = len(following), round_up(len(following)) // WIDTH
        self.input_slots, self.padded_inputs = np.flatnonzero(is_input), is_input.size
        self.row_slots = np.append(
            np.arange(len(stage.section_rows)), len(section_rows) + np.flatnonzero(is_row)
        )
        self.bounds = np.concatenate([stage.section_bounds, np.zeros(facets), bounds.ravel()])

    def variables(self) -> Variables:
        """Allocate a vector of all the variables."""
        width = round_up(len(self.layout.own))
        split = self.stages * width
        flat = aligned(split + self.packs * self.padded_inputs * WIDTH)
        inputs = flat[split:].reshape(self.packs, self.padded_inputs, WIDTH)
        return Variables(flat, flat[:split].reshape(self.stages, width), inputs)

    def rows(self) -> Array:
        """Allocate a packed array with an entry for each inequality."""
        return aligned(self.packs, len(self.bounds), WIDTH)

    def pack_inputs(self, values: Array, out: Array, fill: float = 0.0) -> None:
        """Copy one row of vertex inputs a stage into a packed array."""
        padded = np.full((len(values), self.padded_inputs), fill)
        padded[:, self.input_slots] = values
        pack(padded, out, fill)

    def unpack_inputs(self, packed: Array) -> Array:
        """Return one row of vertex inputs a stage."""
        return unpack(packed, self.stages)[:, self.input_slots]
