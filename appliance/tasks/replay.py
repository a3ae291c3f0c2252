"""Runs a detector over a recorded trace."""

from __future__ import annotations

import logging
from collections import Counter
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from appliance.config.profile import Profile
from appliance.core.cells import as_cell
from appliance.core.errors import InputError
from appliance.core.events import TRIGGER_KINDS, Event
from appliance.core.progress import Progress
from appliance.core.trace import Span, Trace
from appliance.phase.codes import code_event
from appliance.phase.requests import Request, ends_request
from appliance.recording import format as layout
from appliance.recording.reader import read_header
from appliance.recording.writer import RecordingWriter, Table
from appliance.tasks.cues import Cue, CuedDecider, read_requests, recorded_cues

_log = logging.getLogger(__name__)
_SLOWEST_HZ = 9  # 10, with room for an uneven clock


def check_gate(trace: Trace, source: str, profile: Profile) -> None:
    """Refuse an inhibit or a fixation window that the trace cannot serve."""
    if profile.gate.fixation_deg is not None and not trace.has_gaze_deg:
        raise InputError(
            f"The profile sets gate.fixation_deg, but {source} has no gaze in degrees. "
            "Add it with `pupilbox calibrate gaze`, or take the setting out."
        )
    if profile.gate.max_motion is not None and trace.motion is None:
        raise InputError(
            f"The profile sets gate.max_motion, but {source} has no column motion. "
            "Measure it with a rig that has camera.motion_roi, or take the setting out."
        )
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


def prepare(
    source: Path, trace: Trace, profile: Profile, requests: Path | None, new_seeds: bool
) -> tuple[Profile, list[Cue]]:
    """Return the profile with its seeds, and the requests and armings that the replay follows.

    They come from the table `requests`, or else from the recording that `source` is.
    """
    folder = source.parent if source.name == layout.SAMPLES else source
    try:
        header = read_header(folder)
    except InputError:  # it is another kind of trace
        header = {}
    recorded = header.get("profile")
    profile, cues = profile.seeded(None if new_seeds else recorded), []
    if requests:
        if profile.yoked.times_s:
            raise InputError("Yoked events cannot wait for --requests. Use another profile.")
        gate = profile.gate.model_copy(update={"on_request": True})
        profile = profile.model_copy(update={"gate": gate})
        return profile, read_requests(requests, profile, trace)
    had_blocks = isinstance(recorded, dict) and recorded.get("blocks")
    if recorded and (profile.gate.on_request or (profile.blocks and had_blocks)):
        cues = recorded_cues(folder / layout.EVENTS, profile, header.get("at_start"))
    if profile.gate.on_request and not any(isinstance(cue.what, Request) for cue in cues):
        raise InputError(
            f"The profile {profile.name} fires only on request, and {source} holds none. "
            "Give --requests, a table with the columns time_s, kind and timeout_s."
        )
    return profile, cues


def request_figures(events: Iterable[Event]) -> dict[str, Any]:
    """Count the requests among these rows by how they ended, and give the median wait."""
    ends: Counter[str] = Counter()
    waits_s, asked_s = [], 0.0
    for event in events:
        if event.kind == "request":
            ends["refused"] += bool(event.reason)
            asked_s = asked_s if event.reason else event.time_s
        elif event.kind == "timeout":
            ends["withdrawn" if event.reason else "timed_out"] += 1
        elif ends_request(event):
            waits_s.append(event.time_s - asked_s)
    return {
        "answered": len(waits_s),
        **{name: ends[name] for name in ("timed_out", "withdrawn", "refused")},
        "median_wait_s": round(float(np.median(waits_s)), 2) if waits_s else None,
    }


def replay(
    trace: Trace,
    source: str,
    profile: Profile,
    out: Path,
    progress: Progress,
    cues: Iterable[Cue] = (),
) -> dict[str, Any]:
    """Run the profile's detector over a trace into a new recording, and return its counts."""
    check_gate(trace, source, profile)
    _check_times(trace, source, profile)
    profile = profile.seeded()
    about = {
        "command": "replay",
        "source": source,
        "pupil_unit": trace.unit,
        "pupil_measure": trace.measure,
        "profile": profile.model_dump(mode="json"),
    }
    decider = CuedDecider(profile, cues)
    events: list[Event] = []
    x, y = ("center_x_px", "center_y_px") if trace.in_image else ("gaze_x", "gaze_y")
    kept = {x: trace.x, y: trace.y, "speed": trace.speed, "motion": trace.motion}
    kept["error_fraction"] = trace.error_fraction
    extra = [name for name, values in kept.items() if values is not None]
    if "gaze_x" in extra:
        about["gaze_unit"] = trace.gaze_unit
    if trace.eye != "unknown":
        about["eye"] = trace.eye
    with RecordingWriter(out, about, (*layout.SAMPLE_COLUMNS, *extra)) as writer:
        if trace.excluded:  # or an analysis of the replay would take the spans in again
            with closing(Table(out / layout.EXCLUDE, Span._fields)) as table:
                for span in trace.excluded:
                    table.add([str(span.start_s), str(span.end_s), as_cell(span.reason)])
                table.sync()
        for sample in progress(trace.samples(), len(trace.time_s)):
            values = {x: sample.x, y: sample.y, "speed": sample.speed, "motion": sample.motion}
            values["error_fraction"] = sample.error_fraction
            more = layout.extra_cells(values, extra)
            writer.samples.add(layout.sample_cells(sample, 0) + more)
            for event in decider.step(sample):
                for row in filter(None, (event, code_event(event, profile.codes))):
                    writer.events.add(layout.event_cells(row, 0))
                events.append(event)
        for event in decider.finish(float(trace.time_s[-1])):
            writer.events.add(layout.event_cells(event, 0))
            events.append(event)
    found = [event for event in events if event.kind in TRIGGER_KINDS]
    return {
        "samples": len(trace.time_s),
        "valid_percent": round(100 * float(np.isfinite(trace.pupil).mean()), 1),
        "duration_s": round(float(trace.time_s[-1] - trace.time_s[0]), 3),
        "fired": dict(Counter(event.kind for event in found if event.accepted)),
        "refused": dict(Counter(event.reason for event in found if not event.accepted)),
        "requests": request_figures(events) if profile.gate.on_request else None,
        "blocks": [event.block for event in events if event.kind == "block"],
        "out": str(out),
    }
