"""BIDS eye tracking: a table with no header, and the JSON file that describes it."""

from __future__ import annotations

import json
import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from appliance.core.cells import PER_SECOND
from appliance.core.errors import InputError
from appliance.core.table import Table, key
from appliance.core.textfile import read_text
from appliance.core.trace import Floats, Trace, usual_step
from appliance.recording.importers import layout as layouts
from appliance.recording.importers.clock import in_order, seconds
from appliance.recording.importers.options import ReadOptions
from appliance.recording.importers.samples import one_eye

ENDINGS = ("_physio.tsv.gz", "_physio.tsv")
_UNITS = {
    **dict.fromkeys(("px", "px2", "pixel", "pixel2", "pixels", "pixels2"), "px"),
    **dict.fromkeys(("mm", "mm2", "millimeter", "millimeters"), "mm"),
    **dict.fromkeys(("deg", "degree", "degrees"), "deg"),
}
_LEVELS = 4  # data type, session, subject, the data set's root


def read(path: Path, options: ReadOptions) -> list[Trace]:
    """Return the samples, timed from the start of the run as its events are."""
    about = _sidecar(path)
    try:
        names = [str(name) for name in about["Columns"]]
        rate_hz, start_s = float(about["SamplingFrequency"]), float(about.get("StartTime", 0))
        if not (0 < rate_hz < math.inf and math.isfinite(start_s)):
            raise ValueError(rate_hz)
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"{path} needs a JSON file of the same name with Columns, SamplingFrequency and "
            "StartTime. Put it beside the table."
        ) from error

    def fact(column: int | None, name: str) -> str:
        entry = None if column is None else about.get(names[column])
        return str(entry.get(name, "")).lower() if isinstance(entry, dict) else ""

    table = Table(path, names, "\t")
    named = None if table.find("pupilsize") is None else "pupil_size"
    options = replace(options, pupil_column=options.pupil_column or named)
    if not options.x_column and {"x_coordinate", "y_coordinate"} <= {*names}:
        options = replace(options, x_column="x_coordinate", y_column="y_coordinate")
    layout = layouts.find_layout(table, options, "timestamp")
    layout = replace(layout, events={})
    rows = layout.read()
    if layout.time is None:
        counted = replace(options, fps=options.fps if options.no_clock else rate_hz)
        time_s, _ = layouts.times_of(replace(layout, frame=None), rows, counted)
        first_s = 0.0
    else:
        times = layouts.complete(layout, rows, layout.time)
        tick = _time_unit(times, rate_hz, options.time_unit or fact(layout.time, "Units"), path)
        time_s, first_s = seconds(times, tick, times[0]), float(times[0]) / PER_SECOND[tick]
    trace = one_eye(layouts.eyes_of(layout, rows, np.round(time_s + start_s, 6)), options.eye)
    size, side = layout.sizes[0].column, str(about.get("RecordedEye")).lower()
    measures = [word for word in ("diameter", "area") if word in fact(size, "Description")]
    unit, gaze_unit = (_UNITS.get(key(fact(c, "Units"))) for c in (size, layout.gaze[0][0]))
    trace = replace(
        trace,
        unit=unit if unit in ("px", "mm") else trace.unit,
        measure=measures[0] if len(measures) == 1 else trace.measure,
        gaze_unit=gaze_unit if gaze_unit in ("px", "deg") else trace.gaze_unit,
        eye=side if side in ("left", "right") else trace.eye,
        origin_s=first_s - start_s,
    )
    return [in_order(trace, path)]


def _time_unit(times: Floats, rate_hz: float, stated: str, path: Path) -> str:
    """Return the unit in which the timestamps keep the stated rate."""
    step = usual_step(times) if len(times) > 1 else PER_SECOND.get(stated, 1) / rate_hz
    for unit, per_second in PER_SECOND.items():
        fits = 0.2 < step * rate_hz / per_second < 5
        if fits and (stated == unit or stated not in PER_SECOND):
            return unit
    raise InputError(
        f"{path}: the timestamps do not fit their Units and the SamplingFrequency of "
        f"{rate_hz:g} Hz. Correct the JSON file."
    )


def _sidecar(path: Path) -> dict[str, Any]:
    """Merge the JSON files that apply. By BIDS's inheritance, a nearer one wins."""
    entities = set(path.name.partition(".")[0].split("_"))
    about: dict[str, Any] = {}
    folders = list(path.absolute().parents)[:_LEVELS]
    roots = [n for n, f in enumerate(folders) if (f / "dataset_description.json").is_file()]
    for folder in reversed(folders[: roots[0] + 1 if roots else 1]):
        files = [file for file in folder.glob("*.json") if {*file.stem.split("_")} <= entities]
        for file in sorted(files, key=lambda file: len(file.name)):
            try:
                about.update(json.loads(read_text(file, 10)))
            except (ValueError, TypeError, RecursionError) as error:
                raise InputError(f"{file} is no JSON object ({error}). Correct it.") from error
    return about
