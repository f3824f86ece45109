"""How much of a lap that is too fast or too large will be followed, and which laps work."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.control.planner import Planner
from cctmpc_ros.errors import CctmpcError
from cctmpc_ros.limits import MAX_PERIOD
from cctmpc_ros.model.schedule import Schedule, Signals
from cctmpc_ros.scenario import Scenario
from cctmpc_ros.simulation.loop import run_loop
from cctmpc_ros.simulation.plants import make_plant

# A lap works if it is missed by less than the first share of its swing, as an RMS. Past the
# second, the user is told.
_WORKS, _FAILS = 0.03, 0.08
_BISECTIONS = 5
_SLOWEST = 8  # times the period; a lap that fails even then is too large
_RUN_IN = 150  # ticks before a run is judged, and at least two laps


def describe_pace(scenario: Scenario) -> list[str]:
    """Return sentences on a reference that will be cut short, or none if it will be followed."""
    schedule = scenario.schedule
    swing = schedule.reference - schedule.reference.mean(axis=0)
    if not (scenario.cost.tracks and np.ptp(swing, axis=0).any()) or schedule.prices.any():
        return []
    with suppress(CctmpcError):
        return _Laps(scenario).describe()
    return []


class _Laps:
    """Tries the scenario's reference at other sizes and periods, about its own middle."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._schedule = scenario, scenario.schedule
        self._planner = Planner(scenario.specification)
        self._middle = self._schedule.reference.mean(axis=0)

    def describe(self) -> list[str]:
        scenario, period = self._scenario, self._schedule.period
        share, miss = self._followed(self._schedule)
        if miss <= _FAILS:
            return []
        written = scenario.document.get("reference") or {}
        radius = written.get("radius") if written.get("shape") == "circle" else None
        cures, cause = [], "too large"
        if size := _furthest(lambda size: self._works(size, period), 0.0, 1.0):
            cures.append(f"{_down(100 * size):g} % of its size works in the same period")
            if isinstance(radius, int | float):
                radius = _down(size * radius)
                cures[0] = f"a radius of {radius:g} works in the same period"
                cures[0] += f": --set reference.radius={radius:g}"
        slowest = min(_SLOWEST * period, MAX_PERIOD)
        if scenario.system.period == 1 and self._works(1, slowest, run=False):
            pace = _furthest(lambda pace: self._works(1, round(period / pace)), period / slowest, 1)
            seconds = round(period / pace) * scenario.system.sample_time
            cures.append(f"a period of {seconds:.6g} s works at the same size")
            cures[-1] += f": --set reference.period={seconds:.6g}" * ("period" in written)
            cause = "too fast"
        what = "circle" if radius else "reference"
        return [f"the {what} is {cause}: {100 * share:.0f} % of it will be followed", *cures]

    def _works(self, size: float, period: int, *, run: bool = True) -> bool:
        rows = self._middle + size * (self._schedule.reference - self._middle)
        with suppress(CctmpcError):
            lap = Signals(rows, period=period).apply(self._schedule, 0)
            return self._followed(lap, run=False)[1] <= _WORKS and (
                not run or self._followed(lap)[1] <= _WORKS
            )
        return False

    def _followed(self, lap: Schedule, *, run: bool = True) -> tuple[float, float]:
        """Return the share of a lap's swing that the outputs have, and their RMS miss as one."""
        is_guarded = self._scenario.feedback.has_planned_margins
        outputs = self._run(lap) if run and is_guarded else self._orbit(lap)
        swing = lap.reference - lap.reference.mean(axis=0)
        size = np.linalg.norm(swing)
        share = np.linalg.norm(outputs - outputs.mean(axis=0)) / size
        return min(float(share), 1.0), float(np.linalg.norm(outputs - lap.reference) / size)

    def _orbit(self, lap: Schedule) -> Array:
        """Return the outputs at the centres of the optimal orbit."""
        plan, specification = self._planner.optimal_orbit(lap).plan, self._scenario.specification
        system, template = specification.system, specification.template
        centers = (
            plan.orbit_offsets @ template.mean_vertex.T,
            plan.orbit_inputs @ template.mean_input.T,
        )
        outputs = system.outputs(*centers) + system._output_shift(np.arange(plan.period))
        return outputs[: lap.period]

    def _run(self, lap: Schedule) -> Array:
        """Return them over a late lap with no disturbance, since a guard may allow less."""
        scenario, ticks = self._scenario, lap.period * (1 + max(-(-_RUN_IN // lap.period), 2))
        quiet = replace(scenario.simulation, plant="linear", uncertainty="none", actual=None)
        controller, system = scenario.build_controller(), scenario.system
        controller.set_schedule(lap)
        loop = list(
            run_loop(controller, make_plant(scenario, quiet), quiet.initial_state, ticks, {})
        )
        age = int(np.ceil(scenario.specification._delay))
        outputs = np.zeros_like(lap.reference)
        for (step, _, state), (sent, *_) in zip(loop[age:], loop, strict=False):
            found = system.outputs(state, sent.command) + system._output_shift(step.tick)
            outputs[step.tick % lap.period] = found
        return outputs


def _furthest(works: Callable[[float], bool], good: float, bad: float) -> float:
    """Return the value nearest to ``bad`` that was found to work, or else ``good``."""
    for _ in range(_BISECTIONS):
        middle = (good + bad) / 2
        good, bad = (middle, bad) if works(middle) else (good, middle)
    return good


def _down(value: float) -> float:
    """Return a value cut to two digits."""
    unit = 10 ** (np.floor(np.log10(value)) - 1)
    return float(f"{np.floor(value / unit + 1e-9) * unit:.2g}")
