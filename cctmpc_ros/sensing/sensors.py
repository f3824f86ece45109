"""What is measured, how well, and how late the command acts."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from cctmpc_ros.arrays import Array, as_count, as_matrix, as_number, as_vector, show
from cctmpc_ros.errors import InputError
from cctmpc_ros.limits import MAX_PENDING, MAX_STATES, check_limit
from cctmpc_ros.model.checks import check_vector
from cctmpc_ros.model.system import UncertainSystem

_WHOLE = 1e-6  # a delay within this share of a tick of whole ticks is whole ticks


@dataclass(frozen=True, eq=False)
class Sensors:
    """``y = matrix @ x + v`` with ``|v| <= noise``. Build one with `of`, which validates.

    Attributes:
        names: One for each measurement.
        delay: Seconds from a measurement's stamp until its command acts.
        drive_delay: The part of that which passes after the command is published.
        jitter: Seconds by which a command may act earlier or later than that.
        one_lost_in: At most one measurement is lost in any this many ticks; with None, none is.
    """

    matrix: Array
    noise: Array
    names: tuple[str, ...]
    delay: float = 0.0
    drive_delay: float = 0.0
    jitter: float = 0.0
    one_lost_in: int | None = None

    @classmethod
    def of(
        cls,
        system: UncertainSystem,
        *,
        measured: Sequence[str] | None = None,
        matrix: ArrayLike | None = None,
        noise: ArrayLike = 0.0,
        delay: float = 0.0,
        drive_delay: float = 0.0,
        jitter: float = 0.0,
        one_lost_in: int | None = None,
    ) -> "Sensors":
        """Return sensors for ``system``. They measure named states, ``matrix @ x``, or all."""
        rows, names = _rows(system, measured, matrix)
        bounds = as_vector(noise, "noise")
        as_number(bounds.min(), "noise", 0)
        if len(bounds) not in (1, len(rows)):
            raise InputError(
                f"noise: expected one number, or one for each of {', '.join(names)}, "
                f"got {len(bounds)}"
            )
        sensors = cls(
            rows,
            np.broadcast_to(bounds, len(rows)).copy(),
            names,
            as_number(delay, "delay", 0),
            as_number(drive_delay, "drive_delay", 0),
            as_number(jitter, "jitter", 0),
            None if one_lost_in is None else as_count(one_lost_in, "one_lost_in", 2, 10**9),
        )
        sensors._check_times(system)
        return sensors

    def _check_times(self, system: UncertainSystem) -> None:
        tick = system.sample_time
        for name in ("drive_delay", "jitter"):
            if getattr(self, name) > self.delay:
                raise InputError(
                    f"{name}: expected at most the delay of {self.delay:g} s, "
                    f"got {getattr(self, name):g}"
                )
        if self.jitter >= tick / 2:
            raise InputError(
                f"jitter: expected under half a tick, {tick / 2:g} s, got {self.jitter:g}"
            )
        if self.delay > MAX_PENDING * tick:
            raise InputError(
                f"delay: expected at most {MAX_PENDING} ticks, {MAX_PENDING * tick:g} s, "
                f"got {self.delay:g}; it is in seconds"
            )
        if system.continuous is None and (self.jitter or self.split_delay(tick)[1]):
            raise InputError(
                f"{'jitter' if self.jitter else 'delay'}: a discrete-time model takes a delay of "
                f"whole ticks ({tick:g} s each) and no jitter; give the model with continuous: true"
            )

    def split_delay(self, sample_time: float) -> tuple[int, float]:
        """Return the delay as whole ticks, and the seconds that are left."""
        whole = math.floor(self.delay / sample_time + _WHOLE)
        left = self.delay - whole * sample_time
        return whole, left if left > _WHOLE * sample_time else 0.0

    def ticks_to_act(self, sample_time: float) -> int:
        """Return the age, in ticks, of the command that is acting at the start of a tick."""
        whole, part = self.split_delay(sample_time)
        return whole + bool(part)

    @property
    def hold(self) -> float:
        """Seconds from a measurement's stamp until its command should be published."""
        return self.delay - self.drive_delay

    def allowance(self, sample_time: float) -> float:
        """Return the seconds by which any command may be off its time.

        That is the jitter. No clock is exact, so with none stated it is a tenth of a tick, or a
        whole tick if the command is not held at all, as with no sensors.
        """
        return self.jitter or sample_time * (0.1 if self.hold else 1)

    @property
    def sees_every_state(self) -> bool:
        return bool(np.linalg.matrix_rank(self.matrix) == self.matrix.shape[1])

    def check(self, value: ArrayLike) -> Array:
        """Return ``value`` as a finite measurement, or raise `StateError`."""
        return check_vector(value, "measurement", self.names)


def _rows(
    system: UncertainSystem, measured: Sequence[str] | None, matrix: ArrayLike | None
) -> tuple[Array, tuple[str, ...]]:
    states, identity = system.state_names, np.eye(system.state_count)
    if matrix is not None:
        if measured is not None:
            raise InputError("matrix: give either measured or matrix")
        rows = as_matrix(matrix, "matrix", columns=len(states))
        check_limit("measurements", len(rows), 2 * MAX_STATES)
        for index in np.flatnonzero(~rows.any(axis=1)):
            raise InputError(f"matrix[{index}]: expected a non-zero row")
        return rows, tuple(f"y{index + 1}" for index in range(len(rows)))
    if measured is None:
        return identity, states
    names = tuple(map(str, measured if isinstance(measured, list | tuple) else [measured]))
    if not names or len(set(names)) < len(names) or not set(names) <= set(states):
        raise InputError(
            f"measured: expected some of {', '.join(states)}, each once, got {show(measured)}"
        )
    return identity[[states.index(name) for name in names]], names
