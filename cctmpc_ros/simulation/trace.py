"""The record of a run, its CSV file and its summary."""

import csv
import io
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, fields, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.control.planner import Planner
from cctmpc_ros.control.step import Status, Step
from cctmpc_ros.errors import InputError, SolverError
from cctmpc_ros.model.schedule import Schedule
from cctmpc_ros.model.system import UncertainSystem
from cctmpc_ros.paths import write_atomically
from cctmpc_ros.scenario import Scenario
from cctmpc_ros.scenario.text import read_text

FORMAT = 1
_MOST_ORBITS = 20
_MAX_BYTES = 2**31
_ESCAPE_ROWS = 5
_GUARDS = ("escape", "escape_margin")
_ADDED = {"unexplained", "solve_failed", "overridden", *_GUARDS}  # fields that older files lack


@dataclass(frozen=True, eq=False)
class Row:
    """One tick. The fields are the columns of ``trace.csv``; see docs/commands.md."""

    tick: int
    time: float
    state: Array
    input: Array
    reference: Array
    status: str
    guaranteed: bool
    on_time: bool
    late_plan: bool
    new_plan: bool
    solve_ms: float
    latency_ms: float
    revision: int
    cost: float
    optimal_cost: float
    tube: Array
    orbit: Array
    unexplained: bool = False
    estimate: Array = field(default_factory=lambda: np.empty(0))
    measurement: Array = field(default_factory=lambda: np.empty(0))
    solve_failed: bool = False
    overridden: bool = False
    escape: Array = field(default_factory=lambda: np.empty(0))
    escape_margin: Array = field(default_factory=lambda: np.empty(0))

    @classmethod
    def from_step(
        cls, step: Step, scenario: Scenario, latency: float, state: Array | None = None
    ) -> "Row":
        """Return the row of a step whose command took ``latency`` seconds.

        ``state`` is the plant's true state, if that is known and is not the step's.
        """
        sample_time = scenario.system.sample_time
        sampled = step.escape.sampled(step.tick, _ESCAPE_ROWS) if step.escape else None
        tube, orbit = step.sections or [np.full(scenario.template.facet_count, np.nan)] * 2
        return cls(
            tick=step.tick,
            time=step.tick * sample_time,
            state=step.state if state is None else state,
            input=step.command,
            reference=step.reference,
            status=str(step.status),
            guaranteed=step.guaranteed,
            on_time=latency <= sample_time,
            late_plan=step.late,
            new_plan=step.plan_is_new,
            solve_ms=1e3 * step.solve_time,
            latency_ms=1e3 * latency,
            revision=step.revision,
            cost=step.cost,
            optimal_cost=np.nan,
            tube=tube,
            orbit=orbit,
            unexplained=step.unexplained,
            solve_failed=step.solve_failed,
            **sensed_fields(scenario, step.state, step.measurement),
            overridden=step.overridden,
            **escape_fields(scenario, sampled),
        )


def sensed_fields(scenario: Scenario, estimate: Any, measurement: Any) -> dict[str, Any]:
    """Return the fields of a `Row` that only a scenario with sensors has. NaN stands for none."""
    if scenario.sensors is None:
        return {}
    parts = (
        ("estimate", estimate, scenario.system.state_count),
        ("measurement", measurement, len(scenario.sensors.names)),
    )
    return {
        name: np.full(size, np.nan) if values is None or not len(values) else np.array(values)
        for name, values, size in parts
    }


def escape_fields(scenario: Scenario, sampled: tuple[Array, Array] | None) -> dict[str, Any]:
    """Return the fields of a `Row` that only a guard has, from an escape's samples or from none."""
    if not scenario.feedback.has_planned_margins:
        return {}
    states, margins = sampled or np.full((2, _ESCAPE_ROWS, scenario.system.state_count), np.nan)
    rows = np.linspace(0, len(states) - 1, _ESCAPE_ROWS).astype(int)
    return {"escape": states[rows].ravel(), "escape_margin": margins[rows].ravel()}


def has_other_points(scenario: Scenario, offsets: int) -> bool:
    """Tell whether so many offsets may be those of a run from before the scenario had a guard.

    Its plans were points too, and began with the plant's states.
    """
    return scenario.feedback.has_planned_margins and offsets >= scenario.system.state_count


