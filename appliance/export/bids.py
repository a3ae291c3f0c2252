"""BIDS eye tracking. A data set can take many recordings, and none replaces another."""

from __future__ import annotations

import contextlib
import csv
import io
import json
import math
import re
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from appliance import __version__
from appliance.analysis.cleaning import MAX_SAMPLES, frame_rate_hz
from appliance.core.cells import as_cell
from appliance.core.errors import InputError
from appliance.core.textfile import read_text
from appliance.export import columns
from appliance.export.events import MEANINGS, events_of, untimed_lights
from appliance.export.subject import Experiment, Subject
from appliance.recording.format import HEADER, Recording

Parts = Iterable[bytes]
"""A file's content. That of a long one is made bit by bit as it is written."""
VERSION = "1.11.1"
DESCRIPTION, PARTICIPANTS = "dataset_description.json", "participants.tsv"
_UNITS = {"px": "pixel", "px^2": "pixel^2", "unknown": "arbitrary"}
_OLDEST_YEARS = 89  # BIDS caps ages here, since a rare one identifies a person
_ROWS_AT_ONCE = 20_000
_README = """Pupil recordings, exported by pupilbox.

Each *_physio.tsv.gz holds one recording's samples, and the JSON file of the same name describes
its columns. *_events.tsv lists triggers that fired, their shams and controls, markers, cues,
lights, requests and blocks; its column outcome says which triggers reached the subject.
*_physioevents.tsv.gz is the whole log, with refused events, sync pulses and faults. All times are
seconds on one clock.
"""


@dataclass(frozen=True)
class Naming:
    """Where a recording goes in the data set."""

    task: str = "pupil"
    session: str | None = None
    run: int = 1  # always named: files without one would pass their JSON on to those with one


def export_bids(
    recording: Recording, out: Path, subject: Subject, naming: Naming, experiment: Experiment
) -> list[str]:
    """Add a recording to a data set, which is made if need be. Return warnings."""
    person = f"sub-{_label('--subject', (subject.id or 'unknown').removeprefix('sub-'))}"
    session = naming.session and f"ses-{_label('--session', naming.session.removeprefix('ses-'))}"
    run = f"run-{naming.run}"
    stem = "_".join(filter(None, (person, session, f"task-{_label('--task', naming.task)}", run)))
    folder = out.joinpath(*filter(None, (person, session, "beh")))
    eye = columns.eye_of(recording)
    files = {
        folder / f"{stem}_{end}": data
        for end, data in _files(recording, naming, experiment, eye).items()
    }
    _check_place(out, files)
    if (out / person / "beh").exists() if session else any((out / person).glob("ses-*")):
        fix = "Leave out --session" if session else "Give --session"
        raise InputError(f"BIDS needs all of {person}'s recordings in sessions, or none. {fix}.")
    people = _participants(out / PARTICIPANTS, person, subject, experiment.group)
    for name, data in _root_files(experiment).items():
        if not (out / name).exists() and not (name == "README" and any(out.glob("README.*"))):
            files[out / name] = [data]
    _write(folder, files, out / PARTICIPANTS, people)
    warnings = []
    if not eye and "pupil_left" in recording.samples:
        warnings.append(
            "The eye on the picture's left was taken for the subject's right eye, as a camera "
            "sees a face. If it looked through a mirror, give --eye left."
        )
    elif not eye:
        warnings.append(
            "Which eye was recorded is not known, and BIDS has no word for that. RecordedEye is "
            "cyclopean, with a note. Give --eye left or --eye right."
        )
    if untimed := untimed_lights(recording):
        warnings.append(
            f"The onset of {untimed} lights was not seen, so events.tsv lacks them. "
            "physioevents.tsv.gz has the times of their requests."
        )
    if lacking := subject.lacking():
        warnings.append(f"{person} is written without some details. Give {', '.join(lacking)}.")
    return warnings


def _label(flag: str, text: str) -> str:
    if not re.fullmatch(r"[0-9A-Za-z+]{1,50}", text):
        hint = re.sub(r"[^0-9A-Za-z]", "", text)[:50] or "01"
        raise InputError(
            f"{text!r} cannot be a BIDS label, which has only letters and digits. "
            f"Give one such as {flag} {hint}."
        )
    return text


def _check_place(out: Path, files: dict[Path, Parts]) -> None:
    if out.exists() and not (out / DESCRIPTION).is_file():
        others = [p for p in out.iterdir() if p.name[0] != "."] if out.is_dir() else [out]
        if others:
            what = "a recording" if (out / HEADER).exists() else "no BIDS data set"
            raise InputError(f"{out} is {what}. Give a new folder, or a data set to add to.")
    if taken := next((path for path in files if path.exists()), None):
        raise InputError(
            f"{taken} exists, and is kept. Give another --subject, --session or --run."
        )


