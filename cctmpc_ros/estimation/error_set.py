"""An estimate of the state and the steady push, and a set that is sure to hold its error.

The error follows from what really happened: the commands that were sent, the frames that came,
and what is left of a start. docs/sensors.md has the argument. Units are those of `Uncertainty`.
"""

from copy import copy

import numpy as np
from scipy.linalg import solve_discrete_lyapunov

from cctmpc_ros.arrays import Array
from cctmpc_ros.design.margins.fixed import ROUNDING
from cctmpc_ros.design.margins.levels import Uncertainty
from cctmpc_ros.design.margins.responses import ROUNDING_PUSH
from cctmpc_ros.estimation.kalman import KalmanFilter

_GENERATORS_AN_ENTRY, _MOST_GENERATORS = 9, 160
# The filter takes each bound for a standard deviation. The worst pushes all go one way, so theirs
# gets a weight. It also lets the steady push wander by a share of an ordinary one in each tick, and
# so forgets a hard manoeuvre. Both give the rigs' narrowest sets, to within a few per cent.
_PUSH_WEIGHT, _WANDER = 30.0, 0.015
_USELESS = 1e3
_NARROWER = 0.9  # of the filter's bound on a steady push, for an older one to be worth using
_GENTLE = 0.05  # of each signal's ceiling
_FADING = 0.99  # the slowest decay that the metric tells from none
_WIDEST = 10  # ranges of a steady push; a wider bound on its error gives way to the range itself


