"""From logs and a scenario with no model to one that has a model, in the user's own units."""

from collections.abc import Sequence
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import null_space
from scipy.ndimage import median_filter

from cctmpc_ros.arrays import Array, as_number
from cctmpc_ros.design.equilibrium import central_equilibrium
from cctmpc_ros.errors import InputError, NoTubeError
from cctmpc_ros.identification._grid import Grid, mean_over
from cctmpc_ros.identification._many_steps import rms
from cctmpc_ros.identification._steady import (
    GOOD_ENOUGH,
    ONE_STEP,
    TOO_SHORT,
    is_short,
    rest_before_step,
)
from cctmpc_ros.identification._subspace import MOST_CHOSEN, BlackBox, best_model, most_order
from cctmpc_ros.identification.checking import samples_of
from cctmpc_ros.identification.identify import (
    _LEAST_HORIZON,
    Identification,
    _fit,
    _foreseen,
    identify,
)
from cctmpc_ros.identification.log import Log, Series
from cctmpc_ros.identification.parameters import Parameters
from cctmpc_ros.identification.writing import changed
from cctmpc_ros.scenario import Scenario
from cctmpc_ros.scenario.loader import _parse_document
from cctmpc_ros.threads import single_threaded

_OWN = (
    "vertices",
    "continuous",
    "disturbance",
    "periodic_offset",
    "output",
    "states",
    "state_units",
)
_HORIZON = 20
_STEPS = 1000  # a slow plant's hidden states take hundreds of ticks to be found
_WILD = 2  # times the largest of the usual steps
_DIGITS = 9  # a slow pole lies close to 1


@dataclass(frozen=True, eq=False)
class Sketch:
    """A scenario's document that may lack a model, and the names of the log's signals."""

    document: dict[str, Any]
    source: str
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    known: tuple[str, ...]

    def scenario(self, model: dict[str, Any], sensors: dict[str, Any], reference: Any) -> Scenario:
        """Return the scenario with a model. What the user has written of the rest stays."""
        document = deepcopy(self.document)
        own = {k: v for k, v in (document.get("model") or {}).items() if k not in _OWN}
        if self.known:
            stated = own.get("known_inputs") or {}
            model["known_inputs"] |= {k: v for k, v in stated.items() if k != "matrix"}
        document["model"] = own | model | {"inputs": list(self.inputs)}
        stated = document.get("sensors") or {}
        document["sensors"] = {
            k: v for k, v in stated.items() if k not in ("measured", "matrix")
        } | sensors
        document["controller"] = {"horizon": _HORIZON, "transient_cost": True} | (
            document.get("controller") or {}
        )
        if document.get("reference") is None and "input_price" not in (document.get("cost") or {}):
            document["reference"] = reference
        stated = {"steps": _STEPS} | (document.get("simulation") or {})
        document["simulation"] = {
            k: stated[k] for k in stated if k not in ("initial_state", "actual")
        }
        (document.get("constraints") or {}).pop("state", None)
        return _parse_document(document, self.source)

    def placeholder(self) -> Scenario:
        """Return a scenario with these signals and no real model, which logs can be read for."""
        m, p = len(self.outputs), len(self.inputs)
        model: dict[str, Any] = {"states": list(self.outputs)}
        model["vertices"] = [{"A": (0.5 * np.eye(m)).tolist(), "B": np.ones((m, p)).tolist()}]
        if self.known:
            model["known_inputs"] = {"names": list(self.known), "forecast": [[0] * len(self.known)]}
        return self.scenario(model, {"noise": 0}, [[0] * m])


