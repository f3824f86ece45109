"""Following a proven escape, at the ticks for which no new one is found."""

from functools import cached_property

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.guard.escapes import Escape, Escapes


class KeptEscape:
    """An escape that has been proven, with the observer and the gain that its proof assumed.

    Attributes:
        tick: The last tick whose command it gave.
        path: Its points, as distances from home; ``margins`` has each direction's.
    """

    def __init__(self, escapes: Escapes, law: int, end: int) -> None:
        """Keep the escape that `Escapes.prove` has just found for ``law``, and its ``end``."""
        self.escapes, self._law, work = escapes, escapes.design.laws[law], escapes.work
        self.tick = self._first = escapes.tick
        self._push, self.path = escapes.push.copy(), work.path[: end + 1].copy()
        self.margins = np.vstack([work.margins[:end], work.final])
        self._nominal = self._estimate = self.path[0]

    def follow(self, measurement: Array | None) -> Array:
        """Go on a tick, and return its command: ``ū + K (x̂ - ξ)``."""
        design, step = self.escapes.design, self.escapes.plant.step
        self.tick += 1
        home, c = self.escapes.home_at(self.tick, self._push), design.unknown.constant.c
        estimate, nominal, n = step @ self._estimate, step @ self._nominal, c.shape[1]
        if measurement is not None:
            estimate[:n] += design.observer @ (measurement - c @ (home[:n] + estimate[:n]))
        age = self.tick - self._first
        planned = self.path[age, len(step) :] if age < len(self.path) else self._law @ nominal
        command = planned + design.feedback @ (estimate - nominal)
        self._nominal, self._estimate = np.append(nominal, planned), np.append(estimate, command)
        return home[len(step) :] + command

    @property
    def escape(self) -> Escape:
        """What is left of it, in the plant's own units."""
        whole, age = self._whole, self.tick - self._first
        if age < len(whole.states) - 1:
            return whole
        step, n = self.escapes.plant.step, whole.states.shape[1]
        points = np.array([self._nominal[:n], (step @ self._nominal)[:n]])
        states = points + self.escapes.home_at(self.tick + np.arange(2), self._push)[:, :n]
        return Escape(self.tick, states * self.escapes.design.scale[:n], whole.margins[[-1, -1]])

    @cached_property
    def _whole(self) -> Escape:
        escapes = self.escapes
        rows, n = escapes.tables.states, len(escapes.tables.states.factors)
        points = self.path + escapes.home_at(self._first + np.arange(len(self.path)), self._push)
        margins = self.margins[:, rows.directions] * np.abs(rows.factors)
        scale = escapes.design.scale[:n]
        return Escape(self._first, points[:, :n] * scale, margins * scale)
