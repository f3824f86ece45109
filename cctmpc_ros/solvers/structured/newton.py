"""The Newton system ``(H + G' D G) step = rhs``, reduced to the offsets and solved."""

from typing import NamedTuple

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.solvers.structured import block_cholesky
from cctmpc_ros.solvers.structured.block_cholesky import BlockMatrix, block_matrix, find_slot
from cctmpc_ros.solvers.structured.constraints import gather, scatter
from cctmpc_ros.solvers.structured.cost import PackedCost
from cctmpc_ros.solvers.structured.dense import add_product, add_weighted_gram, clear, subtract_gram
from cctmpc_ros.solvers.structured.lanes import WIDTH, kernel, load, splat, store
from cctmpc_ros.solvers.structured.layout import Arrangement, Layout, Variables, aligned, round_up
from cctmpc_ros.solvers.structured.vertex_inputs import (
    InputBlocks,
    factor_inputs,
    mix,
    unwhiten,
    whiten,
)

_REGULARIZATION = 1e-12


class NewtonSystem(NamedTuple):
    """The factors, and scratch space.

    A *link* matrix is over one block's ``(y, y+)``, each half padded to the largest block.

    Attributes:
        links: For each pack and block, the link matrix's upper triangle.
        couplings: For each pack and vertex input, its row of the link; then ``L^-1`` times that.
        tied: The couplings that each tube stage passes to its partner, and the partner's own.
    """

    matrix: BlockMatrix
    inputs: InputBlocks
    links: Array
    couplings: Array
    tied: Array
    link: Array
    vertex_gram: Array
    vertex_weighted: Array
    section_gram: Array
    section_weighted: Array
    mixed: Array


def newton_system(arrangement: Arrangement) -> NewtonSystem:
    """Allocate the system."""
    layout, packs, stages = arrangement.layout, arrangement.packs, arrangement.stages
    period, facets = layout.period, len(layout.own)
    vertices, height, columns = layout.vertex_rows.shape
    size = columns - layout.active.shape[1]
    order = 2 * int(np.diff(layout.facet_start).max())
    groups = [[j, *range(period + j, stages, period)] for j in range(period)]
    cliques = [[*group, *layout.following[group].tolist()] for group in groups]
    return NewtonSystem(
        block_matrix(stages, cliques, facets, round_up(facets)),
        InputBlocks(
            period,
            aligned(packs, vertices, size, size, WIDTH),
            aligned(packs, vertices, size, size, WIDTH),
            aligned(stages - period, vertices, size, size),
        ),
        aligned(packs, len(layout.successor), order, order * WIDTH),
        aligned(packs, vertices * size, order * WIDTH),
        aligned(len(groups[0]), vertices * size, round_up(order)),
        aligned(order, round_up(order)),
        aligned(columns, columns * WIDTH),
        aligned(height, columns * WIDTH),
        aligned(facets, facets * WIDTH),
        aligned(len(layout.section_rows), facets * WIDTH),
        aligned(packs, vertices * size, WIDTH),
    )


@kernel
def factor(system: NewtonSystem, layout: Layout, cost: PackedCost, weights: Array) -> None:
    """Form and factor the system for the row weights ``D``."""
    size = system.inputs.ties.shape[2]
    _start_with_cost(system.matrix, cost)
    for pack in range(len(weights)):
        _add_section_rows(system, layout, weights[pack], pack)
        for block in range(len(layout.successor)):
            _form_link(system, layout, weights[pack], cost.curvatures[pack], pack, block)
    factor_inputs(system.inputs, cost.tube_inputs)
    for pack in range(len(weights)):
        for block in range(len(layout.successor)):
            first, last = layout.vertex_start[block], layout.vertex_start[block + 1]
            couplings, link = (
                system.couplings[pack, first * size : last * size],
                system.links[pack, block],
            )
            whiten(system.inputs, couplings, pack * len(layout.active) + first, len(link))
            subtract_gram(link, couplings)
            for stage in range(pack * WIDTH, min((pack + 1) * WIDTH, len(layout.following))):
                for a in range(len(link)):
                    for b in range(a, len(link)):
                        system.link[a, b] = system.link[b, a] = link[a, b * WIDTH + stage % WIDTH]
                _add_link(system.matrix, layout, system.link, block, stage, stage)
    for partner in range(min(layout.period, len(system.inputs.ties))):
        _add_ties(system, layout, partner)
    block_cholesky.factor(system.matrix)