@dataclass(frozen=True, eq=False)
class Trace:
    """The rows of a run. ``trace["state"]`` is one field of them all, as an array."""

    scenario: Scenario
    rows: list[Row]
    _plants: Mapping[int, UncertainSystem] = field(default_factory=dict)  # by the row they begin at

    def _spans(self) -> list[tuple[slice, UncertainSystem]]:
        """Return each stretch of rows with the plant under the forecast and bounds that it had."""
        plants = {0: self.scenario.system, **self._plants}
        ends = pairwise([*sorted(plants), len(self.rows)])
        return [(slice(first, end), plants[first]) for first, end in ends if first < end]

    def __getitem__(self, name: str) -> Array:
        return np.array([getattr(row, name) for row in self.rows])

    def sections(self, name: str) -> Array:
        """Return the "tube" or the "orbit" with the template's columns; see `has_other_points`."""
        offsets, facets = self[name], self.scenario.template.facet_count
        return np.pad(offsets, ((0, 0), (0, facets)))[:, :facets]

    def escapes(self) -> tuple[Array, Array]:
        """Return the escapes' states and margins, shape (rows, samples, states). NaN is none."""
        shape = len(self.rows), _ESCAPE_ROWS, self.scenario.system.state_count
        states, margins = (self[name] for name in ("escape", "escape_margin"))
        if not states.size:
            states = margins = np.full(shape, np.nan)
        return states.reshape(shape), margins.reshape(shape)

    def with_optimal_costs(self, schedules: Mapping[int, Schedule]) -> "Trace":
        """Fill in ``O°`` for the schedules of the longest-lived revisions.

        Learning changes the cost every lap, and a new forecast or new bounds change the orbit, so
        there is then no one ``O°``. Nor does a driver's cost fall to it.
        """
        scenario = self.scenario
        if scenario.settings.learning or self._plants or scenario.feedback.has_planned_margins:
            return self
        planner, costs = Planner(self.scenario.specification), {}
        revisions, counts = np.unique(self["revision"], return_counts=True)
        for revision in revisions[np.argsort(-counts)[:_MOST_ORBITS]].tolist():
            with suppress(KeyError, SolverError):
                costs[revision] = planner.optimal_orbit(schedules[revision]).cost
        rows = [replace(row, optimal_cost=costs.get(row.revision, np.nan)) for row in self.rows]
        return replace(self, rows=rows)

    def violations(self) -> Array:
        """Tell at which ticks a constraint is broken.

        A command is held to the bounds of the ticks in which it acts. The mixed rows bind the state
        with the command that acts at that tick.
        """
        system, sensors = self.scenario.system, self.scenario.sensors
        states, inputs, ticks = self["state"], self["input"], self["tick"]
        whole = sensors.split_delay(system.sample_time)[0] if sensors else 0
        age = sensors.ticks_to_act(system.sample_time) if sensors else 0
        both = np.hstack([states, np.roll(inputs, age, axis=0)])
        changes, kept = inputs - np.roll(inputs, 1, axis=0), np.ones(len(ticks), dtype=bool)
        unpaired, first = np.roll(ticks, age) != ticks - age, np.roll(ticks, 1) != ticks - 1
        for rows, plant in self._spans():
            now, own = ticks[rows], kept[rows]
            own &= plant.state_set.contains(states[rows], now)
            for later in {whole, age}:
                own &= plant.input_set.contains(inputs[rows], now + later)
            if plant.mixed_set is not None:
                unpaired[rows][:age] |= rows.start > 0  # those commands were for the bounds before
                own &= plant.mixed_set.contains(both[rows], now) | unpaired[rows]
            if plant.input_rate is not None:
                own &= plant.input_rate.contains(changes[rows], now + whole) | first[rows]
        return ~kept

    def _acting_inputs(self) -> Array:
        """Return the command that acts at each tick. The first stands in for earlier ones."""
        sensors = self.scenario.sensors
        age = sensors.ticks_to_act(self.scenario.system.sample_time) if sensors else 0
        return self["input"][np.maximum(np.arange(len(self.rows)) - age, 0)]

    def startup_ticks(self) -> int:
        """Return how many ticks the estimate took to settle before each run's first guarantee."""
        if self.scenario.sensors is None:
            return 0
        runs = np.split(self["guaranteed"], np.flatnonzero(np.diff(self["tick"]) <= 0) + 1)
        return sum(int(run.argmax()) for run in runs)

    def summary(self) -> dict[str, Any]:
        """Return the contents of ``summary.json``."""
        system = self.scenario.system
        states, ticks = self["state"], self["tick"]
        errors = system.outputs(states, self._acting_inputs()) - self["reference"]
        margins = np.zeros(len(ticks))
        for rows, plant in self._spans():
            errors[rows] += plant._output_shift(ticks[rows])
            margins[rows] = plant.state_set.margin(states[rows], ticks[rows])
        return {
            "format": FORMAT,
            "scenario": self.scenario.name,
            "steps": len(self.rows),
            "constraint_violations": int(self.violations().sum()),
            "unguaranteed_ticks": int((~self["guaranteed"]).sum()),
            "startup_ticks": self.startup_ticks(),
            "unexplained_steps": int(self["unexplained"].sum()),
            "fallback_ticks": int((self["status"] == Status.FALLBACK.value).sum()),
            "overridden_ticks": int(self["overridden"].sum()),
            "deadline_misses": int((~self["on_time"]).sum()),
            "failed_solves_in_a_row": _longest_run(
                self["solve_failed"][np.isfinite(self["solve_ms"])]
            ),
            "late_plans": int(self["late_plan"].sum()),
            "new_plans": int(self["new_plan"].sum()),
            "plans_per_second": _percentile(self["new_plan"].mean() / system.sample_time, 50),
            "reference_changes": max(len(set(self["revision"].tolist()) - {-1}) - 1, 0),
            "solve_ms_median": _percentile(self["solve_ms"], 50),
            "solve_ms_max": _percentile(self["solve_ms"], 100),
            "latency_ms_median": _percentile(self["latency_ms"], 50),
            "latency_ms_p99": _percentile(self["latency_ms"], 99),
            "least_constraint_margin": _percentile(margins, 0),
            "tracking_rms": _percentile(np.sqrt(np.mean(np.sum(errors**2, axis=1))), 50),
        }

    def save(self, path: Path) -> None:
        """Write the rows as CSV."""
        text = io.StringIO()
        writer, first = csv.writer(text, lineterminator="\n"), self.rows[0] if self.rows else None
        columns = _columns(self.scenario, len(first.tube) if first else 0)
        if first and not first.escape.size:
            columns = {name: each for name, each in columns.items() if "escape" not in name}
        if not (self.scenario.feedback.has_planned_margins or any(r.overridden for r in self.rows)):
            del columns["overridden"]
        writer.writerow(["format", *(title for titles in columns.values() for title in titles)])
        for row in self.rows:
            cells = [cell for name in columns for cell in np.ravel(getattr(row, name)).tolist()]
            writer.writerow([FORMAT, *(int(c) if isinstance(c, bool) else c for c in cells)])
        write_atomically(path, text.getvalue())

    @classmethod
    def load(cls, path: Path, scenario: Scenario) -> "Trace":
        """Read a file that `save` wrote, also after a spreadsheet has saved it again."""
        lines = read_text(path, _MAX_BYTES).splitlines()
        delimiter = max(",;\t", key="".join(lines[:1]).count)
        reader, rows = csv.DictReader(lines, delimiter=delimiter), []
        try:
            titles = reader.fieldnames or ()
            columns = _columns(scenario, sum(title.startswith("tube.") for title in titles))
            for name in _ADDED & set(columns):
                if columns[name][0] not in titles:
                    del columns[name]
            kinds, last = {f.name: f.type for f in fields(Row)}, [*columns.values()][-1][-1]
            for cells in filter(lambda cells: any(cells.values()), reader):
                if not cells[last] or None in cells.values():
                    raise ValueError("the row is cut short")
                if float(cells["format"].replace(",", ".")) != FORMAT:
                    raise ValueError(f"expected format {FORMAT}, got {cells['format']}")
                rows.append(
                    Row(
                        **{
                            n: _cell(kinds[n], [cells[t] for t in titles])
                            for n, titles in columns.items()
                        }
                    )
                )
        except KeyError as error:
            raise InputError(f"{path}: the column {error} is missing") from None
        except (ValueError, OverflowError, csv.Error) as error:
            raise InputError(f"{path}: line {reader.line_num}: {error}") from None
        if not rows:
            raise InputError(f"{path}: expected a header and rows, got no rows")
        return cls(scenario, rows)


