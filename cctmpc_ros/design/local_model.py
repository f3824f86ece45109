"""One independent block of a plant, scaled and seen from a rest point."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from cctmpc_ros.arrays import Array
from cctmpc_ros.design.equilibrium import mean_drift
from cctmpc_ros.model.system import UncertainSystem

# What a set's share of each bound weighs beside its size in the outputs. The steep term takes
# over near a half, which leaves the other half for following a reference.
USAGE_WEIGHT = 0.01
USAGE_POWER = 10
# What a unit of missing invariance weighs beside the logarithm of that sum.
EXCESS_WEIGHT = 2000.0


@dataclass(frozen=True, eq=False)
class LocalModel:
    """``x+ = a[i] x + b[i] u + drifts[i] + generators w`` with ``|w| <= 1``.

    Attributes:
        bounds: Rows on ``(x, u)`` that reach 1 at a constraint.
        outputs: Rows on ``x`` along which a set should be narrow.
    """

    a: Array
    b: Array
    drifts: Array
    generators: Array
    bounds: Array
    outputs: Array

    @classmethod
    def build(
        cls,
        system: UncertainSystem,
        block: tuple[Sequence[int], Sequence[int]],
        rest: tuple[Array, Array],
        padding: float,
    ) -> "LocalModel":
        """Cut a block out of ``system``.

        W is padded in every direction, and more where the models differ. That keeps a set from
        going flat, and leaves it able to absorb the model error that comes with moving.
        """
        states, inputs = list(block[0]), list(block[1])
        x, u = system.state_scale[states], system.input_scale[inputs]
        a, b = system.block_models(states, inputs)
        drifts = a @ rest[0][states] + b @ rest[1][inputs] + (mean_drift(system) - rest[0])[states]
        a, b = a * x / x[:, None], b * u / x[:, None]
        generators = system.disturbance.generators[states] / x[:, None]
        size = np.abs(generators).sum(axis=1).max() or 1e-4
        spread = np.ptp(np.concatenate([a, b], axis=2), axis=0).sum(axis=1)
        extra = 0.01 * size + spread * min(0.02, 0.2 * size / (spread.max() or 1))
        generators = np.hstack([generators[:, generators.any(axis=0)], np.diag(padding * extra)])

        normals = system.constraints.normals
        room = system.constraints.bounds - normals @ np.concatenate(rest)
        scaled = normals * np.append(system.state_scale, system.input_scale)
        mine = scaled[:, states + [system.state_count + index for index in inputs]]
        used = mine.any(axis=1)
        # A bound that couples blocks is shared out among them.
        share = np.abs(mine[used]).sum(axis=1) / np.abs(scaled[used]).sum(axis=1)
        bounds = (
            mine[used] / np.maximum(room[used] * share, 1e-6 * np.abs(mine[used]).max(1))[:, None]
        )
        outputs = system.output_matrix[:, states] * x
        outputs = outputs[outputs.any(axis=1)] if outputs.any() else np.eye(len(x))
        outputs = outputs / np.linalg.norm(outputs, axis=1)[:, None]
        return cls(a, b, drifts / x, generators, bounds, outputs)

    def transformed(self, matrix: Array, input_sizes: Array) -> "LocalModel":
        """Return the model for ``x = matrix @ new x`` and ``u = input_sizes * new u``."""
        inverse = np.linalg.inv(matrix)
        return LocalModel(
            inverse @ self.a @ matrix,
            inverse @ self.b * input_sizes,
            self.drifts @ inverse.T,
            inverse @ self.generators,
            self.bounds @ block_diag(matrix, np.diag(input_sizes)),
            self.outputs @ matrix,
        )
