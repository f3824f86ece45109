"""A scenario's plant, in continuous time, read from the file's own numbers.

Nothing here comes from `model` or `sensing`, so a slip in those cannot cancel against itself.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import expm

from cctmpc_ros.arrays import Array
from cctmpc_ros.errors import InputError

_ROUNDING = 1e-9  # of a tick, and of a bound
_FAR = 1e6  # where a state that nothing sees or bounds starts
_SPELL = 12  # ticks for which the draws keep their style


@dataclass(frozen=True)
class Rows:
    """``normals @ point <= bounds[tick]``, where the bounds repeat."""

    name: str
    normals: Array
    bounds: Array

    def breach(self, point: Array, tick: int) -> str:
        """Return which row a point breaks at a tick, or ""."""
        limits = self.bounds[tick % len(self.bounds)]
        excess = self.normals @ point - limits
        for row in np.flatnonzero(excess > _ROUNDING * np.maximum(np.abs(limits), 1)):
            return f"row {row + 1} of {self.name} is broken by {excess[row]:.3g}"
        return ""


def _by_tick(value: Any, size: int, absent: float) -> Array:
    entries = np.array(np.nan if value is None else value, dtype=float)
    entries = np.where(np.isnan(entries), absent, entries)
    return np.full((1, size), entries) if entries.ndim == 0 else entries.reshape(-1, size)


def _rows(name: str, given: dict[str, Any] | None, size: int) -> list[Rows]:
    given = given or {}
    found = [
        Rows(
            f"{name}.{key}",
            sign * np.eye(size),
            sign * _by_tick(given.get(key), size, sign * np.inf),
        )
        for key, sign in (("upper", 1), ("lower", -1))
    ]
    if given.get("H") is not None:
        normals = np.reshape(given["H"], (-1, size))
        found.append(Rows(f"{name}.H", normals, _by_tick(given["h"], len(normals), np.inf)))
    return found


class World:
    """Plays the plant, its sensors and its drive, and notes each bound that is broken.

    Attributes:
        time: How far it has been played, in ticks.
        paid: For each tick so far, the mean input that acted in it.
    """

    def __init__(self, document: dict[str, Any], seed: int) -> None:
        model, sets = document["model"], document.get("constraints") or {}
        disturbances = model.get("disturbance") or {"lower": 0, "upper": 0}
        keys = {key for part in (model, *sets.values()) for key in part or ()} | set(disturbances)
        if keys & {"ball_plate", "radius"} or "H" in disturbances:
            raise InputError("--random: the referee plays matrices, with boxes and rows as sets")
        pairs = model["vertices"] if isinstance(model["vertices"], list) else [model["vertices"]]
        n = len(np.atleast_1d(pairs[0]["A"]))
        self._models = np.array(
            [np.hstack([np.reshape(pair[key], (n, -1)) for key in "AB"]) for pair in pairs], float
        )
        p = self._models.shape[2] - n
        self._tick = document["sample_time"]
        self._continuous = str(model.get("continuous")).lower() in ("true", "yes", "on")
        self._entry = np.reshape(disturbances.get("matrix") or np.eye(n), (n, -1))
        self._pushes = [
            _by_tick(disturbances[end], self._entry.shape[1], 0) for end in ("lower", "upper")
        ]
        self._offsets = _by_tick(model.get("periodic_offset"), n, 0)
        self._sets = {
            kind: _rows(kind, sets.get(kind), size)
            for kind, size in (("state", n), ("input", p), ("input_rate", p))
        }
        self._sets["mixed"] = []
        if mixed := sets.get("mixed"):
            parts = [
                np.reshape(mixed.get(k) or [0] * s, (-1, s))
                for k, s in (("state", n), ("input", p))
            ]
            count = max(map(len, parts))
            normals = np.hstack([np.broadcast_to(part, (count, part.shape[1])) for part in parts])
            self._sets["mixed"] = [Rows("mixed", normals, _by_tick(mixed["h"], count, np.inf))]
        self._read_known(model, sets, n, p)
        self._sensors = sensors = document.get("sensors") or {}
        names = model.get("states") or [f"x{k + 1}" for k in range(n)]
        picked = [names.index(name) for name in np.atleast_1d(sensors.get("measured") or names)]
        self._seen = np.reshape(sensors.get("matrix") or np.eye(n)[picked], (-1, n))

        self._rng, self._style = np.random.default_rng(seed), 0
        self._weights = np.full(len(pairs), 1 / len(pairs))
        self._spells = self._rng.choice([-1.0, 1.0], 3)
        once = sensors.get("one_lost_in")
        self._rules = {
            "lost": sensors.get("lost") or (once and {"at_most": 1, "in": once}),
            "late": sensors.get("late"),
        }
        self._mishaps: dict[str, list[bool]] = {"lost": [], "late": []}
        self.time, self._styled = 0.0, -1  # in ticks
        self._model, self._acted = self._models[0], np.zeros(p)
        self.state = self._start((document.get("simulation") or {}).get("initial_state"))
        # What the plant held before is not told to the controller.
        lower, upper = (self._end("input", side) for side in (1, 0))
        self._commands = [(-np.inf, np.clip(self._rng.uniform(lower, upper) / 8, lower, upper))]
        self.paid: list[Array] = []

    def _read_known(self, model: dict[str, Any], sets: dict[str, Any], n: int, p: int) -> None:
        """Read the known inputs, the bounds on the outputs, and the equalities."""
        known = model.get("known_inputs") or {"forecast": [[0]]}
        self.forecast = np.reshape(known["forecast"], (len(known["forecast"]), -1)).astype(float)
        m = self.forecast.shape[1]
        self._known_entry = np.reshape(known.get("matrix") or np.zeros((n, m)), (n, m))
        self._error = np.broadcast_to(known.get("error") or 0, m)
        outputs = np.reshape(model.get("output") or np.eye(n), (-1, n))
        direct = np.reshape(model.get("feedthrough") or np.zeros((len(outputs), p)), (-1, p))
        self._sets["mixed"] += [
            Rows(rows.name, rows.normals @ np.hstack([outputs, direct]), rows.bounds)
            for rows in _rows("output", sets.get("output"), len(outputs))
        ]
        equal = sets.get("equal") or {"input": np.zeros((0, p))}
        count = len(np.reshape(equal["input"], (-1, p)))
        self._equal = [
            np.reshape(equal.get(key, np.zeros((count, size))), (count, size))
            for key, size in (("state", n), ("input", p), ("known", m))
        ]
        self._balances = _by_tick(equal.get("h"), count, 0) if count else np.zeros((1, 0))

    def _imbalance(self, command: Array, tick: int) -> str:
        """Return which equality the inputs that move nothing cannot keep within their bounds."""
        (on_state, on_input, on_known), n = self._equal, len(self.state)
        idle = ~self._models[:, :, n:].any(axis=(0, 1))
        upper, lower = (rows.bounds[tick % len(rows.bounds)] for rows in self._sets["input"][:2])
        left = self._balances[tick % len(self._balances)] - on_state @ self.state
        left = left - on_input @ (command * ~idle) - on_known @ self._known
        for row, (factors, need) in enumerate(zip(on_input * idle, left, strict=True)):
            used = factors != 0
            ends = np.sort([-factors[used] * lower[used], factors[used] * upper[used]], axis=0)
            spare = 1e-9 + (not used.any()) * np.abs(on_known[row]) @ self._error
            if not ends[0].sum() - spare <= need <= ends[1].sum() + spare:
                return f"row {row + 1} of equal cannot be kept"
        return ""

    def bound_state(self, upper: Array) -> None:
        """Hold the states to these upper bounds too, from now on."""
        self._sets["state"].append(Rows("the new bounds", np.eye(len(upper)), upper[None]))

    def _end(self, kind: str, side: int) -> Array:
        rows = self._sets[kind][side]
        return rows.bounds.min(axis=0) * np.diag(rows.normals)

    def _start(self, stated: Any) -> Array:
        """Return the first state. One that no sensor sees is as far off as its bounds allow."""
        n, (lower, upper) = len(self._entry), (self._end("state", side) for side in (1, 0))
        state = np.clip(np.zeros(n), lower, upper) if stated is None else np.array(stated, float)
        moves = np.abs(self._models[:, :, :n]).max(axis=0) + np.eye(n)
        unseen = ~(np.abs(self._seen) @ np.linalg.matrix_power(moves, n)).any(axis=0)
        return np.where(unseen, np.maximum(lower, -_FAR), state)

    def _draws(self, count: int, kind: int) -> Array:
        """Return draws from [-1, 1]: at one end for a spell, at either end, or anywhere."""
        anywhere = self._rng.uniform(-1, 1, count)
        return (0 * anywhere + self._spells[kind], np.sign(anywhere), anywhere)[self._style]

    def _restyle(self, tick: int) -> None:
        if tick % _SPELL == 0 and tick != self._styled:
            rng, self._styled = self._rng, tick
            self._style, self._spells = rng.choice([0, 0, 1, 2]), rng.choice([-1.0, 1.0], 3)
            self._weights = rng.dirichlet(np.full(len(self._weights), rng.choice([0.05, 1, 10])))

    def _happens(self, kind: str) -> bool:
        """Draw whether a frame is "lost" or a command "late", as often as the scenario allows."""
        if not (rule := self._rules[kind]):
            return False
        past = self._mishaps[kind]
        allowed = sum(past[max(len(past) + 1 - rule["in"], 0) :]) < rule["at_most"]
        past.append(allowed and self._rng.random() < (0.8 if past and past[-1] else 0.5))
        return past[-1]

    def measure(self, tick: int) -> Array | None:
        """Return what the sensors see now, in this tick, or None if that is lost."""
        self._restyle(tick)
        return None if self._happens("lost") else self.seen()

    def seen(self) -> Array:
        """Return a measurement that is not lost."""
        noise = np.asarray(self._sensors.get("noise") or 0) * self._draws(len(self._seen), 0)
        return self._seen @ self.state + noise

    def stamp_error(self) -> float:
        """Draw the seconds by which a frame's stamp is wrong."""
        return (self._sensors.get("stamp_error") or 0) * self._draws(1, 1)[0]

    def send(self, command: Array, due: float) -> None:
        """Let a command act at about ``due``, in ticks."""
        slip = (self._sensors.get("jitter") or 0) * self._draws(1, 1)[0]
        if self._happens("late"):
            slip += self._sensors["late"]["by"] * abs(self._draws(1, 1)[0])
        start = due + slip / self._tick
        start = round(start) if abs(start - round(start)) < 1e-6 else start
        self._commands = [*self._commands[-40:], (max(start, self._commands[-1][0]), command)]

    def run(self, tick: int, command: Array) -> Iterator[str]:
        """Send the command of a tick, and play that tick. Yield each bound that breaks in it."""
        self.send(command, tick + (self._sensors.get("delay") or 0) / self._tick)
        return (text for _, text in self.run_to(tick + 1))

    def run_to(self, end: float) -> Iterator[tuple[int, str]]:
        """Play up to a time, in ticks. Yield each bound that breaks, with its tick."""
        while self.time < end:
            now, tick, starts = self.time, int(self.time), [at for at, _ in self._commands]
            index = int(np.searchsorted(starts, now, "right")) - 1
            command, stop = self._commands[index][1], min(end, tick + 1, *starts[index + 1 :])
            checks = [("input", command)]
            if now == tick:
                checks += [("state", self.state), ("mixed", np.append(self.state, command))]
                self._begin(tick)
                yield from ((tick, text) for text in [self._imbalance(command, tick)] if text)
            if starts[index] == now and np.isfinite(starts[index - 1]):
                checks.append(("input_rate", command - self._commands[index - 1][1]))
            for kind, point in checks:
                texts = (rows.breach(point, tick) for rows in self._sets[kind])
                yield from ((tick, text) for text in texts if text)
            step: Array = self._model
            if self._continuous:
                rates = np.pad(step, ((0, step.shape[1] - len(step)), (0, 0)))
                step = expm(rates * (stop - now) * self._tick)[: len(step)]
            self.state, self.time = step @ np.concatenate([self.state, command, [1]]), stop
            self._acted = self._acted + (stop - now) * command
            if stop == tick + 1:
                self.paid.append(self._acted)

    def _begin(self, tick: int) -> None:
        """Draw the plant and the push of a tick."""
        self._restyle(tick)
        lower, upper = self._pushes[0].min(axis=0), self._pushes[1].max(axis=0)
        disturbance = (lower + upper + self._draws(len(lower), 2) * (upper - lower)) / 2
        known = self._entry @ disturbance + self._offsets[tick % len(self._offsets)]
        self._known = self.forecast[tick % len(self.forecast)]
        if self._error.any():
            self._known = self._known + self._error * self._draws(len(self._error), 2)
        known = known + self._known_entry @ self._known
        if self._style == 2:
            self._weights = self._rng.dirichlet(np.ones(len(self._weights)))
        self._model = np.column_stack([np.tensordot(self._weights, self._models, 1), known])
        self._acted = 0 * self._acted
