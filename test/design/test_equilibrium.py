import numpy as np
import pytest
from examples import scenario_of

from cctmpc_ros.design.equilibrium import _central_orbit


@pytest.mark.parametrize("offset", [[0], [0.3, -0.3]], ids=["steady", "periodic"])
@pytest.mark.parametrize("upper", [1, [[1], [0.5]]], ids=["constant", "by tick"])
def test_the_central_orbit_obeys_the_model_well_inside_each_ticks_bounds(offset, upper):
    model = {"vertices": [{"A": 0.8, "B": 0.5}], "periodic_offset": offset}
    sets = {"state": {"lower": 0, "upper": upper}, "input": {"lower": -2, "upper": 2}}
    document = {"sample_time": 1, "model": model, "constraints": sets}
    system = scenario_of(document | {"reference": {"samples": [0, 0]}}).system
    states, inputs = (part.ravel() for part in _central_orbit(system))
    np.testing.assert_allclose(np.roll(states, -1), 0.8 * states + 0.5 * inputs + offset, atol=1e-9)
    assert min(*states, *(np.ravel(upper) - states)) >= 0.25 - 1e-9
