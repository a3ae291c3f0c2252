"""One recording's report: its quality, then whichever analyses fit it."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from appliance.analysis.cleaning import CleanSettings, clean
from appliance.analysis.epochs import EpochSettings
from appliance.analysis.events import EventSettings, analyze_events
from appliance.analysis.quality import quality
from appliance.analysis.running import with_running
from appliance.analysis.sources import Source
from appliance.core.errors import InputError
from appliance.core.progress import Progress
from appliance.core.trace import Trace
from appliance.recording import onsets
from appliance.recording.reader import read_series
from appliance.recording.trace import read_trace
from appliance.reports import wording
from appliance.reports.document import Report
from appliance.reports.events import add_events, add_running, events_methods
from appliance.reports.phase import add_trigger_accuracy
from appliance.reports.quality import add_quality
from appliance.reports.reflex import add_reflex_sections

_AFTER_STIMULUS = EpochSettings((-1, 4), scale="percent")
_AROUND = {
    "marker": ("Pupil around markers", _AFTER_STIMULUS),
    "running": ("Pupil as running starts", EpochSettings((-2, 6), scale="percent")),
}


@dataclass
class Overview:
    """`left_out` gives the reason for each analysis that fitted but could not be done."""

    report: Report
    quality: dict[str, Any]
    sections: list[str] = field(default_factory=list)
    left_out: dict[str, str] = field(default_factory=dict)
    methods: list[str] = field(default_factory=list)

    @contextlib.contextmanager
    def attempt(self, title: str) -> Iterator[None]:
        """An analysis that the data cannot bear must not cost the rest of the report."""
        try:
            yield
            self.sections.append(title)
        except InputError as error:
            self.left_out[title] = str(error)


def overview(folder: Path, progress: Progress) -> Overview:
    """Read a recording, and return its report, not yet written."""
    recording, trace = read_series(folder), read_trace(folder)
    cleaned = None
    with contextlib.suppress(InputError):  # a trace too broken to clean still has its figures
        cleaned = clean(trace.time_s, trace.pupil)
    figures = quality(recording.header, recording.samples, recording.events, cleaned)
    made = Overview(Report(f"Recording {folder.resolve().name}"), figures)
    add_quality(made.report, recording, figures)
    if figures["fired"]:
        with made.attempt("Trigger accuracy"):
            add_trigger_accuracy(made.report, recording)
            made.methods.append(
                "Trigger accuracy was judged in hindsight, by the rules given with its tables, "
                f"after {wording.KRONEMER}."
            )
    if trace.lights:
        with made.attempt("Light responses"):
            if not add_reflex_sections(made.report, trace):
                raise InputError("A flicker has no reflex to measure. Use pupilbox analyze events.")
            made.methods.append(
                f"Light responses have their own steps, listed above, after {wording.MARTIN}."
            )
    logged = with_running(onsets.logged_events(trace, recording.events), trace)
    for kind in progress(_AROUND, len(_AROUND)):
        if len(chosen := onsets.choose(logged, [kind])):
            _add_around(made, trace, chosen, kind)
    if made.left_out:
        made.report.heading("Left out")
        made.report.facts(made.left_out)
    made.report.heading("Methods")
    made.report.paragraph(
        f"Blinks and epochs come from a cleaned trace. {wording.cleaning_methods(CleanSettings())}"
    )
    for text in made.methods:
        made.report.paragraph(text)
    return made


def _add_around(made: Overview, trace: Trace, chosen: pd.DataFrame, kind: str) -> None:
    title, epochs = _AROUND[kind]
    with made.attempt(title):
        source = Source(trace, chosen, "This recording")
        result = analyze_events([source], EventSettings(epochs=epochs))
        add_events(made.report, result, trace.unit, trace.measure, title, f"{kind}_")
        if kind == "running":
            add_running(made.report, result, trace.unit, trace.measure)
        rate_hz = result.settings.cleaning.rate_hz
        made.methods.append(f"{title}, at {rate_hz:.4g} Hz. {events_methods(result)}")
