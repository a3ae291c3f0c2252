"""Our own recordings, as the samples that the detector saw."""

from __future__ import annotations

import json
import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from appliance.core.errors import InputError
from appliance.core.trace import Light, Trace, noted
from appliance.recording.format import EVENTS, HEADER, SAMPLES, from_cell
from appliance.recording.importers.cells import Numbers
from appliance.recording.importers.layout import find_layout, traces_of
from appliance.recording.importers.options import CHOICES, ReadOptions
from appliance.recording.importers.plain import plain_table
from appliance.recording.importers.table import head_of, tables_in
from appliance.recording.reader import DamagedHeaderError, read_header


def read(path: Path, options: ReadOptions) -> list[Trace]:
    """Read `samples.csv`, with what `recording.json` and `events.csv` beside it add."""
    header, note = _header(path)
    cut = bool(note)  # a power cut can end a file in mid-row
    table = plain_table(path, options)
    layout = find_layout(table, options)
    tracker = table.find("gazex"), table.find("gazey")
    centre = table.find("centerxpx"), table.find("centerypx")
    if not options.x_column:
        layout = replace(layout, gaze=[centre if None in tracker else tracker])
    rows = layout.read(whole_lines=cut)
    (trace,) = traces_of(replace(layout, record=None), rows, options)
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
    lights = _lights(path.with_name(EVENTS), cut) if path.name == SAMPLES else ()
    trace = replace(trace, lights=lights, in_image=layout.gaze == [centre], **stated)
    return [noted(trace, note) if note else trace]


def _header(path: Path) -> tuple[dict[str, Any], str]:
    """Return `recording.json`, and a note unless it is known that nothing is amiss."""
    if path.name != SAMPLES or not path.with_name(HEADER).exists():
        return {}, ""
    try:
        header = read_header(path.parent)
    except DamagedHeaderError:
        return {}, f"{HEADER} is damaged, so the unit is not known."
    return header, "" if header.get("complete") else "The recording is marked as incomplete."


def _lights(path: Path, cut: bool) -> tuple[Light, ...]:
    if not path.is_file():
        return ()
    wanted = ("times", "kind", "reason", "detail")
    table = next((t for t in tables_in(path, head_of(path)[:1]) if {*wanted} <= {*t.keys}), None)
    if table is None:
        return ()
    time, kind, reason, detail = (table.keys.index(name) for name in wanted)
    lights = []
    for line, cells in table.rows(whole_lines=cut):
        cells += [""] * (len(table.names) - len(cells))
        if cells[kind] == "light":
            onset_s = float(Numbers(path).convert([cells[time]], [line])[0])
            lights.append(_light(onset_s, cells[reason], from_cell(cells[detail])))
        elif cells[kind] == "light_cut" and lights:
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
