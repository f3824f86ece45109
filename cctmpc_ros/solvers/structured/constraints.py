"""Products with the constraint matrix ``G``, eight stages at a time."""

from cctmpc_ros.arrays import Array
from cctmpc_ros.solvers.structured.dense import add_product, clear
from cctmpc_ros.solvers.structured.lanes import WIDTH, kernel, load, store
from cctmpc_ros.solvers.structured.layout import Layout, Variables


@kernel
def gather(layout: Layout, offsets: Array, pack: int) -> None:
    """Copy a pack's ``y`` and ``y+`` into ``layout.own`` and ``layout.onward``."""
    clear(layout.own)
    clear(layout.onward)
    for stage in range(pack * WIDTH, min((pack + 1) * WIDTH, len(layout.following))):
        for facet in range(len(layout.own)):
            layout.own[facet, stage % WIDTH] = offsets[stage, facet]
            layout.onward[facet, stage % WIDTH] = offsets[layout.following[stage], facet]


@kernel
def scatter(layout: Layout, offsets: Array, pack: int) -> None:
    """Add ``layout.own`` and ``layout.onward`` to a pack's ``y`` and ``y+``."""
    for stage in range(pack * WIDTH, min((pack + 1) * WIDTH, len(layout.following))):
        for facet in range(len(layout.own)):
            offsets[stage, facet] += layout.own[facet, stage % WIDTH]
            offsets[layout.following[stage], facet] += layout.onward[facet, stage % WIDTH]


@kernel
def multiply(layout: Layout, point: Variables, out: Array) -> None:
    """``out = G point``."""
    own, onward, local = layout.own, layout.onward, layout.local
    sections, height = len(layout.section_rows), layout.successor.shape[1]
    states = layout.active.shape[1]
    inputs = len(local) - states
    for pack in range(len(out)):
        rows, vertex_inputs = out[pack], point.inputs[pack]
        gather(layout, point.offsets, pack)
        clear(rows[:sections])
        add_product(rows[:sections], 1.0, layout.section_columns, own, False)
        for block in range(len(layout.successor)):
            for vertex in range(layout.vertex_start[block], layout.vertex_start[block + 1]):
                mine = rows[sections + vertex * height : sections + (vertex + 1) * height]
                for k in range(states):
                    store(local, k, load(own, layout.active[vertex, k]))
                for k in range(inputs):
                    store(local, states + k, load(vertex_inputs, vertex * inputs + k))
                for row in range(height):
                    store(mine, row, 0.0 - load(onward, layout.successor[block, row]))
                add_product(mine, 1.0, layout.vertex_columns[vertex], local, False)


@kernel
def add_transposed(layout: Layout, values: Array, out: Variables) -> None:
    """``out += G' values``."""
    own, onward, local = layout.own, layout.onward, layout.local
    sections, height = len(layout.section_rows), layout.successor.shape[1]
    states = layout.active.shape[1]
    inputs = len(local) - states
    for pack in range(len(values)):
        rows, vertex_inputs = values[pack], out.inputs[pack]
        clear(own)
        clear(onward)
        add_product(own, 1.0, layout.section_rows, rows[:sections], False)
        for block in range(len(layout.successor)):
            for vertex in range(layout.vertex_start[block], layout.vertex_start[block + 1]):
                mine = rows[sections + vertex * height : sections + (vertex + 1) * height]
                clear(local)
                add_product(local, 1.0, layout.vertex_rows[vertex], mine, False)
                for k in range(states):
                    facet = layout.active[vertex, k]
                    store(own, facet, load(own, facet) + load(local, k))
                for k in range(inputs):
                    at = vertex * inputs + k
                    store(vertex_inputs, at, load(vertex_inputs, at) + load(local, states + k))
                for row in range(height):
                    facet = layout.successor[block, row]
                    store(onward, facet, load(onward, facet) - load(mine, row))
        scatter(layout, out.offsets, pack)
