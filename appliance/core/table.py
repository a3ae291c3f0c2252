"""Finds where a table begins and reads its rows, in text and Excel files as people save them.

This is for formats that choose their own columns. `appliance.core.columns` reads columns by name.
"""

from __future__ import annotations

import csv
import logging
import re
import sys
from array import array
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice, pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from appliance.core import workbook
from appliance.core.cells import (
    PER_SECOND,
    SHEET_ERROR,
    TIME_UNIT,
    NotANumberError,
    Numbers,
    is_number,
    time_unit,
)
from appliance.core.errors import InputError, listed
from appliance.core.textfile import read_lines
from appliance.core.trace import Floats

_log = logging.getLogger(__name__)

LIMIT_MB = 8000
HEAD_LINES = 300
_DELIMITERS = "\t;,| "
_BATCH = 2000
_UNIT = re.compile(
    rf"{TIME_UNIT}|hz|[nc]m|mm2?|px2?|pixels?2?|deg|degrees?|au|cms|counts?|samples?"
    r"|[mu]?w(sr)?c?m2(sr)?nm"
)
_AXIS = re.compile(rf"(times?|timestamps?|t|onsets?)({TIME_UNIT})?|wavelength(nm)?")
_TOTALS = ("total", "totals", "grand total", "sum", "mean", "average")
_NO_UNIT = ("", "na", "none", "text", "label", "string")
_LIKE_A_VALUE = re.compile(r"[-+]?[.,]?\d\S*( \w?s)?|nan|n/?a|null|-?inf", re.IGNORECASE)

Keep = Callable[[list[str], int], bool]
Converter = Callable[[Sequence[str], Sequence[int]], Floats]


def key(name: str) -> str:
    """Return a name without case, spaces or punctuation: "Time (µs)" gives "timeus"."""
    return re.sub(r"[\W_]", "", re.sub("[\u00b5\u03bc]", "u", name.lower()).replace("²", "2"))


def heads_of(path: Path) -> Iterator[tuple[str, list[str]]]:
    """Yield the name and first lines of each sheet that has any. A text file is one sheet, ""."""
    for sheet in workbook.sheet_names(path) if workbook.is_workbook(path) else [""]:
        if "".join(head := list(islice(_lines(path, sheet), HEAD_LINES))).strip():
            yield sheet, head


def head_of(path: Path) -> list[str]:
    """Return the lines in which a header is looked for."""
    return next(heads_of(path), ("", []))[1]


def _lines(path: Path, sheet: str) -> Iterator[str]:
    return workbook.sheet_lines(path, sheet) if sheet else read_lines(path, LIMIT_MB)


def split(line: str, delimiter: str) -> list[str]:
    """Return one line's cells."""
    line = line.strip() if delimiter == " " else line
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [cell.strip().strip("\ufeff") for cell in cells]


@dataclass(frozen=True)
class Rows:
    """Columns by their place in the table, and the line that each row came from."""

    numbers: dict[int, Floats]
    texts: dict[int, NDArray[Any]] = field(default_factory=dict)
    lines: NDArray[np.int64] | None = None

    def get(self, column: int | None) -> Floats | None:
        return None if column is None else self.numbers[column]

    def only(self, rows: Any) -> Rows:
        return Rows(
            {column: values[rows] for column, values in self.numbers.items()},
            {column: values[rows] for column, values in self.texts.items()},
            None if self.lines is None else self.lines[rows],
        )


