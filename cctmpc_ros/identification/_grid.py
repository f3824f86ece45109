"""A log with one row a tick, for the methods that need even steps."""

from dataclasses import dataclass

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.identification.log import Series
from cctmpc_ros.identification.samples import Samples


@dataclass(frozen=True, eq=False)
class Grid:
    """Each row has the outputs at its tick, and the mean inputs over the tick after.

    Attributes:
        ages: How many rows have passed since the last at which the log starts again.
    """

    times: Array
    inputs: Array
    outputs: Array
    ages: Array

    @classmethod
    def of(cls, samples: Samples) -> "Grid":
        """Lay the ticks over each unbroken run of nodes, with the outputs interpolated."""
        tick, firsts = samples.tick, np.flatnonzero(samples.restarts)
        spans = zip(samples.times[firsts], samples.times[np.roll(firsts, -1) - 1], strict=True)
        runs = [start + tick * np.arange(int((end - start) / tick + 1.01)) for start, end in spans]
        times, seen = np.concatenate(runs), np.isfinite(samples.values.T)
        outputs = [
            np.interp(times, samples.times[used], values[used])
            for values, used in zip(samples.values.T, seen, strict=True)
        ]
        inputs = [mean_over(series, times, tick) for series in samples.inputs]
        ages = np.concatenate([np.arange(len(run)) for run in runs])
        return cls(times, np.transpose(inputs), np.transpose(outputs), ages)

    def rows(self, kept: Array) -> "Grid":
        """Return some rows, which start again after each that is left out."""
        places = np.arange(len(kept))
        ages = np.minimum(self.ages, places - 1 - np.maximum.accumulate(np.where(kept, -1, places)))
        return Grid(self.times[kept], self.inputs[kept], self.outputs[kept], ages[kept])

    def past(self, count: int) -> tuple[Array, Array]:
        """Return each row's last outputs, its last inputs and a one; and which rows have them."""
        parts = [
            np.roll(each, k, axis=0)
            for each in (self.outputs, self.inputs)
            for k in range(1, count + 1)
        ]
        return np.hstack([*parts, np.ones((len(self.ages), 1))]), self.ages >= count


def mean_over(series: Series, starts: Array, length: float) -> Array:
    """Return the mean of a signal that holds each value, over so many seconds from each start."""
    ends = (
        min(series.times[0], starts.min()) - length,
        max(series.times[-1], starts.max()) + 2 * length,
    )
    edges, first = np.concatenate([[ends[0]], series.times[1:], [ends[1]]]), series.values[0]
    areas = np.append(0, np.cumsum((series.values - first) * np.diff(edges)))
    return (
        first
        + (np.interp(starts + length, edges, areas) - np.interp(starts, edges, areas)) / length
    )
