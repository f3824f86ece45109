"""Holding the driver back from what the guard would stop anyway. No proof rests on this."""

# Times are in units of the longest that an escape may take. The share falls at a steady pace. It
# rises the faster the longer it has not fallen, which gives the estimate a calm spell to narrow in.
_FALL, _RISE = 1.0, 2.5
_CREDIT = 1.3  # above 1, so that a short spell of the guard's costs nothing
_PATIENCE, _LONGEST_WAIT, _HURRY = 0.25, 4.0, 2.0  # two spans of waiting to begin, and a fall
_FIRST_SHARE, _LONGEST_START = 0.1, 0.4


class Restraint:
    """The driver follows a share of its plan's distance from home.

    A plan can ask for more than any escape allows, since its margins are those of a plant at rest.
    The guard would then act at every tick, and its sharp commands would widen the margins further.
    A hard motion can likewise keep the estimate's error too large for the guarantee to begin.

    Args:
        horizon: The most ticks that an escape takes.
        starts_gently: Whether to stay near the start until the guarantee has begun.

    Attributes:
        is_starting: Whether the share is of the distance from the start.
        holds: Whether the last command had an escape.
    """

    def __init__(self, horizon: int, *, starts_gently: bool) -> None:
        self._horizon, self._starts_gently = horizon, starts_gently
        self.restart()

    def restart(self) -> None:
        self._credit, self._waited, self._ticks, self._calm = _CREDIT, 0, 0, 0
        self.is_starting, self.holds = self._starts_gently, False

    @property
    def share(self) -> float:
        return _FIRST_SHARE if self.is_starting else min(self._credit, 1.0)

    @property
    def is_waiting(self) -> bool:
        """Whether an escape has long been all that the guarantee lacks, and may still come."""
        return _PATIENCE < self._waited / self._horizon < _LONGEST_WAIT

    def note(self, *, overridden: bool, holds: bool, may_begin: bool) -> None:
        """Take whether the guard acted, whether it has an escape, and whether one is all it lacks.

        If holding back does not let the guarantee begin, the driver goes on with its job.
        """
        self._ticks, self._waited = self._ticks + 1, (self._waited + 1) * (may_begin and not holds)
        self.is_starting &= not holds and self._ticks < _LONGEST_START * self._horizon
        self.holds = holds
        fall = _HURRY if self.is_waiting else _FALL * overridden
        self._calm = 0 if fall else self._calm + 1
        change = _RISE * self._calm / self._horizon - fall
        self._credit = min(max(self._credit + change / self._horizon, 0.0), _CREDIT)
