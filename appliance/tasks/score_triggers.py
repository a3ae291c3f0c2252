"""Pairs triggers with the truth: those that a recording fired, or that a profile would have."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from appliance.analysis.phase import Scores
from appliance.analysis.phase_study import PhaseResult, analyze_phase
from appliance.analysis.sources import no_input_error
from appliance.analysis.triggers import recorded_lead_ms, score_events, score_recording, truth_of
from appliance.config.profile import Profile, load_profile, seeds_in_use
from appliance.core.errors import InputError
from appliance.core.events import Event, Sample
from appliance.core.progress import Progress, no_progress
from appliance.phase.decider import Decider
from appliance.phase.forecast import Model
from appliance.recording.format import Recording
from appliance.recording.reader import read_header, read_recording, subject_id
from appliance.recording.trace import ReadOptions, read_trace
from appliance.tasks.replay import check_gate
from appliance.tasks.study import Entry, Study


def would_fire(
    samples: Iterable[Sample], profile: Profile, model: Model | None = None
) -> list[Event]:
    """Return the events that a replay would fire, and its shams."""
    decider = Decider(profile, model)
    found = (event for sample in samples for event in decider.step(sample))
    return [event for event in found if event.accepted or event.reason == "sham"]


def study_phase(
    study: Study,
    profile: Profile | str = "human",
    lead_ms: int | None = None,
    reading: ReadOptions | None = None,
    progress: Progress = no_progress,
) -> PhaseResult:
    """Score each recording's own triggers. A trace that has none is replayed with `profile`."""
    replayed = load_profile(profile) if isinstance(profile, str) else profile
    how: dict[str, str] = {}
    left_out: dict[str, str] = {}

    def score_entry(entry: Entry) -> Scores:
        scores, how[entry.name] = _score_entry(entry, replayed, lead_ms, reading, progress)
        return scores

    if not (scores := list(study.each(score_entry, left_out, progress))):
        raise no_input_error(left_out)
    return replace(
        analyze_phase(scores, bool(study.table)), inputs=how, left_out=study.listing(left_out)
    )


def own_scores(entry: Entry, recording: Recording, lead_ms: int | None = None) -> Scores:
    """Score the triggers that an entry's recording fired."""
    header = recording.header
    labels, seeds = entry.labelled(subject_id(header)), seeds_in_use(header.get("profile"))
    return replace(score_recording(recording, lead_ms), name=entry.name, labels=labels, seeds=seeds)


def _score_entry(
    entry: Entry,
    profile: Profile,
    lead_ms: int | None,
    reading: ReadOptions | None,
    progress: Progress,
) -> tuple[Scores, str]:
    """Return the scores, and words for where the triggers came from."""
    folder = entry.recording
    header = read_header(folder) if folder else {}
    if folder and (header.get("command") != "measure" or "measured_from" in header):
        used_ms = recorded_lead_ms(header) if lead_ms is None else lead_ms
        cut = "" if header.get("complete") else "; the recording is incomplete"
        fact = f"its own triggers, with a lead of {used_ms:g} ms{cut}"
        return own_scores(entry, read_recording(folder, ()), lead_ms), fact
    if lead_ms is not None:
        raise InputError(
            f"{entry.name} has no triggers for --lead-ms to move. Set phase.lead_ms in the profile."
        )
    if profile.gate.on_request:
        raise InputError(
            f"The profile {profile.name} fires only on request, and {entry.name} has no requests. "
            "Run pupilbox replay with --requests first, and give its result."
        )
    trace = read_trace(entry.path, reading)
    check_gate(trace, entry.name, profile)
    truth = truth_of(entry.name, trace)
    profile = profile.seeded()
    events = would_fire(progress(trace.samples(), len(trace.time_s)), profile)
    fact = f"replayed with the profile {profile.name}, with a lead of {profile.phase.lead_ms:g} ms"
    scores = score_events(entry.name, truth, events, profile)
    seeds = seeds_in_use(profile.model_dump())
    return replace(scores, labels=entry.labelled(trace.subject), seeds=seeds), fact
