"""A reference that shows a plant's dynamics in a log, and keeps well inside its bounds."""

import numpy as np
from numpy.typing import ArrayLike

from cctmpc_ros.arrays import Array, as_number, as_vector
from cctmpc_ros.design.equilibrium import central_equilibrium
from cctmpc_ros.errors import InputError
from cctmpc_ros.model.system import UncertainSystem

MULTISINE = "multisine"
# The model may be well off when this is used, so the states keep far from their bounds. The
# inputs are asked for all that they have, and the controller gives what it can guarantee.
_STATE_SHARE, _INPUT_SHARE = 0.4, 1.0
_TONES = 3  # for each output
_FASTEST = 12  # ticks in the period of the highest tone


def multisine(
    system: UncertainSystem,
    period: int,
    *,
    radius: float | None = None,
    center: ArrayLike | None = None,
    **others: object,
) -> Array:
    """Return one period of a sum of sines for each output, one row a tick.

    Outputs have tones of their own where the period allows, and each tone takes an equal share of
    the bounds. ``radius`` limits how far an output goes from ``center``.
    """
    for name in (name for name, value in others.items() if value is not None):
        raise InputError(f"{name}: a {MULTISINE} takes only center, radius")
    if period < 8:
        raise InputError(f"period: a {MULTISINE} needs at least 8 ticks, got {period}")
    (a, b), count = system.nominal, system.output_count
    rest = central_equilibrium(system)
    normals = system.constraints.normals
    room = np.maximum(system.constraints.bounds - normals @ np.concatenate(rest), 1e-12)
    room *= np.where(normals[:, len(a) :].any(axis=1), _INPUT_SHARE, _STATE_SHARE)
    highest = min(max(period // _FASTEST, 2 * count), (period - 1) // 2)
    spread = np.geomspace(1, highest, _TONES * count).round() + 0.0
    tones = np.unique(np.maximum(spread, np.arange(1, len(spread) + 1)).clip(1, highest))
    outputs, usage = np.zeros((period, count)), 0.0
    for index in range(max(len(tones), count)):
        turn = np.exp(2j * np.pi * tones[index % len(tones)] / period)
        states = np.linalg.pinv(turn * np.eye(len(a)) - a) @ b * system.input_scale
        gains = system.outputs(states.T, np.diag(system.input_scale)).T
        shares = np.linalg.pinv(gains)[:, index % count]
        inputs = shares * system.input_scale
        rows = normals @ np.append(states @ shares, inputs) / room
        if rate := system.input_rate:
            rows = np.append(rows, rate.normals @ inputs * (1 - 1 / turn) / rate.bounds)
        # Schroeder's phases keep the peaks of the sum low.
        phase = np.exp(1j * np.pi * (index // count) ** 2 / _TONES)
        wave = phase * turn ** np.arange(period)[:, None] / (np.abs(rows).max() or 1)
        outputs, usage = outputs + (wave * (gains @ shares)).real, usage + (wave * rows).real
    outputs /= np.max(usage) or 1
    if radius is not None and outputs.any():
        outputs *= min(as_number(radius, "radius", 0) / np.abs(outputs).max(), 1)
    return outputs + (
        system.outputs(*rest) if center is None else as_vector(center, "center", count)
    )
