"""Quadratic forms on one stage's offsets and vertex inputs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from cctmpc_ros.arrays import Array
from cctmpc_ros.geometry.template import Template
from cctmpc_ros.model.costs import TubeWeight


@dataclass(frozen=True, eq=False)
class StageWeight:
    """The form ``y' offsets y + u' inputs u``: a dense and a sparse matrix."""

    offsets: Array
    inputs: sp.csr_matrix

    @classmethod
    def build(cls, template: Template, weight: TubeWeight) -> "StageWeight":
        """Return the matrices of ``weight`` for this template."""
        states = template.state_count
        spread = template.vertex_sum(np.eye(states), np.full(states, weight.state_spread))[1]
        inputs = sp.identity(template.vertex_input_count) * (weight.inputs + weight.input_spread)
        if weight.input_spread:
            mean = sp.csr_matrix(template.mean_input)[template.input_index]
            inputs = inputs - weight.input_spread * mean
        return cls(spread + weight.offsets * np.eye(template.facet_count), sp.csr_matrix(inputs))

    @cached_property
    def diagonal(self) -> Array:
        """That of ``inputs``."""
        return self.inputs.diagonal()

    @cached_property
    def couples_vertices(self) -> bool:
        return bool(self.inputs.nnz > self.inputs.shape[0])

    def matrix(self) -> sp.csr_matrix:
        """Return the form's matrix on ``(y, u)``."""
        return sp.block_diag([sp.csr_matrix(self.offsets), self.inputs], format="csr")

    def values(self, offsets: Array, inputs: Array) -> Array:
        """Return the form's value for each row."""
        on_inputs = inputs**2 @ self.diagonal
        if self.couples_vertices:
            on_inputs = ((self.inputs @ inputs.T).T * inputs).sum(axis=1)
        return (offsets @ self.offsets * offsets).sum(axis=1) + on_inputs
