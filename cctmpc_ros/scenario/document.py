"""YAML files as plain data, and errors that point into them."""

import difflib
import math
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import yaml

from cctmpc_ros.arrays import show
from cctmpc_ros.errors import InputError
from cctmpc_ros.scenario.text import parse_number

_MAX_DEPTH = 20
_MAX_VALUES = 2_000_000
_FLAGS = ("continuous", "transient_cost", "clockwise", "mirrored")
_TRUE, _FALSE = ("true", "yes", "on"), ("false", "no", "off")
_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)


class PlacedError(InputError):
    """An `InputError` whose message already names the file and the key."""


class Mapping(dict[str, Any]):
    """A mapping that knows the line of each key."""

    def __init__(self) -> None:
        super().__init__()
        self.lines: dict[str, int] = {}


def parse_yaml(text: str, source: str) -> Any:
    """Return mappings, lists, numbers, text and None. No tag is honoured, so nothing is run.

    Numbers are decimal: ``8e-5`` is a number, ``010`` is ten, and ``no`` stays text.
    """
    try:
        return _Builder(text, source).document()
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        problem = getattr(error, "problem", None) or str(error).splitlines()[0]
        if mark and "\t" in "".join(text.split("\n")[mark.line : mark.line + 1]):
            problem += "; indent with spaces, not tabs"
        place = f"{source}:{mark.line + 1}" if mark else source
        raise PlacedError(f"{place}: not valid YAML: {problem}") from None


def dump_yaml(data: Any) -> str:
    """Return YAML that `parse_yaml` reads back to the same effect."""

    def plain(value: Any, key: str = "") -> Any:
        if key in _FLAGS and str(value).lower() in (*_TRUE, *_FALSE):
            return str(value).lower() in _TRUE
        if isinstance(value, dict):
            return {key: plain(item, key) for key, item in value.items()}
        return [plain(item) for item in value] if isinstance(value, list | tuple) else value

    return yaml.safe_dump(
        plain(data), sort_keys=False, default_flow_style=None, allow_unicode=True, width=200
    )


class _Builder:
    def __init__(self, text: str, source: str) -> None:
        self._events, self._source = yaml.parse(text, _LOADER), source
        self._anchors: dict[str, tuple[Any, int]] = {}
        self._count = 0

    def document(self) -> Any:
        found = None
        for event in self._events:
            if isinstance(event, yaml.NodeEvent) and (value := self._node(event, 0)) is not None:
                if found is not None:
                    raise self._error(event, "expected one YAML document, got a second")
                found = value
        return found

    def _error(self, event: Any, text: str) -> PlacedError:
        return PlacedError(f"{self._source}:{event.start_mark.line + 1}: {text}")

    def _node(self, event: Any, depth: int) -> Any:
        before = self._count
        self._count += 1
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise self._error(event, f"the alias *{event.anchor} has no anchor before it")
            self._count += self._anchors[event.anchor][1]
        if depth > _MAX_DEPTH or self._count > _MAX_VALUES:
            raise self._error(
                event, f"past the limit of {_MAX_DEPTH} levels or {_MAX_VALUES:,} values"
            )
        if isinstance(event, yaml.AliasEvent):
            return self._anchors[str(event.anchor)][0]
        if event.tag:
            raise self._error(event, f"expected plain data, got the tag {event.tag}")
        value: Any
        if isinstance(event, yaml.ScalarEvent):
            value = event.value if event.style else _scalar(event.value)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self._node(item, depth + 1) for item in self._children()]
        else:
            value = self._mapping(depth)
        if event.anchor:
            self._anchors[event.anchor] = value, self._count - before
        return value

    def _children(self) -> Iterator[Any]:
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            yield event

    def _mapping(self, depth: int) -> Mapping:
        mapping = Mapping()
        for event in self._children():
            if not isinstance(event, yaml.ScalarEvent):
                raise self._error(event, "expected a name as the key")
            key, value = event.value, self._node(next(self._events), depth + 1)
            if key == "<<" and isinstance(value, dict):
                mapping.update(value | mapping)
            elif key in mapping.lines:
                raise self._error(
                    event, f"{key} is given twice; first on line {mapping.lines[key]}"
                )
            else:
                mapping[key], mapping.lines[key] = value, event.start_mark.line + 1  # type: ignore[union-attr]
        return mapping


