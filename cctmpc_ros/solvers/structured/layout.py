"""How the solver lays the stages out in memory.

Eight stages of one kind make a *pack*, with one in each lane. Lanes past a kind's last stage are
inert. A pack's *local* vector is the columns of its kind: three nodes, then the vertex inputs.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from cctmpc_ros.arrays import Array
from cctmpc_ros.solvers.structured.lanes import WIDTH
from cctmpc_ros.solvers.structured.stages import NODES, Stages
from cctmpc_ros.solvers.structured.tables import Moves, Products, by_columns, by_rows

# The runs of an `Operator` for each kind. The last three give parts of ``M' diag(weights) M``.
FORWARD, BACKWARD, ON_INPUTS, COUPLINGS, LINK = range(5)
RUNS = 5


class Layout(NamedTuple):
    """What all operators share.

    Attributes:
        kinds: That of each pack.
        neighbours: For each pack, the places of its nodes' variables, in ``local`` and in a vector.
        columns: For each block of the template, the local columns that its inputs are coupled with.
            They are padded with a column past the end.
        first_input: The local column of the first input.
    """

    kinds: Array
    neighbours: Moves
    columns: Array
    vertex_start: Array
    first_input: int
    local: Array


class Operator(NamedTuple):
    """A matrix for each kind. ``first`` is where each pack's rows start in an array of all rows."""

    table: Products
    first: Array


class Variables(NamedTuple):
    """One vector, with views of its nodes (a padded row each) and its packed vertex inputs."""

    flat: Array
    offsets: Array
    inputs: Array


