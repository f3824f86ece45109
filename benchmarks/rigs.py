"""The rigs' solves, and the shadow's problem beside PIQP in its general and multistage modes."""

import time
from itertools import islice, pairwise

import numpy as np
import piqp
import scipy.sparse as sp

from benchmarks.common import iterations, print_table, transients
from cctmpc_ros.problem.sparse_form import SparseForm
from cctmpc_ros.problem.tube_problem import Instance
from cctmpc_ros.scenario import load_scenario
from cctmpc_ros.solvers import make_solver
from cctmpc_ros.solvers.general import unit_objective

_MODES = ("sparse_ldlt", "sparse_multistage")


def run() -> None:
    rows = []
    for name in ("ball_plate_rig", "ball_plate_rig_50hz", "ball_plate_servo", "ball_plate_camera"):
        scenario = load_scenario(name)
        samples = [
            s for s in transients(scenario, scenario.build_controller(), 300) if iterations(s.step)
        ]
        times = 1e3 * np.percentile([sample.seconds for sample in samples[1:]], [50, 99])
        counts = np.median([iterations(sample.step) for sample in samples])
        rows.append([name, 1e3 * scenario.system.sample_time, *times, round(counts)])
    print_table(["Scenario", "Tick (ms)", "Step, median (ms)", "99 % (ms)", "Iterations"], rows)
    rows = [[name, *_race(name)] for name in ("ball_plate_servo", "ball_plate_camera")]
    print_table(
        ["Scenario", "Ours (ms)", *(f"PIQP {mode} (ms)" for mode in _MODES), "Cost gap"], rows
    )


def _race(name: str) -> list[float]:
    """Return the median time of each solver's own solve, and the worst gap between their costs."""
    scenario = load_scenario(name, {"controller.learning": 0})
    specification, period = scenario.specification, scenario.schedule.period
    problem = specification.problem(period)
    form, ours = SparseForm(problem, 0), make_solver("structured", problem)
    # The multistage mode wants stages in order, and what closes the loop last: each tube stage goes
    # beside its partner, and the orbit's first stage at the end.
    tube = np.arange(problem.horizon + 1)
    keys = np.append(np.where(np.arange(period), np.arange(period), 2 * period), tube - 0.5)
    order = np.arange(form.rows.shape[1]).reshape(len(keys), -1)[np.argsort(keys)].ravel()
    matrix = form.rows[:, order].tocsr()
    steps, limits = matrix[form.equalities].tocsc(), matrix[~form.equalities].tocsc()
    solvers, records = {}, []
    samples = islice(transients(scenario, scenario.build_controller(), 140), 40, None)
    for before, now in pairwise(samples):
        assert before.step.plan is not None
        guess = before.step.plan.shifted(now.step.tick)
        cost = specification.objective.exact(now.schedule, guess.tick)
        instance = Instance(guess.tick, guess.tube_offsets[0], cost, guess)
        start = time.perf_counter()
        plan = ours.solve(instance).plan
        record, gap = [time.perf_counter() - start], 0.0
        assert plan is not None
        hessian, gradient = form.objective(cost)
        hessian, gradient, _ = unit_objective(
            sp.csc_matrix(hessian[order][:, order]), gradient[order]
        )
        bounds = form.bounds(instance)
        targets, upper = bounds[form.equalities], bounds[~form.equalities]
        for mode in _MODES:
            if mode not in solvers:
                solvers[mode] = piqp.SparseSolver()
                solvers[mode].settings.kkt_solver = getattr(piqp.KKTSolver, mode)
                solvers[mode].setup(hessian, gradient, steps, targets, limits, None, upper)
            solvers[mode].update(P=hessian, c=gradient, b=targets, h_u=upper)
            start = time.perf_counter()
            solvers[mode].solve()
            record.append(time.perf_counter() - start)
            theirs = form.plan(guess.tick, np.array(solvers[mode].result.x)[np.argsort(order)])
            gap = max(gap, abs(problem.cost(theirs, cost) / problem.cost(plan, cost) - 1))
        records.append([*record, gap])
    return [*(1e3 * np.median(records, axis=0)[:-1]), np.max(records, axis=0)[-1]]
