"""Reads a recording's `samples.csv` and `events.csv`, also after a spreadsheet has saved them."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from appliance.core.cells import NotANumberError, from_cell
from appliance.core.columns import Columns
from appliance.core.errors import InputError
from appliance.core.table import Table, key, tables_in

TEXT_COLUMNS = (
    "kind",
    "reason",
    "output",
    "detail",
    "block",
    "trial",
    "problem",
    "image",
    "trouble",
)
_NUMBERS = ("time_s", "frame", "valid", "pupil", "accepted", "capture_time_s", "delay_ms")
_FLAGS = ("valid", "accepted")
_EXACT = re.compile(r".*(time_s|frame)|pupil")  # float32 would lose digits that matter


def own_table(path: Path, required: Sequence[str], counted_rows: int | None = None) -> Table:
    """Return one of our tables. A half-written last row is never among its rows."""
    for table in tables_in(path):
        if {*map(key, required)} <= {*table.keys}:
            ours = {key(name): name for name in (*TEXT_COLUMNS, *_NUMBERS)}
            return replace(
                table,
                names=[
                    ours.get(key(name), re.sub(r"\W+", " ", name.lower()).strip().replace(" ", "_"))
                    for name in table.names
                ],
                keep_spaces=" " not in table.head[table.skip - 1],
                whole_lines=True,
                counted_rows=counted_rows,
            )
    raise InputError(f"{path} lacks the columns {', '.join(required)}. Restore it from a copy.")


def read_own(
    path: Path,
    required: Sequence[str],
    wanted: Collection[str] | None = None,
    counted_rows: int | None = None,
    small: bool = False,
) -> Columns:
    """Read the `required` columns and those `wanted` that are there, or else all of them."""
    table = own_table(path, required, counted_rows)
    places = {
        name: place
        for place, name in enumerate(table.names)
        if wanted is None or name in wanted or name in required
    }
    texts = {place for name, place in places.items() if name in TEXT_COLUMNS}
    flags = [place for name, place in places.items() if name in _FLAGS]
    single = [place for name, place in places.items() if small and not _EXACT.fullmatch(name)]
    while True:
        try:
            numbers = set(places.values()) - texts
            rows = table.read(numbers, flags, texts, single=single, may_be_empty=True)
            break
        except NotANumberError as error:
            if error.column is None or table.names[error.column] in _NUMBERS:
                raise InputError(f"{error} Restore the file from a copy if you can.") from error
            texts.add(error.column)  # a column of text that we do not know
    for place, text in rows.texts.items():
        spaces = "" if table.names[place] in ("detail", "image") else None
        plain = {cell: from_cell(cell.strip(spaces)) for cell in set(text)}
        if any(cell != own for cell, own in plain.items()):
            text[:] = [plain[cell] for cell in text]
    values = {n: rows.texts[at] if at in texts else rows.numbers[at] for n, at in places.items()}
    assert rows.lines is not None
    return Columns(path, values, rows.lines)


def empty_column(name: str, rows: int) -> NDArray[Any]:
    """Return a column that an older recording lacks."""
    return np.full(rows, "", dtype=object) if name in TEXT_COLUMNS else np.full(rows, np.nan)


def read_events(path: Path, counted_rows: int | None = None) -> Columns:
    """Read every column of an `events.csv`."""
    events = read_own(path, ("time_s", "kind", "accepted"), counted_rows=counted_rows)
    kinds = {kind: kind.strip().lower() for kind in set(events["kind"])}
    events.values["kind"] = np.array([kinds[kind] for kind in events["kind"]], dtype=object)
    garbled = [kind for kind in kinds.values() if not re.fullmatch(r"[a-z0-9_ -]+", kind)]
    fired = events["accepted"] == 1
    wrong = ~fired & (events["accepted"] != 0)
    wrong |= fired & np.isnan(events["time_s"]) & (events["kind"] != "light")
    for kind in garbled:
        wrong |= fired & (events["kind"] == kind)
    if wrong.any():
        raise InputError(f"{events.place(int(wrong.argmax()))} is damaged. Restore it from a copy.")
    return events
