"""Checks of a plant's vectors, sets and names where they enter."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from cctmpc_ros.arrays import Array, as_array, show
from cctmpc_ros.errors import InputError, StateError
from cctmpc_ros.geometry._room import Room
from cctmpc_ros.geometry.polytope import _EMPTY, Polytope


def check_vector(value: ArrayLike, kind: str, names: Sequence[str]) -> Array:
    """Return ``value`` as finite numbers, one for each name, or raise `StateError`."""
    try:
        vector = np.array(value, dtype=float) if np.isrealobj(value) else None
    except (TypeError, ValueError, OverflowError):
        vector = None
    if vector is None or vector.shape != (len(names),):
        raise StateError(f"{kind}: expected {len(names)} number(s), got {show(value)}")
    if not np.isfinite(vector).all():
        index = int(np.isfinite(vector).argmin())
        raise StateError(
            f"{kind}[{index}] ({names[index]}): expected a finite number, got {vector[index]}"
        )
    return vector


def check_constraint_set(polytope: Polytope, size: int, kind: str) -> None:
    """Check that X (``kind`` is "state") or U ("input") has the right size and an interior."""
    if polytope.dimension != size:
        raise InputError(f"expected bounds on {size} {kind}(s), got {polytope.dimension}")
    for tick in polytope._ticks_when(Room.EMPTY):
        raise InputError(f"{_EMPTY} at tick {tick}" if polytope.period > 1 else _EMPTY)
    if kind == "state" and polytope._is_solid:
        return
    lower, upper = polytope.extent
    free = lower < upper
    if kind == "state" and not free.all():
        raise InputError(
            f"state {free.argmin() + 1} (counted from 1) is pinned to {lower[free.argmin()]:g}; "
            "expected its lower bound to be below its upper bound"
        )
    if kind == "input":
        if not polytope.is_bounded:
            raise InputError("expected a finite lower and upper bound on every input")
        if not free.any():
            raise InputError("every input is fixed by equal bounds; expected a free one")
        rows = polytope.normals[:, free].any(axis=1)
        normals, fixed = polytope.normals[rows], np.where(free, 0, lower)
        rest = Polytope(normals[:, free], polytope.bounds[rows] - normals @ fixed)
        if rest.margin(as_array(rest.center, kind)) <= 1e-9 * (upper - lower)[free].min():
            raise InputError("the input set is flat; expected a set with an interior")


def check_rate_set(polytope: Polytope, size: int) -> None:
    """Check that a limit on the inputs' change has the right size, and lets them stand still."""
    if polytope.dimension != size:
        raise InputError(f"expected bounds on {size} input(s), got {polytope.dimension}")
    if (polytope.bounds_at(np.arange(polytope.period)) <= 0).any():
        raise InputError("expected a lower bound below 0 and an upper bound above 0")


def check_labels(
    given: Sequence[str] | None, name: str, default: list[str], *, unique: bool = False
) -> tuple[str, ...]:
    """Return as many names as ``default`` has: those ``given``, or else those."""
    labels = tuple(default if given is None else given)
    if len(labels) != len(default) or not all(isinstance(label, str) for label in labels):
        raise InputError(f"{name}: expected {len(default)} name(s), got {show(given)}")
    if unique and len(set(labels)) != len(labels):
        raise InputError(f"{name}: expected names that differ, got {show(given)}")
    return labels
