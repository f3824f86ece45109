"""A driver whose commands are cut finds its way back to its plan."""

import numpy as np
import pytest
from examples import ROOT

from cctmpc_ros.scenario import load_scenario


@pytest.mark.parametrize("lookahead", [0, 3])
def test_a_driver_that_runs_into_a_rate_limit_does_not_swing_for_ever(lookahead):
    scenario = load_scenario(ROOT / "test/simulation/found/swings_on_its_rate.yaml")
    controller, (a, b) = scenario.build_controller(), scenario.system.nominal
    controller.lookahead, rng = lookahead, np.random.default_rng(2)
    state, on_their_way, paid = np.zeros(2), [rng.uniform(-0.125, 0.125, 2)] * 3, []
    for tick in range(160):
        on_their_way.append((step := controller.step(state[:1])).command)
        assert step.guaranteed or tick < 4
        acting = on_their_way.pop(0)
        paid.append(scenario.schedule.prices[tick % 8] @ acting)
        state = a @ state + b @ acting + rng.uniform(0, 0.005, 2)
    # At best each input runs 0, 0.5, 1, 0.5 and the same below 0, for which a lap pays -4.
    assert sum(paid[64:]) / 12 < 0.85 * -4
