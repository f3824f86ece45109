"""Back ends. Each is imported only when it is chosen."""

from cctmpc_ros.arrays import as_choice
from cctmpc_ros.errors import InputError
from cctmpc_ros.problem.tube_problem import TubeProblem
from cctmpc_ros.solvers.base import Solver

SOLVERS = ("auto", "structured", "piqp", "osqp", "cvxpy")
DEFAULT_TOLERANCE = 1e-7


def choose_solver(name: str, problem: TubeProblem, *, needs_cvxpy: bool = False) -> str:
    """Resolve "auto", and refuse a back end that cannot solve ``problem``."""
    as_choice(name, "solver", SOLVERS)
    if needs_cvxpy:
        if name not in ("auto", "cvxpy"):
            raise InputError(f"solver: a ConvexCost needs cvxpy or auto, got {name}")
        return "cvxpy"
    obstacles = {
        "gamma > 0": problem.gamma > 0,
        "a tube weight with input_spread": problem.weight.couples_vertices,
    }
    obstacle = next((text for text, present in obstacles.items() if present), None)
    if name == "auto":
        return "piqp" if obstacle else "structured"
    if name == "structured" and obstacle:
        raise InputError(f"solver: structured does not handle {obstacle}; use auto or piqp")
    return name


def make_solver(name: str, problem: TubeProblem, tolerance: float = DEFAULT_TOLERANCE) -> Solver:
    """Set up a back end. It stops at a relative gap of ``tolerance`` to the optimal cost."""
    name = choose_solver(name, problem)
    if name == "structured":
        from cctmpc_ros.solvers.structured.riccati.solver import RiccatiSolver, suits
        from cctmpc_ros.solvers.structured.solver import StructuredSolver

        return (RiccatiSolver if suits(problem) else StructuredSolver)(problem, tolerance)
    if name == "piqp":
        from cctmpc_ros.solvers.piqp_solver import PiqpSolver

        return PiqpSolver(problem, tolerance)
    if name == "osqp":
        from cctmpc_ros.solvers.osqp_solver import OsqpSolver

        return OsqpSolver(problem, tolerance)
    from cctmpc_ros.solvers.cvxpy_solver import CvxpySolver

    return CvxpySolver(problem, tolerance)
