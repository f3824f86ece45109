"""How much of a reference will be followed, what holds it back, and which laps work."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.control.planner import Planner
from cctmpc_ros.errors import CctmpcError
from cctmpc_ros.limits import MAX_PERIOD
from cctmpc_ros.model._conditions import UNCHANGED, Conditions
from cctmpc_ros.model.schedule import Schedule, Signals
from cctmpc_ros.problem.plan import Plan
from cctmpc_ros.scenario import Scenario
from cctmpc_ros.simulation.loop import run_loop
from cctmpc_ros.simulation.plants import make_plant

# A lap works if it is missed by less than the first share of its swing, as an RMS. Past the
# second, the user is told.
_WORKS, _FAILS = 0.03, 0.08
_FAR = 0.03  # of an output's size; the user is told of a point that is missed by more
_BINDS = 0.005  # of its scale; a bound that an orbit comes so near holds it back
_BISECTIONS = 5
_SLOWEST = 8, 500  # times the period, or else ticks; a lap that fails even then is too large
_RUN_IN = 150  # ticks before a run is judged, and at least two laps


@dataclass(frozen=True)
class Shortfall:
    """By how much a reference is missed.

    Attributes:
        bound: The one that its optimal orbit lies on most; "" if it lies on none.
        middle: The mean of each output along that orbit.
        share: Of a lap's swing, which the outputs have; None for a point.
        size: The share of the lap that works in the same period, or 0 if none does.
        seconds: A period in which the whole lap works, or 0 if none does.
    """

    bound: str
    middle: Array
    share: float | None = None
    size: float = 0.0
    seconds: float = 0.0


def find_shortfall(
    scenario: Scenario, schedule: Schedule, conditions: Conditions = UNCHANGED
) -> Shortfall | None:
    """Return how a reference will be cut short, or None if it will be followed or has no plan."""
    if scenario.cost.tracks and not schedule.prices.any():
        with suppress(CctmpcError):
            return _Laps(scenario, schedule, conditions).shortfall()
    return None


def describe_pace(scenario: Scenario) -> list[str]:
    """Return sentences on a scenario's own lap if it will be cut short, or else none."""
    moves = np.ptp(scenario.schedule.reference, axis=0).any()
    found = find_shortfall(scenario, scenario.schedule) if moves else None
    if found is None or found.share is None:
        return []
    written = scenario.document.get("reference") or {}
    radius = written.get("radius") if written.get("shape") == "circle" else None
    cures = []
    if found.size and isinstance(radius, int | float):
        fits = rounded_down(found.size * radius)
        cures += [f"a radius of {fits:g} works in the same period: --set reference.radius={fits:g}"]
    elif found.size:
        cures += [f"{rounded_down(100 * found.size):g} % of its size works in the same period"]
    if found.seconds:
        cures += [f"a period of {found.seconds:.6g} s works at the same size"]
        cures[-1] += f": --set reference.period={found.seconds:.6g}" if "period" in written else ""
    what, cause = "circle" if radius else "reference", "fast" if found.seconds else "large"
    return [f"the {what} is too {cause}: {100 * found.share:.0f} % of it will be followed", *cures]


class _Laps:
    """Tries a reference at other sizes and periods, about its own middle."""

    def __init__(self, scenario: Scenario, schedule: Schedule, conditions: Conditions) -> None:
        self._scenario, self._schedule = scenario, schedule
        self._specification = scenario.specification._under(conditions)
        self._planner, self._middle = Planner(self._specification), schedule.reference.mean(axis=0)
        # A guard may allow less than the orbit does. A run has the scenario's own bounds.
        self._needs_a_run = scenario.feedback.has_planned_margins and not conditions.rows

    def shortfall(self) -> Shortfall | None:
        system, period = self._specification.system, self._schedule.period
        plan = self._planner.optimal_orbit(self._schedule).plan
        found = Shortfall(self._binding(plan), self._outputs(plan).mean(axis=0))
        if not np.ptp(self._schedule.reference, axis=0).any():
            is_far = np.abs(found.middle - self._middle) > _FAR * system.output_scale
            return found if is_far.any() else None
        share, miss = self._followed(self._schedule)
        if miss <= _FAILS:
            return None
        size = _furthest(lambda size: self._works(size, period), 0.0, 1.0)
        slowest, seconds = min(max(_SLOWEST[0] * period, _SLOWEST[1]), MAX_PERIOD), 0.0
        if system.period == 1 and self._works(1, slowest, run=False):
            slowing = np.log(slowest / period)
            slowing = _furthest(lambda s: self._works(1, round(period * np.exp(s))), slowing, 0)
            seconds = round(period * np.exp(slowing)) * system.sample_time
        return replace(found, share=share, size=size, seconds=seconds)

    def _binding(self, plan: Plan) -> str:
        """Return the bound that an orbit lies on at most of its ticks, or ""."""
        stage, ticks = self._specification.stage, plan.tick + np.arange(plan.period)
        scaled = plan.orbit_offsets / stage.offset_scale, plan.orbit_inputs / stage.input_scale
        slack = stage.bounds(ticks).T - stage.matrices[0] @ np.hstack(scaled).T
        binds = stage.bound_columns.T @ (slack < _BINDS) > 0  # by bound and tick
        if not binds.any():
            return ""
        row = int(binds.sum(axis=1).argmax())
        return stage.system._describe_at(row, int(ticks[binds[row].argmax()]))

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
        if run and self._needs_a_run:
            outputs = self._run(lap)
        else:
            outputs = self._outputs(self._planner.optimal_orbit(lap).plan)[: lap.period]
        swing = lap.reference - lap.reference.mean(axis=0)
        size = np.linalg.norm(swing)
        share = np.linalg.norm(outputs - outputs.mean(axis=0)) / size
        return min(float(share), 1.0), float(np.linalg.norm(outputs - lap.reference) / size)

    def _outputs(self, plan: Plan) -> Array:
        """Return the outputs at the centres of an orbit."""
        system, template = self._specification.system, self._specification.template
        centers = (
            plan.orbit_offsets @ template.mean_vertex.T,
            plan.orbit_inputs @ template.mean_input.T,
        )
        return system.outputs(*centers) + system._output_shift(np.arange(plan.period))

    def _run(self, lap: Schedule) -> Array:
        """Return the outputs over a late lap with no disturbance."""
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


def rounded_down(value: float) -> float:
    """Return a value cut to two digits."""
    unit = 10 ** (np.floor(np.log10(value)) - 1)
    return float(f"{np.floor(value / unit + 1e-9) * unit:.2g}")