def identify_black_box(
    sketch: Sketch, logs: Sequence[Log], order: int | None, hold_back: float, **options: Any
) -> Identification:
    """Fit a model of this order, or of the best with None. ``options`` are those of `identify`."""
    first = sketch.placeholder()
    if as_number(hold_back, "hold_back", 0) > 0.9:
        raise InputError(f"hold_back: expected a share from 0 to 0.9, got {hold_back:g}")
    for log in logs:
        log.check(sketch.inputs, sketch.outputs, first.system.sample_time)
    logs = [_on_the_ticks(log, first.system.sample_time) for log in logs]
    delay = first.sensors.delay if first.sensors else 0.0
    samples = samples_of(first, logs).for_delays(delay, delay)
    p, inputs = len(sketch.inputs), samples.inputs
    late = tuple(replace(s, times=s.times + delay * (k < p)) for k, s in enumerate(inputs))
    grid = _without_spikes(Grid.of(replace(samples, inputs=late)))
    held = np.interp(grid.times, samples.times, samples.last_share(hold_back)) > 0.5
    rest = rest_before_step(grid, p)
    _check_signals(sketch, grid, rest)
    if (least := order or len(sketch.outputs)) < len(sketch.outputs):
        raise InputError(
            f"--order: expected a state for each of {', '.join(sketch.outputs)}, at least"
        )
    if (most := most_order(grid.rows(~held))) < least:
        raise InputError(f"the log is too short for a model of order {least}")
    units = _Units.of(grid, rest)
    orders = range(least, 1 + (order or max(min(most, MOST_CHOSEN), least)))
    horizon = max(first.settings.horizon, _LEAST_HORIZON)
    with single_threaded(), np.errstate(all="ignore"):
        scaled, notes = units.scaled(grid), [ONE_STEP] * bool(rest)
        tested, whole = best_model(scaled, held, orders, horizon, rest and units.at(rest))
        if sketch.known and not rest and is_short(np.linalg.eigvals(whole.a), len(held)):
            origin = units.at((0 * units.outputs[0], 0 * units.inputs[0]))
            plain = best_model(scaled, held, orders, horizon, origin, GOOD_ENOUGH)
            if rms(plain[1].errors(scaled, corrected=False)).max() < GOOD_ENOUGH:
                (tested, whole), notes = plain, [TOO_SHORT]
    found = identify(
        _written(sketch, whole, units, grid), logs, hold_back=hold_back, _steady=False, **options
    )
    # What is reported is how the model did before it had seen the part that was held back.
    before = _written(sketch, tested, units, grid)
    with single_threaded():
        fit, samples, wild = _fit(
            before, Parameters(before, []), found.samples, found.held_back, steady=False
        )
        ahead = _foreseen(fit, samples, found.held_back, wild, horizon)
    return replace(found, foresight=ahead, notes=(f"the model has order {len(whole.a)}", *notes))


def _on_the_ticks(log: Log, tick: float) -> Log:
    """Return a log whose measurements are a tick apart, and whose inputs are their means."""
    spacing, (start, end) = min(series.spacing for series in log.measurements), log.span
    if abs(spacing / tick - 1) < 0.02:
        return log
    times = start + tick * np.arange(int((end - start) / tick + 1e-6) + 1)

    def interpolated(series: Series) -> Series:
        after = np.searchsorted(series.times, times).clip(1, len(series.times) - 1)
        near = np.diff(series.times)[after - 1] <= 3 * max(series.spacing, tick)
        return Series(times[near], np.interp(times[near], series.times, series.values))

    inputs, known = (
        tuple(Series(times, mean_over(series, times, tick)) for series in each)
        for each in (log.inputs, log.known)
    )
    return replace(
        log, inputs=inputs, known=known, measurements=tuple(map(interpolated, log.measurements))
    )


def _without_spikes(grid: Grid) -> Grid:
    """Return the grid with each lone wild value replaced, so that it cannot bend the model."""
    outputs = grid.outputs.copy()
    around = median_filter(np.pad(outputs, ((2, 2), (0, 0)), "reflect"), (5, 1))[2:-2]
    usual = np.quantile(np.abs(np.diff(outputs, axis=0)), 0.98, axis=0)
    wild = np.abs(outputs - around) > _WILD * usual
    return replace(grid, outputs=np.where(wild & (grid.ages > 1)[:, None], around, outputs))


