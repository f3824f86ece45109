"""The direction of imports: a folder imports only from those before it, and none in a circle."""

import ast
import graphlib

import pytest
from examples import ROOT

from cctmpc_ros._moved import MOVED

LAYERS = ["geometry", "model", "problem", "solvers", "design", "estimation", "guard", "sensing"]
LAYERS += [
    "control",
    "timing",
    "scenario",
    "simulation",
    "identification",
    "plotting",
    "bags",
    "_referee",
]
LAYERS += ["ros", "view", "cli"]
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


def import_graph():
    """Each module and those that it imports, inside functions and for type checkers too."""
    paths = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
        for path in PACKAGE.rglob("*.py")
    }
    return {
        module: {
            whole if (whole := ".".join(name)) in paths else ".".join(name[:-1])
            for name in imported(path)
            if name[0] == "cctmpc_ros"
        }
        for module, path in paths.items()
    }


def test_no_import_goes_in_a_circle():
    graph = import_graph()
    assert "cctmpc_ros.simulation.mujoco_plant" in graph["cctmpc_ros.simulation.plants"]
    graphlib.TopologicalSorter(graph).prepare()
    graph["cctmpc_ros.simulation.mujoco_plant"].add("cctmpc_ros.simulation.plants")
    with pytest.raises(graphlib.CycleError):
        graphlib.TopologicalSorter(graph).prepare()


def test_the_package_uses_no_old_path():
    graph = import_graph()
    assert {f"cctmpc_ros.{new}" for new in MOVED.values()} <= set(graph)
    assert not {f"cctmpc_ros.{old}" for old in MOVED} & set().union(graph, *graph.values())
