"""What follows the clock belongs to the tick at which an input acts, whatever the delay."""

import numpy as np
import pytest
from examples import scenario_of

from cctmpc_ros._referee.judge import judge
from cctmpc_ros.cli.main import main
from cctmpc_ros.errors import NoTubeError
from cctmpc_ros.simulation.loop import simulate

LAG = {
    "sample_time": 1,
    "model": {"continuous": True, "vertices": [{"A": [[-0.3]], "B": [[1]]}]},
    "constraints": {"state": {"lower": -9, "upper": 9}, "input": {"lower": 0, "upper": 1}},
    "sensors": {"noise": 0.001, "delay": 2},
    "controller": {"horizon": 8, "feedback": "linear", "period": 6},
    "cost": {"output_tracking": 10, "input_quadratic": 1e-4},
    "reference": {"samples": [8]},
    "simulation": {"steps": 36, "uncertainty": "none"},
}
CURFEW = [[1], [1], [1], [1], [0.1], [0.1]]


@pytest.mark.parametrize(
    ("sensors", "allowed"),
    [
        ({"delay": 2}, [1, 1, 0.1, 0.1, 1, 1]),
        ({"delay": 0.5}, [1, 1, 1, 0.1, 0.1, 0.1]),
        ({"delay": 1, "jitter": 0.01}, [1, 1, 0.1, 0.1, 0.1, 0.1]),
    ],
)
def test_a_command_keeps_the_bounds_of_every_tick_that_it_may_act_in(sensors, allowed):
    changes = {"sensors": {"noise": 1e-5} | sensors, "constraints__input__upper": CURFEW}
    trace = simulate(scenario_of(LAG, controller__margins="planned", **changes))
    assert trace["input"][-6:, 0] == pytest.approx(allowed, abs=0.02)
    assert (trace["input"][:, 0] <= np.tile(allowed, 6)).all()
    assert not trace.violations().any()


def test_bounds_that_no_one_command_can_keep_are_refused_with_the_ticks():
    apart = {"lower": [[0], [0], [0.6]], "upper": [[1], [0.4], [1]]}
    with pytest.raises(NoTubeError, match="one command acts in ticks 1 to 2, and no input"):
        scenario_of(LAG, constraints__input=apart, sensors__delay=0.5).build_controller()


@pytest.mark.parametrize("feedback", ["linear", "vertex"])
def test_a_price_is_paid_for_the_hour_in_which_the_input_acts(feedback):
    prices = {"input_price": [-1, -1, 5, 5, 5, 5]}
    scenario = scenario_of(LAG, cost=prices, reference=None, controller__feedback=feedback)
    assert simulate(scenario)["input"][-6:, 0] == pytest.approx([0, 0, 0, 0, 1, 1], abs=0.02)


def test_an_output_has_the_feedthrough_of_the_command_that_acts():
    wanted = [0.1, 0.9, 0.1, 0.1, 0.5, 0.1]
    direct = {"model__output": [[0]], "model__feedthrough": [[1]]}
    trace = simulate(scenario_of(LAG, reference={"samples": wanted}, **direct))
    assert trace["input"][-8:-2, 0] == pytest.approx(wanted, abs=0.01)


@pytest.mark.parametrize("controller", [{"feedback": "vertex"}, {}, {"margins": "planned"}])
@pytest.mark.parametrize("delay", [1, 0.98, 1.02])
def test_a_mixed_row_binds_each_command_that_jitter_may_put_at_a_tick(controller, delay):
    document = LAG | {
        "model": {"continuous": True, "vertices": [{"A": [[-0.01]], "B": [[0.3]]}]},
        "constraints": {
            "state": {"lower": -2, "upper": 2},
            "input": {"lower": -2, "upper": 2},
            "mixed": {"state": [[1]], "input": [[1]], "h": [1]},
        },
        "sensors": {"noise": 1e-4, "delay": delay, "jitter": 0.05},
        "controller": {"horizon": 8, "feedback": "linear"} | controller,
        "template": {"tries": 1},
        "reference": {"samples": [1.5] * 6 + [-1.5] * 6},
        "simulation": {"steps": 100},
    }
    ruling = judge(document)
    assert (ruling.check, ruling.detail) == ("", "")


@pytest.mark.parametrize("feedback", ["linear", "vertex"])
def test_no_guarantee_rests_on_the_input_that_was_held_before_the_start(feedback):
    changes = {"sensors": {"delay": 1, "jitter": 0.1}, "controller__feedback": feedback}
    scenario = scenario_of(LAG, constraints__input_rate={"lower": -0.1, "upper": 0.1}, **changes)
    verdicts = simulate(scenario)["guaranteed"]
    # The first command may start as late as 1.1 s, so its unknown change reaches tick 2.
    assert (verdicts[:2].any(), verdicts[10:].all()) == (False, True)


HIDDEN = LAG | {
    "model": {
        "continuous": True,
        "vertices": [{"A": [[-1, 0], [0, -0.4]], "B": [[1], [-0.4]]}],
        "output": [[1, 0]],
    },
    "constraints": {
        "state": {"H": [[1, 0], [-1, 0], [1, -1]], "h": [2, 2, 1]},
        "input": {"lower": -2, "upper": 2},
    },
    "sensors": {"matrix": [[1, 0]], "noise": 1e-4},
}


def test_an_unseen_state_that_a_bound_depends_on_needs_bounds_of_its_own():
    with pytest.raises(NoTubeError, match=r"cannot see x2, .* give x2 a lower and an upper bound"):
        scenario_of(HIDDEN).build_controller()
    harmless = scenario_of(HIDDEN, constraints__state={"lower": [-2, None], "upper": [2, None]})
    assert simulate(harmless)["guaranteed"][-1]


def test_its_bounds_are_what_the_start_waits_for_and_check_says_so(tmp_path, capsys):
    starts = []
    for far in (10, 1e6):
        ends = {"constraints__state__lower": [-2, -3], "constraints__state__upper": [2, far]}
        scenario = scenario_of(HIDDEN, simulation={"steps": 80, "initial_state": [0, far]}, **ends)
        trace = simulate(scenario)
        starts.append(trace["guaranteed"].argmax())
        assert not trace.violations()[starts[-1] :].any()
    assert starts[1] - starts[0] == pytest.approx(np.log(1e5) / 0.4, abs=2)
    (tmp_path / "plant.yaml").write_text(scenario.text())
    main(["check", str(tmp_path / "plant.yaml")])
    assert "no sensor sees x2, so it is taken to be between -3 and 1e+06" in capsys.readouterr().out
