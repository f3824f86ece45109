"""Fitting by prediction error, which suits unstable plants and logs from a closed loop.

The unknowns are the parameters, a steady push, and the spreads of pushes and noise, which set the
observer's gain. The cost is the innovations' negative log-likelihood, which levels off for wild
ones. It is minimised by Fisher scoring with Levenberg's damping.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.errors import InputError
from cctmpc_ros.identification.log_model import LogModel
from cctmpc_ros.identification.parameters import DELAY, Parameters
from cctmpc_ros.identification.predictor import Predictor
from cctmpc_ros.identification.samples import Samples
from cctmpc_ros.model.system import UncertainSystem

_WILD = 4.0  # standard deviations
_DIFFERENCE = 1e-5
_LEAST_SPREAD = 1e-5  # of a signal's size
_BATCHES = 20


class _Score(NamedTuple):
    cost: float
    innovations: Array
    variances: Array


@dataclass(frozen=True, eq=False)
class Fit:
    """A point of the search: parameters over their scales, steady pushes, logarithms of spreads.

    Attributes:
        _rest: Outputs and inputs at which the plant rests. They then set the steady push.
    """

    parameters: Parameters
    system: UncertainSystem
    point: Array
    free: Array
    push_units: Array
    _rest: tuple[Array, Array] | None = None

    @classmethod
    def start(cls, parameters: Parameters, system: UncertainSystem, *, steady: bool) -> "Fit":
        """Return the scenario's own values. ``steady`` says whether pushes may have a mean."""
        model = parameters.model(parameters.starts)
        reach = np.abs(model.pushes / system.state_scale[:, None]).max(axis=0)
        units = 1 / np.where(reach > 0, reach * (model.tick if model.continuous else 1), np.inf)
        scaled = [parameter.start / parameter.scale for parameter in parameters.all]
        spreads = np.full(len(units) + len(model.c), np.log(0.01))
        point = np.concatenate([scaled, 0 * units, spreads])
        free = np.ones(len(point), dtype=bool)
        free[len(scaled) :][: len(units)] = steady
        return cls(parameters, system, point, free, units)

    @property
    def _ends(self) -> Array:
        return np.cumsum([len(self.parameters.all), len(self.push_units), len(self.push_units)])

    @property
    def values(self) -> Array:
        return self.point[: self._ends[0]] * [each.scale for each in self.parameters.all]

    @property
    def steady_push(self) -> Array:
        return self._push(self.parameters.model(self.values) if self._rest else None)

    def _push(self, model: LogModel | None) -> Array:
        if model is None or self._rest is None:
            return np.split(self.point, self._ends)[1] * self.push_units
        (outputs, inputs), n, scale = self._rest, len(model.a), self.system.state_scale
        moves = model.b if model._known is None else np.hstack([model.b, model._known])
        unit = scale / (model.tick if model.continuous else 1)
        rates = np.hstack(
            [
                1e3 * (model.a - np.eye(n) * (not model.continuous)) * scale,
                model.pushes * self.push_units,
            ]
        )
        seen = np.pad(1e3 * model.c * scale, ((0, 0), (0, len(self.push_units))))
        sizes = np.append(unit, np.abs(model.c) @ scale)
        wanted = np.append(-moves @ inputs - model.offset.mean(axis=0), outputs)
        found = np.linalg.lstsq(
            np.vstack([rates, seen]) / sizes[:, None], wanted / sizes, rcond=None
        )[0]
        return found[n:] * self.push_units

    @property
    def predictor(self) -> Predictor:
        model, (pushes, noise) = (
            self.parameters.model(self.values),
            np.split(self.point, self._ends)[2:],
        )
        model = replace(model, offset=model.offset + model.pushes @ self._push(model))
        noise_units = np.abs(model.c) @ self.system.state_scale
        return Predictor(model, np.exp(pushes) * self.push_units, np.exp(noise) * noise_units)

    def fixing(self, index: int, value: float) -> "Fit":
        """Return the fit with one parameter held at a value."""
        point, free = self.point.copy(), self.free.copy()
        point[index], free[index] = value / self.parameters.all[index].scale, False
        return replace(self, point=point, free=free)

    def _with_spreads_only(self, samples: Samples, most_steps: int = 60) -> "Fit":
        """Return the fit whose spreads suit its parameters."""
        spreads = self.free & (np.arange(len(self.point)) >= self._ends[1])
        return replace(replace(self, free=spreads).descend(samples, most_steps), free=self.free)

    def first_descent(self, samples: Samples) -> "Fit":
        """Fit from a rough start. The delay has local minima, so several are tried."""
        count, moved = len(self.parameters.all), np.zeros(len(self.point))
        moved[self._ends[1] : self._ends[2]] = 1
        fit = min(
            (replace(self, point=self.point + size * moved) for size in range(-6, 4)),
            key=lambda fit: fit._score(samples).cost,
        )
        if not np.isfinite(fit._score(samples).cost):
            raise InputError("the scenario's model overflows on this log; check its first guess")
        spreads = np.arange(len(self.point)) >= count
        fit = replace(replace(fit, free=self.free & spreads).descend(samples, 4), free=self.free)
        fits = [fit.descend(samples)]
        for index in (k for k, each in enumerate(self.parameters.all) if each.key == DELAY):
            delays = self.system.sample_time * np.array([0.5, 1.5, 2.5, 4, 6])
            tries = [fit.fixing(index, delay).descend(samples, 3) for delay in delays]
            best = min(tries, key=lambda fit: fit._score(samples).cost)
            fits.append(replace(best, free=self.free).descend(samples))
        return min(fits, key=lambda fit: fit._score(samples).cost)

    def descend(self, samples: Samples, most_steps: int = 60) -> "Fit":
        """Return the fit at the nearest minimum."""
        fit, score, damping = self, self._score(samples), 1e-3
        lowest, highest = self._limits()
        for _ in range(most_steps):
            parts, information = fit._linearise(samples, score)
            gradient = parts.sum(axis=0)
            stuck = ((fit.point <= lowest) & (gradient > 0)) | (
                (fit.point >= highest) & (gradient < 0)
            )
            moving = self.free & ~stuck
            matrix, step = information[np.ix_(moving, moving)], np.zeros(len(moving))
            for _ in range(10):
                damped = matrix + damping * np.diag(np.diag(matrix))
                step[moving] = -np.linalg.solve(damped, gradient[moving])
                step[self._ends[1] :] = step[self._ends[1] :].clip(-1.5, 1.5)
                trial = replace(fit, point=np.clip(fit.point + step, lowest, highest))
                if (found := trial._score(samples)).cost < score.cost:
                    break
                damping = 10 * damping + 1e-6
            else:
                break
            gain, fit, score, damping = score.cost - found.cost, trial, found, damping / 10
            if gain < 0.05 and damping < 1e-3:
                break
        return fit

    def uncertainties(self, samples: Samples) -> Array:
        """Return each parameter's standard error.

        That is the larger of the model's own figure, and the one that the scatter between
        stretches of the log gives, which holds for coloured disturbances too.
        """
        parts, information = self._linearise(samples, self._score(samples))
        inverse = np.linalg.inv(information[np.ix_(self.free, self.free)])
        scatter = (parts - parts.mean(axis=0))[:, self.free] @ inverse
        variances = np.zeros(len(self.point))
        variances[self.free] = np.maximum(np.diag(inverse), np.sum(scatter**2, axis=0))
        return np.sqrt(variances[: self._ends[0]]) * [each.scale for each in self.parameters.all]

    def _limits(self) -> tuple[Array, Array]:
        lowest, highest = np.full(len(self.point), -np.inf), np.full(len(self.point), np.inf)
        for index, each in enumerate(self.parameters.all):
            lowest[index], highest[index] = each.lowest / each.scale, each.highest / each.scale
        lowest[self._ends[1] :], highest[self._ends[1] :] = np.log(_LEAST_SPREAD), 5
        return lowest, highest

    def _prior(self) -> tuple[Array, Array]:
        """Return a weak pull on each unknown, which settles what the log leaves open."""
        first, last = self._ends[1:]
        weights, middle = 0.01 * np.eye(len(self.point)), np.zeros(len(self.point))
        weights[first:last, first:last] += 0.1 * (np.eye(last - first) - 1 / (last - first))
        middle[: self._ends[0]] = [each.start / each.scale for each in self.parameters.all]
        middle[first:] = np.log(0.01)
        return weights, self.point - middle

    def _score(self, samples: Samples) -> _Score:
        # The first nodes after a restart go to find the state, and would bias the fit.
        finding = -(-self.system.state_count // samples.values.shape[1])
        seen = np.isfinite(samples.values) & (samples.ages >= finding)[:, None]
        weights, away = self._prior()
        with np.errstate(all="ignore"):
            prediction = self.predictor.run(samples, self.system)
            innovations, variances = prediction.innovations[seen], prediction.variances[seen]
            squares = innovations**2 / variances
            wild = _WILD**2 * np.log(np.maximum(squares / _WILD**2, 1))
            cost = np.sum(np.minimum(squares, _WILD**2) + wild + np.log(variances))
        cost = (cost + away @ weights @ away) / 2
        return _Score(float(cost) if np.isfinite(cost) else np.inf, innovations, variances)

    def _linearise(self, samples: Samples, score: _Score) -> tuple[Array, Array]:
        """Return the gradient of each stretch of the log, and Fisher's information."""
        deviations, size = np.sqrt(score.variances), len(self.point)
        on_errors, on_logs = np.zeros((2, size, len(deviations)))
        for index in np.flatnonzero(self.free):
            moved = replace(self, point=self.point + _DIFFERENCE * np.eye(size)[index])._score(
                samples
            )
            on_errors[index] = (moved.innovations - score.innovations) / deviations / _DIFFERENCE
            on_logs[index] = np.log(moved.variances / score.variances) / _DIFFERENCE
        surprises, (prior, away) = score.innovations / deviations, self._prior()
        weights = _WILD**2 / np.maximum(surprises**2, _WILD**2)
        terms = on_errors * (weights * surprises) + on_logs * (1 - weights * surprises**2) / 2
        parts = [part.sum(axis=1) for part in np.array_split(terms, _BATCHES, axis=1)]
        information = (on_errors * weights) @ on_errors.T + on_logs @ on_logs.T / 2 + prior
        return np.array(parts) + prior @ away / _BATCHES, information
