"""The driver's observer and gain. They need no proof, so they are tuned for the job.

The driver sends ``u = ū + U d̂ + K (x̂ - ξ - X d̂)``, where ``(ξ, ū)`` is the plan and ``(X, U)``
cancels a steady push ``d``. A Kalman filter estimates that push, so the outputs have no offset.
All is in the units of `Unknowns`, and the bound on the noise counts as a standard deviation.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from cctmpc_ros.arrays import Array
from cctmpc_ros.design.gains.regulators import Regulators
from cctmpc_ros.design.gains.riccati import solve_lyapunov, solve_riccati
from cctmpc_ros.design.margins.unknowns import Unknowns
from cctmpc_ros.errors import NoTubeError

_PUSH_VARIANCE = 0.5  # of its bound squared, since that holds much that seldom happens
_WANDER = 0.015  # of an ordinary push, by which the filter lets a steady one change in a tick
_LEAST_PUSH = 1e-3  # of what the inputs do, and of the noise: so the filter always listens
_JITTERY = 0.09  # the most of any command's room that noise and pushes may take, as an RMS
# An output that is off by this share of its size may ask for all of an input's range, or for all
# of a rate. A loop that runs into a rate lags, and then swings.
_STIFFEST, _STIFFEST_RATE = 0.01, 0.25
_EFFORTS, _BISECTIONS = (1e-8, 1e4), 12
_DEVIATIONS = 2.5  # standard ones, which the plant seldom strays by
_GENTLEST = 1.0  # effort
_FADING = 1 - 1e-6  # stands for 1, so that a push which no sensor sees has a variance


@dataclass(frozen=True, eq=False)
class DriverGains:
    """Attributes:
    feedback: ``K``.
    steady: What a unit of each steady push does in a tick. The declared ones come first.
    cancelling: ``(X, U)``, one column for each.
    pushes: The covariance of a tick's push on ``(x, d)``.
    noise: The variance of each measurement.
    spread: The covariance of the point ``(x, u)`` about the plan.
    coupling: As from `Regulators.coupling`.
    """

    feedback: Array
    steady: Array
    cancelling: Array
    pushes: Array
    noise: Array
    spread: Array
    coupling: Array | None

    @classmethod
    def of(
        cls, unknowns: Unknowns, regulators: Regulators, declared: Array, drift: Array
    ) -> "DriverGains":
        """Return them for a plant with these ``declared`` steady pushes, and their ``drift``."""
        n = unknowns.plant_states
        sources = [unknowns.pushes, unknowns.jitter_generators, *unknowns.model_errors[:1]]
        columns = np.hstack([*sources, _LEAST_PUSH * _input_effects(unknowns)])
        steady = _steady_pushes(unknowns, regulators, declared, columns)
        on_state = _PUSH_VARIANCE * columns @ columns.T + 1e-18 * np.eye(n)
        wander = _WANDER**2 * np.square(np.linalg.pinv(steady) @ columns).sum(axis=1)
        wander[: len(drift)] += (3 * drift) ** 2
        wander[len(drift) :] = _WANDER**2
        pushes, noise = block_diag(on_state, np.diag(wander)), unknowns.noise**2
        loop = _Loop(unknowns, regulators, steady, pushes, noise)
        lowest, highest = np.log(_EFFORTS)
        for _ in range(_BISECTIONS):
            middle = (lowest + highest) / 2
            if loop.is_calm(regulators.gain(np.exp(middle))):
                highest = middle
            else:
                lowest = middle
        # Pushes that take much of a command whatever the gain are no reason to give up feedback.
        effort = min(np.exp(highest), _GENTLEST)
        gain, coupling = regulators.gain(effort), regulators.coupling(effort)
        return cls(gain, steady, loop.cancelling, pushes, noise, loop.spread(gain), coupling)

    def scatter(self, rows: Array) -> Array:
        """Return how far each row on ``(x, u)`` seldom gets from the plan."""
        return _DEVIATIONS * self.deviations(rows)

    def deviations(self, rows: Array) -> Array:
        """Return the standard deviation of each row on ``(x, u)``."""
        return np.sqrt(np.maximum((rows @ self.spread * rows).sum(axis=1), 0))


def _input_effects(unknowns: Unknowns) -> Array:
    """Return what each input does to the plant in a tick, once it has been held for long."""
    n, inputs = unknowns.plant_states, unknowns.b.shape[1]
    return np.hstack([unknowns.a[:n, n:], unknowns.b[:n]]).reshape(n, -1, inputs).sum(axis=1)


def _steady_pushes(
    unknowns: Unknowns, regulators: Regulators, declared: Array, columns: Array
) -> Array:
    """Add the largest ordinary pushes to the declared ones, while the sensors tell them apart."""
    n, found = unknowns.plant_states, declared
    still = np.vstack([unknowns.a[:n, :n] - np.eye(n), unknowns.c])

    def told(pushes: Array) -> int:
        units = pushes / np.linalg.norm(pushes, axis=0).clip(1e-300)
        both = np.hstack([still, np.pad(units, ((0, len(unknowns.c)), (0, 0)))])
        return int(np.linalg.matrix_rank(both, 1e-6))

    for column in columns.T[np.argsort(-np.linalg.norm(columns, axis=0), kind="stable")]:
        wider = np.column_stack([found, column])
        try:
            regulators.cancelling(wider, keeps_outputs=True)
        except NoTubeError:
            continue
        found = wider if told(wider) > told(found) else found
    return found


class _Loop:
    """The closed loop under the filter's settled gain, for any ``K``."""

    def __init__(
        self, unknowns: Unknowns, regulators: Regulators, steady: Array, pushes: Array, noise: Array
    ) -> None:
        (n, entries), size = steady.shape, len(unknowns.a)
        self._regulators, self._n = regulators, n
        self.cancelling = regulators.cancelling(steady, keeps_outputs=True)
        a = _FADING * np.block([[unknowns.a[:n, :n], steady], [np.eye(entries, n + entries, n)]])
        c, unit = np.pad(unknowns.c, ((0, 0), (0, entries))), np.trace(pushes[:n, :n])
        heard = np.diag(noise + 1e-9 * unit)
        prior = unit * solve_riccati(a.T, c.T, pushes / unit, heard / unit)
        gain = np.linalg.solve(c @ prior @ c.T + heard, c @ prior).T
        # The innovation moves the error, and the estimate's gap to the plan and the cancelling.
        moves = np.vstack([-gain, np.eye(size, n) @ gain[:n] - self.cancelling[:size] @ gain[n:]])
        on_push = moves @ c + np.eye(len(moves), n + entries)
        self._on_error = on_push @ a
        self._driving = on_push[:, :n] @ pushes[:n, :n] @ on_push[:, :n].T + moves * noise @ moves.T

    def spread(self, feedback: Array) -> Array:
        """Return `DriverGains.spread`."""
        model, size = self._regulators, feedback.shape[1]
        errors = self._on_error.shape[1]
        closed = np.pad(model.a + model.b @ feedback, ((errors, 0), (0, 0)))
        covariance = solve_lyapunov(np.hstack([self._on_error, closed]), self._driving)
        on_error = [np.eye(len(self.cancelling), self._n), -self.cancelling]
        point = np.hstack([*on_error, np.vstack([np.eye(size), feedback])])
        return point @ covariance @ point.T

    def is_calm(self, feedback: Array) -> bool:
        """Tell whether a gain leaves the commands most of their room."""
        model, size = self._regulators, feedback.shape[1]
        rows = model.bounds[model.on_input]
        errors = np.where(rows[:, :size].any(axis=1), _STIFFEST_RATE, _STIFFEST)[:, None]
        states = np.linalg.pinv(model.outputs[:, :size])
        for _ in range(1 + (size - self._n) // len(feedback)):  # until the first command acts
            points = np.vstack([states, feedback @ states])
            if (errors * np.abs(rows @ points) > 1).any():
                return False
            states = np.hstack([model.a, model.b]) @ points
        return bool((rows @ self.spread(feedback) * rows).sum(axis=1).max() <= _JITTERY**2)
