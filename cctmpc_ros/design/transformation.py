"""The paper's procedure: find ``M`` such that ``M`` times a base shape is robustly invariant."""

from itertools import pairwise
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from cctmpc_ros.arrays import Array
from cctmpc_ros.design.local_model import EXCESS_WEIGHT, USAGE_POWER, USAGE_WEIGHT, LocalModel
from cctmpc_ros.design.starts import Candidate
from cctmpc_ros.geometry.shapes import Shape, base_triple

_ITERATIONS = 150
_STRIDE = 4.0


class _Program:
    """Collects variables with their starting values, and constraints, for IPOPT."""

    def __init__(self) -> None:
        import casadi

        self.casadi = casadi
        self._symbols: list[Any] = []
        self._values = np.zeros(0)
        self._bounds: list[Array] = []
        self._rows: list[Any] = []
        self._floors: list[Array] = []

    def variable(self, start: Any, lower: float = -np.inf, upper: float = np.inf) -> Any:
        value = np.atleast_1d(start)
        symbol = self.casadi.SX.sym("x", *value.shape)
        self._symbols.append(self.casadi.vec(symbol))
        self._values = np.append(self._values, value.ravel(order="F"))
        self._bounds.append(np.tile([lower, upper], (value.size, 1)))
        return symbol

    def value(self, expression: Any) -> Array:
        function = self.casadi.Function("f", [self.casadi.vertcat(*self._symbols)], [expression])
        return function(self._values).full()

    def require(self, expression: Any, *, equal: bool = False) -> None:
        """Constrain ``expression`` to be at most, or exactly, zero."""
        self._rows.append(self.casadi.vec(expression))
        self._floors.append(np.full(expression.numel(), 0 if equal else -np.inf))

    def row_maxima(self, matrix: Any, lower: float = -np.inf) -> Any:
        """Return a new variable that bounds each row of ``matrix`` from above."""
        bound = self.variable(np.maximum(self.value(matrix).max(axis=1), lower), lower)
        self.require(matrix - self.casadi.repmat(bound, 1, matrix.shape[1]))
        return bound

    def minimise(self, objective: Any, seconds: float) -> float:
        """Move to IPOPT's last point, and return its worst violation."""
        variables, rows = self.casadi.vertcat(*self._symbols), self.casadi.vertcat(*self._rows)
        options: dict[str, Any] = {
            "print_level": 0,
            "sb": "yes",
            "max_iter": _ITERATIONS,
            "tol": 1e-5,
        }
        options |= {"mu_init": 1e-3, "bound_push": 1e-4, "max_wall_time": max(seconds, 0.01)}
        solver = self.casadi.nlpsol(
            "template",
            "ipopt",
            {"x": variables, "f": objective, "g": rows},
            {"ipopt": options, "print_time": False, "show_eval_warnings": False},
        )
        bounds, floors = np.vstack(self._bounds), np.concatenate(self._floors)
        result = solver(x0=self._values, lbx=bounds[:, 0], ubx=bounds[:, 1], lbg=floors, ubg=0)
        self._values, values = result["x"].full().ravel(), result["g"].full().ravel()
        return float(np.maximum(values, floors - values).max())


def improve(model: LocalModel, start: Candidate, seconds: float) -> Candidate | None:
    """Return a local optimum near ``start``, or None if IPOPT ends nowhere useful.

    The program works in the start's coordinates, so ``M`` begins at the identity and all is of
    unit size. The input at a vertex of a product is a sum of one input for each factor's vertex.
    Each maximum over the vertices then splits into a sum over the factors, so the program grows
    with the number of facets only. The bounds and invariance are soft: it is always feasible.
    """
    triples = [base_triple(Shape((factor,))) for factor in start.shape.factors]
    facets = block_diag(*(triple.facets for triple in triples))
    corners = block_diag(*((triple.vertex_maps @ triple.offsets).T for triple in triples))
    ends = np.cumsum([0, *(triple.vertex_count for triple in triples)]).tolist()
    efforts = start.gain @ start.matrix @ corners
    input_sizes = np.abs(efforts).sum(axis=1)
    input_sizes = np.maximum(input_sizes, 1e-3 * (input_sizes.max(initial=0) or 1))
    local, n = model.transformed(start.matrix, input_sizes), len(corners)

    program = _Program()
    casadi = program.casadi
    matrix = program.variable(np.eye(n), -_STRIDE, _STRIDE)
    center = program.variable(np.linalg.solve(start.matrix, start.center))
    inputs = program.variable(efforts / input_sizes[:, None])
    hold = program.variable(start.gain @ start.center / input_sizes)

    def pulled_back(expression: Any) -> Any:
        """Return ``M^-1 expression``, as a variable."""
        result = program.variable(program.value(expression))
        program.require(matrix @ result - expression, equal=True)
        return result

    def support(values: Any) -> Any:
        """Bound each row's sum over the factors of its largest value at their vertices."""
        return sum(program.row_maxima(values[:, a:b]) for a, b in pairwise(ends))

    facets, corners = casadi.sparsify(casadi.DM(facets)), casadi.sparsify(casadi.DM(corners))
    pushes = facets @ pulled_back(casadi.SX(local.generators))
    push = sum(
        program.row_maxima(casadi.horzcat(pushes[:, k], -pushes[:, k]))
        for k in range(pushes.shape[1])
    )
    reach = []
    for a, b, drift in zip(local.a, local.b, local.drifts, strict=True):
        step = pulled_back(casadi.horzcat(a @ matrix, b, (a - np.eye(n)) @ center + drift))
        on_input = step[:, n : n + b.shape[1]]
        moved = facets @ (step[:, :n] @ corners + on_input @ inputs)
        reach.append(support(moved) + facets @ (on_input @ hold + step[:, -1]) + push - 1)
    excess = program.row_maxima(casadi.vertcat(*reach).T, 0)

    def unit_support(rows: Array, values: Any) -> Any:
        lengths = np.linalg.norm(rows, axis=1)
        return support((rows / lengths[:, None]) @ values) * lengths

    points = matrix @ corners
    widths = (unit_support(local.outputs, points) + unit_support(-local.outputs, points)) / 2
    size = casadi.sumsqr(widths)
    if len(local.bounds):
        usage = unit_support(local.bounds, casadi.vertcat(points, inputs))
        usage += local.bounds @ casadi.vertcat(center, hold)
        size += casadi.sum1(USAGE_WEIGHT * usage**2 + usage**USAGE_POWER)
    objective = casadi.log(size) + EXCESS_WEIGHT * excess
    violation = program.minimise(objective, seconds)

    result, score = program.value(matrix), program.value(objective).item()
    if not (violation < 1e-3 and np.isfinite(score) and np.linalg.cond(result) < 1e6):
        return None
    moved_to = start.matrix @ result
    efforts = input_sizes[:, None] * program.value(inputs)
    return Candidate(
        start.shape,
        moved_to,
        start.matrix @ program.value(center).ravel(),
        efforts @ np.linalg.pinv(corners.full()) @ np.linalg.inv(moved_to),
        score + EXCESS_WEIGHT * max(violation, 0),
        program.value(excess).item(),
    )
