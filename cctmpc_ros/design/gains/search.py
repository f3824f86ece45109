"""The search for the gains of one independent part of a plant."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy.linalg import LinAlgError, solve_discrete_are
from scipy.optimize import minimize

from cctmpc_ros.arrays import Array
from cctmpc_ros.design.margins.error_system import ErrorSystem, TooSlowError
from cctmpc_ros.design.margins.unknowns import Unknowns
from cctmpc_ros.errors import NoTubeError

# Feedback should take no more than this share of any bound. The rest is for the reference.
BOUND_SHARE = 0.7
_OVERUSE = 10.0
_PADDING = 0.002  # of the largest push, or of the noise
# A limit on the inputs' steps bounds jitter. The reference keeps at least this share of U's range.
_LEAST_STEP = 0.05
_MOST_ENTRIES_TO_POLISH = 24
_HOPELESS = 1e3
# An escape brakes with what its feedback leaves of each kind of bound. So its gains are scored by
# the outputs' margin, over this power of the shares that are left. Past `_FULL`, a price goes on.
_ROOM_WORTHS, _FULL = (0.6, 0.6, 2.5), 0.8  # for bounds on states, on inputs, and on both
_SIMPLEX_WIDTHS, _SIMPLEX_BUDGET = (0.3, 0.15), 250
_LEAST_MOVE, _LEAST_ENTRY = 0.5, 0.02  # the unit in which K is moved; a share of L's largest entry


class GainSearch:
    """Nelder-Mead over a few weights of LQR and Kalman gains, then over the gains themselves."""

    def __init__(
        self, unknowns: Unknowns, outputs: Array, bounds: Array, *, free_steps: bool, escapes: bool
    ) -> None:
        size, self._inputs = unknowns.b.shape
        n = unknowns.plant_states
        self._exact = not (unknowns.noise.any() or unknowns.spacing) and (
            len(unknowns.c) > 0 and np.linalg.matrix_rank(unknowns.c) == n
        )
        # A little push on every state keeps the gains brisk where nothing else asks for that.
        # Beside noise alone, the observer would hardly listen, and a start would never settle.
        reach = np.sum(unknowns.supports(np.eye(n)), axis=0).max()
        least = _PADDING * unknowns.noise.max(initial=0)
        padding = np.eye(n) * (_PADDING * reach if reach > least else max(least, 1e-5))
        disturbances = np.hstack([unknowns.pushes, padding])
        self._unknowns = replace(unknowns, pushes=disturbances, push_corners=None)
        self._outputs = outputs if len(outputs) else np.eye(n, size + self._inputs)
        self._free_steps, self._bounds = free_steps, bounds
        # The rows of u_k - u_(k-1), whose bound is searched for too.
        changes = np.eye(self._inputs, size + self._inputs, size)
        self._changes = (changes - np.eye(*changes.shape, n))[: self._inputs * free_steps]
        self._rows = np.vstack([self._outputs, self._bounds, self._changes])
        on_input = self._bounds[:, size:].any(axis=1)
        on_state = self._bounds[:, :size].any(axis=1)
        groups = [self._bounds[~on_input], self._bounds[~on_state]]
        groups += [np.vstack([self._bounds[on_input & on_state], self._changes])]
        sent, own = self._bounds[:, n:].any(axis=1), self._bounds[:, :n].any(axis=1)
        kinds = zip((~sent, ~own, sent & own), _ROOM_WORTHS, strict=True)
        self._kinds = [(kind, worth) for kind, worth in kinds if kind.any()] if escapes else None
        self._weights = [rows.T @ rows for rows in (self._outputs, *groups)]
        sources = [self._unknowns.pushes, unknowns.jitter_generators, *unknowns.model_errors[:2]]
        self._covariance = sum(columns @ columns.T for columns in sources)

    def run(self) -> tuple[Array, Array, Array]:
        """Return ``K``, ``L`` and the inputs' steps."""
        size = len(self._unknowns.a)
        best = self.best_weights(1 + (size < 16), int(np.clip(300_000 / size**2, 60, 250)))
        if self.by_weights(best) >= _HOPELESS:
            raise NoTubeError(
                "no gains make the error decay"
                + ("; measurements may be lost too often" if self._unknowns.spacing else "")
            )
        return self._polish(*self._gains(best))

    def guess(self) -> tuple[Array, Array, Array]:
        """Return what `run` does, after a short search of the weights alone."""
        try:
            return self._gains(self.best_weights(1, 40))
        except (LinAlgError, ValueError):
            raise NoTubeError("no gains make the error decay") from None

    def by_weights(self, point: Array) -> float:
        """Return the score of the gains that these logarithms of weights give."""
        try:
            return self._score(*self._gains(point))
        except (LinAlgError, ValueError):
            return 2 * _HOPELESS

    def best_weights(self, tries: int, budget: int) -> Array:
        """Descend from the best ``tries`` starts, with ``budget`` evaluations each."""
        starts = [
            np.array([state, effort, effort, trust, 0, 0])
            for state in (-4, 0)
            for effort in (-6, -3, 0, 3)
            for trust in ((0,) if self._exact else (-2, 1))
        ]
        starts.sort(key=self.by_weights)
        found = (descend(self.by_weights, start, 1.5, budget) for start in starts[:tries])
        return min(found, key=self.by_weights)

    def _gains(self, point: Array) -> tuple[Array, Array, Array]:
        model, n, size = self._unknowns, self._unknowns.plant_states, len(self._unknowns.a)
        factors = np.exp(np.clip(point, -20, 20))
        cost = self._weights[0] + np.tensordot(factors[:3], self._weights[1:], 1)
        cost = cost + 1e-9 * np.eye(len(cost))
        feedback = np.zeros((0, size))
        if self._inputs:
            q, r, s = cost[:size, :size], cost[size:, size:], cost[:size, size:]
            value = solve_discrete_are(model.a, model.b, q, r, s=s)
            feedback = -np.linalg.solve(
                r + model.b.T @ value @ model.b, model.b.T @ value @ model.a + s.T
            )
        observer = np.linalg.pinv(model.c)
        if not self._exact and len(model.c):
            spread = self._covariance + factors[4] * 0.01 * np.diag(np.diag(self._covariance))
            noise = np.diag(model.noise**2 + 1e-6 * np.trace(self._covariance)) * factors[3]
            unit = np.trace(spread)
            prior = solve_discrete_are(model.a[:n, :n].T, model.c.T, spread / unit, noise / unit)
            observer = np.linalg.solve(
                model.c @ prior @ model.c.T + noise / unit, model.c @ prior
            ).T
        return (
            feedback,
            observer,
            model.steps * (min(0.3 * factors[5], 1) if self._free_steps else 1),
        )

    def _polish(self, *gains: Array) -> tuple[Array, Array, Array]:
        free = [True, not self._exact, self._free_steps]
        start = np.concatenate([part.ravel() for part in gains])
        moved = np.repeat(free, [part.size for part in gains]) & (np.abs(start) > 1e-9)
        ends, sizes = np.cumsum([part.size for part in gains])[:2], start.copy()
        if self._kinds is not None:  # a small entry of K may have to grow, or to change its sign
            sizes[: ends[0]] = np.maximum(np.abs(sizes[: ends[0]]), _LEAST_MOVE)
            # A small entry of L could grow until two large errors cancel, which a start undoes.
            largest = np.abs(gains[1]).max(initial=0)
            moved[ends[0] : ends[1]] &= np.abs(gains[1]).ravel() > _LEAST_ENTRY * largest

        def gains_at(point: Array) -> tuple[Array, Array, Array]:
            entries = start.copy()
            entries[moved] += point * sizes[moved]
            feedback, observer, steps = np.split(entries, ends)
            steps = np.clip(steps, 1e-6, self._unknowns.steps)
            return feedback.reshape(gains[0].shape), observer.reshape(gains[1].shape), steps

        @lru_cache(maxsize=4 * _MOST_ENTRIES_TO_POLISH)
        def logarithms(point: tuple[float, ...]) -> Array:
            return self._logarithms(*gains_at(np.array(point)))

        best = np.zeros(moved.sum())
        if not 0 < len(best) <= _MOST_ENTRIES_TO_POLISH:
            return gains_at(best)
        if self._kinds is not None:

            def score(point: Array) -> float:
                return self._score(*gains_at(point))

            for width in _SIMPLEX_WIDTHS:
                best = descend(score, best, width, _SIMPLEX_BUDGET)
            return gains_at(best)
        # The sums have kinks, at which one run may stall, so each run differences more finely.
        for difference in (1e-2, 1e-3, 1e-5):
            found = minimize(
                lambda point: 0.1 * logarithms(tuple(point))[0],
                best,
                method="SLSQP",
                constraints={"type": "ineq", "fun": lambda point: -logarithms(tuple(point))[1:]},
                options={"eps": difference, "maxiter": 50, "ftol": 1e-6},
            ).x
            best = min(best, found, key=lambda point: self._score(*gains_at(point)))
        return gains_at(best)

    def _logarithms(self, feedback: Array, observer: Array, steps: Array) -> Array:
        """Return the logarithm of the outputs' margin, then of each bound's use of its share."""
        errors = ErrorSystem(replace(self._unknowns, steps=steps), feedback, observer, 1e-2)
        try:
            margins = errors.reach(errors.rows_of(self._rows)).sum(axis=0)
        except TooSlowError:
            growth = np.abs(np.linalg.eigvals(np.nan_to_num(errors.matrices[0]))).max()
            return np.full(len(self._rows) - len(self._outputs) + 2, _HOPELESS + min(growth, 100))
        ends = np.cumsum([len(self._outputs), len(self._bounds)])
        outputs, usage, changes = np.split(margins, ends)
        usage = np.append(usage / BOUND_SHARE, (changes + 2 * _LEAST_STEP) / steps[: len(changes)])
        return np.log(np.concatenate([[outputs.sum()], usage, [0.5]]) + 1e-12)

    def _score(self, feedback: Array, observer: Array, steps: Array) -> float:
        """Return the logarithm of the outputs' margin, plus a price on overused bounds."""
        margin, *shares = self._logarithms(feedback, observer, steps)
        if margin >= _HOPELESS:
            return float(margin)
        if self._kinds is not None:
            for kind, worth in self._kinds:
                used = BOUND_SHARE * np.exp(np.compress(kind, shares).max())
                margin -= worth * np.log(1 - min(used, _FULL))
                margin += worth * np.log(max(used, _FULL) / _FULL) / (1 - _FULL)
            return float(min(margin, _HOPELESS - 1))
        worst = max(shares)
        price = _OVERUSE * (max(worst, 0) + 10 * max(worst - np.log(0.93 / BOUND_SHARE), 0))
        return float(min(margin + price, _HOPELESS - 1))


def descend(score: Callable[[Array], float], start: Array, width: float, budget: int) -> Array:
    """Return the point that Nelder-Mead finds, from a simplex of this width."""
    simplex = start + np.vstack([np.zeros(len(start)), width * np.eye(len(start))])
    options = {"initial_simplex": simplex, "maxfev": budget, "adaptive": True, "fatol": 1e-3}
    return minimize(score, start, method="Nelder-Mead", options=options | {"xatol": abs(width)}).x