@kernel
def solve(system: NewtonSystem, layout: Layout, vector: Variables) -> None:
    """Solve the factored system in place."""
    size, order = system.inputs.ties.shape[2], len(system.link)
    inputs, mixed = vector.inputs, system.mixed
    whiten(system.inputs, inputs, 0, 1)
    for index in range(inputs.size // WIDTH):
        store(mixed, index, load(inputs, index))
    mix(system.inputs, mixed)
    for pack in range(len(inputs)):
        couplings, values = system.couplings[pack], mixed[pack]
        for block in range(len(layout.successor)):
            start = layout.facet_start[block]
            for k in range(layout.facet_start[block + 1] - start):
                own = onward = splat(0.0)
                for row in range(
                    layout.vertex_start[block] * size, layout.vertex_start[block + 1] * size
                ):
                    own -= load(couplings, row * order + k) * load(values, row)
                    onward -= load(couplings, row * order + order // 2 + k) * load(values, row)
                store(layout.own, start + k, own)
                store(layout.onward, start + k, onward)
        scatter(layout, vector.offsets, pack)
    block_cholesky.solve(system.matrix, vector.offsets)
    for pack in range(len(inputs)):
        couplings, values = system.couplings[pack], inputs[pack]
        gather(layout, vector.offsets, pack)
        for block in range(len(layout.successor)):
            start = layout.facet_start[block]
            for row in range(
                layout.vertex_start[block] * size, layout.vertex_start[block + 1] * size
            ):
                own = onward = splat(0.0)
                for k in range(layout.facet_start[block + 1] - start):
                    own += load(couplings, row * order + k) * load(layout.own, start + k)
                    onward += load(couplings, row * order + order // 2 + k) * load(
                        layout.onward, start + k
                    )
                store(values, row, load(values, row) - own - onward)
    mix(system.inputs, inputs)
    unwhiten(system.inputs, inputs)


@kernel
def _start_with_cost(matrix: BlockMatrix, cost: PackedCost) -> None:
    period, facets = cost.period, cost.offset_hessians.shape[1]
    clear(matrix.blocks)
    for stage in range(len(matrix.order)):
        diagonal = matrix.blocks[matrix.start[stage]]
        for a in range(facets):
            diagonal[a, a] += _REGULARIZATION
            for b in range(facets):
                diagonal[a, b] += cost.offset_hessians[stage, a, b]
        if stage < period:
            continue
        partner = (stage - period) % period
        between = max(find_slot(matrix, stage, partner), find_slot(matrix, partner, stage))
        for a in range(facets):
            for b in range(facets):
                diagonal[a, b] += cost.tube_offsets[a, b]
                matrix.blocks[matrix.start[partner], a, b] += cost.tube_offsets[a, b]
                matrix.blocks[between, a, b] -= cost.tube_offsets[a, b]


@kernel
def _add_section_rows(system: NewtonSystem, layout: Layout, weights: Array, pack: int) -> None:
    gram = system.section_gram
    clear(gram)
    add_weighted_gram(gram, layout.section_rows, weights, system.section_weighted)
    for stage in range(pack * WIDTH, min((pack + 1) * WIDTH, len(layout.following))):
        diagonal = system.matrix.blocks[system.matrix.start[stage]]
        for a in range(len(gram)):
            for b in range(a, len(gram)):
                diagonal[a, b] += gram[a, b * WIDTH + stage % WIDTH]


@kernel
def _form_link(
    system: NewtonSystem, layout: Layout, weights: Array, curvatures: Array, pack: int, block: int
) -> None:
    """Sum one block's vertex rows into its link, and write each vertex's ``K`` and coupling."""
    link, gram, weighted = system.links[pack, block], system.vertex_gram, system.vertex_weighted
    order, columns, height = len(link), len(gram), len(weighted)
    states, start = layout.active.shape[1], layout.facet_start[block]
    size = columns - states
    clear(link)
    for vertex in range(layout.vertex_start[block], layout.vertex_start[block + 1]):
        active, mine = layout.active[vertex], weights[len(layout.section_rows) + vertex * height :]
        coupling = system.couplings[pack, vertex * size : (vertex + 1) * size]
        hessian = system.inputs.hessians[pack, vertex]
        clear(gram)
        clear(coupling)
        add_weighted_gram(gram, layout.vertex_rows[vertex], mine, weighted)
        for a in range(states):
            for b in range(a, states):
                at = (active[a] - start) * order + active[b] - start
                store(link, at, load(link, at) + load(gram, a * columns + b))
            for k in range(size):
                at = k * order + active[a] - start
                store(coupling, at, load(coupling, at) + load(gram, a * columns + states + k))
        for a in range(size):
            for b in range(a + 1):
                store(hessian, a * size + b, load(gram, (states + b) * columns + states + a))
            own = load(curvatures, vertex * size + a) + _REGULARIZATION
            store(hessian, a * size + a, load(hessian, a * size + a) + own)
        for row in range(height):
            if layout.successor[block, row] == len(layout.own):
                break
            column = order // 2 + layout.successor[block, row] - start
            store(link, column * (order + 1), load(link, column * (order + 1)) + load(mine, row))
            for a in range(states):
                at = (active[a] - start) * order + column
                store(link, at, load(link, at) - load(weighted, row * columns + a))
            for k in range(size):
                at = k * order + column
                store(coupling, at, load(coupling, at) - load(weighted, row * columns + states + k))


@kernel
def _add_link(
    matrix: BlockMatrix, layout: Layout, link: Array, block: int, rows_of: int, columns_of: int
) -> None:
    """Add a link matrix between two stages' ``(y, y+)``, where it falls in the upper triangle."""
    start, half = layout.facet_start[block], len(link) // 2
    count = layout.facet_start[block + 1] - start
    for top, row in ((0, rows_of), (half, layout.following[rows_of])):
        for left, column in ((0, columns_of), (half, layout.following[columns_of])):
            slot = find_slot(matrix, row, column)
            if slot >= 0:
                for a in range(count):
                    target, source = matrix.blocks[slot, start + a, start:], link[top + a, left:]
                    for b in range(count):
                        target[b] += source[b]


@kernel
def _add_ties(system: NewtonSystem, layout: Layout, partner: int) -> None:
    """Add what eliminating an orbit stage's inputs does to the tube stages tied to it."""
    ties, tied, link, period = system.inputs.ties, system.tied, system.link, layout.period
    size, order = ties.shape[2], len(link)
    members = (len(ties) - 1 - partner) // period + 1
    clear(tied)
    for row in range(tied.shape[1]):
        vertex, a = divmod(row, size)
        for k in range(order):
            tied[0, row, k] = system.couplings[partner // WIDTH, row, k * WIDTH + partner % WIDTH]
        for member in range(1, members + 1):
            pack, lane = divmod(partner + member * period, WIDTH)
            for b in range(size):
                tie = ties[partner + (member - 1) * period, vertex, a, b]
                source = system.couplings[pack, vertex * size + b]
                for k in range(order):
                    tied[member, row, k] += tie * source[k * WIDTH + lane]
    for block in range(len(layout.successor)):
        first, last = layout.vertex_start[block] * size, layout.vertex_start[block + 1] * size
        for member in range(1, members + 1):
            for other in range(member + 1):
                mine, theirs = partner + member * period, partner + other * period
                clear(link)
                add_product(link, -1.0, tied[member, first:last], tied[other, first:last], False)
                _add_link(system.matrix, layout, link, block, mine, theirs)
                if other < member:
                    for a in range(order):
                        for b in range(a):
                            link[a, b], link[b, a] = link[b, a], link[a, b]
                    _add_link(system.matrix, layout, link, block, theirs, mine)
