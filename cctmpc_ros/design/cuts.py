"""Refinement of a template by cutting off vertices."""

import logging
import time
from dataclasses import replace

import numpy as np
from scipy.optimize import linprog

from cctmpc_ros.arrays import Array
from cctmpc_ros.design.invariant import invariance_rows
from cctmpc_ros.geometry.template import Template
from cctmpc_ros.geometry.triple import Triple
from cctmpc_ros.model.system import UncertainSystem
from cctmpc_ros.problem.stage_set import StageSet

_LOG = logging.getLogger(__name__)
_RIVALS = 4


def cut_vertex(triple: Triple, vertex: int) -> Triple:
    """Return the triple with one more facet, which cuts off ``vertex`` and no other.

    Every polytope of the old family is also one of the new, so a cut never loses anything.
    """
    rows = triple.active[vertex]
    normal = (triple.facets[rows] / triple.offsets[rows, None]).sum(axis=0)
    heights = np.sort(triple.vertex_maps @ triple.offsets @ normal)
    offset = heights[-1] - (heights[-1] - max(heights[-2], 0)) / 3
    length = np.sum(1 / triple.offsets[rows])
    return Triple.from_facets(
        np.vstack([triple.facets, normal / length]), np.append(triple.offsets, offset / length)
    )


def cut_vertices(
    system: UncertainSystem, template: Template, cuts: int, goal: str, deadline: float = np.inf
) -> Template:
    """Cut ``cuts`` vertices off each block, each time the best of those that bind the most."""
    for cut in range(cuts):
        for index, block in enumerate(template.blocks):
            if time.monotonic() > deadline:
                _LOG.warning("the time budget ran out after %d of %d cuts", cut, cuts)
                return template
            if len(block.states) == 1:
                continue
            rivals = []
            for vertex in np.argsort(-rci_breadth(system, template, goal)[1][index])[:_RIVALS]:
                blocks = list(template.blocks)
                blocks[index] = replace(block, triple=cut_vertex(block.triple, vertex))
                rivals.append(Template(tuple(blocks)))
            breadths = np.array([rci_breadth(system, rival, goal)[0] for rival in rivals])
            best = np.round(breadths * (1 if goal == "tight" else -1), 9).argmin()
            template = rivals[best]
            _LOG.info("  cut %d of %d: breadth %.4g", cut + 1, cuts, breadths[best])
    return template


def rci_breadth(
    system: UncertainSystem, template: Template, goal: str
) -> tuple[float, list[Array]]:
    """Return the breadth of the narrowest or the widest RCI set, and how each vertex binds it.

    For "tight", breadth is the sum of the set's scaled widths along the outputs. For "region" it
    is the mean width along the states and their diagonals, which also sees missing corners.
    """
    stage, scale = StageSet(system, template), system.state_scale
    directions = system.output_matrix * scale
    if goal == "region":
        axes = np.eye(len(scale))
        directions = np.vstack([*(axes[:, None] + axes), *(axes[:, None] - axes)])
    directions = directions[directions.any(axis=1)]
    directions = directions / np.linalg.norm(directions, axis=1)[:, None] / scale
    widths = (template.support_rows(directions) + template.support_rows(-directions)).mean(axis=0)
    rows, bounds = invariance_rows(stage)
    weights = np.append(widths * stage.offset_scale, np.zeros(template.vertex_input_count))
    result = linprog(weights if goal == "tight" else -weights, rows, bounds, bounds=(-1e3, 1e3))
    if result.status != 0:
        return np.inf if goal == "tight" else 0, [
            np.zeros(len(b.triple.active)) for b in template.blocks
        ]
    pressures, start = [], len(stage.section_rows)
    for vertex_rows in stage.vertex_rows:
        count, height, _ = vertex_rows.on_offsets.shape
        duals = result.ineqlin.marginals[start : start + count * height]
        pressures.append(-duals.reshape(count, height).sum(axis=1))
        start += count * height
    return float(weights @ result.x), pressures
