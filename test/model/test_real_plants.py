"""Rate limits, bounds that follow the clock, fixed inputs, feedthrough, and other sources."""

import numpy as np
import pytest
import scipy.io
import scipy.signal
from examples import CART, cart, scenario_of

from cctmpc_ros.errors import InputError, NoTubeError
from cctmpc_ros.geometry.polytope import Polytope
from cctmpc_ros.model.system import UncertainSystem
from cctmpc_ros.scenario import load_scenario, parse_scenario
from cctmpc_ros.simulation.campaign import Campaign, run_one
from cctmpc_ros.simulation.loop import simulate

ROOM = {
    "sample_time": 3600,
    "model": {
        "vertices": [{"A": [[0.95]], "B": [[4]]}],
        "disturbance": {"lower": -0.05, "upper": 0.05},
    },
    "constraints": {"state": {"lower": 17, "upper": 24}, "input": {"lower": 0, "upper": 1}},
    "template": {"tries": 1},
    "reference": [21],
    "simulation": {"initial_state": [18], "steps": 48},
}
RATE = {"lower": -0.1, "upper": 0.1}
NIGHT = [[17]] * 7 + [[20]] * 15 + [[17]] * 2


def kept(scenario):
    trace = simulate(scenario)
    assert trace["guaranteed"].all()
    assert not trace.violations().any()
    return trace


@pytest.mark.parametrize("feedback", ["vertex", "linear"])
def test_a_rate_limit_binds_all_but_the_first_command(feedback):
    changes = {"constraints__input_rate": RATE, "controller__feedback": feedback}
    free = kept(scenario_of(ROOM, **changes))["input"][:, 0]
    bound = kept(scenario_of(ROOM, **changes, simulation__initial_input=[0.1]))["input"][:, 0]
    assert 0.08 < max(np.abs(np.diff([free, bound])).max(axis=1)) <= 0.1
    assert bound[0] <= 0.2 < 0.36 < free[0]


@pytest.mark.parametrize("feedback", ["vertex", "linear"])
def test_the_heat_pump_keeps_a_night_setback_under_a_rate_limit(feedback):
    changes = {
        "constraints.state.lower": NIGHT,
        "constraints.input_rate": {"lower": -0.2, "upper": 0.2},
    }
    changes |= {"controller.feedback": feedback, "reference": [17], "simulation.change": None}
    scenario = load_scenario(
        "heat_pump", changes | {"simulation.steps": 48, "template": {"tries": 1}}
    )
    temperature = kept(scenario)["state"]
    assert (temperature >= NIGHT * 2).all()
    assert temperature[24:].min() < 19.5
    assert [run_one(scenario, Campaign(steps=40), k).robust.failures for k in range(3)] == [{}] * 3


@pytest.mark.parametrize("solver", ["structured", "piqp"])
def test_each_kind_of_bound_may_follow_the_clock(solver):
    scenario = scenario_of(
        ROOM,
        controller={"period": 4, "solver": solver},
        simulation__initial_state=[19.5],
        constraints__input={
            "lower": 0,
            "upper": [[1], [0], [1], [1]],
            "H": [[1]],
            "h": [[1], [1], [0.1], [1]],
        },
        constraints__state={"lower": 17, "upper": [[None], [24], [24], [20]]},
        constraints__mixed={"state": [[0.01]], "input": [[1]], "h": [[0.6], [9], [9], [9]]},
    )
    trace = kept(scenario)
    states, inputs = trace["state"].reshape(-1, 4), trace["input"].reshape(-1, 4)
    assert (inputs[:, 1] == 0).all()
    assert 0.09 < inputs[:, 2].max() <= 0.1
    assert 19 < states[:, 3].max() <= 20
    assert 0.59 < (0.01 * states + inputs)[:, 0].max() <= 0.6


def test_rows_that_do_not_divide_the_period_are_refused():
    with pytest.raises(InputError, match="period of 5 ticks, got bounds that repeat after 24"):
        scenario_of(ROOM, constraints__state__lower=NIGHT, controller__period=5)


