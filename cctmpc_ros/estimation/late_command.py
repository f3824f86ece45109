"""What a command did that left further off its time than the model allows."""

from dataclasses import dataclass

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.model.delay import input_effect
from cctmpc_ros.model.sensors import Sensors
from cctmpc_ros.model.system import UncertainSystem


@dataclass(frozen=True, eq=False)
class LateCommand:
    """The command of the tick ``sent``, which changed the input by ``change``, ``seconds`` late."""

    plant: UncertainSystem
    sensors: Sensors
    sent: int
    seconds: float
    change: Array

    def _due(self, tick: int) -> float:
        """Return how many seconds into the tick before ``tick`` it should have acted."""
        return self.sensors._tick_delay - (tick - 1 - self.sent) * self.plant.sample_time

    def is_over(self, tick: int) -> bool:
        return self._due(tick) + max(self.seconds, 0) <= self.plant.sample_time

    def effect(self, tick: int) -> tuple[Array, Array]:
        """Return what it added to the state at ``tick``, and how far the models differ on that."""
        due = self._due(tick)
        effect = input_effect(self.plant, due + self.seconds) - input_effect(self.plant, due)
        mean = effect.mean(axis=0)
        return mean @ self.change, np.abs((effect - mean) @ self.change).max(axis=0)
