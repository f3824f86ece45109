"""Equalities and bounds on outputs, against plain programs in CVXPY."""

import cvxpy as cp
import numpy as np
import pytest
from examples import scenario_of

from cctmpc_ros.control.planner import Planner
from cctmpc_ros.errors import InputError
from cctmpc_ros.scenario import load_scenario
from cctmpc_ros.simulation import simulate

# Two tanks that are fed from one pipe: what the pump gives, the two valves share.
TANKS = {
    "sample_time": 1,
    "model": {
        "inputs": ["pump", "left", "right"],
        "vertices": [{"A": [[0.9, 0], [0, 0.8]], "B": [[0, 1, 0], [0, 0, 1]]}],
        "disturbance": {"lower": -0.01, "upper": 0.01},
    },
    "constraints": {"state": {"lower": 0, "upper": 9}, "input": {"lower": 0, "upper": [1, 2, 2]}},
    "controller": {"horizon": 5, "period": 4},
    "reference": {"samples": [[8, 8]]},
    "simulation": {"initial_state": [1, 1], "steps": 80},
}
JUNCTION = {"input": [1, -1, -1], "h": 0}
SPELLINGS = {
    "equal": {"constraints__equal": JUNCTION},
    "twice": {"constraints__equal": {"input": [[1, -1, -1], [-2, 2, 2]]}},
    "input": {"constraints__input__H": [[1, -1, -1], [-2, 2, 2]], "constraints__input__h": 0},
    "mixed": {"constraints__mixed": {"input": [[1, -1, -1], [-1, 1, 1]], "h": [0, 0]}},
}


@pytest.mark.parametrize("feedback", ["vertex", "linear"])
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_junction_holds_however_it_is_written(spelling, feedback):
    trace = simulate(scenario_of(TANKS, **SPELLINGS[spelling], controller__feedback=feedback))
    pump, left, right = trace["input"].T
    np.testing.assert_allclose(pump, left + right, atol=1e-12)
    assert 0.9 < pump.max() <= 1
    assert trace["guaranteed"].all()
    assert not trace.violations().any()


@pytest.mark.parametrize("feedback", ["vertex", "linear"])
def test_a_removed_input_pays_its_price_and_its_effort_and_moves_the_plant(feedback):
    a, b, c = np.diag([0.9, 0.8]), np.array([[0.2, 1, 0.1], [0.1, 0, 1]]), np.array([[1.0, 0]])
    prices, load = np.outer([1, 0, 2, 0], [1, 0.5, 0.2]), np.array([0.1, 0.3, 0.2, 0])
    model = {"vertices": [{"A": a.tolist(), "B": b.tolist()}], "output": c.tolist()}
    model |= {"feedthrough": [[0.5, 0.2, 0.1]]}
    model |= {"known_inputs": {"names": ["load"], "forecast": load.tolist()}}
    scenario = scenario_of(
        TANKS,
        model=model,
        reference={"samples": [5]},
        constraints__equal=JUNCTION | {"state": [-0.02, 0], "known": [-1], "h": 0.05},
        cost={"input_price": prices.tolist(), "output_tracking": 1, "input_quadratic": 0.3},
        controller__feedback=feedback,
    )
    x, u = cp.Variable((4, 2)), cp.Variable((4, 3))
    rows = [
        x[[1, 2, 3, 0]] == x @ a.T + u @ b.T,
        x >= 0,
        x <= 9,
        u >= 0,
        u <= np.tile([1, 2, 2], (4, 1)),
    ]
    rows.append(u @ [1, -1, -1] - 0.02 * x[:, 0] - load == 0.05)
    count = scenario.template.blocks[0].triple.vertex_count
    squares = cp.sum_squares(x[:, 0] + u @ [0.5, 0.2, 0.1] - 5) + 0.3 * cp.sum_squares(u)
    best = cp.Problem(cp.Minimize(count * squares + cp.sum(cp.multiply(prices, u))), rows).solve()
    orbit = Planner(scenario.specification).optimal_orbit(scenario.schedule)
    assert orbit.cost == pytest.approx(best, rel=5e-3)
    trace = simulate(scenario)
    states, inputs = trace["state"], trace["input"]
    np.testing.assert_allclose(states[1:], (states @ a.T + inputs @ b.T)[:-1], atol=1e-9)
    np.testing.assert_allclose(inputs[-4:], u.value, atol=0.03)


@pytest.mark.parametrize("direct", [0, 0.5])
@pytest.mark.parametrize("changes", [{}, {"sensors": {"delay": 1, "noise": 0.01}}])
@pytest.mark.slow
def test_a_bound_on_an_output_is_kept(direct, changes):
    scenario = scenario_of(
        TANKS,
        **changes,
        model__output=[[1, 1]],
        model__feedthrough=[[0, direct, 0]],
        reference={"samples": [20]},
        constraints__output={"upper": 6},
    )
    trace = simulate(scenario)
    acting = np.roll(trace["input"][:, 1], len(changes))
    assert 5.5 < (trace["state"].sum(axis=1) + direct * acting)[5:].max() <= 6
    assert "output1 <= 6" in map(
        scenario.system.describe_bound, range(len(scenario.system.constraints.bounds))
    )