@dataclass(frozen=True)
class Table:
    """A table whose rows start after `skip` lines. `units` is its row of units, if it has one.

    With `keep_spaces`, text is not trimmed. With `text_first`, the first column holds names, so a
    full row that starts like "#12" is no comment. With `whole_lines`, a last row with no line end
    is taken as half written and dropped, unless it looks whole and completes any `counted_rows`.
    """

    path: Path
    names: list[str]
    delimiter: str = ","
    skip: int = 0
    units: Sequence[str] = ()
    sheet: str = ""
    head: Sequence[str] = field(default=(), repr=False)
    keep_spaces: bool = False
    text_first: bool = False
    whole_lines: bool = False
    counted_rows: int | None = None

    @cached_property
    def keys(self) -> list[str]:
        return [key(name) for name in self.names]

    def find(self, *keys: str) -> int | None:
        """Return the column with the first of these keys that the table has."""
        have = self.keys
        for wanted in keys:
            if have.count(wanted) > 1:
                name = self.names[have.index(wanted)]
                raise InputError(f"{self.path} has two columns named {name!r}. Rename one.")
            if wanted in have:
                return have.index(wanted)
        return None

    def unit(self, column: int) -> str:
        """Return a column's cell in the row of units, without brackets."""
        return "".join(self.units[column : column + 1]).strip("[]() ")

    def first_rows(self) -> Iterator[list[str]]:
        """Yield the cells of the rows near the top, without opening the file again."""
        return filter(any, (split(line, self.delimiter) for line in self.head[self.skip :]))

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Yield each row that is not empty or a comment, after its line number."""
        lines: Iterator[str] = islice(_lines(self.path, self.sheet), self.skip, None)
        if self.whole_lines:
            lines = self._whole(lines)
        if self.delimiter == " ":
            lines = map(str.strip, lines)
        trim = not self.keep_spaces
        reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=trim, strict=True)
        line = self.skip
        try:
            for cells in reader:
                line = self.skip + reader.line_num
                if (cells and cells[0][:1].isdigit()) or self._has_content(cells):
                    yield line, cells
        except csv.Error as error:
            raise InputError(
                f"{self.path}, line {line + 1}: the row cannot be read ({error}). "
                "Check its quotation marks."
            ) from error

    def read(
        self,
        numbers: Collection[int | None],
        flags: Collection[int | None] = (),
        texts: Collection[int | None] = (),
        keep: Keep | None = None,
        commas_are_decimal: bool = False,
        single: Collection[int] = (),
        may_be_empty: bool = False,
        converters: Mapping[int, Converter] | None = None,
    ) -> Rows:
        """Read columns, skipping None. `keep` sees each row and its line, and may add cells.

        `flags` may hold words like "yes". The columns in `single` become float32.
        `converters` turn cells and their lines into numbers, for columns that are not plain ones.
        """
        if self.sheet and len(sheets := [name for name, _ in heads_of(self.path)]) > 1:
            _log.warning(
                "%s: Of the sheets %s, %s was read.", self.path, listed(sheets), self.sheet
            )
        converter, added = Numbers(self.path), Numbers(self.path)
        # Buffers that grow in place: joining a list of batches would need the memory twice.
        values = {
            c: array("f" if c in single else "d") for c in (*numbers, *flags) if c is not None
        }
        words: dict[int, list[str]] = {c: [] for c in texts if c is not None}
        places = array("q")
        rows, spaces = self._even_rows(keep), "" if self.keep_spaces else None
        while batch := list(islice(rows, _BATCH)):
            lines = [line for line, _ in batch]
            places.extend(lines)
            for column, parts in values.items():
                cells = [row[column] for _, row in batch]
                judge = converter if column < len(self.names) else added
                try:
                    own = (converters or {}).get(column)
                    part = (
                        own(cells, lines) if own else judge.convert(cells, lines, column in flags)
                    )
                except NotANumberError as error:
                    error.column = column
                    raise
                parts.frombytes(part.astype(parts.typecode).tobytes())
            for column, seen in words.items():
                seen += [sys.intern(row[column].strip(spaces)) for _, row in batch]
        if not places and not may_be_empty:
            raise InputError(f"{self.path} holds no samples. Export it again with its samples.")
        converter.check(commas_are_decimal or self.delimiter == ";")
        return Rows(
            {column: np.asarray(parts) for column, parts in values.items()},
            {column: np.array(words.pop(column), dtype=object) for column in list(words)},
            np.asarray(places, np.int64),
        )

    def _even_rows(self, keep: Keep | None) -> Iterator[tuple[int, list[str]]]:
        width, totals, line = len(self.names), [], 0
        for line, cells in self.rows():
            if cells[0][:1].isalpha() and cells[0].strip(": ").lower() in _TOTALS:
                totals.append(line)
            if len(cells) != width:
                if "".join(cells[width:]).strip():
                    raise InputError(
                        f"{self.path}, line {line}: more cells than the header has names. "
                        "If the numbers have decimal commas, separate the cells with semicolons. "
                        "If the rows begin with R's row names, write them with row.names = FALSE."
                    )
                cells = cells[:width] + [""] * (width - len(cells))
            if keep is None or keep(cells, line):
                yield line, cells
        if totals == [line]:
            raise InputError(f"{self.path}, line {line}: the last row is a total. Delete it.")

    def _whole(self, lines: Iterator[str]) -> Iterator[str]:
        before = ""
        for count, line in enumerate(lines, 1):
            if not line.endswith("\n"):
                old, new = (split(one, self.delimiter) or [""] for one in (before, line))
                as_long = len(new[-1]) >= len(old[-1]) > 0 or new[-1] == old[-1]
                if not (self.counted_rows in (None, count) and len(new) == len(old) and as_long):
                    return
            yield (before := line)

    def _has_content(self, cells: list[str]) -> bool:
        if not "".join(cells).strip():
            return False
        if cells[0].startswith("###") and not cells[0].strip("#") and any(map(is_number, cells)):
            return True  # a number that was too wide for a spreadsheet's column
        full = self.text_first and len(cells) >= len(self.names) > 1 and cells[1].strip()
        return not _is_comment(cells[0]) or bool(full and cells[0][1:2].strip())


def _is_comment(start: str) -> bool:
    """Say whether a row starts with #, and is not a spreadsheet's error such as #N/A."""
    first = re.split(r"[\t;,|\s]", start, maxsplit=1)[0]
    return start.startswith("#") and not SHEET_ERROR.fullmatch(first)


