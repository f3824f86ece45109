"""What is public: the generated reference, and what the releases have had."""

import ast
import importlib
import re
import runpy

from examples import ROOT

from cctmpc_ros._moved import MOVED

MAKER = runpy.run_path(str(ROOT / "docs/make_api.py"))
REFERENCE = (ROOT / "docs/api.md").read_text("utf-8")
# Launch files import the first, which the list of released names leaves out with `launch` itself.
EXEMPT = re.compile(r"ros\.launching\.actions|solvers\.structured|(.*\.)?_")


def test_the_reference_is_current():
    assert MAKER["page"]() == REFERENCE, "run docs/make_api.py"


def test_the_reference_has_what_the_manual_imports():
    text = "".join(page.read_text("utf-8") for page in (ROOT / "docs").glob("*.md"))
    lines = re.findall(r"^from cctmpc_ros\.\S+ import (.*)", text, re.M)
    names = {name for line in lines for name in line.split(", ")}
    assert len(names) > 10
    assert {name for name in names if f"### {name}\n" not in REFERENCE} == set()


def defined(body):
    for node in body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name
        if isinstance(node, ast.ClassDef):
            methods = (each.name for each in node.body if isinstance(each, ast.FunctionDef))
            yield from (f"{node.name}.{name}" for name in methods)
        for target in getattr(node, "targets", [getattr(node, "target", ast.Pass())]):
            yield from (each.id for each in ast.walk(target) if isinstance(each, ast.Name))


def is_offered(name):
    owner, _, member = name.partition(".")
    section = re.search(rf"### {owner}\n(.*?)(\n##|\Z)", REFERENCE, re.S)
    return section and (not member or re.search(rf"- `{member}\b", section[1]))


def is_override(module, name):
    owner, _, member = name.partition(".")
    bases = getattr(importlib.import_module(f"cctmpc_ros.{module}"), owner).__mro__[1:]
    return any(hasattr(base, member) for base in bases)


def test_a_new_name_is_private_unless_the_manual_offers_it():
    lines = (ROOT / "test/released/names.txt").read_text("utf-8").splitlines()
    released = {(MOVED.get(module, module), name) for module, name, *_ in map(str.split, lines)}
    strays = []
    for path in (ROOT / "cctmpc_ros").rglob("*.py"):
        module = ".".join(path.relative_to(ROOT / "cctmpc_ros").with_suffix("").parts)
        for name in defined(ast.parse(path.read_text("utf-8")).body):
            if EXEMPT.match(f"{module}.{name}") or (module, name) in released or is_offered(name):
                continue
            if "." not in name or not is_override(module, name):
                strays.append(f"{module}.{name}")
    assert strays == []
