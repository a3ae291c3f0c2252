"""Measures footage on disk, as fast as it goes."""

from __future__ import annotations

from collections import Counter
from itertools import chain
from pathlib import Path
from typing import Any

from appliance.config.profile import Profile
from appliance.observation import observe
from appliance.progress import Progress
from appliance.recording import format as layout
from appliance.recording.about import about_video
from appliance.recording.writer import RecordingWriter
from appliance.vision.meter import Meter
from hw.footage import Footage


def measure(
    footage: Footage, profile: Profile, meter: Meter, out: Path, progress: Progress
) -> dict[str, Any]:
    """Measure every frame into a new recording, and return its counts."""
    frames = footage.frames()
    first = next(frames)  # a file that cannot be decoded should leave no folder behind
    if first.image is not None:
        meter.check_size(first.image.shape[1], first.image.shape[0])
    about = {
        "command": "measure",
        "source": str(footage.path),
        **about_video(meter),
        "profile": profile.model_dump(mode="json"),
    }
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
