"""The manual's samples run, and its links and reference tables are whole.

Each page runs in a folder of its own. ``sh`` and ``python`` blocks are run in order, and a block
whose first line is ``# NAME.yaml`` or ``# NAME.py`` is saved under that name; the tests of the
nodes run the latter. ``bash`` blocks are slow, run until
they are stopped, or need a ROS install.
"""

import re
import shlex
import subprocess
from dataclasses import fields

import pytest
from examples import ROOT, command_line

from cctmpc_ros.control.settings import Settings
from cctmpc_ros.design.synthesis import DesignOptions
from cctmpc_ros.model.ball_plate import BallPlate
from cctmpc_ros.scenario.scenario import Simulation
from cctmpc_ros.simulation.trace import Row

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```(sh|python|yaml)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


@pytest.mark.slow
@pytest.mark.parametrize("page", list(filter(blocks, PAGES)), ids=lambda page: page.name)
def test_the_samples_run(page, tmp_path, monkeypatch):
    if "cctmpc demo" in "".join(text for _, text in blocks(page)):
        pytest.importorskip("rclpy")
    if "import gymnasium" in page.read_text("utf-8"):
        pytest.importorskip("gymnasium")
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "sample"}
    for language, text in blocks(page):
        if named := re.match(r"# (\w+\.(yaml|py))\n", text):
            (tmp_path / named[1]).write_text(text, "utf-8")
        elif language == "python":
            exec(text, names)
        else:
            script = f'cctmpc() {{ {shlex.join(command_line())} "$@"; }}\n{text}'
            result = subprocess.run(["sh", "-ec", script], capture_output=True, text=True)
            assert result.returncode == 0, text + result.stdout + result.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []
    assert page.name in ("README.md", *re.findall(r"docs/(\w+\.md)", PAGES[0].read_text("utf-8")))


@pytest.mark.parametrize(
    ("name", "kinds"),
    [("scenario", [Settings, DesignOptions, BallPlate, Simulation]), ("commands", [Row])],
)
def test_every_key_and_column_is_documented(name, kinds):
    text = (ROOT / "docs" / f"{name}.md").read_text("utf-8")
    assert [f.name for kind in kinds for f in fields(kind) if f"`{f.name}" not in text] == []
