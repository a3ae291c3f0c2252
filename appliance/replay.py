"""Runs a detector over a recorded trace."""

from __future__ import annotations

from collections import Counter
from pathlib import Path
from typing import Any

from appliance.config.profile import Profile
from appliance.errors import InputError
from appliance.phase.decider import Decider
from appliance.progress import Progress
from appliance.recording import format as layout
from appliance.recording.trace import Trace
from appliance.recording.writer import RecordingWriter


def check_speed(trace: Trace, source: str, profile: Profile) -> None:
    """Refuse a speed inhibit that the trace cannot serve."""
    if profile.gate.max_speed is not None and trace.speed is None:
        raise InputError(
            f"The profile sets gate.max_speed, but {source} has no running speed. "
            "Name its column with --speed-column, or take the setting out."
        )


def replay(
    trace: Trace, source: str, profile: Profile, out: Path, progress: Progress
) -> dict[str, Any]:
    """Run the profile's detector over a trace into a new recording, and return its counts."""
    check_speed(trace, source, profile)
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
    extra = () if trace.speed is None else ("speed",)
    with RecordingWriter(out, about, (*layout.SAMPLE_COLUMNS, *extra)) as writer:
        for sample in progress(trace.samples(), len(trace.time_s)):
            speed = layout.extra_cells({"speed": sample.speed}, extra)
            writer.samples.add(layout.sample_cells(sample, 0) + speed)
            for event in decider.step(sample):
                writer.events.add(layout.event_cells(event, 0))
                (fired if event.accepted else refused)[event.reason or event.kind] += 1
    return {
        "samples": len(trace.time_s),
        "duration_s": round(float(trace.time_s[-1] - trace.time_s[0]), 3),
        "fired": dict(fired),
        "refused": dict(refused),
        "out": str(out),
    }
