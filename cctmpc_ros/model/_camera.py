"""Where a camera sees the ball, against the axes that the plate tilts about."""

from dataclasses import dataclass

import numpy as np

from cctmpc_ros.arrays import Array, as_number, as_vector, set_fields, show
from cctmpc_ros.errors import InputError


@dataclass(frozen=True)
class Camera:
    """A ball that is ``p`` metres along the drives' axes is seen at ``matrix @ p + center``.

    Attributes:
        angle: From the camera's x to the way that the first drive sends the ball, in radians.
        mirrored: Whether the second drive's way is clockwise from that.
        scale: The camera's units for a metre: one number, or one for each drive.
        center: Where the tilt axes cross.
    """

    angle: float = 0.0
    mirrored: bool = False
    scale: tuple[float, float] = (1.0, 1.0)
    center: tuple[float, float] = (0.0, 0.0)

    def __post_init__(self) -> None:
        scale = as_vector(self.scale, "scale")
        as_number(scale.min(), "scale", 0, strict=True)
        if not isinstance(self.mirrored, bool):
            raise InputError(f"mirrored: expected true or false, got {show(self.mirrored)}")
        set_fields(
            self,
            angle=as_number(self.angle, "angle"),
            scale=tuple(as_vector(np.tile(scale, 1 + (len(scale) == 1)), "scale", 2).tolist()),
            center=tuple(as_vector(self.center, "center", 2).tolist()),
        )
        if abs(self.angle) > 2 * np.pi:
            raise InputError(f"angle: expected radians, up to one turn; got {self.angle:g}")

    @property
    def matrix(self) -> Array:
        return turned(self.angle, mirrored=self.mirrored) * self.scale


def turned(angle: float, *, mirrored: bool) -> Array:
    """Return the rotation, with its second column reversed if ``mirrored``."""
    cosine, sine = np.cos(angle), np.sin(angle)
    return np.array([[cosine, -sine], [sine, cosine]]) * [1, -1 if mirrored else 1]


def state_frame(matrix: Array, size: int) -> Array:
    """Return the map from a state on the drives' axes to the camera's; tilts stay as they are.

    Each axis has ``size`` states, of which position and speed are the first.
    """
    moved = np.diag(np.arange(size) < 2)
    return np.kron(matrix, moved) + np.kron(np.eye(2), np.eye(size) - moved)
