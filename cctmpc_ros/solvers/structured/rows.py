"""The constraints in the solver's layout: their bounds, and which of them are screened out."""

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.problem.tube_problem import START_OVERLAP, Instance, TubeProblem
from cctmpc_ros.solvers.piqp_solver import PiqpSolver
from cctmpc_ros.solvers.structured.compiling import bound, load_or_compile
from cctmpc_ros.solvers.structured.constraints import worst_excess
from cctmpc_ros.solvers.structured.inequalities import Inequalities
from cctmpc_ros.solvers.structured.interior_point import FEASIBILITY
from cctmpc_ros.solvers.structured.lanes import WIDTH
from cctmpc_ros.solvers.structured.layout import Arrangement, Variables, aligned
from cctmpc_ros.solvers.structured.stages import FULL, ORBIT, START
from cctmpc_ros.solvers.structured.tables import by_rows, drop_columns

BACK_OFF = 4 * FEASIBILITY
# Where the back-off grows along a tube, one that rests closer to a bound than PIQP allows could
# never leave it once a price calls for PIQP. Points keep a clearance, which is wider still.
_GROWING_BACK_OFF = PiqpSolver.back_off
_SOLVES_TO_LEARN = 20
_BINDING = 0.001  # a row has mattered if its dual was above this share of its slack
_WORTHWHILE = 0.85  # the largest share of the rows at which screening starts
_LEAST_ROWS = 8000  # in all; fewer are not worth the checks


def backed_off_bounds(problem: TubeProblem, tick: int, given: Array | None) -> Array:
    """Return the bounds to solve for at each stage, from those of S unless others are given."""
    stage, period, (on_orbit, on_tube) = problem.stage, problem.period, problem.back_off_factors
    least = _GROWING_BACK_OFF if on_orbit > 1 and not stage.template.is_point else BACK_OFF
    back_off = least * np.append(np.full(period, on_orbit), on_tube)
    bounds = stage.bounds(problem._ticks(tick)) if given is None else given
    bounds = bounds - back_off[:, None] * ~stage.equalities
    bounds[:period] -= problem._clearances[0]
    bounds[period:] -= problem._clearances[1]
    bounds[period, stage.state_rows] += START_OVERLAP * least
    return bounds


