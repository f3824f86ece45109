"""The search for the gains of linear feedback that need the least margin."""

import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.linalg import LinAlgError, solve_discrete_are
from scipy.optimize import minimize
from scipy.sparse.csgraph import connected_components

from cctmpc_ros.arrays import Array, as_matrix, as_vector
from cctmpc_ros.design.equilibrium import central_equilibrium
from cctmpc_ros.errors import InputError, NoTubeError
from cctmpc_ros.geometry.polytope import Polytope
from cctmpc_ros.model.system import UncertainSystem
from cctmpc_ros.sensing.delay import largest_steps, with_pending_inputs
from cctmpc_ros.sensing.error_system import ErrorSystem, TooSlowError, scaled_gains
from cctmpc_ros.sensing.sensors import Sensors
from cctmpc_ros.sensing.unknowns import Unknowns, measurement_scale, model_scale
from cctmpc_ros.threads import single_threaded

_LOG = logging.getLogger(__name__)
# Feedback should take no more than this share of any bound. The rest is for the reference.
BOUND_SHARE = 0.7
_OVERUSE = 10.0
# A limit on the inputs' steps bounds jitter. The reference keeps at least this share of U's range.
_LEAST_STEP = 0.05
_MOST_ENTRIES_TO_POLISH = 24
_HOPELESS = 1e3


@dataclass(frozen=True, eq=False)
class Gains:
    """``x̂ = x̂⁻ + observer (y - C x̂⁻)`` and ``u = ū + feedback (x̂ - ξ)``.

    Attributes:
        feedback: Its columns are the plant's states, then the pending inputs, newest first.
        steps: The most that each input may change in a tick. Only jitter needs such a limit.
    """

    feedback: Array
    observer: Array
    steps: Array

    def fitted(self, plant: UncertainSystem, sensors: Sensors) -> "Gains":
        """Return these gains as arrays, or raise `InputError` if they fit another plant."""
        model = with_pending_inputs(stepped(plant, sensors, largest_steps(plant)), sensors)
        steps = as_vector(self.steps, "steps", plant.input_count)
        if steps.min() <= 0:
            raise InputError(f"steps: expected values above 0, got {steps.min():g}")
        return Gains(
            as_matrix(self.feedback, "feedback", plant.input_count, model.state_count),
            as_matrix(self.observer, "observer", plant.state_count, len(sensors.matrix)),
            steps,
        )


def stepped(plant: UncertainSystem, sensors: Sensors, steps: Array) -> UncertainSystem:
    """Return the plant with the limit on its inputs' steps that jitter needs, if it needs one."""
    if not sensors.jitter or plant.input_rate is not None:
        return plant
    return replace(plant, input_rate=Polytope.box(-steps, steps))


def check_detectable(plant: UncertainSystem, sensors: Sensors) -> None:
    """Raise `NoTubeError` if the sensors are blind to a mode that does not decay by itself."""
    x, n = plant.state_scale, plant.state_count
    a = plant.nominal[0] * x / x[:, None]
    c = sensors.matrix * x / measurement_scale(plant, sensors)[:, None]
    blind = np.eye(n)
    for _ in range(n + 1):  # narrow down to the largest unseen subspace that A keeps to itself
        _, values, right = np.linalg.svd(
            np.vstack([c @ blind, a @ blind - blind @ (blind.T @ a @ blind)])
        )
        blind = blind @ right[np.count_nonzero(values > 1e-10) :].T
        if not blind.size:
            return
    poles, modes = np.linalg.eig(blind.T @ a @ blind)
    if (size := np.abs(poles).max()) >= 1 - 1e-7:
        name = plant.state_names[np.abs(blind @ modes[:, np.abs(poles).argmax()]).argmax()]
        raise NoTubeError(
            f"the sensors ({', '.join(sensors.names)}) cannot see the mode of size {size:.3g} "
            f"(mostly {name}), and it does not decay by itself; measure {name} too"
        )


def tune_gains(plant: UncertainSystem, sensors: Sensors) -> Gains:
    """Return gains that keep the margin on the outputs small. No draw is random."""
    model = with_pending_inputs(stepped(plant, sensors, largest_steps(plant)), sensors)
    n, x, u = plant.state_count, model_scale(plant, model), plant.input_scale
    feedback, observer = np.zeros((len(u), len(x))), np.zeros(sensors.matrix.T.shape)
    steps = largest_steps(plant) / u
    for states, inputs, seen, search in _searches(plant, model, sensors):
        own = states[states < n]
        _LOG.info("tuning the gains for %s", ", ".join(plant.state_names[k] for k in own[:6]))
        with single_threaded(), np.errstate(all="ignore"):
            found = search.run()
        feedback[np.ix_(inputs, states)], observer[np.ix_(own, seen)], steps[inputs] = found
    inverse = 1 / x, 1 / u, 1 / measurement_scale(plant, sensors)
    return Gains(*scaled_gains(feedback, observer, *inverse), steps * u)


