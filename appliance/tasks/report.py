"""The work of `report`: the quality of a recording or a study, then whichever analyses fit it."""

from __future__ import annotations

import contextlib
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd

from appliance.analysis.cleaning import CleanSettings, clean
from appliance.analysis.epochs import EpochSettings
from appliance.analysis.events import EventSettings, analyze_events
from appliance.analysis.phase import Scores
from appliance.analysis.phase_study import analyze_phase
from appliance.analysis.quality import quality
from appliance.analysis.reflex_study import Measured, measure, summarise
from appliance.analysis.reflex_trials import cut_trials
from appliance.analysis.sources import Source, about, describe_unit, no_input_error
from appliance.core.errors import InputError
from appliance.core.progress import Progress, no_progress
from appliance.core.trace import Trace
from appliance.recording.format import Recording
from appliance.recording.from_trace import as_recording
from appliance.recording.reader import read_series, subject_id
from appliance.recording.trace import ReadOptions, read_trace, read_traces
from appliance.reports import wording
from appliance.reports.document import Report
from appliance.reports.events import add_events, add_running, events_methods
from appliance.reports.phase import add_phase, add_trigger_accuracy
from appliance.reports.quality import SAMPLE_COLUMNS, add_quality
from appliance.reports.reflex import SETTINGS, add_reflex, add_reflex_sections, fitting_lights
from appliance.reports.study import RecordingQuality, add_recordings, small_trace
from appliance.tasks.analyze_events import StoredSources, source_of
from appliance.tasks.score_triggers import own_scores
from appliance.tasks.study import Entry, Study, records_of

_AFTER_STIMULUS = EpochSettings((-1, 4), scale="percent")
# For each kind of onset: the section's title, the start of its files' names, and its epochs.
_AROUND = {
    "phase": ("Pupil around triggers", "response_", _AFTER_STIMULUS),
    "marker": ("Pupil around markers", "marker_", _AFTER_STIMULUS),
    "running": ("Pupil as running starts", "running_", EpochSettings((-2, 6), scale="percent")),
}
_ACCURACY, _LIGHTS = "Trigger accuracy", "Light responses"
_METHODS = {
    _ACCURACY: "Trigger accuracy was judged in hindsight, by the rules given with its tables, "
    f"after {wording.KRONEMER}.",
    _LIGHTS: f"Light responses have their own steps, listed above, after {wording.MARTIN}.",
}


@dataclass
class Overview:
    """A report, not yet written. `left_out` says why an analysis that fitted was not done."""

    report: Report
    sections: list[str] = field(default_factory=list)
    left_out: dict[str, str] = field(default_factory=dict)
    methods: list[str] = field(default_factory=list)

    @contextlib.contextmanager
    def attempt(self, title: str) -> Iterator[None]:
        """Run one analysis. If the data do not suit it, note why, and let the report go on."""
        try:
            yield
        except InputError as error:
            self.left_out[title] = str(error)
        else:
            self.sections.append(title)
            self.methods += [_METHODS[title]] if title in _METHODS else []

    def add_around(self, kind: str, sources: Sequence[Source], study: Study | None = None) -> None:
        """Add the pupil around one kind of onset. A study's is split by its groups."""
        title, prefix, epochs = _AROUND[kind]
        grouped = study and len({one.labels.group for one in study.entries}) > 1
        settings = EventSettings(epochs=epochs, by="group" if grouped else None)
        unusable: dict[str, str] = {}
        with self.attempt(title):
            result = analyze_events(sources, settings, left_out=unusable if study else None)
            self.left_out |= {f"{title}, {name}": why for name, why in unusable.items()}
            add_events(self.report, result, title, prefix)
            if kind == "running":
                add_running(self.report, result)
            rate_hz = result.settings.cleaning.rate_hz
            self.methods.append(f"{title}, at {rate_hz:.4g} Hz. {events_methods(result)}")

    def finish(self) -> None:
        if self.left_out:
            self.report.heading("Left out")
            self.report.facts(self.left_out)
        self.report.heading("Methods")
        cleaning = wording.cleaning_methods(CleanSettings())
        for text in (f"Blinks and epochs come from a cleaned trace. {cleaning}", *self.methods):
            self.report.paragraph(text)


def report_recording(
    folder: Path, progress: Progress = no_progress
) -> tuple[Overview, dict[str, Any]]:
    """Return one recording's report, and the figures of its quality."""
    recording = read_series(folder, SAMPLE_COLUMNS, small=True)
    unused: dict[str, Any] = dict.fromkeys(("frame", "confidence", "error_fraction"))  # and large
    trace = replace(read_trace(folder), **unused)
    entry, figures = Entry(folder, folder.resolve().name), _quality(recording, trace)
    made, labels = Overview(Report(f"Recording {entry.name}")), entry.labelled(trace.subject)
    add_quality(made.report, recording, figures, labels)
    if figures["fired"]:
        with made.attempt(_ACCURACY):
            add_trigger_accuracy(made.report, recording, labels)
    if trace.lights:
        with made.attempt(_LIGHTS):
            if not add_reflex_sections(made.report, trace, labels):
                raise InputError("A flicker has no reflex to measure. Use pupilbox analyze events.")
    sources = _sources(entry, trace, recording)
    if not (figures["shams"] or figures["controls"]):
        sources.pop("phase", None)  # the section on accuracy already shows all there is
    del recording  # a long one's samples are a fifth of the memory
    for kind, source in progress(sources.items(), len(sources)):
        made.add_around(kind, [source])
    made.finish()
    return made, figures


