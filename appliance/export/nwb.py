"""Neurodata Without Borders: one file for one recording."""

from __future__ import annotations

import json
import re
import uuid
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
from pynwb import NWBHDF5IO, H5DataIO, NWBFile, TimeSeries, behavior, event, file
from pynwb.core import VectorData

from appliance import __version__
from appliance.analysis.cleaning import sampling_rate_hz
from appliance.core.atomic import replacing
from appliance.core.errors import InputError
from appliance.export import columns
from appliance.export.subject import Subject
from appliance.recording.format import Recording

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


def export_nwb(recording: Recording, out: Path, subject: Subject) -> list[str]:
    """Write a new file, and return warnings."""
    if out.exists():
        fix = "a file's name, such as session.nwb" if out.is_dir() else "a new name"
        raise InputError(f"{out} exists, and is kept. Give {fix}.")
    header, warnings = recording.header, []
    try:
        start = datetime.fromisoformat(header["start_time"])
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{recording.folder} has no start_time, which NWB needs.") from error
    start = start if start.tzinfo else start.astimezone()
    description = "A pupil recording with its events."
    if header.get("command") != "run":
        warnings.append("The start time is that of the processing, not of the experiment.")
        description += f" {warnings[-1]}"
    if start > datetime.now().astimezone():
        warnings.append(f"The recording starts in the future, at {start}. Was the clock wrong?")
    if untimed := columns.untimed_lights(recording):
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
        keywords=["pupillometry"],
        data_collection=json.dumps(columns.provenance(recording)),
        was_generated_by=[["pupilbox", __version__]],
        subject=file.Subject(
            subject_id=subject.id, species=subject.species, sex=subject.sex or "U", age=subject.age
        ),
    )
    _add_samples(nwb, recording)
    _add_events(nwb, recording)
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        with replacing(out) as draft, NWBHDF5IO(draft, "w-") as io:
            io.write(nwb)
    except OSError as error:
        raise InputError(f"{out} cannot be written ({error}). Give another place.") from error
    return warnings


def _add_samples(nwb: Any, recording: Recording) -> None:
    found, time_s = columns.contents(recording), recording.samples.time_s.to_numpy(float)
    rate_hz = sampling_rate_hz(time_s)
    even = np.abs(time_s[0] + np.arange(len(time_s)) / rate_hz - time_s).max() < 1e-9
    timing: dict[str, Any] = {"timestamps": H5DataIO(time_s, compression="gzip")}
    if even:
        timing = {"starting_time": float(time_s[0]), "rate": rate_hz}

    def series(kind: Any, name: str, column: columns.Column, **more: Any) -> Any:
        unit, conversion = _UNITS.get(column.unit, (column.unit, 1.0))
        data = H5DataIO(column.values, compression="gzip")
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


def _add_events(nwb: Any, recording: Recording) -> None:
    events = recording.events.assign(duration=columns.durations_s(recording))
    for kind, rows in events.sort_values("time_s", kind="stable").groupby("kind"):
        times_s = rows.time_s.to_numpy(float)
        table = [event.TimestampVectorData(name="timestamp", description="When.", data=times_s)]
        if rows.duration.notna().any():
            lasted_s = rows.duration.to_numpy(float)
            table.append(
                event.DurationVectorData(name="duration", description="How long.", data=lasted_s)
            )
        for name, meaning in columns.EVENT_MEANINGS.items():
            if name in rows and (rows[name].notna() & (rows[name] != "")).any():
                values = rows[name] == 1 if name == "accepted" else rows[name]
                table.append(VectorData(name=name, description=meaning, data=values.tolist()))
        nwb.add_events_table(
            event.EventsTable(
                name=_name(kind),
                description=f"Each {kind} event in the log, at the time it fired or was logged.",
                source_description=columns.version_of(recording),
                columns=table,
            )
        )


def _name(text: str) -> str:
    return re.sub(r"[/:\\]", "_", text) or "unnamed"
