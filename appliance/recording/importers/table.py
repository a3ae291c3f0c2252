"""Delimited text: finds the header row, then reads chosen columns in batches."""

from __future__ import annotations

import csv
import re
import sys
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from appliance.core.errors import InputError
from appliance.core.textfile import read_lines
from appliance.core.trace import Floats
from appliance.recording.importers.cells import Numbers
from appliance.recording.importers.options import LIMIT_MB
from appliance.recording.importers.samples import no_samples

_HEAD_LINES = 300
_DELIMITERS = "\t;,| "
_BATCH = 2000

Keep = Callable[[list[str], int], bool]


def key(name: str) -> str:
    """Return a name without case, spaces or punctuation: "Time (µs)" gives "timeus"."""
    return re.sub(r"[\W_]", "", re.sub("[\u00b5\u03bc]", "u", name.lower()).replace("²", "2"))


def head_of(path: Path) -> list[str]:
    """Return the lines in which a header is looked for."""
    return list(islice(read_lines(path, LIMIT_MB), _HEAD_LINES))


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

    def only(self, rows: NDArray[np.bool_]) -> Rows:
        return Rows(
            {column: values[rows] for column, values in self.numbers.items()},
            {column: values[rows] for column, values in self.texts.items()},
            None if self.lines is None else self.lines[rows],
        )


@dataclass(frozen=True)
class Table:
    """A table whose rows start after `skip` lines."""

    path: Path
    names: list[str]
    delimiter: str = ","
    skip: int = 0

    @property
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

    def rows(self, whole_lines: bool = False) -> Iterator[tuple[int, list[str]]]:
        """Yield each row that is not empty or a comment, after its line number."""
        lines: Iterator[str] = islice(read_lines(self.path, LIMIT_MB), self.skip, None)
        if whole_lines:
            lines = (line for line in lines if line.endswith("\n"))
        if self.delimiter == " ":
            lines = map(str.strip, lines)
        reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True, strict=True)
        line = self.skip
        try:
            for cells in reader:
                line = self.skip + reader.line_num
                if (cells and cells[0][:1].isdigit()) or _has_content(cells):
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
        whole_lines: bool = False,
        commas_are_decimal: bool = False,
    ) -> Rows:
        """Read columns, skipping None. `keep` sees each row and its line, and may add cells."""
        converter, added = Numbers(self.path), Numbers(self.path)
        values: dict[int, list[Floats]] = {c: [] for c in (*numbers, *flags) if c is not None}
        words: dict[int, list[str]] = {c: [] for c in texts if c is not None}
        places: list[NDArray[np.int64]] = []
        rows = self._even_rows(keep, whole_lines)
        while batch := list(islice(rows, _BATCH)):
            lines = [line for line, _ in batch]
            places.append(np.array(lines, dtype=np.int64))
            for column, parts in values.items():
                cells = [row[column] for _, row in batch]
                judge = converter if column < len(self.names) else added
                parts.append(judge.convert(cells, lines, column in flags))
            for column, seen in words.items():
                seen += [sys.intern(row[column].strip()) for _, row in batch]
        if not places:
            raise no_samples(self.path)
        converter.check(commas_are_decimal or self.delimiter == ";")
        return Rows(
            {column: np.concatenate(values.pop(column)) for column in list(values)},
            {column: np.array(seen, dtype=object) for column, seen in words.items()},
            np.concatenate(places),
        )

    def _even_rows(self, keep: Keep | None, whole_lines: bool) -> Iterator[tuple[int, list[str]]]:
        width = len(self.names)
        for line, cells in self.rows(whole_lines):
            if len(cells) != width:
                if "".join(cells[width:]).strip():
                    raise InputError(
                        f"{self.path}, line {line}: more cells than the header has names. "
                        "If the numbers have decimal commas, separate the cells with semicolons."
                    )
                cells = cells[:width] + [""] * (width - len(cells))
            if keep is None or keep(cells, line):
                yield line, cells


def _has_content(cells: list[str]) -> bool:
    """A row that starts with # is a comment, unless that is a spreadsheet's error like #N/A."""
    return bool("".join(cells).strip()) and not re.match("#(?![A-Z/0]+[!?]?$)", cells[0])


def tables_in(path: Path, head: list[str]) -> Iterator[Table]:
    """Yield the table that each of the first lines would be the header of."""
    for index, line in enumerate(head):
        if not re.search(r"[^\W\d_eE]", line):
            continue
        marks = [mark for mark in _DELIMITERS if mark in line.strip("\n ")]
        if " " in marks and len(marks) > 1:
            marks.remove(" ")
        for mark in marks if marks not in ([], [" "]) else [*marks, ";"]:
            names = split(line, mark)
            while names and not names[-1]:
                names.pop()
            yield Table(path, names, mark, index + 1)


def find_table(path: Path, is_header: Callable[[list[str]], bool], what: str) -> Table:
    """Return the table under the first row whose keys pass the test."""
    for table in tables_in(path, head_of(path)):
        if is_header(table.keys):
            return table
    raise InputError(f"{path} has no header row of {what}. Check the file and --format.")
