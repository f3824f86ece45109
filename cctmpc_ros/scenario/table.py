"""A CSV or JSON file as people save it: its header, and its rows of cells."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cctmpc_ros.arrays import Array, as_matrix, show
from cctmpc_ros.errors import InputError
from cctmpc_ros.limits import MAX_FILE_BYTES, MAX_SAMPLES, check_limit
from cctmpc_ros.scenario._cells import is_moment as is_moment
from cctmpc_ros.scenario._cells import number as number
from cctmpc_ros.scenario._json_records import is_json, json_columns
from cctmpc_ros.scenario.text import read_text

_TIME_NAME = re.compile(
    r"%?(t|k|time|timestamp|stamp|date|datetime|hour|tick|step|index|sample|sec|seconds)"
    r"(\W.*|_[mun]?s)?"
)
# What programs write in place of a number. Such a row is an error, never a title or a remark.
_NO_VALUE = re.compile(
    r"(nan|inf(inity)?|n/?a|null|none|#n/a|#[a-z/0]+[!?])(?=[,;\t|\"]|\s*$)", re.I
)
_Row = tuple[int, list[str]]


@dataclass(frozen=True, eq=False)
class Table:
    """Each row has its line's number, and as many cells as ``header`` has titles, empty or not."""

    header: list[str]
    rows: list[_Row]
    _is_json: bool = False

    @classmethod
    def read(
        cls,
        path: Path,
        names: Sequence[str],
        max_rows: int = MAX_SAMPLES,
        max_bytes: int = MAX_FILE_BYTES,
        records: str | None = None,
    ) -> "Table":
        """Read a file. ``names`` are the columns that are looked for, which settle some doubts.

        ``records`` is the dotted path of a list in a JSON file. Its records count as lines.
        """
        text = read_text(path, max_bytes)
        try:
            if is_json(path.suffix, text):
                columns = json_columns(text, names, records, max_rows)
                rows = enumerate(map(list, zip(*columns.values(), strict=True)), 1)
                return cls(list(columns), list(rows), True)
            if records is not None:
                raise InputError("records: only a JSON file takes this")
            lines = [(k, row) for k, row in enumerate(text.split("\n"), 1) if row.strip(' \t,;|"')]
            check_limit("samples", len(lines), max_rows)
            return _table(lines, names)
        except (InputError, csv.Error) as error:
            raise InputError(f"{path}: {error}") from None

    @property
    def used(self) -> list[int]:
        """The columns that are not empty."""
        return [k for k in range(len(self.header)) if any(cells[k] for _, cells in self.rows)]

    def cells(self, column: int) -> list[str]:
        return [cells[column] for _, cells in self.rows]

    def kind(self, column: int) -> str:
        """Return "number", "moment" or "text", as most of a column's cells are."""
        cells = [cell for cell in self.cells(column) if cell and not _NO_VALUE.match(cell)]
        cells = cells[:: len(cells) // 50 + 1]
        if 2 * sum(is_moment(cell) for cell in cells) > len(cells):
            return "moment"
        return "number" if not cells or any(number(c) is not None for c in cells) else "text"

    def is_named_time(self, column: int) -> bool:
        return bool(_TIME_NAME.fullmatch(self.header[column].lower()))

    def find(self, name: str) -> int | None:
        """Return the column with this title. Case does not count, nor does a unit after it."""
        titles = [title.lower() for title in self.header]
        bare = [re.split(r"\s*[(\[]", title)[0] for title in titles]
        stems = [re.sub(r"_(m|rad|mps|radps|s|k|w|kw|kwh)$", "", title) for title in bare]
        for spellings in (self.header, titles, bare, stems):
            wanted = name if spellings is self.header else name.lower()
            if spellings.count(wanted) > 1:
                raise InputError(f"several columns are called {name}: {self.listed(self.used)}")
            if wanted in spellings:
                return spellings.index(wanted)
        return self.find(name.partition(".")[2]) if self._is_json and "." in name else None

    def choose(self, columns: Sequence[object], key: str = "columns") -> list[int]:
        """Return the columns for a user's names, or numbers from 1."""
        found = []
        for entry in columns:
            column = self.find(entry) if isinstance(entry, str) else None
            if column is None and str(entry).isdecimal():
                column = int(str(entry)) - 1
            if column not in self.used:
                raise InputError(
                    f"{key}: expected names, or numbers from 1, among {self.listed(self.used)}; "
                    f"got {show(entry)}"
                )
            found.append(column)
        return found  # type: ignore[return-value]

    def listed(self, columns: Sequence[int]) -> str:
        """Return columns by number, each with its title or its first cell."""
        return ", ".join(
            f"{k + 1} ({(self.header[k] or self.rows[0][1][k])[:40]})" for k in columns
        )

    def numbers(self, columns: Sequence[int], *, blanks: bool = False) -> Array:
        """Return columns as numbers. With ``blanks``, a cell that has no value gives NaN."""
        cells = [(line, row[k]) for line, row in self.rows for k in columns]
        absent = [blanks and (not cell or bool(_NO_VALUE.match(cell))) for _, cell in cells]
        values = [
            0.0 if gone else number(cell) for (_, cell), gone in zip(cells, absent, strict=True)
        ]
        if None in values:
            line, cell = cells[values.index(None)]
            raise InputError(f"line {line}: expected a number, got {cell[:40]!r}")
        commas = [(line, cell) for line, cell in cells if "," in cell]
        grouped = all(re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", cell) for _, cell in commas)
        mixed = any("." in cell for _, cell in cells)
        if commas and (mixed or (grouped and len(commas) < len(cells) - sum(absent))):
            raise InputError(
                f"line {commas[0][0]}: {commas[0][1]!r} is ambiguous: its comma may be a decimal "
                "mark or a thousands separator; use one decimal mark throughout, and no separators"
            )
        found = as_matrix(np.reshape(np.array(values), (-1, len(columns))), "samples")
        return np.where(np.reshape(absent, found.shape), np.nan, found)


def _is_remark(line: str) -> bool:
    return line.startswith(("#", "sep=")) and not _NO_VALUE.match(line)


def _split(line: str, delimiter: str) -> list[str]:
    cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def _table(lines: list[tuple[int, str]], names: Sequence[str]) -> Table:
    remarks = [(k, line) for k, line in lines if _is_remark(line.lstrip(' "'))]
    lines = [(k, line) for k, line in lines if not _is_remark(line.lstrip(' "'))]
    if not lines:
        raise InputError("expected rows of numbers, got an empty file")
    delimiter = _delimiter([line for _, line in lines], len(names))
    rows = [(k, _split(line, delimiter)) for k, line in lines]
    width = max(len(cells) for _, cells in rows)
    first = next((k for k, (_, cells) in enumerate(rows) if _is_data(cells, width)), None)
    if first is None:
        raise InputError(f"line {rows[-1][0]}: expected rows of numbers, got {lines[-1][1][:60]!r}")
    headers = [cells for _, cells in rows[:first]]
    for line, text in reversed(remarks):
        cells = _split(text.replace("#", "", 1), delimiter)
        # With spaces between columns, any remark of as many words would pass for a header.
        named = delimiter != " " or {name.lower() for name in names} & {c.lower() for c in cells}
        if line < rows[first][0] and named and "sep=" not in text and not _is_data(cells, 0):
            headers.append(cells)
    for cells in headers + [cells for _, cells in rows[first:]]:
        cells += [""] * (width - len(cells))
    used = Table([""] * width, rows[first:]).used
    whole = (cells for cells in headers if all(cells[k] for k in used[len(used) > 1 :]))
    return Table(next(whole, [""] * width)[:width], rows[first:])


def _delimiter(lines: list[str], count: int) -> str:
    bare = [re.sub(r'"[^"]*"', "0", line).strip(" ") for line in lines]
    sample = "\n".join(bare[len(bare) // 2 :])
    delimiter = next((mark for mark in ";\t|," if mark in sample), " ")
    if delimiter == "," and re.search(r"\d,\d+ +[-+]?\d", sample) and ":" not in sample:
        delimiter = " "
    if delimiter == " " and count == 1 and not re.search(r"\S +\S", sample):
        delimiter = ";"
    if delimiter == "," and count == 1 and _is_one_column(bare):
        delimiter = ";"
    return delimiter


def _is_data(cells: list[str], width: int) -> bool:
    numbers = [number(cell) is not None for cell in cells if cell]
    # A title or a header starts with a word. Anything else that holds a number is a row.
    first = next(filter(None, cells), "")
    dated = [is_moment(cell) for cell in cells if cell]
    if not re.match(r"[^\W\d]", first):
        timed = dated[:1] == [True] and len(cells) > 1 and ":" in first
        return any(numbers) or timed or bool(_NO_VALUE.match(first))
    rest_are_numbers = 1 < width == sum(numbers) + 1 and not _TIME_NAME.fullmatch(first.lower())
    return rest_are_numbers or (any(dated) and any(numbers)) or bool(_NO_VALUE.match(first))


def _is_one_column(lines: list[str]) -> bool:
    """Tell whether the commas in a file of one signal are decimal commas."""
    data = [line for line in lines if re.match(r"[-+]?\d", line)]
    if not all(re.fullmatch(r"[-+]?\d+(,\d+)?([eE][-+]?\d+)?", line) for line in data):
        return False
    if len(data) < len(lines):
        return "," not in lines[len(lines) - len(data) - 1]
    firsts = [float(line.split(",")[0]) for line in data]
    if all("," in line for line in data) and (np.diff(firsts) > 0).all():
        raise InputError(
            f"{data[0]!r} is ambiguous: one number with a decimal comma, or a time and a value; "
            "add a header row"
        )
    return True