def _write(folder: Path, files: dict[Path, Parts], table: Path, people: bytes | None) -> None:
    draft, made = table.with_name(f".{table.name}.new"), []
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for path, data in files.items():
            with path.open("xb") as file:
                made.append(path)
                file.writelines(data)
        if people:
            draft.write_bytes(people)
            draft.replace(table)
    except BaseException as error:  # Ctrl-C too: half a file would block the next try
        for path in (*made, draft):
            with contextlib.suppress(OSError):
                path.unlink()
        if not isinstance(error, OSError):
            raise
        raise InputError(
            f"{table.parent} cannot be written ({error.strerror}). Give another folder."
        ) from error


def _files(
    recording: Recording, naming: Naming, experiment: Experiment, eye: str | None
) -> dict[str, Parts]:
    task = {"TaskName": naming.task}
    stated = {"TaskDescription": experiment.description, "InstitutionName": experiment.institution}
    task |= {key: text for key, text in stated.items() if text}
    files: dict[str, Parts] = {}
    eyes, names = columns.each_eye(recording), [eye or "cyclopean"]
    if len(eyes) == 2:  # `eye` is then the one on the picture's left
        names = ["left", "right"] if eye == "left" else ["right", "left"]
    for number, (found, name) in enumerate(zip(eyes, names, strict=True), 1):
        samples, about = _physio(recording, found)
        about |= task | {"RecordedEye": name}
        if name == "cyclopean":
            about["RecordedEyeNote"] = "One eye was recorded; which one was not noted."
        files[f"recording-eye{number}_physio.tsv.gz"] = _packed(samples)
        files[f"recording-eye{number}_physio.json"] = [_json(about)]
    events, meanings = events_of(recording)
    events = events.rename(columns={"time_s": "onset", "kind": "trial_type"})
    events = events[["onset", "duration", "trial_type", *meanings]]
    fields = events.drop(columns=["onset", "duration", *MEANINGS]).select_dtypes("number")
    whole = [name for name in fields if fields[name].dropna().map(_is_whole).all()]
    events = events.astype(dict.fromkeys(whole, "Int64"))
    described = {name: {"Description": meaning} for name, meaning in meanings.items()}
    described["trial_type"] = {"Description": "A phase of the pupil, or another kind of event."}
    if len(events):
        log = {"Columns": list(events), "OnsetSource": "timestamp", **task}
        log["Description"] = "Everything that the box logged, refused triggers included."
        files["recording-eye1_physioevents.tsv.gz"] = _packed([events])
        files["recording-eye1_physioevents.json"] = [_json(log | described)]
    if len(shown := _of_the_experiment(events, recording)):
        if shown.code.notna().any():
            shown["value"] = shown.code
            described["value"] = {"Description": "The code, under the name that EEG tools read."}
        files["events.tsv"] = [_tsv(shown)]
        files["events.json"] = [_json(task | described)]
    return files


def _is_whole(number: float) -> bool:
    return number.is_integer() and abs(number) < 1e15


def _of_the_experiment(events: pd.DataFrame, recording: Recording) -> pd.DataFrame:
    """Return the rows of `events.tsv`: no refusal and no housekeeping, but the excluded spans."""
    kinds = events.trial_type
    wanted = ~events.outcome.isin(["", "refused"]) | kinds.isin(["block", "timeout", "light_cut"])
    wanted |= kinds.isin(["cue", "code"]) & (events.accepted == 1)
    wanted |= kinds.isin(["marker", "light", "request"]) & (events.reason == "")
    if not recording.excluded:
        return events[wanted].copy()
    rows = [(s.start_s, s.end_s - s.start_s, "excluded", s.reason) for s in recording.excluded]
    spans = pd.DataFrame(rows, columns=["onset", "duration", "trial_type", "detail"])
    both = [table for table in (events[wanted], spans) if len(table)]
    return pd.concat(both).reindex(columns=events.columns).sort_values("onset", kind="stable")


