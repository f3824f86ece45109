"""Inputs that equal bounds hold at one value, as a known term."""

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.errors import InputError
from cctmpc_ros.geometry.polytope import Polytope

_System = TypeVar("_System", bound=Any)  # an UncertainSystem, whose module imports this one
_ROOM = 1e-3  # of its value: a solver needs an interior, also for an input that moves nothing


def with_fixed_inputs_known(system: _System) -> _System:
    """Return the system in which such inputs move nothing, and their effect is part of ``c``."""
    lower, upper = system.input_set.extent
    fixed = lower == upper
    if not fixed.any():
        return system
    if fixed.all():
        raise InputError("input_set: every input is fixed by equal bounds; expected a free one")
    values, free = np.where(fixed, lower, 0), ~fixed
    effects = system.input_matrices @ values
    room = _ROOM * np.maximum(np.abs(values), 1)
    near = Polytope.box(
        np.where(fixed, values - room, -np.inf), np.where(fixed, values + room, np.inf)
    )
    inputs, n = _substituted(system.input_set, values, fixed), system.state_count
    assert inputs is not None
    return replace(
        system,
        input_matrices=system.input_matrices * free,
        periodic_offset=system.periodic_offset + effects.mean(axis=0),
        disturbance=system.disturbance.widened(np.abs(effects - effects.mean(axis=0)).max(axis=0)),
        input_set=inputs.intersect(near),
        mixed_set=_substituted(system.mixed_set, np.pad(values, (n, 0)), np.pad(fixed, (n, 0))),
        continuous=system.continuous and (system.continuous[0], system.continuous[1] * free),
        fixed_inputs=np.where(fixed, values, np.nan),
    )


def _substituted(bounded: Polytope | None, values: Array, fixed: Array) -> Polytope | None:
    """Return the rows that are left once the ``fixed`` entries have their values."""
    if bounded is None:
        return None
    normals = bounded.normals * ~fixed
    used = normals.any(axis=1)
    rows = np.atleast_2d(bounded.bounds_at(np.arange(bounded.period))) - bounded.normals @ values
    if (rows[:, ~used] < 0).any():
        raise InputError("input_set: the inputs that are fixed break one of the bounds")
    return Polytope.periodic(normals[used], rows[:, used]) if used.any() else None
