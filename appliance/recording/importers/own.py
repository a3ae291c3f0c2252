"""Our own recordings, as the samples that the detector saw."""

from __future__ import annotations

import json
import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from appliance.core.columns import Columns
from appliance.core.errors import InputError
from appliance.core.own_tables import read_events
from appliance.core.trace import Light, Trace, within
from appliance.recording.aligned import OWN_CLOCK, OtherClock
from appliance.recording.format import EVENTS, HEADER, SAMPLES
from appliance.recording.importers.layout import find_layout, traces_of
from appliance.recording.importers.options import CHOICES, ReadOptions
from appliance.recording.importers.plain import plain_table
from appliance.recording.reader import (
    DamagedHeaderError,
    counted,
    excluded_note,
    is_recording,
    read_excluded,
    read_header,
    shortfalls,
    subject_id,
)


def read(path: Path, options: ReadOptions) -> list[Trace]:
    """Read `samples.csv`, with what the recording's other files add."""
    in_folder = path.name == SAMPLES and is_recording(path.parent)
    header, notes = _header(path.parent) if in_folder else ({}, [])
    other = OtherClock(header, path.parent) if in_folder and options.aligned else None
    if in_folder and (options.no_clock or ("alignment" in header and options.time_column == "1")):
        raise InputError(
            f"{path.parent} is a recording, whose events are timed by time_s. Leave out "
            f"--time-column, or copy {SAMPLES} elsewhere to read it by itself."
        )
    if other:
        options = replace(options, time_column=None)
    elif "alignment" in header and not options.time_column:
        notes.append(OWN_CLOCK)
    table = plain_table(path, options)
    table = replace(table, whole_lines=in_folder, counted_rows=counted(header, SAMPLES))
    layout = find_layout(table, options)
    tracker = table.find("gazex"), table.find("gazey")
    centre = table.find("centerxpx"), table.find("centerypx")
    if not options.x_column:
        layout = replace(layout, gaze=[centre if None in tracker else tracker])
    if table.keys[layout.sizes[0].column] in ("pupilleft", "pupilright"):
        # `valid` is of the size that the detector saw.
        layout = replace(layout, validity=[[] for _ in layout.sizes])
        notes.append("Left and right are the sides of the picture.")
    layout = replace(
        layout, motion=table.find("motion"), error_fraction=table.find("errorfraction")
    )
    rows = layout.read()
    (trace,) = traces_of(replace(layout, record=None, loss_codes=False), rows, options)
    apart = table.find("image") is not None and bool((np.diff(trace.time_s) == 1).all())
    if header.get("stills", apart):
        raise InputError(
            f"{path} holds measurements of unrelated stills, which are no trace. "
            "If the images are one sequence, measure them again with --fps."
        )
    if layout.gaze == [centre] and trace.x is not None and trace.y is not None:
        lost = np.isnan(trace.pupil)  # a rejected fit is in the file, but no detector saw it
        trace.x[lost] = trace.y[lost] = np.nan
    facts = {} if options.pupil_column else {"unit": "pupil_unit", "measure": "pupil_measure"}
    if layout.gaze == [tracker]:
        facts["gaze_unit"] = "gaze_unit"
    stated = {fact: header[k] for fact, k in facts.items() if header.get(k) in CHOICES[fact]}
    if not options.pupil_column and header.get("eye") in CHOICES["eye"]:
        stated["eye"] = header["eye"]
    trace = replace(trace, in_image=layout.gaze == [centre], subject=subject_id(header), **stated)
    rows_found = {SAMPLES: len(trace.time_s)}
    if path.name == SAMPLES and path.with_name(EVENTS).is_file():
        events = read_events(path.with_name(EVENTS), counted(header, EVENTS) if in_folder else None)
        trace, rows_found[EVENTS] = replace(trace, lights=_lights(events)), len(events)
    if in_folder:
        notes += shortfalls(header, {EVENTS: 0, **rows_found}) if header else []
        trace = replace(trace, excluded=read_excluded(path.parent, trace.time_s))
    if trace.excluded and not options.as_recorded:
        inside = within(trace.time_s, trace.excluded)
        for values in (trace.pupil, trace.x, trace.y):
            if values is not None:
                values[inside] = np.nan
        notes.append(excluded_note(inside))
    trace = replace(trace, notes=(*trace.notes, *notes))
    return [other.trace(trace) if other else trace]


def _header(folder: Path) -> tuple[dict[str, Any], list[str]]:
    try:
        return read_header(folder), []
    except DamagedHeaderError:
        return {}, [f"{HEADER} is damaged, so the unit is not known."]


def _lights(events: Columns) -> tuple[Light, ...]:
    lights = []
    for row in np.flatnonzero((events["kind"] == "light") | (events["kind"] == "light_cut")):
        if events["kind"][row] == "light":
            reason, detail = (events[n][row] if n in events else "" for n in ("reason", "detail"))
            lights.append(_light(float(events["time_s"][row]), reason, detail))
        elif lights:
            lights[-1] = replace(lights[-1], cut_short=True)
    return tuple(lights)


def _light(onset_s: float, reason: str, detail: str) -> Light:
    if math.isnan(onset_s):
        reason = reason or "onset not seen"
    try:
        facts = json.loads(detail)
        trial, duration_s = facts.get("trial"), facts.get("duration_s")
        return Light(
            onset_s,
            None if duration_s is None else float(duration_s),
            str(facts.get("condition") or ""),
            str(facts.get("protocol") or ""),
            None if trial is None else int(trial),
            reason,
            str(facts.get("shape") or "pulse"),
            float(facts.get("before_s") or 0),
            float(facts.get("after_s") or 0),
        )
    except (ValueError, TypeError, AttributeError, OverflowError):
        return Light(onset_s, problem=reason or "its detail is damaged")
