"""Another driver, which knows of no bound."""

import numpy as np

from cctmpc_ros.arrays import Array

_STYLES = ("lean", "lean", "lean", "shake", "wander", "absurd", "silent", "malformed")
_LONGEST_SPELL = 25  # frames for which it keeps its style


class RecklessDriver:
    """Leans on the corners of the inputs' box, shakes, falls silent, and sends nonsense.

    Attributes:
        leaning: If set, it leans on this share of the box, from -1 to 1, and does nothing else.
        answers: Whether it stamps each command with the frame that it answers.
    """

    def __init__(
        self, box: tuple[Array, Array], rng: np.random.Generator, *, answers: bool
    ) -> None:
        lower, upper = np.nan_to_num(box, posinf=1, neginf=-1)
        self._middle, self._radius, self._rng = (upper + lower) / 2, (upper - lower) / 2, rng
        self._style, self._left, self._corner = "", 0, lower
        self.leaning: float | None = None
        self.answers = answers

    def command(self) -> Array | None:
        """Return its answer to the next frame, or None if it has none."""
        rng, count = self._rng, len(self._middle)
        if self.leaning is not None:
            return self._middle + self.leaning * self._radius
        if not self._left:
            self._style, self._left = rng.choice(_STYLES), int(rng.integers(_LONGEST_SPELL)) + 1
            self._corner = rng.choice([-1.0, 1.0], count)
        self._left -= 1
        anywhere = rng.uniform(-1, 1, count)
        if self._style in ("silent", "malformed"):
            return None if self._style == "silent" else np.full(rng.choice([count, 99]), np.nan)
        shares = {"lean": self._corner, "shake": np.sign(anywhere), "absurd": 1e300 * anywhere}
        return self._middle + shares.get(self._style, anywhere) * self._radius

    def latency(self, delay: float) -> int:
        """Draw the nanoseconds that an answer takes. Some come too late for their frame."""
        return round(delay * self._rng.choice([0, 0, 0.1, 0.1, 0.3, 1.2]))