def _columns(scenario: Scenario, offsets: int = 0) -> dict[str, list[str]]:
    """Return the titles of each field's columns, for a run whose tube has so many ``offsets``."""
    system = scenario.system
    facets = range(
        offsets if has_other_points(scenario, offsets) else scenario.template.facet_count
    )
    parts: dict[str, Any] = {"state": system.state_names, "input": system.input_names}
    parts |= {"reference": system.output_names, "tube": facets, "orbit": facets}
    sensed = {"estimate": system.state_names, "measurement": scenario.measurement_names}
    samples = [f"{row}.{name}" for row in range(_ESCAPE_ROWS) for name in system.state_names]
    parts |= sensed | {"escape": samples, "escape_margin": samples}
    unused = set(() if scenario.sensors else sensed)
    unused |= set(() if scenario.feedback.has_planned_margins else _GUARDS)
    names = [field.name for field in fields(Row) if field.name not in unused]
    return {n: [f"{n}.{part}" for part in parts[n]] if n in parts else [n] for n in names}


def _cell(kind: Any, texts: list[str]) -> Any:
    if kind is str:
        return texts[0].strip()
    numbers = [float(text.replace(",", ".")) for text in texts]
    return kind(numbers[0]) if kind in (int, float, bool) else np.array(numbers)


def _longest_run(flags: Array) -> int:
    return int(np.diff(np.flatnonzero(np.concatenate([[True], ~flags, [True]]))).max()) - 1


def _percentile(values: Any, percent: float) -> float | None:
    finite = np.atleast_1d(values)[np.isfinite(np.atleast_1d(values))]
    return float(f"{np.percentile(finite, percent):.5g}") if len(finite) else None
