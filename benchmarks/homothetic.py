"""The price of a homothetic orbit, against the full one."""

import numpy as np

from benchmarks.common import print_table
from cctmpc_ros.control.planner import Planner
from cctmpc_ros.design.region import feasible_share
from cctmpc_ros.problem.sparse_form import SparseForm
from cctmpc_ros.scenario import load_scenario
from cctmpc_ros.simulation.campaign import random_signals
from cctmpc_ros.simulation.loop import simulate
from cctmpc_ros.solvers import make_solver

_RAYS = 12


def run() -> None:
    rows = []
    for name in ("double_integrator", "ball_plate", "ball_plate_rig"):
        full, small = (_measure(name, orbit) for orbit in ("full", "homothetic"))
        sizes, times = f"{small[0]:,} / {full[0]:,}", f"{small[3]:.1f} / {full[3]:.1f}"
        extra, region = 100 * (small[1] / full[1] - 1), 100 * np.mean(small[2] / full[2])
        rows.append([name, sizes, extra, region, times])
    print_table(["Scenario", "Rows", "Extra cost (%)", "Region's reach (%)", "Solve (ms)"], rows)


def _measure(name: str, orbit: str) -> tuple[int, float, np.ndarray, float]:
    """Return the rows, the optimal orbit's cost, the region along seeded rays, and a solve's ms."""
    scenario = load_scenario(name, {"controller.orbit": orbit, "simulation.steps": 100})
    specification, schedule, rng = (
        scenario.specification,
        scenario.schedule,
        np.random.default_rng(0),
    )
    problem = specification.problem(schedule.period)
    solver = make_solver("auto", problem)
    inside = scenario.template.mean_vertex @ specification.rci.offsets
    rays = rng.normal(size=(_RAYS, len(inside)))
    rays *= 2 * scenario.system.state_scale / np.abs(rays).max(axis=1)[:, None]
    shares = [feasible_share(problem, solver, inside, inside + ray, 11) for ray in rays]
    trace = simulate(scenario, changes={k: random_signals(scenario, rng) for k in range(5, 100, 5)})
    cost = Planner(specification).optimal_orbit(schedule).cost
    return (
        SparseForm(problem, 0).rows.shape[0],
        cost,
        np.array(shares),
        np.nanmedian(trace["solve_ms"]),
    )
