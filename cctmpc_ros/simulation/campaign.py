"""Seeded stress campaigns, and the comparison with an MPC that ignores the uncertainty."""

import multiprocessing
import signal
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.linalg import null_space

from cctmpc_ros.arrays import Array
from cctmpc_ros.control.controller import Controller
from cctmpc_ros.control.step import Status, Step
from cctmpc_ros.design.region import feasible_share
from cctmpc_ros.errors import InputError
from cctmpc_ros.model.schedule import Schedule, Signals
from cctmpc_ros.scenario import Scenario, parse_scenario
from cctmpc_ros.scenario.scenario import Actual
from cctmpc_ros.sensing.feedback import nominal_system as nominal_system
from cctmpc_ros.simulation.audit import Auditor, stage_costs
from cctmpc_ros.simulation.loop import run_loop
from cctmpc_ros.simulation.plants import Plant, SensedPlant, allowed_level_error, make_plant
from cctmpc_ros.simulation.trace import Row, Trace
from cctmpc_ros.solvers import make_solver
from cctmpc_ros.threads import single_threaded

if TYPE_CHECKING:
    from cctmpc_ros.simulation.baseline import PointCost

_UNCERTAINTIES = ("adversarial", "corners", "random")


@dataclass(frozen=True)
class Campaign:
    """Run ``k`` depends only on ``k`` and on these. A nominal MPC repeats ``compared`` runs."""

    steps: int = 100
    seed: int = 0
    disturbance_scale: float = 1.0
    compared: int = 0
    noise_scale: float = 1.0
    extra_delay: float = 0.0
    plant: str | None = None


@dataclass(frozen=True, eq=False)
class Outcome:
    """How one controller did in one run. ``cost`` is the mean stage cost that the plant paid."""

    failures: dict[str, tuple[int, str]]
    violations: int
    cost: float
    rows: list[Row]
    schedules: dict[int, Schedule]


@dataclass(frozen=True, eq=False)
class Run:
    """One run of a campaign."""

    index: int
    plant: str
    uncertainty: str
    robust: Outcome
    nominal: Outcome | None


def run_campaign(
    scenario: Scenario, campaign: Campaign, indices: Sequence[int], jobs: int
) -> Iterator[Run]:
    """Yield the runs as they end, from ``jobs`` processes."""
    scenario.build_controller()  # fail, or compile the solver, once and not in every process
    _actual(scenario, campaign)
    job = partial(_run_from_text, scenario.text(), campaign)
    yield from _in_processes(job, indices, jobs)


def _in_processes(job: Callable[[Any], Any], items: Sequence[Any], jobs: int) -> Iterator[Any]:
    """Yield the result for each item as it comes."""
    if min(jobs, len(items)) == 1:
        yield from map(job, items)
        return
    context = multiprocessing.get_context("spawn")
    with context.Pool(
        min(jobs, len(items)), signal.signal, (signal.SIGINT, signal.SIG_IGN)
    ) as pool:
        yield from pool.imap_unordered(job, items)


def _run_from_text(text: str, campaign: Campaign, index: int) -> Run:
    with single_threaded():
        return run_one(parse_scenario(text, "scenario"), campaign, index)


