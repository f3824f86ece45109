"""The direction of imports: a folder imports only from those before it."""

import ast

import pytest
from examples import ROOT

LAYERS = ["geometry", "model", "problem", "solvers", "design", "sensing", "control", "scenario"]
LAYERS += ["simulation", "identification", "plotting", "ros", "view", "cli"]
PACKAGE = ROOT / "cctmpc_ros"


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path}: imports are absolute"
            yield from (f"{node.module}.{alias.name}".split(".") for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)


@pytest.mark.parametrize("layer", ["", *LAYERS])
def test_imports_go_one_way(layer):
    later = LAYERS[LAYERS.index(layer) + 1 :] if layer else LAYERS
    files = list((PACKAGE / layer).rglob("*.py") if layer else PACKAGE.glob("*.py"))
    assert files
    for path in files:
        for top, inner, *_ in ([*name, ""] for name in imported(path)):
            assert not (top == "cctmpc_ros" and inner in later), f"{path} imports {inner}"
            is_ros = top == "rclpy" or top.endswith(("_msgs", "_interfaces")) or inner == "msg"
            assert layer == "ros" or not is_ros, f"{path} imports {top}"


def test_every_folder_has_its_place():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == set(LAYERS)
