"""Whether a log can tell a steady push from a gain, and what is assumed where it cannot."""

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.identification._grid import Grid

ONE_STEP = (
    "a single step cannot tell a steady push from a gain, so the plant is taken to have been at "
    "rest before it; to fit the push too, step back down as well"
)
TOO_SHORT = (
    "the log is too short, beside the plant's slowest mode, to tell a steady push from the gains; "
    "the known inputs explain it with none, so none is fitted"
)
GOOD_ENOUGH = 0.1  # of the outputs' spread: a free run that misses by less asks for nothing more
_LONG = 5  # time constants
_LEAST_BEFORE = 0.25  # of the log: so long before a step shows where the plant rests
_FEW = 20  # samples before the step, whose median is the output at rest


def rest_before_step(grid: Grid, commands: int) -> tuple[Array, Array] | None:
    """Return the outputs and inputs of the rest before a lone step; None for any richer log.

    An input that never changes is taken to have been 0 before, unless another does change.
    """
    inputs, first = grid.inputs, grid.inputs[0].copy()
    moved = np.abs(inputs - first) > 0.5 * np.abs(inputs - first).max(axis=0)
    varied = np.abs(np.diff(moved * 1, axis=0)).sum(axis=0) > 1
    start = int(moved[:, :commands].any(axis=1).argmax())
    steps = np.abs(np.diff(inputs, axis=0)) > 0.1 * np.ptp(inputs, axis=0)
    is_lone = not varied[:commands].any() and steps[:, :commands].any(axis=1).sum() <= 3
    if not is_lone or start > _LEAST_BEFORE * len(inputs) or np.sum(grid.ages == 0) > 3:
        return None
    if not start:
        first[:commands] = 0
    return np.median(grid.outputs[: start + 1][-_FEW:], axis=0), first


def is_short(poles: Array, ticks: int) -> bool:
    """Tell whether so many ticks are too few for a discrete-time model to forget its start."""
    return bool(np.abs(poles).max() > np.exp(-_LONG / ticks))