class RowLoader:
    """Holds the rows that are in use.

    Many rows of a full stage never bind, at any stage. They are left out once a few solves have
    shown which, and are checked after each solve instead. A row that has mattered stays for good.

    Attributes:
        kept: Which rows of a full stage are in use.
        count: The number of inequalities in use.
    """

    def __init__(self, problem: TubeProblem, arrangement: Arrangement) -> None:
        self._problem, self._arrangement, self._kinds = (
            problem,
            arrangement,
            arrangement.stages.kinds,
        )
        self._tables = [
            arrangement.tables(k, kind.rows, adds=False) for k, kind in enumerate(self._kinds)
        ]
        self._labels = arrangement.labels(self._kinds[FULL].rows)
        self._live = aligned(len(arrangement.nodes), WIDTH)
        self._live[:] = arrangement.nodes[:, :, 0] >= 0
        self._needed, self._solves = np.zeros(len(self._labels), dtype=bool), 0
        self._memory: list[Array] = []
        self._phase, self._bounds = 0, self._bounds_at(0)
        self._every_row = arrangement.operator(self._tables, [k.rows.shape[0] for k in self._kinds])
        self._every_place = arrangement.places(self._every_row, FULL)
        self._every_bound = np.full(self._every_row.first[arrangement.input_packs] * WIDTH, np.inf)
        self._excess = aligned(2, len(self._labels), WIDTH)
        self._check = bound(
            worst_excess,
            arrangement.layout,
            self._every_row,
            arrangement.variables(),
            self._every_bound,
            self._excess,
        )
        load_or_compile(drop_columns, lambda: self._use(~self._needed))

    def _use(self, kept: Array) -> None:
        arrangement, kinds, self.kept = self._arrangement, self._kinds, kept
        full = [by_rows(kinds[FULL].rows[kept], self._labels[kept])]
        full += [table.with_columns(kept) for table in self._tables[FULL][1:]]
        heights = [int(kept.sum()), *(kind.rows.shape[0] for kind in kinds[1:])]
        matrix = arrangement.operator([full, *self._tables[1:]], heights)
        equalities = (
            matrix.first[1:] - np.array([k.equalities for k in kinds])[arrangement.layout.kinds]
        )
        size = matrix.first[-1] * WIDTH
        self._memory = self._memory or [aligned(size) for _ in range(6)]
        self._margins, *arrays = (part[:size] for part in self._memory)
        self.rows = Inequalities(
            matrix, self._live, equalities, aligned(max(heights) * WIDTH), *arrays
        )
        self._places = [arrangement.places(matrix, kind) for kind in range(len(kinds))]
        self.count = sum(
            p[:, k.equalities :].size for p, k in zip(self._places, kinds, strict=True)
        )
        self._place_bounds()

    def _keep(self, kept: Array) -> None:
        """Use these rows from now on. Those that stay keep their duals."""
        duals = [self.rows.dual.take(places) for places in self._places]
        duals[FULL] = duals[FULL][:, (np.cumsum(self.kept) - 1)[kept]] * self.kept[kept]
        self._use(kept)
        self.rows.dual[:] = 0
        for places, values in zip(self._places, duals, strict=True):
            self.rows.dual[places] = values

    def take_all(self) -> None:
        """Use every row from now on."""
        self._keep(np.ones(len(self.kept), dtype=bool))

    def turn_duals(self, ticks: int, factor: float) -> None:
        """Scale the duals, and move those of the orbit on by some ticks."""
        period, dual = self._problem.period, self.rows.dual
        orbit = self._places[FULL if self._arrangement.stages.tied else ORBIT][:period]
        values, ticks = dual.take(orbit), ticks % period
        dual[orbit[: period - ticks]], dual[orbit[period - ticks :]] = (
            values[ticks:],
            values[:ticks],
        )
        dual *= factor

    def load(self, instance: Instance) -> None:
        """Write ``h`` into the margins."""
        stage = self._problem.stage
        phase = instance.tick % stage.system.period if instance._bounds is None else -1
        if self._phase != phase or phase < 0:
            self._phase, self._bounds = phase, self._bounds_at(phase, instance._bounds)
            self._place_bounds()
        self.rows.margin[:] = self._margins
        self._live[self._arrangement.input_packs, 0] = instance.initial_bound is not None
        if instance.initial_bound is not None:
            self.rows.margin[self._places[START]] = -instance.initial_bound / stage.offset_scale

    def _bounds_at(self, tick: int, given: Array | None = None) -> dict[int, Array]:
        """Return the bounds of each stage of the kinds that have any."""
        period, bounds = self._problem.period, backed_off_bounds(self._problem, tick, given)
        parts = (
            {FULL: bounds}
            if self._arrangement.stages.tied
            else {FULL: bounds[period:], ORBIT: bounds[:period]}
        )
        return {
            kind: np.take(part, self._kinds[kind].origins, axis=1) for kind, part in parts.items()
        }

    def _place_bounds(self) -> None:
        self._margins[:] = 0
        for kind, bounds in self._bounds.items():
            self._margins[self._places[kind]] = bounds[:, self.kept] if kind == FULL else bounds
        self._every_bound[self._every_place] = self._bounds[FULL]

    def accept(self, point: Variables) -> bool:
        """Tell whether a solution keeps the rows that were left out. If not, they are taken in."""
        self._solves += 1
        if self._solves <= _SOLVES_TO_LEARN:
            self._learn()
            return True
        if self.kept.all():
            return True
        self._check(
            self._arrangement.layout, self._every_row, point, self._every_bound, self._excess
        )
        if self._excess[0].max() <= FEASIBILITY:
            return True
        broken = (self._excess[0] > FEASIBILITY).any(axis=1) & ~self.kept
        if broken.any():
            self._keep(self.kept | broken)
        return not broken.any()

    def _learn(self) -> None:
        rows, packs = self.rows, self._arrangement.input_packs
        size = len(self.kept) * packs * WIDTH
        if size < _LEAST_ROWS or self._kinds[FULL].equalities:
            return
        binding = (rows.dual[:size] > _BINDING * rows.slack[:size]).reshape(packs, -1)
        self._needed |= binding.any(axis=0).reshape(-1, WIDTH).any(axis=1)
        if self._solves == _SOLVES_TO_LEARN and 0 < self._needed.mean() < _WORTHWHILE:
            self._keep(self._needed)
