"""For how long a model must hold again, after a step that it cannot explain."""

from cctmpc_ros.estimation.estimator import UNEXPLAINED, Reading

_FIRST_AGAIN, _LONGEST = 8, 64  # ticks


class Probation:
    """One unexplained step is a bump, and the next explained step ends it.

    Another within `_LONGEST` ticks shows a model that is wrong. That must then hold for
    `_FIRST_AGAIN` ticks in a row, and for twice as many after each further one. A step on the way
    back from outside the feasible region, where no model is claimed, only starts that count again.
    """

    def __init__(self) -> None:
        self._needed, self._held = 0, _LONGEST

    def after(self, reading: Reading, *, is_recovering: bool) -> str:
        """Take a tick's reading. Return why the model is still in doubt, or ""."""
        if reading.unexplained and self._held >= _LONGEST:
            self._needed = 1
        elif reading.unexplained and not is_recovering:
            self._needed = min(max(2 * self._needed, _FIRST_AGAIN), _LONGEST)
        self._held = 0 if reading.unexplained else self._held + 1
        return UNEXPLAINED if self._held < self._needed else ""
