"""One scenario against its world, and what counts as a failure."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.control._regime import NO_PLAN, NOT_YET
from cctmpc_ros.control.controller import Controller
from cctmpc_ros.control.planner import Planner
from cctmpc_ros.control.step import Step
from cctmpc_ros.errors import InputError, NoTubeError, SolverError
from cctmpc_ros.model._conditions import UNCHANGED
from cctmpc_ros.scenario import Scenario, parse_scenario
from cctmpc_ros.scenario.document import dump_yaml
from cctmpc_ros.simulation._referee.camera import Camera
from cctmpc_ros.simulation._referee.world import World
from cctmpc_ros.threads import single_threaded

_LONGEST_START = 300  # ticks
_LONGEST_FALLBACK = 10
_FAR = 5.0  # the references that drive the plant to its bounds, in sizes of the output
_LEAST_WAY = 0.3  # of the way between their two optimal orbits, which the plant must cover
_TIGHTER = 0.3  # of its size, by which the first state's upper bound comes in at run time
_FORECASTS = 6
_MISTIMED = 0.25  # of what the timing of its inputs can change, which a plant may overpay


@dataclass(frozen=True)
class Ruling:
    """How a scenario did. ``check`` is "refused", the check that failed, or "" if all passed."""

    check: str = ""
    detail: str = ""
    ticks: int = 0

    @property
    def failed(self) -> bool:
        return self.check not in ("", "refused")


class _Foul(Exception):
    """A check and what was wrong."""


class _NoPlan(Exception):
    """The controller has said that it has no plan for a forecast."""


def judge(document: dict[str, Any]) -> Ruling:
    """Run a scenario on its own signals, and then toward each end of its outputs."""
    with single_threaded():
        try:
            scenario = parse_scenario(dump_yaml(document), "the scenario")
            controller = scenario.build_controller()
            Planner(scenario.specification).optimal_orbit(scenario.schedule)
        except (InputError, NoTubeError, SolverError) as error:
            return Ruling("refused", str(error))
        except Exception as error:
            return Ruling("crash", repr(error))
        game = _Game(scenario, controller, World(scenario.document, scenario.simulation.seed))
        try:
            game.play()
        except _Foul as foul:
            return Ruling(foul.args[0], f"tick {controller.tick - 1}: {foul.args[1]}", game.ticks)
        except Exception as error:
            return Ruling("crash", repr(error), game.ticks)
        return Ruling(ticks=game.ticks)


class _Game:
    """One run.

    Attributes:
        ticks: How many have been checked, from the first guaranteed one on.
    """

    def __init__(self, scenario: Scenario, controller: Controller, world: World) -> None:
        self._scenario, self._controller, self._world = scenario, controller, world
        self.ticks = self._fallbacks = 0
        self._bounds: Array | None = None  # that have been asked for, and do not hold yet
        if scenario.settings.lookahead is None:
            controller.lookahead = (0, 1, 3)[scenario.simulation.seed % 3]
        sensors, self._first = scenario.document.get("sensors") or {}, 0
        free = sensors.get("frame_rate") or sensors.get("stamp_error")
        self._camera = Camera(scenario.document, controller, world) if free else None

    def play(self) -> None:
        scenario, period = self._scenario, self._scenario.schedule.period
        while not self.ticks:
            step = self._tick()
            if step.tick >= _LONGEST_START:
                raise _Foul("start", f"never guaranteed: {step.doubt or step.status}")
        third = period * -(-scenario.simulation.steps // (3 * period))
        self._run(third * (1 if scenario.cost.tracks else 3))
        if scenario.cost.tracks:
            self._check_following(third)
        elif scenario.system.period == 1:
            self._check_timing()
        with suppress(_NoPlan):
            self._change_conditions(third)

    def _change_conditions(self, ticks: int) -> None:
        """Send tighter bounds, and then forecasts. One that has no plan ends the run."""
        controller, world, system = self._controller, self._world, self._scenario.system
        upper = system._stated.rows(UNCHANGED, "state_upper").min(axis=0)
        upper = upper - _TIGHTER * system.state_scale * (np.arange(len(upper)) == 0)
        controller.set_bounds(state={"upper": upper[None]})
        self._bounds = upper
        self._run(ticks // 2)
        rng = np.random.default_rng(self._scenario.simulation.seed)
        for _ in range(_FORECASTS * bool(system.known_names)):
            # Ticks that have begun, or whose commands are on their way, stay as they were.
            ahead = controller.tick + np.arange(len(world.forecast))
            later = ahead > world.time + self._scenario.specification._delay + 2
            rows = ahead[later] % len(world.forecast)
            world.forecast[rows] *= rng.uniform(0.5, 1.1, (len(rows), 1))
            controller.set_forecast(world.forecast[ahead % len(world.forecast)])
            self._run(3)

    def _run(self, ticks: int) -> Array:
        """Return the true state before each of some ticks."""
        states = []
        for _ in range(ticks):
            states.append(self._world.state)
            self._tick()
        return np.array(states)

    def _tick(self) -> Step:
        if self._camera:
            step, found = self._camera.next_tick()
        else:
            step = self._controller.step(self._world.measure(self._controller.tick))
            found = [(step.tick, text) for text in self._world.run(step.tick, step.command)]
        if self._bounds is not None and not step.pending_bounds and step._conditions[1].key:
            self._world.bound_state(self._bounds)
            self._bounds = None
        if step.doubt.startswith((NO_PLAN, NOT_YET)):
            raise _NoPlan
        self._first = self._first if self.ticks else step.tick
        breaches = [text for tick, text in found if tick >= self._first]
        self.ticks += bool(self.ticks or step.guaranteed)
        self._fallbacks = (self._fallbacks + 1) * (step.status == "fallback")
        if not self.ticks:
            return step
        if breaches:
            raise _Foul("bound", breaches[0])
        if step.unexplained or not step.guaranteed:
            raise _Foul(
                "alarm", step.doubt or "a step is unexplained" * step.unexplained or step.status
            )
        if self._fallbacks >= _LONGEST_FALLBACK * max(self._controller.lookahead, 1):
            raise _Foul("following", "every solve fails")
        return step

    def _check_following(self, ticks: int) -> None:
        """From one far reference to the other, the plant must cross between their orbits' tubes."""
        scenario, controller = self._scenario, self._controller
        system, planner, lap = (
            scenario.system,
            Planner(scenario.specification),
            scenario.schedule.period,
        )
        output, promised, reached = system.output_matrix[0], [], []
        centers = scenario.template.mean_vertex[: len(output)]
        for way in (1, -1):
            controller.set_reference([way * _FAR * system.output_scale])
            orbit = planner.optimal_orbit(controller.schedule).plan.orbit_offsets
            widths = scenario.template.half_widths(orbit)[:, : len(output)].mean(axis=0)
            widths = widths + scenario.feedback.state_margins
            promised.append(output @ centers @ orbit.mean(axis=0) - way * np.abs(output) @ widths)
            reached.append(output @ self._run(ticks)[-2 * lap :].mean(axis=0))
        way, covered = promised[0] - promised[1], reached[0] - reached[1]
        if way > 0.1 * system.output_scale[0] and covered < _LEAST_WAY * way:
            raise _Foul("following", f"the output moved by {covered:.3g} of {way:.3g}")

    def _check_timing(self) -> None:
        """With nothing else on the clock, the same inputs at other ticks must not be cheaper."""
        prices, paid = self._scenario.schedule.prices, np.array(self._world.paid)
        laps = len(paid) // len(prices)
        inputs = paid[: laps * len(prices)].reshape(laps, *prices.shape)[laps // 2 :].mean(axis=0)
        bills = [np.vdot(prices, np.roll(inputs, shift, axis=0)) for shift in range(len(prices))]
        stake = np.ptp(prices, axis=0) @ self._scenario.system.input_scale * len(prices)
        if bills[0] - min(bills) > max(_MISTIMED * np.ptp(bills), 0.02 * stake):
            raise _Foul("price", f"a lap costs {bills[0]:.3g}, and at other ticks {min(bills):.3g}")