def _quality(recording: Recording, trace: Trace) -> dict[str, Any]:
    blinks = None
    with contextlib.suppress(InputError):  # a trace too broken to clean still has its figures
        blinks = len(clean(trace.time_s, trace.pupil, excluded=trace.excluded).blinks_s)
    return quality(recording, blinks)


def _sources(entry: Entry, trace: Trace, recording: Recording) -> dict[str, Source]:
    """Return the trace with each kind of onset that it has. A table of onsets counts as markers."""
    sources = {}
    for kind in _AROUND:
        if kind == "marker" and entry.onsets:
            sources[kind] = source_of(entry, trace, recording)
            continue
        with contextlib.suppress(InputError):  # it has none
            sources[kind] = source_of(replace(entry, onsets=None), trace, recording, [kind])
    return sources


@dataclass
class _Gathered:
    """What a study's analyses need of each recording, once that has left the memory."""

    reading: ReadOptions | None
    scores: list[Scores] = field(default_factory=list)
    trials: dict[str, list[Measured]] = field(default_factory=dict)
    sources: dict[str, StoredSources] = field(default_factory=dict)
    unscored: dict[str, str] = field(default_factory=dict)

    def check(self, entry: Entry) -> RecordingQuality:
        """Read an entry, keep its part of each analysis, and return its quality."""
        recording = (
            read_series(folder, SAMPLE_COLUMNS, small=True) if (folder := entry.recording) else None
        )
        traces = records_of(entry, read_traces(entry.path, None if folder else self.reading))
        trace = traces[0]
        recording = recording or as_recording(trace, entry.path)
        figures = _quality(recording, trace)
        if len(traces) > 1:
            figures = _of_records([_quality(as_recording(one, entry.path), one) for one in traces])
        if folder and subject_id(recording.header) not in ("", entry.labels.subject):
            figures["concerns"].append(
                f"The recording names the subject {subject_id(recording.header)}, and the study "
                f"table {entry.labels.subject}."
            )
        for kind, source in _sources(entry, trace, recording).items():
            self.sources.setdefault(kind, StoredSources()).append(source)
        if figures["fired"]:
            with about(entry.name, self.unscored):
                self.scores.append(own_scores(entry, recording))
        for one in traces:
            for kind, lights in fitting_lights(one).items():
                trials = cut_trials(one, entry.name, lights, SETTINGS[kind], entry.labels)
                self.trials.setdefault(kind, []).extend(measure(kind, trial) for trial in trials)
        unit = describe_unit(trace.unit, trace.measure)
        return RecordingQuality(entry.name, entry.labels, unit, figures, small_trace(traces))


def _of_records(each: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """Return the figures of a file that holds many short records."""
    total = {
        name: sum(one[name] or 0 for one in each) for name in ("duration_s", "blinks", "lights")
    }
    valid = sum(one["valid_percent"] * one["duration_s"] for one in each) / total["duration_s"]
    doubtful = [one["concerns"][0] for one in each if one["concerns"]]
    concerns = (
        [f"{len(doubtful)} of {len(each)} records are doubtful. {doubtful[0]}"] if doubtful else []
    )
    return each[0] | total | {"valid_percent": valid, "concerns": concerns}


def report_study(
    study: Study, reading: ReadOptions | None = None, progress: Progress = no_progress
) -> tuple[Overview, pd.DataFrame]:
    """Return a study's report, and its table of recordings with the doubtful ones first.

    `reading` is for the traces of other trackers.
    """
    gathered, unread = _Gathered(reading), dict[str, str]()
    if not (checked := list(study.each(gathered.check, unread, progress))):
        raise no_input_error(unread)
    usual = Counter(one.unit for one in checked).most_common(1)[0][0]
    for one in checked:
        if one.unit != usual:
            one.figures["concerns"].append(f"It has {one.unit}, and most others have {usual}.")
    made = Overview(Report("Study report"))
    table = add_recordings(made.report, checked, study.listing(unread))
    made.left_out |= {f"{_ACCURACY}, {name}": why for name, why in gathered.unscored.items()}
    if gathered.scores:
        with made.attempt(_ACCURACY):
            made.report.heading(_ACCURACY)
            add_phase(made.report, analyze_phase(gathered.scores, is_study=True), headings=False)
    if gathered.trials:
        with made.attempt(_LIGHTS):
            for kind, trials in gathered.trials.items():
                add_reflex(made.report, summarise(kind, trials, SETTINGS[kind]))
    for kind in (kind for kind in _AROUND if kind in gathered.sources):
        made.add_around(kind, gathered.sources[kind], study)
    made.finish()
    return made, table
