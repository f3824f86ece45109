"""Small dense kernels. Every array is contiguous, with rows that are a multiple of eight long."""

from cctmpc_ros.arrays import Array
from cctmpc_ros.solvers.structured.lanes import WIDTH, kernel, load, splat, store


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


@kernel
def add_product(out: Array, sign: float, left: Array, right: Array, upper: bool) -> None:
    """``out += sign * left' @ right``, four rows at a time so that the sums stay in registers.

    With ``upper``, group ``c`` of row ``r`` may be skipped where ``c < r``.
    """
    inner, rows, groups = left.shape[0], out.shape[0], right.shape[1] // WIDTH
    row = 0
    while row + 4 <= rows:
        for group in range(row if upper else 0, groups):
            a = b = c = d = splat(0.0)
            for k in range(inner):
                value = load(right, k * groups + group)
                a += left[k, row] * value
                b += left[k, row + 1] * value
                c += left[k, row + 2] * value
                d += left[k, row + 3] * value
            at = row * groups + group
            store(out, at, load(out, at) + sign * a)
            store(out, at + groups, load(out, at + groups) + sign * b)
            store(out, at + 2 * groups, load(out, at + 2 * groups) + sign * c)
            store(out, at + 3 * groups, load(out, at + 3 * groups) + sign * d)
        row += 4
    for single in range(row, rows):
        for group in range(single if upper else 0, groups):
            a = splat(0.0)
            for k in range(inner):
                a += left[k, single] * load(right, k * groups + group)
            store(out, single * groups + group, load(out, single * groups + group) + sign * a)


@kernel
def add_weighted_gram(out: Array, matrix: Array, weights: Array, weighted: Array) -> None:
    """In each lane, add the upper triangle of ``matrix' diag(weights) matrix`` to ``out``.

    ``weighted`` is left holding ``diag(weights) matrix``.
    """
    rows, columns = matrix.shape
    for row in range(rows):
        weight = load(weights, row)
        for column in range(columns):
            store(weighted, row * columns + column, matrix[row, column] * weight)
    add_product(out, 1.0, matrix, weighted, True)


@kernel
def subtract_gram(out: Array, factor: Array) -> None:
    """In each lane, subtract the upper triangle of ``factor' factor``, whose order is even."""
    order = out.shape[0]
    for row in range(0, order, 2):
        for column in range(row, order, 2):
            a = b = c = d = splat(0.0)
            for k in range(0, factor.shape[0] * order, order):
                top, bottom = load(factor, k + row), load(factor, k + row + 1)
                left, right = load(factor, k + column), load(factor, k + column + 1)
                a += top * left
                b += top * right
                c += bottom * left
                d += bottom * right
            at = row * order + column
            store(out, at, load(out, at) - a)
            store(out, at + 1, load(out, at + 1) - b)
            store(out, at + order, load(out, at + order) - c)
            store(out, at + order + 1, load(out, at + order + 1) - d)
