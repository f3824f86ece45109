"""The package's descriptions of what it needs agree with each other."""

import re

import pytest
from examples import CART, ROOT, cctmpc

from cctmpc_ros.cli.main import main

PROJECT = (ROOT / "pyproject.toml").read_text("utf-8")


def test_the_colcon_recipe_asks_for_each_minimum_that_ubuntu_lacks():
    wanted = re.findall(r'"(.+>=.+)"', PROJECT.split("\ndependencies = [")[1].split("]")[0])
    recipe = (ROOT / "docs" / "install.md").read_text("utf-8").split("## With colcon")[1]
    missing = [entry for entry in [*wanted, "coverage>=7.6.1"] if f"'{entry}'" not in recipe]
    assert [entry.split(">")[0] for entry in missing] == ["numpy", "pyyaml", "scipy"]


@pytest.mark.parametrize("name", ["rviz2", "rosbag2_storage_mcap", "lifecycle_msgs"])
def test_the_manifest_names_what_the_launch_files_start(name):
    assert f"<exec_depend>{name}</" in (ROOT / "package.xml").read_text("utf-8")


def test_the_version_is_the_projects():
    version = re.search(r'^version = "(.*)"', PROJECT, re.M)[1]
    assert cctmpc("--version").stdout == f"cctmpc {version}\n"


def test_a_dollar_sign_in_a_name_stays_text(tmp_path):
    names = r"states: ['$\nope{$', 'a$b']\n  inputs: ['$u_$']\n  state_units: [$, $]".replace(
        r"\n ", "\n "
    )
    (tmp_path / "cart.yaml").write_text(CART.replace("states: [position, velocity]", names))
    out = str(tmp_path / "run")
    assert main(["simulate", str(tmp_path / "cart.yaml"), "--steps", "3", "--out", out]) == 0
    assert main(["plot", out, "--animate"]) == 0
