"""What the plant does once it has settled, by running the mean model with no disturbance."""

import time
from dataclasses import dataclass, replace
from itertools import combinations
from math import ceil, floor, lcm

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.scenario import Scenario
from cctmpc_ros.simulation.loop import run_loop
from cctmpc_ros.simulation.plants import make_plant

_BAND = 0.01  # of an output's range over the run
_STILL = 1e-5  # of that range: less change than this in a tick's worth of a period is none
_ON = 0.1  # of half an input's range; the vertex law mixes a little of each into a command
_MOST_TICKS = 20_000


@dataclass(frozen=True, eq=False)
class Settling:
    """The last period of a run.

    Attributes:
        ticks: From when on the outputs kept within 1 % of their range from that period.
        settled: Whether the run had stopped changing, rather than run out of time.
        paid: What the prices come to over the period.
        miss: The root mean square of each output's distance from its reference.
        inputs: The mean input over each tick.
        _commands: The command that acts at each tick's start.
    """

    ticks: int
    settled: bool
    paid: float
    miss: Array
    inputs: Array
    _commands: Array | None = None


def settle(scenario: Scenario, seconds: float = 25.0, ticks: int = _MOST_TICKS) -> Settling:
    """Run from the initial state until a period repeats, for at most so many seconds and ticks."""
    system, schedule, period = scenario.system, scenario.schedule, scenario.schedule.period
    quiet = replace(scenario.simulation, plant="linear", uncertainty="none", actual=None)
    period = lcm(period, system.period)
    start, lap = quiet.initial_state, period * -(-10 // period)
    loop = run_loop(scenario.build_controller(), make_plant(scenario, quiet), start, ticks, {})
    end, outputs, inputs, settled = time.monotonic() + seconds, [], [], False
    delay, sent = scenario.specification._delay, []
    for count, (step, _, state) in enumerate(loop, 1):
        sent.append(step.command)
        first, second = (sent[max(len(sent) - 1 - age, 0)] for age in (ceil(delay), floor(delay)))
        outputs.append(system.outputs(state, first) + system._output_shift(step.tick))
        inputs.append(second + delay % 1 * (first - second))  # what acts during the tick
        if count % lap == 0 and count >= 2 * lap:
            size = np.ptp(outputs, axis=0).max() + 1e-3 * system.output_scale.max()
            change = np.abs(np.subtract(outputs[-lap:], outputs[-2 * lap : -lap])).max()
            settled = change <= size * min(_STILL * lap, _BAND / 2) / 10
            if settled or time.monotonic() > end:
                break
    whole = len(outputs) - len(outputs) % period
    run, last = np.array(outputs[:whole]), np.array(inputs[whole - period : whole])
    errors = np.abs(run - np.resize(run[-period:], run.shape)).max(axis=1)
    away = np.flatnonzero(
        errors > _BAND * (np.ptp(run, axis=0).max() + 1e-3 * system.output_scale.max())
    )
    laps = period // schedule.period, 1
    miss = np.sqrt(np.mean((run[-period:] - np.tile(schedule.reference, laps)) ** 2, axis=0))
    paid = float(np.vdot(np.tile(schedule.prices, laps), last)) / laps[0]
    commands = np.roll(sent[whole - period : whole], ceil(delay), axis=0)
    return Settling(int(away[-1]) + 1 if len(away) else 0, settled, paid, miss, last, commands)


def opposed_inputs(scenario: Scenario, inputs: Array) -> list[tuple[int, int, int]]:
    """Return each pair of inputs that undo each other, and for how many ticks both were on."""
    system = scenario.system
    effects = system.nominal[1] / system.state_scale[:, None]
    effects /= np.maximum(np.linalg.norm(effects, axis=0), 1e-300)
    # What a bound or its margin forces on the plant, as a load that must be served, is no choice.
    least = np.array([system.input_set.at(tick).extent[0] for tick in range(len(inputs))])
    margins = scenario.feedback.margins[len(system.state_set.bounds) :][
        : len(system.input_set.bounds)
    ]
    forced = 2 * (margins[:, None] * (system.input_set.normals < 0)).max(axis=0)
    on = (inputs > least + forced + _ON * system.input_scale) & (least >= 0)
    return [
        (first, second, count)
        for first, second in combinations(range(system.input_count), 2)
        if effects[:, first] @ effects[:, second] < -0.999
        and (count := int(np.sum(on[:, first] & on[:, second])))
    ]
