"""What EyeLink's two formats share."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from appliance.core.errors import InputError
from appliance.core.trace import Floats, Message, Trace
from appliance.recording.importers.clock import in_order, seconds
from appliance.recording.importers.options import ReadOptions
from appliance.recording.importers.samples import no_samples, one_eye, sizes

_NO_VALUE = 1e8 - 1  # the EDF library's mark for a lost position


def eyelink_trace(
    path: Path,
    options: ReadOptions,
    eyes: Mapping[str, Floats],
    messages: Iterable[tuple[float, str]],
    measures: set[str],
    on_screen: bool,
) -> Trace:
    """Return one eye's trace. A row of `eyes` is the time in ms, x, y and the size."""
    if not eyes:
        raise no_samples(path, "It has events only. Convert or record it again with samples.")
    if len(measures) > 1:
        raise InputError(f"{path} changes between area and diameter. Split it into its blocks.")
    origin_ms = min(float(rows[0, 0]) for rows in eyes.values())
    traces = []
    for side, rows in eyes.items():
        time_ms = rows[:, 0]
        if not np.isfinite(time_ms).all():
            raise InputError(f"{path} has a sample with no time. Convert or copy it again.")
        # At 2000 Hz each ms is written twice, and only some blocks may be at that rate.
        twice = np.r_[False, np.diff(time_ms) == 0]
        time_ms = time_ms + 0.5 * (twice & (np.roll(twice, 2) | np.roll(twice, -2)))
        x, y, size = (np.where(abs(column) < _NO_VALUE, column, np.nan) for column in rows.T[1:])
        traces.append(Trace(seconds(time_ms, "ms", origin_ms), sizes(size), x=x, y=y, eye=side))
    trace = replace(
        one_eye(traces, options.eye),
        measure=next(iter(measures), "unknown"),
        gaze_unit="px" if on_screen else "unknown",
        origin_s=origin_ms / 1000,
        messages=tuple(_message(time_ms - origin_ms, text) for time_ms, text in messages),
    )
    return in_order(trace, path)


def _message(time_ms: float, text: str) -> Message:
    """Return a message at the time of its event.

    By the maker's convention, a leading number is how many ms ago the event was.
    """
    if match := re.fullmatch(r"(-?\d{1,6})\s+([^\d\s-].*)", text):
        time_ms, text = time_ms - int(match[1]), match[2]
    return Message(round(time_ms / 1000, 6), text)
