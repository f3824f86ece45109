"""One scenario against its world, and what counts as a failure."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cctmpc_ros._referee.driver import RecklessDriver
from cctmpc_ros._referee.rig import Rig
from cctmpc_ros._referee.rules import CELLS, Notice
from cctmpc_ros._referee.watch import Foul, RunOver, Watch
from cctmpc_ros._referee.world import World
from cctmpc_ros.arrays import Array
from cctmpc_ros.control.planner import Planner
from cctmpc_ros.errors import InputError, NoTubeError, SolverError
from cctmpc_ros.scenario import Scenario, parse_scenario
from cctmpc_ros.scenario.document import dump_yaml
from cctmpc_ros.threads import single_threaded

_FAR = 5.0  # the references that drive the plant to its bounds, in sizes of the output
_LEAST_WAY = 0.3  # of the way between their two optimal orbits, which the plant must cover
_TIGHTER = 0.3  # of its size, by which a state's bound comes in at run time
_FORECASTS = 4
_LEANING_TICKS, _RECKLESS_TICKS, _LONGEST_TAKEOVER = 20, 40, 150
_LEAST_LEAN = 0.1  # of its scale, by which some state or input must differ between the two ways
_FEWEST_LAPS = 4  # for each reference, of which the last two are judged
_MISTIMED = 0.25  # of what the timing of its inputs can change, which a plant may overpay


@dataclass(frozen=True)
class Ruling:
    """How a scenario did. ``check`` is "refused", the check that failed, or "" if all passed."""

    check: str = ""
    detail: str = ""
    ticks: int = 0
    driven: int = 0  # of those ticks, by another driver

    @property
    def failed(self) -> bool:
        return self.check not in ("", "refused")


def judge(document: dict[str, Any]) -> Ruling:
    """Run a scenario through new references, bounds and forecasts, and through interruptions.

    Then do the same again under a reckless driver.
    """
    with single_threaded():
        try:
            scenario = parse_scenario(dump_yaml(document), "the scenario")
            game = _Game(scenario)
            Planner(scenario.specification).optimal_orbit(scenario.schedule)
        except (InputError, NoTubeError, SolverError) as error:
            return Ruling("refused", str(error))
        except Exception as error:
            return Ruling("crash", repr(error))
        if (ruling := _ruled(game, game.play)).check:
            return ruling
        driven = _ruled(game := _Game(scenario), game.play_recklessly)
        detail = driven.detail and f"under a reckless driver, {driven.detail}"
        return replace(driven, detail=detail, ticks=ruling.ticks + driven.ticks)


def _ruled(game: "_Game", play: Callable[[], None]) -> Ruling:
    check = detail = ""
    try:
        with suppress(RunOver):
            play()
    except Foul as foul:
        check, detail = foul.args[0], f"{game.watch.when}: {foul.args[1]}"
    except Exception as error:
        check, detail = "crash", repr(error)
    return Ruling(check, detail, game.watch.ticks, game.watch.driven)


class _Game:
    """What happens in one run. All of it is drawn from the scenario's ``simulation.seed``."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._period = scenario, scenario.schedule.period
        self._rng = np.random.default_rng([scenario.simulation.seed, 1])
        self._world = World(scenario.document, scenario.simulation.seed)
        self._rig = Rig(scenario, self._world, self._rng)
        self.watch = Watch(self._rig, self._world, len(scenario.document["model"]["vertices"]))

    def play(self) -> None:
        scenario, period = self._scenario, self._period
        third = period * max(-(-scenario.simulation.steps // (3 * period)), _FEWEST_LAPS)
        self.watch.await_guarantee("the start")
        self._bound_the_unseen()
        self._run(third * (1 if scenario.cost.tracks else 3))
        if scenario.cost.tracks:
            self._check_following(third)
            self._rig.send_reference(_FAR * scenario.system.output_scale)
        elif scenario.system.period == 1:
            self._check_timing()
        self._change_everything()

    def play_recklessly(self) -> None:
        """The driver is there from the first frame. At the end it lets go."""
        rng, rig = self._rng, self._rig
        answers = self._scenario.specification._delay > 0 and rng.random() < 0.6
        rig.driver = driver = RecklessDriver(self._world.rules.box("input"), rng, answers=answers)
        self.watch.await_guarantee("the start")
        self._check_leaning(driver)
        self._run(_RECKLESS_TICKS)
        self._change_everything()
        rig.driver = None
        self._check_takeover()

    def _check_leaning(self, driver: RecklessDriver) -> None:
        """A driver that leans one way, and then the other, must move the commands or the plant."""
        system, ends = self._scenario.system, []
        for driver.leaning in (1, -1):
            self._run(max(_LEANING_TICKS - self._period, self._period))
            states = self._run(self._period)
            inputs = self._mean_inputs(self._period, 1)
            ends.append(np.hstack([states / system.state_scale, inputs / system.input_scale]))
        driver.leaning = None
        if (moved := np.abs(np.subtract(*np.mean(ends, axis=1))).max()) < _LEAST_LEAN:
            raise Foul("driver", f"leaning both ways moved nothing by more than {moved:.3g}")

    def _check_takeover(self) -> None:
        for _ in range(_LONGEST_TAKEOVER):
            report = self.watch.follow_a_tick()
            if report and report.tick.step.status == "optimal" and not report.tick.step.driven:
                return
        raise Foul("driver", "the planner does not take over")

    def _change_everything(self) -> None:
        scenario = self._scenario
        self._send_bounds()
        for _ in range(_FORECASTS * bool(scenario.system.known_names)):
            self._send_forecast()
        self._interrupt()

    def _run(self, ticks: int) -> Array:
        """Return the true state at about each of some ticks."""
        states = []
        for _ in range(ticks):
            states.append(self._world.state)
            self.watch.follow_a_tick()
        return np.array(states)

    def _send(self, notice: Notice) -> None:
        """A message may be refused, as a scenario may."""
        with suppress(InputError):
            self._rig.send_notice(notice)
            self.watch.expect(notice)

    def _bound_the_unseen(self) -> None:
        """Ask for a bound on each state that no sensor sees, while it may still be far off."""
        if (free := self._world.unseen & np.isinf(self._world.rules.box("state")[0])).any():
            self._send(Notice("state_lower", np.where(free, -_FAR, -np.inf)[None]))

    def _stamped(self, name: str, row: Array, start: int, *, whole: bool) -> Notice:
        """Return rows of some odd length, for a whole period or a part of it. All are ``row``."""
        cycle = self._period * CELLS
        step = int(self._rng.choice([each for each in (5, 10, 20, 40) if cycle % each == 0]))
        count = cycle // step if whole else int(self._rng.integers(max(cycle // step // 2, 1))) + 1
        return Notice(name, np.tile(row, (count, 1)), start, step, cycle)

    def _send_bounds(self) -> None:
        """Send a tighter bound on the first state, and then bounds for some hours of the period."""
        rng, rules, scale = self._rng, self._world.rules, self._scenario.system.state_scale
        state = rules.box("state")[1] - _TIGHTER * scale
        lower, upper = rules.box("input")
        tighter = {"state_upper": state, "input_upper": np.clip(0, 0.75 * lower + upper / 4, upper)}
        for row in tighter.values():
            row[1:] = np.inf
        if rng.random() < 0.4:
            self._send(Notice("state_upper", state[None]))
            self._run(self._period)
        for _ in range(rng.integers(1, 3) if self._period > 1 else 0):
            name = str(rng.choice(["state_upper", "input_upper", "input_upper"]))
            start = int(CELLS * (self._rig.position + rng.uniform(-1, 1.5) * self._period))
            notice = self._stamped(name, tighter[name], start, whole=rng.random() < 0.5)
            notice.rows[1:][rng.random(len(notice.rows) - 1) < 0.6] = np.inf
            self._send(notice)
            self._run(int(rng.integers(1, self._period)))
        self._run(3 * self._period)

    def _send_forecast(self) -> None:
        """It begins after the commands that are on their way, and is no larger than the first."""
        rng, world, delay = self._rng, self._world, self._scenario.specification._delay
        ahead = delay + 2 + rng.random() if delay else rng.choice([1, 1, 1 + rng.random()])
        start = round(CELLS * (self._rig.position + ahead))
        notice = self._stamped("forecast", world.forecast[0], start, whole=True)
        rows = world.forecast[rng.integers(len(world.forecast), size=len(notice.rows))]
        notice.rows = rows * rng.uniform(0.5, 1, (len(rows), 1))
        self._send(notice)
        self._run(3)

    def _interrupt(self) -> None:
        """Pause the node, restart it or let it sleep; and perhaps set the clock after that."""
        rng, rig, period = self._rng, self._rig, self._period
        events = {"a pause": rig.pause, "a restart": rig.restart, "a sleep": rig.sleep}
        name = str(rng.choice(["a pause", "a pause", "a restart", "a restart", "a sleep"]))
        least = math.ceil(self._scenario.specification._delay) + 3
        self.watch.look_away(forgets=name == "a restart")
        events[name](least + int(rng.integers(3 if name == "a sleep" else 60)))
        self.watch.await_guarantee(name)
        self._run(2 * period)
        if rng.random() < 0.5:
            for notice in self.watch.notices:
                self._run(max(math.ceil((notice.start or 0) / CELLS + 3 - rig.position), 0))
            self.watch.look_away()
            for notice in self.watch.notices:
                notice.has_begun = True
            part = 0 if rig.has_frame_rate else rng.integers(CELLS) / CELLS
            rig.set_clock(rng.choice([-1, 1]) * (rng.choice([0, 1, 7, 100]) + part or 1))
            self.watch.await_guarantee("a step of the clock")
            self._run(2 * period)

    def _check_following(self, ticks: int) -> None:
        """From one far reference to the other, the plant must cross between their orbits' tubes."""
        scenario, controller, lap = self._scenario, self._rig.controller, self._period
        system, planner = scenario.system, Planner(scenario.specification)
        output, promised, reached = system.output_matrix[0], [], []
        centers = scenario.template.mean_vertex[: len(output)]
        direct = (
            np.zeros(system.input_count) if system.feedthrough is None else system.feedthrough[0]
        )
        for way in (1, -1):
            self._rig.send_reference(way * _FAR * system.output_scale)
            try:
                plan = planner.optimal_orbit(controller.schedule).plan
            except SolverError as error:
                raise Foul("following", str(error)) from None
            orbit, inputs = plan.orbit_offsets, plan.orbit_inputs @ scenario.template.mean_input.T
            widths = scenario.template.half_widths(orbit)[:, : len(output)].mean(axis=0)
            widths = widths + scenario.feedback.state_margins
            promised.append(output @ centers @ orbit.mean(axis=0) - way * np.abs(output) @ widths)
            reached.append(output @ self._run(ticks)[-2 * lap :].mean(axis=0))
            promised[-1] += direct @ inputs.mean(axis=0)
            reached[-1] += direct @ self._mean_inputs(lap, 2).mean(axis=0)
        way, covered = promised[0] - promised[1], reached[0] - reached[1]
        if way > 0.1 * system.output_scale[0] and covered < _LEAST_WAY * way:
            raise Foul("following", f"the output moved by {covered:.3g} of {way:.3g}")

    def _mean_inputs(self, period: int, laps: int) -> Array:
        """Return what has acted in each row of the period, as a mean over the last whole laps."""
        end = int(self._world.time + self._world.shift) // period * period
        rows = [self._world.paid[row] for row in range(end - laps * period, end)]
        return np.reshape(rows, (laps, period, -1)).mean(axis=0)

    def _check_timing(self) -> None:
        """With nothing else on the clock, the same inputs at other ticks must not be cheaper."""
        prices = self._scenario.schedule.prices
        inputs = self._mean_inputs(len(prices), max(int(self._world.time) // len(prices) // 2, 1))
        bills = [float(np.vdot(prices, np.roll(inputs, k, axis=0))) for k in range(len(prices))]
        stake = np.ptp(prices, axis=0) @ self._scenario.system.input_scale * len(prices)
        if bills[0] - min(bills) > max(_MISTIMED * np.ptp(bills), 0.02 * stake):
            raise Foul("price", f"a lap costs {bills[0]:.3g}, and at other ticks {min(bills):.3g}")
