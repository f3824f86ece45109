"""The one request that is with the worker, and the answers that are not yet due."""

from typing import NamedTuple

from cctmpc_ros.control.planner import Answer, Request
from cctmpc_ros.control.worker import Worker
from cctmpc_ros.problem.plan import Plan


class Delivery(NamedTuple):
    """What the planner had for one tick.

    Attributes:
        answer: The answer that came at this tick, if one did.
        due: The answer that was made for this tick, if it has come.
        late: Whether an answer was due at this tick and had not come.
    """

    answer: Answer | None = None
    due: Answer | None = None
    late: bool = False


class PlanQueue:
    """Holds at most one request.

    Attributes:
        waiting: The answers that came early, by the tick that they are for.
    """

    def __init__(self, worker: Worker) -> None:
        self._worker = worker
        self._due: int | None = None
        self.busy = False
        self.waiting: dict[int, Answer] = {}

    @property
    def newest_plan(self) -> Plan | None:
        """The last of the plans that are waiting."""
        return self._newest.plan if self._newest else None

    @property
    def _newest(self) -> Answer | None:
        return next((each for each in reversed(self.waiting.values()) if each.plan), None)

    def submit(self, request: Request) -> None:
        """Start planning. The queue must not be `busy`."""
        self._worker.submit(request)
        self._due, self.busy = request.tick, True

    def abandon(self) -> None:
        """Make the answers that are waiting, or on their way, unusable."""
        self._due, self.waiting = None, {}

    def poll(self, tick: int, *, early: bool) -> Delivery:
        """Return what there is for ``tick``. ``early`` takes an answer before it is due."""
        answer = None
        if self.busy and (early or self._due is None or self._due <= tick):
            answer = self._worker.collect(wait=False)
        if answer is not None:
            self.busy = False
            self.waiting |= {} if self._due is None else {self._due: answer}
        due = self.waiting.get(tick)
        self.waiting = {later: each for later, each in self.waiting.items() if later > tick}
        return Delivery(answer, due, late=self.busy and self._due == tick)

    def solve(self, request: Request) -> Answer:
        """Plan now, and wait for the answer. Any other is dropped."""
        if self.busy:
            self._worker.collect(wait=True)
        self.abandon()
        self._worker.submit(request)
        answer, self.busy = self._worker.collect(wait=True), False
        assert answer is not None
        return answer
