"""The Newton system ``(H + G' D G) step = rhs``, reduced to the nodes and solved."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.solvers.structured import block_cholesky
from cctmpc_ros.solvers.structured.block_cholesky import (
    BlockMatrix,
    Slots,
    block_matrix,
    matrix_places,
)
from cctmpc_ros.solvers.structured.constraints import clear_nodes
from cctmpc_ros.solvers.structured.cost import PackedCost
from cctmpc_ros.solvers.structured.dense import (
    clear,
    four_apart,
    less,
    put_four,
    subtract_gram,
    subtract_product,
)
from cctmpc_ros.solvers.structured.lanes import (
    WIDTH,
    get,
    kernel,
    load,
    put,
    splat,
    store,
)
from cctmpc_ros.solvers.structured.layout import (
    COUPLINGS,
    LINK,
    ON_INPUTS,
    RUNS,
    Arrangement,
    Layout,
    Operator,
    Variables,
    aligned,
    round_up,
)
from cctmpc_ros.solvers.structured.tables import Moves, add_moved, fetch, product
from cctmpc_ros.solvers.structured.vertex_inputs import (
    REGULARIZATION,
    InputBlocks,
    factor_inputs,
    mix,
    unwhiten,
    whiten,
)

_CACHED_GROUPS = 400  # that fit in the first-level cache


class NewtonSystem(NamedTuple):
    """The factors, and scratch space.

    Attributes:
        couplings: For each pack and vertex input, ``L^-1`` times its row on the block's columns.
        moves: Where things go in ``matrix``: each pack's link, the cost's ties, and then
            ``tied_product`` for each partner and block.
        tied: A partner's couplings, and beside them those that each of its tube stages passes on.
    """

    matrix: BlockMatrix
    inputs: InputBlocks
    couplings: Array
    link: Array
    moves: Moves
    tied: Array
    tied_product: Array
    mixed: Array


def newton_system(arrangement: Arrangement, period: int, ties: Moves) -> NewtonSystem:
    """Allocate the system. ``ties`` are the places of the cost's ties in a vector."""
    stages, layout, packs = arrangement.stages, arrangement.layout, arrangement.input_packs
    vertices, size, order = stages.vertex_start[-1], stages.vertex_size, layout.columns.shape[1]
    full = stages.kinds[0].nodes
    tube = (len(full) - period) * stages.tied
    groups = [np.arange(partner, len(full), period) for partner in range(min(period, tube))]
    cliques = [
        *(full[group].ravel() for group in groups),
        *(n for k in stages.kinds for n in k.nodes),
    ]
    matrix = block_matrix(
        stages.count, (c[c >= 0].tolist() for c in cliques), stages.size, arrangement.width
    )

    slots = Slots(matrix)
    width = round_up(order * max(map(len, groups), default=0))
    on_nodes = np.flatnonzero(
        (ties.targets <= ties.sources) & (ties.sources < stages.count * arrangement.width)
    )
    left, right = (
        np.divmod(each[on_nodes].astype(int), arrangement.width)
        for each in (ties.targets, ties.sources)
    )
    moves = [
        *_link_moves(arrangement, slots),
        matrix_places(slots, on_nodes, left, right, np.zeros(len(on_nodes), dtype=bool)),
        *_tied_moves(arrangement, slots, groups, width),
    ]
    shape = packs, vertices, size, size, WIDTH
    link = max(
        layout.columns.size * order, *(places.max() + 1 for places, _, _ in arrangement.links)
    )
    return NewtonSystem(
        matrix=matrix,
        inputs=InputBlocks(
            period if tube else packs * WIDTH,
            aligned(*shape),
            aligned(*shape),
            aligned(tube, vertices, size, size),
        ),
        couplings=aligned(packs, vertices * size, order * WIDTH),
        link=aligned(link, WIDTH),
        moves=Moves.of(moves),
        tied=aligned(vertices * size, width),
        tied_product=aligned(width, width),
        mixed=aligned(packs, vertices * size, WIDTH),
    )