def _check_signals(sketch: Sketch, grid: Grid, rest: tuple[Array, Array] | None) -> None:
    inputs = grid.inputs if rest is None else np.vstack([grid.inputs, rest[1]])
    spans = np.append(np.ptp(inputs, axis=0), np.ptp(grid.outputs, axis=0))
    sizes = np.append(np.abs(inputs).max(axis=0), np.abs(grid.outputs).max(axis=0))
    for index in np.flatnonzero(spans <= 1e-9 * sizes):
        name = (*sketch.inputs, *sketch.known, *sketch.outputs)[index]
        raise InputError(
            f"{name} never changes in this log, so nothing can be learnt of it; leave it out"
        )


@dataclass(frozen=True, eq=False)
class _Units:
    """The middle and the size of each input and output. Models are fitted to signals of size 1."""

    inputs: tuple[Array, Array]
    outputs: tuple[Array, Array]

    @classmethod
    def of(cls, grid: Grid, rest: tuple[Array, Array] | None) -> "_Units":
        inputs = (
            grid.inputs if rest is None else np.vstack([grid.inputs, 0 * grid.inputs + rest[1]])
        )
        return cls(*((each.mean(axis=0), each.std(axis=0)) for each in (inputs, grid.outputs)))

    def at(self, point: tuple[Array, Array]) -> tuple[Array, Array]:
        return (point[0] - self.outputs[0]) / self.outputs[1], (
            point[1] - self.inputs[0]
        ) / self.inputs[1]

    def scaled(self, grid: Grid) -> Grid:
        outputs, inputs = self.at((grid.outputs, grid.inputs))
        return replace(grid, inputs=inputs, outputs=outputs)


def _written(sketch: Sketch, model: BlackBox, units: _Units, grid: Grid) -> Scenario:
    """Return the scenario of a model, whose first states are the outputs. It starts at rest."""
    a, b, c, offset = _in_own_units(model, units, grid)
    (m, n), p = c.shape, len(sketch.inputs)
    names = list(sketch.outputs)
    data: dict[str, Any] = {
        "states": names + [f"hidden{k + 1}" for k in range(n - m)],
        "vertices": [{"A": _plain(a), "B": _plain(b[:, :p])}],
        "periodic_offset": _plain(offset[None]),
        "output": c.astype(int).tolist(),
    }
    if sketch.known:
        forecast = _plain(grid.inputs[:, p:].mean(axis=0, keepdims=True))
        data["known_inputs"] = {
            "names": [*sketch.known],
            "matrix": _plain(b[:, p:]),
            "forecast": forecast,
        }
    scenario = sketch.scenario(data, {"measured": names, "noise": 0}, [_plain(units.outputs[0])])
    with suppress(NoTubeError):
        state, command = central_equilibrium(scenario.system)
        changes = {
            "simulation.initial_state": _plain(state),
            "simulation.initial_input": _plain(command),
        }
        if sketch.document.get("reference") is None and "reference" in scenario.document:
            changes["reference"] = [_plain(c @ state)]
        scenario = changed(scenario, changes)
    return scenario


def _in_own_units(model: BlackBox, units: _Units, grid: Grid) -> tuple[Array, Array, Array, Array]:
    """Return ``A``, ``B``, ``C`` and the known term. Hidden states are of the outputs' size."""
    (m, n), (level, size) = model.c.shape, units.outputs
    c, b = size[:, None] * model.c, model.b[:, :-1] / units.inputs[1]
    offset = model.b[:, -1] - b @ units.inputs[0]
    states = model.states(units.scaled(grid), corrected=True)
    if np.linalg.matrix_rank(model.c, 1e-9 * np.abs(model.c).max()) < m:
        raise InputError("some of the measurements only repeat others; leave those out")
    hidden = null_space(model.c).T
    hidden -= np.linalg.lstsq(states @ model.c.T, states @ hidden.T, rcond=None)[0].T @ model.c
    hidden *= size.mean() / np.maximum((states @ hidden.T).std(axis=0), 1e-6)[:, None]
    frame, shift, c = np.vstack([c, hidden]), np.pad(level, (0, n - m)), np.eye(m, n)
    a = frame @ model.a @ np.linalg.inv(frame)
    return a, frame @ b, c, frame @ offset + shift - a @ shift


def _plain(values: Array) -> Any:
    return np.vectorize(lambda value: float(f"{value + 0.0:.{_DIGITS}g}"))(values).tolist()
