"""Where plans are made: the interface, and the worker that plans in the caller's thread."""

from typing import Protocol

from cctmpc_ros.control.planner import Answer, Planner, Request
from cctmpc_ros.control.specification import Specification
from cctmpc_ros.model.schedule import Schedule


class Worker(Protocol):
    """Takes one request at a time. Its answer is collected before the next is submitted."""

    def submit(self, request: Request) -> None:
        """Start planning."""
        ...

    def collect(self, *, wait: bool) -> Answer | None:
        """Return the answer, or None if it is not ready and ``wait`` is false."""
        ...


class InlineWorker:
    """Plans inside `submit`, so that an answer is never late."""

    def __init__(
        self, specification: Specification, period: int, schedule: Schedule | None = None
    ) -> None:
        self._planner = Planner(specification)
        self._planner.set_up(period, schedule)
        self._answer: Answer | None = None

    def submit(self, request: Request) -> None:
        self._answer = self._planner.plan(request)

    def collect(self, *, wait: bool) -> Answer | None:
        return self._answer
