"""A plain table of any laboratory's making."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from appliance.core.cells import is_number
from appliance.core.errors import InputError
from appliance.core.table import Table, key, numeric_table, tables_in
from appliance.core.trace import Trace, rows_of
from appliance.recording.importers.clock import seconds
from appliance.recording.importers.columns import is_size, is_time
from appliance.recording.importers.layout import find_layout, times_of, traces_of
from appliance.recording.importers.options import ReadOptions
from appliance.recording.importers.samples import one_eye

_SIDES = {
    **dict.fromkeys(("l", "left", "lefteye", "os"), "left"),
    **dict.fromkeys(("r", "right", "righteye", "od"), "right"),
}


def read(path: Path, options: ReadOptions) -> list[Trace]:
    """Read a table whose columns are found by name, or named by the options."""
    table = plain_table(path, options)
    # E-Prime also has TimestampSec, which holds only the whole seconds.
    layout = replace(find_layout(table, options, "tettime"), eye=table.find("eye", "eyeid"))
    rows = layout.read()
    labels = set() if layout.eye is None else set(rows.texts[layout.eye])
    sides = {label: _SIDES.get(key(label)) for label in labels}
    if layout.eye is None or not all(sides.values()):
        if len(labels) > 1 and table.find("eye") is None:
            raise InputError(
                f"{path} mixes the rows of several eyes. Write left or right in its eye column, "
                "or keep the rows of one."
            )
        return traces_of(layout, rows, options)
    sizes, side_of = rows.numbers[layout.sizes[0].column], np.vectorize(sides.get)
    row_sides, time_s = side_of(rows.texts[layout.eye]), seconds(*times_of(layout, rows, options))
    both = Trace(time_s, np.where(sizes > 0, sizes, np.nan))
    eyes = [replace(rows_of(both, row_sides == side), eye=str(side)) for side in {*sides.values()}]
    eye = one_eye(eyes, options.eye)
    traces = traces_of(layout, rows.only(row_sides == eye.eye), options)
    return [replace(trace, eye=eye.eye, notes=trace.notes + eye.notes) for trace in traces]


def plain_table(path: Path, options: ReadOptions) -> Table:
    """Return the table under the row that looks most like its header."""

    def likeness(table: Table) -> tuple[bool, bool, bool, int]:
        keys = table.keys
        time = key(options.time_column or "\0") in keys if options.time_column else False
        size = key(options.pupil_column or "\0") in keys if options.pupil_column else False
        time, size = time or any(map(is_time, keys)), size or any(map(is_size, keys))
        numeric = any(map(is_number, next(table.first_rows(), [])))
        return time and size, size and numeric, numeric, len(keys)

    tables = list(tables_in(path))
    headers = [table for table in tables if not any(map(is_number, table.names))]
    headers = headers or [table for table in tables if likeness(table)[0]]
    if (best := max(headers, key=likeness, default=None)) and any(likeness(best)[:3]):
        return with_units(best)
    if (options.pupil_column or "").isdecimal() and (bare := numeric_table(path)):
        return bare[0]
    raise InputError(
        f"{path} has no header row with columns such as time_s and pupil. Add one, or give the "
        "columns by number, as in --time-column 1 --pupil-column 2."
    )


def with_units(table: Table) -> Table:
    """Take a row of units under the header as part of the names."""
    names = []
    for column, name in enumerate(table.names):
        unit = key(table.unit(column))
        fits = unit in ("deg", "px") or is_time(key(name + unit)) or is_size(key(name + unit))
        names.append(f"{name} ({unit})" if fits and not key(name).endswith(unit) else name)
    return replace(table, names=names)
