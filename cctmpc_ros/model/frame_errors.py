"""What it costs to measure a tick between two frames. docs/sensors.md has the argument."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.errors import NoTubeError
from cctmpc_ros.geometry.polytope import Polytope
from cctmpc_ros.model._response import Response, majorant
from cctmpc_ros.model.chord import Chord
from cctmpc_ros.model.delay import _late_window, _servo_overrun, largest_steps
from cctmpc_ros.model.discretize import hold
from cctmpc_ros.model.sensors import _GAP_ROUNDING, Sensors
from cctmpc_ros.model.system import UncertainSystem

_PANELS_A_TICK = 8  # of the run-up
_WIDER = 1.2  # gaps whose lost frames differ by less than this factor share a bound
_RUN_UPS = (0, 1, 2, 4, 8, 12)  # ticks
_WORTH_A_TICK = 1.03  # each tick of run-up delays the start, so it must divide the error by this
_TILTS = [2, 5]  # among the states of a plate on servos
_ROUNDING = 1e-9
_CLOCK_STEPS = 1e-7  # seconds; times are whole nanoseconds, and a tick may not be


@dataclass(frozen=True, eq=False)
class FrameErrors:
    """What a measurement at a tick is off by, beside the sensors' noise, in their own units.

    Attributes:
        run_up: For how many ticks before the first frame the model is run on the commands.
        usual: Between two frames in a row, with exact stamps.
        wide: What all the frames that may be lost in one window add to that, in one gap or in
            several.
        late: What one late command adds, summed over all ticks, for a unit of each input's change.
        speeds: With ``slack``: each measurement changes by at most ``|speeds @ x| + slack`` a
            second, where ``x`` is the state at the tick. A wrong stamp multiplies that.
        fastest: The most that this can be.
    """

    run_up: int
    usual: Array
    wide: Array
    late: Array
    speeds: Array
    slack: Array
    fastest: Array

    @classmethod
    def of(
        cls, plant: UncertainSystem, sensors: Sensors, run_up: int | None = None
    ) -> "FrameErrors":
        """Return them, or raise `NoTubeError` if they need a bound that the plant lacks.

        With no ``run_up``, the one that suits the plant is chosen.
        """
        none, late = 0 * sensors.noise, np.zeros((len(sensors.noise), plant.input_count))
        if not sensors.frame_rate:
            return cls(0, none, none, late, 0 * sensors.matrix, none, none)
        found = _bounded(plant, sensors, run_up)
        parts = found.usual + found.wide + found.fastest + found.late.sum(axis=1)
        for index in np.flatnonzero(~np.isfinite(parts)):
            free = np.flatnonzero(~np.isfinite(plant.state_set.extent).all(axis=0))
            names = ", ".join(plant.state_names[k] for k in free) or "the states"
            raise NoTubeError(
                f"sensors.frame_rate needs to know how {sensors.names[index]} can move between two "
                f"frames; give {names} a lower and an upper bound"
            )
        return found

    def noise(self, sensors: Sensors) -> Array:
        """Return the bound on a usual measurement's whole error, at the plant's top speed."""
        return sensors.noise + self.usual + sensors.stamp_error * self.fastest


def state_middle(plant: UncertainSystem) -> Array:
    """Return the middle of each state's bounds, or 0 where one of them is missing."""
    ends = plant.state_set.extent
    return np.where(np.isfinite(ends).all(axis=0), ends, 0).mean(axis=0)


def seen_inverse(plant: UncertainSystem, sensors: Sensors | None) -> Array:
    """Return the least change of state, in its scale, that changes a measurement by a unit."""
    scale = plant.state_scale
    if sensors is None:
        return np.eye(len(scale))
    return scale[:, None] * np.linalg.pinv(sensors.matrix * scale)


def _times(gains: Array, sizes: Array, scale: Array, units: Array) -> Array:
    """Return ``|gains| @ sizes``, where a size may be infinite and a gain only rounding."""
    felt = np.abs(gains) * scale > _ROUNDING * units[:, None]
    return np.where(felt, np.abs(gains) * sizes, 0).sum(axis=-1)


@lru_cache(maxsize=4)  # one design asks for the same several times
def _bounded(plant: UncertainSystem, sensors: Sensors, run_up: int | None) -> FrameErrors:
    with np.errstate(over="ignore", invalid="ignore"):
        return _Bounds(plant, sensors).errors(run_up)


