"""The one request that is with the worker, and when its answer is due."""

from typing import NamedTuple

from cctmpc_ros.control.planner import Answer, Request
from cctmpc_ros.control.worker import Worker


class Delivery(NamedTuple):
    """What the planner had for one tick.

    Attributes:
        answer: The answer that came, if one did.
        usable: Whether that answer was made for this tick.
        late: Whether an answer was due at this tick and had not come.
    """

    answer: Answer | None = None
    usable: bool = False
    late: bool = False


class PlanQueue:
    """Holds at most one request."""

    def __init__(self, worker: Worker) -> None:
        self._worker = worker
        self._due: int | None = None
        self.busy = False

    def submit(self, request: Request) -> None:
        """Start planning. The queue must not be `busy`."""
        self._worker.submit(request)
        self._due, self.busy = request.tick, True

    def abandon(self) -> None:
        """Make the answer that is on its way unusable."""
        self._due = None

    def poll(self, tick: int) -> Delivery:
        """Return what there is for ``tick``, without waiting."""
        if not self.busy or (self._due is not None and self._due > tick):
            return Delivery()
        answer = self._worker.collect(wait=False)
        if answer is None:
            return Delivery(late=self._due == tick)
        self.busy = False
        return Delivery(answer, usable=self._due == tick)

    def solve(self, request: Request) -> Answer:
        """Plan now, and wait for the answer. One that was on its way is dropped."""
        if self.busy:
            self._worker.collect(wait=True)
        self._worker.submit(request)
        answer, self.busy = self._worker.collect(wait=True), False
        assert answer is not None
        return answer
