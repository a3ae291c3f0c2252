"""Pairs the triggers that fired with the phases that hindsight sees."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from appliance.analysis.log import block_spans
from appliance.analysis.phase import Scores, score
from appliance.analysis.phase_truth import GRID_HZ, PhaseTruth, find_phase_truth
from appliance.config.profile import Profile
from appliance.core.errors import InputError
from appliance.core.events import PHASES, TRIGGER_KINDS, Event
from appliance.core.trace import Trace, within
from appliance.recording.format import Recording

_Armed = tuple[float, float, dict[str, Any]]
"""The start and end of a time that the box was armed, and its block's settings if it had one."""


def truth_of(name: str, trace: Trace) -> PhaseTruth:
    """Return a trace's phases in hindsight."""
    try:
        return replace(find_phase_truth(trace.time_s, trace.pupil), excluded=trace.excluded)
    except InputError as error:
        raise InputError(f"{name}: {error}") from error


def score_events(
    name: str, truth: PhaseTruth, events: list[Event], profile: Profile, from_s: float = -math.inf
) -> Scores:
    """Score a replay's events, from `from_s` to the end of `truth`."""
    from_s, end_s = max(from_s, truth.time_s[0]), truth.time_s[-1]
    lead_s = profile.phase.lead_ms / 1000
    events = [event for event in events if from_s <= event.time_s <= end_s - lead_s]
    arrivals_s = {
        kind: np.array([e.time_s + lead_s for e in events if e.kind == kind and e.accepted])
        for kind in profile.pulses
    }
    shams = Counter(event.kind for event in events if not event.accepted)
    blocks = profile.model_dump().get("blocks") or ()
    edges_s = truth.time_s[0] + np.cumsum([0, *(block["duration_s"] for block in blocks)])
    edges_s = np.clip(edges_s, from_s, end_s)
    spans = list(zip(edges_s, edges_s[1:], blocks, strict=False)) or [(from_s, end_s, {})]
    return score(name, truth, arrivals_s, _firing_s(arrivals_s, spans, truth), shams)


def _firing_s(kinds: Iterable[str], spans: list[_Armed], truth: PhaseTruth) -> dict[str, float]:
    """Return how long each kind could fire, outside the spans that were excluded."""
    left_out_s = truth.time_s[within(truth.time_s, truth.excluded)]
    return {
        kind: sum(
            float(end_s - start_s - np.ptp(np.searchsorted(left_out_s, [start_s, end_s])) / GRID_HZ)
            for start_s, end_s, block in spans
            if block.get("fire", True) and kind in (block.get("kinds") or [kind])
        )
        for kind in kinds
    }


def _recorded_blocks(recording: Recording) -> list[_Armed]:
    """Return the blocks that were run. Those of one name are told apart by their order."""
    planned, spans, at = (recording.header.get("profile") or {}).get("blocks") or [], [], -1
    for block in block_spans(recording).itertuples():
        fits = [place for place, one in enumerate(planned) if one.get("name") == block.block]
        at = at + 1 if at + 1 in fits else fits[0] if fits else -1
        spans.append((block.start_s, block.end_s, planned[at] if fits else {}))
    return spans


def recorded_lead_ms(header: dict[str, Any]) -> float:
    """Return the `phase.lead_ms` that a recording was made with."""
    return float(((header.get("profile") or {}).get("phase") or {}).get("lead_ms", 0))


def score_recording(recording: Recording, lead_ms: float | None = None) -> Scores:
    """Score what a recording fired. A stimulus arrives `lead_ms` after capture, or at its pulse."""
    name, events = str(recording.folder), recording.events
    time_s, pupil = (_numbers(name, recording.samples, key) for key in ("time_s", "pupil"))
    if not (np.diff(time_s) > 0).all():
        raise InputError(f"{name}: the times in samples.csv do not rise. Restore it from a copy.")
    truth = truth_of(name, Trace(time_s, pupil, excluded=recording.excluded))
    fired_s, captured_s, accepted = (
        _numbers(name, events, key) for key in ("time_s", "capture_time_s", "accepted")
    )
    lead_ms = recorded_lead_ms(recording.header) if lead_ms is None else lead_ms
    arrivals_s = np.fmax(fired_s, captured_s + lead_ms / 1000)
    fired = (accepted == 1) & (arrivals_s <= time_s[-1] + 0.1)
    kinds = events["kind"].to_numpy()
    pulses = (recording.header.get("profile") or {}).get("triggers") or {}
    looked_for = [k for k in TRIGGER_KINDS if (k in PHASES and pulses.get(k)) or (kinds == k).any()]
    spans = _recorded_blocks(recording) or _armed(kinds, fired_s, time_s[0], time_s[-1])
    return score(
        name,
        truth,
        {kind: arrivals_s[fired & (kinds == kind)] for kind in looked_for},
        _firing_s(looked_for, spans, truth),
        Counter(kinds[(events["reason"] == "sham").to_numpy()]),
    )


def _numbers(name: str, table: Any, column: str) -> Any:
    try:
        return table[column].to_numpy(float)
    except (KeyError, ValueError) as error:
        raise InputError(
            f"{name}: the column {column} is missing or holds text. Restore the recording's files."
        ) from error


def _armed(kinds: Any, times_s: Any, start_s: float, end_s: float) -> list[_Armed]:
    switched = (kinds == "armed") | (kinds == "disarmed")
    arming = kinds[switched] == "armed"
    edges_s = np.clip([start_s, *times_s[switched], end_s], start_s, end_s)
    began_armed = not len(arming) or not arming[0]
    return [(edges_s[at], edges_s[at + 1], {}) for at in np.flatnonzero([began_armed, *arming])]
