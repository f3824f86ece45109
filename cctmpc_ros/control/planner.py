"""From a request to a certified plan."""

import time
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.control.specification import Specification
from cctmpc_ros.design.orbit import OptimalOrbit, optimal_orbit
from cctmpc_ros.errors import SolverError, _InfeasibleError
from cctmpc_ros.model.schedule import Schedule
from cctmpc_ros.problem.certificate import Certifier
from cctmpc_ros.problem.plan import Plan
from cctmpc_ros.problem.tube_problem import Instance
from cctmpc_ros.solvers import make_solver
from cctmpc_ros.solvers.base import Outcome, Solver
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
    """

    tick: int
    bound: Array
    schedule: Schedule
    revision: int
    current: Plan | None
    correction: Array | None = None
    lessons: int = 0

    @property
    def version(self) -> tuple[int, int]:
        """The same for requests that have the same cost."""
        return self.revision, self.lessons


@dataclass(frozen=True, eq=False)
class Answer:
    """A certified plan and its cost or, with no plan, the reason in ``outcome``.

    Attributes:
        revision: That of the request, as ``correction`` and ``lessons`` are.
    """

    outcome: str
    plan: Plan | None = None
    cost: float = np.inf
    iterations: int = 0
    seconds: float = 0.0
    revision: int = -1
    correction: Array | None = None
    lessons: int = 0


class Planner:
    """Solves and certifies. The same requests in the same order give the same plans."""

    def __init__(self, specification: Specification) -> None:
        self._specification = specification
        self._certifier = Certifier(specification.system, specification.template)
        # Two periods are alive while the controller changes from one to the other.
        self._solver = lru_cache(maxsize=4)(self._make_solver)
        self._name = lru_cache(maxsize=4)(specification.solver_name)
        self._problem = lru_cache(maxsize=3)(specification.problem)
        self._best: tuple[tuple[int, int], OptimalOrbit | None] = ((-1, 0), None)
        self._stalled, self._no_orbit = (-1, 0), Outcome.FAILED
        self._failures = self._relief = 0

    def _make_solver(self, period: int, name: str) -> Solver:
        return make_solver(name, self._problem(period), self._specification.settings.tolerance)

    def _solver_name(self, schedule: Schedule) -> str:
        coupled = self._specification.objective.is_coupled(schedule)
        return self._name(schedule.period, coupled=coupled)

    def _solver_for(self, schedule: Schedule) -> Solver:
        return self._solver(schedule.period, self._solver_name(schedule))

    def set_up(self, period: int) -> None:
        """Allocate and compile the solver for a period now, rather than in its first solve."""
        period *= self._specification._laps(period)
        self._solver(period, self._name(period))

    def optimal_orbit(self, schedule: Schedule, guess: Plan | None = None) -> OptimalOrbit:
        """Return the best orbit for ``schedule``, or raise `SolverError`."""
        specification = self._specification
        schedule = specification._over_the_orbit(schedule)
        problem, name = specification.problem(schedule.period), self._solver_name(schedule)

        def solve(name: str) -> OptimalOrbit:
            solver = self._solver(schedule.period, name)
            with single_threaded():
                return optimal_orbit(problem, solver, specification.objective, schedule, guess)

        try:
            return solve(name)
        except SolverError as error:
            if isinstance(error, _InfeasibleError) or name not in _SECOND_SOLVERS:
                raise
        return solve(_SECOND_SOLVERS[name])

    def plan(self, request: Request) -> Answer:
        """Return the answer to one request."""
        request = replace(request, schedule=self._specification._over_the_orbit(request.schedule))
        self._solver_for(request.schedule)
        start = time.perf_counter()
        with single_threaded():
            answer = self._solve(request)
            current = request.current
            if answer.plan is None and current and current.period != request.schedule.period:
                # An orbit at rest fits every period, so slow down until the new one is in reach.
                bridge = request.schedule.averaged(current.period)
                answer = self._solve(replace(request, schedule=bridge, revision=-2))
        return replace(
            answer,
            seconds=time.perf_counter() - start,
            revision=request.revision,
            correction=request.correction,
            lessons=request.lessons,
        )

    def _solve(self, request: Request) -> Answer:
        settings, objective = self._specification.settings, self._specification.objective
        tick, schedule = request.tick, request.schedule
        problem = self._problem(schedule.period)
        guess = None
        if request.current is not None and request.current.period == schedule.period:
            guess = request.current.shifted(tick)

        if settings.scheme == "exact" or objective.is_quadratic:
            cost = objective.exact(schedule, tick)
        else:
            around = guess
            if around is None and (best := self._best_orbit(request)):
                # An orbit repeats, so go back whole periods if it was found at a later tick.
                laps = max(best.plan.tick - tick, 0) // schedule.period + 1
                around = best.plan.shifted(tick + laps * schedule.period)
            if around is None:
                return Answer(self._no_orbit.value)
            orbit = around.orbit_offsets, around.orbit_inputs
            cost = objective.upper_bound(schedule, tick, orbit, settings.curvature_factor)

        if settings.transient_cost:
            sizes = len(request.bound), self._specification.template.vertex_input_count
            y, u = (np.zeros((problem.horizon + 1, size)) for size in sizes)
            tube = (guess.tube_offsets, guess.tube_inputs) if guess else (y + request.bound, u)
            cost = replace(cost, tube=objective.on_tube(schedule, tick, request.bound, tube))

        kept = Answer(Outcome.SOLVED.value)
        if guess and problem.is_recursively_feasible and self._covers(guess, request.bound):
            kept = replace(kept, plan=guess, cost=problem.cost(guess, cost))
            # No plan costs less than the optimal orbit. That takes a solve to find, so look only
            # once plans have stopped improving, and let that be this request's one solve.
            if self._stalled == request.version and not settings.transient_cost:
                known = self._best[0] == request.version
                best = self._best_orbit(request, guess)
                if best and (not known or kept.cost <= best.cost + self._slack(kept)):
                    return kept

        instance = Instance(tick, request.bound, cost, guess, kept.cost if kept.plan else None)
        first = self._solver_name(schedule)
        second = _SECOND_SOLVERS.get(first)
        relieved, self._relief = second and self._relief, max(self._relief - 1, 0)
        answer = self._improve(second if second and relieved else first, request, instance, kept)
        self._failures = (self._failures + 1) * _is_failure(answer, kept)
        if second and not relieved and self._failures >= _PATIENCE:
            other = self._improve(second, request, instance, kept)
            if not _is_failure(other, kept):
                answer, self._failures, self._relief = other, 0, _RELIEF * bool(other.plan)
        return answer

    def _improve(self, solver: str, request: Request, instance: Instance, kept: Answer) -> Answer:
        """Return the certified plan of the named solver, or ``kept`` if that is no worse."""
        period, cost = request.schedule.period, instance.cost
        problem, slack = self._problem(period), self._slack(kept)
        solution = self._solver(period, solver).solve(instance)
        plan, iterations = solution.plan, solution.iterations
        if plan is None:
            return Answer(solution.outcome.value, iterations=iterations)
        value = problem.cost(plan, cost)
        if kept.plan and value >= kept.cost - slack and request.revision >= 0:
            self._stalled = request.version
        if value >= kept.cost:
            return replace(kept, outcome=solution.outcome.value, iterations=iterations)
        if not self._certifier.check_plan(plan, whole_tail=problem.is_recursively_feasible).holds:
            return Answer(UNCERTIFIED, iterations=iterations)
        return Answer(solution.outcome.value, plan, value, iterations)

    def _slack(self, kept: Answer) -> float:
        """Return the gain on a kept plan that is within the solvers' tolerance."""
        return 3 * self._specification.settings.tolerance * abs(kept.cost) if kept.plan else 0.0

    def _covers(self, plan: Plan, bound: Array) -> bool:
        return self._certifier.covers(plan.tube_offsets[0], bound)

    def _best_orbit(self, request: Request, guess: Plan | None = None) -> OptimalOrbit | None:
        if self._best[0] != request.version:
            try:
                self._best = request.version, self.optimal_orbit(request.schedule, guess)
            except SolverError as error:
                self._best = request.version, None
                is_answer = isinstance(error, _InfeasibleError)
                self._no_orbit = Outcome.INFEASIBLE if is_answer else Outcome.FAILED
        return self._best[1]


def _is_failure(answer: Answer, kept: Answer) -> bool:
    """Tell whether a solver gave no verdict, or none that can be right beside a kept plan."""
    if answer.outcome not in _ANSWERED:
        return True
    return bool(kept.plan) and answer.outcome != Outcome.SOLVED.value and answer.cost >= kept.cost
