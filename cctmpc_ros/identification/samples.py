"""Logs on one time line, with a node wherever something was measured."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.errors import InputError
from cctmpc_ros.identification.log import Log, Series
from cctmpc_ros.limits import MAX_PENDING
from cctmpc_ros.model.system import UncertainSystem

PARTS = 512  # nodes lie on a grid of this many parts to a tick
LONGEST_STEP = 1.5  # ticks from one node to the next
_LONGEST_BRIDGE = 25  # ticks with no measurement that the model is trusted to bridge


@dataclass(frozen=True, eq=False)
class Samples:
    """The nodes of one or more logs. Each log starts at a whole number of the plant's periods.

    Attributes:
        values: One row a node, with NaN for what was not measured there.
        inputs: The commands, and then the known inputs.
        restarts: The nodes to which the model does not lead from the node before.
        unknown: The spans ``(from, to)`` of the inputs' times in which one of them is not known.
        logs: The log of each node.
        origins: The time at which each log starts.
    """

    tick: float
    times: Array
    values: Array
    restarts: Array
    inputs: tuple[Series, ...]
    unknown: Array
    logs: Array
    origins: Array

    @classmethod
    def of(cls, logs: Sequence[Log], system: UncertainSystem) -> "Samples":
        """Lay logs end to end. A sensor that is faster than the ticks is read once a tick."""
        tick, parts, origins = system.sample_time, [], [0.0]
        for log in logs:
            parts.append(
                _nodes(
                    _in_whole_ticks(log, tick) if system.continuous is None else log,
                    tick,
                    origins[-1],
                )
            )
            lap = tick * len(system.periodic_offset)
            origins.append(lap * np.ceil((parts[-1][0][-1] + 4 * MAX_PENDING * tick) / lap))
        times, values, inputs, unknown = zip(*parts, strict=True)
        joined = [
            Series(
                np.concatenate([s.times for s in each]), np.concatenate([s.values for s in each])
            )
            for each in zip(*inputs, strict=True)
        ]
        steps = np.diff(np.concatenate(times), prepend=-np.inf)
        return cls(
            tick=tick,
            times=np.concatenate(times),
            values=np.vstack(values),
            restarts=steps > LONGEST_STEP * tick * (1 + 1e-6),
            inputs=tuple(joined),
            unknown=np.vstack(unknown),
            logs=np.repeat(np.arange(len(logs)), list(map(len, times))),
            origins=np.array(origins[:-1]),
        )

    def __len__(self) -> int:
        return len(self.times)

    @property
    def elapsed(self) -> Array:
        """The time of each node since its log began."""
        return self.times - self.origins[self.logs]

    @cached_property
    def ages(self) -> Array:
        """How many nodes have passed since the last restart."""
        places = np.arange(len(self))
        return places - np.maximum.accumulate(places * self.restarts)

    def for_delays(self, shortest: float, longest: float) -> "Samples":
        """Restart wherever an input that is not known may have acted."""
        hair, marks = 1e-3 * self.tick, np.zeros(len(self) + 2, dtype=int)
        np.add.at(marks, np.searchsorted(self.times, self.unknown[:, 0] + shortest + hair), 1)
        np.add.at(marks, np.searchsorted(self.times, self.unknown[:, 1] + longest - hair) + 1, -1)
        return replace(self, restarts=self.restarts | (np.cumsum(marks)[:-2] > 0))

    def only(self, kept: Array) -> "Samples":
        """Return some of the nodes, with a restart after each stretch that is left out."""
        restarts = self.restarts | ~np.append(False, kept[:-1])
        parts = {name: getattr(self, name)[kept] for name in ("times", "values", "logs")}
        return replace(self, restarts=restarts[kept], **parts)

    def last_share(self, share: float) -> Array:
        """Tell which nodes are in this last share of their log."""
        counts = np.bincount(self.logs)
        places = np.arange(len(self)) - (np.cumsum(counts) - counts)[self.logs]
        return places >= np.round((1 - share) * counts[self.logs])


def _nodes(log: Log, tick: float, origin: float) -> tuple[Array, Array, list[Series], Array]:
    """Return one log's times, values, inputs and spans of unknown inputs, from ``origin`` on."""
    (start, end), part = log.span, tick / PARTS
    thinned = [_thinned(series, start, tick) for series in log.measurements]
    places = [np.round((series.times - start) / part).astype(np.int64) for series in thinned]
    nodes = np.unique(np.concatenate(places))
    ticks = np.diff(nodes) / PARTS
    bridges = [
        np.linspace(nodes[k], nodes[k + 1], int(np.round(ticks[k])) + 1)[1:-1].round()
        for k in np.flatnonzero((ticks > LONGEST_STEP) & (ticks <= _LONGEST_BRIDGE))
    ]
    nodes = np.unique(np.concatenate([nodes, *bridges]))
    values = np.full((len(nodes), len(thinned)), np.nan)
    for column, (series, at) in enumerate(zip(thinned, places, strict=True)):
        values[np.searchsorted(nodes, at), column] = series.values

    inputs, unknown, early = [], [], start - 2 * MAX_PENDING * tick
    for series in (*log.inputs, *log.known):
        first = max(int(np.searchsorted(series.times, early)) - 1, 0)
        kept = slice(first, int(np.searchsorted(series.times, end, "right")))
        times = np.maximum(series.times[kept], early)
        inputs.append(Series(times - start + origin, series.values[kept]))
        if series in log.known:  # the weather is not lost with a sample of it
            continue
        unknown += [[early, times[0]], *series.gaps()]
        if end - series.times[-1] > 2 * series.spacing and series.spacing < 2 * tick:
            unknown.append([series.times[-1] + series.spacing, end])
    spans = np.clip(np.array(unknown), early, end)
    return origin + part * nodes, values, inputs, spans[spans[:, 1] > spans[:, 0]] - start + origin


