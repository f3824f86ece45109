import logging

import numpy as np
import pytest
from examples import cart

from cctmpc_ros.design.synthesis import DesignOptions
from cctmpc_ros.errors import InputError, NoTubeError
from cctmpc_ros.scenario.template_file import cache_path, load_template, save_template

FORMAT_1 = """\
format: 1
model: m0123456789abcdef01234567
options: o01234567
blocks:
- {states: [0, 1], inputs: [0], facets: [[4, 1], [-4, -1], [2, 1], [-2, -1]], offsets: [1, 1, 1, 1]}
"""


def test_a_design_is_cached_by_the_models_content(caplog):
    def designs(**overrides):
        caplog.clear()
        with caplog.at_level(logging.INFO):
            assert cart(template={"tries": 1}, **overrides).template.state_count == 2
        return any("designing" in message for message in caplog.messages)

    assert designs()
    assert not designs(controller__horizon=5, reference={"samples": [1]})
    assert designs(model__disturbance__upper=[0.009])
    cache_path(cart().system, DesignOptions(tries=1)).write_text("format: 1\nblocks: [")
    assert designs()
    assert not designs()


def test_a_template_that_no_longer_fits_is_noticed(tmp_path, caplog):
    path, scenario = tmp_path / "t.yaml", cart()
    save_template(path, scenario.template, scenario.system, DesignOptions())
    file = {"file": str(path)}
    np.testing.assert_array_equal(cart(template=file).template.facets, scenario.template.facets)
    assert caplog.messages == []
    assert cart(template=file, model__disturbance__upper=[0.009]).template.size == (4, 4, 2)
    assert "designed for another model" in caplog.text
    with pytest.raises(NoTubeError, match="no longer fits the model"):
        cart(template=file, model__disturbance__upper=[0.5]).build_controller()


def test_format_1_opens_and_a_newer_one_is_refused(tmp_path):
    (tmp_path / "t.yaml").write_text(FORMAT_1)
    assert load_template(tmp_path / "t.yaml").template.size == (4, 4, 2)
    (tmp_path / "t.yaml").write_text(FORMAT_1.replace("format: 1", "format: 2"))
    with pytest.raises(InputError, match="newer cctmpc_ros"):
        load_template(tmp_path / "t.yaml")
