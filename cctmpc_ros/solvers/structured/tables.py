"""Sparse work as tables of indices, which NumPy builds once and two small kernels run.

A table holds several *runs*, each one matrix or one list of moves.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from cctmpc_ros.arrays import Array
from cctmpc_ros.solvers.structured.lanes import entry_point, get, kernel, load, put, splat, store

_ROWS = 4  # in a slice, so that as many sums are under way at once


class Products(NamedTuple):
    """Matrices in slices of four rows, stored column by column.

    A slice starts with the columns whose source its rows share. The rest have one for each row.

    Attributes:
        runs: Where each matrix's slices start.
        slices: For each: its four rows, whether it adds to them, where its sources and factors
            start, and where the shared factors and all of them end.
    """

    runs: Array
    slices: Array
    sources: Array
    factors: Array

    @classmethod
    def of(cls, runs: Sequence["Products"]) -> "Products":
        """Join tables of one matrix each."""
        sources, factors = (np.cumsum([0, *(len(run[k]) for run in runs)]) for k in (2, 3))
        shifts = np.column_stack([np.zeros((len(sources), 5), int), sources, *[factors] * 3])
        return cls(
            np.cumsum([0, *(len(run.slices) for run in runs)]),
            np.vstack(
                [run.slices + shift for run, shift in zip(runs, shifts, strict=False)]
            ).astype(np.int32),
            np.concatenate([run.sources for run in runs]),
            np.concatenate([run.factors for run in runs]),
        )

    def with_columns(self, kept: Array) -> "Products":
        """Return the table of one matrix with only the columns that are ``kept``."""
        table = Products(*(part.copy() for part in self))
        sources, factors = drop_columns(self, np.where(kept, np.cumsum(kept) - 1, -1), table)
        return table._replace(sources=table.sources[:sources], factors=table.factors[:factors])


@entry_point
def drop_columns(table: Products, numbers: Array, out: Products) -> tuple[int, int]:
    """Renumber the columns, and drop those with -1. Return the sizes that are left."""
    index = at = 0
    for part in range(len(table.slices)):
        source, first = table.slices[part, 5], table.slices[part, 6]
        middle, end = table.slices[part, 7], table.slices[part, 8]
        out.slices[part, 5], out.slices[part, 6] = index, at
        for entry in range(first, middle, _ROWS):
            if numbers[table.sources[source]] >= 0:
                out.sources[index] = numbers[table.sources[source]]
                for row in range(_ROWS):
                    out.factors[at + row] = table.factors[entry + row]
                index, at = index + 1, at + _ROWS
            source += 1
        longest = 0
        for entry in range(end - middle):
            out.sources[index + entry], out.factors[at + entry] = 0, 0.0
        for row in range(_ROWS):
            length = 0
            for entry in range(row, end - middle, _ROWS):
                number = numbers[table.sources[source + entry]]
                if number >= 0 and table.factors[middle + entry] != 0:
                    out.sources[index + length + row] = number
                    out.factors[at + length + row] = table.factors[middle + entry]
                    length += _ROWS
            longest = max(longest, length)
        out.slices[part, 7], out.slices[part, 8] = at, at + longest
        index, at = index + longest, at + longest
    return index, at


def by_rows(matrix: sp.csr_matrix, labels: Array) -> Products:
    """Return the table of a matrix whose rows of one label have most columns in common."""
    return _sliced(matrix, np.arange(len(labels)), labels, np.zeros(len(labels), dtype=bool))


def by_columns(matrix: sp.csr_matrix, labels: Array, written: Array | None) -> Products:
    """Return the table of a matrix whose columns of one label have most rows in common.

    It writes the rows ``written`` or, with None, adds to those that are not zero.
    """
    (height, width), count = matrix.shape, labels.max(initial=0) + 2
    rows, label = np.repeat(np.arange(height), np.diff(matrix.indptr)), labels[matrix.indices]
    # A row is cut into its dense stretches, and one piece for the rest. That piece comes first.
    _, which, sizes = np.unique(rows * count + label, return_inverse=True, return_counts=True)
    dense = (2 * sizes[which] > np.bincount(labels)[label]) & (sizes[which] > 2)
    keys = np.where(dense, label + 1, 0) * height + rows
    pieces, piece = np.unique(keys, return_inverse=True)
    if written is not None:
        pieces = np.union1d(pieces, written)
        piece = np.searchsorted(pieces, keys)
    cut = sp.csr_matrix((matrix.data, (piece, matrix.indices)), (len(pieces), width))
    group, targets = np.divmod(pieces, max(height, 1))
    return _sliced(cut, targets, group, (group > 0) | (written is None))


def _sliced(matrix: sp.csr_matrix, targets: Array, groups: Array, adds: Array) -> Products:
    lengths, width = np.diff(matrix.indptr), matrix.shape[1]
    order = np.lexsort((-lengths, groups))
    sizes = np.unique(groups, return_counts=True)[1]
    repeats = np.ones(len(order), dtype=int)
    repeats[np.cumsum(sizes) - 1] += -sizes % _ROWS  # a row that is done twice does no harm
    order = np.repeat(order, repeats)
    matrix, count = matrix[order], len(order) // _ROWS
    rows = np.repeat(np.arange(len(order)), lengths[order])
    part, member = np.divmod(rows, _ROWS)
    keys, key, users = np.unique(
        part * width + matrix.indices, return_inverse=True, return_counts=True
    )
    is_shared = users > 1
    shared, column = is_shared[key], (np.cumsum(is_shared) - 1)[key]
    shared_widths = np.bincount(keys[is_shared] // width, minlength=count)
    own_lengths = np.bincount(rows[~shared], minlength=len(order))
    own_widths = own_lengths.reshape(-1, _ROWS).max(axis=1)
    column = np.where(
        shared,
        column - _starts(shared_widths)[part],
        np.cumsum(~shared) - 1 - _starts(own_lengths)[rows],
    )
    by_source, by_factor = (
        _starts(shared_widths + _ROWS * own_widths),
        _ROWS * _starts(shared_widths + own_widths),
    )
    sources, factors = np.zeros(by_source[-1], dtype=int), np.zeros(by_factor[-1])
    own = shared_widths[part] + _ROWS * column + member
    sources[by_source[part] + np.where(shared, column, own)] = matrix.indices
    factors[by_factor[part] + _ROWS * (column + shared_widths[part] * ~shared) + member] = (
        matrix.data
    )
    places = by_source[:-1], by_factor[:-1], by_factor[:-1] + _ROWS * shared_widths, by_factor[1:]
    slices = np.column_stack([targets[order].reshape(-1, _ROWS), adds[order][::_ROWS], *places])
    return Products(
        np.array([0, count]), slices.astype(np.int32), sources.astype(np.int32), factors
    )


def _starts(sizes: Array) -> Array:
    return np.append(0, np.cumsum(sizes))


@kernel
def product(
    table: Products, run: int, source: Array, first: int, out: Array, first_out: int
) -> None:
    """In each lane, put ``matrix @ source[first:]`` into ``out[first_out:]``."""
    slices, sources, factors = table.slices, table.sources, table.factors
    for part in range(9 * get(table.runs, run), 9 * get(table.runs, run + 1), 9):
        i, j = first_out + get(slices, part), first_out + get(slices, part + 1)
        k, m = first_out + get(slices, part + 2), first_out + get(slices, part + 3)
        a = b = c = d = splat(0.0)
        if get(slices, part + 4):
            a, b, c, d = load(out, i), load(out, j), load(out, k), load(out, m)
        index, at = get(slices, part + 5), get(slices, part + 6)
        middle, end = get(slices, part + 7), get(slices, part + 8)
        while at < middle:
            value = load(source, first + get(sources, index))
            a, b = a + get(factors, at) * value, b + get(factors, at + 1) * value
            c, d = c + get(factors, at + 2) * value, d + get(factors, at + 3) * value
            index, at = index + 1, at + 4
        while at < end:
            a += get(factors, at) * load(source, first + get(sources, index))
            b += get(factors, at + 1) * load(source, first + get(sources, index + 1))
            c += get(factors, at + 2) * load(source, first + get(sources, index + 2))
            d += get(factors, at + 3) * load(source, first + get(sources, index + 3))
            index, at = index + 4, at + 4
        store(out, i, a)
        store(out, j, b)
        store(out, k, c)
        store(out, m, d)


class Moves(NamedTuple):
    """Pairs of places in two arrays. ``runs`` is where each list starts."""

    runs: Array
    sources: Array
    targets: Array

    @classmethod
    def of(cls, lists: Sequence[tuple[Array, Array]]) -> "Moves":
        """Return the table for these pairs of sources and targets."""
        sources, targets = (
            np.concatenate([np.empty(0), *(pair[side] for pair in lists)]).astype(np.int32)
            for side in (0, 1)
        )
        return cls(np.cumsum([0, *(len(pair[0]) for pair in lists)]), sources, targets)


@kernel
def add_moved(moves: Moves, run: int, source: Array, out: Array) -> None:
    """Add each source to its target."""
    for at in range(get(moves.runs, run), get(moves.runs, run + 1)):
        target = get(moves.targets, at)
        put(out, target, get(out, target) + get(source, get(moves.sources, at)))


@kernel
def fetch(moves: Moves, run: int, source: Array, out: Array) -> None:
    """Copy each target of ``out`` back to its place in ``source``."""
    for at in range(get(moves.runs, run), get(moves.runs, run + 1)):
        put(source, get(moves.sources, at), get(out, get(moves.targets, at)))
