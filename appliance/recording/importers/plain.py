"""A plain table of any laboratory's making."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from appliance.core.errors import InputError
from appliance.core.trace import Trace
from appliance.recording.importers.cells import is_number
from appliance.recording.importers.columns import is_size, is_time
from appliance.recording.importers.layout import find_layout, traces_of
from appliance.recording.importers.options import ReadOptions
from appliance.recording.importers.samples import one_eye
from appliance.recording.importers.table import Table, head_of, key, split, tables_in

_SIDES = {"l": "left", "left": "left", "r": "right", "right": "right"}
_UNIT = re.compile(r"s|sec|[mun]s|mm2?|px2?|pixels?|deg|au")


def read(path: Path, options: ReadOptions) -> list[Trace]:
    """Read a table whose columns are found by name, or named by the options."""
    table = plain_table(path, options)
    layout = replace(find_layout(table, options), eye=table.find("eye", "eyeid"))
    rows = layout.read()
    labels = set() if layout.eye is None else set(rows.texts[layout.eye])
    sides = {label: _SIDES.get(label.lower()) for label in labels}
    if layout.eye is None or not all(sides.values()):
        if len(labels) > 1 and table.find("eye") is None:
            raise InputError(
                f"{path} mixes the rows of several eyes. Write left or right in its eye column, "
                "or keep the rows of one."
            )
        return traces_of(layout, rows, options)
    sizes, side_of = rows.numbers[layout.sizes[0].column], np.vectorize(sides.get)
    row_sides = side_of(rows.texts[layout.eye])
    eyes = [
        Trace(np.empty(0), np.where(sizes > 0, sizes, np.nan)[row_sides == side], eye=str(side))
        for side in set(sides.values())
    ]
    eye = one_eye(eyes, options.eye)
    traces = traces_of(layout, rows.only(row_sides == eye.eye), options)
    return [replace(trace, eye=eye.eye, notes=trace.notes + eye.notes) for trace in traces]


def plain_table(path: Path, options: ReadOptions) -> Table:
    """Return the table under the row that looks most like its header."""
    head = head_of(path)

    def likeness(table: Table) -> tuple[bool, bool, bool, int]:
        keys = table.keys
        time = key(options.time_column or "\0") in keys if options.time_column else False
        size = key(options.pupil_column or "\0") in keys if options.pupil_column else False
        time, size = time or any(map(is_time, keys)), size or any(map(is_size, keys))
        below = (split(line, table.delimiter) for line in head[table.skip :])
        numeric = any(map(is_number, next(filter(any, below), [])))
        return time and size, size and numeric, numeric, len(keys)

    headers = [table for table in tables_in(path, head) if not any(map(is_number, table.names))]
    headers = headers or [table for table in tables_in(path, head) if likeness(table)[0]]
    if (best := max(headers, key=likeness, default=None)) and any(likeness(best)[:3]):
        return _with_units(best, head)
    if (options.pupil_column or "").isdecimal() and (bare := _headless(path, head)):
        return bare
    raise InputError(
        f"{path} has no header row with columns such as time_s and pupil. Add one, or give the "
        "columns by number, as in --time-column 1 --pupil-column 2."
    )


def _with_units(table: Table, head: list[str]) -> Table:
    """Take a row of units under the header as part of the names."""
    units = [key(cell) for cell in split("".join(head[table.skip :][:1]), table.delimiter)]
    if not any(units) or not all(_UNIT.fullmatch(unit) for unit in units if unit):
        return table
    units += [""] * len(table.names)
    names = [
        f"{name} ({unit})" if not key(name).endswith(unit) and _takes(name, unit) else name
        for name, unit in zip(table.names, units, strict=False)
    ]
    return replace(table, names=names, skip=table.skip + 1)


def _takes(name: str, unit: str) -> bool:
    return unit in ("deg", "px") or is_time(key(name + unit)) or is_size(key(name + unit))


def _headless(path: Path, head: list[str]) -> Table | None:
    first = next((line for line in head if line.strip()), "")
    for delimiter in [mark for mark in "\t;,| " if mark in first.strip()] or [";"]:
        if any(map(is_number, cells := split(first, delimiter))):
            return Table(path, [str(n + 1) for n in range(len(cells))], delimiter)
    return None
