"""Pairs triggers with the truth: those that a recording fired, or that a profile would have."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from appliance.analysis.phase import Judged
from appliance.analysis.phase_truth import Hindsight, hindsight
from appliance.config.profile import Profile
from appliance.errors import InputError
from appliance.phase.decider import Decider
from appliance.phase.events import CONTROLS, PHASES, Event, Sample
from appliance.phase.forecast import Model
from appliance.progress import Progress
from appliance.recording.format import HEADER, SAMPLES
from appliance.recording.reader import Recording, read_header, read_recording
from appliance.recording.trace import ReadOptions, Trace, read_trace
from appliance.replay import check_speed

_KINDS = (*PHASES, "tonic_high", "tonic_low", *CONTROLS)


def truth_of(name: str, trace: Trace) -> Hindsight:
    """Return a trace's phases in hindsight."""
    try:
        return hindsight(trace.time_s, trace.pupil)
    except InputError as error:
        raise InputError(f"{name}: {error}") from error


def would_fire(
    samples: Iterable[Sample], profile: Profile, model: Model | None = None
) -> list[Event]:
    """Return the events that a replay would fire, and its shams."""
    decider = Decider(profile, model)
    found = (event for sample in samples for event in decider.step(sample))
    return [event for event in found if event.accepted or event.reason == "sham"]


def judge_events(
    name: str, truth: Hindsight, events: list[Event], profile: Profile, from_s: float = -math.inf
) -> Judged:
    """Judge a replay's events, from `from_s` to the end of `truth`."""
    from_s, end_s = max(from_s, truth.time_s[0]), truth.time_s[-1]
    lead_s = profile.phase.lead_ms / 1000
    events = [event for event in events if from_s <= event.time_s <= end_s - lead_s]
    arrivals_s = {
        kind: np.array([e.time_s + lead_s for e in events if e.kind == kind and e.accepted])
        for kind in profile.pulses
    }
    shams = Counter(event.kind for event in events if not event.accepted)
    return Judged(name, truth, arrivals_s, float(end_s - from_s), shams)


def recorded_lead_ms(header: dict[str, Any]) -> float:
    """Return the `phase.lead_ms` that a recording was made with."""
    return float(((header.get("profile") or {}).get("phase") or {}).get("lead_ms", 0))


def judge_recording(recording: Recording, lead_ms: float | None = None) -> Judged:
    """Judge what a recording fired. A stimulus arrives `lead_ms` after capture, or at its pulse."""
    name, events = str(recording.folder), recording.events
    time_s, pupil = (_numbers(name, recording.samples, key) for key in ("time_s", "pupil"))
    if not (np.diff(time_s) > 0).all():
        raise InputError(f"{name}: the times in samples.csv do not rise. Restore it from a copy.")
    truth = truth_of(name, Trace(time_s, pupil))
    fired_s, captured_s, accepted = (
        _numbers(name, events, key) for key in ("time_s", "capture_time_s", "accepted")
    )
    lead_ms = recorded_lead_ms(recording.header) if lead_ms is None else lead_ms
    arrivals_s = np.fmax(fired_s, captured_s + lead_ms / 1000)
    fired = (accepted == 1) & (arrivals_s <= time_s[-1] + 0.1)
    kinds = events["kind"].to_numpy()
    pulses = (recording.header.get("profile") or {}).get("triggers") or {}
    looked_for = [k for k in _KINDS if (k in PHASES and pulses.get(k)) or (kinds == k).any()]
    return Judged(
        name,
        truth,
        {kind: arrivals_s[fired & (kinds == kind)] for kind in looked_for},
        _armed_s(kinds, fired_s, time_s[0], time_s[-1]),
        Counter(kinds[(events["reason"] == "sham").to_numpy()]),
    )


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


def _numbers(name: str, table: Any, column: str) -> Any:
    try:
        return table[column].to_numpy(float)
    except (KeyError, ValueError) as error:
        raise InputError(
            f"{name}: the column {column} is missing or holds text. Restore the recording's files."
        ) from error


def _armed_s(kinds: Any, times_s: Any, start_s: float, end_s: float) -> float:
    switched = (kinds == "armed") | (kinds == "disarmed")
    arming = kinds[switched] == "armed"
    edges_s = np.clip([start_s, *times_s[switched], end_s], start_s, end_s)
    began_armed = not len(arming) or not arming[0]
    return float(np.diff(edges_s)[[began_armed, *arming]].sum())
