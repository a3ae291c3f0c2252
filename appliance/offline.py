"""Work on files, as fast as it goes: measuring footage and replaying a trace."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import Any

from appliance.config.profile import Profile
from appliance.observation import observe
from appliance.phase.decider import Decider
from appliance.recording import format as layout
from appliance.recording.about import about_video
from appliance.recording.trace import Trace
from appliance.recording.writer import RecordingWriter
from appliance.vision.meter import Meter
from hw.footage import Footage

Progress = Callable[[Iterable[Any], int], Iterator[Any]]
"""Wraps a long sequence, given its expected length."""


def measure(
    footage: Footage, profile: Profile, meter: Meter, out: Path, progress: Progress
) -> dict[str, Any]:
    """Measure every frame into a new recording, and return its counts."""
    frames = footage.frames()
    first = next(frames)  # a file that cannot be decoded should leave no folder behind
    if first.image is not None:
        meter.check_size(first.image.shape[1], first.image.shape[0])
    about = {"command": "measure", **about_video(profile, meter, str(footage.path))}
    columns = layout.SAMPLE_COLUMNS + layout.VIDEO_COLUMNS + ("image",) * bool(footage.names)
    problems: Counter[str] = Counter()
    with RecordingWriter(out, {**about, "stills": footage.stills}, columns) as writer:
        for frame in progress(chain([first], frames), footage.count):
            if footage.stills:
                meter.forget()
            seen = observe(meter, frame)
            assert seen.measurement is not None
            cells = layout.sample_cells(seen.sample, 0) + layout.video_cells(seen.measurement)
            name = [layout.as_cell(footage.names[frame.number])] if footage.names else []
            writer.samples.add(cells + name)
            problems[seen.measurement.problem] += 1
    valid = problems.pop("", 0)
    return {
        "frames": writer.samples.rows,
        "valid": valid,
        "invalid": dict(problems),
        "out": str(out),
    }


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
