"""Identification on seeded random plants with known bounds, and its time on long logs."""

import time
from typing import Any

import numpy as np
from scipy.linalg import solve_discrete_are
from scipy.signal import cont2discrete

from cctmpc_ros.identification import Log, check_logs, identify
from cctmpc_ros.identification._black_box import Sketch, identify_black_box
from cctmpc_ros.scenario import Scenario, parse_scenario
from cctmpc_ros.scenario.document import dump_yaml

TICK = 0.1


class RandomPlant:
    """Two to four states, perhaps unstable, in closed loop. It shares no code with the fit.

    The last row of A and the last entry of B are to be found, from guesses that are well off.
    """

    def __init__(self, seed: int) -> None:
        rng = np.random.default_rng(seed)
        self.size = n = 2 + seed % 3
        self.continuous = bool(seed % 2)
        self.a = np.eye(n, k=1) * 3 - np.diag(rng.uniform(-0.3, 2, n))
        self.a[-1] += rng.uniform(-1, 1, n)
        self.b = np.eye(n)[:, -1:] * rng.uniform(2, 6)
        self.c = np.eye(n)[:: 1 + (seed % 4 > 1)]
        self.push, self.noise = rng.uniform(0.002, 0.01, n), rng.uniform(0.001, 0.005)
        self._held = cont2discrete((self.a, np.hstack([self.b, np.eye(n)]), self.c, 0), TICK)[:2]
        if self.continuous:
            self.push /= TICK
        else:
            self.a, self.b = self._held[0], self._held[1][:, :1]
            self._held = self.a, np.hstack([self.b, np.eye(n)])
        self.keys = [f"model.vertices[0].A[{n - 1}]", f"model.vertices[0].B[{n - 1}]"]
        self.truth = np.append(self.a[-1], self.b[-1])
        self._errors = rng.uniform(-0.3, 0.3, n + 1)

    def scenario(self) -> Scenario:
        """Return the plant as a user might first guess it."""
        a, b, guess = self.a.copy(), self.b.copy(), self.truth * (1 + self._errors)
        a[-1], b[-1] = guess[:-1], guess[-1]
        model = {"continuous": self.continuous, "vertices": [{"A": a.tolist(), "B": b.tolist()}]}
        document: dict[str, Any] = {
            "sample_time": TICK,
            "model": model | {"output": self.c[:1].tolist()},
            "constraints": {"state": {"lower": -5, "upper": 5}, "input": {"lower": -4, "upper": 4}},
            "sensors": {"matrix": self.c.tolist(), "noise": 0.01},
            "reference": [[0]],
        }
        return parse_scenario(dump_yaml(document), "random.yaml")

    def run(self, count: int, seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the times, inputs and measurements of a run under LQG and a random input."""
        rng, n, c = np.random.default_rng([seed, 1]), self.size, self.c
        a, b, g = self._held[0], self._held[1][:, :1], self._held[1][:, 1:]
        value = solve_discrete_are(a, b, np.eye(n), np.eye(1))
        gain = np.linalg.solve(1 + b.T @ value @ b, b.T @ value @ a)
        prior = solve_discrete_are(a.T, c.T, np.eye(n), np.eye(len(c)))
        observer = prior @ c.T @ np.linalg.inv(c @ prior @ c.T + np.eye(len(c)))
        x, estimate, inputs, values = np.zeros(n), np.zeros(n), [], []
        for added in np.repeat(rng.uniform(-0.5, 0.5, count), 3)[:count]:
            values.append(c @ x + self.noise * rng.uniform(-1, 1, len(c)))
            estimate = estimate + observer @ (values[-1] - c @ estimate)
            inputs.append(added - gain @ estimate)
            x = a @ x + b @ inputs[-1] + g @ (self.push * rng.uniform(-1, 1, n))
            estimate = a @ estimate + b @ inputs[-1]
        return TICK * np.arange(count), np.array(inputs), np.array(values)


def black_box_ratio(plant: RandomPlant, seed: int) -> tuple[float, int]:
    """Return a black box's error over 20 ticks, over the true model's; and its order."""
    document = {"sample_time": TICK, "constraints": {"input": {"lower": -4, "upper": 4}}}
    outputs = tuple(f"y{k}" for k in range(len(plant.c)))
    sketch = Sketch(document, "random.yaml", ("u",), outputs, ())
    found = identify_black_box(sketch, [Log.of(*plant.run(1000, seed))], None, 0.3).scenario.system
    fresh, (a, b) = plant.run(1000, 1000 + seed)[1:], found.nominal
    ours = _error_ahead(a, b, found.output_matrix, found.periodic_offset[0], *fresh)
    true = _error_ahead(plant._held[0], plant._held[1][:, :1], plant.c, 0, *fresh)
    return ours / true, len(a)


def _error_ahead(a: Any, b: Any, c: Any, offset: Any, inputs: Any, values: Any) -> float:
    """Start each prediction from a Kalman filter: the best of a few, for this model."""
    errors = []
    for trust in 10.0 ** np.arange(-2, 3):
        prior = solve_discrete_are(a.T, c.T, np.eye(len(a)), trust * np.eye(len(c)))
        observer = prior @ c.T @ np.linalg.inv(c @ prior @ c.T + trust * np.eye(len(c)))
        states = [np.zeros(len(a))]
        for command, value in zip(inputs[:-1], values, strict=False):
            states.append(
                a @ (states[-1] + observer @ (value - c @ states[-1])) + b @ command + offset
            )
        ahead, misses = np.array(states[100:-20]), []
        for step in range(20):
            misses.append(values[100 + step : step - 20] - ahead @ c.T)
            ahead = ahead @ a.T + inputs[100 + step : step - 20] @ b.T + offset
        errors.append(np.sqrt(np.mean(np.square(misses))))
    return min(errors)


def run() -> None:
    covered, errors, scores = [], [], []
    for seed in range(40):
        plant = RandomPlant(seed)
        found = identify(plant.scenario(), [Log.of(*plant.run(1000, seed))], plant.keys)
        fresh = check_logs(found.scenario, [Log.of(*plant.run(1000, 1000 + seed))])
        values, sigmas = np.transpose([(each.value, each.error) for each in found.estimates])
        covered.append(not fresh["model_violations"])
        errors.append(np.linalg.norm(values - plant.truth) / np.linalg.norm(plant.truth))
        scores += list(np.abs(values - plant.truth) / sigmas)
    print(f"a fresh run of 1,000 samples is covered for {sum(covered)} of {len(covered)} plants")
    print(f"the parameters' error: median {np.median(errors):.2%}, worst {max(errors):.2%}")
    print(f"within three standard errors: {np.mean(np.array(scores) < 3):.1%} of {len(scores)}")
    ratios, orders = np.transpose([black_box_ratio(RandomPlant(seed), seed) for seed in range(40)])
    print(f"with --order auto, {np.sum(ratios <= 1.2)} are within 1.2 times the true model's error")
    print(f"the median is {np.median(ratios):.2f}, the worst {ratios.max():.2f}; orders: {orders}")
    plant = RandomPlant(5)
    for count in (10_000, 100_000):
        log, start = Log.of(*plant.run(count, 0)), time.perf_counter()
        identify(plant.scenario(), [log], plant.keys)
        print(f"{count:,} samples of {plant.size} states: {time.perf_counter() - start:.1f} s")
