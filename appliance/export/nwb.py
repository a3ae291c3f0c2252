"""Neurodata Without Borders: one file for one recording."""

from __future__ import annotations

import json
import re
import uuid
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from hdmf.data_utils import GenericDataChunkIterator
from pynwb import NWBHDF5IO, H5DataIO, NWBFile, TimeSeries, behavior, epoch, event, file
from pynwb.core import VectorData

from appliance import __version__
from appliance.analysis import log
from appliance.analysis.cleaning import sampling_rate_hz
from appliance.core.atomic import replacing
from appliance.core.errors import InputError
from appliance.export import columns
from appliance.export.events import events_of, trials_of, untimed_lights
from appliance.export.stored import StoredColumn
from appliance.export.subject import Experiment, Subject
from appliance.recording.format import Recording
from appliance.recording.from_trace import IMPORTED

# The data keep their digits; `conversion` takes them to the unit.
_UNITS = {
    "mm": ("meters", 1e-3),
    "mm^2": ("square meters", 1e-6),
    "cm/s": ("meters per second", 1e-2),
    "px": ("pixels", 1.0),
    "px^2": ("square pixels", 1.0),
    "deg": ("degrees", 1.0),
    "unknown": ("n/a", 1.0),
}
_INTERVAL_MEANINGS = {
    "trial": "The trial's label.",
    "block": "The block's name.",
    "outcome": "How its trigger or request ended: fired, sham, control or timeout.",
    "reason": "Why it was left out.",
}


class _Parts(GenericDataChunkIterator):  # type: ignore[misc]
    """Hands a stored column to the writer, which asks for one column at a time."""

    def __init__(self, column: StoredColumn) -> None:
        self._column = column
        super().__init__(chunk_mb=1, buffer_gb=0.002)

    def _get_data(self, selection: tuple[slice]) -> Any:
        return self._column[selection[0]]

    def _get_maxshape(self) -> tuple[int]:
        return (len(self._column),)

    def _get_dtype(self) -> Any:
        return np.dtype(float)


def export_nwb(
    recording: Recording,
    out: Path,
    subject: Subject,
    experiment: Experiment,
    start: datetime | None,
) -> list[str]:
    """Write a new file, and return warnings. `start` replaces the recording's start time."""
    if out.exists():
        fix = "a file's name, such as session.nwb" if out.is_dir() else "a new name"
        raise InputError(f"{out} exists, and is kept. Give {fix}.")
    start, warnings = (start, []) if start else _start(recording)
    start = start if start.tzinfo else start.astimezone()
    description = " ".join(["A pupil recording with its events.", *warnings])
    warnings = [f"{warning} Give the true one with --start-time." for warning in warnings]
    if start > datetime.now().astimezone():
        warnings.append(f"The recording starts in the future, at {start}. Was the clock wrong?")
    if untimed := untimed_lights(recording):
        warnings.append(
            f"The onset of {untimed} lights was not seen, so their timestamp is the request's. "
            "Take only the lights that are accepted."
        )
    if lacking := subject.lacking():
        warnings.append(
            f"The subject is written without some details, which nwbinspector and DANDI ask for. "
            f"Give {', '.join(lacking)}."
        )
    nwb = NWBFile(
        description,
        str(uuid.uuid4()),
        start,
        experimenter=list(experiment.experimenters) or None,
        institution=experiment.institution,
        experiment_description=experiment.description,
        session_id=(experiment.session and _name(experiment.session)) or None,
        keywords=["pupillometry"],
        data_collection=json.dumps(columns.provenance(recording)),
        was_generated_by=[["pupilbox", __version__]],
        subject=file.Subject(
            subject_id=subject.id,
            species=subject.species,
            sex=subject.sex or "U",
            age=subject.age,
            description=f"Group: {experiment.group}" if experiment.group else None,
        ),
    )
    _add_samples(nwb, recording)
    events, meanings = events_of(recording)
    _add_events(nwb, events, meanings, columns.version_of(recording))
    _add_intervals(nwb, recording, events)
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        with replacing(out) as draft, NWBHDF5IO(draft, "w-") as io:
            io.write(nwb)
    except OSError as error:
        raise InputError(f"{out} cannot be written ({error}). Give another place.") from error
    return warnings


