"""The controller: one state in, one checked command out."""

import warnings
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from cctmpc_ros.arrays import Array, as_matrix, as_number, as_vector
from cctmpc_ros.control.law import VertexLaw
from cctmpc_ros.control.planner import Answer, Request
from cctmpc_ros.control.recovery import HOME_PULL, STOP_PULL, Course, Recovery
from cctmpc_ros.control.specification import Specification
from cctmpc_ros.control.step import Status, Step
from cctmpc_ros.control.worker import InlineWorker, Worker
from cctmpc_ros.limits import MAX_MAGNITUDE
from cctmpc_ros.model.schedule import Schedule, Signals
from cctmpc_ros.problem.certificate import Certifier
from cctmpc_ros.problem.plan import Plan

PAPER_WARNING = (
    "terminal: paper is not recursively feasible; with gamma > 0 no step is reported as guaranteed"
)


class Controller:
    """Tube MPC in periodic operation. Call `step` once a tick.

    Attributes:
        tick: The number of the next step.
        lookahead: How many ticks ahead plans start. It may be changed between steps.
        revision: Counts the schedules that have been set, from 1.
    """

    def __init__(
        self, specification: Specification, schedule: Schedule, worker: Worker | None = None
    ) -> None:
        self.specification, self.system = specification, specification.system
        self.tick, self.lookahead = 0, specification.settings.lookahead or 0
        self.revision = 0
        self.set_schedule(schedule)
        self._sound = specification.problem(schedule.period).is_recursively_feasible
        if specification.settings.terminal == "paper":
            warnings.warn(PAPER_WARNING, stacklevel=2)
        template, rci = specification.template, specification.rci
        self._worker = worker or InlineWorker(specification, schedule.period)
        self._law, self._certifier = VertexLaw(template), Certifier(self.system, template)
        self._recovery = Recovery(self.system, HOME_PULL)
        self._brake = Recovery(self.system, STOP_PULL)
        self._home = specification.home
        self._allowance = rci.centered(template)[0]
        self._due: int | None = None
        self.restart()

    @property
    def schedule(self) -> Schedule:
        """The reference, prices and weights that were last set."""
        return self._schedule

    def set_reference(self, samples: ArrayLike, period: int | None = None) -> None:
        """Follow a new reference: one row a tick, and row 0 applies at the next step.

        The period becomes the number of rows, unless there is only one or ``period`` (in ticks)
        asks for resampling. Signals that are not replaced are stretched to a new period.
        """
        self._set(
            "reference", as_matrix(samples, "reference", None, self.system.output_count), period
        )

    def set_prices(self, prices: ArrayLike, period: int | None = None) -> None:
        """Use new input prices, given as for `set_reference`."""
        self._set("prices", as_matrix(prices, "prices", None, self.system.input_count), period)

    def set_weights(self, weights: ArrayLike, period: int | None = None) -> None:
        """Use new periodic factors on the tracking terms, given as for `set_reference`."""
        self._set("weights", as_vector(weights, "weights"), period)

    def _set(self, signal: str, rows: Array, period: int | None) -> None:
        if period is None and len(rows) > 1:
            period = len(rows)
        self.set_schedule(Signals(**{signal: rows}, period=period).apply(self._schedule, self.tick))

    def set_schedule(self, schedule: Schedule) -> None:
        """Replace all periodic signals at once. If this raises, the old ones stay."""
        self.specification.solver_name(schedule.period)
        self.specification.objective.check(schedule)
        self._schedule = schedule
        self.revision += 1

    def restart(self, tick: int | None = None) -> None:
        """Forget the plan and the plant's past, as after a jump in time, and go on at ``tick``."""
        self.tick = self.tick if tick is None else tick
        self._plan: Plan | None = None
        self._course: Course | None = None
        self._expected: Array | None = None
        self._adopted, self._failed, self._stopping = Answer(""), False, False
        if self._due is not None:
            self._due = -(2**62)  # its answer will be collected and dropped

    def prepare(self, state: ArrayLike) -> Answer:
        """Plan for the first step now, so that it need not wait if the plant is at ``state``."""
        self._adopted = self._plan_now(self._admit(state))
        self._plan = self._adopted.plan
        return self._adopted

    def skip(self, ticks: int) -> None:
        """Let ticks pass that got no step, while the plant held the last command."""
        count = int(as_number(ticks, "ticks", 0))
        for tick in range(self.tick, self.tick + min(count, 100)):
            if self._expected is not None:
                self._expected = self._predict(self._expected, self._command, tick)
        self.tick += count

    def step(
        self,
        state: ArrayLike | None,
        *,
        stop: bool = False,
        on_command: Callable[[Array], None] | None = None,
    ) -> Step:
        """Run one tick.

        Args:
            state: The state now. None says that it is lost, and the prediction stands in.
            stop: Bring the plant to rest instead of following the reference.
            on_command: Called with the command as soon as it is known, before any planning for
                later ticks.

        Raises:
            StateError: The state has the wrong shape or is not finite. Nothing has changed.
        """
        measured, starting = state is not None or self._expected is None, self._expected is None
        x = self._admit(state) if measured else self._expected
        assert x is not None
        was_stopping, self._stopping = self._stopping, stop
        answer, fresh = self._collect()
        late = self._due == self.tick
        if not stop and (self.lookahead == 0 or (starting and not self._follow(self._plan, x)[1])):
            answer, fresh = self._plan_now(x), True
        command, status, holds = self._choose(x, answer if fresh and not stop else None, late)
        if on_command:
            on_command(command)

        guaranteed = holds and measured and self._sound and not stop
        if stop:
            at_rest = was_stopping and self._course is not None and self.tick >= self._course.end
            status = Status.STOPPED if at_rest else Status.STOPPING
        elif not measured:
            status = Status.PREDICTED
        step = Step(
            self.tick,
            x,
            command,
            status,
            guaranteed,
            self._adopted.cost if self._plan else np.inf,
            self._plan,
            self._adopted.revision if self._plan else -1,
            answer,
            late,
            self._schedule.reference[self.tick % self._schedule.period],
        )
        self._expected, self._command = self._predict(x, command, self.tick), command
        if not stop:
            self._look_ahead(x, self._expected, holds)
        elif not was_stopping:
            self._plan = None
            self._course = self._brake.stop(self.tick + 1, self._expected, command)
        self.tick += 1
        return step

    def rest_input(self) -> Array:
        """Return the input that holds the plant still once it has stopped."""
        course = self._course
        if self._expected is not None and not (self._stopping and course):
            course = self._brake.stop(self.tick, self._expected, self._command)
        return self.system.input_set.clip(course.inputs[-1] if course else self._home[1])

    def _admit(self, state: ArrayLike | None) -> Array:
        checked = self.system.check_state(state)  # type: ignore[arg-type]
        return np.clip(checked, -MAX_MAGNITUDE, MAX_MAGNITUDE)

    def _predict(self, state: Array, command: Array, tick: int) -> Array:
        return np.clip(self.system.predict(state, command, tick), -MAX_MAGNITUDE, MAX_MAGNITUDE)

    def _submit(self, tick: int, bound: Array) -> None:
        self._worker.submit(Request(tick, bound, self._schedule, self.revision, self._plan))
        self._due = tick

    def _collect(self) -> tuple[Answer | None, bool]:
        """Return the answer that is due, if it has come, and whether it is for this tick."""
        due = self._due
        if due is None or due > self.tick or not (answer := self._worker.collect(wait=False)):
            return None, False
        self._due = None
        return answer, due == self.tick

    def _plan_now(self, state: Array) -> Answer:
        if self._due is not None:
            self._worker.collect(wait=True)
            self._due = None
        self._submit(self.tick, self.specification.template.facets @ state)
        answer, self._due = self._worker.collect(wait=True), None
        assert answer is not None
        return answer

    def _track(self, plan: Plan | None, tick: int, state: Array) -> Array:
        """Return the input of the plan or, without one, of the course, with feedback."""
        if plan is not None:
            point, command = self._law.interpolate(
                plan.offsets_at(tick), plan.inputs_at(tick), state
            )
        else:
            point, command = self._course.at(tick) if self._course else self._home
        return self.system.input_set.clip(command + self._recovery.gain @ (state - point))

    def _follow(self, plan: Plan | None, state: Array) -> tuple[Array, bool]:
        command = self._track(plan, self.tick, state)
        return command, bool(
            plan and self._certifier.check_command(plan, self.tick, state, command)
        )

    def _can_rejoin(self, plan: Plan, state: Array) -> bool:
        """Return whether feedback is enough for a state outside the plan's tube."""
        offsets = plan.offsets_at(self.tick + self._recovery.preview)
        point, _ = self._law.interpolate(offsets[0], plan.inputs_at(self.tick), state)
        centers = offsets @ self.specification.template.mean_vertex.T
        return self._recovery.feedback_suffices(centers, point, state)

    def _choose(
        self, state: Array, answer: Answer | None, late: bool
    ) -> tuple[Array, Status, bool]:
        """Return the command, its source, and whether it keeps the plant in a certified tube."""
        if answer and answer.plan:
            command, holds = self._follow(answer.plan, state)
            if holds or (
                not (self._sound and self._follow(self._plan, state)[1])
                and self._can_rejoin(answer.plan, state)
            ):
                self._plan, self._adopted, self._failed = answer.plan, answer, False
                self._course = None
                return command, Status.OPTIMAL if holds else Status.OUTSIDE_TUBE, holds
        self._failed = self._failed or late or answer is not None
        if self._plan and (self._sound or not self._failed):
            command, holds = self._follow(self._plan, state)
            if holds:
                status = Status.FOLLOWING if self._plan.tick < self.tick else Status.OPTIMAL
                return command, Status.FALLBACK if self._failed else status, True
            # With a lookahead, a failed solve was for a predicted state, not for this one.
            if (self.lookahead or answer is None) and self._can_rejoin(self._plan, state):
                return command, Status.OUTSIDE_TUBE, False
        self._plan = None
        if self._course is None or (self.lookahead == 0 and not self._stopping):
            self._course = self._recovery.steer(self.tick, state, self._home)
        return self._track(None, self.tick, state), Status.RECOVERY, False

    def _look_ahead(self, state: Array, expected: Array, holds: bool) -> None:
        """Start the work for later ticks. The command is already out."""
        following, course = self.tick + 1, self._course
        if self.lookahead == 0:
            return
        if course and following - course.tick >= self._recovery.hold:
            self._course = self._recovery.steer(following, expected, self._home)
        if self._due is not None:
            return
        due = self.tick + self.lookahead
        if self.lookahead == 1:
            bound = self._certifier.successor_bound(state, self._command, self.tick)
        elif holds and self._plan:
            bound = self._plan.offsets_at(due)
        else:
            state = expected
            for tick in range(following, due):
                state = self._predict(state, self._track(self._plan, tick, state), tick)
            bound = self.specification.template.facets @ state + self._allowance
        self._submit(due, bound)