def _is_units(cells: Sequence[str], names: Sequence[str] = ()) -> bool:
    """Say whether a row holds the columns' units.

    A unit under a name such as "time" settles it. Otherwise every cell must be a unit.
    """
    pairs = zip(names, cells, strict=False)
    if any(_AXIS.fullmatch(key(name)) and _UNIT.fullmatch(key(cell)) for name, cell in pairs):
        return not any(map(is_number, cells))
    stated = [cell for cell in cells if key(cell) not in _NO_UNIT]
    return bool(stated) and all(
        _UNIT.fullmatch(key(cell)) or re.fullmatch(r"\[[^\d\s].*]", cell) for cell in stated
    )


def _has_row_names(names: Sequence[str], below: Sequence[str], mark: str) -> bool:
    """Say whether the rows begin with R's row names.

    R's write.table begins each row with its number, and gives that column no name.
    A decimal comma or an unnamed last column also makes a row too long, so more must agree.
    """
    lines, rows = [line for line in below if line.strip()], []
    for line in lines:
        rows.append(cells := split(line, mark))
        if len(cells) != len(names) + 1 or not cells[0].isdecimal():
            return False
    if not names or not any(row[-1] for row in rows) or len({row[0] for row in rows}) < len(rows):
        return False
    if all(line.startswith('"') and line.count('"') < 2 * len(cells) for line in lines):
        return True  # R quotes the row's name, and no other number
    times = [float(row[1].replace(",", ".")) for row in rows if is_number(row[1])]
    return (
        mark != ","
        and _AXIS.fullmatch(key(names[0])) is not None
        and all(row[0] == str(number) for number, row in enumerate(rows, 1))
        and len(times) == len(rows) > 2
        and all(early < late for early, late in pairwise(times))
    )


def tables_in(path: Path) -> Iterator[Table]:
    """Yield the table that each of the first lines would be the header of, comments last."""
    for sheet, head in heads_of(path):
        for index, line in sorted(enumerate(head), key=lambda one: one[1].startswith(("#", '"#'))):
            if not re.search(r"[^\W\d_eE]", line):
                continue
            marks = [mark for mark in _DELIMITERS if mark in line.strip("\n ")]
            if " " in marks and len(marks) > 1:
                marks.remove(" ")
            marks = marks if marks not in ([], [" "]) else [*marks, ";"]
            for mark in ["\t"] if sheet else marks:
                names = split(line, mark)
                while names and not names[-1]:
                    names.pop()
                if _has_row_names(names, head[index + 1 :], mark):
                    names.insert(0, "")
                below = split("".join(head[index + 1 : index + 2]), mark)
                units = below if _is_units(below, names) else []
                yield Table(path, names, mark, index + 1 + bool(units), units, sheet, head)


