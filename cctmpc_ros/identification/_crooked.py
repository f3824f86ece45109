"""A first guess at a rig's camera, from a regression of the ball's acceleration on the tilts."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter1d

from cctmpc_ros.arrays import Array
from cctmpc_ros.identification.samples import Samples
from cctmpc_ros.model._camera import Camera, turned
from cctmpc_ros.scenario import Scenario

_SMOOTHING = 0.12  # seconds
_LEAST_EXPLAINED = 0.1  # of the acceleration's variance
_LINKAGE = 3.0  # a gain within this factor of the guess is no sign of other units
_ASKEW = np.radians(1.5)


def guessed_camera(scenario: Scenario, samples: Samples) -> Camera | None:
    """Return the camera that the log shows, or the scenario's own if it shows none other."""
    rig = scenario.rig
    assert rig is not None
    if (gains := _acceleration_by_tilt(scenario, samples)) is None:
        return rig.camera
    own = rig.camera or Camera()
    matrix = gains / (rig.rolling_factor * rig.gravity)
    mirrored = bool(np.linalg.det(matrix) < 0)
    first, second = (matrix * [1, -1 if mirrored else 1]).T
    angle = float(np.arctan2(first[1] - second[0], first[0] + second[1]))
    size = np.trace(turned(angle, mirrored=mirrored).T @ matrix) / 2 / np.sqrt(np.prod(own.scale))
    size = 1.0 if 1 / _LINKAGE < size < _LINKAGE else size
    if rig.camera is None and not mirrored and abs(angle) < _ASKEW and size == 1:
        return None
    return replace(own, angle=angle, mirrored=mirrored, scale=np.multiply(own.scale, size))  # type: ignore[arg-type]


def _acceleration_by_tilt(scenario: Scenario, samples: Samples) -> Array | None:
    rig, names, tick = scenario.rig, scenario.measurement_names, samples.tick
    assert rig is not None
    if not {"x", "y"} <= set(names):
        return None
    times = np.arange(samples.times[0], samples.times[-1], tick / 2)

    def measured(*wanted: str) -> Array:
        columns = samples.values[:, [names.index(name) for name in wanted]].T
        pairs = zip(columns, np.isfinite(columns), strict=True)
        return np.transpose([np.interp(times, samples.times[ok], c[ok]) for c, ok in pairs])

    order, width = 2, max(2 * _SMOOTHING / tick, 3)
    if {"x_tilt", "y_tilt"} <= set(names):
        tilts = measured("x_tilt", "y_tilt")
    else:
        late = rig.servo_lag + (scenario.sensors.delay if scenario.sensors else 0)
        tilts = np.transpose([series.held_at(times - late) for series in samples.inputs])
        order, width = (2, width) if rig.servo_lag else (4, 1.5 * width)
    seen, tilts = (
        gaussian_filter1d(each, width, 0, truncate=6) for each in (measured("x", "y"), tilts)
    )
    change = np.diff(seen, order, axis=0) / (tick / 2) ** order
    breaks = np.append(samples.times[samples.restarts], times[-1])
    middles, reach = times[order // 2 : -(order // 2)], 1.5 * width * tick
    used = np.searchsorted(breaks, middles - reach) == np.searchsorted(breaks, middles + reach)
    used &= np.abs(middles - samples.times[np.searchsorted(samples.times, middles)]) < 2 * tick
    if used.sum() < 20:
        return None
    change, tilts = (
        e[used] - e[used].mean(axis=0) for e in (change, tilts[order // 2 : -(order // 2)])
    )
    weights = np.ones((len(change), 1))
    for _ in range(5):  # a hand on the ball, or the rim, counts for little
        gains, _, rank, _ = np.linalg.lstsq(weights * tilts, weights * change, rcond=0.03)
        misses = np.linalg.norm(change - tilts @ gains, axis=1, keepdims=True)
        weights = 1 / np.hypot(1, misses / (2 * np.median(misses) + 1e-300))
    explained = 1 - np.sum((weights * misses) ** 2) / (np.sum((weights * change) ** 2) + 1e-300)
    return gains.T if rank == 2 and explained > _LEAST_EXPLAINED else None
