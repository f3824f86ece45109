"""The trials that a rig's owner would make, for the product and for a plain controller alike.

All run in MuJoCo, with noise at its bound and lost frames, on a plate that is 1.5° out of level.
The product runs through `Runtime`, and plans a tick ahead as the node does.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.plain import PlainController, Tuning, in_step
from cctmpc_ros.arrays import Array
from cctmpc_ros.model import Signals, shape_samples
from cctmpc_ros.scenario import Scenario
from cctmpc_ros.simulation.loop import _filmed_loop
from cctmpc_ros.simulation.plants import make_plant

_OWN = Path(__file__).with_name("scenarios")
RIGS = {
    "ball_plate_servo": "ball_plate_servo",
    "ball_plate_round": "ball_plate_round",
    "touch panel": str(_OWN / "touch_panel.yaml"),
    "fast servos": str(_OWN / "fast_servos.yaml"),
    "ball_plate_webcam": "ball_plate_webcam",
}
LEANING = np.radians([1.5, -1.5])
WITHIN = 0.1  # of a circle's radius, as the RMS distance from the reference
SETTLED = 0.05  # of a step
_BEGUN = 3.0  # seconds at the middle before each trial


class Run(NamedTuple):
    """One row a tick, from the end of the start on."""

    places: Array
    guaranteed: Array
    overridden: Array
    inside: bool


@dataclass(frozen=True)
class Trials:
    """A rig under the product or, with a ``tuning``, under the plain controller."""

    scenario: Scenario
    tuning: Tuning | None = None
    seed: int = 0

    @property
    def tick(self) -> float:
        return self.scenario.system.sample_time

    @property
    def edge(self) -> float:
        return float(self.scenario.system.state_set.extent[1][0])

    def run(self, reference: Any, seconds: float, shove: float = 0.0, begun: float = _BEGUN) -> Run:
        """Rest in the middle, and then follow ``reference`` after a shove along x, in m/s."""
        scenario = in_step(self.scenario) if self.tuning else self.scenario
        simulation = replace(
            scenario.simulation, plant="mujoco", out_of_level=LEANING, seed=self.seed
        )
        plant: Any = make_plant(scenario, simulation)
        first, move, shoves = round(begun / self.tick), plant._plant._move, [shove]

        def draw(
            state: Array, command: Array, tick: int, drawn: Callable = plant._plant._draw
        ) -> Any:
            if tick == first and shoves and shove:
                plant._plant._move = lambda x, *rest: once(
                    x + shoves.pop() * np.eye(len(x))[1], *rest
                )
            return drawn(state, command, tick)

        def once(*arguments: Any) -> Array:
            plant._plant._move = move
            return move(*arguments)

        plant._plant._draw = draw
        loop = self._plain if self.tuning else self._product
        ticks = loop(scenario, plant, first, np.atleast_2d(reference))
        states, *flags = map(
            np.array, zip(*islice(ticks, first + round(seconds / self.tick)), strict=True)
        )
        places = states @ scenario.system.output_matrix.T
        on_plate = scenario.system.state_set.contains(places @ scenario.system.output_matrix)
        return Run(places[first:], flags[0][first:], flags[1][first:], bool(on_plate.all()))

    def _product(self, scenario: Scenario, plant: Any, first: int, reference: Array) -> Iterator:
        controller = scenario.build_controller(lookahead=1)
        controller.set_reference([[0, 0]])
        period = len(reference) if len(reference) > 1 else None
        changes, state = (
            {first: Signals(reference, period=period)},
            0 * scenario.simulation.initial_state,
        )
        for step, _, truth in _filmed_loop(controller, plant, state, changes):
            yield truth, step.guaranteed, step.overridden

    def _plain(self, scenario: Scenario, plant: Any, first: int, reference: Array) -> Iterator:
        assert self.tuning
        controller, state = PlainController(scenario, self.tuning), np.zeros(6)
        for tick in range(10**6):
            if tick == first:
                controller.follow(reference)
            yield state, False, False
            state = plant.advance(state, controller.step(plant.measure(state)), tick)

    def circle(self, radius: float, lap: float) -> tuple[float, Run]:
        """Return the RMS distance from a circle over two late laps, as a share of its radius."""
        count = round(lap / self.tick)
        samples = shape_samples("circle", count, radius=radius)
        run = self.run(samples, 6 * count * self.tick)
        misses = run.places[-2 * count :] - np.tile(samples, (2, 1))
        return float(np.sqrt(np.mean(misses**2) * 2) / radius), run

    def follows(self, radius: float, lap: float) -> bool:
        """Tell whether a circle is followed, on the plate; by the product, with its guarantee."""
        miss, run = self.circle(radius, lap)
        return miss <= WITHIN and run.inside and bool(self.tuning or run.guaranteed.all())

    def largest_circle(self, lap: float) -> float:
        """Return the largest radius that is followed in so many seconds."""
        return _largest(lambda radius: self.follows(radius, lap), self.edge)

    def offset(self) -> float:
        """Return how far from its point the ball rests, on average."""
        places = self.run([0, 0], 6).places
        return float(np.linalg.norm(places[len(places) // 2 :].mean(axis=0)))

    def gap(self) -> float:
        """Return how far from the edge the ball rests, with a reference off the plate."""
        places = self.run([2 * self.edge, 0], 8).places
        return float(self.edge - places[len(places) // 2 :, 0].mean())

    def step_time(self) -> float:
        """Return the seconds in which a step from the middle half way to the edge settles.

        It is the mean of a few runs, since on a small plate the noise alone leaves the band.
        """
        runs = [replace(self, seed=self.seed + k).run([self.edge / 2, 0], 4) for k in range(4)]
        misses = np.mean([run.places for run in runs], axis=0) - [self.edge / 2, 0]
        away = np.flatnonzero(np.linalg.norm(misses, axis=1) > SETTLED * self.edge / 2)
        return float((away[-1] + 1) * self.tick) if all(run.inside for run in runs) else np.inf

    def start_time(self, shove: float = 0.0) -> float:
        """Return the seconds until the guarantee holds for good: from the start, or a shove."""
        lost = np.flatnonzero(~self.run([0, 0], 4, shove, _BEGUN * bool(shove)).guaranteed)
        return float((lost.max(initial=-1) + 1) * self.tick)

    def largest_shove(self) -> float:
        """Return the largest speed that the ball can be given, and stay on the plate."""
        return _largest(lambda speed: self.run([0, 0], 3, speed).inside, 1.0)


def _largest(works: Callable[[float], bool], most: float) -> float:
    least = 0.0
    for _ in range(7):
        middle = (least + most) / 2
        least, most = (middle, most) if works(middle) else (least, middle)
    return least
