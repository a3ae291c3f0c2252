"""Turns named columns into traces. Every format that is a table or a set of vectors uses it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from appliance.core.cells import flag_value
from appliance.core.errors import InputError, listed
from appliance.core.table import Keep, Rows, Table
from appliance.core.trace import Floats, Message, Trace, usual_step
from appliance.recording.importers import clock, columns, flags
from appliance.recording.importers.options import ReadOptions
from appliance.recording.importers.samples import no_samples, one_eye, sizes, without_loss_codes

_TRIALS = ("trial", "trialid", "trialindex", "trialnumber", "trialnum", "trialno")
_RECORDS = ("record", "recordid", "recording", "trial", "subject", "participant", "session")
_FRAMES = ("frame", "framenumber", "frameindex")
_COUNTERS = ("frameidx", "frameid", "framenum", "frameno", "framenr", "framecount")
_MOST_NEGATIVE, _LOSS_CODES = 0.05, 5
_ELAPSED_S = 3600  # a clock that starts at 00:mm:ss counts from the experiment's start


@dataclass(frozen=True)
class Layout:
    """Which column holds what. `gaze` and `validity` have an entry for each of `sizes`.

    A `tracker` wrote the file, so a few rows may be out of order, and some hold only an event.
    With `from_first`, times count from each record's first sample. `time_units` are those that a
    time with no stated unit may be in. With `loss_codes`, a size such as 9999 may mean a loss.
    """

    table: Table
    time: int | None
    sizes: list[columns.Size]
    gaze: list[tuple[int | None, int | None]]
    validity: list[list[int]]
    events: dict[int, int | None]
    frame: int | None
    speed: int | None
    confidence: int | None
    record: int | None
    trial: int | None
    eye: int | None = None
    notes: list[str] = field(default_factory=list)
    tracker: bool = False
    from_first: bool = False
    repeats_are_usual: bool = False
    time_units: Sequence[str] = ("s",)
    motion: int | None = None
    error_fraction: int | None = None
    loss_codes: bool = True

    @property
    def numbers(self) -> list[int | None]:
        gaze = [column for pair in self.gaze for column in pair]
        others = [
            self.time,
            self.frame,
            self.speed,
            self.confidence,
            self.motion,
            self.error_fraction,
        ]
        return [*others, *(size.column for size in self.sizes), *gaze]

    @property
    def flags(self) -> list[int]:
        return [column for own in self.validity for column in own]

    def read(self, *more: int | None, keep: Keep | None = None) -> Rows:
        """Read these columns, and `more` that may hold words like "yes"."""
        in_mm = all(size.unit == "mm" for size in self.sizes)  # so never in the thousands
        valid = self.table.find("valid")  # ours, so any other word in it is damage
        events = [*self.events, *self.events.values(), self.trial if self.events else None]
        texts = [self.record, self.eye, *events, *(c for c in self.flags if c != valid)]
        stamps = clock.converters(self.table, self.time)
        return self.table.read(self.numbers, [valid, *more], texts, keep, in_mm, converters=stamps)


def find_layout(
    table: Table, options: ReadOptions, *time_keys: str, known: Sequence[columns.Size] = ()
) -> Layout:
    """Return the layout. `time_keys` are a maker's names for the time; `known` are its sizes."""
    found = columns.size_columns(table, options, known)
    time, notes = clock.find_time(table, options, *time_keys)
    speed = columns.named(table, options.speed_column, "speed")
    frame = table.find(*_FRAMES, *(_COUNTERS if time is None else ()))
    if frame is not None and any(
        flag_value("".join(row[frame : frame + 1])) == np.inf
        for row in islice(table.first_rows(), 1)
    ):
        frame = None  # a file's name, or a video's time code
    return Layout(
        table,
        time,
        found,
        [columns.gaze_columns(table, options, size.eye) for size in found],
        [flags.flag_columns(table, size) for size in found],
        flags.event_columns(table, options),
        frame,
        table.find("speed") if speed is None else speed,
        table.find("confidence"),
        table.find(*_RECORDS, *_TRIALS, "block"),
        table.find(*_TRIALS),
        notes=notes,
    )


