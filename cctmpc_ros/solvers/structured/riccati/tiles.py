"""Tiles of 8 by 8 numbers, held in registers as two sets of four rows."""

from typing import Any

from cctmpc_ros.arrays import Array
from cctmpc_ros.solvers.structured.dense import Four
from cctmpc_ros.solvers.structured.lanes import inline, load, store, zip_lower, zip_upper

Tile = tuple[Four, Four]


@inline
def load_four(array: Array, at: int, step: int) -> Four:
    """Return four groups that are ``step`` apart."""
    return (
        load(array, at),
        load(array, at + step),
        load(array, at + 2 * step),
        load(array, at + 3 * step),
    )


@inline
def store_four(array: Array, at: int, step: int, rows: Four) -> None:
    """Write four groups that are ``step`` apart."""
    store(array, at, rows[0])
    store(array, at + step, rows[1])
    store(array, at + 2 * step, rows[2])
    store(array, at + 3 * step, rows[3])


@inline
def _shuffled(top: Four, bottom: Four) -> Tile:
    (a, b, c, d), (e, f, g, h) = top, bottom
    return (
        (zip_lower(a, e), zip_upper(a, e), zip_lower(b, f), zip_upper(b, f)),
        (zip_lower(c, g), zip_upper(c, g), zip_lower(d, h), zip_upper(d, h)),
    )


@inline
def transposed(top: Four, bottom: Four) -> Tile:
    """Return the transpose, which is three perfect shuffles."""
    top, bottom = _shuffled(top, bottom)
    top, bottom = _shuffled(top, bottom)
    return _shuffled(top, bottom)


@inline
def mean(left: Four, right: Four) -> Any:
    """Return the mean of two sets of four rows."""
    return (
        0.5 * (left[0] + right[0]),
        0.5 * (left[1] + right[1]),
        0.5 * (left[2] + right[2]),
        0.5 * (left[3] + right[3]),
    )
