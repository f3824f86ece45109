"""What the banner says."""

import time
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from cctmpc_ros.control.step import _LONG_FAILURE, _has_failed
from cctmpc_ros.view.history import Past

_SHOWN_FOR = 0.5  # seconds, so that what lasted less than a frame is seen too
_WHY_NOT = {
    "outside_tube": "the state is outside the tube; a new plan is on its way",
    "recovery": "no plan holds this state; it is being steered back",
    "predicted": "no measurement came, so the model's prediction stands in",
    "stopping": "the plant is being brought to rest",
    "stopped": "the plant has been brought to rest",
}


def wall_tick(ticks: Sequence[Past], sample_time: float) -> float:
    """Return the real seconds that a tick takes. Ticks that came in one burst do not count."""
    gaps = np.diff([each.arrival for each in list(ticks)[-10:]])
    return float(np.median(gaps)) if len(gaps) and np.median(gaps) > 1e-3 else sample_time


class Banner:
    """Remembers the last cause of a loss, since its message may not be at hand for long."""

    def __init__(self) -> None:
        self._why = "an assumption does not hold"

    def verdict(
        self, ticks: Sequence[Past], sensing: Iterable[Any], tick: float
    ) -> tuple[str, str]:
        """Return guaranteed, stuck, lost or silent; and why. ``tick`` is the sample time."""
        if not ticks or time.monotonic() - ticks[-1].arrival > max(3 * wall_tick(ticks, tick), 1):
            return "silent", "the controller is not running, or gets no state"
        recent = [each for each in ticks if each.arrival > ticks[-1].arrival - _SHOWN_FOR]
        recent = recent[-max(round(_SHOWN_FOR / wall_tick(ticks, tick)), 1) :]
        if lost := [each.status for each in recent if not each.status.guaranteed]:
            doubts = [s.doubt for s in sensing if s.doubt and s.sequence == lost[-1].sequence]
            why = _WHY_NOT.get(lost[-1].status, "" if lost[-1].on_time else "the command was late")
            self._why = (doubts[0] if doubts else why) or self._why
            return "lost", self._why
        solves = [each.status for each in ticks if each.status.solve_outcome][-_LONG_FAILURE:]
        if sum(_has_failed(s.solve_outcome, s.status) for s in solves) == _LONG_FAILURE:
            outcome = solves[-1].solve_outcome
            return "stuck", f"every solve fails ({outcome}), so only the last plan carries on"
        if ticks[-1].status.status == "fallback":
            return "guaranteed", "the solver is late, and the last plan carries on"
        if any(each.row["overridden"] for each in recent):
            return "guaranteed", "the guard has changed the command, so that no bound can break"
        return "guaranteed", "no bound can break while the plant stays within its model"
