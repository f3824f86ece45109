"""What the planner keeps for each forecast and set of bounds, and the solvers that they share."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import TypeVar

from cctmpc_ros.control.specification import Specification
from cctmpc_ros.model._conditions import UNCHANGED, Conditions
from cctmpc_ros.model.schedule import Schedule
from cctmpc_ros.problem.certificate import Certifier
from cctmpc_ros.problem.tube_problem import Instance, TubeProblem
from cctmpc_ros.solvers import make_solver
from cctmpc_ros.solvers.base import Solution, Solver

_KEPT = 6  # two periods are alive while one takes over, and so are two sets of bounds
_Value = TypeVar("_Value")


class Setting:
    """The problems and the certifier under the conditions that have this ``key``."""

    def __init__(self, specification: Specification, key: str) -> None:
        self.specification, self.key = specification, key
        self.problem = lru_cache(maxsize=3)(specification.problem)
        self.name = lru_cache(maxsize=4)(specification.solver_name)

    @cached_property
    def certifier(self) -> Certifier:
        return Certifier(self.specification.system, self.specification.template)

    @cached_property
    def rows(self) -> bytes:
        """The same for settings whose problems differ in their bounds alone."""
        return self.specification.system.constraints.normals.tobytes()

    def solver_name(self, schedule: Schedule) -> str:
        return self.name(schedule.period, coupled=self.specification.objective.is_coupled(schedule))


@dataclass(frozen=True)
class _Borrowed:
    """A solver that was set up for other bounds than those of ``problem``."""

    solver: Solver
    problem: TubeProblem

    def solve(self, instance: Instance) -> Solution:
        if instance._bounds is None:
            bounds = self.problem.stage.bounds(self.problem._ticks(instance.tick))
            instance = replace(instance, _bounds=bounds)
        return self.solver.solve(instance)


class SolverShelf:
    """Keeps the settings and the solvers that were used last.

    Attributes:
        seconds: The time that setting solvers up has taken, which no later solve pays again.
    """

    def __init__(self, specification: Specification) -> None:
        self._first, self.seconds = Setting(specification, ""), 0.0
        self._settings: dict[object, Setting] = {}
        self._solvers: dict[object, tuple[str, Solver]] = {}

    def setting(self, conditions: Conditions, like: Conditions = UNCHANGED) -> Setting:
        """Return the setting of some conditions; ``like`` is as for `Statement.fields`."""
        if not (key := conditions.key + "+" * bool(like.key) + like.key):
            return self._first
        under = self._first.specification._under
        return _recent(self._settings, key, lambda: Setting(under(conditions, like), key))

    def solver(self, setting: Setting, period: int, name: str) -> Solver:
        """Return the named solver for a setting's problem."""
        problem, start = setting.problem(period), time.perf_counter()
        tolerance = setting.specification.settings.tolerance
        key, solver = _recent(
            self._solvers,
            (setting.rows, period, name),
            lambda: (setting.key, make_solver(name, problem, tolerance)),
        )
        self.seconds += time.perf_counter() - start
        return solver if key == setting.key else _Borrowed(solver, problem)


def _recent(kept: dict[object, _Value], key: object, make: Callable[[], _Value]) -> _Value:
    kept[key] = kept.pop(key) if key in kept else make()
    if len(kept) > _KEPT:
        del kept[next(iter(kept))]
    return kept[key]
