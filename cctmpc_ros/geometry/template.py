"""Templates: one triple, or a product of triples over independent blocks of a plant."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from cctmpc_ros.arrays import Array
from cctmpc_ros.errors import TemplateError
from cctmpc_ros.geometry.triple import Triple


@dataclass(frozen=True, eq=False)
class Block:
    """A triple over some of the plant's states, with vertex inputs for some of its inputs."""

    triple: Triple
    states: tuple[int, ...]
    inputs: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Template:
    """The shape of a tube's cross-sections.

    Offsets ``y`` are stacked block by block. Vertex inputs are stacked block by block, and
    vertex by vertex within a block.
    """

    blocks: tuple[Block, ...]
    _is_unproven: bool = False  # whether its plans are a driver's, on which no proof rests

    def __post_init__(self) -> None:
        for kind in ("states", "inputs"):
            used = sorted(index for block in self.blocks for index in getattr(block, kind))
            if used != list(range(len(used))) or not used:
                raise TemplateError(f"the blocks must use each of the {kind} once, but use {used}")
        for block in self.blocks:
            if block.triple.facets.shape[1] != len(block.states):
                raise TemplateError(
                    f"facets: expected {len(block.states)} column(s), one for each state, "
                    f"got {block.triple.facets.shape[1]}"
                )

    @classmethod
    def from_facets(
        cls, facets: ArrayLike, input_count: int, offsets: ArrayLike | None = None
    ) -> "Template":
        """Return the flat template with these facet normals, used as given."""
        triple = Triple.from_facets(facets, offsets)
        return cls(
            (Block(triple, tuple(range(triple.facets.shape[1])), tuple(range(input_count))),)
        )

    @classmethod
    def point(cls, scale: Array, input_count: int) -> "Template":
        """Return the template whose cross-sections are single points, ``x = scale * y``.

        It has one vertex, at which all of its facets meet, so steps between its cross-sections
        are equalities. It serves a model with no uncertainty.
        """
        n = len(scale)
        triple = Triple(
            np.diag(1 / scale),
            np.ones(n),
            np.arange(n)[None],
            np.diag(scale)[None],
            np.zeros((0, n)),
        )
        return cls((Block(triple, tuple(range(n)), tuple(range(input_count))),))

    @cached_property
    def is_point(self) -> bool:
        return self.blocks[0].triple.vertex_count == 1

    @cached_property
    def state_count(self) -> int:
        return sum(len(block.states) for block in self.blocks)

    @cached_property
    def input_count(self) -> int:
        return sum(len(block.inputs) for block in self.blocks)

    @property
    def facet_count(self) -> int:
        return len(self.facets)

    @property
    def vertex_input_count(self) -> int:
        return len(self.input_index)

    @property
    def size(self) -> tuple[int, int, int]:
        """The numbers of facets, vertices and cone rows, each summed over the blocks."""
        return self.facet_count, sum(b.triple.vertex_count for b in self.blocks), len(self.cone)

    @cached_property
    def parts(self) -> tuple[tuple[Block, slice, slice], ...]:
        """Each block, with its slice of the offsets and its slice of the vertex inputs."""
        parts, facet, entry = [], 0, 0
        for block in self.blocks:
            facets = slice(facet, facet + block.triple.facet_count)
            entries = slice(entry, entry + block.triple.vertex_count * len(block.inputs))
            parts.append((block, facets, entries))
            facet, entry = facets.stop, entries.stop
        return tuple(parts)

    @cached_property
    def facets(self) -> Array:
        """``F``, shape (facets, states)."""
        order = np.argsort([state for block in self.blocks for state in block.states])
        return block_diag(*(block.triple.facets for block in self.blocks))[:, order]

    @cached_property
    def cone(self) -> Array:
        """``E``, shape (cone rows, facets)."""
        return block_diag(*(block.triple.cone for block in self.blocks))

    @cached_property
    def input_index(self) -> Array:
        """Which of the plant's inputs each entry of the vertex inputs is."""
        tiles = [np.tile(block.inputs, block.triple.vertex_count) for block in self.blocks]
        return np.concatenate(tiles).astype(int)

    @cached_property
    def mean_vertex(self) -> Array:
        """The map from offsets to the mean of the vertices, shape (states, facets)."""
        mean = np.zeros((self.state_count, self.facet_count))
        for block, facets, _ in self.parts:
            mean[block.states, facets] = block.triple.vertex_maps.mean(axis=0)
        return mean

    @cached_property
    def mean_input(self) -> Array:
        """The map from vertex inputs to their mean, shape (inputs, vertex inputs)."""
        picks = self.input_index == np.arange(self.input_count)[:, None]
        return picks / picks.sum(axis=1, keepdims=True)

    def support_rows(self, directions: Array) -> Array:
        """Return rows ``s`` with ``s @ y = max(direction @ x)`` over ``X(y)``."""
        return np.hstack([b.triple.support_rows(directions[:, b.states]) for b in self.blocks])

    def half_widths(self, offsets: Array) -> Array:
        """Return half the extent of ``X(offsets)`` along each state."""
        identity = np.eye(self.state_count)
        return offsets @ (self.support_rows(identity) + self.support_rows(-identity)).T / 2

    def vertex_sum(self, outputs: Array, weights: Array) -> tuple[Array, Array]:
        """Return ``(counts, spread)`` for a weighted sum of squares over the vertices.

        Output ``k`` is summed over the ``counts[k]`` vertices of the blocks that it depends on:

            sum_k w_k sum_i (C_k V_i y - r_k)^2
                = sum_k w_k counts_k (C_k mean_vertex y - r_k)^2 + y' spread y
        """
        counts = np.ones(len(outputs))
        for block in self.blocks:
            counts[outputs[:, block.states].any(axis=1)] *= block.triple.vertex_count
        spreads = []
        for block in self.blocks:
            maps = block.triple.vertex_maps
            deviations = outputs[:, block.states] @ (maps - maps.mean(axis=0))
            deviations *= np.sqrt(weights * counts / len(maps))[:, None]
            stacked = deviations.reshape(-1, block.triple.facet_count)
            spreads.append(stacked.T @ stacked)
        return counts, block_diag(*spreads)
