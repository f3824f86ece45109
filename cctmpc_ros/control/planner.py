"""From a request to a certified plan."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.control._obstacle import Obstacle
from cctmpc_ros.control._setting import Setting, SolverShelf
from cctmpc_ros.control._takeover import Takeover
from cctmpc_ros.control.specification import Specification
from cctmpc_ros.design.orbit import OptimalOrbit, optimal_orbit
from cctmpc_ros.errors import SolverError, _InfeasibleError
from cctmpc_ros.model._conditions import UNCHANGED, Conditions
from cctmpc_ros.model.schedule import Schedule
from cctmpc_ros.problem.orbit_cost import OrbitCost
from cctmpc_ros.problem.plan import Plan
from cctmpc_ros.problem.tube_problem import Instance
from cctmpc_ros.solvers.base import Outcome
from cctmpc_ros.threads import single_threaded

UNCERTIFIED = "uncertified"
_SECOND_SOLVERS = {"structured": "piqp", "osqp": "piqp", "piqp": "cvxpy"}
# After so many failures in a row, a second solver is asked. If it helps, it takes so many solves.
_PATIENCE, _RELIEF = 2, 5
_ANSWERED = (Outcome.SOLVED.value, Outcome.INACCURATE.value, Outcome.INFEASIBLE.value)


@dataclass(frozen=True, eq=False)
class Request:
    """A wish for a plan that starts at ``tick`` with ``y_0 >= bound``.

    Attributes:
        revision: Changes whenever the user's schedule does.
        current: The plan that is running, if any.
        correction: What learning has subtracted from the reference in ``schedule``, if it is on.
        lessons: Changes whenever learning has changed that.
        _conditions: The forecast and the bounds that are in force.
        _wanted: Those that should take over, if a plan keeps them.
        _current_key: That of the conditions for which ``current`` was certified.
        _explains: Whether to look for what is in the way if there is no plan.
        _first_cut: By how much each bound is lower at ``tick`` alone, by the conditions' key.
            See `SentBalance`.
        _wants_orbits: Whether the answer should bring the `safe_orbits` of its conditions.
    """

    tick: int
    bound: Array
    schedule: Schedule
    revision: int
    current: Plan | None
    correction: Array | None = None
    lessons: int = 0
    _conditions: Conditions = UNCHANGED
    _wanted: Conditions | None = None
    _current_key: str = ""
    _explains: bool = False
    _first_cut: Mapping[str, Array] = field(default_factory=dict)
    _wants_orbits: bool = False

    @property
    def version(self) -> tuple[int, int]:
        """The same for requests that have the same cost."""
        return self.revision, self.lessons


@dataclass(frozen=True, eq=False)
class Answer:
    """A certified plan and its cost or, with no plan, the reason in ``outcome``.

    Attributes:
        revision: That of the request, as ``correction`` and ``lessons`` are.
        _key: That of the conditions for which the plan is certified.
        _obstacles: What is in the way of other conditions, by their keys.
        _leads: Whether the plan leads into the wanted bounds, within those in force.
        _orbits: The `safe_orbits` of its conditions, if they were asked for.
    """

    outcome: str
    plan: Plan | None = None
    cost: float = np.inf
    iterations: int = 0
    seconds: float = 0.0
    revision: int = -1
    correction: Array | None = None
    lessons: int = 0
    _key: str = ""
    _obstacles: dict[str, Obstacle] = field(default_factory=dict)
    _leads: bool = False
    _orbits: tuple[Plan, ...] | None = None


class Planner:
    """Solves and certifies. The same requests in the same order give the same plans."""

    def __init__(self, specification: Specification) -> None:
        self._settings, self._shelf = specification.settings, SolverShelf(specification)
        self._takeover = Takeover(self._shelf)
        self._best: tuple[tuple, OptimalOrbit | None] = ((), None)
        self._stalled: tuple = ()
        self._no_orbit, self._failures, self._relief = Outcome.FAILED, 0, 0
        # PIQP takes a direction that inputs scarcely move for a proof that there is no plan.
        self._doubted = ("piqp",) if specification._is_scarcely_steered else ()
        self._helper, self._plans_points = "", specification.template.is_point

    def set_up(self, period: int, schedule: Schedule | None = None) -> None:
        """Allocate and compile the solver for a period now, rather than in its first solve.

        Prices may call for another solver, so give the ``schedule`` if it is known.
        """
        setting = self._shelf.setting(UNCHANGED)
        period *= setting.specification._laps(period)
        system = setting.specification.front.plant
        schedule = schedule or Schedule.blank(system.output_count, system.input_count)
        coupled = setting.specification.objective.is_coupled(schedule)
        self._shelf.solver(setting, period, setting.name(period, coupled=coupled))

    def optimal_orbit(self, schedule: Schedule, guess: Plan | None = None) -> OptimalOrbit:
        """Return the best orbit for ``schedule``, or raise `SolverError`."""
        return self._optimal_orbit(self._shelf.setting(UNCHANGED), schedule, guess)

    def _optimal_orbit(
        self, setting: Setting, schedule: Schedule, guess: Plan | None
    ) -> OptimalOrbit:
        specification = setting.specification
        schedule = specification._over_the_orbit(schedule)
        problem, name = setting.problem(schedule.period), setting.solver_name(schedule)

        def solve(name: str) -> OptimalOrbit:
            solver = self._shelf.solver(setting, schedule.period, name)
            with single_threaded():
                return optimal_orbit(problem, solver, specification.objective, schedule, guess)

        *firsts, last = name, *self._others(name)
        for each in firsts:
            try:
                return solve(each)
            except SolverError as error:
                if isinstance(error, _InfeasibleError) and each not in self._doubted:
                    raise
        return solve(last)

    def _others(self, name: str) -> list[str]:
        """Return the solvers to ask when one fails. Only points are few enough for a third."""
        others = [_SECOND_SOLVERS[name]] if name in _SECOND_SOLVERS else []
        return [*others, "cvxpy"] if others == ["piqp"] and self._plans_points else others

    def plan(self, request: Request) -> Answer:
        """Return the answer to one request."""
        start, spent = time.perf_counter(), self._shelf.seconds
        with single_threaded():
            answer = self._toward_wanted(request) if request._wanted else Answer("")
            if answer.plan is None:
                answer = self._explained(request, self._under(request), answer._obstacles)
            seconds = time.perf_counter() - start - (self._shelf.seconds - spent)
            if request._wants_orbits:
                answer = replace(answer, _orbits=self._safe_orbits(request, answer._key))
        return replace(
            answer,
            seconds=seconds,
            revision=request.revision,
            correction=request.correction,
            lessons=request.lessons,
        )

    def _safe_orbits(self, request: Request, key: str) -> tuple[Plan, ...]:
        wanted = request._wanted
        conditions = wanted if wanted and wanted.key == key else request._conditions
        return self._shelf.setting(conditions).specification._safe_orbits

    def _toward_wanted(self, request: Request) -> Answer:
        """Plan for the wanted bounds or else, within those in force, for the way to them."""
        wanted, period, takeover = request._wanted, request.schedule.period, self._takeover
        assert wanted is not None
        if obstacle := takeover.dead_end(wanted, period, partial(self._finds_orbit, request)):
            return Answer("", _obstacles={wanted.key: obstacle})
        direct = replace(request, _conditions=wanted)
        if not takeover.is_hopeless(wanted) and (answer := self._under(direct)).plan:
            return answer
        if request._first_cut:  # that lasts one tick, and the way can begin at the next
            return Answer("")
        way = takeover.way(request._conditions, wanted, period, request.tick, request.bound)
        answer = Answer("")
        if way.setting:
            answer = self._solve(way.setting, replace(request, revision=-2), way.bounds)
        key, obstacles = request._conditions.key, {wanted.key: way.obstacle}
        return replace(answer, _key=key, _obstacles=obstacles, _leads=answer.plan is not None)

    def _finds_orbit(self, request: Request, setting: Setting) -> bool:
        try:
            self._optimal_orbit(setting, request.schedule, None)
        except SolverError:
            return False
        return True

    def _explained(
        self, request: Request, answer: Answer, obstacles: dict[str, Obstacle]
    ) -> Answer:
        if answer.plan is None and request._explains:
            specification = self._shelf.setting(request._conditions).specification
            found = Obstacle.find(
                specification, request.schedule.period, request.tick, request.bound
            )
            obstacles = obstacles | {answer._key: found}
            answer = replace(answer, outcome=Outcome.INFEASIBLE.value) if found.bound else answer
        return replace(answer, _obstacles=obstacles) if obstacles else answer

    def _under(self, request: Request) -> Answer:
        """Return the answer under the request's own conditions."""
        setting, current = self._shelf.setting(request._conditions), request.current
        answer = self._solve(setting, request)
        period = setting.problem(request.schedule.period).period
        repeat = setting.specification.system.period
        if not answer.plan and current and current.period != period and not current.period % repeat:
            # An orbit at rest fits every period, so slow down until the new one is in reach.
            bridge = request.schedule.averaged(current.period)
            answer = self._solve(setting, replace(request, schedule=bridge, revision=-2))
        key = request._conditions.key
        return answer if answer._key == key else replace(answer, _key=key)

    def _solve(self, setting: Setting, request: Request, bounds: Array | None = None) -> Answer:
        """``bounds`` replaces those of S, and must be within those of the request's conditions."""
        specification, tick = setting.specification, request.tick
        if (schedule := specification._over_the_orbit(request.schedule)) is not request.schedule:
            request = replace(request, schedule=schedule)
        problem, guess = setting.problem(request.schedule.period), None
        if request.current is not None and request.current.period == problem.period:
            guess = request.current.shifted(tick)
        if (cost := self._cost(setting, request, guess)) is None:
            return Answer(self._no_orbit.value)

        kept, version = Answer(Outcome.SOLVED.value), (*request.version, setting.key)
        if (cut := request._first_cut.get(setting.key)) is not None:
            bounds = problem.stage.bounds(problem._ticks(tick)) if bounds is None else bounds
            bounds[problem.period] -= problem.stage.bound_columns @ cut
        is_certified = bounds is None and request._current_key == setting.key
        is_certified &= problem.is_recursively_feasible
        if (
            guess
            and is_certified
            and setting.certifier.covers(guess.tube_offsets[0], request.bound)
        ):
            kept = Answer(kept.outcome, guess, problem.cost(guess, cost))
        # No plan costs less than the optimal orbit. That takes a solve to find, so look only
        # once plans have stopped improving, and let that be this request's one solve.
        if kept.plan and self._stalled == version and not specification._charges_the_tube:
            known = self._best[0] == version
            best = self._best_orbit(setting, request, guess)
            if best and (not known or kept.cost <= best.cost + self._slack(kept)):
                return kept

        value = kept.cost if kept.plan else None
        instance = Instance(tick, request.bound, cost, guess, value, bounds)
        improve = partial(self._improve, setting, request, instance, kept)
        first = setting.solver_name(request.schedule)
        others, self._relief = self._others(first), max(self._relief - 1, -1)
        asked = self._helper if self._relief >= 0 and self._helper in others else first
        answer = improve(asked)
        is_doubted = asked in self._doubted and answer.plan is None
        self._failures = (self._failures + 1) * (is_doubted or _is_failure(answer, kept))
        # With no certified plan to carry on, there is no time for patience.
        if asked == first and self._failures >= (1 if request._explains else _PATIENCE):
            for name in others:
                if not _is_failure(other := improve(name), kept):
                    self._helper, self._failures, self._relief = name, 0, _RELIEF * bool(other.plan)
                    return other
        return answer

    def _cost(self, setting: Setting, request: Request, guess: Plan | None) -> OrbitCost | None:
        """Return the cost to minimise, or None if that needs an orbit and there is none."""
        settings, specification = self._settings, setting.specification
        objective, schedule, tick = specification.objective, request.schedule, request.tick
        if settings.scheme == "exact" or objective.is_quadratic:
            cost = objective.exact(schedule, tick)
        else:
            around = guess
            if around is None and (best := self._best_orbit(setting, request)):
                # An orbit repeats, so go back whole periods if it was found at a later tick.
                laps = max(best.plan.tick - tick, 0) // schedule.period + 1
                around = best.plan.shifted(tick + laps * schedule.period)
            if around is None:
                return None
            orbit = around.orbit_offsets, around.orbit_inputs
            cost = objective.upper_bound(schedule, tick, orbit, settings.curvature_factor)
        if specification._charges_the_tube:
            sizes = len(request.bound), specification.template.vertex_input_count
            y, u = (np.zeros((specification.horizon + 1, size)) for size in sizes)
            tube = (guess.tube_offsets, guess.tube_inputs) if guess else (y + request.bound, u)
            cost = replace(cost, tube=objective.on_tube(schedule, tick, request.bound, tube))
        return cost

    def _improve(
        self, setting: Setting, request: Request, instance: Instance, kept: Answer, solver: str
    ) -> Answer:
        """Return the certified plan of the named solver, or ``kept`` if that is no worse."""
        period, cost = request.schedule.period, instance.cost
        problem, slack = setting.problem(period), self._slack(kept)
        solution = self._shelf.solver(setting, period, solver).solve(instance)
        plan, iterations = solution.plan, solution.iterations
        if plan is None:
            return Answer(solution.outcome.value, iterations=iterations)
        value = problem.cost(plan, cost)
        if kept.plan and value >= kept.cost - slack and request.revision >= 0:
            self._stalled = (*request.version, setting.key)
        if value >= kept.cost:
            return replace(kept, outcome=solution.outcome.value, iterations=iterations)
        certifier = self._shelf.setting(request._conditions).certifier
        cut = request._first_cut.get(request._conditions.key)
        whole_tail = problem.is_recursively_feasible
        if not certifier.check_plan(plan, whole_tail=whole_tail, _first_cut=cut).holds:
            return Answer(UNCERTIFIED, iterations=iterations)
        return Answer(solution.outcome.value, plan, value, iterations)

    def _slack(self, kept: Answer) -> float:
        """Return the gain on a kept plan that is within the solvers' tolerance."""
        return 3 * self._settings.tolerance * abs(kept.cost) if kept.plan else 0.0

    def _best_orbit(
        self, setting: Setting, request: Request, guess: Plan | None = None
    ) -> OptimalOrbit | None:
        if self._best[0] != (version := (*request.version, setting.key)):
            try:
                self._best = version, self._optimal_orbit(setting, request.schedule, guess)
            except SolverError as error:
                self._best = version, None
                is_answer = isinstance(error, _InfeasibleError)
                self._no_orbit = Outcome.INFEASIBLE if is_answer else Outcome.FAILED
        return self._best[1]


def _is_failure(answer: Answer, kept: Answer) -> bool:
    """Tell whether a solver gave no verdict, or none that can be right beside a kept plan."""
    if answer.outcome not in _ANSWERED:
        return True
    return bool(kept.plan) and answer.outcome != Outcome.SOLVED.value and answer.cost >= kept.cost
