"""Runs a detector over a recorded trace."""

from __future__ import annotations

import logging
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from appliance.config.profile import Profile
from appliance.core.errors import InputError
from appliance.core.progress import Progress
from appliance.core.trace import Trace
from appliance.phase.decider import Decider
from appliance.recording import format as layout
from appliance.recording.reader import read_header
from appliance.recording.writer import RecordingWriter

_log = logging.getLogger(__name__)
_SLOWEST_HZ = 9  # 10, with room for an uneven clock


def check_speed(trace: Trace, source: str, profile: Profile) -> None:
    """Refuse a speed inhibit that the trace cannot serve."""
    if profile.gate.max_speed is not None and trace.speed is None:
        raise InputError(
            f"The profile sets gate.max_speed, but {source} has no running speed. "
            "Name its column with --speed-column, or take the setting out."
        )


def _check_times(trace: Trace, source: str, profile: Profile) -> None:
    steps_s = np.diff(np.round(trace.time_s, 6))
    if (steps_s <= 0).any():
        raise InputError(
            f"{source} has samples under a microsecond apart, first at "
            f"{trace.time_s[np.argmax(steps_s <= 0)]:.6f} s, which a recording cannot tell apart. "
            "Check the unit of its times, or delete the repeated rows."
        )
    forecast = profile.phase.detector == "forecast"
    if forecast and len(steps_s) and (rate_hz := 1 / np.median(steps_s)) < _SLOWEST_HZ:
        _log.warning("%s is at %.2g Hz, and the forecast needs 10 Hz or more.", source, rate_hz)


def recorded_profile(source: Path) -> Any:
    """Return the profile in the header of a recording, or None if `source` is another trace."""
    try:
        return read_header(source.parent if source.name == layout.SAMPLES else source).get(
            "profile"
        )
    except InputError:
        return None


def replay(
    trace: Trace, source: str, profile: Profile, out: Path, progress: Progress
) -> dict[str, Any]:
    """Run the profile's detector over a trace into a new recording, and return its counts."""
    check_speed(trace, source, profile)
    _check_times(trace, source, profile)
    profile = profile.seeded()
    about = {
        "command": "replay",
        "source": source,
        "pupil_unit": trace.unit,
        "pupil_measure": trace.measure,
        "profile": profile.model_dump(mode="json"),
    }
    decider = Decider(profile)
    fired: Counter[str] = Counter()
    refused: Counter[str] = Counter()
    x, y = ("center_x_px", "center_y_px") if trace.in_image else ("gaze_x", "gaze_y")
    extra = [
        n for n, has in ((x, trace.x), (y, trace.y), ("speed", trace.speed)) if has is not None
    ]
    if "gaze_x" in extra:
        about["gaze_unit"] = trace.gaze_unit
    if trace.eye != "unknown":
        about["eye"] = trace.eye
    with RecordingWriter(out, about, (*layout.SAMPLE_COLUMNS, *extra)) as writer:
        for sample in progress(trace.samples(), len(trace.time_s)):
            more = layout.extra_cells({x: sample.x, y: sample.y, "speed": sample.speed}, extra)
            writer.samples.add(layout.sample_cells(sample, 0) + more)
            for event in decider.step(sample):
                writer.events.add(layout.event_cells(event, 0))
                (fired if event.accepted else refused)[event.reason or event.kind] += 1
    return {
        "samples": len(trace.time_s),
        "valid_percent": round(100 * float(np.isfinite(trace.pupil).mean()), 1),
        "duration_s": round(float(trace.time_s[-1] - trace.time_s[0]), 3),
        "fired": dict(fired),
        "refused": dict(refused),
        "out": str(out),
    }
