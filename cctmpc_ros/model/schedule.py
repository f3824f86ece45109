"""The periodic signals that the cost depends on, which may change at run time."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from cctmpc_ros.arrays import Array, as_count, as_matrix, as_vector
from cctmpc_ros.errors import InputError
from cctmpc_ros.limits import MAX_PERIOD, MAX_SAMPLES, check_limit
from cctmpc_ros.model.reference import resample, resample_held


@dataclass(frozen=True, eq=False)
class Schedule:
    """One period of each signal. Row ``tick % period`` applies at ``tick``.

    Attributes:
        reference: Wanted outputs, shape (period, outputs).
        prices: Price of one unit of each input for one tick, shape (period, inputs).
        weights: Factor on the tracking terms, shape (period,).
    """

    reference: Array
    prices: Array
    weights: Array

    @classmethod
    def blank(cls, output_count: int, input_count: int, period: int = 1) -> "Schedule":
        """Return a zero reference, no prices and unit weights."""
        zeros = np.zeros((period, output_count)), np.zeros((period, input_count))
        return cls(*zeros, np.ones(period))

    @property
    def period(self) -> int:
        return len(self.weights)

    def averaged(self, period: int) -> "Schedule":
        """Return a schedule of ``period`` ticks that holds each signal at its mean."""
        signals = self.reference, self.prices, self.weights
        return Schedule(*(np.repeat(s.mean(axis=0, keepdims=True), period, 0) for s in signals))

    def corrected(self, correction: Array | None) -> "Schedule":
        """Return the schedule with ``correction`` subtracted from its reference."""
        return self if correction is None else replace(self, reference=self.reference - correction)

    def updated(
        self,
        *,
        reference: ArrayLike | None = None,
        prices: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        period: int | None = None,
        start: float = 0,
        now: int = 0,
    ) -> "Schedule":
        """Return a schedule with the given signals replaced, each resampled to the period.

        Row 0 of a new signal falls at tick ``start``. A signal that is kept and stretched to a
        new period keeps its phase at tick ``now``. The reference is interpolated; prices and
        weights are held or averaged.
        """
        period = self.period if period is None else as_count(period, "period", 1, MAX_PERIOD)

        def fit(old: Array, new: Array | None, spread: Callable = resample_held) -> Array:
            if new is None:
                return spread(np.roll(old, -now, axis=0), period, now % period)
            check_limit("samples", len(new), MAX_SAMPLES)
            return spread(new, period, start % period)

        if reference is not None:
            reference = as_matrix(reference, "reference", columns=self.reference.shape[1])
        if prices is not None:
            prices = as_matrix(prices, "prices", columns=self.prices.shape[1])
        if weights is not None:
            weights = as_vector(weights, "weights")
            if weights.min() < 0:
                raise InputError(f"weights: expected values of at least 0, got {weights.min():g}")
        return Schedule(
            fit(self.reference, reference, resample),
            fit(self.prices, prices),
            fit(self.weights, weights),
        )


@dataclass(frozen=True, eq=False)
class Signals:
    """New signals, one row a sample, and a period in ticks. None keeps what there is."""

    reference: Array | None = None
    prices: Array | None = None
    weights: Array | None = None
    period: int | None = None

    @property
    def given(self) -> dict[str, Array]:
        """The signals that are not None, by name."""
        signals = {"reference": self.reference, "prices": self.prices, "weights": self.weights}
        return {name: rows for name, rows in signals.items() if rows is not None}

    def apply(self, schedule: Schedule, now: int = 0, start: float | None = None) -> Schedule:
        """Return ``schedule`` with these signals, whose row 0 is at ``start`` or else ``now``."""
        return schedule.updated(
            reference=self.reference,
            prices=self.prices,
            weights=self.weights,
            period=self.period,
            start=now if start is None else start,
            now=now,
        )
