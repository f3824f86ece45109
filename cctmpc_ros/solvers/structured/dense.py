"""Small dense kernels. Every array is contiguous, with rows that are a multiple of eight long."""

from typing import Any

from cctmpc_ros.arrays import Array
from cctmpc_ros.solvers.structured.lanes import WIDTH, get, inline, kernel, load, put, splat, store

Four = tuple[Any, Any, Any, Any]


@kernel
def clear(array: Array) -> None:
    """Set ``array`` to zero."""
    for index in range(array.size // WIDTH):
        store(array, index, 0.0)


@kernel
def set_scaled(out: Array, factor: float, source: Array) -> None:
    """``out = factor * source``."""
    for index in range(out.size // WIDTH):
        store(out, index, factor * load(source, index))


@kernel
def add_scaled(out: Array, factor: float, source: Array) -> None:
    """``out += factor * source``."""
    for index in range(out.size // WIDTH):
        store(out, index, load(out, index) + factor * load(source, index))


@inline
def _four(array: Array, at: int) -> Four:
    return load(array, at), load(array, at + 1), load(array, at + 2), load(array, at + 3)


@inline
def put_four(array: Array, at: int, values: Four) -> None:
    """Write four entries."""
    put(array, at, values[0])
    put(array, at + 1, values[1])
    put(array, at + 2, values[2])
    put(array, at + 3, values[3])


@inline
def four_numbers(array: Array, at: int) -> Four:
    """Return four entries."""
    return get(array, at), get(array, at + 1), get(array, at + 2), get(array, at + 3)


@inline
def four_apart(array: Array, at: int, step: int) -> Four:
    """Return four entries that are ``step`` apart."""
    return (
        get(array, at),
        get(array, at + step),
        get(array, at + 2 * step),
        get(array, at + 3 * step),
    )


@inline
def less(sums: Four, factor: Any, values: Four) -> Four:
    """Return ``sums - factor * values``."""
    a, b, c, d = sums
    return (
        a - factor * values[0],
        b - factor * values[1],
        c - factor * values[2],
        d - factor * values[3],
    )


@inline
def _add_four(out: Array, at: int, step: int, values: Four, count: int) -> None:
    """Add the first ``count`` of ``values`` to groups that are ``step`` apart."""
    if count > 0:
        store(out, at, load(out, at) + values[0])
    if count > 1:
        store(out, at + step, load(out, at + step) + values[1])
    if count > 2:
        store(out, at + 2 * step, load(out, at + 2 * step) + values[2])
    if count > 3:
        store(out, at + 3 * step, load(out, at + 3 * step) + values[3])


@inline
def subtract_product(
    out: Array,
    target: int,
    matrices: Array,
    left: int,
    right: int,
    inner: int,
    rows: int,
    groups: int,
    least: int,
) -> None:
    """``out -= left' right``, for matrices that start at these groups and are ``groups`` wide.

    If the two are the same, groups below the diagonal are skipped. So are those before ``least``.
    """
    zero = splat(0.0)
    for first in range((rows + WIDTH - 1) // WIDTH):
        for group in range(max(first if left == right else 0, least), groups):
            top = bottom = zero, zero, zero, zero
            for k in range(inner):
                value, at = (
                    load(matrices, right + k * groups + group),
                    (left + k * groups + first) * WIDTH,
                )
                top = less(top, value, four_numbers(matrices, at))
                bottom = less(bottom, value, four_numbers(matrices, at + 4))
            at, count = target + first * WIDTH * groups + group, rows - first * WIDTH
            _add_four(out, at, groups, top, count)
            _add_four(out, at + 4 * groups, groups, bottom, count - 4)


@kernel
def subtract_gram(
    out: Array, target: int, factor: Array, first: int, rows: int, order: int
) -> None:
    """In each lane, subtract the upper triangle of ``factor' factor``. Four divides its order."""
    zero = splat(0.0)
    for row in range(0, order, 4):
        for column in range(row, order, 4):
            a = b = c = d = zero, zero, zero, zero
            for k in range(rows):
                left, right = (
                    _four(factor, first + k * order + row),
                    _four(factor, first + k * order + column),
                )
                a, b = less(a, left[0], right), less(b, left[1], right)
                c, d = less(c, left[2], right), less(d, left[3], right)
            at = target + row * order + column
            _add_four(out, at, 1, a, 4)
            _add_four(out, at + order, 1, b, 4)
            _add_four(out, at + 2 * order, 1, c, 4)
            _add_four(out, at + 3 * order, 1, d, 4)
