"""Linear programs whose failure is never taken for an answer."""

from typing import Any

from scipy.optimize import OptimizeResult, linprog

from cctmpc_ros.errors import SolverError

SOLVED, INFEASIBLE, UNBOUNDED = 0, 2, 3  # SciPy's statuses
_ATTEMPTS: tuple[tuple[str, dict[str, Any]], ...] = (
    ("highs", {}),
    ("highs-ds", {"presolve": False}),
    ("highs-ipm", {}),
)


def linear_program(
    what: str, *arguments: Any, options: dict[str, Any] | None = None, **keywords: Any
) -> OptimizeResult:
    """Return `scipy.optimize.linprog`'s result, which is solved, infeasible or unbounded.

    Raises:
        SolverError: None of HiGHS's methods could tell which. ``what`` names the task.
    """
    for method, changes in _ATTEMPTS:
        result = linprog(*arguments, method=method, options=(options or {}) | changes, **keywords)
        if result.status in (SOLVED, INFEASIBLE, UNBOUNDED):
            return result
    raise SolverError(
        f"a solver failed while {what} ({result.message}); "
        "numbers of very different sizes in the scenario are the usual cause"
    )
