"""What the page draws of one scenario, and what a drawn path means for it."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cctmpc_ros.arrays import Array, as_count, as_matrix, as_vector
from cctmpc_ros.control._obstacle import duration
from cctmpc_ros.design.equilibrium import central_equilibrium
from cctmpc_ros.errors import InputError
from cctmpc_ros.geometry.projection import outline
from cctmpc_ros.model._conditions import FORECAST, UNCHANGED, Conditions
from cctmpc_ros.model.reference import shape_samples
from cctmpc_ros.model.system import UncertainSystem
from cctmpc_ros.scenario import Scenario
from cctmpc_ros.sensing.outlines import Outlines

TIME = -1  # in place of the first state of a plane: the share of a lap from now
Plane = tuple[int, int]
_MOST_POINTS = 1000
_MOST_STEPS = 200  # of a bound over time
_FAR = 100  # sizes of a state from rest, where a bound that it lacks is drawn
_KEPT_PLANTS = 3
_BUMP_SPEED = 0.12  # m/s, for a ball
_BUMP_SHARE = 0.15  # of a state's size, for any other plant


def plain(values: ArrayLike) -> Any:
    """Return numbers for JSON, with six digits, and None for what is not finite."""
    array = np.asarray(values, dtype=float)
    if array.ndim:
        return (
            [plain(each) for each in array]
            if array.ndim > 1
            else [_number(each) for each in array.tolist()]
        )
    return _number(float(array))


def _number(value: float) -> float | None:
    return float(f"{value:.6g}") if abs(value) < np.inf else None


class Scene:
    """A scenario, seen in the plane of two states, or of `TIME` and one state.

    Attributes:
        looks_ahead: Whether the charts go on into the coming ticks.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self._system = scenario, scenario.system
        self._rest, self._rest_input = central_equilibrium(self._system)
        self._from_outputs = np.linalg.pinv(self._system.output_matrix)
        self._outlines = lru_cache(maxsize=16)(self._make_outlines)
        self._bounds = lru_cache(maxsize=16)(self._make_bounds)
        self._ends = lru_cache(maxsize=1000)(self._make_ends)
        self._plants: dict[str, UncertainSystem] = {"": self._system}  # by their conditions' keys
        self._priced = np.flatnonzero(scenario.schedule.prices.any(axis=0))
        follows_the_clock = self._system.known_names or self._system.period > 1
        self.looks_ahead = bool(follows_the_clock or len(self._priced) or not scenario.cost.tracks)

    def plant(self, conditions: Conditions) -> UncertainSystem:
        """Return the plant under a forecast and bounds."""
        if conditions.key not in self._plants:
            newest = list(self._plants.items())[1:][-_KEPT_PLANTS:]
            changed = conditions.key, self._system._under(conditions)
            self._plants = dict([("", self._system), *newest, changed])
        return self._plants[conditions.key]

    def signals_at(self, ticks: Array, conditions: Conditions, prices: Array) -> Array:
        """Return the known inputs and the prices that the page charts, one row for each tick."""
        forecast = self._system._stated.rows(conditions, FORECAST)
        return np.hstack([forecast[ticks % len(forecast)], prices[:, self._priced]])

    @property
    def first_plane(self) -> Plane:
        first, second = self._system.main_states
        return (first, second) if first != second and self.scenario.cost.tracks else (TIME, first)

    def description(self) -> dict[str, Any]:
        """Return what the page needs once."""
        system, tracks = self._system, self.scenario.cost.tracks

        def signals(
            names: tuple[str, ...], units: tuple[str, ...], ends: tuple[Array, Array]
        ) -> list:
            rows = zip(names, units, *map(plain, ends), strict=True)
            return [dict(zip(("name", "unit", "lower", "upper"), row, strict=True)) for row in rows]

        states = signals(system.state_names, system.state_units, system.state_set.extent)
        for index, state in enumerate(states):
            state |= {"rest": plain(self._rest[index]), "scale": plain(system.state_scale[index])}
            state["output"] = system.output_of(index) if tracks else None
            state["steers"] = bool(tracks and system.output_matrix[:, index].any())
        return {
            "name": self.scenario.name,
            "tick": system.sample_time,
            "period": self.scenario.schedule.period,
            "states": states,
            "inputs": signals(system.input_names, system.input_units, system.input_set.extent),
            "known": [
                {"name": name, "unit": unit}
                for name, unit in zip(system.known_names, system._stated.known.units, strict=True)
            ],
            "prices": [
                {"name": f"price of {system.input_names[k]}", "unit": self._price_unit(k)}
                for k in self._priced.tolist()
            ],
            "looks_ahead": self.looks_ahead,
            "outputs": system.output_names,
            "tracks": tracks,
            "is_ball": self.scenario.rig is not None,
            "has_guard": self.scenario.feedback.has_planned_margins,
            "has_margin": bool(self.scenario.feedback.state_margins.any()),
            "plans_points": self.scenario.template.is_point,
            "plane": self.first_plane,
        }

    def _price_unit(self, index: int) -> str:
        unit, tick = self._system.input_units[index], duration(self._system.sample_time)
        unit = unit if unit and " " not in unit else "unit"
        return f"per {unit}·h" if tick == "1 h" else f"per {unit} for {tick}"

    def check_plane(self, value: Any) -> Plane:
        """Return a plane that a browser named, or raise `InputError`."""
        if not isinstance(value, list) or len(value) != 2 or value[0] == value[1]:
            raise InputError("plane: expected two different states")
        last = self._system.state_count - 1
        return as_count(value[0], "plane", TIME, last), as_count(value[1], "plane", 0, last)

    def _plane_rows(self, plane: Plane) -> Array:
        return np.eye(self._system.state_count)[list(plane)] * [[plane[0] != TIME], [1]]

    def _make_outlines(self, plane: Plane) -> Outlines:
        return Outlines(self.scenario.feedback, self._plane_rows(plane), 24)

    def _make_bounds(self, plane: Plane, plant: UncertainSystem, phase: int) -> Array:
        return outline(plant.state_set.at(phase), self._plane_rows(plane), plant.state_scale)

    def _make_ends(self, plant: UncertainSystem, phase: int) -> Array:
        return np.hstack([each.at(phase).extent for each in (plant.state_set, plant.input_set)])

    def bounds_at(self, ticks: Array, conditions: Conditions = UNCHANGED) -> tuple[Array, Array]:
        """Return the lower and upper bounds on the states and inputs, one row for each tick."""
        plant, stated = self.plant(conditions), self._system._stated
        phases = ticks % plant.constraints.period
        ends = np.array([self._ends(plant, phase) for phase in phases.tolist()])
        removed = np.flatnonzero(stated.balance.removed)
        for side, name in enumerate(("input_lower", "input_upper")):
            rows = stated.rows(conditions, name)
            ends[:, side, self._system.state_count + removed] = rows[ticks % len(rows)][:, removed]
        return ends[:, 0], ends[:, 1]

    def drawing(
        self,
        plane: Plane,
        sections: Any,
        tick: int,
        period: int,
        conditions: Conditions = UNCHANGED,
    ) -> dict[str, Any]:
        """Return the shapes for a PlanSections message, or for None. Each is a list of corners."""
        outlines, facets = self._outlines(plane), self.scenario.template.facet_count
        plant = self.plant(conditions)
        tube, orbit, reference = (
            np.array(getattr(sections, name, [])) for name in ("tube", "orbit", "reference")
        )
        if len(tube) % facets or len(orbit) % facets or len(reference) % self._system.output_count:
            tube = orbit = reference = np.empty(0)  # it is from before a restart
        tube, orbit = tube.reshape(-1, facets), orbit.reshape(-1, facets)
        path = (reference.reshape(-1, self._system.output_count) @ self._from_outputs.T)[
            :, list(plane)
        ]
        shapes = {"tube": outlines.planned(tube), "orbit": outlines.planned(orbit)}
        shapes["margin"] = outlines.widened(tube[: len(tube) * outlines.has_margin])
        steers = (
            np.abs(self._system.output_matrix[:, list(plane)]).sum(axis=0)
            * self.scenario.cost.tracks
            > 0
        )
        if plane[0] != TIME:
            shapes = {name: each if len(each) else np.empty(0) for name, each in shapes.items()}
            return {name: plain(each) for name, each in shapes.items()} | {
                "bounds": plain(self._bounds(plane, plant, tick % plant.state_set.period)),
                "reference": plain(path[: len(path) * steers.all()]),
            }
        laps = {"tube": period, "margin": period, "orbit": len(orbit)}
        found = {
            name: [
                plain(
                    _band(
                        np.arange(len(each)) / laps[name],
                        each[:, :, 1].min(axis=1),
                        each[:, :, 1].max(axis=1),
                    )
                )
            ]
            if len(each)
            else []
            for name, each in shapes.items()
        }
        ahead = np.unique(np.linspace(0, period, _MOST_STEPS + 1).round().astype(int))
        far = self._rest[plane[1]] + _FAR * self._system.state_scale[plane[1]] * np.array([-1, 1])
        # Each tick's bound is a step, which lasts until the next.
        shares = np.repeat(ahead, 2)[1:] / period
        lower, upper = (
            np.repeat(end[:, plane[1]], 2)[:-1] for end in self.bounds_at(tick + ahead, conditions)
        )
        path[:, 0] = np.arange(len(path)) / max(len(path), 1)
        return found | {
            "bounds": plain(_band(shares, lower.clip(*far), upper.clip(*far))),
            "reference": plain(path[: len(path) * steers[1]]),
        }

    def escape(self, plane: Plane, sampled: tuple[Array, Array] | None) -> list[Any]:
        """Return the corners of each sample of an escape. Over time, all stand at the start."""
        return plain(self._outlines(plane).boxes(*sampled)) if sampled else []

    def reference_for(self, plane: Plane, points: Any, period: int) -> Array:
        """Return one row of outputs a tick for a closed path. Other states are taken at rest."""
        if not points:
            raise InputError("pick a path, or draw one in the plane")
        corners = as_matrix(points, "points", columns=2)
        if len(corners) > _MOST_POINTS:
            raise InputError(f"points: expected at most {_MOST_POINTS}, got {len(corners)}")
        drawn = [index for index in plane if index != TIME]
        if not self._system.output_matrix[:, drawn].any():
            raise InputError("no output depends on the states in this plane; choose another")
        states = np.tile(self._rest, (period, 1))
        if plane[0] == TIME:
            shares = np.arange(period) / period
            states[:, plane[1]] = np.interp(
                shares, corners[:, 0].clip(0, 1 - 1e-9), corners[:, 1], period=1
            )
        else:
            states[:, drawn] = shape_samples("polygon", period, corners=corners)
        return states @ self._system.output_matrix.T

    def command_for(self, plane: Plane, push: Any) -> Array:
        """Return the command that pushes the plant that way in a plane, from rest.

        A push of length 1 takes some input to its bound. One that the plane does not feel is off.
        """
        system, way = self._system, as_vector(push, "push", 2).clip(-1, 1)
        (a, b), effect = system.nominal, np.zeros((system.state_count, system.input_count))
        for _ in range(system.state_count + 1):  # until every state has felt the inputs
            effect = a @ effect + b * system.input_scale
        effect = self._plane_rows(plane) @ effect
        shares = way @ (effect / np.maximum(np.abs(effect).max(axis=1, keepdims=True), 1e-300))
        shares /= max(np.abs(shares).max(), 1)
        rest = np.where(effect.any(axis=0), self._rest_input, 0)
        lower, upper = system.input_set.extent - rest
        return system.admissible(rest + shares * np.where(shares > 0, upper, -lower))

    def bump(self, state: Array) -> Array:
        """Return a push that is past the model, and toward the middle, where there is room."""
        toward, change = np.where(state > self._rest, -1.0, 1.0), np.zeros(len(state))
        main = list(self._system.main_states)
        if self.scenario.rig:
            change[np.add(main, 1)] = _BUMP_SPEED * toward[main]
        else:
            change[main] = (_BUMP_SHARE * toward * self._system.state_scale)[main]
        return change


def _band(places: Array, lower: Array, upper: Array) -> Array:
    return np.vstack([np.column_stack([places, lower]), np.column_stack([places, upper])[::-1]])
