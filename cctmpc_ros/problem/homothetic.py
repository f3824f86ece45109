"""Orbit stages that are scaled and shifted copies of one shape."""

import numpy as np
import scipy.sparse as sp

from cctmpc_ros.arrays import Array
from cctmpc_ros.problem.stage_set import StageSet


def homothetic_stage(
    stage: StageSet, shape_offsets: Array, shape_inputs: Array
) -> tuple[sp.csr_matrix, Array]:
    """Return ``(basis, kept)`` for stages ``z = a z° + F c`` and ``v_j = a v°_j + e``.

    ``basis`` maps ``(a for each block, c, e)`` to the scaled ``(z, v)``. Rows of S that differ
    only in their vertex then differ only in their factor on ``a``, and the cone says ``a >= 0``,
    so the row with the largest factor implies the others. ``kept`` lists those rows.
    """
    system, template = stage.system, stage.template
    f, blocks = template.facet_count, len(template.blocks)
    shape = np.append(shape_offsets / stage.offset_scale, shape_inputs / stage.input_scale)
    sizes = np.zeros((len(shape), blocks))
    for index, (_, facets, entries) in enumerate(template.parts):
        members = np.r_[facets, f + entries.start : f + entries.stop]
        sizes[members, index] = shape[members] / np.abs(shape[facets]).max()
    shifts = sp.block_diag(
        [
            sp.csr_matrix(template.facets * system.state_scale / stage.offset_scale[:, None]),
            sp.csr_matrix(np.eye(system.input_count)[template.input_index]),
        ]
    )

    factors = stage.matrices[0] @ sizes
    cone = factors[: stage.state_rows.start]
    # The cone row with the least slack implies the others, also when all are backed off.
    in_block = [np.abs(template.cone[:, facets]).any(axis=1) for _, facets, _ in template.parts]
    kept = [np.where(np.transpose(in_block), cone, -np.inf).argmax(axis=0), np.r_[stage.state_rows]]
    start = len(stage.section_rows)
    for index, rows in enumerate(stage.vertex_rows):
        count, height, _ = rows.on_offsets.shape
        worst = factors[start : start + count * height, index].reshape(count, height).argmax(axis=0)
        kept.append(start + worst * height + np.arange(height))
        start += count * height
    return sp.hstack([sp.csr_matrix(sizes), shifts], format="csr"), np.concatenate(kept)
