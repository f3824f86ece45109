"""The inputs that follow a plan or a course, in the planned model's own terms."""

from contextlib import suppress
from copy import copy
from functools import cached_property

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.control.law import VertexLaw
from cctmpc_ros.control.recovery import HOME_PULL, STOP_PULL, Course, Recovery
from cctmpc_ros.control.specification import Specification
from cctmpc_ros.design.equilibrium import _central_orbit, central_equilibrium, mean_drift
from cctmpc_ros.design.invariant import held_equilibrium
from cctmpc_ros.errors import NoTubeError, SolverError
from cctmpc_ros.estimation.estimator import clamp
from cctmpc_ros.model.system import UncertainSystem
from cctmpc_ros.problem.certificate import Certifier
from cctmpc_ros.problem.plan import Plan

_PULLS = HOME_PULL, STOP_PULL
_STILL = 1e-3  # of each state's size, in a tick


class Guidance:
    """The control law, its certificate and recovery. It keeps nothing from tick to tick."""

    def __init__(self, specification: Specification) -> None:
        self._template, feedback = specification.template, specification.front
        self._model, self._system = specification.system, feedback.steered
        self._law = VertexLaw(self._template)
        self._certifier = Certifier(specification.system, self._template)
        self._recoveries = [Recovery(self._system, pull, feedback.gain) for pull in _PULLS]
        self._gain, self._first_home = self._recoveries[0].gain, specification.home
        vars(self).update(_tubes_home=specification.home)
        self._specification, self._is_as_designed = specification, True
        self._allowance = specification.rci.centered(self._template)[0]

    def _for(self, specification: Specification) -> "Guidance":
        """Return the guidance for the same design under another forecast, or other bounds."""
        changed = copy(self)
        changed._model, changed._system = specification.system, specification.front.steered
        changed._certifier = Certifier(specification.system, self._template)
        changed._recoveries = [each._for(changed._system) for each in self._recoveries]
        for name in ("_home", "_orbit", "_tubes_home", "_held_home"):
            vars(changed).pop(name, None)
        changed._specification, changed._is_as_designed = specification, False
        return changed

    def _within(self, model: UncertainSystem, steered: UncertainSystem) -> "Guidance":
        """Return the guidance for one tick whose bounds are those of these two models."""
        changed = copy(self)
        changed._system, changed._certifier = steered, Certifier(model, self._template)
        return changed

    @cached_property
    def _home(self) -> tuple[Array, Array]:
        for system in (self._model, self._system):
            with suppress(NoTubeError, SolverError):
                return central_equilibrium(system)
        return self._first_home

    @cached_property
    def _tubes_home(self) -> tuple[Array, Array]:
        """A rest point that a whole tube fits around. It takes longer to find than `_home`."""
        with suppress(NoTubeError, SolverError):
            return self._specification._find_home()
        return self._home

    @cached_property
    def _held_home(self) -> tuple[Array, Array] | None:
        """A rest point inside an invariant set; None if `_tubes_home` is at rest itself."""
        (a, b), (state, command) = self._model.nominal, self._tubes_home
        motion = a @ state + b @ command + mean_drift(self._model) - state
        with suppress(SolverError):
            if (np.abs(motion) > _STILL * self._model.state_scale).any():
                return held_equilibrium(self._specification.stage)
        return None

    @cached_property
    def _orbit(self) -> tuple[Array, Array] | None:
        with suppress(SolverError):
            moves = self._template.is_point and self._model.period > 1
            return _central_orbit(self._model) if moves else None
        return None

    @property
    def _recovery(self) -> Recovery:
        return self._recoveries[0]

    def track(self, path: Plan | Course, tick: int, state: Array) -> Array:
        """Return the input of a plan or a course, with feedback on the distance from it."""
        if isinstance(path, Plan):
            point, command = self._law.interpolate(
                path.offsets_at(tick), path.inputs_at(tick), state
            )
        else:
            point, command = path.at(tick)
        return self._system.limit(state, command + self._gain @ (state - point), tick)

    def follow(self, plan: Plan | None, tick: int, state: Array) -> tuple[Array, bool]:
        """Return a plan's input, and whether it keeps every next state in the tube."""
        if plan is None:
            return self._first_home[1], False
        command = self.track(plan, tick, state)
        return command, self.holds(plan, tick, state, command)

    def holds(self, plan: Plan, tick: int, state: Array, command: Array) -> bool:
        """Tell whether a command keeps its own bounds, and every next state in the plan's tube."""
        return self._certifier.check_command(plan, tick, state, command)

    def can_rejoin(self, plan: Plan, tick: int, state: Array) -> bool:
        """Return whether feedback is enough for a state outside the plan's tube."""
        offsets = plan.offsets_at(tick + self._recovery.preview)
        point, _ = self._law.interpolate(offsets[0], plan.inputs_at(tick), state)
        return self._recovery.feedback_suffices(
            offsets @ self._template.mean_vertex.T, point, state
        )

    def recover(self, tick: int, state: Array, spent: int = 0) -> Course:
        """Return a course that heads deep into X, after ``spent`` ticks on such courses.

        No plan may exist from the deepest rest point, and a lopsided tube's middle may be far from
        rest. So once there has been time to reach one, the course is the deepest orbit, or makes
        for the other. Under the design's own bounds, the tube's middle is known and comes first.
        If both have failed, it makes for a rest point that some invariant set holds.
        """
        is_stuck = spent > self._recovery.preview[-1]
        if is_stuck and self._orbit:
            rows = (tick + np.arange(self._recovery.preview[-1])) % self._model.period
            return Course(tick, *(part[rows] for part in self._orbit))
        home = self._tubes_home if is_stuck != self._is_as_designed else self._home
        if spent > 3 * self._recovery.preview[-1]:
            home = self._held_home or home
        return self._recovery.steer(tick, state, home)

    def is_stale(self, course: Course, tick: int) -> bool:
        """Return whether a course of `recover` should be made anew for ``tick``."""
        return tick - course.tick >= self._recovery.hold

    def stop(self, tick: int, state: Array, command: Array) -> Course:
        """Return a course that comes to rest nearby."""
        return self._recoveries[1].stop(tick, state, command)

    def successor_bound(self, state: Array, command: Array, tick: int) -> Array:
        """Return the least cross-section that holds every next state."""
        return self._certifier.successor_bound(state, command, tick)

    def likely_bound(
        self, path: Plan | Course, ticks: range, state: Array, share: float = 1.0
    ) -> Array:
        """Return a cross-section around where ``path`` leads the mean model over ``ticks``.

        It is this ``share`` of the resting tube in size.
        """
        for tick in ticks:
            state = clamp(self._model.predict(state, self.track(path, tick, state), tick))
        return self._template.facets @ state + share * self._allowance
