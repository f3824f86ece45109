"""`controller.step` on ball_plate beside general solvers, on the same problems."""

from itertools import pairwise

import numpy as np

from benchmarks import peers
from benchmarks.common import Sample, iterations, print_table, transients
from cctmpc_ros.problem.certificate import Certifier
from cctmpc_ros.problem.sparse_form import SparseForm
from cctmpc_ros.problem.tube_problem import Instance
from cctmpc_ros.scenario import Scenario, load_scenario

# Each peer, and how many of the ticks it solves.
_PEERS = {
    "qp": {
        "PIQP": (peers.piqp_peer, 200),
        "Clarabel": (peers.clarabel_peer, 40),
        "OSQP": (peers.osqp_peer, 6),
    },
    "exact": {"IPOPT": (peers.ipopt_peer, 6)},
}
_TITLES = ["Solver", "Ticks", "Median (ms)", "99 % (ms)", "Iterations", "Violation", "Cost gap"]


def run() -> None:
    for title, settled, every, share in (("Transients", 1, 5, 1), ("Steady state", 200, 999, 0.2)):
        rows = []
        for scheme in _PEERS:
            scenario = load_scenario("ball_plate", {"controller.scheme": scheme})
            ticks = settled + round(200 * share)
            samples = list(transients(scenario, scenario.build_controller(), ticks, every))
            rows += _compare(scenario, samples[settled - 1 :], share)
        print(f"{title}:\n")
        print_table(_TITLES, rows)
        for slow, fast in ((1, 0), (4, 0), (5, 4)):
            median, tail = (rows[slow][column] / rows[fast][column] for column in (2, 3))
            print(f"{rows[slow][0]} over {rows[fast][0]}: {median:.3g} (median), {tail:.3g} (99 %)")
        print()


def _instance(scenario: Scenario, before: Sample, now: Sample) -> Instance:
    """Return the problem that the controller faced at ``now``."""
    objective, tick, plan = scenario.specification.objective, now.step.tick, before.step.plan
    assert plan is not None
    guess, cost = plan.shifted(tick), objective.exact(now.schedule, tick)
    if scenario.settings.scheme == "qp":
        orbit = guess.orbit_offsets, guess.orbit_inputs
        cost = objective.upper_bound(now.schedule, tick, orbit, scenario.settings.curvature_factor)
    return Instance(tick, scenario.template.facets @ now.step.state, cost, guess)


def _compare(scenario: Scenario, samples: list[Sample], share: float) -> list[list]:
    """Return our row and the peers'. A peer's gap is to our cost; ours is to the first peer's."""
    problem, scheme = scenario.specification.problem(20), scenario.settings.scheme
    form, certifier = SparseForm(problem, 0), Certifier(scenario.system, scenario.template)
    instances = [_instance(scenario, *pair) for pair in pairwise(samples)]
    ours = [sample.step for sample in samples[1:]]

    def row(name: str, seconds: list, counts: list, plans: list, gaps: np.ndarray) -> list:
        worst = max(0.0, *(certifier.check_plan(plan).excess for plan in plans))
        times = np.percentile(seconds, [50, 99]) * 1e3
        return [name, len(seconds), *times, round(np.median(counts)), worst, np.abs(gaps).max()]

    rows = []
    for name, (make, count) in _PEERS[scheme].items():
        solve, mine = make(form, instances[0]), instances[: max(round(count * share), 3)]
        results = [solve(instance) for instance in mine]
        plans = [form.plan(i.tick, r.point) for i, r in zip(mine, results, strict=True)]
        costs = [problem.cost(plan, i.cost) for plan, i in zip(plans, mine, strict=True)]
        gaps = np.array(costs) / [step.cost for step in ours[: len(costs)]] - 1
        if not rows:
            seconds, counts = [s.seconds for s in samples[1:]], list(map(iterations, ours))
            rows.append(row(f"ours, {scheme}", seconds, counts, [s.plan for s in ours], gaps))
        seconds, counts = [r.seconds for r in results], [r.iterations for r in results]
        rows.append(row(name, seconds, counts, plans, gaps))
    return rows
