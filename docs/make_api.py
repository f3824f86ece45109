"""Write api.md from the docstrings: ``./run python docs/make_api.py``."""

import ast
import importlib
import inspect
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path

# What the manual offers: the ``__all__`` of these packages, or the names that are given.
OFFERED = {
    "scenario": (),
    "control": (),
    "model": (),
    "geometry": (),
    "sensing": (),
    "guard.escapes": ("Escape",),
    "design": (),
    "problem": (),
    "simulation": (),
    "identification": (),
    "timing.runtime": ("Runtime", "Timing", "Tick"),
    "plotting.overview": ("overview",),
    "errors": ("CctmpcError", "InputError", "StateError", "NoTubeError", "SolverError"),
}
PAGE = Path(__file__).with_name("api.md")
_HEAD = """# API reference

`docs/make_api.py` writes this page from the docstrings. [The Python API](python.md) has examples.

These names are public, and keep working in later versions. So does every name without an underscore
that a release has had, at its old import path too. All else is private, with or without an
underscore.
"""


def page() -> str:
    """Return the text of the page."""
    parts = [_HEAD.strip()]
    for path, names in OFFERED.items():
        module = importlib.import_module(f"cctmpc_ros.{path}")
        parts.append(f"## cctmpc_ros.{path}")
        for name in names or module.__all__:
            source = textwrap.dedent(inspect.getsource(getattr(module, name)))
            parts += [f"### {name}", *_described(ast.parse(source).body[0])]
    return "\n\n".join(filter(None, parts)) + "\n"


def _described(node: ast.stmt) -> Iterator[str]:
    if isinstance(node, ast.FunctionDef):
        yield from (f"`{_signature(node, node.name)}`", _text(node))
        return
    assert isinstance(node, ast.ClassDef)
    methods = {each.name: each for each in reversed(node.body) if isinstance(each, ast.FunctionDef)}
    fields = [
        ast.unparse(each.target) + (f"={ast.unparse(each.value)}" if each.value else "")
        for each in node.body
        if isinstance(each, ast.AnnAssign) and not ast.unparse(each.target).startswith("_")
    ]
    if "__init__" in methods:
        yield f"`{_signature(methods['__init__'], node.name)}`"
    elif fields:
        listed = re.sub(r"field\(default_factory=(\w+)\)", r"\1()", ", ".join(fields))
        listed = re.sub(r"=field\((?:default(=\w+), )?repr=False\)", r"\1", listed)
        yield f"`{node.name}({listed})`"
    yield _text(node)
    members = [ast.unparse(each.targets[0]) for each in node.body if isinstance(each, ast.Assign)]
    yield ", ".join(f"`{name}`" for name in members if not name.startswith("_"))
    yield "\n".join(
        textwrap.indent(f"- `{_signature(method, name)}` {_text(method)}".strip(), "  ")[2:]
        for name, method in reversed(methods.items())
        if not name.startswith("_")
    )


def _signature(function: ast.FunctionDef, name: str) -> str:
    if any("property" in ast.unparse(each) for each in function.decorator_list):
        return name
    given = function.args
    defaults = [None] * (len(given.args) - len(given.defaults)) + given.defaults
    ordered, by_name = (
        [
            each.arg + (f"={ast.unparse(default)}" if default else "")
            for each, default in zip(*pairs, strict=True)
            if each.arg not in ("self", "cls") and not each.arg.startswith("_")
        ]
        for pairs in ((given.args, defaults), (given.kwonlyargs, given.kw_defaults))
    )
    star = [f"*{given.vararg.arg}"] if given.vararg else ["*"] * bool(by_name)
    rest = [f"**{given.kwarg.arg}"] if given.kwarg else []
    return f"{name}({', '.join([*ordered, *star, *by_name, *rest])})"


def _text(node: ast.ClassDef | ast.FunctionDef) -> str:
    """Return a docstring as Markdown, with its sections as lists, less their private entries."""
    text, *sections = re.split(r"\n\n(Args|Attributes|Raises):\n", ast.get_docstring(node) or "")
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        entries = re.findall(r"^    (\w+): (.*(?:\n {8}.*)*)", body, re.M)
        rows = [f"- `{key}`: {' '.join(words.split())}" for key, words in entries if key[0] != "_"]
        text += f"\n\n{title}:\n\n" * bool(rows) + "\n".join(rows)
    return text.replace("``", "`")


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
