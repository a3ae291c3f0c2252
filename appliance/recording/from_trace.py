"""Presents a trace from another tracker as a recording, so that it can be reported and exported."""

from __future__ import annotations

import json
from pathlib import Path

import numpy as np
import pandas as pd

from appliance.core.errors import InputError
from appliance.core.own_tables import empty_column
from appliance.core.trace import Trace
from appliance.recording.format import EVENT_COLUMNS, Recording

IMPORTED = "import"  # stands for the command in the header


def as_recording(trace: Trace, path: Path) -> Recording:
    """Return a recording in memory. The trace's messages become markers."""
    if len(trace.time_s) < 3:
        raise InputError(f"{path} is too short: it has {len(trace.time_s)} samples.")
    x, y = ("center_x_px", "center_y_px") if trace.in_image else ("gaze_x", "gaze_y")
    frame = np.arange(len(trace.time_s)) if trace.frame is None else trace.frame
    columns = {
        "time_s": trace.time_s,
        "frame": frame,
        "valid": np.isfinite(trace.pupil).astype("i1"),
    }
    columns |= {"pupil": trace.pupil}
    more = {x: trace.x, y: trace.y, "speed": trace.speed, "confidence": trace.confidence}
    samples = columns | {name: values for name, values in more.items() if values is not None}
    header = {
        "command": IMPORTED,
        "source": path.name,
        "complete": True,
        "pupil_unit": trace.unit,
        "pupil_measure": trace.measure,
        "gaze_unit": trace.gaze_unit,
    }
    header |= {"eye": trace.eye} if trace.eye != "unknown" else {}
    header |= {"subject": {"id": trace.subject}} if trace.subject else {}
    rows = [{"time_s": at_s, "kind": "marker", "detail": text} for at_s, text in trace.messages]
    for light in trace.lights:
        detail = json.dumps({"duration_s": light.duration_s, "condition": light.condition})
        facts = {"accepted": int(not light.problem), "reason": light.problem, "detail": detail}
        rows.append({"time_s": light.onset_s, "kind": "light", **facts})
    events = as_events(pd.DataFrame(rows))
    return Recording(path, header, pd.DataFrame(samples, copy=False), events, (), trace.excluded)


def as_events(rows: pd.DataFrame) -> pd.DataFrame:
    """Return rows with every column of `events.csv`."""
    events = pd.DataFrame({name: empty_column(name, len(rows)) for name in EVENT_COLUMNS})
    for name in rows.columns.intersection(events.columns):
        events[name] = rows[name].reset_index(drop=True).fillna(events[name])
    return events.assign(accepted=events.accepted.fillna(0).astype(int))