class _Bounds:
    """Bounds on ``C e``, where ``e`` is the plant's distance from the `Interpolator`'s path."""

    def __init__(self, plant: UncertainSystem, sensors: Sensors) -> None:
        assert plant.continuous is not None
        self._plant, self._sensors, self._c = plant, sensors, sensors.matrix
        self._a, self._b = (matrices.mean(axis=0) for matrices in plant.continuous)
        self._identity, self._scale = np.eye(plant.state_count), plant.state_scale
        self._units = np.abs(self._c) @ self._scale
        self._servo_lag = plant._plate_terms.servo_lag if plant._plate_terms else 0.0
        self._inverse = seen_inverse(plant, sensors)
        self._over_a_tick = hold(self._a, self._identity, plant.sample_time)[1]
        # What an earlier error leaves in ``e`` once the path has been moved onto the first frame.
        ticks, unseen = max(_RUN_UPS) + 1, self._identity - self._inverse @ self._c
        self._past = Response.over(
            self._a, 0, ticks * plant.sample_time, ticks * _PANELS_A_TICK, unseen
        )

    @cached_property
    def _steady(self) -> Array:
        """Columns that cover W, as rates."""
        return np.linalg.solve(self._over_a_tick, self._plant.disturbance.generators)

    @cached_property
    def _known(self) -> Array:
        """The largest known term of each entry of ``dx/dt``."""
        return self._plant._largest_known(np.linalg.inv(self._over_a_tick))

    @cached_property
    def _sizes(self) -> Array:
        """How large each state and input gets, also between two ticks."""
        plant = self._plant
        assert plant.continuous is not None
        ends = np.abs(np.hstack([plant.state_set.extent, plant.input_set.extent])).max(axis=0)
        (states, inputs), (a, b) = np.split(ends, [plant.state_count]), plant.continuous
        if np.ptp(a, axis=0).any():
            a, b = majorant(a)[None], np.abs(b)
        flow = Response.over(a[0], 0, plant.sample_time)
        driven = np.max([flow.between(None, each).areas() for each in b], axis=0) @ inputs
        driven += flow.areas() @ (np.abs(self._steady).sum(axis=1) + self._known)
        reached = _times(flow.sizes, states, self._scale, self._scale) + np.cumsum(driven, axis=0)
        return np.append(np.maximum(states, reached.max(axis=0)), inputs)

    @cached_property
    def _spread(self) -> Array:
        """The most that the models differ from their mean in each entry of ``dx/dt``."""
        plant = self._plant
        assert plant.continuous is not None
        both = np.concatenate(plant.continuous, axis=2)
        scale = np.append(self._scale, plant.input_scale)
        units = self._scale / plant.sample_time
        return _times(both - both.mean(axis=0), self._sizes, scale, units).max(axis=0)

    @cached_property
    def _servo_rates(self) -> Polytope:
        """The bounds on a plate's servos' rates while each command is on time, on ``(x, u)``."""
        rates, bounds = np.hstack([self._a, self._b])[_TILTS], self._plant.constraints
        rates = np.vstack([rates, -rates])
        most = Polytope(bounds.normals, bounds.bounds).support(rates).max()
        pushes = (np.abs(self._steady).sum(axis=1) + self._known)[_TILTS].max()
        return Polytope(rates, np.full(len(rates), most + pushes))

    @cached_property
    def _changes(self) -> Array:
        """The most that each input changes at a switch. A servo's tilt is near both commands."""
        steps = largest_steps(self._plant)
        if lag := self._servo_lag:
            return np.minimum(steps, 2 * lag * self._servo_rates.bounds.max())
        return steps

    def _largest(self, rows: Array) -> Array:
        """Return the largest size of rows on ``(x, u)`` at any moment."""
        if lag := self._servo_lag:
            on_time, tick = self._servo_rates, self._plant.sample_time
            fastest = _servo_overrun(self._sensors, tick, lag) * on_time.bounds
            box = Polytope.box(-self._sizes, self._sizes)
            return box.intersect(Polytope(on_time.normals, fastest)).support(rows)
        scale = np.append(self._scale, self._plant.input_scale)
        return _times(rows, self._sizes, scale, np.abs(rows) @ scale)

    def _chord(self, lost: int) -> Chord:
        """Return the bounds for a gap across at most so many lost frames."""
        sensors = self._sensors
        assert sensors.frame_rate
        lead = _GAP_ROUNDING * sensors._lead
        return Chord(self._a, self._c, lead + _GAP_ROUNDING * lost / sensors.frame_rate, lead)

    def _run_up(self, ticks: int) -> Response:
        """Return the past back to where the path begins: within a tick before these ``ticks``."""
        return self._past.until((ticks + 1) * self._plant.sample_time)

    def _from_before(self, chord: Chord, run_ups: tuple[int, ...]) -> Array:
        """Return what the path's first error and the rates before the first frame leave of it.

        There is a row for each length of the run-up.
        """
        past, count = self._run_up(max(run_ups)), self._steady.shape[1]
        (lower, upper), tick = self._plant.state_set.extent, self._plant.sample_time
        lengths, ends = np.diff(past.times)[:, None], past.times[1:]
        found = np.zeros((len(run_ups), len(self._c)))
        both = past.between(None, np.hstack([self._steady, self._identity]))
        for _, means, largest in chord.carried(both):
            rates = _times(means[..., count:], self._spread, self._scale, 0 * self._units)
            sums = np.cumsum(lengths * (rates + means[..., :count].sum(axis=-1)), axis=1)
            starts = _times(largest[..., count:], (upper - lower) / 2, self._scale, self._units)
            for row, ticks in enumerate(run_ups):
                last = len(self._run_up(ticks).slack)
                start = starts[:, :last][:, ends[:last] > ticks * tick].max(axis=1)
                found[row] = np.maximum(found[row], (start + sums[:, last - 1]).max(axis=0))
        return found

    def _in_the_gap(self, chord: Chord, noise: Array) -> Array:
        """Return what the first frame's noise and the rates between the frames add."""
        spread = _times(chord.pushed(self._identity), self._spread, self._scale, 0 * self._units)
        return (
            chord.at_the_start(self._inverse) @ noise + chord.pushed(self._steady).sum(1) + spread
        )

    def _from_jitter(self, chord: Chord, ticks: int) -> Array | float:
        if not (jitter := self._sensors.jitter):
            return 0.0
        past, tick = self._run_up(ticks).between(None, self._b), self._plant.sample_time
        return jitter * chord.switched(self._b, past, tick, jitter).summed() @ self._changes

    def _late(self, chords: list[Chord], ticks: int) -> Array:
        """Return `FrameErrors.late`. One command is a tick older in each tick's measurement."""
        past, tick = self._run_up(ticks).between(None, self._b), self._plant.sample_time
        ages, *others = (chord.switched(self._b, past, tick, 0) for chord in chords)
        for other in others:
            ages.join(other)
        return _late_window(self._sensors) * ages.summed()

    def _speeds(self) -> tuple[Array, Array, Array, Array]:
        """Return `speeds`, `slack` and `fastest`, and how fast `speeds` @ x can change.

        What an input moves at once is taken at its limits. The rest changes little in a gap.
        """
        c, sensors, scale = self._c, self._sensors, self._scale[:, None]
        if not sensors.stamp_error:
            return 0 * c, 0 * self._units, 0 * self._units, 0 * self._units
        both = np.hstack([self._a, self._b])
        direct = c @ self._b @ np.linalg.pinv(self._b / scale) @ (both / scale)
        speeds = (c @ both - direct)[:, : len(scale)]
        speeds[np.abs(speeds * scale.T) * sensors._lead < _ROUNDING * self._units[:, None]] = 0
        disturbances = np.abs(self._steady).sum(axis=1) + self._known + self._spread
        change = self._largest(speeds @ both) + _times(
            speeds, disturbances, self._scale, 0 * self._units
        )
        # The two frames' weights times their distances from the tick sum to at most half the gap.
        slack = self._largest(direct) + _times(c, disturbances, self._scale, 0 * self._units)
        slack += (sensors._lead / 2 + sensors.stamp_error) * change
        fastest = self._largest(np.pad(speeds, ((0, 0), (0, self._b.shape[1])))) + slack
        return speeds, slack, fastest, change

    def _further(self, gap: float) -> float:
        """Return by how much more that sum is in a wide gap, whose second frame is still near."""
        lead = self._sensors._lead
        right = min(gap / 2, lead)
        return 2 * right * (1 - right / gap) - lead / 2

    def errors(self, run_up: int | None) -> FrameErrors:
        sensors = self._sensors
        speeds, slack, fastest, change = self._speeds()
        noise = sensors.noise + sensors.stamp_error * (
            fastest + change * self._further(sensors._widest_gap)
        )
        chords = [near := self._chord(0)]
        # Jitter has no say in the run-up. Its share depends on the limit that feedback puts on the
        # inputs' change, and the `Interpolator` must find the same run-up without that limit.
        errors = self._from_before(near, _RUN_UPS) + self._in_the_gap(near, noise)
        scores = np.nan_to_num((errors / self._units).sum(axis=1), nan=np.inf, posinf=np.inf)
        ticks = _RUN_UPS[int(np.argmin(scores * _WORTH_A_TICK ** np.array(_RUN_UPS)))]
        ticks = ticks if run_up is None else run_up

        def error(chord: Chord) -> Array:
            found = self._from_before(chord, (ticks,))[0] + self._in_the_gap(chord, noise)
            return found + self._from_jitter(chord, ticks)

        usual = error(near) + _CLOCK_STEPS * self._units / self._plant.sample_time
        count, wide = sensors._lost_frames[0], 0 * usual
        fewest = 1
        while fewest <= count:  # each width stands for the gaps of ``fewest`` to ``lost`` frames
            chords.append(self._chord(lost := min(int(_WIDER * fewest), count)))
            gap = sensors._lead + lost * (sensors._widest_gap - sensors._lead) / count
            added = error(chords[-1]) + sensors.stamp_error * change * self._further(gap) - usual
            wide, fewest = np.maximum(wide, added * count / fewest), lost + 1
        late = self._late(chords, ticks) if sensors.late else np.zeros((self._c @ self._b).shape)
        return FrameErrors(ticks, usual, wide, late, speeds, slack, fastest)
