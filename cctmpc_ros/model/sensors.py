"""What is measured, how well, and how late the command acts."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cctmpc_ros.arrays import Array, as_count, as_matrix, as_number, as_vector, show
from cctmpc_ros.errors import InputError
from cctmpc_ros.limits import MAX_PENDING, MAX_STATES, check_limit
from cctmpc_ros.model.checks import check_vector
from cctmpc_ros.model.system import UncertainSystem

_WHOLE = 1e-6  # a delay within this share of a tick of whole ticks is whole ticks
_MOST_TICKS_A_FRAME, _MOST_IN_A_WINDOW = 8, 50
_GAP_ROUNDING = 1.001  # two stamps may be this much further apart than the frame rate says
_FASTER = 1.03  # a camera may run this much above frame_rate, and still lose all that it may


@dataclass(frozen=True, eq=False)
class Sensors:
    """``y = matrix @ x + v`` with ``|v| <= noise``. Build one with `of`, which validates.

    Attributes:
        names: One for each measurement.
        delay: The least seconds from a measurement's stamp until a command that uses it acts.
        drive_delay: The part of that which passes after the command is published.
        jitter: Seconds by which a command may act earlier or later than that.
        one_lost_in: At most one measurement is lost in any this many ticks; with None, none is.
        frame_rate: The fewest frames that come in a second. With None, one comes at each tick.
        stamp_error: Seconds by which a frame's stamp may be wrong, either way.
        lost: ``(m, n)``: at most ``m`` of any ``n`` frames are lost. ``one_lost_in`` is ``(1, n)``.
        late: ``(m, n, seconds)``: at most ``m`` of any ``n`` commands are up to this much later
            than the jitter allows.
    """

    matrix: Array
    noise: Array
    names: tuple[str, ...]
    delay: float = 0.0
    drive_delay: float = 0.0
    jitter: float = 0.0
    one_lost_in: int | None = None
    frame_rate: float | None = None
    stamp_error: float = 0.0
    lost: tuple[int, int] | None = None
    late: tuple[int, int, float] | None = None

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
        frame_rate: float | None = None,
        stamp_error: float = 0.0,
        lost: Mapping[str, int] | Sequence[int] | None = None,
        late: Mapping[str, float] | Sequence[float] | None = None,
    ) -> "Sensors":
        """Return sensors for ``system``. They measure named states, ``matrix @ x``, or all.

        ``lost`` and ``late`` are tuples, or mappings with the keys of a scenario file.
        """
        if lost is not None and one_lost_in is not None:
            raise InputError("lost: give either lost or one_lost_in")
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
            None if frame_rate is None else as_number(frame_rate, "frame_rate", 0, strict=True),
            as_number(stamp_error, "stamp_error", 0),
            _share(lost, "lost", ("at_most", "in")),
            _share(late, "late", ("at_most", "in", "by")),
        )
        sensors._check_kind(system)
        if sensors.stamp_error and not sensors.frame_rate:
            sensors = replace(sensors, frame_rate=1 / system.sample_time)
        sensors._check_times(system)
        sensors._check_camera(system)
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

    def _check_kind(self, system: UncertainSystem) -> None:
        if stated := system._statement:
            late, balance = bool(self.delay or self.frame_rate), stated.balance
            varies = balance.on_known.any(axis=1) | np.ptp(balance.constant, axis=0).astype(bool)
            measured = late or self.noise.any() or not self.sees_every_state or self._lost_frames[0]
            unsure = (balance.on_state.any(axis=1) & bool(measured)) | (varies & late)
            for index in np.flatnonzero(stated.acting & unsure):
                raise InputError(
                    f"{system.input_names[index]} moves the plant, and an equality ties it to what "
                    "these sensors give late or inexactly; give the balance an input that moves "
                    "nothing, such as the grid, or substitute it in the model"
                )
        for name in ("frame_rate", "stamp_error", "late"):
            if getattr(self, name) and system.continuous is None:
                raise InputError(
                    f"{name}: a discrete-time model does not say what happens between its ticks; "
                    "give the model with continuous: true"
                )

    def _check_camera(self, system: UncertainSystem) -> None:
        tick = system.sample_time
        if self.frame_rate and self.frame_rate * tick < 1 / _MOST_TICKS_A_FRAME:
            raise InputError(
                f"frame_rate: expected at least {1 / (_MOST_TICKS_A_FRAME * tick):g} frames "
                f"a second, one in {_MOST_TICKS_A_FRAME} ticks, got {self.frame_rate:g}"
            )
        if self.frame_rate and self.stamp_error >= (half := 0.5 / self.frame_rate):
            raise InputError(
                f"stamp_error: expected under half a frame, {half:g} s, got {self.stamp_error:g}"
            )
        if self.late and self.late[2] + 2 * self.jitter > (1 + _WHOLE) * tick:
            raise InputError(
                f"late.by: expected at most a tick less twice the jitter, "
                f"{tick - 2 * self.jitter:g} s, got {self.late[2]:g}"
            )
        count, window = self._lost_ticks(tick)
        if count >= window > 0:
            name = "lost" if self.lost else "one_lost_in"
            raise InputError(f"{name}: so many lost frames could leave every tick without one")

    @property
    def _lead(self) -> float:
        """The most seconds between two stamps in a row, or 0 if frames come at the ticks.

        A tick is measured between two frames, so it lies this far before the newest that it uses.
        """
        return 1 / self.frame_rate + 2 * self.stamp_error if self.frame_rate else 0.0

    @property
    def _widest_gap(self) -> float:
        """The same, across as many lost frames as are allowed."""
        return self._lead + (self._lost_frames[0] / self.frame_rate if self.frame_rate else 0)

    @property
    def _tick_delay(self) -> float:
        """Seconds from a tick until its command acts."""
        return self.delay + self._lead

    @property
    def _lost_frames(self) -> tuple[int, int]:
        """``lost``, however it was given, or zeros."""
        return self.lost or ((1, self.one_lost_in) if self.one_lost_in else (0, 0))

    def _lost_ticks(self, sample_time: float) -> tuple[int, int]:
        """Return ``(m, n)``: at most ``m`` of any ``n`` ticks have no measurement."""
        count, window = self._lost_frames
        if not (count and self.frame_rate):
            return count, window
        ticks = 1 / (self.frame_rate * sample_time)
        span = (window - 1) * ticks / _FASTER - 2 * self.stamp_error / sample_time
        return count * math.ceil(ticks - _WHOLE), max(math.floor(span), 1)

    def _wide_ticks(self, sample_time: float) -> tuple[int, int]:
        """Return how many ticks may be measured across one gap, and the window of `_lost_ticks`."""
        return math.ceil(self._lead / sample_time - _WHOLE), self._lost_ticks(sample_time)[1]

    def split_delay(self, sample_time: float) -> tuple[int, float]:
        """Return the time from a tick until its command acts, as whole ticks and seconds."""
        whole = math.floor(self._tick_delay / sample_time + _WHOLE)
        left = self._tick_delay - whole * sample_time
        return whole, left if left > _WHOLE * sample_time else 0.0

    def ticks_to_act(self, sample_time: float) -> int:
        """Return the age, in ticks, of the command that is acting at the start of a tick."""
        whole, part = self.split_delay(sample_time)
        return whole + bool(part)

    @property
    def hold(self) -> float:
        """Seconds from a tick's stamp until its command should be published."""
        return self._tick_delay - self.drive_delay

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


def _share(given: Any, name: str, keys: tuple[str, ...]) -> Any:
    """Return ``(at_most, in)``, and ``by`` if that is among ``keys``; or None if there are none."""
    if given is None:
        return None
    if isinstance(given, list | tuple) and len(given) == len(keys):
        given = dict(zip(keys, given, strict=True))
    if not isinstance(given, Mapping) or set(given) != set(keys):
        raise InputError(f"{name}: expected a mapping with {', '.join(keys)}, got {show(given)}")
    window = as_count(given["in"], f"{name}.in", 1 + (name == "lost"), 10**9)
    count = as_count(given["at_most"], f"{name}.at_most", 0, min(window, _MOST_IN_A_WINDOW))
    seconds = [as_number(given[key], f"{name}.{key}", 0, strict=True) for key in keys[2:]]
    return (count, window, *seconds) if count else None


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
