"""Opens a recording of any released format, and checks it against its own counts."""

from __future__ import annotations

import contextlib
import json
import logging
from collections.abc import Collection, Mapping
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from appliance.core.columns import Columns, read_columns
from appliance.core.errors import InputError, listed
from appliance.core.own_tables import empty_column, read_events, read_own
from appliance.core.table import head_of
from appliance.core.textfile import read_text
from appliance.core.trace import Floats, Span, within
from appliance.recording.aligned import ALIGNMENT, OtherClock
from appliance.recording.format import (
    EVENT_COLUMNS,
    EVENTS,
    EXCLUDE,
    FIRST_EVENT_COLUMNS,
    FORMAT_VERSION,
    HEADER,
    SAMPLE_COLUMNS,
    SAMPLES,
    Recording,
)
from hw.errors import require

if TYPE_CHECKING:
    from pandas import DataFrame

_log = logging.getLogger(__name__)

INCOMPLETE = "The recording is marked incomplete: its end may be missing."
_COUNTS = ("frame", "valid", "accepted", "video_frame", "code")
_SIZES = ("pupil", "pupil_left", "pupil_right", "diameter_px", "diameter_mm", "area_px2")


class DamagedHeaderError(InputError):
    """`recording.json` cannot be used, though the samples may be whole."""


def is_recording(folder: Path) -> bool:
    """Return whether a folder is a recording. One aligned by the first release has no header."""
    return (folder / HEADER).is_file() or (folder / ALIGNMENT).is_file()


def _header_of_aligned(folder: Path) -> dict[str, Any]:
    """Take the header of the recording that was aligned, if that is still where it was."""
    try:
        about = dict(json.loads(read_text(folder / ALIGNMENT, 100)))
        origin = Path(about["recording"])
    except (ValueError, TypeError, KeyError) as error:
        raise DamagedHeaderError(f"{folder / ALIGNMENT} is damaged. Align it again.") from error
    header: dict[str, Any] = {"format_version": 1, "complete": True}
    with contextlib.suppress(InputError):
        own, old = (head_of(one / SAMPLES) for one in (folder, origin))
        if (origin / HEADER).is_file() and [line.partition(",")[2] for line in own] == old:
            header = read_header(origin)
    return {**header, "alignment": about}


def read_header(folder: Path) -> dict[str, Any]:
    """Return a recording's `recording.json`."""
    path = folder / HEADER
    if not path.is_file() and is_recording(folder):
        return _header_of_aligned(folder)
    if not path.is_file():
        raise InputError(
            f"{folder} is no recording: it has no {HEADER}. Give a recording's folder."
        )
    try:
        header = dict(json.loads(read_text(path, 10)))
        newer = header["format_version"] > FORMAT_VERSION
    except (ValueError, TypeError, KeyError) as error:
        message = f"{path} is damaged. {SAMPLES} can still be given as a trace."
        raise DamagedHeaderError(message) from error
    if newer:
        raise InputError(f"{folder} was made by a newer pupilbox. Upgrade this one to read it.")
    return header


def read_recording(
    folder: str | Path,
    columns: Collection[str] | None = None,
    small: bool = False,
    as_recorded: bool = False,
) -> Recording:
    """Return the recording in a folder, and warn of whatever is missing from it.

    `columns` chooses among the samples' columns; the first four are always read. With `small`,
    the others are float32 or categorical, which halves their memory. Samples in the spans of
    `exclude.csv` are made invalid, unless `as_recorded`.
    """
    recording = _read(Path(folder), columns, small, as_recorded)
    for note in recording.notes:
        _log.warning("%s: %s", folder, note)
    return recording


def _read(
    folder: Path, columns: Collection[str] | None, small: bool, as_recorded: bool
) -> Recording:
    header = read_header(folder)
    pandas = require("pandas", "analysis")
    samples = read_own(folder / SAMPLES, SAMPLE_COLUMNS, columns, counted(header, SAMPLES), small)
    events = read_events(folder / EVENTS, counted(header, EVENTS))
    for name in EVENT_COLUMNS[len(FIRST_EVENT_COLUMNS) :]:
        events.values.setdefault(name, empty_column(name, len(events)))
    notes = shortfalls(header, {SAMPLES: len(samples), EVENTS: len(events)})
    excluded = read_excluded(folder, samples["time_s"])
    if excluded and not as_recorded:
        inside = within(samples["time_s"], excluded)
        blanks = {"valid": 0, "problem": "excluded", **dict.fromkeys(_SIZES, np.nan)}
        for name in blanks.keys() & samples.values.keys():
            samples[name][inside] = blanks[name]
        notes.append(excluded_note(inside))
    tables = _frame(pandas, samples, small), _frame(pandas, events, False)
    return Recording(folder, header, *tables, tuple(notes), excluded)


