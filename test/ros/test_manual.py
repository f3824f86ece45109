from examples import ROOT

from cctmpc_ros.ros.nodes import controller as controller_node
from cctmpc_ros.ros.nodes import simulator as simulator_node


def test_every_parameter_is_documented():
    text = (ROOT / "docs" / "ros.md").read_text("utf-8")
    names = [entry.name for entry in controller_node.PARAMETERS + simulator_node.PARAMETERS]
    assert [name for name in names if f"`{name}`" not in text] == []
