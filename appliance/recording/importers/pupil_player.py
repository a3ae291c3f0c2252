"""Pupil Player's `pupil_positions.csv`, and `annotations.csv` beside it."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from appliance.core.table import find_table, tables_in
from appliance.core.trace import Message, Trace, rows_of
from appliance.recording.importers.clock import in_order, seconds
from appliance.recording.importers.options import ReadOptions
from appliance.recording.importers.samples import no_samples, one_eye, sizes

FILE = "pupil_positions.csv"
MIN_CONFIDENCE = 0.6  # Pupil Labs' own limit for useful data
_EYES = {0: "right", 1: "left"}


def is_header(keys: list[str]) -> bool:
    newer, older = {"pupiltimestamp", "eyeid"}, {"timestamp", "id"}
    return {"confidence", "diameter", "method"} <= {*keys} and (
        newer <= {*keys} or older <= {*keys}
    )


def read(path: Path, options: ReadOptions) -> list[Trace]:
    """Read one eye and one detector: the 3D model's millimetres, or else the image's pixels."""
    table = find_table(path, is_header, "Pupil Player's pupil positions")
    time, eye = table.find("pupiltimestamp", "timestamp"), table.find("eyeid", "id")
    confidence, pixels, method = map(table.keys.index, ("confidence", "diameter", "method"))
    mm, x, y = map(table.find, ("diameter3d", "ellipsecenterx", "ellipsecentery"))
    assert time is not None
    assert eye is not None
    rows = table.read([time, eye, confidence, pixels, mm, x, y], texts=[method])
    timed = np.isfinite(rows.numbers[time])
    modelled = np.array(["3d" in name.lower() for name in rows.texts[method]])
    in_mm = mm is not None and options.unit != "px" and bool((rows.numbers[mm] > 0).any())
    # Older releases write 3D rows only, and those hold the pixels too.
    chosen = timed & (modelled if in_mm or modelled.all() else ~modelled)
    origin_s = float(rows.numbers[time][timed].min()) if timed.any() else 0.0
    pupil = sizes(rows.numbers[mm if in_mm and mm is not None else pixels])
    pupil[~(rows.numbers[confidence] >= MIN_CONFIDENCE)] = np.nan
    both = Trace(
        seconds(rows.numbers[time], "s", origin_s),
        pupil,
        "mm" if in_mm else "px",
        "diameter",
        x=None if x is None else np.where(np.isnan(pupil), np.nan, rows.numbers[x]),
        y=None if y is None else np.where(np.isnan(pupil), np.nan, rows.numbers[y]),
        confidence=rows.numbers[confidence],
        gaze_unit="px",
        origin_s=origin_s,
        messages=_annotations(path.with_name("annotations.csv"), origin_s),
    )
    eyes = [
        replace(rows_of(both, own), eye=side)
        for number, side in _EYES.items()
        if (own := chosen & (rows.numbers[eye] == number)).any()
    ]
    if not eyes:
        raise no_samples(path)
    return [in_order(one_eye(eyes, options.eye), path)]


def _annotations(path: Path, origin_s: float) -> tuple[Message, ...]:
    for table in tables_in(path) if path.is_file() else ():
        time, label = table.find("timestamp"), table.find("label")
        if time is not None and label is not None and next(table.rows(), None):
            rows = table.read([time], texts=[label])
            times_s = seconds(rows.numbers[time], "s", origin_s).tolist()
            return tuple(map(Message, times_s, rows.texts[label]))
    return ()
