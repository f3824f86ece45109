"""Collecting levels one by one, and turning them into `LevelRules`."""

from dataclasses import replace

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.design.margins.level_rules import NO_LEVEL, LevelRules
from cctmpc_ros.design.margins.levels import Level


class LevelList:
    """Collects levels whose signals are given in the plant's own units, on ``(x, u, d)``."""

    blank: Level

    def __init__(self, scale: Array) -> None:
        self.scale = scale
        self.all: list[Level] = []
        self.signals: list[Array] = []
        self.offsets: list[float] = []
        self._rows: list[tuple[int, float, int, float]] = []  # as the first four of `LevelRules`
        self._products: list[tuple[float, ...]] = []
        self._largest: list[int] = []
        self.ceilings: list[float] = []

    def add_size(
        self,
        signals: Array,
        ceiling: float,
        *,
        offset: float = 0.0,
        slack: float = 0.0,
        slip: tuple[int, float] = (NO_LEVEL, 0.0),
        **acts: object,
    ) -> int:
        """Add a level above each ``|signal + offset| + slack``, and return its index.

        ``slip`` adds a multiple of an earlier level. ``acts`` are fields of `Level`.
        """
        for signal in signals:
            self.signals.append(np.pad(signal, (0, len(self.scale) - len(signal))) * self.scale)
            self.offsets.append(offset)
            self._rows.append((len(self.all), slack, *slip))
        return self._add(ceiling + slack + (slip[1] and slip[1] * self.ceilings[slip[0]]), acts)

    def add_sum(self, products: list[tuple[float, ...]], ceiling: float, **acts: object) -> int:
        """Add a level that is a sum of ``(coefficient, level, ..)``, with up to three levels."""
        for coefficient, *factors in products:
            padded = [*factors, NO_LEVEL, NO_LEVEL][:3]
            self._products.append((coefficient, len(self.all), *padded))
        return self._add(ceiling, acts)

    def add_largest(self, pairs: list[tuple[int, int]]) -> int:
        """Add a level that is the largest product of a pair of levels."""
        self._largest.append(len(self.all))
        ceiling = max(self.ceilings[one] * self.ceilings[other] for one, other in pairs)
        return self.add_sum([(1, *pair) for pair in pairs], ceiling)

    def _add(self, ceiling: float, acts: dict) -> int:
        self.all.append(replace(self.blank, **acts))
        self.ceilings.append(float(ceiling))
        return len(self.all) - 1

    def rules(self) -> LevelRules:
        owners, slacks, slips, weights = np.reshape(self._rows, (-1, 4)).T.astype(float, order="C")
        products = np.reshape(self._products, (-1, 5)).astype(float)
        return LevelRules(
            owners.astype(int),
            slacks,
            slips.astype(int),
            weights,
            products[:, 1:].astype(int, order="C"),
            products[:, 0].copy(),
            np.isin(np.arange(len(self.all)), self._largest),
            np.zeros(len(self.all)),
            np.array(self.ceilings, dtype=float),
        )
