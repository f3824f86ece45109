"""What it costs to measure a tick between two frames. docs/sensors.md has the argument."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.errors import NoTubeError
from cctmpc_ros.geometry.polytope import Polytope
from cctmpc_ros.model.discretize import hold
from cctmpc_ros.model.system import UncertainSystem
from cctmpc_ros.sensing._sparse import sparse_sum
from cctmpc_ros.sensing.delay import _late_window, largest_steps
from cctmpc_ros.sensing.sensors import Sensors

_PANELS = 16  # from one frame to the next, for the integrals and for the frames' places
_BETWEEN_SAMPLES = 1.1
_RUN_UPS = (0, 1, 2, 4, 8, 12)  # ticks
_GOOD_ENOUGH = 1.1  # a shorter run-up is taken if its error is within this factor of the best
_SERVO_OVERRUN = 1.25  # a command that is off its time lets a servo turn this much faster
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
    def of(cls, plant: UncertainSystem, sensors: Sensors) -> "FrameErrors":
        """Return them, or raise `NoTubeError` if they need a bound that the plant lacks."""
        none, late = 0 * sensors.noise, np.zeros((len(sensors.noise), plant.input_count))
        if not sensors.frame_rate:
            return cls(0, none, none, late, 0 * sensors.matrix, none, none)
        with np.errstate(over="ignore", invalid="ignore"):
            found = _Bounds(plant, sensors).errors()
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


class _Bounds:
    """Times are in panels. A tick lies ``left`` after one frame and ``right`` before the next."""

    def __init__(self, plant: UncertainSystem, sensors: Sensors) -> None:
        assert plant.continuous is not None
        self._plant, self._sensors, self._c = plant, sensors, sensors.matrix
        self._a, self._b = (matrices.mean(axis=0) for matrices in plant.continuous)
        self._step, tick = sensors._lead / _PANELS, plant.sample_time
        self._tick = tick / self._step
        self._widest = int(np.ceil(sensors._widest_gap / self._step - _ROUNDING))
        self._identity, self._scale = np.eye(plant.state_count), plant.state_scale
        self._units = np.abs(self._c) @ self._scale
        self._inverse = seen_inverse(plant, sensors)
        self._over_a_tick = hold(self._a, self._identity, tick)[1]
        self._one, self._panel = hold(self._a, self._identity, self._step)

    def _flows(self, count: int) -> Array:
        """Return the mean model's flow over 0 to ``count`` panels."""
        found, square = self._identity[None], self._one
        while len(found) <= count:
            found, square = np.concatenate([found, found @ square]), square @ square
        return found[: count + 1]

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
        plant, scale = self._plant, np.append(self._scale, self._plant.input_scale)
        assert plant.continuous is not None
        ends = np.abs(np.hstack([plant.state_set.extent, plant.input_set.extent])).max(axis=0)
        states, inputs = np.split(ends, [plant.state_count])
        disturbances, found = np.abs(self._steady).sum(axis=1) + self._known, states
        for a, b in zip(*plant.continuous, strict=True):
            one, panel = hold(a, self._identity, plant.sample_time / _PANELS)
            flow, driven = self._identity, 0 * disturbances
            for _ in range(_PANELS):
                driven = (
                    driven + np.abs(flow @ panel @ b) @ inputs + np.abs(flow @ panel) @ disturbances
                )
                flow = one @ flow
                found = np.maximum(
                    found, _times(flow, states, scale[: len(a)], self._scale) + driven
                )
        return np.append(found, inputs)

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
    def _changes(self) -> Array:
        """The most that each input changes at a switch. A servo's rate limit bounds that too."""
        terms, steps = self._plant._plate_terms, largest_steps(self._plant)
        if terms and terms.servo_lag:
            return np.minimum(steps, 2 * _SERVO_OVERRUN * terms.servo_lag * terms.max_tilt_rate)
        return steps

    def _largest(self, rows: Array) -> Array:
        """Return the largest size of rows on ``(x, u)`` at any moment."""
        plant, scale = self._plant, np.append(self._scale, self._plant.input_scale)
        units = np.abs(rows) @ scale
        found = _times(rows, self._sizes, scale, units)
        if plant._plate_terms and plant._plate_terms.servo_lag:  # its rate is bound at each switch
            bounds = Polytope(plant.constraints.normals, plant.constraints.bounds)
            kept = np.maximum(bounds.support(rows), bounds.support(-rows))
            found = np.minimum(found, _SERVO_OVERRUN * kept)
        return found

    def _kernel(self, flows: Array, left: int, right: int, run_up: int) -> tuple[Array, Array]:
        """Return the error's gain on the state at each panel's end, newest first.

        That goes back from the second frame to ``run_up`` panels before the first. Also return the
        gain on the first frame's own error.
        """
        c, share = self._c, left / (left + right)
        between = share * c @ flows[: left + right + 1]
        between[right:] -= c @ flows[: left + 1]
        bend = between[-1] + (1 - share) * c
        unseen = bend - bend @ self._inverse @ c
        return np.concatenate([between[:-1], unseen @ flows[: run_up + 1]]), bend @ self._inverse

    def _error(self, flows: Array, left: int, right: int, ticks: int, noise: Array) -> Array:
        """Return the bound for one place of the frames, with no late command."""
        plant, sensors = self._plant, self._sensors
        shortest, longest = int(ticks * self._tick), int((ticks + 1) * self._tick) + 1
        kernel, on_noise = self._kernel(flows, left, right, longest)
        ends, disturbed = plant.state_set.extent, kernel[:-1] @ self._panel
        error = np.abs(disturbed @ self._steady).sum(axis=(0, 2)) + np.abs(on_noise) @ noise
        error += _times(np.abs(disturbed).sum(axis=0), self._spread, self._scale, 0 * self._units)
        start = kernel[left + right + shortest :]
        error += _times(start, (ends[1] - ends[0]) / 2, self._scale, self._units).max(axis=0)
        apart = max(int(self._tick - 2 * sensors.jitter / self._step), 1)
        slips = sparse_sum(np.abs(kernel @ self._b), 1, apart)
        return _BETWEEN_SAMPLES * (error + sensors.jitter * slips @ self._changes)

    def _late(self, flows: Array, places: list[tuple[int, int]], ticks: int) -> Array:
        """Return `FrameErrors.late`. One command is at another age in each tick's kernel."""
        longest, slip = int((ticks + 1) * self._tick) + 1, _late_window(self._sensors)
        envelope = np.zeros((_PANELS + self._widest + longest + 1, *(self._c @ self._b).shape))
        for left, right in places:
            gains = np.abs(self._kernel(flows, left, right, longest)[0] @ self._b)
            part = envelope[_PANELS - right :][: len(gains)]
            np.maximum(part, gains, out=part)
        return _BETWEEN_SAMPLES * slip * sparse_sum(envelope, 1, max(int(self._tick), 1))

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

    def errors(self) -> FrameErrors:
        sensors = self._sensors
        flows = self._flows(self._widest + int((max(_RUN_UPS) + 1) * self._tick) + 1)
        speeds, slack, fastest, change = self._speeds()
        noise = sensors.noise + sensors.stamp_error * (
            fastest + change * self._further(sensors._widest_gap)
        )
        half = _PANELS // 2
        scores = np.array([self._error(flows, half, half, ticks, noise) for ticks in _RUN_UPS])
        scores = np.nan_to_num((scores / self._units).sum(axis=1), nan=np.inf, posinf=np.inf)
        ticks = _RUN_UPS[int(np.argmax(scores <= _GOOD_ENOUGH * scores.min()))]

        def places(gaps: list[int]) -> list[tuple[int, int]]:
            return [(gap - k, k) for gap in gaps for k in range(1, min(gap - 1, _PANELS) + 1)]

        near = places([_PANELS // 4, half, _PANELS])
        usual = np.max([self._error(flows, *place, ticks, noise) for place in near], axis=0)
        usual += _CLOCK_STEPS * self._units / self._plant.sample_time
        count, far, wide = sensors._lost_frames[0], [], 0 * usual
        for lost in sorted({*range(1, count, max(count // 4, 1)), count} - {0}):
            far += (own := places([_PANELS + -(-lost * (self._widest - _PANELS) // count)]))
            error = np.max([self._error(flows, *place, ticks, noise) for place in own], axis=0)
            gap = sensors._lead + lost * (sensors._widest_gap - sensors._lead) / count
            error += sensors.stamp_error * change * self._further(gap)
            wide = np.maximum(wide, (error - usual) * count / lost)
        late = np.zeros((self._c @ self._b).shape)
        if sensors.late:
            late = self._late(flows, near + far, ticks)
        return FrameErrors(ticks, usual, wide, late, speeds, slack, fastest)