def _link_moves(arrangement: Arrangement, slots: Slots) -> Iterator[tuple[Array, Array]]:
    for pack, kind in enumerate(arrangement.layout.kinds):
        places, a, b = arrangement.links[kind]
        left, right = (arrangement.variables_at(pack, columns) for columns in (a, b))
        yield matrix_places(
            slots, places[:, None] * WIDTH + np.arange(WIDTH), left, right, (a != b)[:, None]
        )


def _tied_moves(
    arrangement: Arrangement, slots: Slots, groups: list[Array], width: int
) -> Iterator[tuple[Array, Array]]:
    for group in groups:
        for columns in arrangement.layout.columns:
            found = [
                np.array(arrangement.variables_at(s // WIDTH, columns))[..., s % WIDTH]
                for s in group.tolist()
            ]
            node, entry = np.hstack(found)
            # The partner's own square is in its pack's link.
            a, b = np.nonzero(
                np.triu(np.ones((len(node),) * 2)) * (np.arange(len(node)) >= len(columns))
            )
            yield matrix_places(
                slots, a * width + b, (node[a], entry[a]), (node[b], entry[b]), a != b
            )


@kernel
def factor(
    system: NewtonSystem, layout: Layout, cost: PackedCost, rows: Operator, weights: Array
) -> None:
    """Form and factor the system for the row weights ``D``."""
    inputs, couplings, terms = system.inputs, system.couplings, cost.terms
    vertices, size, order = inputs.ties.shape[1], inputs.ties.shape[2], layout.columns.shape[1]
    chunk = max(_CACHED_GROUPS // (size * order), 4)
    _start_with_cost(system, cost, len(layout.kinds))
    for pack in range(len(couplings)):
        at = pack * vertices * size * size
        product(rows.table, ON_INPUTS, weights, get(rows.first, pack), inputs.hessians, at)
        product(terms.table, ON_INPUTS, cost.weights, get(terms.first, pack), inputs.hessians, at)
    factor_inputs(inputs, cost.tube_inputs)
    for pack in range(len(layout.kinds)):
        run, first, first_term = (
            RUNS * get(layout.kinds, pack),
            get(rows.first, pack),
            get(terms.first, pack),
        )
        product(rows.table, run + LINK, weights, first, system.link, 0)
        product(terms.table, run + LINK, cost.weights, first_term, system.link, 0)
        if pack < len(couplings):
            at = pack * vertices * size * order
            product(rows.table, COUPLINGS, weights, first, couplings, at)
            product(terms.table, COUPLINGS, cost.weights, first_term, couplings, at)
            for block in range(len(layout.columns)):
                end = pack * vertices + get(layout.vertex_start, block + 1)
                for start in range(pack * vertices + get(layout.vertex_start, block), end, chunk):
                    count = min(chunk, end - start)
                    whiten(inputs, couplings, start, start + count, order)
                    subtract_gram(
                        system.link,
                        block * order * order,
                        couplings,
                        start * size * order,
                        count * size,
                        order,
                    )
        add_moved(system.moves, pack, system.link, system.matrix.blocks)
    for partner in range(min(inputs.period, len(inputs.ties))):
        _add_ties(system, layout, partner)
    block_cholesky.factor(system.matrix)


@kernel
def solve(system: NewtonSystem, layout: Layout, vector: Variables) -> None:
    """Solve the factored system in place."""
    vertices, size = system.inputs.ties.shape[1], system.inputs.ties.shape[2]
    inputs, mixed, couplings, local = vector.inputs, system.mixed, system.couplings, layout.local
    order, columns = layout.columns.shape[1], layout.columns
    whiten(system.inputs, inputs, 0, len(inputs) * vertices, 1)
    for index in range(inputs.size // WIDTH):
        store(mixed, index, load(inputs, index))
    mix(system.inputs, mixed)
    for pack in range(len(inputs)):
        clear_nodes(layout)
        for block in range(len(columns)):
            first = (pack * vertices + get(layout.vertex_start, block)) * size
            last = (pack * vertices + get(layout.vertex_start, block + 1)) * size
            for k in range(0, order, 4):
                a = b = c = d = splat(0.0)
                for row in range(first, last):
                    value, at = load(mixed, row), row * order + k
                    a, b = a - value * load(couplings, at), b - value * load(couplings, at + 1)
                    c, d = c - value * load(couplings, at + 2), d - value * load(couplings, at + 3)
                store(local, get(columns, block * order + k), a)
                store(local, get(columns, block * order + k + 1), b)
                store(local, get(columns, block * order + k + 2), c)
                store(local, get(columns, block * order + k + 3), d)
        add_moved(layout.neighbours, pack, local, vector.offsets)

    block_cholesky.solve(system.matrix, vector.offsets)

    for pack in range(len(inputs)):
        clear_nodes(layout)
        store(local, len(local) - 1, 0.0)
        fetch(layout.neighbours, pack, local, vector.offsets)
        for block in range(len(columns)):
            first = (pack * vertices + get(layout.vertex_start, block)) * size
            for row in range(first, (pack * vertices + get(layout.vertex_start, block + 1)) * size):
                a, b = load(inputs, row), splat(0.0)
                for k in range(0, order, 2):
                    at, column = row * order + k, block * order + k
                    a -= load(couplings, at) * load(local, get(columns, column))
                    b -= load(couplings, at + 1) * load(local, get(columns, column + 1))
                store(inputs, row, a + b)
    mix(system.inputs, inputs)
    unwhiten(system.inputs, inputs)


@kernel
def _start_with_cost(system: NewtonSystem, cost: PackedCost, run: int) -> None:
    matrix, size, padded = system.matrix, cost.hessians.shape[1], cost.hessians.shape[2]
    step = size * padded // WIDTH
    for node in range(len(matrix.order)):
        first = get(matrix.start, node) * step
        for at in range(step):
            store(matrix.blocks, first + at, load(cost.hessians, node * step + at))
        for at in range(first + step, get(matrix.start, node + 1) * step):
            store(matrix.blocks, at, 0.0)
        for at in range(first * WIDTH, (first + step) * WIDTH, padded + 1):
            put(matrix.blocks, at, get(matrix.blocks, at) + REGULARIZATION)
    add_moved(system.moves, run, cost.ties, matrix.blocks)


@kernel
def _add_ties(system: NewtonSystem, layout: Layout, partner: int) -> None:
    """Add what eliminating an orbit stage's inputs does to the tube stages tied to it."""
    ties, tied, couplings, period = (
        system.inputs.ties,
        system.tied,
        system.couplings,
        system.inputs.period,
    )
    size, order, (rows, width) = ties.shape[2], layout.columns.shape[1], tied.shape
    members = (len(ties) - 1 - partner) // period + 1
    own = partner // WIDTH * rows * order * WIDTH + partner % WIDTH
    for row in range(rows):
        for k in range(0, order, 4):
            put_four(
                tied, row * width + k, four_apart(couplings, own + (row * order + k) * WIDTH, WIDTH)
            )
    for member in range(1, members + 1):
        stage = partner + member * period
        theirs = stage // WIDTH * rows * order * WIDTH + stage % WIDTH
        for vertex in range(ties.shape[1]):
            for row in range(vertex * size, (vertex + 1) * size):
                for k in range(0, order, 4):
                    sums = 0.0, 0.0, 0.0, 0.0
                    for b in range(size):
                        tie = get(ties, ((stage - period) * rows + row) * size + b)
                        at = theirs + ((vertex * size + b) * order + k) * WIDTH
                        sums = less(sums, -tie, four_apart(couplings, at, WIDTH))
                    put_four(tied, row * width + member * order + k, sums)
    for block in range(len(layout.columns)):
        first, last = layout.vertex_start[block] * size, layout.vertex_start[block + 1] * size
        start, out = first * width // WIDTH, system.tied_product
        clear(out)
        subtract_product(
            out,
            0,
            tied,
            start,
            start,
            last - first,
            (members + 1) * order,
            width // WIDTH,
            order // WIDTH,
        )
        run = len(layout.kinds) + 1 + partner * len(layout.columns) + block
        add_moved(system.moves, run, out, system.matrix.blocks)