def round_up(count: int, step: int = WIDTH) -> int:
    """Return the least multiple of ``step`` that is at least ``count``."""
    return -(-count // step) * step


def aligned(*shape: int) -> Array:
    """Return zeros that start on a cache line, so that no group of eight straddles two."""
    size = int(np.prod(shape))
    memory = np.zeros(size + WIDTH)
    skip = -memory.ctypes.data // 8 % WIDTH
    return memory[skip : skip + size].reshape(shape)


class Arrangement:
    """The `Layout` of some stages, with what Python needs to move data in and out of it.

    A pack's *link* is the upper triangle of its Newton matrix on the nodes. That is a square for
    each block's ``columns``, and then the entries that lie in none of those.

    Attributes:
        nodes: Those of each pack, shape (packs, lanes, 3).
        links: For each kind, the place in the link and the two local columns of each entry.
    """

    def __init__(self, stages: Stages) -> None:
        self.stages, self.width, self._first_input = (
            stages,
            round_up(stages.size),
            NODES * stages.size,
        )
        nodes = [
            np.pad(kind.nodes, ((0, -len(kind.nodes) % WIDTH), (0, 0)), constant_values=-1)
            for kind in stages.kinds
        ]
        self.nodes = np.vstack(nodes).reshape(-1, WIDTH, NODES)
        kinds = np.repeat(np.arange(len(nodes)), [len(each) // WIDTH for each in nodes])
        self.input_packs = len(nodes[0]) // WIDTH
        matrices = [sp.vstack([kind.rows, kind.terms], "csr") for kind in stages.kinds]
        columns = self._coupled_columns(matrices[0])
        self.links = [
            self._link(matrix, columns[: len(columns) * (not k)])
            for k, matrix in enumerate(matrices)
        ]
        local, neighbours = np.arange(self._first_input), []
        for pack in range(len(kinds)):
            node, entry = self.variables_at(pack, local)
            places = local[:, None] * WIDTH + np.arange(WIDTH)
            neighbours.append((places[node >= 0], (node * self.width + entry)[node >= 0]))
        self.layout = Layout(
            kinds,
            Moves.of(neighbours),
            columns,
            stages.vertex_start,
            self._first_input,
            aligned(self._first_input + stages.inputs + 1, WIDTH),
        )

    def variables_at(self, pack: int, columns: Array) -> tuple[Array, Array]:
        """Return the node, or -1, and the entry that local columns are in each lane of a pack."""
        which, entry = np.divmod(columns, self.stages.size)
        node = np.where(
            which[:, None] < NODES, self.nodes[pack].T[np.minimum(which, NODES - 1)], -1
        )
        return node, np.broadcast_to(entry[:, None], node.shape)

    def _coupled_columns(self, matrix: sp.csr_matrix) -> Array:
        first, ends = self._first_input, self.stages.vertex_start * self.stages.vertex_size
        found = [
            np.unique(
                matrix[matrix[:, first + start : first + end].getnnz(axis=1) > 0, :first].indices
            )
            for start, end in pairwise(ends)
        ]
        columns = np.full((len(found), round_up(max(1, *map(len, found)), 4)), matrix.shape[1])
        for row, each in zip(columns, found, strict=True):
            row[: len(each)] = each
        return columns

    def _link(self, matrix: sp.csr_matrix, columns: Array) -> tuple[Array, Array, Array]:
        first, order = self._first_input, columns.shape[1]
        pattern = abs(matrix[:, :first])
        present = np.triu((pattern.T @ pattern).toarray() > 0)
        places = np.full(present.shape, -1)
        for block, each in enumerate(columns):
            own = each[each < first]
            square = (block * order + np.arange(len(own)))[:, None] * order + np.arange(len(own))
            places[np.ix_(own, own)] = np.where(own[:, None] <= own, square, -1)
        others = present & (places < 0)
        places[others] = len(columns) * order**2 + np.arange(others.sum())
        left, right = np.nonzero(places >= 0)
        return places[left, right], left, right

    def _grams(self, kind: int, matrix: sp.csr_matrix) -> list[sp.csr_matrix]:
        """Return the maps from a weight on each row to the inputs' blocks, couplings and link."""
        first, size, columns = self._first_input, self.stages.vertex_size, self.layout.columns
        matrix = matrix.sorted_indices()
        rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
        later = matrix.indptr[rows + 1] - np.arange(matrix.nnz)
        left = np.repeat(np.arange(matrix.nnz), later)
        right = left + np.arange(len(left)) - (np.cumsum(later) - later)[left]
        a, b = matrix.indices[left], matrix.indices[right]
        in_block, in_link = (
            np.zeros(matrix.shape[1] + 1, dtype=int),
            np.zeros((first + 1,) * 2, dtype=int),
        )
        in_block[columns] = np.arange(columns.shape[1])
        places, *pair = self.links[kind]
        in_link[tuple(pair)] = places
        inputs, values = self.stages.inputs * (not kind), matrix.data[left] * matrix.data[right]
        parts = (
            (a >= first, (b - first) * size + (a - first) % size, inputs * size),
            (
                (a < first) & (b >= first),
                (b - first) * columns.shape[1] + in_block[a],
                inputs * columns.shape[1],
            ),
            (
                b < first,
                in_link[np.minimum(a, first), np.minimum(b, first)],
                places.max(initial=0) + 1,
            ),
        )
        return [
            sp.csr_matrix((values[mine], (at[mine], rows[left][mine])), (count, matrix.shape[0]))
            for mine, at, count in parts
        ]

    def labels(self, matrix: sp.csr_matrix) -> Array:
        """Return the vertex of each row, from 1, or 0. Rows of one vertex have like columns."""
        on_inputs, labels = (
            matrix[:, self._first_input :].tocoo(),
            np.zeros(matrix.shape[0], dtype=int),
        )
        labels[on_inputs.row] = 1 + on_inputs.col // self.stages.vertex_size
        return labels

    def tables(self, kind: int, matrix: sp.csr_matrix, *, adds: bool) -> list[Products]:
        """Return the runs of a kind's matrix. With ``adds``, the last three accumulate."""
        labels, parts = self.labels(matrix), self._grams(kind, matrix)
        written = [*(np.arange(part.shape[0]) for part in parts[:2]), self.links[kind][0]]
        return [
            by_rows(matrix, labels * (not adds)),
            by_columns(matrix.T.tocsr(), labels, np.arange(matrix.shape[1])),
            *(
                by_columns(p, labels, None if adds else rows)
                for p, rows in zip(parts, written, strict=True)
            ),
        ]

    def operator(self, tables: Sequence[list[Products]], heights: Sequence[int]) -> Operator:
        """Return the operator for the `tables` and the number of rows of each kind."""
        table = Products.of([run for runs in tables for run in runs])
        return Operator(table, np.cumsum([0, *np.array(heights)[self.layout.kinds]]))

    def places(self, operator: Operator, kind: int) -> Array:
        """Return where each row of each stage of a kind is, in an array of the operator's rows."""
        pack = int(np.searchsorted(self.layout.kinds, kind))
        first, height = operator.first[pack], np.diff(operator.first)[pack]
        return first * WIDTH + _packed(len(self.stages.kinds[kind].nodes), height)

    @property
    def input_places(self) -> Array:
        """Where each vertex input of each stage of the first kind is, in a vector."""
        stages = self.stages
        packed = _packed(len(stages.kinds[0].nodes), stages.inputs)
        return stages.count * self.width + packed[:, stages.input_columns]

    def variables(self) -> Variables:
        """Allocate a vector of all the variables."""
        count, inputs = self.stages.count, self.stages.inputs
        split = count * self.width
        flat = aligned(split + self.input_packs * inputs * WIDTH)
        packed = flat[split:].reshape(self.input_packs, inputs, WIDTH)
        return Variables(flat, flat[:split].reshape(count, self.width), packed)


def _packed(count: int, height: int) -> Array:
    pack, lane = np.divmod(np.arange(count)[:, None], WIDTH)
    return (pack * height + np.arange(height)) * WIDTH + lane
