"""Scenarios, drawn from every combination of features."""

from typing import Any

import numpy as np
from scipy.linalg import expm

from cctmpc_ros.arrays import Array

Document = dict[str, Any]
_STATES = (1, 1, 1, 1, 1, 2, 2, 2, 2, 3, 3, 4, 5, 6)
_MOST_FOR_VERTICES = 4  # states, inputs and ticks of delay; with more, one solve takes seconds


def draw_scenario(seed: int, index: int) -> Document:
    """Return a scenario as a file would hold it. It depends on the two numbers alone."""
    return _Draw(np.random.default_rng([seed, index])).document()


def _plain(values: Any) -> Any:
    return np.vectorize(lambda value: float(f"{value:.6g}"))(values).tolist()


class _Draw:
    """The plants are small and their states are of size 1, so that the features do the harm."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng = rng
        self._states, self._inputs = self._pick(*_STATES), self._pick(1, 1, 1, 1, 2, 2, 3)
        self._tick, self._period = self._pick(0.1, 0.5, 1.0, 900.0), self._pick(4, 6, 8, 12)
        self._continuous, self._several = self._chance(0.75), self._chance(0.4)
        self._hidden = self._states == 2 and self._chance(0.25)  # the sensors miss the second state
        self._spare = _MOST_FOR_VERTICES - self._states - self._inputs
        self._linear = self._hidden or self._spare < 1 or self._chance(0.45)
        self._stiff = self._continuous and self._states > 1 and self._chance(0.25)

    def _pick(self, *choices: Any) -> Any:
        return choices[self._rng.integers(len(choices))]

    def _chance(self, share: float) -> bool:
        return bool(self._rng.random() < share)

    def document(self) -> Document:
        document: Document = {"format": 1, "sample_time": self._tick, "model": self._model()}
        document["constraints"] = self._constraints()
        if self._hidden or self._chance(0.85):
            document["sensors"] = self._sensors()
        document["controller"] = {"horizon": self._pick(4, 6, 8), "period": self._period}
        if self._linear:
            document["controller"] |= {"feedback": "linear"}
            document["controller"] |= {"margins": "planned"} if self._chance(0.45) else {}
        else:
            document["controller"] |= {"feedback": "vertex"}
            document["template"] = {"tries": 1}
        if self._chance(0.2):
            cheap = np.roll(np.arange(self._period) < self._period // 2, self._pick(0, 1, 2))
            document["cost"] = {"input_price": _plain(np.outer(0.5 - cheap, [1] * self._inputs))}
        else:
            document["cost"] = {"output_tracking": 10, "input_quadratic": 0.0001}
            swing = self._pick(0, 0.5, 5) * self._wave()
            document["reference"] = {"samples": _plain(swing[:, None])}
            if self._chance(0.15):
                document["cost"]["tracking_weights"] = _plain(1 + 0.9 * self._wave())
        document["simulation"] = {"steps": 160, "seed": int(self._rng.integers(2**31))}
        if "sensors" in document:
            self._add_camera(document["sensors"])
        if self._chance(0.3):
            self._add_known_input(document["model"])
        if self._chance(0.15):
            document["constraints"]["output"] = {"lower": -0.9, "upper": 0.9}
        if self._chance(0.2):
            self._add_balance(document)
        if self._chance(0.25):
            self._add_steady_push(document["model"])
        return document

    def _add_steady_push(self, model: Document) -> None:
        """It acts as a bias on the first input does, or on the last state alone."""
        effect = np.array(model["vertices"][0]["B"])[:, :1]
        if self._chance(0.3):
            effect = np.eye(self._states)[:, -1:] * 0.2 / (self._tick if self._continuous else 1)
        size = self._pick(0.02, 0.1)
        model["steady_disturbance"] = {
            "matrix": _plain(effect),
            "lower": -size * self._pick(0, 1),
            "upper": size,
            "drift": _plain(self._pick(0, 0, 0.002, 0.05) * size / self._tick),
        }

    def _add_known_input(self, model: Document) -> None:
        effect = self._rng.uniform(-0.05, 0.05, (self._states, 1))
        model["known_inputs"] = {
            "matrix": _plain(effect / (self._tick if self._continuous else 1)),
            "forecast": _plain(np.concatenate([self._wave() for _ in range(self._pick(1, 1, 2))])),
            "error": self._pick(0, 0.05, 0.2),
        }

    def _add_balance(self, document: Document) -> None:
        """Add an input that moves nothing, and must make up for the others and the known one."""
        model, sets, p = document["model"], document["constraints"], self._inputs

        def widened(rows: Any, value: float | None) -> list:
            rows = np.broadcast_to(rows, (len(np.atleast_2d(rows)), p))
            return [[*row, value] for row in rows.tolist()]

        for pair in model["vertices"]:
            pair["B"] = widened(pair["B"], 0)
        for holder, key in ((model, "feedthrough"), (sets.get("mixed", {}), "input")):
            if key in holder:
                holder[key] = widened(holder[key], 0)
        if "input_price" in document["cost"]:
            document["cost"]["input_price"] = widened(document["cost"]["input_price"], 0)
        size, follows_state = -sets["input"]["lower"], self._chance(0.3)
        ramp = None if follows_state else self._pick(None, 0.3, 0.5)
        if ramp:
            sets.setdefault("input_rate", {"lower": -2 * size, "upper": 2 * size})
        for key, end in (("lower", -0.8 * size), ("upper", 0.6 * size)):
            sets["input"][key] = widened(sets["input"][key], end)
            if "input_rate" in sets:
                sets["input_rate"][key] = widened(sets["input_rate"][key], ramp and ramp * end)
        sets["equal"] = {"input": [1.0] * p + [-1.0], "h": 0.05}
        sets["equal"] |= {"known": [0.1]} if "known_inputs" in model else {}
        if follows_state:
            sets["equal"]["state"] = _plain(0.2 * np.eye(self._states)[0])

    def _add_camera(self, sensors: Document) -> None:
        if sensors.get("one_lost_in", 0) > 3 and self._chance(0.4):
            window = self._pick(12, 40)
            sensors["lost"] = {"at_most": self._pick(2, 2, 3), "in": window}
            del sensors["one_lost_in"]
        if not (self._continuous and sensors.get("delay")):
            return
        if self._chance(0.4) and sensors.get("one_lost_in") != 3:
            sensors["frame_rate"] = _plain(self._pick(0.7, 0.97, 1.2, 1.2, 2.4) / self._tick)
            if self._chance(0.5):
                sensors["stamp_error"] = _plain(self._pick(0.002, 0.02) * self._tick)
        if self._chance(0.25):
            by = _plain(self._pick(0.03, 0.1, 0.3) * self._tick)
            sensors["late"] = {"at_most": self._pick(1, 2), "in": self._pick(10, 40), "by": by}

    def _wave(self) -> Array:
        half = np.arange(self._period) < self._period // 2
        return np.roll(2.0 * half - 1, self._rng.integers(self._period))

    def _model(self) -> Document:
        """Rates are per tick here."""
        rng, n, p = self._rng, self._states, self._inputs
        a, b = -np.diag(rng.uniform(0.05, 1.2, n)), rng.uniform(0.15, 0.6, (n, p))
        if n == 2 and not self._hidden:
            a[0, 1], b[0] = rng.uniform(0.2, 0.6), b[0] * self._pick(0, 0.5)
            a[0, 0], a[1, 0] = a[0, 0] * self._pick(0, 1), -self._pick(0, 0.3)
        elif self._hidden:
            a[1, 1], b[1] = -rng.uniform(0.25, 0.8), -b[1]
        elif n > 2:  # a chain, in which each state feeds the one before it
            a = np.minimum(a, -0.2 * np.eye(n))
            a += np.diag(-np.diag(a)[:-1] * rng.uniform(0.3, 0.9, n - 1), 1)
            b *= -np.diag(a)[:, None] * np.append(rng.random(n - 1) < 0.5, True)[:, None]
        if self._stiff and not self._hidden:  # the last state settles early in a tick
            factor = self._pick(10, 50, 300) / -a[-1, -1]
            a[-1], b[-1] = factor * a[-1], factor * b[-1]
        pairs = [(a, b)]
        if self._several and n == 1 and self._chance(0.5):  # so far apart that their holds bend
            pairs = [(a * 0.4, b), (a * 0.4 - rng.uniform(1.5, 5), b * rng.uniform(2, 4))]
        elif self._several:
            spread = self._pick(0.03, 0.1, 0.2)
            pairs = [
                (
                    a * (1 + rng.uniform(-spread, spread, a.shape)),
                    b * rng.uniform(1 - spread, 1 + spread),
                )
                for _ in range(self._pick(2, 3))
            ]
        unit = self._tick if self._continuous else 1
        if not self._continuous:
            holds = [expm(np.pad(np.hstack(pair), ((0, p), (0, 0))))[:n] for pair in pairs]
            pairs = [(hold[:, :n], hold[:, n:]) for hold in holds]
        model: Document = {"continuous": True} if self._continuous else {}
        model["vertices"] = [{"A": _plain(a / unit), "B": _plain(b / unit)} for a, b in pairs]
        model["output"] = np.eye(n)[:1].tolist()
        if self._chance(0.6):
            size = self._pick(0.001, 0.005, 0.02) / unit
            model["disturbance"] = {
                "lower": _plain(-size * self._pick(0, 1)),
                "upper": _plain(size),
            }
        if self._chance(0.2):
            model["periodic_offset"] = _plain(np.outer(self._wave(), [0.04 / unit] * n))
        if self._chance(0.2):
            model["feedthrough"] = _plain(rng.uniform(0.1, 0.4, (1, p)))
        return model

    def _constraints(self) -> Document:
        n, p = self._states, self._inputs
        state: Document = {"lower": [-1.0] * n, "upper": [1.0] * n}
        if self._hidden:
            if self._several or self._chance(0.5):
                state |= {"H": [[1, -1]], "h": [1.0]}
            else:
                state |= {"lower": [-1.0, None], "upper": [1.0, None]}
                state |= {"H": [[1, -1]], "h": [1.0]} if self._chance(0.2) else {}
        elif self._chance(0.15):
            state["upper"] = _plain(np.outer(0.85 + 0.15 * self._wave(), [1] * n))
        size = self._pick(1.0, 2.0, 5.0)
        sets: Document = {"state": state, "input": {"lower": -size, "upper": size}}
        if self._chance(0.3):
            sets["input"]["upper"] = _plain(np.outer(0.65 + 0.35 * self._wave(), [size] * p))
        if self._chance(0.35):
            limit = _plain(1 + 0.2 * self._wave()[:, None]) if self._chance(0.3) else [1.0]
            sets["mixed"] = {"state": np.eye(n)[:1].tolist(), "input": [[1.0] * p], "h": limit}
        if self._chance(0.25):
            sets["input_rate"] = {"lower": -size / 2, "upper": size / 2}
            if self._chance(0.3):
                steps = np.outer(0.4 + 0.15 * self._wave(), [size] * p)
                sets["input_rate"]["upper"] = _plain(steps)
        return sets

    def _sensors(self) -> Document:
        sensors: Document = {"noise": self._pick(0.0, 1e-4, 1e-4, 3e-3)}
        if self._hidden or (self._linear and self._states == 2 and self._chance(0.5)):
            sensors["matrix"] = [[1.0, 0.0]]
        elif self._states > 2 and self._chance(0.4):
            sensors["matrix"] = np.eye(self._states)[::2].tolist()
        ticks = self._pick(0, 0, 1, 1, 2, 3) if self._linear else self._pick(0, 1, 1, self._spare)
        if self._continuous:
            ticks = self._pick(ticks, ticks, ticks + 0.02, max(ticks - 0.03, 0), ticks + 0.3, 0.6)
        if ticks:
            sensors["delay"] = _plain(ticks * self._tick)
            if self._continuous and self._chance(0.55):
                sensors["jitter"] = _plain(min(self._pick(0.01, 0.05), ticks) * self._tick)
        if self._linear and self._chance(0.35):
            sensors["one_lost_in"] = self._pick(3, 8, 30)
        return sensors
