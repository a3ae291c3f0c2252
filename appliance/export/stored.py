"""A recording's columns held in temporary files, so that a day's samples need little memory."""

from __future__ import annotations

import os
import tempfile
import weakref
from collections.abc import Sequence
from typing import Any

import numpy as np

from appliance.core.cells import NotANumberError, Numbers
from appliance.core.own_tables import TEXT_COLUMNS, own_table
from appliance.core.trace import Floats
from appliance.recording.format import SAMPLE_COLUMNS, SAMPLES, Recording
from appliance.recording.from_trace import IMPORTED
from appliance.recording.reader import counted

IN_MEMORY = ("video_frame", "pupil_left", "pupil_right", "gaze_x", "gaze_y", "major_px", "image")
"""The columns that an export must read into memory, beside the first four."""
_BYTES = 8


class StoredColumn:
    """Numbers that can be read back by slices."""

    def __init__(self, numbers: Numbers) -> None:
        self._numbers = numbers
        self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115  (closed with this object)
        weakref.finalize(self, self._file.close)
        self.has_numbers = False

    def add(self, cells: Sequence[str], lines: Sequence[int]) -> Floats:
        """Store some cells. As a table's converter, it leaves the table nothing to keep."""
        values = self._numbers.convert(cells, lines)
        self.has_numbers |= not np.isnan(values).all()
        values.tofile(self._file)
        return values[:0]

    def __len__(self) -> int:
        return self._file.tell() // _BYTES

    def __getitem__(self, rows: slice) -> Floats:
        start, end, _ = rows.indices(len(self))
        return np.frombuffer(os.pread(self._file.fileno(), _BYTES * (end - start), _BYTES * start))


def numeric_columns(recording: Recording) -> dict[str, Any]:
    """Return the samples' columns that hold any number, in order. Those not yet read are stored."""
    samples = recording.samples
    numeric = (name for name in samples if samples[name].dtype.kind in "iuf")
    found = {name: samples[name].to_numpy() for name in numeric if samples[name].notna().any()}
    if recording.header.get("command") == IMPORTED:
        return found
    table = own_table(
        recording.folder / SAMPLES, SAMPLE_COLUMNS, counted(recording.header, SAMPLES)
    )
    places = [at for at, name in enumerate(table.names) if name not in (*samples, *TEXT_COLUMNS)]
    while places:
        numbers = Numbers(table.path)
        stored = {at: StoredColumn(numbers) for at in places}
        try:
            table.read(places, converters={at: one.add for at, one in stored.items()})
        except NotANumberError as error:  # a column of text that we do not know
            places = [at for at in places if at != error.column]
            continue
        numbers.check(table.delimiter == ";")
        found |= {table.names[at]: one for at, one in stored.items() if one.has_numbers}
        break
    order = {name: at for at, name in enumerate(table.names)}
    return dict(sorted(found.items(), key=lambda item: order.get(item[0], len(order))))
