import codecs
import logging
from dataclasses import replace

import numpy as np
import pytest
from examples import CART, cart
from hypothesis import given, settings
from hypothesis import strategies as st

from cctmpc_ros.errors import CctmpcError, InputError
from cctmpc_ros.scenario import load_scenario, parse_scenario, shipped_scenarios


def essence(scenario):
    settings = replace(scenario.settings, feedback=scenario.feedback.kind)
    return scenario.system.fingerprint, scenario.schedule.reference.tolist(), settings


@pytest.mark.parametrize("name", shipped_scenarios())
def test_a_shipped_scenario_needs_no_design_and_survives_its_own_text(name, caplog):
    with caplog.at_level(logging.INFO):
        scenario = load_scenario(name)
        again = parse_scenario(scenario.text(), "copy.yaml")
    assert caplog.messages == []
    assert essence(again) == essence(scenario)
    np.testing.assert_array_equal(again.template.facets, scenario.template.facets)


@pytest.mark.parametrize(
    "data",
    [
        codecs.BOM_UTF8 + CART.encode(),
        CART.encode("utf-16"),
        CART.encode("utf-16-be"),
        CART.replace("\n", "\r\n").encode(),
        ("# 20 °C\n" + CART).encode("cp1252"),
        ("---\n" + CART + "...\n").encode(),
        CART.replace("8e-3", "0.008").replace("horizon: 3", "horizon: 3.0").encode(),
        CART.replace("[[0.00475], [0.095]]", "[0.00475, 0.095]")
        .replace("[[1, 0]]", "[1, 0]")
        .encode(),
        CART.replace("[-3]", "−3").replace("[[0], [1]]", "[0, 1]").encode(),
        CART.replace("upper: [1, 1.5]", "upper: [1, 1.5], H: [[1, 1]], h: [.inf]").encode(),
    ],
)
def test_a_file_as_people_save_it_reads_as_the_clean_one(data, tmp_path):
    (tmp_path / "cart.yaml").write_bytes(data)
    assert essence(load_scenario(tmp_path / "cart.yaml")) == essence(cart())


