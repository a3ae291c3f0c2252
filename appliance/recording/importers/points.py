"""The pupil's diameter from points on its rim, as DeepLabCut and SLEAP track them."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from appliance.core.errors import InputError, listed
from appliance.core.table import key
from appliance.core.trace import Floats, Trace
from appliance.recording.importers.columns import words_in
from appliance.recording.importers.options import ReadOptions
from appliance.recording.importers.samples import one_eye, sizes

Points = Mapping[str, np.ndarray]
"""Each point's place in every frame, as x + iy. NaN where it was not found."""

_NOT_RIM = re.compile("cent|middle|glint|reflect")
_NOT_PUPIL = re.compile("lid|corner|canth|nose|whisk|tongue|paw|snout|ear|tail|head|neck")
_WHOLE_EYE = re.compile(
    "(l|r|left|right)(eye|pupil).*|(eye|pupil)(l|r|left|right)eye|eye(l|r|left|right)"
)
_SIDES = {"left": {"l", "left"}, "right": {"r", "right"}}
_ROUNDNESS = 0.25
_APART = 2.5  # two groups of points this many of their own widths apart are two pupils
_APART_IF_NAMED = 1.4  # as left and right, which the halves of one rim can be too
_RIGID = 0.02  # a pupil changes by more than this
_AXES = ({"top", "bottom", "up", "down", "upper", "lower"}, {"left", "right", "nasal", "temporal"})
_FIX = "Name one pupil's points with --pupil-column A,B,C."


def rim_names(names: Collection[str], path: Path, options: ReadOptions) -> list[str]:
    """Return the points that lie on a pupil's rim, by their names or by the options."""
    if options.fps is None:
        raise InputError(
            f"{path} counts frames and has no times. Give the video's rate with --fps."
        )
    if options.pupil_column:
        by_key = {key(name): name for name in names}
        rim = [by_key.get(key(name), "") for name in options.pupil_column.split(",")]
    else:
        rim = [name for name in names if not _NOT_RIM.search(key(name))]
        rim = [name for name in rim if "pupil" in key(name)] or rim
        if any(_NOT_PUPIL.search(key(name)) and "pupil" not in key(name) for name in rim):
            rim = []
        if len(rim) == 2 and all(_WHOLE_EYE.fullmatch(key(name)) for name in rim):
            raise InputError(
                f"{path}: {listed(rim)} may be one point on each eye, which gives no size. If they "
                f"lie on one pupil's rim, give --pupil-column {','.join(rim)}."
            )
        axes = [[bool(words_in(name) & axis) for axis in _AXES] for name in rim]
        if sorted(axes) == [[False, True], [True, False]]:
            raise InputError(
                f"{path}: {listed(rim)} do not lie opposite each other, so they give no diameter. "
                "Track a third point, or two that are opposite."
            )
    if len(set(rim)) < 2 or "" in rim:
        raise InputError(
            f"{path}: name two or more points on the pupil's rim with --pupil-column A,B,C. "
            f"Its points with a likelihood are: {listed(names, 40) or 'none'}."
        )
    return list(dict.fromkeys(rim))


def place(x: Floats, y: Floats, found: np.ndarray) -> np.ndarray:
    """Return one entry of `Points`."""
    return np.where(found & np.isfinite(x) & np.isfinite(y), x + 1j * y, np.nan)


def trace_of(points: Points, frame: Floats, path: Path, options: ReadOptions) -> Trace:
    """Return the diameter of the circle through the points, or through those of one eye."""
    if not (np.diff(frame) > 0).all() or not (abs(frame) < 2**53).all():
        raise InputError(f"{path}: the frame numbers in its first column must rise. Sort the rows.")
    rings = _rings(points)
    if len(rings) == 1:
        return _ring(points, frame, path, options)
    if not (sides := _sides(rings)):
        raise InputError(
            f"{path}: the points lie on two pupils, {listed(rings[0])} and "
            f"{listed(rings[1])}. {_FIX}"
        )
    eyes = [
        replace(_ring({name: points[name] for name in ring}, frame, path, options), eye=side)
        for ring, side in zip(rings, sides, strict=True)
    ]
    return one_eye(eyes, options.eye)


def _rings(points: Points) -> list[list[str]]:
    """Return the points as one group, or as two if these lie far apart."""
    seen = {name: xy[np.isfinite(xy)] for name, xy in points.items() if np.isfinite(xy).any()}
    if len(seen) < 3:
        return [list(points)]
    usual = np.array([np.median(xy.real) + 1j * np.median(xy.imag) for xy in seen.values()])
    apart = abs(usual[:, None] - usual)
    one, other = np.unravel_index(apart.argmax(), apart.shape)
    near = apart[one] <= apart[other]
    if near.all():
        return [list(points)]
    width = max(apart[np.ix_(own, own)].max() for own in (near, ~near))
    rings = [[name for name, own in zip(seen, side, strict=True) if own] for side in (near, ~near)]
    least = _APART_IF_NAMED if _sides(rings) else _APART
    return rings if apart[np.ix_(near, ~near)].min() > least * width else [list(points)]


def _sides(rings: Sequence[Sequence[str]]) -> Sequence[str]:
    """Return which eye each ring is, if all of its names say so."""

    def side(ring: Sequence[str]) -> str:
        shared = set.intersection(*map(words_in, ring))
        return "".join(name for name, spellings in _SIDES.items() if shared & spellings)

    sides = [side(ring) for ring in rings]
    return sides if sorted(sides) == list(_SIDES) and min(map(len, rings)) > 1 else ()


def _ring(points: Points, frame: Floats, path: Path, options: ReadOptions) -> Trace:
    assert options.fps is not None
    xy = np.stack(list(points.values())).T
    seen = np.isfinite(xy)
    if not (whole := seen.all(axis=1)).any():
        raise InputError(f"{path} has no frame in which all of {listed(points)} were found. {_FIX}")
    centred = xy[whole] - xy[whole].mean(axis=1, keepdims=True)
    shape = np.median(centred.real, axis=0) + 1j * np.median(centred.imag, axis=0)
    shape -= _centre(shape)
    radius = float(abs(shape).mean())
    if not radius > 0 or (not options.pupil_column and abs(shape).std() > _ROUNDNESS * radius):
        raise InputError(f"{path}: the points {listed(points)} do not lie on one rim. {_FIX}")
    scale, centre = _fit(shape, xy, seen)
    low, high = np.nanpercentile(scale, (5, 95))
    if len(points) == 2 and not options.pupil_column and whole.sum() > 100 and high - low < _RIGID:
        raise InputError(
            f"{path}: {listed(points)} keep their distance, as one point on each eye would. If "
            f"they lie on one pupil's rim, give --pupil-column {','.join(points)}."
        )
    return Trace(
        np.round(frame / options.fps, 6),
        sizes(2 * radius * scale),
        "px",
        "diameter",
        frame.astype(np.int64),
        centre.real,
        centre.imag,
        gaze_unit="px",
        notes=() if options.pupil_column else (f"The rim was taken from {listed(points)}.",),
        in_image=True,
    )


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
