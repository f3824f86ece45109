"""Reading a clock that may be set while it runs. Times are in nanoseconds."""

from collections.abc import Callable

from cctmpc_ros.model._timeline import ON_A_TICK

_LEAST_STEP = 1_000_000


class ClockWatch:
    """Sees each step of a clock against a steady one or, with none, each step back.

    Attributes:
        latest: The last reading.
    """

    def __init__(
        self,
        now: Callable[[], int],
        steady: Callable[[], int] | None,
        tick: int,
        *,
        simulated: bool,
    ) -> None:
        self._now, self._steady, self.latest = now, steady, 0
        # A simulated clock that has several sources may go back and forth a little.
        self._least = tick // 2 if simulated else max(round(ON_A_TICK * tick), _LEAST_STEP)
        self._lead: tuple[int, int] | None = None  # the least and the most that it is ahead
        self._step, self._stepped_at = 0, 0  # the last step, and the reading that showed it

    def read(self) -> int:
        """Read the clock into `latest`. Return by how much it has stepped since the last time."""
        if step := self._read():
            self._step, self._stepped_at = step, self.latest
        return step

    def predates_the_step(self, stamp: int, latency: int) -> bool:
        """Tell whether a frame, which usually takes ``latency`` to come, has the old time."""
        surplus = self.latest - stamp - latency
        is_soon = 0 <= self.latest - self._stepped_at <= 2 * latency
        return is_soon and abs(surplus - self._step) < abs(surplus)

    def _read(self) -> int:
        if self._steady is None:
            before, self.latest = self.latest, self._now()
            return self.latest - before if self.latest < before - self._least else 0
        # This process may be held up between two readings, so the steady clock is read twice.
        first, self.latest, second = self._steady(), self._now(), self._steady()
        lead = self.latest - second, self.latest - first
        old, self._lead = self._lead or lead, lead
        step = max(lead[0] - old[1], 0) + min(lead[1] - old[0], 0)
        return step if abs(step) > self._least else 0
