"""Periodic signals: resampling, and references of a named shape."""

import numpy as np
from numpy.typing import ArrayLike

from cctmpc_ros.arrays import Array, as_choice, as_count, as_matrix, as_number, as_vector
from cctmpc_ros.errors import InputError
from cctmpc_ros.limits import MAX_PERIOD

SHAPE_OPTIONS = {
    "point": ("center",),
    "circle": ("center", "radius", "phase", "clockwise"),
    "ellipse": ("center", "radii", "phase", "clockwise"),
    "figure_eight": ("center", "radius", "radii", "phase", "clockwise"),
    "polygon": ("center", "radius", "sides", "corners", "phase", "clockwise"),
}


def resample(samples: Array, period: int, start: float = 0.0) -> Array:
    """Return ``period`` rows by periodic linear interpolation. Old row 0 falls at row ``start``."""
    places = (np.arange(period) - start) * len(samples) / period
    below = np.floor(places).astype(int)
    share = (places - below).reshape(-1, *[1] * (samples.ndim - 1))
    low, high = samples[below % len(samples)], samples[(below + 1) % len(samples)]
    return low + share * (high - low)


def hold_over(samples: Array, edges: Array, ticks: Array) -> Array:
    """Return the mean of a stepped signal over each interval between ``ticks``.

    Row ``k`` lasts from ``edges[k]`` to ``edges[k + 1]``, and the whole repeats.
    """
    span, shape = edges[-1] - edges[0], (-1, *[1] * (samples.ndim - 1))
    areas = np.cumsum(samples * np.diff(edges).reshape(shape), axis=0)

    def place(times: Array) -> tuple[Array, Array]:
        laps, within = np.divmod(times - edges[0], span)
        return laps, np.searchsorted(edges - edges[0], within, "right").clip(1, len(samples)) - 1

    laps, rows = place(ticks)
    left = (edges[rows + 1] - ticks + laps * span).reshape(shape)
    integral = laps.reshape(shape) * areas[-1] + areas[rows] - samples[rows] * left
    means = np.diff(integral, axis=0) / np.diff(ticks).reshape(shape)
    # A tick that lies within one row gets that row's value exactly.
    inset = 1e-9 * np.diff(ticks)
    (lap, first), (same_lap, last) = place(ticks[:-1] + inset), place(ticks[1:] - inset)
    return np.where(((first == last) & (lap == same_lap)).reshape(shape), samples[first], means)


def resample_held(samples: Array, period: int, start: float = 0.0) -> Array:
    """As `resample`, but each row is held over a finer tick and averaged over a coarser one."""
    ticks = (np.arange(period + 1) - start) * len(samples) / period
    return hold_over(samples, np.arange(len(samples) + 1.0), ticks)


def ticks_in(seconds: float, sample_time: float, name: str = "period") -> int:
    """Return the whole number of ticks nearest to a period given in seconds."""
    ticks = round(as_number(seconds, name, 0, strict=True) / sample_time)
    if not 1 <= ticks <= MAX_PERIOD:
        raise InputError(
            f"{name}: expected {sample_time:g} to {MAX_PERIOD * sample_time:g} s "
            f"(1 to {MAX_PERIOD:,} ticks), got {seconds:g} s"
        )
    return ticks


def shape_samples(
    shape: str,
    count: int,
    *,
    center: ArrayLike | None = None,
    radius: float | None = None,
    radii: ArrayLike | None = None,
    sides: int | None = None,
    corners: ArrayLike | None = None,
    phase: float | None = None,
    clockwise: bool | None = None,
) -> Array:
    """Return ``count`` samples of one lap of a named shape, one row each.

    ``phase`` is how far into the lap row 0 is, in radians. A polygon is either regular (``radius``
    and ``sides``) or has given ``corners``, and is walked at constant speed.
    """
    as_choice(shape, "shape", tuple(SHAPE_OPTIONS))
    given = {"radius": radius, "radii": radii, "sides": sides, "corners": corners}
    for name, value in (given | {"phase": phase, "clockwise": clockwise}).items():
        if value is not None and name not in SHAPE_OPTIONS[shape]:
            raise InputError(f"{name}: a {shape} takes only {', '.join(SHAPE_OPTIONS[shape])}")
    if shape == "point":
        if center is None:
            raise InputError("center: a point needs its coordinates")
        return np.tile(as_vector(center, "center"), (count, 1))
    angles = 2 * np.pi * np.arange(count) / count * (-1 if clockwise else 1)
    angles = angles + as_number(phase or 0, "phase")
    if corners is not None:
        if radius is not None or sides is not None:
            raise InputError("corners: give either corners, or radius and sides")
        curve = _walk(as_matrix(corners, "corners"), angles)
    elif shape == "polygon":
        steps = as_count(4 if sides is None else sides, "sides", 3, 1000)
        curve = _walk(_circle(2 * np.pi * np.arange(steps) / steps), angles)
    elif shape == "figure_eight":
        curve = np.column_stack([np.sin(angles), np.sin(2 * angles) / (2 if radii is None else 1)])
    else:
        curve = _circle(angles)
    if corners is None:
        curve = curve * _size(shape, radius, radii)
    return curve if center is None else curve + as_vector(center, "center", curve.shape[1])


def _size(shape: str, radius: float | None, radii: ArrayLike | None) -> Array:
    if (radius is None) == (radii is None):
        options = " or ".join(name for name in ("radius", "radii") if name in SHAPE_OPTIONS[shape])
        raise InputError(f"{options}: a {shape} needs its size, given once")
    if radii is None:
        return np.full(2, as_number(radius, "radius", 0))
    return as_vector(radii, "radii", 2)


def _circle(angles: Array) -> Array:
    return np.column_stack([np.cos(angles), np.sin(angles)])


def _walk(corners: Array, angles: Array) -> Array:
    loop = np.vstack([corners, corners[:1]])
    distance = np.append(0, np.cumsum(np.linalg.norm(np.diff(loop, axis=0), axis=1)))
    places = angles / (2 * np.pi) % 1 * distance[-1]
    return np.column_stack([np.interp(places, distance, column) for column in loop.T])
