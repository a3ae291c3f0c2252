"""Reads a user's table by the names of its columns, with times converted to seconds."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from appliance.core import workbook
from appliance.core.cells import TIME_UNIT, NotANumberError, is_number
from appliance.core.errors import InputError, listed
from appliance.core.table import HEAD_LINES, Table, key, per_second, tables_in
from appliance.core.textfile import check_length


@dataclass(frozen=True)
class Columns:
    """Columns by name. Numbers are floats, NaN where empty; text is trimmed, "" where empty.

    `lines` has each row's line in the file. `headings` has the file's own name for each column,
    and `unread` the names of the columns that were left out.
    """

    path: Path
    values: dict[str, NDArray[Any]]
    lines: NDArray[np.int64]
    headings: dict[str, str] = field(default_factory=dict)
    unread: Sequence[str] = ()

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self.values[name]

    def __contains__(self, name: str) -> bool:
        return name in self.values

    def __len__(self) -> int:
        return len(self.lines)

    def place(self, row: int) -> str:
        """Return such as "study.csv, line 4", to begin a message."""
        return f"{self.path}, line {self.lines[row]}"


def read_columns(
    path: Path,
    what: str,
    required: Sequence[str],
    optional: Sequence[str] = (),
    numbers: Collection[str] = (),
    aliases: Mapping[str, Sequence[str]] | None = None,
    others: bool = False,
    limit_rows: int = 200_000,
    paths: Collection[str] = (),
) -> Columns:
    """Read a user's table. `what` names it in messages, as in "table of requests".

    `required` columns must be there and have no empty cell. A name that ends in `_s` is a number
    of seconds: it is found with no unit or another one too, and converted. `numbers` names any
    other numeric columns. With `others`, all remaining columns are read as text, under their own
    names. Text that looks alike is made alike, except in the columns of `paths`, since a file's
    name must stay as it is. The table may have no rows.
    """
    if not path.is_file():
        raise InputError(f"There is no file {path}. Check the path of the {what}.")
    if not workbook.is_workbook(path):
        check_length(path, limit_rows / 2000, limit_rows + HEAD_LINES)

    def place_of(table: Table, name: str) -> int | None:
        stems = [key(one.removesuffix("_s")) for one in (name, *(aliases or {}).get(name, ()))]
        # In a name such as duration_min, min may be the least.
        ending = f"s?((in)?(?!min)({TIME_UNIT}))?" if name.endswith("_s") else ""
        fits = (have for stem in stems for have in table.keys if re.fullmatch(stem + ending, have))
        return table.find(key(name), *fits)

    def likeness(table: Table) -> tuple[int, bool]:
        """Rate a possible header. A title such as "Onsets" has no number under it."""
        known = sum(place_of(table, name) is not None for name in optional)
        return known, any(map(is_number, next(table.first_rows(), [])))

    fitting = [t for t in tables_in(path) if all(place_of(t, n) is not None for n in required)]
    if not fitting:
        may_have = f", and may have {listed(optional)}" if optional else ""
        raise InputError(
            f"{path} is no {what}: it needs a header row with {listed(required)}{may_have}."
        )
    table = max(fitting, key=likeness)
    places = {n: at for n in (*required, *optional) if (at := place_of(table, n)) is not None}
    rest = {name: at for at, name in enumerate(table.names) if name and at not in places.values()}
    if others:
        places, rest = (
            {**places, **{name: at for name, at in rest.items() if name not in places}},
            {},
        )
    numeric = {
        name: at
        for name, at in places.items()
        if name in numbers or (name.endswith("_s") and name in (*required, *optional))
    }
    texts = [at for name, at in places.items() if name not in numeric]
    try:
        rows = replace(table, text_first=0 not in numeric.values()).read(
            numeric.values(), texts=texts, may_be_empty=True
        )
    except NotANumberError as error:
        if error.column in [places[name] for name in required]:
            error.args = (error.args[0], "Correct it or remove the row.")
        raise
    assert rows.lines is not None
    values = {n: rows.numbers[at] if n in numeric else rows.texts[at] for n, at in places.items()}
    for name in places.keys() - numeric.keys() - {*paths}:
        values[name][:] = [_usual_spelling(cell) for cell in values[name]]
    for name, at in numeric.items():
        if name.endswith("_s"):
            values[name] = values[name] / per_second(table, at)
    headings = {name: table.names[at] for name, at in places.items()}
    found = Columns(path, values, rows.lines, headings, list(rest))
    for name in required:
        if (empty := np.isnan(found[name]) if name in numeric else found[name] == "").any():
            raise InputError(
                f"{found.place(int(empty.argmax()))}: {headings[name]} is empty. "
                "Fill it in or remove the row."
            )
    return found


def _usual_spelling(text: str) -> str:
    """Return text with ordinary spaces for no-break ones, and each accent joined to its letter."""
    return unicodedata.normalize("NFC", text).replace("\u00a0", " ").replace("\u202f", " ")
