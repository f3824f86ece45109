"""Gains for the job: feedback must leave the reference, or the price, the bounds that they need."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.control.planner import Planner
from cctmpc_ros.control.settings import Settings
from cctmpc_ros.control.specification import Specification
from cctmpc_ros.design.equilibrium import central_equilibrium
from cctmpc_ros.design.gains.tuning import BOUND_SHARE, _limits_steps
from cctmpc_ros.design.margins.unknowns import model_scale
from cctmpc_ros.design.orbit import OptimalOrbit
from cctmpc_ros.errors import NoTubeError, SolverError
from cctmpc_ros.geometry.template import Template
from cctmpc_ros.model.costs import Cost
from cctmpc_ros.model.schedule import Schedule
from cctmpc_ros.sensing import Gains, LinearFeedback, Sensors

_SLACK_SHARE = 0.9  # of what the job leaves of a bound, which feedback may take
_LEAST_SHARES = (0.25, 0.09, 0.03)  # of a bound that the job wants whole; tried while that helps
_WORTHWHILE = 0.02  # of what the plant pays, for other gains to be looked for, or taken


def for_the_job(
    feedback: LinearFeedback,
    cost: Cost,
    settings: Settings,
    schedule: Schedule,
    find_gains: Callable[..., Gains],
) -> LinearFeedback:
    """Return the feedback under which the plant pays least: this one, or a gentler one.

    A plant pays for the optimal orbit inside its margins, and for straying from that by the
    margins on its outputs. ``find_gains`` takes the arguments of `tune_gains`.
    """
    plant, kind = feedback.plant, "planned" if feedback.has_planned_margins else "fixed"

    def best_orbit(candidate: LinearFeedback) -> OptimalOrbit:
        short = replace(settings, solver="piqp", horizon=1)
        best = Planner(Specification.of(candidate, cost, short)).optimal_orbit(schedule)
        return replace(best, cost=best.cost * schedule.period / best.plan.period)

    def payment(candidate: LinearFeedback) -> float:
        straying = np.sum(np.asarray(cost.output_tracking) * candidate.output_margins**2)
        with suppress(SolverError):
            return best_orbit(candidate).cost + straying * schedule.weights.sum()
        return np.inf

    point = Template.point(model_scale(plant, feedback.mean), plant.input_count)
    try:
        ideal = best_orbit(replace(feedback, model=feedback.mean, template=point, _guard=None))
    except (NoTubeError, SolverError):
        return feedback
    spare, taken, on_input = _shares(feedback, ideal, point)
    # A bound on the state that the job runs into is kept by the least margin on the outputs.
    contested = (taken > spare) & (on_input | (spare > _LEAST_SHARES[0]))
    if not contested.any():
        return feedback
    paid = payment(feedback)
    if np.isfinite(paid) and paid - ideal.cost <= _WORTHWHILE * abs(paid):
        return feedback
    for least in _LEAST_SHARES:
        shares = np.maximum(_SLACK_SHARE * spare, least)
        shares = np.where(on_input | contested, np.minimum(shares, BOUND_SHARE), BOUND_SHARE)
        if (taken <= shares).all():
            continue
        try:
            sensors = feedback.sensors or Sensors.of(plant)
            gains = find_gains(plant, sensors, kind, np.floor(100 * shares + 1e-6) / 100)
            gentler = LinearFeedback.design(plant, feedback.sensors, gains, feedback.reason, kind)
        except NoTubeError:
            break
        if not (less := payment(gentler)) + _WORTHWHILE / 4 * abs(less) < paid:
            break
        feedback, paid, taken = gentler, less, np.minimum(taken, shares)
    return feedback


def _shares(
    feedback: LinearFeedback, ideal: OptimalOrbit, point: Template
) -> tuple[Array, Array, Array]:
    """Return the shares of each bound that an orbit leaves and that the margins take.

    The third result tells the bounds on commands. A limit that only jitter needs is left out.
    """
    plant, bounds, plan = feedback.plant, feedback.mean.constraints, ideal.plan
    points = np.hstack([plan.orbit_offsets @ point.mean_vertex.T, plan.orbit_inputs])
    slack = (bounds.bounds_at(np.arange(plan.period)) - points @ bounds.normals.T).min(axis=0)
    room = bounds.bounds - bounds.normals @ np.concatenate(central_equilibrium(feedback.mean))
    room = np.maximum(room, 1e-300)
    sensors = feedback.sensors or Sensors.of(plant)
    stepped = _limits_steps(plant, sensors, planned=feedback.has_planned_margins)
    own = slice(len(room) - 2 * plant.input_count * stepped)
    on_input = np.count_nonzero(bounds.normals[:, plant.state_count :], axis=1) > 0
    return (slack / room)[own], (feedback.margins / room)[own], on_input[own]