def run_one(scenario: Scenario, campaign: Campaign, index: int) -> Run:
    """Draw a start, references and uncertainty, and run them."""
    rng = np.random.default_rng([campaign.seed, index])
    start = (_random_rest if scenario.specification.feedback else _random_start)(scenario, rng)
    ticks = np.cumsum(rng.integers(5, 40, campaign.steps // 5)) - 5
    changes = {int(tick): random_signals(scenario, rng) for tick in ticks[ticks < campaign.steps]}
    simulation = replace(
        scenario.simulation,
        plant=campaign.plant or _plant(scenario, index),
        actual=_actual(scenario, campaign),
        uncertainty=_UNCERTAINTIES[index % 3],
        push_share=1.0,
        gain_error=None,
        seed=int(rng.integers(2**32)),
    )
    if scenario.rig and not np.any(simulation.out_of_level):
        leaning = allowed_level_error(scenario) * rng.choice([-1, 1], 2)
        simulation = replace(simulation, out_of_level=scenario.rig.level + leaning)
    specification = scenario.specification

    def play(controller: Controller) -> Outcome:
        if specification.settings.lookahead is None:
            controller.lookahead = (0, 1, 0, 1, 3)[index % 5]
        plant = make_plant(scenario, simulation, campaign.disturbance_scale)
        auditor, rows, cost = Auditor(specification, simulation.plant == "mujoco"), [], 0.0
        schedules = {}
        for step, latency, state in run_loop(controller, plant, start, campaign.steps, changes):
            schedules[controller.revision] = controller.schedule
            auditor.check(step, schedules.get(step.revision), state)
            rows.append(Row.from_step(step, scenario, latency, state))
            cost += _paid(scenario, controller.schedule, step.tick, state, step.command)
        auditor.finish(step)
        return Outcome(auditor.failures, auditor.violations, cost / campaign.steps, rows, schedules)

    robust, nominal = play(scenario.build_controller()), None
    if index < campaign.compared:
        plant = make_plant(scenario, simulation, campaign.disturbance_scale)
        nominal = _play_nominal(scenario, plant, start, campaign.steps, changes)
    return Run(index, simulation.plant, simulation.uncertainty, robust, nominal)


def _plant(scenario: Scenario, index: int) -> str:
    """Return each kind of plant in turn. MuJoCo takes part if the scenario names it."""
    if scenario.simulation.plant == "mujoco":
        return ("linear", "mujoco", "nonlinear", "mujoco")[index % 4]
    return "nonlinear" if scenario.rig and index % 2 else "linear"


def _actual(scenario: Scenario, campaign: Campaign) -> Actual:
    """Return the plant to simulate, with as much more noise and delay as the campaign asks for."""
    actual = scenario.simulation.actual or Actual(scenario.system, scenario.rig, scenario.sensors)
    if campaign.plant not in (None, "linear") and actual.rig is None:
        raise InputError(f"--plant: {campaign.plant} needs model.ball_plate")
    if campaign.noise_scale == 1 and not campaign.extra_delay:
        return actual
    if (sensors := actual.sensors) is None:
        raise InputError("--noise-scale and --extra-delay need a scenario with a sensors block")
    worse = replace(
        sensors,
        noise=campaign.noise_scale * sensors.noise,
        delay=sensors.delay + campaign.extra_delay,
    )
    worse._check_times(actual.system)
    return replace(actual, sensors=worse)


def _paid(scenario: Scenario, schedule: Schedule, tick: int, state: Array, command: Array) -> float:
    """Return the stage cost of a cross-section that is the plant's state alone."""
    template = scenario.template
    point = (template.facets[:, : len(state)] @ state)[None], command[None, template.input_index]
    return float(stage_costs(scenario.specification, schedule, tick, *point)[0])


def _point_cost(scenario: Scenario) -> "PointCost":
    """Return what `_paid` charges, as plain matrices. Log-cosh counts with its curvature at 0."""
    from cctmpc_ros.simulation.baseline import PointCost

    system, template, cost = scenario.system, scenario.template, scenario.cost
    counts = template.vertex_sum(scenario.feedback.model.output_matrix, np.ones(1))[0]
    roots = np.sqrt(counts * np.asarray(cost.output_tracking))[:, None]
    direct = system.outputs(np.zeros(system.state_count), np.eye(system.input_count))
    direct = np.broadcast_to(direct, (system.input_count, system.output_count)).T
    count, root = template.facet_count * bool(cost.set_tracking), np.sqrt(cost.set_tracking)
    facets = root * template.facets[:count, : system.state_count]
    shape = scenario.specification.rci.centered(template)[0][:count]
    logcosh = cost.input_logcosh
    effort = np.asarray(cost.input_quadratic) + cost.regularization
    effort = effort + (logcosh.weight * logcosh.scale**2 / 2 if logcosh else 0)
    return PointCost(
        np.vstack([roots * system.output_matrix, facets]),
        np.pad(roots * direct, ((0, count), (0, 0))),
        np.vstack([np.diag(roots[:, 0]), facets @ np.linalg.pinv(system.output_matrix)]),
        np.append(0 * counts, root * shape),
        effort * np.bincount(template.input_index)[: system.input_count],
    )


def _play_nominal(
    scenario: Scenario, plant: Plant, state: Array, steps: int, changes: Mapping[int, Signals]
) -> Outcome:
    from cctmpc_ros.simulation.baseline import NominalMpc  # CVXPY is slow to import

    schedule, rows, cost = scenario.schedule, [], 0.0
    baseline = NominalMpc(scenario.system, scenario.sensors, _point_cost(scenario), schedule.period)
    for tick in range(steps):
        schedule = changes[tick].apply(schedule, tick) if tick in changes else schedule
        seen = plant.measure(state) if isinstance(plant, SensedPlant) else state
        command, wanted = (
            baseline.step(seen, schedule, tick),
            schedule.reference[tick % schedule.period],
        )
        command = scenario.system._completed(state, command, tick)
        step = Step(
            tick, state, command, Status.OPTIMAL, False, np.inf, None, -1, None, False, wanted
        )
        rows.append(Row.from_step(step, scenario, 0.0))
        cost += _paid(scenario, schedule, tick, state, command)
        state = np.clip(plant.advance(state, command, tick), -1e6, 1e6)
    return Outcome({}, int(Trace(scenario, rows).violations().sum()), cost / steps, rows, {})


def random_signals(scenario: Scenario, rng: np.random.Generator) -> Signals:
    """Return a wave of random size and place, often past the bounds, and shifted prices."""
    system, schedule = scenario.system, scenario.schedule
    reference = prices = None
    if scenario.cost.tracks:
        reach = system.output_scale
        angles = 2 * np.pi * np.arange(schedule.period)[:, None] / schedule.period
        waves = np.sin(angles * rng.integers(0, 3, len(reach)) + rng.uniform(0, 7, len(reach)))
        size, place = rng.uniform(0, 1.3, len(reach)), rng.uniform(-0.6, 0.6, len(reach))
        reference = schedule.reference.mean(axis=0) + reach * (place + size * waves)
    if schedule.prices.any():
        prices = np.roll(schedule.prices, rng.integers(schedule.period), axis=0) * rng.uniform(
            0.2, 5
        )
    return Signals(reference, prices)


def _random_start(scenario: Scenario, rng: np.random.Generator) -> Array:
    """Return a feasible state on a random ray: half the time, at the edge of the region."""
    specification, system, period = (
        scenario.specification,
        scenario.system,
        scenario.schedule.period,
    )
    problem = specification.problem(period)
    solver = make_solver(specification.solver_name(period), problem)
    inside = scenario.template.mean_vertex @ specification.rci.offsets
    # Most of X is far outside the region of a fast plant, so some rays move few of the states.
    moved = rng.random(len(inside)) < rng.uniform(0.3, 1.5)
    target = inside + 2 * system.state_scale * rng.uniform(-1, 1, len(inside)) * moved
    share = feasible_share(problem, solver, inside, target)
    return inside + share * min(rng.uniform(0, 2), 1) * (target - inside)


def _random_rest(scenario: Scenario, rng: np.random.Generator) -> Array:
    """Return a random rest point inside the planned bounds, where an estimate can settle."""
    model = scenario.feedback.model
    (a, b), scale = model.nominal, np.append(model.state_scale, model.input_scale)
    rests = null_space(np.hstack([a - np.eye(len(a)), b]) * scale / scale[: len(a), None])
    middle, ray = (
        np.concatenate(scenario.specification.home),
        scale * (rests @ rng.normal(size=rests.shape[1])),
    )
    normals, bounds = model.constraints.normals, model.constraints.bounds_at(0)
    length = 1 / np.max(normals @ ray / (bounds - normals @ middle), initial=0.5)
    return (middle + rng.uniform(0, 0.5) * length * ray)[: scenario.system.state_count]