def _start(recording: Recording) -> tuple[datetime, list[str]]:
    """Return the start on the calendar, and a warning if it is not the experiment's."""
    header = recording.header
    if header.get("command") == IMPORTED:
        saved = datetime.fromtimestamp(recording.folder.stat().st_mtime).astimezone()
        return saved, ["The start time is when the trace's file was saved, not the experiment's."]
    try:
        start = datetime.fromisoformat(header["start_time"])
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"{recording.folder} has no start_time, which NWB needs. Give --start-time."
        ) from error
    live = header.get("command") == "run"
    return start, [] if live else [
        "The start time is that of the processing, not of the experiment."
    ]


def _add_samples(nwb: Any, recording: Recording) -> None:
    found, time_s = columns.contents(recording), recording.samples.time_s.to_numpy(float)
    rate_hz = sampling_rate_hz(time_s)
    even = np.abs(time_s[0] + np.arange(len(time_s)) / rate_hz - time_s).max() < 1e-9
    timing: dict[str, Any] = {"timestamps": H5DataIO(time_s, compression="gzip")}
    if even:
        timing = {"starting_time": float(time_s[0]), "rate": rate_hz}

    def series(kind: Any, name: str, column: columns.Column, **more: Any) -> Any:
        unit, conversion = _UNITS.get(column.unit, (column.unit, 1.0))
        stored = isinstance(column.values, StoredColumn)
        data = H5DataIO(_Parts(column.values) if stored else column.values, compression="gzip")
        more |= {"unit": unit, "conversion": conversion, "description": column.meaning}
        return kind(name=name, data=data, **timing, **more)

    module = nwb.create_processing_module("behavior", "The pupil. NaN is a sample without one.")
    pupil = series(TimeSeries, "pupil", found.pupil)
    module.add(behavior.PupilTracking(time_series=pupil))
    if not even:
        timing["timestamps"] = pupil  # a link, not a copy
    if position := found.position:
        place = series(
            behavior.SpatialSeries, "position", position, reference_frame=position.meaning
        )
        module.add(behavior.EyeTracking(spatial_series=place))
    for name, column in found.others.items():
        module.add(series(TimeSeries, _name(name), column))


def _add_events(nwb: Any, events: pd.DataFrame, meanings: dict[str, str], source: str) -> None:
    for kind, rows in events.groupby("kind"):
        times_s = rows.time_s.to_numpy(float)
        table = [event.TimestampVectorData(name="timestamp", description="When.", data=times_s)]
        if rows.duration.notna().any():
            lasted_s = rows.duration.to_numpy(float)
            table.append(
                event.DurationVectorData(name="duration", description="How long.", data=lasted_s)
            )
        for name, meaning in meanings.items():
            if (rows[name].notna() & (rows[name] != "")).any():
                values = rows[name] == 1 if name == "accepted" else rows[name]
                table.append(VectorData(name=name, description=meaning, data=values.tolist()))
        nwb.add_events_table(
            event.EventsTable(
                name=_name(kind),
                description=f"Each {kind} event in the log, at the time it fired or was logged.",
                source_description=source,
                columns=table,
            )
        )


def _add_intervals(nwb: Any, recording: Recording, events: pd.DataFrame) -> None:
    """Add blocks as epochs, labelled trials as trials, and the excluded spans as invalid times."""
    blocks = log.block_spans(recording)
    spans = pd.DataFrame(recording.excluded, columns=["start_s", "end_s", "reason"])
    for name, rows, description in (
        ("epochs", blocks, "The blocks, as they were run."),
        ("trials", trials_of(events), "Each trial, from its first event to the end of its last."),
        ("invalid_times", spans.sort_values("start_s"), "Spans left out of every analysis."),
    ):
        if rows.empty:
            continue
        table = epoch.TimeIntervals(name=name, description=description)
        named = [one for one in _INTERVAL_MEANINGS if one in rows and any(rows[one])]
        for one in named:
            table.add_column(one, _INTERVAL_MEANINGS[one])
        for row in rows.to_dict("records"):
            # NWB wants every interval to have a length, and a trial may be one marker.
            ends = {
                "start_time": row["start_s"],
                "stop_time": max(row["end_s"], row["start_s"] + 1e-6),
            }
            tags = {"tags": [row["block"]]} if name == "epochs" else {}
            table.add_row(**ends, **tags, **{one: row[one] for one in named})
        setattr(nwb, name, table)


def _name(text: str) -> str:
    return re.sub(r"[/:\\]", "_", text) or "unnamed"
