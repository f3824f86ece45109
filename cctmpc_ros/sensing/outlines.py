"""Where the true state can be, in a plane: a cross-section plus its margin."""

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.geometry.projection import outline_maps
from cctmpc_ros.sensing.feedback import Feedback

# The corners of a box, in the order in which `outline_maps` goes round.
_CORNERS = np.array([[1, 1], [-1, 1], [-1, -1], [1, -1]])


class Outlines:
    """Outlines of cross-sections in ``plane``, which has two rows on the plant's states."""

    def __init__(self, feedback: Feedback, plane: Array, count: int = 96) -> None:
        model = feedback.model
        padded = np.pad(plane, ((0, 0), (0, model.state_count - plane.shape[1])))
        self._maps = outline_maps(feedback.template, padded, model.state_scale, count)
        self._feedback, self._plane, self._sizes = feedback, plane, np.abs(plane)

    @property
    def has_margin(self) -> bool:
        """Whether one lies around the plan. A guard has its margins around an escape."""
        feedback = self._feedback
        is_wide = bool((self._sizes @ feedback.state_margins).any())
        return is_wide and not feedback.has_planned_margins

    def boxes(self, states: Array, margins: Array) -> Array:
        """Return the corners of ``states ± margins``, for each row of an escape."""
        return (states @ self._plane.T)[:, None] + _CORNERS * (margins @ self._sizes.T)[:, None]

    def planned(self, offsets: Array) -> Array:
        """Return the corners of each row of ``offsets``, shape (rows, corners, 2)."""
        return np.einsum("cpf,kf->kcp", self._maps, offsets)

    def widened(self, offsets: Array) -> Array:
        """Return the same with the margin around them."""
        corners = self.planned(offsets)
        if not self.has_margin or not len(corners):
            return corners
        # Each quarter of the outline moves out to its own corner of the margin's box.
        count, margins = corners.shape[1], self._feedback.state_margins_at(offsets) @ self._sizes.T
        ends = [(corners[0] @ way).argmax() for way in ([1, 0], [0, 1], [-1, 0], [0, -1])]
        parts = []
        for first, last, corner in zip(ends, np.roll(ends, -1), _CORNERS, strict=True):
            quarter = (first + np.arange((last - first) % count + 1)) % count
            parts.append(corners[:, quarter] + corner * margins[:, None])
        return np.concatenate(parts, axis=1)
