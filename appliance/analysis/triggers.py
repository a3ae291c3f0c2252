"""Pairs the triggers that fired with the phases that hindsight sees."""

from __future__ import annotations

import math
from collections import Counter
from typing import Any

import numpy as np

from appliance.analysis.phase import Judged
from appliance.analysis.phase_truth import Hindsight, hindsight
from appliance.config.profile import Profile
from appliance.core.errors import InputError
from appliance.core.events import PHASES, TRIGGER_KINDS, Event
from appliance.core.trace import Trace
from appliance.recording.format import Recording


def truth_of(name: str, trace: Trace) -> Hindsight:
    """Return a trace's phases in hindsight."""
    try:
        return hindsight(trace.time_s, trace.pupil)
    except InputError as error:
        raise InputError(f"{name}: {error}") from error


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
    looked_for = [k for k in TRIGGER_KINDS if (k in PHASES and pulses.get(k)) or (kinds == k).any()]
    return Judged(
        name,
        truth,
        {kind: arrivals_s[fired & (kinds == kind)] for kind in looked_for},
        _armed_s(kinds, fired_s, time_s[0], time_s[-1]),
        Counter(kinds[(events["reason"] == "sham").to_numpy()]),
    )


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
