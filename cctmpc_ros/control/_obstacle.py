"""A bound that no plan keeps, in words."""

from dataclasses import dataclass

from cctmpc_ros.arrays import Array
from cctmpc_ros.control.specification import Specification
from cctmpc_ros.design._loosening import Shortage, first_shortage, lasting_shortage


@dataclass(frozen=True)
class Obstacle:
    """``bound`` is missed by up to ``amount`` at ``tick``. With no bound, none is known.

    Attributes:
        lap: The ticks after which it comes again, or 0 if the plant is on its way past it.
    """

    bound: str = ""
    tick: int = 0
    amount: float = 0.0
    lap: int = 0

    @classmethod
    def of(cls, specification: Specification, short: Shortage | None, lap: int) -> "Obstacle":
        if short is None:
            return cls()
        bound = specification.system._describe_at(short.row, short.tick)
        return cls(bound, short.tick, short.amount, lap)

    @classmethod
    def find(
        cls, specification: Specification, period: int, tick: int, start: Array | None
    ) -> "Obstacle":
        """Return what keeps a tube that begins at ``start``, or anywhere, from existing."""
        problem = specification.problem(period)
        short = None if start is None else first_shortage(problem, tick, start)
        short = short or lasting_shortage(problem, tick)
        return cls.of(specification, short, specification.system.period)

    def text(self, now: int, sample_time: float) -> str:
        """Return it as it is seen from tick ``now``."""
        if not self.bound:
            return "no plan was found that ends on an orbit; a longer controller.horizon may help"
        late = self.tick < now
        tick = now + (self.tick - now) % self.lap if late and self.lap else max(self.tick, now)
        when = f"in {duration((tick - now) * sample_time)}" if tick > now else "now"
        if not self.lap:
            return f"{self.bound} cannot be met until after tick {tick} ({when}); it is on its way"
        return f"{self.bound} cannot be met at tick {tick} ({when}), by up to {self.amount:.3g}"


def duration(seconds: float) -> str:
    """Return a span of time in hours, minutes or seconds."""
    size, unit = (3600, "h") if seconds >= 3600 else (60, "min") if seconds >= 120 else (1, "s")
    return f"{seconds / size:g} {unit}"