def rough_margin(plant: UncertainSystem, sensors: Sensors) -> float:
    """Return a quick score that rises with the margin, for comparing bounds on one plant."""
    model = with_pending_inputs(stepped(plant, sensors, largest_steps(plant)), sensors)
    with single_threaded(), np.errstate(all="ignore"):
        searches = [search for *_, search in _searches(plant, model, sensors)]
        scores = [search.by_weights(search.best_weights(1, 40)) for search in searches]
    return float(np.logaddexp.reduce(scores))


def _searches(
    plant: UncertainSystem, model: UncertainSystem, sensors: Sensors
) -> Iterator[tuple[Array, Array, Array, "_Search"]]:
    """Yield the states, inputs and measurements of each independent part, and its search."""
    check_detectable(plant, sensors)
    unknowns = Unknowns.of(plant, model, sensors)
    x, u = model_scale(plant, model), plant.input_scale
    room = model.constraints.bounds - model.constraints.normals @ np.concatenate(
        central_equilibrium(model)
    )
    bounds = model.constraints.normals * np.append(x, u)
    bounds /= np.maximum(room, 1e-6 * np.abs(bounds).max(axis=1))[:, None]
    free_steps = bool(sensors.jitter) and plant.input_rate is None
    bounds = bounds[: len(bounds) - 2 * len(u) * free_steps]
    outputs = np.hstack([model.output_matrix * x, np.zeros((model.output_count, len(u)))])
    outputs = outputs[outputs.any(axis=1)]
    outputs /= np.abs(outputs).sum(axis=1, keepdims=True)

    for states, inputs, seen in _blocks(model, unknowns.c):
        columns = np.append(states, len(x) + inputs)
        search = _Search(
            unknowns.block(states.tolist(), inputs.tolist(), seen),
            _part(outputs, columns),
            _part(bounds, columns),
            free_steps=free_steps and len(inputs) > 0,
        )
        yield states, inputs, seen, search


def _blocks(model: UncertainSystem, c: Array) -> list[tuple[Array, Array, Array]]:
    """Return the states, inputs and measurements of each part that nothing couples to another."""
    size, n = model.state_count, c.shape[1]
    links = np.zeros((size + model.input_count,) * 2)
    links[:n, :n] = np.abs(c.T) @ np.abs(c)
    for states, inputs in model.independent_blocks():
        links[states[0], [*states, *(size + index for index in inputs)]] = 1
    labels = connected_components(links, directed=False)[1]
    return [
        (
            np.flatnonzero(labels[:size] == label),
            np.flatnonzero(labels[size:] == label),
            np.flatnonzero(c[:, labels[:n] == label].any(axis=1)),
        )
        for label in np.unique(labels[:n])
    ]


def _part(rows: Array, columns: Array) -> Array:
    """Return one block's distinct part of rows. One that it shares gets its share of the room."""
    mine = rows[:, columns]
    used = mine.any(axis=1)
    share = np.abs(mine[used]).sum(axis=1) / np.abs(rows[used]).sum(axis=1)
    return np.unique(mine[used] / share[:, None], axis=0)


class _Search:
    """Nelder-Mead over a few weights of LQR and Kalman gains, then over the gains themselves."""

    def __init__(self, unknowns: Unknowns, outputs: Array, bounds: Array, *, free_steps: bool):
        size, self._inputs = unknowns.b.shape
        n = unknowns.plant_states
        self._exact = not (unknowns.noise.any() or unknowns.spacing) and (
            len(unknowns.c) > 0 and np.linalg.matrix_rank(unknowns.c) == n
        )
        # A little push on every state keeps the gains brisk where nothing else asks for that.
        reach = np.sum(unknowns.supports(np.eye(n)), axis=0)
        padding = np.eye(n) * (0.002 * reach.max() or 1e-5)
        self._unknowns = replace(
            unknowns, pushes=np.hstack([unknowns.pushes, padding]), push_corners=None
        )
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
        found = (_descend(self.by_weights, start, 1.5, budget) for start in starts[:tries])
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
        ends = np.cumsum([part.size for part in gains])[:2]

        def gains_at(point: Array) -> tuple[Array, Array, Array]:
            entries = start.copy()
            entries[moved] *= 1 + point
            feedback, observer, steps = np.split(entries, ends)
            steps = np.clip(steps, 1e-6, self._unknowns.steps)
            return feedback.reshape(gains[0].shape), observer.reshape(gains[1].shape), steps

        @lru_cache(maxsize=4 * _MOST_ENTRIES_TO_POLISH)
        def logarithms(point: tuple[float, ...]) -> Array:
            return self._logarithms(*gains_at(np.array(point)))

        best = np.zeros(moved.sum())
        if not 0 < len(best) <= _MOST_ENTRIES_TO_POLISH:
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
        worst = max(shares)
        price = _OVERUSE * (max(worst, 0) + 10 * max(worst - np.log(0.93 / BOUND_SHARE), 0))
        return float(min(margin + price, _HOPELESS - 1))


def _descend(score: Callable[[Array], float], start: Array, width: float, budget: int) -> Array:
    simplex = start + np.vstack([np.zeros(len(start)), width * np.eye(len(start))])
    options = {"initial_simplex": simplex, "maxfev": budget, "adaptive": True, "fatol": 1e-3}
    return minimize(score, start, method="Nelder-Mead", options=options | {"xatol": width}).x
