"""LabRecorder's XDF: each stream with a pupil is a record, and marker streams give the messages."""

from __future__ import annotations

import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from appliance.core.errors import InputError, listed
from appliance.core.table import Table, key
from appliance.core.trace import Message, Trace, noted
from appliance.recording.importers.columns import Size, is_size, size_of
from appliance.recording.importers.layout import find_layout, traces_of
from appliance.recording.importers.options import LIMIT_MB, ReadOptions
from appliance.recording.importers.pupil_player import MIN_CONFIDENCE
from appliance.recording.importers.vectors import rows_for
from hw.errors import require

MAGIC = b"XDF:"
_UNITS = {"mm": "mm", "millimeters": "mm", "pixels": "px", "pixel": "px", "px": "px"}


def read(path: Path, options: ReadOptions) -> list[Trace]:
    """Return the samples on the recorder's clock, counted from the first."""
    streams = _load(path)
    said = sorted(message for stream in streams for message in _markers(stream))
    traces, offered = [], []
    for stream in streams:
        values = stream["time_series"]
        if not isinstance(values, np.ndarray) or not values.size or _markers(stream):
            continue
        channels = _at(stream["info"], "desc", "channels") or {}
        channels = [one or {} for one in channels.get("channel", [])] + [{}] * values.shape[1]
        names = [_at(channels[n], "label") or str(n + 1) for n in range(values.shape[1])]
        name = str(_at(stream["info"], "name"))
        offered.append(f"{name} has {listed(names, 30)}")
        known = [size for n in range(len(names)) if (size := _size(n, names[n], channels[n]))]
        wanted = options.pupil_column
        if not (key(wanted) in map(key, names) if wanted else known):
            continue
        table = Table(path, [*names, "XDF time (s)"])
        layout = find_layout(table, options, "xdftimes", known=known)
        layout = replace(layout, record=None, trial=None, tracker=True, from_first=True)
        rows = rows_for(layout, [*values.T, stream["time_stamps"]])
        if layout.confidence is not None and "normposx" in table.keys:  # Pupil Capture's relay
            for size in layout.sizes:
                rows.numbers[size.column][rows.numbers[layout.confidence] < MIN_CONFIDENCE] = 0
        (trace,) = traces_of(layout, rows, options)
        messages = [Message(round(at_s - trace.origin_s, 6), text) for at_s, text in said]
        messages = [*trace.messages, *(messages if layout.time == len(names) else ())]
        if "footer" not in stream:
            trace = noted(trace, "It was not closed properly, so its end may be missing.")
        trace = replace(trace, record=name, in_image="PupilX" in [_at(c, "type") for c in channels])
        traces.append(replace(trace, messages=tuple(sorted(messages))))
    if not traces:
        raise InputError(
            f"{path} has no channel that is named like a pupil size. Name one with --pupil-column: "
            f"{'; '.join(offered[:8]) or 'it has no stream of numbers'}."
        )
    return traces


def _load(path: Path) -> list[dict[str, Any]]:
    if path.stat().st_size > LIMIT_MB * 1e6:
        raise InputError(f"{path} is over the limit of {LIMIT_MB} MB. Export the pupil as CSV.")
    load, log = require("pyxdf", "formats").load_xdf, logging.getLogger("pyxdf")
    level = log.level
    log.setLevel(logging.CRITICAL)  # it logs a traceback for a file that was cut
    try:
        with path.open("rb") as file:
            # Smoothing the stamps would move samples wherever a frame was lost.
            return list(load(file, dejitter_timestamps=False)[0])
    except Exception as error:  # the parser raises errors of every kind for a damaged file
        raise InputError(f"{path} cannot be read as XDF ({error}). Copy it again.") from error
    finally:
        log.setLevel(level)


def _at(node: Any, *names: str) -> Any:
    """Return the first element down a path of the stream's XML description, or None."""
    for name in names:
        node = (node.get(name) or [None])[0] if isinstance(node, dict) else None
    return node


def _size(column: int, label: str, channel: dict[str, Any]) -> Size | None:
    kind, eye, unit = (key(_at(channel, name) or "") for name in ("type", "eye", "unit"))
    measure = {"diameter": "diameter", "pupildiameter": "diameter", "area": "area"}.get(kind)
    if not measure and (not is_size(key(label)) or key(label) in ("left", "right")):
        return None
    size = size_of(column, label)
    eye = eye if eye in ("left", "right") else size.eye
    return Size(column, eye, measure or size.measure, _UNITS.get(unit, size.unit))


def _markers(stream: dict[str, Any]) -> list[tuple[float, str]]:
    """Return a stream's markers. Our own stream of codes is skipped: it repeats the texts."""
    info = stream["info"]
    irregular = float(_at(info, "nominal_srate") or 0) == 0
    kind, text = key(_at(info, "type") or ""), _at(info, "channel_format") == "string"
    marks = text or any(word in kind for word in ("marker", "trigger", "event"))
    if not (irregular and marks) or _at(info, "desc", "codes"):
        return []
    return [
        (float(at_s), " ".join(cell if isinstance(cell, str) else f"{cell:.10g}" for cell in row))
        for at_s, row in zip(stream["time_stamps"], stream["time_series"], strict=True)
    ]
