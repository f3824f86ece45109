"""What the page draws of one scenario, and what a drawn path means for it."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cctmpc_ros.arrays import Array, as_choice, as_count, as_matrix
from cctmpc_ros.design.equilibrium import central_equilibrium
from cctmpc_ros.errors import InputError
from cctmpc_ros.geometry.projection import outline
from cctmpc_ros.model._conditions import FORECAST, UNCHANGED, Change, Conditions
from cctmpc_ros.model.reference import shape_samples
from cctmpc_ros.scenario import Scenario
from cctmpc_ros.sensing.outlines import Outlines

TIME = -1  # in place of the first state of a plane: the share of a lap from now
Plane = tuple[int, int]
_MOST_POINTS = 1000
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
    """A scenario, seen in the plane of two states, or of `TIME` and one state."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self._system = scenario, scenario.system
        self._rest = central_equilibrium(self._system)[0]
        self._from_outputs = np.linalg.pinv(self._system.output_matrix)
        self._outlines = lru_cache(maxsize=16)(self._make_outlines)
        self._conditions, self._plant = UNCHANGED, self._system

    def _use(self, conditions: Conditions) -> None:
        """Draw the forecast and the bounds that are now in force."""
        if conditions.key != self._conditions.key:
            self._conditions, self._plant = conditions, self._system._under(conditions)

    def _known_at(self, tick: int) -> Array:
        forecast = self._system._stated.rows(self._conditions, FORECAST)
        return forecast[tick % len(forecast)]

    def _change_for(self, request: Mapping[str, Any], tick: int, wanted: Conditions) -> Change:
        """Return the change that gives one entry new values, one a tick, and keeps the others."""
        stated = self._system._stated
        name = as_choice(
            request.get("name"), "name", tuple(k for k, w in stated.widths.items() if w)
        )
        index = as_count(request.get("index"), "index", 0, stated.widths[name] - 1)
        values = Change.of({name: request.get("values")}, {name: 1}).rows[name][:, 0]
        old = stated.rows(wanted, name)
        count = len(values) if len(values) > 1 else len(old)
        rows = old[(tick + np.arange(count)) % len(old)]
        rows[:, index] = values + (rows[:, index] if request.get("shift") is True else 0)
        return Change({name: rows})

    @property
    def first_plane(self) -> Plane:
        first, second = self._system.main_states
        return (first, second) if first != second else (TIME, first)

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
                {"name": name, "unit": "", "lower": None, "upper": None}
                for name in system.known_names
            ],
            "outputs": system.output_names,
            "tracks": tracks,
            "is_ball": self.scenario.rig is not None,
            "has_guard": self.scenario.feedback.has_planned_margins,
            "plane": self.first_plane,
        }

    def check_plane(self, value: Any) -> Plane:
        """Return a plane that a browser named, or raise `InputError`."""
        if not isinstance(value, list) or len(value) != 2 or value[0] == value[1]:
            raise InputError("plane: expected two different states")
        last = self._system.state_count - 1
        return as_count(value[0], "plane", TIME, last), as_count(value[1], "plane", 0, last)

    def _plane_rows(self, plane: Plane) -> Array:
        return np.eye(self._system.state_count)[list(plane)] * [[plane[0] != TIME], [1]]

    def _make_outlines(self, plane: Plane) -> tuple[Outlines, Array]:
        rows = self._plane_rows(plane)
        bounds = outline(self._system.state_set, rows, self._system.state_scale)
        return Outlines(self.scenario.feedback, rows, 24), bounds

    def bounds_at(self, ticks: Array) -> tuple[Array, Array]:
        """Return the lower and upper bounds on the states and inputs, one row for each tick."""
        sets, stated = (self._plant.state_set, self._plant.input_set), self._system._stated
        ends = np.array([np.hstack([each.at(k).extent for each in sets]) for k in ticks.tolist()])
        removed = np.flatnonzero(stated.balance.removed)
        for side, name in enumerate(("input_lower", "input_upper")):
            rows = stated.rows(self._conditions, name)
            ends[:, side, self._system.state_count + removed] = rows[ticks % len(rows)][:, removed]
        return ends[:, 0], ends[:, 1]

    def drawing(self, plane: Plane, sections: Any, tick: int, period: int) -> dict[str, Any]:
        """Return the shapes for a PlanSections message, or for None. Each is a list of corners."""
        (outlines, bounds), facets = self._outlines(plane), self.scenario.template.facet_count
        if self._conditions.key:
            now = self._plant.state_set.at(None if plane[0] == TIME else tick)
            bounds = outline(now, self._plane_rows(plane), self._system.state_scale)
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
                "bounds": plain(bounds),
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
        shares = np.linspace(0, 1, min(period, 96) + 1)
        lower, upper = (
            end[:, plane[1]] for end in self.bounds_at(tick + (shares * period).round().astype(int))
        )
        far = bounds[:, 1].min(), bounds[:, 1].max()
        path[:, 0] = np.arange(len(path)) / max(len(path), 1)
        return found | {
            "bounds": plain(_band(shares, lower.clip(*far), upper.clip(*far))),
            "reference": plain(path[: len(path) * steers[1]]),
        }

    def escape(self, plane: Plane, sampled: tuple[Array, Array] | None) -> list[Any]:
        """Return the corners of each sample of an escape. Over time, all stand at the start."""
        return plain(self._outlines(plane)[0].boxes(*sampled)) if sampled else []

    def reference_for(self, plane: Plane, points: Any, period: int) -> Array:
        """Return one row of outputs a tick for a closed path. Other states are taken at rest."""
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
