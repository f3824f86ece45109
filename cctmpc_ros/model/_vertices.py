"""The ``(A, B)`` pairs of a plant."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from cctmpc_ros.arrays import Array, as_matrix
from cctmpc_ros.errors import InputError
from cctmpc_ros.limits import MAX_INPUTS, MAX_MODELS, MAX_STATES, check_limit

Vertices = Sequence[tuple[ArrayLike, ArrayLike]]


def stack_vertices(vertices: Vertices) -> tuple[Array, Array]:
    """Validate ``(A, B)`` pairs, and return them as arrays of shape (m, n, n) and (m, n, p)."""
    if not len(vertices):
        raise InputError("vertices: expected at least one (A, B) pair, got none")
    check_limit("model vertices", len(vertices), MAX_MODELS)
    states = len(as_matrix(vertices[0][0], "vertices[0].A"))
    check_limit("states", states, MAX_STATES)
    inputs = as_matrix(vertices[0][1], "vertices[0].B", states).shape[1]
    check_limit("inputs", inputs, MAX_INPUTS)
    state_matrices, input_matrices = [], []
    for index, (a, b) in enumerate(vertices):
        state_matrices.append(as_matrix(a, f"vertices[{index}].A", states, states))
        input_matrices.append(as_matrix(b, f"vertices[{index}].B", states, inputs))
    return np.array(state_matrices), np.array(input_matrices)
