"""Reads the times at which another system saw edges, from a user's text file."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from appliance.core.errors import InputError
from appliance.core.trace import Floats
from appliance.recording.importers.cells import is_number
from appliance.recording.importers.columns import is_time, named, time_unit
from appliance.recording.importers.options import PER_SECOND, listed
from appliance.recording.importers.table import Table, head_of, key, split

LIMIT_MB = 200
LIMIT_EDGES = 2_000_000

_SAMPLES = re.compile(r".*samples?(number|no|index)?")
_LIKE_A_VALUE = re.compile(r"[-+]?[.,]?\d\S*( \w?s)?|nan|n/?a|null|-?inf", re.IGNORECASE)
_TIME_LIKE = re.compile(r".*(time|onset|edge|rising).*")


@dataclass(frozen=True)
class Edges:
    """Times in rising order, and the line of the file that gave each."""

    time_s: Floats
    lines: NDArray[np.int64]


def read_edges(
    path: Path, column: str | None = None, unit: str | None = None, rate_hz: float | None = None
) -> Edges:
    """Read one column. It is in samples if there is a rate, else in `unit` or its name's, or s."""
    if path.is_file() and path.stat().st_size > LIMIT_MB * 1e6:
        raise InputError(f"{path} is over the limit of {LIMIT_MB} MB. Give edges, not the signal.")
    table, numeric = _table(path)
    place = _column(table, numeric, column)
    name = table.names[place]
    if rate_hz is None and unit is None and _SAMPLES.fullmatch(table.keys[place]):
        raise InputError(f"{path}: {name!r} counts samples. Give their rate with --rate.")
    per_second = rate_hz or PER_SECOND[unit or time_unit(name) or "s"]

    def within_limit(cells: list[str], line: int) -> bool:
        if line > LIMIT_EDGES + table.skip:
            raise InputError(f"{path} has over {LIMIT_EDGES} edges. Give edges, not the signal.")
        return True

    rows = table.read([place], keep=within_limit)
    assert rows.lines is not None
    values = rows.numbers[place]
    order = np.argsort(values, kind="stable")[: np.isfinite(values).sum()]
    return Edges(values[order] / per_second, rows.lines[order])


def _table(path: Path) -> tuple[Table, list[int]]:
    """Return the table, with or without a header, and which of its columns hold numbers."""
    head = [(at, line) for at, line in enumerate(head_of(path)) if re.search(r"[^\s,;|\"]", line)]
    rows = [line for _, line in head if re.search(r"\d", line) and not line.startswith("#")]
    # Titles and headers vary, so the shape is taken from a row well inside.
    typical = rows[len(rows) // 2].strip("\n") if rows else ""
    delimiter = next((mark for mark in "\t;|, " if len(split(typical, mark)) > 1), "\t")
    if delimiter == "," and _has_decimal_commas(typical, [line for _, line in head]):
        delimiter = "\t"
    cells = split(typical, delimiter)
    numeric = [place for place, cell in enumerate(cells) if is_number(cell)]
    if not numeric:
        raise InputError(f"{path} holds no column of numbers. Give one edge's time on each line.")

    def is_data(line: str) -> bool:
        own = split(line, delimiter)
        numbers = [place for place, cell in enumerate(own) if is_number(cell)]
        return numbers[:1] == numeric[:1] and not line.startswith("#")

    first = next(index for index, (_, line) in enumerate(head) if is_data(line))
    while len(cells) == 1 and first and _is_value([line for _, line in head[:first]]):
        first -= 1
    above = split(head[first - 1][1].lstrip("# "), delimiter) if first else []
    upper = split(head[first - 2][1], delimiter) if first > 1 else []
    if len(upper) == len(above) > 1 and any(cell.strip("[]()") in PER_SECOND for cell in above):
        above = [  # a row of units under the names
            f"{name} {unit}" if time_unit(unit) and not time_unit(name) else name
            for name, unit in zip(upper, above, strict=True)
        ]
    names = above if len(above) > numeric[-1] else [str(n + 1) for n in range(len(cells))]
    return Table(path, names, delimiter, head[first][0]), numeric


def _is_value(above: list[str]) -> bool:
    """Say whether the last line above a lone column's numbers is a bad value, and no header."""
    *_, upper, last = ("", *(line.strip().strip('"') for line in above))
    if last.startswith("#") or last.strip("[]()") in PER_SECOND:
        return False
    return bool(_LIKE_A_VALUE.fullmatch(last)) or (is_time(key(upper)) and not time_unit(last))


def _has_decimal_commas(typical: str, head: list[str]) -> bool:
    """Tell one column of "12,5" from two columns, whose second would be a code that repeats."""
    number = re.compile(r"\s*[-+]?\d+,(\d+(?:[eE][-+]?\d+)?)\s*")
    after = [found[1] for line in head if (found := number.fullmatch(line))]
    first = next((at for at, line in enumerate(head) if re.match(r"\s*[-+]?\d", line)), 0)
    two_names = first > 0 and len([name for name in split(head[first - 1], ",") if name]) == 2
    return bool(number.fullmatch(typical)) and not two_names and len(set(after)) > 3


def _column(table: Table, numeric: list[int], wanted: str | None) -> int:
    if (place := named(table, wanted, "time")) is not None:
        return place
    keys = table.keys
    for found in (
        [place for place, name in enumerate(keys) if is_time(name)],
        numeric,
        [place for place in numeric if _TIME_LIKE.fullmatch(keys[place])],
        [place for place in numeric if _SAMPLES.fullmatch(keys[place])],
    ):
        if len(found) == 1:
            return found[0]
    raise InputError(
        f"{table.path} has several columns. Give --time-column one of: {listed(table.names, 40)}."
    )
