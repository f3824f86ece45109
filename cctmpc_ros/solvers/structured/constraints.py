"""Products with an `Operator`, eight stages at a time."""

from cctmpc_ros.arrays import Array
from cctmpc_ros.solvers.structured.lanes import (
    entry_point,
    get,
    inline,
    kernel,
    load,
    maximum,
    store,
)
from cctmpc_ros.solvers.structured.layout import (
    BACKWARD,
    FORWARD,
    RUNS,
    Layout,
    Operator,
    Variables,
)
from cctmpc_ros.solvers.structured.tables import add_moved, fetch, product


@inline
def clear_nodes(layout: Layout) -> None:
    """Set the nodes' part of the local vector to zero."""
    for column in range(layout.first_input):
        store(layout.local, column, 0.0)


@kernel
def multiply_pack(
    layout: Layout, matrix: Operator, pack: int, point: Variables, out: Array, first: int
) -> None:
    """Write one pack's rows of ``matrix point`` to ``out[first:]``."""
    inputs, local = point.inputs.shape[1], layout.local
    clear_nodes(layout)
    fetch(layout.neighbours, pack, local, point.offsets)
    for entry in range(inputs if pack < len(point.inputs) else 0):
        store(local, layout.first_input + entry, load(point.inputs, pack * inputs + entry))
    product(matrix.table, RUNS * get(layout.kinds, pack) + FORWARD, local, 0, out, first)


@kernel
def add_pack_transposed(
    layout: Layout, matrix: Operator, pack: int, values: Array, first: int, out: Variables
) -> None:
    """Add one pack's part of ``matrix' values`` to ``out``. Its values are ``values[first:]``."""
    inputs, local = out.inputs.shape[1], layout.local
    product(matrix.table, RUNS * get(layout.kinds, pack) + BACKWARD, values, first, local, 0)
    add_moved(layout.neighbours, pack, local, out.offsets)
    for entry in range(inputs if pack < len(out.inputs) else 0):
        at = pack * inputs + entry
        store(out.inputs, at, load(out.inputs, at) + load(local, layout.first_input + entry))


@kernel
def add_transposed(layout: Layout, matrix: Operator, values: Array, out: Variables) -> None:
    """``out += matrix' values``."""
    for pack in range(len(layout.kinds)):
        add_pack_transposed(layout, matrix, pack, values, get(matrix.first, pack), out)


@entry_point
def worst_excess(
    layout: Layout, matrix: Operator, point: Variables, bounds: Array, out: Array
) -> None:
    """For each row of the packs with inputs, write the largest ``matrix point - bounds``.

    ``out`` has two groups a row. The result is in the first half, lane by lane.
    """
    height = get(matrix.first, 1)
    for pack in range(len(point.inputs)):
        multiply_pack(layout, matrix, pack, point, out, height)
        for row in range(height):
            excess = load(out, height + row) - load(bounds, pack * height + row)
            store(out, row, maximum(excess, load(out, row)) if pack else excess)
