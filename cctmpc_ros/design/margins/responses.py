"""How each unknown reaches each row along an escape. docs/sensors.md has the argument.

An escape is held by ``u = ū + K (x̂ - ξ)`` and an observer with the gain ``L``, so its error obeys
`ErrorSystem`. The steady push enters that as ``w = E f``, where ``f`` is its distance from the
estimate at which the escape began. Units are those of `Uncertainty`.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.design.margins.error_system import SOURCES, ErrorSystem
from cctmpc_ros.design.margins.levels import Uncertainty
from cctmpc_ros.design.margins.rare_events import sparse_sums, split_peaks

ROUNDING_PUSH = 1e-8  # on every state at every tick; it covers rounding, and the solvers' tolerance
WIDEST_GUESS = 2.0  # an escape needs an estimate of the steady push within so many of its ranges
_GROUP = 8  # directions, which the kernels sum at once
_CUTOFF = 1e-9  # of ``M^k``, from which on the sums are bounded as one tail


class Responses(NamedTuple):
    """Tables by age or by tick. The last axis is always the direction.

    The directions are the distinct rows on ``(x, u, d)``, some zero rows that fill the last group,
    and then each predicted measurement.

    Attributes:
        constant: By tick: the margin for all unknowns that have constant bounds.
        levels: By age and acting level: what a unit of it adds.
        first_error: By entry of ``(x, d)`` and by tick: what a unit of error at tick 0 adds.
        rare: By tick: what a unit of the largest loss of each measurement adds, and then a unit of
            the largest change of each input, if its command may be late. The peaks of a late
            command's response are in ``levels`` instead, so they follow each change.
        constant_total: With the next two: those sums over all time.
        later_levels: By age: the most that a unit of a level adds at that age or any later one.
        later_first_error: The same for ``first_error``, about its limit ``settled``.
        settled: By entry of the steady push: what a unit of it adds in the end.
        loss_feedback: From the bound on a prediction's error with no losses, to a lone loss.
    """

    constant: Array
    levels: Array
    first_error: Array
    rare: Array
    constant_total: Array
    levels_total: Array
    rare_total: Array
    later_levels: Array
    later_first_error: Array
    settled: Array
    loss_feedback: Array
    noise: Array


class Rows(NamedTuple):
    """Rows on ``(x, u, d)``, each of which is ``factors`` times one of the directions."""

    directions: Array
    factors: Array


@dataclass(frozen=True, eq=False)
class MarginTables:
    """All that the margins of an escape are summed from.

    Attributes:
        directions: One column each. Those of the predictions are zero.
        bounds: The constraints; ``signals`` and ``states`` likewise.
        sources: What each of `SOURCES` adds to ``constant_total``.
    """

    directions: Array
    bounds: Rows
    signals: Rows
    states: Rows
    responses: Responses
    sources: Array

    @classmethod
    def of(
        cls, unknown: Uncertainty, feedback: Array, observer: Array, normals: Array, horizon: int
    ) -> "MarginTables":
        """Return them for constraints with these ``normals`` on ``(x, u)``.

        Raises:
            TooSlowError: The gains do not make the error decay.
        """
        n, pushes = unknown.steady.shape
        normals = np.pad(normals, ((0, 0), (0, pushes)))
        parts = normals, unknown.signals, np.eye(n, normals.shape[1])
        directions, which, factors = _distinct(np.vstack(parts))
        filling = -(len(directions) + len(unknown.constant.c)) % _GROUP
        directions = np.pad(directions, ((0, filling), (0, 0)))
        ends = np.cumsum([len(part) for part in parts])[:-1]
        rows = map(Rows, np.split(which, ends), np.split(factors, ends))
        worst = unknown.held_at(unknown.rules.ceilings, 1 + WIDEST_GUESS)
        errors = ErrorSystem(worst, feedback, observer, _CUTOFF)
        *tables, sources = _Summer(unknown, errors, horizon).tables(directions)
        loop = errors._predictions[2] * bool(worst.spacing)
        responses = Responses(*map(np.ascontiguousarray, (*tables, loop, unknown.constant.noise)))
        columns = np.ascontiguousarray(np.pad(directions, ((0, len(worst.c)), (0, 0))).T)
        return cls(columns, next(rows), next(rows), next(rows), responses, sources)


def _distinct(rows: Array) -> tuple[Array, Array, Array]:
    """Return rows that differ by more than a factor, which of them each row is, and its factor."""
    lengths = np.abs(rows).max(axis=1, initial=1e-300)
    shapes = (rows / lengths[:, None]).round(13)
    signs = np.where(shapes[np.arange(len(rows)), (shapes != 0).argmax(axis=1)] < 0, -1.0, 1.0)
    _, first, which = np.unique(
        shapes * signs[:, None] + 0.0, axis=0, return_index=True, return_inverse=True
    )
    factors = signs * lengths
    return (rows / factors[:, None])[first], which.ravel().astype(int), factors


def _later(terms: Array) -> Array:
    """Return the largest entry from each place of the first axis on."""
    return np.maximum.accumulate(terms[::-1], axis=0)[::-1]


def _before(sums: Array) -> Array:
    """Return sums up to each age as sums by tick: at tick 0, nothing has acted yet."""
    return np.concatenate([0 * sums[:1], sums])


class _Summer:
    """Sums the responses of some rows at a time, since a slow plant has very many ages."""

    def __init__(self, unknown: Uncertainty, errors: ErrorSystem, horizon: int) -> None:
        self._unknown, self._errors, self._horizon = unknown, errors, horizon
        self._squares = list(errors._squares)
        while 2 ** (len(self._squares) - 1) <= horizon + 1 + unknown.remembered:
            self._squares.append(self._squares[-1] @ self._squares[-1])
        # No power of M is larger than this.
        self._peak = np.prod([max(np.abs(each).sum(axis=1).max(), 1) for each in self._squares])

    def tables(self, directions: Array) -> list[Array]:
        """Return the first ten fields of `Responses`, and the sources."""
        errors, (n, pushes) = self._errors, self._unknown.steady.shape
        width, found = directions.shape[1] - pushes, []
        _, on_push, on_noise = errors.matrices
        for chunk in errors._chunks(directions, self._squares):
            rows = errors.rows_of(chunk[:, :width])
            flow = errors.responses(rows, self._squares)
            parts = flow @ on_push, flow @ on_noise, flow[..., :n]
            found.append(self._sums(rows, *parts, chunk[:, width:]))
        # A prediction's error is C (A e + w), so all but the newest push reach it a tick later.
        rows, c = errors._prediction_rows, errors.unknowns.c
        flow = _before(errors.responses(rows, self._squares))
        pushed = flow @ on_push
        pushed[0] = c
        found.append(
            self._sums(rows, pushed, flow @ on_noise, flow[..., :n], np.zeros((len(c), pushes)))
        )
        return [np.concatenate(parts, axis=-1) for parts in zip(*found, strict=True)]

    def _sums(
        self, rows: Array, pushed: Array, heard: Array, first: Array, direct: Array
    ) -> list[Array]:
        """Take the responses to ``w``, to ``v`` and to the first error, and the part on ``d``."""
        unknown, ticks, heard = self._unknown, self._horizon + 1, np.abs(heard)
        ages = ticks + unknown.remembered  # a command from before the escape may be late too
        acting = [unknown.levels[index] for index in unknown.acting]
        levels = np.zeros((len(pushed), len(acting), len(rows)))
        for index, level in enumerate(acting):
            levels[:, index] = np.abs(pushed @ level.effect).sum(axis=2) + heard @ level.noise
        steps = direct + _before(np.cumsum(pushed @ unknown.steady, axis=0))[:-1]
        settled, sources = steps[-1], self._constant(pushed, heard)
        peaks, late = self._late(pushed, heard)
        levels[:, np.searchsorted(unknown.acting, unknown.late_levels)] = peaks.transpose(0, 2, 1)
        lost = self._errors._predictions[1].reach_so_far(heard, np.eye(heard.shape[2]))
        constant = sources.sum(axis=0) + _before(np.cumsum(np.abs(steps) @ unknown.drift, axis=0))
        totals = sources[:, -1].copy()
        totals[0] += (np.abs(steps - settled) @ unknown.drift).sum(axis=0) + self._errors.tail(rows)
        fading = np.abs(np.concatenate([first, steps - settled], axis=2))
        beyond = self._peak * np.abs(rows @ self._squares[-1]).sum(axis=1)
        rare = _before(np.concatenate([lost, late], axis=2)).transpose(0, 2, 1)
        return [
            constant[:ticks],
            levels[:ages],
            np.concatenate([first, steps], axis=2)[:ticks].transpose(2, 0, 1),
            rare[:ticks],
            totals.sum(axis=0),
            levels.sum(axis=0),
            rare[-1],
            _later(levels)[:ages],
            _later(fading)[:ticks].transpose(0, 2, 1) + beyond,
            settled.T,
            totals,
        ]

    def _constant(self, pushed: Array, heard: Array) -> Array:
        """Return what each of `SOURCES` adds with its constant bounds, by tick."""
        constant = self._unknown.constant
        pushes, model, _ = np.maximum(constant.supports(pushed), constant.supports(-pushed))
        terms = {"pushes": pushes + ROUNDING_PUSH * np.abs(pushed).sum(axis=2), "model": model}
        terms["noise"] = heard @ constant.noise
        sums = {name: np.cumsum(terms.get(name, 0 * pushes), axis=0) for name in SOURCES}
        for rare in constant._rare:
            sums[rare.source] += sparse_sums(heard @ rare.noise, rare.count, rare.window)
        return np.array([_before(sums[name]) for name in SOURCES])

    def _late(self, pushed: Array, heard: Array) -> tuple[Array, Array]:
        """Return a late command's response, for a unit of each input's change, which comes last.

        The first part is its peaks, by the command's age. The second is the most that the rest
        adds over all late commands, up to each age.
        """
        parts = self._unknown.late_parts
        response = np.zeros((*pushed.shape[:2], len(self._unknown.late_levels)))
        if not parts:
            return response, response
        noise = np.zeros_like(response)
        for part in parts:
            terms = np.abs(np.tensordot(pushed, part.effect, 1)).sum(axis=2)
            ages = np.minimum(np.arange(len(terms)) + part.wait, len(terms) - 1)
            np.add.at(response, ages, terms)
            # Its noise is spread over some ticks, so that of several may meet in one.
            window = max(part.window - part.lasts, 1)
            count = part.count * -(-(window + part.lasts) // part.window)
            noise += count * sparse_sums(heard @ part.by_step, 1, window)
        peaks, rest = split_peaks(response, part.count, part.window)
        since = sparse_sums(rest, part.count, part.window)
        oldest = max(part.wait for part in parts)
        return peaks, noise + since[np.minimum(np.arange(len(since)) + oldest, len(since) - 1)]
