"""Feedback for the job: it must leave the reference, or the price, the bounds that they need."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.control._regime import escapes_of
from cctmpc_ros.control.planner import Planner
from cctmpc_ros.control.settings import Settings
from cctmpc_ros.control.specification import Specification
from cctmpc_ros.design.equilibrium import _central_orbit, central_equilibrium
from cctmpc_ros.design.gains.tuning import BOUND_SHARE, _limits_steps
from cctmpc_ros.design.margins.unknowns import model_scale
from cctmpc_ros.design.orbit import OptimalOrbit
from cctmpc_ros.errors import InputError, NoTubeError, SolverError
from cctmpc_ros.geometry.template import Template
from cctmpc_ros.model._conditions import OUT_OF_STEP
from cctmpc_ros.model.costs import Cost
from cctmpc_ros.model.schedule import Schedule
from cctmpc_ros.sensing import Gains, LinearFeedback, Sensors
from cctmpc_ros.sensing._rebound import is_timed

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
    """Return the feedback under which the plant pays least: this one, a gentler one or a guard.

    ``find_gains`` takes the arguments of `tune_gains`.
    """
    if feedback.has_planned_margins and feedback.mean.period == 1:
        return feedback  # an escape's gains then take nothing from the commands that are planned
    try:
        job = _Job(feedback, cost, settings, schedule, find_gains)
    except (NoTubeError, SolverError):
        return feedback
    feedback = job.gentlest(feedback)
    if settings.margins == "auto" and not feedback.has_planned_margins:
        return job.guarded(feedback)
    return feedback


class _Job:
    """A plant pays for the optimal orbit inside its margins, and for straying from that."""

    def __init__(
        self,
        feedback: LinearFeedback,
        cost: Cost,
        settings: Settings,
        schedule: Schedule,
        find_gains: Callable[..., Gains],
    ) -> None:
        self._cost, self._schedule, self._find_gains = cost, schedule, find_gains
        self._settings = replace(settings, solver="piqp", horizon=1)
        plant = feedback.plant
        self._point = Template.point(model_scale(plant, feedback.mean), plant.input_count)
        free = replace(feedback, model=feedback.mean, template=self._point, _guard=None)
        self._ideal = self._best_orbit(free)
        self._payment, self._fits_any_clock = cache(self._pay), cache(self._has_orbit_out_of_step)

    def _best_orbit(self, feedback: LinearFeedback) -> OptimalOrbit:
        specification = Specification.of(feedback, self._cost, self._settings)
        best = Planner(specification).optimal_orbit(self._schedule)
        return replace(best, cost=best.cost * self._schedule.period / best.plan.period)

    def _pay(self, feedback: LinearFeedback) -> float:
        straying = np.sum(np.asarray(self._cost.output_tracking) * feedback._straying**2)
        with suppress(SolverError):
            return self._best_orbit(feedback).cost + straying * self._schedule.weights.sum()
        return np.inf

    def _has_orbit_out_of_step(self, feedback: LinearFeedback) -> bool:
        """Tell whether an orbit, and a guard's escape, exist when each tick keeps two rows.

        That is the usual case in a node, whose ticks follow its frames and not the rows.
        """
        if feedback.mean.period == 1:
            return True
        with suppress(InputError, NoTubeError, SolverError):
            specification = Specification.of(feedback, self._cost, self._settings)
            shifted = specification._under(OUT_OF_STEP)
            return _central_orbit(shifted.system) is not None and not escapes_of(shifted)[1]
        return False

    def _may_pay_less(self, feedback: LinearFeedback) -> bool:
        paid = self._payment(feedback) if self._fits_any_clock(feedback) else np.inf
        return not np.isfinite(paid) or paid - self._ideal.cost > _WORTHWHILE * abs(paid)

    def _pays_less(self, other: LinearFeedback, feedback: LinearFeedback, share: float) -> bool:
        """Of two feedbacks, one that has an orbit on any clock comes first, whatever it pays."""
        paid = self._payment(other)
        if self._fits_any_clock(other) != self._fits_any_clock(feedback):
            return self._fits_any_clock(other) and bool(np.isfinite(paid))
        return paid + share * abs(paid) < self._payment(feedback)

    def _tuned(self, feedback: LinearFeedback, kind: str, *shares: Array) -> LinearFeedback:
        plant, sensors = feedback.plant, feedback.sensors
        gains = self._find_gains(plant, sensors or Sensors.of(plant), kind, *shares)
        return LinearFeedback.design(plant, sensors, gains, feedback.reason, kind)

    def gentlest(self, feedback: LinearFeedback) -> LinearFeedback:
        """Hold the gains to less of the bounds that the job needs, for as long as that pays."""
        spare, taken, on_input = _shares(feedback, self._ideal, self._point)
        # A bound on the state that the job runs into is kept by the least margin on the outputs.
        contested = (taken > spare) & (on_input | (spare > _LEAST_SHARES[0]))
        kind = "planned" if feedback.has_planned_margins else "fixed"
        for least in _LEAST_SHARES if contested.any() and self._may_pay_less(feedback) else ():
            shares = np.maximum(_SLACK_SHARE * spare, least)
            shares = np.where(on_input | contested, np.minimum(shares, BOUND_SHARE), BOUND_SHARE)
            if (taken <= shares).all():
                continue
            try:
                gentler = self._tuned(feedback, kind, np.floor(100 * shares + 1e-6) / 100)
            except NoTubeError:
                break
            if not self._pays_less(gentler, feedback, _WORTHWHILE / 4):
                break
            feedback, taken = gentler, np.minimum(taken, shares)
        return feedback

    def guarded(self, fixed: LinearFeedback) -> LinearFeedback:
        """Return a guard if the plant pays less under it than under these fixed margins."""
        plant = fixed.plant  # with constant unknowns and no output to hold, nothing is gained
        varies = len(plant.state_matrices) > 1 or is_timed(fixed.sensors) or plant._own_steady
        with suppress(NoTubeError):
            if (varies or self._cost.tracks) and self._may_pay_less(fixed):
                guarded = self._tuned(fixed, "planned")
                if self._pays_less(guarded, fixed, _WORTHWHILE):
                    return replace(
                        guarded, reason=f"{fixed.reason}; the job pays less with a guard"
                    )
        return fixed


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
