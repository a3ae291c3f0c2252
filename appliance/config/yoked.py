"""Reads the times at which a recording fired, for a yoked control."""

from __future__ import annotations

import contextlib
import json
from pathlib import Path

from appliance.config.section import problem
from appliance.core.errors import InputError
from appliance.core.events import PHASES, TONIC
from appliance.core.own_tables import read_events
from appliance.core.textfile import read_text

_LOCKED = (*PHASES, *TONIC)


def fired_times_s(recording: Path) -> tuple[float, ...]:
    """Return the times of the triggers that followed the pupil, from the first arming."""
    path = recording / "events.csv" if recording.is_dir() else recording
    if not path.is_file():
        raise problem(f"there is no {path}. Give a recording's folder.", "recording")
    try:
        events = read_events(path)
    except InputError as error:
        raise problem(str(error), "recording") from error
    if (written := _rows_written(path)) > len(events):
        message = (
            f"{path} has {len(events)} whole rows, but {written} were recorded. Copy it again."
        )
        raise problem(message, "recording")
    rows = list(zip(events["time_s"].tolist(), events["kind"], events["accepted"], strict=True))
    fired_s = sorted(time_s for time_s, kind, fired in rows if fired and kind in _LOCKED)
    if not fired_s:
        raise problem(f"{path} has no phase or tonic trigger. Give another.", "recording")
    armed_s = [time_s for time_s, kind, _ in rows if kind == "armed" and time_s <= fired_s[0]]
    began_s = min(armed_s, default=min(0, fired_s[0]))
    return tuple(round(time_s - began_s, 6) for time_s in fired_s)


def _rows_written(events: Path) -> int:
    """Return the recording's own count, or 0. A cut copy would yoke too few triggers."""
    with contextlib.suppress(ValueError, TypeError, KeyError):
        if events.name == "events.csv":
            return int(json.loads(read_text(events.with_name("recording.json"), 10))["events"])
    return 0