class ErrorSet:
    """``(x, d) - center`` is ``Σ τ_g generators[g]`` for some ``|τ| <= 1``.

    The gain is a Kalman filter's, and changes from tick to tick. The set is right for any gain.

    Attributes:
        size: The number of entries of ``(x, d)``.
        levels: Those of the last tick.
        floors: The least that the levels of the next tick are.
    """

    def __init__(self, unknown: Uncertainty) -> None:
        constant, (n, entries) = unknown.constant, unknown.steady.shape
        self._unknown, self.size, self.floors = unknown, n + entries, unknown.rules.floors
        self._filter = KalmanFilter(constant.a[:n, :n], unknown.steady, constant.c)
        self._most = max(min(_GENERATORS_AN_ENTRY * self.size, _MOST_GENERATORS), 3 * self.size)
        columns, self._owners = _columns(unknown)
        self._columns = np.pad(columns, ((0, entries), (0, 0))).T
        self._drift = np.eye(entries, self.size, n) * unknown.drift[:, None]
        self._drift = self._drift[unknown.drift > 0]
        wander = _WANDER * np.linalg.pinv(unknown.steady) @ constant.pushes
        self._wander = wander @ wander.T
        self._by_level = np.reshape([each.noise for each in unknown.levels], (-1, len(constant.c)))
        # Any command may have been late, and any gap wide unless `correct` is told otherwise.
        self._wide_gap = sum((rare.noise for rare in constant._rare), 0 * constant.noise)
        self._least_noise = constant.noise + self._wide_gap
        self._by_change = sum(
            (rare.by_step for rare in constant._rare), 0 * constant.c @ constant.b[:n]
        )
        own = [*range(n), *range(sum(constant.b.shape), unknown.signals.shape[1])]
        self._on_error = unknown.signals[:, own].T
        self._metric = self._lasting_metric()
        self.reset(np.zeros(self.size), np.ones(self.size))

    def _covariance(self, pushes: Array) -> Array:
        n, covariance = len(self._unknown.steady), _PUSH_WEIGHT * pushes.T @ pushes
        covariance[n:, n:] += _PUSH_WEIGHT * self._wander
        return covariance

    def _lasting_metric(self) -> tuple[Array, Array]:
        """Return a metric for `reduced`, and its inverse: an error counts for as long as it lasts.

        It is for the filter's settled gain in a gentle motion.
        """
        unknown, kalman = self._unknown, self._filter
        levels = unknown.sizes(_GENTLE * unknown.rules.ceilings[unknown.rules.owners])
        changes = self._each_change(_GENTLE)
        pushes = self._pushes_under(levels, changes)
        covariance, noise = self._covariance(pushes), self._noise_under(levels, changes)
        for _ in range(round(2 / _WANDER)):
            kept = kalman.correct(0 * noise, noise**2)[1]
            kalman.predict(np.zeros(0), covariance)
        sizes = np.sqrt(kalman.covariance.diagonal())
        sizes = np.maximum(sizes, 1e-4 * sizes.max())
        flow = _FADING * kalman.a @ kept * sizes / sizes[:, None]
        flow /= max(np.abs(np.linalg.eigvals(flow)).max() / _FADING, 1)
        gramian = solve_discrete_lyapunov(flow.T, np.eye(self.size))
        metric = np.linalg.cholesky((gramian + gramian.T) / 2).T / sizes
        return metric, np.linalg.inv(metric)

    @property
    def center(self) -> Array:
        return self._filter.mean

    @property
    def radius(self) -> Array:
        """A bound on the error in each entry."""
        return np.abs(self.generators).sum(axis=0)

    def reset(self, center: Array, radius: Array) -> None:
        """Take it that ``(x, d)`` is in this box, and that no more is known of the past."""
        self._filter.mean, self._filter.covariance = center, np.diag(radius**2)
        self.generators, self.levels = np.diag(radius), self._unknown.rules.ceilings
        self._range = np.array([center - radius, center + radius])[:, len(self._unknown.steady) :]
        self._noise = self._noise_under(self.levels, self._each_change(2.0))

    def _each_change(self, size: float) -> Array:
        return np.full((self._unknown.remembered, len(self._unknown.late_levels)), size)

    def _pushes_under(self, levels: Array, changes: Array) -> Array:
        return self._columns * np.concatenate([levels, [1.0], changes.ravel()])[self._owners, None]

    def _noise_under(self, levels: Array, changes: Array) -> Array:
        noise = self._least_noise + levels @ self._by_level
        return noise + self._by_change @ changes.max(axis=0) if len(changes) else noise

    def _predicted_bound(self) -> Array:
        return np.abs(self.generators @ self._filter.c.T).sum(axis=0)

    def misfits(self, measurement: Array) -> Array:
        """Return which of the measured values no error in the set, and no noise, explains."""
        most = ROUNDING * (self._predicted_bound() + self._noise) + ROUNDING_PUSH
        return ~(np.abs(measurement - self._filter.c @ self.center) <= most)

    def correct(self, measurement: Array, *, narrow_gap: bool = False) -> bool:
        """Take in a measurement. Return whether the model explains it. If not, call `reset`.

        With a ``narrow_gap``, it is known that no frame was lost between the two that it comes of.
        """
        if self.misfits(measurement).any():
            return False
        innovation = measurement - self._filter.c @ self.center
        known, noise = self._predicted_bound(), self._noise - narrow_gap * self._wide_gap
        # A measurement that is less sure than its prediction could only widen the set.
        gain, kept = self._filter.correct(innovation, noise**2 * (1 + _USELESS * (noise > known)))
        rounded = noise + 0.1 * ROUNDING_PUSH
        self.generators = np.vstack([self.generators @ kept.T, (gain * rounded).T])
        n = len(self._unknown.steady)
        middle, radius = self.center[n:], np.abs(self.generators[:, n:]).sum(axis=0)
        fresh = np.array([middle - radius, middle + radius])
        ends = np.maximum(self._range[0], fresh[0]), np.minimum(self._range[1], fresh[1])
        # Ends that have crossed show a push that has changed, or else one that is past its range.
        self._range = np.where(ends[0] <= ends[1], ends, fresh)
        return not ((ends[0] - ends[1] > ROUNDING - 1) & (np.abs(middle) - radius <= 1)).any()

    def narrowed(self) -> tuple[Array, Array]:
        """Return ``center`` and ``generators``, with all that was ever known of the steady push.

        The filter forgets, so a hard manoeuvre widens its bound on that push. The narrowest range
        so far is a measurement of it, whose gain takes out all of the old error.
        """
        center, generators, covariance = self.center, self.generators, self._filter.covariance
        for entry, (lower, upper) in enumerate(self._range.T.tolist(), len(self._unknown.steady)):
            errors, radius = generators[:, entry], (upper - lower) / 2
            if radius < _NARROWER * np.abs(errors).sum():
                gain = covariance[entry] / covariance[entry, entry]
                center = center + gain * (lower + radius - center[entry])
                generators = np.vstack([generators - errors[:, None] * gain, radius * gain])
        return center, generators

    def signals(self, sent: Array) -> Array:
        """Return the largest size of each signal, for the commands on their way and this tick's."""
        unknown, n = self._unknown, self._unknown.constant.plant_states
        point = np.concatenate([self.center[:n], sent, self.center[n:]])
        return np.abs(unknown.signals @ point + unknown.offsets) + self.signal_errors

    @property
    def signal_errors(self) -> Array:
        """A bound on the error in each signal."""
        return np.abs(self.generators @ self._on_error).sum(axis=0)

    def following(self, center: Array, known: Array) -> Array:
        """Return the estimate that follows ``center`` a tick later."""
        return self._filter.following(center, known)

    def copy(self) -> "ErrorSet":
        """Return a set that can go on by itself."""
        other = copy(self)
        other._filter = copy(self._filter)
        return other

    def predict(self, signals: Array, known: Array, changes: Array, breach: Array | None) -> None:
        """Go on a tick.

        Args:
            signals: As from `signals`.
            known: What the commands and the known terms add to the plant's next state.
            changes: Those of the last `Uncertainty.remembered` commands, newest first.
            breach: A bound on what a command that was off its time adds to each state, if one was.
        """
        from cctmpc_ros.estimation.zonotope import reduced  # Numba is slow to import

        unknown, n = self._unknown, len(known)
        self.levels = (
            unknown.sizes(signals, self.floors) if breach is None else unknown.rules.ceilings
        )
        pushes = self._pushes_under(self.levels, changes)
        if breach is not None:
            pushes = np.vstack([pushes, np.eye(n, self.size) * breach[:, None]])
        pushes = np.vstack([pushes, self._drift])
        self._filter.predict(known, self._covariance(pushes))
        self.generators = np.vstack([self.generators @ self._filter.a.T, pushes])
        self.generators = reduced(self.generators, self._most, *self._metric)
        self._noise = self._noise_under(self.levels, changes)
        widest = np.minimum(self._range[0], -1), np.maximum(self._range[1], 1)
        self._range = np.clip(self._range + np.outer([-1, 1], unknown.drift), *widest)
        self._keep_the_range(n)

    def _keep_the_range(self, n: int) -> None:
        """A drift that no sensor sees would widen the set for ever, but ``d`` has its range."""
        for entry in n + np.flatnonzero(self.radius[n:] > _WIDEST):
            self.center[entry], self.generators[:, entry] = 0, 0
            self.generators = np.vstack([self.generators, np.eye(self.size)[entry]])
            covariance = self._filter.covariance
            covariance[entry], covariance[:, entry], covariance[entry, entry] = 0, 0, 1

    def coasting_bounds(self, ticks: int) -> Array:
        """Return the most by which a measurement differs from a prediction 0, 1, .. ticks ahead."""
        unknown, rows, found = self._unknown, self._filter.c, []
        widest = unknown.rules.ceilings, self._each_change(2.0)
        pushes = np.vstack([self._pushes_under(*widest), self._drift])
        pushed = self._noise_under(*widest)
        for _ in range(ticks):
            found.append(pushed + np.abs(self.generators @ rows.T).sum(axis=0))
            pushed, rows = pushed + np.abs(pushes @ rows.T).sum(axis=0), rows @ self._filter.a
        return ROUNDING * np.array(found) + ROUNDING_PUSH


def _columns(unknown: Uncertainty) -> tuple[Array, Array]:
    """Return the columns of all pushes on the plant, and what scales each.

    That is a place among the levels, the number 1, and the remembered changes.
    """
    constant, levels = unknown.constant, len(unknown.levels)
    n, inputs = constant.plant_states, len(constant.steps)
    left = np.abs(constant.model_errors).sum(axis=2).max(axis=0, initial=0)
    parts = [(level.effect, index) for index, level in enumerate(unknown.levels)]
    for late in unknown.late_parts:
        first = levels + 1 + late.wait * inputs
        parts += [(late.effect[:, :, index], first + index) for index in range(inputs)]
    parts.append((np.hstack([constant.pushes, np.diag(left + ROUNDING_PUSH)]), levels))
    columns = np.hstack([np.zeros((n, 0)), *(part for part, _ in parts)])
    owners = np.concatenate([np.full(part.shape[1], owner) for part, owner in parts])
    used = columns.any(axis=0)
    return columns[:, used], owners[used].astype(int)
