"""The work of `export`: opens a recording, another trace or a whole study, and writes it."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Any

import pandas as pd

from appliance.core.errors import InputError
from appliance.core.markers import marker_text
from appliance.core.progress import Progress, no_progress
from appliance.export.bids import Naming, export_bids
from appliance.export.stored import IN_MEMORY
from appliance.export.subject import Experiment, Subject, subject_of
from appliance.recording.format import Recording
from appliance.recording.from_trace import as_events, as_recording
from appliance.recording.reader import read_series
from appliance.recording.trace import ReadOptions, read_trace, read_traces
from appliance.tasks.study import Entry, Study, records_of

# An export's messages advise flags that describe one recording, which a study does not take.
_STUDY_ADVICE = {
    "Give another --subject, --session or --run": "To write it again, delete its files first",
    "Give a new name": "To write it again, delete it first",
    "--start-time": "--start-time, in an export of that recording alone",
    "--sex": "the column sex",
    "--age": "the column age",
}


@dataclass(frozen=True)
class Export:
    """What to write. `standard` is "bids" or "nwb". `subject` replaces the recorded details."""

    standard: str
    out: Path
    subject: Subject
    experiment: Experiment
    naming: Naming
    reading: ReadOptions
    start_time: datetime | None = None


def export_one(path: Path, plan: Export) -> dict[str, Any]:
    """Write one recording or trace, and return its counts, its subject and warnings."""
    (recording,) = _open(Entry(path, str(path)), plan.reading, every_record=False)
    return _write(recording, plan, plan.out)


def export_study(
    study: Study, plan: Export, progress: Progress = no_progress
) -> tuple[list[dict[str, Any]], pd.DataFrame]:
    """Write one BIDS data set, or a folder of NWB files. Also return the inputs left out."""
    names = {column: _file_names(study, column) for column in ("subject", "session")}
    if plan.standard == "bids":
        _check_sessions(study)
    elif plan.out.is_file() or plan.out.suffix.lower() == ".nwb":
        raise InputError(
            f"A study becomes an NWB file for each recording. Give a folder, not {plan.out}."
        )
    runs: Counter[tuple[str, str]] = Counter()

    def export_entry(entry: Entry) -> list[dict[str, Any]]:
        labels, written = entry.labels, []
        person, session = names["subject"][labels.subject], names["session"][labels.session]
        rows = [entry, *(one for one in study.entries if one.labels.subject == labels.subject)]
        sex = next((one.sex for one in rows if one.sex), "")
        species = next((one.species for one in rows if one.species), plan.subject.species)
        identity = person if plan.standard == "bids" else labels.subject
        subject = Subject(identity, species, sex, entry.age)
        experiment = replace(plan.experiment, session=labels.session, group=labels.group)
        # An input that fails keeps its number, so that it can be added later under that name.
        runs[person, session] += 1
        for extra, recording in enumerate(_open(entry, plan.reading, every_record=True)):
            runs[person, session] += bool(extra)
            naming = replace(plan.naming, session=session or None, run=runs[person, session])
            stem = f"sub-{person}{session and f'_ses-{session}'}_run-{naming.run}"
            out = plan.out if plan.standard == "bids" else plan.out / f"{stem}.nwb"
            own = replace(plan, subject=subject, experiment=experiment, naming=naming)
            written.append({"source": entry.name, "name": stem} | _write(recording, own, out))
        return written

    left_out: dict[str, str] = {}
    written = [one for own in study.each(export_entry, left_out, progress) for one in own]
    for one in written:
        one["warnings"] = [_for_study(text) for text in one["warnings"]]
    return written, study.listing({name: _for_study(why) for name, why in left_out.items()})


def _for_study(message: str) -> str:
    for advice, instead in _STUDY_ADVICE.items():
        message = message.replace(advice, instead)
    return message


def _file_names(study: Study, column: str) -> dict[str, str]:
    """Return each subject or session as a part of a file's name, which has letters and digits."""
    names: dict[str, str] = {"": ""}
    for entry in study.entries:
        if (given := entry.labels.cells()[column]) in names:
            continue
        # An accent is parted from its letter, which then stays.
        name = re.sub(r"^(sub|ses)-|[^0-9A-Za-z]", "", unicodedata.normalize("NFD", given))[:50]
        if twins := [one for one, taken in names.items() if taken.lower() == name.lower()]:
            why = f"would be {name}, as would {twins[0]}" if name else "has no letter or digit"
            raise InputError(
                f"{study.table}, line {entry.labels.line}: in a file's name, the {column} {given} "
                f"{why}. Give it a name of letters from a to z and digits."
            )
        names[given] = name
    return names


def _check_sessions(study: Study) -> None:
    with_sessions = {one.labels.subject for one in study.entries if one.labels.session}
    for labels in (one.labels for one in study.entries):
        if labels.subject in with_sessions and not labels.session:
            raise InputError(
                f"{study.table}, line {labels.line}: the session is empty, and BIDS needs all of "
                f"{labels.subject}'s recordings in sessions, or none. Fill it in."
            )


def _open(entry: Entry, reading: ReadOptions, every_record: bool) -> Iterator[Recording]:
    """Yield an input as it was recorded, with the entry's tables of onsets as markers."""
    if folder := entry.recording:
        clock = ReadOptions(time_column=reading.time_column if reading.aligned else None)
        if replace(reading, eye=None, format=None) != clock:
            raise InputError(
                f"{folder} is a recording, and is exported whole. Name no column or unit."
            )
        # The other clock may leave rows out, which a column that is read later would still have.
        wanted = None if reading.aligned else IN_MEMORY
        recordings = [read_series(folder, wanted, as_recorded=True, aligned=reading.aligned)]
        recordings[0].header.update({"eye": reading.eye} if reading.eye else {})
    else:
        reading = replace(reading, as_recorded=True)
        traces = (
            read_traces(entry.path, reading) if every_record else [read_trace(entry.path, reading)]
        )
        recordings = [as_recording(one, entry.path) for one in records_of(entry, traces)]
    listed = [
        _as_markers(entry.read_rows(path))
        for path in dict.fromkeys((entry.onsets, entry.trials))
        if path
    ]
    for one in recordings:
        parts = [table for table in (one.events, *listed) if len(table)]
        yield replace(one, events=pd.concat(parts, ignore_index=True)) if listed else one


def _as_markers(table: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for row in table.to_dict("records"):
        at_s = row.pop("onset_s")
        lasted_s = row.pop("duration_s", None)
        label = row.pop("condition", "")
        fields = {name: value for name, value in row.items() if pd.notna(value) and value != ""}
        text = marker_text(label or "onset", fields)
        rows.append({"time_s": at_s, "kind": "marker", "detail": text, "duration_s": lasted_s})
    return as_events(pd.DataFrame(rows).astype({"duration_s": float}))


def _write(recording: Recording, plan: Export, out: Path) -> dict[str, Any]:
    who = subject_of(recording.header, plan.subject)
    if plan.standard == "nwb":
        from appliance.export.nwb import export_nwb  # BIDS must work without pynwb

        warnings = export_nwb(recording, out, who, plan.experiment, plan.start_time)
    else:
        warnings = export_bids(recording, out, who, plan.naming, plan.experiment)
    counts = {"samples": len(recording.samples), "events": len(recording.events)}
    warnings += recording.notes
    return {**counts, "subject": asdict(who), "warnings": warnings, "out": str(out)}
