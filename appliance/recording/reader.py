"""Opens a recording of any released format, whether or not it ended cleanly."""

from __future__ import annotations

import io
import json
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

from appliance.core.errors import InputError
from appliance.core.textfile import read_text
from appliance.recording.format import (
    EVENT_COLUMNS,
    EVENTS,
    FIRST_EVENT_COLUMNS,
    FORMAT_VERSION,
    HEADER,
    SAMPLES,
    Recording,
    from_cell,
)
from hw.errors import require

if TYPE_CHECKING:
    from pandas import DataFrame

_TEXT_COLUMNS = ("kind", "reason", "output", "detail", "block", "trial", "problem", "image")


class DamagedHeaderError(InputError):
    """`recording.json` cannot be used, though the samples may be whole."""


def read_header(folder: Path) -> dict[str, Any]:
    """Return a recording's `recording.json`."""
    path = folder / HEADER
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


def read_recording(folder: str | Path) -> Recording:
    """Return the recording in a folder."""
    folder = Path(folder)
    header = read_header(folder)
    complete = bool(header.get("complete"))
    samples, events = (_table(folder / name, complete) for name in (SAMPLES, EVENTS))
    for name in EVENT_COLUMNS[len(FIRST_EVENT_COLUMNS) :]:
        if name not in events:
            events[name] = "" if name in _TEXT_COLUMNS else math.nan
    return Recording(folder, header, samples, events)


def _table(path: Path, complete: bool) -> DataFrame:
    pandas, text = require("pandas", "analysis"), read_text(path, 8000)
    if not complete:  # a power cut can end the file in mid-row
        text = text[: text.rfind("\n") + 1]
    # Before 3.1, pandas keeps the last digit of a number only if it is asked to.
    old = tuple(map(int, pandas.__version__.split(".")[:2])) < (3, 1)
    try:
        table = pandas.read_csv(
            io.StringIO(text),
            dtype=dict.fromkeys(_TEXT_COLUMNS, object),
            keep_default_na=False,
            na_values=[""],
            **({"float_precision": "round_trip"} if old else {}),
        )
    except ValueError as error:
        raise InputError(f"{path} is damaged ({error}). Restore it from a copy.") from error
    for name in table.columns.intersection(_TEXT_COLUMNS):
        table[name] = table[name].fillna("").map(from_cell)
    return table
