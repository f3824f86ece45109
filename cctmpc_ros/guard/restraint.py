"""Holding the driver back from what the guard would stop anyway. No proof rests on this."""

# The share falls and rises by so much in the longest time that an escape may take. So it settles
# where the guard acts at about a third of the ticks.
_FALL, _RISE = 2.0, 0.9
_CREDIT = 1.3  # above 1, so that a short spell of the guard's costs nothing
_PATIENCE, _LONGEST_WAIT = 0.25, 4.0  # in the same times


class Restraint:
    """The driver follows a share of its plan's distance from home.

    A plan can ask for more than any escape allows, since its margins are those of a plant at rest.
    The guard would then act at every tick, and its sharp commands would widen the margins further.
    A hard motion can likewise keep the estimate's error too large for the guarantee to begin.

    Args:
        horizon: The most ticks that an escape takes.
    """

    def __init__(self, horizon: int) -> None:
        self.horizon, self._credit, self._waited = horizon, _CREDIT, 0

    @property
    def share(self) -> float:
        return min(self._credit, 1.0)

    def note(self, *, overridden: bool, is_waiting: bool) -> None:
        """Take whether the guard acted at a tick, and whether the guarantee has yet to begin.

        If holding back does not let it begin, the driver goes on with its job.
        """
        self._waited = (self._waited + 1) * is_waiting
        is_late = _PATIENCE < self._waited / self.horizon < _LONGEST_WAIT
        change = -_FALL if overridden or is_late else _RISE
        self._credit = min(max(self._credit + change / self.horizon, 0.0), _CREDIT)
