"""Where on its plate the ball's centre may be."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import ConvexHull, QhullError

from cctmpc_ros.arrays import Array, as_choice, as_matrix, as_number, as_vector, set_fields
from cctmpc_ros.errors import InputError
from cctmpc_ros.geometry._round import ellipsoid
from cctmpc_ros.geometry.polytope import Polytope
from cctmpc_ros.limits import MAX_FACETS, check_limit

_SIZES = {"circle": "radius", "rectangle": "half_widths", "polygon": "corners"}
_SIGNS = np.array(list(product((1.0, -1.0), repeat=2)))


@dataclass(frozen=True)
class Plate:
    """A circle with a ``radius``, a rectangle with ``half_widths``, or a polygon with ``corners``.

    All is in metres from where the two tilt axes cross. ``center`` moves the shape.
    """

    shape: str
    radius: float | None = None
    half_widths: ArrayLike | None = None
    corners: ArrayLike | None = None
    center: ArrayLike = (0.0, 0.0)

    def __post_init__(self) -> None:
        own = _SIZES[as_choice(self.shape, "shape", tuple(_SIZES))]
        for name in _SIZES.values():
            if name != own and getattr(self, name) is not None:
                raise InputError(f"{name}: a {self.shape} takes {own} instead")
        if (size := getattr(self, own)) is None:
            raise InputError(f"a {self.shape} needs its {own}")
        if own == "radius":
            size = as_number(size, own, 0, strict=True)
        elif own == "half_widths":
            size = as_vector(size, own)
            as_number(size.min(), own, 0, strict=True)
            size = tuple(as_vector(np.tile(size, 1 + (len(size) == 1)), own, 2).tolist())
        else:
            size = tuple(map(tuple, as_matrix(size, own, columns=2).tolist()))
            check_limit("corners", len(size), MAX_FACETS)
        set_fields(self, **{own: size}, center=tuple(as_vector(self.center, "center", 2).tolist()))
        self.outline  # noqa: B018  (a polygon that is not convex fails here)

    @cached_property
    def outline(self) -> Polytope:
        """The set of positions. A circle's is a polygon inside it."""
        center = np.array(self.center)
        if self.radius is not None:
            return ellipsoid(center, np.full(2, self.radius))
        if self.half_widths is not None:
            return Polytope.box(center - self.half_widths, center + self.half_widths)
        return _convex_polygon(center + self.corners)

    @cached_property
    def reach(self) -> float:
        """The largest ``|x| + |y|`` on the plate."""
        return float(self.outline.support(_SIGNS).max())


def _cut_square(half_width: float, diagonal: float, max_x: float) -> Polytope:
    """Return a square with its corners and one side cut off. An infinite value cuts nothing."""
    square = Polytope.box([-half_width] * 2, [min(max_x, half_width), half_width])
    return square.intersect(Polytope(_SIGNS, [diagonal] * 4)) if diagonal < np.inf else square  # type: ignore[arg-type]


def _convex_polygon(corners: Array) -> Polytope:
    try:
        sides = ConvexHull(corners).equations
    except QhullError:
        raise InputError("corners: expected at least three that are not on one line") from None
    depths = -(corners @ sides[:, :2].T + sides[:, 2]).max(axis=1)
    if depths.max() > 1e-9 * np.ptp(corners):
        raise InputError(
            f"corners[{depths.argmax()}]: expected a convex polygon, "
            f"but this corner lies {depths.max():.3g} inside the others"
        )
    return Polytope(np.where(np.abs(sides[:, :2]) < 1e-12, 0, sides[:, :2]), -sides[:, 2])
