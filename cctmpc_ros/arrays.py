"""Validation of numbers and arrays where they enter the package."""

import reprlib
from functools import reduce
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cctmpc_ros.errors import InputError
from cctmpc_ros.limits import MAX_MAGNITUDE

Array: TypeAlias = NDArray[Any]
_DUST = 1e-13  # of the largest entry: what rounding leaves of an entry that is zero


def show(value: object) -> str:
    """Return a short form of ``value`` for an error message."""
    return reprlib.repr(value.tolist() if isinstance(value, np.ndarray | np.generic) else value)


def as_array(value: ArrayLike, name: str, *, infinite: bool = False) -> Array:
    """Return a read-only copy of ``value`` as floats, finite unless ``infinite`` is set."""
    try:
        if np.iscomplexobj(value):
            raise TypeError
        array = np.array(value, dtype=float, order="C")
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f"{name}: expected real numbers in rows of equal length, got {show(value)}"
        ) from None
    good = np.abs(array) <= MAX_MAGNITUDE
    if infinite:
        good |= np.isinf(array)
    if not good.all():
        place = "".join(f"[{index}]" for index in np.argwhere(~good)[0]) if array.ndim else ""
        raise InputError(
            f"{name}{place}: expected a finite number of at most {MAX_MAGNITUDE:g} in size, "
            f"got {array[~good].flat[0]}"
        )
    array.flags.writeable = False
    return array


def as_vector(
    value: ArrayLike, name: str, size: int | None = None, *, infinite: bool = False
) -> Array:
    """Return ``value`` as a vector. A single row or column, or a lone number, will do."""
    array = as_array(value, name, infinite=infinite)
    if array.size == 0 or array.size != max(array.shape, default=1):
        raise InputError(f"{name}: expected a list of numbers, got {show(array)}")
    if size is not None and array.size != size:
        raise InputError(f"{name}: expected {size} value(s), got {array.size}: {show(array)}")
    return array.ravel()


def as_matrix(
    value: ArrayLike, name: str, rows: int | None = None, columns: int | None = None
) -> Array:
    """Return ``value`` as a matrix. A flat list is the one row or column that fits."""
    array = as_array(value, name)
    if array.ndim < 2:
        is_row = rows == 1 or (rows is None and columns not in (None, 1))
        array = array.reshape((1, -1) if is_row else (-1, 1))
    fits = array.ndim == 2 and rows in (None, len(array)) and columns in (None, array.shape[1])
    if not fits or array.size == 0:
        wanted = [f"{n} {word}" for n, word in ((rows, "row(s)"), (columns, "column(s)")) if n]
        expected = f"a matrix with {' and '.join(wanted)}" if wanted else "a matrix"
        shape = " x ".join(map(str, array.shape))
        raise InputError(f"{name}: expected {expected}, got {shape}: {show(value)}")
    return array


def as_number(value: object, name: str, minimum: float = -np.inf, *, strict: bool = False) -> float:
    """Return ``value`` as a finite float of at least (if ``strict``, above) ``minimum``."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"{name}: expected a number, got {show(value)}")
    number = float(as_array(value, name))  # type: ignore[arg-type]
    if number < minimum or (strict and number == minimum):
        relation = "above" if strict else "of at least"
        raise InputError(f"{name}: expected a number {relation} {minimum:g}, got {number:g}")
    return number


def as_count(value: object, name: str, minimum: int, maximum: int) -> int:
    """Return ``value`` as a whole number from ``minimum`` to ``maximum``."""
    number = as_number(value, name)
    if not number.is_integer() or not minimum <= number <= maximum:
        raise InputError(
            f"{name}: expected a whole number from {minimum} to {maximum:,}, got {show(value)}"
        )
    return int(number)


def as_choice(value: object, name: str, choices: tuple[str, ...]) -> str:
    """Return ``value`` if it is one of ``choices``."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name}: expected one of {', '.join(choices)}, got {show(value)}")
    return value


def set_fields(instance: object, **fields: object) -> None:
    """Store validated values on a frozen dataclass, from its ``__post_init__``."""
    for name, value in fields.items():
        object.__setattr__(instance, name, value)


def _product(*factors: Array) -> Array:
    """Return a product of matrices in which what only rounding leaves is zero."""
    found, size = reduce(np.matmul, factors), reduce(np.matmul, map(np.abs, factors))
    return np.where(np.abs(found) > _DUST * size, found, 0.0)
