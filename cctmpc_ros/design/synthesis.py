"""Automatic template design: several tries for each block, then a certificate for the whole."""

import logging
import math
import time
from dataclasses import dataclass
from itertools import islice

import numpy as np

from cctmpc_ros.arrays import as_choice, as_count, as_number, set_fields
from cctmpc_ros.design.cuts import cut_vertices
from cctmpc_ros.design.diagnosis import check_stabilizable, explain_no_tube
from cctmpc_ros.design.equilibrium import central_equilibrium
from cctmpc_ros.design.invariant import certified_rci
from cctmpc_ros.design.local_model import LocalModel
from cctmpc_ros.design.starts import Candidate, starts
from cctmpc_ros.design.transformation import improve
from cctmpc_ros.errors import InputError, NoTemplateError, NoTubeError
from cctmpc_ros.geometry.shapes import Shape, base_triple
from cctmpc_ros.geometry.template import Block, Template
from cctmpc_ros.geometry.triple import Triple
from cctmpc_ros.limits import MAX_VERTICES
from cctmpc_ros.model.system import UncertainSystem
from cctmpc_ros.problem.stage_set import StageSet
from cctmpc_ros.threads import single_threaded

_LOG = logging.getLogger(__name__)
_STARTS_A_TRY = 60
_MANY_STATES, _HOPELESS = 10, 2 * math.log(1e4)
_STATES_BUILT_IN_A_SECOND = 10
_LARGEST_PROGRAM = 40_000  # models times facets squared; past it the starts are used as they are


@dataclass(frozen=True)
class DesignOptions:
    """How to search. The same options give the same template unless the time runs out.

    Attributes:
        shape: A base shape for each block, or one for all the states. By default it is chosen.
        max_vertices: The most vertices that a chosen shape may have, for each block.
        cuts: How many vertices to cut off each block afterwards.
        goal: What the cuts are for: a "tight" tube or a large "region".
    """

    shape: str | None = None
    max_vertices: int | None = None
    cuts: int = 0
    goal: str = "tight"
    tries: int = 6
    time_budget: float = 45.0
    seed: int = 0

    def __post_init__(self) -> None:
        if self.shape is not None:
            set_fields(self, shape=str(Shape.parse(self.shape)))
        if self.max_vertices is not None:
            set_fields(
                self, max_vertices=as_count(self.max_vertices, "max_vertices", 2, MAX_VERTICES)
            )
        set_fields(
            self,
            cuts=as_count(self.cuts, "cuts", 0, 100),
            goal=as_choice(self.goal, "goal", ("tight", "region")),
            tries=as_count(self.tries, "tries", 1, 1000),
            time_budget=as_number(self.time_budget, "time_budget", 0, strict=True),
            seed=as_count(self.seed, "seed", 0, 2**32),
        )


def design_template(system: UncertainSystem, options: DesignOptions | None = None) -> Template:
    """Return a template with a certified RCI set, or raise `NoTubeError` with the reason."""
    options = options or DesignOptions()
    deadline = time.monotonic() + options.time_budget
    check_stabilizable(system)
    with single_threaded():
        # The second round spends more vertices, and pads W less, to find any tube at all.
        for padding, growth, share in ((1.0, 1, 0.55), (0.02, 4, 0.75)):
            until = time.monotonic() + share * (deadline - time.monotonic())
            stage = StageSet(system, _search_blocks(system, options, padding, growth, until))
            try:
                certified_rci(stage)
            except NoTubeError:
                _LOG.info("no tube fits the best template of this round")
                continue
            return cut_vertices(system, stage.template, options.cuts, options.goal, deadline)
        raise NoTemplateError(
            f"no tube was found: with the best template, {explain_no_tube(stage)}"
        )


def _search_blocks(
    system: UncertainSystem, options: DesignOptions, padding: float, growth: int, deadline: float
) -> Template:
    parts, shape = system.independent_blocks(), None
    if options.shape is not None:
        shape = Shape.parse(options.shape)
        if shape.dimension == system.state_count:
            parts = [(tuple(range(system.state_count)), tuple(range(system.input_count)))]
        elif any(len(states) != shape.dimension for states, _ in parts):
            raise InputError(
                f"shape: expected {system.state_count} dimension(s), or those of each independent "
                f"block {[len(states) for states, _ in parts]}, got {shape} with {shape.dimension}"
            )
    rest, blocks = central_equilibrium(system), []
    for index, (states, inputs) in enumerate(parts):
        _LOG.info("designing for %s", ", ".join(system.state_names[state] for state in states))
        model = LocalModel.build(system, (states, inputs), rest, padding)
        limit = options.max_vertices or growth * (64 if len(states) <= 8 else 128)
        until = time.monotonic() + (deadline - time.monotonic()) / (len(parts) - index)
        best = _search(model, shape, limit, options, until)
        triple = base_triple(best.shape).transformed(best.matrix)
        # Unit normals in scaled states, so that the tube weight means the same for any plant.
        lengths = np.linalg.norm(triple.facets, axis=1)
        facets = triple.facets / lengths[:, None] / system.state_scale[list(states)]
        blocks.append(Block(Triple.from_active(facets, 1 / lengths, triple.active), states, inputs))
    return Template(tuple(blocks))


def _merit(candidate: Candidate) -> float:
    """The score, with a price on size: four times the vertices must save a quarter of the width."""
    return candidate.score + 0.4 * math.log(candidate.shape.vertex_count + 12)


def _search(
    model: LocalModel, shape: Shape | None, max_vertices: int, options: DesignOptions, until: float
) -> Candidate:
    stream = starts(model, shape, max_vertices, np.random.default_rng(options.seed))
    found: list[Candidate] = []
    for attempt in range(options.tries):
        batch = [start for start in islice(stream, _STARTS_A_TRY) if start]
        if not batch:
            continue
        best = min(batch, key=_merit)
        facets = sum(factor.facet_count for factor in best.shape.factors)
        rounds = 3 if len(model.a) * facets**2 <= _LARGEST_PROGRAM else 0
        # CasADi cannot be stopped while it builds a program, which takes minutes at 30 states.
        rounds *= (model.a.shape[-1] / _STATES_BUILT_IN_A_SECOND) ** 6 <= options.time_budget + 10
        for _ in range(rounds):  # each round scales the program afresh
            better = improve(model, best, until - time.monotonic())
            gained = best.score - better.score if better else 0
            if better and gained > 0:
                best = better
            if gained < 0.05 or time.monotonic() > until:
                break
        found.append(best)
        verdict = "not invariant" if best.excess > 1e-4 else f"size {math.exp(best.score / 2):.3g}"
        _LOG.info("  try %d of %d: %s, %s", attempt + 1, options.tries, best.shape, verdict)
        if time.monotonic() > until:
            break
    if not found:
        raise NoTemplateError(f"no tube was found: no shape has at most {max_vertices} vertices")
    best, states = min(found, key=_merit), model.a.shape[-1]
    if states > _MANY_STATES and best.score > _HOPELESS:  # and its certificate would take minutes
        raise NoTemplateError(f"no tube was found: no shape fits {states} coupled states")
    return best
