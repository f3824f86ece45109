"""A log of a plant's inputs and measurements, each signal with times of its own."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from cctmpc_ros.arrays import Array, as_array
from cctmpc_ros.errors import InputError
from cctmpc_ros.identification._timing import Recorded

_LEAST_SAMPLES = 2
_COARSE = 6  # a signal whose usual step is under so many of its finest may repeat by chance


@dataclass(frozen=True, eq=False)
class Series:
    """One signal, at rising times in seconds. Build one with `of`."""

    times: Array
    values: Array

    @classmethod
    def of(cls, times: ArrayLike, values: ArrayLike, name: str = "the signal") -> "Series":
        """Sort by time and leave out what is not finite. Of a repeated time, the last counts."""
        when, what = np.asarray(times, dtype=float), np.asarray(values, dtype=float)
        if when.ndim != 1 or when.shape != what.shape:
            raise InputError(f"{name}: expected as many values as times")
        kept = np.flatnonzero(np.isfinite(when) & np.isfinite(what))
        kept = kept[np.argsort(when[kept], kind="stable")]
        last = np.append(np.diff(when[kept]) > 0, True)[: len(kept)]
        if not len(kept):
            raise InputError(f"{name}: expected numbers, but the log has none")
        if (np.diff(what[kept]) != 0)[~last[:-1]].sum() > 0.6 * len(kept):
            raise InputError(
                f"{name}: most of its times are repeated with other values; they may have been "
                "saved with too few digits, or never set"
            )
        return cls(when[kept[last]], as_array(what[kept[last]], name))

    @property
    def spacing(self) -> float:
        """The usual time from one sample to the next."""
        return float(np.median(np.diff(self.times))) if len(self.times) > 1 else np.inf

    def held_at(self, times: Array) -> Array:
        """Return the newest value at each time, or the first where there is none yet."""
        return self.values[np.maximum(np.searchsorted(self.times, times, "right") - 1, 0)]

    def without_repeats(self) -> "Series":
        """Drop the copies that a fast logger makes of a slow sensor's last value."""
        starts = np.flatnonzero(np.append(True, np.diff(self.values) != 0))
        runs, steps = np.diff(starts), np.abs(np.diff(self.values[starts]))
        if len(runs) < 20:
            return self
        is_regular = (
            np.mean(runs == 1) <= 0.1 and np.mean(np.abs(runs - np.median(runs)) <= 1) > 0.7
        )
        if is_regular:
            return Series(self.times[starts], self.values[starts])
        if np.median(steps) < _COARSE * steps.min():
            return self
        # A plant that stands still for long is no fault of the logger's.
        lengths = np.diff(starts, append=len(self.values))
        kept = np.repeat(lengths > 4 * np.mean(runs[runs <= np.quantile(runs, 0.9)]) + 4, lengths)
        kept[starts] = True
        return Series(self.times[kept], self.values[kept])

    def gaps(self) -> Array:
        """Return the spans ``(from, to)`` in which a regular signal has lost samples.

        A signal that is sent only when it changes has none.
        """
        steps, usual = np.diff(self.times), self.spacing
        if not len(steps) or np.mean(np.abs(steps - usual) < 0.5 * usual) < 0.7:
            return np.empty((0, 2))
        lost = np.flatnonzero(steps > 1.85 * usual)
        return np.column_stack([self.times[lost] + usual, self.times[lost + 1]])


@dataclass(frozen=True, eq=False)
class Log:
    """One run. An input acts from its time plus the delay, until the next one does.

    Attributes:
        hold: Seconds from an input's time until it was published, if the log tells.
        known: The known inputs, which act at once.
        _timing: What a bag tells of its frames and commands.
    """

    source: str
    inputs: tuple[Series, ...]
    measurements: tuple[Series, ...]
    hold: float | None = None
    known: tuple[Series, ...] = ()
    _timing: Recorded | None = None

    @classmethod
    def of(
        cls,
        times: ArrayLike,
        inputs: ArrayLike,
        measurements: ArrayLike,
        source: str = "the log",
        known: ArrayLike | None = None,
    ) -> "Log":
        """Return the log of arrays with one row for each time. NaN stands for no value."""

        def split(rows: ArrayLike, name: str) -> tuple[Series, ...]:
            columns = np.atleast_2d(np.transpose(rows))
            return tuple(
                Series.of(times, c, f"{source}: {name} {k + 1}") for k, c in enumerate(columns)
            )

        return cls(
            source,
            split(inputs, "input"),
            split(measurements, "measurement"),
            None,
            () if known is None else split(known, "known input"),
        )

    def check(self, inputs: Sequence[str], measurements: Sequence[str], tick: float) -> None:
        """Raise `InputError` unless the log suits a plant with these names and this tick."""
        for kind, names, series in (
            ("inputs", inputs, self.inputs),
            ("measurements", measurements, self.measurements),
        ):
            if len(series) != len(names):
                raise InputError(
                    f"{self.source}: expected {len(names)} {kind} ({', '.join(names)}), got "
                    f"{len(series)}; the scenario's sensors.measured says what is measured"
                )
        if min(len(series.times) for series in self.measurements) < _LEAST_SAMPLES:
            raise InputError(f"{self.source}: expected a run of measurements, got one")
        spacing = min(series.spacing for series in self.measurements)
        if not tick / 5000 < spacing < 20 * tick:
            raise InputError(
                f"{self.source}: its measurements are {spacing:g} s apart, but a tick is "
                f"{tick:g} s; times are in seconds, unless a header says so, as in time_ms"
            )
        start, end = self.span
        if any(
            series.times[0] >= end or series.times[-1] < start - 100 * tick
            for series in self.inputs
        ):
            raise InputError(
                f"{self.source}: its inputs and measurements do not overlap in time; "
                "they may have been stamped by different clocks"
            )

    @property
    def span(self) -> tuple[float, float]:
        """The times of the first measurement and of the last."""
        ends = np.array([series.times[[0, -1]] for series in self.measurements])
        return float(ends.min()), float(ends.max())
