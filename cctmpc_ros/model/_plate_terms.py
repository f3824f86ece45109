"""What the linear model of a ball and plate leaves out, as a function of the plate's motion."""

from dataclasses import dataclass

from cctmpc_ros.arrays import Array
from cctmpc_ros.model.disturbance import Disturbance


@dataclass(frozen=True, eq=False)
class PlateTerms:
    """On each axis, the ball's acceleration is within its push plus

        gain_error |θ| + cubic |θ|³ + centrifugal θ̇²

    of the mean model's. ``θ`` is that axis's true tilt, and ``θ̇`` the faster of the two rates.

    Attributes:
        whole: The W that holds those terms at the plate's limits. These terms describe a system
            only while that is its disturbance.
        steady: W without them.
        effects: For each axis, columns that cover what an acceleration within ±1 does in a tick.
        level: The true tilt of each axis when it reads zero.
        servo_lag: With ``plate_push`` and the two limits, as in `BallPlate`.
        rim: For a round plate, its rows in X.
        frame: With a crooked camera, the map to the states from those on the drives' axes.
    """

    whole: Disturbance
    steady: Disturbance
    effects: Array
    gain_error: float
    cubic: float
    centrifugal: float
    level: Array
    servo_lag: float
    plate_push: float
    max_tilt: float
    max_tilt_rate: float
    rim: Array
    frame: Array | None = None

    def nonlinear(self, tilts: Array, rate: float) -> Array:
        """Return the bound on the last two terms, for tilts of these true sizes."""
        return self.cubic * tilts**3 + self.centrifugal * rate**2
