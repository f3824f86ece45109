"""What is public: the generated reference."""

import re
import runpy

from examples import ROOT

MAKER = runpy.run_path(str(ROOT / "docs/make_api.py"))
REFERENCE = (ROOT / "docs/api.md").read_text("utf-8")


def test_the_reference_is_current():
    assert MAKER["page"]() == REFERENCE, "run docs/make_api.py"


def test_the_reference_has_what_the_manual_imports():
    text = "".join(page.read_text("utf-8") for page in (ROOT / "docs").glob("*.md"))
    lines = re.findall(r"^from cctmpc_ros\.(?!msg)\S+ import (.*)", text, re.M)
    names = {name for line in lines for name in line.split(", ")}
    assert len(names) > 10
    assert {name for name in names if f"### {name}\n" not in REFERENCE} == set()
