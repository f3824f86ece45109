"""`controller.step` on rigs that plan points, beside other solvers on the same problems.

Further scenario files are named in the variable ``RIGS``, with spaces between them.
"""

import os
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks import peers
from benchmarks.common import iterations, print_table, transients
from benchmarks.staged import staged_peer
from cctmpc_ros.control import Controller
from cctmpc_ros.control.planner import Request
from cctmpc_ros.control.worker import InlineWorker
from cctmpc_ros.problem.sparse_form import SparseForm
from cctmpc_ros.problem.tube_problem import Instance, TubeProblem
from cctmpc_ros.scenario import load_scenario
from cctmpc_ros.solvers.structured.rows import BACK_OFF

_TICKS = 200
_Maker = Callable[[SparseForm, Instance], peers.Peer]


class _Listener(InlineWorker):
    """Keeps the last request, so that the peers get the very problem that we solved."""

    def submit(self, request: Request) -> None:
        self.request = request
        super().submit(request)


def run() -> None:
    for name in os.environ.get("RIGS", "ball_plate_servo ball_plate_round").split():
        records, tick = _race(name)
        times = {
            solver: 1e3 * np.percentile(np.array(mine)[:, 0], [50, 99])
            for solver, mine in records.items()
        }
        rows = []
        for solver, mine in records.items():
            _, counts, gaps = np.array(mine).T
            ratios, gap = times[solver] / times["ours"], np.nanmedian(np.abs(gaps))
            rows.append([solver, len(mine), *times[solver], *ratios, round(np.median(counts)), gap])
        median, tail = 100 * times["ours"] / tick
        print(f"{Path(name).stem}: a step is {median:.0f} % of the tick; {tail:.0f} % at 99 %\n")
        titles = ["Median (ms)", "99 % (ms)", "Over ours", "At 99 %", "Iterations", "Cost gap"]
        print_table(["Solver", "Ticks", *titles], rows)


def _peers(problem: TubeProblem) -> dict[str, tuple[_Maker, int]]:
    """Return each peer, and after how many ticks it solves one. Those are coprime with 5."""
    # The multistage mode wants stages in order, and what closes the loop last: each tube stage goes
    # beside its partner, and the orbit's first stage at the end.
    period, tube = problem.period, np.arange(problem.horizon + 1)
    keys = np.append(np.where(np.arange(period), np.arange(period), 2 * period), tube - 0.5)
    order = np.arange(problem.variable_count).reshape(len(keys), -1)[np.argsort(keys)].ravel()
    return {
        "PIQP": (partial(peers.piqp_peer, mode="sparse_ldlt_ineq_cond"), 1),
        "PIQP, multistage": (partial(peers.piqp_peer, mode="sparse_multistage", order=order), 17),
        "Clarabel": (peers.clarabel_peer, 17),
        "HPIPM": (partial(staged_peer, "hpipm", problem), 33),
        "Fatrop": (partial(staged_peer, "fatrop", problem), 67),
    }


def _race(name: str) -> tuple[dict[str, list[tuple[float, int, float]]], float]:
    """Return each solver's seconds, iterations and gap to our cost, and the tick in ms."""
    scenario = load_scenario(name)
    specification, period = scenario.specification, scenario.schedule.period
    problem, listener = specification.problem(period), _Listener(specification, period)
    form, controller = (
        SparseForm(problem, BACK_OFF),
        Controller(specification, scenario.schedule, listener),
    )
    records, solvers = defaultdict(list), {}
    for sample in transients(scenario, controller, _TICKS):
        request, answer = listener.request, sample.step.answer
        assert answer is not None
        schedule, objective = (
            specification._over_the_orbit(request.schedule),
            specification.objective,
        )
        cost = objective.exact(schedule, request.tick)
        if answer.plan and specification._charges_the_tube:
            tube = answer.plan.tube_offsets, answer.plan.tube_inputs
            cost = replace(
                cost, tube=objective.on_tube(schedule, request.tick, request.bound, tube)
            )
        instance = Instance(request.tick, request.bound, cost)
        records["ours"].append((sample.seconds, iterations(sample.step), 0.0))
        # A start that has no plan is timed for us alone: a peer may take long to say so.
        for peer, (make, every) in _peers(problem).items() if answer.plan else ():
            if peer not in solvers:
                solvers[peer] = make(form, instance)
            if sample.step.tick % every == every // 2:
                result = solvers[peer](instance)
                gap = problem.cost(form.plan(request.tick, result.point), cost) / answer.cost - 1
                records[peer].append((result.seconds, result.iterations, gap))
    return records, 1e3 * scenario.system.sample_time