def find_table(path: Path, is_header: Callable[[list[str]], bool], what: str) -> Table:
    """Return the table under the first row whose keys pass the test."""
    for table in tables_in(path):
        if is_header(table.keys):
            return table
    raise InputError(f"{path} has no header row of {what}. Check the file and --format.")


def numeric_table(
    path: Path, is_data: Callable[[list[str]], bool] = lambda cells: any(map(is_number, cells))
) -> tuple[Table, list[int]] | None:
    """Return a table of numbers that need not have a header, and which columns hold numbers.

    With no header, the columns are named 1, 2 and so on.
    """
    for sheet, head in heads_of(path):
        filled = [(at, line) for at, line in enumerate(head) if re.search(r'[^\s,;|"]', line)]
        rows = [
            line
            for _, line in filled
            if not line.startswith("#") and is_data(split(line, _delimiter(line, sheet)))
        ]
        if not rows:
            continue
        typical = rows[len(rows) // 2].strip("\n")  # titles vary, so take a row well inside
        mark = _delimiter(typical, sheet)
        if mark == "," and _has_decimal_commas(typical, [line for _, line in filled]):
            mark = "\t"
        cells = split(typical, mark)
        if not (numeric := [place for place, cell in enumerate(cells) if is_number(cell)]):
            continue
        first = _first_row([line for _, line in filled], mark, numeric)
        above = [split(line.lstrip("# "), mark) for _, line in filled[:first][-2:]]
        units = above.pop() if len(above) == 2 and _is_units(above[1], above[0]) else []
        if above and _has_row_names(above[-1], head[filled[first][0] :], mark) and numeric[1:]:
            above[-1], numeric = ["", *above[-1]], numeric[1:]
        if not above or len(above[-1]) <= numeric[-1]:
            above.append([str(n + 1) for n in range(len(cells))])
        return Table(path, above[-1], mark, filled[first][0], units, sheet, head), numeric
    return None


def _delimiter(line: str, sheet: str) -> str:
    marks = "" if sheet else "\t;|, "
    return next((mark for mark in marks if len(split(line.strip("\n"), mark)) > 1), "\t")


def _first_row(lines: list[str], mark: str, numeric: list[int]) -> int:
    """Return where the numbers begin. A bad value at the top is a row too, and no header."""
    rows = [[] if _is_comment(line) else split(line, mark) for line in lines]
    places = ([place for place, cell in enumerate(row) if is_number(cell)] for row in rows)
    first = next(index for index, own in enumerate(places) if own[:1] == numeric[:1])
    while first and len(row := rows[first - 1]) > numeric[0] and not _is_units(row):
        cell, upper = row[numeric[0]], rows[first - 2] if first > 1 else []
        under_header = len(upper) == len(row) and any(_AXIS.fullmatch(key(name)) for name in upper)
        if not (
            SHEET_ERROR.fullmatch(cell)
            or (len(row) == len(rows[first]) and _LIKE_A_VALUE.fullmatch(cell))
            or (
                under_header and not time_unit(cell) and (len(row) == 1 or any(map(is_number, row)))
            )
        ):
            break
        first -= 1
    return first


def _has_decimal_commas(typical: str, head: list[str]) -> bool:
    """Tell one column of "12,5" from two columns, whose second would be a code that repeats."""
    number = re.compile(r"\s*[-+]?\d+,(\d+(?:[eE][-+]?\d+)?)\s*")
    after = [found[1] for line in head if (found := number.fullmatch(line))]
    first = next((at for at, line in enumerate(head) if re.match(r"\s*[-+]?\d", line)), 0)
    two_names = first > 0 and len([name for name in split(head[first - 1], ",") if name]) == 2
    return bool(number.fullmatch(typical)) and not two_names and len(set(after)) > 3


def per_second(table: Table, column: int) -> float:
    """Return how many of a column's units make a second. With no unit given, they are seconds."""
    name, unit = table.names[column], table.unit(column)
    glued = re.search("(ms|msec)$", key(name))  # as in "rtms"
    named = time_unit(name) or (glued and "ms")
    usable = time_unit(unit) not in (None, "min") and named in (None, time_unit(unit))
    if key(unit) not in _NO_UNIT and not usable:
        raise InputError(
            f"{table.path}: {name!r} has the unit {unit!r} under it. Give it in s or ms, and "
            "say the same in its name."
        )
    return PER_SECOND[named or time_unit(unit) or "s"]
