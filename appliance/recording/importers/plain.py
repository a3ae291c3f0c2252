"""A plain table of any laboratory's making."""

from __future__ import annotations

from pathlib import Path

from appliance.errors import InputError
from appliance.recording.importers.cells import is_number
from appliance.recording.importers.columns import is_size, is_time
from appliance.recording.importers.layout import find_layout, traces_of
from appliance.recording.importers.model import ReadOptions, Trace
from appliance.recording.importers.table import Table, head_of, key, split, tables_in


def read(path: Path, options: ReadOptions) -> list[Trace]:
    """Read a table whose columns are found by name, or named by the options."""
    layout = find_layout(plain_table(path, options), options)
    return traces_of(layout, layout.read(), options)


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
        return best
    if (options.pupil_column or "").isdecimal() and (bare := _headless(path, head)):
        return bare
    raise InputError(
        f"{path} has no header row with columns such as time_s and pupil. Add one, or give the "
        "columns by number, as in --time-column 1 --pupil-column 2."
    )


def _headless(path: Path, head: list[str]) -> Table | None:
    first = next((line for line in head if line.strip()), "")
    for delimiter in [mark for mark in "\t;,| " if mark in first.strip()] or [";"]:
        if any(map(is_number, cells := split(first, delimiter))):
            return Table(path, [str(n + 1) for n in range(len(cells))], delimiter)
    return None