def traces_of(layout: Layout, rows: Rows, options: ReadOptions) -> list[Trace]:
    """Return a table's trace, or one for each record if its time starts again with each."""
    times, unit = times_of(layout, rows, options)
    parts: dict[str, Any] = {"": slice(None)}
    if layout.record is not None:
        labels, steps = rows.texts[layout.record], np.diff(times)
        changes = labels[1:] != labels[:-1]
        # Records may also take turns, row by row, on one clock.
        anew = (steps < 0)[changes].any() or (
            changes.any() and not steps[changes].all() and (steps[~changes] != 0).all()
        )
        if layout.from_first or options.record or anew:
            parts = groups(labels)
    return [
        replace(_trace(layout, rows.only(part), times[part], unit, options), record=name)
        for name, part in parts.items()
    ]


def _trace(layout: Layout, rows: Rows, times: Floats, unit: str, options: ReadOptions) -> Trace:
    path, notes = layout.table.path, list(layout.notes)
    said: list[tuple[int, str]] = []
    stamps = times
    if layout.events:
        sizeless = np.all([np.isnan(rows.numbers[size.column]) for size in layout.sizes], axis=0)
        steps = np.diff(times) / usual_step(times)
        said, apart, more = flags.find_events(
            layout.table, rows, layout.events, layout.trial, sizeless, abs(steps - 1) < 0.5
        )
        if not layout.tracker:  # a row that takes a sample's place in time is a lost sample too
            before, after = np.r_[np.inf, steps], np.r_[steps, np.inf]
            apart &= (before <= 0) | (after <= 0) | (before + after < 1.5)
        if apart.all():
            raise no_samples(path)
        notes += more
        rows, times = (rows.only(~apart), times[~apart]) if apart.any() else (rows, times)
        sample_of = np.where(apart, -1, np.cumsum(~apart) - 1)
    elif not layout.tracker:
        notes += flags.unread_labels(layout.table)
    origin = float(times[0]) if layout.from_first else 0.0
    if (stamp := clock.first_stamp(layout.table, layout.time)) and not 0 <= times[0] < _ELAPSED_S:
        origin = float(times[0])
        notes.append(f"Its times count from its first sample, near {stamp}.")
    notes += clock.daylight_saving(path, stamp, times)
    eyes = eyes_of(layout, rows, clock.seconds(times, unit, origin))
    trace = one_eye([*map(without_loss_codes, eyes)] if layout.loss_codes else eyes, options.eye)
    if layout.tracker:
        trace = _no_gaze_when_lost(trace)
        trace = clock.in_order(trace, path, layout.repeats_are_usual)
    else:
        trace = clock.spread(trace, path)
        if (back := np.diff(trace.time_s) <= 0).any():
            others = [
                layout.table.names[c] for c in clock.like_times(layout.table) if c != layout.time
            ]
            raise InputError(
                f"{_place(layout, rows, int(np.argmax(back)) + 1)}: the time must rise from row to "
                "row. Sort the rows, delete repeated ones, or split the file."
                + f" Or give --time-column one of: {listed(others)}."
                * bool(others)
            )
    messages = []
    for row, text in said:
        at_s = float(clock.seconds(stamps[row : row + 1], unit, origin)[0])
        if sample_of[row] >= 0 and len(trace.time_s) == len(times):  # its sample may have moved
            at_s = float(trace.time_s[sample_of[row]])
        messages.append(Message(at_s, text))
    origin_s = float(clock.seconds(np.array([origin]), unit)[0])
    trace = replace(
        trace, origin_s=origin_s, messages=tuple(messages), notes=(*notes, *trace.notes)
    )
    return trace if layout.time is None else clock.note_unused_fps(trace, options)