def _scalar(text: str) -> Any:
    if text in ("", "~", "null", "Null", "NULL"):
        return None
    if re.fullmatch(r"[-+]?\.?inf(inity)?", text, re.IGNORECASE):
        return -math.inf if text[0] == "-" else math.inf
    if re.fullmatch(r"[-+]?[0-9]{1,15}", text):
        return int(text)
    number = parse_number(text)
    return text if number is None else number


class Section:
    """A mapping in a document, with the keys that it may have. An empty value counts as absent."""

    def __init__(
        self, data: Any, keys: Iterable[str], source: str, path: str = "", line: int | None = None
    ) -> None:
        self.source, self._path, self._line = source, path, line
        self.data = {} if data is None else data
        keys = list(keys)
        if not isinstance(self.data, dict):
            raise self.error(
                f"expected a mapping with keys among {', '.join(keys)}, got {show(data)}"
            )
        for key in self.data:
            if key not in keys:
                close = difflib.get_close_matches(key, keys, 1) or [
                    known for known in keys if known.lower() == key.lower()
                ]
                hint = (
                    f"did you mean {close[0]}?" if close else f"expected one of {', '.join(keys)}"
                )
                raise self.error(f"unknown key; {hint}", key)

    def __contains__(self, key: str) -> bool:
        return self.data.get(key) is not None

    def __getitem__(self, key: str) -> Any:
        if key not in self:
            raise self.error("this key is required, but is missing", key)
        return self.data[key]

    def get(self, key: str, default: Any = None) -> Any:
        return self.data[key] if key in self else default

    def given(self, *left_out: str) -> dict[str, Any]:
        """Return the keys that have a value, less some."""
        return {key: self[key] for key in self.data if key in self and key not in left_out}

    def flag(self, key: str) -> bool | None:
        """Return a true-or-false value, or None if it is absent."""
        word = str(self.get(key)).lower()
        if word not in ("none", *_TRUE, *_FALSE):
            raise self.error(f"expected true or false, got {show(self[key])}", key)
        return None if word == "none" else word in _TRUE

    def section(self, key: str, keys: Iterable[str]) -> "Section":
        """Return the mapping under ``key``, which is empty if the key is absent."""
        return Section(self.get(key), keys, self.source, self._name(key), self._line_of(key))

    def sections(self, key: str, keys: Iterable[str]) -> list["Section"]:
        """Return the mappings in the list under ``key``. A lone mapping is a list of one."""
        items = self[key] if isinstance(self[key], list) else [self[key]]
        return [
            Section(item, keys, self.source, f"{self._name(key)}[{index}]", self._line_of(key))
            for index, item in enumerate(items)
        ]

    def error(self, text: str, key: str = "") -> PlacedError:
        """Return an error at this mapping, or at one of its keys."""
        line = self._line_of(re.split(r"\W", key)[0])
        place = [self.source + (f":{line}" if line else ""), self._name(key)]
        return PlacedError(": ".join([*filter(None, place), text]))

    @contextmanager
    def blame(self, key: str = "") -> Iterator[None]:
        """Give any `InputError` its place: ``key``, or the key that its message starts with."""
        try:
            yield
        except PlacedError:
            raise
        except InputError as error:
            named = re.match(r"(\w+)([\w.\[\]]*): (.*)", str(error), re.DOTALL)
            if named and named[1] in ([key] if key else self.data):
                raise self.error(named[3], named[1] + named[2]) from None
            raise self.error(str(error), key) from None

    def check_format(self, newest: int) -> None:
        """Refuse a file of a format that this release does not know."""
        if parse_number(str(self.get("format", 1))) not in range(1, newest + 1):
            raise self.error(
                f"expected {newest}, got {show(self['format'])}; "
                "a file from a newer cctmpc_ros needs that release",
                "format",
            )

    def _name(self, key: str) -> str:
        return ".".join(filter(None, [self._path, key]))

    def _line_of(self, key: str) -> int | None:
        return getattr(self.data, "lines", {}).get(key, self._line)
