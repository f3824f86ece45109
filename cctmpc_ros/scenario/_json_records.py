"""The table in a JSON file, wherever a service has nested it."""

import json
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from cctmpc_ros.errors import InputError
from cctmpc_ros.limits import check_limit
from cctmpc_ros.scenario._cells import as_moments, is_moment, number

MAX_DEPTH = 20
_MOST_COLUMNS, _MOST_CELLS = 500, 5_000_000
_MINOR = 0.25  # a list with under this share of the longest one's rows only sums that up
_END = re.compile(r"(^|[\W_]|(?<=[a-z])(?=[A-Z]))(?i:to|end|until|stop)($|[\W_]|(?=[A-Z]))")
_OTHER_TIME = re.compile(r"creat|updat|issu|publish|fetch|generat|sunrise|sunset|moon", re.I)

Record = dict[str, str]
Columns = dict[str, list[str]]


def is_json(suffix: str, text: str) -> bool:
    """Tell whether a file holds JSON, also if it was saved under another name."""
    opens = re.match(r"""\s*(\{\s*"|\[\s*[\[{])""", text[:1000])
    return suffix.lower() in (".json", ".jsonl", ".ndjson") or bool(opens)


def json_columns(text: str, names: Sequence[str], records: str | None, max_rows: int) -> Columns:
    """Return the cells of the one list that fits, by title, with its times first.

    ``names`` are the columns that are looked for, and ``records`` is the list's dotted path.
    """
    lists: dict[str, list[Record]] = {}
    for path, found in _lists(_parse(text), ()):
        joined = ".".join(part for part in path if isinstance(part, str))
        if records is None or any(
            f".{each}".endswith(f".{records}") for each in (joined, ".".join(map(str, path)))
        ):
            lists.setdefault(joined, []).extend(found)
    tables = {path: _columns(found, max_rows) for path, found in lists.items()}
    tables = {
        path: table for path, table in tables.items() if any(map(_is_numeric, table.values()))
    }
    wanted = {name.lower().rpartition(".")[2] for name in names}
    tables = _those(tables, lambda t: wanted <= {title.lower().rpartition(".")[2] for title in t})
    tables = _those(tables, lambda table: _length(table) > 1)
    tables = _those(tables, lambda table: _is_timed(next(iter(table.values()))))
    longest = max(map(_length, tables.values()), default=0)
    tables = _those(tables, lambda table: _length(table) >= _MINOR * longest)
    if not tables:
        where = f" at {records}" if records else ""
        raise InputError(f"expected a list of records with numbers{where}, found none")
    if len(tables) > 1:
        choices = (f"{path} ({_length(table)} rows)" for path, table in list(tables.items())[:12])
        raise InputError(f"holds several lists; choose with records, among {', '.join(choices)}")
    return next(iter(tables.values()))


def _those(tables: dict[str, Columns], fits: Callable[[Columns], bool]) -> dict[str, Columns]:
    """Return the tables that fit, or all if none does."""
    return {path: table for path, table in tables.items() if fits(table)} or tables


def _parse(text: str) -> Any:
    """Return the data with its numbers as text. One document a line makes a list."""
    depth = 0
    for mark in re.sub(r'"[^"\\]*(?:\\.[^"\\]*)*"?|[^][{}"]+', "", text):
        check_limit("levels of nesting", depth := depth + (1 if mark in "[{" else -1), MAX_DEPTH)
    decoder = json.JSONDecoder(
        parse_float=str, parse_int=str, parse_constant=str, object_pairs_hook=_mapping, strict=False
    )
    found, end, space = list[Any](), 0, re.compile(r"\s*")
    try:
        while (end := space.match(text, end).end()) < len(text) or not found:  # type: ignore[union-attr]
            value, end = decoder.raw_decode(text, end)
            found.append(value)
    except json.JSONDecodeError as error:
        raise InputError(f"not valid JSON, at {error.lineno}:{error.colno}: {error.msg}") from None
    return found[0] if len(found) == 1 else found


def _mapping(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if found.setdefault(key, value) != value:
            raise InputError(f"the key {key[:40]!r} is given twice, with two values")
    return found


def _lists(value: Any, path: tuple) -> Iterator[tuple[tuple, list[Record]]]:
    """Yield each list of records, rows or numbers, and each mapping of columns or of times."""
    if isinstance(value, list) and value:
        yield path, [dict(_cells(item, "")) for item in value]
        inner = (item if isinstance(item, dict) or not _is_flat(item) else None for item in value)
        for index, item in enumerate(inner):
            yield from _lists(item, (*path, index))
    elif isinstance(value, dict) and len(value) > 1 and _is_timed(as_moments("", list(value))):
        yield path, [{"time": key} | dict(_cells(item, "")) for key, item in value.items()]
    elif isinstance(value, dict):
        flat = {
            key: item for key, item in value.items() if isinstance(item, list) and _is_flat(item)
        }
        longest = max(map(len, flat.values()), default=0)
        columns = {key: item for key, item in flat.items() if len(item) == longest > 1}
        if columns:
            rows = zip(*columns.values(), strict=True)
            yield path, [dict(zip(columns, map(_text, row), strict=True)) for row in rows]
        for key in (key for key in value if key not in columns):
            yield from _lists(value[key], (*path, key))


def _is_flat(value: Any) -> bool:
    return not isinstance(value, list) or not any(isinstance(each, list | dict) for each in value)


def _text(value: Any) -> str:
    return "" if value is None else str(value).strip()


def _cells(value: Any, title: str) -> Iterator[tuple[str, str]]:
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _cells(item, f"{title}.{key}" if title else key)
    elif not isinstance(value, list):
        yield title or "value", _text(value)
    elif not title and _is_flat(value):
        yield from ((f"column {k + 1}", _text(item)) for k, item in enumerate(value))


def _columns(records: list[Record], max_rows: int) -> Columns:
    """Return the columns under their shortest distinct titles, with only the times that count."""
    paths = list(dict.fromkeys(title for record in records for title in record))
    check_limit("samples", len(records), max_rows)
    if len(paths) > _MOST_COLUMNS or len(paths) * len(records) > _MOST_CELLS:
        return {}
    tails = [path.rpartition(".")[2] for path in paths]
    times, others = {}, {}
    for path, tail in zip(paths, tails, strict=True):
        title, cells = tail if tails.count(tail) == 1 else path, [r.get(path, "") for r in records]
        if (moments := as_moments(path, cells)) is not cells:
            times[f"{title} (UTC)"] = moments
        elif _is_timed(cells):
            times[title] = cells
        else:
            others[title] = cells
    times = {k: v for k, v in times.items() if not _OTHER_TIME.search(k)} or times
    ends = [title for title in times if _END.search(title)]
    starts = sorted(set(times) - set(ends) or times, key=list(times).index)
    kept = {title: times[title] for title in starts}
    if ends and len(starts) == 1 < len(times) and ("(UTC)" in ends[0]) == ("(UTC)" in starts[0]):
        kept["end" + " (UTC)" * ("utc" in starts[0].lower())] = times[ends[0]]
    return kept | others


def _is_timed(cells: list[str]) -> bool:
    return bool(cells) and all(map(is_moment, cells[:3]))


def _is_numeric(cells: list[str]) -> bool:
    return any(number(cell) is not None for cell in cells[:200])


def _length(table: Columns) -> int:
    return len(next(iter(table.values())))
