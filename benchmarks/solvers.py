"""`controller.step` on ball_plate beside general solvers, on the same problems."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import chain, islice, pairwise

import numpy as np

from benchmarks import peers
from benchmarks.common import Sample, iterations, print_table, transients
from cctmpc_ros.problem.certificate import Certifier
from cctmpc_ros.problem.sparse_form import SparseForm
from cctmpc_ros.problem.tube_problem import Instance
from cctmpc_ros.scenario import Scenario, load_scenario

# Each peer, and the share of the ticks that it solves.
_PEERS = {
    "qp": {
        "PIQP": (peers.piqp_peer, 1),
        "Clarabel": (peers.clarabel_peer, 0.2),
        "OSQP": (peers.osqp_peer, 0.03),
    },
    "exact": {"IPOPT": (peers.ipopt_peer, 0.03)},
}
_RATIOS = (("PIQP", "ours, qp"), ("ours, exact", "ours, qp"), ("IPOPT", "ours, exact"))
_Record = tuple[float, int, float, float]  # seconds, iterations, violation, cost gap
_TITLES = ["Solver", "Ticks", "Median (ms)", "99 % (ms)", "Iterations", "Violation", "Cost gap"]


def run() -> None:
    for title, settled, every, share in (("Transients", 1, 5, 1), ("Steady state", 200, 999, 0.2)):
        ticks = round(200 * share)
        races = [_race(scheme, settled, ticks, every) for scheme in _PEERS]
        # Tick by tick in turn, so that a slow spell of the machine hits all solvers alike.
        records: dict[str, list[_Record]] = defaultdict(list)
        for tick in zip(*races, strict=True):
            for name, record in chain.from_iterable(tick):
                records[name].append(record)
        rows = {name: _row(mine) for name, mine in records.items()}
        print(f"{title}:\n")
        print_table(_TITLES, [[name, *row] for name, row in rows.items()])
        for slow, fast in _RATIOS:
            median, tail = (rows[slow][column] / rows[fast][column] for column in (1, 2))
            print(f"{slow} over {fast}: {median:.3g} (median), {tail:.3g} (99 %)")
        print()


def _row(records: list[_Record]) -> list:
    seconds, counts, violations, gaps = np.array(records).T
    times = np.percentile(seconds, [50, 99]) * 1e3
    worst = max(violations.max(), 0.0), np.nanmax(np.abs(gaps))
    return [len(records), *times, round(np.median(counts)), *worst]


def _instance(scenario: Scenario, before: Sample, now: Sample) -> Instance:
    """Return the problem that the controller faced at ``now``."""
    objective, tick, plan = scenario.specification.objective, now.step.tick, before.step.plan
    assert plan is not None
    guess, cost = plan.shifted(tick), objective.exact(now.schedule, tick)
    if scenario.settings.scheme == "qp":
        orbit = guess.orbit_offsets, guess.orbit_inputs
        cost = objective.upper_bound(now.schedule, tick, orbit, scenario.settings.curvature_factor)
    return Instance(tick, scenario.template.facets @ now.step.state, cost, guess)


def _race(scheme: str, settled: int, ticks: int, every: int) -> Iterator[list[tuple[str, _Record]]]:
    """Yield each tick's records. A peer's gap is to our cost, and ours is to the first peer's."""
    scenario = load_scenario("ball_plate", {"controller.scheme": scheme})
    problem = scenario.specification.problem(scenario.schedule.period)
    form, certifier = SparseForm(problem, 0), Certifier(scenario.system, scenario.template)
    samples = transients(scenario, scenario.build_controller(), settled + ticks, every)
    solvers = {}
    for index, (before, now) in enumerate(pairwise(islice(samples, settled - 1, None))):
        instance, step, records = _instance(scenario, before, now), now.step, {}
        for name, (make, share) in _PEERS[scheme].items():
            if name not in solvers:
                solvers[name] = make(form, instance)
            if index < max(ticks * share, 3):
                result = solvers[name](instance)
                plan = form.plan(step.tick, result.point)
                gap = problem.cost(plan, instance.cost) / step.cost - 1
                excess = certifier.check_plan(plan).excess
                records[name] = result.seconds, result.iterations, excess, gap
        assert step.plan is not None
        gap = next((record[-1] for record in records.values()), np.nan)
        ours = now.seconds, iterations(step), certifier.check_plan(step.plan).excess, gap
        yield [(f"ours, {scheme}", ours), *records.items()]