def test_a_delayed_plants_bounds_are_named_as_they_were_written():
    scenario = scenario_of(
        TANKS,
        constraints__equal=JUNCTION,
        constraints__input={"lower": 0, "upper": [[1, 2, 2]] * 3 + [[1, 0.5, 2]]},
        constraints__input_rate={"lower": [-0.3, -1, -1], "upper": [0.3, 1, 1]},
        sensors={"delay": 2},
        controller__feedback="linear",
    )
    model = scenario.feedback.model
    names = [model.describe_bound(row) for row in range(len(model.constraints.bounds))]
    assert {"the change of pump <= 0.3", "left <= 0.5 (at tick 1)"} <= set(names)


@pytest.mark.parametrize(
    ("equal", "text"),
    [
        ({"input": [[1, -1, -1], [1, -1, -1]], "h": [0, 1]}, "constraints.equal: row 2"),
        ({"input": [0, 0, 0], "state": [1, 1]}, "row 1 has no input"),
        ({"input": np.eye(3).tolist()}, "no input free"),
        ({"input": [1, 1]}, "constraints.equal.input: expected"),
        (JUNCTION | {"known": [1]}, "no known_inputs"),
        (JUNCTION | {"h": 7}, "contradict"),
    ],
)
def test_a_wrong_equality_is_refused_at_its_place(equal, text):
    with pytest.raises(InputError, match=text):
        scenario_of(TANKS, constraints__equal=equal)


class House:
    """The shipped house as a plain linear program, from its file's numbers."""

    def __init__(self, scenario):
        model = scenario.document["model"]
        self.a, self.b = (np.array(model["vertices"][0][key]) for key in "AB")
        self.e, self.error = (np.array(model["known_inputs"][k]) for k in ("matrix", "error"))
        self.weather = np.array(model["known_inputs"]["forecast"])
        self.lower = np.array(scenario.document["constraints"]["output"]["lower"]).ravel()
        self.prices, system = scenario.schedule.prices, scenario.system
        names = [system._describe_at(row, 12) for row in range(len(scenario.feedback.margins))]
        self.margin = dict(zip(names, scenario.feedback.margins, strict=True)).get

    def solve(self, tick, start=None):
        ticks, margin = tick + np.arange(24), self.margin
        x, u, d = (
            cp.Variable((25, 3)),
            cp.Variable((24, 5)),
            self.weather[ticks % len(self.weather)],
        )
        low = np.array(
            [margin(f"{n} >= 0") for n in ("heat_pump", "charge", "discharge", "buy", "sell")]
        )
        low[3] += np.sum(self.error * [0, 0.006, 1])
        rows = [
            x[0] == (x[24] if start is None else start),
            x[1:] == x[:-1] @ self.a.T + u @ self.b.T + d @ self.e.T,
            u @ [-1, -1, 1, 1, -1] + d @ [0, 0.006, -1] == 0,
            u >= np.tile(low, (24, 1)),
            u <= np.tile([4, 3, 3, 11, 6] - low, (24, 1)),
            x[1:, 0] >= self.lower[(ticks + 1) % 24] + margin("room >= 20"),
            x[1:, 0] <= 24 - margin("room <= 24"),
            x[1:, 2] >= 0.5,
            x[1:, 2] <= 10,
        ]
        paid = cp.sum(cp.multiply(self.prices[ticks % 24], u))
        return cp.Problem(cp.Minimize(paid), rows).solve(cp.CLARABEL), x.value[1], u.value[0]


def test_the_houses_certain_day_is_the_optimum():
    changes = {"model.known_inputs.error": 0, "model.known_inputs.forecast.periods": 1}
    scenario = load_scenario("house", changes | {"simulation.roll": 0, "simulation.steps": 360})
    paid = np.vdot(simulate(scenario)["input"][-24:], scenario.schedule.prices)
    assert paid == pytest.approx(House(scenario).solve(0)[0], rel=0.01)


@pytest.mark.slow
def test_over_a_week_the_house_pays_what_a_rolling_linear_program_does():
    scenario = load_scenario("house", {"simulation.uncertainty": "none"})
    trace, house, state, bill = simulate(scenario), House(scenario), [20.5, 19, 3], 0
    for tick in range(168):
        _, state, command = house.solve(tick, state)
        bill += house.prices[tick % 24] @ command
    paid = np.vdot(trace["input"], np.tile(house.prices, (7, 1)))
    assert paid == pytest.approx(bill, rel=0.02)
    assert trace["guaranteed"].all()


@pytest.mark.parametrize("uncertainty", ["corners", "adversarial"])
def test_the_house_keeps_its_bounds_and_its_balance_all_week(uncertainty):
    scenario = load_scenario("house", {"simulation.uncertainty": uncertainty})
    trace = simulate(scenario)
    balance = trace["input"] @ [-1, -1, 1, 1, -1] + House(scenario).weather @ [0, 0.006, -1]
    np.testing.assert_allclose(balance, 0, atol=1e-12)
    assert trace["guaranteed"].all()
    assert not trace.violations().any()
