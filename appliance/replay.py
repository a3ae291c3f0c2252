"""Runs a detector over a recorded trace."""

from __future__ import annotations

from collections import Counter
from pathlib import Path
from typing import Any

from appliance.config.profile import Profile
from appliance.phase.decider import Decider
from appliance.progress import Progress
from appliance.recording import format as layout
from appliance.recording.trace import Trace
from appliance.recording.writer import RecordingWriter


def replay(
    trace: Trace, source: str, profile: Profile, out: Path, progress: Progress
) -> dict[str, Any]:
    """Run the profile's detector over a trace into a new recording, and return its counts."""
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
    with RecordingWriter(out, about, layout.SAMPLE_COLUMNS) as writer:
        for sample in progress(trace.samples(), len(trace.time_s)):
            writer.samples.add(layout.sample_cells(sample, 0))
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
