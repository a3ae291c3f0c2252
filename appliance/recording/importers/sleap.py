"""SLEAP's analysis CSV: a row for each frame and track, with the x, y and score of each point."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from appliance.core.errors import InputError
from appliance.core.table import find_table, key
from appliance.core.trace import Trace, noted
from appliance.recording.importers import points
from appliance.recording.importers.layout import groups
from appliance.recording.importers.options import ReadOptions

_MIN_SCORE = 0.2  # SLEAP's own default. A point that a person placed has no score.
_NAME = re.compile(r"track|frame_idx|instance|video|.+\.(x|y|score)", re.IGNORECASE)


def is_header(keys: list[str]) -> bool:
    return {"frameidx", "instancescore"} <= {*keys}


def has_only_points(names: list[str]) -> bool:
    """Return whether a header is SLEAP's, though it has no score for each instance."""
    points_x = sum(name.lower().endswith(".x") for name in names)
    named = filter(None, names)
    return "frameidx" in map(key, names) and points_x > 1 and all(map(_NAME.fullmatch, named))


def read(path: Path, options: ReadOptions) -> list[Trace]:
    """Return a record for each track."""
    table = find_table(path, lambda keys: "frameidx" in keys, "SLEAP (frame_idx and points)")
    names = [name[:-2] for name in table.names if name.lower().endswith(".x")]
    rim = points.rim_names([n for n in names if key(f"{n}y") in table.keys], path, options)
    places = {n: [table.find(key(n + axis)) for axis in ("x", "y", "score")] for n in rim}
    frame, track = table.keys.index("frameidx"), table.find("track")
    rows = table.read([frame, *(c for own in places.values() for c in own)], texts=[track])
    tracks = np.full(len(rows.numbers[frame]), "") if track is None else rows.texts[track]
    traces = []
    for name, part in groups(tracks).items():
        own = rows.only(part[np.argsort(rows.numbers[frame][part], kind="stable")])
        if (twice := np.diff(own.numbers[frame]) == 0).any():
            raise InputError(
                f"{path}: frame {own.numbers[frame][twice.argmax()]:.0f} has two instances. In "
                "SLEAP, give each its own track, or predict with at most one instance."
            )
        found = {}
        for point, columns in places.items():
            x, y, score = map(own.get, columns)
            assert x is not None
            assert y is not None
            found[point] = points.place(
                x, y, ~(np.asarray(1.0 if score is None else score) < _MIN_SCORE)
            )
        trace = points.trace_of(found, own.numbers[frame], path, options)
        if absent := int(np.ptp(own.numbers[frame])) + 1 - len(trace.time_s):
            trace = noted(trace, f"{absent} frames have no row. They are gaps, not lost samples.")
        traces.append(replace(trace, record=str(name)))
    return traces