def _physio(
    recording: Recording, found: columns.Contents
) -> tuple[Iterator[pd.DataFrame], dict[str, Any]]:
    """Return the samples in parts, with a row of n/a for each that never came, and their JSON."""
    time_s = recording.samples.time_s.to_numpy(float)
    steps = np.round(np.diff(time_s) * frame_rate_hz(time_s, recording.samples.frame)).clip(1)
    # Jitter can stretch a step, so the frame numbers count unless the camera was away.
    counted = np.diff(recording.samples.frame).clip(1)
    steps = np.where(np.abs(steps - counted) < 3, counted, steps)
    if steps.sum() > MAX_SAMPLES / 2:
        raise InputError(f"{recording.folder} has gaps too long to fill with rows. Export to NWB.")
    rows = np.r_[0, np.cumsum(steps)].astype(int)
    nowhere = columns.Column(np.broadcast_to(np.nan, (len(rows), 2)), "unknown", "Not recorded.")
    position = found.position or nowhere
    named = {
        "x_coordinate": columns.Column(position.values[:, 0], position.unit, position.meaning),
        "y_coordinate": columns.Column(position.values[:, 1], position.unit, position.meaning),
        "pupil_size": found.pupil,
        **found.others,
    }

    def parts() -> Iterator[pd.DataFrame]:
        for first in range(0, rows[-1] + 1, _ROWS_AT_ONCE):
            wanted = np.arange(first, min(first + _ROWS_AT_ONCE, rows[-1] + 1))
            start, end = np.searchsorted(rows, [first, wanted[-1] + 1])
            own, around = slice(start, end), slice(max(start - 1, 0), end + 1)
            table = pd.DataFrame({name: one.values[own] for name, one in named.items()}, rows[own])
            table = table.reindex(wanted)
            table.insert(0, "timestamp", np.interp(wanted, rows[around], time_s[around]).round(6))
            yield table

    about: dict[str, Any] = {
        "SamplingFrequency": round(rows[-1] / (time_s[-1] - time_s[0]), 6),
        "StartTime": time_s[0],
        "Columns": ["timestamp", *named],
        "PhysioType": "eyetrack",
        "SampleCoordinateSystem": "custom",
        "SampleCoordinateSystemDescription": position.meaning,
        "SoftwareVersions": columns.version_of(recording),
        "RawDataFilters": "None. A row with n/a for its frame stands for a sample that never came.",
        "Pupilbox": columns.provenance(recording),
        "timestamp": {"Description": "The capture time.", "Units": "s"},
    }
    if "major_px" in recording.samples:
        about["PupilFitMethod"] = "ellipse"
    error_deg = (recording.header.get("gaze_calibration") or {}).get("error_deg")
    if found.position and error_deg is not None:
        about["AverageCalibrationError"] = error_deg
    for name, one in named.items():
        about[name] = {"Description": one.meaning}
        if one.unit != "n/a":
            about[name]["Units"] = _UNITS.get(one.unit, one.unit)
    return parts(), about


def _participants(path: Path, person: str, subject: Subject, group: str) -> bytes | None:
    """Return the table with this subject in it, or None if it needs no change."""
    years = subject.age_years
    details = {
        "participant_id": person,
        "species": subject.species and as_cell(subject.species),
        "sex": None if subject.sex == "U" else subject.sex,
        "age": None if years is None else f"{min(years, _OLDEST_YEARS):.4g}",
    }
    text = read_text(path, 10) if path.exists() else "\t".join(details)
    details["group"] = as_cell(group.replace("\t", " "))
    reader = csv.DictReader(io.StringIO(text), delimiter="\t")
    rows, names = list(reader), list(reader.fieldnames or ())
    if "participant_id" not in names or any(None in row for row in rows):
        raise InputError(f"{path} is no table with a participant_id column. Correct it.")
    if not (own := next((row for row in rows if row["participant_id"] == person), None)):
        rows.append(own := {})
    new = {k: v for k, v in details.items() if v and own.get(k) in (None, "", "n/a")}
    own.update(new)  # what is there stays: a later session's age is not the first one's
    table = pd.DataFrame(rows, columns=list(dict.fromkeys([*names, *new]))).replace("", None)
    data: str = table.to_csv(sep="\t", na_rep="n/a", index=False, lineterminator="\n")
    return data.encode(errors="replace") if new else None


def _root_files(experiment: Experiment) -> dict[str, bytes]:
    description: dict[str, Any] = {
        "Name": "Pupil recordings",
        "BIDSVersion": VERSION,
        "DatasetType": "raw",
        "GeneratedBy": [{"Name": "pupilbox", "Version": __version__}],
    }
    if experiment.experimenters:
        description["Authors"] = list(experiment.experimenters)
    readme = "\n\n".join(filter(None, (experiment.description, _README)))
    return {DESCRIPTION: _json(description), "README": readme.encode(errors="replace")}


def _tsv(table: pd.DataFrame, header: bool = True) -> bytes:
    def cell(text: str) -> str | float:
        return "'n/a" if text == "n/a" else as_cell(text.replace("\t", " ")) or math.nan

    table = table.copy()
    for name in table.select_dtypes(exclude="number"):
        table[name] = table[name].map(cell, na_action="ignore")
    for name in table.columns.intersection(["frame", "valid", "accepted", "code", "value"]):
        table[name] = table[name].astype("Int64")
    text: str = table.to_csv(
        sep="\t", na_rep="n/a", header=header, index=False, lineterminator="\n"
    )
    return text.encode(errors="replace")


def _packed(tables: Iterable[pd.DataFrame]) -> Iterator[bytes]:
    packer = zlib.compressobj(6, wbits=31)  # gzip with no date, which could identify a visit
    for table in tables:
        yield packer.compress(_tsv(table, header=False))
    yield packer.flush()


def _json(values: dict[str, Any]) -> bytes:
    return (json.dumps(values, indent=2) + "\n").encode()
