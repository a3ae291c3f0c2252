"""Points on the pupil's rim, in DeepLabCut's CSV layout."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from appliance.core.errors import InputError, listed
from appliance.core.table import Table, find_table, key, split
from appliance.core.trace import Floats, Trace
from appliance.recording.importers.options import ReadOptions
from appliance.recording.importers.samples import sizes

_MIN_LIKELIHOOD = 0.6  # DeepLabCut's own default cut-off
_NOT_RIM = re.compile("cent|middle|glint|reflect")
_NOT_PUPIL = re.compile("lid|corner|canth|nose|whisk|tongue|paw|snout|ear|tail")
_ROUNDNESS = 0.25


def is_header(keys: list[str]) -> bool:
    return keys[:3] == ["coords", "x", "y"]


def read(path: Path, options: ReadOptions) -> list[Trace]:
    """Return the diameter of the circle through the points."""
    table = find_table(path, is_header, "DeepLabCut (scorer, bodyparts, coords)")
    if options.fps is None:
        raise InputError(
            f"{path} counts frames and has no times. Give the video's rate with --fps."
        )
    points = _rim(_points(table), path, options)
    rows = table.read([0, *(column for point in points.values() for column in point.values())])
    frame = rows.numbers[0]
    if not (np.diff(frame) > 0).all() or not (abs(frame) < 2**53).all():
        raise InputError(f"{path}: the frame numbers in its first column must rise. Sort the rows.")
    xy = np.stack([[rows.numbers[p[axis]] for axis in "xy"] for p in points.values()]).T
    sure = np.stack([rows.numbers[p["likelihood"]] for p in points.values()]).T
    xy = xy[:, 0] + 1j * xy[:, 1]
    seen = np.isfinite(xy) & (sure >= _MIN_LIKELIHOOD)
    if not (whole := seen.all(axis=1)).any():
        raise InputError(
            f"{path} has no frame in which all of {listed(points)} were found. "
            "Name the pupil's points with --pupil-column A,B,C."
        )
    centred = xy[whole] - xy[whole].mean(axis=1, keepdims=True)
    shape = np.median(centred.real, axis=0) + 1j * np.median(centred.imag, axis=0)
    shape -= _centre(shape)
    radius = float(abs(shape).mean())
    if not radius > 0 or (not options.pupil_column and abs(shape).std() > _ROUNDNESS * radius):
        raise InputError(
            f"{path}: the points {listed(points)} do not lie on one rim. "
            "Name the pupil's points with --pupil-column A,B,C."
        )
    scale, centre = _fit(shape, xy, seen)
    return [
        Trace(
            np.round(frame / options.fps, 6),
            sizes(2 * radius * scale),
            "px",
            "diameter",
            frame.astype(np.int64),
            centre.real,
            centre.imag,
            gaze_unit="px",
            notes=() if options.pupil_column else (f"The rim was taken from {listed(points)}.",),
        )
    ]


def _points(table: Table) -> dict[str, dict[str, int]]:
    """Return each point's columns. With several animals, a point is "animal.point"."""
    above = [split(line, table.delimiter) for line in table.head[: table.skip]]
    labels = [row for row in above if row and key(row[0]) in ("individuals", "bodyparts")]
    points: dict[str, dict[str, int]] = {}
    for column, axis in enumerate(table.keys):
        if axis in ("x", "y", "likelihood"):
            name = ".".join(row[column] for row in labels if column < len(row))
            points.setdefault(name, {})[axis] = column
    return {name: point for name, point in points.items() if name and len(point) == 3}


def _rim(
    points: dict[str, dict[str, int]], path: Path, options: ReadOptions
) -> dict[str, dict[str, int]]:
    if options.pupil_column:
        by_key = {key(name): name for name in points}
        names = [by_key.get(key(name), "") for name in options.pupil_column.split(",")]
    else:
        names = [name for name in points if not _NOT_RIM.search(key(name))]
        names = [name for name in names if "pupil" in key(name)] or names
        if any(_NOT_PUPIL.search(key(name)) and "pupil" not in key(name) for name in names):
            names = []
    if len(set(names)) < 2 or "" in names:
        raise InputError(
            f"{path}: name two or more points on the pupil's rim with --pupil-column A,B,C. "
            f"Its points with a likelihood are: {listed(points, 40) or 'none'}."
        )
    return {name: points[name] for name in names}


def _centre(shape: np.ndarray) -> complex:
    """Return the centre of the best circle. Two points are taken to lie opposite."""
    terms = np.c_[2 * shape.real, 2 * shape.imag, np.ones(len(shape))]
    x, y, _ = np.linalg.lstsq(terms, abs(shape) ** 2, rcond=None)[0]
    return complex(x, y) if len(shape) > 2 else complex(shape.mean())


def _fit(shape: np.ndarray, xy: np.ndarray, seen: np.ndarray) -> tuple[Floats, np.ndarray]:
    """Move, turn and scale the usual shape onto each frame's points.

    A circle through only the points in view would jump whenever one is lost, since no pupil is
    quite round to the camera.
    """
    count = seen.sum(axis=1)
    enough = count >= min(len(shape), max(3, len(shape) // 2 + 1))
    weight = seen / np.maximum(count, 1)[:, None]
    xy = np.where(seen, xy, 0)
    shape_mean, mean = (weight * shape).sum(axis=1), (weight * xy).sum(axis=1)
    spokes = shape - shape_mean[:, None]
    spread = np.maximum((weight * abs(spokes) ** 2).sum(axis=1), 1e-12)
    factor = (weight * spokes.conj() * xy).sum(axis=1) / spread
    lost = complex(np.nan, np.nan)
    return np.where(enough, abs(factor), np.nan), np.where(enough, mean - factor * shape_mean, lost)
