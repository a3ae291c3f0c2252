"""Opens a recording that has to be a usable time series."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from appliance.core.errors import InputError
from appliance.recording.format import EVENT_COLUMNS, EVENTS, SAMPLE_COLUMNS, SAMPLES, Recording
from appliance.recording.reader import read_recording

_NUMBERS = (*SAMPLE_COLUMNS, "accepted", "capture_time_s", "delay_ms")


def read_series(folder: Path) -> Recording:
    """Return a recording; refuse one of stills, one with no pupil, and one that was edited."""
    recording = read_recording(folder)
    samples = recording.samples
    tables = ((SAMPLES, samples, SAMPLE_COLUMNS), (EVENTS, recording.events, EVENT_COLUMNS))
    for name, table, columns in tables:
        for column in columns:
            if column not in table or (
                column in _NUMBERS and len(table) and table[column].dtype.kind not in "if"
            ):
                raise InputError(
                    f"{folder / name} is not as it was written: its column {column} is missing "
                    "or has text in it. Restore the file from a copy."
                )
            if column in _NUMBERS and not len(table):
                table[column] = table[column].astype(float)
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