def _frame(pandas: ModuleType, columns: Columns, small: bool) -> DataFrame:
    series = {}
    for name in list(columns.values):
        values = columns.values.pop(name)
        if name in _COUNTS and values.dtype != object and (values % 1 == 0).all():
            values = values.astype(np.int8 if small and name == "valid" else np.int64)
        dtype = "category" if small and values.dtype == object else None
        series[name] = pandas.Series(values, dtype=dtype, copy=False)
    return pandas.DataFrame(series, copy=False)


def subject_id(header: Mapping[str, Any]) -> str:
    """Return the subject's name, or ""."""
    subject = header.get("subject")
    return str(subject.get("id") or "") if isinstance(subject, dict) else ""


def counted(header: Mapping[str, Any], table: str) -> int:
    """Return how many rows were written to a table, or 0 if a crash kept it from being noted."""
    count = header.get(table.removesuffix(".csv"))
    return count if isinstance(count, int) else 0


def shortfalls(header: Mapping[str, Any], rows_found: Mapping[str, int]) -> list[str]:
    """Return what is missing from a recording, given how many rows each table has now."""
    notes = [] if header.get("complete") else [INCOMPLETE]
    for table, found in rows_found.items():
        if (written := counted(header, table)) not in (0, found):
            cause = (
                f"{written - found} are missing. If this is a copy, copy it again"
                if found < written
                else "rows were added since. Restore it from a copy"
            )
            notes.append(f"{table} has {found} whole rows, but {written} were recorded: {cause}.")
    return notes


def read_excluded(folder: Path, time_s: Floats) -> tuple[Span, ...]:
    """Return the spans that the user listed in a recording's `exclude.csv`."""
    path = next((one for one in sorted(folder.iterdir()) if one.name.lower() == EXCLUDE), None)
    if path is None:
        return ()
    table = read_columns(path, "table of spans", ("start_s", "end_s"), ("reason",), limit_rows=5000)
    reasons = table["reason"] if "reason" in table else [""] * len(table)
    spans = tuple(map(Span, table["start_s"].tolist(), table["end_s"].tolist(), reasons))
    for row, span in enumerate(spans):
        if span.end_s < span.start_s:
            raise InputError(f"{table.place(row)}: the span ends before it starts. Correct it.")
        if len(time_s) and (span.start_s > time_s[-1] or span.end_s < time_s[0]):
            raise InputError(
                f"{table.place(row)}: the span lies outside the recording, which runs from "
                f"{time_s[0]:g} to {time_s[-1]:g} s. Give it in seconds, as time_s is."
            )
    return spans


def excluded_note(inside: NDArray[np.bool_]) -> str:
    """Say how much `exclude.csv` leaves out."""
    return f"{EXCLUDE} leaves out {inside.sum()} of {len(inside)} samples."


def read_series(
    folder: Path,
    columns: Collection[str] | None = None,
    small: bool = False,
    as_recorded: bool = False,
    aligned: bool = False,
) -> Recording:
    """Return a recording that is a usable time series: no stills, some pupil, rows in order.

    The arguments are those of `read_recording`. With `aligned`, its times are on the clock that it
    was aligned with. It is for the caller to show the `notes`.
    """
    recording = _read(folder, columns, small, as_recorded)
    if absent := [name for name in FIRST_EVENT_COLUMNS if name not in recording.events]:
        raise InputError(f"{folder / EVENTS} has no {listed(absent)}. Restore it from a copy.")
    if aligned:
        recording = OtherClock(recording.header, folder).recording(recording)
    samples = recording.samples
    if len(samples) < 3:
        raise InputError(
            f"{folder} is too short: it has {len(samples)} samples. Record for longer."
        )
    steps_s = np.diff(samples.time_s)
    if not (steps_s > 0).all() or samples.frame.isna().any():
        raise InputError(
            f"{folder / SAMPLES} has a row out of order or with no time or frame. "
            "Restore the file from a copy."
        )
    if recording.header.get("stills", "image" in samples and (steps_s == 1).all()):
        raise InputError(
            f"{folder} holds measurements of unrelated stills, which are no trace. "
            "If the images are one sequence, measure them again with --fps."
        )
    if samples.pupil.isna().all():
        usual = samples.problem.mode()[0] if "problem" in samples else ""
        raise InputError(
            f"{folder} has no valid sample{usual and f' (mostly: {usual})'}. "
            "Check the camera's view, the region and the profile."
        )
    return recording