@pytest.mark.parametrize("bound", [".inf", "inf", "null", "+.Inf"])
def test_a_missing_bound(bound):
    system = parse_scenario(CART.replace("[1, 1.5]", f"[{bound}, 1.5]"), "cart.yaml").system
    assert system.state_set.extent[1].tolist() == [np.inf, 1.5]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("horizon", "horizn", r"14: controller\.horizn: unknown key; did you mean horizon\?"),
        ("horizon: 3", "horizon: 2.5", r"14: controller\.horizon: expected a whole number .*2\.5"),
        ("horizon: 3", "gamma: 1", r"14: controller\.gamma: expected a number below 1, got 1"),
        (
            "period: 20",
            "period: 1e9",
            r"14: controller\.period: expected a whole number from 1 to 5,000",
        ),
        ("sample_time: 0.1", "sample_time: 0,1", r"2: sample_time: expected a number, got '0,1'"),
        ("sample_time: 0.1\n", "", r" sample_time: this key is required"),
        ("format: 1", "format: 2\nfuture: 1", r"1: format: expected 1, got 2"),
        (
            "[[0.00525], [0.105]]",
            "[[1], [2], [3]]",
            r"5: model\.vertices\[1\]\.B: expected a matrix with 2 row",
        ),
        ("[[0.00525], [0.105]]", "[[1], [.nan]]", r"5: model\.vertices\[1\]\.B"),
        ("[-1, -1.5]", "[-1]", r"11: constraints\.state\.lower: expected 2 value\(s\), got 1"),
        (
            "[-1, -1.5]",
            "[-1, 2]",
            r"11: constraints\.state\.lower\[1\]: expected a value below upper",
        ),
        (
            "upper: [3]",
            "upper: [.inf]",
            r"12: constraints\.input: expected a finite lower and upper",
        ),
        (
            "upper: [8e-3]",
            "upper: [.inf]",
            r"8: model\.disturbance: the disturbance must be bounded",
        ),
        (
            "[0, 0.3, 0, -0.3]",
            "[[0, 1]]",
            r"16: reference\.samples: expected a matrix with 1 column",
        ),
        (
            "samples: [0, 0.3, 0, -0.3]",
            "file: gone.csv",
            r"16: reference\.file: .*gone\.csv: No such file",
        ),
        (
            "samples: [0, 0.3, 0, -0.3]",
            "shape: circle, radius: 1",
            r"16: reference\.shape: expected a matrix with 1",
        ),
        (
            "input_quadratic: 0.001",
            "input_quadratic: -1",
            r"15: cost\.input_quadratic: expected a number of at least 0",
        ),
        (
            "steps: 40",
            "steps: 40, plant: nonlinear",
            r"17: simulation: plant: nonlinear needs model\.ball_plate",
        ),
        ("[2, 1], [-2, -1]", "[2, 1]", r"13: template: the facets do not enclose"),
        ("  output:", "\toutput:", r"9: not valid YAML.*tabs"),
        ("format: 1", "sample_time: 1", r"2: sample_time is given twice; first on line 1"),
        ("0.1\nmodel", "!!python/object/apply:os.getpid []\nmodel", r"2: expected plain data"),
    ],
)
def test_an_error_names_the_place_and_the_cause(old, new, message):
    assert old in CART
    with pytest.raises(InputError, match=r"^cart\.yaml:" + message):
        parse_scenario(CART.replace(old, new), "cart.yaml")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("#" * 5_000_000, "larger than the limit"),
        ("[" * 10_000, "nesting depth|past the limit"),
        (
            "a0: &a0 [1, 1]\n"
            + "".join(f"a{k + 1}: &a{k + 1} [*a{k}, *a{k}]\n" for k in range(40)),
            "past the limit",
        ),
        (
            f"sample_time: 1\nmodel: {{vertices: {{A: {np.eye(40).tolist()}, B: {[1] * 40}}}}}",
            "too many states: 40",
        ),
        ("\x01\x02\x00\x00", "binary"),
    ],
    ids=["size", "depth", "aliases", "states", "binary"],
)
def test_a_file_past_a_limit_is_refused(text, message, tmp_path):
    (tmp_path / "big.yaml").write_text(text)
    with pytest.raises(InputError, match=message):
        load_scenario(tmp_path / "big.yaml")


def dotted_keys(data, prefix=""):
    for key, value in data.items():
        yield prefix + key
        if isinstance(value, dict):
            yield from dotted_keys(value, f"{prefix}{key}.")


KEYS = [
    *dotted_keys(cart().document),
    "model.periodic_offset",
    "model.continuous",
    "model.inputs",
    "cost.input_price",
]
KEYS += [
    "cost.input_logcosh",
    "cost.tracking_weights",
    "controller.tube_weight",
    "simulation.change",
    "reference.period",
]
VALUES = st.recursive(
    st.sampled_from([None, 0, -1, 1, 2.5, 1e300, np.inf, "", "x"]),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(
            st.sampled_from(["A", "B", "file", "shape", "H", "weight"]), inner, max_size=2
        )
    ),
    max_leaves=5,
)


@settings(max_examples=1000)
@given(st.sampled_from(KEYS), VALUES)
def test_any_value_anywhere_loads_or_gets_an_error_of_ours(key, value):
    try:
        outcome = parse_scenario(CART, "cart.yaml", {key: value}).name
    except CctmpcError as error:
        outcome = str(error)
    assert outcome.startswith("cart")


def test_a_continuous_model_is_held_exactly():
    vertices = [{"A": [[0, 1], [0, 0]], "B": [0, gain]} for gain in (0.95, 1.05)]
    system = cart(
        model__vertices=vertices, model__continuous="true", model__periodic_offset=[0, 2]
    ).system
    np.testing.assert_allclose(system.input_matrices, cart().system.input_matrices)
    np.testing.assert_allclose(system.periodic_offset, [[0.01, 0.2]])


def test_a_misspelt_name_gets_a_suggestion():
    with pytest.raises(InputError, match=r"did you mean heat_pump\?"):
        load_scenario("heatpump")
