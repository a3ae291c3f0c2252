"""Reads the times at which another system saw edges, from a user's text file."""

from __future__ import annotations

import logging
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from appliance.core.cells import PER_SECOND, time_unit
from appliance.core.errors import InputError, listed
from appliance.core.table import Table, key, numeric_table, per_second
from appliance.core.trace import Floats
from appliance.recording.importers.columns import is_time, named

_log = logging.getLogger(__name__)

LIMIT_MB = 200
LIMIT_EDGES = 2_000_000

_SAMPLES = re.compile(r".*samples?(number|no|index)?")
_TIME_LIKE = re.compile(r".*(time|onset|edge|rising).*")


@dataclass(frozen=True)
class Edges:
    """Times, and the line of the file that gave each."""

    time_s: Floats
    lines: NDArray[np.int64]


def read_edges(
    path: Path, column: str | None = None, unit: str | None = None, rate_hz: float | None = None
) -> Edges:
    """Read one column. It is in samples if there is a rate, else in `unit` or its name's, or s."""
    table, numeric = _table(path)
    found = _read(table, _column(table, numeric, column), unit, rate_hz)
    if (empty := np.isnan(found.time_s)).any():
        lines = listed(map(str, found.lines[empty]), 5)
        _log.warning("%s: These lines have no time, and were left out: %s.", path, lines)
    order = np.argsort(found.time_s, kind="stable")[: (~empty).sum()]
    return Edges(found.time_s[order], found.lines[order])


def read_times(
    path: Path, column: str | None = None, unit: str | None = None, rate_hz: float | None = None
) -> Edges:
    """Read other times of that system, in the file's order and with NaN for an empty cell.

    The options are those of its edges, and hold only where this file does not say otherwise.
    """
    table, numeric = _table(path)
    fits = column and (key(column) in table.keys or (column.isdecimal() and len(numeric) > 1))
    place = _column(table, numeric, column if fits else None)
    if time_unit(table.names[place]) or time_unit(table.unit(place)):
        unit = rate_hz = None
    return _read(table, place, unit, rate_hz)


def _table(path: Path) -> tuple[Table, list[int]]:
    if path.is_file() and path.stat().st_size > LIMIT_MB * 1e6:
        raise InputError(f"{path} is over the limit of {LIMIT_MB} MB. Give edges, not the signal.")
    if not (found := numeric_table(path)):
        raise InputError(f"{path} holds no column of numbers. Give one time on each line.")
    return found


def _read(table: Table, place: int, unit: str | None, rate_hz: float | None) -> Edges:
    path, name = table.path, table.names[place]
    in_samples = any(map(_SAMPLES.fullmatch, (table.keys[place], key(table.unit(place)))))
    if rate_hz is None and unit is None and in_samples:
        raise InputError(f"{path}: {name!r} counts samples. Give their rate with --rate.")
    ticks_hz = rate_hz or (PER_SECOND[unit] if unit else per_second(table, place))

    def within_limit(cells: list[str], line: int) -> bool:
        if line > LIMIT_EDGES + table.skip:
            raise InputError(f"{path} has over {LIMIT_EDGES} edges. Give edges, not the signal.")
        return True

    rows = table.read([place], keep=within_limit)
    assert rows.lines is not None
    return Edges(rows.numbers[place] / ticks_hz, rows.lines)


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
