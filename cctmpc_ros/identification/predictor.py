"""One-step predictions over a log, by a Kalman filter that takes uneven steps and gaps."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numba import njit

from cctmpc_ros.arrays import Array
from cctmpc_ros.identification.log_model import LogModel
from cctmpc_ros.identification.samples import Samples
from cctmpc_ros.model.system import UncertainSystem

_SERVO_TRAILS = 0.1  # seconds by which a servo may be behind its command


class Prediction(NamedTuple):
    """One row a node. What was not measured is NaN.

    Attributes:
        errors: Each measurement less its prediction from earlier nodes.
        innovations: The same, given the measurements before it at this node too.
        variances: Those of the innovations.
    """

    errors: Array
    innovations: Array
    variances: Array
    states: Array

    @property
    def surprises(self) -> Array:
        """The largest innovation at each node, in standard deviations."""
        return np.nan_to_num(np.abs(self.innovations) / np.sqrt(self.variances)).max(axis=1)

    @property
    def settled(self) -> Array:
        """Which measurements came when the filter knew the state about as well as usual."""
        usual = [np.median(c[c > 0]) if (c > 0).any() else 0 for c in self.variances.T]
        return self.variances < 9 * np.array(usual)


@dataclass(frozen=True, eq=False)
class Predictor:
    """A model, with the standard deviations that set its observer's gain."""

    model: LogModel
    push_spread: Array
    noise_spread: Array

    def run(self, samples: Samples, system: UncertainSystem) -> Prediction:
        """Predict each node. After a restart, the state is anywhere in the plant's range."""
        model, (flows, holds) = self.model, self.model.flows
        ticks = np.maximum(np.arange(len(flows)) * model.part / model.tick, 1e-9)
        pushes = holds @ (model.pushes * self.push_spread) / np.sqrt(ticks)[:, None, None]
        forced, (starts, spread) = model.forced(samples), _starts(model, samples, system)
        forced[samples.restarts] = starts
        return Prediction(
            *_filter(
                flows,
                pushes @ pushes.transpose(0, 2, 1),
                model.lengths(samples),
                forced,
                np.array(model.c, order="C"),
                self.noise_spread**2,
                samples.values,
                samples.restarts,
                spread**2,
            )
        )


def _starts(model: LogModel, samples: Samples, system: UncertainSystem) -> tuple[Array, Array]:
    """Return the state at each restart, and its standard deviation.

    A servo starts near its command. Were it anywhere, the likelihood would peak at the lag which
    hides it from the camera: the one whose pole cancels the zero of a ball above the pivot.
    """
    times, spread = samples.times, 3 * system.state_scale
    states = np.tile(_middle(model, samples, system), (samples.restarts.sum(), 1))
    for state, series in zip(model._servos, samples.inputs, strict=False):
        commands = series.held_at(times)
        states[:, state] = commands[samples.restarts]
        spread[state] = np.std(commands - series.held_at(times - _SERVO_TRAILS))
    return states, spread


def _middle(model: LogModel, samples: Samples, system: UncertainSystem) -> Array:
    """Return a state that gives the mean of the measurements."""
    seen, scale = np.isfinite(samples.values), system.state_scale
    means = np.nansum(samples.values, axis=0) / np.maximum(seen.sum(axis=0), 1)
    return scale * (np.linalg.pinv(model.c * scale) @ means)


@njit(nogil=True, cache=True)
def _filter(
    flows: Array,
    covariances: Array,
    lengths: Array,
    forced: Array,
    c: Array,
    noise: Array,
    values: Array,
    restarts: Array,
    first_variance: Array,
) -> tuple[Array, Array, Array, Array]:
    count, m, n = len(values), len(c), len(first_variance)
    errors, innovations, variances = (
        np.empty((count, m)),
        np.empty((count, m)),
        np.empty((count, m)),
    )
    states, x, seen = np.empty((count, n)), np.empty(n), np.empty(n)
    p, half = np.empty((n, n)), np.empty((n, n))
    for k in range(count):
        flow = flows[lengths[k]]
        for i in range(n):
            x[i] = forced[k, i]
            for j in range(n):
                half[i, j] = 0.0
            for j in range(0 if restarts[k] else n):
                if flow[i, j] != 0:
                    x[i] += flow[i, j] * states[k - 1, j]
                    for column in range(n):
                        half[i, column] += flow[i, j] * p[j, column]
        for i in range(n):
            for j in range(i + 1):
                total = (
                    first_variance[i] * (i == j) if restarts[k] else covariances[lengths[k], i, j]
                )
                for column in range(n):
                    total += half[i, column] * flow[j, column]
                p[i, j] = p[j, i] = total
        for row in range(m):
            errors[k, row] = values[k, row]
            for i in range(n):
                errors[k, row] -= c[row, i] * x[i]
        for row in range(m):
            innovation, variance = values[k, row], 0.0
            if np.isnan(innovation):
                innovations[k, row] = variances[k, row] = np.nan
                continue
            for i in range(n):
                innovation -= c[row, i] * x[i]
                seen[i] = 0.0
                for j in range(n):
                    seen[i] += p[i, j] * c[row, j]
                variance += c[row, i] * seen[i]
            variance = max(variance, 0.0) + noise[row]
            for i in range(n):
                share = seen[i] / variance
                x[i] += share * innovation
                for j in range(n):
                    p[i, j] -= share * seen[j]
            innovations[k, row], variances[k, row] = innovation, variance
        for i in range(n):
            states[k, i] = x[i]
    return errors, innovations, variances, states
