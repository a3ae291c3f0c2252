"""Pairs triggers with the truth: those that a recording fired, or that a profile would have."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

from appliance.analysis.phase import Judged
from appliance.analysis.triggers import judge_events, judge_recording, recorded_lead_ms, truth_of
from appliance.config.profile import Profile
from appliance.core.errors import InputError
from appliance.core.events import Event, Sample
from appliance.core.progress import Progress
from appliance.phase.decider import Decider
from appliance.phase.forecast import Model
from appliance.recording.format import HEADER, SAMPLES
from appliance.recording.reader import read_header, read_recording
from appliance.recording.trace import ReadOptions, read_trace
from appliance.tasks.replay import check_speed


def would_fire(
    samples: Iterable[Sample], profile: Profile, model: Model | None = None
) -> list[Event]:
    """Return the events that a replay would fire, and its shams."""
    decider = Decider(profile, model)
    found = (event for sample in samples for event in decider.step(sample))
    return [event for event in found if event.accepted or event.reason == "sham"]


def judge_input(
    path: Path, profile: Profile, lead_ms: int | None, reading: ReadOptions, progress: Progress
) -> tuple[Judged, str]:
    """Judge a recording's own triggers, or replay a trace that has none. Say which was done."""
    folder = path.parent if path.name == SAMPLES else path
    if (folder / HEADER).is_file() and (header := read_header(folder)).get("command") != "measure":
        used_ms = recorded_lead_ms(header) if lead_ms is None else lead_ms
        cut = "" if header.get("complete") else "; the recording is incomplete"
        fact = f"its own triggers, with a lead of {used_ms:g} ms{cut}"
        return judge_recording(read_recording(folder), lead_ms), fact
    if lead_ms is not None:
        raise InputError(
            f"{path} has no triggers for --lead-ms to move. Set phase.lead_ms in the profile."
        )
    trace = read_trace(path, reading)
    check_speed(trace, str(path), profile)
    truth = truth_of(str(path), trace)
    events = would_fire(progress(trace.samples(), len(trace.time_s)), profile)
    fact = f"replayed with the profile {profile.name}, with a lead of {profile.phase.lead_ms:g} ms"
    return judge_events(str(path), truth, events, profile), fact