@pytest.mark.parametrize("feedback", ["vertex", "linear"])
def test_an_input_with_equal_bounds_is_a_known_term(feedback):
    scenario = scenario_of(
        ROOM,
        model__vertices=[{"A": [[0.95]], "B": [[4, 0.3]]}],
        constraints__input={"lower": [0, 2], "upper": [1, 2]},
        controller__feedback=feedback,
    )
    trace = kept(scenario)
    assert (trace["input"][:, 1] == 2).all()
    steps = trace["state"][1:, 0] - 0.95 * trace["state"][:-1, 0] - trace["input"][:-1] @ [4, 0.3]
    assert np.abs(steps) == pytest.approx(0.05)
    assert trace["state"][-1, 0] == pytest.approx(21, abs=0.2)


@pytest.mark.parametrize("feedback", ["vertex", "linear"])
def test_an_output_with_feedthrough_follows_its_reference(feedback):
    changes = {"model__feedthrough": [[8]], "simulation__uncertainty": "none"}
    scenario = scenario_of(ROOM, **changes, controller__feedback=feedback)
    trace = kept(scenario)
    assert trace["state"][-1, 0] + 8 * trace["input"][-1, 0] == pytest.approx(21, abs=0.02)
    assert run_one(scenario, Campaign(steps=20, compared=1), 0).robust.failures == {}


def test_a_constant_state_is_to_be_written_as_a_disturbance():
    model = {"vertices": [{"A": [[0.9, 2], [0, 1]], "B": [1, 0]}], "output": [[1, 0]]}
    with pytest.raises(NoTubeError, match=r"disturbance: \{matrix: \[2\], lower: 17, upper: 24\}"):
        scenario_of(ROOM, model=model, simulation=None).build_controller()


def test_the_bound_that_makes_a_start_infeasible_is_named(caplog):
    step = cart().build_controller().step([0.9, 1.4])
    assert "it would break position <= 1 by 0.3" in step.reason
    assert step.reason in caplog.text


@pytest.mark.parametrize("suffix", ["mat", "npz"])
def test_matrices_from_a_file(tmp_path, suffix):
    system, path = cart().system, tmp_path / f"plant.{suffix}"
    stack = system.input_matrices.transpose(1, 2, 0) if suffix == "mat" else system.input_matrices
    data = {
        "A": system.state_matrices[0],
        "B": stack,
        "C": system.output_matrix,
        "o": np.array([{}]),
    }
    scipy.io.savemat(path, data | {"o": {"x": "y"}}) if suffix == "mat" else np.savez(path, **data)

    def load(**output):
        changes = {
            "model.vertices": [{"file": path.name}],
            "model.output": {"file": path.name, **output},
        }
        return parse_scenario(CART, str(tmp_path / "cart.yaml"), changes)

    assert parse_scenario(load().text(), "elsewhere.yaml").system.fingerprint == system.fingerprint
    with pytest.raises(InputError, match=r"output\.file: .*no variable Cd; .* among A, B, C, o"):
        load(name="Cd")
    with pytest.raises(InputError, match=r"not a matrix of real numbers|allow_pickle"):
        load(name="o")


@pytest.mark.parametrize("library", ["scipy", "control"])
def test_a_state_space_object(library):
    kind = scipy.signal.StateSpace
    if library == "control":  # the bare name would find the folder of tests
        kind = pytest.importorskip("control.statesp").ss
    matrices, inputs = ([[-1.0]], [[2.0]], [[3.0]], [[4.0]]), Polytope.box([-1], [1])
    system = UncertainSystem.from_state_space(kind(*matrices), sample_time=0.5, input_set=inputs)
    assert np.ravel(system.nominal) == pytest.approx([np.exp(-0.5), 2 - 2 * np.exp(-0.5)])
    assert system.outputs(np.ones(1), np.ones(1)) == [7]
    stepped = UncertainSystem.from_state_space([kind(*matrices, dt=0.1)], input_set=inputs)
    assert (stepped.sample_time, *np.ravel(stepped.nominal)) == (0.1, -1, 2)
    with pytest.raises(InputError, match=r"sample_time: expected the model's dt of 0\.1"):
        UncertainSystem.from_state_space(kind(*matrices, dt=0.1), sample_time=1, input_set=inputs)