def eyes_of(layout: Layout, rows: Rows, time_s: Floats) -> list[Trace]:
    """Return a trace for each column of sizes."""
    frame, eyes = rows.get(layout.frame), []
    whole = frame is not None and bool(((frame == np.round(frame)) & (abs(frame) < 2**53)).all())
    for size, (x, y), validity in zip(layout.sizes, layout.gaze, layout.validity, strict=True):
        _check_not_centred(layout, rows, size.column)
        pupil = sizes(rows.numbers[size.column])
        notes = flags.mark_lost(layout.table, rows, pupil, validity, layout.flags)
        if not (validity or layout.tracker or "valid" in layout.table.keys):
            notes += flags.unread_flags(layout.table, size, pupil, rows.get(layout.confidence))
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
                notes=tuple(notes),
                motion=rows.get(layout.motion),
                error_fraction=rows.get(layout.error_fraction),
            )
        )
    return eyes


def _no_gaze_when_lost(trace: Trace) -> Trace:
    """Blank the gaze where the pupil is lost, since trackers write 0 or -1 there."""
    if trace.x is None or trace.y is None:
        return trace
    x, y = (np.where(np.isnan(trace.pupil), np.nan, values) for values in (trace.x, trace.y))
    return replace(trace, x=x, y=y)


def _check_not_centred(layout: Layout, rows: Rows, column: int) -> None:
    """Refuse sizes that were centred on 0.

    A tracker marks a loss with one number. Many below 0 are signal, which would be dropped.
    """
    values = rows.numbers[column]
    below = values[values < 0]
    if len(below) > _MOST_NEGATIVE * len(values) and len(np.unique(below)) > _LOSS_CODES:
        raise InputError(
            f"{layout.table.path}: {100 * len(below) / len(values):.0f} % of the sizes are below "
            "0, as after a z-score or a baseline correction. Give the sizes as they were measured."
        )


def times_of(layout: Layout, rows: Rows, options: ReadOptions) -> tuple[Floats, str]:
    """Return every row's time on the file's own clock, and its unit."""
    path = layout.table.path
    if layout.time is not None:
        times = complete(layout, rows, layout.time)
        return times, clock.unit_of(layout.table, layout.time, times, options, *layout.time_units)
    if options.fps is None:
        raise InputError(
            f"{path} has nothing named like a time, such as time_s. "
            "Give its frame rate with --fps, or name its times with --time-column."
        )
    if layout.frame is not None and layout.table.keys[layout.frame] in _FRAMES:
        return np.round(complete(layout, rows, layout.frame) / options.fps, 6), "s"
    count = rows.get(layout.frame)  # a camera's counter skips the frames that it lost
    if count is not None and len(steps := np.diff(count)) and (steps > 0).all():
        return np.round((count - count[0]) / np.median(steps) / options.fps, 6), "s"
    pupil = rows.numbers[layout.sizes[0].column]
    if not layout.tracker and rows.lines is not None and (skips := np.diff(rows.lines) > 1).any():
        raise InputError(
            f"{path}, line {rows.lines[np.argmax(skips)] + 1}: with no times, an empty row could "
            "be a lost sample or nothing. Write NaN in it, or delete it."
        )
    counted = np.ones(len(pupil), bool)
    if layout.tracker and layout.events:  # a row that holds only an event takes no time
        counted = ~flags.find_events(
            layout.table, rows, layout.events, None, np.isnan(pupil), ~counted[1:]
        )[1]
    return np.round((np.cumsum(counted) - counted) / options.fps, 6), "s"


def complete(layout: Layout, rows: Rows, column: int) -> Floats:
    """Return a column that no row may leave empty."""
    values = rows.numbers[column]
    if (empty := np.isnan(values)).any():
        raise InputError(
            f"{_place(layout, rows, int(np.argmax(empty)))}: {layout.table.names[column]} is "
            "empty. Fill it in, or delete the row."
        )
    return values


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
