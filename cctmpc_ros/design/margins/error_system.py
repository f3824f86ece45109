"""How far linear feedback lets the plant stray from its nominal state.

With ``e = x - x̂`` on the plant's own states and ``z = x̂ - ξ``, ``(e, z)+ = M (e, z) + D (w, v)``:

    M = [(I - L C) A, 0; L C A, Ā + B̄ K],    D = [I - L C, -L; L C, L].

From rest, a row ``r' (e, z)`` reaches the sum over ``k`` of the support of ``W' × V`` along
``D' (M')^k r``, and no more. docs/guarantee.md has the argument. Units are those of `Unknowns`.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.design.margins.rare_events import Losses, sparse_sum, sparse_sums
from cctmpc_ros.design.margins.unknowns import Unknowns, _Rare

SOURCES = ("pushes", "model", "jitter", "noise", "losses")
_MOST_DOUBLINGS = 16
_MOST_ENTRIES = 2_000_000
_NEGLIGIBLE = 1e-3


class TooSlowError(ArithmeticError):
    """The error does not decay, or too slowly to be summed."""


@dataclass(frozen=True, eq=False)
class ErrorSystem:
    """The error under the gains ``K`` and ``L``. Sums stop once ``|M^k|`` is below ``cutoff``.

    Raises:
        TooSlowError: From any method, if that never happens or lost measurements feed each other.
    """

    unknowns: Unknowns
    feedback: Array
    observer: Array
    cutoff: float = 1e-7

    @cached_property
    def matrices(self) -> tuple[Array, Array, Array]:
        """``M``, and the columns of ``D`` for ``w`` and for ``v``."""
        model, n = self.unknowns, self.unknowns.plant_states
        on_noise = np.zeros((n + len(model.a), len(model.c)))
        on_noise[:n], on_noise[n : 2 * n] = -self.observer, self.observer
        on_push = on_noise @ model.c
        on_push[:n] += np.eye(n)
        matrix = np.zeros((len(on_push), len(on_push)))
        matrix[:, :n], matrix[n:, n:] = on_push @ model.a[:n, :n], model.a + model.b @ self.feedback
        return matrix, on_push, on_noise

    @cached_property
    def _squares(self) -> list[Array]:
        """``M``, ``M^2``, ``M^4`` and so on, up to the first that is below the cutoff."""
        squares = [self.matrices[0]]
        while (size := np.abs(squares[-1]).sum(axis=1).max()) > self.cutoff:
            if len(squares) > _MOST_DOUBLINGS or not size < 1e12:
                raise TooSlowError
            squares.append(squares[-1] @ squares[-1])
        return squares

    @cached_property
    def _observer_doublings(self) -> int:
        n = self.unknowns.plant_states
        return [np.abs(s[:n]).sum(axis=1).max() <= self.cutoff for s in self._squares].index(True)

    def _squares_for(self, rows: Array) -> list[Array]:
        """Return as many of the squares as these rows need: ``e`` decays sooner than ``z``."""
        on_z = rows[:, self.unknowns.plant_states :].any()
        return self._squares if on_z else self._squares[: self._observer_doublings + 1]

    def rows_of(self, normals: Array) -> Array:
        """Return the rows on ``(e, z)`` that give the error in rows on ``(x, u)``."""
        on_state, on_input = np.split(normals, [len(self.unknowns.a)], axis=1)
        own = on_state[:, : self.unknowns.plant_states]
        return np.hstack([own, on_state + on_input @ self.feedback])

    def responses(self, rows: Array, squares: list[Array] | None = None) -> Array:
        """Return ``rows @ M^k`` for every ``k`` that is summed, shape (k, rows, columns)."""
        found = rows
        for square in (squares or self._squares)[:-1]:
            found = np.concatenate([found, found @ square])
        return found.reshape(-1, *rows.shape)

    def _chunks(self, rows: Array, squares: list[Array] | None = None) -> list[Array]:
        entries = 2 ** (len(squares or self._squares) - 1) * rows.size
        return np.array_split(rows, min(entries // _MOST_ENTRIES + 1, max(len(rows), 1)))

    def _terms(self, responses: Array) -> tuple[Array, Array]:
        """Return the supports of all sources but losses, (4, k, rows), and the noise's gains."""
        _, on_push, on_noise = self.matrices
        flat = responses.reshape(-1, responses.shape[-1])
        gains = np.abs(flat @ on_noise)
        terms = np.array([*self.unknowns.supports(flat @ on_push), gains @ self.unknowns.noise])
        return terms.reshape(4, *responses.shape[:-1]), gains.reshape(*responses.shape[:-1], -1)

    def _rare_terms(self, pushed: Array, gains: Array) -> list[tuple[_Rare, Array]]:
        """Return each rare unknown, and its reach along directions on ``w`` and gains on ``v``."""
        return [
            (rare, np.abs(pushed @ columns).sum(axis=-1) + gains @ noise)
            for rare, columns, noise in self._rare_sizes
        ]

    @cached_property
    def _rare_sizes(self) -> list[tuple[_Rare, Array, Array]]:
        return self.unknowns._rare_sizes()

    @property
    def _widest_noise(self) -> Array:
        """The bound on the noise at a tick at which every rare unknown acts."""
        return sum((noise for *_, noise in self._rare_sizes), self.unknowns.noise)

    @cached_property
    def _prediction_rows(self) -> Array:
        """``C A`` on ``(e, z)``: the innovation is that, plus ``C w + v``."""
        model, n = self.unknowns, self.unknowns.plant_states
        return np.hstack([model.c @ model.a[:n, :n], np.zeros((len(model.c), len(model.a)))])

    @cached_property
    def _predictions(self) -> tuple[Array, Losses, Array]:
        """Return the bound on ``C (A e + w)`` with no losses, the losses, and their feedback."""
        model, rows = self.unknowns, self._prediction_rows
        seen, responses = np.vstack([model.c, -model.c]), self.responses(np.vstack([rows, -rows]))
        terms, gains = self._terms(responses)
        reach = terms.sum(axis=(0, 1)) + sum(model.supports(seen))
        if model._rare:
            pushed = np.concatenate([[seen], responses @ self.matrices[1]])
            for rare, each in self._rare_terms(pushed, np.concatenate([0 * gains[:1], gains])):
                reach += sparse_sum(each, rare.count, rare.window)
        losses = Losses.of(gains[:, : len(rows)], model.burst, model.spacing)
        if (feedback := losses.feedback) is None:
            raise TooSlowError
        return reach.reshape(2, -1).max(axis=0), losses, feedback

    @cached_property
    def loss_noise(self) -> Array:
        """By how much more than the noise a lone lost measurement is off: it is the prediction."""
        if not self.unknowns.spacing:
            return np.zeros(len(self.unknowns.c))
        lossless, _, feedback = self._predictions
        return feedback @ np.maximum(lossless - self.unknowns.noise, 0)

    def _loss_reach(self, gains: Array) -> Array:
        if not self.unknowns.spacing:
            return np.zeros(gains.shape[1:-1])
        return self._predictions[1].reach(gains, self.loss_noise)

    @property
    def prediction_bound(self) -> Array:
        """The most by which a predicted measurement misses the true one, less its noise."""
        lossless, losses, _ = self._predictions
        return lossless + self._loss_reach(losses.echoes)

    def coasting_bounds(self, ticks: int) -> Array:
        """Return `prediction_bound` for predictions 1 to ``ticks`` ahead, one row each."""
        model, n = self.unknowns, self.unknowns.plant_states
        seen, pushed, found = np.vstack([model.c, -model.c]), 0.0, []
        for _ in range(ticks):
            rare = [np.abs(seen @ columns).sum(axis=1) for _, columns, _ in self._rare_sizes]
            pushed, seen = pushed + sum([*model.supports(seen), *rare]), seen @ model.a[:n, :n]
            rows = np.pad(seen, ((0, 0), (0, len(model.a))))
            reach = pushed + self.reach(rows).sum(axis=0) + self.tail(rows)
            found.append(reach.reshape(2, -1).max(axis=0))
        return np.array(found)

    def reach(self, rows: Array) -> Array:
        """Return what each of `SOURCES` adds to each row over the ticks that are summed."""
        found, squares = [], self._squares_for(rows)
        for chunk in self._chunks(rows, squares):
            terms, gains = self._terms(responses := self.responses(chunk, squares))
            found.append(sums := np.array([*terms.sum(axis=1), self._loss_reach(gains)]))
            if self.unknowns._rare:
                for rare, each in self._rare_terms(responses @ self.matrices[1], gains):
                    sums[SOURCES.index(rare.source)] += sparse_sum(each, rare.count, rare.window)
        return np.concatenate(found, axis=1)

    @cached_property
    def box(self) -> Array:
        """A bound on ``|(e, z)|`` for all time: ``s <= sum + |M^k| s``, solved for ``s``."""
        identity = np.eye(len(self.matrices[0]))
        summed = self.reach(np.vstack([identity, -identity])).sum(axis=0).reshape(2, -1).max(axis=0)
        return np.linalg.solve(identity - np.abs(self._squares[-1]), summed)

    def tail(self, rows: Array) -> Array:
        """Return a bound on all that `reach` leaves out."""
        return np.abs(rows @ self._squares_for(rows)[-1]) @ self.box

    def restart(self, row: Array) -> tuple[Array, Array]:
        """Return ``(R, s)`` for a start from any ``z`` under a settled ``e``.

        ``j`` ticks later, the row is at most ``R[j] @ z + s[j]``. ``s[j]`` is the sum up to ``j``
        plus the reach of ``e`` along ``(M')^j r``, or of a box on ``e`` where that is negligible.
        """
        n, responses = self.unknowns.plant_states, self.responses(row[None])[:, 0]
        terms, gains = self._terms(responses)
        so_far = np.cumsum(terms.sum(axis=0))
        if self.unknowns.spacing:
            so_far += self._predictions[1].reach_so_far(gains, self.loss_noise)
        for rare, each in self._rare_terms(responses @ self.matrices[1], gains):
            so_far += sparse_sums(each, rare.count, rare.window)
        carried = np.abs(responses[:, :n]) @ self.box[:n]
        large = carried > _NEGLIGIBLE * so_far[-1]
        if large.any():
            on_e = np.pad(responses[large, :n], ((0, 0), (0, len(self.unknowns.a))))
            carried[large] = self.reach(on_e).sum(axis=0) + self.tail(on_e)
        return responses[:, n:], np.append(0, so_far[:-1]) + carried

    def shadow_reach(self, rows: Array) -> Array:
        """Return how far each row reaches if every entry of ``(e, z)`` slips by 1 at each tick."""
        sums = [np.abs(self.responses(chunk)).sum(axis=(0, 2)) for chunk in self._chunks(rows)]
        return np.concatenate(sums)

    def excess_gains(self, rows: Array) -> Array:
        """Return ``P``: an extra error ``|ε|`` in ``e`` never adds more than ``P |ε|`` to a row.

        It acts through ``M``, and through the measurements that are lost while it lasts.
        """
        n, found, (_, losses, feedback) = self.unknowns.plant_states, [], self._predictions
        seen = np.abs(self.responses(self._prediction_rows)[:, :, :n]).max(axis=0)
        for chunk in self._chunks(rows):
            responses = self.responses(chunk)
            lost = losses.reach(self._terms(responses)[1], np.eye(len(seen))) @ feedback @ seen
            found.append(np.abs(responses[:, :, :n]).max(axis=0) + lost)
        return np.vstack(found)


def scaled_gains(
    feedback: Array, observer: Array, states: Array, inputs: Array, measurements: Array
) -> tuple[Array, Array]:
    """Return ``K`` and ``L`` for states, inputs and measurements in units of these scales."""
    return feedback * states / inputs[:, None], observer * measurements / states[
        : len(observer), None
    ]
