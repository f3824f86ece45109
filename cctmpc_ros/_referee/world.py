"""A scenario's plant, in continuous time, read from the file's own numbers.

Nothing here comes from `model` or `sensing`, so a slip in those cannot cancel against itself.
"""

import math
from collections import defaultdict, deque
from typing import Any

import numpy as np
from scipy.linalg import expm

from cctmpc_ros._referee.rules import (
    Moment,
    Notice,
    Rules,
    by_tick,
    cells_between,
    rows_at,
    under_notices,
)
from cctmpc_ros.arrays import Array
from cctmpc_ros.errors import InputError

_FAR = 1e6  # where a state that nothing sees or bounds starts
_SPELL = 12  # ticks for which the draws keep their style
_SAME_TIME = 1e-6  # ticks


class World:
    """Plays the plant, its sensors and its drive, and notes what has to keep a bound.

    Attributes:
        time: How far it has been played, in ticks of its own. No clock's step moves that.
        shift: The clock's position, less ``time``.
        moments: What has been played, oldest first, for a judge to take.
        imbalances: The times at which an equality could not be kept, and its row.
        forecasts: Those that have been sent, which the known inputs follow.
        paid: By the clock's row, the mean input that acted in it.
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
        self._tick, self.rules = document["sample_time"], Rules(document, n, p)
        self._continuous = str(model.get("continuous")).lower() in ("true", "yes", "on")
        self._entry = np.reshape(disturbances.get("matrix") or np.eye(n), (n, -1))
        self._pushes = [
            by_tick(disturbances[end], self._entry.shape[1], 0) for end in ("lower", "upper")
        ]
        self._offsets = by_tick(model.get("periodic_offset"), n, 0)
        self._read_known(model, sets, n, p)
        steady = model.get("steady_disturbance") or {"lower": 0, "upper": 0}
        self._steady_entry = np.reshape(steady.get("matrix") or np.eye(n), (n, -1))
        lower, upper, self._drift = (
            by_tick(steady.get(key), self._steady_entry.shape[1], 0)[0]
            for key in ("lower", "upper", "drift")
        )
        self._steady_range, self._steady = (lower, upper), upper if seed % 2 else lower
        self._sensors = sensors = document.get("sensors") or {}
        names = model.get("states") or [f"x{k + 1}" for k in range(n)]
        picked = [names.index(name) for name in np.atleast_1d(sensors.get("measured") or names)]
        self._seen = np.reshape(sensors.get("matrix") or np.eye(n)[picked], (-1, n))
        moves = np.abs(self._models[:, :, :n]).max(axis=0) + np.eye(n)
        self.unseen = ~(np.abs(self._seen) @ np.linalg.matrix_power(moves, n)).any(axis=0)

        self._rng, self._style = np.random.default_rng(seed), 0
        self._weights = np.full(len(pairs), 1 / len(pairs))
        self._spells = self._rng.choice([-1.0, 1.0], 3)
        once = sensors.get("one_lost_in")
        self._rations = {
            "lost": sensors.get("lost") or (once and {"at_most": 1, "in": once}),
            "late": sensors.get("late"),
        }
        self._mishaps: dict[str, list[bool]] = {"lost": [], "late": []}
        self.time, self.shift, self._styled = 0.0, 0.0, -1
        self._motions: list[tuple[float, Array]] = []  # of this tick, each with its start
        self._first_state = (document.get("simulation") or {}).get("initial_state")
        self.put_back()
        # What the plant held before is not told to the controller.
        lower, upper = self.rules.box("input")
        held = np.clip(self._rng.uniform(lower, upper) / 8, lower, upper)
        self._commands = [(-np.inf, held, -1)]  # each with its start and its tick
        self._free_starts: set[float] = set()
        self.moments, self.imbalances = deque[Moment](), deque[tuple[float, int]]()
        self.paid: dict[int, Array] = defaultdict(lambda: np.zeros(p))

    def _read_known(self, model: dict[str, Any], sets: dict[str, Any], n: int, p: int) -> None:
        """Read the known inputs and the equalities."""
        known = model.get("known_inputs") or {"forecast": [[0]]}
        self.forecast = np.reshape(known["forecast"], (len(known["forecast"]), -1)).astype(float)
        self.forecasts: list[Notice] = []
        m = self.forecast.shape[1]
        self._known_entry = np.reshape(known.get("matrix") or np.zeros((n, m)), (n, m))
        self._error = np.broadcast_to(known.get("error") or 0, m)
        equal = sets.get("equal") or {"input": np.zeros((0, p))}
        count = len(np.reshape(equal["input"], (-1, p)))
        self._equal = [
            np.reshape(equal.get(key, np.zeros((count, size))), (count, size))
            for key, size in (("state", n), ("input", p), ("known", m))
        ]
        self._balances = by_tick(equal.get("h"), count, 0) if count else np.zeros((1, 0))

    def put_back(self) -> None:
        """Put the plant at its start. A state that no sensor sees is as far off as it may be."""
        (lower, upper), stated = self.rules.box("state"), self._first_state
        state = (
            np.clip(0 * self.unseen, lower, upper) if stated is None else np.array(stated, float)
        )
        self.state = np.where(self.unseen, np.maximum(lower, -_FAR), state)

    def _draws(self, count: int, kind: int) -> Array:
        """Return draws from [-1, 1]: at one end for a spell, at either end, or anywhere."""
        anywhere = self._rng.uniform(-1, 1, count)
        return (0 * anywhere + self._spells[kind], np.sign(anywhere), anywhere)[self._style]

    def _restyle(self) -> None:
        if (tick := int(self.time)) % _SPELL == 0 and tick != self._styled:
            rng, self._styled = self._rng, tick
            self._style, self._spells = rng.choice([0, 0, 1, 2]), rng.choice([-1.0, 1.0], 3)
            self._weights = rng.dirichlet(np.full(len(self._weights), rng.choice([0.05, 1, 10])))

    def _happens(self, kind: str) -> bool:
        """Draw whether a frame is "lost" or a command "late", as often as the scenario allows."""
        if not (rule := self._rations[kind]):
            return False
        past = self._mishaps[kind]
        allowed = sum(past[max(len(past) + 1 - rule["in"], 0) :]) < rule["at_most"]
        past.append(allowed and self._rng.random() < (0.8 if past and past[-1] else 0.5))
        return past[-1]

    def use_up_losses(self) -> None:
        """Take it that as many frames as are allowed have just been lost, by a node that slept."""
        self._mishaps["lost"] += [True] * (self._rations["lost"] or {"at_most": 0})["at_most"]

    def measure(self, *, may_be_lost: bool) -> Array | None:
        """Return what the sensors see now, or None if that is lost."""
        self._restyle()
        if may_be_lost and self._happens("lost"):
            return None
        noise = np.asarray(self._sensors.get("noise") or 0) * self._draws(len(self._seen), 0)
        return self._seen @ self.state + noise

    def stamp_error(self) -> float:
        """Draw the seconds by which a frame's stamp is wrong."""
        return (self._sensors.get("stamp_error") or 0) * self._draws(1, 1)[0]

    def send(self, command: Array, tick: int, due: float, *, is_first: bool) -> None:
        """Let a tick's command act at about ``due``. No rate limit binds a node's first."""
        slip = (self._sensors.get("jitter") or 0) * self._draws(1, 1)[0]
        if self._happens("late"):
            slip += self._sensors["late"]["by"] * abs(self._draws(1, 1)[0])
        start = due + slip / self._tick
        start = round(start) if abs(start - round(start)) < _SAME_TIME else start
        start = max(
            start if self._continuous else math.ceil(start), self.time, self._commands[-1][0]
        )
        self._commands = [*self._commands[-40:], (start, command, tick)]
        self._free_starts |= {start} if is_first else set()

    def run_to(self, end: float) -> None:
        """Play up to a time."""
        while self.time < end:
            now, tick, starts = self.time, int(self.time), [at for at, *_ in self._commands]
            index = int(np.searchsorted(starts, now, "right")) - 1
            _, command, sender = self._commands[index]
            if now == tick:
                self._begin(command)
            step = next(motion for start, motion in reversed(self._motions) if start <= now)
            turns = [start for start, _ in self._motions if start > now]
            stop = min(end, tick + 1, *starts[index + 1 :], *turns)
            self._note("input", command, stop - now, sender)
            if starts[index] == now and now not in self._free_starts:
                self._note("input_rate", command - self._commands[index - 1][1], 0)
            if self._continuous:
                rates = np.pad(step, ((0, step.shape[1] - len(step)), (0, 0)))
                step = expm(rates * (stop - now) * self._tick)[: len(step)]
            row = math.floor(now + self.shift)
            within = min(stop - now, row + 1 - now - self.shift)
            self.paid[row] += within * command
            self.paid[row + 1] += (stop - now - within) * command
            self.state, self.time = step @ np.concatenate([self.state, command, [1]]), stop

    def _note(self, kind: str, point: Array, ticks: float, sender: float = math.inf) -> None:
        cells = cells_between(start := self.time + self.shift, start + ticks)
        self.moments.append(Moment(self.time, kind, point, cells, sender))

    def _begin(self, command: Array) -> None:
        """Draw the plant of a tick and its pushes, which may turn twice in a continuous one."""
        self._restyle()
        self._note("state", self.state, 1)
        self._note("mixed", np.append(self.state, command), 1)
        cells, rng = self.moments[-1].cells, self._rng
        forecast = under_notices(rows_at(self.forecast, cells), cells, self.forecasts, "forecast")
        if self._style == 2:
            self._weights = rng.dirichlet(np.ones(len(self._weights)))
        model = np.tensordot(self._weights, self._models, 1)
        lower, upper = self._pushes[0].min(axis=0), self._pushes[1].max(axis=0)
        turns = np.sort(rng.random(rng.integers(3) if self._continuous and self._style else 0))
        self._motions, steady = [], self._steady
        drift = self._spells[2] * self._drift * self._tick
        self._steady = np.clip(steady + drift, *self._steady_range)
        for turn in (0, *turns):
            disturbance = (lower + upper + self._draws(len(lower), 2) * (upper - lower)) / 2
            known = forecast.mean(axis=0) + self._error * self._draws(len(self._error), 2)
            push = self._entry @ disturbance + self._known_entry @ known
            push += self._steady_entry @ (steady + turn * (self._steady - steady))
            push += rows_at(self._offsets, cells).mean(axis=0)
            self._motions.append((self.time + turn, np.column_stack([model, push])))
            if not turn:
                self._check_balances(command, known, cells)

    def _check_balances(self, command: Array, known: Array, cells: Array) -> None:
        """Note each equality that the inputs which move nothing cannot keep within their bounds."""
        (on_state, on_input, on_known), n = self._equal, len(self.state)
        idle = ~self._models[:, :, n:].any(axis=(0, 1))
        upper, lower = (rows_at(r.bounds, cells).min(axis=0) for r in self.rules.sets["input"][:2])
        left = rows_at(self._balances, cells).mean(axis=0) - on_state @ self.state
        left = left - on_input @ (command * ~idle) - on_known @ known
        for row, (factors, need) in enumerate(zip(on_input * idle, left, strict=True)):
            used = factors != 0
            ends = np.sort([-factors[used] * lower[used], factors[used] * upper[used]], axis=0)
            spare = 1e-9 + (not used.any()) * np.abs(on_known[row]) @ self._error
            if not ends[0].sum() - spare <= need <= ends[1].sum() + spare:
                self.imbalances.append((self.time, row))
