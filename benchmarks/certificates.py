"""How often the structured solver gives no certified plan, with a new reference every 3 ticks."""

import numpy as np

from benchmarks.common import iterations, print_table
from cctmpc_ros.control.planner import UNCERTIFIED
from cctmpc_ros.scenario import Scenario, load_scenario, parse_scenario
from cctmpc_ros.scenario.document import dump_yaml
from cctmpc_ros.simulation.campaign import random_signals
from cctmpc_ros.simulation.plants import SensedPlant, make_plant

# The double integrator's own gamma and tube weight would go to PIQP.
_HOMOTHETIC = {"controller.orbit": "homothetic"}
_STRUCTURED = {"controller.gamma": 0, "controller.tube_weight.input_spread": 0}


def run() -> None:
    groups = {
        "ball_plate": ([load_scenario("ball_plate")], 2000),
        "ball_plate, exact": ([load_scenario("ball_plate", {"controller.scheme": "exact"})], 1000),
        "ball_plate_rig": ([load_scenario("ball_plate_rig")], 1500),
        "ball_plate_rig_50hz": ([load_scenario("ball_plate_rig_50hz")], 300),
        "double_integrator": ([load_scenario("double_integrator", _STRUCTURED)], 1000),
        "ball_plate, homothetic": ([load_scenario("ball_plate", _HOMOTHETIC)], 500),
        "ball_plate_rig, homothetic": ([load_scenario("ball_plate_rig", _HOMOTHETIC)], 500),
        "rigs with sensors": ([load_scenario(f"ball_plate_{n}") for n in ("servo", "camera")], 500),
        "random plants": ([_random_plant(n, seed) for n in range(1, 7) for seed in range(3)], 200),
    }
    counts = {name: sum(_count(s, solves) for s in each) for name, (each, solves) in groups.items()}
    rows = [[name, *row] for name, row in (counts | {"all": sum(counts.values())}).items()]
    print_table(["Plant", "Solves", "Uncertified", "Other failures", "Unsafe ticks"], rows)


def _count(scenario: Scenario, solves: int) -> np.ndarray:
    controller, plant = scenario.build_controller(solver="structured"), make_plant(scenario)
    state, rng = scenario.simulation.initial_state, np.random.default_rng(0)
    counts, begun = np.zeros(4, int), scenario.sensors is None
    while counts[0] < solves:
        if controller.tick % 3 == 2:
            signals = random_signals(scenario, rng)
            controller.set_schedule(signals.apply(controller.schedule, controller.tick))
        step = controller.step(plant.measure(state) if isinstance(plant, SensedPlant) else state)
        begun |= step.guaranteed  # with sensors, once the first estimate has settled
        failed, uncertified = begun and step.status != "optimal", step.outcome == UNCERTIFIED
        safe = (step.guaranteed or not begun) and scenario.system.state_set.contains(state)
        counts += [
            iterations(step) > 0 or failed,
            uncertified,
            failed and not uncertified,
            not safe,
        ]
        state = plant.advance(state, step.command, step.tick)
    return counts


def _random_plant(states: int, seed: int) -> Scenario:
    rng = np.random.default_rng([states, seed, 1])
    a, b = rng.normal(size=(states, states)), rng.normal(size=(states, 1 + states // 3))
    a *= rng.uniform(0.7, 1.1) / np.abs(np.linalg.eigvals(a)).max()
    vertices = [{"A": (gain * a).tolist(), "B": (b / gain).tolist()} for gain in (0.997, 1.003)]
    document = {
        "sample_time": 1,
        "model": {"vertices": vertices, "disturbance": {"lower": -1e-3, "upper": 2e-3}},
        "constraints": {"state": {"lower": -5, "upper": 4}, "input": {"lower": -1, "upper": 1.5}},
        "template": {"tries": 2},
        "controller": {"period": 12},
        "reference": {"samples": [[0] * states]},
    }
    return parse_scenario(dump_yaml(document), "random")
