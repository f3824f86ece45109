"""The solver's tables against dense arithmetic, and its screening against none."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from numba import njit

from cctmpc_ros.model.reference import shape_samples
from cctmpc_ros.problem.certificate import Certifier
from cctmpc_ros.problem.tube_problem import Instance
from cctmpc_ros.scenario import load_scenario
from cctmpc_ros.solvers.structured.solver import StructuredSolver
from cctmpc_ros.solvers.structured.tables import by_columns, by_rows, product


@njit(_nrt=False)
def run(table, source, out):
    product(table, 0, source, 0, out, 0)


@given(st.integers(1, 30), st.integers(1, 30), st.floats(0, 1), st.integers(0, 1000))
def test_each_table_is_its_matrix(height, width, density, seed):
    rng = np.random.default_rng(seed)
    dense = rng.normal(size=(height, width)) * (rng.random((height, width)) < density)
    matrix, source = sp.csr_matrix(dense), rng.normal(size=(width, 8))
    labels, kept = rng.integers(0, 3, width), np.append(True, rng.random(width - 1) < 0.6)
    written = by_columns(matrix, labels, np.arange(height))
    for table, values, expected in (
        (by_rows(matrix, rng.integers(0, 3, height)), source, dense @ source),
        (written, source, dense @ source),
        (by_columns(matrix, labels, None), source, 1 + dense @ source),
        (written.with_columns(kept), source[kept], dense[:, kept] @ source[kept]),
    ):
        run(table, values, out := np.ones((height, 8)))
        np.testing.assert_allclose(out, expected, atol=1e-12)


def test_rows_that_were_screened_out_come_back_when_they_bind():
    scenario = load_scenario("ball_plate")
    specification, rng = scenario.specification, np.random.default_rng(0)
    problem, certifier = specification.problem(20), Certifier(scenario.system, scenario.template)
    solver, shares = StructuredSolver(problem, 1e-7), []
    for radius in [0.01] * 22 + [0.3] * 4:
        reference = shape_samples("circle", 20, radius=radius, phase=rng.uniform(0, 6))
        cost = specification.objective.exact(scenario.schedule.updated(reference=reference), 0)
        instance = Instance(0, np.zeros(scenario.template.facet_count), cost)
        plan = solver.solve(instance).plan
        assert certifier.check_plan(plan).holds
        shares.append(solver._rows.kept.mean())
    assert shares[0] == 1 > shares[-1] > shares[21]
    whole = StructuredSolver(problem, 1e-7).solve(instance).plan
    assert problem.cost(plan, cost) == pytest.approx(problem.cost(whole, cost), rel=1e-6)
