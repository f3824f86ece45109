"""What the linear model of a ball and plate leaves out, as a function of the plate's motion."""

from dataclasses import dataclass

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.model.disturbance import Disturbance
from cctmpc_ros.model.steady_push import SteadyPush


@dataclass(frozen=True, eq=False)
class PlateTerms:
    """On axis 1, and likewise on axis 2, the ball's acceleration is within its push plus

        gain_error |θ1| + cubic |θ1|³ + rolling |θ̇1| (|p1 θ̇1| + |p2 θ̇2|)

    of the mean model's. ``θ`` is an axis's true tilt, and ``p`` the ball's position along it.

    A gimbal that is tilted about both axes also *twists* the plate about its normal. Whichever axis
    is the outer one, that rate is at most ``ω = max(|θ̇1 θ2|, |θ̇2 θ1|)``. With ``v`` as the ball's
    speed, the gimbal adds up to

        3 cubic |θ1| θ2² + ω |v2|                    to the acceleration,
        rolling ω |p2| + ball_radius |θ̇1| θ2² / 2    to the rate of ``p1``.

    Attributes:
        whole: The W that holds the first three terms at the plate's limits. These terms describe a
            system only while that is its disturbance.
        steady: W without them, and without the error in ``level``.
        effects: For each axis, columns that cover what an acceleration within ±1 does in a tick.
        shifts: The same for a rate of the position within ±1, one column an axis.
        centrifugal: The most that the third term is for rates of 1, anywhere on the plate.
        level: The true tilt of each axis when it reads zero.
        leaning: What a radian more of that does in a tick, one column an axis.
        level_error: The most by which ``level`` is wrong, or None if the scenario does not say.
        reach: A bound on ``|p1| + |p2|``.
        stray: How far the ball gets in a tick from the mean model's chord, but for the twist.
        speed_stray: How far ``v`` gets in a tick from the state's speed, but for gravity.
        center: Where the camera sees the tilt axes cross.
        servo_lag: With ``ball_radius``, ``plate_push`` and the three limits, as in `BallPlate`.
        rim: For a round plate, its rows in X.
        frame: With a crooked camera, the map to the states from those on the drives' axes.
    """

    whole: Disturbance
    steady: Disturbance
    effects: Array
    shifts: Array
    gain_error: float
    cubic: float
    centrifugal: float
    level: Array
    servo_lag: float
    ball_radius: float
    plate_push: float
    max_speed: float
    max_tilt: float
    max_tilt_rate: float
    rim: Array
    rolling: float
    leaning: Array
    level_error: float | None
    reach: float
    stray: float
    speed_stray: float
    center: Array
    frame: Array | None = None

    @property
    def largest_gain(self) -> float:
        """The ball's most acceleration for a radian of tilt. In a sine, `cubic` is a sixth."""
        return 6 * self.cubic

    def nonlinear(self, tilts: Array, rates: Array, places: Array) -> Array:
        """Return the second and third terms' bound, for these sizes of ``θ``, ``θ̇`` and ``p``."""
        return self.cubic * tilts**3 + self.rolling * rates * (places @ rates)

    def gimbal(
        self, tilts: Array, rates: Array, places: Array, speeds: Array
    ) -> tuple[Array, Array]:
        """Return the most that a gimbal adds to each acceleration, and to each position's rate."""
        twist, across = (rates * tilts[::-1]).max(), tilts[::-1] ** 2
        return (
            3 * self.cubic * tilts * across + twist * speeds[::-1],
            self.rolling * twist * places[::-1] + self.ball_radius * rates * across / 2,
        )

    def rms_share(self, seconds: float) -> float:
        """Return a servo's RMS rate in so long after a command, as a share of its first rate."""
        if not (self.servo_lag and seconds):
            return 1.0
        decay = 2 * seconds / self.servo_lag
        return float(np.sqrt(-np.expm1(-decay) / decay))

    def out_of_level(self, error: float) -> SteadyPush:
        """Return the steady push of a plate that is up to ``error`` radians from ``level``."""
        axes, whole = 2 if error else 0, self.whole
        if self.level_error is None:
            steepest = self.max_tilt + np.abs(self.level).max() + error
            others = error * (self.gain_error + 3 * self.cubic * steepest**2)
            whole = whole.plus(self.leaning, np.full(2, error))
            whole = whole.plus(np.hstack(list(self.effects)), np.full(4, others))
        none = np.zeros(axes)
        return SteadyPush(self.leaning[:, :axes], none + error, none, none, self.steady, whole)
