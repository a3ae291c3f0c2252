"""Turns named columns into traces. Plain tables, vendors' tables and MATLAB files share it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from appliance.core import cells
from appliance.core.errors import InputError
from appliance.core.table import Keep, Rows, Table
from appliance.core.trace import Floats, Trace, noted, rows_of
from appliance.recording.importers import columns
from appliance.recording.importers.options import ReadOptions
from appliance.recording.importers.samples import one_eye, seconds, sizes, unit_by_rate

_RECORDS = ("record", "recordid", "recording", "trial", "subject", "participant", "session")
_MOST_NEGATIVE, _LOSS_CODES = 0.05, 5


@dataclass(frozen=True)
class Layout:
    """Which column holds what. `gaze` has a pair for each of `sizes`."""

    table: Table
    time: int | None
    sizes: list[columns.Size]
    gaze: list[tuple[int | None, int | None]]
    frame: int | None
    valid: int | None
    speed: int | None
    confidence: int | None
    record: int | None
    eye: int | None = None

    @property
    def numbers(self) -> list[int | None]:
        gaze = [column for pair in self.gaze for column in pair]
        others = [self.time, self.frame, self.speed, self.confidence]
        return [*others, *(size.column for size in self.sizes), *gaze]

    def read(self, *more: int | None, keep: Keep | None = None) -> Rows:
        """Read these columns, and `more` that may hold words like "yes"."""
        in_mm = all(size.unit == "mm" for size in self.sizes)  # so never in the thousands
        flags, texts = [self.valid, *more], [self.record, self.eye]
        return self.table.read(self.numbers, flags, texts, keep, in_mm)


def find_layout(table: Table, options: ReadOptions, *time_keys: str) -> Layout:
    """Return the layout. `time_keys` are a vendor's own names for the time."""
    time = None if options.time_column else table.find(*time_keys)
    found = columns.size_columns(table, options)
    speed = columns.named(table, options.speed_column, "speed")
    return Layout(
        table,
        columns.time_column(table, options) if time is None else time,
        found,
        [columns.gaze_columns(table, options, size.eye) for size in found],
        table.find("frame", "framenumber", "frameindex"),
        table.find("valid"),
        table.find("speed") if speed is None else speed,
        table.find("confidence"),
        table.find(*_RECORDS),
    )


def eyes_of(layout: Layout, rows: Rows, time_s: Floats) -> list[Trace]:
    """Return a trace for each column of sizes."""
    frame, valid, eyes = rows.get(layout.frame), rows.get(layout.valid), []
    whole = frame is not None and bool(((frame == np.round(frame)) & (abs(frame) < 2**53)).all())
    for size, (x, y) in zip(layout.sizes, layout.gaze, strict=True):
        _check_not_centred(layout, rows, size.column)
        pupil = sizes(rows.numbers[size.column])
        if valid is not None:
            pupil[valid == 0] = np.nan
        named_gaze = x is not None and x < len(layout.table.names)
        eyes.append(
            Trace(
                time_s,
                pupil,
                size.unit,
                size.measure,
                frame.astype(np.int64) if frame is not None and whole else None,
                rows.get(x),
                rows.get(y),
                rows.get(layout.speed),
                rows.get(layout.confidence),
                columns.gaze_unit(layout.table.names[x or 0]) if named_gaze else "unknown",
                size.eye,
            )
        )
    return eyes


def _check_not_centred(layout: Layout, rows: Rows, column: int) -> None:
    """A tracker marks a loss with one number. Many below 0 are signal, which would be dropped."""
    values = rows.numbers[column]
    below = values[values < 0]
    if len(below) > _MOST_NEGATIVE * len(values) and len(np.unique(below)) > _LOSS_CODES:
        raise InputError(
            f"{layout.table.path}: {100 * len(below) / len(values):.0f} % of the sizes are below "
            "0, as after a z-score or a baseline correction. Give the sizes as they were measured."
        )


def times_of(layout: Layout, rows: Rows, options: ReadOptions) -> Floats:
    """Return every row's time in seconds, on the file's own clock."""
    path = layout.table.path
    if layout.time is not None:
        times = complete(layout, rows, layout.time)
        return seconds(times, time_unit(layout, times, options, "s"))
    if options.fps is None:
        raise InputError(
            f"{path} has nothing named like a time, such as time_s. "
            "Give its frame rate with --fps, or name its times with --time-column."
        )
    if layout.frame is not None:
        return np.round(complete(layout, rows, layout.frame) / options.fps, 6)
    if rows.lines is not None and (skips := np.diff(rows.lines) > 1).any():
        raise InputError(
            f"{path}, line {rows.lines[np.argmax(skips)] + 1}: with no times, an empty row could "
            "be a lost sample or nothing. Write NaN in it, or delete it."
        )
    return np.round(np.arange(len(rows.numbers[layout.sizes[0].column])) / options.fps, 6)


def time_unit(layout: Layout, times: Floats, options: ReadOptions, *usual: str) -> str:
    """Return the unit that the name or the option gives, or the `usual` one that fits the rate."""
    assert layout.time is not None
    path, name = layout.table.path, layout.table.names[layout.time]
    stated = cells.time_unit(name)
    if stated and options.time_unit not in (None, stated):
        raise InputError(f"{path}: {name!r} is in {stated}. Leave out --time-unit, or rename it.")
    if unit := stated or options.time_unit or unit_by_rate(times, usual):
        return unit
    raise InputError(
        f"{path} does not say whether {name!r} is in seconds, milliseconds or microseconds. "
        "Give --time-unit s, ms or us."
    )


def complete(layout: Layout, rows: Rows, column: int) -> Floats:
    """Return a column that no row may leave empty."""
    values = rows.numbers[column]
    if (empty := np.isnan(values)).any():
        raise InputError(
            f"{_place(layout, rows, int(np.argmax(empty)))}: {layout.table.names[column]} is "
            "empty. Fill it in, or delete the row."
        )
    return values


def traces_of(layout: Layout, rows: Rows, options: ReadOptions) -> list[Trace]:
    """Return a table's trace, or one for each record if its time starts again with each."""
    trace = one_eye(eyes_of(layout, rows, times_of(layout, rows, options)), options.eye)
    if options.fps and layout.time is not None:
        trace = noted(trace, "It has its own times, so --fps was not used.")
    parts: dict[str, Any] = {"": slice(None)}
    if layout.record is not None and (options.record or (np.diff(trace.time_s) <= 0).any()):
        parts = groups(rows.texts[layout.record])
    for part in parts.values():
        if (back := np.diff(trace.time_s[part]) <= 0).any():
            row = np.arange(len(trace.time_s))[part][np.argmax(back) + 1]
            raise InputError(
                f"{_place(layout, rows, row)}: the time must rise from row to row. "
                "Sort the rows, delete repeated ones, or split the file."
            )
    return [replace(rows_of(trace, part), record=name) for name, part in parts.items()]


def groups(labels: NDArray[Any]) -> dict[str, NDArray[np.intp]]:
    """Return the rows that bear each label, in the file's order."""
    starts = np.flatnonzero(np.r_[True, labels[1:] != labels[:-1]])
    runs: dict[str, list[NDArray[np.intp]]] = {}
    for run in np.split(np.arange(len(labels)), starts[1:]):
        runs.setdefault(labels[run[0]], []).append(run)
    return {label: np.concatenate(parts) for label, parts in runs.items()}


def _place(layout: Layout, rows: Rows, row: int) -> str:
    where = f"sample {row + 1}" if rows.lines is None else f"line {rows.lines[row]}"
    return f"{layout.table.path}, {where}"
