"""The work of `analyze events`: opens each input with its onsets, and analyses them together."""

from __future__ import annotations

import pickle
import tempfile
import weakref
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from appliance.analysis import log
from appliance.analysis.events import EventResult, EventSettings, analyze_events
from appliance.analysis.running import with_running
from appliance.analysis.sources import Source
from appliance.config.profile import seeds_in_use
from appliance.core.errors import InputError
from appliance.core.progress import Progress, no_progress
from appliance.core.trace import Trace
from appliance.recording.format import Recording
from appliance.recording.reader import read_series
from appliance.recording.trace import ReadOptions, read_trace
from appliance.tasks.study import Entry, Study

DEFAULT_KINDS = ("phase", "marker", "light", "running")


class StoredSources(Sequence[Source]):
    """Sources kept in a nameless temporary file, so that a study takes the memory of one.

    The analysis needs every input's rate before it cuts any, and parsing each twice would be slow.
    """

    def __init__(self, sources: Iterable[Source] = ()) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115  (closed with this object)
        weakref.finalize(self, self._file.close)
        self._starts: list[int] = []
        for source in sources:
            self.append(source)

    def append(self, source: Source) -> None:
        self._starts.append(self._file.seek(0, 2))
        pickle.dump(source, self._file, pickle.HIGHEST_PROTOCOL)

    def __len__(self) -> int:
        return len(self._starts)

    def __getitem__(self, place: Any) -> Any:
        self._file.seek(self._starts[place])
        return pickle.load(self._file)


def study_events(
    study: Study,
    settings: EventSettings | None = None,
    around: Sequence[str] = (),
    reading: ReadOptions | None = None,
    progress: Progress = no_progress,
) -> EventResult:
    """Average the pupil around each input's onsets, and test across subjects."""
    speed = settings.running_speed if settings else None
    left_out: dict[str, str] = {}
    read = study.each(lambda entry: _read(entry, around, reading, speed), left_out, progress)
    result = analyze_events(StoredSources(read), settings, progress, study.where_to_note(left_out))
    return replace(result, left_out=study.listing(left_out))


def read_source(
    path: str | Path,
    onsets: str | Path | None = None,
    around: Sequence[str] = (),
    reading: ReadOptions | None = None,
    running_speed: float | None = None,
) -> Source:
    """Read a trace with a table of `onsets`, or else with its own events.

    `around` picks events by kind or text, and rows of a table by condition. By default the first
    of phase, marker, light and running that there is.
    """
    entry = Entry(Path(path), str(path), onsets=None if onsets is None else Path(onsets))
    return _read(entry, around, reading, running_speed)


def _read(
    entry: Entry, around: Sequence[str], reading: ReadOptions | None, running_speed: float | None
) -> Source:
    aligned = bool(reading and reading.aligned)
    recording = read_series(folder, (), aligned=aligned) if (folder := entry.recording) else None
    return source_of(entry, read_trace(entry.path, reading), recording, around, running_speed)


def labelled_source(entry: Entry, trace: Trace) -> Source:
    """Return an entry's trace with its labels, and as yet no onsets."""
    labels = entry.labels
    facts = (labels.subject or trace.subject or None, labels.session, labels.group, labels.line)
    return Source(trace, pd.DataFrame(), entry.name, *facts)


def _with_fields(table: pd.DataFrame) -> pd.DataFrame:
    """Name the other columns of a table of onsets as its fields."""
    return table.rename(
        columns=lambda n: n if n in ("onset_s", "duration_s", "condition") else log.field_column(n)
    )


def source_of(
    entry: Entry,
    trace: Trace,
    recording: Recording | None,
    around: Sequence[str] = (),
    running_speed: float | None = None,
) -> Source:
    """Return an entry that has been read with its onsets, chosen as by `read_source`."""
    if entry.onsets:
        onsets = _with_fields(entry.read_rows(entry.onsets))
        if around:
            onsets = log.choose(
                onsets.assign(kind="", condition=onsets.get("condition", "")), around
            )
        if onsets.empty:
            raise InputError(
                f"{entry.onsets} has no condition {' or '.join(around)}. Check --around."
            )
    else:
        logged = log.logged_events(trace, recording.events if recording else None)
        logged = with_running(logged, trace, running_speed)
        wishes = [around] if around else [[kind] for kind in DEFAULT_KINDS]
        onsets = next(filter(len, (log.choose(logged, wanted) for wanted in wishes)), None)
        if onsets is None:
            what = " or ".join(around) or "trigger that fired, marker, light or running"
            raise InputError(
                f"{entry.name} has no {what}. Its events are: {log.on_offer(logged)}. Give a table "
                "with --onsets, choose with --around, or find phase events with pupilbox replay."
            )
    source = replace(labelled_source(entry, trace), onsets=onsets)
    if recording is None:
        return source
    seeds = seeds_in_use(recording.header.get("profile"))
    return replace(source, onsets=log.with_blocks(onsets, log.block_spans(recording)), seeds=seeds)