def _thinned(series: Series, start: float, tick: float) -> Series:
    """Return the sample nearest to each tick, if there are more samples than ticks."""
    if series.spacing > 0.75 * tick:
        return series
    places = (series.times - start) / tick
    order = np.argsort(np.abs(places - places.round()), kind="stable")
    kept = order[np.unique(places.round()[order], return_index=True)[1]]
    return Series(series.times[kept], series.values[kept])


def _in_whole_ticks(log: Log, tick: float) -> Log:
    """Move each sample to its tick, for a model in discrete time. The log's clock may drift."""
    start = log.span[0]
    thinned = [_thinned(series, start, tick) for series in log.measurements]
    beat = max(thinned, key=lambda series: len(series.times)).times
    steps = np.diff(beat) / tick
    if (
        abs(np.mean(steps - steps.round())) > 0.1
        or np.mean(np.abs(steps - steps.round()) > 0.4) > 0.15
    ):
        raise InputError(
            f"{log.source}: its measurements are {np.median(steps) * tick:g} s apart, which does "
            f"not fit a discrete-time model with a tick of {tick:g} s; change sample_time, or give "
            "the model with continuous: true"
        )
    # The phase of the samples within a tick, smoothed over their neighbours.
    turns = np.convolve(np.exp(2j * np.pi * (beat - start) / tick), np.ones(31))[15:-15]
    drift = np.unwrap(np.angle(turns)) / (2 * np.pi)

    def moved(series: Series) -> Series:
        places = (series.times - start) / tick - np.interp(series.times, beat, drift)
        order = np.argsort(np.abs(places - places.round()), kind="stable")
        ticks, kept = np.unique(places.round()[order], return_index=True)
        return Series(start + tick * ticks, series.values[order[kept]])

    return replace(
        log,
        inputs=tuple(map(moved, log.inputs)),
        known=tuple(map(moved, log.known)),
        measurements=tuple(map(moved, thinned)),
    )
